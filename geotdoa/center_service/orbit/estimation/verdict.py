"""Judge a fit: what the operator should know of it, and how grave each finding is."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np

from geotdoa.center_service.findings import Finding, Kind, Status
from geotdoa.center_service.network.hearing import degrees_apart
from geotdoa.center_service.network.stations import uncalibrated_finding
from geotdoa.center_service.orbit.dynamics.burn import Burn, Triple
from geotdoa.center_service.orbit.estimation.covariance import OrbitError
from geotdoa.center_service.orbit.estimation.hidden_faults import Hypotheses
from geotdoa.center_service.orbit.estimation.rounds import Outcome
from geotdoa.center_service.orbit.model.arc import Arc
from geotdoa.center_service.orbit.model.events import MANY_STEPS, STEPS, TELLS_AN_OFFSET, Jump
from geotdoa.center_service.orbit.model.flown_orbit import FlownOrbit
from geotdoa.center_service.orbit.model.timing import Part
from geotdoa.center_service.orbit.model.trial import Trial
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.common.arrays import Bools, Floats
from geotdoa.common.times import DAY_S, format_time
from geotdoa.common.wgs84 import to_geodetic

# The limits are judgements of what an operator should hear of.
_DEGRADED_MISFIT, _FAILED_MISFIT = 3.0, 10.0  # residuals, in units of the noise that was stated
_DEGRADED_SHARE, _FAILED_SHARE = 0.1, 0.4  # of points rejected
_FAILED_SIGMA_M = 500e3  # the prior of the longitude, so the data have added nothing
_SGP4_MISFIT_M = 5000.0  # SDP4 alone is up to 4 km off near the equator
_SHORT_ARC_S = 0.75 * DAY_S  # the 18 h that the Mykolaiv observatory asks of a day
_RADIATION_RANGE_M2_KG = (-0.03, 0.2)  # a real one is 0.01 to 0.08, and a noisy day adds to that

# Limits for the stations.
_LEAST_NOISE_M = 0.15  # what the weather does, whatever the config says
_ODD_FACTOR = 3.0  # a measured level over the stated one, or over that of the other stations
_SMALLEST_JUMP_M = 1.0
_LARGE_STEP_M, _LARGE_STEP_SIGMAS = 3.0, 5.0  # it is large if it is past both
_GRAVE_M = 0.5  # a smaller timing error is reported, but leaves the orbit good
_SURE = 0.9  # a probability

_TIMING_FAULTS: dict[Part, tuple[Kind, str, str]] = {  # the kind, what is seen, and what to check
    "constant": ("delay", "is off by {:.2g} m", "positions, with heights in metres, and calibrations"),
    "daily": ("daily_wave", "swings by {:.2g} m each day", "GPS receivers, and cables in the sun"),
    "half_daily": ("daily_wave", "swings by {:.2g} m twice a day", "GPS receivers, and cables in the sun"),
    "drift": ("drift", "drifts by {:.2g} m a day", "GPS receivers, cables and connectors"),
}

# Limits for the burns. Electric thrusters are busiest: Telstar 11N fires twice a day, a tenth of the time.
_MOST_A_DAY, _SPARE_BURNS = 4, 1
_MOST_THRUSTING = 0.3  # of the arc's time, or of a day, outside a pattern that repeats in each orbit
_PATTERN_SHARE = 0.3  # of the sigma; a smaller doubt gives no finding
_LARGEST_M_S = 5.0  # over a month of station keeping
_LARGEST_RADIAL_M_S = 0.3  # of a burn that is mostly radial, which is the dearest way to change an orbit
_UNDONE_WITHIN_S, _UNDONE_SHARE = 3 * 3600.0, 0.7
_MOST_FORCE_FACTOR = 30.0  # on the unmodelled forces
_WITH_A_STEP_S = 1800.0  # two of the fit's bins

_CHECK_BURNS = (
    "Such burns may stand in for an error in the data. Check the stations, or list the burns in the plan."
)
_CHECK_INPUT = "Check the stations' positions and delays, and list any known burns in the plan."


def rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2))) if len(values) else 0.0


def judge(outcome: Outcome, error: OrbitError, sigma_rtn_m: Triple) -> Iterator[Finding]:
    if outcome.diverged:
        yield Finding("failed", "convergence", "The fit did not converge.", cure=_CHECK_INPUT)
    elif not outcome.settled:
        text = "The fit did not converge: it still wavers between explanations."
        yield Finding("degraded", "convergence", text, cure=_CHECK_INPUT)
    noise = list(_on_noise(outcome.trial))
    # A station that is noisy alone counts for little, so its residuals do not make the fit fail.
    yield from _on_residuals(outcome.orbit, outcome.used, excused=bool(noise) and all(f.station for f in noise))
    yield from _on_jumps(outcome.trial)
    yield from _on_timing(outcome.trial, error.hypotheses)
    yield from noise
    yield from _on_blunders(outcome.orbit.model.arc, outcome.used)
    yield from _on_orbit(outcome.orbit, outcome.radiation_m2_kg)
    yield from _on_sigma(outcome.orbit.model.arc, sigma_rtn_m, outcome.orbit.model.settings.good_sigma_m)
    yield from _on_burns(outcome.trial, outcome.burns)
    yield from _on_patterns(error.patterns_m, float(np.linalg.norm(sigma_rtn_m)))


def _on_residuals(orbit: FlownOrbit, used: Bools, excused: bool) -> Iterator[Finding]:
    arc = orbit.model.arc
    slow_m = np.hypot(arc.slow_m[arc.station], arc.slow_m[arc.reference])
    stated_m = np.maximum(np.hypot(arc.sigma_m, slow_m), _LEAST_NOISE_M)
    if (misfit := rms((orbit.residuals_m / stated_m)[used])) > _DEGRADED_MISFIT:
        yield Finding(
            "failed" if misfit > _FAILED_MISFIT and not excused else "degraded",
            "residuals",
            f"The orbit does not fit: residuals of {rms(orbit.residuals_m[used]):.3g} m RMS are {misfit:.0f} "
            "times the stated noise.",
            cure="Look for a burn or a faulty station. Check the stations' positions, "
            "and the noise that is stated for them.",
        )


def _on_blunders(arc: Arc, used: Bools) -> Iterator[Finding]:
    if (share := 1 - float(np.mean(used))) > _DEGRADED_SHARE:
        status: Status = "failed" if share > _FAILED_SHARE else "degraded"
        text = f"{share:.0%} of the points were rejected as blunders."
        yield Finding(status, "blunders", text, cure="Check the signal, and the reference station's PPS.")
    for i, name in enumerate(arc.names):
        own = arc.station == i
        lost_elsewhere = np.mean(~used & ~own)  # a station is named only if it stands out
        if own.any() and (share := 1 - used[own].mean()) > _DEGRADED_SHARE + 2 * lost_elsewhere:
            text = f"{share:.0%} of the points of {name} were rejected as blunders."
            yield Finding("good", "blunders", text, name, "Check its signal and its PPS.")


def _on_orbit(orbit: FlownOrbit, radiation_m2_kg: float | None) -> Iterator[Finding]:
    arc, slot_deg = orbit.model.arc, orbit.model.longitude_deg
    positions_m = orbit.flight.position(arc.bin_times_s)
    longitude_deg = float(to_geodetic(positions_m.mean(axis=0))[1])
    # An inclined orbit's figure of eight reaches tan²(i/2) to each side of its middle.
    inclination_rad = np.arcsin(np.max(np.abs(positions_m[:, 2]) / np.linalg.norm(positions_m, axis=1)))
    swing_deg = np.degrees(np.tan(inclination_rad / 2) ** 2)
    if degrees_apart(longitude_deg, slot_deg) > arc.reach_deg + swing_deg:
        yield Finding(
            "degraded",
            "slot",
            f"The satellite is at {longitude_deg:.2f} degrees east, not in its slot at {slot_deg:g}, and "
            "nothing shows that it travelled there.",
            cure="It may be another satellite: run `geotdoa-center identify`. Check the target's longitude_deg "
            "and box_deg, the stations' positions, and where the dishes point.",
        )
    low, high = _RADIATION_RANGE_M2_KG
    if radiation_m2_kg is not None and not low <= radiation_m2_kg <= high:
        text = f"The radiation pressure, {radiation_m2_kg:.3f} m2/kg, is not that of a real satellite."
        cure = "Some force or burn is missing from the model. List any known burns in the plan."
        yield Finding("degraded", "radiation", text, cure=cure)
    if (length_s := arc.last_s - arc.first_s) < _SHORT_ARC_S:
        yield Finding(
            "degraded",
            "short_arc",
            f"The data cover only {length_s / 3600:.1f} h, and an orbit needs most of a day.",
            cure="Fit a longer span, or wait for more data.",
        )
    if len(arc.names) < 3:
        yield Finding(
            "degraded",
            "two_stations",
            "Two stations cannot tell inclination from eccentricity, so the orbit takes both to be as small as "
            "usual.",
            cure="Add a third station.",
        )


def _on_sigma(arc: Arc, sigma_rtn_m: Triple, good_sigma_m: float) -> Iterator[Finding]:
    sigma_m = float(np.linalg.norm(sigma_rtn_m))
    is_good = sigma_m <= good_sigma_m
    if names := sorted({arc.names[c.station] for c in arc.calibrations if c.is_missing}):
        yield uncalibrated_finding(names, "good" if is_good else "degraded")
    if not is_good:
        yield Finding(
            "degraded" if sigma_m < _FAILED_SIGMA_M else "failed",
            "sigma",
            f"The orbit is uncertain by {sigma_m / 1e3:.1f} km, and a good one by {good_sigma_m:g} m at most.",
            cure="Follow the entry's advice on what would cut the error most."
            if sigma_m < _FAILED_SIGMA_M
            else "Fit a longer span, or add a station far from the others.",
        )


def on_sgp4(misfit_m: float, burns: Sequence[Burn]) -> Finding:
    cause = ", as it cannot follow the burns in this arc" if burns else ""
    return Finding(
        "degraded" if burns or misfit_m > _SGP4_MISFIT_M else "good",
        "sgp4",
        f"SGP4/SDP4 is {misfit_m / 1e3:.1f} km RMS from the numerical orbit{cause}. The sigma allows for that.",
        cure="For a better orbit, use the numerical model.",
    )


def _when(atomic_s: float) -> str:
    return format_time(round(float(jvm.from_atomic(atomic_s))))


def _on_jumps(trial: Trial) -> Iterator[Finding]:
    arc = trial.problem.arc
    jumps = [jump for jump in trial.estimate.jumps if abs(jump.size_m) > _SMALLEST_JUMP_M]
    if (steps := sum(jump.shape in STEPS for jump in jumps)) > MANY_STEPS:
        text = f"The fit needed {steps} steps in the stations' delays, which may hide a fault."
        yield Finding("degraded", "steps", text, cure="Check the GPS receivers, cables and connectors.")
    for jump in jumps:
        name = arc.names[jump.station]
        if jump.shape in STEPS:
            yield _on_step(trial, jump)
        elif jump.shape == "offset" and len(arc.names) < TELLS_AN_OFFSET:
            text = f"A station disagrees with the others by about {abs(jump.size_m):.1f} m."
            yield Finding("degraded", "delay", text, cure="Check the stations' positions and calibrations.")
        elif jump.shape == "offset":
            text = f"{name} disagrees with the other stations by {jump.size_m:+.1f} m."
            yield Finding("degraded", "delay", text, name, "Check its position and its calibration.")


def _on_step(trial: Trial, step: Jump) -> Finding:
    arc = trial.problem.arc
    name = arc.names[step.station]
    text = f"The delay of {name} stepped by {step.size_m:+.1f} m near {_when(arc.bin_times_s[step.bin])}"
    either = " With two stations, it may as well be the other." if len(arc.names) == 2 else ""
    sigma_m = max(
        calibration.sigma_m for calibration in arc.calibrations if calibration.station == step.station
    )
    if abs(step.size_m) > max(_LARGE_STEP_M, _LARGE_STEP_SIGMAS * sigma_m):
        doubt = "The fit allows for it, but the station's calibration may hold on neither side."
        return Finding("degraded", "step", f"{text}. {doubt}{either}", name, "Calibrate the station anew.")
    return Finding("good", "step", f"{text}. The fit allows for it.{either}", name)


def _on_timing(trial: Trial, hypotheses: Mapping[Part, Hypotheses]) -> Iterator[Finding]:
    """Parts of the timing error that are surely larger than was stated."""
    problem, names = trial.problem, trial.problem.arc.names
    for part, weighed in hypotheses.items():
        places, station = problem.model.timing_part(part)
        sizes_m = np.sqrt(np.bincount(station, (weighed.values * problem.sigma[places]) ** 2))
        if weighed.fault_probability < _SURE or sizes_m.max() < _LEAST_NOISE_M:
            continue
        kind, seen, to_check = _TIMING_FAULTS[part]
        culprit = next((name for i, name in enumerate(names) if weighed.probability_of(i) > _SURE), None)
        grave = sizes_m.max() > _GRAVE_M and weighed.part.stated.max() < 1 / _ODD_FACTOR
        yield Finding(
            "degraded" if grave else "good",
            kind,
            f"The delay of {culprit or 'at least one station'} {seen.format(sizes_m.max())}, far more than was "
            f"stated. The sigma is widened to match.",
            culprit,
            f"Check the {to_check}.",
        )


def _on_noise(trial: Trial) -> Iterator[Finding]:
    arc, noise = trial.problem.arc, trial.problem.noise
    wander = noise.wander_m / np.maximum(arc.slow_m, _LEAST_NOISE_M)
    for what, factors, cure in (
        ("white noise", noise.white_factor, "Check the signal and the PPS, or the sigma_m of the table."),
        ("clock wander", wander, "Check the GPS timing, or state a larger clock_wander_m."),
    ):
        if (typical := float(np.median(factors))) > _ODD_FACTOR:
            text = f"The {what} is {typical:.0f} times what was stated. The sigma allows for it."
            yield Finding("good", "noise", text, cure=cure)
        for i in np.flatnonzero(factors > _ODD_FACTOR * max(1, typical)):
            name = arc.names[i]
            text = (
                f"The {what} of {name} is {factors[i]:.0f} times what was stated, so its points count for less."
            )
            yield Finding("good", "noise", text, name, cure)


def _on_burns(trial: Trial, burns: Sequence[Burn]) -> Iterator[Finding]:
    """Enough burns can follow any track and so hide a fault. Burns that no operator would fly reveal that."""
    unplanned = [burn for burn in burns if not burn.planned]
    in_patterns_s = sum(trial.thrusts[i].duration_s for i in trial.patterned)
    for doubt in (*_doubts(unplanned, trial.problem.arc.days, in_patterns_s), *_with_steps(trial)):
        yield Finding("degraded", "implausible_burns", doubt, cure=_CHECK_BURNS)
    if (factor := trial.problem.noise.force_factor) > _MOST_FORCE_FACTOR:
        text = f"The fit needed unknown forces {factor:.0f} times the usual ones, which no quiet satellite has."
        yield Finding("degraded", "forces", text, cure=_CHECK_INPUT)
    for burn in unplanned:
        if burn.provisional:
            text = f"The burn near {_near(burn)} is provisional: it has few data on one side."
            yield Finding("good", "provisional_burn", text, cure="More data on that side will settle it.")
    flown = {thrust.expected for thrust in trial.thrusts.values()}
    for expected in trial.problem.model.plan:
        if expected not in flown:
            text = f"The burn planned for {_when(expected.atomic_s)} was not flown as planned."
            yield Finding("good", "planned_burn", text, cure="Correct the burn plan.")


def _on_patterns(patterns_m: float, sigma_m: float) -> Iterator[Finding]:
    if patterns_m > _PATTERN_SHARE * sigma_m:
        yield Finding(
            "good",
            "ambiguous_burns",
            "The data fit more than one pattern of burns, such as one burn a day, or two opposite ones of half "
            f"the size. The burns listed are the likeliest, and the sigma holds {patterns_m:.0f} m for the "
            "others.",
            cure="A burn plan, a better calibration or steadier timing would settle it.",
        )


def _near(burn: Burn) -> str:
    return format_time(round(burn.time_s))


def _doubts(burns: Sequence[Burn], arc_days: float, in_patterns_s: float) -> Iterator[str]:
    """`burns` are in time order."""
    days = max(arc_days, 1.0)
    if len(burns) > _SPARE_BURNS + _MOST_A_DAY * days:
        yield f"The fit needed {len(burns)} burns, more than station keeping takes."
    if (thrusting_s := sum(burn.duration_s for burn in burns)) - in_patterns_s > _MOST_THRUSTING * days * DAY_S:
        yield f"The fit needed {thrusting_s / 3600:.0f} h of thrust, more than station keeping takes."
    for burn in burns:
        radial_m_s, *level_m_s = np.abs(burn.dv_rtn_m_s)
        if (size_m_s := np.linalg.norm(burn.dv_rtn_m_s)) > _LARGEST_M_S:
            yield f"The burn near {_near(burn)} is of {size_m_s:.1f} m/s, more than station keeping takes."
        elif radial_m_s > max(_LARGEST_RADIAL_M_S, 2 * np.hypot(*level_m_s), 3 * burn.sigma_dv_rtn_m_s[0]):
            yield f"The burn near {_near(burn)} points up or down, as none in station keeping does."
    for first, second in pairwise(burns):
        left_m_s = np.linalg.norm(np.add(first.dv_rtn_m_s, second.dv_rtn_m_s))
        spent_m_s = np.linalg.norm(first.dv_rtn_m_s) + np.linalg.norm(second.dv_rtn_m_s)
        if second.time_s - first.time_s < _UNDONE_WITHIN_S and left_m_s < (1 - _UNDONE_SHARE) * spent_m_s:
            yield f"The burn near {_near(second)} undoes the one just before it."


def _with_steps(trial: Trial) -> Iterator[str]:
    """Near an end of the arc, one station's step can pass for a burn and a step at another station."""
    arc = trial.problem.arc
    steps_s = [arc.bin_times_s[jump.bin] for jump in trial.estimate.jumps if jump.shape in STEPS]
    for thrust in trial.thrusts.values():
        has_step = any(abs(step_s - thrust.atomic_s) < _WITH_A_STEP_S for step_s in steps_s)
        if has_step and not thrust.plan and arc.near_an_end(thrust.atomic_s):
            yield f"The burn near {_when(thrust.atomic_s)} has few data on one side, and comes with a step."
