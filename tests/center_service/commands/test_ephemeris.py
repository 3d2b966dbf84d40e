"""`ephemeris`: the choice of entry, the grid of times, and the directions against astropy."""

import csv
import io
import shutil

import numpy as np
import pytest
from astropy import constants, coordinates, units
from astropy.time import Time

from geotdoa.center_service.catalog.departure import Departure
from geotdoa.center_service.catalog.summary import read_summary
from geotdoa.center_service.catalog.watch_file import Watch, write_watch
from geotdoa.center_service.cli import main
from geotdoa.center_service.tools.commissioning.optical import read_angles
from geotdoa.common.times import DAY_S, format_time, parse_time
from geotdoa.common.wgs84 import Position, up_direction
from support import other_readers
from support.catalog_entries import DAY, FIXTURE, TARGET, write_config
from tests.center_service.catalog.histories import START_S, inclined_m, write_entry

STORED = FIXTURE / str(DAY)


@pytest.fixture
def run(tmp_path, capsys):
    def command(*words, status=0):
        assert main(["ephemeris", *map(str, words), "--config", str(write_config(tmp_path))]) == status
        printed = capsys.readouterr()
        return list(csv.DictReader(io.StringIO(printed.out))) if status == 0 else printed.err

    return command


@pytest.fixture
def catalog(tmp_path):
    return tmp_path / "var" / "catalog" / TARGET


def column(rows, *names):
    return np.array([[float(row[name]) for name in names] for row in rows]).squeeze()


def changes(rows):
    """The hour at which each run of rows begins, with its entry, status and kind."""
    labels = [(row["time"][5:13], row["entry"], row["status"], row["kind"]) for row in rows]
    return [" ".join(now) for now, before in zip(labels, [(), *labels], strict=False) if now[1:] != before[1:]]


def test_an_entry_of_the_first_release_gives_its_own_positions_and_sigmas(run, catalog):
    shutil.copytree(FIXTURE, catalog)
    rows = run("--step", 300)
    times, fixed_m = other_readers.ephemeris(STORED)
    assert [parse_time(row["time"]) for row in rows] == pytest.approx(times.unix, abs=1e-3)
    assert np.abs(column(rows, "x_m", "y_m", "z_m") - fixed_m).max() < 0.002
    assert changes(rows) == ["06-11T00 2016-06-11 good fitted", "06-11T23 2016-06-11 good predicted"]
    sigmas_m = column([row for row in rows if row["kind"] == "fitted"], "sigma_r_m", "sigma_t_m", "sigma_n_m")
    assert np.sqrt(np.mean(sigmas_m**2, axis=0)) == pytest.approx(read_summary(STORED).sigma_rtn_m, rel=0.03)
    assert float(rows[-1]["sigma_t_m"]) > 100 * sigmas_m[:, 1].mean()


def test_each_time_takes_the_best_entry_and_gaps_are_named(run, catalog, caplog):
    write_entry(catalog / "2016-12-30", -1, 1.25)
    write_entry(catalog / "2016-12-31", 0, 2, status="failed")
    write_entry(catalog / "2017-01-01", 1.5, 3, status="degraded")
    damaged = write_entry(catalog / "2017-01-02", 2, 4) / "ephemeris.csv"
    damaged.write_text(damaged.read_text().replace("-42", "-43", 1))
    (write_entry(catalog / "2017-01-03", 3, 5) / "summary.json").write_text("{")
    write_entry(catalog / "2017-01-05", 6, 6.5)
    write_entry(catalog / "current", 5.5, 6.75, predicted_days=7)
    rows = run("--start", "2016-12-30", "--end", "2100-01-01", "--step", 3600)
    assert changes(rows) == [
        "12-30T00 2016-12-30 good fitted",
        "12-31T07 2016-12-30 good predicted",
        "12-31T12 2017-01-01 degraded fitted",
        "01-02T01 2017-01-01 degraded predicted",
        "01-04T12 current good fitted",
        "01-05T00 2017-01-05 good fitted",
        "01-05T13 current good fitted",
        "01-05T19 current good predicted",
    ]
    assert rows[-1]["time"] == "2017-01-12T18:00:00Z"
    for warning in (
        "2016-12-31: its fit failed",
        "2017-01-02/ephemeris.csv is not as geotdoa wrote it",
        "2017-01-03/summary.json: damaged",
        "no entry covers 2017-01-03T01:00:00Z to 2017-01-04T11:00:00Z",
        "no entry covers 2017-01-12T19:00:00Z to 2099-12-31T23:00:00Z",
    ):
        assert caplog.text.count(warning) == 1


