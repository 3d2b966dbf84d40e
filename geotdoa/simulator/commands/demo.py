"""Run a whole network on this machine: five simulated radios follow the center's schedule through a day of two
satellites at 13 E, and upload it by FTPS to the real center service, which publishes both orbits. The catalog
lands in FOLDER/catalog/.

With --live the day is yesterday. The network then catches up with the present and runs on at real speed, for
trying the dashboards, until Ctrl-C or for a week.

With --wide the dishes are 30 cm across, and the config knows only the stations and where they point. The
center's commands survey a sweep, calibrate from the sky, and publish six satellites. No station daemon runs.

example:
  geotdoa-sim demo --out demo
  geotdoa-sim demo --wide --out demo-wide
"""

import argparse
import logging
import secrets
import shutil
import signal
import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, wait
from contextlib import suppress
from datetime import date
from pathlib import Path

from geotdoa.center_service.catalog.summary import read_summary
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.ingest.tls import certificate_files, fingerprint
from geotdoa.center_service.products.pages import mark_simulated
from geotdoa.center_service.runner.service import Service
from geotdoa.center_service.store.database import database_path
from geotdoa.center_service.store.folders import (
    ACCOUNTS,
    ARCHIVE,
    INBOX,
    OUTSIDE_ORBITS,
    REJECTED,
    RETENTION_CLOCK,
    SCHEDULES,
    SERVICE_STATE,
    TLS,
    UPLOADS,
    lock_folder,
    schedule_path,
)
from geotdoa.center_service.store.reader import read_store
from geotdoa.common.atomic import write_atomic
from geotdoa.common.cli import address_argument, positive_count
from geotdoa.common.config import Address, load_config
from geotdoa.common.errors import GeotdoaError, UsageError
from geotdoa.common.times import DAY_S, day_of, to_unix
from geotdoa.simulator import demo_network, wide_demo
from geotdoa.simulator.demo_network import (
    DELAY_SIGMA_M,
    LNB_OSCILLATOR_HZ,
    SECONDS,
    Satellite,
    Scenario,
    outcome_lines,
)
from geotdoa.simulator.network import SimulatedStation
from geotdoa.station_daemon.config import StationConfig, load_station_config

log = logging.getLogger(__name__)

_DAY = date(2024, 6, 11)  # long past, so that its Earth orientation is in every release of the data
_LIVE_DAYS = 7
_MAX_EVERY = 60
_WAIT_LIMIT_S = 900


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("demo"),
        metavar="FOLDER",
        help="an earlier demo here is replaced (default: demo)",
    )
    parser.add_argument(
        "--every", type=positive_count, default=10, metavar="N", help="record every Nth minute (default: 10)"
    )
    parser.add_argument(
        "--seed", type=positive_count, default=1, metavar="N", help="draws the noise and the stations' flaws"
    )
    parser.add_argument(
        "--wide", action="store_true", help="find and track all satellites in a small dish's beam"
    )
    parser.add_argument("--live", action="store_true", help="keep running at real speed")
    parser.add_argument(
        "--metrics",
        type=address_argument,
        metavar="HOST:PORT",
        help="where to serve the metrics (default: 127.0.0.1:9420 with --live, else any free port)",
    )


def run(args: argparse.Namespace) -> int:
    if args.every > _MAX_EVERY:
        raise UsageError(f"--every must be at most {_MAX_EVERY}, or too little is left for an orbit")
    if args.wide and (args.live or args.metrics):
        raise UsageError("--wide runs no service; leave --live and --metrics out")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    clear(args.out)
    log.info("working out the true orbits")
    if args.wide:
        return run_wide(wide_demo.WideScenario.build(_DAY, args.every, args.seed), args.out)
    day, days = (day_of(time.time() - DAY_S), _LIVE_DAYS + 3) if args.live else (_DAY, 1)
    scenario = Scenario.build(day, args.every, args.seed, days)
    metrics = args.metrics or Address("127.0.0.1", 9420 if args.live else 0)
    center = center_config(args.out, scenario, metrics)
    mark_simulated(center.catalog_dir, None if args.live else to_unix(day) + DAY_S)
    with Service(center) as service:
        log.info(
            "the center takes FTPS on %s and serves metrics on %s", service.ftp_address, service.metrics_address
        )
        configs = [
            station_config(center, service.ftp_address, scenario.satellites[0], station)
            for station in scenario.network.stations
        ]
        _wait_for(lambda: all(schedule_path(center.data_dir, name).exists() for name in center.station))
        _replay(scenario, configs)
        log.info("the center correlates the last minutes and fits the orbits")
        _wait_for(service.is_idle)
        entries = [_published_entry(scenario, center, satellite.name) for satellite in scenario.satellites]
        have_orbits = all(read_summary(entry).has_orbit for entry in entries)
        print(*outcome_lines(scenario, entries), sep="\n", flush=True)
        if args.live:
            _catch_up(scenario, configs)
            _stay_live(scenario, configs, service)
    return 0 if have_orbits else 1


def run_wide(scenario: wide_demo.WideScenario, folder: Path) -> int:
    write_atomic(folder / CENTER_CONFIG, (_MARK + scenario.center_toml()).encode())
    return 0 if wide_demo.commission(scenario, folder) else 1


def _wait_for(condition: Callable[[], bool]) -> None:
    deadline_s = time.monotonic() + _WAIT_LIMIT_S
    while not condition() and time.monotonic() < deadline_s:
        time.sleep(0.2)


