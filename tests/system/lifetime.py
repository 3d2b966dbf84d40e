"""The packages from install to purge, under real systemd in a virtual machine: `make test-system`.

Each test goes on from where the last one ended. The file's name keeps it out of `make test`.
"""

import json
import shutil

import pytest

from support import soapy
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
    replace_command,
)

RADIO, RADIO_SITE = "lviv", ("49.84", "24.03", "300")
SCOPE_IDS, B200_ID = ("04b4:520a", "04b5:520a"), "2500:0020"


@pytest.fixture(scope="module")
def own_files(simulated, tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    shutil.copytree(simulated, folder / "day")
    shutil.copy(soapy.__file__, folder)
    soapy.build_module(folder / "libgeotdoa.so")
    return folder


def test_the_station_installs_without_java_or_scipy(guest):
    guest.run("dpkg --install /mnt/new/geotdoa-station.deb")
    for command in ("scan", "import"):
        assert "example:" in guest.run(f"geotdoa-station {command} --help")
    assert guest.run("find /usr -name scipy -o -name libjvm.so") == ""


def test_the_center_installs_beside_it_and_all_stays_quiet(guest):
    guest.run("dpkg --install /mnt/new/geotdoa-center.deb")
    for unit in (*DAEMONS, TUNER, "geotdoa-iers.timer"):
        assert (guest.show(unit, "UnitFileState"), guest.show(unit, "ActiveState")) == ("disabled", "inactive")
    assert guest.show(f"{BACKUP}.timer", "ActiveState") == "inactive"
    assert guest.run(f"stat -c %U {STATION_DATA} {CENTER_DATA}").split() == [STATION, CENTER]
    assert guest.run("stat -c %U:%a /etc/geotdoa/{station.secret,secrets}").split() == ["root:600", "root:700"]


def test_a_table_of_the_iers_is_checked_inside_the_sandbox(guest):
    table = guest.run("find /usr/lib/geotdoa-center -name finals2000A.all")
    replace_command(guest, "geotdoa-iers", f"/usr/bin/geotdoa-center iers --from {table}")
    guest.run("systemctl start geotdoa-iers && systemctl revert geotdoa-iers")
    guest.logged("geotdoa-iers", "stays in use")


@pytest.mark.parametrize(("unit", "config"), [(STATION, STATION_CONFIG), (CENTER, CENTER_CONFIG)])
def test_a_bad_config_stops_the_service_for_good(guest, unit, config):
    guest.run(f"sed -i s/^data_dir/data_dri/ {config}; ! systemctl start {unit}")
    guest.logged(unit, "did you mean data_dir")
    # A unit that waits for its restart is "activating".
    assert [guest.show(unit, key) for key in ("ActiveState", "ExecMainStatus")] == ["failed", "2"]
    guest.run(f"sed -i s/^data_dri/data_dir/ {config}; systemctl reset-failed {unit}")


def test_the_sandbox_lets_the_station_use_its_devices_and_no_others(guest):
    def outcome(what):
        return guest.logged(STATION, f"^{what}: ").split()[1]

    replace_command(guest, STATION, f"/usr/bin/python3 /mnt/probe_devices.py {' '.join(SCOPE_IDS)} {B200_ID}")
    guest.run(f"systemctl start {STATION}")
    assert outcome("gps") == outcome("data-folder") == "works"
    assert outcome("other-usb-device") == outcome("other-folder") == "refused"
    for ids in (*SCOPE_IDS, B200_ID):
        guest.run(f"/mnt/plug-usb {ids}")
        assert outcome(ids) == "works"
    guest.run(f"systemctl stop {STATION} && systemctl revert {STATION}")


def test_uhd_finds_a_b200_from_inside_the_sandbox(guest):
    """The package's own command and sample config. UHD asks for firmware only once it has seen a radio."""
    guest.run(f"echo unused > /etc/geotdoa/station.secret && systemctl start {STATION}")
    guest.logged(STATION, "usrp_b200_fw.hex")
    guest.logged(STATION, "no radio opens as driver=uhd")
    assert guest.show(STATION, "NRestarts") == "0"
    guest.run(f"systemctl stop {STATION} && /mnt/plug-usb && rm -f {STATION_DATA}/outbox/*")


def test_the_tuner_keeps_looking_for_its_card(guest):
    assert "SYMBOL_RATE = 22000000" in guest.run(
        "dvb-format-convert -I DVBV5 -O DVBV5 /etc/geotdoa/tuner.conf /dev/stdout"
    )
    guest.run(f"systemctl start {TUNER}")
    guest.wait_for(f"(( $(journalctl --unit {TUNER} | grep -c 'dvb0.demux0 not found') >= 2 ))")
    guest.run(f"systemctl stop {TUNER}")


def test_the_center_starts_with_thirty_secrets_that_only_root_can_read(guest):
    config = guest.run("cat /mnt/day/center.toml").replace('"var"', f'"{CENTER_DATA}"') + NO_CURRENT_ORBIT
    config = config.replace("longitude_deg =", "frequency_hz = 11541e6\nlongitude_deg =")
    config += "".join(f'[station.s{n}]\npassword_file = "secrets/s{n}.secret"\n' for n in range(30))
    guest.write(CENTER_CONFIG, config)
    guest.run("umask 077; for n in {0..29}; do systemd-id128 new > /etc/geotdoa/secrets/s$n.secret; done")
    guest.run(f"systemctl enable --now {CENTER}")
    assert guest.run(f"ls /run/credentials/{CENTER}.service | wc -l") == "30"
    guest.run(f"! runuser -u {CENTER} cat /etc/geotdoa/secrets/s0.secret")


def test_a_fit_completes_inside_the_sandbox(guest, day):
    entry = f"{CENTER_DATA}/catalog/eutelsat-13b/{day}"
    guest.run(f"runuser -u {CENTER} -- cp /mnt/day/captures/*/*.zip {CENTER_DATA}/inbox/")
    summary = json.loads(guest.wait_for(f"cat {entry}/summary.json", patience_s=3600))
    assert summary["residual_rms_m"] < 3
    assert float(guest.run(f"sed -n 2p {entry}/ephemeris.csv").split(",")[4]) == pytest.approx(13, abs=0.1)
    guest.run(f"test -s {entry}/report.html -a -s {entry}/orbit.oem -a -s {entry}/orbit.tle")
    assert guest.show(CENTER, "NRestarts") == "0"


def test_a_reload_takes_in_a_station_that_is_enrolled_while_the_center_runs(guest):
    pid = guest.show(CENTER, "MainPID")
    guest.append(
        CENTER_CONFIG, "[station.{}]\nlat_deg = {}\nlon_deg = {}\nheight_m = {}\n".format(RADIO, *RADIO_SITE)
    )
    guest.run(f"geotdoa-center enroll --antenna {' '.join(RADIO_SITE)} {RADIO} > {STATION_CONFIG}")
    guest.run(f"cp /etc/geotdoa/secrets/{RADIO}.secret /etc/geotdoa/station.secret")
    guest.run(f"systemctl reload {CENTER}")
    assert RADIO in guest.logged(CENTER, "reloaded the config")
    guest.wait_for(f"test -s {CENTER_DATA}/schedules/{RADIO}")
    assert guest.show(CENTER, "MainPID") == pid
    guest.run(f"! runuser -u {STATION} cat /run/{CENTER}/secrets/{RADIO}.secret")


def test_a_radio_fetches_its_schedule_and_delivers_through_soapysdr(guest):
    pid = guest.show(CENTER, "MainPID")
    script = f"/usr/bin/python3 /mnt/radio_station.py --site {' '.join(RADIO_SITE)}"
    emulate_devices(guest, f"SOAPY_SDR_PLUGIN_PATH=/mnt {script}")
    guest.run(f"systemctl enable --now {STATION}")
    guest.wait_for(f"cmp {STATION_DATA}/schedule {CENTER_DATA}/schedules/{RADIO}")
    # A schedule takes over with the next minute, and only a station that follows one states its share.
    capture = new_capture(guest, RADIO)
    capture = capture if "share" in capture else new_capture(guest, RADIO)
    assert (capture["share"]["minutes_ratio"], capture["frequency_hz"]) == (1, 11541e6)
    assert (
        guest.show(STATION, "WatchdogUSec") == "1min"
    )  # the daemon lengthens it only while it opens the radio
    guest.run(f"grep -q /mnt/libgeotdoa.so /proc/{guest.show(STATION, 'MainPID')}/maps")
    assert (guest.show(STATION, "NRestarts"), guest.show(CENTER, "MainPID")) == ("0", pid)


def test_both_work_on_after_the_reload_of_a_bad_config(guest):
    pids = [guest.show(unit, "MainPID") for unit in DAEMONS]
    guest.run(f"sed -i s/^data_dir/data_dri/ {STATION_CONFIG} {CENTER_CONFIG}")
    guest.run(f"systemctl reload {STATION} {CENTER}")
    for unit in DAEMONS:
        assert "did you mean data_dir" in guest.logged(unit, "the old config stays in use")
    assert "config_unused" in new_capture(guest, RADIO)["health"]["problems"]
    assert [guest.show(unit, "MainPID") for unit in DAEMONS] == pids


def test_both_take_up_a_mended_config(guest):
    pids = [guest.show(unit, "MainPID") for unit in DAEMONS]
    guest.run(f"sed -i s/^data_dri/data_dir/ {STATION_CONFIG} {CENTER_CONFIG}")
    guest.run(f"sed -i '1i k_round = 3' {STATION_CONFIG}")
    guest.append(CENTER_CONFIG, "[retention]\narchive_gb = 20\n")
    guest.run(f"systemctl reload {STATION} {CENTER}")
    guest.logged(STATION, "reloaded the config; k_round changed")
    guest.logged(CENTER, "reloaded the config; retention.archive_gb changed")
    capture = new_capture(guest, RADIO)
    capture = capture if capture["k_round"] == 3 else new_capture(guest, RADIO)  # that minute was open
    assert capture["k_round"] == 3 and "config_unused" not in capture["health"]["problems"]
    assert [guest.show(unit, "MainPID") for unit in DAEMONS] == pids


def test_root_can_look_without_taking_any_file(guest):
    for command, expected in [
        (f"geotdoa-station status --config {STATION_CONFIG}", "records_total"),
        (f"geotdoa-station check --config {STATION_CONFIG}", "uplink"),
        (f"geotdoa-center status --config {CENTER_CONFIG}", RADIO),
        (f"geotdoa-center export --config {CENTER_CONFIG}", "kharkiv,mykolaiv"),
    ]:
        status, out, err = guest.attempt(command)
        assert status in (0, 1) and expected in out and "Traceback" not in err, (command, out, err)
    assert guest.run(f"find {STATION_DATA} {CENTER_DATA} -user root") == ""


def test_the_watchdog_restarts_frozen_daemons(guest):
    frozen = {unit: guest.show(unit, "MainPID") for unit in DAEMONS}
    guest.run(f"kill -STOP {' '.join(frozen.values())}")
    for unit, pid in frozen.items():
        guest.logged(unit, "Failed with result 'watchdog'")
        guest.wait_for(f"systemctl is-active {unit}")
        assert guest.show(unit, "MainPID") != pid
    new_capture(guest, RADIO)


def test_both_come_back_after_a_power_cut(guest, day):
    guest.run("install -D -t /etc/systemd/system.conf.d /usr/share/geotdoa-station/hardware-watchdog.conf")
    guest.run("sync /etc/systemd/system.conf.d{,/*}")
    kept = f"{CENTER_DATA}/catalog/eutelsat-13b/{day}", f"{CENTER_DATA}/tls"
    before = guest.checksums(*kept)
    guest.cut_power()
    guest.boot()
    for unit in *DAEMONS, f"{BACKUP}.timer":
        guest.wait_for(f"systemctl is-active {unit}")
    new_capture(guest, RADIO)
    assert guest.checksums(*kept) == before
    assert guest.run("cat /sys/class/watchdog/watchdog0/state") == "active"


def test_the_services_stop_cleanly_and_their_data_outlives_a_purge(guest, day):
    guest.run(f"systemctl stop {STATION} {CENTER}")
    assert [guest.show(unit, "Result") for unit in DAEMONS] == ["success", "success"]
    guest.run(f"geotdoa-center export --config {CENTER_CONFIG}")
    guest.run(f"systemctl start {BACKUP}")
    assert guest.run(f"find {CENTER_DATA} -user root") == ""
    kept = STATION_DATA, CENTER_DATA, "/etc/geotdoa/secrets", BACKUP_FILE
    before = guest.checksums(*kept)
    guest.run(f"dpkg --purge {STATION} {CENTER}")
    assert guest.checksums(*kept) == before
    assert guest.run("find /usr /etc/systemd/system/*.wants -name 'geotdoa*'") == ""
