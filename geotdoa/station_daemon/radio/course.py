"""The crystal's course: where the pulses truly lay on the radio's counter, from a minute of latches.

One latch is rounded to a tick, which is 6 m, and a minute of I,Q has only six records to average that over.
The crystal runs smoothly, so the latches of the other seconds can help.

The model is a parabola, for a crystal that warms evenly, plus the phase of a frequency that walks at random,
plus white noise on each latch. Its best estimate is a smoothing spline, and the sizes of the walk and the noise
are those of the highest restricted likelihood (Wahba, Spline Models for Observational Data, 1990). So a calm
crystal gives the parabola, and a wild one leaves each pulse to its own latch.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from geotdoa.common.arrays import Floats
from geotdoa.station_daemon.radio.interface import SAMPLE_RATE_HZ

_ROUNDING_NS2 = (1e9 / SAMPLE_RATE_HZ) ** 2 / 12
_NOISES_NS2 = _ROUNDING_NS2 * np.geomspace(1, 64, 19)  # a receiver's sawtooth may add to the rounding
_WALKS_NS2_S3 = np.geomspace(1e-5, 1e7, 49)


class Course(NamedTuple):
    errors_ns: Floats  # each pulse as it was given, minus the course
    covariance_ns2: Floats  # of the course at the pulses


def fit_course(pulses_ns: Sequence[float]) -> Course:
    """Takes the counter's values at pulses, which may have gaps between them but no jump of the counter."""
    elapsed_ns = np.array(pulses_ns) - pulses_ns[0]
    seconds = np.rint(elapsed_ns / 1e9)
    # These patterns have no parabola in them, and the walk and the noise excite each of them independently.
    unlike_trend = np.linalg.qr(np.vander(seconds, 3), mode="complete")[0][:, 3:]
    walk_s3 = np.abs(seconds[:, None] - seconds) ** 3 / 12
    gains_s3, turn = np.linalg.eigh(unlike_trend.T @ walk_s3 @ unlike_trend)
    patterns = unlike_trend @ turn
    amounts_ns = (elapsed_ns - 1e9 * seconds) @ patterns

    variances_ns2 = _NOISES_NS2[:, None, None] + _WALKS_NS2_S3[:, None] * gains_s3
    misfits = (np.log(variances_ns2) + amounts_ns**2 / variances_ns2).sum(axis=2)
    noise, walk = np.unravel_index(misfits.argmin(), misfits.shape)
    noise_shares = _NOISES_NS2[noise] / variances_ns2[noise, walk]
    return Course(
        errors_ns=patterns @ (noise_shares * amounts_ns),
        covariance_ns2=_NOISES_NS2[noise] * (np.eye(len(seconds)) - patterns * noise_shares @ patterns.T),
    )
