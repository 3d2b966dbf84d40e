"""The fit's main loop: fly the orbit, reject blunders, search for events, measure the noise, repeat.

A round is one Gauss-Newton step of the whole orbit. The search and the tuning work on its linear problem, so
Orekit flies once a round.
"""

import logging
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from geotdoa.center_service.measurements.blunders import WINDOW, near_running_median
from geotdoa.center_service.orbit.burns.candidates import kind_probabilities
from geotdoa.center_service.orbit.burns.search import search
from geotdoa.center_service.orbit.dynamics import propagation, slot
from geotdoa.center_service.orbit.dynamics.burn import Burn
from geotdoa.center_service.orbit.estimation.noise_levels import tune
from geotdoa.center_service.orbit.model.arc import Arc, Bins
from geotdoa.center_service.orbit.model.events import TIME, Thrust
from geotdoa.center_service.orbit.model.flown_orbit import Design, FlownOrbit
from geotdoa.center_service.orbit.model.linear_problem import LinearProblem
from geotdoa.center_service.orbit.model.noise import Noise
from geotdoa.center_service.orbit.model.parameters import BOX_SIGMAS, OFFSETS, RADIATION, ArcModel, Estimate
from geotdoa.center_service.orbit.model.timing import WANDER_SHARE
from geotdoa.center_service.orbit.model.trial import Trial
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.common.arrays import Bools, Floats
from geotdoa.common.errors import GeotdoaError
from geotdoa.common.times import DAY_S

log = logging.getLogger(__name__)

# Judgements.
_MOST_ROUNDS, _MOST_TUNINGS = 10, 4
_SETTLED_CHI2 = 4.0  # a step this small moves nothing by more than two sigmas
_IN_TUNE = 0.1  # the noise is measured again if chi-square has since changed by this share

_LONGEST_GAP_S = 1200.0  # a judgement: across a longer one, a burn may have moved the residuals
_MEDIAN_STEP = 0.954  # the median size of the difference of two unit Gaussian values: 0.6745 sqrt(2)


@dataclass(frozen=True, eq=False)
class Outcome:
    """Where the rounds ended, and what follows from that for the points, the stations and the burns."""

    trial: Trial  # the last linear problem, solved
    orbit: FlownOrbit  # its estimate, flown
    settled: bool
    diverged: bool  # its last step was larger than the noise

    @cached_property
    def used(self) -> Bools:
        """For each of the arc's points, whether it is no blunder."""
        arc = self.orbit.model.arc
        blunders = np.zeros(arc.shape, dtype=bool)
        for jump in self.orbit.estimate.jumps:
            if jump.shape == "blunder":
                blunders[jump.bin, jump.station] = True
        hit = blunders[arc.bin, arc.station] | blunders[arc.bin, arc.reference]
        return np.asarray(self.trial.problem.design.bins.used & ~hit)

    @cached_property
    def delays_m(self) -> Floats:
        """The stations' biases and steps, for each bin."""
        estimate = self.orbit.estimate
        lasting = tuple(jump for jump in estimate.jumps if jump.shape != "blunder")
        return self.orbit.model.delays_m(replace(estimate, events=lasting))

    @property
    def residuals_m(self) -> Floats:
        """The residuals with the slow timing error and the blunders left in."""
        model = self.orbit.model
        blunders_m = model.delays_m(self.orbit.estimate) - self.delays_m
        return self.orbit.residuals_m + model.arc.spread(blunders_m)

    @property
    def radiation_m2_kg(self) -> float | None:
        estimated = self.orbit.model.settings.radiation_pressure
        return float(self.orbit.estimate.steady[RADIATION]) if estimated else None

    @cached_property
    def burns(self) -> tuple[Burn, ...]:
        return tuple(sorted(self._listed_burns(), key=lambda burn: burn.time_s))

    def _listed_burns(self) -> Iterator[Burn]:
        model = self.orbit.model
        for i, thrust in zip(self.trial.thrusts, self.orbit.estimate.thrusts, strict=True):
            if thrust.plan or np.linalg.norm(thrust.dv_m_s) >= model.settings.smallest_burn_m_s:
                # The error about the adopted dv, over all kinds: the sum of p (variance + distance^2).
                probabilities, dv_m_s, covariance = kind_probabilities(self.trial, i)
                squares = np.diagonal(covariance, axis1=1, axis2=2) + (dv_m_s - thrust.dv_m_s) ** 2
                r, t, n = map(float, np.sqrt(abs(probabilities @ squares)))
                yield replace(
                    thrust.as_burn(),
                    sigma_time_s=float(self.trial.sigmas(i)[TIME]),
                    sigma_dv_rtn_m_s=(r, t, n),
                    provisional=model.arc.near_an_end(thrust.atomic_s),
                )


