"""Each awkward station is named, and never gives a wrong point."""

from dataclasses import replace

import numpy as np
import pytest

from geotdoa.center_service.correlation.f_arrays import linking
from geotdoa.center_service.correlation.results import FAULTS
from geotdoa.common.health import Health
from geotdoa.common.times import Label
from geotdoa.simulator.network import DailyLoop
from geotdoa.simulator.signal import Transponder
from support.scenes import (
    FIVE,
    THREE,
    TWO,
    calibrated,
    capture,
    captures,
    correlated,
    errors_m,
    faults_of,
    with_station,
)

INCLINED = DailyLoop(inclination_deg=3)  # so that a point dated a second wrong is metres off


def check(network, files, faults, points=2, within_m=0.2, **options):
    result = correlated(network, files, **options)
    assert faults_of(result) == faults
    assert set().union(*faults.values()) <= FAULTS.keys()
    normal = calibrated(network, result.points)
    assert len(normal) == points
    assert np.all(np.abs(errors_m(network, normal)) < within_m)
    return normal


def mislabelled(file, by_s):
    return replace(file, seconds=tuple(Label(label.minute, label.second + by_s) for label in file.seconds))


@pytest.mark.parametrize("name", ["mykolaiv", "kharkiv"])
def test_swapped_i_and_q_are_named_and_used(name):
    check(THREE, captures(THREE.with_receivers(name, swap_iq=True)), {name: {"swapped_iq"}})


def test_of_two_stations_either_may_be_the_swapped_one():
    files = captures(TWO.with_receivers("kharkiv", swap_iq=True))
    check(TWO, files, {name: {"swapped_iq"} for name in files}, points=1)


@pytest.mark.parametrize(
    ("flaw", "fault"),
    [
        ({"tone_amplitude": 1.0}, "interferer"),
        ({"tone_amplitude": 1.0, "tone_hz": -9e6}, "interferer"),
        ({"dc_offset": 0.7 + 0.7j}, "interferer"),
        ({"clip_level": 0.6}, "clipping"),
        ({"sample_rate_hz": 25e6}, "different_rate"),
        ({"sample_rate_hz": 51.2e6}, "different_rate"),
        ({"sample_rate_hz": 100e6}, "different_rate"),
    ],
)
def test_a_flawed_receiver_is_named_and_used(flaw, fault):
    check(THREE, captures(THREE.with_receivers("kharkiv", **flaw)), {"kharkiv": {fault}}, within_m=0.4)


@pytest.mark.parametrize(
    "settings",
    [
        {"sample_rate_hz": 25e6},
        {"sample_rate_hz": 100e6},
        {"samples": 3001},
        {"carrier_offset_hz": 1.5e6, "gain_imbalance_db": 1, "phase_imbalance_deg": 5, "linewidth_hz": 3e3},
        {"bandwidth_hz": np.inf},
    ],
)
def test_sound_receivers_get_no_fault(settings):
    points = check(THREE, captures(THREE.with_receivers(**settings)), {}, within_m=0.7)
    assert np.all(np.abs(errors_m(THREE, points)) < [4 * point.sigma_m for point in points])


def test_unlike_record_lengths_and_scales():
    network = THREE.with_receivers("kharkiv", samples=4096).with_receivers("mukacheve", samples=16384)
    files = [
        capture(network, "mykolaiv", range(12), k_round=2),
        capture(network, "kharkiv", range(6), k_round=5),
        capture(network, "kharkiv", range(6, 12), k_round=30),
        capture(network, "mukacheve", range(12)),
    ]
    assert [p.count for p in check(network, files, {}, within_m=0.3)] == [12, 12]


def test_values_beyond_int8_count_as_clipping():
    files = captures(THREE) | {"kharkiv": capture(THREE, "kharkiv", range(12), k_round=100)}
    check(THREE, files, {"kharkiv": {"clipping"}})


def test_what_the_station_saw_in_its_own_samples_is_passed_on():
    files = captures(THREE)
    files["kharkiv"] = replace(files["kharkiv"], health=Health({"interferer": "", "disk_full": ""}).to_json())
    check(THREE, files, {"kharkiv": {"interferer"}})


@pytest.mark.parametrize("k_round", [1, 10])
def test_a_line_at_every_station_is_cut_out(k_round):
    files = captures(THREE, k_round=10)
    for name, file in files.items():
        f = file.f + 12 * np.sin(0.7 * np.arange(10240))
        files[name] = replace(file, f=np.rint(k_round * f / f.std()).astype(np.int8), k_round=k_round)
    check(THREE, files, {name: {"interferer"} for name in files})


