"""Small centers and their files, for the tests of ingest, the pipeline and the service."""

import ftplib
import io
import os
import re
import sqlite3
import ssl
import subprocess
import sys
import tempfile
import time
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.correlation.results import MinuteResult
from geotdoa.center_service.measurements.points import RawPoint
from geotdoa.center_service.store.reader import read_store
from geotdoa.center_service.store.records import CaptureRecord, Minute
from geotdoa.center_service.store.writer import Store
from geotdoa.common.capture import Capture, file_name
from geotdoa.common.capture_file import encode_capture
from geotdoa.common.config import load_config
from geotdoa.common.times import Label
from geotdoa.simulator.network import PUBLISHED, SimulatedNetwork

NETWORK = SimulatedNetwork(PUBLISHED[:3])
NAMES = [station.name for station in NETWORK.stations]
TARGET = NETWORK.target
START = Label.parse("2024-03-10T00:00:00Z")
PASSWORD = "correct horse"


def write_config(folder, network=NETWORK, carriers_hz=None, **tables):
    """Write `center.toml` with an account for each station and any free ports. Returns its path."""
    defaults = {
        "ftp": {"listen": "127.0.0.1:0"},
        "metrics": {"listen": "127.0.0.1:0"},
        "pipeline": {"workers": 1, "grace_s": 0.3, "quiet_s": 0.2},
        "current": {"fit": False},  # it would add a fit to every test
    }
    text = network.center_toml(carriers_hz=carriers_hz).replace(
        "clock_wander_m", 'password_file = "secret"\nclock_wander_m'
    )
    for name in defaults | tables:
        if tables.get(name, {}) is None:  # left out, as for a release that lacks it
            continue
        keys = defaults.get(name, {}) | tables.get(name, {})
        text += f"\n[{name}]\n" + "".join(f"{key} = {_toml(value)}\n" for key, value in keys.items())
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "secret").write_text(PASSWORD)
    (folder / "center.toml").write_text(text)
    return folder / "center.toml"


def _toml(value):
    return str(value).lower() if isinstance(value, bool) else repr(value)


def make_config(folder, network=NETWORK, **tables):
    return load_config(write_config(folder, network, **tables), CenterConfig)


@cache
def signal_file(station, minute=0, network=NETWORK):
    """Name and bytes of ten seconds of real signal."""
    seconds = [Label(START.minute + minute, second) for second in range(10)]
    return file_name(station, seconds[0]), encode_capture(network.capture(station, seconds))


def noise_file(station="kharkiv", first=START, records=3, seed=0, **changes):
    """Name and bytes of a small, valid file that correlates with nothing. With no records it is a heartbeat."""
    f = np.random.default_rng(seed).integers(-20, 20, (records, 2048), dtype=np.int8)
    seconds = tuple(Label(first.minute, first.second + n) for n in range(records))
    capture = Capture(station, TARGET, seconds, f, 50e6, 0.0, 10, PUBLISHED[1].position)
    return file_name(station, first), encode_capture(replace(capture, **changes))


def write_files(folder, files):
    folder.mkdir(parents=True, exist_ok=True)
    for name, data in files:
        (folder / name).write_bytes(data)
    return folder


def files_in(config, folder):
    """The bytes of each file below a folder of the data folder, by relative path, but for the notes."""
    root = config.data_dir / folder
    files = {}
    for path in (Path(parent, name) for parent, _, names in os.walk(root) for name in names):
        if path.is_file() and not path.name.endswith(".reason.txt"):
            with suppress(FileNotFoundError):  # a running service has just taken it
                files[str(path.relative_to(root))] = path.read_bytes()
    return files


def counts(config, counter):
    with read_store(config.data_dir) as store:
        return {(c.subject, c.reason): c.value for c in store.counts() if c.counter == counter}


def raw_points(config, target=TARGET):
    with read_store(config.data_dir) as store:
        return list(store.raw_points(target))


