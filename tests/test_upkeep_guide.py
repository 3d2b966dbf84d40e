"""Run the commands of docs/upkeep.md. Each section has a test, which does what happens around its commands."""

import contextlib
import io
import re
import shlex
import shutil
import sqlite3
import subprocess
import time
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import pytest

from geotdoa.center_service import cli as center_cli
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.ingest import ftp_session
from geotdoa.center_service.runner.service import Service
from geotdoa.center_service.store import schema
from geotdoa.center_service.store.records import Counter
from geotdoa.common.config import load_config
from geotdoa.common.health import Health
from geotdoa.common.times import Label
from geotdoa.simulator.emulators.world import VirtualClock
from geotdoa.station_daemon import cli as station_cli
from geotdoa.station_daemon import data_dir
from geotdoa.station_daemon.config import load_station_config
from geotdoa.station_daemon.outbox import Outbox
from geotdoa.station_daemon.uplink.connection import RefusedError, UplinkError
from geotdoa.station_daemon.uplink.ftp import FtpLink
from geotdoa.station_daemon.uplink.sender import Sender
from support import history
from support.center import (
    NETWORK,
    START,
    TARGET,
    counts,
    delete_at_once,
    files_in,
    noise_file,
    own_ports,
    raw_points,
    store_true_points,
    wait_for,
    write_files,
)
from support.upkeep import Authority, Systemd, carrier, ftp_only, soon_after_the_files, without_workers
from tests.center_service.catalog.samples import contents
from tests.center_service.orbit.orekit.tables import table

pytestmark = pytest.mark.slow

DOCS = Path(__file__).parents[1] / "docs"
SECTIONS = dict(re.findall(r"^## (.*?)\n(.*?)(?=^## |\Z)", (DOCS / "upkeep.md").read_text(), re.M | re.S))
PROGRAMS = {"geotdoa-center": (center_cli, "center.toml"), "geotdoa-station": (station_cli, "station.toml")}
PASSIVE_PORTS = own_ports(5)
TABLES = f"""
[metrics]
listen = "127.0.0.1:0"
[pipeline]
grace_s = 0
quiet_s = 0
scan_s = 0.2
revise_hours = 0
[current]
fit = false
[ftp]
listen = "127.0.0.1:0"
passive_ports = {PASSIVE_PORTS}
"""
ENROLL = "sudo geotdoa-center enroll --address center.example.org kharkiv > station.toml"


def blocks(title, language="sh"):
    return re.findall(rf"```{language}\n(.*?)```", SECTIONS[title], re.S)


RELOAD, STATUS = blocks("Change the config")[0].splitlines()


