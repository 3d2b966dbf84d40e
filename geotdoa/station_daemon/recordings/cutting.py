"""Cuts segments into captures: one record a second, each at the same time after its pulse."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from statistics import median_high
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geotdoa.common.arrays import Complexes
from geotdoa.common.capture import (
    IQ_RECORD_SAMPLES,
    IQ_SAMPLE_RATE_HZ,
    AnyCapture,
    Capture,
    IqCapture,
    pack_signs,
)
from geotdoa.common.errors import UsageError
from geotdoa.common.ftransform import LEAN_K_ROUND, f_array
from geotdoa.common.health import clipping_health
from geotdoa.common.times import Label
from geotdoa.common.wgs84 import Position
from geotdoa.station_daemon.radio.band import narrowed, resampled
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


@dataclass(frozen=True)
class FArrays:
    """The payload of capture format 1. `samples` is a record's length, or None for the usual one."""

    target: str
    samples: int | None

    def wanted(self, rate_hz: Fraction) -> int:
        """How many of the recording's samples make a record."""
        usual = max(_USUAL_SAMPLES, int(_USUAL_SAMPLES * rate_hz / _USUAL_RATE_HZ))
        return self.samples or min(MAX_SAMPLES, usual)

    def row(self, iq: Complexes, part: float, rate_hz: Fraction) -> NDArray[Any] | None:
        """The record that begins `part` of a sample after the first of `iq`. None if it is silent."""
        if part:
            iq = np.fft.ifft(np.fft.fft(iq) * np.exp(2j * np.pi * np.fft.fftfreq(len(iq)) * part))
        return row if (row := f_array(iq, LEAN_K_ROUND)).any() else None

    def capture(self, rows: NDArray[Any], rate_hz: Fraction, **keys: Any) -> AnyCapture:
        return Capture(target=self.target, f=rows, sample_rate_hz=float(rate_hz), k_round=LEAN_K_ROUND, **keys)


@dataclass(frozen=True)
class Signs:
    """The payload of capture format 2, with the methods of `FArrays`."""

    frequency_hz: float
    polarisation: str | None
    is_mirrored: bool
    samples: int | None

    def wanted(self, rate_hz: Fraction) -> int:
        return math.ceil((self.samples or IQ_RECORD_SAMPLES) * self._step(rate_hz))

    def row(self, iq: Complexes, part: float, rate_hz: Fraction) -> NDArray[Any] | None:
        step = self._step(rate_hz)
        samples = min(self.samples or IQ_RECORD_SAMPLES, int(len(iq) / step)) // 4 * 4
        if not samples or (iq == iq[0]).all():
            return None
        iq = iq - iq.mean()  # an offset would tilt all the signs
        bins = round(len(iq) / step)
        spectrum, scale = narrowed(np.fft.fft(iq.conj() if self.is_mirrored else iq), bins), bins / len(iq)
        return pack_signs(resampled(spectrum, part * scale, float(step) * scale, samples))

    def capture(self, rows: NDArray[Any], rate_hz: Fraction, **keys: Any) -> AnyCapture:
        return IqCapture(
            iq=rows,
            sample_rate_hz=float(rate_hz / self._step(rate_hz)),
            frequency_hz=self.frequency_hz,
            polarisation=self.polarisation,
            **keys,
        )

    @staticmethod
    def _step(rate_hz: Fraction) -> Fraction:
        """The recording's samples for one of the record's. One that fills half a radio's band gets its rate."""
        step = rate_hz / Fraction(IQ_SAMPLE_RATE_HZ)
        return step if 2 * step >= 1 else Fraction(1)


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
    windows: Sequence[Window], station: str, payload: FArrays | Signs, locate: Callable[[Segment], Position]
) -> Iterator[AnyCapture]:
    """The captures of windows in time order. `locate` gives the position of a segment's dish.

    `pps_delay_s` is the true time of a sample, so a steady offset within a sample costs no interpolation.
    """
    lost = Counter[str]()
    for run in _runs(windows):
        delay_s, segment = max(window.delay_s for window in run), run[0].segment
        starts = [window.first + (delay_s - window.delay_s) * segment.rate_hz for window in run]
        room = [window.segment.count - round(start) for window, start in zip(run, starts, strict=True)]
        wanted = payload.wanted(segment.rate_hz)
        enough = max(MIN_SAMPLES, min(wanted, median_high(room)) - _SLACK_SAMPLES)
        length = min([wanted, *(count for count in room if count >= enough)])
        rows = {}
        health: dict[str, object] = {}
        for window, start, count in zip(run, starts, room, strict=True):
            if count < enough:
                lost["too short"] += 1
                continue
            iq = window.segment.read(round(start), length)
            if (row := payload.row(iq, float(start - round(start)), segment.rate_hz)) is None:
                lost["silent"] += 1
            else:
                rows[window.second], health = row, health or clipping_health(iq)
        if rows:
            yield payload.capture(
                np.stack(list(rows.values())),
                segment.rate_hz,
                station=station,
                seconds=tuple(rows),
                pps_delay_s=float(delay_s),
                position=locate(segment),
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
