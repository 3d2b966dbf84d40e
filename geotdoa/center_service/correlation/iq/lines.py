"""The straight lines through a minute's records along which the powers sum highest."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammainccinv

from geotdoa.common.arrays import Floats, Ints


class Lines(NamedTuple):
    """The best first."""

    score: Floats
    cell: Ints  # in the middle of the minute
    slope: Ints  # a row of `steps`


def threshold(records: int, chance: float) -> float:
    """The score that so many records of noise pass with this chance."""
    return float(gammainccinv(records, min(chance, 0.5)))


def slopes(seconds: Ints, limit: float, step: float = 1.0) -> Floats:
    """By slope and record: how far a value has moved since the middle of the minute, at up to `limit` a second.

    The slopes lie so close that their values differ by `step` in the first and the last record.
    """
    times_s = seconds - (seconds[0] + seconds[-1]) / 2
    count = math.ceil(limit * times_s[-1] / step)
    return np.outer(np.arange(-count, count + 1) * step / max(times_s[-1], 0.5), times_s)


def small_moves(seconds: Ints, steps: Floats) -> Floats:
    """By move and record: a line's middle moved by each of some steps, with its ends tilted by each."""
    tilt = (seconds - seconds.mean()) / max(np.ptp(seconds) / 2, 1)
    return np.asarray((steps[:, None, None] + np.outer(steps, tilt)).reshape(-1, len(seconds)))


def whole(values: Floats) -> Ints:
    return np.rint(values).astype(np.intp)


def best_lines(power: Floats, steps: Ints, seeds: int) -> Lines:
    """The best line through each of the highest cells of `power`, which is by record and cell.

    A line with slope k passes the cells `cell + steps[k]`. Summing along every line would take far longer, and
    a line that counts nearly always has one high cell. If the records are too many and too weak for that, its
    cell is high in their plain sum, so the highest of those are seeds too.
    """
    records, cells = power.shape
    chance = 2 * seeds / power.size
    rows, columns = np.divmod(_highest(power.ravel(), seeds, threshold(1, chance)), cells)
    middles = columns[:, None] - steps.T[rows]  # by seed and slope
    summed = _highest(power.sum(axis=0), seeds // 4 + 1, threshold(records, chance))
    middles = np.concatenate([middles, np.repeat(summed[:, None], len(steps), axis=1)])
    scores = np.zeros(middles.shape, np.float32)
    for row, step in zip(power, steps.T, strict=True):
        scores += row.take(middles + step, mode="wrap")
    slope = np.argmax(scores, axis=1)
    score, cell = scores.max(axis=1), middles[np.arange(len(slope)), slope]
    order = np.argsort(-score, kind="stable")
    return Lines(score[order], cell[order] % cells, slope[order])


def _highest(values: Floats, count: int, floor: float) -> Ints:
    """The places of up to `count` values above a floor, or else of the highest. The floor only saves time."""
    above = np.flatnonzero(values > np.float32(floor))
    if len(above) > count:
        return np.asarray(above[np.argpartition(values[above], -count)[-count:]])
    return above if len(above) else np.array([values.argmax()])
