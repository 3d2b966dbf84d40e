"""What other events than the adopted ones could do to the orbit, and what may happen after the arc.

If explanation k has the probability p[k], the covariance P[k], and an orbit that is d[k] from the adopted one,
the mean square error of the adopted orbit is

    sum over k of p[k] (P[k] + d[k] d[k]^T)

We count the adopted explanation's P in full. For each rival that differs from it in one event, we add p d d^T,
and for a rival burn also p times the covariance that its own uncertain size brings. Each term is held as a
root L, with the term L L^T, so the sum cannot turn negative.

By that sum alone, a rival with a chance of 1 in 30 would lie over five sigmas away. So a rival to an adopted
event weighs more than its probability: see `_caution`.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import product

import numpy as np
from scipy.special import logsumexp

from geotdoa.center_service.orbit.burns.candidates import BurnCandidates, columns_of, repeats
from geotdoa.center_service.orbit.burns.patterns import Trains, electric_burns, trains_in
from geotdoa.center_service.orbit.burns.search import refine
from geotdoa.center_service.orbit.estimation.formal_error import StatePartials
from geotdoa.center_service.orbit.model.burn_priors import KINDS
from geotdoa.center_service.orbit.model.events import STEPS, TIME, ExpectedBurn, Jump, Thrust
from geotdoa.center_service.orbit.model.parameters import Estimate
from geotdoa.center_service.orbit.model.trial import Trial
from geotdoa.common.arrays import Floats, Ints
from geotdoa.common.times import DAY_S

# Judgements.
_RIVALS_S = 3 * 3600.0  # candidates this close explain the same data, so only one of them is true
_COVERED_SIGMAS, _COVERED_CHANCE = 3.0, 0.005

# Limits on the work.
_FUTURE_STEP_S = 3600.0
_NEGLIGIBLE = 1e-9  # a probability: it makes 15 cm of a rival that is a kilometre away


def _caution(probability: float) -> float:
    """The factor on a rival's probability that brings it within `_COVERED_SIGMAS`, unless it is remote."""
    return 1 + (1 - probability) / _COVERED_SIGMAS**2 / (probability + _COVERED_CHANCE)


