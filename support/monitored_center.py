"""A center's data folder, filled through the store's and the catalog's own writers."""

import json
import math
import time
from dataclasses import dataclass, field, replace

import numpy as np
from prometheus_client.core import CollectorRegistry
from prometheus_client.exposition import generate_latest

from geotdoa.center_service.catalog.departure import Departure
from geotdoa.center_service.catalog.events_file import EVENTS_FILE, Event
from geotdoa.center_service.catalog.screening_file import (
    Approach,
    Pair,
    Screening,
    screening_path,
    write_screening,
)
from geotdoa.center_service.catalog.summary import (
    Box,
    Data,
    Difference,
    Manoeuvre,
    Outlook,
    StationFit,
    Summary,
    summary_json,
)
from geotdoa.center_service.catalog.watch_file import WATCH_FILE, Watch, write_watch
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.correlation.results import HeardSource, MinuteResult, StationMinute
from geotdoa.center_service.formats.orbits.ephemeris import ephemeris_text
from geotdoa.center_service.formats.orbits.sampled import Samples
from geotdoa.center_service.ingest.tls import CertificateState, write_certificate_state
from geotdoa.center_service.measurements.points import RawPoint
from geotdoa.center_service.monitoring.backup_state import BackupState, write_backup_state
from geotdoa.center_service.monitoring.metrics import metric_families
from geotdoa.center_service.monitoring.survey import take_snapshot
from geotdoa.center_service.network.bands import iq_band
from geotdoa.center_service.store.records import CaptureRecord, Minute, Report
from geotdoa.center_service.store.traces import Links, Source, Spell
from geotdoa.center_service.store.writer import Store
from geotdoa.common.config import load_config
from geotdoa.common.health import VALUES, Health
from geotdoa.common.times import DAY_S, Label, day_of, to_unix
from geotdoa.common.wgs84 import Position
from support.history import write_events

HERE = Position(50.0, 36.0, 160.0)
HEALTHY = Health(values=dict.fromkeys(VALUES, 1.0), version="1.0.0")
NAMES = ("mykolaiv", "kharkiv", "odesa", "ventspils")


@dataclass
class Sender:
    """How a station has been doing. With no `contact_ago_s` it was never heard from."""

    contact_ago_s: float | None = 20
    data_ago_s: float | None = 30
    health: Health = HEALTHY
    position: Position = HERE
    used: int = 60
    faults: tuple[str, ...] = ()
    records: int = 60
    can_retune: bool = False
    deaf_to: str | None = None  # a target
    keys: str = ""  # for its table in the config


