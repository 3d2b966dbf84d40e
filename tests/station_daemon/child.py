"""The whole daemon on the emulators in virtual time, for a test to kill. It prints each second that it keeps.

Arguments: the config file, the Unix time to start at, and faults.
"""

import os
import sys
from pathlib import Path

from geotdoa.station_daemon.config import load_station_config
from geotdoa.station_daemon.daemon import run_daemon
from geotdoa.station_daemon.loop import Minute
from support.station_rig import make_bench

add = Minute.add


def add_and_tell(self, record):
    add(self, record)
    os.write(1, f"{record.label.iso}\n".encode())


if __name__ == "__main__":
    Minute.add = add_and_tell
    config = load_station_config(Path(sys.argv[1]))
    keys = {"uplink": config.uplink, "metrics": config.metrics}
    with make_bench(config.data_dir, *sys.argv[3:], start_s=float(sys.argv[2]), **keys) as bench:
        run_daemon(config, bench.gps, bench.scope, bench.clock, lambda: load_station_config(Path(sys.argv[1])))
