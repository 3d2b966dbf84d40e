import pytest

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.formats.tdoa.tdoa_table import read_tdoa
from geotdoa.common.capture_file import read_capture
from geotdoa.common.config import load_config
from geotdoa.simulator.cli import main


@pytest.mark.slow
def test_captures_of_a_beam_take_turns_and_come_with_a_config_and_each_satellites_truth(tmp_path):
    assert main(["captures", "--out", str(tmp_path), "--minutes", "3", "--beam", "11365e6", "11065e6"]) == 0
    captures = [read_capture(path) for path in sorted((tmp_path / "captures" / "rivne").iterdir())]
    assert [(c.frequency_hz, c.iq.shape) for c in captures] == [
        (band_hz, (6, 11_264)) for band_hz in (11365e6, 11065e6, 11365e6)
    ]
    config = load_config(tmp_path / "center.toml", CenterConfig)
    assert config.beam.bands_hz == (11365e6, 11065e6)
    # Ventspils minus Mykolaiv, for satellites at rest at 10, 13 and 16 E.
    last_m = [read_tdoa(tmp_path / "truth" / f"{name}.csv")[-1].range_diff_m for name in config.target]
    assert [last_m[n] / 299.792458 for n in (1, 2, 4)] == pytest.approx([2417, 2596, 2768], abs=4)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--beam", "11365"], "in Hz"),
        (["--beam", "--es-n0-db", "3"], "--es-n0-db is for F-arrays"),
        (["--dish-m", "0.6"], "needs --beam"),
    ],
)
def test_options_that_do_not_suit_a_beam_are_refused(tmp_path, capsys, caplog, options, words):
    assert main(["captures", "--out", str(tmp_path), *options]) == 2
    assert words in capsys.readouterr().err + caplog.text and not any(tmp_path.iterdir())
