"""The periods in a long series with gaps.

Gaps give every line aliases in a periodogram. So the strongest line is fitted at the true times and taken out,
which takes its aliases with it, before the next is looked for.
"""

from dataclasses import dataclass

import numpy as np
from scipy.fft import next_fast_len, rfft, rfftfreq
from scipy.optimize import minimize_scalar

from geotdoa.common.arrays import Floats

FEWEST_VALUES = 20
_OVERSAMPLING = 8
_LEAST_STRENGTH = 5.0  # white noise passes this at one frequency in thirty million
_WIDEST_GAP = 0.8  # as a share of the span
_SPARE_ROUNDS = 20  # for the side lines of a period whose size or phase wanders


@dataclass(frozen=True)
class Line:
    period_s: float
    amplitude_m: float
    strength: float  # the amplitude over that of what is left at the frequencies around it


def main_part(times_s: Floats) -> slice:
    """Rising times without the few at either end that a gap longer than the rest cuts off.

    The smaller side of a gap that is nearly the whole span goes too.
    Such points, as of a mistyped year, promise a resolution that the series lacks, and that makes false lines.
    """
    few = min(FEWEST_VALUES, len(times_s) // 4)
    after_gaps = np.flatnonzero(np.diff(times_s) > times_s[-1 - few] - times_s[few]) + 1
    first = max(after_gaps[after_gaps <= few], default=0)
    end = min(after_gaps[after_gaps > few], default=len(times_s))
    steps_s = np.diff(times_s[first:end])
    if steps_s.max() > _WIDEST_GAP * steps_s.sum() and end - first > FEWEST_VALUES:
        middle = first + int(steps_s.argmax()) + 1
        first, end = (first, middle) if middle - first >= end - middle else (middle, end)
    return slice(first, end)


def periodogram(times_s: Floats, values_m: Floats, shortest_s: float) -> tuple[Floats, Floats]:
    """Frequencies in Hz and the amplitude at each, with the trend removed and the aliases left in."""
    times_s, values_m, shortest_s = _thinned(times_s, values_m, shortest_s)
    return _amplitudes(times_s, _fit(times_s, values_m, [])[1], shortest_s)


def find_lines(times_s: Floats, values_m: Floats, shortest_s: float, most: int) -> list[Line]:
    """The periods that stand out, the largest first: from `shortest_s` up to half the length of the series."""
    times_s, values_m, shortest_s = _thinned(times_s, values_m, shortest_s)
    resolution_hz = 1 / max(times_s[-1], shortest_s)
    found_hz = _search(times_s, values_m, shortest_s, min(most + _SPARE_ROUNDS, len(times_s) // 6))
    for index, line_hz in enumerate(found_hz[:3]):  # the first were pulled aside by the lines still to be found
        others_hz = found_hz[:index] + found_hz[index + 1 :]
        found_hz[index] = _refined(times_s, values_m, others_hz, line_hz, resolution_hz / 8)
    sizes_m, left_m = _fit(times_s, values_m, found_hz)
    grid_hz, floor_m = _amplitudes(times_s, left_m, shortest_s)
    lines: list[Line] = []
    for size_m, line_hz in sorted(zip(sizes_m, found_hz, strict=True), reverse=True):
        near = np.abs(grid_hz - line_hz) < max(0.25 * line_hz, 25 * resolution_hz)
        strength = size_m / max(float(np.median(floor_m[near])), 1e-4)
        beside = any(abs(1 / line.period_s - line_hz) < 2 * resolution_hz for line in lines)
        if strength >= _LEAST_STRENGTH and line_hz >= 2 * resolution_hz and not beside:
            lines.append(Line(1 / line_hz, float(size_m), float(strength)))
    return lines[:most]


def _search(times_s: Floats, values_m: Floats, shortest_s: float, rounds: int) -> list[float]:
    """In each round, the strongest frequency of what is left that can be told from those already found."""
    found_hz: list[float] = []
    for _ in range(rounds):
        left_m = _fit(times_s, values_m, found_hz)[1]
        grid_hz, amplitude_m = _amplitudes(times_s, left_m, shortest_s)
        free = (np.abs(grid_hz[:, None] - found_hz) * times_s[-1] > 1).all(axis=1)
        if not free.any():
            break
        peak_hz = grid_hz[free][np.argmax(amplitude_m[free])]
        found_hz.append(_refined(times_s, left_m, [], peak_hz, 0.5 / times_s[-1]))
    return found_hz


def _thinned(times_s: Floats, values_m: Floats, shortest_s: float) -> tuple[Floats, Floats, float]:
    """Means over a twelfth of the shortest period, timed from the first, and the shortest period they hold."""
    times_s = times_s - times_s.min()
    _, bins, counts = np.unique(times_s // (shortest_s / 12), return_inverse=True, return_counts=True)
    times_s, values_m = np.bincount(bins, times_s) / counts, np.bincount(bins, values_m) / counts
    step_s = float(np.median(np.diff(times_s))) if len(times_s) > 1 else 0.0
    return times_s - times_s[0], values_m, max(shortest_s, 2.05 * step_s)


def _fit(times_s: Floats, values_m: Floats, frequencies_hz: list[float]) -> tuple[Floats, Floats]:
    """The amplitude of each frequency, fitted together with a straight line, and what is left."""
    phase = 2 * np.pi * np.outer(times_s, frequencies_hz)
    design = np.column_stack(
        [np.ones_like(times_s), times_s / max(times_s[-1], 1), np.cos(phase), np.sin(phase)]
    )
    centred_m = values_m - values_m.mean()
    weights = np.linalg.lstsq(design.T @ design, design.T @ centred_m, rcond=1e-10)[0]
    return np.hypot(*weights[2:].reshape(2, -1)), centred_m - design @ weights


def _refined(
    times_s: Floats, values_m: Floats, others_hz: list[float], near_hz: float, reach_hz: float
) -> float:
    def left_m2(shift: float) -> float:
        return float(np.sum(_fit(times_s, values_m, [*others_hz, near_hz + shift * reach_hz])[1] ** 2))

    return float(near_hz + minimize_scalar(left_m2, bounds=(-1, 1), method="bounded").x * reach_hz)


def _amplitudes(times_s: Floats, values_m: Floats, shortest_s: float) -> tuple[Floats, Floats]:
    """The Fourier amplitudes of the values set on a fine grid, with zeros in the gaps."""
    step_s = shortest_s / 12
    grid_m = np.bincount(np.rint(times_s / step_s).astype(int), values_m)
    size = next_fast_len(_OVERSAMPLING * len(grid_m), real=True)
    frequencies_hz = rfftfreq(size, step_s)
    wanted = (frequencies_hz * times_s[-1] >= 1) & (frequencies_hz * shortest_s <= 1)
    return frequencies_hz[wanted], 2 * np.abs(rfft(grid_m, size)[wanted]) / len(values_m)
