"""The orbit's whole error: the formal one, rival events, hidden faults, and what may happen after the arc."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import get_args

import numpy as np
from scipy.interpolate import make_interp_spline

from geotdoa.center_service.orbit.dynamics.burn import Triple
from geotdoa.center_service.orbit.dynamics.propagation import SUNLIGHT_N_M2
from geotdoa.center_service.orbit.error_budget import ErrorBudget
from geotdoa.center_service.orbit.estimation.formal_error import FormalError, StatePartials
from geotdoa.center_service.orbit.estimation.hidden_faults import PartRows, margin, unchecked_stations
from geotdoa.center_service.orbit.estimation.rivals import Rivals
from geotdoa.center_service.orbit.model import timing
from geotdoa.center_service.orbit.model.linear_problem import LinearProblem
from geotdoa.center_service.orbit.model.parameters import RADIATION
from geotdoa.center_service.orbit.model.trial import Trial
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.center_service.orbit.sensitivity import WANDER_KNOT_S, QuietEnd, Sensitivity, Term
from geotdoa.common.arrays import Floats, Ints

# Limits on the work and the size.
_TIMES_A_KNOT = 4  # the covariance is worked out at knots, and interpolated between them
_KNOTS_A_SENSITIVITY = 3


class OrbitError:
    """A root (n, 6, m) stands for the covariance root root^T of the Earth-fixed state at each knot."""

    def __init__(self, trial: Trial, atomic_s: Floats, exact_s: float) -> None:
        """The error is worked out at some of the rising times `atomic_s`, and at `exact_s`."""
        self.trial, self.problem = trial, trial.problem
        self.model, self.arc = self.problem.model, self.problem.arc
        self._knots_s = np.union1d(atomic_s[::_TIMES_A_KNOT], [exact_s, atomic_s[-1]])
        to_times = make_interp_spline(self._knots_s, np.eye(len(self._knots_s)), k=1)
        self._knot_weights = to_times(atomic_s[self.arc.covers(atomic_s)]).mean(axis=0)
        """The weight of each knot in a mean over the arc."""

        self._partials = StatePartials(trial, self._knots_s)
        rivals, finds_burns = Rivals(trial, self._partials), self.model.settings.find_burns
        self._smallest_burn_m_s: Triple | None = None
        if finds_burns:
            r, t, n = map(float, rivals.burns.smallest_seen_m_s(trial))
            self._smallest_burn_m_s = r, t, n
        other_patterns = self._total(rivals.of_patterns() if finds_burns else ())
        self.patterns_m: float = self._mean_m2(other_patterns) ** 0.5
        """The part of the sigma that is there because other patterns of electric burns fit too."""
        self._unseen = self._total([rivals.unseen()] if finds_burns else ())
        other_burns = self._total(rivals.of_burns() if finds_burns else ())
        self._other_burns = self._unseen + other_burns + other_patterns
        self._other_jumps = self._total(rivals.of_jumps())
        self._future = self._total(rivals.future())
        del rivals  # its candidates take as much memory as all that follows

        self._formal = FormalError(trial, self._partials)
        modelled = self._total([self._formal.root]) + self._other_burns + self._other_jumps + self._future
        parts = {
            part: self._part_rows(part) for part in get_args(timing.Part) if self.model.settings.adapt_noise
        }
        self.hypotheses, roots = margin(parts, self._formal.root, self._knot_weights, self._mean_m2(modelled))
        self._faults = self._total(roots)
        self._covariance = modelled + self._faults

    def covariance(self, atomic_s: Floats) -> Floats:
        """The covariance of the Earth-fixed state, (n, 6, 6)."""
        return np.asarray(make_interp_spline(self._knots_s, self._covariance, k=1)(atomic_s))

    def _total(self, roots: Iterable[Floats]) -> Floats:
        return sum((root @ root.transpose(0, 2, 1) for root in roots), np.zeros((len(self._knots_s), 6, 6)))

    def _mean_m2(self, covariance: Floats) -> float:
        """The position's mean square error over the arc."""
        return float(self._knot_weights @ np.trace(covariance[:, :3, :3], axis1=1, axis2=2))

    def _part_rows(self, part: timing.Part) -> PartRows:
        places, station = self.model.timing_part(part)
        rows = self._formal.prior_rows[places]
        unwidened = replace(
            self.problem.noise, bias_factor=1, daily_factor=1, half_daily_factor=1, drift_factor=1
        )
        _, stated = self.model.prior(unwidened)
        return PartRows(
            root=self._formal.q[rows],  # a prior's row of Q is its parameter's row of R^-1
            values=-self.trial.residual[rows],
            stated=stated[places] / self.problem.sigma[places],
            station=station,
        )

    @cached_property
    def budget(self) -> ErrorBudget:
        """The error by cause. That of burns and steps is all that they add to an orbit without them."""
        formal, model, names = self._formal, self.model, self.arc.names

        def from_rows_m2(rows: Ints) -> float:
            return self._mean_m2(self._total([formal.from_rows(rows, events_known=True)]))

        bias_rows = formal.prior_rows[model.biases]
        _, bias_station = model.timing_part("constant")
        smooth_rows = formal.prior_rows[model.smooth].reshape(len(names), -1)
        slow_rows = np.hstack([formal.wander_rows.reshape(-1, len(names)).T, smooth_rows])  # of each station
        delays_m2 = {name: from_rows_m2(bias_rows[bias_station == i]) for i, name in enumerate(names)}
        wander_m2 = {name: from_rows_m2(rows) for name, rows in zip(names, slow_rows, strict=True)}

        jumps_alone = self.trial.changed(drop=self.trial.thrusts)
        jumps = self._total([self._partials.by_events(jumps_alone) @ jumps_alone.solver.root])
        burns = self._total([formal.events_root]) - jumps + self._other_burns + self._future
        return ErrorBudget(
            parts_m={
                "delays": sum(delays_m2.values()) ** 0.5,
                "wander": sum(wander_m2.values()) ** 0.5,
                "noise": from_rows_m2(formal.white_rows) ** 0.5,
                "burns": max(self._mean_m2(burns), 0.0) ** 0.5,
                "forces": from_rows_m2(formal.prior_rows[: model.biases.start]) ** 0.5,
                "faults": self._mean_m2(jumps + self._other_jumps + self._faults) ** 0.5,
            },
            delays_m={name: square**0.5 for name, square in delays_m2.items()},
            wander_m={name: square**0.5 for name, square in wander_m2.items()},
            assumed_wander=tuple(names[i] for i in np.flatnonzero(~self.arc.slow_stated)),
            unchecked=tuple(names[i] for i in unchecked_stations(self.hypotheses)),
            smallest_burn_rtn_m_s=self._smallest_burn_m_s,
        )

    @cached_property
    def sensitivity(self) -> Sensitivity:
        formal, model = self._formal, self.model
        timing_rows = np.concatenate([formal.wander_rows, formal.prior_rows[model.biases.start :]])
        own_roots = [formal.from_rows(np.setdiff1d(np.arange(len(formal.q)), timing_rows))]
        own_roots += [
            formal.by_delays(c.station, model.bias_tables[:, c.station, [i]] * c.carrier_sigma_m)
            for i, c in enumerate(self.arc.calibrations)
        ]
        own = self._total(own_roots) + self._other_burns + self._other_jumps + self._future

        terms: list[Term] = []
        partials = []
        for station in range(len(self.arc.names)):
            station_terms, shapes = zip(*_shared_terms(self.problem, station), strict=True)
            terms += station_terms
            partials.append(formal.by_delays(station, np.column_stack(shapes)))
        kept = np.union1d(np.arange(0, len(own), _KNOTS_A_SENSITIVITY), [len(own) - 1])
        end = np.searchsorted(self._knots_s, self.arc.last_s)
        radiation_m2_kg = self.problem.sigma[RADIATION] * np.linalg.norm(formal.q[formal.prior_rows[RADIATION]])
        return Sensitivity(
            times_s=jvm.from_atomic(self._knots_s[kept]),
            terms=tuple(terms),
            partials=np.concatenate(partials, axis=2)[kept, :3],
            own_m2=own[kept, :3, :3],
            wander_time_s=self.problem.noise.wander_time_s,
            quiet_end=QuietEnd(
                float(jvm.from_atomic(self._knots_s[end])),
                whole=self._covariance[end] - self._unseen[end],
                own=own[end] - self._unseen[end],
                sunlight_m_s2=float(radiation_m2_kg * SUNLIGHT_N_M2),
            ),
        )


