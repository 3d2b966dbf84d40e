"""The screening of a catalog: its CDMs in two other readers, its page in Chromium, and bad outside files."""

import csv
import html
import json
import re
import shutil
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from ccsds_ndm.ndm_io import NdmIo
from scipy.stats import multivariate_normal
from sgp4.api import Satrec
from sgp4.exporter import export_tle
from sgp4.propagation import gstime

from geotdoa.center_service.approaches import neighbours
from geotdoa.center_service.approaches.separation import separation
from geotdoa.center_service.approaches.settings import ApproachSettings
from geotdoa.center_service.approaches.uncertain_orbit import read_uncertain_entry, states_of
from geotdoa.center_service.catalog.departure import Departure
from geotdoa.center_service.catalog.events_file import read_events
from geotdoa.center_service.catalog.latest_tle import tle_numbers
from geotdoa.center_service.catalog.screening_file import read_screening, screening_path, write_screening
from geotdoa.center_service.catalog.summary import read_summary
from geotdoa.center_service.catalog.watch_file import WATCH_FILE, Watch, write_watch
from geotdoa.center_service.cli import main
from geotdoa.center_service.measurements.points import NormalPoint
from geotdoa.center_service.monitoring.alerts import active_alerts
from geotdoa.center_service.monitoring.survey import take_snapshot
from geotdoa.center_service.network.daily_track import turned_east
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.orbit.dynamics.hill import ring_axes
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.center_service.pages.slot_plots import fit_one_plot
from geotdoa.center_service.products.events import Events
from geotdoa.center_service.products.fitting.entry import make_entry
from geotdoa.center_service.products.product import World
from geotdoa.center_service.products.screening import Screening
from geotdoa.center_service.products.slots import SlotPages
from geotdoa.center_service.runner.service import Service
from geotdoa.center_service.store.reader import read_store
from geotdoa.center_service.store.writer import Store
from geotdoa.common.times import DAY_S, format_time
from support.browser import DESKTOP, PHONE, browser
from support.center import make_config, wait_for
from support.loop import build, update
from support.neighbours import START_S, measured, network_config, true_rtn_m, truth
from support.other_readers import state_m
from tests.center_service.neighbour_entries import DAY, entries, oem_text

pytestmark = pytest.mark.slow

PASS_S = START_S + 1.2 * DAY_S
SAMPLE_S = START_S + np.arange(0, 4 * DAY_S + 1, 900.0)
NAME = "<b>Дрейф</b> [1]"


def crossing_m(pass_s, miss_m):
    """It crosses alpha's path from the south at 20 m/s."""
    position_m = truth("alpha").position_at(SAMPLE_S)
    north_m = np.outer(20 * 3e4 * np.tanh((SAMPLE_S - pass_s) / 3e4), [0, 0, 1])
    return position_m * (1 + miss_m / 42164e3) + north_m


def stranger(pass_s=PASS_S, miss_m=300.0):
    return oem_text(NAME, SAMPLE_S, crossing_m(pass_s, miss_m))


def sp3_text(fixed_m):
    lines = ["#cP2025 10 17  0  0 18.00000000     385   u+U IGS20 FIT  XYZ", "%c M  cc GPS ccc"]
    for time_s, (x, y, z) in zip(SAMPLE_S, fixed_m / 1000, strict=True):
        gps = datetime.fromtimestamp(time_s + 18, UTC)
        lines += [f"*  {gps:%Y %m %d %H %M %S}.00000000", f"PC59{x:14.6f}{y:14.6f}{z:14.6f} 999999.999999"]
    return "\n".join([*lines, "EOF\n"])


def slot_page(config):
    return screening_path(config.catalog_dir).with_name("13.00E.html").read_text()


def screen(config, has_plots=False):
    """Through the loop, with the events and the pages. Drawing takes long, so few tests have the plots."""
    with pytest.MonkeyPatch.context() as patch:
        if not has_plots:
            patch.setattr("geotdoa.center_service.products.screening.slot_plots", lambda *_: {})
        build(config, [Screening, Events, SlotPages], now_s=START_S + DAY_S)
    return read_screening(screening_path(config.catalog_dir))


def approach_events(config, target="alpha"):
    events = read_events(config.catalog_dir / target / "events.csv")
    return [(event.id, event.status) for event in events if event.kind == "approach"]


def center(folder, **settings):
    config = replace(network_config(0.0), data_dir=folder, approaches=ApproachSettings(**settings))
    shutil.copytree(entries()[0].parents[1], config.catalog_dir)
    (folder / "outside-orbits").mkdir()
    (folder / "outside-orbits" / "stranger.oem").write_text(stranger())
    (folder / "outside-orbits" / "stranger.toml").write_text("accuracy_rtn_m = [100, 400, 50]\nradius_m = 5")
    return config


def with_stranger(screening):
    return [each for each in screening.close_approaches if (each.target, each.other) == ("alpha", NAME)]


def alerts(config, now_s=START_S + DAY_S):
    names = ("CloseApproach", "ScreeningFailing", "OutsideOrbitProblem")
    return [f"{a.name} {a.advice}" for a in active_alerts(take_snapshot(config, now_s)) if a.name in names]


@pytest.fixture(scope="module")
def screened(tmp_path_factory):
    config = center(tmp_path_factory.mktemp("center"))
    return config, screen(config, has_plots=True), screening_path(config.catalog_dir).parent


