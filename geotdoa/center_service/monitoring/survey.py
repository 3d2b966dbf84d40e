"""Read the store, the catalog and the disk into a snapshot. It changes nothing, and raises for no bad file."""

import re
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from geotdoa.center_service.catalog.plan_faults import plan_faults
from geotdoa.center_service.catalog.reader import Guard
from geotdoa.center_service.config import CenterConfig, changed_keys
from geotdoa.center_service.identity.accounts import Account, Accounts, read_accounts
from geotdoa.center_service.ingest.archive import require_room
from geotdoa.center_service.ingest.inbox import files_below
from geotdoa.center_service.ingest.tls import read_certificate_state
from geotdoa.center_service.monitoring import orbits
from geotdoa.center_service.monitoring.backup_state import read_backup_state
from geotdoa.center_service.monitoring.flows import correlation_of, with_beam
from geotdoa.center_service.monitoring.orbits import announced_burn, current_orbit, events_in, screening_view
from geotdoa.center_service.monitoring.reception import carrier_of, unheard_targets
from geotdoa.center_service.monitoring.service_state import ServiceState, read_service_state
from geotdoa.center_service.monitoring.snapshot import (
    FRESH_S,
    BandView,
    Carrier,
    Correlation,
    Disk,
    EarthOrientation,
    NewestOrbit,
    Snapshot,
    Source,
    StationView,
    Stored,
    TargetView,
)
from geotdoa.center_service.network.beam import BEAM
from geotdoa.center_service.network.schedule import cycle_minutes
from geotdoa.center_service.network.stations import Station
from geotdoa.center_service.orbit.orekit.iers import table_in_use
from geotdoa.center_service.store.folders import INBOX
from geotdoa.center_service.store.positions import distance_m
from geotdoa.center_service.store.reader import StoreReader
from geotdoa.center_service.store.records import Attempt, StationState
from geotdoa.center_service.store.renaming import read_present
from geotdoa.common.errors import GeotdoaError, InputError
from geotdoa.common.health import Health
from geotdoa.common.times import DAY_S

MAX_INBOX_FILES = 1000
MAX_UNLISTED_STATIONS = 200  # with no station in the config, any file can bring a new name
MAX_ALARMS = 8
_WORD = re.compile(r"[\w.+-]{1,32}", re.ASCII)


class _FromStore(NamedTuple):
    stored: Stored | None
    stations: Mapping[str, StationView]
    correlations: Mapping[str, Correlation]
    days: Mapping[str, Mapping[date, Attempt]]
    carriers: Mapping[str, Carrier | None]
    bands: tuple[BandView, ...] = ()
    accounts: Accounts = Accounts({}, ())


def take_snapshot(config: CenterConfig, now_s: float) -> Snapshot:
    errors: list[tuple[Source, str]] = []
    found, disk, orientation = _FromStore(None, {}, {}, {}, {}), None, None
    with _noting(errors, "store"), read_present(config) as store:
        found = _read_store(store, config, now_s)
    guard = partial(_noting, errors, "catalog")
    targets = {name: _target(name, found, config, now_s, guard) for name in config.target}
    with _noting(errors, "disk"):
        disk = _disk(config.data_dir, now_s)
    with _noting(errors, "disk"):
        orientation = earth_orientation(config, (t.orbit for t in targets.values() if t.orbit))
    certificate = screening = backup = None
    with guard():
        screening = screening_view(config, now_s)
    with _noting(errors, "plan"):
        errors += [("plan", row.message) for row in plan_faults(config, config.target, now_s - DAY_S)]
    with _noting(errors, "disk"):
        certificate = read_certificate_state(config)
    with _noting(errors, "disk"):
        backup = read_backup_state(config.data_dir)
    config_fault = ""
    with _noting(errors, "disk"):
        if service := read_service_state(config.data_dir):
            config_fault = _config_fault(service, config)
            if service.store_fault and found.stored:
                errors.append(("store", service.store_fault))
    stations = {
        name: replace(view, unheard=unheard_targets(config, name, view, targets, now_s))
        for name, view in found.stations.items()
    }
    return Snapshot(
        now_s,
        config,
        found.stored,
        stations,
        targets,
        disk,
        orientation,
        tuple(errors),
        certificate,
        config_fault,
        screening,
        beam=TargetView(found.correlations[BEAM], None, None) if BEAM in found.correlations else None,
        bands=found.bands,
        unassigned=found.accounts.unassigned,
        backup=backup,
    )


def _config_fault(service: ServiceState, config: CenterConfig) -> str:
    changed = ", ".join(changed_keys(service.keys, config)) if service.keys else ""
    cure = "run `systemctl reload geotdoa-center`"
    return service.config_fault or (changed and f"the file differs from what runs, in {changed}; {cure}")


@contextmanager
def _noting(errors: list[tuple[Source, str]], source: Source) -> Iterator[None]:
    try:
        yield
    except GeotdoaError as error:
        errors.append((source, str(error)))
    except OSError as error:
        errors.append((source, f"{error.filename or source}: {error.strerror}; check it and its permissions"))
    except (ValueError, TypeError) as error:  # a file of the right form with nonsense in it
        errors.append((source, f"the {source} holds a damaged value ({error}); put a backup in its place"))