def _shared_terms(problem: LinearProblem, station: int) -> Iterator[tuple[Term, Floats]]:
    """The terms of a station's error that all targets share, each with what a unit of it adds in each bin."""
    arc, model, name = problem.arc, problem.model, problem.arc.names[station]
    for i, calibration in enumerate(arc.calibrations):
        if calibration.station == station:
            shared_m = float(np.sqrt(problem.sigma[model.biases][i] ** 2 - calibration.carrier_sigma_m**2))
            yield Term(name, "constant", calibration.since_s, shared_m), model.bias_tables[:, station, i]

    smooth_sigmas = problem.sigma[model.smooth].reshape(len(arc.names), -1)[station]
    for term, sigma, shape in zip(timing.SMOOTH_TERMS, smooth_sigmas, model.smooth_shapes.T, strict=True):
        zero_s = arc.middle_unix_s if term.name.endswith("drift") else 0.0
        yield Term(name, term.name, zero_s, float(sigma)), shape

    wander_m = float(problem.noise.wander_m[station])
    in_knots = (arc.bin_times_s + arc.unix_offset_s) / WANDER_KNOT_S
    for knot in np.union1d(np.floor(in_knots), np.ceil(in_knots)):
        triangle = np.maximum(1 - abs(in_knots - knot), 0)
        yield Term(name, "wander", float(knot * WANDER_KNOT_S), wander_m), triangle