def test_neighbours_are_screened_a_week_ahead_and_a_close_pass_raises_the_alert(screened):
    config, screening, folder = screened
    assert [(p.target, p.other) for p in screening.pairs] == [
        ("alpha", "beta"),
        ("alpha", NAME),
        ("beta", NAME),
    ]
    assert screening.pairs[0].end_s == pytest.approx(START_S + 8 * DAY_S, abs=1500)
    [close] = with_stranger(screening)
    assert (close.status, close.approach.time_s) == ("predicted", pytest.approx(PASS_S, abs=10))
    assert close.approach.rtn_m[0] == pytest.approx(300, abs=30)
    assert any(alert.startswith(f"CloseApproach {NAME} comes within") for alert in alerts(config))
    assert [alert.split()[0] for alert in alerts(config, START_S + 9 * DAY_S)] == ["OutsideOrbitProblem"]
    assert {f"cdm/{path.name}" for path in folder.glob("cdm/*")} == {c.cdm for c in screening.close_approaches}


def position_covariance_m2(segment):
    """On EME2000's axes, with the object's own R, T and N as rows."""
    state, c = state_m(segment.data.state_vector), segment.data.covariance_matrix
    normal = np.cross(state[:3], state[3:])
    axes = np.array([v / np.linalg.norm(v) for v in (state[:3], np.cross(normal, state[:3]), normal)])
    rows = [c.cr_r, c.ct_r, c.cn_r], [c.ct_r, c.ct_t, c.cn_t], [c.cn_r, c.cn_t, c.cn_n]
    return axes.T @ [[cell.value for cell in row] for row in rows] @ axes, axes


def orekit_cdm(path):
    from org.orekit.data import DataSource
    from org.orekit.files.ccsds.ndm import ParserBuilder

    return ParserBuilder().buildCdmParser().parseMessage(DataSource(str(path)))


def test_each_object_of_a_cdm_is_within_its_own_covariance_and_the_separation_within_its(screened):
    _, screening, folder = screened
    quiet = [c for c in screening.close_approaches if not c.file and c.approach.time_s < SAMPLE_S[-1]]
    assert {close.status for close in quiet} == {"observed", "predicted"}
    for close in quiet:
        body, times_s = NdmIo().from_path(folder / close.cdm).body, np.array([close.approach.time_s])
        for segment, entry in zip(body.segment, entries(), strict=True):
            fixed = states_of(truth(segment.metadata.object_name), times_s)
            error = state_m(segment.data.state_vector) - jvm.convert(times_s, fixed, "ITRF", "EME2000")[0]
            (covariance_m2, axes), c = position_covariance_m2(segment), segment.data.covariance_matrix
            assert error[:3] @ np.linalg.solve(covariance_m2, error[:3]) < 4**2
            rates_m2_s2 = [cell.value for cell in (c.crdot_rdot, c.ctdot_tdot, c.cndot_ndot)]
            assert (abs(axes @ error[3:]) < 3 * np.sqrt(rates_m2_s2)).all()
            if close.status == "observed":
                assert c.ct_t.value**0.5 == pytest.approx(read_summary(entry).sigma_rtn_m[1], rel=0.3)

        comments = " ".join(orekit_cdm(folder / close.cdm).getRelativeMetadata().getComment())
        triangle_m2 = [float(value) for value in re.findall(r"SEPARATION.C... (\S+)", comments)]
        separation_m2 = np.array(close.approach.covariance_rtn_m2)
        assert triangle_m2 == pytest.approx(separation_m2[np.tril_indices(3)], rel=1e-6, abs=1e-3)
        assert np.diag(separation_m2) ** 0.5 == pytest.approx(close.approach.sigma_rtn_m, abs=0.06)
        error_m = close.approach.rtn_m - true_rtn_m(times_s)[0]
        assert error_m @ np.linalg.solve(separation_m2, error_m) < 4**2
        assert close.status == "predicted" or close.approach.sigma_rtn_m[1] < 20


def test_two_targets_are_screened_under_a_config_with_no_delays_and_no_catalog_numbers(tmp_path):
    config, points = measured(0, step_min=20, clocks=None)
    config = replace(
        config,
        data_dir=tmp_path,
        target={name: Target(13.0) for name in config.target},
        station={name: replace(one, hardware_delay_sigma_m=None) for name, one in config.station.items()},
    )
    for name in config.target:
        summary = make_entry(config, name, points[name], config.catalog_of(name) / str(DAY), day=DAY)
        assert (summary.status, summary.is_sound) == ("degraded", True)
    screening = screen(config)
    close = next(each for each in screening.close_approaches if each.status == "observed")
    error_m = close.approach.rtn_m - true_rtn_m(np.array([close.approach.time_s]))[0]
    assert abs(error_m[1]) < 4 * close.approach.sigma_rtn_m[1] < summary.sigma_m / 2

    cdm = NdmIo().from_path(screening_path(config.catalog_dir).parent / close.cdm)
    objects = [segment.metadata for segment in cdm.body.segment]
    assert {one.object_name: int(one.object_designator) for one in objects} == tle_numbers(config)
    assert len({one.object_designator for one in objects}) == 2
    assert [one.catalog_name for one in objects] == ["GEOTDOA"] * 2


