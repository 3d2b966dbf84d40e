"""The correlator's errors on a strong signal: an independent modulator, crystals, and sub-sample offsets.

python -m benchmarks.correlator_accuracy
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.correlation.jobs import find_jobs
from geotdoa.center_service.correlation.normal_points import normal_points
from geotdoa.center_service.runner.minutes import run_jobs
from geotdoa.common.config import load_config
from geotdoa.common.wgs84 import LIGHT_M_S
from geotdoa.simulator.network import DailyLoop
from geotdoa.simulator.signal import Transponder
from support import independent_signal, scenes
from support.real_data import SHARED_DATA

MINUTES = 20
CRYSTALS_PPM = {"kharkiv": 40, "mukacheve": -40, "rivne": 40, "ventspils": -40}
TRANSPONDERS = Transponder(), Transponder("qpsk", 27.5e6), Transponder("8psk", 30e6, 0.2)
MAX_ERROR_M, MAX_CRYSTAL_ERROR_M, MAX_BIAS_M, SCATTER_M = 0.15, 0.25, 0.05, (2.2, 3.0)


def independent_errors(minutes, single_seconds=False, **options):
    """Errors in metres, and in sigmas."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        independent_signal.write_captures(SHARED_DATA, folder, minutes, **options)
        (folder / "center.toml").write_text(independent_signal.CONFIG)
        config = load_config(folder / "center.toml", CenterConfig)
        results = run_jobs(find_jobs(folder, "sat"), config, workers=1, seconds=single_seconds, progress=False)
        points = list(normal_points((p for r in results for p in r.points), config.station, config.reference))
    assert sum(point.count for point in points) >= 0.99 * 240 * minutes
    errors_m = np.array(
        [p.range_diff_m - independent_signal.true_diff_m(p.station, p.time_s % 3600) for p in points]
    )
    return errors_m, errors_m / [point.sigma_m for point in points]


def worst_bias_m(transponder, es_n0_db):
    """Over twelve offsets within a sample, of a satellite that stands still."""
    still = replace(scenes.TWO, position_at=DailyLoop(13, 0, 0), transponder=transponder)
    biases_m = []
    for step in range(12):
        network = scenes.with_station(still, "kharkiv", hardware_delay_m=step / 12 * LIGHT_M_S / 50e6)
        network = replace(network.with_receivers(es_n0_db=es_n0_db), seed=step)
        minutes = range(scenes.MINUTE + 4 * step, scenes.MINUTE + 4 * step + 4)
        results = [
            scenes.correlated(network, scenes.captures(network, range(60), minute)) for minute in minutes
        ]
        points = scenes.calibrated(network, [point for result in results for point in result.points])
        biases_m.append(scenes.errors_m(network, points).mean())
    return np.abs(biases_m).max()


def main():
    missed = False
    print(f"independent signal, Es/N0 8 dB, {MINUTES} minutes, no rate_error_ppm configured")
    for title, limit_m, rates_ppm in (
        ("true crystals", MAX_ERROR_M, {}),
        ("40 ppm off", MAX_CRYSTAL_ERROR_M, CRYSTALS_PPM),
    ):
        errors_m, sigmas = independent_errors(MINUTES, rates_ppm=rates_ppm)
        worst_m = np.abs(errors_m).max()
        print(f"  {title}: RMS {scenes.rms(errors_m):.3f} m, worst {worst_m:.3f} m (limit {limit_m}), ", end="")
        print(f"error/sigma {scenes.rms(sigmas):.2f}")
        missed |= worst_m > limit_m
    errors_m, sigmas = independent_errors(5, single_seconds=True, jitter=True)
    print(f"  one second: {scenes.rms(errors_m):.2f} m with jitter, error/sigma {scenes.rms(sigmas):.2f}")
    missed |= not SCATTER_M[0] < scenes.rms(errors_m) < SCATTER_M[1]
    print(f"largest mean error at any sub-sample offset (limit {MAX_BIAS_M} m)")
    for transponder in TRANSPONDERS:
        biases_m = {level: worst_bias_m(transponder, level) for level in (8, 20)}
        cells = ", ".join(f"{bias_m:.3f} m at {level} dB" for level, bias_m in biases_m.items())
        print(f"  {transponder.modulation} {transponder.symbol_rate_hz / 1e6:g} Msym/s: {cells}", flush=True)
        missed |= max(biases_m.values()) > MAX_BIAS_M
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
