import shutil
import socket
import sqlite3
import subprocess
import sys
import urllib.request
from contextlib import closing
from dataclasses import replace
from datetime import date

import pytest

from geotdoa.center_service.monitoring.server import serve_metrics
from geotdoa.center_service.monitoring.settings import MetricsSettings
from geotdoa.center_service.monitoring.survey import MAX_ALARMS, MAX_UNLISTED_STATIONS, earth_orientation
from geotdoa.center_service.store.records import DAY, Attempt, Counter, Key
from geotdoa.center_service.store.writer import Store
from geotdoa.common.errors import GeotdoaError
from geotdoa.common.health import Health
from geotdoa.common.times import DAY_S, to_unix
from geotdoa.common.wgs84 import Position
from support.center import make_config
from support.monitored_center import Center, Sender


def names_about(values, station):
    return {key[0] for key in values if station in key[1:]}


def test_the_figures_of_a_working_network(tmp_path):
    center = Center(tmp_path, entries={1: {}, 2: {"sigma_rtn_m": (0, 80, 0)}})
    center.senders["odesa"] = Sender(used=45, faults=("swapped_iq",), position=Position(50.0, 36.0, 200.0))
    values = center.write().values()
    end_s = to_unix(center.day(0))
    expected = {
        ("station_up", "odesa"): 1,
        ("station_last_data_timestamp_seconds", "odesa"): center.now_s - 30,
        ("station_last_contact_timestamp_seconds", "odesa"): center.now_s - 20,
        ("station_position_offset_meters", "odesa"): 40,
        ("station_info", "odesa", "sat", "1.0.0"): 1,
        ("correlation_stations", "sat"): 4,
        ("correlation_yield_ratio", "odesa", "sat"): 0.75,
        ("correlation_strength", "odesa", "sat"): 12,
        ("correlation_scatter_meters", "odesa", "sat"): 4,
        ("correlation_scatter_meters", "mykolaiv", "sat"): 4,  # the median of 3, 4 and 5
        ("correlation_misclosure_meters", "odesa", "sat"): 0.1,
        ("correlation_reference", "mykolaiv", "sat"): 1,
        ("correlation_reference", "odesa", "sat"): 0,
        ("correlation_rate_error_ratio", "mykolaiv", "odesa", "sat"): 1e-5,
        ("correlation_fault_ratio", "swapped_iq", "odesa", "sat"): 1,
        ("correlation_fault_ratio", "swapped_iq", "kharkiv", "sat"): 0,
        ("epochs_correlated_total", "sat"): 12,
        ("archive_bytes",): 12 * 400_000,
        ("catalog_last_day_outcome", "good", "sat"): 1,
        ("orbit_timestamp_seconds", "sat"): end_s,
        ("orbit_sigma_meters", "radial", "sat"): 20,
        ("orbit_overlap_sigmas", "sat"): 0.3,  # 30 m, against 60 m and 80 m
        ("orbit_station_rejected_ratio", "odesa", "sat"): 0.01,
        ("orbit_burns", "sat"): 1,  # the planned one is yet to come
        ("orbit_last_burn_timestamp_seconds", "sat"): end_s - 7200,
        ("orbit_last_burn_meters_per_second", "along_track", "sat"): -0.03,
        ("earth_orientation_measured_timestamp_seconds",): end_s - 20 * DAY_S,
        ("earth_orientation_end_timestamp_seconds",): end_s + 345 * DAY_S,
    }
    assert {key: values[key] for key in expected} == pytest.approx(expected, rel=1e-10)


def test_promtool_passes_the_page_and_hostile_text_stays_out_of_it(tmp_path, need_program):
    alarms = ('a"} 1\nup{x="', "antenna_open", "x" * 99, *(f"alarm{i}" for i in range(30)))
    center = Center(tmp_path)
    center.senders["київ"] = Sender(health=Health({"clipping": "<b>"}, {}, alarms, version='1"\\ $(x)'))
    page = center.write().page()
    check = subprocess.run(
        [need_program("promtool"), "check", "metrics"], input=page.encode(), capture_output=True
    )
    assert (check.returncode, check.stderr) == (0, b"")
    values = center.values()
    shown = [key[1] for key in values if key[0] == "station_gps_alarm"]
    assert shown[:2] == ["other", "antenna_open"]
    assert len(shown) == MAX_ALARMS
    assert ("station_info", "київ", "sat", "other") in values
    assert values["station_problem", "clipping", "київ"] == 1


def test_a_dead_station_keeps_only_its_times_and_its_counters(tmp_path):
    center = Center(tmp_path)
    center.senders["odesa"] = Sender(contact_ago_s=700, data_ago_s=720)
    values = center.write().values()
    assert values["station_up", "odesa"] == 0
    assert values["station_files_lost_total", "odesa"] == 1
    lost = names_about(values, "kharkiv") - names_about(values, "odesa")
    assert {"station_problem", "station_gps_locked", "correlation_strength", "correlation_yield_ratio"} <= lost


