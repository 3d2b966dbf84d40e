"""Print the store's TDOA table, under the calibration that the config now holds.

It only reads, so it works while the service runs.

example:
  geotdoa-center export --config center.toml --start 2016-06-11 --end 2016-06-14 > tdoa.csv
"""

import argparse
import logging
import sys
from collections.abc import Iterable, Iterator

from geotdoa.center_service.commands.options import add_config, add_span, config_of, span_of, target_of
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.formats.tdoa.tdoa_table import write_tdoa
from geotdoa.center_service.measurements.points import NormalPoint
from geotdoa.center_service.store.points import stored_points
from geotdoa.center_service.store.renaming import read_present

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    add_span(parser)


def run(args: argparse.Namespace) -> int:
    config = config_of(args)
    target, span = target_of(args, config), span_of(args)
    with read_present(config) as store:
        if not store.exists:
            log.warning("there is no store at %s yet; `serve` or `process` makes it", store.path)
        elif next(stored_points(config, store, target, *span), None) is None:
            log.warning("%s has no points of %s in this span", store.path, target)
        elif not config.station:
            log.warning("%s names no station, so the rows have no calibration", args.config)
        write_tdoa(_calibrated(stored_points(config, store, target, *span), config), sys.stdout)
    return 0


def _calibrated(points: Iterable[NormalPoint], config: CenterConfig) -> Iterator[NormalPoint]:
    """Leave out the stations that the config lacks, since nothing would show that they are uncalibrated."""
    known, told = config.station, set[str]()
    for point in points:
        if not known or (point.station in known and point.reference in known):
            yield point
            continue
        unknown = {point.station, point.reference} - known.keys()
        for name in sorted(unknown - told):
            log.warning(
                "the rows of %s are left out, since the config has no calibration for it; if it set the "
                "sample rate, the others shift too. Put [station.%s] back, with `retired` if it is gone, or "
                "list it in its new table's former_names",
                *(name, name),
            )
        told |= unknown
