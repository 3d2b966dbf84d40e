import re
import tomllib
from dataclasses import replace

import numpy as np
import pytest

from geotdoa.center_service.cli import main
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.formats.orbits.orbit_files import read_orbit
from geotdoa.center_service.orbit.dynamics.burn import Burn
from geotdoa.center_service.orbit.dynamics.hill import ring_axes
from geotdoa.center_service.orbit.estimation.fit import fit_orbit
from geotdoa.center_service.tools.commissioning.delays import find_delays
from geotdoa.center_service.tools.commissioning.optical import read_angles
from geotdoa.common.config import load_config
from geotdoa.common.times import Label
from geotdoa.common.wgs84 import Position, up_direction
from geotdoa.simulator.measurements import configured
from geotdoa.simulator.network import PUBLISHED, DailyLoop, SimulatedNetwork
from geotdoa.simulator.truth import true_orbit
from support.networks import START_S, exact_points
from support.procedures import (
    delayed_points,
    orekit_angles_deg,
    pasted,
    stated,
    write_angles,
    write_oem,
    write_table,
)

NAMES = [station.name for station in PUBLISHED]
UNKNOWN_M = dict(zip(NAMES, (0.0, 10.0, -10.0, -10.0, 10.0), strict=True))
CONFIGURED_M = {station.name: station.hardware_delay_m for station in PUBLISHED}
CONFIG = SimulatedNetwork().center_toml(10)
DAY_S = START_S + 300.0 * np.arange(288)
OEM_S = START_S + 900.0 * np.arange(-1, 98)
TELESCOPE = Position(46.9725, 31.9740, 75.0)


def shifted(position_at, rtn_m):
    """An outside orbit, which is off by R, T and N: constants, or a function of time."""

    def outside(times_s):
        true_m = position_at(times_s)
        error_m = rtn_m(times_s) if callable(rtn_m) else np.broadcast_to(rtn_m, true_m.shape)
        return true_m + np.einsum("na,nai->ni", error_m, ring_axes(true_m))

    return outside


def errors_m(snippet):
    stations = tomllib.loads(snippet)["station"]
    return np.array([keys["hardware_delay_m"] - CONFIGURED_M[n] - UNKNOWN_M[n] for n, keys in stations.items()])


@pytest.fixture
def in_place(tmp_path, capsys):
    def in_place(points, *words, config=CONFIG, status=0):
        (tmp_path / "center.toml").write_text(config)
        words = write_table(tmp_path / "tdoa.csv", points), "--config", tmp_path / "center.toml", *words
        assert main(["calibrate", "in-place", *map(str, words)]) == status
        return capsys.readouterr()[status > 0]

    return in_place


@pytest.fixture
def oem(tmp_path):
    return "--orbit", write_oem(tmp_path / "loop.oem", OEM_S, DailyLoop()(OEM_S)), "--accuracy-m", 5


def test_a_network_calibrated_in_place_tracks_the_next_day(in_place, tmp_path):
    """The benchmark `commissioning` holds the next week to the same limit."""
    truth = true_orbit(13, START_S - 900, START_S + 2 * 86400)
    outside = write_oem(tmp_path / "o.oem", OEM_S, shifted(truth.position_at, [5, -5, 5])(OEM_S))
    snippet = in_place(
        delayed_points(truth.position_at, DAY_S, UNKNOWN_M), "--orbit", outside, "--accuracy-m", 5
    )
    (tmp_path / "new.toml").write_text(pasted(CONFIG, snippet))
    config = load_config(tmp_path / "new.toml", CenterConfig)

    left_m = {
        name: CONFIGURED_M[name] + UNKNOWN_M[name] - config.station[name].hardware_delay_m for name in NAMES
    }
    later_s = START_S + 86400 + 60.0 * np.arange(1440)
    points = delayed_points(truth.position_at, later_s, left_m, seed=1)
    solution = fit_orbit(points, config.target["eutelsat-13b"], config.station, config.fit)
    inside = solution.track.times_s <= later_s[-1]
    error_m = truth.error_rtn_m(solution.track.times_s[inside], solution.track.fixed[inside])
    assert solution.status == "good"
    assert np.linalg.norm(error_m, axis=1).max() < 20
    assert np.sqrt(np.mean(error_m[:, 1] ** 2)) < 2 * solution.sigma_rtn_m[1] < 40


