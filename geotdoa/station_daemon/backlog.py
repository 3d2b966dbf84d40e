"""A queue of capture files' names and sizes that is small enough for a year without an uplink."""

import contextlib
import os
import re
from array import array
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Self

import numpy as np

# A name is the station, the date, the time, and an end that may carry the outbox's marks.
_NAME = re.compile(r"([^.].*_)([0-9]{8})T([0-9]{6})(Z\.zip\+*)")
_MAX_FORMS = 100_000
_MAX_SIZE_BYTES = 2**32 - 1
_MAX_MEASURED = 20_000  # a flash card would take minutes to give the sizes of a year's files


class Backlog:
    """The files are in the order in which they were added. Each takes 12 bytes, where a dict would take 175.

    A name is held as one number: the digits of its date and time, and then the index of its form, which is the
    text before and after them.
    """

    def __init__(self) -> None:
        self._keys, self._sizes = array("Q"), array("I")
        self._forms: list[tuple[str, str]] = []
        self.size_bytes = 0

    @classmethod
    def read(cls, folder: Path, on_other_file: Callable[[str], None] = lambda name: None) -> Self:
        """The captures in a folder, by their times. In a long backlog, neighbours share one measured size."""
        backlog = cls()
        for name in names_in(folder):
            if _NAME.fullmatch(name):
                backlog._keys.append(backlog._key(name))
            else:
                on_other_file(name)
        np.frombuffer(backlog._keys, np.uint64).sort()
        step = len(backlog) // _MAX_MEASURED + 1
        for first in range(0, len(backlog), step):
            size = min(_size_bytes(folder, backlog[first]), _MAX_SIZE_BYTES)
            backlog._sizes.extend([size] * min(step, len(backlog) - first))
        backlog.size_bytes = sum(backlog._sizes)
        return backlog

    def __len__(self) -> int:
        return len(self._keys)

    def __getitem__(self, index: int) -> str:
        digits, form = divmod(self._keys[index], _MAX_FORMS)
        start, end = self._forms[form]
        return f"{start}{digits // 10**6:08}T{digits % 10**6:06}{end}"

    def __contains__(self, name: str) -> bool:
        return self._index(name) is not None

    def add(self, name: str, size_bytes: int = 0) -> None:
        self._keys.append(self._key(name))
        self._sizes.append(size_bytes)
        self.size_bytes += size_bytes

    def discard(self, name: str) -> int:
        """Returns the file's size, or 0 if it was not in the queue."""
        if (index := self._index(name)) is None:
            return 0
        del self._keys[index]
        size_bytes = self._sizes.pop(index)
        self.size_bytes -= size_bytes
        return size_bytes

    def _index(self, name: str) -> int | None:
        key = self._key(name)
        for end in (0, len(self) - 1) if self._keys else ():  # nearly all files leave at one of the two ends
            if self._keys[end] == key:
                return end
        found = np.flatnonzero(np.frombuffer(self._keys, np.uint64) == np.uint64(key))
        return int(found[0]) if len(found) else None

    def _key(self, name: str) -> int:
        match = _NAME.fullmatch(name)
        assert match, f"{name} is not the name of a capture file"
        if (form := (match[1], match[4])) not in self._forms:
            self._forms.append(form)
        return int(match[2] + match[3]) * _MAX_FORMS + self._forms.index(form)


def names_in(folder: Path) -> Iterator[str]:
    """The names of a folder's files, one at a time. A glob would hold a kilobyte for each, all at once."""
    with contextlib.suppress(OSError), os.scandir(folder) as entries:
        for entry in entries:
            with contextlib.suppress(OSError):
                if entry.is_file():
                    yield entry.name


def _size_bytes(folder: Path, name: str) -> int:
    try:
        return os.path.getsize(f"{folder}/{name}")  # noqa: PTH202 - a Path would intern each name
    except OSError:
        return 0
