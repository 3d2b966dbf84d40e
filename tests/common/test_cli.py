import sys

import pytest

from geotdoa.common.cli import stop_interning_where_it_leaks


@pytest.mark.parametrize(
    ("version", "leaks"), [((3, 11, 9), False), ((3, 12, 0), True), ((3, 12, 6), True), ((3, 12, 7), False)]
)
def test_names_are_interned_only_where_they_are_freed_again(monkeypatch, version, leaks):
    interned = []
    with monkeypatch.context() as patch:
        patch.setattr(sys, "intern", lambda name: interned.append(name) or name)
        patch.setattr(sys, "version_info", (*version, "final", 0))
        stop_interning_where_it_leaks()
        assert sys.intern("a.zip") == "a.zip"
    assert ("a.zip" not in interned) == leaks
