"""The correlator of I,Q: one weak source, its bias, six sources, ghosts in random skies, and noise.

python -m benchmarks.iq_correlator [--minutes N] [weak|bias|six|ghosts|survey|noise ...]   (default: all, 200)

Five stations with LNBs up to 300 kHz off that drift by 10 Hz/s and have 14 degrees of phase noise. Each
record's start is rounded to 20 ns, which alone is 1.0 m in a point. Every minute starts cold.
"""

import argparse
import logging
import os
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from geotdoa.center_service.correlation.settings import CorrelationSettings
from geotdoa.center_service.runner.pool import ordered_map
from geotdoa.simulator.crowded_sky import crowded_satellites
from geotdoa.simulator.dvb import DvbS, DvbS2
from geotdoa.simulator.network import PUBLISHED
from geotdoa.simulator.sky import Sky, with_small_dishes
from support import scenes, skies, surveys
from support.confidence import count_range, draws_in_epoch, rms_range
from support.real_data import SHARED_DATA

WEAK_DB, MIN_YIELD, MAX_ERROR_M, MAX_BIAS_M, MIN_SIX_YIELD = -15, 0.9, 1.5, 0.05, 0.95
LEAST_SIGMA_RATIO = 0.8  # with six records sigma errs on the high side
RUN = 20  # minutes in a row with the same LNBs and crystals
NOISE_RATE = 0.01  # a hundred thousand times the default, so that a short run shows more
CHECKS = 6


def in_parallel(function, count):
    return list(ordered_map(function, range(count), (), len(os.sched_getaffinity(0)), None))


def weak_sky(minute, level_db=WEAK_DB):
    """Every other run has the independent modulator, and crystals up to 40 ppm off that no file owns up to."""
    seed = minute // RUN
    if seed % 2:
        return skies.one(level_db, seed=seed)
    return skies.with_bad_crystals(skies.one(level_db, skies.independent(SHARED_DATA), seed=seed), seed)


def weak_minute(minute):
    return skies.correlated(weak_sky(minute), scenes.MINUTE + minute).points


def weak(count):
    minutes, errors_m, sigmas_m = in_parallel(weak_minute, count), [], []
    for first in range(0, count, RUN):
        sky = weak_sky(first)
        points = skies.calibrated(sky, [point for points in minutes[first : first + RUN] for point in points])
        errors_m += list(scenes.errors_m(sky.network("13e"), points))
        sigmas_m += [point.sigma_m for point in points]
    whole, rms_m = sum(len(points) == 4 for points in minutes), scenes.rms(errors_m)
    ratio = scenes.rms(np.divide(errors_m, sigmas_m))
    print(f"{WEAK_DB} dB: {sum(map(bool, minutes))} of {count} minutes give points, and {whole} all four")
    print(
        f"  {rms_m:.2f} m RMS (limit {MAX_ERROR_M}), error/sigma {ratio:.2f}, mean {np.mean(errors_m):+.2f} m"
    )
    low, high = rms_range(count * draws_in_epoch(4), CHECKS)
    is_honest = low * LEAST_SIGMA_RATIO <= ratio <= high
    return whole >= count_range(count, MIN_YIELD, CHECKS)[0] and rms_m <= MAX_ERROR_M and is_honest


def bias_minute(minute):
    """With no rounding and known rates, whose noise would hide a bias. Each minute has new LNBs and lags."""
    sky = skies.one(WEAK_DB, skies.independent(SHARED_DATA), seed=minute)
    sky = replace(sky, records=replace(sky.records, start_rounding_samples=0))
    points = skies.calibrated(sky, skies.correlated(sky).points, rate_error_ppm=0.0)
    return scenes.errors_m(sky.network("13e"), points)


def bias(count):
    minutes = [errors_m for errors_m in in_parallel(bias_minute, count) if len(errors_m)]
    means_m = [errors_m.mean() for errors_m in minutes]
    mean_m, sigma_m = np.mean(means_m), np.std(means_m, ddof=1) / len(means_m) ** 0.5
    print(
        f"bias at {WEAK_DB} dB: {mean_m:+.3f} +- {sigma_m:.3f} m in {len(minutes)} minutes (limit {MAX_BIAS_M})"
    )
    print(f"  {scenes.rms(np.concatenate(minutes)):.2f} m RMS from the noise alone")
    return abs(mean_m) <= MAX_BIAS_M + 2 * sigma_m


def six_minute(minute):
    sky = skies.six(SHARED_DATA, seed=minute)
    return skies.by_satellite(sky, skies.correlated(sky, scenes.MINUTE + 14 * minute))


def six(count):
    minutes = in_parallel(six_minute, count)
    whole = sum(len(found) == 6 and all(len(p) == 4 for p, _ in found.values()) for found, _ in minutes)
    print(f"six sources from -1 to -14 dB: all at all stations in {whole} of {count} minutes")
    return not report(minutes) and whole >= count_range(count, MIN_SIX_YIELD, CHECKS)[0]


