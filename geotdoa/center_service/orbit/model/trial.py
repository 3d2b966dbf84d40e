"""One set of events fitted to the data: its best values, and how probable it is.

The data are linear in the events' sizes, but not in a burn's time and duration. So the Gauss-Newton step has
two parts: that of the sizes alone, which is exact, and the rest, the timing step, whose gain is only predicted.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from geotdoa.center_service.orbit.model.burn_priors import LONGEST_S, SHORTEST_S
from geotdoa.center_service.orbit.model.events import LOG_DURATION, SIZES, TIME, Event, Jump, Thrust, leaders_of
from geotdoa.center_service.orbit.model.linear_problem import LinearProblem, RidgeSolver
from geotdoa.center_service.orbit.model.parameters import Estimate
from geotdoa.common.arrays import Floats

# Judgements of how far one step may trust the partials.
_LEAST_REACH_S = 3600.0  # a burn moves by at most this or its duration
_MOST_SHRINKING, _MOST_GROWTH = 1, 0.7  # of its log duration: to about a third, or to double
_LEAST_MOVE_SIGMAS = 0.25  # of a burn's time or duration, with all else held; it is worth 0.06 in chi-square

_DRAWS = 48  # they give a single sigma to 1 / sqrt(2 * 48), or 10 %


class _BestSizes(NamedTuple):
    step: Floats
    chi2: float


def _within(value: float, least: float, most: float) -> float:
    return float(min(max(value, least), most))


class Trial:
    """Its arrays hold the parameters of all its events, one event after the other."""

    def __init__(self, problem: LinearProblem, events: Sequence[Event]) -> None:
        self.problem, self.events = problem, tuple(events)
        self._edges = np.cumsum([0, *(len(event.values) for event in events)])
        values_and_priors = [[event.values, *event.prior] for event in events]
        self.values, self.mean, self.sigma = np.hstack([np.empty((3, 0)), *values_and_priors])
        self._is_size = np.array([i < SIZES.stop for event in events for i in range(len(event.values))], bool)

        self.leaders = leaders_of(events, problem.arc.first_s, problem.arc.last_s)
        prior_rows = self._follow_leaders()

        columns = problem.columns(events)
        sizes = np.where(self._is_size, self.values, 0.0)  # the timing is already in the columns
        data_misfit = problem.observed - columns @ sizes
        prior_misfit = (self.mean - self.values) / self.sigma

        self.solver = RidgeSolver(columns * self.sigma, prior_rows)
        self._explained, self.residual = self.solver.split(np.concatenate([data_misfit, prior_misfit]))
        """What the step would leave: the whitener's rows, the steady priors, and the events' priors."""
        self.step = self.sigma * (self.solver.root @ self._explained)
        """The whole Gauss-Newton step."""

    def _follow_leaders(self) -> Floats:
        """Centre each follower's prior on its leader, and return the rows of all priors.

        A follower's row is its own step less its leader's. Leaders come earlier, so in time order the rows are
        triangular with a determinant of 1, and the score needs no other term.
        """
        for i, (leader, likeness) in self.leaders.items():
            self.mean[self.part(i)], self.sigma[self.part(i)] = likeness.prior(self.thrusts[leader])
        rows = np.eye(len(self.values))
        for i, (leader, likeness) in self.leaders.items():
            own, other = self.part(i), self.part(leader)
            rows[own, other] = -np.diag(likeness.signs * self.sigma[other] / self.sigma[own])
        return rows

    @cached_property
    def _best_sizes(self) -> _BestSizes:
        # For any step x, chi-square = |residual|^2 + |Q^T misfit - R x|^2: as many rows as parameters.
        explained, r = self._explained, self.solver.r
        step = np.zeros_like(self.values)
        step[self._is_size] = np.linalg.lstsq(r[:, self._is_size], explained, rcond=0)[0]
        left = explained - r @ step
        return _BestSizes(step * self.sigma, chi2=float(self.residual @ self.residual + left @ left))

    @property
    def chi2(self) -> float:
        """With the best sizes for the events' present times and durations."""
        return self._best_sizes.chi2

    @cached_property
    def score(self) -> float:
        """The logarithm of the probability of these events, up to a constant.

        Laplace's method takes the integrand over their parameters as a Gaussian, which gives

            score = log prior odds - chi-square / 2 - log det(J^T J + I) / 2

        The last term is the price of each parameter that the data narrow down: the Occam factor of MacKay
        (1992), "Bayesian interpolation", Neural Computation 4(3).
        """
        bins, _ = self.problem.arc.shape
        free = (event for i, event in enumerate(self.events) if i not in self.leaders)
        log_odds = sum(e.log_odds if isinstance(e, Thrust) else e.log_odds(bins) for e in free)
        log_odds += sum(likeness.log_odds for _, likeness in self.leaders.values())
        return log_odds - (self.chi2 + self.solver.log_det) / 2

    @property
    def timing_step(self) -> Floats:
        """The rest of the step, once the sizes are at their best."""
        return np.asarray(self.step - self._best_sizes.step)

    @property
    def timing_promise(self) -> float:
        """The further fall of chi-square that the timing step predicts."""
        return self.chi2 - float(self.residual @ self.residual)

    def part(self, index: int) -> slice:
        """The place of an event's parameters in the arrays."""
        return slice(self._edges[index], self._edges[index + 1])

    def size_part(self, index: int) -> slice:
        """The place of its sizes alone."""
        part = self.part(index)
        return slice(part.start, min(part.stop, part.start + SIZES.stop))

    def sigmas(self, index: int) -> Floats:
        """The standard errors of an event's parameters."""
        part = self.part(index)
        return np.asarray(self.sigma[part] * np.linalg.norm(self.solver.root[part], axis=1))

    @cached_property
    def patterned(self) -> set[int]:
        """The burns that lead or follow another."""
        return {*self.leaders, *(leader for leader, _ in self.leaders.values())}

    @cached_property
    def thrusts(self) -> dict[int, Thrust]:
        """The burns, by their index among the events."""
        return {i: event for i, event in enumerate(self.events) if isinstance(event, Thrust)}

    def changed(self, drop: Collection[int] = (), add: Sequence[Event] = ()) -> "Trial":
        kept = [event for i, event in enumerate(self.events) if i not in drop]
        return Trial(self.problem, [*kept, *add])

    def moved(self, share: float) -> tuple[Event, ...]:
        """The events with their best sizes, and then moved by a share of the timing step."""
        step = share * self.timing_step
        alone_sigmas = abs(step) / self.sigma * np.linalg.norm(self.solver.r, axis=0)
        for i in self.thrusts:
            if alone_sigmas[self.part(i)][SIZES.stop :].max() < _LEAST_MOVE_SIGMAS:
                step[self.part(i)][SIZES.stop :] = 0  # its columns then need not be worked out again
        values = self.values + self._best_sizes.step + step
        return tuple(self._towards(i, values[self.part(i)]) for i in range(len(self.events)))

    def _towards(self, index: int, values: Floats) -> Event:
        """An event with new values, as far as one step may go."""
        event = self.events[index]
        if isinstance(event, Jump):
            return replace(event, size_m=float(values[0]))
        arc = self.problem.arc

        reach_s = max(event.duration_s, _LEAST_REACH_S)
        time_s = _within(values[TIME], event.atomic_s - reach_s, event.atomic_s + reach_s)
        if not event.expected and index not in self.patterned:  # nothing but the data can place it
            time_s = _within(time_s, arc.first_s, arc.last_s)

        growth = _within(values[LOG_DURATION] - event.values[LOG_DURATION], -_MOST_SHRINKING, _MOST_GROWTH)
        duration_s = _within(event.duration_s * np.exp(growth), SHORTEST_S, LONGEST_S)
        return replace(event, dv_m_s=values[SIZES], atomic_s=time_s, duration_s=duration_s)

    @cached_property
    def estimate(self) -> Estimate:
        """The events with their best sizes, and the steady parameters that best explain what those leave."""
        problem, design = self.problem, self.problem.design
        events_alone = Estimate(problem.mean, self.moved(share=0))
        left = design.observed - design.predict(events_alone)
        change = problem.steady_for(left[:, :, None])[:, 0]
        return replace(events_alone, steady=problem.mean + change)

    def simulated_residuals(self) -> Floats:
        """Columns like `residual`, as they would be if the noise were what the problem takes it for."""
        rng = np.random.default_rng(0)  # the same data must give the same orbit
        draws = self.problem.whitener.draw(rng, _DRAWS)
        for solver in (self.problem.steady, self.solver):
            prior_errors = rng.standard_normal((len(solver.r), _DRAWS))
            draws = solver.residual(np.vstack([draws, prior_errors]))
        return draws
