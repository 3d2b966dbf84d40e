"""What a station records on a pulse."""

from collections.abc import Callable
from dataclasses import dataclass, field

from geotdoa.common.capture import Share


@dataclass(frozen=True)
class Tuning:
    """All records of one capture file have the same tuning."""

    target: str
    pps_delay_s: float
    frequency_hz: float | None = None  # of the carrier in the sky; a scope does not know it
    symbol_rate_hz: float | None = None  # None leaves it to the radio to measure
    share: Share = field(default_factory=Share)
    drift_m_s: float = 0.0  # how fast the schedule moves the delay, as a path


Plan = Callable[[int | None], Tuning]
"""What to record on the pulse of a Unix second, which is None until GPS has told the time.

It is asked about a second ahead, and must not wait. A record goes to the file of the tuning that it was taken
with, so a wrong guess of the second mislabels nothing.
"""
