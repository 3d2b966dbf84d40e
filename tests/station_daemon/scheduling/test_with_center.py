"""Radios and the center over real FTPS, in virtual time."""

from dataclasses import replace

import pytest

from geotdoa.center_service.network.targets import Target
from geotdoa.common.capture import Share
from geotdoa.common.capture_file import read_capture
from geotdoa.common.errors import GeotdoaError
from geotdoa.common.schedule import decode_schedule
from geotdoa.common.times import Label
from geotdoa.simulator.emulators.fast_forward import fast_forward_radio
from geotdoa.simulator.signal import Dish
from geotdoa.station_daemon.uplink.ftp import FtpLink
from support import center, station_rig
from support.center import NETWORK, START, TARGET
from support.radio_rig import RadioRig, fingerprinted, make_radio_bench, true_rows
from support.schedules import offer_schedules, radio_config
from support.upkeep import carrier, ftp_only

HZ = {TARGET: 11541e6, "neighbour": 10853e6}
NEW_HZ = 11219e6
DISH = Dish([fingerprinted(hz) for hz in (*HZ.values(), NEW_HZ)], 9750e6)
KHARKIV = NETWORK.station("kharkiv")


def with_carriers(config, carriers=HZ):
    return replace(config, target={name: Target(13.0, frequency_hz=hz) for name, hz in carriers.items()})


def archived(config):
    captures = map(read_capture, sorted((config.data_dir / "archive").rglob("*.zip")))
    return [capture for capture in captures if not capture.is_heartbeat]


@pytest.mark.parametrize("count", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_a_changed_carrier_reaches_every_station_within_ten_minutes(tmp_path, count):
    config = with_carriers(center.make_config(tmp_path))
    with ftp_only(config) as address:
        for station in NETWORK.stations[:count]:
            offer_schedules(config)
            uplink = radio_config(tmp_path, station, config, address).uplink
            keys = {"station": station.name, "uplink": uplink, "dish": DISH, "start_s": START.time_s + 0.3}
            with make_radio_bench(tmp_path / station.name, **keys) as bench:
                rig = RadioRig(bench)
                for time_s in range(0, 270, 10):  # the uplink's thread, in step with the virtual time
                    rig.run_to(time_s).station.sender.attempt()
                    if time_s == 0:  # just after it has asked
                        offer_schedules(with_carriers(config, HZ | {"neighbour": NEW_HZ}))
            own = [c for c in archived(config) if (c.station, c.target) == (station.name, "neighbour")]
            assert [capture.frequency_hz for capture in own] == [HZ["neighbour"]] * 3 + [NEW_HZ]
            assert len(true_rows(own[1:])) == 90


@pytest.mark.parametrize("every", [1440, pytest.param(120, marks=pytest.mark.slow)])
def test_a_week_without_the_center_loses_no_minute(tmp_path, every):
    """The station restarts each day, and the minutes are thinned. It begins with nothing but its config."""
    config, wanted = with_carriers(center.make_config(tmp_path)), []

    def record(day, address):
        minutes = range(START.minute + day * 1440 + 5, START.minute + (day + 1) * 1440, every)
        wanted.extend(seconds := [Label(minute, second) for minute in minutes for second in (14, 15)])
        fast_forward_radio(radio_config(tmp_path, KHARKIV, config, address), seconds, DISH, KHARKIV.position)

    with ftp_only(config) as address:
        offer_schedules(config)
        record(0, address)
    for day in range(1, 8):
        with pytest.raises(GeotdoaError, match="cannot connect"):
            record(day, address)
    with ftp_only(config) as address:
        record(8, address)
    schedule, rows = (
        decode_schedule((tmp_path / "kharkiv/schedule").read_bytes(), "kharkiv"),
        true_rows(archived(config)),
    )
    assert sorted(rows) == wanted
    assert [rows[label].target for label in wanted] == [schedule.at(label).target for label in wanted]
    assert {capture.target for capture in rows.values()} == set(HZ)


def test_a_station_behind_a_pool_of_addresses_gets_its_schedule(tmp_path):
    ports = center.own_ports(4)
    config = with_carriers(center.make_config(tmp_path, ftp={"passive_ports": ports}))
    with ftp_only(config) as address, carrier(address, ports) as door:
        offer_schedules(config)
        link = FtpLink("kharkiv", radio_config(tmp_path, KHARKIV, config, door).uplink)
        try:
            assert decode_schedule(link.fetch_schedule(), "kharkiv") and link.schedule_digest()
        finally:
            link.close()


def test_a_radio_records_what_its_config_names_for_a_server_that_has_no_schedules(tmp_path, server):
    seconds = [Label(START.minute, second) for second in range(10, 20)]
    config = center.make_config(tmp_path)
    with ftp_only(config) as address:
        own = replace(radio_config(tmp_path, KHARKIV, config, address), uplink=server.settings())
    station = fast_forward_radio(own, seconds, DISH, KHARKIV.position)
    assert station.sender.failures == station.sender.refused == 0 and not station.planner.problems()
    captures = [capture for capture in station_rig.read_all(server.home) if not capture.is_heartbeat]
    assert [(c.target, c.share, list(true_rows([c]))) for c in captures] == [(TARGET, Share(), seconds)]
