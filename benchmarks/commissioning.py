"""Calibration and planning against simulated truth: the errors that remain, beside those that were stated.

python -m benchmarks.commissioning [SEEDS]      (default: 6; about five minutes)
"""

import contextlib
import io
import sys
import tempfile
import tomllib
from pathlib import Path

import numpy as np

from geotdoa.center_service.cli import main as center
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.orbit.estimation.fit import fit_orbit
from geotdoa.center_service.orbit.settings import FitSettings
from geotdoa.center_service.tools.commissioning.expected_accuracy import OrbitAnalysis
from geotdoa.common.config import load_config
from geotdoa.simulator.measurements import configured, normal_points
from geotdoa.simulator.network import PUBLISHED, SimulatedNetwork
from geotdoa.simulator.truth import true_orbit
from support import procedures
from support.confidence import rms_range
from support.networks import START_S

DAY_S = 60.0 * np.arange(1440)
CONFIG = SimulatedNetwork().center_toml(10)
CHECKS = 4  # of an error against its sigma: the telescope's, and the plan's three axes


def calibrate(folder, *words, config=CONFIG):
    (folder / "center.toml").write_text(config)
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert center(["calibrate", *map(str, words), "--config", str(folder / "center.toml")]) == 0
    return out.getvalue()


def orbit_error_m(truth, points, stations):
    """R, T, N errors over the arc, and the stated sigma."""
    solution = fit_orbit(points, Target(13), stations, FitSettings())
    inside = solution.track.times_s <= solution.end_s
    return truth.error_rtn_m(solution.track.times_s[inside], solution.track.fixed[inside]), solution.sigma_rtn_m


def rms(values, axis=None):
    return np.sqrt(np.mean(np.square(values), axis=axis))


def spelled(values):
    return "/".join(f"{value:.1f}" for value in values)


def side_by_side(folder):
    """Ten minutes a set-up, with trigger jitter."""
    worst_m = 0.0
    for day, station in enumerate(PUBLISHED[1:]):
        cables_m = 50.0, 54.0 + station.hardware_delay_m
        options = {"minutes": 10, "seconds": 60, "trigger_jitter": True}
        set_ups = procedures.write_set_ups(
            folder / station.name, START_S + 86400 * day, station.name, cables_m, 4.0, **options
        )
        found_m, sigma_m = procedures.stated(calibrate(folder, "side-by-side", *set_ups), "delay")
        print(
            f"side by side, {station.name}: {found_m:.2f} +- {sigma_m:.2f} m, true {station.hardware_delay_m}"
        )
        worst_m = max(worst_m, abs(found_m - station.hardware_delay_m))
    return worst_m < 0.3


def in_place(folder, truth, seeds):
    """A day against an orbit that is off by 5 m RMS on each axis, then the next week in two arcs."""
    errors_m, sigmas_m, oem_s = [], [], START_S + 900.0 * np.arange(-1, 98)
    for seed in range(seeds):
        rng = np.random.default_rng(seed)
        unknown_m = {station.name: 10 * rng.standard_normal() for station in PUBLISHED}
        offset = rng.standard_normal(3)
        oem = procedures.write_oem(folder / "o.oem", oem_s, truth.position_at(oem_s) + 5 * offset / rms(offset))
        points = procedures.delayed_points(truth.position_at, START_S + DAY_S, unknown_m, seed=seed)
        table = procedures.write_table(folder / "tdoa.csv", points)
        snippet = calibrate(folder, "in-place", table, "--orbit", oem, "--accuracy-m", 5)
        (folder / "new.toml").write_text(procedures.pasted(CONFIG, snippet))
        found = tomllib.loads(snippet)["station"]
        left_m = {
            s.name: s.hardware_delay_m + unknown_m[s.name] - found[s.name]["hardware_delay_m"]
            for s in PUBLISHED
        }
        for first, days in (1, 3), (4, 4):
            times_s = START_S + 86400 * first + 60.0 * np.arange(1440 * days)
            points = procedures.delayed_points(truth.position_at, times_s, left_m, seed=100 * first + seed)
            error_m, sigma_m = orbit_error_m(
                truth, points, load_config(folder / "new.toml", CenterConfig).station
            )
            errors_m.append(error_m)
            sigmas_m.append(sigma_m)
    errors_m = np.vstack(errors_m)
    worst_m = np.linalg.norm(errors_m, axis=1).max()
    print(f"in place, next week: RMS {spelled(rms(errors_m, 0))} m, stated {spelled(rms(sigmas_m, 0))} m")
    print(f"in place, next week: worst 3-D error {worst_m:.1f} m (limit 20)")
    return worst_m < 20


def telescope(folder, truth, seeds):
    """A day with 1 m of clock wander, and 30 angles that scatter by 0.3 arcsec and share an error of 0.1."""
    night_s, observer, scores = START_S + 66_000 + 480.0 * np.arange(30), PUBLISHED[0].position, []
    true_deg = procedures.orekit_angles_deg(truth.position_at, night_s, observer, on_plate=False)
    words = "--observer", *vars(observer).values(), "--directions", "geometric", "--accuracy-arcsec", 0.1
    for seed in range(3 * seeds):
        draw = np.random.default_rng([1, seed]).standard_normal
        unknown_m = {station.name: 10 * draw() for station in PUBLISHED}
        points = procedures.delayed_points(truth.position_at, START_S + DAY_S, unknown_m, wander_m=1, seed=seed)
        table = procedures.write_table(folder / "tdoa.csv", points)
        angles = procedures.write_angles(
            folder / "a.csv", night_s, true_deg + (0.1 * draw(2) + 0.3 * draw((30, 2))) / 3600
        )
        config = CONFIG.replace("wander_m = 0.0", "wander_m = 1.0")
        snippet = calibrate(folder, "in-place", table, "--angles", angles, *words, config=config)
        for name in list(unknown_m)[1:]:
            found_m, sigma_m = procedures.stated(snippet, name)
            scores.append((found_m - unknown_m[name] + unknown_m["mykolaiv"], sigma_m))
    error_m, sigma_m = rms(scores, 0)
    print(f"telescope: delays err by {error_m:.2f} m, stated {sigma_m:.2f} m")
    return error_m / sigma_m < rms_range(3 * seeds, CHECKS)[1]  # a seed's delays share most of their error


def planned_accuracy(truth, seeds):
    """One-day arcs with 3 m of unknown delays and 2 m of wander."""
    stations, errors_m, sigmas_m = configured(bias_m=3, wander_m=2), [], []
    for seed in range(4 * seeds):
        points = normal_points(truth.position_at, START_S + DAY_S, bias_m=3, wander_m=2, seed=seed)
        error_m, sigma_m = orbit_error_m(truth, points, stations)
        errors_m.append(error_m)
        sigmas_m.append(sigma_m)
    planned_m, true_m = (
        OrbitAnalysis(stations.values(), Target(13).slot_m, 2.6, 1).sigma_m,
        rms(np.vstack(errors_m), 0),
    )
    print(
        f"plan: {spelled(planned_m)} m; fits state {spelled(rms(sigmas_m, 0))} and err by {spelled(true_m)} m"
    )
    low, high = rms_range(4 * seeds, CHECKS)
    return all(low < ratio < high for ratio in true_m / planned_m)


def main(seeds=6):
    truth = true_orbit(13, START_S - 900, START_S + 8 * 86400)
    with tempfile.TemporaryDirectory() as name:
        met = [
            side_by_side(Path(name)),
            in_place(Path(name), truth, int(seeds)),
            telescope(Path(name), truth, int(seeds)),
            planned_accuracy(truth, int(seeds)),
        ]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
