"""A scope's true sample rate, from the samples between two PPS edges that are a known time apart."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from geotdoa.center_service.formats.text.csv_rows import read_rows
from geotdoa.common.errors import InputError

COLUMNS = ("first_edge_sample", "second_edge_sample", "sample_rate_hz")
_FEWEST_TRIALS, _STRETCHES = 10, 5
_MAX_ERROR = 0.05  # as `rate_error_ppm` in the config
_VENDOR_RATES_HZ = (25.6e6, 51.2e6, 102.4e6)
_VENDOR_FACTOR = 1.024  # the vendor's program calls a record of 204.8 us 200 us


@dataclass(frozen=True)
class SampleRate:
    nominal_hz: float
    error_ppm: float
    counting_sigma_ppm: float
    offset_sigma_ppm: float
    trials: int
    blunders: int

    @property
    def sigma_ppm(self) -> float:
        return math.hypot(self.counting_sigma_ppm, self.offset_sigma_ppm)

    @property
    def true_hz(self) -> float:
        return self.nominal_hz * (1 + self.error_ppm / 1e6)

    @property
    def label_hz(self) -> float:
        """The rate by the vendor's label, against which the Mykolaiv observatory gave its factor."""
        return self.nominal_hz * (1 if self.nominal_hz in _VENDOR_RATES_HZ else _VENDOR_FACTOR)


class Spacing(NamedTuple):
    """The samples between the edges, as the mean over one table's trials."""

    path: Path
    nominal_hz: float
    samples: float
    sigma: float
    trials: int
    blunders: int


def read_spacing(path: Path) -> Spacing:
    """From a table that `geotdoa-station edges` printed. Raises InputError."""
    rows = read_rows(path, COLUMNS)
    if len(rows) < _FEWEST_TRIALS:
        raise InputError(
            f"{path} holds {len(rows)} trials; record {_FEWEST_TRIALS} at least, and better hundreds"
        )
    nominal_hz = rows[0].positive("sample_rate_hz")
    if other := next((row for row in rows if row.positive("sample_rate_hz") != nominal_hz), None):
        raise InputError(f"{other.place}: another sample_rate_hz than above; keep each rate in its own table")
    counts = np.array([abs(row.number("second_edge_sample") - row.number("first_edge_sample")) for row in rows])
    off = np.abs(counts - np.quantile(counts, 0.5, method="lower"))
    good = counts[off <= max(3.0, 7 * float(np.median(off)))]
    if np.ptp(good) == 0:  # counts average to a fraction of a sample only while they flicker
        sigma = 12**-0.5
    else:  # two receivers drift against each other, so also see how the means of whole stretches scatter
        stretches = [stretch.mean() for stretch in np.array_split(good, _STRETCHES)]
        sigma = max(good.std(ddof=1) / len(good) ** 0.5, float(np.std(stretches, ddof=1)) / _STRETCHES**0.5)
    return Spacing(path, nominal_hz, float(good.mean()), sigma, len(good), len(counts) - len(good))


def measure_rate(spacings: Sequence[Spacing], offsets_s: Sequence[float], offset_sigma_s: float) -> SampleRate:
    """From one spacing, or from two at different offsets, whose difference is free of any constant skew."""
    nominal_hz, signs = spacings[0].nominal_hz, np.array([1, -1][: len(spacings)])
    if spacings[-1].nominal_hz != nominal_hz:
        raise InputError(
            f"{spacings[-1].path}: another sample_rate_hz than in {spacings[0].path}; record it again"
        )
    span_s, samples = float(signs @ offsets_s), float(signs @ [spacing.samples for spacing in spacings])
    if not span_s or abs(error := samples / (nominal_hz * span_s) - 1) > _MAX_ERROR:
        seen = " and ".join(f"{spacing.samples / nominal_hz:.3g}" for spacing in spacings)
        raise InputError(f"{spacings[0].path}: the edges are {seen} s apart; correct --offset-s")
    return SampleRate(
        nominal_hz,
        error_ppm=1e6 * error,
        counting_sigma_ppm=1e6
        * math.hypot(*(spacing.sigma for spacing in spacings))
        / (nominal_hz * abs(span_s)),
        offset_sigma_ppm=1e6 * offset_sigma_s / abs(span_s),
        trials=sum(spacing.trials for spacing in spacings),
        blunders=sum(spacing.blunders for spacing in spacings),
    )