def estimate(model: ArcModel, prior: tuple[float, Floats] | None, found: Sequence[Thrust] = ()) -> Outcome:
    """Start from the slot, or from `prior`, a Unix time and an EME2000 state; and with the burns `found`."""
    arc = model.arc
    noise = Noise(white_factor=np.ones(len(arc.names)), wander_m=arc.slow_m * WANDER_SHARE**0.5)  # as stated
    prior_mean, _ = model.prior(noise)
    planned = tuple(expected.thrust() for expected in model.plan)
    orbit = first_orbit(model, Estimate(prior_mean, (*planned, *found)), prior)

    tunings_left = _MOST_TUNINGS if model.settings.adapt_noise else 0
    tuned_chi2, is_polished = np.inf, False
    for _ in range(_MOST_ROUNDS):
        bins = Bins(arc, used=_without_blunders(arc, orbit.residuals_m))
        problem = LinearProblem(Design(orbit, bins), replace(noise, box_factor=orbit.box_factor))
        trial, is_polished = search(problem, orbit.estimate.events, is_polished)
        step_chi2 = _step_chi2(trial)
        log.debug(
            "chi-square %.0f of %d after a step of %.0f, with %d burns among %d events, under %s",
            *(trial.chi2, problem.freedom, step_chi2, len(trial.thrusts), len(trial.events), noise),
        )

        in_tune = not tunings_left or abs(trial.chi2 - tuned_chi2) < _IN_TUNE * trial.chi2 + 1
        settled = step_chi2 < _SETTLED_CHI2 and in_tune
        # After a long step, the error of linearisation would be taken for noise.
        linearisation_chi2 = orbit.nonlinearity * step_chi2
        linear = linearisation_chi2 < max(trial.chi2, problem.freedom) / 10
        if tunings_left and linear and not settled:
            trial = tune(trial)
            tunings_left, tuned_chi2 = tunings_left - 1, trial.chi2

        orbit, noise = FlownOrbit(model, trial.estimate), trial.problem.noise
        if settled:
            break
    return Outcome(trial, orbit, settled, diverged=step_chi2 > max(problem.freedom, _SETTLED_CHI2))


def _step_chi2(trial: Trial) -> float:
    """The size of the step from the flown orbit to the trial's estimate, as the data see it."""
    design = trial.problem.design
    step = design.predict(trial.estimate) - design.predict(design.orbit.estimate)
    return float(np.sum(trial.problem.whitener.whiten(step[:, :, None]) ** 2))


def _without_blunders(arc: Arc, residuals_m: Floats) -> Bools:
    """False for each point far from the running median of its pair, which shows a blunder under any orbit.

    Points with few neighbours pass.
    """
    used = np.ones(len(residuals_m), dtype=bool)
    pairs = arc.station * len(arc.names) + arc.reference
    for pair in np.unique(pairs):
        rows = np.flatnonzero(pairs == pair)
        after_gaps = np.flatnonzero(np.diff(arc.times_s[rows]) > _LONGEST_GAP_S) + 1
        for run in np.split(rows, after_gaps):
            if len(run) >= WINDOW:
                used[run] = near_running_median(
                    residuals_m[run], _scatter_m(residuals_m[run], arc.sigma_m[run])
                )
    return used


def _scatter_m(residuals_m: Floats, sigma_m: Floats) -> Floats:
    """`sigma_m`, widened if the steps from point to point show that it is too small, or the residuals steep."""
    step_sigmas = abs(np.diff(residuals_m)) / sigma_m[1:]
    return max(1.0, float(np.median(step_sigmas)) / _MEDIAN_STEP) * sigma_m


# A first orbit with no burns, by Levenberg-Marquardt with a loss that blunders do not move.
#
# The loss of a residual r is sqrt(1 + r^2), which grows as r^2 near 0 and as |r| far from it: scipy's
# `soft_l1`. scipy's `least_squares` flies the orbit for every step. It takes five to seven times as many
# flights as this, and 60 flights from the slot do not bring it to an orbit inclined by 8 degrees. Here
# the linear problem is solved to the end between two flights, and two or three flights are enough.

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
