from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.formats.tdoa.tdoa_table import read_tdoa
from geotdoa.center_service.measurements.table_check import check_table
from geotdoa.center_service.network.stations import Change
from geotdoa.center_service.network.targets import Target
from geotdoa.common.config import load_config
from geotdoa.common.errors import InputError
from geotdoa.simulator.network import PUBLISHED, SimulatedNetwork
from support.networks import START_S, STATIONS, TARGET, exact_points

DAY = range(START_S, START_S + 86400, 7200)
POINTS = exact_points(SimulatedNetwork(), DAY)


def circular_orbit(inclination_deg, drift_deg_day=0.0, longitude_deg=13.0, phase=0.7):
    def position_at(times_s):
        since_s = times_s - START_S
        rate = 7.292115e-5 + np.radians(drift_deg_day) / 86400
        along = phase + rate * since_s
        plane = np.cos(along) + 1j * np.sin(along) * np.cos(np.radians(inclination_deg))
        fixed = plane * np.exp(1j * (np.radians(longitude_deg) - phase - 7.292115e-5 * since_s))
        up = np.sin(along) * np.sin(np.radians(inclination_deg))
        return (3.986004418e14 / rate**2) ** (1 / 3) * np.stack([fixed.real, fixed.imag, up], axis=-1)

    return position_at


def swapped(station):
    return replace(station, lat_deg=station.lon_deg, lon_deg=station.lat_deg)


def scaled(points, factor, name=None):
    return [
        replace(p, range_diff_m=p.range_diff_m * factor) if name in (None, p.station) else p for p in points
    ]


@pytest.mark.parametrize("count", [2, 3, 5])
@pytest.mark.parametrize("times_s", [DAY, DAY[:1], DAY[:4]])
@pytest.mark.parametrize("inclination_deg", [0, 3, 15])
def test_an_inclined_satellite_is_not_refused(count, times_s, inclination_deg):
    points = exact_points(SimulatedNetwork(PUBLISHED[:count], circular_orbit(inclination_deg)), times_s)
    warnings = check_table(points, TARGET, STATIONS)
    assert not warnings or (inclination_deg == 15 and times_s != DAY)


@pytest.mark.parametrize("count", [2, 3, 5])
@pytest.mark.parametrize("longitude_deg", [8, -15])
def test_a_drifting_satellite_only_gets_a_warning(count, longitude_deg):
    points = exact_points(SimulatedNetwork(PUBLISHED[:count], circular_orbit(1, -2, longitude_deg)), DAY)
    [finding] = check_table(points, TARGET, STATIONS)
    assert f"satellite at {longitude_deg - 0.9:.1f} degrees" in finding.text or count == 2


@pytest.mark.parametrize("factor", [-1, 1e30])
def test_one_bad_row_is_not_refused(factor):
    assert check_table(scaled(POINTS[:1], factor) + POINTS[1:], TARGET, STATIONS) == []
    assert "kharkiv" in check_table(scaled(POINTS[:4], factor, "kharkiv"), TARGET, STATIONS)[0].text


@pytest.mark.parametrize(
    ("name", "points"), [("mykolaiv", POINTS), ("ventspils", POINTS), ("kharkiv", POINTS[:4])]
)
def test_swapped_coordinates_name_the_station(name, points):
    with pytest.raises(InputError, match=f"likely {name}'s lat_deg and lon_deg are swapped"):
        check_table(points, TARGET, {**STATIONS, name: swapped(STATIONS[name])})


def test_swapped_coordinates_in_a_small_network():
    stations = {**STATIONS, "kharkiv": swapped(STATIONS["kharkiv"])}
    with pytest.raises(InputError, match="kharkiv's lat_deg and lon_deg are swapped"):
        check_table(exact_points(SimulatedNetwork(PUBLISHED[:3]), DAY), TARGET, stations)
    [finding] = check_table(exact_points(SimulatedNetwork(PUBLISHED[:2]), DAY), TARGET, stations)
    assert "in its slot if kharkiv's lat_deg and lon_deg are swapped" in finding.text


