"""The probability that two spheres touch, however slowly and however often they pass. Needs no Java.

A path that touches spends some time T near the other satellite. Let it count 1/T at each instant of that time,
and it counts once in all. So the probability is

    the integral over t of the mean of [near at t, and touches at some time] / T.

That is Karp and Luby's sum for a union of events, taken over time. The mean is found by Monte Carlo: a position
and a velocity are drawn at t, and flown by Hill's equations. The positions are drawn toward the other satellite
and weighted to make up for it, so a small probability is found as well as a large one.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import ndtri

from geotdoa.center_service.orbit.burns.habit import with_rates
from geotdoa.center_service.orbit.dynamics.hill import transition_rtn
from geotdoa.common.arrays import Floats

_ROUGH, _FINE = (128, 4), (512, 32)  # the times, and the draws at each; powers of two, for Sobol's points
_FINE_FROM = 5e-5  # below this probability, a figure that is good to a tenth will do
_REMOTE_SIGMAS = 9.0  # what stays this far away has a probability below 1e-16
_FAINT = 12.0  # a time whose density is this many powers of e below the highest is left out
_STEP_SIGMAS, _PARTS, _MOST_SPLITS = 0.5, 4, 12  # enough to go from a quarter of an hour to 0.1 ms
_PULLS = np.r_[0, np.geomspace(0.3, 1e8, 80)]  # toward the sphere's middle, in units of 1 / radius^2
_MARGIN = 0.2
_LEAST_M2 = 1e-6
_MOST_CELLS = 200_000  # paths times steps at once, which bounds the memory


@dataclass(frozen=True, eq=False)
class RelativeMotion:
    """One satellite minus another, on turning R, T and N, at times that are a small part of an orbit apart."""

    times_s: Floats
    rtn_m: Floats  # (n, 3)
    covariance: Floats  # (n, 6, 6), of R, T, N and their rates

    @cached_property
    def mean_at(self) -> CubicSpline:
        return CubicSpline(self.times_s, self.rtn_m)

    def covariance_at(self, times_s: Floats) -> Floats:
        """The given one on either side, flown to the time, and the two blended."""
        before = np.clip(np.searchsorted(self.times_s, times_s) - 1, 0, len(self.times_s) - 2)
        way = ((times_s - self.times_s[before]) / np.diff(self.times_s)[before])[:, None, None]
        sides = np.r_[before, before + 1]
        flight = with_rates(transition_rtn, np.tile(times_s, 2) - self.times_s[sides])
        earlier, later = np.split(flight @ self.covariance[sides] @ flight.swapaxes(1, 2), 2)
        return np.asarray((1 - way) * earlier + way * later)


class _Steps(NamedTuple):
    """The short stretches of time in which a touch is at all likely."""

    ends_s: Floats  # (n, 2)
    density: Floats  # roughly that of the position at the sphere, in any unit


def collision_probability(
    motion: RelativeMotion, radius_m: float, start_s: float, end_s: float, fine_from: float = _FINE_FROM
) -> float:
    """Of any touch between two times. `radius_m` is the sum of the two radii. Each run gives the same."""
    steps = _likely_steps(motion, radius_m, start_s, end_s)
    if steps is None:
        return 0.0
    rough = _estimate(motion, radius_m, steps, *_ROUGH)
    return rough if rough < fine_from else min(_estimate(motion, radius_m, steps, *_FINE), 1.0)


def _likely_steps(motion: RelativeMotion, radius_m: float, start_s: float, end_s: float) -> _Steps | None:
    """Split the likely steps until each moves the mean by little against its error and the sphere's size."""
    inner_s = motion.times_s[(motion.times_s > start_s) & (motion.times_s < end_s)]
    ends_s = np.column_stack([np.r_[start_s, inner_s], np.r_[inner_s, end_s]])
    for splits in range(_MOST_SPLITS + 1):
        times_s, places = np.unique(ends_s.ravel(), return_inverse=True)
        variances_m2, axes = _principal(motion.covariance_at(times_s)[:, :3, :3])
        blurred_m = np.sqrt(variances_m2 + radius_m**2 / 3)
        in_sigmas = np.einsum("nij,nj,nkj,nk->ni", axes, 1 / blurred_m, axes, motion.mean_at(times_s))
        first, last = places.reshape(-1, 2).T
        move = in_sigmas[last] - in_sigmas[first]
        length = np.linalg.norm(move, axis=1)
        way = np.clip(-np.sum(in_sigmas[first] * move, axis=1) / np.maximum(length**2, 1e-30), 0, 1)
        # A long step may bend toward the sphere, by at most a twentieth of its length.
        nearest = np.maximum(np.linalg.norm(in_sigmas[first] + way[:, None] * move, axis=1) - length / 20, 0)
        if nearest.min() > _REMOTE_SIGMAS:
            return None
        log_volume = np.log(blurred_m).sum(axis=1)
        log_density = -(nearest**2) / 2 - np.minimum(log_volume[first], log_volume[last])
        highest = np.max(-np.sum(in_sigmas**2, axis=1) / 2 - log_volume)
        is_likely = log_density > highest - _FAINT
        is_long = is_likely & (length > _STEP_SIGMAS)
        if splits == _MOST_SPLITS or not is_long.any():
            break
        cuts_s = np.linspace(ends_s[is_long, 0], ends_s[is_long, 1], _PARTS + 1, axis=1)
        parts_s = np.column_stack([cuts_s[:, :-1].ravel(), cuts_s[:, 1:].ravel()])
        ends_s = np.sort(np.vstack([ends_s[is_likely & ~is_long], parts_s]), axis=0)
    return _Steps(ends_s[is_likely], np.exp(log_density[is_likely] - log_density.max()))


