"""Whether new points leave an entry's prediction, and whether the satellite or a station is the cause.

It takes no fit and no Java. The residuals of the last hours are held against two kinds of shape: what a burn
does to all baselines from some time on, and a step in one station's delay. Under Gaussian noise of covariance
C, a shape's columns X with sizes of unit prior lower chi-square by

    gain = b^T (I + X^T C^-1 X)^-1 b,    b = X^T C^-1 y

C holds the stations' white noise, their unknown constants and their slow timing error, and the error that the
prediction has with no burn. After a short arc or an outage, that is the largest.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import scipy

from geotdoa.center_service.catalog.json_values import Time, instant
from geotdoa.center_service.catalog.summary import Summary, data_span_s
from geotdoa.center_service.formats.orbits.orbit_files import Orbit
from geotdoa.center_service.measurements.points import NormalPoint
from geotdoa.center_service.measurements.range_difference import range_difference
from geotdoa.center_service.network.stations import Station
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.orbit.dynamics.hill import ring_axes, transition_rtn
from geotdoa.center_service.orbit.model.timing import TimingError, slow_covariance
from geotdoa.center_service.orbit.sensitivity import QuietEnd
from geotdoa.common.arrays import Floats, Ints
from geotdoa.common.times import DAY_S

CONTEXT_S = (
    4.5 * 3600
)  # of the entry's own data; they show each station's level, even if points are hours apart

# Judgements. `benchmarks/burn_alerts.py` holds them against real clocks.
_DEPARTED_CHI2 = 30.0  # noise passes it once in a million tries of three free sizes
_MARGIN_CHI2 = 9.0  # by which a burn must beat the best step
_BURN_M_S, _FREE_M = 1.0, 1e4  # priors that leave a burn, a step and a constant all but free
_JITTER = 0.25  # of the slow error: real receivers jump by so much as GPS satellites rise and set
_UNSEEN_S = 3600.0  # a burn this long before the end of its data may have escaped the fit
_MOST_FAULTS = 6
# And these bound the work.
_BIN_S, _CONTEXT_BIN_S, _MOST_NEW_BINS, _MOST_ROWS = 300.0, 1800.0, 24, 800
_KICKS = 24  # that stand for the forces' errors


@dataclass(frozen=True, kw_only=True)
class Departure:
    cause: Literal["satellite", "station"]  # a station is blamed as long as one could be the cause
    station: str = ""
    since_s: Time = instant("since")
    sigmas: float  # the root of the gain

    @property
    def cause_words(self) -> str:
        return f"the delay of {self.station} may have stepped" if self.station else "it may have burned"


class _Rows(NamedTuple):
    """One for each pair of stations in each bin of time."""

    times_s: Floats
    bin: Ints
    signs: Floats  # (n, stations): 1 for the station, -1 for the reference
    residual_m: Floats
    variance_m2: Floats  # white
    gradient_rtn: Floats  # (n, 3)


def find_departure(
    summary: Summary,
    orbit: Orbit,
    quiet_end: QuietEnd | None,
    points: Sequence[NormalPoint],
    stations: Mapping[str, Station],
    target: Target,
) -> Departure | None:
    """`points` run from `CONTEXT_S` before the end of the entry's data. `orbit` and `quiet_end` are its own."""
    _, fitted_s = data_span_s(summary)
    last_s = max((point.time_s for point in points), default=fitted_s)
    sites = {name: site for name, station in stations.items() if (site := station.at(last_s)).position}
    # A dated change of a station is no news, and neither is what that station gave before it.
    changed_s = {
        name: max((t for c in stations[name].change if (t := c.since.timestamp()) <= last_s), default=-np.inf)
        for name in sites
    }
    usable = [
        p
        for p in points
        if max(changed_s.get(p.station, np.inf), changed_s.get(p.reference, np.inf)) <= p.time_s < orbit.end_s
        and p.time_s > orbit.start_s
    ]
    if not any(point.time_s > fitted_s for point in usable):
        return None
    names = sorted({name for point in usable for name in (point.station, point.reference)})
    places_m = np.array([position.fixed_m for name in names if (position := sites[name].position)])
    rows = _binned(usable, names, places_m, orbit, fitted_s)
    slow_m = np.array([TimingError.of(sites[name], target.slot_m, target.carrier_hz).slow_m for name in names])
    slow_m = np.maximum(slow_m, [_slow_seen_m(summary, name, usable) for name in names])
    covariance = _by_stations(rows, slow_m)
    if quiet_end:
        daily_m_s = np.hypot(summary.unmodelled_m_s or 0.0, quiet_end.sunlight_m_s2 * DAY_S)
        covariance += _by_state(rows, quiet_end, orbit) + _by_forces(rows, fitted_s, daily_m_s)
    return _explained(rows, covariance, names, fitted_s)


