"""Inputs of any size for `benchmarks.commands`. Each is drawn at random, and made when first asked for."""

import json
import re
import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace
from datetime import date, timedelta
from functools import wraps

import numpy as np
from sgp4.api import WGS72, Satrec
from sgp4.exporter import export_omm, export_tle
from sgp4.propagation import gstime

from geotdoa.center_service.catalog.entry_folder import checksum
from geotdoa.center_service.catalog.summary import SUMMARY_FILE, read_summary, summary_json
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.orbit.dynamics.burn import Burn
from geotdoa.center_service.products.fitting.entry import make_entry
from geotdoa.center_service.store.writer import Store
from geotdoa.common.config import load_config
from geotdoa.common.times import DAY_S, Label, format_time, parse_time
from geotdoa.common.wgs84 import Position
from geotdoa.simulator.cli import main as simulator
from geotdoa.simulator.measurements import normal_points
from geotdoa.simulator.network import PUBLISHED, DailyLoop, SimulatedNetwork, SimulatedStation, stations_toml
from geotdoa.simulator.truth import true_orbit
from support.procedures import write_oem, write_table

START_S = parse_time("2025-03-01")
SLOTS_DEG = {"alpha": 13.0, "beta": 13.02, "gamma": 28.2, "delta": -5.0}
# Shares of a list, and the ranges of their turns a day, eccentricities and inclinations in degrees.
ORBIT_KINDS = {
    "low": (0.91, (12.5, 15.7), (0, 0.01), (30, 100)),
    "navigation": (0.02, (1.7, 2.2), (0, 0.02), (54, 65)),
    "ring": (0.05, (1.0027, 1.0028), (0, 0.001), (0, 12)),
    "transfer": (0.01, (2.1, 2.3), (0.70, 0.72), (0, 28)),
    "molniya": (0.01, (2.0, 2.01), (0.65, 0.72), (62, 65)),
}
_SGP4_DAY_0_S = parse_time("1949-12-31")


def elements(number, epoch_s, turns_a_day, eccentricity, inclination_deg, node_deg, perigee_deg, anomaly_deg):
    angles = np.radians([perigee_deg, inclination_deg, anomaly_deg % 360])
    record, days = Satrec(), (epoch_s - _SGP4_DAY_0_S) / DAY_S
    motion = turns_a_day * 2 * np.pi / 1440
    record.sgp4init(
        WGS72, "i", number, days, 1e-4, 0, 0, eccentricity, *angles, motion, np.radians(node_deg % 360)
    )
    record.classification, record.intldesg = "U", f"20{number % 999 + 1:03}{chr(65 + number // 999 % 26)}"
    return record


def sidereal_deg(time_s):
    return np.degrees(gstime(time_s / DAY_S + 2440587.5))


def _listed(count, epoch_s, rng):
    """The first two are neighbours at 13 E. The ring's others keep away, so that each list has those pairs."""
    kinds = rng.choice(list(ORBIT_KINDS), count, p=[share for share, *_ in ORBIT_KINDS.values()])
    for number, kind in enumerate(["ring", "ring", *kinds[2:]], 1):
        own_s, shape = epoch_s - rng.uniform(0, DAY_S), [rng.uniform(*ends) for ends in ORBIT_KINDS[kind][1:]]
        node_deg, perigee_deg, east_deg = rng.uniform([0, 0, 3], [360, 360, 357])
        if number <= 2:
            shape, east_deg = [1.00272, 2e-4, 0.05], 0.1 * number
        anomaly_deg = sidereal_deg(own_s) + 13 + east_deg - node_deg - perigee_deg
        yield elements(number, own_s, *shape, node_deg, perigee_deg, anomaly_deg)


def _kept(make):
    """The method fills a path that is named after it and its arguments, unless that is there already."""

    @wraps(make)
    def path_of(self, *sizes):
        path = self.folder / "-".join(map(str, (make.__name__, *sizes)))
        if not path.exists():
            make(self, path, *sizes)
        return path

    return path_of


