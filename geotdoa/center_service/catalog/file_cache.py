"""Files that each scrape needs and that seldom change are parsed once."""

import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, TypeVar, cast

from geotdoa.common.times import DAY_S

T = TypeVar("T")

_UNUSED_S = 2 * DAY_S  # each day brings new files, so what nobody asks for must go


class _Parsed(NamedTuple):
    version: tuple[int, int, int]
    value: object
    asked_s: float  # monotonic


_parsed: dict[tuple[object, Path], _Parsed] = {}
_lock = threading.Lock()


def read_once(read: Callable[[Path], T], path: Path) -> T:
    """`read(path)`, remembered until the file or folder is changed or replaced. Errors are not remembered."""
    status, now_s = path.stat(), time.monotonic()
    version, known = (status.st_ino, status.st_ctime_ns, status.st_size), _parsed.get((read, path))
    is_known = known is not None and known.version == version
    value = known.value if known and is_known else read(path)
    with _lock:
        if not is_known:
            for key in [key for key, parsed in _parsed.items() if now_s > parsed.asked_s + _UNUSED_S]:
                del _parsed[key]
        _parsed[read, path] = _Parsed(version, value, now_s)
    return cast(T, value)
