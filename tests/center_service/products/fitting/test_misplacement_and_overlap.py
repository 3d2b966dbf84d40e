"""What an entry adds to the fit's findings: positions against GPS, and the overlap."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from geotdoa.center_service.catalog.entry_folder import ORBIT_FILES
from geotdoa.center_service.catalog.fit_facts import Offsets
from geotdoa.center_service.catalog.summary import Manoeuvre, read_summary
from geotdoa.center_service.cli import main
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.orbit.dynamics.burn import Burn
from geotdoa.center_service.orbit.estimation.fit import fit_orbit
from geotdoa.center_service.products.fitting.misplacement import on_positions
from geotdoa.center_service.products.fitting.overlap import on_overlap, read_earlier
from geotdoa.center_service.store.positions import Misplaced
from geotdoa.center_service.store.records import CaptureRecord
from geotdoa.center_service.store.writer import Store
from geotdoa.common.times import DAY_S, Label
from geotdoa.simulator.measurements import configured
from geotdoa.simulator.network import PUBLISHED
from support.catalog_entries import CONFIG, DAY_START_S, TARGET, points, quiet_entry, truth, write_table
from support.center import make_config, write_config

NO_SEARCH = replace(CONFIG.fit, find_burns=False)


def fitted(stations=CONFIG.station):
    rows = points(-2, 0, 1800)
    return fit_orbit(rows, CONFIG.target[TARGET], stations, NO_SEARCH)


sound = cache(fitted)


def test_a_dish_some_way_from_its_gps_antenna_is_only_remarked_on():
    for doubt_m in 30 * np.eye(3):
        [finding] = on_positions([Misplaced("kharkiv", "Apart.", doubt_m)], sound(), CONFIG.station)
        assert (finding.severity, finding.text) == ("good", "Apart.")
    [finding] = on_positions([Misplaced("kharkiv", "Apart.", np.array([0, 300, 0]))], sound(), CONFIG.station)
    assert finding.severity == "degraded"


def test_wrong_positions_that_pass_for_a_longitude_degrade_the_orbit():
    """Each station is a few metres too high or low, just as if the satellite stood 1 km further east."""
    satellite_m = truth().position_at(np.array([DAY_START_S]))[0]
    east = np.cross([0, 0, 1], satellite_m) / np.linalg.norm(satellite_m)
    stations, misplaced = {}, []
    for name, station in CONFIG.station.items():
        site_m = station.position.fixed_m
        sight = (satellite_m - site_m) / np.linalg.norm(satellite_m - site_m)
        height_m = 1000 * (sight @ east) / (sight @ site_m / np.linalg.norm(site_m))
        stations[name] = replace(station, height_m=station.height_m + height_m)
        misplaced.append(Misplaced(name, "Apart.", site_m - stations[name].position.fixed_m))
    assert max(np.linalg.norm(one.doubt_m) for one in misplaced) < 100
    solution = fitted(stations)
    error_m = truth().error_rtn_m(solution.track.times_s, solution.track.fixed)[0]
    assert solution.status == "good" and np.linalg.norm(error_m) > 900
    assert {finding.severity for finding in on_positions(misplaced, solution, stations)} == {"degraded"}


def test_the_check_of_the_table_degrades_for_a_contradiction_and_not_for_a_guess():
    def severities(target, sites):
        rows = points(-1, 0, 3600, stations=sites)
        solution = fit_orbit(rows, target, configured(sites), NO_SEARCH)
        return [finding.severity for finding in solution.findings if finding.kind == "input"]

    on_the_beach = replace(PUBLISHED[0], position=replace(PUBLISHED[0].position, height_m=2.5))
    assert severities(CONFIG.target[TARGET], [on_the_beach, *PUBLISHED[1:]]) == ["good"]
    assert severities(Target(16.0), PUBLISHED) == ["degraded"]


def test_a_position_far_from_gps_degrades_every_file_that_fit_writes(tmp_path, capsys):
    config = make_config(tmp_path)
    gps = replace(PUBLISHED[1].position, lat_deg=PUBLISHED[1].position.lat_deg + 0.003)
    with Store(config.data_dir) as store:
        store.add_capture(CaptureRecord("kharkiv", Label(int(DAY_START_S // 60) - 600, 0), TARGET, 1, b""), gps)
    table = write_table(tmp_path / "t.csv", points(-2, 0, 1800, stations=PUBLISHED[:3]))
    words = table, "--config", write_config(tmp_path), "--out", tmp_path / "entry", "--no-burns"
    assert main(["fit", *map(str, words)]) == 0
    assert "Degraded orbit" in capsys.readouterr().err
    document = json.loads((tmp_path / "entry" / "summary.json").read_text())
    [grave] = [finding for finding in document["findings"] if finding["severity"] != "good"]
    assert (document["status"], grave["kind"], grave["station"]) == ("degraded", "position", "kharkiv")
    assert (
        "334 m" in grave["text"] == document["warnings"][0] == read_summary(tmp_path / "entry").findings[0].text
    )
    assert all("DEGRADED" in (tmp_path / "entry" / name).read_text() for name in ORBIT_FILES[1:-1])
    assert "<b>Degraded:</b> Station kharkiv" in (tmp_path / "entry" / "report.html").read_text()


@pytest.mark.parametrize(
    ("apart_m", "burn_h", "dv_m_s", "earlier_has", "severities"),
    [
        (1, None, 0, {}, []),
        (1e4, None, 0, {}, ["degraded"]),
        (1e4, None, 0, {"status": "degraded"}, ["good"]),
        (0, 3, 3.0, {}, ["good"]),
        (0, 3, 3.0, {"burn": True}, ["good"]),
        (0, 12, 3.0, {}, ["degraded"]),  # it had the data for that one
        (1e4, 3, 0.05, {}, ["degraded"]),  # too small a burn to explain it
        (1e4, 3, 3.0, {"burn": True}, ["degraded"]),  # they were apart before it
    ],
)
def test_an_overlap_degrades_unless_the_earlier_orbit_had_cause(
    apart_m, burn_h, dv_m_s, earlier_has, severities
):
    earlier = read_earlier(quiet_entry())
    burns = (Burn(earlier.end_s - 3600 * burn_h, (0.0, 0.0, dv_m_s)),) if burn_h else ()
    known = [Manoeuvre(time_s=b.time_s + 600, dv_rtn_m_s=(0, 0, 1)) for b in burns if "burn" in earlier_has]
    summary = replace(earlier.summary, status=earlier_has.get("status", "good"), manoeuvres=tuple(known))
    times_s = earlier.end_s - np.arange(DAY_S, -1, -300)
    across_m = sum((dv_m_s * np.maximum(times_s - burn.time_s, 0) for burn in burns), np.zeros(len(times_s)))
    overlap = Offsets(times_s, np.outer(across_m, [0, 0, 1]) + np.array([0, apart_m, 0]))
    found = on_overlap(replace(sound(), burns=burns), replace(earlier, summary=summary), overlap)
    assert [finding.severity for finding in found] == severities