def _slow_seen_m(summary: Summary, name: str, points: Sequence[NormalPoint]) -> float:
    """What the fit left of a station's error beyond the white noise. It can be more than the config states."""
    fit = summary.data.stations.get(name) if summary.data else None
    own_m = [point.sigma_m for point in points if point.station == name]
    if not (fit and fit.residual_rms_m and own_m):
        return 0.0
    return float(np.sqrt(max(fit.residual_rms_m**2 - np.median(own_m) ** 2, 0)))


def _binned(
    points: Sequence[NormalPoint], names: Sequence[str], places_m: Floats, orbit: Orbit, fitted_s: float
) -> _Rows:
    number = {name: i for i, name in enumerate(names)}
    station, reference = np.array([(number[p.station], number[p.reference]) for p in points]).T
    times_s, diff_m, sigma_m = np.array([(p.time_s, p.range_diff_m, p.sigma_m) for p in points]).T
    model_m, gradient = range_difference(orbit.position_at, times_s, places_m[station], places_m[reference])
    residual_m = diff_m - model_m

    most_bins = max(min(_MOST_NEW_BINS, _MOST_ROWS // len(names) - CONTEXT_S // _CONTEXT_BIN_S), 4)
    bin_s = _BIN_S * np.ceil((times_s.max() - fitted_s) / most_bins / _BIN_S)
    is_new = times_s > fitted_s
    interval = np.ceil((times_s - fitted_s) / np.where(is_new, bin_s, _CONTEXT_BIN_S))
    bins = np.unique(interval, return_inverse=True)[1]
    cell = (bins * len(names) + station) * len(names) + reference
    groups = [np.flatnonzero(cell == each) for each in np.unique(cell)]
    first = [group[0] for group in groups]
    # A median, so that a blunder does not count. Its variance is up to pi / 2 times that of a mean.
    variance_m2 = [np.median(sigma_m[g]) ** 2 * min(np.pi / 2 / len(g), 1) for g in groups]
    return _Rows(
        times_s=np.array([np.median(times_s[group]) for group in groups]),
        bin=bins[first],
        signs=np.eye(len(names))[station[first]] - np.eye(len(names))[reference[first]],
        residual_m=np.array([np.median(residual_m[group]) for group in groups]),
        variance_m2=np.array(variance_m2),
        gradient_rtn=np.einsum("nij,nj->ni", ring_axes(orbit.position_at(times_s[first])), gradient[first]),
    )


def _by_stations(rows: _Rows, slow_m: Floats) -> Floats:
    same_bin = rows.bin[:, None] == rows.bin
    shared = rows.signs @ rows.signs.T  # 2 for the same pair, and 1 for two that share their reference
    white_m = np.sqrt(rows.variance_m2)
    # Medians share less of their reference's noise than means would, hence the second term.
    white_m2 = same_bin * shared / 2 * np.outer(white_m, white_m) + np.diag(rows.variance_m2) / 4
    slow_m2 = (rows.signs * slow_m**2) @ rows.signs.T * (slow_covariance(rows.times_s) + _JITTER**2 * same_bin)
    return np.asarray(white_m2 + slow_m2 + _FREE_M**2 * shared + 1e-4 * np.eye(len(rows.bin)))


def _by_state(rows: _Rows, end: QuietEnd, orbit: Orbit) -> Floats:
    """The covariance of the rows by the error of the state at the end of the data."""
    to_rtn = np.kron(np.eye(2), ring_axes(orbit.position_at(np.array([end.time_s]))[0]))
    moved_m = np.einsum("ni,nij->nj", rows.gradient_rtn, transition_rtn(rows.times_s - end.time_s)) @ to_rtn
    return np.asarray(moved_m @ end.whole @ moved_m.T)


def _by_forces(rows: _Rows, fitted_s: float, daily_m_s: float) -> Floats:
    """The same by the forces' errors, taken as a random walk of the velocity, by `daily_m_s` in a day."""
    step_s = (rows.times_s.max() - fitted_s) / _KICKS
    moved_m = _by_kicks(rows, fitted_s + step_s * (np.arange(_KICKS) + 0.5))
    return np.asarray(moved_m @ moved_m.T * daily_m_s**2 * step_s / DAY_S)


def _by_kicks(rows: _Rows, times_s: Floats) -> Floats:
    """What 1 m/s along R, T and N at each time adds to each row: (rows, 3 for each time)."""
    since_s = np.maximum(rows.times_s[:, None] - times_s, 0)
    moved_m = transition_rtn(since_s.ravel())[:, :, 3:].reshape(*since_s.shape, 3, 3)
    return np.asarray(np.einsum("ni,nsij->nsj", rows.gradient_rtn, moved_m).reshape(len(since_s), -1))


def _explained(rows: _Rows, covariance: Floats, names: Sequence[str], fitted_s: float) -> Departure | None:
    """Take out the stations' faults one by one, for as long as one explains as much as a burn would."""
    bins_s = np.bincount(rows.bin, rows.times_s) / np.bincount(rows.bin)
    faults = [(b, s, lasts) for b in range(len(bins_s)) for s in range(len(names)) for lasts in (True, False)]
    fault_shapes = np.column_stack(
        [rows.signs[:, s] * (rows.bin >= b if lasts else rows.bin == b) * _FREE_M for b, s, lasts in faults]
    )
    starts_s = np.concatenate([bins_s[:-1], (bins_s[:-1] + bins_s[1:]) / 2, [fitted_s - _UNSEEN_S, fitted_s]])
    starts_s = starts_s[starts_s >= fitted_s - _UNSEEN_S]

    columns = np.column_stack([rows.residual_m, fault_shapes, _by_kicks(rows, starts_s) * _BURN_M_S])
    columns = scipy.linalg.solve_triangular(np.linalg.cholesky(covariance), columns, lower=True)
    found = None
    for _ in range(_MOST_FAULTS):
        residual, by_faults, by_burns = np.split(columns, [1, 1 + len(faults)], axis=1)
        fault_gains = _gains(by_faults[:, :, None], residual[:, 0])
        burn_gains = _gains(by_burns.reshape(len(columns), -1, 3), residual[:, 0])
        if burn_gains.max() > max(_DEPARTED_CHI2, fault_gains.max() + _MARGIN_CHI2):
            start_s = round(starts_s[burn_gains.argmax()])
            return Departure(cause="satellite", since_s=start_s, sigmas=round(burn_gains.max() ** 0.5, 1))
        if fault_gains.max() < _DEPARTED_CHI2:
            break
        first_bin, station, lasts = faults[fault_gains.argmax()]
        if not found and bins_s[first_bin] > fitted_s and (lasts or first_bin == len(bins_s) - 1):
            sigmas = round(fault_gains.max() ** 0.5, 1)
            found = Departure(
                cause="station", station=names[station], since_s=round(bins_s[first_bin]), sigmas=sigmas
            )
        shape = by_faults[:, fault_gains.argmax()]
        columns = columns - np.outer(shape, shape @ columns) / (shape @ shape)
    return found


def _gains(shapes: Floats, residual: Floats) -> Floats:
    """Of each whitened shape in (rows, shapes, sizes)."""
    pulls = np.einsum("nsi,n->si", shapes, residual)
    normal = np.einsum("nsi,nsj->sij", shapes, shapes) + np.eye(shapes.shape[2])
    return np.asarray(np.einsum("si,si->s", pulls, np.linalg.solve(normal, pulls[:, :, None])[:, :, 0]))
