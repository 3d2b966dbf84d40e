"""The linear least-squares problem around one orbit, with its steady parameters solved.

Every parameter is counted in sigmas from the mean of its prior, and the data are whitened. With J the partials,

    chi-square = |y - J x|^2 + |x|^2

which is plain least squares on the rows [J; I]. The steady parameters are solved once and projected out of the
data and of the events' partials. Fitting the events to what is left gives the same values as fitting all at
once, so trying another set of events is cheap. `trial.py` does that.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import lapack, solve_triangular

from geotdoa.center_service.orbit.model.events import LOG_DURATION, SIZES, TIME, Event, Thrust
from geotdoa.center_service.orbit.model.flown_orbit import Design
from geotdoa.center_service.orbit.model.noise import Noise, Whitener
from geotdoa.common.arrays import Floats

_BLOCK = 32  # columns that LAPACK takes at a time
_MOST_VALUES = 400_000  # of the tables that are whitened at a time
_MOST_KNOWN = 600_000  # rows of the events whose columns are kept, which bounds the memory


class RidgeSolver:
    """Least squares with unit priors, by [J; I] = Q R, which does not square the condition as J^T J would.

    The columns given to a method are right-hand sides y. Rows for the priors may follow; the default is 0.
    """

    def __init__(self, partials: Floats, prior_rows: Floats | None = None) -> None:
        """`prior_rows` take the place of I where one parameter's prior is about another's value."""
        rows, size = partials.shape
        stacked = np.empty((rows + size, size), order="F")
        stacked[:rows], stacked[rows:] = partials, np.eye(size) if prior_rows is None else prior_rows
        # Q stays a product of reflections until it is asked for, since writing it out costs more than the rest.
        self._reflections = stacked, np.empty((0, 0))
        if size:
            self._reflections = lapack.dgeqrt(min(size, _BLOCK), stacked, overwrite_a=True)[:2]
        self.r = np.triu(self._reflections[0][:size])
        self.log_det = float(2 * np.log(abs(np.diag(self.r))).sum())
        """The log determinant of the normal matrix, J^T J + I = R^T R."""

    def _reflected(self, columns: Floats, back: bool = False) -> Floats:
        """Columns times the square matrix whose first columns are Q, or `back` by its transpose."""
        if not len(self.r):
            return columns.copy()
        return np.asarray(lapack.dgemqrt(*self._reflections, columns, trans="T" if back else "N")[0])

    @cached_property
    def q(self) -> Floats:
        rows, size = self._reflections[0].shape
        return self._reflected(np.eye(rows, size, order="F"))

    def write_q_in_place(self) -> None:
        """It halves the memory of a solver whose Q is needed anyway. The solver can then no longer `split`."""
        vectors, blocks = self._reflections
        del self._reflections
        columns = np.arange(len(self.r))
        factors = blocks[columns % len(blocks), columns]  # each reflection's stands on its block's diagonal
        self.q = lapack.dorgqr(vectors, factors, lwork=2 * _BLOCK * len(columns), overwrite_a=True)[0]

    def split(self, column: Floats) -> tuple[Floats, Floats]:
        """`explained` and `residual` of one column that has its priors' rows, without writing Q out."""
        turned = self._reflected(column[:, None], back=True)
        explained = turned[: len(self.r), 0].copy()
        turned[: len(self.r)] = 0
        return explained, self._reflected(turned)[:, 0]

    def explained(self, columns: Floats) -> Floats:
        """Q^T y: the part of each column that the parameters can explain, on orthonormal axes."""
        return np.asarray(self.q[: len(columns)].T @ columns)

    def solve(self, columns: Floats) -> Floats:
        """R^-1 Q^T y: the parameters that best explain each column."""
        return np.asarray(solve_triangular(self.r, self.explained(columns), check_finite=False))

    def residual(self, columns: Floats) -> Floats:
        """y - Q Q^T y: what they leave of each column, followed by the rows of their priors."""
        left = self.q @ -self.explained(columns)
        left[: len(columns)] += columns
        return np.asarray(left)

    @cached_property
    def root(self) -> Floats:
        """R^-1. The parameters' covariance is this times its transpose."""
        return np.asarray(solve_triangular(self.r, np.eye(len(self.r)), check_finite=False))


