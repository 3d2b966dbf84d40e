from dataclasses import replace

import numpy as np
import pytest

from geotdoa.center_service.tools.multilateration import locate
from geotdoa.simulator.measurements import configured, normal_points
from geotdoa.simulator.network import PUBLISHED
from support.fixes import FIRST_FOUR, SLOT_M, TIMES_S, errors_m, moving_m


def test_the_first_four_stations_give_the_published_ratios_of_errors():
    fixes = locate(normal_points(moving_m, TIMES_S, FIRST_FOUR), configured(FIRST_FOUR), SLOT_M)
    x, y, z = errors_m(fixes).std(axis=0)
    assert (x / y, x / z) == pytest.approx((3540 / 705, 3540 / 455), rel=0.05)
    assert fixes.sigma_m.mean(axis=0) == pytest.approx((x, y, z), rel=0.06)


def test_fixes_and_sigmas_do_not_depend_on_which_station_is_the_reference():
    points = normal_points(moving_m, TIMES_S[:1])
    new = points[1]
    others = [replace(p, reference=new.station, range_diff_m=p.range_diff_m - new.range_diff_m) for p in points]
    others[1] = replace(others[1], station=new.reference, range_diff_m=-new.range_diff_m)
    one, other = (locate(rows, configured(), SLOT_M) for rows in (points, others))
    assert np.abs(one.fixed_m - other.fixed_m).max() < 2
    assert one.sigma_m == pytest.approx(other.sigma_m, rel=1e-3)


def test_points_with_different_mean_times_are_brought_to_one():
    early, late = (normal_points(moving_m, TIMES_S[:60] + shift, white_m=0) for shift in (0, 25))
    points = [b if b.station == "rivne" else a for a, b in zip(early, late, strict=True)]
    assert np.abs(errors_m(locate(points, configured(), SLOT_M))).max() < 150


def test_the_systematic_error_is_that_of_the_stations_biases():
    points = [
        p for n in range(300) for p in normal_points(moving_m, TIMES_S[n : n + 1], white_m=0, bias_m=1, seed=n)
    ]
    fixes = locate(points, configured(bias_m=1.0), SLOT_M)
    assert fixes.systematic_m.mean(axis=0) == pytest.approx(errors_m(fixes).std(axis=0), rel=0.15)


def test_poor_epochs_are_told_apart():
    points = normal_points(moving_m, TIMES_S[:4])
    points[8] = replace(points[8], range_diff_m=points[8].range_diff_m + 300)
    points[12:] = [replace(p, range_diff_m=5e6) for p in points[12:]]
    fixes = locate(points[2:], configured(), SLOT_M)
    assert [list(fixes.too_few_s), list(fixes.times_s)] == [[TIMES_S[0]], list(TIMES_S[1:3])]
    assert [list(fixes.inconsistent_s), list(fixes.unsolved_s)] == [[TIMES_S[2]], [TIMES_S[3]]]
    assert len(locate(points[:2], configured(), SLOT_M).times_s) == 0


def test_two_stations_on_one_roof_do_not_count_as_two():
    stations = (*PUBLISHED[:3], replace(PUBLISHED[2], name="twin"))
    assert (
        len(locate(normal_points(moving_m, TIMES_S[:2], stations), configured(stations), SLOT_M).unsolved_s)
        == 2
    )
