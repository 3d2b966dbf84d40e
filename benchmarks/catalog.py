"""An entry in other programs' readers, the TLE's misfit, the cost of writing an entry, and `locate`'s errors.

python -m benchmarks.catalog
"""

import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
from astropy.time import Time
from sgp4.api import Satrec

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.formats.orbits.tle import fit_tle
from geotdoa.center_service.formats.tdoa.tdoa_table import read_tdoa
from geotdoa.center_service.orbit.estimation.fit import fit_orbit
from geotdoa.center_service.products.fitting.entry import make_entry
from geotdoa.center_service.tools.multilateration import locate
from geotdoa.common.config import load_config
from geotdoa.common.times import DAY_S, format_time, parse_time
from geotdoa.simulator.measurements import configured, normal_points
from geotdoa.simulator.truth import true_orbit
from support import catalog_entries, other_readers
from support.fixes import FIRST_FOUR, SLOT_M, TIMES_S, errors_m, moving_m
from support.real_data import SHARED_DATA

MAX_MISS_M = 1.0
MAX_MISFIT_ERROR_M = 60.0  # the OMM's and TLE's frame, TEME, is defined only to some tens of metres
MAX_TLE_RMS_M = 5000.0  # no worse than the public TLEs of such a satellite
MAX_WRITING_RATIO = 2.0
PUBLISHED_ERRORS_M = np.array([3540, 705, 455])


def readers(folder):
    config = load_config(SHARED_DATA / "telstar11n" / "network.toml", CenterConfig)
    for start in ("2023-01-06", "2023-01-12"):
        start_s = parse_time(start)
        points = read_tdoa(SHARED_DATA / "telstar11n" / "tdoa.csv", (), start_s, start_s + 3 * DAY_S)
        summary = make_entry(config, "telstar-11n", points, folder / start)
        misfit = summary.tle_misfit
        print(
            f"Telstar 11N from {start}, {len(summary.manoeuvres)} burns; stated TLE misfit {misfit.max_m:.0f} m"
        )
        span = format_time(misfit.start_s), format_time(misfit.end_s)
        for reader, miss_m in other_readers.misses_m(folder / start, *span).items():
            print(f"  {reader:28} at most {miss_m:8.2f} m from ephemeris.csv")
            yield abs(miss_m - misfit.max_m) < MAX_MISFIT_ERROR_M if "sgp4" in reader else miss_m < MAX_MISS_M


def tle_misfits():
    print("TLE against two simulated days, as sgp4 and astropy read it; 3-D RMS, median and worst of 12 dates")
    for inclination_deg in (0.0, 0.006, 0.047, 2.0):
        misses_m = []
        for start_s in parse_time("2023-01-01") + 31 * DAY_S * np.arange(12):
            times_s = start_s + np.arange(0, 2 * DAY_S, 1800.0)
            true_m = true_orbit(13.0, start_s, times_s[-1], inclination_deg=inclination_deg).position_at(
                times_s
            )
            tle = fit_tle("", None, start_s + DAY_S, times_s, true_m)
            read_m = other_readers.sgp4_fixed_m(
                Satrec.twoline2rv(tle.line_1, tle.line_2), Time(times_s, format="unix")
            )
            misses_m.append(np.sqrt(np.mean(np.sum((read_m - true_m) ** 2, axis=1))))
        print(f"  inclination {inclination_deg:5} deg: {np.median(misses_m):5.0f} m, {max(misses_m):5.0f} m")
        yield max(misses_m) < MAX_TLE_RMS_M


def writing(folder):
    config, points = catalog_entries.CONFIG, catalog_entries.points(-2, 1, step_s=60)
    start_s = time.process_time()
    solution = fit_orbit(points, config.target[catalog_entries.TARGET], config.station, config.fit)
    fit_s = time.process_time() - start_s
    with mock.patch("geotdoa.center_service.products.fitting.entry.fit_orbit", return_value=solution):
        make_entry(config, catalog_entries.TARGET, points, folder / "timed")
    writing_s = time.process_time() - start_s - fit_s
    sizes = {path.name: path.stat().st_size for path in (folder / "timed").iterdir()}
    print(f"3 days, five stations: fit {fit_s:.1f} s of CPU, the rest of the entry {writing_s:.1f} s")
    print(
        f"  entry {sum(sizes.values()) / 1e6:.1f} MB, of which the report {sizes['report.html'] / 1e6:.2f} MB"
    )
    yield writing_s < MAX_WRITING_RATIO * fit_s


def multilateration():
    fixes = locate(normal_points(moving_m, TIMES_S, FIRST_FOUR), configured(FIRST_FOUR), SLOT_M)
    scatter_m = errors_m(fixes).std(axis=0)
    print("locate, a day of one-minute points of Mykolaiv, Kyiv, Kharkiv and Mukacheve: X, Y, Z; X/Y, X/Z")
    for label, (x, y, z) in {
        "scatter": scatter_m,
        "sigma": fixes.sigma_m.mean(axis=0),
        "published": PUBLISHED_ERRORS_M,
    }.items():
        print(f"  {label:10} {x:5.0f} {y:4.0f} {z:4.0f} m; {x / y:.2f} {x / z:.2f}")
    yield np.allclose(scatter_m / scatter_m[0], PUBLISHED_ERRORS_M / PUBLISHED_ERRORS_M[0], rtol=0.05)


def main():
    with tempfile.TemporaryDirectory() as scratch:
        met = [*readers(Path(scratch)), *tle_misfits(), *writing(Path(scratch)), *multilateration()]
    print("all limits met" if all(met) else f"{met.count(False)} limits MISSED")
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
