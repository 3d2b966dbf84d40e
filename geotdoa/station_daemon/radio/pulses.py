"""The pulses as the radio's counter sees them: which latches are pulses, and which tick rate suits them."""

import math
import statistics
import zlib
from collections import deque
from itertools import pairwise

import numpy as np

from geotdoa.station_daemon.radio.interface import SAMPLE_RATE_HZ

# How far a pulse may lie from where it was due. A tick, a receiver's sawtooth and a crystal in a draught make
# less than a tenth of it.
TOLERANCE_NS = 2000
_CRYSTAL_ERROR = 100e-6  # the most that is believed; a B200's is 2e-6
_LASTS_S = 10  # the beat is lost after so long with no pulse
_RATE_SECONDS = 8
_STEP_NS = 100  # in a second that differs from most by this much, the pulse or the crystal has jumped


class Beat:
    """The rhythm of the pulses, found from three latches a second apart. A stray edge's latch misses it."""

    def __init__(self) -> None:
        self._latches_ns: deque[int] = deque(maxlen=32)
        self._pulses_ns: deque[int] = deque(maxlen=_RATE_SECONDS + 1)
        self.second_ns = 1e9  # how far the counter goes in a true second
        self.is_steady = False  # the last second was as long as the others, so that `second_ns` holds for it
        self.steady_since_ns = 0  # the first pulse since the beat was found, or was last unsteady

    def add(self, latch_ns: int) -> bool:
        """Take a new latch, and return whether it is a pulse."""
        is_pulse = self._continues(latch_ns) or self._starts(latch_ns)
        self._latches_ns.append(latch_ns)
        if is_pulse:
            self._pulses_ns.append(latch_ns)
            lengths_ns = [(b - a) / round((b - a) / 1e9) for a, b in pairwise(self._pulses_ns)]
            usual_ns = statistics.median_low(lengths_ns)
            self.second_ns = statistics.fmean(n for n in lengths_ns if abs(n - usual_ns) < _STEP_NS)
            self.is_steady = abs(lengths_ns[-1] - usual_ns) < _STEP_NS
            if not self.is_steady:
                self.steady_since_ns = latch_ns
        return is_pulse

    def pulse_after(self, counter_ns: int) -> int | None:
        """When the next pulse is due, or None if there is no beat."""
        if not self._pulses_ns:
            return None
        seconds = max(1, math.ceil((counter_ns - self._pulses_ns[-1]) / self.second_ns))
        due_ns = self._pulses_ns[-1] + round(seconds * self.second_ns)
        has_gone_back = counter_ns < self._pulses_ns[-1] - 1e9
        return None if seconds > _LASTS_S or has_gone_back else due_ns

    def _continues(self, latch_ns: int) -> bool:
        due_ns = self.pulse_after(latch_ns - TOLERANCE_NS)
        return due_ns is not None and abs(latch_ns - due_ns) <= TOLERANCE_NS

    def _starts(self, latch_ns: int) -> bool:
        for second_ns in self._latches_ns:
            length_ns = latch_ns - second_ns
            if abs(length_ns / 1e9 - 1) < _CRYSTAL_ERROR:
                for first_ns in self._latches_ns:
                    if abs(second_ns - first_ns - length_ns) <= TOLERANCE_NS:
                        self._pulses_ns.clear()
                        self._pulses_ns.extend((first_ns, second_ns))
                        self.steady_since_ns = first_ns
                        return True
        return False


# Keeps the latch's rounding from becoming a bias, by the choice of the tick rate.
#
# The latch rounds each pulse to a tick, which is 6 m. From one pulse to the next that rounding moves on by the
# fraction of a tick that a second holds beyond a whole number. If the fraction is 0 the rounding never changes,
# and if it is p/q it takes only q values, whose mean is off by up to 1/(2q) of a tick. A fraction that is far
# from all simple ratios, as the golden section is, spreads a minute's roundings evenly.
#
# The crystal's error adds to the fraction. So it is measured, and the rate is trimmed if it is a bad one.