class Site:
    """A center and a station as the packages lay them out, below one folder. The host is always 127.0.0.1."""

    def __init__(self, root, monkeypatch, caplog):
        self.root, self.etc, self._journal = root, root / "etc/geotdoa", caplog
        self.etc.mkdir(parents=True)
        text = NETWORK.center_toml(data_dir=str(root / "var/lib/geotdoa-center"))
        self.center_toml = self.etc / "center.toml"
        self.center_toml.write_text(text + TABLES)
        self.systemd = Systemd(self.etc, root / "run", monkeypatch)
        self.service, self.running, self.clock_error_s = None, contextlib.ExitStack(), 0

    def start_with_data(self):
        """The whole service, with an enrolled station that has sent a file."""
        (self.root / "var/backups/geotdoa").mkdir(parents=True)
        self.run(ENROLL)
        self.systemd.start()
        self.run("systemctl start geotdoa-center")
        self.install_station(self.service.ftp_address)
        send(self.link())
        wait_for(self.service.is_idle)

    def send_again(self, **options):
        """As the station that was installed first."""
        link = FtpLink("kharkiv", replace(self.station.uplink, address=self.service.ftp_address))
        with contextlib.closing(link):
            link.upload(*noise_file(**options))

    @property
    def center(self):
        return load_config(self.center_toml, CenterConfig)

    @property
    def station(self):
        return load_station_config(self.etc / "station.toml")

    def run(self, block, status=0):
        """Lines of shell. Returns what they printed."""
        with contextlib.redirect_stdout(io.StringIO()) as out:
            for line in block.replace("\\\n", "").splitlines():
                command, _, file = self._local(line).removeprefix("sudo ").partition(" > ")
                with contextlib.redirect_stdout(io.StringIO()) as printed:
                    self._run(shlex.split(command, comments=True), status)
                if file:
                    Path(file).write_text(printed.getvalue())
                else:
                    print(printed.getvalue(), end="")
        return out.getvalue()

    def _run(self, words, status):
        if words[0] in PROGRAMS:
            cli, config = PROGRAMS[words[0]]
            with self.systemd.as_root() if cli is center_cli else contextlib.nullcontext():
                assert cli.main([words[1], "--config", str(self.etc / config), *words[2:]]) == status
        elif words == ["systemctl", "reload", "geotdoa-center"]:
            self.systemd.reload()
            if self.service:
                self.service.reload(lambda: self.center)
        elif words == ["systemctl", "start", "geotdoa-center"]:
            self.service = self.running.enter_context(Service(self.center))
            wait_for(self.service.is_idle)
        elif words == ["systemctl", "stop", "geotdoa-center"]:
            self.running.close()
        elif words == ["systemctl", "enable", "--now", "geotdoa-iers.timer"]:
            unit = (DOCS.parent / "systemd/geotdoa-iers.service").read_text()
            self.run(re.search("ExecStart=/usr/bin/(.*)", unit)[1] + " --from finals2000A.all")
        elif words == ["systemctl", "start", "geotdoa-backup"]:
            unit = (DOCS.parent / "systemd/geotdoa-backup.service").read_text()
            self.run(re.search("ExecStart=/usr/bin/(.*)", unit)[1])
        elif words[:2] == ["apt", "install"]:
            self.run("systemctl stop geotdoa-center\nsystemctl start geotdoa-center")
        elif words == ["timedatectl", "set-ntp", "true"]:
            self.clock_error_s = 0
        elif words[:4] == ["journalctl", "-u", "geotdoa-center", "--grep"]:
            print(*(line for line in self._journal.messages if re.search(words[4], line)), sep="\n")
        else:
            assert words[0] in ("install", "du"), "give the command a stand-in, so that it stays in the folder"
            print(subprocess.run(words, check=True, capture_output=True, text=True).stdout)

    def _local(self, text):
        text = re.sub(r'(?<=[ "])/(etc|var)\b', rf"{self.root}/\1", text)
        return text.replace("center.example.org", "127.0.0.1")

    @contextlib.contextmanager
    def serving(self):
        self.systemd.start()
        with ftp_only(load_config(self.systemd.sandbox(self.center_toml), CenterConfig)) as address:
            yield address

    def run_with_edit(self, title, old, new, then="", status=0):
        """Edit under the running service, reload, and run `then`. `{}` stands for the section's TOML."""
        (self.etc / "secrets").mkdir(exist_ok=True)
        self.systemd.start()
        with self.running, self.systemd.as_root():
            self.service = self.running.enter_context(Service(self.center))
            wait_for(self.service.is_idle)
            self.edit(old, new.format(*blocks(title, "toml")))
            printed = self.run(f"{RELOAD}\n{then}", status=status)
            wait_for(self.service.is_idle)
        return printed

    def edit(self, old, new):
        """In the center's config, whose names need no quotes."""
        text = re.sub(r'\."(\S+)"\]', r".\1]", self.center_toml.read_text())
        assert old in text
        self.center_toml.write_text(text.replace(old, new))

    def publish_a_day(self):
        store_true_points(
            self.center, range(0, 1440, 40), replace(history.network(), stations=NETWORK.stations)
        )
        history.publish(replace(self.center, pipeline=replace(self.center.pipeline, min_epochs=20)))
        return contents(self.center.catalog_dir / TARGET / "2024-03-10")

    def install_station(self, address, more=""):
        """From what `enroll` printed last."""
        text = re.sub(r"address = .*", f'address = "{address}"', self._local(Path("station.toml").read_text()))
        (self.etc / "station.toml").write_text(text + more)
        shutil.copy(self.etc / "secrets/kharkiv.secret", self.etc / "station.secret")

    def link(self):
        return FtpLink("kharkiv", self.station.uplink)

    @contextlib.contextmanager
    def station_reporting(self, health):
        with data_dir.claim(self.station.data_dir):
            data_dir.write_status(self.station.data_dir, health)
            yield


