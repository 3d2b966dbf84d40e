"""`plan` against the Mykolaiv observatory's figures, Orekit's geometry, and real fits of simulated data."""

import csv
import io
import re
from dataclasses import replace

import numpy as np
import pytest

from geotdoa.center_service.cli import main
from geotdoa.center_service.formats.tdoa.tdoa_table import read_tdoa, write_tdoa
from geotdoa.center_service.orbit.dynamics.hill import modes_rtn
from geotdoa.center_service.orbit.estimation.fit import fit_orbit
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.center_service.orbit.settings import FitSettings
from geotdoa.center_service.store.records import Report
from geotdoa.center_service.store.writer import Store
from geotdoa.center_service.tools.commissioning.expected_accuracy import OrbitAnalysis, fix_sigma_m
from geotdoa.center_service.tools.commissioning.expected_beam import iq_minute_sigma_m
from geotdoa.common.health import Health
from geotdoa.common.wgs84 import Position
from geotdoa.simulator.measurements import configured, normal_points
from geotdoa.simulator.network import PUBLISHED, DailyLoop, SimulatedNetwork, SimulatedStation
from geotdoa.simulator.truth import true_orbit
from support.networks import START_S, TARGET
from support.orekit_dates import to_date

KYIV = SimulatedStation("kyiv", Position(50.4290, 30.6680, 130))
ODESA = SimulatedStation("odesa", Position(46.5607, 30.8066, 60))
OF_2015 = (*PUBLISHED[:3], KYIV)
PUBLISHED_XYZ_M = np.array([3540, 705, 455])


@pytest.fixture
def plan(tmp_path, capsys, caplog):
    """Returns the rows by station, and all that went to standard error."""

    def plan(config, *words, status=0):
        text = config if isinstance(config, str) else SimulatedNetwork(config).center_toml(3)
        (tmp_path / "center.toml").write_text(text)
        caplog.clear()
        assert main(["plan", "--config", str(tmp_path / "center.toml"), *map(str, words)]) == status
        out, err = capsys.readouterr()
        assert status or out.startswith("station,pps_delay_us,elevation_deg,azimuth_deg,")
        rows = {
            row.pop("station"): {k: float(v) for k, v in row.items()}
            for row in csv.DictReader(io.StringIO(out))
        }
        return rows, err + caplog.text

    return plan


def at(name, lat_deg, lon_deg, height_m=100.0):
    return SimulatedStation(name, Position(lat_deg, lon_deg, height_m))


def test_the_published_pps_delays_are_recovered(plan):
    rows, said = plan([*PUBLISHED, KYIV])
    published_us = {"mykolaiv": 0, "kharkiv": 1270, "mukacheve": -215, "rivne": 642, "kyiv": 888}
    assert {name: rows[name]["pps_delay_us"] for name in published_us} == pytest.approx(published_us, abs=10)
    assert rows["ventspils"]["pps_delay_us"] == pytest.approx(2596, abs=1)
    assert 0 < max(row["delay_swing_us"] for row in rows.values()) < 20
    assert "WARNING" not in said


def test_mykolaiv_minus_odesa_is_in_its_published_band(plan):
    rows, _ = plan([ODESA, PUBLISHED[0]])
    assert 65.55 < rows["mykolaiv"]["pps_delay_us"] * 0.299792458 < 65.85


def test_pointing_agrees_with_orekit(plan):
    rows, _ = plan(stations := [PUBLISHED[0], at("quito", -0.2, -50), at("cape", -34, 18.5)])
    jvm.start()
    from org.hipparchus.geometry.euclidean.threed import Vector3D
    from org.orekit.bodies import GeodeticPoint
    from org.orekit.frames import TopocentricFrame
    from org.orekit.models.earth import ReferenceEllipsoid

    itrf = jvm.frame("ITRF")
    for station in stations:
        lat_deg, lon_deg, height_m = vars(station.position).values()
        point = GeodeticPoint(*np.radians([lat_deg, lon_deg]), float(height_m))
        dish = TopocentricFrame(ReferenceEllipsoid.getWgs84(itrf), point, station.name)
        seen = dish.getTrackingCoordinates(Vector3D(*TARGET.slot_m), itrf, to_date(START_S))
        ours_deg = rows[station.name]["elevation_deg"], rows[station.name]["azimuth_deg"]
        assert ours_deg == pytest.approx(np.degrees([seen.getElevation(), seen.getAzimuth()]), abs=0.006)