def test_other_readers_find_a_short_passs_probability_from_the_cdm_alone(screened):
    from org.orekit.ssa.collision.shorttermencounter.probability.twod import Patera2005

    _, screening, folder = screened
    [close] = with_stranger(screening)
    body = NdmIo().from_path(folder / close.cdm).body
    assert body.relative_metadata_data.miss_distance.value == pytest.approx(close.approach.distance_m, abs=0.1)
    areas_m2 = [segment.data.additional_parameters.area_pc.value for segment in body.segment]
    assert areas_m2 == pytest.approx([np.pi * 20**2, np.pi * 5**2])
    (first_m2, axes), (second_m2, _) = map(position_covariance_m2, body.segment)
    apart = np.diff([state_m(segment.data.state_vector) for segment in body.segment], axis=0)[0]
    assert axes @ apart[:3] == pytest.approx(close.approach.rtn_m, abs=3)
    plane = np.linalg.svd(apart[None, 3:])[2][1:]  # across the relative velocity
    density = multivariate_normal(cov=plane @ (first_m2 + second_m2) @ plane.T).pdf(plane @ apart[:3])
    assert body.relative_metadata_data.collision_probability == pytest.approx(close.probability, rel=1e-3)
    assert close.probability == pytest.approx(density * np.pi * 25**2, rel=0.01)
    by_orekit = Patera2005().compute(orekit_cdm(folder / close.cdm), 25.0).getValue()
    assert close.probability == pytest.approx(by_orekit, rel=0.01)


def test_the_file_the_cdm_and_the_command_give_slow_passes_the_same_probability(screened, capsys):
    config, screening, folder = screened
    slow = [each for each in screening.close_approaches if not each.file and each.cdm]
    assert max(each.probability for each in slow) > 1e-5
    for close in slow:
        stated = NdmIo().from_path(folder / close.cdm).body.relative_metadata_data
        assert stated.relative_speed.value < 1 and stated.collision_probability_method == "MONTE-CARLO"
        assert stated.collision_probability == close.probability == close.approach.probability
    for pair, other in zip(
        screening.pairs, (entries()[1], config.data_dir / "outside-orbits/stranger.oem"), strict=False
    ):
        assert main(["approaches", str(entries()[0]), str(other), "--days", "7"]) == 0
        rows = csv.DictReader(capsys.readouterr().out.splitlines())
        filed = [each.probability for each in pair.approaches if not each.is_closing]
        assert [float(row["probability"]) for row in rows] == pytest.approx(filed, rel=1e-3, abs=1e-12)
        assert max(filed) <= pair.probability < 1.2 * sum(each.probability for each in pair.approaches)


def passing_alpha(pass_s, miss_m):
    """A neighbour that swings round alpha by 2 km, and passes above it at 15 cm/s."""
    alpha_m = read_uncertain_entry(entries()[0], SAMPLE_S[-1]).path.position_at(SAMPLE_S[1:])
    turn_rad = 7.292115e-5 * (SAMPLE_S[1:] - pass_s)
    rtn_m = np.column_stack([miss_m + 0 * turn_rad, -1.5 * miss_m * turn_rad, 2000 * np.sin(turn_rad)])
    return oem_text(NAME, SAMPLE_S[1:], alpha_m + np.einsum("ni,nij->nj", rtn_m, ring_axes(alpha_m)))


def test_burns_to_come_do_not_make_a_near_pass_look_safe_and_its_probability_alone_alerts(tmp_path):
    config, outside = only_alpha(tmp_path)
    config = replace(config, approaches=ApproachSettings(days=2.0, alert_distance_m=10.0))
    (outside / "stranger.oem").write_text(passing_alpha(START_S + 2.5 * DAY_S, 56.0))
    (outside / "stranger.toml").write_text("accuracy_m = 10")
    screening = screen(config)
    near = min((each.approach for each in screening.close_approaches), key=lambda each: each.distance_m)
    assert near.distance_m == pytest.approx(56, abs=1) and near.no_burn_sigma_m < 100 < 1000 < near.sigma_m
    assert near.probability == near.no_burn_probability > 0.01 > 1e-4 > near.habit_probability > 0
    [alert] = alerts(config)
    assert alert.startswith("CloseApproach") and f"collision is {near.probability:.2g}" in alert
    screening_path(config.catalog_dir).unlink()
    assert screen(config) == screening
    vectors = screening.pairs[0].vectors
    assert vectors.inclination_apart_deg == pytest.approx(np.degrees(2000 / 42164e3), rel=0.01)
    assert vectors.eccentricity_apart < 2e-7 and vectors.clearance_m == pytest.approx(56, abs=8)


@pytest.mark.parametrize("is_stated", [True, False])
def test_two_targets_that_are_one_satellite_make_no_approach_and_lose_those_listed(tmp_path, is_stated):
    config = center(tmp_path, days=1.0)
    (tmp_path / "outside-orbits" / "stranger.oem").unlink()
    listed, beta = screen(config).close_approaches, config.catalog_dir / "beta" / str(DAY)
    if is_stated:
        summary = json.loads((beta / "summary.json").read_text())
        (beta / "summary.json").write_text(json.dumps(summary | {"same_as": ["alpha"]}))
    else:
        shutil.copytree(entries()[0], beta, dirs_exist_ok=True)
    screening = screen(config)
    assert listed and (screening.pairs, screening.same_satellite) == ((), (("alpha", "beta"),))
    assert approach_events(config) == [(each.id, "withdrawn") for each in listed]
    assert not alerts(config) and not list(config.catalog_dir.glob("_approaches/cdm/*"))
    assert "taken for one satellite" in slot_page(config)


