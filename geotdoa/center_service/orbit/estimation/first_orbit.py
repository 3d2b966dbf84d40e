"""A first orbit with no burns, by Levenberg-Marquardt with a loss that blunders do not move.

The loss of a residual r is sqrt(1 + r^2), which grows as r^2 near 0 and as |r| far from it: scipy's `soft_l1`.
scipy's `least_squares` flies the orbit for every step, and such a loss needs many. It takes five to seven times
as many flights as this, and 60 flights from the slot do not bring it to an orbit inclined by 8 degrees. Here
the linear problem is solved to the end between two flights, and two or three flights are enough.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from geotdoa.center_service.orbit.dynamics import propagation, slot
from geotdoa.center_service.orbit.model.flown_orbit import FlownOrbit
from geotdoa.center_service.orbit.model.parameters import BOX_SIGMAS, OFFSETS, ArcModel, Estimate
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.common.arrays import Floats
from geotdoa.common.errors import GeotdoaError
from geotdoa.common.times import DAY_S

_ROUGH_M = 10.0  # the unit of r: well above the noise, so that sound points count in full
_NEAR_M = 2000.0  # the problem is then as good as linear: the ring bends by 5 cm over this length
_OLDEST_PRIOR_S = 10 * DAY_S  # a judgement: by then the satellite has most likely burned

# Limits on the work, and the damping's schedule. They are judgements.
_MOST_STEPS, _REWEIGHTINGS = 25, 30
_FIRST_DAMPING, _DAMPING_FACTOR = 1e-4, 100


def first_orbit(model: ArcModel, at_rest: Estimate, prior: tuple[float, Floats] | None) -> FlownOrbit:
    """Only the six offsets from the slot are fitted."""
    orbit, damping = _best_start(model, at_rest, prior), 0.0
    for _ in range(_MOST_STEPS):
        step = _step(orbit, damping)
        if _largest_move_m(orbit, step) < _NEAR_M:
            break
        stepped = orbit
        with suppress(GeotdoaError):  # a step so wild that Orekit cannot follow it
            stepped = _with_offsets(orbit, orbit.estimate.steady[OFFSETS] + step)
        if _cost(stepped) < _cost(orbit):
            orbit, damping = stepped, damping / _DAMPING_FACTOR
        else:
            damping = _DAMPING_FACTOR * damping + _FIRST_DAMPING
    return orbit


def _best_start(model: ArcModel, at_rest: Estimate, prior: tuple[float, Floats] | None) -> FlownOrbit:
    """The earlier orbit, if it fits better than a satellite at rest in the slot."""
    starts = [FlownOrbit(model, at_rest)]
    if prior and abs(prior[0] - model.nodes_s[0]) < _OLDEST_PRIOR_S:
        with suppress(GeotdoaError):  # a bad prior must not cost today's orbit
            first_s = jvm.from_atomic(model.nodes_s[:1])
            state = propagation.coast(*prior, radiation_m2_kg=None, times_s=first_s)[0]
            starts.append(_with_offsets(starts[0], slot.to_offsets(state, model.longitude_deg)))
    return min(starts, key=_cost)


def _with_offsets(orbit: FlownOrbit, offsets: Floats) -> FlownOrbit:
    steady = np.concatenate([offsets, orbit.estimate.steady[OFFSETS.stop :]])
    return FlownOrbit(orbit.model, replace(orbit.estimate, steady=steady))


def _largest_move_m(orbit: FlownOrbit, step: Floats) -> float:
    position_by_first_state = orbit.flight_partials.smooth(orbit.model.nodes_s)[:, :3, :6]
    return float(np.abs(position_by_first_state @ orbit.offset_partials @ step).max())


def _cost(orbit: FlownOrbit) -> float:
    """The loss of each residual, and that of the distance from the middle of the box."""
    in_box = orbit.estimate.steady[OFFSETS] / BOX_SIGMAS
    return float(np.hypot(1, orbit.residuals_m / _ROUGH_M).sum() + np.hypot(1, np.linalg.norm(in_box)))


def _step(orbit: FlownOrbit, damping: float) -> Floats:
    """The step to the least `_cost` of the linear problem, by iteratively reweighted least squares.

    The loss has the slope w r, with w = 1 / sqrt(1 + r^2). So at its minimum it agrees with least squares under
    the weights w. The offsets are counted in `BOX_SIGMAS`.
    """
    partials = orbit.point_partials[:, :6] @ orbit.offset_partials * BOX_SIGMAS / _ROUGH_M
    residuals = orbit.residuals_m / _ROUGH_M
    in_box = orbit.estimate.steady[OFFSETS] / BOX_SIGMAS
    step = np.zeros(6)
    for _ in range(_REWEIGHTINGS):
        weighted = partials.T / np.hypot(1, residuals - partials @ step)
        box_weight = 1 / np.hypot(1, np.linalg.norm(in_box + step))
        normal = weighted @ partials + box_weight * np.eye(6)
        normal += damping * np.diag(np.diag(normal))
        step = np.linalg.solve(normal, weighted @ residuals - box_weight * in_box)
    return np.asarray(step * BOX_SIGMAS)
