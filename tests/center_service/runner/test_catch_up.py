"""The service finds its store or its catalog damaged, emptied or deleted."""

import time

import pytest

from geotdoa.center_service.cli import main
from geotdoa.center_service.ingest.archive import Archive
from geotdoa.center_service.monitoring.alerts import active_alerts
from geotdoa.center_service.monitoring.metrics import metric_families
from geotdoa.center_service.monitoring.survey import take_snapshot
from geotdoa.center_service.runner.service import Service
from geotdoa.center_service.store.database import StoreError
from geotdoa.center_service.store.records import Counter
from geotdoa.center_service.store.writer import Store
from geotdoa.simulator.network import PUBLISHED, SimulatedNetwork
from geotdoa.simulator.truth import true_orbit
from support.center import (
    NAMES,
    START,
    TARGET,
    counts,
    damage_table,
    delete_at_once,
    files_in,
    make_config,
    raw_points,
    signal_file,
    store_true_points,
    wait_for,
)
from support.history import renamed
from support.upkeep import soon_after_the_files, without_workers


@pytest.fixture(autouse=True)
def _quick_service(monkeypatch):
    without_workers(monkeypatch)
    soon_after_the_files(monkeypatch)


def store_alerts(config):
    found = active_alerts(take_snapshot(config, time.time()))
    return "".join(alert.advice for alert in found if alert.name == "CenterCannotRead")


def delete_store(config):
    for path in config.data_dir.glob("store.sqlite*"):
        path.unlink()


def test_an_emptied_store_is_filled_from_the_archive(tmp_path, caplog):
    config = make_config(tmp_path)
    with Store(config.data_dir) as store:
        for name in NAMES:
            Archive(config, store).accept(*signal_file(name))
    (config.data_dir / "store.sqlite").write_bytes(b"")
    with Service(config) as service:
        wait_for(service.is_idle)
        assert service.status().startswith("0 of 3 stations in contact")
        assert "behind its archive" in caplog.text and len(raw_points(config)) == 2
        delete_store(config)
        with pytest.raises(StoreError, match="was deleted") as error:
            service.require_store()
    assert main([*str(error.value).split("`")[1].split()[1:], "--config", str(tmp_path / "center.toml")]) == 0
    assert len(raw_points(config)) == 2


def test_a_store_that_is_lost_during_a_rename_is_filled_under_the_new_names(tmp_path):
    config = make_config(tmp_path)
    with Store(config.data_dir) as store:
        for name in NAMES:
            Archive(config, store).accept(*signal_file(name))
    delete_store(config)
    with Service(renamed(config)) as service:
        wait_for(service.is_idle)
    assert {point.station for point in raw_points(config, "sat")} == {"kh", "mukacheve"}
    assert len(files_in(config, "archive/sat")) == len(files_in(config, "archive")) == 3


def test_a_damaged_page_is_told_as_that_and_counts_against_no_fit(tmp_path):
    config = make_config(tmp_path, pipeline={"min_epochs": 10})
    store_true_points(config, range(0, 1440, 60))
    damage_table(config)
    with Service(config) as service:
        wait_for(service.is_idle)
        assert "geotdoa-center restore" in wait_for(lambda: store_alerts(config))
        families = metric_families(take_snapshot(config, time.time()))
        (errors,) = (family for family in families if family.name == "geotdoa_read_errors")
        assert [sample.labels["source"] for sample in errors.samples if sample.value] == ["store"]
    assert counts(config, Counter.FITS_FAILED) == {}


def catalog_names(config):
    """Without hidden files, and without versions, since the remains of a damaged entry become one."""
    return {name for name in files_in(config, "catalog") if "/versions/" not in name and "/." not in f"/{name}"}


@pytest.mark.slow
def test_an_entry_is_rebuilt_from_its_store_but_never_from_a_poorer_one(tmp_path):
    network = SimulatedNetwork(
        PUBLISHED, true_orbit(13.0, START.time_s - 600, START.time_s + 90000).position_at
    )
    config = make_config(tmp_path, network, pipeline={"min_epochs": 15, "scan_s": 0.2})
    store_true_points(config, range(0, 1440, 40), network)
    with Service(config) as service:
        wait_for(service.is_idle, 200)
        wait_for((config.catalog_dir / TARGET / "events.csv").exists)  # which follows the entry
        names = catalog_names(config)
        for fits, gone in enumerate([f"{TARGET}/2024-03-10/ephemeris.csv", ""], 2):
            path = config.catalog_dir / gone
            path.unlink() if gone else delete_at_once(path)
            wait_for(lambda fits=fits: counts(config, Counter.FITS_DONE) == {(TARGET, ""): fits}, 200)
            wait_for(service.is_idle)
            wait_for(lambda: catalog_names(config) == names)
    entry = files_in(config, f"catalog/{TARGET}/2024-03-10")
    delete_store(config)
    store_true_points(config, range(0, 1440, 80), network)
    with Service(config) as service:
        wait_for(service.is_idle, 200)
        assert "behind its catalog" in wait_for(lambda: store_alerts(config))
    assert main(["restore", "--config", str(tmp_path / "center.toml")]) == 0
    with Service(config) as service:
        wait_for(service.is_idle, 200)
        service.reload(lambda: config)  # which writes the state
        assert not store_alerts(config)
    assert files_in(config, f"catalog/{TARGET}/2024-03-10") == entry
