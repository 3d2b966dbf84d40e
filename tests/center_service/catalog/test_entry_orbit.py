"""Between an entry's samples: positions against Orekit's flight, and covariances against sampled flights."""

import shutil
from dataclasses import asdict, replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from geotdoa.center_service.catalog.entry_orbit import (
    EntryOrbit,
    InertialStates,
    inertial_states,
    read_entry_orbit,
)
from geotdoa.center_service.catalog.summary import Manoeuvre, read_summary
from geotdoa.center_service.formats.orbits.sampled import SampledOrbit, Samples
from geotdoa.center_service.orbit.dynamics.burn import Burn
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.common.errors import InputError
from geotdoa.simulator.truth import true_orbit
from support.catalog_entries import DAY, DAY_START_S, FIXTURE

STORED = FIXTURE / str(DAY)
SAMPLE_S = DAY_START_S + np.arange(0, 4 * 3600 + 1, 300.0)
MU_M3_S2 = 3.986004415e14


def stored_states():
    return inertial_states((STORED / "orbit.oem").read_text())


def test_positions_follow_short_long_and_close_burns():
    burns = [
        Burn(DAY_START_S + 3750, (0.3, -0.5, 2.0), 30.0),
        Burn(DAY_START_S + 4100, (0.0, 0.2, 0.0), 60.0),
        Burn(DAY_START_S + 9000, (0.1, 0.1, -2.0), 1000.0),
    ]
    truth = true_orbit(13.0, SAMPLE_S[0] - 600, SAMPLE_S[-1] + 600, burns)
    samples = Samples(SAMPLE_S, truth.position_at(SAMPLE_S).round(3))
    summary = replace(read_summary(STORED), manoeuvres=tuple(Manoeuvre(**asdict(burn)) for burn in burns))
    orbit = EntryOrbit(summary, samples, stored_states())
    times_s = np.arange(SAMPLE_S[0], SAMPLE_S[-1], 7.0)
    true_m = truth.position_at(times_s)
    assert np.abs(orbit.position_at(jvm.to_atomic(times_s)) - true_m).max() < 0.05
    assert np.abs(SampledOrbit("plain", [samples]).position_at(times_s) - true_m).max() > 30


def test_covariances_between_and_after_the_stored_ones_are_those_of_sampled_flights():
    def gravity(_, flat):
        position_m, velocity_m_s = np.hsplit(flat.reshape(-1, 6), 2)
        pull_m_s2 = -MU_M3_S2 * position_m / np.linalg.norm(position_m, axis=1, keepdims=True) ** 3
        return np.hstack([velocity_m_s, pull_m_s2]).ravel()

    summary = replace(read_summary(STORED), manoeuvres=())
    times_s = summary.epoch_s + np.arange(0, 3 * 3600, 300.0)
    first = stored_states().covariances[0]
    starts = np.random.default_rng(0).multivariate_normal(summary.state, first, 50)
    flown = solve_ivp(gravity, times_s[[0, -1]], starts.ravel(), "DOP853", times_s, rtol=1e-11)
    inertial = flown.y.T.reshape(len(times_s), -1, 6)
    fixed_m = inertial[..., :3] @ jvm.transforms(times_s, "EME2000", "ITRF")[:, :3, :3].transpose(0, 2, 1)

    hourly = np.array([np.cov(states.T) for states in inertial[::12]])
    states = InertialStates(times_s, inertial.mean(axis=1), np.arange(len(times_s))[::12], hourly)
    orbit = EntryOrbit(summary, Samples(times_s, fixed_m.mean(axis=1)), states)
    sampled_m2 = np.array([np.cov(positions_m.T) for positions_m in fixed_m])
    assert np.abs(orbit.fixed_covariance_m2(jvm.to_atomic(times_s)) - sampled_m2).max() < 0.1
    assert np.ptp(sampled_m2, axis=0).max() > 30


@pytest.mark.parametrize("name", ["orbit.oem", "ephemeris.csv"])
def test_a_file_that_is_cut_is_refused(tmp_path, name):
    path = shutil.copytree(STORED, tmp_path / "entry") / name
    path.write_text(path.read_text()[:-400])
    with pytest.raises(InputError, match=f"{name} is not as geotdoa wrote it"):
        read_entry_orbit(path.parent)


def test_the_leap_seconds_without_java_are_orekits(monkeypatch):
    times_s = np.add.outer(np.arange(1000, 23000) * 86400.0, [-1, 0]).ravel()
    by_orekit_s = jvm.to_atomic(times_s)
    monkeypatch.setattr(jvm, "_data", None)
    assert (jvm.leap_seconds().to_atomic(times_s) == by_orekit_s).all() and jvm._data is None
