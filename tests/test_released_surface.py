"""A program written against a release keeps working: see "What stays stable" in docs/architecture.md."""

from pathlib import Path

import pytest

from tests.surface import breaks, surface

ROOT = Path(__file__).parents[1]


def test_all_that_was_released_is_still_there(shared_data):
    [released] = ROOT.glob("tests/fixtures/surface-*.txt")
    assert breaks(set(released.read_text().splitlines()), surface(ROOT, shared_data)) == []


@pytest.mark.parametrize(
    ("present", "broken"),
    [
        ({"fit", "fit --out", "fit --quiet", "scan", "scan needs --band"}, False),
        ({"fit", "fit --output"}, True),
        ({"fit", "fit --out", "fit --day", "fit needs --day"}, True),
    ],
)
def test_additions_are_free_but_a_loss_or_a_new_demand_is_a_break(present, broken):
    assert bool(breaks({"fit", "fit --out", "fit needs --out"}, present)) == broken
