import contextlib
import math
from pathlib import Path

import pytest

from geotdoa.center_service.catalog.summary import read_summary
from geotdoa.center_service.cli import main as center_main
from geotdoa.common.errors import UsageError
from geotdoa.simulator.commands import demo
from support.demo_check import run_and_check


@pytest.mark.slow
def test_the_demo_ends_with_two_true_orbits_a_burn_and_their_approach(tmp_path, capsys):
    """It records one minute an hour. `benchmarks.demo` runs it with its defaults."""
    (folder := tmp_path / "demo").mkdir()
    (folder / "notes.txt").write_text("mine")
    run_and_check(folder, "--every", "60")

    example = (Path(__file__).parents[2] / "README.md").read_text().split("```python")[1].split("```")[0]
    with contextlib.chdir(tmp_path):
        exec(example, names := {})
    assert names["at"].status.tolist() == ["good"] and "burn confirmed" in capsys.readouterr().out
    assert math.dist(names["at"].itrf_m[0], (41_083e3, 9_485e3, 0)) < 60e3  # the ring at 13 E

    entry = folder / "catalog/eutelsat-13b/2024-06-11"  # the README fits this table again
    fit = ["fit", "--config", folder / "center.toml", entry / "tdoa.csv", "--out", entry.parent / "own"]
    assert center_main(list(map(str, fit))) == 0 and read_summary(entry.parent / "own").target == "eutelsat-13b"

    demo.clear(folder)
    assert {path.name for path in folder.iterdir()} == {"center.toml", "lock", "notes.txt"}


@pytest.mark.parametrize("name", ["center.toml", "store.sqlite", "catalog"])
def test_a_real_centers_folder_is_left_alone(tmp_path, name):
    (tmp_path / name).write_text("precious")
    with pytest.raises(UsageError, match="not made by the demo"):
        demo.clear(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]
