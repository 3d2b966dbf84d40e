"""What the station daemon costs: CPU a record, memory over a week, and upload a day.

    python -m benchmarks.station [--scope | --bands] [--days 7] [--driver-hours 4] [--real-seconds 180]

Every part uploads by FTPS to a server in another process. The week runs in virtual time on ideal devices, with
the center away on its third day. The real drivers' memory and upload are measured apart, on an emulated radio
behind the real SoapySDR and a u-blox, or on a scope and a Trimble. CPU is measured at real speed, since waking
from sleep costs more than the work; it leaves out the emulators, and so UHD and libusb too.

With --bands the radio sweeps 54 bands as I,Q. Each good pulse then counts as a record, with or without samples.
It also says how well the records are placed, against the true signal, with a crystal that wanders.
"""

import argparse
import contextlib
import logging
import multiprocessing
import sys
import tempfile
import threading
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from geotdoa.common.capture_file import encode_capture
from geotdoa.common.ftransform import f_array
from geotdoa.common.schedule import digest, encode_schedule
from geotdoa.common.times import DAY_S, Label, parse_time
from geotdoa.common.wgs84 import LIGHT_M_S
from geotdoa.simulator.emulators.bench import Bench, RadioBench
from geotdoa.simulator.emulators.ideal import IdealGps, IdealScope
from geotdoa.simulator.emulators.world import World
from geotdoa.simulator.network import PUBLISHED, SimulatedNetwork, in_the_field
from geotdoa.simulator.signal import Dish
from geotdoa.station_daemon.clock import Clock
from geotdoa.station_daemon.config import OutboxSettings, StationConfig
from geotdoa.station_daemon.daemon import Station
from geotdoa.station_daemon.gps.settings import GpsSettings
from support import soapy
from support.band_rig import SWEEP_HZ, known_downlink, let_crystal_wander, measured, store_bands
from support.radio_rig import KU, make_radio_bench, record, through_soapysdr

START_S = parse_time("2027-03-01T00:00:00.3Z")
KHARKIV = in_the_field(PUBLISHED[1])
NETWORK = SimulatedNetwork([KHARKIV])
MAX_UPLOAD_MB, MAX_BANDS_FILES_MB = 300, 100
SETTLED_S = 30  # a radio has tried its rate by then
POOL = 61  # records that are heard in turn; more than the daemon remembers, and than a file holds


def serve(folder, pipe, away, schedule_digest):
    from support.ftp_server import FtpServer

    logging.disable(logging.INFO)
    server = FtpServer(folder)

    def answer(command, argument):
        if away.is_set():
            return "421 Away."
        return f"213 {schedule_digest}" if schedule_digest and command.startswith("SITE") else None

    server.answer = answer
    pipe.send(server.settings())
    while not pipe.poll(1):
        server.commands.clear()
        for path in server.home.glob("*.zip"):
            path.unlink()


def proc_value(path, key):
    return next(int(line.split()[1]) for line in Path(path).read_text().splitlines() if line.startswith(key))


def resident_mb(key="VmRSS"):
    return proc_value("/proc/self/status", key) * 1024 / 1e6


def floor_ms(records):
    """The work that no station can avoid: the F-transform and deflating."""
    capture = NETWORK.capture("kharkiv", [Label(0, second) for second in range(60)])
    start = time.thread_time()
    for iq in records[:60]:
        f_array(iq)
    encode_capture(capture)
    return (time.thread_time() - start) / 60 * 1e3


def timed(function, spent_s):
    def wrapper(*arguments):
        start_s = time.thread_time()
        try:
            return function(*arguments)
        finally:
            spent_s[0] += time.thread_time() - start_s

    return wrapper


def bench_for(config, world, signal, emulator_s):
    if config.radio is None:
        bench = Bench(config, world, signal, KHARKIV.position)
        for name in "ctrl_transfer", "bulk_write", "bulk_read":
            setattr(bench.usb, name, timed(getattr(bench.usb, name), emulator_s))
        return bench
    # A band costs the same whatever it holds, and an emulated carrier would only add to the memory.
    downlinks = [NETWORK.downlink("kharkiv", KU.frequency_hz)] if config.target else []
    dish = Dish(downlinks, KU.lnb_oscillator_hz + 0.4e6)
    bench = through_soapysdr(RadioBench(config, world, dish, KHARKIV.position))
    bench.forwarded.answer = timed(bench.forwarded.answer, emulator_s)
    return bench


