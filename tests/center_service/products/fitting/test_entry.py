import base64
import json
import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import oem
import pytest
from astropy.time import Time

from geotdoa.center_service.approaches.uncertain_orbit import read_outside_orbits
from geotdoa.center_service.catalog.entry_folder import ENTRY_FILES, INPUTS_FILE, ORBIT_FILES
from geotdoa.center_service.catalog.headline import result_lines
from geotdoa.center_service.catalog.summary import read_summary
from geotdoa.center_service.findings import Finding
from geotdoa.center_service.formats.orbits.orbit_files import read_orbit
from geotdoa.center_service.products.fitting.entry import make_entry
from geotdoa.common.errors import InputError
from geotdoa.common.times import DAY_S, day_of
from geotdoa.common.wgs84 import to_geodetic
from geotdoa.simulator.network import PUBLISHED
from support import other_readers
from support.catalog_entries import (
    BURN,
    CONFIG,
    DAY,
    DAY_START_S,
    TARGET,
    burn_entry,
    points,
    quiet_entry,
    truth,
)
from tests.center_service.catalog.samples import contents

BY_HAND = set(ENTRY_FILES) - {INPUTS_FILE}  # only the loop records an entry's inputs
NO_SEARCH = replace(CONFIG, fit=replace(CONFIG.fit, find_burns=False))


def document(folder):
    return json.loads((folder / "summary.json").read_text())


def test_a_days_entry_holds_every_file_and_the_true_orbit():
    summary, (times, fixed_m) = read_summary(burn_entry()), other_readers.ephemeris(burn_entry())
    assert set(contents(burn_entry())) == BY_HAND
    assert (summary.status, day_of(summary.epoch_s)) == ("good", DAY)
    assert np.diff(times.unix).max() < 300.001
    assert times.unix[0] <= DAY_START_S - DAY_S / 2 + 30 < DAY_START_S + 2.25 * DAY_S - 1171 <= times.unix[-1]
    assert np.linalg.norm(fixed_m - truth().position_at(times.unix), axis=1).mean() < 30
    [burn] = document(burn_entry())["manoeuvres"]
    assert Time(burn["time"]).unix == pytest.approx(BURN.time_s, abs=600)
    assert burn["dv_rtn_m_s"] == pytest.approx(BURN.dv_rtn_m_s, abs=0.02)
    assert summary.verdict.startswith("Good orbit") and "1 burn this day" in summary.verdict


def test_an_entry_says_what_its_error_is_made_of():
    summary, page = read_summary(burn_entry()), (burn_entry() / "report.html").read_text()
    assert np.linalg.norm(list(summary.error_parts_m.values())) == pytest.approx(summary.sigma_m, rel=0.01)
    assert "would cut the error most" in summary.advice and "_" not in summary.advice
    for text in page, "\n".join(result_lines(summary)):
        assert "would cut the error most" in text and "aily wander" in text and "m/s along the track" in text


@pytest.mark.parametrize("entry", [quiet_entry, burn_entry])
def test_other_programs_read_the_same_positions_and_the_tle_misfit_is_true(entry):
    misfit = document(entry())["tle_misfit"]
    for reader, miss_m in other_readers.misses_m(entry(), misfit["start"], misfit["end"]).items():
        assert miss_m == (
            pytest.approx(misfit["max_m"], abs=60) if "sgp4" in reader else pytest.approx(0, abs=1)
        )
    assert misfit["max_m"] < 2500
    assert (Time(misfit["start"]).unix > BURN.time_s) == (entry is burn_entry)


def test_the_opm_holds_the_summarys_state_its_covariance_and_the_burn():
    summary, data = read_summary(burn_entry()), other_readers.ndm(burn_entry() / "orbit.opm").data
    assert other_readers.state_m(data.state_vector) == pytest.approx(summary.state, abs=1e-4)
    [burn], [ours] = data.maneuver_parameters, summary.manoeuvres
    assert [getattr(burn, f"man_dv_{n}").value * 1000 for n in "123"] == pytest.approx(
        ours.dv_rtn_m_s, abs=1e-6
    )
    assert Time(burn.man_epoch_ignition).unix + burn.man_duration.value / 2 == pytest.approx(
        ours.time_s, abs=0.01
    )
    assert burn.man_ref_frame == "RTN"
    variance_km2 = sum(getattr(data.covariance_matrix, key).value for key in ("cx_x", "cy_y", "cz_z"))
    assert 0.3 < 1000 * variance_km2**0.5 / summary.sigma_m < 3


def test_the_oem_interpolates_as_it_says_and_has_covariances():
    message = oem.OrbitEphemerisMessage.open(burn_entry() / "orbit.oem")
    times = Time(DAY_START_S + np.array([4321.0, 70_050.0]), format="unix")
    fixed_m = other_readers.to_fixed_m(times, np.array([message(t).position for t in times]) * 1000, "EME2000")
    assert np.abs(fixed_m - read_orbit(burn_entry()).position_at(times.unix)).max() < 1
    assert len(message.covariances) > 48
    assert all(np.linalg.eigvalsh(c.matrix[:3, :3]).min() > 0 for c in message.covariances)


