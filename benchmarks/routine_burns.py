"""Which burns raise an alert once a target has a pattern, and how soon an unusual one does.

python -m benchmarks.routine_burns [--catalog FOLDER] [--real-days 2] [--replayed 7]

First, each real burn of Telstar 11N is judged in time order, by those before it alone, and again at twice its
size and at other hours. `--catalog` names a folder with its 100 days, which take 8 minutes to make.
Then `--real-days` of its points are replayed, so that each burn is judged as it was first seen, at 30 s a day.
Last, `--replayed` burns of simulated satellites are watched with a point a minute, at 20 s each. A delay counts
from the burn's middle, since a long burn has its size only at its end.
"""

import argparse
import itertools
import shutil
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from geotdoa.center_service.catalog.events_file import EVENTS_FILE, Event, read_events
from geotdoa.center_service.catalog.routines import is_departure_news, is_routine
from geotdoa.center_service.cli import main as center
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.network.daily_track import SIDEREAL_DAY_S
from geotdoa.center_service.orbit.dynamics.burn import Burn
from geotdoa.center_service.products.current import CHECK_S
from geotdoa.center_service.products.settings import CurrentSettings
from geotdoa.common.times import DAY_S, parse_time
from geotdoa.simulator.measurements import MINUTE_NOISE_M, configured
from geotdoa.simulator.network import PUBLISHED
from geotdoa.simulator.truth import true_orbit
from support.orbit_cases import HOUR_S, SHARED_DATA, SLOT, START_S, telstar
from support.random_networks import points_from, real_clocks, repeated_daily
from support.replay import Replay

MOST_ALERTED, LEAST_CAUGHT, MOST_DELAY_S = 0.2, 0.95, HOUR_S
REAL_START_S = parse_time("2023-02-16T08:00:00Z")
BURN_S = START_S + 20 * 60
# Of each routine: its period, how long before `BURN_S` it is due, its velocity change and its duration.
ELECTRIC = (
    (SIDEREAL_DAY_S, 0, (-0.1, 0, 0.15), 3600),
    (SIDEREAL_DAY_S, SIDEREAL_DAY_S / 2, (-0.1, 0, -0.15), 3600),
)
FOUR_A_DAY = tuple(
    (SIDEREAL_DAY_S, n * SIDEREAL_DAY_S / 4, (-0.1, along, across), 3600)
    for n, (along, across) in enumerate([(0, 0.15), (0.05, 0.15), (0, -0.15), (-0.05, -0.15)])
)
CHEMICAL = ((14 * DAY_S, 0, (0, -0.07, 0), 60),)
# The satellite, and the factor and the delay of its next burn.
CASES = [
    (name, routines, *change)
    for name, routines in (("electric", ELECTRIC), ("chemical", CHEMICAL))
    for change in ((1, 0), (2, 0), (1, 4 * HOUR_S))
] + [("four a day", FOUR_A_DAY, 0.2, -3 * HOUR_S)]  # OffPrediction is quiet then, after the last routine burn


def telstar_burns(folder):
    with tempfile.TemporaryDirectory() as scratch:
        if not folder:
            data, folder = SHARED_DATA / "telstar11n", Path(scratch, "var/catalog/telstar-11n")
            center(["process", "--config", shutil.copy(data / "network.toml", scratch), str(data / "tdoa.csv")])
        return [e for e in read_events(folder / EVENTS_FILE) if e.kind == "burn" and e.status != "withdrawn"]


def judge_in_order(burns):
    large = [(burn, burns[:n]) for n, burn in enumerate(burns) if burn.dv_m_s >= CurrentSettings.alert_burn_m_s]
    usual = [(burn, before) for burn, before in large if is_routine(burn, before)]
    alerted = len(large) - len(usual)
    print(f"{alerted} of {len(large)} burns raise the alert (limit {MOST_ALERTED:.0%})")
    doubled = [(replace(b, dv_rtn_m_s=tuple(2 * dv for dv in b.dv_rtn_m_s)), before) for b, before in usual]
    moved = [
        (replace(burn, time_s=burn.time_s + hours * HOUR_S), before)
        for (burn, before), hours in itertools.product(usual, (-6, -2, 2, 6, 12))
    ]
    is_within = alerted < MOST_ALERTED * len(large)
    for what, changed in ("at twice their size", doubled), ("moved by 2 to 12 hours", moved):
        caught = sum(not is_routine(*each) for each in changed)
        print(f"{what}, {caught} of {len(changed)} of the others do (limit {LEAST_CAUGHT:.0%})")
        is_within &= caught >= LEAST_CAUGHT * len(changed)
    return is_within