def tags(config):
    page = screening_path(config.catalog_dir).with_name("index.html").read_text()
    return re.findall(r'class="tag (\w+)">([^<]+)', page)


def test_the_pages_follow_what_the_center_learns_with_no_new_screening(tmp_path):
    config = center(tmp_path, days=1.0, alert_distance_m=1.0)
    (tmp_path / "outside-orbits" / "stranger.oem").unlink()
    screening, path = screen(config), screening_path(config.catalog_dir)
    assert "verdict good" in slot_page(config) and tags(config) == [("good", "Clear")]

    def check(words, *expected_tags):
        update(config, SlotPages)
        assert "verdict good" not in slot_page(config) and words in slot_page(config)
        assert tags(config) == [("degraded", tag) for tag in expected_tags]

    watch, summary_path = (
        config.catalog_dir / "beta" / WATCH_FILE,
        config.catalog_dir / f"beta/{DAY}/summary.json",
    )
    departure = Departure(since_s=START_S + DAY_S, cause="satellite", sigmas=9.0)
    write_watch(watch, Watch(looked_s=START_S + 1.1 * DAY_S, departure=departure))
    check("<b>beta:</b> From 2025-10-18 00:00 UTC the data leave the prediction", "In doubt")
    write_watch(watch, Watch(departed_s=START_S + 1.1 * DAY_S))  # a new fit has ended the departure
    summary = json.loads(text := summary_path.read_text())
    summary["data"]["end"] = format_time(START_S + 1.1 * DAY_S)
    summary_path.write_text(json.dumps(summary))
    check("may differ much from the one that was screened", "In doubt")
    summary_path.write_text(json.dumps(json.loads(text) | {"status": "degraded"}))
    check("Its orbit is degraded", "In doubt")
    summary_path.write_text(text)
    write_screening(path, replace(screening, failures=(f"The screening failed: {tmp_path}",)))
    config = replace(config, target=config.target | {"far": Target(40.0)})
    check("<li>The screening failed.</li>", "Partly screened", "Not screened")


def test_an_sp3_is_screened_and_a_tle_stands_in_for_a_target_with_no_orbit(tmp_path):
    config, outside = center(tmp_path, days=1.0, alert_distance_m=20e3), tmp_path / "outside-orbits"
    config = replace(config, target=config.target | {"gamma": Target(13.1), "far": Target(40.0)})
    shutil.rmtree(config.catalog_dir / "beta")
    (outside / "stranger.oem").unlink()
    (outside / "stranger.sp3").write_text(sp3_text(crossing_m(START_S + DAY_S / 2, 3000.0)))
    _, first, second = (entries()[1] / "orbit.tle").read_text().splitlines()
    record = Satrec.twoline2rv(first, f"{second[:8]}  0.5000{second[16:]}")  # it crosses the equator at 27 m/s
    (outside / "list.tle").write_text("\n".join(export_tle(record)))
    screening = screen(config, has_plots=True)

    [by_sp3] = [each.approach for each in screening.close_approaches if each.file == "stranger.sp3"]
    assert by_sp3.time_s == pytest.approx(START_S + DAY_S / 2, abs=5)  # GPS time is 18 s ahead
    assert by_sp3.rtn_m[0] == pytest.approx(3000, abs=30)
    assert by_sp3.sigma_rtn_m == pytest.approx([100, 400, 50], rel=0.15)

    times_s = START_S + np.arange(0, DAY_S, 5.0)
    days = 2440587.5 + times_s / DAY_S
    teme_m = 1000 * record.sgp4_array(days, 0 * days)[1]
    fixed_m = turned_east(teme_m, -np.array([gstime(day) for day in days]))  # UT1 is left out: 300 m
    true_m = np.linalg.norm(fixed_m - truth("alpha").position_at(times_s), axis=1)
    in_arc = [c for c in screening.close_approaches if c.file == "list.tle" and c.status == "observed"]
    by_tle = min(in_arc, key=lambda each: each.approach.distance_m)
    assert by_tle.approach.time_s == pytest.approx(times_s[true_m.argmin()], abs=10)
    assert by_tle.approach.distance_m == pytest.approx(true_m.min(), abs=500)
    assert by_tle.other == "40002" and by_tle.approach.sigma_m == pytest.approx(5000, rel=0.01)
    assert [(gap.name, gap.targets, gap.cause) for gap in screening.unscreened] == [
        ("gamma", ("alpha",), "no_orbit")
    ]
    assert "<b>gamma</b> is not screened" in slot_page(config) and not screening.failures


def test_an_orbit_too_old_to_last_the_week_is_told_and_is_no_neighbour_of_its_stand_in(tmp_path, monkeypatch):
    monkeypatch.setattr(neighbours, "LONGEST_FLIGHT_S", DAY_S)  # alpha's data end seconds before beta's
    config = center(tmp_path, days=1.0)
    [failure] = screen(config).failures
    assert failure.startswith("The newest orbit of alpha is too old")
    shutil.copy(entries()[0] / "orbit.oem", tmp_path / "outside-orbits")
    screening = screen(config)
    assert [pair.target for pair in screening.pairs if pair.file == "orbit.oem"] == ["beta"]
    assert not screening.failures


