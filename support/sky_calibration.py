"""Satellites in several slots, heard by stations whose delays nobody knows, for `calibrate from-sky`."""

import contextlib
import io
import shutil
import tomllib
from dataclasses import dataclass, field, replace

import numpy as np

from geotdoa.center_service.catalog.entry_folder import checksum
from geotdoa.center_service.catalog.fit_facts import Residuals, describe_data
from geotdoa.center_service.catalog.summary import SUMMARY_FILE, read_summary, summary_json
from geotdoa.center_service.cli import main as center
from geotdoa.center_service.config import CenterConfig
from geotdoa.common.config import load_config
from geotdoa.common.times import DAY_S
from geotdoa.common.wgs84 import Position, to_geodetic
from geotdoa.simulator.network import PUBLISHED
from support.procedures import write_table
from support.random_networks import points_from, repeated_daily

STEP_S = 600.0
NOISE_M = 1.0 / 10**0.5  # of a pair: a minute of I,Q scatters by 1 m, and a point stands for ten


def moved(position, by_m):
    return Position(*map(float, to_geodetic(position.fixed_m + by_m)))


@dataclass(frozen=True)
class Sky:
    """`orbits` gives each target's slot and its positions."""

    orbits: dict
    start_s: float
    places: dict = field(default_factory=lambda: {station.name: station.position for station in PUBLISHED})

    def config(self, path, station_keys=""):
        """Write a config that knows only the slots and the stations' places."""
        tables = [f"[target.{name}]\nlongitude_deg = {slot_deg}" for name, (slot_deg, _) in self.orbits.items()]
        for name, place in self.places.items():
            keys = "".join(f"{key} = {value}\n" for key, value in vars(place).items())
            tables.append(f"[station.{name}]\n{keys}{station_keys}")
        path.write_text("\n".join(tables) + "\n")
        return path


@dataclass(frozen=True)
class Errors:
    """One draw of all that is wrong with the stations."""

    sky: Sky
    delays_m: np.ndarray
    carriers_m: dict  # by target
    misplaced_m: np.ndarray  # (stations, 3)
    clocks_m: np.ndarray  # a day, as from `real_clocks`
    seed: int

    @classmethod
    def drawn(cls, sky, seed, clocks_m=None, carrier_m=0.1, place_m=0.0):
        rng, count = np.random.default_rng(seed), len(sky.places)
        return cls(
            sky,
            rng.normal(0, 30, count),
            {target: rng.normal(0, carrier_m, count) for target in sky.orbits},
            rng.normal(0, place_m, (count, 3)),
            np.zeros((288, count)) if clocks_m is None else rng.permutation(clocks_m, axis=1)[:, :count],
            seed,
        )

    def points(self, target, config, day=0, names=None):
        """A day's table as `export` would give it under a config. The first of `names` is the reference."""
        times_s = self.sky.start_s + day * DAY_S + np.arange(STEP_S / 2, DAY_S, STEP_S)
        rng = np.random.default_rng([self.seed, day, list(self.sky.orbits).index(target)])
        all_names = list(self.sky.places)
        late_m = self.delays_m + self.carriers_m[target] + repeated_daily(self.clocks_m, times_s)
        late_m += rng.normal(0, NOISE_M / 2**0.5, late_m.shape)
        late_m -= [[config.station[name].at(t).hardware_delay_m or 0.0 for name in all_names] for t in times_s]
        own = [all_names.index(name) for name in names or all_names]
        places = {all_names[i]: moved(self.sky.places[all_names[i]], self.misplaced_m[i]) for i in own}
        points = points_from(self.sky.orbits[target][1], times_s, places, late_m[:, own], NOISE_M)
        return sorted(points, key=lambda point: point.time_s)


def read_config(path):
    return load_config(path, CenterConfig)


def fitted_entry(folder, config_path, target, points):
    table = write_table(folder.with_suffix(".csv"), points)
    words = "fit", "--config", config_path, "--target", target, table, "--out", folder
    with contextlib.redirect_stderr(io.StringIO()) as said:
        assert center(list(map(str, words))) == 0, said.getvalue()
    return folder


def borrowed_entry(folder, fitted, config, points, **changes):
    """An entry with its own points and the orbit of another fit, which is as wrong as its own would be."""
    shutil.copytree(fitted, folder, dirs_exist_ok=True)
    summary, table = read_summary(fitted), write_table(folder / "tdoa.csv", points)
    summary = replace(
        summary,
        data=describe_data(Residuals.of(points, None), None, config.station),
        files={**summary.files, table.name: checksum(table.read_bytes())},
        **changes,
    )
    (folder / SUMMARY_FILE).write_text(summary_json(summary))
    return folder


def from_sky(config_path, *words):
    """The exit status, and what the command printed: the TOML, or else the error."""
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()) as said:
        status = center(["calibrate", "from-sky", "--config", *map(str, (config_path, *words))])
    return status, (said if status else out).getvalue()


def written(snippet, key="hardware_delay_m"):
    return np.array([keys[key] for keys in tomllib.loads(snippet)["station"].values()])
