"""What a fit has found wrong with the stations: steps, timing errors beyond the stated ones, and noise."""

from collections.abc import Iterator, Mapping

import numpy as np

from geotdoa.center_service.orbit.estimation.hidden_faults import Hypotheses
from geotdoa.center_service.orbit.finding import Finding
from geotdoa.center_service.orbit.model.events import MANY_STEPS, STEPS, TELLS_AN_OFFSET, Jump
from geotdoa.center_service.orbit.model.timing import Part
from geotdoa.center_service.orbit.model.trial import Trial
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.common.times import format_time

# The limits are judgements of what an operator should hear of.
LEAST_NOISE_M = 0.15  # what the weather does, whatever the config says
_ODD_FACTOR = 3.0  # a measured level over the stated one, or over that of the other stations
_SMALLEST_JUMP_M = 1.0
_LARGE_STEP_M, _LARGE_STEP_SIGMAS = 3.0, 5.0  # it is large if it is past both
_GRAVE_M = 0.5  # a smaller timing error is told, but leaves the orbit good
_SURE = 0.9  # a probability

_TIMING_FAULTS: dict[Part, tuple[str, str, str]] = {  # the finding's kind, what is seen, and what to check
    "constant": ("delay", "is off by {:.2g} m", "positions, with heights in metres, and calibrations"),
    "daily": ("daily_wave", "swings by {:.2g} m each day", "GPS receivers, and cables in the sun"),
    "half_daily": ("daily_wave", "swings by {:.2g} m twice a day", "GPS receivers, and cables in the sun"),
    "drift": ("drift", "drifts by {:.2g} m a day", "GPS receivers, cables and connectors"),
}


def when(atomic_s: float) -> str:
    return format_time(round(float(jvm.from_atomic(atomic_s))))


def on_jumps(trial: Trial) -> Iterator[Finding]:
    arc = trial.problem.arc
    jumps = [jump for jump in trial.estimate.jumps if abs(jump.size_m) > _SMALLEST_JUMP_M]
    if (steps := sum(jump.shape in STEPS for jump in jumps)) > MANY_STEPS:
        text = f"The fit needed {steps} steps in the stations' delays; they may hide a fault."
        yield Finding("degraded", "steps", text)
    for jump in jumps:
        name = arc.names[jump.station]
        if jump.shape in STEPS:
            yield _on_step(trial, jump)
        elif jump.shape == "offset" and len(arc.names) < TELLS_AN_OFFSET:
            text = f"A station disagrees with the others by about {abs(jump.size_m):.1f} m"
            yield Finding("degraded", "delay", f"{text}; check their positions and their calibrations.")
        elif jump.shape == "offset":
            text = f"{name} disagrees with the other stations by {jump.size_m:+.1f} m"
            yield Finding("degraded", "delay", f"{text}; check its position and its calibration.", name)


def _on_step(trial: Trial, step: Jump) -> Finding:
    arc = trial.problem.arc
    name = arc.names[step.station]
    text = f"The delay of {name} stepped by {step.size_m:+.1f} m near {when(arc.bin_times_s[step.bin])}"
    either = " With two stations, it may as well be the other." if len(arc.names) == 2 else ""
    sigma_m = max(
        calibration.sigma_m for calibration in arc.calibrations if calibration.station == step.station
    )
    if abs(step.size_m) > max(_LARGE_STEP_M, _LARGE_STEP_SIGMAS * sigma_m):
        doubt = (
            "the fit allows for it, but the station's calibration may hold on neither side. Calibrate it anew."
        )
        return Finding("degraded", "step", f"{text}; {doubt}{either}", name)
    return Finding("good", "step", f"{text}; the fit allows for it.{either}", name)


def on_timing(trial: Trial, hypotheses: Mapping[Part, Hypotheses]) -> Iterator[Finding]:
    """Parts of the timing error that are surely larger than was stated."""
    problem, names = trial.problem, trial.problem.arc.names
    for part, weighed in hypotheses.items():
        places, station = problem.model.timing_part(part)
        sizes_m = np.sqrt(np.bincount(station, (weighed.values * problem.sigma[places]) ** 2))
        if weighed.fault_probability < _SURE or sizes_m.max() < LEAST_NOISE_M:
            continue
        kind, seen, cure = _TIMING_FAULTS[part]
        culprit = next((name for i, name in enumerate(names) if weighed.probability_of(i) > _SURE), None)
        grave = sizes_m.max() > _GRAVE_M and weighed.part.stated.max() < 1 / _ODD_FACTOR
        yield Finding(
            "degraded" if grave else "good",
            kind,
            f"The delay of {culprit or 'at least one station'} {seen.format(sizes_m.max())}, far more than was "
            f"stated, and the sigma is widened to match; check the {cure}.",
            culprit,
        )


def on_noise(trial: Trial) -> Iterator[Finding]:
    arc, noise = trial.problem.arc, trial.problem.noise
    wander = noise.wander_m / np.maximum(arc.slow_m, LEAST_NOISE_M)
    for what, factors in (("white noise", noise.white_factor), ("clock wander", wander)):
        if (typical := float(np.median(factors))) > _ODD_FACTOR:
            text = f"The {what} is {typical:.0f} times what was stated; the sigma allows for it."
            yield Finding("good", "noise", text)
        for i in np.flatnonzero(factors > _ODD_FACTOR * max(1, typical)):
            name = arc.names[i]
            text = f"The {what} of {name} is {factors[i]:.0f} times what was stated; it counts for less."
            yield Finding("good", "noise", text, name)
