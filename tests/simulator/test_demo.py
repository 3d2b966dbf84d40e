import pytest

from geotdoa.center_service.catalog.summary import read_summary
from geotdoa.center_service.cli import main as center_main
from geotdoa.common.errors import UsageError
from geotdoa.simulator.commands import demo
from support.demo_check import run_and_check


@pytest.mark.slow
def test_the_demo_ends_with_two_true_orbits_a_burn_and_their_approach(tmp_path):
    """It records one minute an hour. `benchmarks.demo` runs it with its defaults."""
    (tmp_path / "notes.txt").write_text("mine")
    run_and_check(tmp_path, "--every", "60")

    entry = tmp_path / "catalog/eutelsat-13b/2024-06-11"  # the README fits this table again
    fit = ["fit", "--config", tmp_path / "center.toml", entry / "tdoa.csv", "--out", entry.parent / "own"]
    assert center_main(list(map(str, fit))) == 0 and read_summary(entry.parent / "own").target == "eutelsat-13b"

    demo.clear(tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {"center.toml", "lock", "notes.txt"}


@pytest.mark.parametrize("name", ["center.toml", "store.sqlite", "catalog"])
def test_a_real_centers_folder_is_left_alone(tmp_path, name):
    (tmp_path / name).write_text("precious")
    with pytest.raises(UsageError, match="not made by the demo"):
        demo.clear(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]
