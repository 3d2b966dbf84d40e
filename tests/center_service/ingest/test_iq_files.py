"""Capture files of format 2, from their arrival to the store and through the commands that read them."""

import shutil
from dataclasses import replace

import pytest

from geotdoa.center_service.cli import main
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.formats.tdoa.tdoa_table import read_tdoa
from geotdoa.center_service.ingest.checks import Refusal, check_file
from geotdoa.center_service.ingest.retention import RetentionClock
from geotdoa.center_service.network.beam import BEAM
from geotdoa.center_service.runner.catch_up import CatchUp
from geotdoa.center_service.store.reader import read_store
from geotdoa.center_service.store.records import Counter
from geotdoa.common.config import load_config
from geotdoa.simulator.network import PUBLISHED
from geotdoa.simulator.sky import Records
from support import scenes, skies
from support.center import START, counts, files_in, log_in, noise_file, upload

SKY = replace(skies.sky_of(skies.SIX[:2], stations=PUBLISHED[:3]), records=Records(samples=8192))
BAND = "@11541MHz"
STATIONS = "".join(f"[station.{s.name}]\nhardware_delay_m = {s.hardware_delay_m}\n" for s in SKY.stations)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("iq")
    return folder, sorted(SKY.write_captures(folder, [skies.BAND_HZ], [START.minute]))


def config_path(folder, tables):
    (folder / "center.toml").write_text(f'data_dir = "var"\n{tables}\n{STATIONS}')
    return str(folder / "center.toml")


@pytest.mark.parametrize("tables", ["[beam]\nlongitude_deg = 13.0", "[target.far]\nlongitude_deg = 40.0"])
def test_process_stores_every_source_whatever_the_targets_are(files, tmp_path, tables):
    path = config_path(tmp_path, f"[current]\nfit = false\n{tables}")
    assert main(["process", "--config", path, "--workers", "1", str(files[0])]) == 0
    config = load_config(tmp_path / "center.toml", CenterConfig)
    with read_store(config.data_dir) as store:
        assert store.bands() == {BAND: None}
        assert store.backlog(BEAM).waiting == 0
        sources = store.beam_sources(START.time_s - 60, START.time_s + 60)
        assert [source.level_db for source in sources] == pytest.approx([-1, -6], abs=1)
        assert [(len(store.points_of(source)), source.target) for source in sources] == [(2, None)] * 2
    assert counts(config, Counter.MINUTES_CORRELATED) == {(BEAM, ""): 1}
    if config.beam:
        with pytest.raises(Refusal, match=r"has no \[target"):  # it would wait in the queue for ever
            check_file(*noise_file(), config, START.time_s)


def test_files_come_in_by_ftps_and_from_the_archive_into_a_new_store(files, serve):
    center = serve()
    for path in files[1][:2]:
        with log_in(center.address, path.name.partition("_")[0]) as ftp:
            upload(ftp, path.name, path.read_bytes())
    assert set(files_in(center.config, "archive")) == {f"{BAND}/2024-03-10/{p.name}" for p in files[1][:2]}
    shutil.copy(files[1][2], center.config.data_dir / "archive" / BAND / "2024-03-10")
    CatchUp(center.config, center.store, center.archive).step()
    assert len(center.store.files_of(BAND, START.minute)) == 3
    assert RetentionClock(center.config.data_dir, center.store).now_s(center.config) > START.time_s


@pytest.mark.parametrize(("longitude_deg", "satellite"), [(13.0, "13e"), (13.1, "13.1e"), (12.8, None)])
def test_correlate_prints_only_the_source_in_the_targets_box(files, tmp_path, capsys, longitude_deg, satellite):
    path = config_path(tmp_path, f"[target.sat]\nlongitude_deg = {longitude_deg}")
    assert main(["correlate", "--config", path, "--workers", "1", str(files[0])]) == 0
    (tmp_path / "tdoa.csv").write_text(table := capsys.readouterr().out)
    assert len(table.splitlines()) == (3 if satellite else 1)
    if satellite:
        assert abs(scenes.errors_m(SKY.network(satellite), read_tdoa(tmp_path / "tdoa.csv"))).max() < 4


@pytest.mark.parametrize(("other_deg", "rows"), [(13.0, 0), (12.96, 0), (12.93, 2)])
def test_correlate_leaves_a_source_to_a_target_that_is_as_near(files, tmp_path, capsys, other_deg, rows):
    path = config_path(
        tmp_path, f"[target.sat]\nlongitude_deg = 12.96\n[target.other]\nlongitude_deg = {other_deg}"
    )
    assert main(["correlate", "--config", path, "--target", "sat", "--workers", "1", str(files[0])]) == 0
    assert len(capsys.readouterr().out.splitlines()) == 1 + rows


def test_inspect_lists_the_sources_and_the_offset_and_draws_them(files, tmp_path, capsys):
    assert main(["inspect", *map(str, files[1][:2]), "--plot", str(tmp_path / "pair.png")]) == 0
    text = capsys.readouterr().out
    # A carrier appears lower by the tuning's error.
    errors_hz = [
        SKY.tuning_error_hz(name, skies.BAND_HZ, START.time_s + 30) for name in ("kharkiv", "mukacheve")
    ]
    shown_khz = float(text.split("mukacheve hears the band ")[1].split()[0])
    assert shown_khz == pytest.approx((errors_hz[0] - errors_hz[1]) / 1e3, abs=1)
    assert "I,Q at 11541 MHz" in text and "source 1" in text and "source 2" not in text
    assert (tmp_path / "pair.png").stat().st_size > 10_000


@pytest.mark.slow
def test_a_backup_brings_the_sources_back_after_retention_has_deleted_the_files(files, tmp_path):
    path = config_path(tmp_path, "[beam]\nlongitude_deg = 13.0\n[retention]\narchive_gb = 1e-9")
    assert main(["process", "--config", path, "--workers", "1", str(files[0])]) == 0
    config = load_config(tmp_path / "center.toml", CenterConfig)
    assert not files_in(config, "archive")
    assert main(["backup", "--config", path, str(tmp_path / "backup.sqlite")]) == 0
    shutil.rmtree(config.data_dir)
    assert main(["restore", "--config", path, str(tmp_path / "backup.sqlite")]) == 0
    with read_store(config.data_dir) as store:
        assert len(store.beam_sources(START.time_s - 60, START.time_s + 60)) == 2
