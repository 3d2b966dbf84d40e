"""`geotdoa.api.Catalog`, as a user's script calls it."""

import csv
import io
import shutil
import subprocess
import sys
import zipfile

import numpy as np
import pytest

from geotdoa.api import Catalog, GeotdoaError, read_summary
from geotdoa.center_service.catalog import entry_orbit
from geotdoa.center_service.catalog.departure import Departure
from geotdoa.center_service.catalog.watch_file import Watch, write_watch
from geotdoa.center_service.cli import main
from geotdoa.common.times import DAY_S, parse_time
from support import other_readers
from support.catalog_entries import DAY, FIXTURE
from tests.center_service.catalog.histories import START_S, inclined_m, show, write_entry


@pytest.fixture
def catalog(tmp_path):
    write_entry(tmp_path / "sat" / "2016-12-30", -1, 1)
    write_entry(tmp_path / "sat" / "2016-12-31", 0, 2, status="degraded")
    write_entry(tmp_path / "sat" / "current", 5, 6, predicted_days=2)
    departure = Departure(cause="satellite", since_s=START_S + 7 * DAY_S, sigmas=9)
    write_watch(tmp_path / "sat" / "current.json", Watch(looked_s=departure.since_s + 600, departure=departure))
    return Catalog(str(tmp_path))


def test_times_in_any_order_each_get_their_entry_and_status_or_nothing(catalog):
    days = np.array([7.5, 0.5, 4, 1.5, 0.5, 6.5, -300, 3000])
    at = catalog.positions("sat", (START_S + days * DAY_S).astype(int).tolist())
    assert at.entry.tolist() == ["current", "2016-12-30", "", "2016-12-31", "2016-12-30", "current", "", ""]
    assert at.status.tolist() == ["degraded", "good", "none", "degraded", "good", "good", "none", "none"]
    assert days[at.is_predicted].tolist() == [7.5, 6.5]
    known = at.status != "none"
    assert np.abs(at.itrf_m - inclined_m(days * DAY_S + (days > 2)))[known].max() < 0.01  # with a leap second
    assert (at.sigma_rtn_m[known] > 0).all()
    assert np.isnan(at.itrf_m[~known]).all() and np.isnan(at.sigma_rtn_m[~known]).all()


def test_it_agrees_with_ephemeris_over_many_blocks(catalog, capsys):
    assert main(["ephemeris", str(catalog.folder), "--step", "300"]) == 0
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    every_s = np.arange(parse_time(rows[0]["time"]), parse_time(rows[-1]["time"]) + 1, 15)
    at = catalog.positions("sat", every_s)
    printed = (every_s % 300 == 0) & (at.status != "none")
    assert [(row["entry"], row["status"]) for row in rows] == [
        *zip(at.entry[printed], at.status[printed], strict=True)
    ]
    names = "x_m", "y_m", "z_m", "sigma_r_m", "sigma_t_m", "sigma_n_m"
    cells = np.array([[float(row[name]) for name in names] for row in rows])
    assert np.abs(np.hstack([at.itrf_m, at.sigma_rtn_m])[printed] - cells).max() < 0.001


@pytest.mark.parametrize(("times_s", "count"), [(START_S, 1), ([], 0), (np.empty(0), 0), (range(3), 3)])
def test_the_arrays_have_a_row_for_each_time(catalog, times_s, count):
    at = catalog.positions("sat", times_s)
    assert at.itrf_m.shape == at.sigma_rtn_m.shape == (count, 3)


@pytest.mark.parametrize(
    "times_s", ["2016-12-30", [np.nan], [None], [[START_S]], [START_S * 1000], np.array(["2017"], "M8[s]")]
)
def test_what_is_no_unix_time_is_refused(catalog, times_s):
    with pytest.raises(GeotdoaError, match="Unix seconds"):
        catalog.positions("sat", times_s)


