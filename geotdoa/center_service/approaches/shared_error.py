"""The error of the difference of two orbits, in which the timing errors of their common stations cancel."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.interpolate import make_interp_spline

from geotdoa.center_service.approaches.uncertain_orbit import (
    Tracking,
    UncertainOrbit,
    by_turning_rtn_m2,
    turned,
)
from geotdoa.center_service.orbit.burns.habit import positive_part
from geotdoa.center_service.orbit.sensitivity import Sensitivity, difference_covariance
from geotdoa.common.arrays import Bools, Floats
from geotdoa.common.times import DAY_S

_SAME_STATION_M = 1000.0  # two of one name that stand farther apart share nothing
_CARRIER_SIGMAS = 2.0  # by which the delays that two fits find may differ before the stated sigma is raised


def sharing_at(one: UncertainOrbit, other: UncertainOrbit, times_s: Floats) -> Bools:
    """The times at which some error cancels. A day after the data, burns to come outweigh that part."""
    if not (one.tracking and other.tracking and _common_stations(one.tracking, other.tracking)):
        return np.zeros(len(times_s), dtype=bool)
    known_s = one.tracking.sensitivity.times_s, other.tracking.sensitivity.times_s
    return np.asarray((times_s >= max(t[0] for t in known_s)) & (times_s <= min(t[-1] for t in known_s)))


def difference_m2(one: UncertainOrbit, other: UncertainOrbit, times_s: Floats) -> Floats:
    """The Earth-fixed covariance (n, 3, 3) of the difference, at rising times."""
    turns = [(orbit, orbit.axes(times_s).transpose(0, 2, 1)) for orbit in (one, other)]
    first_m2, second_m2 = (turned(orbit.stated_rtn_m2(times_s), from_rtn) for orbit, from_rtn in turns)
    covariance_m2 = first_m2 + second_m2
    if one.tracking and other.tracking and (sharing := sharing_at(one, other, times_s)).any():
        wholes_m2 = first_m2[sharing], second_m2[sharing]
        covariance_m2[sharing] = _with_sharing(one.tracking, other.tracking, times_s[sharing], wholes_m2)
    for orbit, from_rtn in turns:
        covariance_m2 += turned(orbit.to_come_rtn_m2(times_s), from_rtn)
    # The same old table of the Earth's orientation moves two of our orbits alike, but no outside one.
    by_table_m2 = np.diag(np.subtract(one.pole_rtn_m, other.pole_rtn_m) ** 2)
    if one.is_outside or other.is_outside:
        by_table_m2 = by_table_m2 + by_turning_rtn_m2(times_s)
    return covariance_m2 + turned(by_table_m2, turns[0][1])


def _with_sharing(one: Tracking, other: Tracking, times_s: Floats, wholes_m2: tuple[Floats, Floats]) -> Floats:
    common = _common_stations(one, other)
    sampled = [_at_times(tracking.sensitivity, times_s) for tracking in (one, other)]
    timing = [replace(each, own_m2=np.zeros_like(each.own_m2)) for each in sampled]
    zero_s = (_drift_zero_s(timing[0]) + _drift_zero_s(timing[1])) / 2
    first, second = (_with_drifts_from(each, zero_s) for each in timing)
    second = replace(
        second,
        terms=tuple(
            t if t.station in common else t._replace(station=f"other {t.station}") for t in second.terms
        ),
    )
    left_m2 = difference_covariance(first, second, times_s)

    # A fit's margin for hidden timing faults is what it states beyond its parts. It cancels as the rest does.
    alone_m2 = [difference_covariance(each, _without_terms(each), times_s) for each in timing]
    left_share = np.minimum(_trace(left_m2) / np.maximum(_trace(alone_m2[0] + alone_m2[1]), 1e-12), 1)
    left_m2 += _from_unlike_delays_m2(first, _unlike_delays_m2(one, other, common))[:-1]
    for whole_m2, each, timing_m2 in zip(wholes_m2, sampled, alone_m2, strict=True):
        own_m2 = each.own_m2[:-1]
        margin_m2 = positive_part(whole_m2 - own_m2 - timing_m2)
        left_m2 += own_m2 + margin_m2 * left_share[:, None, None]
    return left_m2


def _common_stations(one: Tracking, other: Tracking) -> dict[str, float]:
    """The stations of both fits, each with the distance between its two positions."""
    names = one.stations.keys() & other.stations.keys()
    apart_m = {n: float(np.linalg.norm(one.stations[n].fixed_m - other.stations[n].fixed_m)) for n in names}
    return {name: apart_m[name] for name in sorted(names) if apart_m[name] < _SAME_STATION_M}


def _unlike_delays_m2(one: Tracking, other: Tracking, apart_m: Mapping[str, float]) -> dict[str, float]:
    """The mean square by which a station's delay differs between the fits, beyond what their sigmas hold."""
    # A dated calibration is a term of its own. One that was edited between the fits is not, nor is a place.
    alike = [n for n in apart_m if _calibrated_s(one, n) == _calibrated_s(other, n)]
    unlike_m2 = {n: apart_m[n] ** 2 + (one.stations[n].delay_m - other.stations[n].delay_m) ** 2 for n in alike}
    if len(alike) > 2 and len(alike) == len(one.stations) == len(other.stations):
        # Both fits then see the same part of the delays: all but their mean, and what looks like a longitude.
        # If that part differs by more than the carriers should, so may the part that hides.
        setups = [(one.stations[name], other.stations[name]) for name in alike]
        found_m = np.array([a.bias_m + a.delay_m - b.bias_m - b.delay_m for a, b in setups])
        seen_m2 = float(np.sum((found_m - found_m.mean()) ** 2)) / (len(alike) - 2)
        stated_m2 = float(np.mean([a.carrier_sigma_m**2 + b.carrier_sigma_m**2 for a, b in setups]))
        if seen_m2 > _CARRIER_SIGMAS**2 * stated_m2:
            unlike_m2 = {name: square + seen_m2 - stated_m2 for name, square in unlike_m2.items()}
    return unlike_m2


