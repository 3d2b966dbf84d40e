"""What a station records on a pulse."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from geotdoa.common.capture import Share

_MOST_NAMED = 4


@dataclass(frozen=True)
class Tuning:
    """All records of one capture file have the same tuning."""

    target: str | None  # None for the I,Q of a band, which only a radio records
    pps_delay_s: float
    frequency_hz: float | None = (
        None  # of the carrier or the band's middle in the sky; a scope does not know it
    )
    symbol_rate_hz: float | None = None  # None leaves it to the radio to measure
    share: Share = field(default_factory=Share)
    drift_m_s: float = 0.0  # how fast the schedule moves the delay, as a path
    polarisation: str | None = None

    @property
    def is_band(self) -> bool:
        return self.target is None


Plan = Callable[[int | None], Tuning]
"""What to record on the pulse of a Unix second, which is None until GPS has told the time.

It is asked about a second ahead, and must not wait. A record goes to the file of the tuning that it was taken
with, so a wrong guess of the second mislabels nothing.
"""


def carrier_name(target: str | None, frequency_hz: float | None) -> str:
    return f"{target or 'the band'} at {(frequency_hz or 0) / 1e6:g} MHz"


def few_of(texts: Sequence[str], separator: str) -> str:
    """A list of bounded length. A sweep has 55 bands, and the station's problems go into every file."""
    more = len(texts) - _MOST_NAMED
    return separator.join(texts[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")