def _replay(scenario: Scenario, configs: Sequence[StationConfig]) -> None:
    log.info(
        "%d stations record %s. To stay short the day is thinned to %d seconds in every %d minutes, "
        "and the gate for publishing it is lowered to match. "
        "The real drivers run on emulators; the receiver's only in the first %d hours.",
        len(configs), scenario.day, len(SECONDS), scenario.every, demo_network.STEP_HOURS,
    )  # fmt: skip
    for share in demo_network.replay(scenario, configs, scenario.minutes):
        log.info("[%-24s] %2.0f of 24 hours recorded and uploaded", "#" * round(24 * share), 24 * share)


def _published_entry(scenario: Scenario, center: CenterConfig, target: str) -> Path:
    with read_store(center.data_dir) as store:
        attempt = store.unbuilt_days(target).get(scenario.day)
    if not (entry := center.catalog_dir / target / scenario.day.isoformat()).is_dir():
        reason = attempt.words if attempt else "see the log above"
        raise GeotdoaError(f"{scenario.day} of {target} was not published: {reason}")
    return entry


def _catch_up(scenario: Scenario, configs: Sequence[StationConfig]) -> None:
    """Otherwise the hours since midnight would be an outage, after which a satellite can be in doubt."""
    minutes = range(scenario.minutes.stop, int(time.time() // 60) - 1, scenario.every)
    for share in demo_network.replay(scenario, configs, minutes):
        log.info("[%-24s] catching up with the present", "#" * round(24 * share))


def _stay_live(scenario: Scenario, configs: Sequence[StationConfig], service: Service) -> None:
    with suppress(KeyboardInterrupt), demo_network.live(scenario, configs, (_LIVE_DAYS + 1) * DAY_S) as running:
        log.info("live: metrics are at http://%s/metrics; Ctrl-C stops", service.metrics_address)
        for stopped in wait(running, _LIVE_DAYS * DAY_S, FIRST_COMPLETED).done:
            if (outcome := stopped.result()).failure:
                raise GeotdoaError(f"a station has stopped: {outcome.value}")


# The demo's folder: a center's data folder, with its config and those of its stations.

CENTER_CONFIG = wide_demo.CONFIG
_STATIONS = "stations"
_FOLDERS = (_STATIONS, "catalog", ACCOUNTS, ARCHIVE, INBOX, REJECTED, SCHEDULES, TLS, UPLOADS)
_WIDE = wide_demo.SWEEP, wide_demo.CAPTURES, wide_demo.PLOT
_MARK = "# Written by geotdoa-sim demo, whose next run replaces this file and the data beside it.\n"


def clear(folder: Path) -> None:
    """Remove an earlier demo, and nothing else. Raises UsageError rather than touch a real center's data."""
    config, database = folder / CENTER_CONFIG, database_path(folder)
    found = [
        path for path in (config, database, *(folder / name for name in _FOLDERS + _WIDE)) if path.exists()
    ]
    if found and not (config.is_file() and config.read_bytes().startswith(_MARK.encode())):
        raise UsageError(f"{found[0]} was not made by the demo; choose another folder with --out")
    with lock_folder(folder):
        files = folder / RETENTION_CLOCK, folder / SERVICE_STATE, folder / wide_demo.PLOT
        for path in (*folder.glob(f"{database.name}*"), *files):
            path.unlink(missing_ok=True)
        with suppress(OSError):  # orbits that were dropped there are the user's
            (folder / OUTSIDE_ORBITS).rmdir()
        for path in filter(Path.is_dir, found):
            shutil.rmtree(path)


def center_config(folder: Path, scenario: Scenario, metrics: Address) -> CenterConfig:
    """Write the center's config and the stations' passwords."""
    tables = f"""
[ftp]
listen = "127.0.0.1:0"  # any free port

[metrics]
listen = "{metrics}"

[pipeline]
min_epochs = {len(scenario.minutes) * 9 // 10}  # the day is thinned
publish_delay_s = 0
quiet_s = 4
scan_s = 1
"""
    carriers_hz = {satellite.name: satellite.frequency_hz for satellite in scenario.satellites}
    network = scenario.network.center_toml(DELAY_SIGMA_M, ".", _STATIONS, carriers_hz)
    write_atomic(folder / CENTER_CONFIG, (_MARK + network + tables).encode())
    (folder / _STATIONS).mkdir()
    for station in scenario.network.stations:
        write_atomic(folder / _STATIONS / f"{station.name}.secret", secrets.token_urlsafe().encode(), 0o600)
    return load_config(folder / CENTER_CONFIG, CenterConfig)


def station_config(
    center: CenterConfig, ftp: Address, first: Satellite, station: SimulatedStation
) -> StationConfig:
    """Write a station's config. It names one satellite; the schedule brings the other."""
    path = center.data_dir / _STATIONS / f"{station.name}.toml"
    path.write_text(f"""\
station = "{station.name}"
target = "{first.name}"
pps_delay_s = {station.pps_delay_s}
data_dir = "{station.name}"

[radio]
frequency_hz = {first.frequency_hz}
lnb_oscillator_hz = {LNB_OSCILLATOR_HZ}

[gps]
driver = "ublox"
lat_deg = {station.position.lat_deg}
lon_deg = {station.position.lon_deg}
height_m = {station.position.height_m}

[outbox]
min_free_bytes = 0

[uplink]
address = "{ftp}"
password_file = "{station.name}.secret"
certificate_sha256 = "{fingerprint(certificate_files(center)[0])}"

[metrics]
enabled = false
""")
    return load_station_config(path)
