import codecs

import numpy as np
import pytest
from astropy.time import Time
from hypothesis import given
from hypothesis import strategies as st
from sgp4.api import Satrec
from sgp4.io import fix_checksum

from geotdoa.center_service.formats.orbits.orbit_files import read_orbit
from geotdoa.center_service.formats.orbits.tle import fit_tle, parse_tles, tle_of
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.orbit.dynamics.elements import MeanElements
from geotdoa.common.errors import GeotdoaError, InputError, UsageError
from geotdoa.common.times import DAY_S, parse_time
from geotdoa.common.wgs84 import to_geodetic
from geotdoa.simulator.truth import true_orbit
from support.other_readers import sgp4_fixed_m

EPOCH_S = parse_time("2023-01-01T12:00:00Z")
TIMES_S = EPOCH_S + np.arange(0, DAY_S, 7200.0)


def lines(number="12345", anomaly_deg=293.9, day="001.50000000"):
    return (
        fix_checksum(f"1 {number}U 06032A   23{day}  .00000083  00000-0  00000+0 0  999"),
        fix_checksum(f"2 {number}   0.0500  80.0000 0002000 280.0000 {anomaly_deg:8.4f}  1.00273000 1234"),
    )


ONE, TWO = lines()


def read(tmp_path, content, *args):
    (tmp_path / "a.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_orbit(tmp_path / "a.txt", *args)


def longitude_deg(orbit, time_s=EPOCH_S):
    return to_geodetic(orbit.position_at(np.array([time_s])))[1][0]


@pytest.mark.parametrize(
    "content",
    [
        f"{ONE}\n{TWO}",
        f"HOT BIRD 13B\n{ONE}\n{TWO}\n",
        f"0 HOT BIRD 13B\r\n{ONE}  \r\n\r\n  {TWO}\r\n\r\n",
        f"1 KUNS\n{ONE[:68]}\n{TWO[:68]}\n",
        f"# from the web\n{ONE}\n{TWO}\n".replace("  ", " \xa0"),
        codecs.BOM_UTF8 + f"{ONE}\n{TWO}\n".encode(),
        f"Türksat\r\n{ONE}\r\n{TWO}\r\n".encode("utf-16"),
        f"Türksat\n{ONE}\n{TWO}\n".encode("cp1252"),
    ],
)
def test_a_tle_as_people_save_it_gives_the_positions_of_sgp4_and_astropy(tmp_path, content):
    expected_m = sgp4_fixed_m(Satrec.twoline2rv(ONE, TWO), Time(TIMES_S, format="unix"))
    assert np.abs(read(tmp_path, content).position_at(TIMES_S) - expected_m).max() < 0.2


def test_one_of_several_satellites_is_chosen_by_name_number_or_slot(tmp_path):
    text = "\n".join(["ALPHA", *lines("E8493", 200.0), "0 BETA", *lines()])
    beta_deg = longitude_deg(read(tmp_path, f"{ONE}\n{TWO}"))
    for choice in [(None, "beta"), (None, "12345"), (Target(0.0, 12345),), (Target(beta_deg + 0.5),)]:
        assert longitude_deg(read(tmp_path, text, *choice)) == beta_deg
    for choice in [(None, "E8493"), (Target(0.0, 148493),)]:
        assert longitude_deg(read(tmp_path, text, *choice)) == pytest.approx(beta_deg - 93.9, abs=0.1)
    with pytest.raises(UsageError, match="several satellites: 148493 ALPHA, 12345 BETA"):
        read(tmp_path, text)
    with pytest.raises(UsageError, match="no satellite 7, but"):
        read(tmp_path, text, Target(beta_deg, 7))


def test_a_history_uses_the_nearest_tle_and_does_not_cover_a_long_gap(tmp_path):
    late = lines(anomaly_deg=10.0, day="031.50000000")
    history = read(tmp_path, "\n".join([*late, ONE, TWO]))
    assert longitude_deg(history) == longitude_deg(read(tmp_path, f"{ONE}\n{TWO}"))
    later_s = EPOCH_S + 29 * DAY_S
    assert longitude_deg(history, later_s) == longitude_deg(read(tmp_path, "\n".join(late)), later_s)
    assert history.covers(EPOCH_S + DAY_S * np.array([-8, 1, 15, 31])).tolist() == [False, True, False, True]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"X\n{ONE}\n{TWO.replace('293.9', '293.8')}", "line 3: the checksum is"),
        (f"{' '.join(ONE.split())}\n{TWO}", "line 1: the fields are not in a TLE's 69 columns"),
        (f"{ONE}\n{TWO[:50]}", "line 2: the fields"),
        (f"{ONE}\n", "no line 2"),
        (f"{TWO}\n{ONE}", "line 1: a TLE's line 1 is missing"),
        (f"{ONE}\n{lines('54321')[1]}", "of satellite 12345 and line 2 of 54321"),
        ("<html>Not found</html>", "no known orbit"),
    ],
)
def test_a_damaged_tle_is_refused_with_its_place(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


@given(st.integers(0, 138), st.characters(codec="utf-8"))
def test_a_changed_character_never_ends_in_a_traceback(index, character):
    text = f"{ONE}\n{TWO}"
    try:
        positions_m = [t.teme_m(TIMES_S) for t in parse_tles("a", text[:index] + character + text[index + 1 :])]
    except GeotdoaError:
        return
    assert np.isfinite(positions_m).all()


@given(st.integers(1, 339_999), st.floats(0, 360), st.floats(0, 360), st.floats(0, 360), st.floats(0, 15))
def test_written_lines_read_back_with_the_longitude_kept(number, node_deg, perigee_deg, anomaly_deg, tilt_deg):
    tle = tle_of("a", number, MeanElements(EPOCH_S, 1.0027, 2e-4, tilt_deg, node_deg, perigee_deg, anomaly_deg))
    assert parse_tles("a", tle.text) == [tle]
    assert (tle.record.satnum, tle.epoch_s) == (number, EPOCH_S)
    lost_deg = (
        np.degrees(tle.record.nodeo + tle.record.argpo + tle.record.mo) - node_deg - perigee_deg - anomaly_deg
    )
    assert abs((lost_deg + 180) % 360 - 180) < 0.51e-4


@pytest.mark.parametrize("inclination_deg", [0.0, 0.006, 0.047, 2.0])
def test_the_export_follows_an_orbit_down_to_zero_inclination(inclination_deg):
    true_m = true_orbit(13.0, EPOCH_S, EPOCH_S + DAY_S, inclination_deg=inclination_deg).position_at(TIMES_S)
    tle = fit_tle("a", None, EPOCH_S + 4321.5, TIMES_S, true_m)
    found_m = sgp4_fixed_m(Satrec.twoline2rv(tle.line_1, tle.line_2), Time(TIMES_S, format="unix"))
    assert np.sqrt(np.mean(np.sum((found_m - true_m) ** 2, axis=1))) < 2000
