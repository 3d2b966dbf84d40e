"""How the adopted orbit's error follows from each error that the fit allows for, at some atomic times.

Stack the whitened data and the priors of all parameters, so that each row holds one independent unit error e.
With [J; I] = Q R, and A the state's partials by the parameters, the state errs by

    L Q^T e,    where L = A R^-1

So its covariance is L L^T, and any group of rows adds L Q_g^T Q_g L^T to that. The steady parameters come first
in R, so the first columns of L are the error as it would be if the events were known.
"""

from functools import cached_property

import numpy as np

from geotdoa.center_service.orbit.model.events import Event, Jump
from geotdoa.center_service.orbit.model.linear_problem import by_parameters
from geotdoa.center_service.orbit.model.trial import Trial
from geotdoa.common.arrays import Floats, Ints


class StatePartials:
    """Partials of the Earth-fixed state (n, 6, m), around a trial's orbit."""

    def __init__(self, trial: Trial, atomic_s: Floats) -> None:
        self.problem, self.times_s = trial.problem, atomic_s
        self.steady = self.problem.design.orbit.partials(atomic_s)
        self._known: dict[Event, Floats] = {}  # rivals share most of their events

    def burn(self, start_s: float, end_s: float, timed: bool = False) -> Floats:
        return self.problem.design.orbit.flight_partials.burn(self.times_s, start_s, end_s, timed)

    def net(self, direct: Floats, tables: Floats) -> Floats:
        """What parameters do to the state, once the steady ones have taken up their effect on the data."""
        return np.asarray(direct - self.steady @ self.problem.steady_for(tables))

    def by_events(self, trial: Trial) -> Floats:
        """Net partials by the events' parameters, counted in sigmas of their priors."""
        if not trial.events:
            return np.zeros((len(self.times_s), 6, 0))
        for event in trial.events:
            if event not in self._known:
                self._known[event] = self.net(*self._by_event(event))
        return np.asarray(np.concatenate([self._known[event] for event in trial.events], axis=2) * trial.sigma)

    def _by_event(self, event: Event) -> tuple[Floats, Floats]:
        """The partials of the state and of the data, by an event's parameters."""
        design = self.problem.design
        if isinstance(event, Jump):
            return np.zeros((len(self.times_s), 6, 1)), design.event(event)
        direct = self.burn(*event.span_s, timed=True)
        tables = design.burn(*event.span_s, timed=True)
        return by_parameters(direct, event), by_parameters(tables, event)


class FormalError:
    def __init__(self, trial: Trial, partials: StatePartials) -> None:
        self.trial, problem = trial, trial.problem
        self.steady_root = partials.steady @ (problem.sigma[:, None] * problem.steady.root)
        self.events_root = partials.by_events(trial) @ trial.solver.root
        self.root = np.concatenate([self.steady_root, self.events_root], axis=2)
        """L, as (n, 6, parameters)."""
        self.q = np.pad(problem.steady.q, (0, len(trial.values)))
        self.q[:, len(problem.sigma) :] = trial.solver.q

        bins, stations = problem.arc.shape
        cells = bins * stations
        self.white_rows, self.wander_rows = np.arange(2 * cells).reshape(2, cells)
        self.prior_rows = 2 * cells + np.arange(len(problem.sigma))
        """The row of each steady parameter's prior."""

    def from_rows(self, rows: Ints, events_known: bool = False) -> Floats:
        """A root of the covariance that some rows cause."""
        root = self.steady_root if events_known else self.root
        return np.asarray(root @ np.transpose(np.linalg.qr(self.q[rows, : root.shape[2]], mode="r")))

    def by_delays(self, station: int, delays_m: Floats) -> Floats:
        """How far the fit moves (n, 6, m) for each column of a station's true delays (bins, m)."""
        return np.asarray(self.root @ (self._gain[:, station].T @ delays_m))

    @cached_property
    def _gain(self) -> Floats:
        """Q^T times the whitening of each cell, (bins, stations, parameters)."""
        return self.trial.problem.whitener.pull(self.q)
