"""An arc's normal points as arrays, sorted into bins of a few minutes, and the bins' means that are fitted."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array

from geotdoa.center_service.findings import NoOrbit
from geotdoa.center_service.measurements.points import NormalPoint
from geotdoa.center_service.measurements.range_difference import PositionAt, range_difference
from geotdoa.center_service.network.stations import Site, Station
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.orbit.model.timing import BEST_RECEIVER_M, TimingError
from geotdoa.common.arrays import Bools, Floats, Ints
from geotdoa.common.times import DAY_S, format_time

# These bound the size of the linear problem. A cell is one station in one bin.
_MOST_BINS, _MOST_CELLS = 288, 2880
_WIDEST_BIN_MIN = 30  # a long arc gets more bins rather than wider ones, which would blur its burns

# Judgements. On the real ranges of Telstar 11N, a burn in the first or last hours is what spoils an arc.
_END_S, _END_BINS = 4 * 3600.0, 3
# One baseline tells eccentricity from inclination only by centimetres, which must not be believed.
_PAIR_SLOW_M = 0.5  # about what single-frequency GPS clocks show under an active Sun
_TRACK_MARGIN_S = 300.0
_SMALLEST_SIGMA_M = 0.005  # the measurement model is no better


@dataclass(frozen=True)
class Calibration:
    """The bins over which a station has one configured delay, and so one unknown bias."""

    station: int
    first_bin: int
    end_bin: int
    sigma_m: float
    carrier_sigma_m: float  # the part of that which other targets do not share
    since_s: float  # the Unix time from which the config gives this delay, or 0
    is_missing: bool  # the config says nothing of the delay


@dataclass(frozen=True, eq=False)
class Arc:
    """Points in the order of their bins: a few minutes with one reference and one state of the config."""

    names: tuple[str, ...]
    order: Ints  # where each point stood in the input
    times_s: Floats
    station: Ints  # an index into `names`
    reference: Ints
    bin: Ints
    range_diff_m: Floats
    sigma_m: Floats
    station_m: Floats  # (n, 3)
    reference_m: Floats
    unix_offset_s: float  # from `times_s` to Unix time, to within a leap second
    slow_m: Floats  # each station's slow timing error, with the floors
    slow_stated: Bools
    least_slow_m: Floats  # the same if it is stated, else that of the best receivers
    calibrations: tuple[Calibration, ...]
    reach_deg: float  # the target's

    @classmethod
    def of(
        cls, points: Sequence[NormalPoint], stations: Mapping[str, Station], target: Target, times_s: Floats
    ) -> Self:
        """Gather points, dated by `times_s` on a scale with no leap seconds. Raises NoOrbit."""
        names = tuple(sorted({p.station for p in points} | {p.reference for p in points}))
        if unknown := [name for name in names if name not in stations]:
            raise NoOrbit(
                f"There is no position for {', '.join(unknown)}.", "Add a [station.NAME] table for each."
            )
        number = {name: i for i, name in enumerate(names)}
        station, reference = np.array([(number[p.station], number[p.reference]) for p in points]).T
        unix_s, diff_m, sigma_m = np.array([(p.time_s, p.range_diff_m, p.sigma_m) for p in points], float).T

        # An era is a span in which the config of no station changes.
        changes_s = sorted({change.since.timestamp() for name in names for change in stations[name].change})
        changes_before = np.searchsorted(changes_s, unix_s, side="right")
        _, first_point, era = np.unique(changes_before, return_index=True, return_inverse=True)
        sites = [[stations[name].at(unix_s[i]) for name in names] for i in first_point]  # by era and station

        places_m = np.array([[_place_m(site) for site in row] for row in sites])
        for end in (station, reference):
            if (lost := np.flatnonzero(np.isnan(places_m[era, end, 0]))).size:
                name, when = names[end[lost[0]]], format_time(unix_s[lost[0]])
                raise NoOrbit(
                    f"Station {name} has no position at {when}.", "Give its lat_deg, lon_deg and height_m."
                )

        interval = unix_s // _bin_width_s(np.ptp(unix_s), len(names))
        bin_keys, bins = np.unique(np.transpose([era, interval, reference]), axis=0, return_inverse=True)
        order = np.lexsort((station, times_s, bins.ravel()))  # by bin, then time, then station
        era_of_bin = bin_keys[:, 0]
        era_edges = np.searchsorted(era_of_bin, np.arange(len(sites) + 1))

        slow_m = np.max([[_timing(site, target).slow_m for site in row] for row in sites], axis=0)
        least_slow_m = np.max([[_least_slow_m(site, target) for site in row] for row in sites], axis=0)
        if len(names) == 2:
            slow_m = least_slow_m = np.maximum(slow_m, _PAIR_SLOW_M)
        calibrations = [
            calibration
            for i, name in enumerate(names)
            for calibration in _calibrations(i, stations[name], target, unix_s[first_point], era_edges)
        ]
        return cls(
            names=names,
            order=order,
            times_s=times_s[order],
            station=station[order],
            reference=reference[order],
            bin=bins.ravel()[order],
            range_diff_m=diff_m[order],
            sigma_m=np.maximum(sigma_m[order], _SMALLEST_SIGMA_M),
            station_m=places_m[era, station][order],
            reference_m=places_m[era, reference][order],
            unix_offset_s=float(unix_s[0] - times_s[0]),
            slow_m=slow_m,
            slow_stated=np.all([[site.clock_wander_m is not None for site in row] for row in sites], axis=0),
            least_slow_m=least_slow_m,
            calibrations=tuple(calibrations),
            reach_deg=target.reach_deg,
        )

    @cached_property
    def first_s(self) -> float:
        return float(self.times_s.min())

    @cached_property
    def last_s(self) -> float:
        return float(self.times_s.max())

    @property
    def middle_unix_s(self) -> float:
        return (self.first_s + self.last_s) / 2 + self.unix_offset_s

    @property
    def days(self) -> float:
        """The length, in which a point counts for a minute."""
        return (self.last_s - self.first_s + 60) / DAY_S

    @cached_property
    def shape(self) -> tuple[int, int]:
        """The numbers of bins and of stations."""
        return int(self.bin[-1]) + 1, len(self.names)

    @cached_property
    def bin_edges(self) -> Ints:
        """Each bin's first point, and then the number of points."""
        return np.searchsorted(self.bin, np.arange(self.shape[0] + 1))

    @cached_property
    def bin_times_s(self) -> Floats:
        """The bins' mean times, made to rise where two references overlap."""
        means_s = np.bincount(self.bin, weights=self.times_s) / np.diff(self.bin_edges)
        return np.maximum.accumulate(means_s)

    def covers(self, times_s: Floats) -> Bools:
        """Which times of a track count as within the arc. With the margin even the shortest arc has some."""
        return (times_s > self.first_s - _TRACK_MARGIN_S) & (times_s < self.last_s + _TRACK_MARGIN_S)

    def near_an_end(self, time_s: float) -> bool:
        """Whether a burn at this time has too few data on one side to be well known."""
        before = int(np.searchsorted(self.bin_times_s, time_s))
        few_bins = min(before, self.shape[0] - before) < _END_BINS
        return few_bins or min(time_s - self.first_s, self.last_s - time_s) < _END_S

    def residuals(self, position_at: PositionAt) -> tuple[Floats, Floats]:
        """Measured minus modelled, and the model's gradient (n, 3) by the satellite's position."""
        model_m, gradient = range_difference(position_at, self.times_s, self.station_m, self.reference_m)
        return self.range_diff_m - model_m, gradient

    def spread(self, delays_m: Floats) -> Floats:
        """What delays (bins, stations) add to each point."""
        return np.asarray(delays_m[self.bin, self.station] - delays_m[self.bin, self.reference])


