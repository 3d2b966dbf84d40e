"""Yield, error and honesty of sigma_m against Es/N0, beside the published method and I,Q.

python -m benchmarks.weak_signal [MINUTES [PLOT.png]]      (default: 60 at each level)

Five stations with trigger jitter and the other flaws of cheap hardware, but no GPS wander, which sigma_m leaves
to the fit. Every minute starts cold, and crystal errors are measured from the signal.
"""

import os
import sys
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.figure import Figure

from geotdoa.center_service.runner.pool import ordered_map
from geotdoa.common.wgs84 import LIGHT_M_S
from geotdoa.simulator.network import PUBLISHED, SimulatedNetwork, in_the_field
from support import published_correlator, scenes, skies
from support.confidence import count_range, draws_in_epoch, rms_range, spelled_range

LEVELS_DB = (-7, -6, -5, -4, -2, 0, 2, 6, 12)
IQ_LEVELS_DB = (-17, -16, -15, -12, -6, 0, 6)  # over all else in the band, which the carrier fills
NOISES = {"noise behind a 30 MHz filter": 30e6, "noise white over 50 MHz": np.inf}
WEAK_DB, MIN_YIELD, MAX_ERROR_M = -4, 0.9, 1.0  # what five stations must give
MIN_POINTS = 60  # for a scatter that is worth showing
CHECKS = len(NOISES) * (len(LEVELS_DB) + 2)


@dataclass(frozen=True)
class Score:
    share: float
    error_m: float = np.nan
    sigma_ratio: float = np.nan  # RMS of error over sigma_m


def network_at(es_n0_db, bandwidth_hz, stations=5):
    network = SimulatedNetwork([in_the_field(s, wander_m=0) for s in PUBLISHED[:stations]], seed=es_n0_db + 100)
    # The reference's crystal is the yardstick: nothing in the signal can tell its error.
    network = network.with_receivers("mykolaiv", rate_error_ppm=0)
    return network.with_receivers(es_n0_db=es_n0_db, bandwidth_hz=bandwidth_hz)


def one_minute(minute, network):
    """Our raw points with five stations and with two, and the published method's error for those two."""
    files = scenes.captures(network, range(60), minute)
    pair = files["mykolaiv"], files["kharkiv"]
    theirs_m = published_correlator.normal_point_m(published_correlator.raw_diffs_m(*pair))
    if theirs_m is not None:
        station = network.station("kharkiv")
        calibration_m = station.hardware_delay_m + LIGHT_M_S * 102e-6 * station.receiver.rate_error_ppm / 1e6
        theirs_m -= calibration_m + network.true_range_diff_m("kharkiv", "mykolaiv", 60 * minute + 29.5)
    return scenes.correlated(network, files).points, scenes.correlated(network, pair).points, theirs_m


def score(network, raw_points, possible):
    points = scenes.calibrated(network, raw_points, rates_known=False)
    if not points:
        return Score(0.0)
    errors_m = scenes.errors_m(network, points)
    result = Score(len(points) / possible, scenes.rms(errors_m))
    ratio = scenes.rms(errors_m / [point.sigma_m for point in points])
    return replace(result, sigma_ratio=ratio) if len(points) >= MIN_POINTS else result


def scores_at(es_n0_db, bandwidth_hz, count):
    network, minutes = network_at(es_n0_db, bandwidth_hz), range(scenes.MINUTE, scenes.MINUTE + count)
    five, two, theirs_m = zip(
        *ordered_map(one_minute, minutes, (network,), len(os.sched_getaffinity(0)), None), strict=True
    )
    found_m = [error_m for error_m in theirs_m if error_m is not None]
    return {
        "geotdoa, five stations": score(network, [p for points in five for p in points], 4 * count),
        "geotdoa, two stations": score(network, [p for points in two for p in points], count),
        "observatory's method": Score(len(found_m) / count, scenes.rms(found_m) if found_m else np.nan),
    }


