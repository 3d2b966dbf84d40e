"""`calibrate from-sky` on the entries of four slots, one of which burns. The benchmark has the statistics."""

import re
import tomllib
from dataclasses import replace

import numpy as np
import pytest

from geotdoa.center_service.findings import Finding
from geotdoa.center_service.orbit.dynamics.burn import Burn
from geotdoa.center_service.orbit.estimation.fit import fit_orbit
from geotdoa.common.times import DAY_S
from geotdoa.simulator.truth import true_orbit
from support.networks import START_S
from support.orbit_cases import error_rtn_m
from support.procedures import pasted, stated
from support.sky_calibration import Errors, Sky, borrowed_entry, fitted_entry, from_sky, read_config, written

pytestmark = pytest.mark.slow

SLOTS_DEG = {"a": 7.0, "b": 10.0, "c": 16.0, "d": 19.2}
BURNS = {"c": [Burn(START_S + 40_000, (0.0, 0.02, 1.0), 600)]}
KEYS = "clock_wander_m = 0.1\ncarrier_delay_sigma_m = 0.1\n"


class Network:
    def __init__(self, folder):
        orbits = {
            name: (deg, true_orbit(deg, START_S, START_S + 2 * DAY_S, BURNS.get(name, ())).position_at)
            for name, deg in SLOTS_DEG.items()
        }
        self.folder, self.sky = folder, Sky(orbits, START_S)
        self.errors = Errors.drawn(self.sky, seed=1)
        self.path = self.sky.config(folder / "center.toml", KEYS)
        self.config = read_config(self.path)
        self.entries = [
            fitted_entry(folder / name, self.path, name, self.errors.points(name, self.config))
            for name in orbits
        ]
        self.snippet = self.calibrate(*self.entries)

    def calibrate(self, *words, path=None, status=0):
        found, said = from_sky(path or self.path, *words, "--position-sigma-m", 0.3)
        assert found == status, said
        return said

    def configured(self, text):
        (path := self.folder / "other.toml").write_text(text)
        return path

    def entry(self, folder, name, config=None, errors=None, day=0, names=None, **changes):
        config = config or self.config
        points = (errors or self.errors).points(name, config, day, names)
        return borrowed_entry(folder / name, self.folder / name, config, points, **changes)

    def assert_true(self, snippet, errors=None, most_m=3.0):
        """Each delay is the station's own toward the middle of the slots, to within its sigma."""
        errors, middle_m = errors or self.errors, replace(self.config.target["a"], longitude_deg=13.05).slot_m
        sights_m = middle_m - np.array([place.fixed_m for place in self.sky.places.values()])
        true_m = errors.delays_m - np.sum(errors.misplaced_m * sights_m, 1) / np.linalg.norm(sights_m, axis=1)
        for name, delay_m in zip(list(self.sky.places)[1:], true_m[1:] - true_m[0], strict=True):
            value_m, sigma_m = stated(snippet, name)
            assert abs(value_m - delay_m) < 2.5 * sigma_m < 2.5 * most_m


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    return Network(tmp_path_factory.mktemp("sky"))


def test_the_next_day_s_orbit_is_within_its_sigma(network):
    network.assert_true(network.snippet)
    assert "WARNING" not in network.snippet
    config = read_config(network.configured(pasted(network.path.read_text(), network.snippet)))
    solution = fit_orbit(
        network.errors.points("d", config, day=1), config.target["d"], config.station, config.fit
    )
    assert solution.findings == ()
    assert error_rtn_m(solution, network.sky.orbits["d"][1])[1] < 2 * solution.sigma_rtn_m[1] < 160


def test_earlier_delays_are_put_back_and_do_not_count_again(network, tmp_path):
    path = network.configured(pasted(network.path.read_text(), network.snippet))
    refitted = [network.entry(tmp_path, name, read_config(path)) for name in "ab"]
    again = network.calibrate(*refitted, *network.entries[2:], "--since", "2023-11-20", path=path)
    changes = [keys["change"][0] for keys in tomllib.loads(again)["station"].values()]
    assert {str(change["since"].date()) for change in changes} == {"2023-11-20"}
    for key in "hardware_delay_m", "hardware_delay_sigma_m":
        assert [change[key] for change in changes] == pytest.approx(written(network.snippet, key), abs=0.01)