@pytest.fixture
def site(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(ftp_session.Session, "auth_failed_timeout", 0.001)
    without_workers(monkeypatch)
    site = Site(tmp_path, monkeypatch, caplog)
    with site.running:
        yield site


def send(link):
    with contextlib.closing(link):
        link.upload(*noise_file())


def test_every_section_has_its_test():
    names = ("test_" + re.sub(r"\W+", "_", title.lower().replace("'", "")) for title in SECTIONS)
    assert [name for name in names if name not in globals()] == []


def accepted(site):
    return sum(counts(site.center, Counter.FILES_ACCEPTED).values())


def test_change_the_config(site):
    site.start_with_data()
    assert "ConfigNotLoaded" not in site.run(STATUS, status=1)
    site.center_toml.write_text(site.center_toml.read_text() + "[target.astra]\nlongitude_deg = 19.2\n")
    assert "differs from what runs, in target.astra" in site.run(STATUS, status=1)
    site.run(RELOAD)
    assert "ConfigNotLoaded" not in site.run(STATUS, status=1)
    site.send_again(target="astra")


def test_back_up(site):
    site.start_with_data()
    site.run(blocks("Back up")[0] * 2)
    assert [path.stat().st_mode & 0o777 for path in (site.root / "var/backups/geotdoa").iterdir()] == [0o600]


def test_restore(site):
    site.start_with_data()
    site.run(*blocks("Back up"))
    site.running.close()
    for folder in site.center.data_dir, site.etc / "secrets":
        shutil.rmtree(folder)
    site.center_toml.write_text("[target.sample]\nlongitude_deg = 0\n")
    site.run(*blocks("Restore"))
    site.send_again(first=Label(START.minute + 1, 0))  # with the old secret and the old pin
    assert accepted(site) == 2


def test_upgrade(site):
    def schema_of(path):
        with contextlib.closing(sqlite3.connect(path)) as database:
            return database.execute("PRAGMA user_version").fetchone()[0]

    for folder in site.center.data_dir, site.root / "var/backups":
        folder.mkdir(parents=True)
    store = shutil.copy(Path(__file__).with_name("fixtures") / "store-1/store.sqlite", site.center.data_dir)
    back_up, rest = blocks("Upgrade")[0].split("\n", 1)
    site.run(back_up)
    site.run(rest, status=1)  # no station is in contact
    assert [schema_of(path) for path in (site.root / "var/backups").iterdir()] == [1]
    assert schema_of(store) == schema.VERSION and len(raw_points(site.center)) == 4


def test_renew_the_earths_orientation(site):
    def measured():
        return re.search(r"measured to (\S+),", site.run("geotdoa-center status", status=1))[1]

    Path("finals2000A.all").write_bytes(table(days_newer=2))
    before = measured()
    site.run(*blocks("Renew the Earth's orientation"))
    assert date.fromisoformat(measured()) - date.fromisoformat(before) == timedelta(2)


def test_a_crash_or_an_outage(site):
    site.start_with_data()
    site.running.close()
    with pytest.raises(UplinkError, match="cannot connect"):
        site.send_again(first=Label(START.minute + 1, 0))
    assert "CenterDown" not in site.run(*blocks("A crash or an outage"), status=1)
    site.send_again(first=Label(START.minute + 1, 0))
    assert accepted(site) == 2


def test_a_damaged_store(site, monkeypatch):
    soon_after_the_files(monkeypatch)
    site.start_with_data()
    site.running.close()
    (site.center.data_dir / "store.sqlite").write_bytes(b"rubbish" * 999)
    site.run(*blocks("A damaged store"))
    assert accepted(site) == 1


def test_a_deleted_catalog(site, caplog):
    caplog.set_level("INFO", "geotdoa.center_service.runner.loop")
    site.start_with_data()
    delete_at_once(site.center.catalog_dir)
    wait_for((site.center.catalog_dir / NETWORK.target / "catalog.csv").exists)
    assert "which is missing" in site.run(*blocks("A deleted catalog"))


def test_a_wrong_clock(site, monkeypatch):
    site.start_with_data()
    true_time, now = time.time, Label(int(time.time() // 60), 0)
    monkeypatch.setattr(time, "time", lambda: true_time() + site.clock_error_s)
    site.clock_error_s = -600
    with pytest.raises(UplinkError, match="451"):
        site.send_again(first=now)
    assert "ClockBehind" in site.run(*blocks("A wrong clock"), status=1)
    site.send_again(first=now)
    assert accepted(site) == 2


def test_rotate_a_secret(site):
    rotate, install, revoke = blocks("Rotate a secret")
    site.run(ENROLL)
    with site.serving() as address:
        site.install_station(address)
        daemon = site.link()
        site.run(rotate)
        send(daemon)
        shutil.copy(site.etc / "secrets/kharkiv.secret", ".")
        site.run(install)
        send(site.link())
        send(daemon)  # is refused, and reads the file again
        site.run(revoke)
        with pytest.raises(UplinkError, match="530"):
            send(daemon)
        shutil.copy(site.etc / "secrets/kharkiv.secret", ".")
        site.run(install)
        send(daemon)


def test_renew_the_certificate(site):
    (table,), (renew,) = blocks("Renew the certificate", "toml"), blocks("Renew the certificate")
    site.center_toml.write_text(site.center_toml.read_text().replace("[ftp]\n", table))
    authority = Authority()
    write_files(site.etc / "secrets", [("center.pem", authority.issue(-1))])
    write_files(site.etc, [("authority.pem", authority.pem)])
    site.run(ENROLL)
    with site.serving() as address:
        site.install_station(address, 'ca_file = "authority.pem"\n')
        with pytest.raises(UplinkError, match="expired"):
            send(site.link())
        Path("renewed.pem").write_bytes(authority.issue(90))
        site.run(renew + RELOAD)
        send(site.link())


def test_a_satellite_moves(site):
    entry = site.publish_a_day()
    assert "33" in site.run_with_edit("A satellite moves", "[ftp]", "{}[ftp]", *blocks("A satellite moves"))
    assert contents(site.center.catalog_dir / TARGET / "2024-03-10") == entry


def test_rename_a_station_or_a_target(site):
    store_true_points(site.center, range(3))
    export = "sudo geotdoa-center export > tdoa.csv"
    site.run_with_edit("Rename a station or a target", "[station.kharkiv]\n", "{}", export)
    assert {point.station for point in raw_points(site.center)} == {"kharkiv-east", "mukacheve"}
    assert Path("tdoa.csv").read_text().count(",kharkiv-east,") == 3


def test_retire_a_station(site):
    # The others were never heard, which needs attention.
    printed = site.run_with_edit(
        "Retire a station", "[station.kharkiv]\n", "[station.kharkiv]\n{}", STATUS, status=1
    )
    assert re.findall(".*kharkiv.*", printed) == ["  retired      kharkiv, since 2024-03-11"]
    site.run(ENROLL)
    with site.serving() as address:
        site.install_station(address)
        send(site.link())
        with contextlib.closing(site.link()) as link, pytest.raises(RefusedError, match="retired"):
            link.upload(*noise_file(first=Label(START.minute + 1440, 0)))


def test_a_misspelt_target(site):
    """One file is left only at the center, and the other only at the station."""
    files = [noise_file(first=Label(START.minute + n, 0), target="eutelsat13b") for n in range(2)]
    site.run(ENROLL)
    clock = VirtualClock()
    with site.serving() as address:
        site.install_station(address, "[outbox]\nmin_free_bytes = 0\n")
        outbox = Outbox(site.station.data_dir, site.station.outbox, clock)
        for file in files:
            outbox.put(*file)
        Sender(outbox, site.link(), clock, 60).attempt()
    outbox.remove_refused(files[0][0])
    (site.center.data_dir / "rejected/foreign" / files[1][0]).unlink()
    site.run_with_edit("A misspelt target", f"[target.{TARGET}]\n", f"[target.{TARGET}]\n{{}}")
    with site.serving() as address:
        site.install_station(address)
        sender = Sender(outbox, site.link(), clock, 60)
        clock.sleep(3600)
        sender.attempt()
    assert files_in(site.center, "archive") == {f"{TARGET}/2024-03-10/{name}": data for name, data in files}
    assert not any((site.station.data_dir / "refused").iterdir()) and not files_in(site.center, "rejected")


def test_accept_or_undo_a_refit(site):
    accept, restore = blocks("Accept or undo a refit")
    entry = site.publish_a_day()
    site.edit("longitude_deg = 13.0", "longitude_deg = 33.0")
    history.publish(site.center)
    site.edit("longitude_deg = 33.0", "longitude_deg = 34.0")
    site.run(accept.splitlines()[1], status=2)  # the proposal is not of this config
    site.edit("longitude_deg = 34.0", "longitude_deg = 33.0")
    assert re.search("2024-03-10,proposed,failed,.*was 13.0 and is 33.0", site.run(accept))
    assert history.index_rows(site.center)[0]["status"] == "failed" and history.publish(site.center) == []
    site.run(restore.replace("--restore 1", "--restore 2"), status=2)
    site.run(restore)
    restored = contents(site.center.catalog_dir / TARGET / "2024-03-10")
    assert restored == entry | {"inputs.json": restored["inputs.json"]} and history.publish(site.center) == []
    assert (site.center.catalog_dir / TARGET / "latest.tle").read_bytes() == entry["orbit.tle"]


def test_a_full_disk_at_the_center(site):
    (table,) = blocks("A full disk at the center", "toml")
    site.start_with_data()
    site.center_toml.write_text(site.center_toml.read_text() + table.replace("20", "0"))
    site.run(f"{RELOAD}\n{STATUS}", status=1)
    assert wait_for(lambda: counts(site.center, Counter.FILES_DELETED)) == {("archive", "size"): 1}
    assert not files_in(site.center, "archive")


def test_a_full_disk_at_a_station(site):
    site.run(ENROLL)
    site.install_station("127.0.0.1:1")
    outbox = Outbox(site.station.data_dir, replace(site.station.outbox, min_free_bytes=1e14), VirtualClock())
    for records in 1, 2, 3:
        outbox.put(*noise_file(f"s{records}", records=records))
    with site.station_reporting(Health({"disk_full": ""}, {"backlog_files": len(outbox)})):
        printed = site.run(*blocks("A full disk at a station"), status=1)
    assert re.search(r"(?s)disk_full.*backlog_files +3\n.*lib/geotdoa-station", printed)


def test_a_carriers_address_pool(site):
    site.run(ENROLL)
    with site.serving() as center, carrier(center, PASSIVE_PORTS) as address:
        site.install_station(address, "[outbox]\nmin_free_bytes = 0\n")
        send(site.link())
        with site.station_reporting(Health({"gps_silent": ""})):
            printed = site.run(*blocks("A carrier's address pool"), status=1)
    assert "kharkiv logged in from" in printed and re.search(r"uplink +ok", printed)


def test_the_manuals_curl_command_works_for_each_enrolled_address(site, need_program, caplog):
    (line,) = re.findall(r"^curl .*", (DOCS / "center.md").read_text(), re.M)
    write_files(Path(), [noise_file()])

    def curl(host, trust="--cacert center.crt"):
        secret = (site.etc / "secrets/kharkiv.secret").read_text().strip()
        words = re.sub(r"kharkiv_\S+", noise_file()[0], line).replace("-u kharkiv", f"-u kharkiv:{secret}")
        words = words.replace("center.example.org:2121", f"{host}:{address.port}")
        words = words.replace("--cacert center.crt", trust).split()[1:]
        # The name is only for the certificate: curl connects to the test's own server.
        local = ["-sS", "--noproxy", "*", "--resolve", f"{host}:{address.port}:127.0.0.1"]
        return subprocess.run([need_program("curl"), *local, *words], timeout=60).returncode

    site.run(ENROLL.replace("center.example.org", "first.localhost"))
    shutil.copy(site.center.data_dir / "tls/center.crt", ".")
    with site.serving() as address:
        assert curl("first.localhost") == 0 and files_in(site.center, "archive")
        site.run(ENROLL.replace("center.example.org", "second.localhost"))
        assert curl("second.localhost") != 0
        assert curl("second.localhost", re.search(r"give curl `(.*)`", caplog.text)[1]) == 0
