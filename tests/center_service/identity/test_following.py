"""Sources through the store to their targets. The orbits are Orekit's, with Hill's equations on top."""

import math
import random
from dataclasses import replace
from datetime import UTC, datetime
from itertools import chain, product
from types import SimpleNamespace

import numpy as np
import pytest

from geotdoa.center_service.correlation.results import MinuteResult
from geotdoa.center_service.identity import motion
from geotdoa.center_service.identity.following import Follower
from geotdoa.center_service.identity.provenance import absence, present_doubts, provenance
from geotdoa.center_service.identity.sources import Network
from geotdoa.center_service.identity.track import Track
from geotdoa.center_service.measurements.points import RawPoint
from geotdoa.center_service.measurements.rough_orbit import kepler_positions_m
from geotdoa.center_service.network.stations import Change
from geotdoa.center_service.network.targets import GEOSTATIONARY_RADIUS_M, Target, TargetChange
from geotdoa.center_service.orbit.dynamics.burn import Burn
from geotdoa.center_service.runner.identifying import Identifier
from geotdoa.center_service.store.records import Minute
from geotdoa.center_service.store.renaming import rename_targets
from geotdoa.center_service.store.traces import Source
from geotdoa.center_service.store.writer import Store
from geotdoa.simulator.network import DailyLoop
from support.clusters import (
    HOUR_S,
    PLACES,
    START_S,
    Member,
    center,
    heard,
    identified,
    neighbour,
    random_cluster,
)
from support.clusters import minutes_s as _minutes_s

OURS, CLOSE, FAR = Member(), neighbour(east_m=4000, north_m=3000), neighbour(east_m=1472e3)
THREE = dict(list(PLACES.items())[:3])


def minutes_s(start_h, end_h, step_min=20):
    return _minutes_s(start_h, end_h, step_min)


def at_s(hours):
    return START_S + hours * HOUR_S


def since(hours):
    return datetime.fromtimestamp(at_s(hours), UTC)


def hours_of(store, target):
    minutes = store.minutes_with_points(target, -math.inf, math.inf)
    return [round((60 * minute - START_S) / HOUR_S) for minute in minutes[:1] + minutes[-1:]]


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path) as store:
        yield store


def account_of(store, points, places=PLACES):
    store.import_points("a", points)
    return identified(center(store.path.parent, places), store).targets["a"]


@pytest.mark.parametrize("inclination_deg", [0.04, 12.0])
def test_the_motion_predicts_a_day_of_orekits_orbit_to_a_kilometre(tmp_path, inclination_deg):
    member, network = Member(middle=(13.0, inclination_deg, 2e-4)), Network(center(tmp_path).station, None)
    sources = (Source(0, 0, heard(member, np.array([time_s]))) for time_s in minutes_s(0, 36, 120))
    track = Track.sharpest(network, [network.measurement(source) for source in sources], None)

    def error_m(time_s):
        state, _ = motion.flown(track.state[:6], track.time_s, time_s)
        place_m = kepler_positions_m(state[None] / GEOSTATIONARY_RADIUS_M, np.zeros(1))[0]
        return place_m - member.position_at(np.array([time_s]))

    # The stations' delays and the Earth's turn during the signal's flight displace the whole track.
    assert np.linalg.norm(error_m(track.time_s + 86164) - error_m(track.time_s)) < 1000


@pytest.mark.parametrize(("other", "jump_m"), [(CLOSE, 4500), (FAR, 1472e3)])
@pytest.mark.parametrize("places", [PLACES, THREE], ids=["five", "three"])
def test_a_handover_is_told_within_minutes_and_no_point_of_the_other_is_the_targets(
    store, places, other, jump_m
):
    points = heard(OURS, minutes_s(0, 10), places) + heard(other, minutes_s(10, 10.05, 1), places)
    [handover] = account_of(store, points, places).handovers
    assert (handover.time_s, handover.until_s) == (at_s(10), None)
    assert handover.distance_m == pytest.approx(jump_m, rel=0.2)
    assert store.last_point_s("a") < at_s(10)