def test_a_dead_network_has_no_signal_figures(tmp_path):
    values = Center(tmp_path).write().values(later_s=700)
    assert values["correlation_stations", "sat"] == 0
    assert not {"correlation_strength", "station_gps_locked"} & {key[0] for key in values}


def test_a_station_that_tells_no_health_is_not_called_healthy(tmp_path):
    center = Center(tmp_path)
    center.senders["odesa"] = Sender(health=Health())
    assert "station_problem" not in names_about(center.write().values(), "odesa")


def test_an_empty_center_shows_its_stations_and_zero_counters_and_is_left_empty(tmp_path):
    center = Center(tmp_path).write()
    center.config = replace(center.config, data_dir=tmp_path / "no" / "such")
    values = center.values()
    assert values["station_last_contact_timestamp_seconds", "odesa"] == 0
    assert values["station_up", "odesa"] == values["orbit_timestamp_seconds", "sat"] == 0
    assert values["files_rejected_total", "cut", "odesa"] == values["logins_failed_total", "(unknown)"] == 0
    assert not any(value for key, value in values.items() if key[0].endswith(("_total", "read_errors")))
    assert not (tmp_path / "no").exists()


def test_every_count_of_the_store_reaches_a_counter(tmp_path):
    center = Center(tmp_path).write()
    cases = dict.fromkeys(Counter, ("odesa", ""))
    del cases[Counter.DROPPED]  # only `backup` reads it, to tell a loss from a deletion
    cases |= {counter: ("sat", "") for counter in Counter if counter.startswith(("minutes", "fits"))}
    cases |= {
        Counter.FILES_REJECTED: ("", "foreign"),
        Counter.FITS_FAILED: ("sat", "timeout"),
        Counter.FILES_DELETED: ("archive", "disk"),
    }
    with Store(center.config.data_dir) as store:
        after = center.values()
        for counter, labels in cases.items():
            store.count(counter, *labels, by=7)
            before, after = after, center.values()
            rises = [after[key] - before[key] for key in after if key[0].endswith("_total")]
            assert [rise for rise in rises if rise] == [7], counter


def test_only_the_configs_stations_show_or_a_bounded_number_if_it_has_none(tmp_path):
    def crowd(store):
        for i in range(MAX_UNLISTED_STATIONS + 50):
            store.note_contact(f"s{i}", 1000.0 + i)

    assert len(Center(tmp_path / "a", more=[crowd]).write().snapshot().stations) == 4
    stations = Center(tmp_path / "b", more=[crowd], listed=False).write().snapshot().stations
    assert len(stations) == MAX_UNLISTED_STATIONS
    assert "odesa" in stations


@pytest.mark.parametrize("slot_deg", [13.0, -37.5, 322.5, 179.99])
def test_the_satellite_is_where_it_is_now_and_nowhere_past_the_ephemeris(tmp_path, slot_deg):
    center = Center(tmp_path, slot_deg=slot_deg).write()
    values = center.values(later_s=-DAY_S)
    assert values["satellite_longitude_degrees", "sat"] == pytest.approx(slot_deg + 0.01, abs=1e-6)
    assert values["satellite_latitude_degrees", "sat"] == pytest.approx(0.03, abs=1e-4)
    shutil.rmtree(center.entry().with_name("current"))
    assert ("satellite_longitude_degrees", "sat") not in center.values(later_s=DAY_S + 7200)


def test_past_the_days_ephemeris_the_current_orbit_tells_where_the_satellite_is(tmp_path):
    values = Center(tmp_path, entries={3: {}}).write().values()
    for angle in ("longitude", "latitude"):
        assert values[f"satellite_{angle}_degrees", "sat"] == values[f"current_{angle}_degrees", "sat"]


def test_a_prediction_of_days_is_no_position_since_it_knows_no_burns(tmp_path):
    values = Center(tmp_path, entries={4: {}}, current={"ago_s": 3 * DAY_S}).write().values()
    assert ("current_longitude_degrees", "sat") in values
    assert ("satellite_longitude_degrees", "sat") not in values


def test_a_failed_entry_does_not_stand_for_the_orbit(tmp_path):
    center = Center(tmp_path, entries={1: {"status": "failed", "sigma_rtn_m": None}, 2: {}}).write()
    values = center.values()
    assert values["catalog_last_day_outcome", "failed", "sat"] == 1
    assert values["orbit_timestamp_seconds", "sat"] == to_unix(center.day(1))


