"""Show the stations, the correlator and the newest orbit, and what needs attention with its cure.

It tells what the metrics and the alerts tell, and works whether or not the service runs.
The exit status is 0 if nothing needs attention, and 1 if anything does.

example:
  geotdoa-center status --config center.toml
"""

import argparse
import fcntl
import time
from dataclasses import replace
from pathlib import Path

from geotdoa.center_service.commands.options import add_config, config_of, target_of
from geotdoa.center_service.monitoring.alerts import active_alerts
from geotdoa.center_service.monitoring.reception import meant_targets
from geotdoa.center_service.monitoring.snapshot import Snapshot
from geotdoa.center_service.monitoring.status import status_text
from geotdoa.center_service.monitoring.survey import take_snapshot
from geotdoa.common.errors import UsageError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)


def run(args: argparse.Namespace) -> int:
    try:
        config = config_of(args)
    except UsageError as error:
        raise UsageError(f"{error}\nA center that is running keeps the config that it last loaded.") from None
    snapshot = replace(take_snapshot(config, time.time()), is_running=_is_running(config.data_dir))
    if args.target is not None:
        snapshot = _only(snapshot, target_of(args, config))
    found = active_alerts(snapshot)
    print(status_text(snapshot, found))
    return 1 if found else 0


def _only(snapshot: Snapshot, target: str) -> Snapshot:
    """Keep one target, its stations, and the stations whose files have not yet named a target."""
    stations = {
        name: replace(view, unheard={key: cause for key, cause in view.unheard.items() if key == target})
        for name, view in snapshot.stations.items()
        if target in meant_targets(snapshot.config, name, view)
    }
    return replace(snapshot, stations=stations, targets={target: snapshot.targets[target]})


def _is_running(data_dir: Path) -> bool:
    """Whether a process holds the folder's lock."""
    try:
        with (data_dir / "lock").open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):  # CenterCannotRead reports a folder that we may not read
        return True
    except OSError:
        pass
    return False