def test_bad_files_stop_nothing_and_an_approach_keeps_its_identity_until_withdrawn(tmp_path):
    config, outside = center(tmp_path, days=1.0), tmp_path / "outside-orbits"
    config = replace(config, target={"alpha": config.target["alpha"], "far": Target(40.0)})
    [first] = with_stranger(screen(config))
    cdm = screening_path(config.catalog_dir).parent / first.cdm

    (outside / "stranger.oem").write_text("\n".join(stranger().split("\n")[:50]))
    (outside / "empty.tle").touch()
    (outside / "binary\udcff").write_bytes(bytes(range(256)))
    (outside / "copying.oem.part").touch()
    (outside / "all.tle").write_text("".join((entry / "orbit.tle").read_text() for entry in entries()))
    screening = screen(config)
    assert with_stranger(screening) == [first] and cdm.exists()
    assert [(gap.name, gap.cause) for gap in screening.unscreened] == [(NAME, "unreadable")]
    assert [pair.other for pair in screening.pairs] == ["beta", NAME]  # alpha's own TLE is no neighbour
    told = alerts(config)
    assert sum(alert.startswith("OutsideOrbitProblem") for alert in told) == 4
    assert all(words in " ".join(told) for words in ("cut short", "is empty", "states no accuracy", NAME))

    (outside / "stranger.oem").write_text(stranger(PASS_S + 1800))
    [moved] = with_stranger(screen(config))
    assert (moved.id, moved.approach.time_s) == (first.id, pytest.approx(PASS_S + 1800, abs=10))
    (outside / "stranger.oem").write_text(stranger(miss_m=9000.0))
    [gone] = with_stranger(screen(config))
    assert (gone.id, gone.status, cdm.exists()) == (first.id, "withdrawn", False)


def elements(name, number, epoch_s, longitude_deg=13.1, drift_deg=0.0, **changes):
    """An OMM of a satellite that is at a longitude at its epoch."""
    anomaly_deg = (np.degrees(gstime(2440587.5 + epoch_s / DAY_S)) + longitude_deg) % 360
    zeros = dict.fromkeys(("ECCENTRICITY", "INCLINATION", "RA_OF_ASC_NODE", "ARG_OF_PERICENTER"), 0)
    motion = {"MEAN_MOTION": 1.0027 + drift_deg / 360, "MEAN_ANOMALY": anomaly_deg}
    return (
        {"OBJECT_NAME": name, "NORAD_CAT_ID": number, "EPOCH": format_time(epoch_s)} | zeros | motion | changes
    )


def days_of(screening):
    return {
        (gap.name, gap.cause): tuple(round((t - START_S) / DAY_S, 1) for t in (gap.start_s, gap.end_s))
        for gap in screening.unscreened
    }


def test_each_neighbour_that_a_list_leaves_unscreened_is_named(tmp_path, need_program):
    config, outside = center(tmp_path, days=3.0), tmp_path / "outside-orbits"
    (outside / "stranger.oem").unlink()
    now_s = START_S + DAY_S
    members = [
        elements("fresh", 1, now_s),
        elements(NAME, 2, now_s - 400 * DAY_S),
        elements("ending", 3, now_s - 5 * DAY_S),
        elements("drifting in", 4, now_s - 20 * DAY_S, longitude_deg=-8.0, drift_deg=1.0),
        elements("drifted by", 5, now_s - 20 * DAY_S, drift_deg=1.0),
        elements("far", 6, now_s - 20 * DAY_S, longitude_deg=40.0),
        elements("burning [PM]", 7, now_s + DAY_S),
        elements("renewed", 8, now_s - 20 * DAY_S),
        elements("decayed", 9, now_s - 3 * DAY_S, MEAN_MOTION=16.4, BSTAR=0.5),
    ]
    (outside / "list.json").write_text(json.dumps(members))
    (outside / "newer.json").write_text(json.dumps([elements("other name", 8, now_s)]))
    screening = screen(config)
    assert days_of(screening) == {
        (NAME, "not_covered"): (0, 4),
        ("ending", "not_covered"): (3, 4),
        ("drifting in", "not_covered"): (0, 4),
        ("burning", "not_covered"): (0, 2),
    }
    assert read_screening(screening_path(config.catalog_dir)).unscreened[0].targets == ("alpha", "beta")
    assert any(f"list.json has no orbit of {NAME}, drifting in, burning for" in a for a in alerts(config))
    with browser(need_program("chromium"), tmp_path) as tab:
        tab.open(screening_path(config.catalog_dir).with_name("13.00E.html"), now_s, PHONE)
        assert f"{NAME}, in list.json, is not screened from 2025-10-17 00:00" in tab.text()
        assert tab.overflowing() == []


