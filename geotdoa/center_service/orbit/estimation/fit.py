"""Normal points to an orbit with its burns, its error and a verdict."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline, make_interp_spline

from geotdoa.center_service.findings import Finding, NoOrbit
from geotdoa.center_service.measurements.points import NormalPoint
from geotdoa.center_service.measurements.table_check import check_table
from geotdoa.center_service.network.stations import Station
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.orbit.dynamics import propagation, slot
from geotdoa.center_service.orbit.dynamics.burn import Burn, Triple
from geotdoa.center_service.orbit.dynamics.elements import MeanElements, adjust_elements, fit_mean_elements
from geotdoa.center_service.orbit.dynamics.hill import ring_axes
from geotdoa.center_service.orbit.dynamics.propagation import STEP_S
from geotdoa.center_service.orbit.estimation import verdict
from geotdoa.center_service.orbit.estimation.covariance import OrbitError
from geotdoa.center_service.orbit.estimation.rivals import unmodelled_m_s
from geotdoa.center_service.orbit.estimation.rounds import Outcome, estimate
from geotdoa.center_service.orbit.model.arc import Arc, Bins
from geotdoa.center_service.orbit.model.events import ExpectedBurn, Thrust
from geotdoa.center_service.orbit.model.parameters import ArcModel
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.center_service.orbit.orientation_error import on_earth_orientation, orientation_error
from geotdoa.center_service.orbit.sensitivity import Sensitivity
from geotdoa.center_service.orbit.settings import FitSettings
from geotdoa.center_service.orbit.solution import Solution, Track
from geotdoa.common import limits
from geotdoa.common.arrays import Floats
from geotdoa.common.times import DAY_S, day_of, format_time

LONGEST_ARC_DAYS = limits.ARC.most
_FEWEST_POINTS = 6  # one for each element of an orbit
_TRACK_STEP_S = 300
_BEFORE_S, _AFTER_S = 2 * 3600.0, 1800.0  # room for a burn that is under way as the arc starts, and for splines

_SGP4_ERROR_M = 10.0  # what SDP4 leaves of a range difference: 6 to 13 m on simulated orbits
# About SDP4's own error. It holds the elements near the numerical orbit in directions that the data leave open.
_LEASH_M = 1000.0
_MARGIN_S = 3 * STEP_S  # keeps the ends of the spline away from the data


def fit_orbit(
    points: Sequence[NormalPoint],
    target: Target,
    stations: Mapping[str, Station],
    settings: FitSettings,
    *,
    epoch_s: float | None = None,
    prior: tuple[float, Floats] | None = None,
    plan: Sequence[Burn] = (),
    found: Sequence[Burn] = (),
) -> Solution:
    """Fit one arc. Raises NoOrbit if the points can give none, and GeotdoaError if Orekit or SGP4 fails.

    The epoch is the last point's time unless given. `prior`, a time and an EME2000 state, is only a place to
    start from, as are the burns that an earlier fit has `found`: the search may move or drop them.
    `plan` may hold burns of any date; those after the arc are flown in the prediction.
    """
    start_s, end_s = _span_s(points)
    target = target.at(end_s)
    epoch_s = end_s if epoch_s is None else epoch_s
    times_s = _track_times_s(start_s, end_s, epoch_s)
    data = jvm.start(settings.orekit_data)
    propagation.check_dates(times_s[0] - _BEFORE_S, times_s[-1] + _AFTER_S)
    arc = Arc.of(points, stations, target, jvm.to_atomic([point.time_s for point in points]))
    of_input = _checked(points, target, stations)

    atomic_s = jvm.to_atomic(times_s)
    nodes_s = propagation.grid(atomic_s[0] - _BEFORE_S, atomic_s[-1] + _AFTER_S)
    model = ArcModel(arc, target.longitude_deg, settings, _due(plan, arc, nodes_s), nodes_s)
    outcome = estimate(model, prior, _within(found, model))
    fixed = outcome.orbit.flight.state(atomic_s)
    error = OrbitError(outcome.trial, atomic_s, float(jvm.to_atomic(epoch_s)))
    covariance = error.covariance(atomic_s)
    track = _track(times_s, fixed, covariance)
    sigma_m = _sigma_rtn_m(arc, atomic_s, fixed, covariance)
    orientation = orientation_error(data, times_s[-1], _by_north_rtn(arc, error.sensitivity, fixed))

    findings = [
        *verdict.judge(outcome, error, sigma_m),
        *of_input,
        *on_earth_orientation(data, end_s, orientation, sigma_m, settings.good_sigma_m),
    ]
    as_given = np.argsort(arc.order)
    solution = Solution(
        findings=tuple(findings),
        model="numerical",
        start_s=start_s,
        end_s=end_s,
        epoch_s=epoch_s,
        track=track,
        sigma_rtn_m=sigma_m,
        budget=error.budget,
        sensitivity=error.sensitivity,
        burns=outcome.burns,
        radiation_m2_kg=outcome.radiation_m2_kg,
        unmodelled_m_s=unmodelled_m_s(outcome.trial),
        points=tuple(points),
        residuals_m=outcome.residuals_m[as_given],
        used=outcome.used[as_given],
        residual_rms_m=verdict.rms(outcome.residuals_m[outcome.used]),
        biases_m=dict(zip(arc.names, map(float, outcome.delays_m[-1]), strict=True)),
        eop_end_s=data.eop_end_s,
        orientation=orientation,
    )
    return _as_sgp4(solution, outcome, covariance) if settings.model == "sgp4" else solution


def _as_sgp4(numerical: Solution, outcome: Outcome, covariance: Floats) -> Solution:
    """The solution with mean elements in its place, and their distance from it added to the covariance."""
    arc, times_s = outcome.orbit.model.arc, numerical.track.times_s
    elements, residuals_m = _fit_sgp4(outcome, numerical.epoch_s)
    fixed = elements.fixed(times_s)
    misfit = fixed - numerical.track.fixed
    square = misfit[:, :, None] * misfit[:, None, :]
    misfit_m = float(np.linalg.norm(_sigma_rtn_m(arc, jvm.to_atomic(times_s), fixed, square)))
    shared = numerical.sensitivity
    own_m2 = shared.own_m2 + make_interp_spline(times_s, square[:, :3, :3], k=1)(shared.times_s)
    return replace(
        numerical,
        findings=(*numerical.findings, verdict.on_sgp4(misfit_m, numerical.burns)),
        model="sgp4",
        track=_track(times_s, fixed, covariance + square),
        sigma_rtn_m=_sigma_rtn_m(arc, jvm.to_atomic(times_s), fixed, covariance + square),
        budget=replace(numerical.budget, parts_m={**numerical.budget.parts_m, "model": misfit_m}),
        sensitivity=replace(shared, own_m2=own_m2),
        burns=(),
        radiation_m2_kg=None,
        residuals_m=residuals_m[np.argsort(arc.order)],
        residual_rms_m=verdict.rms(residuals_m[outcome.used]),
        mean_elements=elements,
    )


def _span_s(points: Sequence[NormalPoint]) -> tuple[float, float]:
    if len(points) < _FEWEST_POINTS:
        text = f"There are only {len(points)} normal points, and an orbit needs at least {_FEWEST_POINTS}."
        raise NoOrbit(text, "Fit a longer span.")
    for p in points:
        if p.station == p.reference or not np.isfinite(p.time_s + p.range_diff_m + p.sigma_m):
            raise NoOrbit(f"A point of {p.station} against {p.reference} is no range difference.", "Remove it.")
    start_s, end_s = min(p.time_s for p in points), max(p.time_s for p in points)
    if end_s - start_s > LONGEST_ARC_DAYS * DAY_S:
        raise NoOrbit(
            f"The points run from {day_of(start_s)} to {day_of(end_s)}, but an arc is at most "
            f"{LONGEST_ARC_DAYS} days long.",
            "Choose about three days with --start and --end.",
        )
    return start_s, end_s


def _checked(points: Sequence[NormalPoint], target: Target, stations: Mapping[str, Station]) -> list[Finding]:
    """Findings on the table. Raises NoOrbit with the likely mistake if neither half of it can be right."""
    try:
        return check_table(points, target, stations)
    except NoOrbit:  # a step of kilometres in a delay looks like a mistake too, but one half is sound
        in_order = sorted(points, key=lambda point: point.time_s)
        for half in (in_order[: len(points) // 2], in_order[len(points) // 2 :]):
            with suppress(NoOrbit):
                return check_table(half, target, stations)
        raise


def _track_times_s(start_s: float, end_s: float, epoch_s: float) -> Floats:
    """Round times over the arc and a day beyond, and the epoch."""
    if not start_s - LONGEST_ARC_DAYS * DAY_S < epoch_s < end_s + LONGEST_ARC_DAYS * DAY_S:
        raise NoOrbit(
            f"The epoch {format_time(epoch_s)} is too far from the data.", "Choose one within the arc."
        )
    first = np.floor(min(start_s, epoch_s) / _TRACK_STEP_S)
    last = np.ceil(max(end_s + DAY_S, epoch_s) / _TRACK_STEP_S)
    return np.union1d(_TRACK_STEP_S * np.arange(first, last + 1), [epoch_s])


def _due(plan: Sequence[Burn], arc: Arc, nodes_s: Floats) -> tuple[ExpectedBurn, ...]:
    """The planned burns that act on the data or on the prediction."""
    planned = (ExpectedBurn.planned(burn, float(jvm.to_atomic(burn.time_s))) for burn in plan)
    spans_s = {expected: expected.thrust().span_s for expected in planned}
    return tuple(e for e, (start, end) in spans_s.items() if start < nodes_s[-1] and end > arc.first_s)


def _within(found: Sequence[Burn], model: ArcModel) -> list[Thrust]:
    """The found burns that the search may start from: those within the arc, and not near a planned one."""
    thrusts = [Thrust.like(burn) for burn in found if model.settings.find_burns and not burn.planned]
    return [
        thrust
        for thrust in thrusts
        if model.arc.first_s < thrust.atomic_s < model.arc.last_s
        and all(abs(thrust.atomic_s - due.atomic_s) > 3 * due.sigma_time_s for due in model.plan)
    ]


def _track(times_s: Floats, fixed: Floats, covariance: Floats) -> Track:
    turn = jvm.transforms(times_s, "ITRF", "EME2000")
    inertial = (turn @ fixed[:, :, None])[:, :, 0]
    return Track(times_s, fixed, inertial, covariance=turn @ covariance @ turn.transpose(0, 2, 1))


def _sigma_rtn_m(arc: Arc, atomic_s: Floats, fixed: Floats, covariance: Floats) -> Triple:
    """RMS over the arc, of an Earth-fixed covariance."""
    within = arc.covers(atomic_s)
    axes = slot.rtn_axes(fixed[within])
    variances_m2 = np.einsum("nai,nij,naj->na", axes, covariance[within, :3, :3], axes)  # a^T P a on each axis
    r, t, n = np.sqrt(variances_m2.mean(axis=0))
    return float(r), float(t), float(n)


def _by_north_rtn(arc: Arc, sensitivity: Sensitivity, fixed: Floats) -> Floats:
    """The fit's RMS error on R, T and N if the satellite always stands a metre north of where it should.

    That changes each station's range by a constant, as a delay would.
    """
    places_m = np.empty((len(arc.names), 3))
    places_m[arc.reference], places_m[arc.station] = arc.reference_m, arc.station_m
    middle_m = fixed[:, :3].mean(axis=0)
    sights_m = middle_m - places_m
    longer_m = dict(zip(arc.names, sights_m[:, 2] / np.linalg.norm(sights_m, axis=1), strict=True))
    delays_m = [longer_m[term.station] if term.name == "constant" else 0.0 for term in sensitivity.terms]
    error_m = (sensitivity.partials @ delays_m - [0, 0, 1]) @ ring_axes(middle_m).T
    return np.asarray(np.sqrt(np.mean(error_m**2, axis=0)))


def _fit_sgp4(outcome: Outcome, epoch_s: float) -> tuple[MeanElements, Floats]:
    """Mean elements fitted to the range differences, and the residuals of the arc's points.

    They start from the numerical fit, which has found the blunders and the stations' delays.
    """
    model = outcome.orbit.model
    arc, bins = model.arc, Bins(model.arc, outcome.used)
    around_arc = (model.nodes_s > arc.first_s - _MARGIN_S) & (model.nodes_s < arc.last_s + _MARGIN_S)
    nodes_s = model.nodes_s[around_arc]
    times_s, numerical_m = jvm.from_atomic(nodes_s), outcome.orbit.flight.position(nodes_s)
    turn = jvm.transforms(times_s, "TEME", "ITRF")[:, :3, :3]

    def positions_m(elements: MeanElements) -> Floats:
        return np.asarray(np.einsum("nij,nj->ni", turn, elements.teme(times_s)[:, :3]))

    def residuals_m(fixed_m: Floats) -> Floats:
        return arc.residuals(CubicSpline(nodes_s, fixed_m))[0] - arc.spread(outcome.delays_m)

    def misfit(elements: MeanElements) -> Floats:
        """Its square is the sum of (cell's residual / model error)^2, plus (RMS distance / leash)^2."""
        fixed_m = positions_m(elements)
        from_data = bins.mean(residuals_m(fixed_m)).ravel() / _SGP4_ERROR_M
        from_numerical = (fixed_m - numerical_m).ravel() / (_LEASH_M * np.sqrt(len(nodes_s)))
        return np.concatenate([from_data, from_numerical])

    elements = adjust_elements(fit_mean_elements(epoch_s, times_s, numerical_m), misfit)
    return elements, residuals_m(positions_m(elements))
