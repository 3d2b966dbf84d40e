"""Finds the second to which a record belongs.

Neither a scope nor a radio knows the time, and the receiver names a pulse only afterwards, over a line that can
lag. Only the times at which the PC saw them tie a trigger to a report. So a trigger waits for two more seconds
of evidence, and is dropped unless all the evidence agrees.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from geotdoa.common.arrays import Complexes
from geotdoa.common.times import Label
from geotdoa.station_daemon.gps.interface import Report
from geotdoa.station_daemon.radio.band import BandPulse
from geotdoa.station_daemon.tuning import Tuning

# reason: meaning
DROP_REASONS = {
    "stale": "The scope was ready without having been seen to wait.",
    "frozen": "A channel repeated the samples of an earlier record.",
    "dead_channel": "I or Q was flat.",
    "extra_trigger": "There was another trigger in the same second.",
    "stalled": "The PC did not see the trigger promptly.",
    "no_report": "Its time message, or the next, was lost or late.",
    "no_gps_time": "The receiver had no good time for this pulse, or the next.",
    "unconfirmed": "Too few nearby pulses agree with its time.",
    "lagging": "Time messages are whole seconds later than they were.",
    "settling": "The radio was still finding the pulse's beat, or trying its rate.",
    "lost_burst": "The radio's samples did not come whole and on time.",
}

# When a pulse's report may be heard. A delayed pulse can follow its report; a Resolution SMT takes 0.42 s.
_REPORT_FROM_S, _REPORT_UNTIL_S = -0.1, 0.7
REPORT_LAG_S = 0.3  # how far the last reported time is behind the true time, to within 0.4 s
_ALONE_S = 0.6  # no other trigger may be this near
_EVIDENCE_S = 8.5
_CONFIRMATIONS_TO_GO_ON, _CONFIRMATIONS_TO_START = 2, 5
_TRACK_LASTS_S = 30.0
_MEMORY_LASTS_S = 3600.0  # a PC's crystal loses less than half a second in that time
_SLACK_S, _CRYSTAL_ERROR = 0.001, 200e-6
_POLL_IDLE_S, _POLL_SEARCH_S, _POLL_FINE_S = 0.2, 0.008, 0.002


@dataclass(frozen=True, eq=False)
class Trigger:
    """An edge reached the scope or the radio between two readings of `Clock.now()`."""

    earliest_s: float
    latest_s: float
    iq: Complexes
    tuning: Tuning
    flaw: str | None = None  # a key of DROP_REASONS
    band: BandPulse | None = None  # in place of `iq`, if the tuning is a band

    def in_step_with(self, other: "Trigger", seconds: int) -> bool:
        """Whether this can have come exactly `seconds` after the other."""
        gap_s = max(self.earliest_s - other.latest_s - seconds, other.earliest_s + seconds - self.latest_s)
        return gap_s <= _SLACK_S + _CRYSTAL_ERROR * abs(seconds)

    def on_grid_of(self, other: "Trigger") -> bool:
        return self.in_step_with(other, round(self.latest_s - other.latest_s))


@dataclass(frozen=True)
class Record:
    label: Label
    trigger: Trigger
    report: Report

    def corrected_iq(self, sample_rate_hz: float) -> Complexes:
        """The samples as if the pulse had come when it was due. The ends wrap round, by about a sample."""
        iq, later = self.trigger.iq, self.report.correction_s * sample_rate_hz
        if not later:
            return iq
        angles = (2 * np.pi * later * np.fft.fftfreq(len(iq))).astype(np.float32)
        return np.asarray(np.fft.ifft(np.fft.fft(iq) * (np.cos(angles) + 1j * np.sin(angles))), np.complex64)


class Pairer:
    def __init__(self, max_window_s: float) -> None:
        self._max_window_s = max_window_s
        self._triggers: deque[Trigger] = deque()
        self._undecided: deque[Trigger] = deque()
        self._reports: deque[Report] = deque(maxlen=32)
        self._last: Record | None = None

    def add_trigger(self, trigger: Trigger) -> None:
        self._triggers.append(trigger)
        self._undecided.append(trigger)

    def add_report(self, report: Report) -> None:
        self._reports.append(report)

    def decide(self, now: float) -> list[Record | str]:
        """A record, or the reason to drop it, for each trigger whose evidence is in."""
        verdicts = []
        while self._undecided and self._can_be_judged(self._undecided[0], now):
            trigger = self._undecided.popleft()
            while self._triggers[0].latest_s < trigger.latest_s - _EVIDENCE_S:
                self._triggers.popleft()
            verdicts.append(verdict := self._judge(trigger))
            if isinstance(verdict, Record):
                self._last = verdict
        return verdicts

    def pause_s(self, now: float) -> float:
        """How long to wait before the next look at the scope: briefly while a pulse is due."""
        if self._last is None or now - self._last.trigger.latest_s > _TRACK_LASTS_S:
            return _POLL_SEARCH_S
        known = self._last.trigger
        # The first look comes early enough to time the trigger well even if the next look is late.
        lead_s = 0.7 * self._max_window_s
        since_lead_s = (now - known.earliest_s + lead_s + _POLL_FINE_S) % 1
        due_in_s = lead_s + _POLL_FINE_S - since_lead_s
        seen = now - self._triggers[-1].latest_s <= since_lead_s
        if seen or due_in_s < known.earliest_s - known.latest_s - lead_s:
            return min(_POLL_IDLE_S, 1 + _POLL_FINE_S - since_lead_s)
        return max(_POLL_FINE_S, 0.8 * due_in_s)

    def _can_be_judged(self, trigger: Trigger, now: float) -> bool:
        newest_s = self._reports[-1].heard_s if self._reports else -math.inf
        return (
            now > trigger.latest_s + 2.9 or min(newest_s, self._triggers[-1].latest_s) > trigger.latest_s + 1.9
        )

    def _judge(self, trigger: Trigger) -> Record | str:
        if trigger.flaw:
            return trigger.flaw
        others = [other for other in self._triggers if other is not trigger]
        if any(abs(other.latest_s - trigger.latest_s) < _ALONE_S for other in others):
            return "extra_trigger"
        if not self._is_well_timed(trigger):
            return "stalled"
        report = self._report_of(trigger)
        if report is None or all(r.count != report.count + 1 for r in self._reports):
            return "no_report"
        if report.label is None or not report.usable or not self._next_report_agrees(report, report.label):
            return "no_gps_time"
        record = Record(report.label, trigger, report)
        if self._is_lagging(record):
            return "lagging"
        return (
            record if self._is_confirmed(record, list(filter(self._is_well_timed, others))) else "unconfirmed"
        )

    def _is_well_timed(self, trigger: Trigger) -> bool:
        return trigger.latest_s - trigger.earliest_s <= self._max_window_s

    def _report_of(self, trigger: Trigger) -> Report | None:
        heard = [r for r in self._reports if _REPORT_FROM_S < r.heard_s - trigger.latest_s < _REPORT_UNTIL_S]
        return heard[0] if len(heard) == 1 else None

    def _next_report_agrees(self, report: Report, label: Label) -> bool:
        """Whether the next second is good too, and has the next label: an alarm can come a second late."""
        successors = {Label(label.minute, label.second + 1)}
        if label.second >= 59:
            successors.add(Label(label.minute + 1, 0))
        return any(r.count == report.count + 1 and r.usable and r.label in successors for r in self._reports)

    def _is_lagging(self, record: Record) -> bool:
        """Whether the receiver has counted fewer seconds than the PC, which a line that lags would explain."""
        if self._last is None:
            return False
        elapsed_s = record.trigger.latest_s - self._last.trigger.latest_s
        return elapsed_s < _MEMORY_LASTS_S and record.report.count - self._last.report.count < elapsed_s - 0.5

    def _is_confirmed(self, record: Record, others: list[Trigger]) -> bool:
        """Whether most triggers lie whole seconds away, and enough of their reports show the same gaps."""
        trigger = record.trigger
        on_grid = [other for other in others if trigger.on_grid_of(other)]
        confirmations = sum(
            report.usable and trigger.in_step_with(other, record.report.count - report.count)
            for other in on_grid
            if (report := self._report_of(other))
        )
        known = self._last and self._last.trigger
        tracking = known and trigger.latest_s - known.latest_s < _TRACK_LASTS_S and trigger.on_grid_of(known)
        needed = _CONFIRMATIONS_TO_GO_ON if tracking else _CONFIRMATIONS_TO_START
        return confirmations >= needed and 2 * len(on_grid) > len(others)
