"""The error that burns to come add to a prediction: those that are planned, and those that nobody has told of.

Burns at random times make the velocity a random walk, whose covariance grows by the sum of dv dv^T a second.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from scipy.interpolate import CubicSpline

from geotdoa.center_service.orbit.dynamics.burn import Burn
from geotdoa.center_service.orbit.dynamics.hill import burn_response_rtn, transition_rtn
from geotdoa.center_service.orbit.model import burn_priors
from geotdoa.common.arrays import Floats
from geotdoa.common.times import DAY_S

_KINDS = burn_priors.STATION_KEEPING
_USUAL_M2_S3 = np.diag(sum(kind.per_day * np.square(kind.sigma_rtn_m_s) for kind in _KINDS)) / DAY_S
_USUAL_BURN_M2_S2 = _USUAL_M2_S3 * DAY_S / sum(kind.per_day for kind in _KINDS)
# The usual habit counts as so much of the satellite's own history. A judgement: a quiet arc of three days then
# halves the variance, and two months of catalog leave a twentieth of it.
_USUAL_WEIGHT_S = 3 * DAY_S
_STEP_S = 300.0  # of the integral over time
_DIFFERENCE_S = 0.5  # to either side, for a velocity


@dataclass(frozen=True, eq=False)
class Habit:
    """How fast burns make the covariance of the velocity grow, (3, 3) on R, T and N."""

    all_m2_s3: Floats
    unplanned_m2_s3: Floats

    @classmethod
    def learnt(cls, burns: Sequence[Burn] = (), watched_s: float = 0.0) -> Self:
        """From the burns that a satellite made while it was watched. With no history it is the usual one."""

        def rate_m2_s3(counted: Iterable[Burn]) -> Floats:
            total_m2_s2 = sum_of_squares(counted) + _USUAL_M2_S3 * _USUAL_WEIGHT_S
            return np.asarray(total_m2_s2 / (watched_s + _USUAL_WEIGHT_S))

        return cls(rate_m2_s3(burns), rate_m2_s3(burn for burn in burns if not burn.planned))


def sum_of_squares(burns: Iterable[Burn]) -> Floats:
    dv_m_s = np.reshape([burn.dv_rtn_m_s for burn in burns], (-1, 3))
    return np.asarray(dv_m_s.T @ dv_m_s)


def random_walk_rtn(rate_m2_s3: Floats, times_s: Floats, first_s: float, last_s: float = np.inf) -> Floats:
    """The covariance (n, 6, 6) of R, T, N and their rates from kicks between two times.

    It is the integral of B rate B^T, where B is the response to a kick by Hill's equations.
    """
    if last_s <= first_s or not (times_s > first_s).any():
        return np.zeros((len(times_s), 6, 6))
    since_s = np.arange(0, times_s.max() - first_s + 3 * _STEP_S, _STEP_S)
    response = with_rates(transition_rtn, since_s)[:, :, 3:]
    integral = CubicSpline(since_s, response @ rate_m2_s3 @ response.swapaxes(-1, -2)).antiderivative()
    return np.asarray(integral(np.maximum(times_s - first_s, 0)) - integral(np.maximum(times_s - last_s, 0)))


def random_walk_rtn_m2(rate_m2_s3: Floats, times_s: Floats, first_s: float, last_s: float = np.inf) -> Floats:
    """The same of the position alone, (n, 3, 3)."""
    return random_walk_rtn(rate_m2_s3, times_s, first_s, last_s)[:, :3, :3]


def planned_rtn(burns: Iterable[Burn], times_s: Floats) -> Floats:
    """The covariance (n, 6, 6) from burns that are flown late, untrue or not at all."""
    covariance = np.zeros((len(times_s), 6, 6))
    for burn in burns:
        respond = partial(burn_response_rtn, middle_s=burn.time_s, duration_s=burn.duration_s)
        response, late_s = with_rates(respond, times_s), burn_priors.EXPECTED_TIME_SIGMA_S
        covariance += response @ planned_dv_m2_s2(burn) @ response.transpose(0, 2, 1)
        for shift_s in (-late_s, late_s):
            moved = (with_rates(respond, times_s + shift_s) - response) @ burn.dv_rtn_m_s
            covariance += moved[:, :, None] * moved[:, None, :] / 2
    return covariance


def with_rates(offsets: Callable[[Floats], Floats], times_s: Floats) -> Floats:
    """Offsets (n, 3, m) at some times, with their rates of change below them: (n, 6, m)."""
    change = offsets(times_s + _DIFFERENCE_S) - offsets(times_s - _DIFFERENCE_S)
    return np.concatenate([offsets(times_s), change / (2 * _DIFFERENCE_S)], axis=1)


def planned_dv_m2_s2(burn: Burn) -> Floats:
    """The covariance (3, 3) of what a planned burn will give."""
    dv_m_s = np.array(burn.dv_rtn_m_s)
    spread_m2_s2 = np.diag(np.square(burn_priors.kind_around(burn.dv_rtn_m_s).sigma_rtn_m_s))
    skipped_m2_s2 = np.outer(dv_m_s, dv_m_s) / (1 + burn_priors.PLAN_ODDS)
    return spread_m2_s2 + skipped_m2_s2 if dv_m_s.any() else _USUAL_BURN_M2_S2  # zeros: size unknown


def positive_part(covariances: Floats) -> Floats:
    """Symmetric matrices with their negative variances set to zero."""
    variances, axes = np.linalg.eigh(covariances)
    return np.asarray(axes * np.maximum(variances, 0)[..., None, :] @ axes.swapaxes(-1, -2))
