"""Which burns and departures a target's pattern excuses."""

from dataclasses import replace

import pytest

from geotdoa.center_service.catalog.departure import Departure
from geotdoa.center_service.catalog.events_file import Event
from geotdoa.center_service.catalog.routines import is_departure_news, is_routine, routines
from geotdoa.center_service.catalog.watch_file import LastFit, Watch
from tests.center_service.catalog.histories import released

HOUR_S, DAY_S, SIDEREAL_S = 3600, 86400, 86164
NOW_S = 20_000 * DAY_S  # 2024-10-04, when each routine below is due
NORTH, SOUTH, WEST = (-0.1, 0, 0.15), (-0.1, 0, -0.15), (0, -0.07, 0)


def burn(time_s, dv_rtn_m_s, factor=1, status="confirmed", **fields):
    dv_rtn_m_s = tuple(factor * dv for dv in dv_rtn_m_s)
    return Event(id=str(time_s), kind="burn", time_s=time_s, status=status, dv_rtn_m_s=dv_rtn_m_s, **fields)


def series(dv_rtn_m_s, every_s, count, before_s=0, **fields):
    return [burn(NOW_S - before_s - n * every_s, dv_rtn_m_s, **fields) for n in range(count, 0, -1)]


ELECTRIC = series(NORTH, SIDEREAL_S, 40, duration_s=3600) + series(SOUTH, SIDEREAL_S, 40, -SIDEREAL_S / 2)
CHEMICAL = series(WEST, 14 * DAY_S, 4) + series((0, 0, 2), 28 * SIDEREAL_S, 3, 5 * HOUR_S)


@pytest.mark.parametrize(("past", "dv_rtn_m_s"), [(ELECTRIC, NORTH), (CHEMICAL, WEST)])
def test_only_a_burn_of_the_usual_size_hour_and_direction_is_routine(past, dv_rtn_m_s):
    assert is_routine(burn(NOW_S + 1800, dv_rtn_m_s, 1.2), past)
    for late_s, factor in (0, 2), (0, 0.5), (0, -1), (2 * HOUR_S, 1), (-2 * HOUR_S, 1), (12 * HOUR_S, 1):
        assert not is_routine(burn(NOW_S + late_s, dv_rtn_m_s, factor), past)


def test_with_four_burns_a_day_only_the_first_three_days_raise_the_alert():
    ways = NORTH, (-0.1, 0.05, 0.15), SOUTH, (-0.1, -0.05, -0.15)
    burns = [b for n, way in enumerate(ways) for b in series(way, SIDEREAL_S, 12, n * 6 * HOUR_S)]
    burns.sort(key=lambda each: each.time_s)
    assert [is_routine(each, burns) for each in burns] == [False] * 12 + [True] * 36


def test_a_burn_that_comes_too_soon_or_after_its_routine_has_lapsed_is_news():
    assert not is_routine(burn(NOW_S - 13 * DAY_S, WEST), CHEMICAL)
    assert is_routine(burn(NOW_S + 10 * SIDEREAL_S, NORTH), ELECTRIC)
    assert not is_routine(burn(NOW_S + 20 * SIDEREAL_S, NORTH), ELECTRIC)


def test_withdrawn_burns_make_no_routine_and_one_large_burn_does_not_change_it():
    assert not routines([replace(each, status="withdrawn") for each in ELECTRIC], NOW_S)
    past = [*ELECTRIC, burn(NOW_S, NORTH, 2)]
    assert [is_routine(burn(NOW_S + SIDEREAL_S, NORTH, factor), past) for factor in (1, 2)] == [True, False]


def test_burns_that_share_only_their_hour_and_direction_make_no_routine():
    assert not routines([burn(NOW_S - n * DAY_S, WEST, 3**n) for n in (1, 2, 3)], NOW_S)


def test_a_provisional_burn_may_be_unfinished_or_poorly_known():
    assert is_routine(burn(NOW_S - 4500, NORTH, 0.2, "provisional"), ELECTRIC)
    large = burn(NOW_S, NORTH, 2, "provisional")
    assert [is_routine(large, ELECTRIC, (sigma,) * 3) for sigma in (0.1, 0.01)] == [True, False]


def test_a_routine_says_how_large_how_often_and_when_by_its_own_clock():
    assert [routine.words(NOW_S - DAY_S) for routine in routines(CHEMICAL, NOW_S - DAY_S)] == [
        "About 2 m/s northward, every 28 days (3 burns). The next is due near 2024-10-03 19:00 UTC.",
        "About 0.07 m/s westward, every 14 days (4 burns). The next is due near 2024-10-04 00:00 UTC.",
    ]


def is_news(events, after_s, failure=""):
    time_s = NOW_S + after_s
    watch = Watch(
        attempt=LastFit(time_s=time_s, data_end_s=time_s, failure=failure),
        departure=Departure(cause="satellite", since_s=time_s, sigmas=9),
        departed_s=time_s,
    )
    data = replace(released().data, start_s=time_s - 3 * DAY_S, end_s=time_s, epochs=4320)
    return is_departure_news(watch, replace(released(), data=data), events, time_s + 60)


def test_a_departure_is_left_to_the_fits_only_while_a_routine_burn_is_due_or_settles():
    assert not is_news(ELECTRIC, 600) and not is_news(CHEMICAL, 600)
    assert is_news([], 600) and is_news(ELECTRIC, 3 * HOUR_S) and is_news(CHEMICAL, 600 - 13 * DAY_S)
    assert is_news(ELECTRIC, 600, failure="the fit failed")
    listed = [*ELECTRIC, burn(NOW_S, NORTH)]
    assert not is_news(listed, 3 * HOUR_S) and is_news(listed, 5 * HOUR_S)
