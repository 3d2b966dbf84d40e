import weakref
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from geotdoa.api import Catalog
from geotdoa.center_service.catalog import reader
from geotdoa.center_service.catalog.reader import newest_orbit, read_once
from geotdoa.common.times import DAY_S
from tests.center_service.catalog.histories import START_S, put, summary_of, write_entry


class Parsed:
    def __init__(self, path):
        self.text = (path / "inner" if path.is_dir() else path).read_text()


@pytest.fixture
def much_later(monkeypatch):
    monkeypatch.setattr(reader, "time", SimpleNamespace(time_ns=lambda: 2**63))


def test_a_file_is_parsed_once_and_only_the_last_few_stay_in_memory(tmp_path, much_later):
    def written(name, text):
        (tmp_path / name).write_text(text)
        return weakref.ref(read_once(Parsed, tmp_path / name, keep=2))

    first = written("monday", "first")
    assert read_once(Parsed, tmp_path / "monday", keep=2) is first()
    second, third = written("monday", "second"), written("tuesday", "third")
    assert first() is None and read_once(Parsed, tmp_path / "monday", keep=2) is second()
    assert written("wednesday", "fourth")() and second().text == "second" and third() is None


def test_an_edit_of_the_named_file_in_a_folder_counts(tmp_path, much_later):
    for text in ("first", "second"):
        (tmp_path / "inner").write_text(text)
        assert read_once(Parsed, tmp_path, within="inner").text == text


def test_a_file_of_this_tick_of_the_clock_is_read_again(tmp_path, monkeypatch):
    (path := tmp_path / "new").write_text("one")
    monkeypatch.setattr(reader, "time", SimpleNamespace(time_ns=lambda: path.stat().st_ctime_ns + 1000))
    assert read_once(Parsed, path) is not read_once(Parsed, path)


@pytest.mark.parametrize(("ahead_h", "name"), [(5, "current"), (-1, "current"), (-3, "2016-12-30")])
def test_the_newest_orbit_is_the_one_that_serves_the_present(tmp_path, ahead_h, name):
    write_entry(tmp_path / "sat" / "2016-12-29", -2, 0.5)
    write_entry(tmp_path / "sat" / "2016-12-30", -1, 1)
    write_entry(tmp_path / "sat" / "current", -1, 1 + ahead_h / 24, predicted_days=2)
    assert newest_orbit(tmp_path / "sat").name == name
    assert set(Catalog(tmp_path).positions("sat", START_S + np.linspace(1.3, 1.9) * DAY_S).entry) == {name}


def test_failed_and_damaged_days_are_passed_over_and_the_later_day_wins_a_tie(tmp_path):
    assert newest_orbit(tmp_path / "absent") is None
    put(tmp_path, replace(summary_of(0), data=summary_of(1).data))
    put(tmp_path, summary_of(1))
    put(tmp_path, replace(summary_of(2), status="failed"))
    put(tmp_path, summary_of(3))
    (tmp_path / "2016-06-14" / "summary.json").write_text("{")
    assert newest_orbit(tmp_path).name == "2016-06-12"