def _estimate(motion: RelativeMotion, radius_m: float, steps: _Steps, times: int, draws: int) -> float:
    lengths_s = steps.ends_s[:, 1] - steps.ends_s[:, 0]
    shares = np.r_[0, np.cumsum(steps.density * lengths_s)]
    step, way = np.divmod(
        np.interp((np.arange(times) + 0.5) / times * shares[-1], shares, range(len(shares))), 1
    )
    step = step.astype(int)
    times_s, stands_for_s = (
        steps.ends_s[step, 0] + way * lengths_s[step],
        shares[-1] / steps.density[step] / times,
    )

    mean_m, covariance = motion.mean_at(times_s), motion.covariance_at(times_s)
    # "Near" reaches a little beyond the sphere. Otherwise a path that grazes it would count without limit.
    sigma_m = float(np.median(_principal(covariance[:, :3, :3])[0])) ** 0.5
    near_m = radius_m + _MARGIN * min(radius_m / 2, sigma_m)
    errors, weights = _drawn_near(mean_m, covariance, near_m, _normals(times, draws))
    at, draw = np.nonzero(weights)
    # Each error is flown back to one time, from which one product gives it at the ends of all steps.
    first_s, ends_s = steps.ends_s[0, 0], steps.ends_s.T.ravel()
    at_first = (errors @ with_rates(transition_rtn, first_s - times_s).swapaxes(1, 2))[at, draw]
    flight, ends_m = transition_rtn(ends_s - first_s).transpose(1, 2, 0), motion.mean_at(ends_s).T[:, None]
    drawn_m, total = (mean_m[at] + errors[at, draw, :3]).T, 0.0
    for some in np.array_split(np.arange(len(at)), len(at) * len(lengths_s) // _MOST_CELLS + 1):
        from_m, to_m = np.split(ends_m + at_first[some] @ flight, 2, axis=2)  # each (3, paths, steps)
        move_m, own = to_m - from_m, (slice(None), np.arange(len(some)), step[at[some]])
        # The straight steps cut the path's corners, so they are shifted to pass through the drawn position.
        from_m += (drawn_m[:, some] - from_m[own] - way[at[some]] * move_m[own])[:, :, None]
        near, inside = _shares_inside(from_m, move_m, (near_m, radius_m))
        counts = inside.any(axis=1) * stands_for_s[at[some]] / (near @ lengths_s)
        total += weights[at[some], draw[some]] @ counts
    return float(total / draws)


def _drawn_near(mean_m: Floats, covariance: Floats, radius_m: float, normals: Floats) -> tuple[Floats, Floats]:
    """Errors of the state (times, draws, 6), and their weights, which are 0 outside the sphere.

    The position's density is multiplied by exp(pull (radius^2 - r^2) / 2), which leaves it a Gaussian. The
    integral of that product is Chernoff's bound on being inside, and the pull is the one that makes it least.
    """
    variances_m2, axes = _principal(covariance[:, :3, :3])
    middle_m = np.einsum("nij,ni->nj", axes, mean_m)
    pulls = _PULLS[:, None, None] / radius_m**2
    shrinks = 1 + pulls * variances_m2
    log_bounds = (_PULLS[:, None] - np.sum(np.log(shrinks) + pulls * middle_m**2 / shrinks, axis=2)) / 2
    best, each = log_bounds.argmin(axis=0), np.arange(len(mean_m))
    shrink = shrinks[best, each, None]
    position_m = middle_m[:, None] / shrink + np.sqrt(variances_m2[:, None] / shrink) * normals[:, :, :3]
    beyond = np.sum(position_m**2, axis=2) / radius_m**2 - 1
    log_weights = log_bounds[best, each, None] + _PULLS[best, None] * beyond / 2

    # The velocity is drawn from what the position leaves open of it.
    by_position = covariance[:, 3:, :3] @ axes / variances_m2[:, None]
    explained = by_position * variances_m2[:, None] @ by_position.swapaxes(1, 2)
    open_m2_s2, open_axes = np.linalg.eigh(covariance[:, 3:, 3:] - explained)
    error_m, open_m_s = position_m - middle_m[:, None], normals[:, :, 3:] * np.sqrt(open_m2_s2.clip(0))[:, None]
    error_m_s = error_m @ by_position.swapaxes(1, 2) + open_m_s @ open_axes.swapaxes(1, 2)
    errors = np.concatenate([error_m @ axes.swapaxes(1, 2), error_m_s], axis=2)
    return errors, np.exp(np.where(beyond < 0, log_weights, -np.inf))


def _shares_inside(from_m: Floats, move_m: Floats, radii_m: Iterable[float]) -> Iterator[Floats]:
    """How much of each straight step lies in each sphere. The first axis is R, T and N."""
    move_m2 = np.maximum(np.einsum("i...,i...", move_m, move_m), 1e-18)
    middle = -np.einsum("i...,i...", from_m, move_m) / move_m2
    least_m2 = np.einsum("i...,i...", from_m, from_m) - middle**2 * move_m2
    for radius_m in radii_m:
        half = np.sqrt(np.maximum(radius_m**2 - least_m2, 0) / move_m2)
        yield np.clip(middle + half, 0, 1) - np.clip(middle - half, 0, 1)


def _principal(covariances_m2: Floats) -> tuple[Floats, Floats]:
    """The variances along the principal axes, and those axes as columns."""
    variances_m2, axes = np.linalg.eigh(covariances_m2)
    return np.maximum(variances_m2, _LEAST_M2), axes


@cache
def _normals(times: int, draws: int) -> Floats:
    """Sobol's points as standard normals (times, draws, 6). They cover more evenly than random ones do."""
    from scipy.stats import qmc  # it is slow to load

    points = qmc.Sobol(7, scramble=False).random(times * draws) + 0.5 / (times * draws)
    return np.asarray(ndtri(points[points[:, 0].argsort(), 1:]).reshape(times, draws, 6))
