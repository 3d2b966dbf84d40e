"""Transponders whose signal repeats in part, as real ones do, and one that plays a given baseband."""

from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geotdoa.common.arrays import Bools, Complexes, Floats
from geotdoa.common.times import Label
from geotdoa.simulator.signal import Transponder, root_raised_cosine

Eighths = NDArray[np.uint8]  # phases, in eighths of a turn. Those of QPSK are odd.
_POINTS = np.exp(2j * np.pi * np.arange(8) / 8).astype(np.complex64)
_IS_QPSK = {"qpsk": 1, "8psk": 0}
_CLOCK_ERROR = 2e-6  # the most that a modulator's symbol clock is off

# EN 300 421: a packet has 204 bytes with its parity, and the scrambler restarts every eight packets.
_PACKET_SYMBOLS = 1088  # in QPSK at the code rate 3/4
_SCRAMBLED_PACKETS = 8

# EN 302 307-1, section 5.5.
_SLOT, _PILOT, _SLOTS_TO_PILOT = 90, 36, 16
_SLOTS = {"qpsk": 360, "8psk": 240}  # in a normal frame
_MODCOD = {"qpsk": 7, "8psk": 14}  # at the code rate 3/4
_START_OF_FRAME = 0x18D2E82
_REED_MULLER_ROWS = 0x55555555, 0x33333333, 0x0F0F0F0F, 0x00FF00FF, 0x0000FFFF
_HEADER_SCRAMBLER = 0x719D83C953422DFA
_GOLD_SHIFT = 131_072


@dataclass(frozen=True)
class DvbS(Transponder):
    """A null packet gives the same symbols whenever it has the same place in the scrambler's period.

    That period is 0.32 ms at 27.5 Msym/s, and the signal's correlation with itself after any number of periods
    is the square of `null_share`. The interleaver, which only spreads those symbols out, is left out.
    """

    null_share: float = 0.0

    def period(self) -> tuple[Eighths, Bools]:
        """A period of nothing but null packets, and which of its symbols no payload changes."""
        symbols = _SCRAMBLED_PACKETS * _PACKET_SYMBOLS
        return _null_symbols(symbols, self.modulation), np.zeros(symbols, bool)

    def values(self, second: Label, first: int, count: int) -> Complexes:
        repeating, is_fixed = self.period()
        # The periods run on from second to second, by the modulator's own clock.
        start, error = np.random.default_rng(self.payload).uniform([0, -_CLOCK_ERROR], [1e6, _CLOCK_ERROR])
        at = round(start + second.time_s * self.symbol_rate_hz * (1 + error)) + first
        repeats = _looped(is_fixed, at, count)
        if self.null_share:
            packet, within = divmod(at, _PACKET_SYMBOLS)
            is_null = _bytes([self.payload], packet, count // _PACKET_SYMBOLS + 2) < 256 * self.null_share
            repeats |= np.repeat(is_null, _PACKET_SYMBOLS)[within : within + count]
        drawn = _bytes([self.payload, *second], first, count) & 7 | _IS_QPSK[self.modulation]
        np.copyto(drawn, _looped(repeating, at, count), where=repeats)
        return _POINTS.take(drawn)


@dataclass(frozen=True)
class DvbS2(DvbS):
    """Normal frames. Each has the same header and pilots, and so has every transponder in the same mode."""

    roll_off: float = 0.2
    pilots: bool = True

    def period(self) -> tuple[Eighths, Bools]:
        return _frame(self.modulation, self.pilots)


@dataclass(frozen=True, kw_only=True)
class Playback(Transponder):
    """A given baseband of unit power, as a loop. `symbol_rate_hz` and `roll_off` must say how wide it is.

    Each second and each `payload` enters the loop at a place of its own. Two satellites that play one short
    loop in one band do correlate now and then.
    """

    samples: Complexes = field(repr=False, compare=False)
    sample_rate_hz: float

    @property
    def value_rate_hz(self) -> float:
        return self.sample_rate_hz

    def values(self, second: Label, first: int, count: int) -> Complexes:
        place = int(np.random.default_rng([self.payload, *second]).integers(len(self.samples))) + first
        return _looped(self.samples, place, count)

    def pulse(self, count: int) -> Floats:
        """Flat over the signal, and closed where its first image begins."""
        return root_raised_cosine(count, 1 - self.width_hz / self.sample_rate_hz)


def _looped(loop: NDArray[Any], first: int, count: int) -> NDArray[Any]:
    """A stretch of an array that is repeated without end."""
    head = loop[first % len(loop) :][:count]
    rounds, rest = divmod(count - len(head), len(loop))
    return np.concatenate([head, *[loop] * rounds, loop[:rest]])


def _bytes(seed: list[int], first: int, count: int) -> NDArray[np.uint8]:
    """A stretch of an endless random stream."""
    word, within = divmod(first, 8)
    words = np.random.PCG64(seed).advance(word % 2**128).random_raw(count // 8 + 2)
    return words.view(np.uint8)[within : within + count]


@cache
def _null_symbols(count: int, modulation: str) -> Eighths:
    return np.asarray(_bytes([count], 0, count) & 7 | _IS_QPSK[modulation])


@cache
def _frame(modulation: str, pilots: bool) -> tuple[Eighths, Bools]:
    slots = _SLOTS[modulation]
    place = np.arange(slots * _SLOT + pilots * _PILOT * ((slots - 1) // _SLOTS_TO_PILOT))
    is_pilot = pilots & (place % (_SLOTS_TO_PILOT * _SLOT + _PILOT) >= _SLOTS_TO_PILOT * _SLOT)
    body = np.where(is_pilot, 1, _null_symbols(len(place), modulation)) + 2 * _scrambler(len(place))
    eighths = np.concatenate([_header(_MODCOD[modulation], pilots), body]) % 8
    return eighths.astype(np.uint8), np.concatenate([np.ones(_SLOT, bool), is_pilot])


def _header(modcod: int, pilots: bool) -> Eighths:
    """The start of frame and the mode's code, in pi/2 BPSK (section 5.5.2)."""
    word = 0
    for bit, row in zip(f"{modcod:05b}", _REED_MULLER_ROWS, strict=True):
        word ^= int(bit) * row
    doubled = int("".join(f"{bit}{int(bit) ^ pilots}" for bit in f"{word:032b}"), 2)
    bits = np.array([int(bit) for bit in f"{_START_OF_FRAME:026b}{doubled ^ _HEADER_SCRAMBLER:064b}"])
    return np.asarray(1 + 2 * (np.arange(_SLOT) % 2) + 4 * bits, np.uint8)


def _scrambler(count: int) -> NDArray[np.uint8]:
    """The quarter turns of the symbols after a header, by the Gold code 0 of broadcasts (section 5.5.4)."""
    x, y = [1] + [0] * 17, [1] * 18
    for i in range(_GOLD_SHIFT + count):
        x.append(x[i + 7] ^ x[i])
        y.append(y[i + 10] ^ y[i + 7] ^ y[i + 5] ^ y[i])
    gold = np.array(x, np.uint8) ^ np.array(y, np.uint8)
    return np.asarray(gold[:count] + 2 * gold[_GOLD_SHIFT : _GOLD_SHIFT + count])