def test_a_handover_ends_when_the_target_is_back(store):
    points = heard(OURS, np.append(minutes_s(0, 10), minutes_s(16, 20))) + heard(FAR, minutes_s(10, 16))
    assert [each[:2] for each in account_of(store, points).handovers] == [(at_s(10), at_s(16))]
    assert store.minutes_with_points("a", at_s(10), at_s(16)) == [] and hours_of(store, "a") == [0, 20]


@pytest.mark.parametrize("outage_h", [0, 8])
@pytest.mark.parametrize("dv_m_s", [(0, 0.1, 0), (0, 0.03, 2.5), (0, -6, 0)])
def test_a_burn_is_no_handover_even_in_an_outage(store, dv_m_s, outage_h):
    member = Member(burns=(Burn(at_s(12 + outage_h / 3), dv_m_s, 600.0),))
    account = account_of(store, heard(member, np.append(minutes_s(0, 12), minutes_s(12 + outage_h, 28))))
    assert not (account.handovers or account.tenures[1:]) and hours_of(store, "a") == [0, 28]


@pytest.mark.parametrize("step_m", [40.0, 3000.0])
@pytest.mark.parametrize("station", [0, 2])
@pytest.mark.parametrize("places", [PLACES, THREE], ids=["five", "three"])
def test_a_stations_step_is_no_handover(store, places, station, step_m):
    times_s = minutes_s(0, 12)
    delays_m = np.outer(times_s > at_s(8), np.eye(len(places))[station]) * step_m
    account = account_of(store, heard(OURS, times_s, places, delays_m), places)
    assert not (account.handovers or account.tenures[1:]) and hours_of(store, "a") == [0, 12]


@pytest.mark.parametrize(("places", "step_min"), [(THREE, 60), (PLACES, 120)], ids=["three", "five"])
def test_forces_that_the_motion_lacks_are_no_handover(store, places, step_min):
    without_sun_and_moon = SimpleNamespace(position_at=DailyLoop())
    account = account_of(store, heard(without_sun_and_moon, minutes_s(0, 36.5, step_min), places), places)
    assert not (account.handovers or account.tenures[1:]) and hours_of(store, "a") == [0, 36]


def test_a_dated_calibration_of_all_stations_is_no_handover_even_if_it_looks_like_one(store):
    store.import_points("a", heard(OURS, minutes_s(0, 8)) + heard(neighbour(east_m=3000), minutes_s(8, 12)))
    config = center(store.path.parent)
    change = (Change(since=since(8), hardware_delay_m=1.0),)
    dated = replace(config, station={name: replace(s, change=change) for name, s in config.station.items()})
    assert identified(config, store).targets["a"].handovers
    assert not identified(dated, store).targets["a"].handovers and hours_of(store, "a") == [0, 12]


def test_what_two_burns_in_an_outage_could_explain_is_in_doubt_until_it_is_accepted(store):
    other = neighbour(east_m=5000)
    account = account_of(store, heard(OURS, minutes_s(0, 24)) + heard(other, minutes_s(54, 70)))
    config = center(store.path.parent)
    [doubt] = present_doubts("a", config.target, account)
    assert (
        not account.handovers and doubt.severity == "degraded" and "since = 2024-03-12T06:00:00Z" in doubt.cure
    )
    assert account.tenure(config.target["a"], at_s(60)) == (at_s(54), math.inf)
    assert not provenance("a", config.target, account, at_s(0), at_s(12), at_s(24)).findings

    config = center(store.path.parent, a=Target(13.0, change=(TargetChange(since=since(54), accept=True),)))
    assert not present_doubts("a", config.target, identified(config, store).targets["a"])
    assert hours_of(store, "a") == [0, 70]


