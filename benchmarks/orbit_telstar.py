"""Daily entries of the real Telstar 11N data, held against ranges that the fit never sees.

python -m benchmarks.orbit_telstar [DAYS_APART] [--lone]      (default: 1, all 98 arcs; about ten minutes)

Each entry's 24 hours of prediction are held against the ranges too, and against the entries that were later
fitted to that time, by the sigmas in its files. With `--lone` no entry has a catalog to learn the burns from.
"""

import argparse
import csv
import sys
import tempfile
from itertools import pairwise
from pathlib import Path

import numpy as np

from geotdoa.center_service.catalog.entry_orbit import inertial_states, read_entry_orbit
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.center_service.products.fitting.entry import make_entry
from geotdoa.common.times import DAY_S, day_of, parse_time
from support.orbit_cases import miss, telstar

ARC_DAYS = 3
SURE_M_S = 0.02
SAME_TIME_S, SAME_SHARE = 600, 0.1
LEAST_WITHIN = 0.95


def compare_burns(first, second):
    """For each burn that lies well inside both arcs: its size, and the misses of its twin."""
    for one, other in ((first, second), (second, first)):
        for burn in one.burns:
            size_m_s = np.linalg.norm(burn.dv_rtn_m_s)
            inside = second.data.start_s + 6 * 3600 < burn.time_s < first.data.end_s - 6 * 3600
            if inside and size_m_s >= SURE_M_S:
                twin = min(other.burns, key=lambda b: abs(b.time_s - burn.time_s), default=None)
                yield size_m_s, *(miss(twin, burn) if twin else (np.inf, np.inf))


def ranges_m(data, orbit, start_s, end_s):
    """The ranges' times in a span, their lines of sight, and what the orbit leaves of them."""
    rows = [row for row in data.ranges if start_s <= row[0] <= end_s]
    times_s = np.array([time_s for time_s, _, _ in rows])
    sites_m = np.reshape([data.config.station[name].position.fixed_m for _, name, _ in rows], (-1, 3))
    sights_m = orbit.position_at(jvm.to_atomic(times_s)) - sites_m
    lengths_m = np.linalg.norm(sights_m, axis=1)
    return times_s, sights_m / lengths_m[:, None], [range_m for _, _, range_m in rows] - lengths_m


def range_misses(data, folder, orbit, constant_m):
    """Of the predicted ranges, in the sigmas of `orbit.oem`."""
    end_s = orbit.summary.data.end_s
    times_s, sights, left_m = ranges_m(data, orbit, end_s + 1, end_s + DAY_S)
    stored_s, _, knots, covariances = inertial_states((folder / "orbit.oem").read_text())
    knots_s = stored_s[knots]
    to_fixed = jvm.transforms(knots_s, "EME2000", "ITRF")[:, :3, :3]
    fixed_m2 = to_fixed @ covariances[:, :3, :3] @ to_fixed.transpose(0, 2, 1)
    variances_m2 = [np.interp(t, knots_s, fixed_m2 @ s @ s) for t, s in zip(times_s, sights, strict=True)]
    return abs(left_m - constant_m) / np.sqrt(variances_m2)


