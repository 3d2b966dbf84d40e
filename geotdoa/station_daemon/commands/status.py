"""Show the state of the running daemon, as it last wrote it down.

The exit status is 0 if it runs and has no problem, else 1.

example:
  geotdoa-station status --config station.toml
"""

import argparse
import json

from geotdoa.common.config import differing_keys, value_texts
from geotdoa.common.health import explain
from geotdoa.station_daemon import data_dir
from geotdoa.station_daemon.commands.options import add_config
from geotdoa.station_daemon.config import load_station_config


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument("--json", action="store_true", help="print JSON, for scripts")


def run(args: argparse.Namespace) -> int:
    config = load_station_config(args.config)
    running, status = data_dir.is_claimed(config.data_dir), data_dir.read_status(config.data_dir)
    state = _state(running, status)
    unused = differing_keys(status.config, value_texts(config)) if running and status and status.config else []
    if args.json:
        health = status.health.to_json() if status else None
        document = {"station": config.station, "state": state, "health": health, "config_differs": unused}
        print(json.dumps(document, indent=2))
        return int(state != "healthy")
    print(f"{config.station}: {state}")
    if unused:
        print(f"{args.config} differs from what runs in {', '.join(unused)}; reload or restart the daemon")
    if status:
        print(f"as of {status.age_s:.0f} s ago:" if running else "when it last ran:")
        for code, detail in status.health.problems.items():
            print(f"  {explain(code, detail)}")
        if status.recording:
            print(f"  {'recording':26} {status.recording}")
        print(f"  {'gps_alarms':26} {' '.join(status.health.gps_alarms) or 'none'}")
        for name, value in status.health.values.items():
            print(f"  {name:26} {value:{'.0f' if value.is_integer() else '.3g'}}")
    return int(state != "healthy")


def _state(running: bool, status: data_dir.Status | None) -> str:
    if not running:
        return "stopped"
    if status is None or status.is_stale:
        return "not reporting"
    if status.health.problems:
        return "unhealthy"
    return "healthy" if status.health.values.get("records_total") else "starting"
