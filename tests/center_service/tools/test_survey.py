"""`survey`: its parts on exact range differences, and the command on simulated files."""

import shutil
import tomllib
from dataclasses import replace

import numpy as np
import pytest

from geotdoa.center_service.approaches.uncertain_orbit import UncertainOrbit, no_error
from geotdoa.center_service.cli import main
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.correlation.jobs import Jobs
from geotdoa.center_service.measurements.points import NormalPoint
from geotdoa.center_service.network.beam import BEAM
from geotdoa.center_service.network.stations import Site
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.tools.survey.grouping import grouped
from geotdoa.center_service.tools.survey.minutes import chosen
from geotdoa.center_service.tools.survey.roll import with_names, with_targets
from geotdoa.center_service.tools.survey.sightings import Band, sighting_of
from geotdoa.center_service.tools.survey.tables import config_tables, fewest_bands_hz
from geotdoa.common.config import load_config
from geotdoa.common.times import Label
from geotdoa.simulator.network import PUBLISHED, DailyLoop, SimulatedNetwork, thinned
from support import procedures, skies, surveys
from support.scenes import MINUTE

SITES = {station.name: Site(**vars(station.position)) for station in PUBLISHED}
# Two that share a longitude and keep apart by their loops, as operators fly them.
ONE, OTHER = DailyLoop(13.0, 0.03, 2e-4), DailyLoop(13.0, -0.02, -1e-4)


def sighting(orbit, minute, mhz=11541, number=0, level_db=-5.0, stations=PUBLISHED):
    """With a metre of noise, and delays that nobody has calibrated."""
    network, time_s = SimulatedNetwork(stations, orbit), 60.0 * (MINUTE + minute) + 30
    rng, (first, *others) = np.random.default_rng([minute, number]), stations
    late_m = {s.name: s.hardware_delay_m - first.hardware_delay_m + rng.normal() for s in others}
    points = [
        NormalPoint(time_s, name, first.name, network.true_range_diff_m(name, first.name, time_s) + m, 1.0, 6)
        for name, m in late_m.items()
    ]
    band = Band(f"@{mhz}MHz", mhz * 1e6, "vertical", True, 13.0)
    return sighting_of(points, SITES, band, number, level_db, len(PUBLISHED))


def assert_grouped(*expected):
    satellites, doubted = grouped([each for own in expected for each in own])
    assert {frozenset(each.sightings) for each in satellites} == set(map(frozenset, expected)) and not doubted
    return satellites


def drifting(times_s):
    return DailyLoop(9 + 1.5 * (float(np.mean(times_s)) / 60 - MINUTE) / 1440)(times_s)


def test_a_sweep_gives_each_satellite_once_whichever_stations_hear_it():
    orbits = ONE, OTHER, DailyLoop(13.1), DailyLoop(10.0, inclination_deg=6), drifting
    rng, subsets = np.random.default_rng(0), [PUBLISHED, PUBLISHED, PUBLISHED[1:], PUBLISHED[::2]]
    assert_grouped(
        *(
            [
                sighting(orbit, minute, 10700 + 22 * minute, number, stations=subsets[rng.integers(4)])
                for minute in range(55)
                if rng.random() < 0.25
            ]
            for number, orbit in enumerate(orbits)
        )
    )


def test_weeks_give_each_satellite_once_with_its_mean_longitude():
    ages = 0, 10, 30, 90, 180, 360, 600, 840, 1140, 1440, 2880, 7200, 14400
    orbits = ONE, OTHER, DailyLoop(16.0, inclination_deg=6), drifting
    satellites = assert_grouped(
        *([sighting(orbit, 14400 - age + n, 11000 + 50 * n) for age in ages] for n, orbit in enumerate(orbits))
    )
    assert [each.longitude_deg for each in satellites] == pytest.approx([13, 13, 16, 24], abs=0.015)


def test_a_weak_source_off_the_equator_needs_a_fourth_station_or_more_minutes():
    inclined = DailyLoop(12.0, inclination_deg=5)
    heard = [sighting(inclined, minute, number=1, stations=PUBLISHED[:3]) for minute in (0, 10, 30)]
    assert abs(heard[0].latitude_deg) > 1 and grouped(heard[:1]) == ([], heard[:1])
    assert_grouped(heard)
    assert_grouped([sighting(inclined, 0, number=1, stations=PUBLISHED[:4])])


def test_a_source_that_comes_out_twice_is_one_satellite():
    twice = [sighting(ONE, 0), sighting(replace(ONE, longitude_deg=13.0005), 0, number=1)]
    assert [each.sightings for each in grouped(twice)[0]] == [twice[:1]]