def test_coordinates_that_are_swapped_at_every_station_are_named():
    with pytest.raises(InputError, match="every station's lat_deg and lon_deg are swapped"):
        check_table(POINTS, TARGET, {name: swapped(station) for name, station in STATIONS.items()})


@pytest.mark.parametrize(
    ("factor", "name", "cause"),
    [
        (-1, None, "range_diff_m has the wrong sign"),
        (1e-3, None, "range_diff_m is in kilometres"),
        (1 / 299792458, None, "range_diff_m is in seconds"),
        (-1 / 0.299792458, None, "range_diff_m is in nanoseconds, not metres, and has the wrong sign"),
        (-1, "rivne", "in rivne's rows range_diff_m has the wrong sign"),
        (1e-3, "rivne", "in rivne's rows range_diff_m is in kilometres"),
    ],
)
def test_a_wrong_unit_or_sign_is_named(factor, name, cause):
    with pytest.raises(InputError, match=f"Most likely {cause}"):
        check_table(scaled(POINTS, factor, name), TARGET, STATIONS)


@pytest.mark.parametrize("slot_deg", [-13, 60, 130])
def test_a_wrong_slot_is_told_the_right_one(slot_deg):
    with pytest.raises(InputError, match=r"satellite at 13\.0 degrees east"):
        check_table(POINTS, Target(slot_deg), STATIONS)


@pytest.mark.parametrize("name", ["mykolaiv", "rivne"])
def test_a_mistyped_digit_is_left_to_the_fit_with_a_warning(name):
    stations = {**STATIONS, name: replace(STATIONS[name], lat_deg=STATIONS[name].lat_deg + 1)}
    [finding] = check_table(POINTS, TARGET, stations)
    assert f"{name} is kilometres from" in finding.text


def test_mixed_up_station_names_are_refused():
    stations = dict(zip(STATIONS, np.roll(list(STATIONS.values()), 1), strict=True))
    with pytest.raises(InputError, match="No geostationary satellite explains"):
        check_table(POINTS, TARGET, stations)


def test_a_height_in_kilometres_is_remarked_on():
    [finding] = check_table(POINTS, TARGET, {**STATIONS, "rivne": replace(STATIONS["rivne"], height_m=0.23)})
    assert "rivne, 0.23, looks like kilometres" in finding.text and "height_m in metres" in finding.cure


def test_a_station_that_joins_late_is_checked_at_its_dated_position():
    early = exact_points(SimulatedNetwork(PUBLISHED[:4]), range(START_S - 5 * 86400, START_S, 3600))
    place = PUBLISHED[4].position
    change = Change(since=datetime.fromtimestamp(START_S - 86400, UTC), **vars(place))
    wrong = swapped(STATIONS["ventspils"])
    assert (
        check_table(early + POINTS, TARGET, {**STATIONS, "ventspils": replace(wrong, change=(change,))}) == []
    )
    with pytest.raises(InputError, match="ventspils's lat_deg"):
        check_table(early + POINTS, TARGET, {**STATIONS, "ventspils": wrong})


def test_real_data_with_its_burns_and_blunders(shared_data):
    config = load_config(shared_data / "telstar11n" / "network.toml", CenterConfig)
    points, target = read_tdoa(shared_data / "telstar11n" / "tdoa.csv"), config.target["telstar-11n"]
    for first in range(0, len(points), 300):
        assert check_table(points[first : first + 200], target, config.station) == []
    with pytest.raises(InputError, match=r"satellite at -37\.\d degrees east"):
        check_table(points, Target(37.55), config.station)
    roa = config.station["roa"]
    with pytest.raises(InputError, match="roa's lon_deg has the wrong sign"):
        check_table(points, target, {**config.station, "roa": replace(roa, lon_deg=-roa.lon_deg)})
