"""Between the samples of an entry's files, near a large and short burn, against Orekit's flight."""

import gzip

import numpy as np
import pytest

from geotdoa.center_service.approaches.uncertain_orbit import read_outside_orbits
from geotdoa.center_service.catalog.summary import read_summary
from geotdoa.center_service.formats.orbits.ephemeris import ephemeris_text
from geotdoa.center_service.formats.orbits.known_burns import listed_burns, read_orbit_with_burns
from geotdoa.center_service.formats.orbits.orbit_files import read_orbit
from geotdoa.center_service.formats.orbits.sampled import Samples
from geotdoa.center_service.orbit.dynamics.burn import Burn
from geotdoa.simulator.truth import true_orbit
from support.catalog_entries import DAY, FIXTURE
from support.neighbours import START_S
from tests.center_service.neighbour_entries import oem_text

COMMENT = "COMMENT Manoeuvre centred on 2025-10-17T01:02:30Z, 30 s long, R T N = 0.30000 -0.50000 2.00000 m/s\n"


@pytest.mark.parametrize("names", [["a"], ["a/orbit.oem"], ["a/ephemeris.csv"], ["b", "a"]])
def test_a_burns_corner_is_kept(tmp_path, names):
    truth = true_orbit(13.0, START_S, START_S + 9000, [Burn(START_S + 3750, (0.3, -0.5, 2.0), 30.0)])
    for name, first_s in (("a", 0), ("b", 1200)):
        sample_s = START_S + np.arange(first_s, first_s + 7201, 300.0)
        (tmp_path / name).mkdir()
        (tmp_path / name / "ephemeris.csv").write_text(
            ephemeris_text(Samples(sample_s, truth.position_at(sample_s)))
        )
        text = oem_text("sat", sample_s, truth.position_at(sample_s))
        (tmp_path / name / "orbit.oem").write_text(text.replace("META_STOP\n", "META_STOP\n" + COMMENT))
    paths, times_s = [tmp_path / name for name in names], START_S + np.arange(-0.5, 7200, 7.0)
    assert abs(read_orbit_with_burns(paths).position_at(times_s) - truth.position_at(times_s)).max() < 0.05
    assert abs(read_orbit(paths).position_at(times_s) - truth.position_at(times_s)).max() > 30
    if paths[0].is_file():
        [outside] = read_outside_orbits(paths[0])
        assert abs(outside.path.position_at(times_s) - truth.position_at(times_s)).max() < 0.05


def test_joined_entries_do_not_lose_their_burns_in_silence(tmp_path, caplog):
    (tmp_path / "both.oem").write_text(2 * (FIXTURE / str(DAY) / "orbit.oem").read_text())
    assert listed_burns(tmp_path / "both.oem") == [] and "near a burn" in caplog.text


def test_the_comments_of_a_released_entry_give_its_burns(tmp_path):
    (tmp_path / "a").write_bytes(gzip.compress((FIXTURE / str(DAY) / "orbit.oem").read_bytes()))
    assert listed_burns(tmp_path / "a") == listed_burns(FIXTURE / str(DAY))
    [listed], [burn] = listed_burns(FIXTURE / str(DAY)), read_summary(FIXTURE / str(DAY)).burns
    assert listed.time_s == burn.time_s
    assert listed.dv_rtn_m_s == pytest.approx(burn.dv_rtn_m_s, abs=1e-5)
