"""What a config may say of carriers and of the beam."""

import pytest

from geotdoa.center_service.cli import main
from geotdoa.center_service.config import CenterConfig
from geotdoa.common.config import load_config
from geotdoa.common.errors import UsageError

SAME, STATION = "frequency_hz = 11541e6", "[station.kyiv]\n"


def load(tmp_path, one, other, rest=STATION, other_deg=13):
    text = f"[target.a]\nlongitude_deg = 13\n{one}\n[target.b]\nlongitude_deg = {other_deg}\n{other}\n{rest}"
    (tmp_path / "center.toml").write_text(text)
    return load_config(tmp_path / "center.toml", CenterConfig)


def from_day(name, day, value):
    return f"\n[[target.{name}.change]]\nsince = 2024-03-{day}\nfrequency_hz = {value}"


@pytest.mark.parametrize(
    "parts",
    [
        (SAME, "frequency_hz = 11541.5e6"),
        (SAME, SAME, ""),
        (SAME, SAME, STATION, 16),
        ("frequency_hz = [11e9, 11541e6]", "frequency_hz = [12e9, 11541e6]"),
        (f'{SAME}\npolarisation = "left"', f'{SAME}\npolarisation = "vertical"'),
        (SAME + from_day("a", 11, []), from_day("b", 10, 11541e6)),
    ],
)
def test_one_carrier_for_two_targets_is_refused_with_the_cure(tmp_path, parts):
    with pytest.raises(UsageError, match=r"center.toml: target.a and target.b both have 11541 MHz.*of its own"):
        load(tmp_path, *parts)


@pytest.mark.parametrize(
    "parts",
    [
        (SAME + from_day("a", 10, []), from_day("b", 10, [11541e6, 11e9])),
        (SAME + from_day("a", 10, 11e9), "frequency_hz = 11e9" + from_day("b", 10, 11541e6)),
        (f'{SAME}\npolarisation = "horizontal"', f'{SAME}\npolarisation = "vertical"'),
        (SAME, SAME, f"{STATION}dish_longitude_deg = 13\n[station.lviv]\ndish_longitude_deg = 16", 16),
        (SAME, SAME, f'{STATION}targets = ["a"]\n[station.lviv]\ntargets = ["b"]'),
        (SAME, SAME, "", 19.2),
        (SAME, SAME, f"{STATION}[beam]\nlongitude_deg = 13"),
    ],
)
def test_it_is_allowed_if_no_station_records_both_at_one_time(tmp_path, parts):
    assert 11541e6 in load(tmp_path, *parts).target["b"].at(2e9).carriers_hz


def test_a_command_for_one_target_asks_for_one_if_the_config_has_only_a_beam(tmp_path, capsys):
    (tmp_path / "center.toml").write_text("[beam]\nlongitude_deg = 13")
    assert main(["export", "--config", str(tmp_path / "center.toml")]) == 2
    assert "has no target; add a [target.NAME]" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("frequency_hz = [11e9, 12e9, 11e9]", "lists 11000 MHz twice"),
        (from_day("a", 10, [11e9, 11e9]), "lists 11000 MHz twice"),
        ("frequency_hz = [11e9, 11747]", r"frequency_hz\[2\] = 11747.*check its unit"),
        ("[beam]\nlongitude_deg = 13\nbands_hz = [11e9, 11e9]", "bands_hz lists 11000 MHz twice"),
    ],
)
def test_a_slip_in_a_list_is_named(tmp_path, keys, words):
    with pytest.raises(UsageError, match=words):
        load(tmp_path, keys, "")
