"""The `[correlation]` table of the center config."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from geotdoa.common.config import setting

_MAX_SCHEDULED_M_S = 100.0  # bounds the work that a file can ask for; 20 degrees and 3000 km give 90
_FEWEST_SECONDS = 5  # with fewer, a line through them leaves too little to measure their scatter by
_FEWEST_RECORDS = 3  # of I,Q, whose noise is known without their scatter


@dataclass(frozen=True)
class CorrelationSettings:
    min_count: int = setting(
        10,
        f"A normal point needs this many seconds of 60. A target with a smaller share needs fewer, "
        f"down to {_FEWEST_SECONDS}. I,Q needs that share of its records, and at least {_FEWEST_RECORDS}.",
        1,
        61,
    )
    max_scatter_m: float = setting(
        9.3,
        "A minute is dropped if its seconds scatter by more than this, apart from the receivers' noise. "
        "The observatory used 3.0, and 9.3 for older GPS receivers; a trigger alone gives 2.45 at 50 MS/s.",
        0.01,
        1e4,
    )
    false_alarm_rate: float = setting(
        1e-7,
        "The chance that the search of one baseline's minute takes noise for a peak.",
        1e-15,
        0.5,
    )
    max_drift_m_s: float = setting(
        6.0,
        "The fastest change of a range difference that is searched for in a weak signal, beyond what "
        "schedules foresee. With scopes, allow 1.5 for each degree of inclination and 1000 km of baseline. "
        "A strong signal has no limit.",
        0,
        50,
    )

    def for_drifts(self, drifts_m_s: Sequence[float]) -> Self:
        """The settings for a minute in which schedules moved the stations' delays at these speeds."""
        foreseen_m_s = max(drifts_m_s, default=0.0) - min(drifts_m_s, default=0.0)
        return replace(self, max_drift_m_s=self.max_drift_m_s + min(foreseen_m_s, _MAX_SCHEDULED_M_S))

    def for_records(self, records: int) -> Self:
        """The settings for a minute in which the stations took so many records of I,Q."""
        scaled = max(math.ceil(self.min_count * records / 60), _FEWEST_RECORDS)
        return replace(self, min_count=min(scaled, self.min_count, records))

    def for_share(self, seconds: int) -> Self:
        """The settings for a minute of which a schedule gave the target so many seconds."""
        scaled = max(math.ceil(self.min_count * seconds / 60), _FEWEST_SECONDS)
        return replace(self, min_count=min(scaled, self.min_count))
