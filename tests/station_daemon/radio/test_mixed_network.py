"""Daemons on scopes and on radios in one network, through the center's `correlate`."""

import csv
import io
from functools import partial

import pytest

from geotdoa.center_service.cli import main
from geotdoa.common.times import parse_time
from geotdoa.simulator.emulators.bench import Bench
from geotdoa.simulator.emulators.world import World
from geotdoa.simulator.network import SimulatedNetwork, in_the_field
from geotdoa.simulator.signal import Dish
from geotdoa.station_daemon.config import StationConfig
from geotdoa.station_daemon.gps.settings import GpsSettings
from support.radio_network import LEAD_S, STATIONS
from support.radio_rig import KU, make_radio_bench, record
from support.station_rig import NO_FLOOR, START_S

FIRST_S = START_S + 60 - LEAD_S
# A scope's trigger leaves 0.22 m RMS in a minute, and a radio behind a sawtooth up to 0.32 m.
LIMIT_M = 1.2


def bench_of(folder, network, station, is_scope):
    if is_scope:
        config = StationConfig(station.name, network.target, station.pps_delay_s, folder, outbox=NO_FLOOR)
        return Bench(config, World(FIRST_S), partial(network.record, station.name), station.position)
    return make_radio_bench(
        folder,
        dish=Dish([network.downlink(station.name, KU.frequency_hz)], KU.lnb_oscillator_hz + 0.3e6),
        start_s=FIRST_S,
        site=station.position,
        world={"seed": len(station.name)},
        station=station.name,
        pps_delay_s=station.pps_delay_s,
        gps=GpsSettings(driver="ublox"),
    )


@pytest.mark.parametrize("scope", ["mykolaiv", pytest.param("kharkiv", marks=pytest.mark.slow)])
def test_a_scope_and_two_radios_give_true_points_whichever_is_the_reference(tmp_path, capsys, scope):
    stations = [in_the_field(station, wander_m=0) if station.name == scope else station for station in STATIONS]
    network = SimulatedNetwork(stations)
    center = tmp_path / "center.toml"
    center.write_text(network.center_toml().replace("= 13.0", "= 13.0\nfrequency_hz = 11541e6", 1))
    for station in stations:
        hardware = "scope" if station.name == scope else "radio"
        assert main(["enroll", "--config", str(center), "--hardware", hardware, station.name]) == 0
        record(
            bench_of(tmp_path / "files" / station.name, network, station, station.name == scope), LEAD_S + 62
        )
    capsys.readouterr()
    assert main(["correlate", "--config", str(center), str(tmp_path / "files"), "--workers", "1"]) == 0
    points = [row for row in csv.DictReader(io.StringIO(capsys.readouterr().out)) if row["count"] == "60"]
    assert sorted(point["station"] for point in points) == ["kharkiv", "ventspils"]
    for point in points:
        true_m = network.true_range_diff_m(point["station"], "mykolaiv", parse_time(point["time"]))
        assert float(point["range_diff_m"]) == pytest.approx(true_m, abs=LIMIT_M)
