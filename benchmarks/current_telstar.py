"""Replay real days of Telstar 11N, and hold the orbit that was current before each epoch against its range.

python -m benchmarks.current_telstar [--first 3] [--days 30] [--rows FILE]      (about half a minute a day)

`--first` counts days from the start of the data. With `--rows`, the rows are added to that file and all of it
is reported, so a long span can be run in pieces. A piece starts with no history of burns. `--days 0` only
reports.
"""

import argparse
import json
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
from scipy.interpolate import make_interp_spline

from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.common.times import DAY_S, day_of
from support.orbit_cases import telstar
from support.replay import Replay

LEAST_GAIN, LEAST_WITHIN = 3.0, 0.95


def range_error_m(fitted, time_s, site_m, range_m):
    if not (fitted and fitted.orbit.covers(np.array(time_s))):
        return None
    return float(np.linalg.norm(fitted.orbit.position_at(np.array([time_s]))[0] - site_m) - range_m)


def range_sigma_m(fitted, time_s, site_m):
    """From the covariance that goes into `orbit.oem`."""
    track, times_s = fitted.track, np.array([time_s])
    sight = fitted.orbit.position_at(times_s)[0] - site_m
    sight = jvm.transforms(times_s, "ITRF", "EME2000")[0, :3, :3] @ sight / np.linalg.norm(sight)
    covariance_m2 = make_interp_spline(track.times_s, track.covariance[:, :3, :3], k=1)(time_s)
    return float(np.sqrt(sight @ covariance_m2 @ sight))


def replayed_rows(first, days):
    data = telstar()
    start_s = (data.points[0].time_s // DAY_S + first) * DAY_S
    ranges = [row for row in data.ranges if 0 <= row[0] - start_s < days * DAY_S]
    with tempfile.TemporaryDirectory() as folder:
        replay = Replay(data.config, data.points, Path(folder))
        replay.advance(start_s)
        for time_s, station, range_m in ranges:
            replay.publish(time_s - 1)
            measured = time_s, data.config.station[station].position.fixed_m, range_m
            row = {"time_s": time_s, "station": station}
            row |= {
                name: range_error_m(getattr(replay, name), *measured)
                for name in ("current", "daily", "unrevised")
            }
            row["sigma"] = row["current"] and range_sigma_m(replay.current, *measured[:2])
            replay.advance(time_s)
            yield row | {"fitted": range_error_m(replay.current, *measured)}
        statuses = Counter(event.status for event in replay.events)
        print(f"{replay.fits} current fits, of which {replay.kept} left the last one; burns: {dict(statuses)}")


def report(rows):
    # The ranges hold a constant of each station's, which orbits that were fitted to the epoch show.
    fitted = [row for row in rows if row["fitted"] is not None]
    constants_m = {
        name: np.median([row["fitted"] for row in fitted if row["station"] == name])
        for name in {row["station"] for row in fitted}
    }
    whole = [row for row in fitted if None not in (row["current"], row["daily"])]
    first, last = (day_of(rows[end]["time_s"]) for end in (0, -1))
    print(f"{len(whole)} of {len(rows)} epochs from {first} to {last} have both orbits")
    errors_m = {
        name: np.abs([row[name] - constants_m[row["station"]] for row in whole if row[name] is not None])
        for name in ("current", "daily", "unrevised")
    }
    for name, about in (("current", "current orbit"), ("daily", "newest day"), ("unrevised", "... unrevised")):
        median_m, high_m = np.percentile(errors_m[name], [50, 90])
        print(f"{about:14} median {median_m:6.0f} m, 90th percentile {high_m:6.0f} m")
    gain = np.percentile(errors_m["daily"], 90) / np.percentile(errors_m["current"], 90)
    sigmas_m = np.array([row["sigma"] for row in whole])
    within = np.mean(errors_m["current"] <= 3 * sigmas_m)
    print(f"the 90th percentile is {gain:.1f} times smaller (limit {LEAST_GAIN:g})")
    print(f"{within:.1%} are within 3 sigma (limit {LEAST_WITHIN:.0%})")
    print(f"the median sigma is {np.median(sigmas_m):.0f} m")
    return int(gain < LEAST_GAIN or within < LEAST_WITHIN)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=3)
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--rows", type=Path)
    args = parser.parse_args()
    rows = list(map(json.loads, args.rows.read_text().splitlines())) if args.rows and args.rows.exists() else []
    for row in replayed_rows(args.first, args.days) if args.days else ():
        rows.append(row)
        if args.rows:
            with args.rows.open("a") as file:
                print(json.dumps(row), file=file)
    return report([row for _, row in sorted({row["time_s"]: row for row in rows}.items())])


if __name__ == "__main__":
    sys.exit(main())
