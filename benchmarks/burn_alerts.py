"""A simulated month with real GPS clocks: how soon burns raise the alert, and how often it is false.

python -m benchmarks.burn_alerts [--clocks NAME] [--first 0] [--days 30] [--rows FILE] [--around-events]

Five stations give a point a minute. The satellite burns every 36 hours or so, from 0.05 m/s, and every five
days a station's delay steps. The month takes about an hour. With `--rows`, the rows are added to that file and
all of it is reported, so it can be run in pieces. `--days 0` only reports.

`--around-events` watches only from the hourly fit before each burn or step to the alert, or to two hours after.
It takes a tenth of the time, and tells the delays, but little of the false alerts.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

import numpy as np

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.orbit.dynamics.burn import Burn
from geotdoa.center_service.products.current import CHECK_S
from geotdoa.common.times import DAY_S
from geotdoa.simulator.measurements import MINUTE_NOISE_M, configured
from geotdoa.simulator.network import PUBLISHED
from geotdoa.simulator.truth import true_orbit
from support.orbit_cases import HOUR_S, SLOT, START_S
from support.random_networks import points_from, real_clocks, repeated_daily
from support.replay import Replay

LEAST_IN_TIME, MOST_FALSE = 0.9, 1
MONTH_S, ARC_S, WATCHED_S = 30 * DAY_S, 3 * DAY_S, 2 * HOUR_S
SMALLEST_M_S, DELAYS_M = 0.05, 1.0
PULL_DEG_DAY2, DRIFT_DEG_DAY = 0.0014, -0.35  # of the Earth's bulge at 13 E, and of 1 m/s along the track


def month_of_burns(rng):
    """East-west, north-south and long canted ones in turn. Every second is of the smallest size."""
    burns, east_deg, drift_deg_day, last_s = [], 0.0, 0.0, START_S - ARC_S
    for number, time_s in enumerate(START_S + 1.5 * DAY_S * (np.arange(20) + rng.uniform(0.2, 0.8, 20))):
        days, last_s = (time_s - last_s) / DAY_S, time_s
        east_deg += drift_deg_day * days + PULL_DEG_DAY2 * days**2 / 2
        drift_deg_day += PULL_DEG_DAY2 * days
        direction, duration_s, largest_m_s = [
            ((0, np.sign(east_deg + 4 * drift_deg_day), 0), 60, 0.1),
            ((0, 0, rng.choice([-1, 1])), 300, 2.0),
            ((0.6, 0, rng.choice([-0.8, 0.8])), 1800, 0.25),
        ][number % 3]
        size_m_s = SMALLEST_M_S * (largest_m_s / SMALLEST_M_S) ** (rng.random() * (number % 2))
        burns.append(Burn(float(time_s), tuple(size_m_s * np.array(direction, float)), duration_s))
        drift_deg_day += DRIFT_DEG_DAY * burns[-1].dv_rtn_m_s[1]
    return burns


def simulated(clocks):
    """A config, the points, the burns and the times of the steps. Only the clocks differ between months."""
    rng = np.random.default_rng(15)
    burns, times_s = month_of_burns(rng), np.arange(START_S - ARC_S, START_S + MONTH_S + WATCHED_S, 60) + 30
    day_m, count = real_clocks(clocks), len(PUBLISHED)
    errors_m = repeated_daily(day_m[:, :count], times_s) + rng.normal(0, DELAYS_M, count)
    errors_m += rng.normal(0, MINUTE_NOISE_M, errors_m.shape)
    steps_s = START_S + 5 * DAY_S * (np.arange(6) + rng.random(6))
    for number, step_s in enumerate(steps_s):  # away, and back five days later; the reference is the first
        errors_m[times_s > step_s, number // 2] += (-1) ** number * (2.0, 20.0, 5.0)[number // 2]
    orbit = true_orbit(SLOT.longitude_deg, times_s[0], times_s[-1], burns)
    places = {station.name: station.position for station in PUBLISHED}
    points = points_from(orbit.position_at, times_s, places, errors_m, MINUTE_NOISE_M * 2**0.5)
    wander_m = float(np.sqrt(np.var(day_m, axis=1, ddof=1).mean()))  # what the stations do not share
    config = CenterConfig(target={"sat": SLOT}, station=configured(bias_m=DELAYS_M, wander_m=wander_m))
    return config, points, burns, steps_s


def watched(config, points, burns, start_s, end_s, until_alert):
    """A row for the span, and one for each burn in it. A delay counts from the ignition."""
    ignitions_s = np.array([burn.time_s - burn.duration_s / 2 for burn in burns])
    due = [int(i) for i in np.flatnonzero((ignitions_s >= start_s) & (ignitions_s < end_s))]
    delays_s, seen, false_burns, false_departures = {}, set(), 0, set()
    with tempfile.TemporaryDirectory() as folder:
        replay = Replay(config, points, Path(folder))
        for now_s in np.arange(start_s, end_s + 1, CHECK_S):
            if not until_alert:
                replay.publish(now_s)
            replay.advance(now_s)
            for event in replay.events:
                if event.announced_s and event.id not in seen:
                    seen.add(event.id)
                    i = int(np.argmin(abs(ignitions_s - event.time_s)))
                    is_true = abs(burns[i].time_s - event.time_s) < WATCHED_S and ignitions_s[i] < now_s
                    if is_true and i not in delays_s:
                        delays_s[i] = now_s - ignitions_s[i]
                    elif now_s > start_s or event.time_s > start_s - HOUR_S:  # else an earlier fit's to tell
                        false_burns += 1
            if (departed_s := replay.watch.departed_s) and not any(
                0 < departed_s - t < 6 * HOUR_S for t in ignitions_s
            ):
                false_departures.add(departed_s // HOUR_S)
            if until_alert and due and due[-1] in delays_s:
                break
    yield {
        "hours": (now_s - start_s) / HOUR_S,
        "fits": replay.fits,
        "false": [false_burns, len(false_departures)],
    }
    for i in due:
        yield {"burn": i, "dv_rtn_m_s": np.round(burns[i].dv_rtn_m_s, 3).tolist(), "delay_s": delays_s.get(i)}


def simulated_rows(clocks, first, days, around_events):
    config, points, burns, steps_s = simulated(clocks)
    start_s, end_s = START_S + first * DAY_S, START_S + min((first + days) * DAY_S, MONTH_S)
    if not around_events:
        yield from watched(config, points, burns, start_s, end_s, until_alert=False)
        return
    for time_s in sorted([*steps_s, *(burn.time_s - burn.duration_s / 2 for burn in burns)]):
        if start_s <= time_s < end_s:
            yield from watched(
                config, points, burns, time_s // HOUR_S * HOUR_S, time_s + WATCHED_S, until_alert=True
            )


def report(rows):
    spans, burns = [row for row in rows if "hours" in row], {row["burn"]: row for row in rows if "burn" in row}
    delays_min = np.array([(row["delay_s"] or np.inf) / 60 for row in burns.values()])
    for row, delay_min in zip(burns.values(), delays_min, strict=True):
        print(f"R T N {row['dv_rtn_m_s']} m/s: {delay_min:.0f} min")
    false_burns, false_departures = np.sum([row["false"] for row in spans], axis=0)
    in_time = np.mean(delays_min <= 60) if burns else 0.0
    print(f"{in_time:.0%} of {len(burns)} burns raised the alert within an hour (limit {LEAST_IN_TIME:.0%})")
    print(f"the median delay is {np.median(delays_min):.0f} min")
    hours, fits = (sum(row[key] for row in spans) for key in ("hours", "fits"))
    print(f"{hours:.0f} h were watched, with {fits} fits")
    print(f"false alerts: {false_burns} burns and {false_departures} departures (limit {MOST_FALSE} in all)")
    return int(in_time < LEAST_IN_TIME or false_burns + false_departures > MOST_FALSE)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--clocks", default="dual-frequency-2025-10-17", help="the limits are for dual frequency"
    )
    parser.add_argument("--first", type=float, default=0)
    parser.add_argument("--days", type=float, default=30)
    parser.add_argument("--rows", type=Path)
    parser.add_argument("--around-events", action="store_true")
    args = parser.parse_args()
    rows = list(map(json.loads, args.rows.read_text().splitlines())) if args.rows and args.rows.exists() else []
    for row in simulated_rows(args.clocks, args.first, args.days, args.around_events) if args.days else ():
        rows.append(row)
        if args.rows:
            with args.rows.open("a") as file:
                print(json.dumps(row), file=file)
    return report(rows) and args.clocks.startswith("dual")


if __name__ == "__main__":
    sys.exit(int(main()))