@dataclass
class Center:
    """Healthy as it is made. Change it, then `write` it."""

    folder: object
    now_s: float = field(default_factory=time.time)
    senders: dict = field(default_factory=lambda: {name: Sender() for name in NAMES})
    targets: tuple[str, ...] = ("sat",)
    slot_deg: float = 13.0
    target_keys: str = ""
    entries: dict = field(default_factory=lambda: {1: {}})  # days ago: changes to a good summary
    measured_ago_days: int = 20
    keep_free_gb: float = 0.0
    certificate_days: float = 60
    certificate_fault: str = ""
    backup_ago_days: float = 1.1
    backup_failure: str = ""
    listed: bool = True
    approaches: dict = field(default_factory=lambda: {-1: 100.0, 2: 5000.0})  # days ahead: metres
    screening: dict = field(default_factory=dict)  # other changes to a sound one
    current: dict = field(
        default_factory=dict
    )  # changes to a fresh current orbit, as `_write_current` takes them
    bands: dict = field(default_factory=dict)  # of I,Q, which take turns: the sources' levels in dB by hertz
    has_f_arrays: bool = True
    more: list = field(default_factory=list)  # functions of the open store

    def write(self):
        self._write_config()
        with Store(self.config.data_dir) as store, store.transaction():
            for name, sender in self.senders.items():
                self._write_sender(store, name, sender)
            newest = int(self.now_s // 60) - 1
            for minute in range(newest - 11, newest + 1):
                for target in self.targets if self.has_f_arrays else ():
                    self._write_minute(store, target, minute)
                if self.bands:
                    frequency_hz = list(self.bands)[(newest - minute) % len(self.bands)]
                    self._write_minute(store, iq_band(frequency_hz), minute, self.bands[frequency_hz])
            for change in self.more:
                change(store)
        certificate = CertificateState(self.now_s + self.certificate_days * DAY_S, self.certificate_fault)
        write_certificate_state(self.config.data_dir, certificate)
        backup = BackupState(done_s=self.now_s - self.backup_ago_days * DAY_S, failure=self.backup_failure)
        write_backup_state(self.config.data_dir, backup)
        for ago, changes in self.entries.items():
            for target in self.targets:
                self._write_entry(target, self.day(ago), **changes)
        self._write_screening()
        for target in self.targets:
            self._write_current(target, **self.current)
        return self

    def day(self, ago):
        return day_of(self.now_s - ago * DAY_S)

    def entry(self, ago=1):
        return self.config.catalog_dir / "sat" / self.day(ago).isoformat()

    def snapshot(self, later_s=0):
        return take_snapshot(self.config, self.now_s + later_s)

    def page(self):
        """The metrics page as text."""
        families = list(metric_families(self.snapshot()))
        registry = CollectorRegistry()
        registry.register(type("Fixed", (), {"collect": lambda _: families})())
        return generate_latest(registry).decode()

    def values(self, later_s=0):
        """Samples by their short name and their label values, in the order of the labels' names."""
        return {
            (s.name.removeprefix("geotdoa_"), *(value for _, value in sorted(s.labels.items()))): s.value
            for family in metric_families(self.snapshot(later_s))
            for s in family.samples
        }

    def _write_config(self):
        (self.folder / "orekit-data").mkdir(parents=True)
        measured_mjd = int(self.now_s // DAY_S) + 40587 - self.measured_ago_days
        rows = ((measured_mjd, "I"), (measured_mjd + 365, "P"), (measured_mjd + 400, " "))
        finals = "".join(f"{'':7}{mjd:8.2f}{flag:>43}\n" for mjd, flag in rows)
        (self.folder / "orekit-data" / "finals2000A.all").write_text(finals)
        text = f"retention.keep_free_gb = {self.keep_free_gb}\n"
        text += 'fit.orekit_data = "orekit-data"\nmetrics.listen = "127.0.0.1:0"\n'
        text += "".join(
            f"[target.{name}]\nlongitude_deg = {self.slot_deg}\n{self.target_keys.format(number=number)}\n"
            for number, name in enumerate(self.targets)
        )
        for name in self.senders if self.listed else ():
            text += f'[station."{name}"]\nlat_deg = 50.0\nlon_deg = 36.0\nheight_m = 160.0\n'
            text += f"{self.senders[name].keys}\n"
        self.config_path = self.folder / "center.toml"
        self.config_path.write_text(text)
        self.config = load_config(self.config_path, CenterConfig)

    def _write_current(
        self,
        target,
        ago_s=1800,
        exit_days=9,
        burn_ago_s=DAY_S,
        burn="confirmed",
        departed_ago_s=DAY_S,
        step="",
        burn_days=1,
    ):
        folder, end_s = self.config.catalog_dir / target, self.now_s - ago_s
        summary = self._write_entry(target, self.day(0), name="current")
        summary = replace(
            summary,
            day=None,
            data=replace(summary.data, end_s=end_s),
            box=replace(summary.box, exit_s=self.now_s + exit_days * DAY_S),
            outlook=Outlook(end_s=end_s + 7 * DAY_S, hours=(0, 1, 168), sigma_m=(50, 150, 9e4)),
        )
        (folder / "current" / "summary.json").write_text(summary_json(summary))
        departure = Departure(cause="station", station=step, since_s=end_s, sigmas=9) if step else None
        if departed_ago_s < ago_s:
            departure = Departure(cause="satellite", since_s=end_s, sigmas=9)
        write_watch(folder / WATCH_FILE, Watch(departure=departure, departed_s=self.now_s - departed_ago_s))
        found_s = (self.now_s - burn_ago_s - days * DAY_S for days in range(burn_days))
        alike = {"kind": "burn", "status": burn, "dv_rtn_m_s": (0, 0.05, 0)}
        burns = (Event(id=str(t), time_s=t - 1200, announced_s=t, **alike) for t in found_s)
        write_events(folder / EVENTS_FILE, burns)

    def _write_screening(self):
        approaches = tuple(
            Approach(
                time_s=self.now_s + days * DAY_S,
                distance_m=m,
                sigma_m=9,
                rtn_m=(m, 0, 0),
                sigma_rtn_m=(9, 9, 9),
                probability=1e-9,
            )
            for days, m in self.approaches.items()
        )
        pair = Pair(target="sat", other="neighbour", start_s=0, end_s=2e9, approaches=approaches)
        screening = Screening(created_s=self.now_s, pairs=(pair,), **self.screening)
        write_screening(screening_path(self.config.catalog_dir), screening)

    def _write_sender(self, store, name, sender):
        if sender.contact_ago_s is not None:
            store.note_contact(name, self.now_s - 9 * DAY_S)
            contact_s = self.now_s - sender.contact_ago_s
            for ago_s, has_data in ((sender.data_ago_s, True), (sender.contact_ago_s, False)):
                if ago_s is not None:
                    told = Report(name, "sat", self.now_s - ago_s, has_data, sender.health, sender.position)
                    store.note_report(replace(told, can_retune=sender.can_retune), contact_s)

    def _write_minute(self, store, target, minute, levels_db=None):
        present = {
            name: replace(sender, used=0) if sender.deaf_to == target else sender
            for name, sender in self.senders.items()
            if None not in (sender.contact_ago_s, sender.data_ago_s)
            and minute * 60 < self.now_s - sender.data_ago_s
        }
        if not present:
            return
        good = [name for name, sender in present.items() if sender.used >= 10]
        points = [
            RawPoint(minute * 60 + 30, name, good[0], 1e3 * i, 0.3, 60, 2.0 + i, -0.1, 1e-4, 1e-4, 5.0 * i, 0.5)
            for i, name in enumerate(good[1:], 1)
        ]
        rows = [StationMinute(name, s.records, s.used, 12.0, s.faults) for name, s in present.items()]
        sources = tuple(HeardSource(level_db, None) for level_db in levels_db or ())
        if levels_db is not None:
            points = [replace(point, source=number) for number in range(len(sources)) for point in points]
            rows = [replace(r, used=r.used * bool(sources), offset_hz=1e5 * i) for i, r in enumerate(rows)]
        first = Label(minute, [*self.targets, target].index(target))
        store.add_capture(CaptureRecord(next(iter(present)), first, target, 400_000, b""), HERE)
        store.queue_minute(target, minute, minute * 60 + 60, minute * 60 + 60)
        store.save_minute(
            Minute(target, minute, 1), MinuteResult(minute, tuple(points), tuple(rows), sources=sources)
        )

    def _write_entry(self, target, day, east_deg=0.02, suspect=None, overlap_m=30.0, name=None, **changes):
        end_s = to_unix(day) + DAY_S
        fits = {
            name: StationFit(
                points=400, rejected=4, residual_rms_m=0.25, bias_m=1.5, suspect=name == suspect, site={}
            )
            for name in self.senders
        }
        box = Box(
            slot_lon_deg=self.slot_deg,
            width_deg=0.1,
            lon_deg=0,
            lat_deg=0,
            mean_lon_deg=0,
            drift_deg_per_day=0.003,
            inclination_deg=0.04,
            exit_s=end_s + 9 * DAY_S,
            exit_side="east",
            horizon_s=end_s + 30 * DAY_S,
        )
        summary = Summary(
            target=target,
            day=day,
            epoch_s=end_s - DAY_S,
            position_m=(4.2e7, 0, 0),
            velocity_m_s=(0, 3e3, 0),
            sigma_rtn_m=(20.0, 40.0, 40.0),
            residual_rms_m=0.3,
            manoeuvres=(
                Manoeuvre(time_s=end_s - 7200, dv_rtn_m_s=(0.0, -0.03, 0.04), provisional=True),
                Manoeuvre(time_s=end_s + 3 * DAY_S, dv_rtn_m_s=(0.0, 0.0, 1.0), planned=True),
            ),
            box=box,
            overlap=Difference(start_s=0, end_s=1, rms_rtn_m=(0, overlap_m, 0), max_m=overlap_m),
            eop_end_s=end_s + 100 * DAY_S,
            data=Data(
                start_s=end_s - 3 * DAY_S, end_s=end_s, points=1200, epochs=400, rejected=12, stations=fits
            ),
        )
        folder = self.config.catalog_dir / target / (name or day.isoformat())
        folder.mkdir(parents=True)
        (folder / "summary.json").write_text(summary_json(replace(summary, **changes)))
        # It passes `east_deg` from its slot and 0.03 deg north just now, moving by 0.01 deg a day.
        times_s = np.arange(end_s - 3 * DAY_S, end_s + DAY_S + 3601, 3600)
        lon = np.radians(self.slot_deg + east_deg + 0.01 * (times_s - self.now_s) / DAY_S)
        track = 42_164e3 * np.column_stack([np.cos(lon), np.sin(lon), np.full_like(lon, np.radians(0.03))])
        (folder / "ephemeris.csv").write_text(ephemeris_text(Samples(times_s, track)))
        return summary


def with_traces(doubt=None):
    """For `more`: the satellite of `sat` gives way to another, which is in a `doubt` if one is given."""

    def change(store):
        now = int(time.time() // 60)
        spells = (Spell("sat"),), (Spell("sat", doubt=doubt),) if doubt else ()
        for first, last, own in zip((now - 200, now - 99), (now - 100, now), spells, strict=True):
            row = Source(first, 0, ()).new_trace, last, json.dumps(Links(13.0, 0.01, math.inf)), json.dumps(own)
            store._change("INSERT INTO trace VALUES ('sat', ?, ?, 13.0, ?, ?, 0)", *row)

    return [change]