def test_the_box_and_the_overlap_follow_the_truth():
    summary = read_summary(burn_entry())

    def mean_longitude_deg(days):
        times_s = summary.epoch_s + 86164 * (days + np.arange(-0.5, 0.5, 0.01) + 0.005)
        return to_geodetic(truth().position_at(times_s))[1].mean()

    assert summary.box.mean_lon_deg == pytest.approx(mean_longitude_deg(0), abs=3e-4)
    drift = (
        1.5 * mean_longitude_deg(1)
        - 1.5 * mean_longitude_deg(0)
        - (mean_longitude_deg(1.5) - mean_longitude_deg(0.5)) / 2
    )
    assert summary.box.drift_deg_per_day == pytest.approx(drift, abs=1e-3)
    assert (summary.overlap.start_s, summary.overlap.end_s) == pytest.approx(
        (DAY_START_S - DAY_S / 2, DAY_START_S), abs=1500
    )
    assert 0 < summary.overlap.max_m < 60


def test_the_report_is_one_small_page_with_every_part():
    page = (burn_entry() / "report.html").read_text()
    images = [base64.b64decode(data) for data in re.findall(r'<img[^>]* src="data:[^,]*,([^"]*)"', page)]
    assert len(images) == page.count("<img") == 6
    assert all(ElementTree.fromstring(image).tag.endswith("svg") for image in images)
    assert all(station.name.encode() in images[2] for station in PUBLISHED[1:])
    assert read_summary(burn_entry()).verdict in page
    assert not re.search(r"https?:|<script src|None|nan\b", re.sub(r'"data:[^"]*"', "", page))
    assert len(page) < 600_000


def test_a_degraded_orbit_says_so_in_every_format(tmp_path):
    rows = points(-1, 0, 1800, stations=PUBLISHED[:2])
    config = replace(NO_SEARCH, target={TARGET: replace(CONFIG.target[TARGET], cospar_id="2006-032A")})
    summary = make_entry(
        config, TARGET, rows, tmp_path, findings=[Finding("good", "note", "<b>київ</b> moved.")]
    )
    assert summary.status == "degraded" == document(tmp_path)["status"]
    assert all("DEGRADED" in (tmp_path / name).read_text() for name in ORBIT_FILES if name.startswith("orbit"))
    for kind in ("oem", "opm", "omm"):
        assert re.search(r"OBJECT_ID *= 2006-032A\n", (tmp_path / f"orbit.{kind}").read_text("ascii"))
    assert other_readers.tle_record(tmp_path).intldesg == "06032A"
    [outside] = read_outside_orbits(tmp_path / "orbit.oem")
    assert (outside.norad_id, outside.cospar_id) == (29270, "2006-032A")
    assert "&lt;b&gt;київ&lt;/b&gt; moved." in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_a_failed_fit_holds_no_orbit_and_leaves_no_file_of_the_one_before(tmp_path):
    folder = shutil.copytree(burn_entry(), tmp_path / str(DAY))
    rng = np.random.default_rng(0)
    rows = [replace(p, range_diff_m=p.range_diff_m + rng.normal(0, 300)) for p in points(0, 1, 1800)]
    assert make_entry(NO_SEARCH, TARGET, rows, folder, day=DAY).status == "failed"
    assert set(contents(folder)) == BY_HAND - set(ORBIT_FILES)
    assert [document(folder)[key] for key in ("position_m", "velocity_m_s", "sigma_rtn_m")] == [None] * 3
    with pytest.raises(InputError, match="did not fail"):
        read_orbit(folder)


def test_too_few_points_give_a_failed_entry_and_none_an_error(tmp_path):
    (tmp_path / "before").mkdir()
    (tmp_path / "before" / "summary.json").write_text("{")
    summary = make_entry(
        CONFIG, TARGET, points(0, 1)[:1], tmp_path / "a", day=DAY, previous=tmp_path / "before"
    )
    assert summary.status == "failed" and summary.warnings[0] in (tmp_path / "a" / "report.html").read_text()
    with pytest.raises(InputError, match=f"no normal points on {DAY}"):
        make_entry(CONFIG, TARGET, points(-1, 0), tmp_path / "b", day=DAY)


def test_plots_need_no_home_folder_and_no_pyplot(tmp_path):
    (tmp_path / "file").touch()
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("XDG_", "MPL"))}
    code = (
        "import sys\nfrom geotdoa.center_service.pages import plot_style\n"
        "with plot_style.styled():\n"
        " print(plot_style.data_uri(plot_style.new_figure(1))[:10], 'matplotlib.pyplot' in sys.modules)"
    )
    environment["HOME"] = str(tmp_path / "file" / "home")
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("data:image False\n", "")
