"""Old Earth-orientation data: the stated growth against real predictions, and an entry against the truth."""

import csv
import io
from dataclasses import replace
from pathlib import Path

import astropy_iers_data
import numpy as np
import pytest

from geotdoa.center_service.approaches.uncertain_orbit import read_uncertain_entry
from geotdoa.center_service.catalog.entry_orbit import inertial_states, read_entry_orbit
from geotdoa.center_service.catalog.summary import read_summary
from geotdoa.center_service.cli import main
from geotdoa.center_service.findings import Finding
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.center_service.orbit.orientation_error import on_earth_orientation, orientation_sigmas
from geotdoa.center_service.products.fitting.entry import make_entry
from geotdoa.common.times import DAY_S, format_time
from support.catalog_entries import CONFIG, DAY_START_S, TARGET, points, write_config

ROWS = [row for row in Path(astropy_iers_data.IERS_A_FILE).read_text().splitlines() if row[57] == "I"]
MEASURED = {int(row[7:12]): (float(row[58:68]), float(row[18:27]), float(row[37:46])) for row in ROWS}
UNIX_MJD = 40587
# What the table of December 2025 missed a year later, with the pole's miss turned to where it matters most.
UT1_MISS_S, POLE_MISS_ARCSEC = 0.193, 0.067
TIGHT = replace(CONFIG, fit=replace(CONFIG.fit, find_burns=False))


def rms(values):
    return np.sqrt(np.mean(np.square(values), axis=0))


def test_the_growth_holds_for_real_predictions():
    ut1_misses, pole_misses = [], []
    table = np.loadtxt(Path(__file__).parent / "cases" / "iers_predictions.csv", delimiter=",", skiprows=2)
    for row in (row for row in table if row[2] in MEASURED):
        measured_s, last_s, time_s = (row[:3] - UNIX_MJD) * DAY_S
        data = replace(jvm.start(), measured_end_s=measured_s, eop_end_s=last_s)
        ut1_s, pole_rad = orientation_sigmas(data, time_s)
        missed = row[3:] - MEASURED[row[2]]
        ut1_misses.append(missed[0] / ut1_s)
        pole_misses.extend(np.radians(missed[1:] / 3600) / pole_rad)
    for misses in (ut1_misses, pole_misses):
        assert np.abs(misses).max() < 3 and 0.4 < rms(misses) < 1.3


@pytest.fixture(scope="module")
def old_table(tmp_path_factory):
    """A folder whose table was predicted 350 days before the arc."""
    folder, arc_mjd, rows = tmp_path_factory.mktemp("iers"), DAY_START_S / DAY_S + UNIX_MJD, []
    for row in ROWS:
        if (share := (int(row[7:12]) - arc_mjd) / 350 + 1) <= 0:
            rows.append(row)
        elif share < 1.06:
            x, ut1 = float(row[18:27]) + share * POLE_MISS_ARCSEC, float(row[58:68]) + share * UT1_MISS_S
            rows.append(f"{row[:16]}P {x:9.6f}{row[27:57]}P{ut1:10.7f}{row[68:134]}".ljust(187))
    (folder / "finals2000A.all").write_text("\n".join(rows) + "\n")
    return folder


@pytest.fixture(scope="module")
def entries(old_table, tmp_path_factory):
    """Of the same points, with the old table and with the installed one."""
    folder, rows = tmp_path_factory.mktemp("entries"), points(-2, 0, 1200, white_m=0.02)
    config = replace(TIGHT, data_dir=folder)
    try:
        make_entry(
            replace(config, fit=replace(config.fit, orekit_data=old_table)), TARGET, rows, folder / "old"
        )
    finally:
        jvm.start(None, folder)
    make_entry(config, TARGET, rows, folder / "fresh")
    return folder / "old", folder / "fresh"