def alerts(config, points, history, times_s):
    """At each time, the burns since the first time, and whether NewBurn or OffPrediction holds."""
    with tempfile.TemporaryDirectory() as folder:
        replay = Replay(config, points, Path(folder))
        replay.events = [replace(burn, announced_s=None) for burn in history if burn.time_s < times_s[0]]
        for now_s in times_s:
            replay.advance(now_s)
            new = [e for e in replay.events if e.time_s > times_s[0] and e.status != "withdrawn"]
            is_off = is_departure_news(replay.watch, replay.current.summary, replay.events, now_s)
            yield now_s, new, is_off or any((burn.announced_s or 0) >= now_s - 1 for burn in new)


def replay_telstar(burns, days):
    data = telstar()
    times_s = sorted({p.time_s for p in data.points if 0 <= p.time_s - REAL_START_S < days * DAY_S})
    rows = list(alerts(data.config, data.points, burns, times_s))
    alerted, seen = sum(is_on for _, _, is_on in rows), len(rows[-1][1])
    print(f"{days:g} real days, replayed: {seen} burns were listed, and {alerted} alerts were raised")
    return alerted < MOST_ALERTED * seen


def replay_simulated(name, routines, factor, delay_s):
    past = [
        Burn(BURN_S - before_s - n * period_s, dv_rtn_m_s, duration_s)
        for period_s, before_s, dv_rtn_m_s, duration_s in routines
        for n in range(before_s == 0, 6)
    ]
    _, _, dv_rtn_m_s, duration_s = routines[0]
    burn = Burn(BURN_S + delay_s, tuple(factor * dv for dv in dv_rtn_m_s), duration_s)
    ignition_s, is_usual = burn.time_s - duration_s / 2, (factor, delay_s) == (1, 0)
    checks_s = np.arange(ignition_s - 900, ignition_s + 4 * HOUR_S, CHECK_S)
    times_s = np.arange(checks_s[0] - 3 * DAY_S, checks_s[-1], 60) + 30
    flown = sorted((b for b in (*past, burn) if b.time_s > times_s[0] + HOUR_S), key=lambda b: b.time_s)
    orbit = true_orbit(SLOT.longitude_deg, times_s[0], times_s[-1], flown)
    clocks_m = real_clocks("dual-frequency-2025-10-17")
    errors_m = repeated_daily(clocks_m[:, : len(PUBLISHED)], times_s)
    errors_m += np.random.default_rng(26).normal(0, MINUTE_NOISE_M, errors_m.shape)
    places = {station.name: station.position for station in PUBLISHED}
    points = points_from(orbit.position_at, times_s, places, errors_m, MINUTE_NOISE_M * 2**0.5)
    wander_m = float(np.sqrt(np.var(clocks_m, axis=1, ddof=1).mean()))
    config = CenterConfig(target={"sat": SLOT}, station=configured(bias_m=1.0, wander_m=wander_m))
    figures = ({key: getattr(b, key) for key in ("time_s", "dv_rtn_m_s", "duration_s")} for b in past)
    history = [Event(id=str(n), kind="burn", status="confirmed", **each) for n, each in enumerate(figures)]
    what = f"{name}, {factor} times the usual size, {delay_s / HOUR_S:.0f} h late"
    for now_s, new, is_on in alerts(config, points, history, checks_s):
        if is_on:
            print(f"{what}: an alert {(now_s - burn.time_s) / 60:.0f} min after its middle", flush=True)
            return not is_usual and ignition_s < now_s <= burn.time_s + MOST_DELAY_S
        listed = len(new)
    print(f"{what}: no alert in 4 h, and {listed} listed", flush=True)
    return is_usual and listed == 1


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--catalog", type=Path, metavar="FOLDER")
    parser.add_argument("--real-days", type=float, default=2)
    parser.add_argument("--replayed", type=int, default=len(CASES))
    args = parser.parse_args()
    burns = telstar_burns(args.catalog)
    results = [judge_in_order(burns), not args.real_days or replay_telstar(burns, args.real_days)]
    results += [replay_simulated(*case) for case in CASES[: args.replayed]]
    return int(not all(results))


if __name__ == "__main__":
    sys.exit(main())