HARD_CLUSTERS = {
    "3 km away, in the first of two long outages": 7118,
    "a jump like a step at one of three stations": 11141,
    "nearly on the target's line of sight, after a pause": 11152,
}


@pytest.mark.slow
@pytest.mark.parametrize("seed", HARD_CLUSTERS.values(), ids=HARD_CLUSTERS)
def test_a_neighbour_that_is_hard_to_tell_does_not_become_the_target(store, seed):
    cluster = random_cluster(seed)
    config = center(store.path.parent, cluster.places, **cluster.targets)
    store.import_points("a", cluster.points["a"])
    account = identified(config, store).targets["a"]
    assert account.handovers or account.doubted(config.target["a"], account.last_s)
    later = store.minutes_with_points("a", cluster.handover_s + HOUR_S, math.inf)
    assert all(account.doubted(config.target["a"], 60 * minute) for minute in later)


def test_after_weeks_of_silence_a_target_goes_by_its_slot_again(store):
    later = [replace(p, time_s=p.time_s + 30 * 86400) for p in heard(CLOSE, minutes_s(0, 3))]
    account = account_of(store, heard(OURS, minutes_s(0, 3)) + later)
    assert not (account.handovers or account.tenures[-1].doubt) and hours_of(store, "a") == [0, 723]


def test_a_satellite_that_is_first_heard_after_weeks_has_not_travelled_from_the_box(store):
    later = [replace(p, time_s=p.time_s + 30 * 86400) for p in heard(neighbour(east_m=221e3), minutes_s(0, 3))]
    account = account_of(store, heard(OURS, minutes_s(0, 3)) + later)
    found = provenance("a", {"a": Target(13.0)}, account, at_s(720), at_s(722), at_s(723))
    assert not found.has_travelled and "only its slot says" in found.findings[0].text


@pytest.mark.parametrize(
    ("count", "key", "off_deg"),
    [
        *product([3], ["lon_deg", "lat_deg"], [0.02, 0.1, -0.1, 0.3, 1.0]),
        (4, "lon_deg", 0.1),
        (4, "lon_deg", -0.1),
    ],
)
def test_a_slip_in_a_stations_coordinates_is_left_for_the_fit_to_find(store, count, key, off_deg):
    places = dict(list(PLACES.items())[:count])
    slipped = places | {
        "kharkiv": replace(places["kharkiv"], **{key: getattr(places["kharkiv"], key) + off_deg})
    }
    account_of(store, points := heard(OURS, minutes_s(0, 24, 60), places), places)
    assert not identified(center(store.path.parent, slipped), store).targets["a"].handovers
    assert store.tally("a", 0, 2e9).points == len(points)


def test_a_new_name_or_a_new_station_moves_no_source_and_follows_none_again(store):
    account_of(store, heard(OURS, minutes_s(0, 8), THREE) + heard(FAR, minutes_s(8, 12), THREE), THREE)
    with store.transaction():
        rename_targets(store, {"a": "b"})
    config = center(store.path.parent, b=Target(13.0, former_names=("a",)))
    store.traces.mark_differing(Follower(config, store).inputs)
    assert not store.traces.is_stale()
    store.traces.mark_span("table:b", 0, 2e9)
    (identifier := Identifier(config, store)).finish()
    assert not identifier.moved and hours_of(store, "b") == [0, 8]


def test_the_satellite_in_the_box_goes_before_one_that_was_heard_sooner(store):
    account = account_of(store, heard(neighbour(east_m=368e3), minutes_s(0, 2)) + heard(OURS, minutes_s(2, 6)))
    assert not account.handovers and hours_of(store, "a") == [2, 6]


def test_a_small_correction_of_the_longitude_does_not_accept_a_stranger(store):
    store.import_points("a", heard(OURS, minutes_s(0, 6)) + heard(CLOSE, minutes_s(6, 12)))
    config = center(
        store.path.parent, a=Target(13.0, change=(TargetChange(since=since(9), longitude_deg=13.02),))
    )
    assert present_doubts("a", config.target, identified(config, store).targets["a"])


