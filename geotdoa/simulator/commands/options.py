"""Options that several commands share."""

import argparse

from geotdoa.common.cli import finite_number
from geotdoa.simulator.network import DISH_M


def add_dish_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--dish-m", type=_diameter_m, metavar="M", help=f"the dish's diameter, with --beam (default: {DISH_M})"
    )


def _diameter_m(text: str) -> float:
    if not 0.05 <= (diameter_m := finite_number(text)) <= 10:
        raise argparse.ArgumentTypeError(f"{text} is not a diameter in metres, from 0.05 to 10")
    return diameter_m