def test_a_large_burn_between_two_visits_makes_no_second_satellite():
    tilted = replace(ONE, inclination_deg=0.08)
    minutes = 0, 180, 360, 600, 840, 1080, 1260, 1350, 1410, 1430, 1440
    assert_grouped([sighting(ONE if minute < 700 else tilted, minute) for minute in minutes])


def test_weeks_of_files_cost_about_a_hundred_minutes_and_no_band_is_passed_over(tmp_path):
    """A sweep of 55 bands, and then three weeks of three. The archive's folders spare opening any file."""
    bands = [*range(55), *(minute % 3 for minute in range(0, 3 * 7 * 1440, 20))]
    minutes = [*range(55), *range(55, 55 + 3 * 7 * 1440, 20)]
    named = {}
    for band, minute in zip(bands, minutes, strict=True):
        for station in "ab":
            named.setdefault((tmp_path / f"@{band}MHz" / "day", station), []).append(61 * (MINUTE + minute))
    taken = [job.minute - MINUTE for job in chosen(Jobs(BEAM, named, []))]
    assert {*minutes[:55], *minutes[-3:]} <= set(taken) and len(taken) < 120
    assert np.diff(taken).max() <= 2 * 1440


def test_the_fewest_bands_are_found_where_taking_the_fullest_first_would_need_more():
    holders = {11000: (0, 1, 2), 11100: (3, 4, 5), 11200: (1, 2, 3, 4)}
    heard = [
        sighting(DailyLoop(10.0 + n), minute, mhz, n)
        for minute, (mhz, numbers) in enumerate(holders.items())
        for n in numbers
    ]
    # One band holds them all, but too weakly, and another at too few stations.
    heard += [sighting(DailyLoop(10.0 + n), 3, 11300, level_db=-17) for n in range(6)]
    heard += [sighting(DailyLoop(10.0 + n), 4, 11400, stations=PUBLISHED[:4]) for n in range(6)]
    assert fewest_bands_hz(grouped(heard)[0]) == [11000e6, 11100e6]


class Always:
    def __init__(self, orbit):
        self.position_at = orbit

    def covers(self, times_s):
        return np.ones(len(times_s), bool)


def outside(name, norad_id, orbit, sigma_m):
    def stated(times_s):
        return no_error(times_s) + sigma_m**2 * np.eye(6)

    return UncertainOrbit(name=name, source="list", path=Always(orbit), stated_rtn=stated, norad_id=norad_id)


@pytest.mark.parametrize(
    ("heard", "known", "sigma_m", "expected"),
    [
        ([ONE], [ONE, DailyLoop(13.1)], 7e3, [(True, [0])]),
        ([ONE], [DailyLoop(13.1)], 7e3, [(False, [])]),
        ([ONE], [ONE, replace(ONE, longitude_deg=13.01)], 7e3, [(False, [0, 1])]),
        ([ONE], [ONE, replace(ONE, longitude_deg=13.02)], 100, [(True, [0])]),
        ([ONE, replace(ONE, longitude_deg=13.01)], [ONE], 7e3, [(False, [0]), (False, [0])]),
        ([ONE], [ONE], 50e3, [(False, [0])]),
    ],
    ids=["alone", "a neighbour's", "two fit", "sharp orbits", "it fits two", "a stale orbit"],
)
def test_a_name_is_likely_only_if_nothing_else_fits(heard, known, sigma_m, expected):
    satellites, _ = grouped(sighting(orbit, 0, number=n) for n, orbit in enumerate(heard))
    orbits = [outside(f"SAT {n}", 100 + n, orbit, sigma_m) for n, orbit in enumerate(known)]
    listed = with_names(satellites, orbits * 2)  # as if two files held each
    assert [(each.is_likely, [o.norad_id - 100 for o in each.candidates]) for each in listed] == expected


def test_a_target_is_not_the_satellite_in_its_box_that_has_another_number():
    satellites, _ = grouped([sighting(ONE, 0), sighting(DailyLoop(16.0), 0, number=1)])
    config = CenterConfig(target={"ours": Target(13.0, norad_id=7), "next": Target(16.05)})
    listed = with_targets(with_names(satellites, [outside("THEIRS", 8, ONE, 1e3)]), config)
    assert [each.target for each in listed] == ["", "next"]


