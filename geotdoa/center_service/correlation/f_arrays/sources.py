"""Each source that a group of recordings holds, with lags that are the same satellite's at all its stations.

Every pair's peaks are listed. A source grows from the highest one that is left, by the stations whose peaks
close all its triangles. A signal that repeats, or has an echo, makes peaks that close too. But a station's
correlation with itself shows such a ghost at least as clearly, and the flanks and side lobes of a peak as well.
It shows nothing of how far two satellites are apart.

F follows the stronger signal's phase. One that is 3 dB weaker has a fifth of the height, and at 6 dB a 25th.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.special import log_ndtr

from geotdoa.center_service.correlation.baselines import MID_SECOND, Lock, lock_between, shared_rows
from geotdoa.center_service.correlation.f_arrays import acquire, crowding
from geotdoa.center_service.correlation.f_arrays.linking import Group, hubs_of, stations_in
from geotdoa.center_service.correlation.f_arrays.peaks import REACH
from geotdoa.center_service.correlation.f_arrays.recording import MIN_SAMPLES, FRecording
from geotdoa.center_service.correlation.f_arrays.track import FBaseline, track
from geotdoa.center_service.correlation.settings import CorrelationSettings
from geotdoa.common.arrays import Floats, Ints
from geotdoa.common.wgs84 import LIGHT_M_S

# These two bound the time that a signal with many ghosts, or a file with a wild drift, can take.
_MAX_PEAKS = 6  # of a pair
_MAX_DRIFT = 20.0  # samples a second
# The rest are judgements.
_SAME_PEAK = 2.5  # samples; lines that come closer are one peak's
_NEARBY = np.arange(-1, 2)  # samples about a line at which its peak may lie
_CHOICES = 2 * _SAME_PEAK + len(_NEARBY)  # of lag that a pair has left, once other pairs have fixed its line
_LISTED = 5.2  # the height of a peak that is tried as a source's; noise gives one in about ten pairs
_SEEN = 3.0  # the height of a sum at a lag that other pairs have fixed
_OVER_GHOST = 2.5  # a source's peak is so many times what a ghost in its place would be
_GHOST_SEEN = 4.5  # noise hardly reaches this in an autocorrelation, at the few lags that are looked at
_FLANK_END = 0.02  # of the peak
# Side lobes lie below an autocorrelation's noise, but pull at a much weaker peak. They reach this share of
# their own peak, within so many samples of it (simulated).
_LOBE_SHARE, _LOBES_END = 0.008, 12
# In samples: a pull that does not matter beside the triggers' jitter, and one that leaves no measurement.
_SLIGHT_PULL, _MAX_PULL = 0.03, 0.5
_MAD_TO_SIGMA = 1.4826


@dataclass(frozen=True)
class Source:
    group: Group
    baselines: Sequence[FBaseline]
    pull: float = 0.0  # how far other sources' peaks may have moved its lags, in samples

    @property
    def bias_m(self) -> float:
        """The error that other signals may add to every second alike, 1 sigma."""
        samples = max(self.pull, crowding.beat_bias(self.baselines))
        return samples * LIGHT_M_S / self.baselines[0].a.grid_hz


@dataclass(frozen=True)
class Curves:
    """A correlation at all lags, for each second, in units of its noise."""

    seconds: Ints
    lags: Ints
    values: Floats

    def about(self, line: Lock, seconds: Ints) -> Floats:
        """The values on a line and beside it, by (second, distance)."""
        columns = np.rint(line.lag_at(seconds)).astype(int)[:, None] + _NEARBY - self.lags[0]
        rows = np.searchsorted(self.seconds, seconds)[:, None]
        return np.asarray(self.values[rows, np.clip(columns, 0, len(self.lags) - 1)])


class Autocorrelation:
    def __init__(self, recording: FRecording) -> None:
        lags, values = acquire.correlate(recording, recording, np.abs(recording.all_spectra) ** 2 + 0j)
        # The peak at no lag is much of the RMS, so the noise is taken from the median of some lags.
        values /= _MAD_TO_SIGMA * np.median(np.abs(values[:, :: len(lags) // 256]))
        self.curves, self.length = Curves(recording.seconds, lags, values), recording.length
        shape = values[:, -lags[0] :].mean(axis=0)
        self.top = float(shape[0])
        self.flank = int(np.argmax(shape < _FLANK_END * self.top))


class Pair:
    """Two recordings' correlation, with the peaks upright, and the lines along which its sums peak."""

    def __init__(
        self,
        a: FRecording,
        b: FRecording,
        lock: Lock,
        own: Sequence[Autocorrelation],
        settings: CorrelationSettings,
    ) -> None:
        self.a, self.b, self._sign, self._own = a, b, lock.sign, own
        self._max_drift = min(max(settings.max_drift_m_s / LIGHT_M_S * a.grid_hz, abs(lock.drift)), _MAX_DRIFT)
        rows_a, rows_b = shared_rows(a, b)
        self.seconds = a.seconds[rows_a]
        cross_spectra = acquire.cross_spectra_less_pattern(a.spectra(rows_a), b.spectra(rows_b))
        lags, values = acquire.correlate(a, b, lock.sign * cross_spectra)
        self._curves = Curves(self.seconds, lags, values)
        self._ends_s = int(self.seconds[0]) - MID_SECOND, int(self.seconds[-1]) - MID_SECOND
        self._max_move = round(self._max_drift * int(np.ptp(self.seconds)))
        self.lines = len(lags) * (2 * self._max_move + 1)  # that are searched

    @cached_property
    def peaks(self) -> list[Lock]:
        """The highest first. A line that crosses a higher one only holds a part of that one's sum."""
        lags, span_s = self._curves.lags, int(np.ptp(self.seconds))
        needed = _LISTED * len(self.seconds) ** 0.5
        tops = []
        sums = acquire.drifting_sums(self._curves.values, self.seconds, self._max_drift)
        for move, total in enumerate(sums, -self._max_move):
            high = np.flatnonzero(total[1:-1] > needed) + 1
            is_top = (total[high] >= total[high - 1]) & (total[high] > total[high + 1])
            tops += [(float(total[i]), int(lags[i]), move / max(span_s, 1)) for i in high[is_top]]
        peaks: list[Lock] = []
        for _, first_lag, drift in sorted(tops, reverse=True):
            line = Lock(first_lag - drift * self._ends_s[0], drift, self._sign)
            if all(self.gap(line, peak) > _SAME_PEAK for peak in peaks):
                peaks.append(line)
            if len(peaks) == _MAX_PEAKS:
                break
        return peaks

    def gap(self, line: Lock, other: Lock) -> float:
        """How close two lines come, in samples."""
        first, last = (line.lag - other.lag + (line.drift - other.drift) * end_s for end_s in self._ends_s)
        return min(abs(first), abs(last)) if first * last > 0 else 0.0

    def line_of(self, group: Group) -> Lock | None:
        """The pair's own peak where a group's locks lead, since those may have come through blended peaks."""
        if self.a not in group or self.b not in group:
            return None
        line = lock_between(group, self.a, self.b)
        return next((peak for peak in self.peaks if abs(peak.lag - line.lag) <= _SAME_PEAK), line)

    def heights(self, line: Lock) -> Floats:
        """Of each second."""
        values = self._curves.about(line, self.seconds)
        return np.asarray(values[:, values.sum(axis=0).argmax()])

    def height(self, line: Lock) -> float:
        return float(self.heights(line).sum() / len(self.seconds) ** 0.5)

    def height_beside(self, line: Lock, parent: Lock) -> float:
        """In the seconds that hold the parent. A pulse that jumps gives two peaks too, but never at once."""
        weights = self.heights(parent)
        return float(self.heights(line) @ weights / np.linalg.norm(weights))

    def is_on_flank(self, line: Lock, parent: Lock) -> bool:
        """Lines are known to a sample, so at the flank's end the height must tell."""
        beyond = self.gap(line, parent) - max(own.flank for own in self._own)
        return beyond < 0 or (beyond < 2 and self.height(line) < _OVER_GHOST * self.ghost_height(line, parent))

    def _own_heights(self, own: Autocorrelation, line: Lock, parent: Lock) -> Floats:
        sums = own.curves.about(parent.back.then(line), self.seconds).sum(axis=0)
        return np.asarray(sums / len(self.seconds) ** 0.5)

    def ghost_height(self, line: Lock, parent: Lock) -> float:
        """The most that a ghost of `parent` may have on a line. It is high if a record is too short to tell."""
        shared = crowding.overlap(self.a, self.b, line.lag)
        distance = abs(line.lag - parent.lag)
        heights = [max(self._own_heights(own, line, parent).max(), 1.0) for own in self._own]  # 1 is the noise
        own_shared = np.maximum([own.length - distance for own in self._own], 1)
        return float(np.max(np.sqrt(shared / own_shared) * heights))

    def pull(self, line: Lock, rival: Lock) -> float:
        """The share of a line's height that may be the rival's. It moves the peak by as much of a width."""
        root_count = len(self.seconds) ** 0.5
        share = max(
            (np.abs(self._own_heights(own, line, rival)).max() - _GHOST_SEEN) / (own.top * root_count)
            for own in self._own
        )
        least = _LOBE_SHARE if self.gap(line, rival) < _LOBES_END else 0.0
        return max(share, least) * self.height(rival) / max(self.height(line), 1.0)


