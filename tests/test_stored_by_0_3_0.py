"""Every later version must open what release 0.3.0 stored. Never write the fixtures again.

`center.zip`: a center with a simulated, thinned day, a minute of I,Q, a table of which a minute was forgotten,
and a file of a misspelt target. Of two outside orbits, one is the target's and one passes it at 300 m.
Then `backup --all --daily` wrote this file and `backup-state.json`. `status.json` is a station's.

The tests of the capture file, the schedule and the antenna open their own fixtures.
"""

import json
from datetime import date
from pathlib import Path

import numpy as np
import pytest

from geotdoa.api import Catalog
from geotdoa.center_service.catalog.entry_folder import checksum
from geotdoa.center_service.catalog.identities_file import read_identities
from geotdoa.center_service.catalog.json_values import plain
from geotdoa.center_service.catalog.screening_file import read_screening
from geotdoa.center_service.catalog.sensitivity_file import read_sensitivity
from geotdoa.center_service.catalog.summary import read_summary
from geotdoa.center_service.catalog.watch_file import read_watch
from geotdoa.center_service.cli import main
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.formats.orbits.ephemeris import read_ephemeris
from geotdoa.center_service.formats.tdoa.tdoa_table import read_tdoa
from geotdoa.center_service.ingest.archive import refused_names
from geotdoa.center_service.monitoring.backup_state import read_backup_state
from geotdoa.center_service.products.product import read_record
from geotdoa.center_service.products.root_files import Roster
from geotdoa.center_service.products.slots import SlotPages
from geotdoa.center_service.store.reader import read_store
from geotdoa.common.config import load_config
from geotdoa.common.times import DAY_S, to_unix
from geotdoa.station_daemon.data_dir import read_status
from support.loop import update

FIXTURES = Path(__file__).with_name("fixtures") / "release-0.3.0"
TARGET, DAY = "eutelsat-13b", date(2024, 3, 10)


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    """Of a new center, into which the backup has been restored."""
    path = tmp_path_factory.mktemp("restored") / "center.toml"
    assert main(["restore", "--config", str(path), str(FIXTURES / "center.zip")]) == 0
    return load_config(path, CenterConfig)


def leaves(value, path=()):
    """Each plain value in a JSON document, with the keys that lead to it."""
    if not isinstance(value, dict | list):
        return {(path, value)}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {leaf for key, item in items for leaf in leaves(item, (*path, key))}


def test_the_store_of_schema_3(config):
    with read_store(config.data_dir) as store:
        assert len(list(store.raw_points(TARGET, to_unix(DAY)))) == 36 * 4
        assert len(list(store.imported_points(TARGET, 0, 2e9))) == 2 * 4
        assert store.holdings()["imported points of 2024-03-10"] == 3 * 4
        assert [len(store.points_of(source)) for source in store.beam_sources(0, 2e9)] == [4, 4]
        assert [move.frequency_hz for move in store.carriers.moves(TARGET, 2e9, 9)] == [11747e6]
        assert store.timing_changes_s("rivne") == [to_unix(DAY) - 4000 * 60]
        assert [event.kind for event in store.events.load(TARGET).events] == ["approach", "box_exit"]
        assert store.events.coverages(TARGET).keys() == {f"{DAY}", "current"}
        assert {spell.target for trace in store.traces.all().values() for spell in trace.spells} == {TARGET}


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("_identities.json", lambda path: read_identities(path.parent)),
        ("_approaches/approaches.json", read_screening),
        (f"{TARGET}/current.json", read_watch),
        (f"{TARGET}/{DAY}/summary.json", lambda path: read_summary(path.parent)),
        (f"{TARGET}/current/summary.json", lambda path: read_summary(path.parent)),
    ],
)
def test_every_value_of_a_json_file_is_read(config, name, read):
    path = config.catalog_dir / name
    stored = leaves(json.loads(path.read_bytes()))
    assert len(stored) > 5 and stored <= leaves(plain(read(path)))


@pytest.mark.parametrize("name", [f"{DAY}", "current"])
def test_each_kind_of_entry_opens_whole(config, name):
    summary = read_summary(folder := config.catalog_of(TARGET) / name)
    assert (summary.software, summary.identity) == ("geotdoa 0.3.0", "confirmed")
    assert {file: checksum((folder / file).read_bytes()) for file in summary.files} == summary.files
    assert len(read_tdoa(folder / "tdoa.csv")) == summary.data.points == 38 * 4
    assert read_ephemeris(folder / "ephemeris.csv") and read_sensitivity(folder, summary).terms


def test_the_catalog_gives_its_positions_and_events(config):
    catalog = Catalog(config.catalog_dir)
    at = catalog.positions(TARGET, to_unix(DAY) + DAY_S * np.array([0.5, 3]))
    assert list(at.entry) == [f"{DAY}", "current"]
    assert np.degrees(np.arctan2(at.itrf_m[:, 1], at.itrf_m[:, 0])) == pytest.approx(13, abs=0.1)
    approach, _ = catalog.events(TARGET)
    assert (approach.other, approach.distance_m) == ("stranger", pytest.approx(300, abs=5))


def test_the_products_records_plots_and_index(config):
    records = [*config.data_dir.rglob(".*.inputs"), config.catalog_of(TARGET) / f"{DAY}/inputs.json"]
    assert len(records) == 12 and all(read_record(path)[0] for path in records)
    index, page = config.catalog_dir / "index.json", config.catalog_dir / "_approaches/13.00E.html"
    stored, plots = leaves(json.loads(index.read_bytes())), page.read_text().count("data:image")
    index.unlink()
    page.unlink()
    update(config, Roster, SlotPages)
    assert (("simulated",), True) in stored
    assert {keys for keys, _ in stored} <= {keys for keys, _ in leaves(json.loads(index.read_bytes()))}
    assert page.read_text().count("data:image") >= plots >= 4


def test_the_small_state_files(config):
    [note] = config.data_dir.glob("rejected/foreign/*.reason.txt")
    note.with_name(note.name.removesuffix(".reason.txt")).unlink()  # the note alone must tell
    assert refused_names(note) == ("kharkiv", "kharkiv", "misspelt")
    assert plain(read_backup_state(FIXTURES)) == json.loads((FIXTURES / "backup-state.json").read_bytes())
    status = read_status(FIXTURES)
    assert (status.recording, status.health.problems) == ("I,Q at 11541 MHz", {"antenna_moved": "by 40 m"})
