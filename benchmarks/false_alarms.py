"""A day of noise alone at five stations must give no point; and the false-alarm rate must be as stated.

python -m benchmarks.false_alarms [MINUTES]      (default: 1440)
"""

import os
import sys
from dataclasses import replace

import numpy as np

from geotdoa.center_service.correlation.f_arrays import acquire
from geotdoa.center_service.correlation.f_arrays.recording import recordings_of
from geotdoa.center_service.correlation.settings import CorrelationSettings
from geotdoa.center_service.runner.pool import ordered_map
from geotdoa.common.times import Label
from support import scenes
from support.confidence import count_range

LOOSE_RATE = 0.1  # high enough to count


def one_minute(minute, models):
    """How many points the defaults give, and whether one pair raises an alarm at the loose rate.

    F of noise is Gaussian, so it is drawn directly; a filter gives it the colour of a tuner's band.
    """
    rng, seconds, files = np.random.default_rng(minute), tuple(Label(minute, s) for s in range(60)), []
    for model in models:
        white = rng.standard_normal((60, 10241), np.float32)
        f = np.rint(9 * white[:, 1:] + 4.5 * white[:, :-1]).astype(np.int8)
        files.append(replace(model, seconds=seconds, f=f))
    pair, loose = recordings_of(files[:2], {}), CorrelationSettings(false_alarm_rate=LOOSE_RATE)
    alarm = any(way(*pair, loose) for way in (acquire.by_probes, acquire.by_summing, acquire.label_error_s))
    return len(scenes.correlated(scenes.FIVE, files).points), alarm


def main():
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 1440
    models = list(scenes.captures(scenes.FIVE, [0]).values())
    minutes = range(scenes.MINUTE, scenes.MINUTE + count)
    points, alarms = np.sum(
        list(ordered_map(one_minute, minutes, (models,), len(os.sched_getaffinity(0)), None)), axis=0
    )
    print(f"{count} minutes of noise at five stations: {points} points (limit 0)")
    print(f"at false_alarm_rate = {LOOSE_RATE}, {alarms / count:.3f} of the searches raise an alarm")
    return int(points > 0 or alarms > count_range(count, LOOSE_RATE)[1])


if __name__ == "__main__":
    sys.exit(main())
