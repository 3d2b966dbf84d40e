"""How much each frequency of F counts: the W in `acquire`. Frequencies are in cycles a sample.

The weights are fixed shapes for a TV transponder, and are not estimated from the records. Their corners are
judgements. The evidence for the upper one is simulated: with QPSK at 22 Msym/s and 50 MS/s, cutting F off above
18 MHz, or 0.36 cycles a sample, makes the delay about 15 % more precise.
"""

import numpy as np

from geotdoa.common.arrays import Floats

# A TV transponder puts little into F above 0.4 of this rate, however fast it is sampled.
_WIDEST_RATE_HZ = 62.5e6
# Below this rate the aliases of F reach the frequencies that carry the delay. A judgement: it parts the usual
# rates near 50 MS/s from those near 25.
UNALIASED_RATE_HZ = 45e6

_CUTOFF = 0.4  # of the usable rate: both weights have fallen to 0 here
_TIMING_FLAT_TO = 0.08  # of the usable rate
# The negative lobe that cancels the alias. It ends at the Nyquist frequency. Its depth is empirical: too little
# leaves some of the pull, and too much reverses it.
_LOBE_START, _LOBE_WIDTH, _LOBE_DEPTH = 0.33, 0.17, 0.27


def band_of(grid_hz: float, *native_hz: float) -> float:
    """The share of a sample grid's band that is of use to stations that sampled at the `native_hz` rates."""
    return round(min(grid_hz, _WIDEST_RATE_HZ, *native_hz) / grid_hz, 2)


def for_detection(frequency: Floats, band: float) -> Floats:
    """Near the shape of the signal's own spectrum, which is the best weight in strong noise."""
    return _taper(frequency / band, start=0.0, end=_CUTOFF)


def for_timing(frequency: Floats, band: float, cancel_alias: bool) -> Floats:
    """The weight for the delay of a strong signal.

    A delay turns the phase in proportion to the frequency, so this keeps more of the higher ones.

    F is not linear in I,Q, so it has power beyond the Nyquist frequency. Folded back, that pulls the peak by
    up to 0.07 m, according to where it falls between two samples. The top of the band feels the same pull
    many times more strongly, so a small negative weight there cancels it.
    """
    weight = _taper(frequency / band, start=_TIMING_FLAT_TO, end=_CUTOFF)
    if not cancel_alias:
        return weight
    through_lobe = np.clip((frequency - _LOBE_START) / _LOBE_WIDTH, 0, 1)
    return np.asarray(weight - _LOBE_DEPTH * np.sin(np.pi * through_lobe) ** 2)


def _taper(frequency: Floats, start: float, end: float) -> Floats:
    """A squared cosine from 1 to 0. A sharp edge would ring, and need many lags to interpolate the peak."""
    through = np.clip((frequency - start) / (end - start), 0, 1)
    return np.asarray(np.cos(np.pi / 2 * through) ** 2)