def test_the_page_is_green_only_while_the_coming_day_is_screened(tmp_path):
    config = center(tmp_path, days=3.0, alert_distance_m=1.0, alert_probability=0.1)
    outside = tmp_path / "outside-orbits"
    (outside / "stranger.oem").write_text(oem_text("near", SAMPLE_S[:289], crossing_m(PASS_S, 300.0)[:289]))
    assert days_of(screen(config)) == {("near", "not_covered"): (3, 4)}
    assert "verdict good" in slot_page(config) and "until 2025-10-20 00:00 UTC" in slot_page(config)
    kept = abs(SAMPLE_S - START_S - 1.5 * DAY_S) > DAY_S / 10
    (outside / "stranger.oem").write_text(oem_text("near", SAMPLE_S[kept], crossing_m(PASS_S, 300.0)[kept]))
    assert days_of(screen(config)) == {("near", "not_covered"): (1.4, 1.6)}
    assert "verdict good" not in slot_page(config)


def test_a_neighbour_that_leaves_its_list_or_is_in_a_wrong_frame_is_named(tmp_path):
    config, outside = center(tmp_path, days=1.0), tmp_path / "outside-orbits"
    members = [elements("stays", 1, START_S), elements("dropped", 2, START_S)]
    (outside / "list.json").write_text(json.dumps(members))
    assert not screen(config).unscreened
    (outside / "list.json").write_text(json.dumps(members[:1]))
    inertial_m = turned_east(crossing_m(PASS_S, 300.0), 2 * np.pi * SAMPLE_S / 86164)
    (outside / "stranger.oem").write_text(oem_text(NAME, SAMPLE_S, inertial_m))
    for radius_m in (1, 2):
        (outside / "stranger.toml").write_text(f"radius_m = {radius_m}")
        screening = screen(config)
        assert days_of(screening) == {("dropped", "left_file"): (1, 2), (NAME, "doubtful"): (0, 2)}
    assert any(alert.startswith("ScreeningFailing") and "another frame" in alert for alert in alerts(config))


def test_a_bad_row_of_the_plan_is_told_if_it_is_to_come_and_the_other_rows_are_flown(tmp_path):
    config, plan = center(tmp_path, days=1.0), tmp_path / "plan.csv"
    config = replace(config, fit=replace(config.fit, burn_plan=plan))
    plan.write_text("time,dv_t_m_s,target\n2020-01-01,0.1,removed\n2025-10-18T03:00Z,0.5,beta\n")
    screening = screen(config)
    assert not screening.failures
    assert not [
        c for c in screening.close_approaches if not c.file and c.approach.time_s > START_S + 1.3 * DAY_S
    ]
    plan.write_text(plan.read_text().replace("beta", "bta"))
    screening = screen(config)
    [failure] = screening.failures
    assert "line 3: there is no target bta; did you mean beta?" in failure
    assert [c for c in screening.close_approaches if not c.file and c.approach.time_s > START_S + 1.3 * DAY_S]


def test_a_damaged_entry_is_told_and_its_older_results_stand(screened, tmp_path):
    config = center(tmp_path, days=1.0)
    shutil.copytree(screened[2], screening_path(config.catalog_dir).parent)
    before = read_screening(screening_path(config.catalog_dir)).pairs[0]
    (config.catalog_dir / "alpha" / str(DAY) / "ephemeris.csv").write_text("")
    assert before in screen(config).pairs
    assert any(alert.startswith("ScreeningFailing The newest orbit of alpha") for alert in alerts(config))
    assert "alpha and beta," in slot_page(config) and str(tmp_path) not in slot_page(config)


def test_ids_outlast_a_rename_a_shorter_file_and_a_crash_in_another_pair(tmp_path, monkeypatch):
    config, outside = center(tmp_path, days=1.0), tmp_path / "outside-orbits"
    (outside / "stranger.oem").write_text(stranger(START_S + DAY_S / 2))
    before = {each.id: each.status for each in screen(config).close_approaches}

    (config.catalog_dir / "alpha").rename(config.catalog_dir / "zeta")
    zeta = replace(config.target["alpha"], former_names=("alpha",))
    config = replace(config, target={"zeta": zeta, "beta": config.target["beta"]})
    (tmp_path / "plan.csv").write_text("time,target\n2030-01-01,alpha\n")  # still under the former name
    config = replace(config, fit=replace(config.fit, burn_plan=tmp_path / "plan.csv"))
    (outside / "stranger.oem").write_text(oem_text(NAME, SAMPLE_S[:20], crossing_m(PASS_S, 300.0)[:20]))
    (outside / "wild.oem").write_text(oem_text("wild", SAMPLE_S, crossing_m(PASS_S, 300.0)))

    def failing(one, other, times_s):
        if other.name == "wild":
            raise np.linalg.LinAlgError("Eigenvalues did not converge")
        return separation(one, other, times_s)

    monkeypatch.setattr("geotdoa.center_service.approaches.passes.separation", failing)
    screening = screen(config)
    assert {each.id: each.status for each in screening.close_approaches} == before
    assert [failure.split(":")[0] for failure in screening.failures] == [
        f"{name} is not screened against wild" for name in ("beta", "zeta")
    ]
    assert [gap.targets for gap in screening.unscreened if gap.cause == "failed"] == [("beta",), ("zeta",)]


def only_alpha(folder):
    config = center(folder, days=1.0)
    (folder / "outside-orbits" / "stranger.oem").unlink()
    return replace(config, target={"alpha": config.target["alpha"]}), folder / "outside-orbits"