def iq_minute(minute, sky):
    return skies.correlated(sky, minute).points


def iq_score_at(level_db, count):
    sky, minutes = skies.one(level_db, seed=level_db + 100), range(scenes.MINUTE, scenes.MINUTE + count)
    found = ordered_map(iq_minute, minutes, (sky,), len(os.sched_getaffinity(0)), None)
    return score(sky.network("13e"), [point for points in found for point in points], 4 * count)


def allowed_rms(minutes):
    return rms_range(minutes * draws_in_epoch(4), CHECKS)


def is_within_chance(five, level_db, count):
    """Whether true sigmas, and at the weak level the required yield and error, could give this score."""
    low, high = allowed_rms(max(1, five.share * count))
    if five.sigma_ratio < low or five.sigma_ratio > high:
        return False
    fewest_minutes = count_range(count, MIN_YIELD, CHECKS)[0]
    return level_db != WEAK_DB or (five.share * count >= fewest_minutes and five.error_m <= high * MAX_ERROR_M)


def plot(table, iq_scores, path):
    figure = Figure(figsize=(11, 5.5), layout="constrained")
    axes = figure.subplots(2, len(NOISES) + 1, sharex="col", sharey="row")
    for (above, below), noise in zip(axes.T[:-1], NOISES, strict=True):
        for method, style in zip(table[noise, WEAK_DB], ("o-", "s--", "^:"), strict=True):
            scores = [table[noise, level][method] for level in LEVELS_DB]
            above.plot(LEVELS_DB, [100 * s.share for s in scores], style, label=method, markersize=4)
            below.plot(
                LEVELS_DB, [s.error_m if s.share >= 0.2 else np.nan for s in scores], style, markersize=4
            )
        above.set_title(f"F, {noise}", fontsize=11)
        below.set(xlabel="Es/N0 at every station, dB", xticks=range(-6, 13, 2))
    above, below = axes[:, -1]
    above.plot(IQ_LEVELS_DB, [100 * s.share for s in iq_scores], "o-", markersize=4)
    below.plot(IQ_LEVELS_DB, [s.error_m if s.share >= 0.2 else np.nan for s in iq_scores], "o-", markersize=4)
    above.set_title("I,Q, six records a minute", fontsize=11)
    below.set(xlabel="Es/N0 at every station, dB", xticks=range(-18, 7, 3))
    figure.suptitle("Simulated", fontsize=11)
    for panel in axes.flat:
        panel.grid(alpha=0.3)
    axes[0, 0].set(ylabel="minutes that give a point, %")
    axes[1, 0].set(ylabel="RMS error of a point, m", ylim=0)
    axes[0, 0].legend(loc="lower right")
    figure.savefig(path, dpi=100)


def main():
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 60
    table, missed = {}, False
    for noise, bandwidth_hz in NOISES.items():
        print(f"{noise}\n  dB; yield, RMS error and error/sigma for five stations, for two, and as published")
        for level in LEVELS_DB:
            scores = table[noise, level] = scores_at(level, bandwidth_hz, count)
            cells = (f"{s.share:4.0%} {s.error_m:5.2f} m {s.sigma_ratio:5.2f}" for s in scores.values())
            print(
                f"  {level:3d}   " + "   |   ".join(cells).replace("  nan m", " " * 7).replace("nan", "   "),
                flush=True,
            )
            missed |= not is_within_chance(scores["geotdoa, five stations"], level, count)
    print(f"with every point, error/sigma of five stations may be {spelled_range(allowed_rms(count))}")
    if len(sys.argv) > 2:
        iq_scores = [iq_score_at(level_db, count) for level_db in IQ_LEVELS_DB]
        for level_db, s in zip(IQ_LEVELS_DB, iq_scores, strict=True):
            print(f"  {level_db:3d}   I,Q: {s.share:4.0%} {s.error_m:5.2f} m")
        plot(table, iq_scores, sys.argv[2])
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
