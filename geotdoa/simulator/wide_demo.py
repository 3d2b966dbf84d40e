"""The wide demo: from a config that knows only the stations, through the center's commands, to a catalog."""

import csv
import io
import logging
import shlex
from collections.abc import Mapping, Sequence
from contextlib import chdir, redirect_stdout
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Self

import numpy as np

from geotdoa.center_service import cli as center_cli
from geotdoa.center_service.catalog.summary import read_summary
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.formats.orbits.ephemeris import read_ephemeris
from geotdoa.center_service.products.pages import mark_simulated
from geotdoa.center_service.runner.pool import ordered_map
from geotdoa.common.config import load_config
from geotdoa.common.errors import GeotdoaError
from geotdoa.common.times import DAY_S, to_unix
from geotdoa.simulator.crowded_sky import Orbit, crowded_satellites
from geotdoa.simulator.network import PUBLISHED
from geotdoa.simulator.sky import Sky, with_small_dishes
from geotdoa.simulator.truth import TrueOrbit, true_orbit

log = logging.getLogger(__name__)

CONFIG, SWEEP, CAPTURES, PLOT = "center.toml", "sweep", "captures", "sky.svg"
_SWEEP_S = 3600
_WANDER_M, _RIPPLE_M = (
    0.1,
    0.1,
)  # of one dual-frequency model of receiver, and of an LNB from carrier to carrier
_POSITION_SIGMA_M = 0.3


@dataclass(frozen=True)
class WideScenario:
    day: date
    every: int  # only each such minute is recorded
    sky: Sky
    orbits: Mapping[str, TrueOrbit]
    band_hz: tuple[float, float] = 10.7e9, 11.7e9  # that the LNBs pass

    @classmethod
    def build(cls, day: date, every: int, seed: int) -> Self:
        """Six satellites, and five 30 cm dishes whose delays nobody has measured. Starts Java."""
        start_s, flown = to_unix(day) - _SWEEP_S, []

        def fly(longitude_deg: float, inclination_deg: float, eccentricity: float) -> Orbit:
            shape = {"inclination_deg": inclination_deg, "eccentricity": eccentricity}
            flown.append(true_orbit(longitude_deg, start_s, to_unix(day) + DAY_S, (), **shape))
            return flown[-1].position_at

        satellites = crowded_satellites(orbit=fly)
        stations = [replace(station, clock_wander_m=_WANDER_M) for station in PUBLISHED]
        sky = Sky(satellites, with_small_dishes(stations, seed=seed, ripple_m=_RIPPLE_M), seed=seed)
        return cls(day, every, sky, {each.name: orbit for each, orbit in zip(satellites, flown, strict=True)})

    def center_toml(self) -> str:
        """The stations' places and LNBs, and where their dishes point."""
        stations = self.sky.center_toml(with_targets=False, delay_sigma_m=None, data_dir=".")
        stations = stations.replace("\nlat_deg", f"\nband_hz = {list(self.band_hz)}\nlat_deg")
        gate = f"min_epochs = {DAY_S // 60 // self.every // 2}  # the day is thinned"
        return f"{stations}\n[pipeline]\n{gate}\n\n[current]\nfit = false  # nothing runs on after the day\n"