def test_capture_files_give_the_delays_with_the_right_sign(oem, tmp_path, capsys):
    """The stations have their published delays, of which the config knows nothing."""
    network = SimulatedNetwork()
    network.write_captures(tmp_path / "captures", [Label(START_S // 60, second) for second in range(20)])
    (tmp_path / "c.toml").write_text(re.sub(r"hardware_delay.*\n", "", network.center_toml()))
    assert (
        main(
            [
                "calibrate",
                "in-place",
                str(tmp_path / "captures"),
                "--config",
                str(tmp_path / "c.toml"),
                *map(str, oem),
            ]
        )
        == 0
    )
    found = tomllib.loads(capsys.readouterr().out)["station"]
    assert {name: keys["hardware_delay_m"] for name, keys in found.items()} == pytest.approx(
        CONFIGURED_M, abs=0.2
    )


def test_the_named_combination_is_a_shift_of_longitude(in_place, oem):
    snippet = in_place(delayed_points(DailyLoop(), DAY_S, UNKNOWN_M), *oem).replace("\n#  ", "")
    named = dict(re.findall(r"(\w+) ([+-]\d+\.\d+) m[,.]", snippet.partition("100 m of longitude")[2]))
    moved = SimulatedNetwork(position_at=DailyLoop(13 + np.degrees(100 / 42_164_170)))
    changes = zip(exact_points(moved, DAY_S[:1]), exact_points(SimulatedNetwork(), DAY_S[:1]), strict=True)
    expected = {east.station: east.range_diff_m - point.range_diff_m for east, point in changes}
    assert {name: float(text) for name, text in named.items()} == pytest.approx(expected, abs=0.01)
    assert 5 <= int(re.search(r"leaves (\d+) m", snippet)[1]) <= 8


@pytest.mark.parametrize(
    ("east_m", "step_m", "says"),
    [(5, 0, None), (2000, 0, "east"), (-300, 0, "west"), (0, 20, "kharkiv differs most, by +20.0 m")],
)
def test_a_result_far_from_the_configured_delays_is_warned_of(in_place, tmp_path, east_m, step_m, says):
    outside = write_oem(tmp_path / "o.oem", OEM_S, shifted(DailyLoop(), [0, east_m, 0])(OEM_S))
    points = delayed_points(DailyLoop(), DAY_S, dict.fromkeys(NAMES, 0.0) | {"kharkiv": step_m})
    config = SimulatedNetwork().center_toml(0.1)
    snippet = in_place(points, "--orbit", outside, "--accuracy-m", 5, config=config).replace("\n#  ", "")
    assert ("sigmas from the configured" in snippet) == bool(says)
    shift = re.search(r"move every orbit (\d+) m \((\S+) degrees\) to the (\w+)", snippet)
    if says in ("east", "west"):  # the orbits would follow the outside one
        assert (float(shift[1]), shift[3]) == (pytest.approx(abs(east_m), rel=0.03), says)
        assert float(shift[2]) == pytest.approx(abs(east_m) / 735_900, rel=0.03)
    else:
        assert not shift and (says or "") in snippet


UNCALIBRATED = re.sub(r"hardware_delay.*\n", "", CONFIG)


def neighbour(east_m=0.0, eccentricity_m=0.0, inclination_m=0.0):
    def rtn_m(times_s):
        cos, sin = np.cos(times_s / 13713.4), np.sin(times_s / 13713.4)
        return np.column_stack([-eccentricity_m * cos, east_m + 2 * eccentricity_m * sin, inclination_m * cos])

    return shifted(DailyLoop(), rtn_m)


@pytest.mark.parametrize(
    ("config", "stations", "count", "outside", "says"),
    [
        (UNCALIBRATED, 5, 288, neighbour(east_m=10e3), r"about (9.\d|10) km away"),
        (UNCALIBRATED, 4, 288, neighbour(east_m=-10e3), "km away"),
        (UNCALIBRATED, 5, 2, neighbour(east_m=10e3), "km away"),
        (UNCALIBRATED, 3, 288, neighbour(eccentricity_m=4e3), "km away"),
        (UNCALIBRATED, 5, 288, neighbour(inclination_m=5e3), r"about 3.\d km away"),
        (CONFIG, 5, 288, neighbour(east_m=5e3), "km away"),
    ],
    ids=["longitude", "four stations", "five minutes", "eccentricity", "inclination", "calibrated"],
)
def test_a_neighbour_s_orbit_is_refused(in_place, tmp_path, config, stations, count, outside, says):
    points = delayed_points(DailyLoop(), DAY_S[:count:3], UNKNOWN_M, PUBLISHED[:stations])
    words = "--orbit", write_oem(tmp_path / "o.oem", OEM_S, outside(OEM_S)), "--accuracy-m", 5
    assert re.search(f"{says}.* a neighbour in the slot", in_place(points, *words, config=config, status=1))


@pytest.mark.parametrize(
    ("config", "cable_m", "words"),
    [
        (UNCALIBRATED, 300, ()),
        (SimulatedNetwork().center_toml(0.1), 300, ()),
        (CONFIG, 0, ("--since", "2023-11-01")),
    ],
    ids=["a long cable", "a long cable that the config denies", "new equipment"],
)
def test_the_right_orbit_passes_with_large_delays(in_place, oem, config, cable_m, words):
    """The delays of the new equipment look just like 4 km of longitude."""
    east_m = dict(zip(NAMES, (0, -19, 73, 52, 96), strict=True))
    delays_m = UNKNOWN_M | {"ventspils": cable_m} if cable_m else east_m
    snippet = in_place(delayed_points(DailyLoop(), DAY_S[::3], delays_m), *oem, *words, config=config)
    assert stated(snippet, "ventspils")[0] == pytest.approx(delays_m["ventspils"], abs=0.5)


def test_a_real_sp3_orbit_gives_the_delays_and_another_satellite_is_refused(in_place, shared_data):
    files = sorted((shared_data / "orbits").glob("*.sp3"))[:2]
    orbit = read_orbit(files, satellite="C05")
    points = delayed_points(orbit.position_at, np.arange(orbit.start_s, orbit.end_s, 600), UNKNOWN_M)
    config = SimulatedNetwork(longitude_deg=58.7).center_toml(10)
    assert np.abs(errors_m(in_place(points, "--orbit", *files, "--accuracy-m", 5, config=config))).max() < 0.1
    wrong = in_place(
        points, "--orbit", *files, "--satellite", "C02", "--accuracy-m", 5, config=config, status=1
    )
    assert "cannot be of eutelsat-13b" in wrong


def test_real_tles_are_too_coarse_and_it_says_so(shared_data, capsys, caplog, monkeypatch):
    monkeypatch.chdir(shared_data / "telstar11n")
    words = "tdoa.csv --config network.toml --orbit history.tle --accuracy-m 1000 --end 2023-01-13"
    assert main(["calibrate", "in-place", *words.split()]) == 0
    snippet = capsys.readouterr().out
    value_m, sigma_m = stated(snippet, "roa")
    assert abs(value_m) < 3 * sigma_m and sigma_m > 30
    assert "roa: this result, good to" in caplog.text


@pytest.mark.parametrize(("accuracy_m", "wander_m"), [(5, 0.0), (5, 2.0), (500, 1.0)])
def test_the_stated_errors_are_honest(accuracy_m, wander_m):
    """With blunders, a station that is away for half the day, and a change of reference."""
    sites, scores = configured(wander_m=wander_m), []
    for seed in range(40):
        steady, daily = np.random.default_rng(seed).standard_normal((2, 3)) * accuracy_m
        outside = shifted(DailyLoop(), lambda t, a=steady, b=daily: a + 0.5 * b * np.sin(t / 13713)[:, None])
        points = delayed_points(DailyLoop(), DAY_S[::6], UNKNOWN_M, wander_m=wander_m, white_m=1, seed=seed)
        for i in range(0, 40, 4):  # kharkiv stands in for mykolaiv
            for j in range(i + 1, i + 4):
                diff_m = points[j].range_diff_m - points[i].range_diff_m
                points[j] = replace(points[j], reference="kharkiv", range_diff_m=diff_m)
        points[70] = replace(points[70], range_diff_m=0.0)
        points = [p for i, p in enumerate(points) if (i >= 40 or i % 4) and (i < 100 or p.station != "rivne")]
        found = find_delays(points, sites, outside, accuracy_m)
        scores.append((found.corrections_m - list(UNKNOWN_M.values()))[1:] / found.sigmas_m[1:])
    differences = np.eye(5)[1:] - np.eye(5)[0]
    spare_m2 = differences @ (np.diag(found.independent_sigmas_m**2) - found.covariance_m2) @ differences.T
    assert np.linalg.eigvalsh(spare_m2).min() > 0
    assert np.sqrt(np.mean(np.square(scores))) == pytest.approx(0.9, abs=0.25)


def test_an_orbit_that_is_worse_than_stated_is_found_out(in_place, oem, caplog):
    swaying = shifted(DailyLoop(), lambda t: 300 * np.sin(t / 13713)[:, None] * np.ones(3))
    snippet = in_place(delayed_points(swaying, DAY_S, UNKNOWN_M), *oem)
    assert "times as much as they should" in caplog.text
    assert stated(snippet, "ventspils")[1] > 4


@pytest.mark.parametrize(("count", "accuracy_m"), [(1, 5), (5, 5), (400, 1e-6), (400, 1e7)])
def test_the_least_data_and_extreme_accuracies(in_place, oem, count, accuracy_m):
    points = delayed_points(DailyLoop(), DAY_S, UNKNOWN_M, white_m=0)[:count]
    snippet = in_place(points, *oem[:2], "--accuracy-m", accuracy_m)
    sigmas_m = [keys["hardware_delay_sigma_m"] for keys in tomllib.loads(snippet)["station"].values()]
    assert (np.abs(errors_m(snippet)) < sigmas_m).all()
    assert max(sigmas_m) <= 1e5  # the most that a config takes


def test_stations_that_no_pair_ties_to_the_reference(in_place, oem, caplog):
    points = delayed_points(DailyLoop(), DAY_S, UNKNOWN_M, PUBLISHED[:2])
    points += delayed_points(DailyLoop(), DAY_S, UNKNOWN_M, PUBLISHED[2:4])
    assert list(tomllib.loads(in_place(points, *oem))["station"]) == NAMES[:2]
    assert "cannot fix the delay of mukacheve, rivne, ventspils" in caplog.text


def test_wrong_options_and_data_are_refused_with_their_cause(in_place, oem):
    points = delayed_points(DailyLoop(), DAY_S[::12], UNKNOWN_M)
    rebuilt = CONFIG + "[[station.rivne.change]]\nsince = 2023-11-15T12:00:00Z\nhardware_delay_m = 1\n"
    assert "changes at 2023-11-15T12:00:00Z" in in_place(points, *oem, config=rebuilt, status=2)
    assert "since = 2023-11-15T12:00:00Z" in in_place(
        points, *oem, "--start", "2023-11-15T12:00Z", config=rebuilt
    )
    assert "--orbit needs --accuracy-m" in in_place(points, *oem[:2], status=2)
    assert "either --orbit or --angles" in in_place(points, status=2)
    assert "must overlap" in in_place([replace(p, time_s=p.time_s + 1e6) for p in points], *oem, status=1)
    assert "wrong sign" in in_place([replace(p, range_diff_m=-p.range_diff_m) for p in points], *oem, status=1)


def test_aberration_agrees_with_orekit_all_year(tmp_path):
    """At the pole: Orekit also takes out the observer's own turning, 0.3 arcsec that cancel on a real plate."""
    times_s, pole = START_S + 86400 * np.arange(0, 365, 29.3), Position(90, 0, 0)
    plate_deg, plain_deg = (orekit_angles_deg(DailyLoop(), times_s, pole, flag) for flag in (True, False))
    ours = read_angles(write_angles(tmp_path / "a.csv", times_s, plate_deg), pole, 1, True).directions
    miss_arcsec = np.degrees(np.linalg.norm(ours - up_direction(*plain_deg.T[::-1]), axis=1)) * 3600
    assert miss_arcsec.max() < 0.03


@pytest.mark.slow
def test_a_telescope_gives_the_delays_through_a_burn(in_place, tmp_path, caplog):
    truth = true_orbit(13, START_S, START_S + 86400, [Burn(START_S + 40_000, (0.0, 0.05, 0.0))])
    points = delayed_points(truth.position_at, DAY_S, UNKNOWN_M)
    night_s = START_S + 66_000 + 480.0 * np.arange(30)
    angles_deg = orekit_angles_deg(truth.position_at, night_s, TELESCOPE, on_plate=False)
    angles_deg += np.random.default_rng(1).standard_normal((30, 2)) * 0.1 / 3600
    angles_deg[7] += 0.01  # a star

    def calibrate(angles_deg, directions, status=0, config=CONFIG):
        words = "--observer", *vars(TELESCOPE).values(), "--directions", directions, "--accuracy-arcsec", 0.02
        table = write_angles(tmp_path / "a.csv", night_s, angles_deg)
        return in_place(points, "--angles", table, *words, status=status, config=config)

    for directions in "geometric", "plate":  # the second is the wrong choice
        snippet = calibrate(angles_deg, directions)
        sigmas_m = np.array([stated(snippet, name)[1] for name in NAMES[1:]])
        assert (np.abs(errors_m(snippet)[1:]) < 2.5 * sigmas_m).all()
        assert (sigmas_m.max() > 0.3) == ("check --directions" in caplog.text) == (directions == "plate")
    assert "in degrees (not hours)" in calibrate(angles_deg / [15, 1], "geometric", status=1)
    for apart_deg in [0.015, 0], [0, 0.008]:  # 10 km to the east, and 5 km to the north
        said = calibrate(angles_deg + apart_deg, "geometric", status=1, config=UNCALIBRATED)
        assert re.search("cannot be of eutelsat-13b.* a neighbour in the slot", said)
