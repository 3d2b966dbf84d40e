"""Judge stations whose GPS disagrees with the config, by what that could do to the orbit.

A sound dish stands some way from its GPS antenna, so only the distance beyond the tolerance is in doubt. Along
the line of sight it acts as a delay, which the other stations may confirm or rule out. Across it, it distorts
the satellite's daily motion.
"""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from geotdoa.center_service.findings import Finding
from geotdoa.center_service.network.stations import Site, Station
from geotdoa.center_service.orbit.dynamics.hill import ring_axes
from geotdoa.center_service.orbit.solution import Solution
from geotdoa.center_service.store.positions import Misplaced
from geotdoa.center_service.words import metres
from geotdoa.common.arrays import Floats

_HARMLESS_SIGMAS = 2.0  # a judgement: with this much more, the error is still within 3 sigmas
_LONGEST_CABLE_M = 100.0  # beyond the tolerance; then the config is wrong, or the GPS and with it the clock
_LEAST_DELAY_SIGMA_M = 0.1  # what the weather does, whatever the config says


def on_positions(
    misplaced: Sequence[Misplaced], solution: Solution | None, stations: Mapping[str, Station]
) -> Iterator[Finding]:
    """A finding for each misplaced station. They are judged together, since two errors can hide each other."""
    is_harmful, effect = False, ""
    if misplaced and solution and solution.status != "failed":
        error_m = _orbit_error_m(misplaced, solution, stations)
        if is_harmful := error_m > _HARMLESS_SIGMAS * math.hypot(*solution.sigma_rtn_m):
            effect = f" The orbit may be {metres(error_m)} off because of that."
    for one in misplaced:
        is_grave = is_harmful or np.linalg.norm(one.doubt_m) > _LONGEST_CABLE_M
        yield Finding("degraded" if is_grave else "good", "position", one.text + effect, one.station, one.cure)


def _orbit_error_m(
    misplaced: Sequence[Misplaced], solution: Solution, stations: Mapping[str, Station]
) -> float:
    """The RMS error that the doubts add to the orbit's own."""
    sites = {name: stations[name].at(solution.end_s) for name in solution.biases_m}
    doubts = {one.station: one.doubt_m for one in misplaced}
    doubts_m = np.array([doubts.get(name, np.zeros(3)) for name in sites])
    satellite_m = solution.track.fixed[solution.track.times_s <= solution.end_s, :3]
    sights = satellite_m[:, None] - np.array([s.position.fixed_m for s in sites.values() if s.position])
    sights /= np.linalg.norm(sights, axis=2, keepdims=True)
    paths_m = np.einsum("tsi,si->ts", sights, doubts_m)

    # How each station's path grows as the satellite moves east and north.
    slopes = sights.mean(axis=0) @ ring_axes(satellite_m.mean(axis=0))[1:].T
    daily_m = (paths_m - paths_m.mean(axis=0)) @ np.linalg.pinv(slopes - slopes.mean(axis=0), rcond=1e-6).T
    steady_m = _longitude_error_m(solution, sites, slopes[:, 0], paths_m.mean(axis=0))
    return math.sqrt(steady_m**2 + np.mean(np.sum(daily_m**2, axis=1)))


def _longitude_error_m(solution: Solution, sites: Mapping[str, Site], east: Floats, doubts_m: Floats) -> float:
    """Share the delays found between longitude and stations again, with each sigma widened by its doubt.

    That is a weighted straight line through the delays against `east`. Its slope is how far the orbit would
    move, and the growth of the slope's variance is what the other stations cannot rule out.
    """
    measured = np.array([point.station for point in solution.points])
    residuals_m = [solution.residuals_m[solution.used & (measured == name)] for name in sites]
    delays_m = np.array([solution.biases_m[name] for name in sites])
    delays_m += [own_m.mean() if len(own_m) else 0.0 for own_m in residuals_m]
    stated_m = np.array([math.hypot(s.delay_sigma_m, s.wander_m, _LEAST_DELAY_SIGMA_M) for s in sites.values()])

    def slope_and_variance(sigmas_m: Floats) -> tuple[float, float]:
        weights = sigmas_m**-2
        centred = east - np.average(east, weights=weights)
        variance_m2 = 1 / (weights @ centred**2)
        return float(variance_m2 * (weights * centred) @ delays_m), float(variance_m2)

    shift_m, widened_m2 = slope_and_variance(np.hypot(stated_m, doubts_m))
    return math.sqrt(shift_m**2 + max(widened_m2 - slope_and_variance(stated_m)[1], 0.0))
