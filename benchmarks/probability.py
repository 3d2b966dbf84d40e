"""The stated probabilities of collision beside how often the spheres touch.

python -m benchmarks.probability [PASSES [FITS]]      (default: 500 passes and 8 fits; about seven minutes)

First, both satellites are OEMs with covariances, read as any outside orbit is. Their true orbits are drawn one
to three days earlier and flown by scipy. Then both are entries, fitted to the simulator's measurements, and the
true separation differs from the stated one by the error of those fits.
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from geotdoa.center_service.approaches.passes import passes
from geotdoa.center_service.approaches.separation import separation
from geotdoa.center_service.approaches.uncertain_orbit import read_uncertain_entry
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.common.times import DAY_S
from support.collisions import (
    GM_M3_S2,
    RING_RATE_RAD_S,
    flown,
    probability_from_files,
    to_turning,
    with_covariance,
)
from support.confidence import count_range
from support.neighbours import START_S, fitted, true_rtn_m

RADIUS_M = 20.0  # of each satellite
TRUTHS = 100  # of each pass between files. The first is "the" truth, and all give a finer check.
PASSES_A_FIT = 20
MOST_RATIO = 1.5  # between the stated and the true count of those
WINDOW_S = np.arange(-10800, 10801, 900.0)
FINE_S = np.arange(-10800, 10801, 60.0)
BINS = (0, 0.01, 0.03, 0.1, 0.3, 0.6, 1.001)


def least_m(apart_m):
    """Of paths (times, ..., 3), which are taken to be straight between their times."""
    start_m, move_m = apart_m[:-1], np.diff(apart_m, axis=0)
    way = np.clip(-np.sum(start_m * move_m, axis=-1) / np.sum(move_m**2, axis=-1), 0, 1)
    return np.linalg.norm(start_m + way[..., None] * move_m, axis=-1).min(axis=0)


def random_pass(rng):
    """R, T, N and their rates at the closest time: within 100 m, at 3 mm/s to 30 m/s."""
    heading, miss = np.linalg.qr(rng.normal(size=(3, 2)))[0].T
    return np.r_[miss * rng.uniform(0, 100), heading * 10 ** rng.uniform(-2.5, 1.5)]


def between_files(seed, folder):
    """The stated probability, and whether each of the true pairs touches."""
    rng, ring_m = np.random.default_rng([26, seed]), (GM_M3_S2 / RING_RATE_RAD_S**2) ** (1 / 3)
    first = np.array([ring_m, 0, 0, 0, ring_m * RING_RATE_RAD_S, 0]) + np.r_[0, 0, 0, rng.normal(0, 1, 3)]
    second = first + np.linalg.solve(to_turning(first[None])[0], random_pass(rng))
    age_s, flights, truths = rng.uniform(1, 3) * DAY_S, [], []
    for state in flown([first, second], np.array([-age_s]))[0]:
        sigmas = 10 ** rng.uniform([-1, 0, 0, -4.5, -5.5, -4.5], [0.3, 2, 1.5, -2.5, -3.7, -2.5])
        root = np.linalg.inv(to_turning(state[None])[0]) * sigmas
        flights.append(with_covariance(state, root @ root.T, age_s + WINDOW_S))
        truths.append(flown(state + rng.normal(size=(TRUTHS, 6)) @ root.T, age_s + FINE_S)[:, :, :3])
    stated = probability_from_files(flights, WINDOW_S, RADIUS_M, folder)
    return stated, least_m(truths[1] - truths[0]) < 2 * RADIUS_M


def between_entries(seed, folder):
    """For each pass, the probability if neither burns, and whether they touch.

    The second orbit is moved to pass the first, and its truth moves with it.
    """
    rng = np.random.default_rng([27, seed])
    entries = fitted(folder, seed, step_min=20, clocks=None)
    one, other = (read_uncertain_entry(entry, START_S + 3 * DAY_S) for entry in entries)
    for pass_s in START_S + rng.uniform(0.5, 2.5, PASSES_A_FIT) * DAY_S:
        offset_m, velocity_m_s = random_pass(rng).reshape(2, 3)

        def apart_m(times_s, pass_s=pass_s, offset_m=offset_m, velocity_m_s=velocity_m_s):
            return offset_m + np.outer(times_s - pass_s, velocity_m_s)

        def moved_m(times_s, apart_m=apart_m):
            return one.path.position_at(times_s) + np.einsum("ni,nij->nj", apart_m(times_s), one.axes(times_s))

        times_s = pass_s + FINE_S
        path = SimpleNamespace(
            start_s=times_s[0], end_s=times_s[-1], covers=one.path.covers, position_at=moved_m
        )
        [found] = passes(one, replace(other, path=path), RADIUS_M).approaches
        error_m = separation(one, other, times_s).rtn_m - true_rtn_m(times_s)
        yield found.no_burn_probability, least_m(apart_m(times_s) - error_m) < 2 * RADIUS_M


def binned(stated, touches):
    """Prints the passes, and the stated and true shares, of each bin. `touches` is (passes, truths)."""
    bins = [own for k in range(len(BINS) - 1) if (own := np.digitize(stated, BINS) == k + 1).any()]
    for own in bins:
        span = f"{stated[own].min():.3f} to {stated[own].max():.3f}"
        print(
            f"  {span}: {own.sum():3} passes, {stated[own].mean():.4f} stated, {touches[own].mean():.4f} touch"
        )
    print(f"  in all, {stated.sum():.1f} are stated and {touches[:, 0].sum()} touch")
    return bins


def is_by_chance(stated, touches, checks):
    """Unlike chances spread the count less than their mean would, so the binomial's range is safe."""
    low, high = count_range(touches.size, stated.mean(), checks)
    return low <= touches.sum() <= high


def main(count=500, fits=8):
    jvm.start()
    with tempfile.TemporaryDirectory() as name:
        rows = [between_files(seed, Path(name)) for seed in range(count)]
        stated, touches = map(np.array, zip(*rows, strict=True))
        print(f"{count} passes between files, with {TRUTHS} truths each:")
        bins = binned(stated, touches)
        print(f"  and {touches.sum() / TRUTHS:.1f} on average over the truths")
        checks = len(bins) + 2
        holds = [is_by_chance(stated[own], touches[own], checks) for own in bins]
        holds.append(is_by_chance(stated, touches[:, 0], checks))

        rows = [row for seed in range(fits) for row in between_entries(seed, Path(name) / str(seed))]
    stated, touches = map(np.array, zip(*rows, strict=True))
    print(f"{len(rows)} passes between the entries of {fits} fits, up to a day and a half after the data:")
    binned(stated, touches[:, None])
    # The passes of one fit share its error, so their count spreads more than a binomial's.
    holds.append(1 / MOST_RATIO < stated.sum() / touches.sum() < MOST_RATIO)
    is_unlikely = stated < BINS[1]
    holds.append(touches[is_unlikely].sum() <= count_range(is_unlikely.sum(), BINS[1], checks)[1])
    print("within" if all(holds) else "BEYOND", "what chance allows")
    return int(not all(holds))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