def log_in(address, station, password=PASSWORD, tls=True):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    ftp = ftplib.FTP_TLS(context=context) if tls else ftplib.FTP()
    try:
        ftp.connect(*address, timeout=60)
        ftp.login(station, password)
        if tls:
            ftp.prot_p()
    except BaseException:
        ftp.close()
        raise
    return ftp


def put(ftp, name, data, **options):
    return ftp.storbinary(f"STOR {name}", io.BytesIO(data), 1 << 16, **options)


def upload(ftp, name, data):
    """As a station does it."""
    put(ftp, f"{name}.part", data)
    assert ftp.size(f"{name}.part") == len(data)
    return ftp.rename(f"{name}.part", name)


def wait_for(condition, timeout_s=120, pause_s=0.02):
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, "waited in vain"
        time.sleep(pause_s)
    return value


def delete_at_once(folder):
    """Under a running service, which would fill the folder again while `rmtree` empties it."""
    with tempfile.TemporaryDirectory(dir=folder.parent, prefix=".") as bin_:
        folder.rename(Path(bin_, folder.name))


def own_ports(count):
    """The first and last of some ports that no test on another pytest worker uses."""
    first = 29000 + 100 * int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    return [first, first + count - 1]


def store_true_points(config, minutes, network=NETWORK, error_m=lambda minute, station: 0.0):
    """Fill the store as faultless files of these minutes would, with no signal to simulate."""
    reference, *others = network.stations
    with Store(config.data_dir) as store, store.transaction():
        for minute in (START.minute + n for n in minutes):
            for s in network.stations:
                store.add_capture(CaptureRecord(s.name, Label(minute, 0), network.target, 1, b""), s.position)
            store.queue_minute(network.target, minute, time.time() - 100, 0)
            points = []
            for s in others:
                diff_m = (
                    network.true_range_diff_m(s.name, reference.name, minute * 60 + 30) + s.hardware_delay_m
                )
                diff_m += error_m(minute - START.minute, s.name)
                points.append(
                    RawPoint(minute * 60 + 30, s.name, reference.name, diff_m, 0.3, 60, 2.5, None, 0, 0, 0, 1)
                )
            store.save_minute(Minute(network.target, minute, 1), MinuteResult(minute, tuple(points), ()))


@contextmanager
def serving(config_path, **options):
    """`geotdoa-center serve` in a process of its own, whose log is its `stderr`."""
    main = "import sys; from geotdoa.center_service.cli import main; sys.exit(main())"
    command = [sys.executable, "-c", main, "serve", "--config", config_path]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def ftp_address(process):
    """Wait until the service has started."""
    lines = []
    for line in process.stderr:
        lines.append(line)
        if found := re.search(r"FTPS? on (\S+):(\d+)", line):
            return found[1], int(found[2])
    raise AssertionError("".join(lines))


def children(pid):
    found = []
    for path in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            if int(path.read_text().rpartition(")")[2].split()[1]) == pid:
                found.append(int(path.parent.name))
    return found


def usage(pid):
    """Resident MB, and CPU seconds so far, of a service and its workers."""
    pages = ticks = 0
    for each in (pid, *children(pid)):
        with suppress(OSError):
            stat = Path(f"/proc/{each}/stat").read_text().rpartition(")")[2].split()
            pages, ticks = pages + int(stat[21]), ticks + int(stat[11]) + int(stat[12])
    return pages * os.sysconf("SC_PAGESIZE") / 1e6, ticks / os.sysconf("SC_CLK_TCK")


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def damage_table(config, table="raw_point"):
    """Overwrite the first page of a table in a store that is closed."""
    path = config.data_dir / "store.sqlite"
    with closing(sqlite3.connect(path)) as database:
        query = "SELECT rootpage, page_size FROM sqlite_master, pragma_page_size WHERE name = ?"
        page, size = database.execute(query, [table]).fetchone()
    with path.open("r+b") as file:
        file.seek((page - 1) * size)
        file.write(b"\xff" * size)