def test_an_unassigned_source_joins_the_target_that_names_it_and_accept_takes_it_instead(store):
    store.import_points("a", heard(OURS, minutes_s(0, 10)) + heard(CLOSE, minutes_s(10, 14)))
    [stranger] = identified(center(store.path.parent), store).unassigned
    assert stranger.start_s == at_s(10) and stranger.longitude_deg == pytest.approx(13.0, abs=0.03)

    accounts = identified(center(store.path.parent, a=Target(13.0), b=Target(13.0)), store)
    assert not accounts.unassigned and accounts.targets["a"].handovers[0].other == "b"
    assert (hours_of(store, "a"), hours_of(store, "b")) == ([0, 10], [10, 14])

    target = Target(13.0, change=(TargetChange(since=since(10), accept=True),))
    assert not identified(center(store.path.parent, a=target), store).targets["a"].handovers
    assert (hours_of(store, "a"), hours_of(store, "b")) == ([0, 14], [])


def test_a_stranger_in_the_box_is_not_blamed_on_the_slot(store):
    account = account_of(store, heard(CLOSE, minutes_s(0, 0.5, 5)) + heard(OURS, minutes_s(0.5, 6)))
    assert "comes from the box of a, but" in absence("a", Target(13.0), account, at_s(0), at_s(0.4))


def test_a_satellite_in_another_slot_is_never_the_target(store):
    account = account_of(store, heard(FAR, minutes_s(0, 4)))
    assert hours_of(store, "a") == [] and not account.handovers
    assert "the signal comes from 15.0" in absence("a", Target(13.0), account, at_s(0), at_s(24))


def test_two_targets_with_one_orbit_are_told_how_to_join_and_neighbours_are_not(store):
    carriers = {
        name: Target(13.0, frequency_hz=hz) for name, hz in zip("abc", (11e9, 11.1e9, 12e9), strict=True)
    }
    for turn, (name, member) in enumerate(zip("abc", (OURS, OURS, CLOSE), strict=True)):
        store.import_points(name, heard(member, minutes_s(0, 6) + 15 * turn - 20, seed=turn))
    accounts = identified(center(store.path.parent, **carriers), store).targets
    found = {
        name: provenance(name, carriers, each, at_s(0), at_s(3), at_s(6)) for name, each in accounts.items()
    }
    assert [each.same_as for each in found.values()] == [("b",), ("a",), ()]
    assert 'former_names = ["b"] and frequency_hz = [11000e6, 11100e6]' in found["b"].findings[0].cure


