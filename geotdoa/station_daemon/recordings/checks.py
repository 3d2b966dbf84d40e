"""Checks of a recording before it is imported: its start times, its samples and the dish's position."""

import logging
import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from geotdoa.common.arrays import Complexes, Floats
from geotdoa.common.errors import InputError, UsageError
from geotdoa.common.times import DAY_S
from geotdoa.common.wgs84 import Position
from geotdoa.station_daemon.recordings.cutting import MIN_SAMPLES, Window
from geotdoa.station_daemon.recordings.segment import (
    EARLIEST_S,
    RATE_TOLERANCE,
    RAW_FORMATS,
    Instant,
    SampleType,
    Segment,
)

_NEAR_PULSE_S = Fraction(1, 20)  # the most that a station's pps_delay_s may be
_ROUND_TIME_S = Fraction(1, 20)
_COMPUTER_DECIMALS = 6
_PROBES, _PROBE_SAMPLES = 4, 4096
_BLOCK_BYTES = 48  # holds whole samples of every type
_FEWEST_BYTES = 1500  # to judge a type by
_BANDS = 8  # in each half of the spectrum, to look for interleaved channels
_SAME_PLACE_M = 100.0  # more than a plain GPS fix wanders

log = logging.getLogger(__name__)


def question_times(
    segments: Sequence[Segment], is_typed: bool, pps_delay_s: float | None, now_s: float
) -> None:
    """Raise InputError for a time that cannot serve, and warn of a doubtful one.

    The segments are those of one recording. `is_typed` says that their time is from --start.

    A computer's clock is off by a millisecond or so, which is 300 km. Its times have few decimals, and fall
    at any moment, where a receiver on GPS starts close to the pulse or at a round time after it.
    """
    if not (stated := [segment.start for segment in segments if segment.start.decimals is not None]):
        return
    origin = segments[0].content.origin
    if (first := min(stated, key=lambda start: start.second)).second.time_s < EARLIEST_S:
        raise InputError(
            f"{origin}: the time {first} is from a clock that was never set; it must be UTC from GPS"
        )
    if (last := max(stated, key=lambda start: start.second)).second.time_s > now_s + DAY_S:
        log.warning("%s: the time %s is in the future; check it, and this computer's date", origin, last)

    unexplained = [start for start in stated if not _is_chosen(start, pps_delay_s)]
    coarse = [start for start in unexplained if (start.decimals or 0) <= _COMPUTER_DECIMALS]
    if not is_typed and (start := next(filter(_is_far, coarse), None)):
        raise InputError(
            f"{origin}: the time {start} looks like one from a computer's clock: it has only "
            f"{start.decimals} decimals, and is {abs(float(_after_pulse_s(start))):.3f} s from the GPS pulse. "
            "An error of 1 ms is 300 km. Give the time from GPS, with nine decimals, in core:datetime or with "
            "--start"
        )
    is_burst = pps_delay_s is None  # far from the pulse it is of no use, even at a round time
    if doubt := _doubt(stated if is_burst else unexplained, coarse, is_typed, is_burst) or _overlap(segments):
        log.warning(
            "%s: %s. A time from a computer's clock is of no use here; it must be from GPS", origin, doubt
        )


def _doubt(starts: list[Instant], coarse: list[Instant], is_typed: bool, is_burst: bool) -> str | None:
    for start in filter(_is_far, starts):
        if is_burst:
            return f"the time {start} is too far from the GPS pulse to meet a station's records"
        is_padded = not is_typed and round(start.after_s * 10**9) % 1000 == 0
        if is_padded or (start.decimals or 0) <= _COMPUTER_DECIMALS:
            return f"the time {start} has no nanoseconds"
    is_triggered = len(coarse) > 1 and len({start.after_s for start in coarse}) == 1
    for start in coarse:
        if not is_typed and (not is_triggered or (start.decimals or 0) <= 3):
            return f"the time {start} has only {start.decimals} decimals"
    return None


def _overlap(segments: Sequence[Segment]) -> str | None:
    for before, segment in pairwise(segments):
        shortest_s = before.duration_s * (1 - Fraction(RATE_TOLERANCE)) - 1 / before.rate_hz
        if segment.start.since(before.start) < shortest_s and before.start.second.second != 60:
            return f"at {segment.start} a capture begins before the one before it has ended"
    return None


def _after_pulse_s(start: Instant) -> Fraction:
    return start.after_s - round(start.after_s)