def cpu_ms(config, signal, seconds):
    """A second's CPU in the loop and the uplink; that of the emulated device; and the share of records kept."""
    world, emulator_s = World(time.time(), clock=Clock()), [0.0]
    with bench_for(config, world, signal, emulator_s) as bench:
        station = Station.build(bench.config, bench.gps, bench.device, bench.clock)
        uplink = threading.Thread(target=station.sender.run, daemon=True)
        uplink.start()

        def after(time_s):
            station.loop.run(until=lambda: world.now() > time_s)
            used_s = time.thread_time() + time.clock_gettime(time.pthread_getcpuclockid(uplink.ident))
            return np.array([used_s - emulator_s[0], emulator_s[0], station.recorder.outcomes["kept"]])

        before = after(SETTLED_S)
        own_s, emulated_s, kept = after(SETTLED_S + seconds) - before
        station.sender.stop.set()
        station.outbox.arrival.set()
        uplink.join()
        station.loop.close()
    return own_s / kept * 1e3, emulated_s / kept * 1e3, kept / seconds


def run_hours(station, world, hours):
    for _ in range(round(hours * 60)):
        end_s = world.now() // 60 * 60 + 60
        station.loop.run(until=lambda end_s=end_s: world.now() > end_s)
        station.sender.attempt()


def on_the_drivers(config, signal, hours, bytes_read):
    """After the first quarter of the time: the growth in MB; MB a day, as sent and as files; the share kept."""
    world = World(START_S)
    with bench_for(config, world, signal, [0.0]) as bench:
        station = Station.build(bench.config, bench.gps, bench.device, bench.clock)
        put, files_bytes = station.outbox.put, [0]

        def count_and_put(name, data):
            files_bytes[0] += len(data)
            put(name, data)

        station.outbox.put = count_and_put

        def after(more_hours):
            run_hours(station, world, more_hours)
            kept = station.recorder.outcomes["kept"]
            return np.array([resident_mb(), bytes_read() / 1e6, files_bytes[0] / 1e6, kept, world.now()])

        before = after(hours / 4)
        growth_mb, upload_mb, files_mb, kept, seconds = after(hours * 3 / 4) - before
        station.loop.close()
    return growth_mb, upload_mb / kept * DAY_S, files_mb / kept * DAY_S, kept / seconds


def placement_m(folder, gps, minutes):
    """Each whole minute's mean error of its records' starts, and its stated sigma."""
    downlink = known_downlink(KU.frequency_hz)
    dish = Dish([downlink], KU.lnb_oscillator_hz + 0.4e6)
    bench = make_radio_bench(folder, dish=dish, start_s=START_S, site=KHARKIV.position, gps=gps, target=None)
    let_crystal_wander(bench, lambda time_s: 0.7 + 0.02 * np.sin(time_s / 50))
    captures = record(bench, 60 * (minutes + 1) + 1)[1:]
    errors_ns = [np.mean([measured(c, row, downlink)[0] for row in range(len(c.seconds))]) for c in captures]
    return np.array([errors_ns, [1e9 * c.start_sigma_s for c in captures]]) * LIGHT_M_S / 1e9


def rms(values):
    return np.sqrt(np.mean(values**2))


def week(config, signal, days, away):
    world = World(START_S)
    station = Station.build(config, IdealGps(world, KHARKIV.position), IdealScope(world, signal), world.clock)
    daily_mb = []
    for day in range(1, days + 1):
        (away.set if day == 3 < days else away.clear)()
        run_hours(station, world, 24)
        daily_mb.append(resident_mb())
        print(f"day {day}: {daily_mb[-1]:.1f} MB resident, {len(station.outbox)} files wait", file=sys.stderr)
    return daily_mb, station


