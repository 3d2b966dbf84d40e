"""Keeps a scope armed, dates its triggers, and brings it back from faults in ever harder steps."""

import contextlib
import math

from geotdoa.station_daemon.capture.pairing import REPORT_LAG_S, Trigger
from geotdoa.station_daemon.capture.signal_meter import SignalMeter
from geotdoa.station_daemon.clock import Clock
from geotdoa.station_daemon.devices import DeviceError, Recovery
from geotdoa.station_daemon.scope.interface import Scope
from geotdoa.station_daemon.scope.settings import ScopeSettings
from geotdoa.station_daemon.tuning import Plan

_PATIENCE_S = 4.3  # not whole seconds, so that re-arming cannot hide every pulse
_UNARMED_PAUSE_S = 0.1


class ScopeWatcher:
    def __init__(self, scope: Scope, settings: ScopeSettings, plan: Plan, clock: Clock) -> None:
        self._scope = scope
        self._plan = plan
        self._clock = clock
        self._is_set_up = False  # and known not to be a record behind
        self._armed_s: float | None = None
        self._waiting_s: float | None = None  # when the scope was last seen to have no record
        self._last_fine_s = clock.now()  # the last time that a record came, or that none was due
        self.meter = SignalMeter()
        self.recovery = Recovery("scope", ("reopen", "reset"), settings.give_up_after_s)
        self.max_window_s = settings.max_trigger_window_s
        self.error = ""  # it is cleared only once the scope is seen to work

    @property
    def is_armed(self) -> bool:
        return self._armed_s is not None

    def poll(self, pulses_expected: bool, utc_s: float | None) -> Trigger | None:
        now = self._clock.now()
        if not pulses_expected:  # a lost sky is not the scope's fault
            self._last_fine_s = now
            if self.is_armed and now > self.recovery.next_step_s + _PATIENCE_S:
                self.error = ""
                self.recovery.end()
        try:
            if not self.is_armed and not self.error:
                self._open()
            elif (
                not self.is_armed or now - self._last_fine_s > _PATIENCE_S
            ) and now >= self.recovery.next_step_s:
                self._recover(now)
            return self._look(utc_s)
        except DeviceError as error:
            self._armed_s, self.error = None, str(error)
            return None

    def pause_s(self, to_catch_pulse_s: float) -> float:
        return to_catch_pulse_s if self.is_armed else _UNARMED_PAUSE_S

    def problems(self) -> dict[str, str]:
        return {}

    def values(self) -> dict[str, float]:
        return {}

    def meters(self) -> dict[str, SignalMeter]:
        return {"": self.meter}

    def close(self) -> None:
        self._scope.close()

    def _look(self, utc_s: float | None) -> Trigger | None:
        if self._armed_s is None:
            return None
        before_s = self._clock.now()
        if not self._scope.triggered():
            self._waiting_s = before_s
            if before_s - self._armed_s > _PATIENCE_S:
                self.error = ""  # the scope answers, so only the trigger is missing
                self._arm()
            return None
        after_s, waiting_s = self._clock.now(), self._waiting_s
        # A read that fails or repeats can leave the scope a whole record behind, which later samples would
        # not show. So only fresh samples save it from being set up again.
        self._is_set_up = False
        iq = self._scope.read()  # a stale record is read too, so that the meter can tell a repeat of it
        flaw = self.meter.inspect(iq)
        if flaw == "frozen":
            self._armed_s, self.error = None, "it repeats old samples"
        else:
            self._is_set_up = True
            self._arm()
        tuning = self._plan(None if utc_s is None else round(utc_s + REPORT_LAG_S))
        if waiting_s is None:
            return Trigger(-math.inf, after_s, iq, tuning, flaw or "stale")
        if self._is_set_up:
            self._last_fine_s, self.error = after_s, ""
            self.recovery.end()
        return Trigger(waiting_s, after_s, iq, tuning, flaw)

    def _arm(self) -> None:
        self._scope.arm()
        self._armed_s = self._clock.now()
        self._waiting_s = None if self._scope.triggered() else self._armed_s

    def _open(self) -> None:
        self._is_set_up = False
        self._scope.open()
        self._is_set_up = True
        self._arm()

    def _recover(self, now: float) -> None:
        step = self.recovery.take_step(now, self.error, "re-arm" if self._is_set_up else None)
        if step == "re-arm":
            self._arm()
            return
        self._scope.close()
        if step == "reset":
            with contextlib.suppress(DeviceError):  # `open` gives the more useful error
                self._scope.reset()
        self._open()
