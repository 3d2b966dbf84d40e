import re
from dataclasses import replace

import numpy as np
import pytest
from sgp4.api import Satrec

from geotdoa.center_service.catalog.entry_folder import put_entry
from geotdoa.center_service.catalog.latest_tle import tle_numbers
from geotdoa.center_service.catalog.summary import Data, Manoeuvre, read_summary, summary_json
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.formats.orbits.orbit_files import read_orbit
from geotdoa.center_service.formats.orbits.tle import tle_of
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.orbit.dynamics.elements import MeanElements
from geotdoa.center_service.products.fitting.entry import make_entry
from support.catalog_entries import CONFIG, DAY_START_S, TARGET, points, quiet_entry, truth
from support.loop import update
from tests.center_service.catalog.samples import entry_files

MIDNIGHT_S, HOUR_S = 1_672_617_600, 3600  # the end of 1 January 2023
ELEMENTS = MeanElements(
    epoch_s=MIDNIGHT_S,
    mean_motion_rev_day=1.0027,
    eccentricity=2e-4,
    inclination_deg=0.05,
    node_deg=10,
    perigee_deg=20,
    anomaly_deg=30,
)


def config_of(folder, *names, **targets):
    return CenterConfig(data_dir=folder, target=dict.fromkeys(names, Target(13.0)) | targets)


def publish(folder, end_h, burns_h=()):
    end_s = MIDNIGHT_S + end_h * HOUR_S
    data = Data(start_s=end_s - 72 * HOUR_S, end_s=end_s, points=9, epochs=3, rejected=0, stations={})
    burns = tuple(Manoeuvre(time_s=MIDNIGHT_S + h * HOUR_S, dv_rtn_m_s=(0, 0.1, 0)) for h in burns_h)
    put_entry(folder, entry_files(folder.name, data=data, manoeuvres=burns), swap=True)
    (folder / "summary.json").write_text(summary_json(replace(read_summary(folder), epoch_s=end_s)))


@pytest.mark.parametrize(
    ("end_h", "burns_h", "source"),
    [
        (12, (), "2023-01-01"),
        (12, (-30,), "2023-01-01"),
        (12, (20,), "2023-01-01"),  # only planned so far
        (12, (6,), "current"),
        (12, (-0.2,), "current"),  # too late for the day's fit to judge
        (100, (), "current"),  # a burn may have left its arc
        (-1, (-2,), "2023-01-01"),
    ],
)
def test_the_latest_tle_is_the_current_one_after_a_burn(tmp_path, end_h, burns_h, source):
    config = config_of(tmp_path, "sat")
    folder = config.catalog_of("sat")
    publish(folder / "2023-01-01", 0)
    update(config)
    publish(folder / "current", end_h, burns_h)
    update(config)
    assert (folder / "latest.tle").read_text() == source


def test_the_elements_of_a_target_with_no_norad_id_bear_its_number(tmp_path):
    targets = {TARGET: replace(CONFIG.target[TARGET], norad_id=None)}
    config = replace(CONFIG, data_dir=tmp_path, target=targets, fit=CONFIG.fit.published())
    summary = make_entry(config, TARGET, points(0, 1, 1800), tmp_path)
    number = Satrec.twoline2rv(*(tmp_path / "orbit.tle").read_text().splitlines()[1:]).satnum
    assert 90000 <= number < 99999 and (summary.tle_number, summary.norad_id) == (number, None)
    assert f"NORAD_CAT_ID={number}\n" in (tmp_path / "orbit.omm").read_text().replace(" ", "")


def test_the_omm_states_the_error_of_its_own_elements():
    folder, words = quiet_entry(), r"Error of these elements, R T N: (\S+) (\S+) (\S+) m"
    stated_m = np.array(re.search(words, (folder / "orbit.omm").read_text()).groups(), dtype=float)
    span = read_summary(folder).tle_misfit
    times_s = np.linspace(span.start_s, DAY_START_S, 50)
    missed_m = read_orbit(folder / "orbit.omm").position_at(times_s) - truth().position_at(times_s)
    assert np.linalg.norm(stated_m) == pytest.approx(np.sqrt(np.mean(missed_m**2) * 3), rel=0.3)


def test_a_number_needs_no_catalog_to_outlast_other_targets_and_a_new_name(tmp_path):
    before = tle_numbers(config_of(tmp_path, "a", "b", "c"))
    renamed, numbered = Target(16.0, former_names=("a",)), Target(13.0, norad_id=54225)
    after = tle_numbers(config_of(tmp_path, "new", "c", z=renamed, b=numbered))
    assert (after["z"], after["b"], after["c"]) == (before["a"], 54225, before["c"])


def test_names_that_hash_alike_get_two_numbers_and_the_published_one_stays(tmp_path):
    names = [f"sat-{i}" for i in range(300)]
    together = tle_numbers(config_of(tmp_path, *names))
    assert len(set(together.values())) == 300 and together == tle_numbers(config_of(tmp_path, *names[::-1]))

    alone = {name: tle_numbers(config_of(tmp_path, name))[name] for name in names}
    old = next(name for name in names if alone[name] != together[name])
    (tmp_path / "catalog" / old).mkdir(parents=True)
    (tmp_path / "catalog" / old / "latest.tle").write_text(tle_of(old, alone[old], ELEMENTS).text)
    renamed = Target(13.0, former_names=("misspelt", old))
    later = tle_numbers(config_of(tmp_path, *set(names) - {old}, renamed=renamed))
    assert later["renamed"] == alone[old] and len(set(later.values())) == 300
