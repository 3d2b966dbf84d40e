import csv
import subprocess
import sys
from datetime import date

import pytest

from geotdoa.center_service.catalog.entry_folder import put_entry
from geotdoa.center_service.products.index import Index
from geotdoa.center_service.products.product import World
from geotdoa.center_service.store.reader import read_store
from tests.center_service.catalog.histories import config_of, show
from tests.center_service.catalog.samples import entry_files


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "catalog" / "sat"


def publish(folder, day, status, **fields):
    put_entry(folder / f"2023-01-0{day}", entry_files(f"day {day}", status, **fields), swap=True)


def table(folder):
    with (folder / "catalog.csv").open() as file:
        return list(csv.DictReader(file))


def test_every_day_has_a_row_and_a_failed_one_is_never_the_latest(folder):
    publish(folder, 1, "good")
    publish(folder, 3, "degraded", warnings=("Only two stations.",))
    publish(folder, 4, "failed", warnings=("The arc does not fit.",))
    show(folder, {date(2023, 1, 2): "only 3 h, of 18", date(2023, 1, 1): "stale"})
    assert [(row["date"], row["status"], row["reason"], row["sigma_t_m"]) for row in table(folder)] == [
        ("2023-01-01", "good", "", "2.0"),
        ("2023-01-02", "none", "only 3 h, of 18", ""),
        ("2023-01-03", "degraded", "Only two stations.", "2.0"),
        ("2023-01-04", "failed", "The arc does not fit.", ""),
    ]
    assert (folder / "latest.tle").read_text() == "day 3"
    assert 'href="2023-01-04/report.html"' in (folder / "index.html").read_text()


def test_latest_goes_when_its_entry_fails_on_a_refit(folder):
    for status in ("good", "failed"):
        publish(folder, 1, status)
        show(folder)
        assert (folder / "latest.tle").exists() == (status == "good")


def test_a_damaged_entry_and_stray_folders_do_not_stop_the_index(folder):
    publish(folder, 1, "good")
    publish(folder, 2, "good")
    (folder / "2023-01-02" / "summary.json").write_text("{")
    for stray in ("2023-13-45", "notes"):
        (folder / stray).mkdir()
    show(folder)
    assert [row["status"] for row in table(folder)] == ["good", "none"]
    assert "damaged" in table(folder)[1]["reason"]
    assert (folder / "latest.tle").read_text() == "day 1"


def test_a_reason_stays_text(folder):
    show(folder, {date(2023, 1, 1): '=1+1 <script>"a",\nb'})
    assert table(folder)[0]["reason"] == '\'=1+1 <script>"a", b'
    assert "1+1 &lt;script&gt;" in (folder / "index.html").read_text()


@pytest.mark.parametrize("name", ["tdoa.csv", "summary.json"])
def test_the_index_is_stale_once_a_file_of_any_day_is_deleted(folder, name):
    for day in (1, 2, 3, 4):
        publish(folder, day, "good")
    show(folder)
    with read_store(folder.parents[1]) as store:
        world = World(config_of(folder), store, 0.0)
        assert Index(world, "sat").recorded() == Index(world, "sat").wanted()
        (folder / "2023-01-01" / name).unlink()
        assert Index(world, "sat").recorded() != Index(world, "sat").wanted()


def test_the_lists_and_pages_load_neither_java_nor_matplotlib(folder):
    publish(folder, 1, "good")
    code = (
        "import sys, pathlib; from tests.center_service.catalog.histories import show;"
        "show(pathlib.Path(sys.argv[1])); print({'jpype', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code, folder], text=True) == "set()\n"
    assert len(table(folder)) == 1


def test_a_damaged_entry_puts_no_path_of_the_centers_disk_on_a_page(folder):
    publish(folder, 2, "good")
    (folder / "2023-01-02" / "summary.json").write_text("{")
    (folder / "proposed" / "2023-01-02").mkdir(parents=True)
    show(folder)
    assert "damaged" in table(folder)[0]["reason"]
    for path in (*folder.parent.rglob("*.html"), *folder.glob("*.js"), folder / "catalog.csv"):
        assert str(folder) not in path.read_text()