def test_the_inertial_errors_cover_ut1(entries):
    summary, fresh = map(read_summary, entries)
    assert (summary.status, [finding.kind for finding in summary.findings]) == ("good", ["eop"])
    old, true = (inertial_states((folder / "orbit.oem").read_text()) for folder in entries)
    missed_m, covariances = (old.states - true.states)[old.knots, :3], old.covariances
    assert np.linalg.norm(missed_m, axis=1).min() > 20 * fresh.sigma_m
    assert np.einsum("ni,nij,nj->n", missed_m, np.linalg.inv(covariances[:, :3, :3]), missed_m).max() < 3**2
    assert np.linalg.norm(summary.state[:3] - fresh.state[:3]) < 3 * summary.sigma_m
    assert np.linalg.norm(list(summary.error_parts_m.values())) == pytest.approx(summary.sigma_m, rel=0.01)
    opm = dict(
        line.replace(" ", "").partition("=")[::2] for line in (entries[0] / "orbit.opm").read_text().split("\n")
    )
    assert sum(float(opm[f"C{x}_{x}"]) for x in "XYZ") ** 0.5 * 1000 == pytest.approx(summary.sigma_m, rel=0.02)


def test_the_earth_fixed_errors_cover_the_pole_and_hold_no_ut1(entries):
    old, fresh = map(read_entry_orbit, entries)
    atomic_s = jvm.to_atomic(DAY_START_S + np.arange(-47, -1) * 3600.0)
    moved_m = np.einsum(
        "nij,nj->ni", old.axes(atomic_s), old.position_at(atomic_s) - fresh.position_at(atomic_s)
    )
    added_m2 = np.einsum("nii->i", old.covariance_rtn_m2(atomic_s) - fresh.covariance_rtn_m2(atomic_s))
    assert rms(moved_m)[2] > 10
    assert rms(moved_m)[1:] == pytest.approx(np.sqrt(added_m2[1:] / len(atomic_s)), rel=0.25)


def test_the_screening_is_spared_the_shared_error_and_a_newer_table_breaks_no_flight(entries):
    old, fresh = (read_uncertain_entry(folder, DAY_START_S + 2 * DAY_S) for folder in entries)
    times_s = DAY_START_S + np.arange(-40, 40) * 3600.0
    assert old.stated_rtn(times_s) == pytest.approx(fresh.stated_rtn(times_s), rel=0.1, abs=1)
    assert np.linalg.norm(old.path.position_at(times_s) - fresh.path.position_at(times_s), axis=1).max() < 40


def test_a_direction_among_the_stars_allows_for_the_table_that_turns_it(entries, old_table, tmp_path, capsys):
    def sky(fit_table):
        config = write_config(tmp_path)
        config.write_text(config.read_text() + fit_table)
        span = "--end", format_time(DAY_START_S - 3600), "--step", "7200", "--site", "47", "32", "80"
        assert main(["ephemeris", str(entries[1]), "--config", str(config), *span]) == 0
        rows = csv.DictReader(io.StringIO(capsys.readouterr().out))
        names = "ra_deg", "sigma_ra_arcsec", "sigma_azimuth_arcsec"
        return np.array([[float(row[name]) for name in names] for row in rows]).T

    old, fresh = sky(f"\n[fit]\norekit_data = '{old_table}'"), sky("")
    missed_arcsec = abs(old[0] - fresh[0]) * 3600
    assert (20 * fresh[1] < missed_arcsec).all() and (missed_arcsec < 3 * old[1]).all()
    assert old[2] == pytest.approx(fresh[2], rel=0.01)


def test_an_orbit_that_old_data_alone_make_too_wide_is_degraded_but_sound(entries):
    summary = read_summary(entries[0])
    [finding] = on_earth_orientation(jvm.start(), DAY_START_S, summary.orientation, (1, 30, 10), 100)
    degraded = replace(summary, status=finding.severity, findings=(finding,))
    assert degraded.status == "degraded" and degraded.is_sound
    assert not replace(degraded, findings=(finding, Finding("degraded", "residuals", ""))).is_sound
