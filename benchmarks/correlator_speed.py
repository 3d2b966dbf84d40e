"""The correlator from zip files to normal points: against scipy and inflating, on two cores, at length.

python -m benchmarks.correlator_speed [--one-core]

It also holds the lean files that stations send, at `k_round` 1, against the same records at the published 10,
and the correlator of I,Q against that of F.
"""

import argparse
import subprocess
import sys
import tempfile
import time
import zlib
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
from isal import isal_zlib

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.correlation.jobs import find_jobs, run_configured
from geotdoa.center_service.correlation.normal_points import normal_points
from geotdoa.center_service.network.beam import BEAM
from geotdoa.center_service.runner.minutes import run_jobs
from geotdoa.common.capture import file_name
from geotdoa.common.capture_file import decode_rows, encode_capture
from geotdoa.common.config import load_config
from geotdoa.common.times import Label
from geotdoa.simulator.network import PUBLISHED, SimulatedNetwork, in_the_field
from support import published_correlator, scenes, skies

NETWORK = SimulatedNetwork([in_the_field(station) for station in PUBLISHED])
SAMPLE, SHORT, LONG = 10, 72, 720  # minutes
MIN_RATIO, MIN_TWO_CORES, MAX_TIME_GROWTH, MAX_MEMORY_GROWTH = 15, 1.7, 11, 1.05
PUBLISHED_K_ROUND, MAX_LEAN_RATIO = 10, 1.05  # the margin is for the noise of timing
IQ_LIMITS = {3: 4, -15: 30}  # by a source's level in dB: how many times as long as F it may take
COMMAND = """
import sys
from geotdoa.center_service.cli import main
status = main(sys.argv[1:])
print(next(line.split()[1] for line in open("/proc/self/status") if "VmHWM" in line), file=sys.stderr)
sys.exit(status)
"""


def write_files(folder, minutes, counts):
    """A few simulated minutes under ever new labels; each folder holds the first so many."""
    *shorter, longest = counts
    for count in counts:
        (folder / str(count)).mkdir(parents=True)
    for i in range(longest):
        for capture in minutes[i % len(minutes)]:
            seconds = tuple(Label(scenes.MINUTE + i, label.second) for label in capture.seconds)
            path = folder / str(longest) / file_name(capture.station, seconds[0])
            path.write_bytes(encode_capture(replace(capture, seconds=seconds)))
            for count in shorter:
                if i < count:
                    (folder / str(count) / path.name).hardlink_to(path)
    (folder / "center.toml").write_text(NETWORK.center_toml())


def one_core_ms(folder, minute):
    """CPU time for a minute of five stations: the best of several turns, taken in rotation."""
    config, sample = load_config(folder / "center.toml", CenterConfig), folder / str(SAMPLE)
    records = [capture.f.astype(float) for capture in minute]

    def ours(files=sample):
        results = run_jobs(find_jobs(files, NETWORK.target), config, workers=1, progress=False)
        points = normal_points((p for r in results for p in r.points), config.station, config.reference)
        assert sum(point.count for point in points) == SAMPLE * 4 * 60

    def scipy():
        for a, b in combinations(records, 2):
            for pair in zip(a, b, strict=True):
                published_correlator.analytic_correlation(*pair)

    def inflating(inflater):
        return lambda: all(decode_rows(path.read_bytes(), inflater).size for path in sample.iterdir())

    ways = {"ours": ours, "scipy": scipy, "zlib": inflating(zlib), "isal": inflating(isal_zlib)}
    ways["published"] = lambda: ours(folder / "published" / str(SAMPLE))
    best_s = dict.fromkeys(ways, float("inf"))
    for _ in range(7):
        for name, way in ways.items():
            started = time.process_time()
            way()
            best_s[name] = min(best_s[name], time.process_time() - started)
    return {name: 1e3 * value / (1 if name == "scipy" else SAMPLE) for name, value in best_s.items()}


