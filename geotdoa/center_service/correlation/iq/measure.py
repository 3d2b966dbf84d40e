"""Measure each source's lag and stretch in each record, on each of its baselines.

The phase of a record's correlation is unknown, so the lag is that of the top of its power. With Z the cross
spectrum at a trial lag and in that phase, w the weights of the bands, and u = OMEGA less its weighted mean,

    step to the top = -sum(w u Im Z) / K,    K = sum(w u**2 E[Z]),    variance = sum(w**2 u**2) / (2 K**2)

for noise of unit power in each band. The best weights are the source's own spectrum (Knapp and Carter, "The
generalized correlation method for estimation of time delay", IEEE Trans. ASSP 24, 1976).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from geotdoa.center_service.correlation.baselines import MID_SECOND, Baseline, Lock, Recording
from geotdoa.center_service.correlation.iq.lines import whole
from geotdoa.center_service.correlation.iq.pairs import Pair
from geotdoa.center_service.correlation.iq.signals import (
    BANDS,
    BLOCK,
    OMEGA,
    from_middle,
    near_spectra,
    power_of,
    spectrum_weights,
    spread_omega,
    turned,
)
from geotdoa.center_service.correlation.iq.sources import Source
from geotdoa.common.arrays import Complexes, Floats

_EDGE = np.sin(np.pi / 2 * np.clip((np.pi - np.abs(OMEGA)) / (0.1 * np.pi), 0, 1)) ** 2  # aliases lie here
# Where a record's top is sought, in radians at the spread of the spectrum. It is a lag either side for a source
# that fills the band.
_NEAR_RAD = np.arange(-10, 11) / 6
_LEAST_SPREAD = 0.1  # keeps those places within the lags at hand
_COST_PER_RAD = 0.7  # in power, for each squared radian: it keeps a weak record off a far peak of noise
_CLEAR_POWER = 6.0  # below this mean, one record's top may be noise, and all step from the top of their sum


class Measured(NamedTuple):
    locks: dict[Recording, Lock]
    baselines: list[Baseline]
    level_db: float  # the source's power over all else in the band, on its median baseline


@dataclass(frozen=True)
class _Near:
    """A baseline's cross spectra on a source's track, by band, in the records that both ends hold."""

    pair: Pair
    track: Floats
    plain: Complexes
    timed: Complexes  # with each sample weighted by its time from `middle`
    middle: float
    others_power: float  # what other sources add there, in one record


def measure(sources: Sequence[Source]) -> list[Measured]:
    """The strongest first. A stretch belongs to the stations, so all sources get the best measure of it."""
    measured = [each for source in sources if (each := _measured(source, sources)).baselines]
    steadiest = sorted((b for each in measured for b in each.baselines), key=lambda b: -b.stretch_variance)
    best = {(b.a, b.b): b for b in steadiest}
    for each in measured:
        each.baselines[:] = [
            replace(b, stretch=best[b.a, b.b].stretch, stretch_variance=best[b.a, b.b].stretch_variance)
            for b in each.baselines
        ]
    return sorted(measured, key=lambda each: -each.level_db)


def _measured(source: Source, sources: Sequence[Source]) -> Measured:
    nears = [
        _near(pair, shadow.track, sum(s.power_at(pair, shadow.track) for s in sources if s is not source))
        for pair, shadow in source.shadows.items()
        if (pair.a.recording.held & pair.b.recording.held).any()
    ]
    weights = _EDGE
    for _ in range(2):
        spectra = np.array([_on_top(near, weights)[1].real.mean(axis=0) for near in nears])
        spectrum = np.array([1 / (1 + near.others_power) ** 2 for near in nears]) @ spectra
        weights = _EDGE * spectrum_weights(spectrum)
    baselines = [baseline for near in nears if (baseline := _baseline(near, weights, spectrum))]

    # The signs of two stations correlate by 2 / pi times the source's share of their power (Van Vleck).
    shares = np.pi / 2 * spectra.sum(axis=1) / np.sqrt([BANDS * n.pair.overlap(n.track.mean()) for n in nears])
    share = np.clip(np.median(shares), 1e-6, 0.99)
    locks: dict[Recording, Lock] = {}
    for station, track in source.tracks.items():
        lags, times_s = track + station.index(0.0), station.recording.seconds - MID_SECOND
        drift = (track[-1] - track[0]) / max(np.ptp(times_s), 1)
        locks[station.recording] = Lock(float(np.mean(lags - drift * times_s)), float(drift))
    return Measured(locks, baselines, float(10 * np.log10(share / (1 - share))))


def _near(pair: Pair, track: Floats, others_power: float) -> _Near:
    lag, held = float(track.mean()), pair.a.recording.held & pair.b.recording.held
    shared = float(pair.overlap(lag))
    middle = max(0.0, -lag) + (shared - 1) / 2
    count = pair.a.blocks.shape[1]
    times = from_middle(count) + (count * BLOCK - 1) / 2 - middle
    spectra = near_spectra(pair.a.blocks, pair.b.samples, whole(track), np.stack([np.ones(count), times]))
    spectra *= turned(np.outer(track - whole(track), OMEGA))[:, None] / np.float32((BANDS * shared) ** 0.5)
    return _Near(pair, track[held], spectra[held, 0], spectra[held, 1], middle, others_power)


def _on_top(near: _Near, weights: Floats) -> tuple[Floats, Complexes, Complexes]:
    """How far each record's top lies from the track, and both spectra there and in its phase."""
    weights = weights / np.linalg.norm(weights)
    tried = _NEAR_RAD / max(spread_omega(weights), _LEAST_SPREAD)
    power = power_of((near.plain * weights) @ turned(np.outer(OMEGA, tried)))
    if power.max(axis=1).mean() < _CLEAR_POWER:
        power = np.broadcast_to(power.sum(axis=0), power.shape)
    places = tried[np.argmax(power - _COST_PER_RAD * _NEAR_RAD**2, axis=1)]
    turn = np.exp(1j * np.outer(places, OMEGA))
    turn *= np.exp(-1j * np.angle((near.plain * turn) @ weights))[:, None]
    return places, near.plain * turn, near.timed * turn


