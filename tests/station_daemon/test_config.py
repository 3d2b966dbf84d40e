import pytest

from geotdoa.common.errors import UsageError
from geotdoa.station_daemon.clock import Clock
from geotdoa.station_daemon.config import load_station_config
from geotdoa.station_daemon.drivers import make_scope
from geotdoa.station_daemon.scope import drivers

LEAST = 'station = "kharkiv"\ntarget = "eutelsat-13b"\n'


def load(folder, text):
    (folder / "station.toml").write_text(text)
    return load_station_config(folder / "station.toml")


def test_two_keys_are_enough(tmp_path):
    config = load(tmp_path, LEAST)
    assert (config.data_dir, config.uplink.tls, config.pps_delay_s) == (tmp_path / "var", "required", 0)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (LEAST + "pps_delay_s = 1270", "check its unit"),
        (LEAST + 'uplink.address = "center:21"', "password_file is missing"),
        (LEAST + 'uplink.certificate_sha256 = ""', "64 hex digits"),
        (LEAST + 'scope.driver = "dso5200"', "did you mean dso5200a"),
        (LEAST.replace("kharkiv", "../x"), "not a usable name"),
        ('station = "kharkiv"', "target is missing"),
    ],
)
def test_mistakes_are_named(tmp_path, text, words):
    with pytest.raises(UsageError, match=words):
        load(tmp_path, text)


def test_a_new_kind_of_scope_is_one_new_module(tmp_path, monkeypatch):
    (tmp_path / "other.py").write_text("def make(settings, clock):\n    return settings.sample_rate_hz\n")
    monkeypatch.setattr(drivers, "__path__", [*drivers.__path__, str(tmp_path)])
    config = load(tmp_path, LEAST + 'scope.driver = "other"\nscope.sample_rate_hz = 40e6')
    assert make_scope(config.scope, Clock()) == 40e6
