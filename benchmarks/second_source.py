"""Two satellites on one frequency, in F-arrays: how often the weaker is found, and that no point is wrong.

python -m benchmarks.second_source [MINUTES]      (for each distance and level; default: 20)

Each minute has other receivers, and the stronger satellite in another direction. The weaker one's level
varies by 0.5 dB from station to station.
"""

import sys

import numpy as np

from geotdoa.simulator.network import PUBLISHED, SimulatedNetwork, in_the_field
from support import scenes, shared_carrier

DISTANCES_KM = 1, 5, 1470  # the last is 2 degrees
LEVELS_DB = 0, -3, -4, -5, -6, -8
MAX_SIGMAS = 5
SURE = {5: 0.8, 1470: 0.95}  # the share of minutes that must give both, at levels down to -3 dB


def one_minute(distance_km, seed):
    """For each level: whether both are found, and the worst error in sigmas."""
    rng = np.random.default_rng([seed, distance_km])
    target = SimulatedNetwork(tuple(in_the_field(s, seed, wander_m=0) for s in PUBLISHED), seed=seed)
    angle = rng.uniform(0, 2 * np.pi) if distance_km < 100 else np.pi * (seed % 2)
    place = shared_carrier.Beside(
        (0, distance_km * np.cos(angle), distance_km * np.sin(angle)), rng.normal(0, 0.3)
    )
    other = shared_carrier.neighbour(target, place)
    for level_db in LEVELS_DB:
        files = shared_carrier.captures({target: rng.normal(level_db, 0.5, len(PUBLISHED)), other: 0})
        rows = shared_carrier.errors_by_source(scenes.correlated(target, files), [target, other])
        found = [nearest for nearest, _, _ in rows]
        assert len(found) == len(set(found)), "one satellite was given twice"
        yield len(found) == 2, max((np.abs(errors / sigmas).max() for _, errors, sigmas in rows), default=0)


def main():
    count, met = int(sys.argv[1]) if len(sys.argv) > 1 else 20, True
    for distance_km in DISTANCES_KM:
        both, worst = np.array([list(one_minute(distance_km, seed)) for seed in range(count)]).T
        found = ", ".join(f"{db} dB {n:.0f}" for db, n in zip(LEVELS_DB, both.sum(axis=1), strict=True))
        print(
            f"{distance_km} km, of {count} minutes: {found}; worst {worst.max():.1f} sigma (limit {MAX_SIGMAS})"
        )
        met = met and worst.max() < MAX_SIGMAS and both[:2].mean() >= SURE.get(distance_km, 0)
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