def edition(day, pass_s=PASS_S, miss_m=300.0, name=NAME):
    """The stranger's orbit of some day. Each begins and ends an hour later than the last."""
    part = slice(4 * day, 300 + 4 * day)
    return oem_text(name, SAMPLE_S[part], crossing_m(pass_s, miss_m)[part])


def test_an_approach_follows_its_satellite_from_file_to_file(tmp_path):
    config, outside = only_alpha(tmp_path)
    (outside / "day-8.oem").write_text(edition(0))
    screening = screen(config)
    [first] = screening.close_approaches
    released = replace(first, id="as_0_2_0_named_it", cospar_id=None)
    write_screening(screening_path(config.catalog_dir), replace(screening, close_approaches=(released,)))
    for path in [*tmp_path.glob("store.sqlite*"), config.catalog_dir / "alpha" / "events.csv"]:
        path.unlink()

    def check(status, file, time_s):
        [close] = screen(config).close_approaches
        assert approach_events(config) == [(released.id, status)] and close.file == file
        assert close.approach.time_s == pytest.approx(time_s, abs=10)
        assert any(alert.startswith("CloseApproach") for alert in alerts(config)) == (status == "predicted")

    (outside / "day-8.oem").unlink()
    (outside / "day-9.oem").write_text(edition(1, PASS_S + 600))
    check("predicted", "day-9.oem", PASS_S + 600)
    (outside / "day-10.oem").write_text(edition(2, PASS_S + 1200))  # beside the last
    check("predicted", "day-10.oem", PASS_S + 1200)
    (outside / "copy.oem").write_text(edition(2, PASS_S + 1200, name="renamed"))
    check("predicted", "day-10.oem", PASS_S + 1200)
    for path in outside.glob("*.oem"):
        path.unlink()
    (outside / "day-11.oem").write_text(edition(3)[:900])
    check("predicted", "day-11.oem", PASS_S + 1200)
    (outside / "day-11.oem").write_text(edition(3))
    (outside / "day-12.oem").write_text(edition(4, miss_m=9000.0))  # the satellite has dodged
    check("withdrawn", "day-11.oem", PASS_S + 1200)


def test_files_that_name_no_satellite_share_an_approach_only_if_they_are_of_one(tmp_path):
    def table(miss_m):
        rows = zip(SAMPLE_S, crossing_m(PASS_S, miss_m), strict=True)
        return "time,x_m,y_m,z_m\n" + "".join(f"{format_time(t)},{x},{y},{z}\n" for t, (x, y, z) in rows)

    config, outside = only_alpha(tmp_path)
    (outside / "a.csv").write_text(table(1500.0))
    [first] = screen(config).close_approaches
    (outside / "a.csv").rename(outside / "b-2025-10-17.csv")
    (outside / "b-2025-10-18.csv").write_text(table(300.0))
    assert [(each.id, each.status) for each in screen(config).close_approaches] == [(first.id, "predicted")]
    (outside / "b-2025-10-17.csv").unlink()
    (outside / "c.csv").write_text(table(400.0))
    assert [(each.id, each.status) for each in screen(config).close_approaches] == [(first.id, "predicted")]
    (outside / "another.csv").write_text(table(-1500.0))
    assert [each.status for each in screen(config).close_approaches] == ["predicted"] * 2


def test_approaches_keep_their_ids_when_their_folder_or_the_whole_catalog_is_deleted(tmp_path):
    config = center(tmp_path, days=1.0)
    screen(config)
    before = {name: approach_events(config, name) for name in config.target}
    (tmp_path / "outside-orbits" / "stranger.oem").write_text(stranger(PASS_S + 1800))  # a new id would differ
    shutil.rmtree(screening_path(config.catalog_dir).parent)
    for path in tmp_path.glob("store.sqlite*"):
        path.unlink()
    screen(config)
    assert {name: approach_events(config, name) for name in config.target} == before
    shutil.rmtree(config.catalog_dir)
    for entry in entries():
        shutil.copytree(entry, config.catalog_dir / entry.parent.name / entry.name)
        screening = screen(config)
        assert {name: approach_events(config, name) for name in config.target} == before
    assert {each.id for each in screening.close_approaches} == {i for rows in before.values() for i, _ in rows}


def test_the_old_orbit_of_a_target_whose_newest_data_await_a_fit_changes_no_approach(tmp_path):
    config = center(tmp_path, days=1.0)
    before = screen(config).close_approaches
    shutil.copy(entries()[1] / "orbit.tle", tmp_path / "outside-orbits")  # it must not stand in for beta
    with Store(tmp_path) as store:
        store.import_points("beta", [NormalPoint(START_S + 3 * DAY_S, "a", "b", 1.0, 1.0, 1, None)])
        product = Screening(World(config, store, START_S + 3 * DAY_S, list(config.target)))
        job = product.build()
        assert product.is_settling()
    screening, _ = job.function(*job.arguments)
    assert screening.left_out == ("beta",) and not screening.failures
    assert {(c.id, c.status, c.file) for c in screening.close_approaches} == {
        (c.id, c.status, c.file) for c in before
    }


