"""Files in the forms that people have, through the commands that take an orbit."""

import bz2
import csv
import gzip
import io
import lzma
import tarfile
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from geotdoa.center_service.approaches.uncertain_orbit import ASSUMED, read_outside_orbits
from geotdoa.center_service.cli import main
from geotdoa.center_service.formats.orbits.orbit_files import orbit_of, parse_orbits, read_orbit
from geotdoa.common import limits
from geotdoa.common.errors import GeotdoaError, InputError
from tests.center_service.formats.orbits.samples import CASES, ITC_NAME, NODES_S, case, edited, miss_m, read

CONFIG = ["--config", str(CASES / "center.toml")]
EPHEMERIDES = ["ok-itrf.oem", "sp3-gcrf.sp3", "stk-fixed.e", "operator-ecf.txt", "gmat-report.txt"]
ELEMENTS = ["ok-plain.tle", "gp.csv", "gp.json", "entry/orbit.omm"]
ELEVEN = "eleven-parameters.i11"


def compared(capsys, name, column):
    assert main(["compare", *CONFIG, str(CASES / "entry"), str(CASES / name), "--summary"]) == 0
    return [float(row[column]) for row in csv.DictReader(io.StringIO(capsys.readouterr().out))][:3]


@pytest.mark.parametrize(
    ("name", "within_m"),
    [
        *((name, 0.1) for name in (*EPHEMERIDES, "oem-packed.oem.bz2")),
        (ITC_NAME, 0.3),
        ("oem-teme.oem", 0.2),
        ("oem-tod.oem", 15),
    ],
)
def test_an_ephemeris_of_the_entry_compares_as_the_same(capsys, name, within_m):
    assert max(compared(capsys, name, "rms_m")) < within_m
    assert miss_m(read_orbit(CASES / name)) < within_m


@pytest.mark.parametrize("name", ELEMENTS)
def test_elements_compare_alike_in_every_form(capsys, name):
    # These figures are with Orekit's TEME, which lies some metres from Vallado's.
    assert compared(capsys, name, "rms_m") == pytest.approx([1706, 3012, 520], abs=5)


def test_sgp4_xp_is_refused_by_compare_and_as_an_outside_orbit(capsys, caplog):
    assert main(["compare", *CONFIG, str(CASES / "entry"), str(CASES / "tle-sgp4-xp.tle")]) == 1
    assert "SGP4-XP" in capsys.readouterr().err + caplog.text
    with pytest.raises(InputError, match="SGP4-XP"):
        read_outside_orbits(CASES / "tle-sgp4-xp.tle")


def test_plan_finds_the_same_delays_from_an_inertial_sp3(capsys):
    tables = []
    for name in ("ok-itrf.oem", "sp3-gcrf.sp3"):
        assert main(["plan", *CONFIG, "--orbit", str(CASES / name)]) == 0
        tables.append(capsys.readouterr().out)
    assert tables[0] == tables[1] and "kharkiv" in tables[0]


def zipped(data):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("inner", data)
    return buffer.getvalue()


@pytest.mark.parametrize("name", [*EPHEMERIDES, *ELEMENTS, "entry/ephemeris.csv", ELEVEN])
def test_every_format_may_be_packed_and_may_be_an_outside_orbit(tmp_path, name):
    expected_m, data = read_orbit(CASES / name).position_at(NODES_S), (CASES / name).read_bytes()
    for pack in (gzip.compress, bz2.compress, lzma.compress, zipped):
        assert (read(tmp_path, pack(data)).position_at(NODES_S) == expected_m).all()
    [outside] = read_outside_orbits((tmp_path / "orbit").rename(tmp_path / "near.txt.zip"))
    assert (outside.path.position_at(NODES_S) == expected_m).all()
    assert outside.name in ("near", "DEMOSAT", "L99", "Demo", "eutelsat-13b") and outside.remarks == (ASSUMED,)
    assert (outside.data_end_s is not None) == (name in [*ELEMENTS, ELEVEN])


def test_what_unpacks_to_too_much_or_to_an_archive_is_refused(tmp_path, monkeypatch):
    with tarfile.open(tmp_path / "a.tgz", "w:gz") as archive:
        archive.add(CASES / "ok-plain.tle", "a.tle")
    with pytest.raises(InputError, match="tar archive"):
        read_orbit(tmp_path / "a.tgz")
    monkeypatch.setattr(limits, "UNPACKED_ORBITS", limits.UNPACKED_ORBITS._replace(most=1000))
    assert miss_m(read_orbit(CASES / "ok-itrf.oem")) < 1e-3
    with pytest.raises(InputError, match="unpacks to more than 1,000 bytes"):
        read_orbit(CASES / "oem-packed.oem.bz2")


@pytest.mark.parametrize("name", [*EPHEMERIDES, *ELEMENTS[1:], ELEVEN, ITC_NAME])
@settings(max_examples=40)
@given(
    where=st.floats(0, 1),
    lost=st.sampled_from([0, 1, 3, 80, 9999]),
    new=st.text("019 .,-eE=[#\n\0é", max_size=3),
)
def test_damage_never_ends_in_a_traceback(name, where, lost, new):
    text = edited(case(name), " GCRF", "ITR20") if name.endswith("sp3") else case(name)
    index = int(where * len(text))
    try:
        for satellite in parse_orbits(CASES / name, text[:index] + new + text[index + lost :]):
            orbit = orbit_of(name, satellite)
            assert np.isfinite(orbit.position_at(np.array([orbit.start_s]))).all()
    except GeotdoaError as error:
        assert name in str(error) or "elements of" in str(error)
