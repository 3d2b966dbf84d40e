"""What a correlator hands to the solving: recordings, the locks between them, and measured baselines.

Nothing here depends on what the records hold. A payload has its own subclass of `Recording`.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self, TypeVar

import numpy as np

from geotdoa.common.arrays import Floats, Ints

MID_SECOND = 30


class Bias(NamedTuple):
    """The errors to expect of a pair's lag that are the same in every second of a minute, 1 sigma."""

    steady_m: float
    without_jitter_m: float  # depends on where the peak falls between two samples, so jitter averages it out


@dataclass(frozen=True, eq=False)
class Recording(ABC):
    """One station's records of a minute, with one set of settings."""

    station: str
    seconds: Ints  # of the minute, rising
    pps_delay_s: float
    native_hz: float  # the nominal rate at which the station sampled
    grid_hz: float  # the nominal rate of the samples that are correlated
    start_rounding_samples: float  # the step to which each record's start is known to be rounded, or 0
    may_be_triggered: ClassVar[bool] = True  # so that a record starts anywhere within a sample

    @property
    @abstractmethod
    def length(self) -> int:
        """The samples in a record."""

    @abstractmethod
    def at_s(self, index: Floats | float) -> Floats:
        """The nominal time of a sample, from the start of its record."""

    @abstractmethod
    def bias_against(self, other: Self) -> Bias:
        """The bias of the lag between two recordings, whether it was measured directly or through others."""


AnyRecording = TypeVar("AnyRecording", bound=Recording)


@dataclass(frozen=True)
class Lock:
    """Sample `j` of one recording is sample `j + lag_at(second)` of another, to a sample or two."""

    lag: float = 0.0  # at MID_SECOND
    drift: float = 0.0  # samples a second
    sign: int = 1  # -1 if one of the two has I and Q swapped

    def lag_at(self, seconds: Ints) -> Floats:
        return np.asarray(self.lag + self.drift * (seconds - MID_SECOND))

    def then(self, other: "Lock") -> "Lock":
        """From a to c, if this leads from a to b and `other` from b to c."""
        return Lock(self.lag + other.lag, self.drift + other.drift, self.sign * other.sign)

    @property
    def back(self) -> "Lock":
        return Lock(-self.lag, -self.drift, self.sign)


@dataclass(frozen=True, eq=False)
class Baseline:
    """Sample `middle` of `a` is sample `middle + lag` of `b`. The lag grows by `stretch` with each sample."""

    a: Recording
    b: Recording
    seconds: Ints  # those in which the peak was held
    middle: float
    lag: Floats
    lag_variance: float  # of one second, from the receivers' noise alone
    stretch: Floats
    stretch_variance: float
    strength: float  # peak to noise of one second


def shared_rows(a: Recording, b: Recording, b_late_s: int = 0) -> tuple[Ints, Ints]:
    """The rows of `a` and of `b` that hold the same seconds, if the labels of `b` are `b_late_s` too high."""
    rows_a, rows_b = np.nonzero(a.seconds[:, None] == b.seconds - b_late_s)
    return rows_a, rows_b


def lock_between(group: Mapping[AnyRecording, Lock], a: AnyRecording, b: AnyRecording) -> Lock:
    """From `a` back to the origin that the group's locks share, and on to `b`."""
    return group[a].back.then(group[b])
