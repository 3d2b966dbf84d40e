import csv
import subprocess
import sys
from datetime import date

from geotdoa.center_service.catalog.entry_folder import put_entry
from geotdoa.center_service.products.index import write_index
from tests.center_service.catalog.samples import entry_files


def publish(folder, day, status, **fields):
    put_entry(folder / f"2023-01-0{day}", entry_files(f"day {day}", status, **fields), swap=True)


def table(folder):
    with (folder / "catalog.csv").open() as file:
        return list(csv.DictReader(file))


def test_every_day_has_a_row_and_a_failed_one_is_never_the_latest(tmp_path):
    publish(tmp_path, 1, "good")
    publish(tmp_path, 3, "degraded", warnings=("Only two stations.",))
    publish(tmp_path, 4, "failed", warnings=("The arc does not fit.",))
    write_index(tmp_path, {date(2023, 1, 2): "only 3 h, of 18", date(2023, 1, 1): "stale"})
    assert [(row["date"], row["status"], row["reason"], row["sigma_t_m"]) for row in table(tmp_path)] == [
        ("2023-01-01", "good", "", "2.0"),
        ("2023-01-02", "none", "only 3 h, of 18", ""),
        ("2023-01-03", "degraded", "Only two stations.", "2.0"),
        ("2023-01-04", "failed", "The arc does not fit.", ""),
    ]
    assert (tmp_path / "latest.tle").read_text() == "day 3"
    assert 'href="2023-01-04/report.html"' in (tmp_path / "index.html").read_text()


def test_latest_goes_when_its_entry_fails_on_a_refit(tmp_path):
    for status in ("good", "failed"):
        publish(tmp_path, 1, status)
        write_index(tmp_path, {})
        assert (tmp_path / "latest.tle").exists() == (status == "good")


def test_a_damaged_entry_and_stray_folders_do_not_stop_the_index(tmp_path):
    publish(tmp_path, 1, "good")
    publish(tmp_path, 2, "good")
    (tmp_path / "2023-01-02" / "summary.json").write_text("{")
    for stray in ("2023-13-45", "notes"):
        (tmp_path / stray).mkdir()
    write_index(tmp_path, {})
    assert [row["status"] for row in table(tmp_path)] == ["good", "none"]
    assert "damaged" in table(tmp_path)[1]["reason"]
    assert (tmp_path / "latest.tle").read_text() == "day 1"


def test_a_reason_stays_text(tmp_path):
    write_index(tmp_path, {date(2023, 1, 1): '=1+1 <script>"a",\nb'})
    assert table(tmp_path)[0]["reason"] == '\'=1+1 <script>"a", b'
    assert "1+1 &lt;script&gt;" in (tmp_path / "index.html").read_text()


def test_the_index_loads_neither_java_nor_matplotlib(tmp_path):
    code = (
        "import sys, pathlib; from geotdoa.center_service.products.index import write_index;"
        "write_index(pathlib.Path(sys.argv[1]), {}); print({'jpype', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code, tmp_path], text=True) == "set()\n"
    assert table(tmp_path) == []