def test_the_same_data_count_once(network, tmp_path):
    renamed = network.entry(tmp_path, "a", target="e")
    assert network.calibrate(*network.entries, *network.entries[:2], renamed) == network.snippet


def test_entries_may_differ_in_day_stations_and_reference(network, tmp_path):
    names = list(network.sky.places)
    entries = [
        network.entry(tmp_path, "a", day=1),
        network.entry(tmp_path, "b", names=names[:0:-1]),
        network.entry(tmp_path, "d", names=names[:3] + names[4:]),
    ]
    network.assert_true(network.calibrate(*entries, network.entries[2]), most_m=4)


def test_points_from_before_a_new_cable_are_left_out(network, tmp_path, caplog):
    change = "[[station.rivne.change]]\nsince = 2023-11-16\nhardware_delay_m = 0\n"
    path = network.configured(network.path.read_text() + change)
    rebuilt = replace(network.errors, delays_m=np.add(network.errors.delays_m, [0, 0, 0, 9, 0]))
    later = [network.entry(tmp_path, name, errors=rebuilt, day=1) for name in "ad"]
    snippet = network.calibrate(*network.entries, *later, path=path)
    network.assert_true(snippet, rebuilt, most_m=4)
    assert "rivne's position or delay changes at 2023-11-16" in caplog.text
    assert "[[station.rivne.change]]" in snippet and "disagree" not in snippet


def test_a_misplaced_station_is_named_and_allowed_for(network, tmp_path):
    errors = replace(network.errors, misplaced_m=np.outer([0, 0, 0, 1, 0], [-10, 30, 0]))
    snippet = network.calibrate(*(network.entry(tmp_path, name, errors=errors) for name in SLOTS_DEG))
    assert "a wrong position of rivne" in snippet.replace("\n#  ", "")
    network.assert_true(snippet, errors, most_m=15)


def test_an_entry_that_disagrees_is_named_and_allowed_for(network, tmp_path):
    errors = replace(network.errors, delays_m=np.add(network.errors.delays_m, [3, -4, 0, 6, -5]))
    snippet = network.calibrate(
        network.entry(tmp_path, "b", errors=errors), *network.entries[::2], network.entries[3]
    )
    assert re.search(r"Suspect the entry \S+/b\.", snippet.replace("\n#  ", "").replace("- ", "-"))
    network.assert_true(snippet)


def test_slots_that_are_too_close_give_no_delays(network, tmp_path):
    beside = network.entry(tmp_path, "a", errors=replace(network.errors, seed=2), target="e")
    for entries in network.entries[:1], [network.entries[0], beside]:
        assert "too close to tell" in network.calibrate(*entries, status=1)


def test_unfit_entries_and_wrong_input_are_refused_with_their_cause(network, tmp_path, caplog):
    stepped = network.entry(tmp_path, "a", findings=(Finding("good", "step", "The delay of rivne stepped."),))
    assert "none of the entries" in network.calibrate(stepped, status=1)
    assert "is left out. The delay of rivne stepped." in caplog.text
    pairs = [network.entry(tmp_path, name, names=["kharkiv", "rivne"]) for name in "bd"]
    assert "3 stations or more" in network.calibrate(*pairs, status=1)
    (pairs[0] / "tdoa.csv").write_text("time\n")
    assert "not as geotdoa wrote it" in network.calibrate(*pairs, status=1)
    assert "no summary.json" in network.calibrate(tmp_path, status=1)
    path = network.configured(network.path.read_text().replace("rivne", "rovno"))
    assert "has no [station.rivne]" in network.calibrate(*network.entries, path=path, status=2)
    assert "--orbit has no meaning" in network.calibrate(*network.entries, "--orbit", "x.oem", status=2)
