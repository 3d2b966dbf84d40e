"""Compare an orbit with an earlier entry, over the time that their arcs share."""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from geotdoa.center_service.catalog.fit_facts import Offsets, offsets
from geotdoa.center_service.catalog.summary import (
    SUMMARY_FILE,
    Manoeuvre,
    Summary,
    data_span_s,
    if_calibrated_m,
    read_summary,
)
from geotdoa.center_service.findings import Finding
from geotdoa.center_service.formats.orbits.known_burns import read_orbit_with_burns
from geotdoa.center_service.formats.orbits.orbit_files import Orbit
from geotdoa.center_service.formats.orbits.sampled import SampledOrbit, Samples
from geotdoa.center_service.orbit.dynamics.burn import Burn
from geotdoa.center_service.orbit.solution import Solution
from geotdoa.center_service.words import metres
from geotdoa.common.errors import GeotdoaError

log = logging.getLogger(__name__)

_OVERLAP_SIGMAS = 3
_LAST_HOURS_S = 6 * 3600.0  # a burn across the track takes a quarter of an orbit to show in full
_SAME_BURN_S = 3600.0
_SAME_DELAYS_RATIO = 0.02  # if the delays' parts of the sigmas differ by more, a calibration has changed


@dataclass(frozen=True, eq=False)
class Earlier:
    """An entry that has an orbit."""

    summary: Summary
    orbit: Orbit

    @property
    def end_s(self) -> float:
        """The end of its data. The orbit goes on as a prediction."""
        return data_span_s(self.summary)[1]


def read_earlier(folder: Path | None) -> Earlier | None:
    """The entry in a folder, if it has an orbit. A damaged one must not stop today's."""
    if folder is None or not (folder / SUMMARY_FILE).exists():
        return None
    try:
        summary = read_summary(folder)
        return Earlier(summary, read_orbit_with_burns(folder)) if summary.has_orbit else None
    except GeotdoaError as error:
        log.warning("%s", error)
        return None


def overlap_of(solution: Solution, earlier: Earlier) -> Offsets | None:
    track = solution.track
    shared = earlier.orbit.covers(track.times_s) & (track.times_s <= min(earlier.end_s, solution.end_s))
    orbit = SampledOrbit("this orbit", [Samples(track.times_s, track.fixed[:, :3])])
    return offsets(orbit, earlier.orbit, track.times_s[shared]) if shared.sum() > 1 else None


def on_overlap(solution: Solution, earlier: Earlier, overlap: Offsets) -> Iterator[Finding]:
    """If two orbits disagree, one is wrong. The new one stays good only if the earlier has a known weakness."""
    allowed_m = _OVERLAP_SIGMAS * _joint_sigma_m(solution, earlier.summary)
    distances_m = np.linalg.norm(overlap.rtn_m, axis=1)
    if (apart_m := math.sqrt(np.mean(distances_m**2))) <= allowed_m:
        return
    other = f"that of {earlier.summary.day}" if earlier.summary.day else "the earlier one"
    text = f"This orbit lies {metres(apart_m)} from {other}"
    settled_m = distances_m[overlap.times_s < _settled_until_s(solution, earlier)]
    if not earlier.summary.is_sound:
        yield Finding("good", "overlap", f"{text}, which is itself {earlier.summary.status}.")
    elif not len(settled_m) or math.sqrt(np.mean(settled_m**2)) <= allowed_m + _missed_m(solution, earlier):
        yield Finding("good", "overlap", f"{text}, whose data ended too soon after a burn to know it well.")
    else:
        yield Finding(
            "degraded",
            "overlap",
            f"{text}, more than their errors allow, so one of the two is wrong.",
            cure="Look for a new calibration, a station that has changed, or a burn that only one of them has.",
        )


def _joint_sigma_m(solution: Solution, earlier: Summary) -> float:
    """Two fits of the same uncalibrated stations share the kilometres that the unknown delays cause."""
    parts_m, earlier_parts_m = solution.budget.parts_m, earlier.error_parts_m
    if (
        any(finding.kind == "uncalibrated" and finding.severity != "good" for finding in solution.findings)
        and earlier.data
        and earlier.data.stations.keys() == solution.biases_m.keys()
        and math.isclose(parts_m["delays"], earlier_parts_m.get("delays", 0.0), rel_tol=_SAME_DELAYS_RATIO)
    ):
        return math.hypot(if_calibrated_m(parts_m), if_calibrated_m(earlier_parts_m))
    return math.hypot(earlier.fit_sigma_m, *solution.sigma_rtn_m)


def _settled_until_s(solution: Solution, earlier: Earlier) -> float:
    """The start of the first burn, in either entry, that the earlier one had too few data for."""
    burns: list[Burn | Manoeuvre] = [*solution.burns, *earlier.summary.manoeuvres]
    return min((_start_s(burn) for burn in burns if _is_late(burn, earlier)), default=math.inf)


def _missed_m(solution: Solution, earlier: Earlier) -> float:
    """How far the late burns that the earlier entry lacks had moved the satellite by its end.

    Its fit bent the whole arc to follow them, by less than that.
    """

    def is_known(burn: Burn) -> bool:
        return any(
            abs(known.time_s - burn.time_s) < _SAME_BURN_S + (known.duration_s + burn.duration_s) / 2
            for known in earlier.summary.manoeuvres
        )

    missed = [burn for burn in solution.burns if _is_late(burn, earlier) and not is_known(burn)]
    return sum(math.hypot(*burn.dv_rtn_m_s) * (earlier.end_s - _start_s(burn)) for burn in missed)


def _is_late(burn: Burn | Manoeuvre, earlier: Earlier) -> bool:
    return _start_s(burn) < earlier.end_s < _start_s(burn) + burn.duration_s + _LAST_HOURS_S


def _start_s(burn: Burn | Manoeuvre) -> float:
    return burn.time_s - burn.duration_s / 2
