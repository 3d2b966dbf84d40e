import math
import os
import shutil

import pytest
from astropy.utils import iers
from hypothesis import settings

from support.real_data import SHARED_DATA

settings.register_profile("quick", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("quick")
# However old astropy's pinned tables get, no test goes to the network for new ones.
iers.conf.auto_download, iers.conf.auto_max_age = False, None


SLOW_TIMEOUT_S = 1800


@pytest.hookimpl(trylast=True)  # after the selection by markers
def pytest_collection_modifyitems(items):
    """Start the files that have slow tests first, and of those the whole runs at the top of the tree.

    The quick files then fill the end of the run, where a long one would leave the other workers idle.
    """
    slow = [item for item in items if item.get_closest_marker("slow")]
    for item in slow:
        item.add_marker(pytest.mark.timeout(SLOW_TIMEOUT_S))  # a test's own marker comes before this one
    depths = {item.path: len(item.path.parts) for item in slow}
    items.sort(key=lambda item: depths.get(item.path, math.inf))


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real data, which is not part of the repository."""
    if not SHARED_DATA.is_dir():
        lacking(f"the real data at {SHARED_DATA} (set GEOTDOA_DATA)")
    return SHARED_DATA


@pytest.fixture(scope="session")
def need_program():
    """Call it with a program's name to get its path."""

    def find(name):
        return shutil.which(name, path=os.environ["PATH"] + ":/usr/sbin") or lacking(f"the program {name}")

    return find


def lacking(what):
    """Skip on a developer's machine, but never let CI pass without the check."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")
