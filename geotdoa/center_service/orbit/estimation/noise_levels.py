"""Measure the noise from the residuals.

Each source of noise has its own rows in the whitened residual. Their sum of squares is `found`, and `expected`
is the same for simulated noise, which counts the degrees of freedom that the fit has left there. The step

    new level^2 = level^2 found / expected

comes to rest at the maximum of the likelihood with all parameters integrated out. It is the rule for noise
levels and regularising constants of MacKay (1992), "Bayesian interpolation", Neural Computation 4(3). A few
made-up measurements join both sums, and hold a level where the data say little of it.

What can hide in the orbit is never lowered: the biases, the smooth terms, and a wander that the config states.
The mixes of a part that hide add nothing to either sum, so they take the level of those that show. Where less
wander shows than a station's stated slow error should bring, all that is missing is taken to be daily wave.
"""

from dataclasses import astuple, replace

import numpy as np

from geotdoa.center_service.orbit.model.events import STEPS, TELLS_AN_OFFSET, Jump, JumpShape
from geotdoa.center_service.orbit.model.linear_problem import LinearProblem
from geotdoa.center_service.orbit.model.noise import Noise
from geotdoa.center_service.orbit.model.timing import (
    DAILY_SHARE,
    WANDER_SHARE,
    WANDER_TIME_S,
    Part,
    like_usual_wander,
)
from geotdoa.center_service.orbit.model.trial import Trial
from geotdoa.common.arrays import Floats

# All are judgements.
_WANDER_TIMES_S = WANDER_TIME_S * np.array([1 / 9, 1 / 3, 1, 3])  # 20 minutes to 9 hours
_OTHER_TIME_EVIDENCE = 3.0  # log odds of 20 to 1, to leave the usual correlation time
_LEAST_WHITE_FACTOR = 0.3
_MOST_FORCE_FACTOR = 50.0  # by default 5 mm/s a day; more than that is for burns to explain
_BELIEF = 3.0  # the network's typical level counts as much as this many measurements of a station's own
_SETTLED, _MOST_STEPS = 0.07, 12  # the levels have settled when none changes by this share
_PLAIN_MISFIT = 2.0  # in chi-square a degree of freedom


def tune(trial: Trial) -> Trial:
    """The trial under the noise that makes its residuals most probable."""
    if len(trial.problem.arc.names) < TELLS_AN_OFFSET:  # wider biases explain as much, and name no station
        trial = trial.changed(drop=_jumps(trial, "offset"))
    options = [_settle(_started_high(trial))]
    lasting = _jumps(trial, "offset", *STEPS)
    if lasting:  # they may only have stood in for biases or wander that are larger than was stated
        options.append(_settle(_started_high(trial.changed(drop=lasting))))
    trial = max(options, key=_log_likelihood)
    del options  # each holds a whole problem
    other = max((_with_time(trial, time_s) for time_s in _WANDER_TIMES_S), key=_log_likelihood)
    return trial if other is trial else _settle(other)


def _jumps(trial: Trial, *shapes: JumpShape) -> list[int]:
    return [i for i, event in enumerate(trial.events) if isinstance(event, Jump) and event.shape in shapes]


def _started_high(trial: Trial) -> Trial:
    """A level far too small has no part in the residuals, and so could not grow. Start it from above."""
    problem, noise = trial.problem, trial.problem.noise
    if trial.chi2 < _PLAIN_MISFIT * problem.freedom:
        return trial
    weight = problem.design.bins.weight
    usual_weight = np.median(weight[weight > 0])
    misfit_m = np.sqrt(trial.chi2 / problem.freedom / usual_weight) * np.median(noise.white_factor)
    least_bias_m = min(calibration.sigma_m for calibration in problem.arc.calibrations)
    wander_m = np.maximum(noise.wander_m, misfit_m)
    bias_factor = float(max(noise.bias_factor, misfit_m / least_bias_m))
    return _under(trial, replace(noise, wander_m=wander_m, bias_factor=bias_factor))