def sources_of(first: Source, settings: CorrelationSettings) -> list[Source]:
    """The strongest first. `first` has the highest peak of each pair, and stands if no other signal shows."""
    sources = (
        _searched(first, settings) if crowding.is_crowded(first.group, first.baselines, settings) else [first]
    )
    return [
        replace(source, baselines=baselines)
        for source in sources
        if (baselines := crowding.of_one_signal(source.baselines))
    ]


def _searched(first: Source, settings: CorrelationSettings) -> list[Source]:
    own = {recording: Autocorrelation(recording) for recording in first.group}
    hubs = hubs_of(first.group, first.baselines)
    pairs = [
        Pair(a, b, lock_between(first.group, a, b), (own[a], own[b]), settings)
        for a, b in combinations(first.group, 2)
        if a.station != b.station and (a in hubs or b in hubs) and len(shared_rows(a, b)[0])
    ]
    groups = _groups(pairs, list(first.group), settings.false_alarm_rate / acquire.SEARCHES)
    if not groups or (len(groups) == 1 and _is_same(groups[0], first.group)):
        return [first]
    measured = (_measured(group, [other for other in groups if other is not group], pairs) for group in groups)
    return sorted(
        (source for source in measured if source.baselines),
        key=lambda source: -float(np.mean([baseline.strength for baseline in source.baselines])),
    )


