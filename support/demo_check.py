"""Runs `geotdoa-sim demo`, and holds its catalog against the truth that it prints."""

import re
import subprocess
import sys

from geotdoa.center_service.catalog.summary import read_summary
from geotdoa.common.times import parse_time

ENTRY_FILES = {"summary.json", "ephemeris.csv", "report.html", "tdoa.csv", "tdoa.tdm"}
ENTRY_FILES |= {f"orbit.{kind}" for kind in ("tle", "omm", "opm", "oem")}


def run_demo(folder, *options):
    """Returns what the demo printed. Raises AssertionError."""
    main = "import sys; from geotdoa.simulator.cli import main; sys.exit(main())"
    command = [sys.executable, "-c", main, "demo", "--out", folder, *options]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert "thinned" in done.stderr and "Traceback" not in done.stderr
    return done.stdout


def run_and_check(folder, *options):
    printed = run_demo(folder, *options)
    entry = folder / "catalog" / "eutelsat-13b" / "2024-06-11"
    assert {path.name for path in entry.iterdir()} >= ENTRY_FILES
    assert str(folder / "catalog") in printed
    assert "_approaches/index.html" in (folder / "catalog/index.html").read_text()
    assert "Simulated data" in (folder / "catalog/index.html").read_text()
    summary = read_summary(entry)
    neighbour = read_summary(folder / "catalog" / "eutelsat-13c" / "2024-06-11")
    for error_m, each in zip(re.findall(r"([\d.]+) m in all", printed), (summary, neighbour), strict=True):
        assert float(error_m) < 3 * each.sigma_m < 3000
    found = re.search(r"found +([\d.]+) m .* sigma ([\d.]+) m\n +true +([\d.]+) m", printed)
    found_m, sigma_m, true_m = map(float, found.groups())
    assert abs(found_m - true_m) < 3 * sigma_m < 1000 and not neighbour.manoeuvres
    (burn,) = summary.manoeuvres
    assert abs(burn.time_s - parse_time("2024-06-11T13:20:00Z")) <= 3600
    assert abs(burn.dv_rtn_m_s[1] / 0.06 - 1) <= 0.2

    return printed


def check_wide(folder, printed, satellites):
    """Each satellite has one good orbit, which is within its sigma and nearer than before the calibration."""
    rows = re.findall(r"^(\S+) +(sat-\d) +good +(\d+) m +(\d+) m +(\d+) m$", printed, re.MULTILINE)
    assert len({truly for _, truly, *_ in rows}) == len(rows) == satellites, printed
    overview = (folder / "catalog/index.html").read_text()
    for target, _, *lengths_m in rows:
        before_m, error_m, sigma_m = map(float, lengths_m)
        assert error_m < before_m / 2 and error_m < 3 * sigma_m and target in overview, printed
    assert "Simulated data" in overview and "<svg" in (folder / "sky.svg").read_text()
    return printed
