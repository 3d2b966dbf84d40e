"""The stations' noise, and a transform that makes it white at a cost linear in the number of bins.

Each station adds white noise and a wander to its arrival time. The other parts of its timing error (see
`timing.py`) are parameters of the fit.

White noise. Only differences within a bin count, which is how the rows come to share their reference's noise.
That is the same as taking the weighted mean off the bin's values y. With weights w, chi-square is |S y|^2:

    (S y)[i] = sqrt(w[i]) (y[i] - sum(w y) / sum(w))

Wander. It is `wander_m` times u, a first-order Gauss-Markov process of unit variance:

    u[k] = phi[k] u[k-1] + sqrt(1 - phi[k]^2) e[k],    phi[k] = exp(-(t[k] - t[k-1]) / wander_time_s)

The innovations e = D u are white, and D has two diagonals.

Both. With G = S wander_m and C the covariance of the differences, the Woodbury identity gives

    y^T C^-1 y = the least, over u, of |S y - G u|^2 + |D u|^2

The normal matrix of that fit, M = G^T G + D^T D, is banded, since a bin is tied only to its neighbours.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from geotdoa.center_service.orbit.model.timing import DAILY_SHARE, WANDER_TIME_S
from geotdoa.common.arrays import Floats

_SHORTEST_STEP_S = 1.0  # two references give two bins at one time, and phi must stay below 1


@dataclass(frozen=True, eq=False)
class Noise:
    """The levels of all that is random. Factors multiply a stated or usual sigma."""

    white_factor: Floats  # of each station
    wander_m: Floats  # of each station: the Gauss-Markov part alone
    wander_time_s: float = WANDER_TIME_S
    bias_factor: float = 1.0
    daily_share: float = DAILY_SHARE  # of the slow error's variance
    daily_factor: float = 1.0
    half_daily_factor: float = 1.0
    drift_factor: float = 1.0
    force_factor: float = 1.0  # on the unmodelled forces
    box_factor: float = 1.0  # on how far a satellite usually strays in its slot


class Whitener:
    """Turns tables (bins, stations, m) into columns whose dot products are those under the inverse covariance.

    It fits the wander, and keeps what is left of the data and the wander's innovations. So a column has two
    rows for each cell: first all the white parts, then all the innovations.
    """

    def __init__(self, times_s: Floats, weight: Floats, noise: Noise) -> None:
        """`weight` (bins, stations) is one over the stated white variance, and 0 where a station is absent."""
        _, stations = self.shape = weight.shape
        weight = weight / noise.white_factor**2
        total = weight.sum(axis=1, keepdims=True)
        share = weight / np.where(total > 0, total, 1)
        less_mean = np.eye(stations) - share[:, None, :]
        self._white = np.sqrt(weight)[:, :, None] * less_mean  # S, a block for each bin
        self._wander = self._white * noise.wander_m  # G
        self._absent = (weight == 0)[:, :, None]
        self._common = np.sqrt(share)[:, :, None]  # the unit vector of each bin that S y never has a part in

        # e[k] = now[k] u[k] - before[k] u[k-1]. The first step is endless, so that e[0] = u[0].
        step_s = np.maximum(np.diff(times_s, prepend=-np.inf), _SHORTEST_STEP_S)
        phi = np.exp(-step_s / noise.wander_time_s)
        gain = 1 / np.sqrt(1 - phi**2)
        self._now = gain[:, None, None]
        self._before = (gain * phi)[1:, None, None]
        self._cholesky = cholesky_banded(self._normal_bands(), lower=True)

        # det C = det(white part) det M / det(D^T D), and a bin's white part has sum(w) / product(w).
        white_log_det = np.log(total[total > 0]).sum() - np.log(weight[weight > 0]).sum()
        normal_log_det = 2 * np.log(self._cholesky[0]).sum()
        innovations_log_det = 2 * stations * np.log(gain).sum()
        self.log_det = float(white_log_det + normal_log_det - innovations_log_det)
        """The log determinant of the covariance."""

    def _normal_bands(self) -> Floats:
        """M as scipy stores a lower band: row `lag` is the diagonal that lies `lag` below the main one."""
        bins, stations = self.shape
        bands = np.zeros((stations + 1, bins, stations))
        within_bin = self._wander.transpose(0, 2, 1) @ self._wander  # G^T G
        for lag in range(stations):
            bands[lag, :, : stations - lag] = np.diagonal(within_bin, offset=-lag, axis1=1, axis2=2)
        # D^T D ties a cell to the same station in the next bin, which is `stations` cells on.
        bands[0] += self._now[:, 0] ** 2
        bands[0, :-1] += self._before[:, 0] ** 2
        bands[stations, :-1] = -(self._before * self._now[1:])[:, 0]
        return bands.reshape(stations + 1, -1)

    def whiten(self, tables: Floats) -> Floats:
        white = self._white @ tables
        return self._without_wander(white, innovations=np.zeros_like(white))

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """What `whiten` would give for `count` draws of the noise."""
        white, innovations = rng.standard_normal((2, *self.shape, count))
        white = np.where(self._absent, 0, white)
        white -= self._common * (self._common * white).sum(axis=1, keepdims=True)
        return self._without_wander(white, innovations)

    def pull(self, columns: Floats) -> Floats:
        """The transpose of `whiten`, for columns made by it: C^-1 y for each cell (bins, stations, m)."""
        white, _ = self.split(columns)
        return np.asarray(self._white.transpose(0, 2, 1) @ white)

    def split(self, columns: Floats) -> Floats:
        """The white parts and the wander's innovations, as (2, bins, stations, m)."""
        cells = self._cholesky.shape[1]
        return columns[: 2 * cells].reshape(2, *self.shape, -1)

    def _without_wander(self, white: Floats, innovations: Floats) -> Floats:
        """The rows `white` - G u and `innovations` - D u, for the u that makes them least."""
        cells = self._cholesky.shape[1]
        # M u = G^T white + D^T innovations
        right_side = self._wander.transpose(0, 2, 1) @ white + self._now * innovations
        right_side[:-1] -= self._before * innovations[1:]
        wander = cho_solve_banded((self._cholesky, True), right_side.reshape(cells, -1), check_finite=False)
        wander = wander.reshape(white.shape)

        white_left = white - self._wander @ wander
        innovations_left = innovations - self._now * wander
        innovations_left[1:] += self._before * wander[:-1]
        return np.concatenate([white_left, innovations_left]).reshape(2 * cells, -1)
