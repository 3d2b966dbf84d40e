"""Tell from the bytes alone which type of sample they hold.

Floats show by their exponents, which keep together. Among integers the right width and byte order describe the
bytes in the fewest bits, since a wrong one mixes high bytes with low ones (minimum description length). The
wrong sign moves the crowded middle of the range to its two ends.
"""

import numpy as np

from geotdoa.common.arrays import Floats
from geotdoa.station_daemon.recordings.segment import SampleType

BLOCK_BYTES = 48  # holds whole samples of every type
FEWEST_BYTES = 1500  # to judge by
_FLOATS = [SampleType("f", 4), SampleType("f", 4, ">"), SampleType("f", 8), SampleType("f", 8, ">")]
_INTEGERS = [
    SampleType("i", 1),
    SampleType("i", 2),
    SampleType("i", 2, ">"),
    SampleType("i", 4),
    SampleType("i", 4, ">"),
]
_CLEAR_SAVING_BITS = 0.1  # a byte
_CLEAR_CROWDING = 3.0  # a tone at full scale has 2.5
_CLIPPED_HEAP = 2.0  # over the commonest other level
_FEWEST_LEVELS = 32  # a signal with fewer is so weak that it falls off from one level to the next
_CLASS_EDGES = np.unique(np.round(2 ** np.arange(-2, 34, 1 / 4)))  # 0, 1, 2, ... 8, 10, 11, 13: four an octave
_FLOAT_SIZE_OCTAVES = 60  # either way from 1
_FLOAT_SPREAD_OCTAVES = 20  # from the lowest tenth of the sizes to the highest; noise has 4


def changing_blocks(data: bytes) -> bytes:
    """Whole blocks of `data`, without those that repeat the one before, such as the zeros in a gap."""
    blocks = np.frombuffer(data, "u1", len(data) // BLOCK_BYTES * BLOCK_BYTES).reshape(-1, BLOCK_BYTES)
    return bytes(blocks[1:][(blocks[1:] != blocks[:-1]).any(axis=1)])


def likelier_type(data: bytes, claimed: SampleType) -> SampleType | None:
    """The type that whole blocks of samples have, if it clearly is not the claimed one."""
    if claimed.kind == "f" and _are_sound_floats(claimed.decode(data)):
        return None
    for rival in _FLOATS:
        if _are_sound_floats(values := rival.decode(data)) and all(map(_swings, values.T)):
            return rival
    rivals = [rival for rival in _INTEGERS if claimed not in (rival, _with_other_sign(rival))]
    best_bits, best = min((_bits_a_byte(data, rival), rival) for rival in rivals)
    if claimed.kind == "f" or best_bits < _bits_a_byte(data, claimed, is_claimed=True) - _CLEAR_SAVING_BITS:
        return _with_other_sign(best) if _ends_over_middle(best, data) > 1 else best
    is_wrapped = _ends_over_middle(claimed, data) > _CLEAR_CROWDING and not _is_clipped(claimed.decode(data))
    return _with_other_sign(claimed) if is_wrapped else None


def is_random(data: bytes) -> bool:
    """Whether all values of a byte are equally common, as in packed or encrypted data."""
    counts = np.bincount(np.frombuffer(data, "u1"), minlength=256)
    chi_square = ((counts - counts.mean()) ** 2).sum() / counts.mean()
    return bool(chi_square < 255 + 4 * np.sqrt(2 * 255))  # its mean and four sigma, at 255 degrees of freedom


def _are_sound_floats(values: Floats) -> bool:
    finite = values[np.isfinite(values)]
    if finite.size < 0.99 * values.size:
        return False
    if not finite.any():
        return True
    low, middle, high = np.percentile(np.log2(np.abs(finite[finite != 0])), [10, 50, 90])
    return bool(high - low < _FLOAT_SPREAD_OCTAVES and abs(middle) < _FLOAT_SIZE_OCTAVES)


def _swings(values: Floats) -> bool:
    return bool((values < 0).any() and (values > 0).any() and len(np.unique(values)) > 2)


def _with_other_sign(sample_type: SampleType) -> SampleType:
    return sample_type._replace(kind="u" if sample_type.kind == "i" else "i")


def _ends_over_middle(sample_type: SampleType, data: bytes) -> float:
    """The count of values in the outer quarter of the range over that in the inner one, clipping aside."""
    values = sample_type.decode(data) / 2 ** (8 * sample_type.size_bytes - 1)  # from -1 to 1
    if values.min() > -0.98 or values.max() < 0.98:
        return 0.0
    sizes = np.abs(values[(values > values.min()) & (values < values.max())])
    return float(np.sum(sizes > 0.75) / max(np.sum(sizes < 0.25), values.size / 50))


def _is_clipped(values: Floats) -> bool:
    """Loud PSK crowds the ends of the range too, but unlike a wrong sign it heaps up on both last levels."""
    counts = np.unique(values, return_counts=True)[1]
    return len(counts) >= _FEWEST_LEVELS and bool(counts[[0, -1]].min() > _CLIPPED_HEAP * counts[1:-1].max())


def _bits_a_byte(data: bytes, sample_type: SampleType, is_claimed: bool = False) -> float:
    """The shortest code for integers of this width and byte order, with either sign."""
    readings = [reading.decode(data) for reading in (sample_type, _with_other_sign(sample_type))]
    return min(_bits_a_value(values, is_claimed) for values in readings) / sample_type.size_bytes


def _bits_a_value(values: Floats, is_claimed: bool) -> float:
    """The length of a code that names each value's class of size, and then its place within the class.

    I and Q share the code. It suits noise, pulses and tones alike, so the right type does not lose.
    """
    is_lowest, is_highest = values == values.min(), values == values.max()
    is_clipped = is_lowest | is_highest
    offsets = values - np.percentile(values, 50, axis=0, method="lower")
    step = max(1, np.gcd.reduce(offsets[~is_clipped].astype(np.int64)))  # a converter of fewer bits leaves gaps
    if is_claimed and 1 < len(levels := np.unique(values[~is_clipped])) < values.size / 4:
        step = max(step, np.diff(levels).min())  # and uneven ones, if a gain came after it
    sizes = np.searchsorted(_CLASS_EDGES, np.round(np.abs(offsets) / step), side="right") - 1
    place_bits = np.where(is_clipped, 0, np.log2(np.diff(_CLASS_EDGES))[sizes])
    classes = np.select([is_lowest, is_highest], [-np.inf, np.inf], np.sign(offsets) * sizes)
    shares = np.unique(classes, return_counts=True)[1] / values.size
    return float(place_bits.mean() - (shares * np.log2(shares)).sum())
