"""A fit's track flown on as far as its entry goes, with the planned burns and the whole error to come."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from geotdoa.center_service.catalog.error_to_come import ErrorToCome, burns_to_come, on_inertial_axes, to_rtn
from geotdoa.center_service.catalog.prediction import is_to_come
from geotdoa.center_service.catalog.summary import BurnsToCome, Outlook, Summary
from geotdoa.center_service.orbit.burns.habit import with_rates
from geotdoa.center_service.orbit.dynamics import propagation
from geotdoa.center_service.orbit.dynamics.burn import Burn
from geotdoa.center_service.orbit.dynamics.hill import transition_rtn
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.center_service.orbit.solution import Solution, Track
from geotdoa.common.arrays import Floats
from geotdoa.common.times import DAY_S

_STEP_S = 300.0  # as in the fit's own track
_OUTLOOK_HOURS = (0, 1, 2, 3, 6, 12, 24, 48, 72, 120, 168, 240, 336)


def flown_ahead(
    solution: Solution, summary: Summary, folder: Path, plan: Sequence[Burn], days: float
) -> tuple[Solution, BurnsToCome]:
    """With a track that reaches at least `days` beyond the data, for the entry in `folder`.

    `summary` is the solution's own.
    """
    track, last_s = solution.track, float(solution.track.times_s[-1])
    later_s = last_s + _STEP_S * np.arange(1, math.ceil((solution.end_s + days * DAY_S - last_s) / _STEP_S) + 1)
    times_s = np.concatenate([track.times_s, later_s])
    # The fit has flown the planned burns that begin within its own track.
    planned = [replace(b, planned=True) for b in plan if is_to_come(b, summary) and not solution.mean_elements]
    added = [burn for burn in planned if _is_new(burn, solution) and burn.time_s < times_s[-1]]
    fixed = np.concatenate([track.fixed, _flight(solution, later_s, added)])
    inertial = np.concatenate(
        [track.inertial, jvm.convert(later_s, fixed[len(track.fixed) :], "ITRF", "EME2000")]
    )

    burns = burns_to_come(folder, summary, planned, float(times_s[-1]))
    rtn = ErrorToCome(folder, replace(summary, burns_to_come=burns), last_s, added).rtn(times_s)
    carried = with_rates(transition_rtn, later_s - last_s) @ to_rtn(track.inertial[-1:])
    rtn[len(track.fixed) :] += carried @ track.covariance[-1] @ carried.transpose(0, 2, 1)
    covariance = on_inertial_axes(rtn, inertial)
    covariance[: len(track.fixed)] += track.covariance
    flown = replace(
        solution, track=Track(times_s, fixed, inertial, covariance), burns=(*solution.burns, *added)
    )
    return flown, burns


def sigmas_rtn_m(solution: Solution) -> Floats:
    """The error (n, 3) of the track's Earth-fixed positions."""
    axes = to_rtn(solution.track.inertial)[:, :3]
    variances_m2 = np.einsum("nai,nij,naj->na", axes, solution.track.covariance, axes)
    pole_m = solution.orientation.pole_rtn_m if solution.orientation else 0.0
    return np.asarray(np.sqrt(variances_m2.clip(0) + np.square(pole_m)))


def outlook_of(solution: Solution) -> Outlook:
    track = solution.track
    hours = [h for h in _OUTLOOK_HOURS if solution.end_s + 3600 * h <= track.times_s[-1]]
    variances_m2 = np.sum(sigmas_rtn_m(solution) ** 2, axis=1)
    sigmas_m = np.sqrt(np.interp(solution.end_s + 3600 * np.array(hours), track.times_s, variances_m2))
    return Outlook(
        end_s=float(track.times_s[-1]), hours=tuple(hours), sigma_m=tuple(sigmas_m.round(1).tolist())
    )


def _is_new(burn: Burn, solution: Solution) -> bool:
    """Whether it lies beyond the fit's own track, and the fit does not list it."""
    is_listed = any(b.planned and abs(b.time_s - burn.time_s) < 60 for b in solution.burns)
    return bool(burn.time_s > solution.track.times_s[-1]) and not is_listed


def _flight(solution: Solution, times_s: Floats, added: Sequence[Burn]) -> Floats:
    """Earth-fixed states (n, 6), after the end of the solution's track."""
    if not len(times_s):
        return np.zeros((0, 6))
    if solution.mean_elements:
        return solution.mean_elements.fixed(times_s)
    # From before any burn that is under way at the track's end, so that each is flown whole.
    track, burns = solution.track, [*solution.burns, *added]
    start = len(track.times_s) - 1
    while start and any(abs(b.time_s - track.times_s[start]) < b.duration_s / 2 + 2 for b in burns):
        start -= 1
    nodes_s = propagation.grid(*jvm.to_atomic(np.array([track.times_s[start], times_s[-1] + _STEP_S])))
    with jvm.orekit_errors("propagate the orbit"):
        surface = propagation.sphere(solution.radiation_m2_kg)
        propagator = propagation.propagator(float(nodes_s[0]), track.fixed[start], surface)
        flight = propagation.fly(propagator, nodes_s, [b for b in burns if b.time_s > track.times_s[start]])
    return flight.state(jvm.to_atomic(times_s))