def _is_far(start: Instant) -> bool:
    return abs(_after_pulse_s(start)) > _NEAR_PULSE_S


def _is_chosen(start: Instant, pps_delay_s: float | None) -> bool:
    """Whether it is a time that somebody would order a receiver to start at."""
    return start.after_s % _ROUND_TIME_S == 0 or float(_after_pulse_s(start)) == pps_delay_s


def holds_signal(segments: Sequence[Segment], windows: Iterable[Window], trust_format: bool) -> bool:
    """Judge one recording by its first records. False, with a warning, if it is constant. Raises InputError."""
    if not segments:
        return False
    origin, claimed = segments[0].content.origin, segments[0].layout.sample_type
    probes = (_probe(window.segment, window.first) for window in windows)
    # A wrong type may be why there is no window.
    data = b"".join(islice(filter(None, probes), _PROBES)) or _probe(segments[0], 0)
    if not data and segments[0].count >= MIN_SAMPLES:
        log.warning("%s: its samples are constant, so it is left out; check the receiver and --channel", origin)
        return False
    if len(data) < _FEWEST_BYTES:
        return True
    i, q = claimed.decode(data).T
    if (i == i[0]).all() or (q == q[0]).all() or (i == q).all():
        raise InputError(
            f"{origin}: I or Q is constant, or they are the same; record both parts of the baseband, or check "
            "the sample format"
        )
    if reason := why_not_of_type(data, claimed):
        problem = f"{origin}: its samples do not look like {claimed.name}, since {reason}"
        cure = (
            "check the sample format, which is --format or SigMF's core:datatype. "
            "If you are sure of it, add --trust-format"
        )
    elif segments[0].layout.is_assumed and looks_interleaved(np.nan_to_num(i + 1j * q, posinf=0, neginf=0)):
        problem = f"{origin}: looks like two channels or more that take turns, as from a B210 or a bladeRF"
        cure = "say how many with --channels 2, and pick one with --channel 0 or 1. For one, add --channels 1"
    else:
        return True
    if not trust_format:
        raise InputError(f"{problem}; {cure}")
    log.warning("%s", problem)
    return True


