"""A network on the packages of the last release is upgraded, the center first: `make test-system`.

Each test goes on from where the last one ended. The file's name keeps it out of `make test`.
"""

import json
import shutil

import pytest

from geotdoa import __version__
from tests.system.packages import RELEASE, copy_packages, released_packages, unpacked_center
from tests.system.services import (
    BACKUP,
    BACKUP_FILE,
    CENTER,
    CENTER_CONFIG,
    CENTER_DATA,
    DAEMONS,
    NO_CURRENT_ORBIT,
    STATION,
    STATION_CONFIG,
    STATION_DATA,
    TUNER,
    emulate_devices,
    new_capture,
)

SCOPE = "rivne"


@pytest.fixture(scope="module")
def own_files(simulated, tmp_path_factory):
    """The release's packages, and the data folder and table that its center makes of the simulated day."""
    folder = tmp_path_factory.mktemp("files")
    copy_packages(released_packages(), folder / "old")
    config = shutil.copy(simulated / "center.toml", folder)
    with unpacked_center(folder / "old/geotdoa-center.deb") as center:
        center("process", "--config", config, "--workers", "1", simulated / "captures")
        (folder / "tdoa.csv").write_text(center("export", "--config", config))
    return folder


def upgrade(guest, package):
    """Its edited config is kept, as when the admin takes dpkg's default."""
    pid = guest.show(package, "MainPID")
    guest.run(f"dpkg --force-confdef --force-confold --install /mnt/new/{package}.deb")
    assert guest.show(package, "MainPID") not in ("0", pid)


def test_the_release_runs_with_a_scope(guest):
    guest.run("dpkg --install /mnt/old/*.deb")
    guest.run(f"cp -r /mnt/var/. {CENTER_DATA} && chown -R {CENTER}: {CENTER_DATA}")
    guest.run(f"""sed 's|"var"|"{CENTER_DATA}"|' /mnt/center.toml > {CENTER_CONFIG}""")
    guest.append(CENTER_CONFIG, NO_CURRENT_ORBIT)
    guest.run(f"geotdoa-center enroll --hardware scope --config {CENTER_CONFIG} {SCOPE} > {STATION_CONFIG}")
    guest.run(f"cp /etc/geotdoa/secrets/{SCOPE}.secret /etc/geotdoa/station.secret")
    guest.append(STATION_CONFIG, "max_backoff_s = 5\n[scope]\nmax_trigger_window_s = 0.09\n")  # a slow machine
    emulate_devices(guest, "/usr/bin/python3 /usr/bin/geotdoa-sim station")
    guest.run(f"systemctl enable --now {CENTER} {STATION}")
    assert new_capture(guest, SCOPE)["health"]["version"] == RELEASE


def test_the_new_center_opens_all_that_the_old_one_stored_and_serves_the_old_station(guest, day):
    kept = [f"{CENTER_DATA}/{name}" for name in ("archive", "tls", f"catalog/eutelsat-13b/{day}")]
    kept += CENTER_CONFIG, "/etc/geotdoa/secrets"
    table, files = guest.run("cat /mnt/tdoa.csv"), guest.checksums(*kept)
    assert len(table.splitlines()) > 80

    guest.run("geotdoa-center backup --all /root/released.zip")
    upgrade(guest, CENTER)
    guest.logged(CENTER, "migrating from schema 2")
    assert new_capture(guest, SCOPE)["health"]["version"] == RELEASE
    assert guest.run("geotdoa-center export") == table
    assert f"{day}, good" in guest.attempt("geotdoa-center status")[1]
    assert guest.checksums(*kept).items() >= files.items()
    assert guest.show(CENTER, "NRestarts") == "0"


def test_the_timer_replaces_a_backup_of_the_release_with_one_that_only_root_can_read(guest, day):
    assert guest.show(f"{BACKUP}.timer", "ActiveState") == "active"
    guest.run(f"mv /root/released.zip {BACKUP_FILE}")
    guest.write(f"/etc/systemd/system/{BACKUP}.timer.d/test.conf", "[Timer]\nOnActiveSec=1\nAccuracySec=1\n")
    guest.run(f"systemctl daemon-reload && systemctl restart {BACKUP}.timer")
    assert "Finished" in guest.logged(BACKUP, "^Finished\\|^Failed"), guest.run(f"journalctl --unit {BACKUP}")
    guest.run(f"systemctl revert {BACKUP}.timer && python3 -m zipfile --extract {BACKUP_FILE} /root/saved")
    guest.run("diff -r /etc/geotdoa/secrets /root/saved/config/secrets")
    guest.run(f"diff -r {{{CENTER_DATA},/root/saved/data}}/catalog/eutelsat-13b/{day}")
    assert json.loads(guest.run("cat /root/saved/backup.json"))["owners"]["config/secrets"] == ["root", "root"]
    assert guest.run(f"ls -A $(dirname {BACKUP_FILE})") == "center.zip"
    guest.run(f"! runuser -u {CENTER} -- cat {BACKUP_FILE} > /dev/null")


def test_the_admin_hears_of_a_backup_that_fails(guest):
    saved = guest.checksums(BACKUP_FILE)
    guest.run(f"mv {CENTER_DATA}/tls/center.key /root && ! systemctl start {BACKUP}")
    guest.run(f"mv /root/center.key {CENTER_DATA}/tls")
    told = guest.attempt("geotdoa-center status")[1]
    assert "BackupFailing" in told and "data/tls/center.key" in told
    assert guest.checksums(BACKUP_FILE) == saved


def test_the_new_station_delivers_what_the_old_one_left_in_its_outbox(guest):
    guest.run(f"systemctl stop {CENTER}")
    guest.wait_for(f"ls {STATION_DATA}/outbox/*.zip")
    waiting = guest.checksums(f"{STATION_DATA}/outbox/*.zip")
    edited = STATION_CONFIG, "/etc/geotdoa/station.secret"
    configs = guest.checksums(*edited)

    upgrade(guest, STATION)
    guest.run(f"systemctl start {CENTER}")
    assert new_capture(guest, SCOPE)["health"]["version"] == __version__
    assert set(waiting.values()) <= set(guest.checksums(f"{CENTER_DATA}/archive").values())
    assert guest.checksums(*edited) == configs


def test_the_units_keep_their_state_and_can_reload(guest):
    assert [guest.show(unit, "UnitFileState") for unit in (*DAEMONS, TUNER)] == [
        "enabled",
        "enabled",
        "disabled",
    ]
    assert guest.show(TUNER, "ActiveState") == "inactive"
    guest.run(f"systemctl reload {STATION} {CENTER}")
    for unit in DAEMONS:
        guest.logged(unit, "reloaded the config")


def test_a_removal_stops_the_services(guest):
    guest.run(f"dpkg --remove {STATION} {CENTER}")
    guest.run(f"! pgrep --euid {STATION},{CENTER}")
    assert guest.show(f"{BACKUP}.timer", "ActiveState") == "inactive"
