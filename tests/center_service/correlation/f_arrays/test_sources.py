"""Several satellites on one frequency. The truth is the simulator's geometry."""

from dataclasses import replace

import numpy as np
import pytest

from geotdoa.center_service.correlation.f_arrays import crowding, sources
from geotdoa.simulator.dvb import DvbS
from geotdoa.simulator.network import PUBLISHED, DailyLoop, SimulatedNetwork, in_the_field
from support import scenes, shared_carrier
from support.shared_carrier import TWO_DEGREES_EAST, Beside, neighbour

FIVE = SimulatedNetwork(tuple(in_the_field(station, wander_m=0) for station in PUBLISHED))
THREE, TWO = (replace(FIVE, stations=FIVE.stations[:count]) for count in (3, 2))
FIVE_KM_EAST = Beside((0, 5, 0))
SHORT, OFF = range(12), -np.inf


def heard(files, *networks, **options):
    """For each source, which satellite it is and how many points it has. Each must lie within four sigmas."""
    rows = shared_carrier.errors_by_source(scenes.correlated(networks[0], files, **options), networks)
    assert all(np.all(np.abs(errors_m) < 4 * sigmas_m) for _, errors_m, sigmas_m in rows)
    return [(nearest, len(errors_m)) for nearest, errors_m, _ in rows]


@pytest.mark.parametrize("network", [TWO, THREE, THREE.with_receivers("kharkiv", swap_iq=True)])
@pytest.mark.parametrize("place", [TWO_DEGREES_EAST, DailyLoop(13.3, inclination_deg=3)])
def test_the_weaker_satellite_is_the_second_source(network, place):
    other, points = neighbour(network, place), len(network.stations) - 1
    assert heard(shared_carrier.captures({network: -2, other: 0}, SHORT), network, other) == [
        (1, points),
        (0, points),
    ]


@pytest.mark.slow
@pytest.mark.parametrize("place", [TWO_DEGREES_EAST, FIVE_KM_EAST])
def test_stations_that_hear_different_satellites_best_give_no_mixed_point(place):
    other = neighbour(FIVE, place)
    files = shared_carrier.captures({FIVE: (2, -2, 2, -2, 0), other: 0}, SHORT)
    assert sorted(heard(files, FIVE, other)) == [(0, 4), (1, 4)]
    assert not scenes.faults_of(scenes.correlated(FIVE, files))


def test_stations_that_share_no_satellite_are_not_linked_through_one_that_hears_both():
    other = neighbour(THREE, TWO_DEGREES_EAST)
    files = shared_carrier.captures({THREE: (0, 0, OFF), other: (0, OFF, 0)}, range(24))
    assert heard(files, THREE, other) == [(0, 1)]


def test_single_seconds_carry_their_source():
    other = neighbour(THREE, TWO_DEGREES_EAST)
    result = scenes.correlated(THREE, shared_carrier.captures({THREE: -1, other: 0}, SHORT), seconds=True)
    assert [point.source for point in result.points] == [0] * 24 + [1] * 24


def test_satellites_too_close_to_be_measured_apart_give_one_source_with_a_wide_sigma():
    other = neighbour(THREE, Beside((0, 0.7, 0.7)))
    files = shared_carrier.captures({THREE: 0, other: 0}, range(24))
    ((_, errors_m, sigmas_m),) = shared_carrier.errors_by_source(
        scenes.correlated(THREE, files), [THREE, other]
    )
    assert np.abs(errors_m).max() > 2
    assert np.all(np.abs(errors_m) < 2 * sigmas_m)


@pytest.mark.slow
def test_bursts_of_noise_at_one_station_are_no_beat():
    files, noisy = (
        scenes.captures(THREE, range(24)),
        scenes.captures(THREE.with_receivers(es_n0_db=1), range(24)),
    )
    is_noisy = np.arange(24)[:, None] % 2 == 0
    files["kharkiv"] = replace(files["kharkiv"], f=np.where(is_noisy, noisy["kharkiv"].f, files["kharkiv"].f))
    assert [point.sigma_m < 1 for point in scenes.correlated(THREE, files).points] == [True, True]


@pytest.mark.slow
def test_a_carrier_that_moves_within_the_minute_gives_the_points_of_one_satellite():
    other = neighbour(FIVE, FIVE_KM_EAST)
    files = [*scenes.captures(FIVE, range(8)).values(), *scenes.captures(other, range(8, 20)).values()]
    assert heard(files, FIVE, other) == [(1, 4)]


NULL_PACKETS = replace(THREE.with_receivers(samples=24000), transponder=DvbS("qpsk", 27.5e6, null_share=0.7))


@pytest.mark.parametrize(
    ("network", "echoes"),
    [
        (TWO, [("kharkiv", 40, 0.5)]),
        (THREE, [("kharkiv", 6, 0.5)]),
        (THREE, [("kharkiv", 40, 0.25)]),
        (THREE, [("kharkiv", 30, 0.7), ("mykolaiv", 700, 0.7)]),
        (THREE.with_receivers(es_n0_db=30), []),
        (NULL_PACKETS, []),
    ],
)
def test_a_ghost_is_no_source_and_changes_no_point(network, echoes, monkeypatch):
    files = shared_carrier.captures({network: 0}, SHORT, echoes=echoes)
    results = []
    for is_searched in (True, False):
        monkeypatch.setattr(crowding, "is_crowded", lambda *_, answer=is_searched: answer)
        results.append(scenes.correlated(network, files))
    assert results[0] == results[1]
    assert len(results[0].points) == len(network.stations) - 1


@pytest.mark.slow
def test_one_satellite_is_not_searched_for_more(monkeypatch):
    monkeypatch.delattr(sources, "Pair")
    assert len(scenes.correlated(FIVE, scenes.captures(FIVE)).points) == 4


@pytest.mark.slow
@pytest.mark.parametrize("place", [TWO_DEGREES_EAST, FIVE_KM_EAST])
def test_a_whole_minute_shows_a_satellite_5_db_weaker(place):
    other = neighbour(FIVE, place)
    assert heard(shared_carrier.captures({FIVE: -5, other: 0}), FIVE, other) == [(1, 4), (0, 4)]


@pytest.mark.slow
@pytest.mark.parametrize("level_db", [-12, -14])
def test_a_leak_into_a_dead_carrier_gives_only_the_leaking_satellite_s_points(level_db):
    other = neighbour(FIVE, TWO_DEGREES_EAST)
    assert [
        nearest for nearest, _ in heard(shared_carrier.captures({FIVE: OFF, other: level_db}), FIVE, other)
    ] == [1]