def save_sources(store, band, members, times_s):
    """As a correlator would, with the sources in another order each minute."""
    by_member = [heard(member, times_s, seed=n) for n, member in enumerate(members)]
    for time_s in times_s:
        order = random.Random(time_s).sample(by_member, len(members))
        points = tuple(
            RawPoint(
                p.time_s, p.station, p.reference, p.range_diff_m, 0.4, 6, 1, None, 0, 0, 0, 1, source=number
            )
            for number, own in enumerate(order)
            for p in own
            if p.time_s == time_s
        )
        store.save_minute(Minute(band, int(time_s // 60), 1), MinuteResult(int(time_s // 60), points, ()))
    return by_member


def test_the_sources_of_a_beam_go_to_the_targets_in_their_slots_once_each_minute(store):
    far, *_ = save_sources(store, "@11000MHz", [FAR, OURS, neighbour(east_m=-736e3)], minutes_s(0, 3, 10))
    save_sources(store, "@12000MHz", [FAR], minutes_s(0, 3, 10))
    accounts = identified(center(store.path.parent, a=Target(13.0), b=Target(15.0)), store)
    assert [point.raw_diff_m for point in store.raw_points("b")] == pytest.approx(
        [point.range_diff_m for point in sorted(far, key=lambda p: (p.time_s, p.station))]
    )
    assert hours_of(store, "a") == [0, 3] and not accounts.targets["a"].tenures[0].doubt
    assert [round(each.longitude_deg) for each in accounts.unassigned] == [12]


def test_a_source_beside_the_target_is_no_handover_and_is_not_accepted_in_place_of_its_successor(store):
    store._change("INSERT INTO band VALUES ('a', 'a')")
    save_sources(store, "a", [OURS], minutes_s(0, 2))
    save_sources(store, "a", [FAR], minutes_s(2, 2.01))
    save_sources(store, "a", [FAR, OURS], minutes_s(2.02, 4, 10))
    save_sources(store, "a", [FAR], minutes_s(3.9, 3.95, 1))
    assert not identified(center(store.path.parent), store).targets["a"].handovers
    save_sources(store, "a", [FAR, CLOSE], minutes_s(4, 6, 10))
    [handover] = identified(center(store.path.parent), store).targets["a"].handovers
    assert handover.longitude_deg == pytest.approx(13, abs=0.1)
    change = TargetChange(since=datetime.fromtimestamp(handover.time_s, UTC), accept=True)
    [left] = identified(center(store.path.parent, a=Target(13.0, change=(change,))), store).unassigned
    assert left.longitude_deg == pytest.approx(15, abs=0.1)


def test_a_satellite_in_two_bands_that_take_turns_is_one_from_its_first_minutes(store):
    for turn, band in enumerate(["@11000MHz", "@12000MHz"]):
        save_sources(store, band, [OURS], minutes_s(0, 0.1, 2) + 60 * turn)
    assert not identified(center(store.path.parent), store).unassigned
    assert len(store.minutes_with_points("a", 0, 2e9)) == 6


def test_a_slot_alone_cannot_tell_two_satellites_in_one_box(store):
    save_sources(store, "@11000MHz", [OURS, CLOSE], minutes_s(0, 3, 10))
    config = center(store.path.parent)
    [doubt] = present_doubts("a", config.target, identified(config, store).targets["a"])
    assert "another could be" in doubt.text


def test_the_result_is_the_same_in_whichever_order_the_points_come(tmp_path):
    member = Member(burns=(Burn(at_s(9), (0, 0, 2), 60.0),))
    parts = [heard(member, minutes_s(h, h + 5, 30)) for h in (0, 5, 10)] + [heard(CLOSE, minutes_s(15, 20, 30))]
    results = []
    for name, batches in ("once", [[*chain(*parts)]]), ("late", [parts[n] for n in (3, 2, 0, 1)]):
        with Store(tmp_path / name) as store:
            accounts = [account_of(store, points) for points in batches]
            results.append((accounts[-1], store.traces.all(), hours_of(store, "a")))
    assert results[0] == results[1] and results[0][2] == [0, 14]


def test_a_station_that_is_a_kilometre_off_does_not_move_a_satellite_out_of_its_box(store):
    ours, times_s = Member(middle=(28.2, 2.0, 4e-4)), minutes_s(0, 12, 10)
    store.import_points("a", heard(ours, times_s, delays_m=[0, 0, 0, 0, 1000]))
    identified(center(store.path.parent, a=Target(28.2)), store)
    longest = max(store.traces.all().values(), key=lambda trace: trace.end_s - trace.start_s)
    assert longest.first_deg == pytest.approx(28.2, abs=0.1)
    assert store.tally("a", 0, 2e9).points == 4 * len(times_s)


@pytest.mark.parametrize("hours", [(0, 0.1), (50, 50.1)])
def test_a_short_table_is_presumed_to_go_on_with_what_the_targets_carrier_held(store, hours):
    store._change("INSERT INTO band VALUES ('a', 'a')")
    save_sources(store, "a", [OURS], minutes_s(12, 36, 60))
    account = account_of(store, heard(OURS, minutes_s(*hours, 2)))
    assert not account.handovers and len(store.minutes_with_points("a", 0, 2e9)) == 24 + 3
