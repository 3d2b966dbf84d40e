"""Carriers in a radio's spectrum, and the record that is cut from a burst for one of them.

A DVB carrier has a flat top, which stands Es/N0 above the noise. Whatever its roll-off, it has fallen to half
of that at half the symbol rate from its centre.

F is not linear, so the center cannot filter out what lies beside the carrier. Nor can it remove an LNB's
offset, which turns part of F into the envelope. `Channel` does both, with a filter that has no delay.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from geotdoa.common.arrays import Bools, Complexes, Floats
from geotdoa.station_daemon.radio.interface import SAMPLE_RATE_HZ

BINS = 240
BIN_HZ = SAMPLE_RATE_HZ / BINS
OFFSETS_HZ = (np.arange(BINS) - BINS // 2 + 0.5) * BIN_HZ  # of the bins' middles from the tuning
_SMOOTH_BINS = 5
_MIN_WIDTH_HZ = 1.5e6

RECORD_SAMPLES = 10240
BLOCK_SAMPLES = 10800  # a length that FFTs like, with room for the pulse's tolerance and the filter's tails
# Thrown away at the start of each burst. A B200's filters run only during a burst, and before UHD 4.5 its
# antenna switches are off between bursts (`update_atrs` in b200_impl.cpp). No source says how long they take.
SETTLING_SAMPLES = 10_000
BURST_SAMPLES = SETTLING_SAMPLES + BLOCK_SAMPLES
LEAD_SAMPLES = SETTLING_SAMPLES + (BLOCK_SAMPLES - RECORD_SAMPLES) // 2  # of a burst, before its record
MAX_OFFSET_HZ = 5e6  # the worst LNBs are 3 MHz off

_FREQUENCIES_HZ = np.fft.fftfreq(BLOCK_SAMPLES, 1 / SAMPLE_RATE_HZ)
_IS_FLAT = np.abs(OFFSETS_HZ) < 0.42 * SAMPLE_RATE_HZ  # the radio's own filter falls off beyond
_WIDEST_HZ = 36e6
_FLAT_TO, _CLOSED_FROM = 0.45, 0.675  # of the symbol rate; the second is the end of a roll-off of 0.35
# A weaker hump could be a cable's ripple on a carrier that fills the band. A hump of a known width hardly can.
_MIN_ES_N0, _MIN_ES_N0_OF_KNOWN_WIDTH = 1.0, 0.35
_WIDTH_TOLERANCE = 0.2
_AVERAGED_BURSTS, _BURSTS_A_SEARCH = 16, 4


@dataclass(frozen=True)
class Carrier:
    centre_hz: float
    symbol_rate_hz: float
    es_n0: float  # as a ratio
    is_whole: bool = True  # else an edge lies beyond the spectrum, and this describes the part within


def band_powers(spectrum: Complexes) -> Floats:
    """The power at each of OFFSETS_HZ, from the FFT of a multiple of BINS samples. They sum to the variance."""
    power = (spectrum.real**2 + spectrum.imag**2).reshape(BINS, -1).sum(axis=1, dtype=float)
    return np.asarray(np.fft.fftshift(power) / len(spectrum) ** 2)


def smoothed(power: Floats) -> Floats:
    """A running median, which keeps a carrier's edges and drops a tone."""
    windows = sliding_window_view(np.pad(power, _SMOOTH_BINS // 2, mode="reflect"), _SMOOTH_BINS)
    return np.asarray(np.sort(windows, axis=1)[:, _SMOOTH_BINS // 2])


def noise_floor(smooth: Floats) -> float:
    """The level of the lowest stretch. The lowest bin alone would be low by chance."""
    return max(float(np.median(smooth[smooth <= 1.4 * smooth.min()])), 1e-30)


def find_carriers(frequencies_hz: Floats, over_noise: Floats, min_es_n0: float) -> list[Carrier]:
    """The strongest first. `over_noise` is a smoothed spectrum divided by its floor, in bins of BIN_HZ."""
    excess, is_free, carriers = over_noise - 1, np.ones(len(over_noise), bool), []
    while (left := np.where(is_free, excess, 0)).max() >= min_es_n0:  # each round takes the highest bin left
        peak = int(left.argmax())
        first, end = _run_around(peak, excess >= excess[peak] / 2)
        top = float(min(np.median(excess[first:end]), excess[peak]))  # so that the peak stays within
        first, end = _run_around(peak, excess >= top / 2)
        is_a_skirt = not is_free[first:end].all()  # the edge of a stronger carrier
        is_free[first:end] = False
        low, high = _crossing(excess, top / 2, first, first - 1), _crossing(excess, top / 2, end - 1, end)
        width_hz = (high - low) * BIN_HZ
        if not is_a_skirt and top >= min_es_n0 and width_hz >= _MIN_WIDTH_HZ:
            centre_hz = float(frequencies_hz[0] + (low + high) / 2 * BIN_HZ)
            carriers.append(Carrier(centre_hz, width_hz, top, is_whole=first > 0 and end < len(excess)))
    return carriers


def _run_around(index: int, is_high: Bools) -> tuple[int, int]:
    """The first of the high bins around one, and the first after them."""
    lows = np.concatenate([[-1], np.flatnonzero(~is_high), [len(is_high)]])
    after = int(np.searchsorted(lows, index))
    return int(lows[after - 1]) + 1, int(lows[after])


def _crossing(values: Floats, level: float, inside: int, outside: int) -> float:
    if not 0 <= outside < len(values):
        return inside
    return float(inside + (outside - inside) * (values[inside] - level) / (values[inside] - values[outside]))


def block_spectrum(burst: Complexes, inverted: bool) -> Complexes:
    """The FFT of a burst's settled samples, the way up that the sky has it, and without the DC spike."""
    block = burst[SETTLING_SAMPLES:]
    spectrum = np.fft.fft(block.conj() if inverted else block)
    spectrum[0] = 0
    return spectrum


class Channel:
    def __init__(self, symbol_rate_hz: float | None) -> None:
        self._symbol_rate_hz = symbol_rate_hz
        self._power: Floats = np.zeros(BINS)
        self._bursts = 0
        self._filter(0.0, symbol_rate_hz + 2 * MAX_OFFSET_HZ if symbol_rate_hz else _WIDEST_HZ)
        self.carrier: Carrier | None = None  # its centre counts from the tuning

    def follow(self, spectrum: Complexes) -> None:
        """Learn from a block's spectrum. While rain hides the carrier, the filter stays where it was."""
        self._bursts += 1
        self._power += (band_powers(spectrum) - self._power) / min(self._bursts, _AVERAGED_BURSTS)
        if self._bursts < _BURSTS_A_SEARCH or self._bursts % _BURSTS_A_SEARCH == 0:
            self.carrier = tuned_carrier(self._power, self._symbol_rate_hz)
            if self.carrier:
                self._filter(self.carrier.centre_hz, self.carrier.symbol_rate_hz)

    def record(self, spectrum: Complexes, start: float, step: float) -> Complexes:
        """The carrier, at 0 Hz, at the places `start + step * j` of the burst, which count its samples.

        A phase ramp shifts the block to the record's middle, exactly. The step is so near to 1 that the
        remaining shifts are small, and are made with the derivative.
        """
        middle = (RECORD_SAMPLES - 1) / 2
        first, fraction = divmod(start - SETTLING_SAMPLES + (step - 1) * middle, 1)
        centred = np.roll(spectrum, -self._shift_bins) * self._gain
        omega = (2 * np.pi / SAMPLE_RATE_HZ * _FREQUENCIES_HZ).astype(np.float32)
        centred *= np.cos(omega * fraction) + 1j * np.sin(omega * fraction)
        inside = slice(int(first), int(first) + RECORD_SAMPLES)
        values, slopes = np.fft.ifft(centred)[inside], np.fft.ifft(centred * (1j * omega))[inside]
        rest = (step - 1) * (np.arange(RECORD_SAMPLES, dtype=np.float32) - middle)
        return np.asarray(values + slopes * rest, np.complex64)

    def _filter(self, centre_hz: float, width_hz: float) -> None:
        self._shift_bins = round(centre_hz / SAMPLE_RATE_HZ * BLOCK_SAMPLES)
        self._gain = passband(_FREQUENCIES_HZ, min(width_hz, _WIDEST_HZ))
        self._gain[np.abs(_FREQUENCIES_HZ + centre_hz) > SAMPLE_RATE_HZ / 2] = 0  # the roll brings them round


def passband(offsets_hz: Floats, symbol_rate_hz: float) -> Floats:
    """The gain of a filter for a carrier."""
    through_edge = (np.abs(offsets_hz) / symbol_rate_hz - _FLAT_TO) / (_CLOSED_FROM - _FLAT_TO)
    return np.asarray(np.cos(np.pi / 2 * np.clip(through_edge, 0, 1).astype(np.float32)) ** 2)


def contrast_ratio(power: Floats) -> float:
    """How far the high parts of `band_powers` stand above the low ones. The extremes would be chance."""
    low, high = np.percentile(smoothed(power[_IS_FLAT]), [10, 90])
    return float(high / max(low, 1e-30))


def tuned_carrier(power: Floats, symbol_rate_hz: float | None) -> Carrier | None:
    """Of the carriers in `band_powers`, the nearest to the tuning that an LNB's offset can explain."""
    smooth = smoothed(power[_IS_FLAT])
    min_es_n0 = _MIN_ES_N0_OF_KNOWN_WIDTH if symbol_rate_hz else _MIN_ES_N0

    def fits(carrier: Carrier) -> bool:
        has_width = not symbol_rate_hz or abs(carrier.symbol_rate_hz / symbol_rate_hz - 1) < _WIDTH_TOLERANCE
        return has_width and abs(carrier.centre_hz) <= MAX_OFFSET_HZ

    carriers = find_carriers(OFFSETS_HZ[_IS_FLAT], smooth / noise_floor(smooth), min_es_n0)
    return min(filter(fits, carriers), key=lambda carrier: abs(carrier.centre_hz), default=None)
