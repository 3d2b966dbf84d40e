"""The installed services in the guest: their places, and the steps that both system tests take."""

import json

STATION, CENTER, TUNER = "geotdoa-station", "geotdoa-center", "geotdoa-tuner"
STATION_CONFIG, CENTER_CONFIG = "/etc/geotdoa/station.toml", "/etc/geotdoa/center.toml"
STATION_DATA, CENTER_DATA = "/var/lib/geotdoa-station", "/var/lib/geotdoa-center"
BACKUP, BACKUP_FILE = "geotdoa-backup", "/var/backups/geotdoa/center.zip"
DAEMONS = (STATION, CENTER)
NO_CURRENT_ORBIT = "\n[current]\nfit = false\n"  # it would only repeat the day's fit, which takes minutes here


def replace_command(guest, unit, command):
    """Change what a unit runs, and nothing of its sandbox."""
    guest.write(
        f"/etc/systemd/system/{unit}.service.d/test.conf", f"[Service]\nExecStart=\nExecStart={command}\n"
    )
    guest.run("systemctl daemon-reload")


def emulate_devices(guest, command):
    """The station's own package on Debian's own libraries. Only the simulator comes from the center's."""
    guest.run(
        "mkdir /opt/geotdoa && ln -s /usr/share/geotdoa-station/geotdoa/* "
        "/usr/lib/geotdoa-center/lib/*/site-packages/geotdoa/{simulator,center_service} /opt/geotdoa/"
    )
    replace_command(guest, STATION, f"env PYTHONPATH=/opt {command} --config {STATION_CONFIG}")


def new_capture(guest, station):
    """The `meta.json` of a file that reaches the archive with records from now on."""
    now = guest.run("date -u +%Y-%m-%dT%H:%M:%SZ")
    return json.loads(guest.run(f"python3 /mnt/await_capture.py {CENTER_DATA}/archive {station} {now}"))
