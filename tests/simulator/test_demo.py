import re
import subprocess
import sys

import pytest

from geotdoa.center_service.catalog.summary import read_summary
from geotdoa.center_service.cli import main as center_main
from geotdoa.common.errors import UsageError
from geotdoa.common.times import parse_time
from geotdoa.simulator.commands import demo

ENTRY_FILES = {"summary.json", "ephemeris.csv", "report.html", "tdoa.csv", "tdoa.tdm"}
ENTRY_FILES |= {f"orbit.{kind}" for kind in ("tle", "omm", "opm", "oem")}


@pytest.mark.slow
@pytest.mark.parametrize("options", [["--every", "60"], []], ids=["thin", "whole"])
def test_the_demo_ends_with_two_true_orbits_a_burn_and_their_approach(tmp_path, options):
    (tmp_path / "notes.txt").write_text("mine")
    main = "import sys; from geotdoa.simulator.cli import main; sys.exit(main())"
    command = [sys.executable, "-c", main, "demo", "--out", tmp_path, *options]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert "thinned" in done.stderr and "Traceback" not in done.stderr

    entry = tmp_path / "catalog" / "eutelsat-13b" / "2024-06-11"
    assert {path.name for path in entry.iterdir()} >= ENTRY_FILES
    assert str(tmp_path / "catalog") in done.stdout
    assert "_approaches/index.html" in (tmp_path / "catalog/index.html").read_text()
    summary = read_summary(entry)
    neighbour = read_summary(tmp_path / "catalog" / "eutelsat-13c" / "2024-06-11")
    for error_m, each in zip(re.findall(r"([\d.]+) m in all", done.stdout), (summary, neighbour), strict=True):
        assert float(error_m) < 3 * each.sigma_m < 3000
    found = re.search(r"found +([\d.]+) m .* sigma ([\d.]+) m\n +true +([\d.]+) m", done.stdout)
    found_m, sigma_m, true_m = map(float, found.groups())
    assert abs(found_m - true_m) < 3 * sigma_m < 1000 and not neighbour.manoeuvres
    (burn,) = summary.manoeuvres
    assert burn.time_s == pytest.approx(parse_time("2024-06-11T13:20:00Z"), abs=3600)
    assert burn.dv_rtn_m_s[1] == pytest.approx(0.06, rel=0.2)

    if not options:  # as the README has it
        fit = ["fit", "--config", tmp_path / "center.toml", entry / "tdoa.csv", "--out", entry.parent / "own"]
        assert (
            center_main(list(map(str, fit))) == 0
            and read_summary(entry.parent / "own").target == summary.target
        )

    demo.clear(tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {"center.toml", "lock", "notes.txt"}


@pytest.mark.parametrize("name", ["center.toml", "store.sqlite", "catalog"])
def test_a_real_centers_folder_is_left_alone(tmp_path, name):
    (tmp_path / name).write_text("precious")
    with pytest.raises(UsageError, match="not made by the demo"):
        demo.clear(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]