def command(folder, minutes, workers):
    """Wall time and peak memory of the real command, start-up included."""
    words = ["correlate", "--config", folder / "center.toml", folder / str(minutes), "--workers", str(workers)]
    started = time.monotonic()
    done = subprocess.run([sys.executable, "-c", COMMAND, *words], capture_output=True, text=True, check=True)
    return time.monotonic() - started, int(done.stderr.split()[-1]) / 1024


def simulated_minutes(**options):
    return [
        list(scenes.captures(NETWORK, range(60), scenes.MINUTE + i, **options).values()) for i in range(SAMPLE)
    ]


def is_fast_on_one_core(folder, minute):
    ms = one_core_ms(folder, minute)
    ratio, lean_ratio = ms["scipy"] / ms["ours"], ms["ours"] / ms["published"]
    print(f"a minute of five stations: {ms['ours']:.1f} ms; scipy on ten baselines {ms['scipy']:.0f} ms")
    print(f"  {ratio:.1f} times faster (limit {MIN_RATIO})")
    for inflater in ("zlib", "isal"):
        print(f"  {ms['ours'] / ms[inflater]:.1f} times the {ms[inflater]:.1f} ms of inflating with {inflater}")
    print(f"  {lean_ratio:.2f} times the {ms['published']:.1f} ms at k_round 10 (limit {MAX_LEAN_RATIO})")
    return ratio >= MIN_RATIO and lean_ratio <= MAX_LEAN_RATIO


def is_fast_with_iq(folder):
    """The mean CPU time over some minutes, each the best of a few turns in rotation with F."""
    config = load_config(folder / "center.toml", CenterConfig)
    f_jobs, met = list(find_jobs(folder / str(SAMPLE), NETWORK.target)), True

    def cpu_s(job):
        started = time.process_time()
        list(normal_points(run_configured(job, config).points, config.station))
        return time.process_time() - started

    for level_db, limit in IQ_LIMITS.items():
        for i in range(SAMPLE):
            skies.one(level_db, seed=i).write_captures(
                folder / f"iq{level_db}", [skies.BAND_HZ], [scenes.MINUTE + i]
            )
        pairs = zip(f_jobs, find_jobs(folder / f"iq{level_db}", BEAM), strict=True)
        f_s, iq_s = np.mean(
            [np.min([list(map(cpu_s, jobs)) for _ in range(2)], axis=0) for jobs in pairs], axis=0
        )
        print(f"I,Q at {level_db} dB: {iq_s:.3f} s, {iq_s / f_s:.1f} times F's {f_s:.3f} (limit {limit})")
        met &= iq_s <= limit * f_s
    return met


def scales(folder):
    (short_s, short_mb), (long_s, long_mb) = command(folder, SHORT, 1), command(folder, LONG, 1)
    two_s, _ = command(folder, LONG, 2)
    print(
        f"{SHORT} minutes: {short_s:.1f} s, {short_mb:.0f} MB; {LONG} minutes: {long_s:.1f} s, {long_mb:.0f} MB"
    )
    print(f"two workers: {long_s / two_s:.2f} times one (limit {MIN_TWO_CORES})")
    return (
        long_s / two_s >= MIN_TWO_CORES
        and long_s / short_s <= MAX_TIME_GROWTH
        and long_mb / short_mb <= MAX_MEMORY_GROWTH
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--one-core", action="store_true", help="leave out the long runs of the whole command")
    args = parser.parse_args()
    minutes = simulated_minutes()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_files(folder, minutes, [SAMPLE] if args.one_core else [SAMPLE, SHORT, LONG])
        write_files(folder / "published", simulated_minutes(k_round=PUBLISHED_K_ROUND), [SAMPLE])
        met = [
            is_fast_on_one_core(folder, minutes[0]),
            is_fast_with_iq(folder),
            args.one_core or scales(folder),
        ]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
