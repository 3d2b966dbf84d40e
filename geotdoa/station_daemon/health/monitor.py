"""Tells the log, systemd, the status file and the metrics how the station is."""

import contextlib
import logging
import math
from dataclasses import replace

from geotdoa.common import notify
from geotdoa.common.config import value_texts
from geotdoa.common.health import Health, explain
from geotdoa.station_daemon.capture.recorder import Recorder
from geotdoa.station_daemon.data_dir import STATUS_EVERY_S, write_status
from geotdoa.station_daemon.health.assessment import assess
from geotdoa.station_daemon.outbox import Outbox
from geotdoa.station_daemon.schedule.planner import Planner
from geotdoa.station_daemon.uplink.sender import Sender

log = logging.getLogger(__name__)

_ASSESS_S = 4.5


class Monitor:
    def __init__(self, recorder: Recorder, outbox: Outbox, sender: Sender, planner: Planner) -> None:
        self._recorder = recorder
        self._files = outbox, sender
        self._planner = planner
        self._config_fault = ""
        self._assessed_s = self._written_s = -math.inf
        # Replaced whole and never changed, so that the metrics' thread can read them.
        self.latest = Health()
        self.outcomes: dict[str, int] = {}

    def health(self) -> Health:
        health = assess(self._recorder, self._files)
        problems = {**health.problems, **self._planner.problems()}
        if self._config_fault:
            problems["config_unused"] = self._config_fault
        return replace(health, problems=problems)

    def note_reload(self, fault: str) -> None:
        """Tell at once what runs now, and what of the file does not."""
        self._config_fault = fault
        self._assessed_s = self._written_s = -math.inf
        self.publish()

    def publish(self) -> None:
        now = self._recorder.clock.now()
        if now - self._assessed_s < _ASSESS_S:
            return
        before, health = self.latest, self.health()
        self._assessed_s, self.latest, self.outcomes = now, health, dict(self._recorder.outcomes)
        for code in health.problems.keys() - before.problems.keys():
            log.warning("%s", explain(code, health.problems[code]), extra={"PROBLEM": code})
        for code in before.problems.keys() - health.problems.keys():
            log.info("%s is over", code, extra={"PROBLEM": code})
        state = ", ".join(health.problems) or "healthy"
        notify.status(f"{state}; {health.values['records_total']} records, {len(self._files[0])} files waiting")
        # Seldom, unless something has changed: stations run on flash cards.
        starting = not before.values.get("records_total") and health.values["records_total"]
        if (
            starting
            or health.problems.keys() != before.problems.keys()
            or now - self._written_s > STATUS_EVERY_S
        ):
            self._written_s = now
            with contextlib.suppress(OSError):  # the outbox reports a full disk
                write_status(self._planner.config.data_dir, health, value_texts(self._planner.config))
