"""Fetch the IERS table of the Earth's orientation, `finals2000A.all`, which also tells of new leap seconds.

It goes to `earth-orientation/` in data_dir, but only if it is sound and newer than the table in use. The next
fit uses it, with no restart. The package's `geotdoa-iers.timer` runs this daily; without that, use cron.

examples:
  geotdoa-center iers --config center.toml
  geotdoa-center iers --config center.toml --from /media/stick/finals2000A.all
"""

import argparse
import logging
import time
from http.client import HTTPException
from pathlib import Path
from urllib.request import urlopen

from geotdoa.center_service.commands.options import add_config, config_of
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.orbit.orekit import iers, jvm
from geotdoa.center_service.store.folders import alone_in, as_owner_of
from geotdoa.common import limits
from geotdoa.common.atomic import remove_partial_files, write_atomic
from geotdoa.common.errors import GeotdoaError, InputError
from geotdoa.common.times import DAY_S, day_of

log = logging.getLogger(__name__)

_SOURCE = "https://datacenter.iers.org/data/9/finals2000A.all"
_TIMEOUT_S = 60.0  # of each network call
_LEAST_PREDICTED_DAYS = 300  # the IERS predicts a year


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument(
        "--from", dest="source", default=_SOURCE, metavar="URL", help="a URL or a file (default: %(default)s)"
    )


def run(args: argparse.Namespace) -> int:
    config, data = config_of(args), _fetch(args.source)
    try:
        measured_s = _checked_measured_end_s(data)
    except ValueError as error:
        cure = "the table in use stays. Try again later, or name another with --from"
        raise InputError(f"{args.source} is no sound {iers.FILE_NAME}: {error}; {cure}") from None
    _put_if_newer(config, data, measured_s)
    return 0


def _fetch(source: str) -> bytes:
    is_url = source.startswith(("http://", "https://"))
    try:
        with urlopen(source, timeout=_TIMEOUT_S) if is_url else Path(source).open("rb") as stream:
            data: bytes = stream.read(limits.IERS_TABLE.most + 1)
    except (OSError, HTTPException, ValueError) as error:
        cure = "check the network, or name another source with --from"
        raise GeotdoaError(f"cannot fetch {source} ({getattr(error, 'reason', error)}); {cure}") from None
    return data


def _checked_measured_end_s(data: bytes) -> float:
    """Raises ValueError."""
    if len(data) > limits.IERS_TABLE.most:
        raise ValueError(f"it has over {limits.IERS_TABLE.amount}")
    measured_s, end_s = iers.ends_s(iers.checked_rows(data))
    if end_s - measured_s < _LEAST_PREDICTED_DAYS * DAY_S:
        raise ValueError(f"it is cut short, after {day_of(end_s)}")
    if measured_s > time.time() + DAY_S:  # no true table could ever replace it
        raise ValueError(f"it is measured to {day_of(measured_s)}, which is ahead of this machine's clock")
    jvm.check_table(iers.filled_rows(data))
    return measured_s


def _put_if_newer(config: CenterConfig, data: bytes, measured_s: float) -> None:
    path = config.data_dir / iers.RENEWED
    config.data_dir.mkdir(parents=True, exist_ok=True)
    with as_owner_of(config.data_dir), alone_in(path.parent):
        in_use = iers.table_in_use(config.fit.orekit_data, config.data_dir)
        if in_use and in_use.measured_end_s >= measured_s:
            log.info("%s is measured to %s, and stays in use", in_use.path, day_of(in_use.measured_end_s))
        else:
            remove_partial_files(path.parent)
            write_atomic(path, data)
            log.info("wrote %s, which is measured to %s", path, day_of(measured_s))
