"""The whole service in this process, with real FTPS, workers and Orekit."""

import socket
import urllib.request
from dataclasses import replace

import pytest

from geotdoa.center_service.catalog.summary import read_summary
from geotdoa.center_service.formats.tdoa.tdoa_table import read_tdoa
from geotdoa.center_service.network.stations import Station
from geotdoa.center_service.runner.service import Service
from geotdoa.center_service.store.reader import read_store
from geotdoa.center_service.store.records import Counter
from geotdoa.common.errors import GeotdoaError
from geotdoa.common.times import DAY_S
from geotdoa.simulator.network import PUBLISHED, SimulatedNetwork
from geotdoa.simulator.truth import true_orbit
from support.center import (
    NAMES,
    NETWORK,
    START,
    TARGET,
    counts,
    files_in,
    log_in,
    make_config,
    raw_points,
    signal_file,
    store_true_points,
    upload,
    wait_for,
    write_files,
)
from support.history import publish


def test_two_targets_by_ftp_and_inbox_with_a_station_missing(tmp_path):
    other = replace(NETWORK, target="hotbird")
    config = make_config(tmp_path, **{"target.hotbird": {"longitude_deg": 13.0}})
    with Service(config) as service:
        write_files(config.data_dir / "inbox", [signal_file(name, 1, other) for name in NAMES[1:]])
        for name in NAMES:
            with log_in(service.ftp_address, name) as ftp:
                upload(ftp, *signal_file(name))
        wait_for(service.is_idle)
        assert (
            service.stuck() == [] and service.status() == "3 of 3 stations in contact, 0 minutes to correlate"
        )
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        assert b'station="kharkiv"' in opener.open(f"http://{service.metrics_address}/metrics").read()
    assert [(p.station, p.reference) for p in raw_points(config)] == [(name, NAMES[0]) for name in NAMES[1:]]
    assert [(p.station, p.reference) for p in raw_points(config, "hotbird")] == [(NAMES[2], NAMES[1])]
    assert "too little data: 1 epochs" in (config.catalog_dir / TARGET / "catalog.csv").read_text()
    assert len(files_in(config, "archive")) == 5 and not files_in(config, "inbox")


@pytest.mark.parametrize("table", ["ftp", "metrics"])
def test_a_busy_port_is_named_and_the_folder_is_let_go(tmp_path, table):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        for _ in range(2):
            with (
                pytest.raises(GeotdoaError, match=address) as error,
                Service(make_config(tmp_path, **{table: {"listen": address}})),
            ):
                pass
            assert error.value.exit_status == 1


def test_a_fit_past_its_time_limit_is_stopped_and_explained(tmp_path):
    config = make_config(tmp_path, pipeline={"min_epochs": 10})
    config = replace(config, pipeline=replace(config.pipeline, fit_timeout_s=0.05))
    store_true_points(config, range(0, 1440, 60))
    with Service(config) as service:
        wait_for(service.is_idle)
    assert "stopped after 0.05 s" in (config.catalog_dir / TARGET / "catalog.csv").read_text()
    assert counts(config, Counter.FITS_FAILED) == {(TARGET, "timeout"): 1}


@pytest.mark.slow
def test_a_day_is_published_with_gps_positions_and_their_warnings(tmp_path):
    network = SimulatedNetwork(
        PUBLISHED, true_orbit(13.0, START.time_s - 600, START.time_s + 2 * DAY_S).position_at
    )
    config = make_config(tmp_path, network, pipeline={"min_epochs": 50, "position_tolerance_m": 1})
    stations = {
        **config.station,
        "kharkiv": Station(hardware_delay_m=13.9),
        "rivne": replace(config.station["rivne"], height_m=232.0),
    }
    config = replace(config, station=stations)
    store_true_points(config, range(0, 1440 + 300, 20), network)
    with Service(config) as service:
        wait_for(service.is_idle, 200)
    entry = config.catalog_dir / TARGET / "2024-03-10"
    summary = read_summary(entry)
    assert summary.has_orbit and summary.residual_rms_m < 0.3
    assert summary.epoch_s < START.time_s + DAY_S < summary.data.end_s
    assert any("rivne is configured 2 m" in warning for warning in summary.warnings)
    assert len(read_tdoa(entry / "tdoa.csv")) == len(raw_points(config))
    with read_store(config.data_dir) as store:
        assert [(day.day, why.outcome) for day, why in store.unbuilt_days(TARGET).items()] == [(11, "lacking")]


@pytest.mark.slow
def test_a_bad_next_day_does_not_cost_a_day_its_orbit(tmp_path):
    network = SimulatedNetwork(
        PUBLISHED, true_orbit(13.0, START.time_s - 600, START.time_s + 3 * DAY_S).position_at
    )
    config = make_config(tmp_path, network, pipeline={"min_epochs": 50, "revise_hours": 36})
    minutes = [*range(0, 1440, 20), *range(1440, 1440 + 1000, 5)]
    store_true_points(
        config, minutes, network, lambda n, name: (n >= 1440) * 0.5 * (n * len(name) * 7919 % 101 - 50)
    )
    publish(config)
    summary = read_summary(config.catalog_dir / TARGET / "2024-03-10")
    assert summary.has_orbit and summary.residual_rms_m < 0.3
    assert any("next day does not fit" in warning for warning in summary.warnings)


def test_a_catalog_folder_that_cannot_be_written_holds_up_no_other_target(tmp_path):
    config = make_config(tmp_path, pipeline={"scan_s": 0.1}, **{"target.aaa": {"longitude_deg": 13.0}})
    store_true_points(config, range(3))
    write_files(config.catalog_dir, [("aaa", b"in the way")])
    with Service(config) as service:
        wait_for((config.catalog_dir / TARGET / "catalog.csv").exists)
        assert service.stuck() == []
        (config.catalog_dir / "aaa").unlink()
        wait_for((config.catalog_dir / "aaa" / "catalog.csv").exists)