@pytest.mark.parametrize("k_round", [1, 10])
@pytest.mark.parametrize(("names", "points"), [(("mykolaiv", "kharkiv", "mukacheve"), 0), (("kharkiv",), 1)])
def test_a_line_that_drowns_the_signal_gives_no_point(k_round, names, points):
    files = captures(THREE, k_round=10)
    for name in names:
        f = files[name].f + 60 * np.sin(0.7 * np.arange(10240))
        files[name] = replace(files[name], f=np.rint(k_round * f / f.std()).astype(np.int8), k_round=k_round)
    check(THREE, files, {name: {"interferer"} for name in names}, points=points)


@pytest.mark.parametrize("name", ["mykolaiv", "kharkiv"])
def test_a_wrong_transponder_is_named(name):
    other = replace(THREE, transponder=Transponder(payload=1))
    files = captures(THREE) | {name: capture(other, name, range(12))}
    check(THREE, files, {name: {"wrong_transponder"}}, points=1)


def test_the_larger_party_wins_when_two_stations_share_a_wrong_transponder():
    other, strays = replace(FIVE, transponder=Transponder(payload=1)), ("mykolaiv", "rivne")
    files = captures(FIVE) | {name: capture(other, name, range(12)) for name in strays}
    check(FIVE, files, {name: {"wrong_transponder"} for name in strays})


def test_flat_records_are_no_signal():
    files = captures(THREE)
    files["kharkiv"].f[:] = 0
    check(THREE, files, {"kharkiv": {"no_signal"}}, points=1)


def test_a_station_alone_has_no_fault():
    check(THREE, [capture(THREE, "kharkiv", range(12))], {}, points=0)


@pytest.mark.parametrize(("off_us", "points"), [(170, 2), (-170, 2), (400, 1)])
def test_a_wrong_pps_delay_is_named(off_us, points):
    network = with_station(THREE, "kharkiv", pps_delay_s=(1270 + off_us) / 1e6)
    check(network, captures(network), {"kharkiv": {"low_overlap"}}, points, within_m=0.4)


@pytest.mark.parametrize(("name", "by_s"), [("kharkiv", 1), ("mykolaiv", -1), ("mukacheve", 18)])
def test_wrong_labels_are_mended(name, by_s):
    network = replace(THREE, position_at=INCLINED)
    files = captures(network, range(1, 13))
    files[name] = mislabelled(files[name], by_s)
    assert [p.count for p in check(network, files, {name: {"wrong_second"}})] == [12, 12]


def test_wrong_labels_show_in_a_weak_signal():
    files = captures(THREE.with_receivers(es_n0_db=-2), range(30))
    files["kharkiv"] = mislabelled(files["kharkiv"], 1)
    check(THREE, files, {"kharkiv": {"wrong_second"}}, within_m=1.5)


def test_with_no_majority_the_doubt_about_labels_goes_into_sigma():
    network = replace(TWO, position_at=INCLINED)
    files = captures(network)
    files["mykolaiv"] = mislabelled(files["mykolaiv"], 1)
    points = check(network, files, {name: {"wrong_second"} for name in files}, points=1, within_m=5)
    assert 0.3 < abs(errors_m(network, points)[0]) < 1.3 * points[0].sigma_m


@pytest.mark.parametrize("name", ["mykolaiv", "kharkiv"])
def test_a_pps_delay_that_changes_within_the_minute(name):
    before = THREE.with_receivers(name, rate_error_ppm=30)
    after = with_station(before, name, pps_delay_s=THREE.station(name).pps_delay_s + 40e-6)
    files = [*captures(before, range(6)).values(), *captures(after, range(6, 12)).values()]
    assert [p.count for p in check(before, files, {name: {"settings_changed"}})] == [12, 12]


def test_a_jump_loses_the_lock_and_only_that_station_s_seconds():
    jumped = with_station(THREE, "kharkiv", hardware_delay_m=300)
    files = [*captures(THREE, range(14)).values(), *captures(jumped, range(14, 20)).values()]
    points = check(THREE, files, {"kharkiv": {"lost_lock"}})
    assert {p.station: p.count for p in points} == {"kharkiv": 14, "mukacheve": 20}


def test_baselines_that_do_not_close_widen_sigma(monkeypatch):
    real = linking.track

    def with_echo(a, b, lock):
        line = real(a, b, lock)
        return replace(line, lag=line.lag + 0.25) if "mykolaiv" not in (a.station, b.station) else line

    monkeypatch.setattr(linking, "track", with_echo)
    files = captures(THREE)
    for point in check(THREE, files, {name: {"misclosure"} for name in files}, within_m=0.7):
        assert point.misclosure_m == pytest.approx(1.5, abs=0.15)
        assert point.sigma_m > 0.5


def test_a_nominal_rate_that_is_far_off_needs_its_hint():
    network = THREE.with_receivers("kharkiv", sample_rate_hz=51.2e6, rate_error_ppm=-23450)
    files = captures(network)
    assert len(correlated(network, files).points) == 1
    check(network, files, {"kharkiv": {"different_rate"}}, rate_hints_ppm={"kharkiv": -23450})
