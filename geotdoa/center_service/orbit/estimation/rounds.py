"""The fit's main loop: fly the orbit, reject blunders, search for events, measure the noise, repeat.

A round is one Gauss-Newton step of the whole orbit. The search and the tuning work on its linear problem, so
Orekit flies once a round.
"""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from geotdoa.center_service.measurements.blunders import WINDOW, near_running_median
from geotdoa.center_service.orbit.burns.candidates import kind_probabilities
from geotdoa.center_service.orbit.burns.search import search
from geotdoa.center_service.orbit.dynamics.burn import Burn
from geotdoa.center_service.orbit.estimation.first_orbit import first_orbit
from geotdoa.center_service.orbit.estimation.noise_levels import tune
from geotdoa.center_service.orbit.model.arc import Arc, Bins
from geotdoa.center_service.orbit.model.events import TIME, Thrust
from geotdoa.center_service.orbit.model.flown_orbit import Design, FlownOrbit
from geotdoa.center_service.orbit.model.linear_problem import LinearProblem
from geotdoa.center_service.orbit.model.noise import Noise
from geotdoa.center_service.orbit.model.parameters import RADIATION, ArcModel, Estimate
from geotdoa.center_service.orbit.model.timing import WANDER_SHARE
from geotdoa.center_service.orbit.model.trial import Trial
from geotdoa.common.arrays import Bools, Floats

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
