"""The real `serve`, fed by FTPS on two cores: latency, thirty stations, a day's backlog, and memory.

python -m benchmarks.service

Files are full minutes. One minute of signal is simulated for each station, and relabelled for the others with a
PPS delay that follows a true orbit. The senders share the two cores with the service.
"""

import io
import json
import os
import sys
import tempfile
import threading
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from geotdoa.center_service.catalog.reader import summary_in
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.correlation.jobs import find_jobs
from geotdoa.center_service.network.pps_delays import pps_delay_s
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.runner.minutes import run_jobs
from geotdoa.center_service.store.reader import read_store
from geotdoa.common.capture import file_name
from geotdoa.common.capture_file import decode_meta, encode_capture
from geotdoa.common.config import load_config
from geotdoa.common.times import DAY_S, Label, day_of
from geotdoa.common.wgs84 import LIGHT_M_S, Position
from geotdoa.simulator.network import PUBLISHED, SimulatedNetwork, SimulatedStation, in_the_field
from geotdoa.simulator.truth import true_orbit
from support.center import (
    START,
    TARGET,
    ftp_address,
    log_in,
    serving,
    upload,
    usage,
    wait_for,
    write_config,
)

MAX_LATENCY_S, MAX_MINUTE_S, MAX_BACKLOG_S, MAX_MEMORY_MB, MAX_GROWTH = 5.0, 60.0, 180.0, 1500.0, 1.15
LIVE_MINUTES = 10


class Center:
    """A running service and its stations."""

    def __init__(self, network, config, process):
        self.network, self.config, self.process = network, config, process
        self.names = [station.name for station in network.stations]
        self.samples = {name: self._sample(name) for name in self.names}
        self.metas = {}
        self.address, self.store = ftp_address(process), read_store(config.data_dir)
        threading.Thread(target=process.stderr.read, daemon=True).start()

    def _sample(self, name):
        """A zip that holds only `f.npy`, and its meta."""
        data = encode_capture(self.network.capture(name, [Label(START.minute, s) for s in range(60)]))
        stream = io.BytesIO()
        with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("f.npy", zipfile.ZipFile(io.BytesIO(data)).read("f.npy"))
        return stream.getvalue(), decode_meta(data)

    def prepare(self, minutes):
        """Write the metas ahead, since real stations do not use the center's cores for that."""
        for n in minutes:
            seconds = [Label(START.minute + n, s).iso for s in range(60)]
            for name, (_, meta) in self.samples.items():
                times_s = START.time_s + 30, START.time_s + 30 + 60 * n
                then_m, now_m = (self.network.true_range_diff_m(name, self.names[0], t) for t in times_s)
                delay_s = meta["pps_delay_s"] + (now_m - then_m) / LIGHT_M_S
                self.metas[name, n] = json.dumps(meta | {"seconds": seconds, "pps_delay_s": delay_s})

    def file(self, name, n):
        stream = io.BytesIO(self.samples[name][0])
        with zipfile.ZipFile(stream, "a") as archive:
            archive.writestr("meta.json", self.metas[name, n])
        return file_name(name, Label(START.minute + n, 0)), stream.getvalue()

    def send(self, minutes):
        """All stations at once, each in one session."""

        def station(name):
            with log_in(self.address, name) as ftp:
                for n in minutes:
                    upload(ftp, *self.file(name, n))

        with ThreadPoolExecutor(len(self.names)) as pool:
            list(pool.map(station, self.names))

    def points(self, n, count=1):
        return sum(
            1 for _ in self.store.raw_points(TARGET, START.time_s + 60 * n, START.time_s + 60 * (n + count))
        )

    def live_minute(self, n):
        """Seconds from the first login, and from the last file, to all of the minute's points."""
        began_s = time.monotonic()
        self.send([n])
        sent_s = time.monotonic()
        wait_for(lambda: self.points(n) == len(self.names) - 1)
        return time.monotonic() - began_s, time.monotonic() - sent_s

    def clear(self, minutes):
        began_s = time.monotonic()
        self.send(minutes)
        wait_for(lambda: time.sleep(0.2) or not self.store.backlog(TARGET).waiting, 1800)
        return time.monotonic() - began_s

    def usage(self):
        return usage(self.process.pid)

    def peak_mb(self, work):
        with ThreadPoolExecutor(1) as pool:
            future, peak = pool.submit(work), 0.0
            while not future.done():
                peak = max(peak, self.usage()[0])
                time.sleep(0.25)
        return future.result(), peak


