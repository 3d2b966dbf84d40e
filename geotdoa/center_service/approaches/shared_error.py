"""The error of the difference of two orbits, in which the timing errors of their common stations cancel."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from scipy.interpolate import make_interp_spline

from geotdoa.center_service.approaches.uncertain_orbit import (
    Tracking,
    UncertainOrbit,
    by_turning_rtn_m2,
    turned,
    with_velocities,
)
from geotdoa.center_service.network.daily_track import SIDEREAL_DAY_S
from geotdoa.center_service.orbit.burns.habit import positive_part
from geotdoa.center_service.orbit.dynamics.hill import transition_rtn
from geotdoa.center_service.orbit.sensitivity import Sensitivity, difference_covariance
from geotdoa.common.arrays import Bools, Floats
from geotdoa.common.times import DAY_S

_SAME_STATION_M = 1000.0  # two of one name that stand farther apart share nothing
_CARRIER_SIGMAS = 2.0  # by which the delays that two fits find may differ before the stated sigma is raised


def sharing_at(one: UncertainOrbit, other: UncertainOrbit, times_s: Floats) -> Bools:
    """The times at which some error cancels."""
    if not (one.tracking and other.tracking and _common_stations(one.tracking, other.tracking)):
        return np.zeros(len(times_s), dtype=bool)
    return np.asarray(times_s >= max(each.sensitivity.times_s[0] for each in (one.tracking, other.tracking)))


def difference_rtn(
    one: UncertainOrbit, other: UncertainOrbit, times_s: Floats, axes: Floats
) -> tuple[Floats, Floats, Floats]:
    """The covariances (n, 6, 6) of the difference, as `Separation` has them: quiet, with no burn, with habits.

    The times must rise. All are on the first orbit's `axes`.
    """
    orbits, own_axes = (one, other), (axes, other.axes(times_s))
    sharing, own = sharing_at(one, other, times_s), [orbit.stated_rtn(times_s) for orbit in orbits]
    # The same old table of the Earth's orientation moves two of our orbits alike, but no outside one.
    joint_m2 = np.tile(np.diag(np.subtract(one.pole_rtn_m, other.pole_rtn_m) ** 2), (len(times_s), 1, 1))
    if one.is_outside or other.is_outside:
        joint_m2 += by_turning_rtn_m2(times_s)
    if one.tracking and other.tracking and sharing.any():
        fits = []
        for k, tracking in enumerate((one.tracking, other.tracking)):
            stated, its_axes = own[k][sharing], own_axes[k][sharing]
            fits.append(_Sampled.of(tracking.sensitivity, orbits[k], times_s[sharing], stated, its_axes))
            own[k][sharing] = with_velocities(turned(fits[k].sensitivity.own_m2[:-1], its_axes))
        left_m2 = _left_of_shared_m2(one.tracking, other.tracking, times_s[sharing], fits)
        joint_m2[sharing] += turned(left_m2, axes[sharing])

    def cases(orbit: UncertainOrbit, fitted: Floats) -> Floats:
        quiet = no_burn = fitted + orbit.to_come_rtn(times_s)
        if orbit.quiet:
            is_predicted = (times_s > orbit.quiet.end.time_s)[:, None, None]
            quiet = np.where(is_predicted, orbit.quiet.rtn(times_s, sharing), no_burn)
        return np.array([quiet, no_burn, no_burn + orbit.habit_rtn(times_s)])

    first, second = map(cases, orbits, own)
    onto_first = np.kron(np.eye(2), axes @ own_axes[1].swapaxes(1, 2))
    quiet, no_burn, with_habits = first + turned(second, onto_first) + with_velocities(joint_m2)
    return quiet, no_burn, with_habits


class _Sampled(NamedTuple):
    """One fit's error at some times, Earth-fixed."""

    sensitivity: Sensitivity  # with one more time at the end, so that a single time still makes a series
    whole_m2: Floats

    @classmethod
    def of(
        cls, known: Sensitivity, orbit: UncertainOrbit, times_s: Floats, stated: Floats, axes: Floats
    ) -> Self:
        """Beyond the `known` times, the timing errors move the orbit in free flight.

        The own part is then that of a whole number of orbits before, and all that has grown since but for them.
        """
        whole_m2, last_s = turned(stated[:, :3, :3], axes.swapaxes(1, 2)), known.times_s[-1]
        times_s = np.append(times_s, times_s[-1] + 1)
        orbits = np.ceil(np.maximum(times_s - last_s, 0) / SIDEREAL_DAY_S)
        before_s = np.maximum(times_s - orbits * SIDEREAL_DAY_S, known.times_s[0])
        # Straight lines would leave a hundredth of each orbit's error, which can be more than the difference's.
        partials = make_interp_spline(known.times_s, known.partials, k=3)(before_s)
        own_m2 = make_interp_spline(known.times_s, known.own_m2, k=1)(before_s)
        sampled = replace(known, times_s=times_s, partials=partials, own_m2=own_m2)
        if len(later := np.flatnonzero(orbits[:-1])):
            from_rtn = axes[later].swapaxes(1, 2)
            rest_before_m2 = turned(orbit.stated_rtn(before_s[later])[:, :3, :3], from_rtn)
            rest_before_m2 -= _by_timing_m2(sampled)[later]
            partials[later] = from_rtn @ transition_rtn(times_s[later] - last_s) @ _last_states(known, orbit)
            own_m2[later] += positive_part(whole_m2[later] - _by_timing_m2(sampled)[later] - rest_before_m2)
        return cls(sampled, whole_m2)


def _last_states(known: Sensitivity, orbit: UncertainOrbit) -> Floats:
    """How each term moves R, T, N and their rates (6, terms) at the last time, by a fit to the last orbit."""
    last = known.times_s > known.times_s[-1] - SIDEREAL_DAY_S
    moved = orbit.axes(known.times_s[last]) @ known.partials[last]
    flight = transition_rtn(known.times_s[last] - known.times_s[-1])
    return np.asarray(np.linalg.lstsq(np.vstack(list(flight)), np.vstack(list(moved)), rcond=None)[0])


def _by_timing_m2(sampled: Sensitivity) -> Floats:
    """The covariance that the stations' timing errors give one orbit."""
    timing = replace(sampled, own_m2=np.zeros_like(sampled.own_m2))
    return difference_covariance(timing, _without_terms(timing), timing.times_s[:-1])


def _left_of_shared_m2(one: Tracking, other: Tracking, times_s: Floats, fits: Sequence[_Sampled]) -> Floats:
    """What the stations' timing errors leave in the difference. Each fit's own part is not in it."""
    common, sampled = _common_stations(one, other), [each.sensitivity for each in fits]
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
    alone_m2 = [_by_timing_m2(each) for each in sampled]
    left_share = np.minimum(_trace(left_m2) / np.maximum(_trace(alone_m2[0] + alone_m2[1]), 1e-12), 1)
    left_m2 += _from_unlike_delays_m2(first, _unlike_delays_m2(one, other, common))[:-1]
    for (each, whole_m2), timing_m2 in zip(fits, alone_m2, strict=True):
        margin_m2 = positive_part(whole_m2 - each.own_m2[:-1] - timing_m2)
        left_m2 += margin_m2 * left_share[:, None, None]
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