def _is_same(group: Group, other: Group) -> bool:
    return group.keys() == other.keys() and bool(np.ptp([group[r].lag - other[r].lag for r in group]) < REACH)


def _groups(pairs: Sequence[Pair], recordings: Sequence[FRecording], rate: float) -> list[Group]:
    """The locks of each source. Any but the first needs a triangle, if there are stations for one."""
    seeds = [(pair, peak) for pair in pairs for peak in pair.peaks]
    least_stations = min(3, len({recording.station for recording in recordings}))
    groups: list[Group] = []
    for pair, peak in sorted(seeds, key=lambda seed: -seed[0].height(seed[1])):
        if any(line and pair.gap(peak, line) <= _SAME_PEAK for line in map(pair.line_of, groups)):
            continue
        group = {pair.a: Lock(), pair.b: peak}
        for recording in 2 * list(recordings):  # one that is no hub may have a pair with the group only later
            if recording not in group and (lock := _closing_lock(recording, group, pairs, rate)):
                group[recording] = lock
        if not groups or (
            len(stations_in(group)) >= least_stations
            and all(_is_apart(group, other, pairs, rate) for other in groups)
        ):
            groups.append(group)
    return groups


def _closing_lock(recording: FRecording, group: Group, pairs: Sequence[Pair], rate: float) -> Lock | None:
    """Of the recording's peaks with the group's members, the one that its other pairs bear out best."""
    sides = [pair for pair in pairs if {pair.a, pair.b} - group.keys() == {recording}]
    candidates = [
        group[pair.a].then(peak) if pair.b is recording else group[pair.b].then(peak.back)
        for pair in sides
        for peak in pair.peaks
    ]
    best, best_heights = None, [0.0]
    for lock in candidates:
        told = sorted(_told_heights(recording, group | {recording: lock}, pairs))
        if told > best_heights and told[0] > _SEEN and _beyond_noise(told, sides[0].lines, 1, rate):
            best, best_heights = lock, told
    return best