class Workloads:
    def __init__(self, folder, seed):
        self.folder, self.seed = folder, seed

    def rng(self):
        return np.random.default_rng(self.seed)

    def stations(self, count):
        places = self.rng().uniform([38, -5, 0], [60, 38, 600], (count - len(PUBLISHED), 3)).tolist()
        more = (SimulatedStation(f"site-{n}", Position(*place)) for n, place in enumerate(places))
        return [*(replace(each, hardware_delay_m=0.0) for each in PUBLISHED), *more]

    def orbit(self, target, days):
        """With a burn on every second day. Beyond the longest arc it is a daily loop, which is cheaper."""
        if days > 16:
            return DailyLoop(SLOTS_DEG[target])
        burns_s = START_S + DAY_S * (np.arange(1, days, 2) + self.rng().random())
        burns = [Burn(time_s, (0.0, 0.01, 0.2), 600.0) for time_s in burns_s]
        return true_orbit(SLOTS_DEG[target], START_S - 600, START_S + (days + 1) * DAY_S, burns).position_at

    def points(self, target, days, stations=5, step_s=60):
        times_s = START_S + np.arange(29.5, days * DAY_S, step_s)
        errors = {"bias_m": 1.0, "wander_m": 0.3, "seed": self.seed}
        return normal_points(self.orbit(target, days), times_s, self.stations(stations), **errors)

    def config(self, folder, stations=5, targets=("alpha",)):
        """Its ports are any free ones on loopback."""
        folder.mkdir(exist_ok=True)
        lines = ['data_dir = "var"', 'ftp.listen = "127.0.0.1:0"', 'metrics.listen = "127.0.0.1:0"']
        for number, name in enumerate(targets):
            lines += [f"[target.{name}]", f"longitude_deg = {SLOTS_DEG.get(name, 13.0)}"]
            lines += [f"frequency_hz = {10.8e9 + 40e6 * number}"]
        text = "\n".join(lines) + "\n" + stations_toml(self.stations(stations), 1.0, "")
        (folder / "center.toml").write_text(re.sub(r"clock_wander_m.*\n", "", text))
        return folder / "center.toml"

    @_kept
    def table(self, path, days, stations):
        write_table(path, self.points("alpha", days, stations))

    @_kept
    def oem(self, path, days, step_s):
        times_s = START_S + np.arange(-300, (days + 1) * DAY_S, step_s)
        write_oem(path, times_s, self.orbit("alpha", days)(times_s))

    @_kept
    def entry(self, path, target):
        config = load_config(self.config(self.folder / "fits", targets=SLOTS_DEG), CenterConfig)
        make_entry(config, target, self.points(target, 1, step_s=300), path, day=date(2025, 3, 1))

    @_kept
    def catalog(self, path, days):
        """One day's entry, dated anew for each day."""
        for day in range(days):

            def later(match, day=day):
                return str(date.fromisoformat(match[0]) + timedelta(day))

            folder = shutil.copytree(self.entry("alpha"), path / "alpha" / later(["2025-03-01"]))
            for file in folder.iterdir():
                file.write_text(re.sub(r"2025-0[23]-\d\d", later, file.read_text()))
            summary = read_summary(folder)
            files = {name: checksum((folder / name).read_bytes()) for name in summary.files}
            (folder / SUMMARY_FILE).write_text(summary_json(replace(summary, files=files)))

    @_kept
    def center(self, path, days):
        """A store of raw points with drifting crystals and missing minutes, and a catalog of the same days."""
        config, rng = load_config(self.config(path), CenterConfig), self.rng()
        Store(config.data_dir).close()
        shutil.copytree(self.catalog(days), config.catalog_dir)
        points = [p for p in self.points("alpha", days) if rng.random() < 0.98]
        rates_ppm = {s.name: rng.uniform(-30, 30) for s in PUBLISHED}
        rows = (
            (
                *(p.time_s // 60, p.time_s - rng.integers(8) / 60, p.station, p.reference, p.range_diff_m),
                *(p.sigma_m, *rng.uniform(90e-6, 110e-6, 2)),
                rates_ppm[p.station] + 3 * np.sin(p.time_s / 14e3) + rng.normal(0, 2),
            )
            for p in points
        )
        with closing(sqlite3.connect(config.data_dir / "store.sqlite")) as store, store:
            store.execute("INSERT INTO band VALUES ('alpha', 'alpha')")
            store.executemany("INSERT INTO raw_point VALUES ('alpha',?,0,?,?,?,?,?,60,2.6,0.02,?,?,?,2)", rows)
            store.execute(
                "INSERT INTO source (band, minute, source, target)"
                " SELECT DISTINCT band, minute, 0, band FROM raw_point"
            )

    @_kept
    def satellite_list(self, path, count, form):
        records = _listed(count, START_S + DAY_S, self.rng())
        if form == "json":
            path.write_text(json.dumps([export_omm(each, f"OBJECT {each.satnum}") for each in records]))
        else:
            path.write_text("".join("OBJECT {}\n{}\n{}\n".format(r.satnum, *export_tle(r)) for r in records))

    def slot(self, folder, count, form):
        """The config of a center with two targets' entries, and a list among its outside orbits."""
        config = self.config(folder, targets=("alpha", "beta"))
        for target in ("alpha", "beta"):
            shutil.copytree(self.entry(target), folder / "var/catalog" / target / "2025-03-01")
        (folder / "var/outside-orbits").mkdir()
        shutil.copy(self.satellite_list(count, form), folder / f"var/outside-orbits/list.{form}")
        return config

    @_kept
    def captures(self, path, minutes, kind):
        words = ["captures", "--out", path, "--minutes", minutes, "--seed", self.seed + 1]
        simulator([*map(str, words), *["--beam"] * (kind == "beam")])

    @_kept
    def recording(self, path, seconds):
        """SigMF, with a segment for each pulse."""
        path.mkdir()
        network, first = SimulatedNetwork(seed=self.seed), int(START_S)
        records = [network.record("mykolaiv", Label.from_unix(first + n)) for n in range(seconds)]
        np.array(records, np.complex64).tofile(path / "night.sigmf-data")
        starts = [
            {
                "core:sample_start": n * len(records[0]),
                "core:datetime": f"{format_time(first + n)[:-1]}.000000000Z",
            }
            for n in range(seconds)
        ]
        about = {"core:datatype": "cf32_le", "core:sample_rate": 50e6, "core:version": "1.0.0"}
        (path / "night.sigmf-meta").write_text(json.dumps({"global": about, "captures": starts}))