def test_an_entry_that_is_replaced_or_new_is_read_again(tmp_path):
    center = Center(tmp_path).write()
    assert center.values()["orbit_residual_rms_meters", "sat"] == 0.3
    path = center.entry() / "summary.json"
    path.write_text(path.read_text().replace('"residual_rms_m": 0.3', '"residual_rms_m": 0.75'))
    assert center.values()["orbit_residual_rms_meters", "sat"] == 0.75
    center.entry().rename(center.entry(0))
    assert center.snapshot().targets["sat"].orbit.day == center.day(0)


@pytest.mark.parametrize(
    ("name", "source", "lost", "kept"),
    [
        ("var/store.sqlite", "store", "station_up", "orbit_sigma_meters"),
        ("summary.json", "catalog", "satellite_longitude_degrees", "orbit_sigma_meters"),  # of an older day
        ("ephemeris.csv", "catalog", "satellite_longitude_degrees", "orbit_sigma_meters"),
        ("orekit-data/finals2000A.all", "disk", "earth_orientation_end_timestamp_seconds", "station_up"),
    ],
)
@pytest.mark.parametrize("content", [b"\xff\x00 no such thing" * 400, b"[1]\n" * 400], ids=["bytes", "text"])
def test_a_damaged_file_costs_only_its_own_metrics(tmp_path, name, source, lost, kept, content):
    center = Center(tmp_path, entries={1: {}, 3: {}}).write()
    shutil.rmtree(center.entry().with_name("current"))  # it would stand in
    path = tmp_path / name if "/" in name else center.entry() / name
    path.write_bytes(content)
    values = center.values()
    assert values["read_errors", source] == 1
    assert path.name in center.snapshot().errors[0][1]
    assert {lost, kept} & {key[0] for key in values} == {kept}


def test_nonsense_in_a_sound_database_is_an_error_too(tmp_path):
    center = Center(tmp_path).write()
    with closing(sqlite3.connect(tmp_path / "var" / "store.sqlite")) as database, database:
        database.execute("UPDATE station SET health = '{'")
    assert center.values()["read_errors", "store"] == 1


def test_a_scrape_reads_no_more_entries_after_years(tmp_path):
    def years(store):
        for ago in range(2, 1500):
            store.save_attempt(Key(DAY, "sat", str(center.day(ago + 1))), Attempt("lacking", "no data", 0))

    center = Center(tmp_path, entries={1: {}, 2: {}}, more=[years])
    center.write()
    for ago in range(3, 1500):
        center.entry(ago).mkdir()  # reading any of these would be an error
    assert center.snapshot().errors == ()


def test_a_folder_with_other_earth_orientation_files_goes_by_the_last_fit(tmp_path):
    center = Center(tmp_path).write()
    (tmp_path / "orekit-data" / "finals2000A.all").unlink()
    earth = center.snapshot().earth_orientation
    assert (earth.measured_end_s, earth.end_s) == (None, to_unix(center.day(-100)))


def test_the_installed_earth_orientation_data_is_read(tmp_path):
    earth = earth_orientation(make_config(tmp_path), [])
    assert earth.measured_end_s > to_unix(date(2024, 1, 1))
    assert 300 < (earth.end_s - earth.measured_end_s) / DAY_S < 400


@pytest.mark.slow
def test_its_ends_are_those_that_orekit_finds(tmp_path):
    from geotdoa.center_service.orbit.orekit import jvm

    earth, data = earth_orientation(make_config(tmp_path), []), jvm.start()
    assert (earth.measured_end_s, earth.end_s) == pytest.approx(
        (data.measured_end_s, data.eop_end_s), abs=DAY_S
    )


def test_the_server_answers_beside_a_mute_client_and_frees_its_port(tmp_path):
    config = Center(tmp_path).write().config
    with closing(serve_metrics(config)) as server, socket.create_connection(server.address):
        page = urllib.request.urlopen(f"http://{server.address}/metrics", timeout=60).read().decode()
        same_port = replace(config, metrics=MetricsSettings(server.address))
        with pytest.raises(GeotdoaError, match=r"change metrics\.listen") as error:
            serve_metrics(same_port)
    assert 'geotdoa_station_up{station="odesa"} 1.0' in page
    assert "process_resident_memory_bytes" in page
    assert error.value.exit_status == 1
    serve_metrics(same_port).close()


def test_status_and_the_collector_load_neither_java_nor_plots(tmp_path):
    script = """
import sys
from geotdoa.center_service import cli
from geotdoa.center_service.monitoring import server
cli.main(["status", "--config", sys.argv[1]])
print(sorted({"jpype", "matplotlib"} & set(sys.modules)))
"""
    output = subprocess.check_output(
        [sys.executable, "-c", script, Center(tmp_path).write().config_path], text=True
    )
    assert "longitude 13.0200" in output
    assert output.endswith("[]\n")