def _baseline(near: _Near, weights: Floats, spectrum: Floats) -> Baseline | None:
    """None if the baseline shows no signal. `spectrum` is the source's, on any scale."""
    a, b = near.pair.a, near.pair.b
    weights = weights / np.linalg.norm(weights)
    places, plain, timed = _on_top(near, weights)
    heights = plain.real @ weights
    power = float(np.mean(heights**2)) - 1
    shape = weights * spectrum / (weights @ spectrum)
    u = OMEGA - shape @ OMEGA
    if power <= 0 or shape @ u**2 <= 0:
        return None
    # Each record's step is weighted by its own height, which makes it the slope of the power.
    gains = heights / (power * (shape @ u**2))
    lags = near.track + places - gains * (plain.imag @ (weights * u))
    time_variance = float(near.pair.overlap(near.track.mean())) ** 2 / 12
    stretches = -gains * (timed.imag @ (weights * u)) / time_variance
    variance = (weights**2 @ u**2) / (2 * power * (shape @ u**2) ** 2) * (1 + 1 / power)
    # Another source at this lag counts as noise that does not average down over the records.
    variance *= 1 + len(lags) * near.others_power

    held = a.recording.held & b.recording.held
    in_a = a.index(near.middle)[held]
    return Baseline(
        a=a.recording,
        b=b.recording,
        seconds=a.recording.seconds[held],
        middle=float(in_a.mean()),
        lag=b.index(near.middle)[held] + lags * (1 + b.link.stretch) - in_a,
        lag_variance=float(variance),
        stretch=b.link.stretch - a.link.stretch + stretches,
        stretch_variance=float(variance / time_variance),
        strength=power**0.5,
    )