@contextlib.contextmanager
def center(folder, schedule_digest):
    """The uplink's settings, the event that sends the center away, and a count of the bytes that it read."""
    context = multiprocessing.get_context("spawn")
    (ours, theirs), away = context.Pipe(), context.Event()
    server = context.Process(target=serve, args=(folder, theirs, away, schedule_digest), daemon=True)
    server.start()
    try:
        yield ours.recv(), away, lambda: proc_value(f"/proc/{server.pid}/io", "rchar")  # TLS included
    finally:
        ours.send("stop")
        server.join()


def report(what, value, limit, note=""):
    print(f"{what}: {value:.2f} (at most {limit}) {note}".rstrip(), flush=True)
    return value <= limit


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--days", type=int, default=7, help="of virtual time on ideal devices; 0 to skip")
    parser.add_argument("--driver-hours", type=float, default=4, help="of virtual time on the emulators")
    parser.add_argument("--real-seconds", type=int, default=180, help="at real speed; whole minutes are best")
    kind = parser.add_mutually_exclusive_group()
    kind.add_argument("--scope", action="store_true", help="the drivers of a scope and a Trimble")
    kind.add_argument(
        "--bands", action="store_true", help="a radio that sweeps; there is no week on ideal devices"
    )
    parser.add_argument(
        "--placed-minutes", type=int, default=30, help="to hold against the truth, with --bands"
    )
    args = parser.parse_args()
    if not args.scope:
        if not soapy.is_available():
            parser.error(f"the radio needs {soapy.NEEDS}")
        soapy.load()
    logging.disable(logging.WARNING)
    records, met = [NETWORK.record("kharkiv", Label.from_unix(second)) for second in range(POOL)], []

    def signal(label):
        return records[label.time_s % POOL]

    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        schedule = store_bands(folder / "var", SWEEP_HZ, START_S) if args.bands else None
        uplink, away, bytes_read = stack.enter_context(
            center(folder, schedule and digest(encode_schedule(schedule)))
        )
        config = StationConfig("kharkiv", "eutelsat-13b", 1270e-6, folder / "var", uplink=uplink)
        config = replace(config, outbox=OutboxSettings(min_free_bytes=0))
        if args.days and not args.bands:
            before = bytes_read()
            daily_mb, station = week(config, signal, args.days, away)
            missing = args.days * DAY_S - station.recorder.outcomes["kept"]
            met.append(report("seconds without a record", missing, 10))
            met.append(report("files lost or unsent", station.outbox.lost + len(station.outbox), 0))
            met.append(report("upload, MB a day", (bytes_read() - before) / 1e6 / args.days, MAX_UPLOAD_MB))
            met.append(report("growth after day 1, MB", daily_mb[-1] - daily_mb[0], 2))
        if not args.scope:
            config = replace(config, radio=KU, gps=GpsSettings(driver="ublox", **vars(KHARKIV.position)))
        if args.bands:
            config = replace(config, target=None)
        if args.driver_hours:
            growth_mb, sent_mb, files_mb, kept = on_the_drivers(config, signal, args.driver_hours, bytes_read)
            met.append(report("growth on the drivers, MB", growth_mb, 2))
            if args.bands:
                met.append(report("files, MB a day", files_mb, MAX_BANDS_FILES_MB, f"({sent_mb:.1f} with TLS)"))
            else:
                met.append(report("upload on the drivers, MB a day", sent_mb, MAX_UPLOAD_MB))
            met.append(report("seconds without a record on the drivers, %", 100 * (1 - kept), 2))
        if args.real_seconds:
            own_ms, emulated_ms, kept = cpu_ms(config, signal, args.real_seconds)
            note = f"= {own_ms / floor_ms(records):.0f} x floor; emulator {emulated_ms:.2f}; {kept:.0%} kept"
            met.append(report("CPU, % of a core", own_ms / 10, 1, f"({own_ms:.1f} ms a record {note})"))
        met.append(report("peak resident, MB", resident_mb("VmHWM"), 100))
        if args.bands and args.placed_minutes:
            errors_m, sigmas_m = placement_m(folder / "placed", config.gps, args.placed_minutes)
            met.append(report("a minute's start, m RMS", rms(errors_m), 0.45, f"(mean {errors_m.mean():.2f})"))
            met.append(report("that over the stated sigma", rms(errors_m / sigmas_m), 1.3))
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