@contextmanager
def running(network):
    with tempfile.TemporaryDirectory() as folder:
        path = write_config(Path(folder), network, pipeline={"workers": 2, "grace_s": 30, "quiet_s": 10})
        with serving(path) as process:
            yield Center(network, load_config(path, CenterConfig), process)


def thirty_stations():
    draw, slot_m = np.random.default_rng(0).uniform, Target(13.0).slot_m
    places = [Position(draw(38, 58), draw(-5, 35), draw(0, 500)) for _ in range(30)]
    stations = (SimulatedStation(f"s{n}", p, pps_delay_s(p, places[0], slot_m)) for n, p in enumerate(places))
    with running(SimulatedNetwork(tuple(map(in_the_field, stations)))) as center:
        center.prepare(range(LIVE_MINUTES))
        times_s, mb = center.peak_mb(lambda: [center.live_minute(n) for n in range(LIVE_MINUTES)])
        cpu_s = center.usage()[1] / LIVE_MINUTES
    minute_s, latency_s = np.max(times_s, axis=0)
    print(f"30 stations, worst of {LIVE_MINUTES} minutes:")
    print(f"  {minute_s:.1f} s for a minute (limit {MAX_MINUTE_S:g}); {cpu_s:.1f} s of CPU; {mb:.0f} MB")
    print(f"  {latency_s:.2f} s from the last file to the points (limit {MAX_LATENCY_S:g})")
    return minute_s < MAX_MINUTE_S and latency_s < MAX_LATENCY_S and mb < MAX_MEMORY_MB


def five_stations():
    orbit = true_orbit(13.0, START.time_s - 600, START.time_s + 2 * DAY_S)
    with running(SimulatedNetwork(tuple(map(in_the_field, PUBLISHED)), orbit.position_at)) as center:
        center.prepare(range(1440 + 301))
        latency_s = max(center.live_minute(1440 + n)[1] for n in range(LIVE_MINUTES))
        _, short_mb = center.peak_mb(lambda: center.clear(range(1440 + 60, 1440 + 204)))
        cpu_s = center.usage()[1]
        with ThreadPoolExecutor(1) as pool:
            during = pool.submit(lambda: time.sleep(20) or center.live_minute(1440 + 300)[1])
            day_s, day_mb = center.peak_mb(lambda: center.clear(range(1440)))
        cpu_s, began_s, points = center.usage()[1] - cpu_s, time.monotonic(), center.points(0, 1440)
        day, fit_mb = center.peak_mb(
            lambda: wait_for(
                lambda: summary_in(center.config.catalog_dir / TARGET / str(day_of(START.time_s))), 900
            )
        )
        fit_s, began_s = time.monotonic() - began_s, time.monotonic()
        archived = center.config.data_dir / "archive" / TARGET / day_of(START.time_s).isoformat()
        for _ in run_jobs(find_jobs(archived, TARGET), center.config, workers=2, progress=False):
            pass
        bare_s = time.monotonic() - began_s
    print(f"5 stations: {latency_s:.2f} s from the last file to the points (limit {MAX_LATENCY_S:g})")
    print(f"  {during.result():.2f} s while a backlog is arriving")
    print(f"a day's backlog: {points} points in {day_s:.0f} s (limit {MAX_BACKLOG_S:g}); {cpu_s:.0f} s of CPU")
    print(f"  {day_s / bare_s:.1f} times the {bare_s:.0f} s of only correlating the same files")
    print(f"  published {fit_s:.0f} s later, 10 s of quiet time included")
    print(
        f"memory: {short_mb:.0f} MB for a tenth of a day, {day_mb:.0f} MB for the day (at most x{MAX_GROWTH})"
    )
    print(f"  {fit_mb:.0f} MB during the fit (limit {MAX_MEMORY_MB:g})")
    return (
        max(latency_s, during.result()) < MAX_LATENCY_S
        and (points, day.has_orbit) == (4 * 1440, True)
        and day_s < MAX_BACKLOG_S
        and day_mb < MAX_GROWTH * short_mb
        and fit_mb < MAX_MEMORY_MB
    )


def main():
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    return int(not all([thirty_stations(), five_stations()]))


if __name__ == "__main__":
    sys.exit(main())
