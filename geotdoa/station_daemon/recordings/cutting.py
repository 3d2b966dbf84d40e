"""Cuts segments into captures: one record a second, each at the same time after its pulse."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from statistics import median_high

import numpy as np

from geotdoa.common.arrays import Complexes
from geotdoa.common.capture import Capture
from geotdoa.common.errors import UsageError
from geotdoa.common.ftransform import LEAN_K_ROUND, f_array
from geotdoa.common.health import clipping_health
from geotdoa.common.times import Label
from geotdoa.common.wgs84 import Position
from geotdoa.station_daemon.recordings.segment import Segment

MIN_SAMPLES, MAX_SAMPLES = 1024, 200_000  # too few to correlate; too many for a minute's file
_USUAL_SAMPLES, _USUAL_RATE_HZ = 10240, 50_000_000
_SLACK_SAMPLES = 256  # how far the starts of bursts may differ and still share a capture file

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Window:
    """The place in a segment where the record of one second can begin."""

    second: Label
    segment: Segment
    first: int  # a sample
    delay_s: Fraction  # of that sample after `second`


def find_windows(segments: Iterable[Segment], pps_delay_s: float | None) -> list[Window]:
    """A window for each second that was recorded at `pps_delay_s`, or for each burst if that is None."""
    windows: dict[Label, Window] = {}
    repeats = 0
    for window in windows_in(segments, pps_delay_s):
        repeats += windows.setdefault(window.second, window) is not window
    if repeats:
        log.warning("%d seconds were recorded more than once; the first of each is used", repeats)
    return [windows[second] for second in sorted(windows)]


def windows_in(segments: Iterable[Segment], pps_delay_s: float | None) -> Iterator[Window]:
    """As `find_windows`, but in the segments' order, and with any repeats."""
    for segment in segments:
        yield from _own_window(segment) if pps_delay_s is None else _windows_at(segment, pps_delay_s)


def _own_window(segment: Segment) -> Iterator[Window]:
    if segment.duration_s >= Fraction(1, 2):
        raise UsageError(
            f"{segment.content.origin} is a continuous recording; say where in each second to cut it with "
            "--pps-delay-s, which `geotdoa-center plan` works out"
        )
    nearest = round(segment.start.after_s)
    yield Window(segment.start.label(nearest), segment, 0, segment.start.after_s - nearest)


def _windows_at(segment: Segment, pps_delay_s: float) -> Iterator[Window]:
    start, rate_hz = segment.start, segment.rate_hz
    lead_s = start.after_s - Fraction(repr(pps_delay_s))
    for n in range(math.ceil(lead_s - _SLACK_SAMPLES / rate_hz), math.ceil(lead_s + segment.duration_s)):
        first = max(0, round((n - lead_s) * rate_hz))
        if first + MIN_SAMPLES <= segment.count:
            yield Window(start.label(n), segment, first, start.after_s + first / rate_hz - n)


def cut_captures(
    windows: Sequence[Window],
    station: str,
    target: str,
    locate: Callable[[Segment], Position],
    samples: int | None,
) -> Iterator[Capture]:
    """The captures of windows in time order. `locate` gives the position of a segment's dish.

    `pps_delay_s` is the true time of a sample, so a steady offset within a sample costs no interpolation.
    """
    lost = Counter[str]()
    for run in _runs(windows):
        delay_s, segment = max(window.delay_s for window in run), run[0].segment
        starts = [window.first + (delay_s - window.delay_s) * segment.rate_hz for window in run]
        room = [window.segment.count - round(start) for window, start in zip(run, starts, strict=True)]
        usual = min(MAX_SAMPLES, max(_USUAL_SAMPLES, int(_USUAL_SAMPLES * segment.rate_hz / _USUAL_RATE_HZ)))
        enough = max(MIN_SAMPLES, min(samples or usual, median_high(room)) - _SLACK_SAMPLES)
        length = min([samples or usual, *(count for count in room if count >= enough)])
        rows = {}
        health: dict[str, object] = {}
        for window, start, count in zip(run, starts, room, strict=True):
            if count < enough:
                lost["too short"] += 1
            elif (row := f_array(_record(window.segment, start, length), LEAN_K_ROUND)).any():
                rows[window.second] = row
                health = health or clipping_health(window.segment.read(round(start), length))
            else:
                lost["silent"] += 1
        if rows:
            f, place = np.stack(list(rows.values())), locate(segment)
            yield Capture(
                station,
                target,
                tuple(rows),
                f,
                float(segment.rate_hz),
                float(delay_s),
                LEAN_K_ROUND,
                place,
                health=health,
            )
    for reason, count in lost.items():
        log.warning("%d of %d records are %s, and are left out", count, len(windows), reason)


def _runs(windows: Iterable[Window]) -> Iterator[list[Window]]:
    """The windows that can share a capture file: one minute, one rate, and nearly one delay."""
    run: list[Window] = []
    for window in windows:
        rate_hz = window.segment.rate_hz
        if run and (
            (window.second.minute, rate_hz) != (run[0].second.minute, run[0].segment.rate_hz)
            or abs(window.delay_s - run[0].delay_s) * rate_hz > _SLACK_SAMPLES / 2
        ):
            yield run
            run = []
        run.append(window)
    if run:
        yield run


def _record(segment: Segment, start: Fraction, length: int) -> Complexes:
    """The samples from `start` on, by band-limited interpolation if that lies between two."""
    iq = segment.read(round(start), length)
    if not (part := float(start - round(start))):
        return iq
    return np.fft.ifft(np.fft.fft(iq) * np.exp(2j * np.pi * np.fft.fftfreq(length) * part))
