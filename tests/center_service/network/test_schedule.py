from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from geotdoa.center_service.network.schedule import cycle_minutes, turns, with_priorities

PRIORITIES = st.lists(st.integers(0, 31), min_size=1, max_size=12, unique=True)


def holders(priorities):
    cycle = turns(priorities)
    return [priorities[cycle[turn % len(cycle)]] for turn in range(64)]


@given(old=PRIORITIES, new=PRIORITIES)
def test_no_turn_passes_between_targets_that_stay_and_each_keeps_one(old, new):
    staying, pairs = set(old) & set(new), list(zip(holders(old), holders(new), strict=True))
    assert all(before == after for before, after in pairs if {before, after} <= staying)
    assert {before for before, after in pairs if before == after} == staying


@pytest.mark.parametrize(("count", "minutes"), [(1, 1), (3, 1), (4, 1), (5, 2), (12, 4), (100, 32)])
def test_no_target_has_more_than_twice_anothers_time(count, minutes):
    shares = Counter(turns(range(count)))
    assert len(shares) == count and max(shares.values()) <= 2 * min(shares.values())
    assert cycle_minutes(range(count)) == minutes


def test_a_priority_is_kept_whatever_the_order_and_a_free_one_is_used_again():
    assert with_priorities("dcae", {"a": 0, "b": 1, "c": 2}) == {"d": 1, "c": 2, "a": 0, "e": 3}
