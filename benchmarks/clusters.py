"""Handovers, outages, burns and steps in random clusters of two to five satellites.

python -m benchmarks.clusters [CLUSTERS] [--fitted N] [--seed N]      (200 take about ten minutes)

The points come into a store piece by piece, and are looked at soon after each event, as the service would. An
entry can only be `good` if its target is in no doubt. So wherever a look finds that a stranger's point has
passed without a doubt, the points so far are fitted as by `process`, and no `good` entry may hold such a point.
So are the first `--fitted` clusters with a handover and all five stations.
"""

import argparse
import logging
import math
import sys
import tempfile
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

from geotdoa.center_service.catalog.reader import entry_folders, summary_of
from geotdoa.center_service.identity.accounts import read_accounts
from geotdoa.center_service.runner.identifying import Identifier
from geotdoa.center_service.store.writer import Store
from support import clusters
from support.loop import build

TOLD_S, LEAST_JUMP_M, LEAST_TOLD, MOST_FALSE = 900.0, 3000.0, 0.95, 0.01
_MOST_LOOKS = 4  # after burns and steps; the last look sees all of them


@contextmanager
def new_center(cluster):
    with tempfile.TemporaryDirectory() as folder:
        yield clusters.center(Path(folder), cluster.places, **cluster.targets)


def deliver(cluster, store, start_s, end_s):
    for name, points in cluster.points.items():
        store.import_points(name, [point for point in points if start_s <= point.time_s < end_s])


def replayed(cluster):
    counts, false_s, taken_s = Counter(), set(), -math.inf
    innocent_s = cluster.innocent_s[:: len(cluster.innocent_s) // _MOST_LOOKS + 1]
    is_told = False
    with new_center(cluster) as config, Store(config.data_dir) as store:
        identifier = Identifier(config, store)
        for now_s in sorted({*(time_s + TOLD_S for time_s in (*innocent_s, cluster.handover_s)), math.inf}):
            deliver(cluster, store, taken_s, now_s)
            identifier.finish()
            accounts, taken_s = read_accounts(config, store).targets, now_s
            times_s = {each.time_s for each in accounts["a"].handovers}
            is_told |= cluster.handover_s in times_s and now_s <= cluster.handover_s + TOLD_S
            false_s |= {time_s for time_s in times_s if time_s < cluster.handover_s}
            false_s |= {each.time_s for each in accounts["b"].handovers} if "b" in accounts else set()
            strange = store.minutes_with_points("a", cluster.handover_s, math.inf)
            if not all(accounts["a"].doubted(config.target["a"], 60 * minute) for minute in strange[::60]):
                counts += fitted(cluster, now_s) + Counter(["looks at which a stranger passed"])
        last_s = store.last_point_s("a")
    is_open = bool(accounts["a"].doubted(config.target["a"], last_s))
    if cluster.handover_s < math.inf:
        kind = (
            "in an outage" if cluster.outage_s else "large" if cluster.handover_m >= LEAST_JUMP_M else "small"
        )
        outcome = (
            "told"
            if is_told
            else "told late"
            if cluster.handover_s in times_s
            else "open"
            if is_open
            else "missed"
        )
        counts[f"handovers, {kind}: {outcome}"] += 1
    counts["left open with no handover"] += is_open and last_s < cluster.handover_s
    return counts + Counter({"false": len(false_s), "burns and steps": len(cluster.innocent_s)})


def fitted(cluster, end_s=math.inf):
    with new_center(cluster) as config:
        with Store(config.data_dir) as store:
            deliver(cluster, store, -math.inf, end_s)
        build(config, batch_targets=["a"])
        summaries = [summary_of(folder) for folder in entry_folders(config.catalog_dir / "a").values()]
    good = [summary for summary in summaries if summary.status == "good"]
    wrong = sum(summary.data.end_s > cluster.handover_s for summary in good)
    return Counter({"entries": len(summaries), "good entries": len(good), "wrong": wrong})


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("clusters", type=int, nargs="?", default=200)
    parser.add_argument("--fitted", type=int, default=10)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    counts = Counter()
    for seed in range(args.seed, args.seed + args.clusters):
        cluster = clusters.random_cluster(seed)
        found = replayed(cluster)
        is_telling = cluster.handover_s < math.inf and len(cluster.places) == len(clusters.PLACES)
        if is_telling and counts["clusters fitted"] < args.fitted:
            found += fitted(cluster) + Counter(["clusters fitted"])
        if odd := [
            key for key in found if key != "burns and steps" and not key.endswith(("told", "entries", "fitted"))
        ]:
            jump = f"{cluster.handover_m:.0f} m after {cluster.outage_s / 3600:.1f} h"
            print(f"seed {seed}, {len(cluster.places)} stations, {jump}: {'; '.join(odd)}", flush=True)
        counts += found
    print(*(f"{count:5} {key}" for key, count in sorted(counts.items())), sep="\n")
    large = sum(count for key, count in counts.items() if key.startswith("handovers, large"))
    is_slow = counts["handovers, large: told"] < LEAST_TOLD * large
    is_untested = args.fitted and not counts["good entries"]
    return (
        int(
            counts["wrong"]
            or is_slow
            or is_untested
            or counts["false"] > MOST_FALSE * counts["burns and steps"]
        )
        > 0
    )


if __name__ == "__main__":
    sys.exit(main())