class LinearProblem:
    def __init__(self, design: Design, noise: Noise) -> None:
        self.design, self.noise, self.model, self.arc = design, noise, design.model, design.model.arc
        self.whitener = Whitener(self.arc.bin_times_s, design.bins.weight, noise)
        self.mean, self.sigma = self.model.prior(noise)
        self.steady = RidgeSolver(_in_blocks(self.whitener.whiten, design.steady * self.sigma))
        self.steady.write_q_in_place()
        beyond_prior = design.observed - design.steady @ self.mean
        self.observed = self.reduce(beyond_prior[:, :, None])[:, 0]

        stations_present = (design.bins.weight > 0).sum(axis=1)
        self.freedom = int(np.maximum(stations_present - 1, 0).sum())
        """The number of independent differences, which is about the chi-square of a good fit."""

        self._known: dict[Hashable, Floats] = {}  # most events are the same from one trial to the next

    def columns(self, events: Sequence[Event]) -> Floats:
        """The reduced partials by the parameters of events. Those not yet known are reduced together."""
        keys = [e.span_s if isinstance(e, Thrust) else (e.shape, e.station, e.bin) for e in events]
        if len(self._known) * len(self.observed) > _MOST_KNOWN:
            self._known = {key: self._known[key] for key in keys if key in self._known}
        tables = {
            key: self.design.burn(*event.span_s, timed=True)
            if isinstance(event, Thrust)
            else self.design.event(event)
            for key, event in zip(keys, events, strict=True)
            if key not in self._known
        }
        if tables:
            edges = np.cumsum([table.shape[2] for table in tables.values()])[:-1]
            reduced = self.reduce(np.concatenate(list(tables.values()), axis=2))
            self._known.update(zip(tables, map(np.ascontiguousarray, np.hsplit(reduced, edges)), strict=True))
        columns = (
            by_parameters(self._known[key], event) if isinstance(event, Thrust) else self._known[key]
            for key, event in zip(keys, events, strict=True)
        )
        return np.hstack([np.empty((len(self.observed), 0)), *columns])

    def reduce(self, tables: Floats) -> Floats:
        """Whitened columns, less what the steady parameters can explain."""
        return _in_blocks(lambda block: self.steady.residual(self.whitener.whiten(block)), tables)

    def steady_for(self, tables: Floats) -> Floats:
        """The changes of the steady parameters that best explain each table."""
        return np.asarray(
            self.sigma[:, None]
            * _in_blocks(lambda block: self.steady.solve(self.whitener.whiten(block)), tables)
        )


def _in_blocks(columns_of: Callable[[Floats], Floats], tables: Floats) -> Floats:
    """The same as `columns_of(tables)`. Whitening all of a large network's at once would take ten copies."""
    count, width = tables.shape[2], max(_BLOCK, _MOST_VALUES // math.prod(tables.shape[:2]))
    first = columns_of(tables[:, :, :width])
    if count <= width:
        return first
    columns = np.empty((len(first), count))
    columns[:, :width] = first
    for start in range(width, count, width):
        columns[:, start : start + width] = columns_of(tables[:, :, start : start + width])
    return columns


def by_parameters(timed: Floats, thrust: Thrust) -> Floats:
    """From the timed partials (..., 9) of `FlightPartials` to those (..., 5) by a burn's parameters.

    Its effect is P dv, so they are P, dP/d(time) dv, and dP/d(log duration) dv.
    """
    chain = np.zeros((9, 5))
    chain[0:3, SIZES] = np.eye(3)
    chain[3:6, TIME] = thrust.dv_m_s
    chain[6:9, LOG_DURATION] = thrust.dv_m_s
    return np.asarray(timed @ chain)