@pytest.mark.parametrize("words", [(), ("--tle", "history.tle", "--date", "2023-02-01")])
def test_real_delays_stay_within_the_planned_swing(plan, shared_data, monkeypatch, words):
    monkeypatch.chdir(shared_data / "telstar11n")
    rows, _ = plan((shared_data / "telstar11n" / "network.toml").read_text(), *words)
    points = [p for p in read_tdoa(shared_data / "telstar11n" / "tdoa.csv") if p.reference == "op"]
    for name in rows.keys() - {"op"}:
        off_us = [
            abs(p.range_diff_m / 299.792458 - rows[name]["pps_delay_us"]) for p in points if p.station == name
        ]
        assert 0.3 < np.quantile(off_us, 0.95) / rows[name]["delay_swing_us"] < 1.15


def test_an_inclined_satellite_outruns_the_record(plan, shared_data):
    config = SimulatedNetwork(longitude_deg=58.7).center_toml()
    rows, said = plan(config, "--orbit", min((shared_data / "orbits").glob("*.sp3")))
    assert rows["ventspils"]["delay_swing_us"] > 50
    assert "ventspils: the delay strays" in said
    assert (
        "does not reach 2020"
        in plan(config, "--tle", min((shared_data / "orbits").glob("*.sp3")), "--date", "2020-01-01", status=1)[
            1
        ]
    )


def test_plan_and_locate_give_the_published_errors_of_a_fix(plan, tmp_path, capsys):
    _, said = plan(OF_2015)
    planned_m = np.array(re.search(r"scatter: X (\d+) m, Y (\d+) m, Z (\d+) m", said).groups(), float)
    assert planned_m == pytest.approx([4400, 870, 550], rel=0.03)  # the geometric limit for a minute

    times_s = START_S + 60.0 * np.arange(1440)
    with (tmp_path / "tdoa.csv").open("w") as file:
        write_tdoa(normal_points(DailyLoop(), times_s, OF_2015), file)
    assert main(["locate", "--config", str(tmp_path / "center.toml"), str(tmp_path / "tdoa.csv")]) == 0
    fixes = np.loadtxt(io.StringIO(capsys.readouterr().out), delimiter=",", skiprows=1, usecols=range(1, 7))
    errors_m = (fixes[:, :3] - DailyLoop()(times_s)).std(axis=0)
    assert errors_m == pytest.approx(planned_m, rel=0.06)
    for sigma_m in errors_m, fixes[:, 3:].mean(axis=0):
        assert sigma_m / sigma_m[0] == pytest.approx(PUBLISHED_XYZ_M / PUBLISHED_XYZ_M[0], rel=0.05)


def test_slow_errors_add_to_a_fix():
    sites = configured(OF_2015, bias_m=3, wander_m=4).values()
    ratio = fix_sigma_m(sites, TARGET.slot_m, 2.6, slow=True) / fix_sigma_m(sites, TARGET.slot_m, 2.6)
    assert ratio == pytest.approx(5 / (2.6 / 120**0.5), rel=0.01)


@pytest.mark.parametrize(("bias_m", "wander_m"), [(3, 2), (0.3, 0.3), (3, 0.3)])
def test_orbit_errors_match_studies_of_each_part_alone(bias_m, wander_m):
    """R, T and N over three days, for a metre of each: constants, a daily wave, and a wander of three hours."""
    parts_m = np.array([(0, 41, 1), (28, 55, 112), (10, 25.5, 36)])
    expected_m = np.sqrt([bias_m**2, 0.5 * wander_m**2, 0.35 * wander_m**2] @ parts_m**2)
    sites = configured(bias_m=bias_m, wander_m=wander_m).values()
    assert OrbitAnalysis(sites, TARGET.slot_m, 2.6, 3).sigma_m == pytest.approx(expected_m, rel=0.07)


def test_the_planned_orbit_error_is_what_a_fit_states():
    times_s = START_S + 60.0 * np.arange(1440)
    stations = configured(bias_m=3, wander_m=1)
    points = normal_points(true_orbit(13, times_s[0], times_s[-1]).position_at, times_s, bias_m=3, wander_m=1)
    stated_m = fit_orbit(points, TARGET, stations, FitSettings()).sigma_rtn_m
    assert OrbitAnalysis(stations.values(), TARGET.slot_m, 2.6, 1).sigma_m == pytest.approx(stated_m, rel=0.25)


def test_the_modes_obey_hill_s_equations():
    rate, times_s = 7.292115e-5, 10.0 * np.arange(9000)
    place = modes_rtn(times_s, [-1.0])
    speed = np.gradient(place, times_s, axis=0) / rate
    (r, _, n), (dr, dt, _) = place.transpose(1, 0, 2), speed.transpose(1, 0, 2)
    force = (np.gradient(speed, times_s, axis=0) / rate - np.stack([3 * r + 2 * dt, -2 * dr, -n], axis=1))[2:-2]
    assert np.abs(np.delete(force, 6, axis=2)).max() < 1e-4
    sunlight = np.linalg.norm(force[..., 6], axis=1)
    assert sunlight == pytest.approx(sunlight.mean(), rel=0.1)  # a push of steady size, which turns once a day


