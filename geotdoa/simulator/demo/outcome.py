"""The demo's catalog entries, held against the truth."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from geotdoa.center_service.approaches.separation import closest_times, separation
from geotdoa.center_service.catalog.headline import result_lines
from geotdoa.center_service.catalog.summary import read_summary
from geotdoa.center_service.catalog.uncertain_entry import read_uncertain_entry
from geotdoa.center_service.formats.orbits.ephemeris import read_ephemeris
from geotdoa.common.times import DAY_S, format_time, to_unix
from geotdoa.simulator.demo.scenario import Satellite, Scenario

_SAME_APPROACH_S = 3600


def outcome_lines(scenario: Scenario, entries: Sequence[Path]) -> list[str]:
    """`entries` are in the order of the satellites."""
    lines, summaries = [], [read_summary(entry) for entry in entries]
    for satellite, summary, entry in zip(scenario.satellites, summaries, entries, strict=True):
        lines += result_lines(summary)
        if summary.has_orbit:
            lines += ["Against the simulator's truth:", *_truth_lines(scenario, satellite, entry)]
        lines.append("")
    if all(summary.has_orbit for summary in summaries):
        lines += [*_approach_lines(scenario, entries), ""]
    return [*lines, f"Catalog: {entries[0].parents[1]}", *(f"Report:  {e / 'report.html'}" for e in entries)]


def _approach_lines(scenario: Scenario, entries: Sequence[Path]) -> list[str]:
    start_s = to_unix(scenario.day)
    one, other = (read_uncertain_entry(entry) for entry in entries)
    times_s = closest_times(one.path, other.path)
    found = separation(one, other, times_s[(start_s <= times_s) & (times_s < start_s + DAY_S)])
    if not len(found.times_s):
        return ["Their distance has no minimum within the day."]
    best = found.distance_m.argmin()
    near_s = np.round(found.times_s[best]) + np.arange(-_SAME_APPROACH_S, _SAME_APPROACH_S)
    near_s = np.clip(near_s, start_s, start_s + DAY_S)
    first_m, second_m = (satellite.orbit.position_at(near_s) for satellite in scenario.satellites)
    true_m = np.linalg.norm(second_m - first_m, axis=1)
    return [
        "Their closest approach of the day:",
        f"  found      {found.distance_m[best]:.1f} m at {format_time(round(found.times_s[best]))}, "
        f"sigma {found.sigma_distance_m[best]:.1f} m",
        f"  true       {true_m.min():.1f} m at {format_time(near_s[true_m.argmin()])}",
    ]


def _truth_lines(scenario: Scenario, satellite: Satellite, entry: Path) -> list[str]:
    ephemeris, start_s = read_ephemeris(entry / "ephemeris.csv"), to_unix(scenario.day)
    in_day = (start_s <= ephemeris.times_s) & (ephemeris.times_s < start_s + DAY_S)
    errors_m = satellite.orbit.error_rtn_m(ephemeris.times_s[in_day], ephemeris.fixed_m[in_day])
    rms_m = np.sqrt(np.mean(errors_m**2, axis=0))
    by_axis = ", ".join(f"{axis} {value:.1f} m" for axis, value in zip("RTN", rms_m, strict=True))
    lines = [f"  error      {by_axis}; {np.linalg.norm(rms_m):.1f} m in all, RMS over the day"]
    for burn in satellite.orbit.burns:
        dv = " ".join(f"{value:+.4f}" for value in burn.dv_rtn_m_s)
        lines.append(f"  true burn  {format_time(burn.time_s)}, R T N {dv} m/s")
    return lines