def _read_store(store: StoreReader, config: CenterConfig, now_s: float) -> _FromStore:
    states = store.stations()
    heard = sorted(states, key=lambda name: -states[name].last_contact_s)[:MAX_UNLISTED_STATIONS]
    listed = config.in_service(now_s) if config.station else dict.fromkeys(sorted(heard), Station())
    # Targets and bands that take turns are looked at for longer, or they would seem silent in between.
    cycle = len(config.bands_hz(now_s)) or cycle_minutes(store.priorities().values())
    window_s = FRESH_S + 60 * (cycle - 1)
    correlations = {target: correlation_of(store, target, listed, now_s, window_s) for target in config.target}
    bands: tuple[BandView, ...] = ()
    if config.beam or None in store.bands().values():
        correlations, bands = with_beam(correlations, store, listed, now_s, cycle)
    return _FromStore(
        Stored(
            {(count.counter, count.subject, count.reason): count for count in store.counts()},
            store.archive_bytes(),
            store.path.stat().st_size if store.exists else 0,
        ),
        {name: _station(states.get(name), station, now_s) for name, station in listed.items()},
        correlations,
        {target: store.unbuilt_days(target) for target in config.target},
        {target: carrier_of(config, store, target, now_s) for target in config.target},
        bands,
        read_accounts(config, store),
    )


def _station(state: StationState | None, station: Station, now_s: float) -> StationView:
    if state is None:
        return StationView()
    report = _bounded(state.health)
    is_fresh = state.reported_s is not None and now_s - state.reported_s <= FRESH_S
    stated = station.at(state.last_data_s or now_s).position
    return StationView(
        first_contact_s=state.first_contact_s,
        last_contact_s=state.last_contact_s,
        last_data_s=state.last_data_s,
        target=state.target,
        reported_s=state.reported_s,
        report=report,
        health=report if is_fresh and report != Health() else None,
        position_offset_m=distance_m(stated, state.position) if stated and state.position else None,
        position=state.position,
        can_retune=state.can_retune,
    )


def _bounded(health: Health) -> Health:
    """The version and the alarms become labels, so only a few short words get through."""

    def word(text: str) -> str:
        return text if not text or _WORD.fullmatch(text) else "other"

    alarms = tuple(dict.fromkeys(map(word, health.gps_alarms)))[:MAX_ALARMS]
    return replace(health, gps_alarms=alarms, version=word(health.version))


def _target(name: str, found: _FromStore, config: CenterConfig, now_s: float, guard: Guard) -> TargetView:
    folder, entries = config.catalog_of(name), {}
    with guard():
        entries = {
            d: orbits.as_of_now(s, config, now_s) for d, s in orbits.newest_entries(folder, guard).items()
        }
    orbit = orbits.newest_orbit(folder, entries, config.target[name].at(now_s).longitude_deg, now_s, guard)
    events = events_in(folder, guard)
    current = current_orbit(config, name, events, now_s, guard)
    # A day's entry predicts only 24 h. An older prediction would be off its slot for lack of the burns.
    if orbit and orbit.lon_deg is None and current and now_s < current.data_end_s + DAY_S:
        orbit = replace(orbit, lon_deg=current.lon_deg, lat_deg=current.lat_deg)
    return TargetView(
        found.correlations.get(name),
        orbits.last_day(entries, found.days.get(name, {})),
        orbit,
        orbits.kept_entries(folder, found.days.get(name, {}), guard),
        current,
        announced_burn(events),
        found.carriers.get(name),
        found.accounts.targets.get(name, Account()),
    )


def _disk(data_dir: Path, now_s: float) -> Disk:
    folder = next(path for path in (data_dir, *data_dir.absolute().parents) if path.exists())
    usage, is_full = shutil.disk_usage(folder), False
    try:
        require_room(folder)
    except OSError:
        is_full = True
    # rsync keeps a file's old mtime, but its ctime is that of its arrival.
    arrivals_s = [status.st_ctime for _, status in islice(files_below(data_dir / INBOX), MAX_INBOX_FILES)]
    return Disk(usage.free, usage.total, is_full, len(arrivals_s), now_s - min([now_s, *arrivals_s]))


# How far the Earth-orientation data reaches, found without Java.


def earth_orientation(config: CenterConfig, orbits: Iterable[NewestOrbit]) -> EarthOrientation | None:
    """How far the next fit's table reaches. For data of another kind, how far they reached in the last fit."""
    orekit_data = config.fit.orekit_data
    if orekit_data and not orekit_data.is_dir():
        raise InputError(f"fit.orekit_data: {orekit_data} is not a folder; unpack orekit-data there")
    if table := table_in_use(orekit_data, config.data_dir):
        return EarthOrientation(table.measured_end_s, table.end_s)
    ends_s = [orbit.summary.eop_end_s for orbit in orbits if orbit.summary.eop_end_s is not None]
    return EarthOrientation(None, max(ends_s)) if ends_s else None
