import struct
from itertools import islice

import pytest

from geotdoa.station_daemon.devices import DeviceError
from geotdoa.station_daemon.gps.drivers.trimble import Trimble
from geotdoa.station_daemon.gps.listening import follow
from geotdoa.station_daemon.gps.settings import GpsSettings


def reports(desk, count):
    return list(islice(follow(desk.gps, desk.clock), count))


@pytest.mark.parametrize(
    ("model", "name", "parity"),
    [
        ("thunderbolt", "ThunderBolt", "none"),
        ("thunderbolt-e", "ThunderBolt E", "none"),
        ("resolution-t", "Resolution T", "odd"),
    ],
)
def test_model_and_parity_are_found(bench, model, name, parity):
    desk = bench(model=model)
    assert reports(desk, 22)[-1].usable
    assert desk.gps.description == f"{name} on {desk.config.gps.port}, parity {parity}"


def test_a_receiver_that_is_heard_but_does_not_listen_is_never_trusted(bench):
    heard = reports(bench(model="resolution-t", pps_delay_s=0.0, gps=GpsSettings(parity="none")), 20)
    assert all(report.locked and not report.usable for report in heard)


def test_the_cable_makes_the_pulse_earlier_and_nothing_is_saved(bench):
    desk = bench(gps=GpsSettings(cable_delay_s=100e-9))
    reports(desk, 8)
    (command,) = [c for c in desk.receiver.commands if c[:2] == b"\x8e\x4a" and len(c) > 2]
    assert struct.unpack(">BxBdf", command[2:]) == (1, 0, pytest.approx(1269.9e-6, abs=1e-12), 300)
    assert not any(c[:2] in (b"\x8e\x4c", b"\x8e\x26") for c in desk.receiver.commands)


def test_a_reset_whose_announcement_is_lost_is_still_mended(bench):
    desk = bench("gps-reset:12:1", "serial-noise:11.9:0.11:1")
    assert reports(desk, 26)[-1].usable
    assert desk.receiver.first_edge(24, 24.5).label


def test_the_port_is_opened_exclusively(bench):
    desk = bench()
    desk.gps.open()
    with pytest.raises(DeviceError, match="another program"):
        Trimble(desk.config, desk.clock).open()
