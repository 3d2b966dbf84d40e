"""The real service and the stations' real outboxes and uplinks, begun from copies of what 0.1.0 stored."""

import io
import shutil
import socket
import urllib.request
from contextlib import ExitStack, redirect_stdout
from pathlib import Path

from geotdoa.center_service import cli
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.runner.service import Service
from geotdoa.common.config import Address, load_config
from geotdoa.common.errors import GeotdoaError
from geotdoa.common.times import day_of
from geotdoa.station_daemon.clock import Clock
from geotdoa.station_daemon.config import OutboxSettings, UplinkSettings
from geotdoa.station_daemon.outbox import Outbox
from geotdoa.station_daemon.uplink.connection import UplinkError
from geotdoa.station_daemon.uplink.ftp import FtpLink
from geotdoa.station_daemon.uplink.sender import Sender
from support.upkeep import Authority
from support.year.machine import Machine
from support.year.sky import NETWORK, NEW_SLOT_DEG, START_S

FIXTURES = Path(__file__).parents[2] / "tests" / "fixtures"
NEW_NAMES = {"target": (NETWORK.target, "hotbird"), "station": ("kharkiv", "kharkiv-east")}
_TABLES = """
[ftp]
listen = "{address}"
certificate_file = "secrets/center.pem"
[metrics]
listen = "127.0.0.1:0"
[pipeline]
workers = 1
keep_versions = 5
min_epochs = 5
min_hours = 12
[current]
every_s = 86400
soonest_s = 21600
days = 1
[approaches]
days = 1
[retention]
archive_days = 7
"""


class Site:
    def __init__(self, folder):
        self.folder, self.config_path, self.data_dir = folder, folder / "center.toml", folder / "var"
        self.machine, self.authority = Machine(START_S, self.data_dir), Authority()
        self.service, self._running = None, ExitStack()
        self.kills = 0
        with socket.create_server(("127.0.0.1", 0)) as probe:
            address = Address(*probe.getsockname())
        shutil.copytree(FIXTURES / "catalog-1", self.data_dir / "catalog" / NETWORK.target)
        shutil.copy(FIXTURES / "store-1" / "store.sqlite", self.data_dir)
        shutil.copytree(FIXTURES / "outbox-1", folder / "kharkiv")
        self.config_path.write_text(
            NETWORK.center_toml(secrets_dir="secrets") + _TABLES.format(address=address)
        )
        (folder / "secrets").mkdir()
        (folder / "secrets" / "center.pem").write_bytes(self.authority.issue(800))
        (folder / "authority.pem").write_bytes(self.authority.pem)
        self.stations = {s.name: Station(s.name, folder, address, self.machine) for s in NETWORK.stations}

    @property
    def config(self):
        return load_config(self.config_path, CenterConfig)

    def start(self):
        with self.machine.sparing():
            self.service = self._running.enter_context(Service(self.config))

    def stop(self):
        self._running.close()
        self.service = None

    def reload(self):
        try:
            self.service.reload(lambda: self.config)
        except (GeotdoaError, OSError):
            if not self.machine.is_dead:
                raise
        self._restart_if_killed()

    def command(self, *words):
        with self.machine.sparing(), redirect_stdout(io.StringIO()):
            assert cli.main([*map(str, words), "--config", str(self.config_path)]) == 0, words

    def receive_orbit(self, path):
        """The neighbour's operator sends each orbit under a new name, and the admin removes the last one."""
        shutil.rmtree(folder := self.data_dir / "outside-orbits", ignore_errors=True)
        folder.mkdir()
        shutil.copy(path, folder)

    def work(self):
        """The stations send what they can, and the center does what is due."""
        for station in self.stations.values():
            station.send()
        self.machine.run_stages()
        self._restart_if_killed()

    def scrape(self):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://{self.service.metrics_address}/metrics", timeout=60) as page:
            return page.read().decode()

    def edit(self, old, new):
        text = self.config_path.read_text()
        assert old in text
        self.config_path.write_text(text.replace(old, new))

    def add_move(self, move_s):
        (target,) = self.config.target
        change = f'[[target."{target}".change]]\nsince = {day_of(move_s)}\nlongitude_deg = {NEW_SLOT_DEG}\n'
        self.edit("[ftp]", f"{change}[ftp]")

    def rename(self):
        for kind, (old, new) in NEW_NAMES.items():
            self.edit(f'[{kind}."{old}"]', f'[{kind}."{new}"]\nformer_names = ["{old}"]')
            self.config_path.write_text(self.config_path.read_text().replace(f'."{old}".', f'."{new}".'))

    def _restart_if_killed(self):
        if self.machine.is_dead:
            self.stop()
            self.machine.go_back_to_the_kill()
            self.kills += 1
            self.start()


class _Killed(BaseException):
    pass


class Station(Clock):
    """It keeps its name and its target's through every rename."""

    def __init__(self, name, site_folder, address, machine):
        self.name, self.folder, self._machine = name, site_folder / name, machine
        self.is_cut_off = self.dies_after_upload = False
        self.kills = self._lost_before = 0
        self._secret = site_folder / "secrets" / f"{name}.secret"
        self._uplink = UplinkSettings(
            address, password_file=self.folder / "station.secret", ca_file=site_folder / "authority.pem"
        )
        self.folder.mkdir(exist_ok=True)
        self._secret.write_text(f"the first secret of {name}")
        self.fetch_secret()
        self._start()

    @property
    def files_lost(self):
        """`geotdoa_station_files_lost_total`, summed over restarts as Prometheus does."""
        return self._lost_before + self.outbox.lost

    def now(self):
        return self._machine.now_s

    def fetch_secret(self):
        shutil.copy(self._secret, self._uplink.password_file)

    def send(self):
        try:
            self._sender.attempt()
        except _Killed:
            self.kills, self._lost_before, self.dies_after_upload = self.kills + 1, self.files_lost, False
            self._start()

    def _start(self):
        self.outbox = Outbox(self.folder, OutboxSettings(), self)
        self._sender = Sender(self.outbox, _Link(self, self._uplink), self, self._uplink.max_backoff_s)


class _Link(FtpLink):
    def __init__(self, station, settings):
        super().__init__(station.name, settings)
        self._station = station

    def connect(self):
        if self._station.is_cut_off:
            raise UplinkError("the line is down")
        super().connect()

    def upload(self, name, data):
        super().upload(name, data)
        # With no disk, a kill takes the files that wait in memory, and the counter with them.
        if self._station.dies_after_upload and not self._station.outbox.error:
            raise _Killed