def _from_unlike_delays_m2(sensitivity: Sensitivity, unlike_m2: Mapping[str, float]) -> Floats:
    covariance_m2 = np.zeros_like(sensitivity.own_m2)
    for station, square_m2 in unlike_m2.items():
        moved = _by(sensitivity, station, "constant")
        covariance_m2 += square_m2 * moved[:, :, None] * moved[:, None, :]
    return covariance_m2


def _calibrated_s(tracking: Tracking, station: str) -> float:
    terms = tracking.sensitivity.terms
    return max((t.time_s for t in terms if (t.station, t.name) == (station, "constant")), default=0.0)


def _at_times(sensitivity: Sensitivity, times_s: Floats) -> Sensitivity:
    """With one more time at the end, so that a single time still makes a series."""
    times_s, known_s = np.append(times_s, times_s[-1] + 1), sensitivity.times_s
    return replace(
        sensitivity,
        times_s=times_s,
        # Straight lines would leave a hundredth of each orbit's error, which can be more than the difference's.
        partials=make_interp_spline(known_s, sensitivity.partials, k=3)(times_s),
        own_m2=make_interp_spline(known_s, sensitivity.own_m2, k=1)(times_s),
    )


def _drift_zero_s(sensitivity: Sensitivity) -> float:
    return next((term.time_s for term in sensitivity.terms if term.name.endswith("drift")), 0.0)


def _with_drifts_from(sensitivity: Sensitivity, zero_s: float) -> Sensitivity:
    """Each fit counts its drifts from its own middle. From another time, a drift also shifts what it changes.

    This is why arcs of different days share less.
    """
    partials = sensitivity.partials.copy()
    for index, term in enumerate(sensitivity.terms):
        if term.name.endswith("drift"):
            changed = "constant" if term.name == "drift" else term.name.removesuffix("_drift")
            partials[:, :, index] += (term.time_s - zero_s) / DAY_S * _by(sensitivity, term.station, changed)
    return replace(sensitivity, partials=partials)


def _by(sensitivity: Sensitivity, station: str, name: str) -> Floats:
    """How far a unit of all of a station's terms of one name moves the orbit, (n, 3)."""
    chosen = [(term.station, term.name) == (station, name) for term in sensitivity.terms]
    return np.asarray(sensitivity.partials[:, :, chosen].sum(axis=2))


def _without_terms(sensitivity: Sensitivity) -> Sensitivity:
    return replace(sensitivity, partials=np.zeros_like(sensitivity.partials))


def _trace(covariances: Floats) -> Floats:
    return np.asarray(np.trace(covariances, axis1=1, axis2=2))
