"""The minutes of a folder that a survey correlates: each band's last and first, and a few between."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from geotdoa.center_service.correlation.jobs import Jobs, MinuteJob
from geotdoa.center_service.network.bands import IQ_PREFIX
from geotdoa.common.capture_file import CaptureError, decode_meta, read_bounded

# Judgements. The steps back from a band's last minute grow slowly enough to follow a satellite, up to a day.
_FIRST_AGES_MINUTES = 0, 10, 30, 90, 180, 360, 600, 840, 1140
_MOST_MINUTES = 64  # for all bands together, but each has two
_STATION_MINUTES = 60  # a minute with one more station may be so much farther from the wanted time


def chosen(jobs: Jobs) -> list[MinuteJob]:
    """In time order. If no file has records, the last minute stands for all, and shows what is wrong."""
    files: dict[str, Counter[int]] = defaultdict(Counter)  # by band and minute
    minutes = set()
    for job in jobs:
        minutes = {job.minute}
        for band in filter(None, map(_band_label, job.paths)):
            files[band][job.minute] += 1
    if ladders := [_ladder(counts) for counts in files.values()]:
        each = max(_MOST_MINUTES // max(sum(len(ladder) > 2 for ladder in ladders), 1), 2)
        minutes = {ladder[round(n)] for ladder in ladders for n in np.linspace(0, len(ladder) - 1, each)}
    return [job for job in jobs if job.minute in minutes]


def _band_label(path: Path) -> str | None:
    """What a band's files share. The archive's folders name the bands, which spares opening weeks of files."""
    if (folder := path.parent.parent.name).startswith(IQ_PREFIX):
        return folder
    try:
        meta = decode_meta(read_bounded(path))
    except (CaptureError, OSError):
        return None
    return f"{meta.get('target')} {meta.get('frequency_hz')}" if meta.get("seconds") else None


def _ladder(files: Mapping[int, int]) -> list[int]:
    """One band's minutes near each of the ages, given its number of files in each minute."""
    minutes, counts = np.array(sorted(files.items())).T
    span = minutes[-1] - minutes[0]
    ages = [age for age in (*_FIRST_AGES_MINUTES, *range(1440, span, 1440)) if age < span] + [span]
    worth = _STATION_MINUTES * counts + (span + 1440) * (counts > 1)  # one station alone shows nothing
    return sorted({int(minutes[np.argmax(worth - abs(minutes[-1] - age - minutes))]) for age in ages})
