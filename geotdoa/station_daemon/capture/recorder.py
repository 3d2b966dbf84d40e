"""A GPS receiver and a scope or a radio together: a source of labelled records."""

import math
from collections import Counter, deque
from typing import Protocol, cast

from geotdoa.station_daemon.capture.pairing import Pairer, Record, Trigger
from geotdoa.station_daemon.capture.radio_watcher import RadioWatcher
from geotdoa.station_daemon.capture.scope_watcher import ScopeWatcher
from geotdoa.station_daemon.capture.signal_meter import SignalMeter
from geotdoa.station_daemon.clock import Clock
from geotdoa.station_daemon.config import StationConfig
from geotdoa.station_daemon.devices import DeviceError, Recovery, UnfitDeviceError
from geotdoa.station_daemon.gps.interface import Gps, Report
from geotdoa.station_daemon.radio.interface import Radio
from geotdoa.station_daemon.scope.interface import Scope
from geotdoa.station_daemon.tuning import Plan

KEPT = "kept"
RECENT_S = 60.0
_MIN_POLL_S = 0.04  # the scope is looked at far more often while a pulse is due
_SILENT_S = 3.5
_REOPEN_SILENT_S = 20.0
_REOPEN_FAILED_S = 5.0


class Sampler(Protocol):
    """What the recorder needs from the watcher of a scope or a radio."""

    meter: SignalMeter  # the meter of the last record's carrier
    recovery: Recovery
    max_window_s: float  # how closely the PC must date a trigger
    error: str  # why the device is out of use, until it is seen to work again

    def poll(self, pulses_expected: bool, utc_s: float | None) -> Trigger | None:
        """Look at the device once. `utc_s` is the time as GPS last told it. Raises BeyondRecoveryError."""

    def pause_s(self, to_catch_pulse_s: float) -> float:
        """How long to wait before the next poll. The argument is the wait that polling for a pulse needs."""

    def problems(self) -> dict[str, str]:
        """The problems of `common.health` that only this kind of device can have."""

    def values(self) -> dict[str, float]:
        """The values of `common.health` that only this kind of device has."""

    def meters(self) -> dict[str, SignalMeter]:
        """A meter for each carrier that is being recorded, by its target if there can be several."""

    def close(self) -> None: ...


def watch(config: StationConfig, device: Scope | Radio, clock: Clock, plan: Plan | None = None) -> Sampler:
    """`device` is of the kind that the config names. With no `plan`, it keeps the config's tuning."""
    plan = plan or (lambda _: config.tuning)
    if config.radio is None:
        return ScopeWatcher(cast(Scope, device), config.scope, plan, clock)
    return RadioWatcher(cast(Radio, device), config.station, config.radio, plan, clock)


class GpsWatcher:
    """Reopens a GPS receiver that fails or falls silent, and remembers its last report."""

    def __init__(self, gps: Gps, clock: Clock) -> None:
        self._gps = gps
        self._clock = clock
        self._poll_s = self._reopen_s = -math.inf
        self._is_open = False
        self._is_unfit = False  # then `error` stays until a receiver has taken its settings
        self._latest: Report | None = None
        self._utc_minus_clock_s: float | None = None
        self.error = ""
        self.recoveries = 0

    @property
    def current(self) -> Report | None:
        """The last report, unless the receiver has fallen silent or is unfit."""
        if self._is_unfit:
            return None
        return self._latest if self._latest and self._clock.now() - self._latest.heard_s < _SILENT_S else None

    @property
    def utc_s(self) -> float | None:
        """The time to about a second, carried on by the PC from the last good report; for heartbeats only."""
        return None if self._utc_minus_clock_s is None else self._clock.now() + self._utc_minus_clock_s

    def poll(self) -> list[Report]:
        now = self._clock.now()
        if now < self._poll_s:
            return []
        self._poll_s = now + _MIN_POLL_S
        try:
            if now >= self._reopen_s:
                self.recoveries += math.isfinite(self._reopen_s)
                self._gps.close()
                self._gps.open()
                self._is_open, self._reopen_s = True, now + _REOPEN_SILENT_S
                self.error = self.error if self._is_unfit else ""
            reports = self._gps.poll() if self._is_open else []
        except DeviceError as error:
            self._gps.close()
            self._is_open, self.error, self._reopen_s = False, str(error), now + _REOPEN_FAILED_S
            self._is_unfit = isinstance(error, UnfitDeviceError)
            return []
        for report in reports:
            self._latest, self._reopen_s = report, now + _REOPEN_SILENT_S
            if "setting_up" not in report.alarms:
                self._is_unfit, self.error = False, ""
            if report.label and report.locked:
                self._utc_minus_clock_s = report.label.time_s - report.heard_s
        return reports


class Recorder:
    def __init__(self, gps: Gps, sampler: Sampler, clock: Clock) -> None:
        self._devices = gps, sampler
        self._pairer = Pairer(sampler.max_window_s)
        self.clock = clock
        self.gps = GpsWatcher(gps, clock)
        self.sampler = sampler
        self.started_s = self.last_trigger_s = clock.now()
        self.outcomes: Counter[str] = Counter()  # KEPT, or the reason to drop
        self.recent_outcomes: deque[tuple[float, str]] = deque()

    @property
    def meter(self) -> SignalMeter:
        return self.sampler.meter

    def step(self) -> list[Record]:
        """Look at both devices, and return the records that are now certain. Raises BeyondRecoveryError."""
        report = self.gps.current
        if trigger := self.sampler.poll(bool(report and report.usable), self.gps.utc_s):
            self._pairer.add_trigger(trigger)
            self.last_trigger_s = trigger.latest_s
        for report in self.gps.poll():
            self._pairer.add_report(report)
        return self._tally(self._pairer.decide(self.clock.now()))

    def pause(self) -> None:
        """Sleep until the next step is due."""
        self.clock.sleep(self.sampler.pause_s(self._pairer.pause_s(self.clock.now())))

    def judge_last_triggers(self) -> list[Record]:
        """The records of the triggers that still wait for evidence, by the evidence that there is."""
        return self._tally(self._pairer.decide(math.inf))

    def close(self) -> None:
        for device in self._devices:
            device.close()

    def _tally(self, verdicts: list[Record | str]) -> list[Record]:
        now = self.clock.now()
        for verdict in verdicts:
            outcome = verdict if isinstance(verdict, str) else KEPT
            self.outcomes[outcome] += 1
            self.recent_outcomes.append((now, outcome))
        while self.recent_outcomes and self.recent_outcomes[0][0] < now - RECENT_S:
            self.recent_outcomes.popleft()
        return [verdict for verdict in verdicts if isinstance(verdict, Record)]
