"""An orbit known at sample times, and in between by splines that never bridge a gap."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import scipy

from geotdoa.center_service.network.targets import GEOSTATIONARY_RADIUS_M
from geotdoa.common.arrays import Bools, Floats
from geotdoa.common.errors import InputError
from geotdoa.common.times import format_time
from geotdoa.common.wgs84 import EARTH_RATE_RAD_S

WRONG_FRAME = (
    "Its positions look inertial but are labelled Earth-fixed, or the reverse. "
    "Check whether the file is in another frame than it names."
)
TWO_PLACES = (
    "The file puts it in two places at one time, kilometres apart, and only one is used. "
    "Check whether the file holds two satellites."
)
MARGIN_S = 1.0  # beyond the ends, for the light time
_LONGEST_STEP_S = 2 * 3600 + 1  # the daily swing is still followed to a hundred-thousandth of its size
_FEWEST_SAMPLES = 4
_RADII_M = (6.3e6, 2e9)  # from the ground to where the Sun takes a satellite away
_NEAR_RING_M = 2e6
_SAME_SATELLITE_M = 2000.0  # two forecasts of one satellite mostly agree so well
_STANDS_OUT = 5  # times what the curve of the orbit does to a usual step


@dataclass(frozen=True, eq=False)
class Samples:
    times_s: Floats
    fixed_m: Floats  # (n, 3)
    usable_s: tuple[float, float] = (-np.inf, np.inf)  # samples outside serve only the interpolation
    supersedes: bool = False  # from its start on, it takes the place of an earlier stretch of this kind


def check_radii(place: str, times_s: Floats, position_m: Floats) -> None:
    """Raises InputError for positions that no satellite of the Earth has, as with a wrong unit."""
    radii_m = np.hypot.reduce(position_m, axis=1)
    if (wrong := ~((radii_m > _RADII_M[0]) & (radii_m < _RADII_M[1]))).any():
        raise InputError(
            f"{place}: the position of {format_time(times_s[wrong][0])} is {radii_m[wrong][0] / 1000:.6g} km "
            "from the Earth's centre; check the unit, or delete the line"
        )


def doubts(stretches: Sequence[Samples]) -> Iterator[str]:
    """Warnings for positions that are in a wrong frame, are of two satellites, or jump."""
    if any(map(_circles_the_ring, stretches)):
        yield WRONG_FRAME
    if (lasting := [each for each in stretches if not each.supersedes]) and _is_in_two_places(lasting):
        yield TWO_PLACES
    pieces = (piece for stretch in joined(stretches) for piece in _unbroken(stretch))
    if jump := next((jump for piece in pieces for jump in _jumps(piece)), None):
        yield (
            f"It jumps by {jump[1] / 1000:.0f} km at {format_time(jump[0])}. "
            "Do the satellite, the frame or the clock change there?"
        )


def _circles_the_ring(samples: Samples) -> bool:
    """Whether the positions go round the geostationary ring once a day, which shows a wrong frame."""
    x_m, y_m, z_m = samples.fixed_m.T
    is_on_ring = np.hypot(np.hypot(x_m, y_m) - GEOSTATIONARY_RADIUS_M, z_m / 5) < _NEAR_RING_M  # to 13 degrees
    turned_rad = np.ptp(np.unwrap(np.arctan2(y_m, x_m)))
    return bool(is_on_ring.all() and turned_rad > 0.8 * EARTH_RATE_RAD_S * np.ptp(samples.times_s) > 0)


def _is_in_two_places(stretches: Sequence[Samples]) -> bool:
    times_s = np.concatenate([samples.times_s for samples in stretches])
    fixed_m = np.vstack([samples.fixed_m for samples in stretches])
    _, first, which = np.unique(times_s, return_index=True, return_inverse=True)
    return bool(np.linalg.norm(fixed_m - fixed_m[first[which]], axis=1).max() > _SAME_SATELLITE_M)


def _jumps(samples: Samples) -> list[tuple[float, float]]:
    """The time and size of each step whose mean velocity is a spike.

    A spike lies off the line between its neighbours, and puts both of them off theirs to the other side.
    A burn changes the velocity for good, and so does that to only one.
    """
    is_apart = np.diff(samples.times_s, prepend=-np.inf) >= 1  # else the rounding of positions is the velocity
    times_s, fixed_m = samples.times_s[is_apart], samples.fixed_m[is_apart]
    if len(times_s) < _FEWEST_SAMPLES:
        return []
    steps_s, middles_s = np.diff(times_s), (times_s[:-1] + times_s[1:]) / 2
    velocity_m_s = np.diff(fixed_m, axis=0) / steps_s[:, None]
    share = ((middles_s[1:-1] - middles_s[:-2]) / (middles_s[2:] - middles_s[:-2]))[:, None]
    off_m_s = velocity_m_s[1:-1] - (1 - share) * velocity_m_s[:-2] - share * velocity_m_s[2:]
    off_m = np.linalg.norm(off_m_s, axis=1) * steps_s[1:-1]
    own = off_m_s[1:-1]
    is_jump = off_m[1:-1] > max(_SAME_SATELLITE_M, _STANDS_OUT * np.median(off_m))
    for neighbour in (off_m_s[:-2], off_m_s[2:]):  # with even steps, each is off by half as much
        is_jump &= np.sum(neighbour * own, axis=1) < -0.25 * np.sum(own**2, axis=1)
    return list(zip(times_s[3:-2][is_jump], off_m[1:-1][is_jump], strict=True))


def split_at(samples: Samples, breaks_s: Iterable[float]) -> list[Samples]:
    """Stretches that are not interpolated across these times, such as those of burns.

    Of two samples at a break each side gets its own, and a single one serves both.
    """
    order = np.argsort(samples.times_s, kind="stable")
    times_s, fixed_m = samples.times_s[order], samples.fixed_m[order]
    first_s, last_s = samples.usable_s
    edges_s = [-np.inf, *sorted(set(breaks_s)), np.inf]
    stretches = []
    for start_s, end_s in pairwise(edges_s):
        start = max(np.searchsorted(times_s, start_s), np.searchsorted(times_s, start_s, "right") - 1)
        end = min(np.searchsorted(times_s, end_s) + 1, np.searchsorted(times_s, end_s, "right"))
        usable_s = max(start_s, first_s), min(end_s, last_s)
        if start < end and usable_s[0] < usable_s[1]:
            stretches.append(Samples(times_s[start:end], fixed_m[start:end], usable_s))
    return stretches


def repeated_times_s(times_s: Floats, rows: Sequence[object]) -> list[float]:
    """The times that stand twice with different rows, which is how an ephemeris marks a burn."""
    repeats = np.flatnonzero(np.diff(times_s) == 0).tolist()
    return [float(times_s[i]) for i in repeats if rows[i] != rows[i + 1]]


def in_succession(stretches: Sequence[Samples]) -> list[Samples]:
    """Each stretch that supersedes ends where the next such begins."""
    ordered = sorted((each for each in stretches if each.supersedes), key=lambda each: each.usable_s[0])
    ended = [
        replace(old, usable_s=(old.usable_s[0], min(old.usable_s[1], new.usable_s[0])))
        for old, new in pairwise(ordered)
    ]
    return [*(each for each in stretches if not each.supersedes), *ended, *ordered[-1:]]


def joined(stretches: Iterable[Samples]) -> list[Samples]:
    """Daily files end one step before the next begins. Join open ends, so that midnight is no gap."""
    whole: list[Samples] = []
    for new in sorted(stretches, key=lambda s: s.times_s[0]):
        old = whole[-1] if whole else None
        if old and np.isinf([old.usable_s[1], new.usable_s[0]]).all() and old.times_s[-1] < new.times_s[0]:
            times_s, fixed_m = np.concatenate([old.times_s, new.times_s]), np.vstack([old.fixed_m, new.fixed_m])
            whole[-1] = Samples(times_s, fixed_m, (old.usable_s[0], new.usable_s[1]))
        else:
            whole.append(new)
    return whole


class SampledOrbit:
    """Each of `stretches` is interpolated alone, as a burn may lie between two. The later wins an overlap."""

    def __init__(self, name: str, stretches: Iterable[Samples]) -> None:
        self.name = name
        pieces = sorted((p for stretch in stretches for p in _unbroken(stretch)), key=lambda p: p.usable_s)
        if not pieces:
            raise InputError(f"{name}: an orbit needs {_FEWEST_SAMPLES} positions in a row, at most 2 h apart")
        self._spans = [p.usable_s for p in pieces]
        self._splines = [
            scipy.interpolate.make_interp_spline(
                p.times_s - p.usable_s[0], p.fixed_m, k=5 if len(p.times_s) > 5 else 3
            )
            for p in pieces
        ]
        self.start_s, self.end_s = self._spans[0][0], max(end_s for _, end_s in self._spans)

    def covers(self, times_s: Floats) -> Bools:
        return np.asarray(np.any([(times_s >= a) & (times_s <= b) for a, b in self._spans], axis=0))

    def position_at(self, times_s: Floats) -> Floats:
        times_s = np.asarray(times_s, dtype=float)
        position_m = np.full((*times_s.shape, 3), np.nan)
        for margin_s in (MARGIN_S, 0.0):
            for (start_s, end_s), spline in zip(self._spans, self._splines, strict=True):
                inside = (times_s >= start_s - margin_s) & (times_s <= end_s + margin_s)
                position_m[inside] = spline(times_s[inside] - start_s)
        if (missing := np.isnan(position_m[..., 0])).any():
            raise InputError(
                f"{self.name} has no position at {format_time(times_s[missing][0])}; it runs from "
                f"{format_time(self.start_s)} to {format_time(self.end_s)}"
            )
        return position_m


def _unbroken(samples: Samples) -> Iterator[Samples]:
    times_s, first = np.unique(samples.times_s.round(6), return_index=True)
    if len(times_s) < _FEWEST_SAMPLES:
        return
    steps_s = np.diff(times_s)
    gap_s = min(max(3.5 * float(np.median(steps_s)), 1800.0), _LONGEST_STEP_S)
    for run in np.split(np.arange(len(times_s)), np.flatnonzero(steps_s > gap_s) + 1):
        start_s, end_s = np.clip(times_s[run[[0, -1]]], *samples.usable_s).tolist()
        if len(run) >= _FEWEST_SAMPLES and start_s < end_s:
            yield Samples(times_s[run], samples.fixed_m[first[run]], (start_s, end_s))