def _place_m(site: Site) -> Floats:
    return site.position.fixed_m if site.position else np.full(3, np.nan)


def _bin_width_s(length_s: float, stations: int) -> float:
    """The fewest whole minutes that keep the bins and the cells within their limits."""
    most_bins = min(_MOST_BINS, _MOST_CELLS / stations)
    return float(60 * np.clip(np.ceil(length_s / 60 / most_bins), 1, _WIDEST_BIN_MIN))


def _timing(site: Site, target: Target) -> TimingError:
    return TimingError.of(site, target.slot_m, target.carrier_hz)


def _least_slow_m(site: Site, target: Target) -> float:
    best = replace(site, clock_wander_m=BEST_RECEIVER_M) if site.clock_wander_m is None else site
    return _timing(best, target).slow_m


def _calibrations(
    index: int, station: Station, target: Target, eras_s: Floats, era_edges: Ints
) -> Iterator[Calibration]:
    """`eras_s` is a Unix time in each era. `era_edges` are their first bins, and then the number of bins."""
    history = [station.at(time_s) for time_s in eras_s]
    stated = [(site.hardware_delay_m, site.delay_sigma_m) for site in history]
    first_eras = [era for era in range(len(stated)) if era == 0 or stated[era] != stated[era - 1]]
    for era, end in pairwise([*first_eras, len(stated)]):
        yield Calibration(
            station=index,
            first_bin=int(era_edges[era]),
            end_bin=int(era_edges[end]),
            sigma_m=_timing(history[era], target).constant_m,
            carrier_sigma_m=min(history[era].carrier_sigma_m, TimingError.stated(history[era]).constant_m),
            since_s=max(station.calibrated_s(eras_s[era]), 0.0),
            is_missing=history[era].is_uncalibrated,
        )


class Bins:
    """Weighted means of the points in use, as tables (bins, stations) in which the reference's value is 0."""

    def __init__(self, arc: Arc, used: Bools) -> None:
        self.arc, self.used = arc, used
        bins, stations = arc.shape
        cells, points = bins * stations, len(used)
        self.cell = arc.bin * stations + arc.station
        """The cell of each point, in a flattened table."""
        point_weight = np.where(used, 1 / arc.sigma_m**2, 0.0)
        cell_weight = np.bincount(self.cell, weights=point_weight, minlength=cells).astype(float)
        self.share = point_weight / np.where(cell_weight > 0, cell_weight, 1)[self.cell]
        """The share of each point in its cell's mean."""
        self._averaging: Any = csr_array((self.share, (self.cell, np.arange(points))), shape=(cells, points))
        reference_of_bin = arc.reference[arc.bin_edges[:-1]]
        self.weight = _station_weights(cell_weight.reshape(arc.shape), reference_of_bin)
        """One over each station's white variance in each bin, and 0 where it is absent."""

    def mean(self, values: Floats) -> Floats:
        """Values (n,) or (n, m) as (bins, stations) or (bins, stations, m)."""
        return np.asarray(self._averaging @ values).reshape(*self.arc.shape, *values.shape[1:])


def _station_weights(pair_weight: Floats, reference: Ints) -> Floats:
    """Split each pair's variance between its stations, taking the best pair of a bin to share it equally.

    The reference's variance is then 1 / (2 best), and a station's is the rest, 1 / pair - 1 / (2 best).
    """
    best = pair_weight.max(axis=1)
    reference_share = pair_weight / (2 * np.where(best > 0, best, 1)[:, None])  # of each pair's variance
    weight = pair_weight / (1 - reference_share)
    weight[np.arange(len(reference)), reference] = 2 * best
    return np.asarray(weight)
