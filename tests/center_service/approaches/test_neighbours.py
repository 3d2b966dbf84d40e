"""Which satellites of a list are neighbours. The truth is the distance at every ten seconds."""

import json
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
from sgp4.exporter import export_omm

from geotdoa.center_service.approaches import neighbours
from geotdoa.center_service.approaches.outside_files import read_outside_file
from geotdoa.center_service.approaches.settings import ApproachSettings
from geotdoa.common.times import DAY_S
from support.workloads import START_S, elements, sidereal_deg

RING_KM, GM_KM3_S2 = 42164.0, 398600.8
TIMES_S = START_S + 3600.0 * np.arange(7)


def crossing(number, time_s, perigee_km, apogee_km, inclination_deg, east_deg=0.0):
    """By Kepler's laws, at its rising node it has the ring's radius, and is at 13 E."""
    axis_km, e = (apogee_km + perigee_km) / 2, (apogee_km - perigee_km) / (apogee_km + perigee_km)
    eccentric = np.arccos(np.clip((1 - RING_KM / axis_km) / e, -1, 1))
    true_deg = np.degrees(2 * np.arctan(np.sqrt((1 + e) / (1 - e)) * np.tan(eccentric / 2)))
    turns_a_day = np.sqrt(GM_KM3_S2 / axis_km**3) * DAY_S / (2 * np.pi)
    angles_deg = (
        sidereal_deg(time_s) + 13 + east_deg,
        -true_deg % 360,
        np.degrees(eccentric - e * np.sin(eccentric)),
    )
    return elements(number, time_s, turns_a_day, e, inclination_deg, *angles_deg)


def write_list(path, records):
    path.write_text(json.dumps([export_omm(each, str(each.satnum)) for each in records]))
    return path


def near_13_east(folder, records):
    """The numbers of the neighbours, and each satellite's least distance in km."""
    resting = elements(99, START_S, 1.00272, 0, 0, 0, 0, sidereal_deg(START_S) + 13)
    [own], path = (
        read_outside_file(write_list(folder / "own", [resting]), []),
        write_list(folder / "all", records),
    )
    targets = {"own": neighbours.Placed(own, own.path.position_at(TIMES_S), owner="own")}
    inputs = SimpleNamespace(settings=ApproachSettings(), outside={}, targets={})
    orbits = SimpleNamespace(targets=targets, lasts=lambda _: False)
    file, near, names = neighbours._read_outside(path, inputs, orbits, TIMES_S)
    assert (file.error, len(names)) == ("", len(records))
    fine_s = np.arange(TIMES_S[0], TIMES_S[-1], 10.0)
    own_m = own.path.position_at(fine_s)
    return {each.orbit.norad_id for each in near}, {
        each.norad_id: np.linalg.norm(each.path.position_at(fine_s) - own_m, axis=1).min() / 1000
        for each in read_outside_file(path, [])
    }


@pytest.mark.parametrize(
    "shape",
    [(6600, 42164, 6), (6600, 96000, 27), (7000, 46000, 63.4), (6700, 70_000, 150)],
    ids=["transfer", "supersynchronous", "molniya", "retrograde"],
)
def test_a_crossing_orbit_is_a_neighbour_if_it_passes_by_at_any_minute_of_the_hour(tmp_path, shape):
    places = product(START_S + 7200 + np.arange(0, 3600, 540), [-0.4, 0, 0.4, 3, 60])
    records = [crossing(n, time_s, *shape, east_deg) for n, (time_s, east_deg) in enumerate(places, 1)]
    found, least_km = near_13_east(tmp_path, [*records, elements(50, START_S, 15.1, 0.001, 53, 0, 0, 0)])
    near, fairly_near = ({n for n, km in least_km.items() if km < limit_km} for limit_km in (368, 420))
    assert near <= found <= fairly_near
    assert len(near) > 0 and len(fairly_near) < len(records)