def test_only_a_catalogs_folder_and_its_targets_are_taken(catalog, tmp_path):
    (tmp_path / "_approaches").mkdir()
    (tmp_path / "index.html").touch()
    (tmp_path / "new").mkdir()
    (tmp_path / "new" / "catalog.csv").touch()
    assert catalog.targets() == ["new", "sat"]
    assert catalog.events("new") == [] and catalog.positions("new", START_S).status.tolist() == ["none"]
    for name in ("sta", "", "sat/..", "_approaches"):
        for ask in (catalog.events, lambda name: catalog.positions(name, [])):
            with pytest.raises(GeotdoaError, match="has no target"):
                ask(name)
    for folder, words in (("sat", "the folder of one target"), ("absent", "is no folder")):
        with pytest.raises(GeotdoaError, match=words):
            Catalog(tmp_path / folder)


def test_a_swap_between_two_files_gives_the_new_entry_whole(catalog, tmp_path, monkeypatch):
    current, read_text = tmp_path / "sat" / "current", entry_orbit.read_text
    assert catalog.positions("sat", START_S + 6.5 * DAY_S).is_predicted.all()
    shutil.rmtree(current)
    write_entry(current, 5, 6.25)
    newer = write_entry(tmp_path / "newer", 5, 6.75, status="degraded")

    def swapping(path):
        if path.name == "orbit.oem" and path.parent == current and newer.exists():
            current.rename(tmp_path / "older")
            newer.rename(current)
        return read_text(path)

    monkeypatch.setattr(entry_orbit, "read_text", swapping)
    at = catalog.positions("sat", START_S + 6.5 * DAY_S)
    assert (at.entry[0], at.status[0], at.is_predicted[0]) == ("current", "degraded", False)


def test_a_catalog_of_the_second_release_opens_and_its_lists_are_rebuilt_the_same(tmp_path):
    with zipfile.ZipFile(FIXTURE.parent / "backup-1" / "center.zip") as backup:
        backup.extractall(tmp_path)
    catalog = Catalog(tmp_path / "data" / "catalog")
    [target] = catalog.targets()
    folder = catalog.folder / target
    times, fixed_m = other_readers.ephemeris(folder / "2024-06-11")
    at = catalog.positions(target, times.unix.round(3))
    own = at.entry == "2024-06-11"
    assert (own == ~at.is_predicted).all() and set(at.entry[~own]) == {"current"}
    assert np.abs(at.itrf_m - fixed_m)[own].max() < 0.002
    assert np.mean(at.sigma_rtn_m[own] ** 2, 0) ** 0.5 == pytest.approx(
        read_summary(folder / "2024-06-11").sigma_rtn_m, rel=0.03
    )
    assert len(catalog.events(target)) == len((folder / "events.csv").read_text().splitlines()) - 1
    lists = "catalog.csv", "latest.tle", "days.js"
    copy = shutil.copytree(folder, tmp_path / "catalog" / target, ignore=shutil.ignore_patterns(*lists))
    show(copy)
    assert [(copy / name).read_text() for name in lists] == [(folder / name).read_text() for name in lists]


def test_a_catalog_of_the_first_release_opens_with_no_java(tmp_path):
    folder = shutil.copytree(FIXTURE, tmp_path / "sat")
    shutil.copy(FIXTURE.parent / "events-1" / "events.csv", folder)
    times, fixed_m = other_readers.ephemeris(folder / str(DAY))
    assert np.abs(Catalog(tmp_path).positions("sat", times.unix.round(3)).itrf_m - fixed_m).max() < 0.002
    with (folder / "events.csv").open() as file:
        rows = [(row["id"], row["kind"], row["status"]) for row in csv.DictReader(file)]
    assert rows and [(event.id, event.kind, event.status) for event in Catalog(tmp_path).events("sat")] == rows
    code = (
        "import sys; from geotdoa.api import Catalog;"
        "print({'scipy', 'pydantic', 'astropy_iers_data'} & set(sys.modules));"
        f"at = Catalog(sys.argv[1]).positions('sat', {times.unix[-2]});"
        "print(*at.status, {'jpype', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code, tmp_path], text=True) == "set()\ngood set()\n"