class Rivals:
    """Errors of the Earth-fixed state at some atomic times, each as a root (n, 6, m) of a covariance.

    In `einsum`, n is a time, s a part of the state, c a candidate, k a kind, and i and j are R, T or N.
    """

    def __init__(self, trial: Trial, partials: StatePartials) -> None:
        self.trial, self.problem, self.partials, self.times_s = trial, trial.problem, partials, partials.times_s

    @cached_property
    def burns(self) -> BurnCandidates:
        return BurnCandidates(self.problem)

    def of_burns(self) -> Iterator[Floats]:
        trial = self.trial
        yield from self._against([trial.changed(add=[repeat.thrust()]) for repeat in self._unused_repeats()])
        for i, thrust in trial.thrusts.items():
            if not thrust.plan:
                yield from self._elsewhere(i, thrust)

    def of_patterns(self) -> Iterator[Floats]:
        """The error if an electric satellite thrusts more than was found, or an adopted train is not there."""
        trial = self.trial
        if not electric_burns(trial):
            return
        of_tiles, probability, mean_squares = Trains(self.burns).unseen(trial)
        weights = _caution(float(probability.sum())) * probability[:, None, None]
        yield _root(of_tiles.T @ self._by_all_candidates, weights * mean_squares)
        least_score = trial.score + np.log(_NEGLIGIBLE)
        yield from self._against([refine(trial.changed(drop=train), least_score) for train in trains_in(trial)])

    def of_jumps(self) -> Iterator[Floats]:
        for i, event in enumerate(self.trial.events):
            if isinstance(event, Jump):
                yield from self._other_jumps(i, event)

    def _states(self, estimate: Estimate) -> Floats:
        """The states by the linear model, so only a difference of two has a meaning."""
        burns = sum(self.partials.burn(*thrust.span_s) @ thrust.dv_m_s for thrust in estimate.thrusts)
        return np.asarray(self.partials.steady @ estimate.steady + burns)

    @cached_property
    def _adopted_states(self) -> Floats:
        return self._states(self.trial.estimate)

    def _shift(self, other: Trial) -> Floats:
        """From the adopted orbit to that of another trial, (n, 6, 1)."""
        return (self._states(other.estimate) - self._adopted_states)[:, :, None]

    @cached_property
    def _by_tiles(self) -> Floats:
        """Partials (n, 6, 3 for each candidate), once the steady parameters have adjusted."""
        direct = [self.partials.burn(*self.burns.span_s(i)) for i in range(len(self.burns.times_s))]
        return self.partials.net(np.concatenate(direct, axis=2), self.burns.tables)

    def _by_candidates(self, trial: Trial, chosen: Ints) -> Floats:
        """Net partials (n, 6, chosen, 3) by candidates, once the trial's events have adjusted too."""
        columns = columns_of(chosen).ravel()
        by_events = self.partials.by_events(trial) @ trial.solver.solve(self.burns.columns)[:, columns]
        return np.asarray(self._by_tiles[:, :, columns] - by_events).reshape(len(self.times_s), 6, -1, 3)

    @cached_property
    def _by_all_candidates(self) -> Floats:
        return self._by_candidates(self.trial, np.arange(len(self.burns.times_s)))

    def unseen(self) -> Floats:
        """Burns that the data neither prove nor rule out, each weighted by its probability."""
        burns = self.burns
        found = burns.scan(self.trial)
        # Of the candidates near one time at most one is true, so p = odds / (1 + the sum of their odds).
        near = abs(burns.times_s[:, None] - burns.times_s) < _RIVALS_S
        any_kind = logsumexp(found.log_odds, axis=1)
        any_near = logsumexp(np.where(near, any_kind, -np.inf), axis=1)
        probability = np.exp(found.log_odds - np.logaddexp(0, any_near)[:, None])

        over_kinds = np.einsum("ck,ckij->cij", probability, found.mean_square)
        return _root(self._by_all_candidates, over_kinds)

    def _elsewhere(self, index: int, thrust: Thrust) -> Iterator[Floats]:
        """The error if an adopted burn did not happen, or had another kind, or a time beyond its own sigma."""
        trial, burns, rest = self.trial, self.burns, self.trial.changed(drop=[index])
        log_odds, dv_m_s, covariance = burns.scan(rest)
        near = abs(burns.times_s - thrust.atomic_s) < max(trial.sigmas(index)[TIME], burns.spacing_s)
        same_kind = [kind == thrust.kind for kind in KINDS]
        log_odds[np.outer(near, same_kind)] = -np.inf  # that is the adopted burn itself

        # Log odds against the adopted explanation, whose own are 0.
        absent = rest.score - trial.score
        elsewhere = log_odds + rest.timing_promise / 2 + absent
        total = logsumexp([0, absent, logsumexp(elsewhere)])

        caution = _caution(float(-np.expm1(-total)))
        probability = caution * np.exp(elsewhere - total)
        if caution * np.exp(absent - total) + probability.sum() < _NEGLIGIBLE:
            return
        to_rest = self._shift(rest)
        yield to_rest * np.sqrt(caution * np.exp(absent - total))

        if (chosen := np.flatnonzero(probability.sum(axis=1) > _NEGLIGIBLE)).size:
            partials, probability = self._by_candidates(rest, chosen), probability[chosen]
            # The way to a rival: take the burn out, let the others find their times, and put the candidate in.
            retiming = self.partials.by_events(rest) @ (rest.timing_step / rest.sigma)[:, None]
            by_candidate = np.einsum("nsci,cki->nsck", partials, dv_m_s[chosen])
            shifts = (to_rest + retiming)[..., None] + by_candidate
            yield (shifts * np.sqrt(probability)).reshape(len(self.times_s), 6, -1)
            yield _root(partials, np.einsum("ck,ckij->cij", probability, covariance[chosen]))

    def _other_jumps(self, index: int, jump: Jump) -> Iterator[Floats]:
        """The error if a lasting jump is another station's or nobody's, or a step's other side is wrong."""
        if jump.shape == "blunder":
            return
        rest = self.trial.changed(drop=[index])
        _, stations = self.problem.arc.shape
        shapes = STEPS if jump.shape in STEPS else (jump.shape,)
        jumps = [
            Jump(shape, station, jump.bin, jump.scale_m)
            for shape, station in product(shapes, range(stations))
            if (shape, station) != (jump.shape, jump.station)
        ]
        yield from self._against([rest, *(rest.changed(add=[other]) for other in jumps)])

    def _unused_repeats(self) -> Iterator[ExpectedBurn]:
        taken_s = np.array([thrust.atomic_s for thrust in self.trial.thrusts.values() if thrust.expected])
        return (repeat for repeat in repeats(self.trial) if (abs(taken_s - repeat.atomic_s) > _RIVALS_S).all())

    def _against(self, rivals: Sequence[Trial]) -> Iterator[Floats]:
        """The way to each rival's orbit, weighted by its probability."""
        total = logsumexp([trial.score for trial in (self.trial, *rivals)])
        for rival in rivals:
            if (weight := np.exp(rival.score - total)) > _NEGLIGIBLE:
                yield self._shift(rival) * np.sqrt(weight * _caution(weight))

    def future(self) -> Iterator[Floats]:
        """After the arc the unmodelled forces go on. The catalog adds the burns to come: see `burns/habit.py`.

        The forces are taken as a random walk of the velocity, in which each step adds its own kick.
        """
        kick_m2_s2 = np.eye(3) * unmodelled_m_s(self.trial) ** 2 * _FUTURE_STEP_S / DAY_S
        for start_s in np.arange(self.problem.arc.last_s, self.times_s[-1], _FUTURE_STEP_S):
            partials = self.partials.burn(start_s, start_s + _FUTURE_STEP_S)
            yield _root(partials[:, :, None], kick_m2_s2[None])


def unmodelled_m_s(trial: Trial) -> float:
    """The velocity that forces outside the model add in a day, 1 sigma, at the level that the arc shows."""
    return trial.problem.model.settings.unmodelled_m_s * trial.problem.noise.force_factor


def _root(partials: Floats, mean_squares: Floats) -> Floats:
    """The root of the sum of J M J^T, for partials J (n, 6, m, 3) and mean squares M (m, 3, 3) of each dv."""
    variances, axes = np.linalg.eigh(mean_squares)  # M may be singular, which Cholesky would refuse
    roots = axes * np.sqrt(np.maximum(variances, 0))[:, None, :]
    return np.asarray(np.einsum("nsci,cij->nscj", partials, roots, optimize=True)).reshape(len(partials), 6, -1)