# The rates of a B200 near 50 MHz: its 40 MHz, over its synthesiser's modulus, over the dividers behind that.
_STEP_HZ = 40e6 / 2_088_960 / 24
_RATES_HZ = SAMPLE_RATE_HZ + _STEP_HZ * np.arange(470)  # their fractions lie about 0.002 apart
# Fractions whose continued fractions end in ones. Stations take different ones by their names, so that their
# samples also slide past each other, which averages out the aliases of F.
_AIMS = 0.38197, 0.61803, 0.27639, 0.72361
# At a distance d from p/q, the mean of 60 roundings is off by up to 1 / (480 q^2 d) ticks. This is the q^2 d at
# which that is 0.15 m.
_CLEARANCE = 0.083
# For a count of pulses, the highest q that they can tell from its neighbours. The last count ends a round.
_LOOKS = {10: 2, 20: 3, 40: 5, 60: 10, 120: 15}
_ROUND = max(_LOOKS)
# A crystal that wanders passes through bad fractions by itself, and each trim restarts the radio. So after
# the first few, a trim waits until the fraction has stayed bad.
_PROMPT_TRIMS, _PATIENT_ROUNDS = 4, 5
_MAX_STRAY_TICKS = 3.0  # from a straight line; pulses that stray further round at random anyway


class Trim:
    def __init__(self, station: str) -> None:
        self._aim = _AIMS[zlib.crc32(station.encode()) % len(_AIMS)]
        self._pulses_ns: list[int] = []
        self._trims = self._bad_rounds = 0
        self._is_new = True  # no whole round has been seen at this rate
        self.rate_hz = self._best_rate_hz(crystal_error_hz=0.0)  # to open the radio with
        self.is_tried = False  # records may be kept
        self.is_stuck = False  # trimming has not helped

    def restart(self) -> None:
        """The counter has started anew."""
        self._pulses_ns.clear()

    def add(self, pulse_ns: int, tick_rate_hz: float, may_trim: bool) -> bool:
        """Take a pulse's latch, and return whether the radio must be opened anew, at `rate_hz`."""
        self._pulses_ns.append(pulse_ns)
        count = len(self._pulses_ns)
        is_prompt = self._is_new and self._trims < _PROMPT_TRIMS
        if count != _ROUND and not (is_prompt and count in _LOOKS):
            return False
        ticks_a_second, stray_ticks = _fit(self._pulses_ns, tick_rate_hz)
        if count == _ROUND:
            self.restart()
            self._is_new = False
        if stray_ticks > _MAX_STRAY_TICKS or not _is_bad(ticks_a_second % 1, count):
            self.is_tried, self.is_stuck, self._bad_rounds = True, False, 0
            return False
        if not may_trim:
            self.restart()
            return False
        self._bad_rounds += 1
        if not is_prompt and self._bad_rounds < _PATIENT_ROUNDS:
            return False
        self.is_stuck = not is_prompt and self._trims >= _PROMPT_TRIMS
        self._trims, self._bad_rounds, self._is_new = self._trims + 1, 0, True
        self.is_tried |= self._trims >= _PROMPT_TRIMS  # a radio that cannot be trimmed must still record
        self.rate_hz = self._best_rate_hz(ticks_a_second - tick_rate_hz)
        return True

    def _best_rate_hz(self, crystal_error_hz: float) -> float:
        return float(_RATES_HZ[np.abs((_RATES_HZ + crystal_error_hz) % 1 - self._aim).argmin()])


def _fit(pulses_ns: list[int], tick_rate_hz: float) -> tuple[float, float]:
    """Ticks in a true second, by least squares, and the furthest that a pulse lies from that line."""
    elapsed_s = np.array([pulse_ns - pulses_ns[0] for pulse_ns in pulses_ns]) / 1e9
    seconds, ticks = np.rint(elapsed_s), elapsed_s * tick_rate_hz
    seconds, ticks = seconds - seconds.mean(), ticks - ticks.mean()
    slope = float(seconds @ ticks / (seconds @ seconds))
    return slope, float(np.abs(ticks - slope * seconds).max())


def _is_bad(fraction: float, count: int) -> bool:
    doubt = 1.5 * count**-1.5  # a slope through n values that scatter by sqrt(1 / 12) errs by n^-1.5
    return any(
        abs(fraction - round(fraction * q) / q) < max(_CLEARANCE / q**2, doubt)
        for q in range(1, _LOOKS[count] + 1)
    )
