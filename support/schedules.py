"""Radio stations that follow the center's own schedules, for tests and benchmarks."""

from dataclasses import replace

from geotdoa.center_service.correlation.jobs import find_jobs, run_job
from geotdoa.center_service.correlation.settings import CorrelationSettings
from geotdoa.center_service.ingest.tls import certificate_files, fingerprint
from geotdoa.center_service.network.daily_track import DailyTrack
from geotdoa.center_service.network.pps_delays import Anchor
from geotdoa.center_service.network.schedule import TrackedTarget, make_schedule
from geotdoa.center_service.network.stations import Station
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.products.schedules import schedule_inputs
from geotdoa.center_service.store.folders import schedule_path
from geotdoa.center_service.store.reader import read_store
from geotdoa.common.atomic import write_atomic
from geotdoa.common.config import Address
from geotdoa.common.schedule import FILE_NAME, encode_schedule
from geotdoa.simulator.emulators.b200 import Board
from geotdoa.simulator.emulators.fast_forward import fast_forward_radio
from geotdoa.simulator.signal import Dish
from geotdoa.station_daemon.config import StationConfig, UplinkSettings
from support.center import START, TARGET
from support.radio_rig import KU
from support.station_rig import NO_FLOOR

CRYSTAL_ERRORS_PPM = 1.3721, -1.8437, 0.4129, 0.7, -0.9313


def radio_config(folder, station, center=None, address=None):
    """With the `center` of `support.center` and its address, it has an uplink."""
    config = StationConfig(station.name, TARGET, station.pps_delay_s, folder / station.name, radio=KU)
    if center:
        pin = fingerprint(certificate_files(center)[0])
        uplink = UplinkSettings(
            Address(*address), None, center.station[station.name].password_file, "required", pin
        )
        config = replace(config, uplink=uplink)
    return replace(config, outbox=NO_FLOOR)


def dish_of(station, networks):
    """`networks` are by their carriers' frequencies."""
    return Dish([network.downlink(station.name, hz) for hz, network in networks.items()], KU.lnb_oscillator_hz)


def offer_schedules(center, now_s=START.time_s):
    """Put up what the service would at that time."""
    with read_store(center.data_dir) as store:
        plan = schedule_inputs(center, store, now_s)
    for name in center.station:
        path = schedule_path(center.data_dir, name)
        path.parent.mkdir(exist_ok=True)
        write_atomic(path, encode_schedule(plan.schedule(name)))


def schedule_of(station, networks):
    """From yesterday's orbits. The first station is the anchor."""
    targets = {}
    for priority, (hz, network) in enumerate(networks.items()):
        track = DailyTrack.of("the truth", network.position_at, START.time_s)
        anchor = Anchor(network.stations[0].position, 0.0)
        targets[network.target] = TrackedTarget(Target(13.0, frequency_hz=hz), priority, anchor, [track])
    return make_schedule(station.name, Station(**vars(station.position)), None, targets, START.time_s)


def keep_schedule(config, schedule):
    config.data_dir.mkdir(parents=True, exist_ok=True)
    (config.data_dir / FILE_NAME).write_bytes(encode_schedule(schedule))


def record_on_schedule(folder, networks, seconds):
    """Leaves each station's files in its outbox."""
    for station, ppm in zip(next(iter(networks.values())).stations, CRYSTAL_ERRORS_PPM, strict=False):
        config = radio_config(folder, station)
        keep_schedule(config, schedule_of(station, networks))
        fast_forward_radio(config, seconds, dish_of(station, networks), station.position, board=Board(ppm))


def correlated_files(folder, network):
    """Each minute's result for one target, at the default settings."""
    order = [station.name for station in network.stations]
    return [run_job(job, order, CorrelationSettings()) for job in find_jobs(folder, network.target)]
