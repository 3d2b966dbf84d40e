"""A stream of UBX and NMEA, which a u-blox mixes: split into messages, and gathered by the second."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import reduce
from operator import xor
from typing import Generic, TypeVar

from geotdoa.station_daemon.gps import ubx

_MAX_PAYLOAD_BYTES = 8192
_MAX_SENTENCE_BYTES = 256
_START = re.compile(rb"\xb5\x62|\$([A-Z]{4,6},[ -#%-)+-~]{0,240})(?:\*([0-9A-Fa-f]{2})|[\r\n])")

K = TypeVar("K")  # the kind of a message
M = TypeVar("M")

_EARLY_S = 0.01  # an epoch that is meant to be on the second can be dated a few milliseconds before it
_OFF_SECOND_S = 0.25
_GATHER_S = 0.5
_SAME_BURST_S = 0.6


class Splitter:
    """Takes a stream that may start anywhere, hold noise and come in any pieces."""

    def __init__(self) -> None:
        self._rest = b""
        self._has_checksums = False  # old receivers send none; once one has come, a missing one is damage

    def feed(self, data: bytes) -> list[bytes | str]:
        """Each UBX packet as bytes, and each sentence as the text between `$` and `*`."""
        if not data:
            return []
        stream = self._rest + data
        found: list[bytes | str] = []
        at = used = 0
        unfinished_at = len(stream)
        while match := _START.search(stream, at):
            start, at = match.span()
            if match[1]:
                if not self._is_sound(match[1], match[2]):
                    continue
                found.append(match[1].decode())
            else:
                payload_bytes = int.from_bytes(stream[start + 4 : start + 6], "little")
                if payload_bytes > _MAX_PAYLOAD_BYTES:
                    continue
                end = start + payload_bytes + 8
                if end > len(stream):
                    # Keep searching, or a damaged length would hold up what follows for many seconds.
                    unfinished_at = min(unfinished_at, start)
                    continue
                if ubx.checksum(stream[start + 2 : end - 2]) != stream[end - 2 : end]:
                    continue
                found.append(stream[start + 2 : start + 4] + stream[start + 6 : end - 2])
                at = end
            used, unfinished_at = at, len(stream)
        self._rest = stream[max(used, min(unfinished_at, len(stream) - _MAX_SENTENCE_BYTES)) :]
        return found

    def _is_sound(self, text: bytes, checksum: bytes | None) -> bool:
        if checksum is None:
            return not self._has_checksums
        self._has_checksums = True
        return reduce(xor, text) == int(checksum, 16)


def whole_second(time_s: float) -> int:
    return math.floor(time_s + _EARLY_S)


@dataclass
class Second(Generic[K, M]):
    whole_s: int  # of the day or the week
    fraction_s: float  # of its first message
    heard_s: float  # of its first message
    messages: dict[K, M] = field(default_factory=dict)  # the first of each kind
    is_closed: bool = False

    @property
    def is_off(self) -> bool:
        """Whether its messages are for so late an epoch that they might be heard after the next pulse."""
        return self.fraction_s > _OFF_SECOND_S


class Gatherer(Generic[K, M]):
    """Gives each second once: when it is complete, overdue, or followed by another."""

    def __init__(self, is_complete: Callable[[dict[K, M]], bool]) -> None:
        self._is_complete = is_complete
        self.latest: Second[K, M] | None = None

    def add(self, whole_s: int, fraction_s: float, kind: K, message: M, heard_s: float) -> list[Second[K, M]]:
        closed, second = [], self.latest
        if second is None:
            # A stream that begins between two seconds has missed the first one's pulse.
            second = Second(whole_s, fraction_s, heard_s, is_closed=fraction_s > _EARLY_S)
        else:
            same_burst = heard_s - second.heard_s < _SAME_BURST_S
            if same_burst and whole_s == second.whole_s - 1:  # some receivers send one sentence a second late
                return []
            named_again = not same_burst and second.messages.get(kind) and fraction_s <= second.fraction_s
            if whole_s != second.whole_s or named_again:
                closed, second = self.close(), Second(whole_s, fraction_s, heard_s)
        self.latest = second
        second.messages.setdefault(kind, message)
        return closed + self.close() if self._is_complete(second.messages) else closed

    def close(self, now: float = math.inf) -> list[Second[K, M]]:
        """The open second, if it is overdue by now."""
        second = self.latest
        if second is None or second.is_closed or now - second.heard_s < _GATHER_S:
            return []
        second.is_closed = True
        return [second]
