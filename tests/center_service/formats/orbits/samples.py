"""Simulated orbits in the forms of other programs. All files in `cases/` hold the orbit of `cases/entry`."""

from functools import cache
from pathlib import Path

import numpy as np

from geotdoa.center_service.formats.orbits.orbit_files import read_orbit
from geotdoa.common.times import parse_time

CASES = Path(__file__).parent / "cases"
ITC_NAME = "MEME_99999_DEMOSAT_1630000_Operational_demo_UNCLASSIFIED.txt"
START_S = parse_time("2024-06-11")
NODES_S = START_S + 1800.0 * np.arange(25)


def case(name):
    return (CASES / name).read_text()


@cache
def true_m():
    return np.loadtxt(CASES / "ok-itrf.oem", skiprows=14, usecols=(1, 2, 3)) * 1000


def read(tmp_path, text, *args):
    (tmp_path / "orbit").write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_orbit(tmp_path / "orbit", *args)


def miss_m(orbit):
    return np.linalg.norm(orbit.position_at(NODES_S) - true_m(), axis=1).max()


def edited(text, *pairs):
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text