def _probe(segment: Segment, first: int) -> bytes:
    """Some samples in whole blocks, without the blocks that repeat the one before, such as a gap's zeros."""
    data = segment.read_bytes(first - first % _BLOCK_BYTES, _PROBE_SAMPLES)
    blocks = np.frombuffer(data, "u1", len(data) // _BLOCK_BYTES * _BLOCK_BYTES).reshape(-1, _BLOCK_BYTES)
    return bytes(blocks[1:][(blocks[1:] != blocks[:-1]).any(axis=1)])


def why_not_of_type(data: bytes, claimed: SampleType) -> str | None:
    """Why these bytes are no radio signal in the claimed type, or None if they may be one."""
    values = claimed.decode(data)
    if claimed.kind == "f":
        return None if _are_plausible_floats(values) else "their sizes are absurd"
    if _are_plausible_floats(floats := RAW_FORMATS["cf32"].decode(data)) and (floats < 0).any():
        return "they look like cf32"
    if any(_crowds_at_ends(part / 2 ** (8 * claimed.size_bytes - 1)) for part in values.T):
        return "they crowd at both ends of their range, as with the wrong sign"
    weaker, stronger = sorted(values.std(axis=0))
    if stronger > 2 * weaker + 1:
        return "I and Q differ widely in strength, as if the numbers were wider"
    # The last byte of a large number is evenly spread, unless the converter has only 256 levels.
    unclipped = values[(values > values.min()) & (values < values.max())]
    if unclipped.size and np.ptp(np.percentile(unclipped, [25, 75])) > 256:
        high, low = np.divmod(unclipped + 128, 256)
        if low.std() < 55 and len(np.unique(unclipped)) > 2 * len(np.unique(high)):  # an even spread has 74
            return "their last bytes are all small, as if the numbers were narrower or in the other byte order"
    return None


def _crowds_at_ends(values: Floats) -> bool:
    """Of values from -1 to 1. A clipped signal does so too, but it heaps up on the very last levels."""
    levels, counts = np.unique(values, return_counts=True)
    levels, inner = np.abs(levels[1:-1]), counts[1:-1]
    is_clipped = len(counts) >= 32 and counts[[0, -1]].min() > 2 * inner.max()
    in_middle = max(inner[levels < 0.25].sum(), values.size / 50)
    return bool(np.ptp(values) > 1.96 and inner[levels > 0.75].sum() > 3 * in_middle and not is_clipped)


def _are_plausible_floats(values: Floats) -> bool:
    """Whether they are numbers of like size. In noise, eight in ten lie within 4 octaves."""
    finite = values[np.isfinite(values)]
    if finite.size < 0.99 * values.size or not finite.any():
        return False
    low, middle, high = np.percentile(np.log2(np.abs(finite[finite != 0])), [10, 50, 90])
    return bool(high - low < 20 and abs(middle) < 60)


def looks_interleaved(iq: Complexes) -> bool:
    """Whether the even and the odd samples are from different channels.

    Interleaving puts an image of each channel half the sample rate away, so that the middle of the band shows
    again at its edges. One receiver's filter leaves less at the edges, and the two halves of its spectrum are
    unrelated, but for the skirts of a carrier with two samples a symbol. Two white channels of equal power
    cannot be told from one.
    """
    pairs = iq[: len(iq) // (4 * _BANDS) * 4 * _BANDS].reshape(-1, 2)
    pairs = pairs - pairs.mean(axis=0)
    if not (ceiling := np.percentile(np.abs(pairs), 90)):
        return False
    limited = (pairs / np.maximum(np.abs(pairs), ceiling)).ravel()  # a few pulses must not decide
    # The middle half of the spectrum, and the bins that lie half the sample rate from those.
    inner, outer = np.roll(np.fft.fft(limited), len(limited) // 4).reshape(2, _BANDS, -1)
    inner_power, outer_power = (np.sum(np.abs(half) ** 2, axis=1) + 1e-9 for half in (inner, outer))
    power = inner_power + outer_power
    imbalance = np.max(np.abs(inner_power - outer_power) / power)
    coherence = 2 * np.abs(np.sum(inner * outer.conj(), axis=1)) / power
    chance = 4 / math.sqrt(inner.shape[1])  # noise gives this imbalance or coherence once in ten million bands
    is_central = np.abs(np.arange(_BANDS) + 0.5 - _BANDS / 2) < _BANDS / 4
    middle, edges, sides = (
        inner_power[is_central].sum(),
        outer_power[is_central].sum(),
        power[~is_central].sum() / 2,
    )

    differ_in_strength = coherence.max() > max(chance, 2 * imbalance)
    have_an_image = imbalance < chance and min(middle, edges) > (1 + chance) * sides
    hear_one_signal = (
        np.median(coherence) > chance
        and (middle + edges) / 2 > (1 + chance) * sides
        and edges > 0.15 * middle  # interpolation leaves a weaker image
    )
    # Of four channels, the even samples hold two.
    may_hold_two = imbalance < chance and len(pairs) >= MIN_SAMPLES
    return bool(
        differ_in_strength
        or have_an_image
        or hear_one_signal
        or (may_hold_two and looks_interleaved(pairs[:, 0]))
    )


class PositionFlags(NamedTuple):
    """What the command line says about the dish's position."""

    lat_deg: float | None
    lon_deg: float | None
    height_m: float | None

    def locate(self, segment: Segment) -> Position:
        """Each coordinate from its flag, or else from the recording. Raises UsageError."""
        stated = segment.place or (None, None, None)
        lat_deg, lon_deg, height_m = (
            own if flag is None else flag for flag, own in zip(self, stated, strict=True)
        )
        if lat_deg is None or lon_deg is None:
            raise UsageError(
                f"{segment.content.origin}: states no usable position; give the dish's with all of --lat-deg, "
                "--lon-deg and --height-m"
            )
        if height_m is None:
            raise UsageError(
                f"{segment.content.origin}: only the height is missing from the dish's position; add "
                "--height-m, above the WGS84 ellipsoid"
            )
        return Position(lat_deg, lon_deg, height_m)


def question_positions(segments: Sequence[Segment], flags: PositionFlags) -> None:
    """Raise UsageError if a segment has no position, and warn if they are not all at one place."""
    for place, segment in {segment.place: segment for segment in segments}.items():
        used, first = flags.locate(segment), flags.locate(segments[0])
        if place:
            stated = Position(
                place.lat_deg, place.lon_deg, used.height_m if place.height_m is None else place.height_m
            )
            if (distance_m := np.linalg.norm(stated.fixed_m - first.fixed_m)) > _SAME_PLACE_M:
                log.warning(
                    "%s: core:geolocation at %s is %.0f m from the position in the flags or in the first "
                    "capture; check that this is one station's recording",
                    segment.content.origin,
                    segment.start,
                    distance_m,
                )
                return
