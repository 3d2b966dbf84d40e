"""SIGHUP, which tells a service to read its config again.

A service must catch it before its libraries are imported, which takes half a second. So this module imports
next to nothing, and a program calls `catch_if_command` before it imports anything else.
"""

import signal
import sys
from collections.abc import Sequence

_caught: list[int] = []


def catch() -> None:
    signal.signal(signal.SIGHUP, lambda number, _: _caught.append(number))


def catch_if_command(service: str, argv: Sequence[str] | None) -> None:
    """Catch it only if the command is `service`. Every other command still ends when its terminal closes."""
    if list(sys.argv[1:] if argv is None else argv)[:1] == [service]:
        catch()


def is_pending() -> bool:
    return bool(_caught)


def take() -> bool:
    """Whether one has come since the last call."""
    if was_pending := is_pending():
        _caught.clear()
    return was_pending
