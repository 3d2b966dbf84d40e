"""The short form of `benchmarks/year.py`: every mishap once, in 24 days."""

import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest

from support.year.outcome import differences
from support.year.run import run_year
from support.year.sky import Sky

pytestmark = [pytest.mark.slow, pytest.mark.timeout(1700)]


def test_mishaps_leave_the_store_and_the_catalog_of_a_calm_run(tmp_path):
    result = run_year(tmp_path, Sky(days=24, spells=2, seed=0), rounds=1)
    assert result.failures() == [] and result.rough.kills
    # The verdict can fail. This is no test of its own, since that could be given another process and run.
    uncounted = replace(result, lost=[*result.lost, next((tmp_path / "sky").iterdir())])
    assert "are missing" in "".join(uncounted.failures())
    leaking = result.memory[0]._replace(python_blocks=result.memory[0].python_blocks + 20_000)
    assert "python_blocks grew" in "".join(replace(result, memory=[*result.memory[:-1], leaking]).failures())
    for spoil, words in (lose_a_point, "raw_point"), (shift_an_orbit, "m apart"), (delete_an_entry, "files"):
        copy = shutil.copytree(result.rough.data_dir, tmp_path / spoil.__name__)
        spoil(copy)
        (difference,) = differences(copy, result.calm.data_dir)
        assert words in difference


def newest_entry(data_dir):
    return max(data_dir.glob("catalog/*/????-??-??"))


def lose_a_point(data_dir):
    with closing(sqlite3.connect(data_dir / "store.sqlite")) as store, store:
        store.execute("DELETE FROM raw_point WHERE raw_diff_m = (SELECT max(raw_diff_m) FROM raw_point)")


def shift_an_orbit(data_dir):
    path = newest_entry(data_dir) / "ephemeris.csv"
    header, first, *rest = path.read_text().splitlines()
    row = dict(zip(header.split(","), first.split(","), strict=True))
    row["x_m"] = str(float(row["x_m"]) + 0.1)
    path.write_text("\n".join([header, ",".join(row.values()), *rest]))


def delete_an_entry(data_dir):
    shutil.rmtree(newest_entry(data_dir))