def _beyond_noise(heights: Sequence[float], lines: int, searched: int, rate: float) -> bool:
    """Whether some pairs' heights sum to more than noise gives, if all lines were searched on some of them."""
    log_trials = searched * math.log(lines) + len(heights) * math.log(_CHOICES)  # too many for a float
    return bool(log_ndtr(-sum(heights) / math.sqrt(len(heights))) + log_trials < math.log(rate))


def _told_heights(recording: FRecording, group: Group, pairs: Sequence[Pair]) -> Iterator[float]:
    """The heights on a recording's pairs with a group, but for the pairs that may be too weak for a peak."""
    heights, samples = {}, {}
    for pair in pairs:
        if pair.a in group and pair.b in group:
            line = lock_between(group, pair.a, pair.b)
            shared = crowding.overlap(pair.a, pair.b, line.lag)
            if shared >= MIN_SAMPLES:
                heights[pair], samples[pair] = pair.height(line), shared * len(pair.seconds)

    def best_coefficient(end: FRecording) -> float:
        return max(heights[pair] / math.sqrt(samples[pair]) for pair in heights if end in (pair.a, pair.b))

    for pair, height in heights.items():
        if recording in (pair.a, pair.b) and (
            pair.peaks or crowding.must_show(best_coefficient(pair.a), best_coefficient(pair.b), samples[pair])
        ):
            yield height


def _is_apart(group: Group, stronger: Group, pairs: Sequence[Pair], rate: float) -> bool:
    """Whether a group's peaks are another signal's than those of a stronger group, and not its ghosts."""
    apart = [
        (pair, line, parent)
        for pair in pairs
        if (line := pair.line_of(group)) and (parent := pair.line_of(stronger))
        if not pair.is_on_flank(line, parent)
    ]
    heights = np.array([pair.height_beside(line, parent) for pair, line, parent in apart])
    ghosts = np.array([pair.ghost_height(line, parent) for pair, line, parent in apart])
    return bool(
        heights.sum() > _OVER_GHOST * ghosts.sum()
        and np.all(ghosts < np.maximum(heights / _OVER_GHOST, _GHOST_SEEN))
        and _beyond_noise(heights.tolist(), pairs[0].lines, min(len(apart), len(group) - 1), rate)
    )


def _measured(group: Group, rivals: Sequence[Group], pairs: Sequence[Pair]) -> Source:
    """From the pairs on which no rival pulls at the peak, and the least pulled that link further stations."""
    pulled = []
    for pair in pairs:
        if line := pair.line_of(group):
            others = [other for other in map(pair.line_of, rivals) if other]
            gap = min((pair.gap(line, other) for other in others), default=np.inf)
            if gap > _SAME_PEAK and (baseline := track(pair.a, pair.b, line, min(gap / 2, REACH))):
                pulled.append((baseline.width * sum(pair.pull(line, other) for other in others), baseline))

    linked = {recording: {recording} for baseline in pulled for recording in (baseline[1].a, baseline[1].b)}
    baselines, largest_pull = [], 0.0
    for pull, baseline in sorted(pulled, key=lambda each: each[0]):
        if pull <= _SLIGHT_PULL or (pull <= _MAX_PULL and baseline.b not in linked[baseline.a]):
            both = linked[baseline.a] | linked[baseline.b]
            linked.update(dict.fromkeys(both, both))
            baselines.append(baseline)
            largest_pull = pull
    return Source(group, baselines, largest_pull)