def random_sky(seed):
    """Three to five stations, and a band. Half are crowded skies, whose carriers the band's edges cut.

    The others have up to six satellites in any slots, often close, with up to 80 % of null packets.
    """
    rng = np.random.default_rng(seed)
    stations = PUBLISHED[: rng.choice([3, 4, 5, 5])]
    if seed % 2:
        sky = Sky(crowded_satellites(seed=seed), with_small_dishes(stations, seed=seed), seed=seed)
        return sky, round(rng.uniform(10.75e9, 11.65e9), -6)
    count, sources = rng.integers(1, 7), []
    slots_deg = rng.uniform(7, 19, 4).round(1)
    for number, share in enumerate(0.7 * rng.dirichlet(np.ones(count)) + 0.01):
        kind = (DvbS, DvbS2)[rng.integers(2)]
        transponder = kind(
            "qpsk", rng.choice([5e6, 22e6, 27.5e6]), payload=number, null_share=rng.uniform(0, 0.8)
        )
        longitude_deg = round(rng.choice(slots_deg) + 0.02 * number, 2)
        sources.append((longitude_deg, 10 * np.log10(share / (1 - share)), rng.uniform(-9e6, 9e6), transponder))
    return skies.sky_of(sources, seed, stations), skies.BAND_HZ


def ghost_minute(seed):
    sky, band_hz = random_sky(seed)
    found, ghosts = skies.by_satellite(sky, skies.correlated(sky, band_hz=band_hz))
    return found, ghosts, clear_in(sky, band_hz)


def clear_in(sky, band_hz):
    levels_db = [sky.levels_db(station.name, band_hz) for station in sky.stations]
    return {name for name in levels_db[0] if min(levels[name] for levels in levels_db) > -12}


def ghosts(count):
    minutes = in_parallel(ghost_minute, count)
    heard, clear = (
        sum(len(clear & found.keys()) for found, _, clear in minutes),
        sum(len(m[2]) for m in minutes),
    )
    print(f"{count} random skies: {heard} of the {clear} sources above -12 dB are found")
    return not report([minute[:2] for minute in minutes])


def surveyed_sky(seed):
    """A crowded sky is swept over three bands, so that a satellite may also be listed twice."""
    logging.disable(logging.WARNING)
    sky, band_hz = random_sky(seed)
    bands_hz = [band_hz + 22e6 * step for step in range(3 if seed % 2 else 1)]
    with tempfile.TemporaryDirectory() as name:
        first, folder = scenes.MINUTE + 14 * seed, Path(name)
        sky.write_captures(folder, bands_hz, range(first, first + len(bands_hz)))
        rows = surveys.rows_of(surveys.write_stations(folder / "center.toml", sky.stations), folder)
    return *surveys.by_satellite(sky, rows), set().union(*(clear_in(sky, hz) for hz in bands_hz))


def survey(count):
    surveyed = in_parallel(surveyed_sky, max(count // 2, 1))
    rows, clear = (sum(len(each[n]) for each in surveyed) for n in (0, 2))
    lacking = {seed: missed for seed, (found, _, own) in enumerate(surveyed) if (missed := own - found.keys())}
    haunted = {seed: ghosts for seed, (_, ghosts, _) in enumerate(surveyed) if ghosts}
    print(f"survey of {len(surveyed)} random skies: {rows} true satellites; ghosts: {haunted or 'none'}")
    print(f"  of the {clear} above -12 dB it lacks: {lacking or 'none'}")
    return not haunted and sum(map(len, lacking.values())) <= (1 - MIN_SIX_YIELD) * clear


def report(minutes):
    """Print the errors of what was found, and return the ghosts by their minute."""
    errors_m = np.concatenate([errors_m for found, _ in minutes for _, errors_m in found.values()])
    ratios = errors_m / [p.sigma_m for found, _ in minutes for points, _ in found.values() for p in points]
    haunted = {number: ghosts for number, (_, ghosts) in enumerate(minutes) if ghosts}
    print(f"  {len(errors_m)} points, {scenes.rms(errors_m):.2f} m RMS, error/sigma {scenes.rms(ratios):.2f}")
    print(f"  at most {abs(ratios).max():.1f} sigmas; ghosts: {haunted or 'none'}")
    return haunted


def noise_minute(seed):
    result = skies.correlated(skies.sky_of([], seed), settings=CorrelationSettings(false_alarm_rate=NOISE_RATE))
    return bool(result.points) or any(station.offset_hz is not None for station in result.stations)


def noise(count):
    count = max(count // 10, 1)  # each takes the whole search
    alarms = sum(in_parallel(noise_minute, count))
    print(f"noise at a false_alarm_rate of {NOISE_RATE}: {alarms} of {count} minutes link two stations")
    return alarms <= count_range(count, NOISE_RATE, CHECKS)[1]


def main():
    parts = {part.__name__: part for part in (weak, bias, six, ghosts, survey, noise)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART")
    parser.add_argument(
        "--minutes", type=int, default=200, help="for each part; survey has half, noise a tenth"
    )
    args = parser.parse_args()
    met = [parts[name](args.minutes) for name in args.parts or parts]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