def _under(trial: Trial, noise: Noise) -> Trial:
    return Trial(LinearProblem(trial.problem.design, noise), trial.events)


def _settle(trial: Trial) -> Trial:
    for _ in range(_MOST_STEPS):
        old, new = trial.problem.noise, _rescaled(trial)
        trial = _under(trial, new)
        if np.abs(np.log(np.hstack(astuple(new)) / np.hstack(astuple(old)))).max() < _SETTLED:
            break
    return trial


def _with_time(trial: Trial, time_s: float) -> Trial:
    """With another correlation time, and the wander that gives the same small steps.

    Over a short dt, a Gauss-Markov process changes with a variance of 2 wander^2 dt / time.
    """
    noise = trial.problem.noise
    if time_s == noise.wander_time_s:
        return trial
    wander_m = np.maximum(noise.wander_m * np.sqrt(time_s / noise.wander_time_s), _least_wander_m(trial))
    return _under(trial, replace(noise, wander_m=wander_m, wander_time_s=float(time_s)))


def _log_likelihood(trial: Trial) -> float:
    """The trial's score, with the determinants that are constant only while the noise is."""
    problem = trial.problem
    unusual = _OTHER_TIME_EVIDENCE if problem.noise.wander_time_s != WANDER_TIME_S else 0.0
    return trial.score - (problem.whitener.log_det + problem.steady.log_det) / 2 - unusual


def _least_wander_m(trial: Trial) -> Floats:
    return np.asarray(trial.problem.arc.least_slow_m * WANDER_SHARE**0.5)


def _rescaled(trial: Trial) -> Noise:
    """One step of every level. All `squares` have a last axis of two: found, and expected."""
    problem, noise, model = trial.problem, trial.problem.noise, trial.problem.model
    squares = np.column_stack([trial.residual**2, np.mean(trial.simulated_residuals() ** 2, axis=1)])
    white_squares, wander_squares = problem.whitener.split(squares).sum(axis=1)  # of each station
    bins, stations = problem.arc.shape
    prior_squares = squares[2 * bins * stations :]  # of each steady parameter

    def widened(factor: float, part: Part) -> float:
        places, _ = model.timing_part(part)
        return _widened(factor, prior_squares[places])

    usual_wander_m = problem.arc.slow_m * WANDER_SHARE**0.5
    wander_factors = _pooled(noise.wander_m / usual_wander_m, wander_squares)
    shown = min(float(np.median(like_usual_wander(wander_factors, noise.wander_time_s))), 1.0)
    force_factor = noise.force_factor * _ratio(*prior_squares[model.unmodelled].sum(axis=0))
    return replace(
        noise,
        white_factor=np.maximum(_pooled(noise.white_factor, white_squares), _LEAST_WHITE_FACTOR),
        wander_m=np.maximum(usual_wander_m * wander_factors, _least_wander_m(trial)),
        daily_share=1 - (1 - DAILY_SHARE) * shown**2,
        force_factor=float(np.clip(force_factor, 1, _MOST_FORCE_FACTOR)),
        bias_factor=widened(noise.bias_factor, "constant"),
        daily_factor=widened(noise.daily_factor, "daily"),
        half_daily_factor=widened(noise.half_daily_factor, "half_daily"),
        drift_factor=widened(noise.drift_factor, "drift"),
    )


def _ratio(found: Floats, expected: Floats) -> Floats:
    """The factor on a level, for which the present level counts as one measurement."""
    return np.asarray(np.sqrt((found + 1) / (expected + 1)))


def _widened(factor: float, squares: Floats) -> float:
    """A new factor of 1 or more, for which the stated value counts as one measurement."""
    found, expected = squares.sum(axis=0)
    return max(1.0, float(np.sqrt((factor**2 * found + 1) / (expected + 1))))


def _pooled(factors: Floats, squares: Floats) -> Floats:
    """New factors for the stations, each drawn to the network's typical one."""
    found, expected = squares.T
    typical = np.median(factors * _ratio(found, expected))
    return np.asarray(np.sqrt((factors**2 * found + _BELIEF * typical**2) / (expected + _BELIEF)))
