"""The orbit that an estimate gives, with its residuals and its partials. All times here are atomic."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from geotdoa.center_service.network.targets import GEOSTATIONARY_RADIUS_M
from geotdoa.center_service.orbit.dynamics import propagation, slot
from geotdoa.center_service.orbit.dynamics.partials import FlightPartials
from geotdoa.center_service.orbit.dynamics.propagation import Flight
from geotdoa.center_service.orbit.model.parameters import BOX_SIGMAS, OFFSETS, RADIATION, ArcModel, Estimate
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.common.arrays import Floats

_PARTIALS_ERROR = 1e-3  # relative; see `partials.py`
_CURVATURE_MARGIN, _MOST_NONLINEARITY = 5, 0.01  # judgements
_IN_BOX_SIGMAS = (
    2.0  # the length of the offsets, in their sigmas, with drift and both swings at the box's limit
)
_BOX_SAMPLES = 8


class FlownOrbit:
    def __init__(self, model: ArcModel, estimate: Estimate) -> None:
        self.model, self.estimate = model, estimate
        steady, nodes_s = estimate.steady, model.nodes_s
        first_state = slot.to_state(steady[OFFSETS], model.longitude_deg)
        with jvm.orekit_errors("propagate the orbit"):
            propagator = propagation.propagator(nodes_s[0], first_state, propagation.sphere(steady[RADIATION]))
            flight = propagation.fly(propagator, nodes_s, [thrust.as_burn() for thrust in estimate.thrusts])
        self.flight_partials = FlightPartials(flight, nodes_s, model.sun_m)

        by_small_forces = self.partials(flight.atomic_s)[:, :, model.small_forces]
        pushed = by_small_forces @ steady[model.small_forces]
        self.flight: Flight = replace(flight, states=flight.states + pushed)

        residuals_m, self.gradient = model.arc.residuals(self.flight.position)
        self.residuals_m = residuals_m - model.arc.spread(model.delays_m(estimate))
        """With the slow timing error left in."""

    @cached_property
    def nonlinearity(self) -> float:
        """The share of a fall in chi-square that the linear problem around this orbit may get wrong.

        It is the squared relative error of a step. One part is that of the partials. The other is the ring's
        curvature: a step of d errs by the order of d / radius, and the residuals tell how long d must be.
        """
        needed_step_m = abs(self.residuals_m) / (np.linalg.norm(self.gradient, axis=1) + 1e-9)
        astray_m = np.percentile(needed_step_m, 90)  # not the largest, which may be a blunder
        curvature_error = _CURVATURE_MARGIN * astray_m / GEOSTATIONARY_RADIUS_M
        return float(min(_PARTIALS_ERROR**2 + curvature_error**2, _MOST_NONLINEARITY))

    @cached_property
    def box_factor(self) -> float:
        """How many times farther or faster this satellite strays than one that is kept in the usual box.

        It is the most that any part of the arc shows. Under a narrower prior the search would start the
        satellite at rest, and invent a burn to set it going.
        """
        arc = self.model.arc
        states = self.flight.state(np.linspace(arc.first_s, arc.last_s, _BOX_SAMPLES))
        offsets = np.array([slot.to_offsets(state, self.model.longitude_deg) for state in states])
        return max(1.0, float(np.linalg.norm(offsets / BOX_SIGMAS, axis=1).max()) / _IN_BOX_SIGMAS)

    @cached_property
    def offset_partials(self) -> Floats:
        """Of the first state (6, 6) by the offsets from the slot."""
        return slot.state_partials(self.estimate.steady[OFFSETS], self.model.longitude_deg)

    def partials(self, atomic_s: Floats) -> Floats:
        """Of the state (n, 6, steady parameters)."""
        smooth = self.flight_partials.smooth(atomic_s)
        by_offsets = smooth[:, :, :6] @ self.offset_partials
        by_sunlight = smooth[:, :, 6:]
        by_pieces = [self.flight_partials.burn(atomic_s, *span_s) for span_s in self.model.pieces_s]
        by_timing = np.zeros((len(atomic_s), 6, self.model.smooth.stop - self.model.biases.start))
        return np.concatenate([by_offsets, by_sunlight, *by_pieces, by_timing], axis=2)

    @cached_property
    def point_partials(self) -> Floats:
        """Of each range difference (n, 9), by what `FlightPartials.smooth` names: the chain rule."""
        epochs_s, epoch_of_point = np.unique(self.model.arc.times_s, return_inverse=True)
        of_position = self.flight_partials.smooth(epochs_s)[epoch_of_point, :3]
        return np.asarray(np.einsum("ni,nij->nj", self.gradient, of_position))
