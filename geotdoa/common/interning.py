"""Keeps a service from growing with each file that it handles, on the Pythons where it would."""

import sys

_LEAKS_FROM, _MENDED_IN = (3, 12), (3, 12, 7)  # Ubuntu 24.04 has 3.12.3


def stop_interning_where_it_leaks() -> None:
    """pathlib interns each file's name, and these versions never free an interned string: 107 bytes a name.

    Interning only saves time, so strings are left as they are. Call it once in each process that lasts.
    """
    if _LEAKS_FROM <= sys.version_info[:3] < _MENDED_IN:
        sys.intern = str