def commission(scenario: WideScenario, folder: Path) -> bool:
    """The short way of the commissioning guide, in a folder with the config. Returns whether all are good."""
    first = int(to_unix(scenario.day)) // 60
    mark_simulated(folder / "catalog", to_unix(scenario.day) + DAY_S)
    with chdir(folder):
        bands_hz = _config().bands_hz(60 * first)
        log.info("the radios sweep %d bands, a minute each", len(bands_hz))
        _record(scenario.sky, Path(SWEEP), bands_hz, range(first - len(bands_hz), first))
        _center("survey", SWEEP, "--toml", "--plot", PLOT, is_appended=True)

        bands_hz = _config().bands_hz(60 * first)
        log.info(
            "they record %s in %d bands, thinned to every %d minutes",
            scenario.day,
            len(bands_hz),
            scenario.every,
        )
        _record(scenario.sky, Path(CAPTURES), bands_hz, range(first, first + DAY_S // 60, scenario.every))
        _center("process", CAPTURES)
        entries = [Path("catalog", name, str(scenario.day)) for name in _config().target]
        if lacking := [entry.parent.name for entry in entries if not entry.is_dir()]:
            raise GeotdoaError(
                f"{scenario.day} of {', '.join(lacking)} was not published; see the reasons above"
            )
        before = [_error(scenario, entry)[1] for entry in entries]

        options = "--position-sigma-m", str(_POSITION_SIGMA_M), "--since", str(scenario.day)
        _center("calibrate", "from-sky", *map(str, entries), *options, is_appended=True)
        statuses = [row["status"] for row in csv.DictReader(io.StringIO(_center("process", CAPTURES)))]
        print(*_outcome_lines(scenario, entries, before), sep="\n")
    print(f"\nSky:     {folder / PLOT}\nCatalog: {folder / 'catalog' / 'index.html'}")
    return statuses == ["good"] * len(scenario.sky.satellites)


def _config() -> CenterConfig:
    return load_config(Path(CONFIG), CenterConfig)


def _record(sky: Sky, folder: Path, bands_hz: Sequence[float], minutes: Sequence[int]) -> None:
    turns = [(bands_hz[n % len(bands_hz)], minute) for n, minute in enumerate(minutes)]
    list(ordered_map(_record_minute, turns, (sky, folder.absolute()), None))


def _record_minute(turn: tuple[float, int], sky: Sky, folder: Path) -> None:
    band_hz, minute = turn
    sky.write_captures(folder, [band_hz], [minute])


def _center(command: str, *words: str, is_appended: bool = False) -> str:
    """Run a command as it would be typed, and show it with what it prints."""
    line = [command, "--config", CONFIG, *words]
    print(f"\n$ geotdoa-center {shlex.join(line)}{f' >> {CONFIG}' * is_appended}", flush=True)
    with redirect_stdout(io.StringIO()) as out:
        status = center_cli.main(line)
    print(out.getvalue().strip(), flush=True)
    if status:
        raise GeotdoaError(f"`geotdoa-center {command}` has failed; see its message above")
    if is_appended:
        with Path(CONFIG).open("a") as file:
            file.write(out.getvalue())
    return out.getvalue()


def _error(scenario: WideScenario, entry: Path) -> tuple[str, float]:
    """The true satellite that an entry is nearest to, and its RMS distance from that over the day."""
    if not read_summary(entry).has_orbit:
        return "none", np.nan
    ephemeris, start_s = read_ephemeris(entry / "ephemeris.csv"), to_unix(scenario.day)
    in_day = (start_s <= ephemeris.times_s) & (ephemeris.times_s < start_s + DAY_S)
    errors_m = {
        name: orbit.error_rtn_m(ephemeris.times_s[in_day], ephemeris.fixed_m[in_day])
        for name, orbit in scenario.orbits.items()
    }
    rms_m = {name: float(np.sqrt(np.mean(np.sum(each_m**2, axis=1)))) for name, each_m in errors_m.items()}
    return min(rms_m.items(), key=lambda pair: pair[1])


def _outcome_lines(scenario: WideScenario, entries: Sequence[Path], before_m: Sequence[float]) -> list[str]:
    row = "{:10}{:10}{:10}{:>14}{:>10}{:>10}".format
    lines = ["\nEach orbit's distance from the simulator's truth, RMS over the day:"]
    lines.append(row("target", "truly", "status", "uncalibrated", "now", "sigma"))
    for entry, uncalibrated_m in zip(entries, before_m, strict=True):
        summary, (name, error_m) = read_summary(entry), _error(scenario, entry)
        lengths = (f"{length_m:.0f} m" for length_m in (uncalibrated_m, error_m, summary.sigma_m or np.nan))
        lines.append(row(summary.target, name, summary.status, *lengths))
    return lines
