"""What each way of installing brings along is enough."""

import importlib.metadata
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.lowest import lower_bounds, name_and_bound

ROOT = Path(__file__).parents[2]
# The station's libraries, by their names in Debian and for pip.
STATION_LIBRARIES = {
    "charset-normalizer": "charset-normalizer",
    "numpy": "numpy",
    "prometheus-client": "prometheus-client",
    "serial": "pyserial",
    "soundfile": "soundfile",
    "usb": "pyusb",
}
THEIR_NEEDS = ["cffi", "typing-extensions"]  # of soundfile


@pytest.fixture(scope="module")
def run_on_a_station(tmp_path_factory):
    """Runs a script in a Python that has no other library, as after `pip install --no-deps`."""
    folder = tmp_path_factory.mktemp("libraries")
    (folder / "geotdoa").symlink_to(ROOT / "geotdoa")
    for library in map(importlib.metadata.distribution, [*STATION_LIBRARIES.values(), *THEIR_NEEDS]):
        for name in {file.parts[0] for file in library.files} - {"..", "__pycache__"}:
            (folder / name).symlink_to(library.locate_file(name))
    return lambda script: subprocess.run(
        [sys.executable, "-E", "-S", "-c", script], cwd=folder, capture_output=True, text=True
    )


def test_a_station_and_its_emulators_need_none_of_the_centers_libraries(run_on_a_station):
    result = run_on_a_station("""
import importlib, pkgutil, geotdoa.station_daemon as station, geotdoa.simulator.commands.station
for module in pkgutil.walk_packages(station.__path__, station.__name__ + "."):
    importlib.import_module(module.name)
""")
    assert result.returncode == 0, result.stderr


def test_the_center_says_there_what_it_lacks(run_on_a_station):
    result = run_on_a_station("from geotdoa.center_service.cli import main; raise SystemExit(main(['serve']))")
    assert result.returncode == 1
    assert re.fullmatch(r"geotdoa-center: serve needs \w+; install .*\n", result.stderr)


def test_the_stations_package_asks_for_the_versions_that_are_tested():
    control, bounds = (ROOT / "packaging/debian/control").read_text(), lower_bounds()
    asked = dict(re.findall(r"python3-([\w-]+) \(>= (?:\d:)?([\d.]+)\)", control))
    # Only the center's tables need the later version, which tells Cyrillic names from accented ones better.
    bounds["charset-normalizer"] = "3.0.1"
    assert asked == {debian: bounds[pip] for debian, pip in STATION_LIBRARIES.items()}


def test_a_library_without_a_lower_bound_is_refused():
    assert name_and_bound("pyftpdlib[ssl]>=2.2,<3") == ("pyftpdlib", "2.2")
    with pytest.raises(ValueError, match="lower bound"):
        name_and_bound("dask[distributed]")