def test_processing_one_target_gives_its_neighbour_their_shared_approaches(tmp_path):
    config = center(tmp_path, days=1.0)
    (tmp_path / "outside-orbits" / "stranger.oem").unlink()
    build(config, batch_targets=["alpha"])
    assert approach_events(config, "beta") == approach_events(config, "alpha") != []
    assert "alpha" in (config.catalog_dir / "beta" / "index.html").read_text()
    assert build(config, batch_targets=["alpha"]) == []
    next(screening_path(config.catalog_dir).parent.glob("cdm/*")).unlink()
    with read_store(tmp_path) as store:
        assert Screening(World(config, store, START_S)).recorded() is None


def test_it_waits_for_files_to_rest_and_a_crash_raises_the_alert(tmp_path, monkeypatch):
    config, jobs = center(tmp_path), []

    def crash(*arguments):
        jobs.append(arguments)
        raise MemoryError

    monkeypatch.setattr("geotdoa.center_service.products.screening.screen_catalog", crash)
    copied_s = (tmp_path / "outside-orbits" / "stranger.toml").stat().st_ctime
    build(config, [Screening], now_s=copied_s)
    assert not jobs
    build(config, [Screening], now_s=copied_s + 3 * config.pipeline.scan_s)
    [alert] = alerts(config)
    assert len(jobs) == 1 and alert.startswith("ScreeningFailing The screening failed")


def test_a_fault_in_a_plot_hides_no_alert(tmp_path, monkeypatch):
    config, outside = only_alpha(tmp_path)
    (outside / "stranger.oem").write_text(stranger())
    monkeypatch.setattr("geotdoa.center_service.pages.slot_plots._box_plot", None)
    screen(config, has_plots=True)
    assert 'id="coming"' in slot_page(config)
    assert {alert.split()[0] for alert in alerts(config)} == {"CloseApproach", "ScreeningFailing"}


@pytest.mark.parametrize(("currents", "fresh_h"), [(["alpha", "beta"], 3), (["beta"], 3), ([], 36)])
def test_a_slot_is_out_of_date_as_soon_as_one_of_its_orbits_is(tmp_path, currents, fresh_h):
    config = center(tmp_path, days=1.0, alert_distance_m=1.0)
    (tmp_path / "outside-orbits" / "stranger.oem").unlink()
    for name in currents:
        (config.catalog_dir / name / str(DAY)).rename(config.catalog_dir / name / "current")
    screen(config)
    page = screening_path(config.catalog_dir).with_name("index.html").read_text()
    assert float(re.search(r'data-fresh-for="(\d+)"', page)[1]) == pytest.approx(3600 * fresh_h, abs=60)


def test_the_service_screens_in_a_process_of_its_own_and_only_what_is_new(tmp_path):
    config = make_config(tmp_path, **{f"target.{name}": {"longitude_deg": 13.0} for name in ("alpha", "beta")})
    shutil.copytree(entries()[0].parents[1], config.catalog_dir)
    path = screening_path(config.catalog_dir)
    with Service(config) as service:
        wait_for(lambda: service.is_idle())
        assert service.stuck() == [] and (config.data_dir / "outside-orbits").is_dir()
    overview = (config.catalog_dir / "index.html").read_text()
    assert "_approaches/index.html" in overview and "Passes beta" in overview
    assert read_screening(path).close_approaches
    assert build(config, [Screening]) == []


def test_the_stored_screening_of_format_1_opens(tmp_path):
    shutil.copytree(Path(__file__).parents[2] / "fixtures" / "approaches-1", tmp_path / "catalog/_approaches")
    config = replace(network_config(0.0), data_dir=tmp_path)
    build(config, [SlotPages])
    assert ("degraded", "Not screened") in tags(config)  # it names no slot, until the next screening
    screening = read_screening(screening_path(config.catalog_dir))
    assert screening.close_approaches[0].id == "20251017T154008Z_alpha_beta_8d9fc3"
    assert screening.pairs[0].approaches[0].rtn_m == (618.6, -733.0, -653.5)


def test_an_inclined_stranger_does_not_shrink_the_targets_vectors_to_a_dot():
    target, neighbour, derelict = (np.array([[0.0, tilt_deg]]) for tilt_deg in (0.04, 0.1, 12.0))
    assert fit_one_plot([target, derelict, neighbour], targets=1) == [True, False, True]
    assert fit_one_plot([target, derelict, neighbour], targets=2) == [True, True, True]


def test_the_page_keeps_names_as_text_and_its_links_lead_somewhere(screened):
    folder = screened[2]
    page = (folder / "13.00E.html").read_text()
    assert html.escape(NAME) in page and NAME not in page and page.count("data:image/svg") == 4
    links = re.findall(r'<a href="([^"]+)"', page + (folder / "index.html").read_text())
    assert "Close approach</span>" in (folder / "index.html").read_text()
    assert len(links) > 6 and all((folder / link).is_file() for link in set(links) - {"../index.html"})


def test_in_chromium_the_page_fits_a_phone_and_flags_its_age(screened, tmp_path, need_program):
    end_s = read_summary(entries()[0]).data.end_s
    with browser(need_program("chromium"), tmp_path) as tab:
        for name in ("13.00E.html", "index.html"):
            for days, width in ((0, PHONE), (7, DESKTOP)):
                tab.open(screened[2] / name, end_s + days * 86400, width)
                assert tab.overflowing() == [] and ("Out of date." in tab.text()) == bool(days)