@pytest.mark.parametrize(
    "beam", ["", "[beam]\nlongitude_deg = 13\n", "[beam]\nlongitude_deg = 13\nbands_hz = [1e10]\n"]
)
def test_the_tables_can_be_appended_and_then_leave_nothing_to_add(tmp_path, beam):
    orbits = ONE, OTHER, DailyLoop(10.0), DailyLoop(16.0)
    satellites, _ = grouped(sighting(orbit, 0, number=n) for n, orbit in enumerate(orbits))
    listed = with_names(satellites, [outside('Sat "16"/\nA', 5, orbits[3], 1e3), outside("ONE", 6, ONE, 100)])
    path = surveys.write_stations(
        tmp_path / "center.toml", PUBLISHED, f"{beam}[target.own]\nlongitude_deg = 10"
    )

    def append():
        config = load_config(path, CenterConfig)
        path.write_text(path.read_text() + (tables := config_tables(with_targets(listed, config), config)))
        return tomllib.loads(tables)

    append()
    config = load_config(path, CenterConfig)
    assert config.bands_hz(60 * MINUTE) == (11541e6,) and config.beam.longitude_deg == 13
    assert [(name, t.norad_id, bool(t.accepted_s)) for name, t in config.target.items()] == [
        ("own", None, False),
        ("13.0e", None, True),  # the box may give it either of the two, so it has no satellite's name
        ("13.0e-2", None, True),
        ("sat-16-a", 5, False),
    ]
    assert append() == {}


@pytest.mark.slow
def test_one_minute_of_files_gives_six_satellites_a_name_and_a_plot_and_stores_nothing(tmp_path, caplog):
    sky, folder = skies.six(), tmp_path / "captures"
    sky.write_captures(folder, [skies.BAND_HZ], [MINUTE])
    (folder / "kharkiv" / "kharkiv_20160611T000006Z.zip").write_text("cut short")
    (orbits := tmp_path / "var" / "outside-orbits").mkdir(parents=True)
    times_s = 60.0 * MINUTE + 900 * np.arange(-8, 9)
    procedures.write_oem(orbits / "operator.oem", times_s, sky.satellites[1].position_at(times_s))
    (orbits / "notes.txt").write_text("no orbit")
    config = surveys.write_stations(tmp_path / "center.toml", sky.stations)

    found, ghosts = surveys.by_satellite(sky, surveys.rows_of(config, folder, "--plot", tmp_path / "sky.svg"))
    assert not ghosts and {name: float(row["level_db"]) for name, row in found.items()} == pytest.approx(
        sky.levels_db("kharkiv", skies.BAND_HZ), abs=1.5
    )
    assert {(row["target"], row["frequency_hz"]) for row in found.values()} == {("", "11541000000")}
    named = {name: (row["name"], row["verdict"]) for name, row in found.items() if row["verdict"]}
    assert (
        named == {"13.1e": ("EUTELSAT 13B", "likely")} and "EUTELSAT 13B" in (tmp_path / "sky.svg").read_text()
    )
    assert "000006Z.zip" in caplog.text and "notes.txt" in caplog.text
    assert list((tmp_path / "var").iterdir()) == [orbits]


def test_new_bands_outdate_a_later_change_and_warn_of_a_target_that_they_may_lose(tmp_path):
    text = "[beam]\nlongitude_deg = 13\n[[beam.change]]\nsince = 2020-01-01\nbands_hz = [1e10]\n"
    (path := tmp_path / "center.toml").write_text(text + "[target.far]\nlongitude_deg = 7\n")
    tables = config_tables(with_names(grouped([sighting(ONE, 0)])[0], []), load_config(path, CenterConfig))
    path.write_text(path.read_text() + tables)
    assert load_config(path, CenterConfig).bands_hz(2e9) == (11541e6,) and "do not hold far" in tables


def test_f_arrays_are_surveyed_too_and_keep_the_name_in_their_files(tmp_path):
    SimulatedNetwork(PUBLISHED[:3]).write_captures(tmp_path, thinned(Label(MINUTE, 0), 1, 12))
    (config := tmp_path / "center.toml").write_text("")  # the files give the stations' places
    tables = tomllib.loads(surveys.printed(config, tmp_path, "--toml"))
    assert tables == {"target": {"eutelsat-13b": {"longitude_deg": pytest.approx(13, abs=0.03)}}}


def test_a_folder_with_nothing_to_correlate_is_refused(tmp_path, capsys):
    config = surveys.write_stations(tmp_path / "center.toml", PUBLISHED)
    command = ["survey", "--config", str(config), str(tmp_path)]
    assert main(command) == 1 and "holds no capture files" in capsys.readouterr().err
    shutil.copy(config, tmp_path / "kharkiv_20160611T000005Z.zip")
    assert main(command) == 1 and "no usable records" in capsys.readouterr().err
    assert main([*command, "--plot", "sky.txt"]) == 2
