"""The second model: SGP4/SDP4 mean elements fitted to the range differences.

It starts from the numerical fit, which has found the blunders and the stations' delays, and which shows how far
from the truth so plain a model must stay.
"""

import numpy as np
from scipy.interpolate import CubicSpline

from geotdoa.center_service.orbit.dynamics.mean_elements import MeanElements, adjust_elements, fit_mean_elements
from geotdoa.center_service.orbit.dynamics.propagation import STEP_S
from geotdoa.center_service.orbit.estimation.outcome import Outcome
from geotdoa.center_service.orbit.model.bins import Bins
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.common.arrays import Floats

_MODEL_ERROR_M = 10.0  # what SDP4 leaves of a range difference: 6 to 13 m on simulated orbits
# About SDP4's own error. It holds the elements near the numerical orbit in directions that the data leave open.
_LEASH_M = 1000.0
_MARGIN_S = 3 * STEP_S  # keeps the ends of the spline away from the data


def fit_sgp4(outcome: Outcome, epoch_s: float) -> tuple[MeanElements, Floats]:
    """The elements, and the residuals of the arc's points."""
    model = outcome.orbit.model
    arc, bins = model.arc, Bins(model.arc, outcome.used)
    around_arc = (model.nodes_s > arc.first_s - _MARGIN_S) & (model.nodes_s < arc.last_s + _MARGIN_S)
    nodes_s = model.nodes_s[around_arc]
    times_s, numerical_m = jvm.from_atomic(nodes_s), outcome.orbit.flight.position(nodes_s)
    turn = jvm.transforms(times_s, "TEME", "ITRF")[:, :3, :3]

    def positions_m(elements: MeanElements) -> Floats:
        return np.asarray(np.einsum("nij,nj->ni", turn, elements.teme(times_s)[:, :3]))

    def residuals_m(fixed_m: Floats) -> Floats:
        return arc.residuals(CubicSpline(nodes_s, fixed_m))[0] - arc.spread(outcome.delays_m)

    def misfit(elements: MeanElements) -> Floats:
        """Its square is the sum of (cell's residual / model error)^2, plus (RMS distance / leash)^2."""
        fixed_m = positions_m(elements)
        from_data = bins.mean(residuals_m(fixed_m)).ravel() / _MODEL_ERROR_M
        from_numerical = (fixed_m - numerical_m).ravel() / (_LEASH_M * np.sqrt(len(nodes_s)))
        return np.concatenate([from_data, from_numerical])

    elements = adjust_elements(fit_mean_elements(epoch_s, times_s, numerical_m), misfit)
    return elements, residuals_m(positions_m(elements))
