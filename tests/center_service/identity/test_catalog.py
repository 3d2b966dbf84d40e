"""What the commands publish when the satellite is not simply the target."""

import csv
import json
import shutil

import numpy as np
import pytest

from geotdoa.api import read_summary, write_tdoa
from geotdoa.center_service.cli import main
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.monitoring.alerts import active_alerts
from geotdoa.center_service.monitoring.status import status_text
from geotdoa.center_service.monitoring.survey import take_snapshot
from geotdoa.center_service.orbit.dynamics.burn import Burn
from geotdoa.center_service.store.writer import Store
from geotdoa.common.config import load_config
from geotdoa.common.times import format_time
from geotdoa.simulator.truth import true_orbit
from support.clusters import HOUR_S, PLACES, START_S, Member, heard, minutes_s, neighbour
from support.loop import build

pytestmark = pytest.mark.slow

OURS, CLOSE = Member(), neighbour(east_m=4000, north_m=3000)
STATIONS = "".join(
    f"[station.{name}]\nlat_deg = {p.lat_deg}\nlon_deg = {p.lon_deg}\nheight_m = {p.height_m}\n"
    "hardware_delay_m = 0\nhardware_delay_sigma_m = 0.5\nclock_wander_m = 0.1\n"
    for name, p in PLACES.items()
)


def configured(folder, targets="[target.a]\nlongitude_deg = 13.0\n"):
    (folder / "center.toml").write_text(f"{targets}{STATIONS}[current]\nfit = false\n")
    return load_config(folder / "center.toml", CenterConfig)


def published(config, **points):
    with Store(config.data_dir) as store:
        for name, own in points.items():
            store.import_points(name, own)
    build(config, batch_targets=list(config.target))


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def kinds(summary):
    return {finding.kind: finding.severity for finding in summary.findings}


def fit(folder, points):
    configured(folder)
    with (folder / "tdoa.csv").open("w") as file:
        write_tdoa(points, file)
    assert (
        main(
            [
                "fit",
                "--config",
                str(folder / "center.toml"),
                str(folder / "tdoa.csv"),
                "--out",
                str(folder / "e"),
            ]
        )
        == 0
    )
    return read_summary(folder / "e")


def test_a_handover_is_one_event_and_one_alert_and_its_day_is_good_up_to_the_jump(tmp_path):
    config = configured(tmp_path)
    published(config, a=heard(OURS, minutes_s(12, 34, 15)) + heard(CLOSE, minutes_s(34, 72, 15)))
    folder = config.catalog_dir / "a"
    summary = read_summary(folder / "2024-03-11")
    assert summary.status == "good" and kinds(summary) == {"handover": "good"} and not summary.manoeuvres
    assert START_S + 33 * HOUR_S < summary.data.end_s < START_S + 34 * HOUR_S
    assert "handover" in rows(folder / "catalog.csv")[-1]["reason"] and not (folder / "2024-03-12").exists()
    events = [(row["kind"], row["time"]) for row in rows(folder / "events.csv") if row["kind"] != "box_exit"]
    assert events == [("handover", "2024-03-11T10:00:00Z")]

    snapshot = take_snapshot(config, START_S + 72 * HOUR_S)
    alerts = [alert for alert in active_alerts(snapshot) if alert.subject == "a"]
    assert [alert.name for alert in alerts if alert.name != "BoxExitSoon"] == ["Handover"]
    assert "unassigned sources" in status_text(snapshot, alerts)


def test_an_entry_is_taken_down_when_late_points_show_that_it_is_of_another_satellite(tmp_path):
    config = configured(tmp_path)
    published(config, a=heard(CLOSE, minutes_s(24, 48, 30)))
    assert read_summary(config.catalog_dir / "a/2024-03-11").status == "good"
    published(config, a=heard(OURS, minutes_s(12, 24, 30)))
    assert not (config.catalog_dir / "a/2024-03-11").exists()


def test_fit_ends_its_arc_at_a_handover(tmp_path):
    summary = fit(tmp_path, heard(OURS, minutes_s(0, 26, 15)) + heard(CLOSE, minutes_s(26, 48, 15)))
    assert summary.status == "good" and kinds(summary) == {"handover": "good"} and not summary.manoeuvres
    assert summary.data.end_s < START_S + 26 * HOUR_S


def test_an_orbit_that_begins_far_outside_its_box_is_not_good(tmp_path):
    summary = fit(tmp_path, heard(neighbour(east_m=221e3), minutes_s(0, 24, 30)))
    assert kinds(summary) == {"slot": "degraded"} and not summary.relocation


def test_a_relocation_is_followed_with_the_date_on_which_it_leaves_the_beam(tmp_path):
    orbit = true_orbit(13.0, START_S, START_S + 7 * 86400, [Burn(START_S + 6 * HOUR_S, (0, -1.0, 0), 600.0)])
    config = configured(tmp_path)
    published(config, a=heard(orbit, minutes_s(0, 72, 60)[:7]) + heard(orbit, minutes_s(7, 72, 60)))
    summary = read_summary(config.catalog_dir / "a/2024-03-12")
    assert summary.status == "good" and kinds(summary)["relocation"] == "good"
    [event] = (row for row in rows(config.catalog_dir / "a/events.csv") if row["kind"] == "relocation")
    assert (event["side"], event["until"]) == ("east", format_time(summary.relocation.beam_exit_s))
    x_m, y_m, _ = orbit.position_at(np.array([summary.relocation.beam_exit_s]))[0]
    assert np.degrees(np.arctan2(y_m, x_m)) == pytest.approx(14.0, abs=0.08)


def test_outside_orbits_confirm_or_contradict_the_name_and_two_targets_with_one_orbit_get_no_approach(tmp_path):
    config, times_s = configured(tmp_path), minutes_s(0, 24, 30)
    entry, outside = config.catalog_dir / "a/2024-03-10", config.data_dir / "outside-orbits"
    outside.mkdir(parents=True)

    def with_ephemeris(member):
        known_s = minutes_s(-0.25, 48, 10)
        lines = (
            f"{format_time(t)},{x},{y},{z}\n"
            for t, (x, y, z) in zip(known_s, member.position_at(known_s), strict=True)
        )
        (outside / "a.csv").write_text("time,x_m,y_m,z_m\n" + "".join(lines))
        published(config, a=heard(OURS, times_s))
        return json.loads((entry / "summary.json").read_text())

    summary = with_ephemeris(OURS)
    assert (summary["identity"], summary["status"]) == ("confirmed", "good")
    summary = with_ephemeris(neighbour(east_m=20e3))
    assert (summary["identity"], summary["status"]) == ("contradicted", "degraded")
    assert "contradicted" in (config.catalog_dir / "a/index.html").read_text()

    shutil.rmtree(outside)
    config = configured(tmp_path, "[target.a]\nlongitude_deg = 13.0\n[target.b]\nlongitude_deg = 13.0\n")
    published(config, b=heard(OURS, times_s + 15, seed=1))
    summary = read_summary(entry)
    assert summary.identity == "unverified" and kinds(summary) == {"same_satellite": "degraded"}
    assert not json.loads((config.catalog_dir / "_approaches/approaches.json").read_text())["close_approaches"]
    assert not list(config.catalog_dir.rglob("*.cdm"))
