"""From GPS time to UTC labels, across week rollovers and leap seconds."""

from collections import Counter

from geotdoa.common.times import DAY_S, Label, day_of

GPS_EPOCH_S = 315_964_800  # 1980-01-06 as Unix time
WEEK_S = 7 * DAY_S
ROLLOVER_S = 1024 * WEEK_S
_WATCH_S = 3600  # either side of midnight; a receiver may take a new offset up minutes late


def unroll(time_s: int, not_before_s: float) -> int:
    """Add the 1024 weeks that a receiver has lost, as often as it takes to reach `not_before_s`."""
    return time_s + max(0, -int((time_s - not_before_s) // ROLLOVER_S)) * ROLLOVER_S


class Labeller:
    """Labels a stream of GPS seconds.

    No source says in which message a receiver's UTC offset changes at a leap second. So around midnight the
    offset is held against the one from before, and a second that could be either of two gets no label.
    """

    def __init__(self) -> None:
        self._midnight_s = 0
        self._evening: Counter[tuple[int, bool]] = Counter()  # counted, since one message may be damaged

    def label(self, gps_s: int, offset_s: int, leap_pending: bool, shown_second: int) -> Label | None:
        """`gps_s - offset_s` is Unix time. `shown_second` is that of the receiver's own UTC date, or 0."""
        utc_s = gps_s - offset_s
        midnight_s = round(utc_s / DAY_S) * DAY_S
        if abs(utc_s - midnight_s) > _WATCH_S:
            return Label.from_unix(utc_s)
        if midnight_s != self._midnight_s:
            self._midnight_s, self._evening = midnight_s, Counter()
        # The notice comes months early and has no date, but only June and December have ever leapt.
        leap_pending &= day_of(midnight_s).strftime("%m-%d") in ("01-01", "07-01")
        leap_second = Label(midnight_s // 60 - 1, 60)
        if utc_s < midnight_s - 1:
            self._evening[offset_s, leap_pending] += 1
        if not self._evening:
            if shown_second == 60:
                return leap_second
            return None if leap_pending else Label.from_unix(utc_s)

        (old_offset_s, leap_due), _ = self._evening.most_common(1)[0]
        past_midnight_s, step_s = gps_s - old_offset_s - midnight_s, offset_s - old_offset_s
        if past_midnight_s == 0 and (step_s == 1 or (step_s == 0 and (leap_due or shown_second >= 59))):
            return leap_second
        if past_midnight_s < 0:
            return Label.from_unix(utc_s) if step_s == 0 else None
        return Label.from_unix(utc_s) if (past_midnight_s and step_s) or not leap_due else None
