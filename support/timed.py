"""Runs one call of `benchmarks.commands` in a process of its own, and writes down what it cost.

python -m support.timed RESULT CALL WORD...

A call is a generator. Up to its `yield` it starts: it imports, and loads what a caller would hold already.
After that it works. Each imports what it needs by itself, so that none pays for another's libraries.
"""

import csv
import json
import os
import re
import resource
import signal
import sys
import threading
import time
from datetime import UTC, datetime
from importlib import import_module
from pathlib import Path

_PACKAGES = {"center": "center_service", "station": "station_daemon", "sim": "simulator"}
_RUNS_FOR_S = 5.0


def _module_of(program, name):
    return import_module(f"geotdoa.{_PACKAGES[program]}.commands.{name}{'_' * (name == 'import')}")


def command(program, *words):
    _module_of(program, words[0])
    yield
    return import_module(f"geotdoa.{_PACKAGES[program]}.cli").main(words)


def stopped(program, *words):
    """A command that runs for ever, for its first seconds."""
    _module_of(program, words[0])
    threading.Timer(_RUNS_FOR_S, os.kill, (os.getpid(), signal.SIGTERM)).start()
    return (yield from command(program, *words))


def on_emulators(seconds, name, *words):
    """A station's command, with emulated devices in virtual time. It is stopped after so many seconds."""
    import numpy as np

    from support import radio_rig, station_rig

    module, folder = _module_of("station", name), Path("var").absolute()
    bench = (station_rig.make_bench if name == "edges" else radio_rig.make_radio_bench)(folder)
    if name == "edges":
        first_v, second_v = (1.5 * (1 + np.tanh(np.arange(10240) - at)) for at in (256.3, 4756.8))
        bench.dso.inputs_v = lambda *_: first_v + 1j * second_v
    stand_ins = {
        "Clock": lambda: bench.clock,
        "load_station_config": lambda _: bench.config,
        "make_gps": lambda *_: bench.gps,
        "make_scope": lambda settings, _: bench.scope_with(settings),
        "make_radio": lambda _: bench.device,
    }
    vars(module).update({key: value for key, value in stand_ins.items() if key in vars(module)})

    def stop():
        if bench.world.now() > float(seconds):
            bench.world.clock.listeners.remove(stop)
            signal.raise_signal(signal.SIGTERM)

    bench.world.clock.listeners.append(stop)
    with bench:
        return (yield from command("station", name, *words))


def product(name, config):
    """One pass of the service's loop over one kind of product."""
    from geotdoa.center_service.config import CenterConfig
    from geotdoa.center_service.products.kinds import KINDS
    from geotdoa.common.config import load_config
    from support.loop import build

    loaded, kinds = load_config(Path(config), CenterConfig), [kind for kind in KINDS if kind.name == name]
    yield
    return not build(loaded, kinds, now_s=time.time() + 3600)  # by then the files have come to rest


# The API, and plain scripts that do the like with no checks.


def read_tdoa(path):
    from geotdoa import api

    yield
    return not api.read_tdoa(Path(path))


def read_plainly(path):
    yield
    with Path(path).open() as file:
        return not sorted(
            (
                *(datetime.fromisoformat(row["time"]).timestamp(), row["station"], row["reference"]),
                *(float(row[key]) for key in ("range_diff_m", "sigma_m", "count")),
            )
            for row in csv.DictReader(file)
        )


def write_tdoa(path):
    from geotdoa import api

    points = api.read_tdoa(Path(path))
    yield
    with Path("table.csv").open("w") as file:
        api.write_tdoa(points, file)


def write_plainly(path):
    from geotdoa import api

    points = api.read_tdoa(Path(path))
    yield
    _write_rows((p.time_s, p.station, p.reference, p.range_diff_m, p.sigma_m, p.count) for p in points)


def export_plainly(path):
    import sqlite3

    yield
    columns = "time_s, station, reference, raw_diff_m, sigma_m, count"
    _write_rows(sqlite3.connect(path).execute(f"SELECT {columns} FROM raw_point"))


def _write_rows(rows):
    with Path("table.csv").open("w") as file:
        csv.writer(file).writerows(
            (
                datetime.fromtimestamp(time_s, UTC).isoformat(),
                one,
                other,
                f"{diff_m:.4f}",
                f"{sigma_m:.4f}",
                count,
            )
            for time_s, one, other, diff_m, sigma_m, count in rows
        )


def fly_plainly(path):
    """Each set of a TLE file, at the half hours of a day."""
    import numpy as np
    from sgp4.api import Satrec, SatrecArray

    yield
    lines = Path(path).read_text().splitlines()
    records = list(map(Satrec.twoline2rv, lines[1::3], lines[2::3]))
    SatrecArray(records).sgp4(np.full(48, records[0].jdsatepoch), np.arange(48) / 48)


def positions(folder, count):
    import numpy as np

    from geotdoa import api

    days = sorted(Path(folder, "alpha").iterdir())
    first_s = datetime.fromisoformat(f"{days[0].name}T00:10Z").timestamp()
    times_s = first_s + np.random.default_rng(0).uniform(0, 86400 * len(days), int(count))
    catalog = api.Catalog(folder)
    catalog.positions("alpha", [])
    yield
    return not np.isfinite(catalog.positions("alpha", times_s).itrf_m).all()


def interpolate_plainly(folder, count):
    import numpy as np
    from scipy.interpolate import CubicSpline

    days = sorted(Path(folder).glob("alpha/*/ephemeris.csv"))
    yield
    for path in days:
        table = np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(1, 7))
        CubicSpline(np.arange(len(table)), table)(np.linspace(0, 288, int(count) // len(days)))


def summaries(folder):
    from geotdoa.api import Catalog, read_summary

    yield
    catalog = Catalog(folder)
    for target in catalog.targets():
        catalog.events(target)
    return not [read_summary(entry) for entry in Path(folder).glob("*/20*")]


def capture_files(folder):
    """Reads each file, and makes it again from complex records."""
    from dataclasses import replace

    import numpy as np

    from geotdoa import api

    iq = np.exp(2j * np.pi * np.random.default_rng(0).random((60, 10240)))
    yield
    for path in Path(folder).rglob("*.zip"):
        if isinstance(capture := api.read_capture(path), api.IqCapture):
            api.pack_signs(api.unpack_signs(capture.iq))
        else:
            capture = replace(capture, f=api.f_array(iq[: len(capture.seconds)]))
        api.encode_capture(capture)


def _cpu_s():
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def main(result, name, *words):
    call = globals()[name](*words)
    next(call)
    start_s = _cpu_s()
    try:
        next(call)
    except StopIteration as end:
        # A process's own `ru_maxrss` begins at the peak of the one that started it.
        own_kb = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])
        peak_kb = max(own_kb, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
        Path(result).write_text(json.dumps([start_s, _cpu_s() - start_s, peak_kb * 1024 / 1e6]))
        return int(end.value or 0)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