def test_a_far_site_gains_more_than_a_near_one(plan):
    rows, said = plan(PUBLISHED, "--add-site", "madrid", 40.4, -3.7, "--add-site", "odesa", 46.56, 30.81)
    far, near = map(int, re.findall(r"\((\d+) % less", said))
    assert far > 40 > 20 > near
    whole = plan([*PUBLISHED, at("madrid", 40.4, -3.7, 0.0)])
    assert rows["madrid"] == whole[0]["madrid"]
    assert re.search(r"With madrid, orbit from a 3-day arc: (.*) \(", said)[1] in whole[1]


@pytest.mark.parametrize(
    ("stations", "warning"),
    [
        ([*PUBLISHED, at("tokyo", 35.7, 139.7)], "tokyo cannot see the satellite"),
        ([*PUBLISHED, at("svalbard", 78.2, 15.6)], "svalbard sees the satellite at only 3"),
        ([*PUBLISHED, at("kyiv", 30.668, 50.429)], "kyiv lies far .* lat_deg and lon_deg are swapped"),
        ([at("a", 50, 88), at("b", 10, 85), *PUBLISHED[:2], at("c", 20, -80)], "c cannot see .* wrong sign"),
        ([*PUBLISHED, at("kyiv", 50.429, 30.668, 0.13)], "kyiv, 0.13, looks like kilometres"),
        (PUBLISHED[:1], "fewer than two stations"),
        (PUBLISHED[:3], "weak geometry: a fix needs 4 stations in sight, not 3"),
        ([at(f"s{n}", 40 + 4 * n, 13) for n in range(5)], "weak geometry: .* in a line"),
        ([at(f"s{n}", 47 + n % 2 / 9, 32 + n / 9) for n in range(4)], "close together(.|\n)* degraded"),
        ([at("a", 47, 32), at("b", 47, 32)], "R unknown"),
    ],
)
def test_a_weak_or_mistyped_network_is_warned_of(plan, stations, warning):
    rows, said = plan(stations)
    assert re.search(warning, said)
    assert len(rows) == len(stations)


def test_an_outpost_that_the_others_cannot_check(plan):
    stations = [at("a", 46, 5), at("b", 46.2, 13), at("c", 46.2, 21), at("d", 54, 13)]
    toml = SimulatedNetwork(stations).center_toml(0.1)
    _, said = plan(toml.replace("clock_wander_m = 0.0", "clock_wander_m = 0.3"))
    assert "hardly check d:" in said and re.search(r"entries state up to \d\d m", said)


def test_stations_that_nobody_calibrated_are_named(plan):
    toml = SimulatedNetwork(PUBLISHED).center_toml(3)
    _, said = plan(re.sub(r"hardware_delay\w+ = .*", "", toml))
    assert "Nobody has calibrated mykolaiv, kharkiv" in said and "will be published as degraded" in said
    assert re.search(r"3-day arc with no burn: R .* m, T 12\d\d m", said)


def test_a_wrong_slot_is_not_blamed_on_the_stations(plan):
    config = re.sub("longitude_deg = .*", "longitude_deg = 127", SimulatedNetwork(PUBLISHED).center_toml())
    said = plan(config)[1]
    assert said.count("cannot see the satellite") == len(PUBLISHED)
    assert "perhaps" not in said


def test_a_slip_that_blinds_every_station_is_named(plan):
    said = plan([at("a", 85, 20), at("b", 84, 25), at("c", 83, 15)])[1]
    assert said.count("perhaps its lat_deg and lon_deg are swapped") == 3


def test_a_blind_station_adds_no_accuracy(plan):
    assert plan([*PUBLISHED, at("tokyo", 35.7, 139.7)])[1].startswith(plan(PUBLISHED)[1])


def test_positions_count_by_date_and_a_station_without_one_is_left_out(plan):
    config = SimulatedNetwork(PUBLISHED[:2]).center_toml()
    moved = (
        "[[station.kharkiv.change]]\nsince = 2020-01-01\nlat_deg = 50.429\nlon_deg = 30.668\n[station.new]\n"
    )
    rows, said = plan(config + moved)
    assert list(rows) == ["mykolaiv", "kharkiv"]
    assert rows["kharkiv"]["pps_delay_us"] == pytest.approx(891, abs=1)
    assert "new has sent no GPS position yet" in said
    assert plan(config + moved, "--date", "2019-12-31")[0]["kharkiv"]["pps_delay_us"] == pytest.approx(
        1271, abs=1
    )
    assert "count from it" in plan(config.replace('= "mykolaiv"', '= "new"') + moved, status=2)[1]
    assert "has no station" in plan("[target.a]\nlongitude_deg = 13\n", status=2)[1]
    assert "then the latitude" in plan(config, "--add-site", "x", 120, 30, status=2)[1]