def position_misses(folder, later):
    """Of the predicted rows of `ephemeris.csv` from a later fit, and their sigmas: (n, 3) each."""
    with (folder / "ephemeris.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["kind"] == "predicted"]
    rows = [
        row for row in rows if later.summary.data.start_s <= parse_time(row["time"]) <= later.summary.data.end_s
    ]
    atomic_s = jvm.to_atomic([parse_time(row["time"]) for row in rows])
    fixed_m = np.reshape([[float(row[f"{axis}_m"]) for axis in "xyz"] for row in rows], (-1, 3))
    sigmas_m = np.reshape([[float(row[f"sigma_{axis}_m"]) for axis in "rtn"] for row in rows], (-1, 3))
    return abs(np.einsum("nij,nj->ni", later.axes(atomic_s), fixed_m - later.position_at(atomic_s))), sigmas_m


def predictions_hold(by_range, by_position):
    """Report each entry's misses. One with no later orbit to hold it against has only those of the ranges."""
    shares = [np.mean(np.concatenate(by_range) <= 3)]
    print(f"{shares[0]:.1%} of the predicted ranges are within 3 sigma (limit {LEAST_WITHIN:.0%})")
    if by_position := [(misses_m, sigmas_m) for misses_m, sigmas_m in by_position if len(misses_m)]:
        worst = [(misses_m / sigmas_m).max(axis=1) for misses_m, sigmas_m in by_position]
        shares.append(np.mean(np.concatenate(worst) <= 3))
        print(f"{shares[1]:.1%} of the predicted positions are so on every axis (limit {LEAST_WITHIN:.0%})")
        in_3d = [np.linalg.norm(m, axis=1) / np.linalg.norm(s, axis=1) for m, s in by_position]
        # Most arcs hold burns, so the shares above would hide the few quiet ones that a burn follows.
        shares.append(np.mean([each.max() <= 3 for each in in_3d]))
        print(f"{shares[2]:.1%} of {len(in_3d)} entries are so in 3-D throughout (limit {LEAST_WITHIN:.0%})")
        miss_m, sigma_m = np.median(np.linalg.norm([(m[-1], s[-1]) for m, s in by_position], axis=2), axis=0)
        print(f"after 24 h the median miss is {miss_m:.0f} m, and the median sigma {sigma_m:.0f} m")
    return min(shares) >= LEAST_WITHIN


def main(catalog, days_apart, is_lone):
    data, summaries, rows, folders, by_range, by_position = telstar(), [], [], {}, [], []
    first_s = data.points[0].time_s // DAY_S * DAY_S
    print("start,status,residual_rms_m,scatter_m,sigma_r_m,burns")
    for start_s in np.arange(first_s, data.points[-1].time_s - 2.5 * DAY_S, days_apart * DAY_S):
        points = [point for point in data.points if 0 <= point.time_s - start_s < ARC_DAYS * DAY_S]
        day = day_of(points[-1].time_s)
        folder = folders[start_s] = catalog / (str(start_s) if is_lone else "") / str(day)
        summaries.append(summary := make_entry(data.config, "telstar-11n", points, folder, day=day))
        orbit = read_entry_orbit(folder)
        _, _, left_m = ranges_m(data, orbit, summary.data.start_s, summary.data.end_s)
        rows.append(row := (summary.residual_rms_m, left_m.std(), summary.sigma_rtn_m[0]))
        by_range.append(range_misses(data, folder, orbit, left_m.mean()))
        if earlier := folders.get(start_s - 2 * DAY_S):  # its prediction is this arc's middle day
            by_position.append(position_misses(earlier, orbit))
        cells = day_of(start_s), summary.status, *(f"{x:.2f}" for x in row), len(summary.burns)
        print(*cells, sep=",", flush=True)
    residuals_m, scatters_m, sigmas_m = np.transpose(rows)
    fitting = np.mean(residuals_m <= 0.3)
    print(f"\n{len(rows)} arcs; {fitting:.0%} fit to 0.3 m (limit 90%), median {np.median(residuals_m):.2f} m")
    print(
        f"scatter against the ranges: median {np.median(scatters_m):.1f} m (limit 4), "
        f"90th percentile {np.percentile(scatters_m, 90):.1f} m, worst {scatters_m.max():.1f} m"
    )
    good = np.mean([summary.status == "good" for summary in summaries])
    print(f"{good:.0%} are good (limit 95%)")
    ratios = scatters_m / sigmas_m
    print(f"scatter over the stated radial sigma: median {np.median(ratios):.2f}, worst {ratios.max():.2f}")
    # This satellite burns in most arcs, so a fit that finds no burn to compare has failed, not agreed.
    twins = [twin for pair in pairwise(summaries) for twin in compare_burns(*pair)]
    if days_apart >= ARC_DAYS:
        burns_agree = True
        print("these arcs do not overlap, so their burns are not compared")
    elif not twins:
        burns_agree = False
        print(f"no burn from {SURE_M_S} m/s was found in any overlap")
    else:
        sizes_m_s, times_s, shares = np.transpose(twins)
        same = (times_s <= SAME_TIME_S) & (shares <= SAME_SHARE)
        agreeing = same.mean()
        burns_agree = agreeing >= 0.9
        print(
            f"of {len(same)} burns from {SURE_M_S} m/s in overlaps, {agreeing:.0%} agree to 10 min and 10% "
            f"({same[sizes_m_s > 0.05].mean():.0%} of those over 0.05 m/s); "
            f"median {np.median(times_s):.0f} s and {np.median(shares):.1%}"
        )
    is_honest = predictions_hold(by_range, by_position)
    return int(fitting < 0.9 or not np.median(scatters_m) < 4 or good < 0.95 or not (burns_agree and is_honest))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("days_apart", type=int, nargs="?", default=1)
    parser.add_argument("--lone", action="store_true")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(Path(scratch), args.days_apart, args.lone))
