"""What an orbit's error is made of, what would cut it most, and the smallest burn that its data could show."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from geotdoa.center_service.orbit.dynamics.burn import Triple
from geotdoa.center_service.words import metres

Cause = Literal["delays", "wander", "noise", "burns", "forces", "faults", "model"]
"""`wander` is all of the slow timing error, `faults` are steps and the margin for faults that may not show, and
`model` is the misfit of SGP4/SDP4."""

_CAUSES = {
    "delays": "the stations' delays",
    "wander": "daily wander of the timing",
    "noise": "noise",
    "burns": "burns",
    "forces": "other forces",
    "faults": "allowance for faults",
    "model": "the SGP4 model",
    "orientation": "old Earth-orientation data",
}
_CURES: dict[Cause, str] = {
    "delays": "Calibrating the stations' delays{stations} would cut the error most",
    "wander": "Steadier timing{stations}, from dual-frequency GPS and shaded cables, would cut the error most",
    "noise": "More points or a stronger signal would cut the error most",
    "burns": "A plan of the burns, or more data on both sides of each, would cut the error most",
    "forces": "One more station, far from the others, would cut the error most",
    "faults": "Mending any faulty station, or one more that can check the others, would cut the error most",
    "model": "The numerical model would cut the error most",
}


@dataclass(frozen=True)
class ErrorBudget:
    parts_m: Mapping[Cause, float]  # 3-D, RMS over the arc; their squares add up to that of the sigma
    delays_m: Mapping[str, float]  # each station's share of that part, likewise
    wander_m: Mapping[str, float]
    assumed_wander: tuple[str, ...]  # stations whose config does not state their slow error
    unchecked: tuple[str, ...]  # stations at which some fault would hide so well that no margin covers it
    smallest_burn_rtn_m_s: Triple | None  # found nine times in ten, away from the ends; None with no search


def error_parts(parts_m: Mapping[str, float]) -> list[tuple[str, float]]:
    """Each cause in words with its metres, the largest first."""
    return sorted(
        ((_CAUSES.get(cause, cause), size_m) for cause, size_m in parts_m.items()), key=lambda p: -p[1]
    )


def advice(budget: ErrorBudget) -> str:
    cause = max(budget.parts_m, key=budget.parts_m.__getitem__)
    rest_m = math.hypot(*(size_m for other, size_m in budget.parts_m.items() if other != cause))
    by_station_m = budget.delays_m if cause == "delays" else budget.wander_m
    worst = max(by_station_m, key=by_station_m.__getitem__)
    cure = _CURES[cause].format(stations=f" ({worst} first)")
    sentences = [f"{cure}; all else adds up to {metres(rest_m)}."]
    if cause == "wander" and budget.assumed_wander:
        sentences.append(
            f"The timing of {', '.join(budget.assumed_wander)} is taken to be a plain receiver's; if it is "
            "better, the error is smaller than stated."
        )
    if budget.unchecked:
        sentences.append(
            f"Some faults at {', '.join(budget.unchecked)}, such as a daily swing, would move the orbit "
            "and hardly show; another station would check them."
        )
    return " ".join(sentences)


def smallest_burn(rtn_m_s: Triple) -> str:
    radial, along, across = (f"{size_m_s:.2g}" for size_m_s in rtn_m_s)
    return f"{along} m/s along the track, {across} across it, {radial} radially"