def test_a_stale_current_entry_serves_only_beyond_the_days(run, catalog):
    write_entry(catalog / "current", -1, 0.5, predicted_days=7)
    write_entry(catalog / "2016-12-30", -1, 1)
    assert changes(run("--start", "2016-12-30", "--step", 3600)) == [
        "12-30T00 2016-12-30 good fitted",
        "12-31T01 2016-12-30 good predicted",
        "01-01T01 current good predicted",
    ]


def test_the_current_entry_predicts_though_a_day_is_just_ahead_and_a_departure_is_told(run, catalog, caplog):
    write_entry(catalog / "current", -1, 23 / 24, predicted_days=2)
    write_entry(catalog / "2016-12-30", -1, 1)
    departure = Departure(cause="satellite", since_s=START_S + DAY_S, sigmas=9)
    write_watch(catalog / "current.json", Watch(looked_s=START_S + DAY_S + 600, departure=departure))
    run("--start", "2016-12-30", "--end", "2016-12-30T12:00", "--step", 3600)
    assert "leave the prediction" not in caplog.text
    rows = run("--start", "2016-12-30", "--step", 3600)
    assert changes(rows) == ["12-30T00 2016-12-30 good fitted", "12-31T01 current degraded predicted"]
    assert caplog.text.count("From 2016-12-31 00:00 UTC the data leave the prediction") == 1


def test_a_departure_is_told_where_a_day_predicts_past_it(run, catalog, caplog):
    write_entry(catalog / "2016-12-30", -1, 1, predicted_days=2)
    departure = Departure(cause="satellite", since_s=START_S + 1.5 * DAY_S, sigmas=9)
    write_watch(catalog / "current.json", Watch(looked_s=departure.since_s + 600, departure=departure))
    run("--start", "2016-12-31", "--end", "2016-12-31T06:00", "--step", 3600)
    assert "leave the prediction" not in caplog.text
    rows = run("--start", "2016-12-31T06:00", "--step", 3600)
    assert changes(rows) == ["12-31T06 2016-12-30 good predicted", "12-31T13 2016-12-30 degraded predicted"]
    assert "From 2016-12-31 12:00 UTC the data leave the prediction" in caplog.text


def test_a_departure_is_told_from_within_the_current_entry(run, catalog, caplog, monkeypatch):
    monkeypatch.chdir(write_entry(catalog / "current", 0, 1))
    departure = Departure(cause="satellite", since_s=START_S + DAY_S, sigmas=9)
    write_watch(catalog / "current.json", Watch(looked_s=START_S + DAY_S + 600, departure=departure))
    run(".", "--step", 3600)
    assert "the data leave the prediction" in caplog.text


def test_short_steps_through_a_leap_second_and_across_the_date_line(run, tmp_path):
    entry = write_entry(tmp_path / "fitted", 1, 2.5)
    rows = run(entry, "--start", "2016-12-31T23:55", "--end", "2017-01-01T00:05", "--step", 0.1)
    assert len(rows) == 6000
    assert [row["time"][11:] for row in rows[2999:3002]] == ["23:59:59.900Z", "00:00:00Z", "00:00:00.100Z"]
    elapsed_s = (Time([row["time"] for row in rows]) - Time(format_time(START_S))).sec
    assert np.abs(column(rows, "x_m", "y_m", "z_m") - inclined_m(elapsed_s)).max() < 0.01
    lon_deg = column(run(entry), "lon_deg")
    assert lon_deg.min() < -179.99 and lon_deg.max() > 179.99 and np.abs(lon_deg).min() > 179.5


def by_astropy(times, site):
    """The light's path from `inclined_m` to the site, solved in the GCRS."""
    place = coordinates.EarthLocation.from_geodetic(site.lon_deg, site.lat_deg, site.height_m)
    site_gcrs, light = place.get_gcrs_posvel(times)[0], 0 * units.s
    for _ in range(3):
        sent = times - light
        fixed = coordinates.CartesianRepresentation(
            inclined_m((sent - Time(format_time(START_S))).sec).T, unit="m"
        )
        satellite = coordinates.ITRS(fixed, obstime=sent).transform_to(coordinates.GCRS(obstime=sent)).cartesian
        light = (satellite - site_gcrs).norm() / constants.c
    fixed = coordinates.GCRS(satellite, obstime=times).transform_to(coordinates.ITRS(obstime=times)).cartesian
    from_site = coordinates.ITRS(fixed - place.get_itrs(times).cartesian, obstime=times, location=place)
    local = from_site.transform_to(coordinates.AltAz(obstime=times, location=place))
    sight = satellite - site_gcrs
    # A direction in the geocentric GCRS is an apparent one, and a star there has this place in the catalog.
    star = coordinates.GCRS(sight.represent_as(coordinates.UnitSphericalRepresentation), obstime=times)
    return sight, local, star.transform_to(coordinates.ICRS())


