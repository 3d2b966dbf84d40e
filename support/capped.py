"""Runs a command or a reader under a cap on memory and CPU time, in the worker process of a test."""

import importlib
import io
import math
import resource
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path

from geotdoa.common.errors import GeotdoaError

_MORE_BYTES = 500 * 10**6
_MORE_CPU_S = 10
_PACKAGES = {"center": "center_service", "station": "station_daemon", "sim": "simulator"}


@contextmanager
def _capped() -> Iterator[None]:
    """The caps count from now, since what libraries and Java reserve differs from machine to machine."""
    used_bytes = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    caps = {
        resource.RLIMIT_AS: used_bytes + _MORE_BYTES,
        resource.RLIMIT_CPU: math.ceil(time.process_time()) + _MORE_CPU_S,
        resource.RLIMIT_CORE: 0,
    }
    before = {kind: resource.getrlimit(kind) for kind in caps}
    for kind, cap in caps.items():
        resource.setrlimit(kind, (cap, before[kind][1]))
    try:
        yield
    finally:
        for kind, limit in before.items():
            resource.setrlimit(kind, limit)


def command(folder: Path, words: Sequence[str]) -> tuple[int, str]:
    """The exit status and the standard error of words such as `center fit ...`."""
    package = f"geotdoa.{_PACKAGES[words[0]]}"
    importlib.import_module(f"{package}.commands.{words[1]}")
    main, errors = importlib.import_module(f"{package}.cli").main, io.StringIO()
    with chdir(folder), redirect_stdout(io.StringIO()), redirect_stderr(errors), _capped():
        return main(words[1:]), errors.getvalue()


def refusal(read: Callable[[Path], object], path: Path) -> str:
    """The words in which a reader refuses a file; empty if it does not."""
    try:
        with _capped():
            read(path)
    except GeotdoaError as error:
        return str(error)
    return ""
