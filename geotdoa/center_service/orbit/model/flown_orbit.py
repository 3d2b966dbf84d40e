"""The orbit that an estimate gives, its residuals, and the design matrix around it. All times are atomic."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from geotdoa.center_service.network.targets import GEOSTATIONARY_RADIUS_M
from geotdoa.center_service.orbit.dynamics import propagation, slot
from geotdoa.center_service.orbit.dynamics.partials import FlightPartials
from geotdoa.center_service.orbit.dynamics.propagation import Flight
from geotdoa.center_service.orbit.model.arc import Bins
from geotdoa.center_service.orbit.model.events import SIZES, Event, Thrust
from geotdoa.center_service.orbit.model.parameters import (
    BOX_SIGMAS,
    EAST,
    OFFSETS,
    RADIATION,
    ArcModel,
    Estimate,
)
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.common.arrays import Floats

_PARTIALS_ERROR = 1e-3  # relative; see `partials.py`
_CURVATURE_MARGIN, _MOST_NONLINEARITY = 5, 0.01  # judgements
# The length of the offsets, in their sigmas, with the drift and both swings at the limit of the box.
_IN_BOX_SIGMAS = 2.0
_BOX_SAMPLES = 8

_TINY = 1e-30  # makes 0 / 0 come out as 0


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
        """The residuals with the slow timing error left in."""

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
        """Partials of the first state (6, 6) by the offsets from the slot."""
        return slot.state_partials(self.estimate.steady[OFFSETS], self.model.longitude_deg)

    def partials(self, atomic_s: Floats) -> Floats:
        """Partials of the state (n, 6, steady parameters)."""
        smooth = self.flight_partials.smooth(atomic_s)
        by_offsets = smooth[:, :, :6] @ self.offset_partials
        by_sunlight = smooth[:, :, 6:]
        by_pieces = [self.flight_partials.burn(atomic_s, *span_s) for span_s in self.model.pieces_s]
        by_timing = np.zeros((len(atomic_s), 6, self.model.smooth.stop - self.model.biases.start))
        return np.concatenate([by_offsets, by_sunlight, *by_pieces, by_timing], axis=2)

    @cached_property
    def point_partials(self) -> Floats:
        """Partials (n, 9) of each range difference by the parameters of `FlightPartials.smooth`."""
        epochs_s, epoch_of_point = np.unique(self.model.arc.times_s, return_inverse=True)
        of_position = self.flight_partials.smooth(epochs_s)[epoch_of_point, :3]
        return np.asarray(np.einsum("ni,nij->nj", self.gradient, of_position))


class Design:
    """How the mean of each bin and station changes with each parameter, as tables (bins, stations, ...)."""

    def __init__(self, orbit: FlownOrbit, bins: Bins) -> None:
        self.orbit, self.bins, self.model = orbit, bins, orbit.model
        # Bounds on each bin's times that rise from bin to bin, though the bins of two references may overlap.
        times_s, first_points = bins.arc.times_s, bins.arc.bin_edges[:-1]
        self._latest_s = np.maximum.accumulate(np.maximum.reduceat(times_s, first_points))
        self._earliest_s = np.minimum.accumulate(times_s[first_points][::-1])[::-1]

        smooth = bins.mean(orbit.point_partials)
        self._by_first_state = np.ascontiguousarray(smooth[:, :, :6])
        by_offsets = self._by_first_state @ orbit.offset_partials
        by_sunlight = smooth[:, :, 6:]
        by_pieces = [self.burn(*span_s) for span_s in self.model.pieces_s]
        by_biases = self._by_biases(by_east=by_offsets[:, :, EAST])
        self.steady = np.concatenate(
            [by_offsets, by_sunlight, *by_pieces, by_biases, self.model.smooth_tables], axis=2
        )
        """Partials by the steady parameters."""
        smooth_m = self.model.smooth_tables @ orbit.estimate.steady[self.model.smooth]
        self.observed = bins.mean(orbit.residuals_m) - smooth_m + self.predict(orbit.estimate)
        """What `predict` should give, were the orbit linear in its parameters."""

    def _by_biases(self, by_east: Floats) -> Floats:
        """Partials by the biases, in which the mix that looks like a shift in longitude is exactly like it.

        They truly differ by a millimetre for 50 m of longitude. A fit that believed its model so far would
        move the satellite to explain the weather.

        Let B be the true partials, e those by the longitude, and b the least biases, counted in their sigmas,
        for which B b is nearest e. We return B + (e - B b) a^T, with a^T b = 1 and a^T x = 0 for every x at
        right angles to b. That takes b to e, and leaves the other mixes as they were.
        """
        tables, weight = self.model.bias_tables, self.bins.weight[:, :, None]
        sigma_m = np.array([calibration.sigma_m for calibration in self.bins.arc.calibrations])

        # Only differences within a bin are seen, so take off each bin's weighted mean.
        both = np.concatenate([tables * sigma_m, by_east[:, :, None]], axis=2)
        bin_mean = np.sum(weight * both, axis=1, keepdims=True) / (weight.sum(axis=1, keepdims=True) + _TINY)
        rows = (np.sqrt(weight) * (both - bin_mean)).reshape(-1, len(sigma_m) + 1)
        bias_rows, east_rows = rows[:, :-1], rows[:, -1]
        mix = np.linalg.lstsq(bias_rows, east_rows, rcond=1e-10)[0]  # b, in sigmas

        mismatch = by_east - tables @ (sigma_m * mix)  # e - B b
        amount_of_mix = mix / (mix @ mix + _TINY) / sigma_m  # a
        return np.asarray(tables + mismatch[:, :, None] * amount_of_mix)

    def predict(self, estimate: Estimate) -> Floats:
        """The linear model's table for an estimate."""
        events = (self.event(event) @ event.values[SIZES] for event in estimate.events)
        return np.asarray(self.steady @ estimate.steady + sum(events))

    def event(self, event: Event) -> Floats:
        """Partials by a burn's velocity change or a jump's size."""
        if isinstance(event, Thrust):
            return self.burn(*event.span_s)
        return event.table(self.bins.arc.shape)[:, :, None]

    def burn(self, start_s: float, end_s: float, timed: bool = False) -> Floats:
        """Partials (bins, stations, 3) by a burn's velocity change, or 9 if `timed`. They are 0 before it."""
        arc = self.bins.arc
        bins, stations = arc.shape
        first_cut = np.searchsorted(self._latest_s, start_s)
        first_after = np.searchsorted(self._earliest_s, end_s)
        cut_points = slice(arc.bin_edges[first_cut], arc.bin_edges[first_after])
        times_s = np.append(arc.times_s[cut_points], end_s)
        as_first_state = self.orbit.flight_partials.as_first_state(times_s, start_s, end_s, timed)
        so_far, whole_burn = as_first_state[:-1], as_first_state[-1]

        # To all bins after it, the burn is one change of the first state.
        table = np.zeros((bins * stations, whole_burn.shape[1]))
        table[first_after * stations :] = self._by_first_state[first_after:].reshape(-1, 6) @ whole_burn

        # In a bin that it cuts, each point has seen another part of it.
        by_first_state = self.bins.share[cut_points, None] * self.orbit.point_partials[cut_points, :6]
        np.add.at(table, self.bins.cell[cut_points], (by_first_state[:, None] @ so_far)[:, 0])
        return table.reshape(bins, stations, -1)
