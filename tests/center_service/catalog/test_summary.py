import json
import shutil

import numpy as np
import pytest

from geotdoa.center_service.catalog.entry_folder import checksum
from geotdoa.center_service.catalog.summary import read_summary
from geotdoa.center_service.formats.orbits.orbit_files import read_orbit
from geotdoa.center_service.formats.tdoa.tdm import read_tdm
from geotdoa.center_service.formats.tdoa.tdoa_table import read_tdoa
from geotdoa.common.errors import InputError
from geotdoa.common.times import parse_time
from support.catalog_entries import BURN, DAY, FIXTURE
from tests.center_service.catalog.histories import show

REQUIRED = {
    "format": 1,
    "target": "sat",
    "epoch": "2023-01-06T12:00:00Z",
    "position_m": [42e6, 0, 0],
    "velocity_m_s": [0, 3075, 0],
    "sigma_rtn_m": [3, 4, 12],
    "residual_rms_m": 0.3,
    "manoeuvres": [{"time": "2023-01-06T01:00:00Z", "dv_rtn_m_s": [0, 0.1, 0]}],
}


def read(tmp_path, document):
    (tmp_path / "summary.json").write_text(json.dumps(document))
    return read_summary(tmp_path)


def test_the_required_keys_are_enough_and_unknown_ones_are_skipped(tmp_path):
    summary = read(tmp_path, REQUIRED | {"later": 1})
    assert (summary.epoch_s, summary.sigma_m) == (parse_time(REQUIRED["epoch"]), 13)
    assert summary.own_manoeuvres[0].dv_m_s == 0.1


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (REQUIRED | {"format": 2}, "format 2 is newer"),
        (REQUIRED | {"status": "fine"}, "status: Input should be 'good'"),
        (REQUIRED | {"position_m": None}, "status is good, but"),
        (REQUIRED | {"sigma_rtn_m": [1, 2]}, "damaged"),
        (REQUIRED | {"epoch": 5}, "damaged"),
        ({"format": 1}, "damaged"),
        ([], "damaged"),
    ],
)
def test_a_bad_summary_is_refused(tmp_path, document, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, document)


def test_an_entry_of_format_1_still_opens(tmp_path):
    entry = shutil.copytree(FIXTURE, tmp_path / "catalog" / "sat") / str(DAY)
    summary = read_summary(entry)
    assert (summary.status, summary.day, len(summary.data.stations)) == ("good", DAY, 5)
    assert (summary.findings, summary.overlap_day) == ((), None)
    assert summary.box.mean_lon_deg == pytest.approx(13, abs=0.1)
    assert [burn.time_s for burn in summary.own_manoeuvres] == [pytest.approx(BURN.time_s, abs=600)]
    assert summary.files == {name: checksum((entry / name).read_bytes()) for name in summary.files}
    assert read_tdm(entry / "tdoa.tdm") == read_tdoa(entry / "tdoa.csv")
    at_s = np.array([summary.epoch_s])
    for name, within_m in (("orbit.oem", 1), ("orbit.tle", summary.tle_misfit.max_m + 50)):
        assert (
            np.linalg.norm(read_orbit(entry / name).position_at(at_s) - read_orbit(entry).position_at(at_s))
            < within_m
        )
    show(entry.parent)
    assert (entry.parent / "latest.tle").read_text() == (entry / "orbit.tle").read_text()
