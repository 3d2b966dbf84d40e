"""Normal points straight from a track, with the stations' errors but with no signal in between."""

from collections.abc import Mapping, Sequence

import numpy as np

from geotdoa.center_service.measurements.points import NormalPoint
from geotdoa.center_service.measurements.range_difference import PositionAt, range_difference
from geotdoa.center_service.network.stations import Station
from geotdoa.center_service.orbit.model import timing
from geotdoa.common.arrays import Floats
from geotdoa.simulator.network import PUBLISHED, SimulatedStation

MINUTE_NOISE_M = 1.84 / 60**0.5  # a station's share of the observatory's 2.6 m a second, over a minute


def normal_points(
    position_at: PositionAt,
    times_s: Floats,
    stations: Sequence[SimulatedStation] = PUBLISHED,
    *,
    white_m: float = MINUTE_NOISE_M,
    bias_m: float = 0.0,
    wander_m: float = 0.0,
    seed: int = 0,
) -> list[NormalPoint]:
    """Every station against the first, at each of the rising `times_s`. Only the stations' places are used.

    Each station draws its own white noise, constant bias and slow timing error, of these standard deviations.
    """
    rng = np.random.default_rng(seed)
    sites_m = [station.position.fixed_m for station in stations]
    paths_m = np.stack([range_difference(position_at, times_s, site, sites_m[0])[0] for site in sites_m], 1)
    paths_m += bias_m * rng.standard_normal(len(stations)) + white_m * rng.standard_normal(paths_m.shape)
    paths_m += wander_m * _slow_errors(times_s, len(stations), rng)
    sigma_m = max(white_m * 2**0.5, 1e-3)
    return [
        NormalPoint(float(time_s), station.name, stations[0].name, float(path - paths[0]), sigma_m, 60)
        for time_s, paths in zip(times_s, paths_m, strict=True)
        for station, path in zip(stations[1:], paths[1:], strict=True)
    ]


def configured(
    stations: Sequence[SimulatedStation] = PUBLISHED,
    *,
    bias_m: float | None = 0.0,
    wander_m: float | None = 0.0,
) -> Mapping[str, Station]:
    """The stations as a center config would describe them. None leaves a key unstated."""
    return {
        s.name: Station(**vars(s.position), hardware_delay_sigma_m=bias_m, clock_wander_m=wander_m)
        for s in stations
    }


def _slow_errors(times_s: Floats, stations: int, rng: np.random.Generator) -> Floats:
    """The stations' slow timing errors for a wander of 1 m, as (times, stations)."""
    wander = gauss_markov(times_s, timing.WANDER_TIME_S, rng.standard_normal((len(times_s), stations)))
    shapes = timing.smooth_shapes(times_s, (times_s[0] + times_s[-1]) / 2) * timing.SMOOTH_SIGMAS
    return np.asarray(
        timing.WANDER_SHARE**0.5 * wander + shapes @ rng.standard_normal((shapes.shape[1], stations))
    )


def gauss_markov(times_s: Floats, time_constant_s: float, draws: Floats) -> Floats:
    """Series of unit variance along the first axis, from white `draws`."""
    series = draws.copy()
    for i, kept in enumerate(np.exp(-np.diff(times_s) / time_constant_s), 1):
        series[i] = kept * series[i - 1] + (1 - kept**2) ** 0.5 * draws[i]
    return series