def beam_config(stations=PUBLISHED, keys=""):
    """With no target, and no calibration."""
    places = ("".join(f"{key} = {value}\n" for key, value in vars(s.position).items()) for s in stations)
    tables = (f"[station.{s.name}]\n{place}{keys}" for s, place in zip(stations, places, strict=True))
    return "[beam]\nlongitude_deg = 13.0\nbands_hz = [11541e6]\n" + "".join(tables)


def slot_lines(said):
    return {float(deg): (int(db), rest) for deg, db, rest in re.findall(r"(\S+) E: Es/N0 (\S+) dB, (.*)", said)}


@pytest.mark.parametrize(
    ("dish_m", "es_n0_db", "beam_deg", "neighbour_db"),
    [(0.3, 7, 5.8, -4), (0.45, 11, 3.9, -10), (0.9, 17, 1.9, -23)],
)
def test_dishes_agree_with_an_independent_link_budget(plan, dish_m, es_n0_db, beam_deg, neighbour_db):
    rows, said = plan(beam_config(), "--dish-m", dish_m)
    assert rows["ventspils"]["pps_delay_us"] == pytest.approx(2596, abs=1)
    assert float(re.search(r"beam of (\S+) degrees", said)[1]) == pytest.approx(beam_deg, abs=0.11)
    slots = slot_lines(said)
    assert slots[13][0] == pytest.approx(es_n0_db, abs=1)
    assert [slots[deg][0] - slots[13][0] for deg in (10, 16)] == pytest.approx([neighbour_db] * 2, abs=1)


def test_each_slot_is_given_the_payloads_that_reach_it(plan):
    slots = slot_lines(plan(beam_config(), "--slots", 13, 16, 18, 19.2, 130)[1])
    reach = {deg: re.findall("F or I,Q|only I,Q|not heard", rest) for deg, (_, rest) in slots.items()}
    assert reach == {
        13: ["F or I,Q", "F or I,Q"],
        16: ["F or I,Q", "only I,Q"],
        18: ["only I,Q", "not heard"],
        19.2: ["not heard"],
        130: ["not heard"],
    }
    assert 0.8 < iq_minute_sigma_m(-15) < 1.3  # as a prototype of the correlator measured


@pytest.mark.parametrize(
    ("count", "slots_deg", "carrier_m", "place_m", "left_m"),
    [
        (5, (10, 13, 16), 0.1, 0.3, 81),
        (5, (10, 13, 16), 0.3, 1.0, 240),
        (5, (7, 9, 10, 13, 16, 19.2), 0.3, 1.0, 116),
        (4, (7, 9, 10, 13, 16, 19.2), 0.1, 0.3, 87),
    ],
)
def test_what_the_sky_leaves_agrees_with_a_linear_study(plan, count, slots_deg, carrier_m, place_m, left_m):
    """The study has no weather and no margin for faults. A small dish under a strong beam hears all slots."""
    config = beam_config(PUBLISHED[:count], f"carrier_delay_sigma_m = {carrier_m}\n")
    _, said = plan(config, "--dish-m", 0.15, "--slots", *slots_deg, "--position-sigma-m", place_m)
    assert left_m < int(re.search(r"would leave (\d+) m", said)[1]) < 1.5 * left_m
    assert "After it, orbit from a 3-day arc" in said


def test_a_dish_far_from_its_gps_antenna_limits_what_the_sky_can_tell(plan, tmp_path):
    def left_m(config):
        said = plan(config, "--dish-m", 0.15, "--slots", 7, 10, 13, 16, 19)[1]
        return int(re.search(r"would leave (\d+) m", said)[1]), "dish of ventspils may be 20 m" in said

    alone = left_m(beam_config())
    with Store(tmp_path / "var") as store, store.transaction():
        antenna = replace(PUBLISHED[4].position, height_m=50.0)
        store.note_report(Report("ventspils", "t", 0.0, False, Health(), antenna), 0.0)
    doubted_m, is_told = left_m(beam_config())
    assert doubted_m > 1.5 * alone[0] and is_told
    assert left_m(beam_config(keys="antenna_distance_m = 20\n")) == alone


def test_plan_says_when_the_sky_cannot_calibrate(plan):
    assert "too close to tell" in plan(beam_config(), "--slots", 13, 13.2)[1]
    assert "that hear two slots" in plan(PUBLISHED, "--slots", 13, 60)[1]
    assert "needs 3 stations" in plan(beam_config(PUBLISHED[:2]))[1]
    assert "fewer than two stations" in plan(beam_config(PUBLISHED[:1]))[1]
    assert "in metres" in plan(beam_config(), "--dish-m", 30, status=2)[1]
