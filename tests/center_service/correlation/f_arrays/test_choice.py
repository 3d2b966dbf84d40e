"""`correlate` prints one satellite's table, whatever else is on the frequency."""

import csv
import io

import numpy as np
import pytest

from geotdoa.center_service.cli import main
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.correlation.f_arrays.choice import one_satellite
from geotdoa.center_service.correlation.results import MinuteResult
from geotdoa.center_service.measurements.points import RawPoint
from geotdoa.common.capture import file_name
from geotdoa.common.capture_file import encode_capture
from geotdoa.common.config import load_config
from geotdoa.simulator.network import DailyLoop
from support import shared_carrier
from support.scenes import MINUTE, THREE
from support.shared_carrier import TWO_DEGREES_EAST, Beside, neighbour

SKY = {
    "t": THREE,
    "n": neighbour(THREE, Beside((0, 5, 0))),
    "f": neighbour(THREE, TWO_DEGREES_EAST),
    "i": neighbour(THREE, DailyLoop(inclination_deg=5)),
}


@pytest.fixture
def config_path(tmp_path):
    path = tmp_path / "center.toml"
    path.write_text(THREE.center_toml())
    return path


def result_of(minute, letters):
    time_s, reference = 60 * minute + 30, THREE.stations[0].name
    points = tuple(
        RawPoint(
            time_s, s.name, reference, diff_m + s.hardware_delay_m, 1, 60, 1, None, 0, 0, 0, 1, source=source
        )
        for source, letter in enumerate(letters)
        for s in THREE.stations[1:]
        for diff_m in [SKY[letter].true_range_diff_m(s.name, reference, time_s)]
    )
    return MinuteResult(minute, points, ())


@pytest.mark.parametrize(
    ("minutes", "chosen", "warnings"),
    [
        ("t t t", "ttt", 0),
        ("f f f", "fff", 0),
        ("i i i", "iii", 0),
        ("ft tf f ft", "tt-t", 1),
        ("t nt tn n t", "ttt-t", 1),
        ("n nt tn t n", "nnn-n", 1),
        ("t t" + " f" * 15 + " t", "tt" + "-" * 15 + "t", 1),
        ("f ft t", "ftt", 2),
    ],
)
def test_one_satellite_is_followed(minutes, chosen, warnings, config_path, caplog):
    heard = minutes.split()
    results = [result_of(MINUTE + i, letters) for i, letters in enumerate(heard)]
    kept = one_satellite(results, load_config(config_path, CenterConfig), THREE.target)
    letters = ["".join({each[p.source] for p in r.points}) or "-" for each, r in zip(heard, kept, strict=True)]
    assert ("".join(letters), len(caplog.records)) == (chosen, warnings)


def test_correlate_prints_the_weaker_satellite_in_the_slot(config_path, capsys, caplog):
    folder = config_path.parent
    for capture in shared_carrier.captures({THREE: -2, SKY["f"]: 0}, range(12)).values():
        (folder / file_name(capture.station, capture.seconds[0])).write_bytes(encode_capture(capture))
    assert main(["correlate", "--config", str(config_path), "--workers", "1", str(folder)]) == 0
    out = capsys.readouterr().out
    rows = list(csv.DictReader(line for line in io.StringIO(out) if not line.startswith("#")))
    true_m = [THREE.true_range_diff_m(row["station"], row["reference"], 60 * MINUTE + 5.5) for row in rows]
    assert len(rows) == 2
    np.testing.assert_allclose([float(row["range_diff_m"]) for row in rows], true_m, atol=1.5)
    assert "another satellite" in caplog.text
