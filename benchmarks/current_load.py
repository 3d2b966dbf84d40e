"""The CPU that an hour of current orbits takes: each target's looks, its fit and its entry.

python -m benchmarks.current_load [TARGETS]      (default: 12, about three minutes; fewer are scaled to 12)

Each target has three days of five stations in the store, with a point a minute and two burns a day. Each fit
starts its own process and Java, as when the targets fall due at different times.
"""

import resource
import sys
import tempfile
import time
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from geotdoa.center_service.catalog.summary import read_summary
from geotdoa.center_service.orbit.dynamics.burn import Burn
from geotdoa.center_service.products.current import Check, Current
from geotdoa.center_service.runner.loop import Loop
from geotdoa.center_service.runner.pool import Processes, Room
from geotdoa.center_service.store.writer import Store
from geotdoa.common.times import DAY_S
from geotdoa.simulator.network import PUBLISHED, SimulatedNetwork
from geotdoa.simulator.truth import true_orbit
from support.center import START, make_config, store_true_points

TARGETS, MOST_SHARE = 12, 0.25
MINUTES = 3 * 1440
BURNS = [Burn(START.time_s + (n + 0.4) * DAY_S / 2, (0.1, 0, 0.15 * (-1) ** n), 3000) for n in range(6)]


def cpu_s():
    return sum(sum(resource.getrusage(who)[:2]) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))


def step_s(config, target):
    began_s = cpu_s()
    with closing(Processes(Room(1, 1))) as pool, Store(config.data_dir) as store:
        alone = replace(config, target={target: config.target[target]})
        Loop(alone, store, pool, kinds=(Check, Current), clock=lambda: time.time() + 10).run_until_idle()
    return cpu_s() - began_s


def main(count=TARGETS):
    orbit = true_orbit(13.0, START.time_s - 600, START.time_s + 3.1 * DAY_S, BURNS)
    others = {f"target.sat-{n}": {"longitude_deg": 13.0} for n in range(1, count)}
    fits_s = looks_s = 0.0
    with tempfile.TemporaryDirectory() as folder:
        network = SimulatedNetwork(PUBLISHED, orbit.position_at)
        config = make_config(Path(folder), network, current={"fit": True}, **others)
        for target in config.target:
            store_true_points(config, range(MINUTES), replace(network, target=target))
            fits_s += step_s(config, target)
            assert len(read_summary(config.catalog_dir / target / "current").manoeuvres) == len(BURNS)
            for minute in range(MINUTES, MINUTES + 59):
                store_true_points(config, [minute], replace(network, target=target))
                looks_s += step_s(config, target)
    share = (fits_s + looks_s) * TARGETS / count / (2 * 3600)
    print(
        f"a target's hour: {fits_s / count:.1f} s of CPU for the fit, and {looks_s / count:.1f} s for the looks"
    )
    print(f"{TARGETS} targets take {share:.1%} of two cores (limit {MOST_SHARE:.0%})")
    return int(share > MOST_SHARE)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
