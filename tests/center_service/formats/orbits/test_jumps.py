"""Whatever joins two orbits in one file, the positions show it."""

import numpy as np
import pytest

from geotdoa.center_service.formats.orbits.sampled import Samples, doubts
from geotdoa.common.wgs84 import EARTH_RATE_RAD_S
from tests.center_service.formats.orbits.samples import NODES_S, START_S, true_m


@pytest.mark.parametrize("offset_m", [(0, 30_000, 0), (-3000, 0, 0), (0, 0, 3000)])
@pytest.mark.parametrize("row", [3, 13, 22])
def test_a_jump_is_told_within_a_stretch_and_between_two(offset_m, row):
    fixed_m = true_m() + np.outer(np.arange(25) >= row, offset_m)
    parts = [Samples(NODES_S[:row], fixed_m[:row]), Samples(NODES_S[row:], fixed_m[row:])]
    for stretches in ([Samples(NODES_S, fixed_m)], parts):
        [doubt] = doubts(stretches)
        assert f"jumps by {np.linalg.norm(offset_m) / 1000:.0f} km at 2024-06-11T{row // 2:02}:" in doubt


@pytest.mark.parametrize("burn_h", [3, 6.1, 6.25, 11.9])
@pytest.mark.parametrize("dv_m_s", [(0, 0, 10), (-2, 2, 0)])
def test_a_burn_is_no_jump(burn_h, dv_m_s):
    moved_m = np.outer(np.maximum(NODES_S - START_S - 3600 * burn_h, 0), dv_m_s)
    assert not list(doubts([Samples(NODES_S, true_m() + moved_m)]))


@pytest.mark.parametrize("step_s", [60, 900, 7200])
def test_nor_are_the_swing_of_an_inclined_orbit_missing_rows_and_a_gap(step_s):
    times_s = np.delete(np.arange(0, 3 * 86400.0, step_s), [5, 9, 10])
    times_s = times_s[(times_s < 100_000) | (times_s > 130_000)]
    swing_m = np.outer(np.sin(EARTH_RATE_RAD_S * times_s), [0, 0, 7e6])
    moved_m = np.outer(times_s > 100_000, [0, 9000, 0])
    assert not list(doubts([Samples(START_S + times_s, true_m()[0] + swing_m + moved_m)]))


@pytest.mark.parametrize("seed", range(10))
def test_an_inclined_orbit_with_a_burn_and_rounded_rows_a_millisecond_apart_shows_only_its_jump(seed):
    rng = np.random.default_rng(seed)
    times_s = np.sort(np.concatenate([NODES_S, NODES_S[[5, 6]] + 0.001]))
    swing_m = 2.2e6 * np.sin(EARTH_RATE_RAD_S * times_s + rng.uniform(0, 7))
    burned_m = 2 * np.maximum(times_s - rng.uniform(*NODES_S[[0, -1]]), 0)
    fixed_m = np.round(true_m()[0] + np.outer(swing_m + burned_m, [0, 0, 1]))
    assert not list(doubts([Samples(times_s, fixed_m)]))
    fixed_m[15:, 1] += 30_000
    assert "jumps by 30 km" in next(doubts([Samples(times_s, fixed_m)]))