def apart_arcsec(rows, names, around, above):
    ours = up_direction(*column(rows, *names).T[::-1])
    return np.degrees(np.linalg.norm(ours - up_direction(above.deg, around.deg), axis=1)).max() * 3600


@pytest.mark.parametrize(
    "site",
    [Position(19.8, -155.5, 4200), Position(-31.3, 149.1, 1165), Position(0, -180, 0), Position(47, 32, 80)],
)
def test_the_view_from_a_site_agrees_with_astropy_and_with_calibrate(run, tmp_path, caplog, site):
    words = write_entry(tmp_path / "fitted", 1, 2), "--step", 7200, "--site", *vars(site).values()
    rows, on_plate = run(*words), run(*words, "--directions", "plate")
    assert "2017-01-01T00:00:00Z" in [row["time"] for row in rows]  # whose light left in the leap second
    sight, local, star = by_astropy(Time([row["time"] for row in rows]), site)
    celestial = sight.represent_as(coordinates.SphericalRepresentation)
    misses = (
        apart_arcsec(rows, ("ra_deg", "dec_deg"), celestial.lon, celestial.lat),
        apart_arcsec(rows, ("azimuth_deg", "elevation_deg"), local.az, local.alt),
        apart_arcsec(on_plate, ("ra_deg", "dec_deg"), star.ra, star.dec),
    )
    assert max(misses[:2]) < 0.01 and misses[2] < 0.05
    assert column(rows, "range_m") == pytest.approx(sight.norm().to_value("m"), abs=0.01)
    assert ("below the horizon in 25 of 25 rows" in caplog.text) == (site.lon_deg == 32)

    path = tmp_path / "angles.csv"
    path.write_text("\n".join(map(",".join, [on_plate[0], *(row.values() for row in on_plate)])) + "\n")
    taken = read_angles(path, site, 1.0, from_plate=True).directions
    assert taken == pytest.approx(up_direction(*column(rows, "dec_deg", "ra_deg").T), abs=2e-8)


def test_a_named_entry_needs_no_config_and_its_name_stays_text(tmp_path, monkeypatch, capsys):
    entry = shutil.copytree(STORED, tmp_path / "=a,b")
    (entry / "orbit.oem").write_bytes((STORED / "orbit.oem").read_bytes().replace(b"\n", b"\r\n"))
    monkeypatch.chdir(tmp_path)
    assert main(["ephemeris", "=a,b", "--step", "86400"]) == 0
    assert [row["entry"] for row in csv.DictReader(io.StringIO(capsys.readouterr().out))] == ["./=a,b"] * 2


def test_a_targets_folder_or_the_catalogs_needs_no_config(run, catalog, capsys, monkeypatch):
    def printed(*words, status=0):
        assert main(["ephemeris", *map(str, words), "--step", "3600"]) == status
        out, err = capsys.readouterr()
        return err if status else list(csv.DictReader(io.StringIO(out)))

    write_entry(catalog / "2016-12-30", -1, 1)
    write_entry(catalog / "current", 0, 2)
    rows = run("--step", 3600)
    monkeypatch.chdir(catalog)
    assert printed(catalog) == printed(".", "--target", TARGET) == printed(catalog.parent) == rows
    write_entry(catalog.parent / "other" / "2017-01-05", 5, 7)
    assert printed(catalog.parent, "--target", TARGET) == rows
    assert f"add --target with one of: {TARGET}, other" in printed(catalog.parent, status=2)
    assert "did you mean other" in printed(catalog.parent, "--target", "otter", status=2)


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ((), 1, "no entry has an orbit"),
        ((FIXTURE.parent / "capture-1",), 1, "no entry has an orbit"),
        ((FIXTURE, "--target", "other"), 2, "is not the folder of other"),
        ((STORED, "--start", "2020-01-01"), 1, "run from 2016-06-11T00:00:00Z to 2016-06-12T23:35:00Z"),
        ((STORED, "--start", "1990-01-01", "--end", "2000-01-01", "--step", 0.001), 1, "no entry covers"),
        ((STORED / "orbit.oem",), 2, "is no folder"),
        ((STORED, "--target", "other"), 2, "several targets are named: eutelsat-13b, other"),
        ((STORED, "--step", 0.0004), 2, "whole number of milliseconds"),
        ((STORED, "--step", 1e308), 2, "up to 30 years"),
        ((STORED, "--site", -155.5, 19.8, 0), 2, "is no place"),
        ((STORED, "--directions", "plate"), 2, "without --site"),
    ],
)
def test_what_cannot_be_printed_is_explained(run, words, status, message):
    assert message in run(*words, status=status)
