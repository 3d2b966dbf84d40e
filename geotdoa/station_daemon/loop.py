"""The station's loop: records in, capture files out. It never touches the network."""

import logging
import statistics
from collections.abc import Callable
from dataclasses import astuple

import numpy as np
from numpy.typing import NDArray

from geotdoa.common import notify
from geotdoa.common.capture import IQ_SAMPLE_RATE_HZ, Capture, IqCapture, file_name
from geotdoa.common.capture_file import encode_capture
from geotdoa.common.ftransform import f_array
from geotdoa.common.health import Health
from geotdoa.common.times import Label
from geotdoa.common.wgs84 import Position
from geotdoa.station_daemon.capture.pairing import Record
from geotdoa.station_daemon.capture.recorder import Recorder
from geotdoa.station_daemon.config import StationConfig
from geotdoa.station_daemon.devices import BeyondRecoveryError
from geotdoa.station_daemon.monitor import Monitor
from geotdoa.station_daemon.outbox import Outbox
from geotdoa.station_daemon.radio.band import BandPulse, cut_records
from geotdoa.station_daemon.tuning import Plan, Tuning

log = logging.getLogger(__name__)

_HEARTBEAT_S = 60.0
_FIRST_HEARTBEAT_S = 30.0  # long enough for sound devices to give a record
_LAST_MINUTE_OF_DAY = 1439
_STRAGGLERS_S = 4.0  # a record is certain within three seconds


class Minute:
    """The open minute of one tuning. With no record in it, it makes a heartbeat."""

    def __init__(self, config: StationConfig, tuning: Tuning) -> None:
        self._config = config
        self._tuning = tuning
        self._rows: list[NDArray[np.int8]] = []
        self._pulses: list[BandPulse] = []  # in place of the rows, if the tuning is a band
        self._corrections_s: list[float] = []  # of those pulses
        self._last: Label | None = None
        self._positions: list[Position] = []
        self._over_s = 0.0
        self.labels: list[Label] = []  # of the seconds that have samples

    def takes(self, label: Label) -> bool:
        return self._last is None or (label.minute == self._last.minute and label > self._last)

    def add(self, record: Record) -> None:
        label = self._last = record.label
        if pulse := record.trigger.band:
            self._pulses.append(pulse)
            self._corrections_s.append(record.report.correction_s)
        else:
            iq = record.corrected_iq(self._config.sample_rate_hz)
            self._rows.append(f_array(iq - iq.mean(), self._config.k_round))  # an offset would bend the phases
        if pulse is None or pulse.spectrum is not None:
            self.labels.append(label)
        if record.report.position:
            self._positions.append(record.report.position)
        last_second = 60 if label.minute % 1440 == _LAST_MINUTE_OF_DAY else 59
        to_come = last_second - label.second
        self._over_s = record.trigger.latest_s + (to_come + _STRAGGLERS_S if to_come else 0)

    def is_over(self, now: float) -> bool:
        return self._last is not None and now >= self._over_s

    def to_file(self, health: Health, heartbeat_time_s: float) -> tuple[str, bytes]:
        """The name and the bytes of the capture file."""
        target = self._tuning.target
        capture = self._f_capture(target, health) if target else self._iq_capture(health)
        first = self.labels[0] if self.labels else _heartbeat_stamp(heartbeat_time_s)
        return file_name(capture.station, first), encode_capture(capture)

    def _f_capture(self, target: str, health: Health) -> Capture:
        config, tuning = self._config, self._tuning
        return Capture(
            station=config.station,
            target=target,
            seconds=tuple(self.labels),
            f=np.stack(self._rows) if self._rows else np.zeros((0, 0), np.int8),
            sample_rate_hz=config.sample_rate_hz,
            pps_delay_s=tuning.pps_delay_s,
            k_round=config.k_round,
            position=self._position(),
            health=health.to_json(),
            frequency_hz=tuning.frequency_hz,
            share=tuning.share if config.radio else None,
            start_rounding_samples=1.0 if config.radio else 0.0,  # a radio latches the pulse on a sample
            drift_m_s=tuning.drift_m_s,
        )

    def _iq_capture(self, health: Health) -> IqCapture:
        tuning = self._tuning
        assert tuning.frequency_hz, "only a radio records a band, and it knows its frequency"
        iq, start_sigma_s = cut_records(self._pulses, self._corrections_s, tuning.pps_delay_s)
        return IqCapture(
            station=self._config.station,
            seconds=tuple(self.labels),
            iq=iq,
            sample_rate_hz=IQ_SAMPLE_RATE_HZ,
            pps_delay_s=tuning.pps_delay_s,
            frequency_hz=tuning.frequency_hz,
            position=self._position(),
            health=health.to_json(),
            share=tuning.share,
            polarisation=tuning.polarisation,
            drift_m_s=tuning.drift_m_s,
            start_sigma_s=start_sigma_s,
        )

    def _position(self) -> Position | None:
        """The median, because a damaged packet can hold any position."""
        axes = zip(*map(astuple, self._positions), strict=True)
        return Position(*map(statistics.median_low, axes)) if self._positions else None


def _heartbeat_stamp(time_s: float) -> Label:
    """A second that no capture file is likely to be named after: one just past, and never a minute's first."""
    past_s = max(1, int(time_s - _STRAGGLERS_S))
    return Label.from_unix(past_s if past_s % 60 else past_s - 1)


class Loop:
    def __init__(
        self, config: StationConfig, recorder: Recorder, outbox: Outbox, monitor: Monitor, plan: Plan
    ) -> None:
        self.config = config  # a reloaded config holds for the minutes that open later
        self._plan = plan
        self._recorder = recorder
        self._outbox = outbox
        self._monitor = monitor
        self._clock = recorder.clock
        self._minutes: dict[Tuning, Minute] = {}  # the open minutes; each has a good pulse
        self._heartbeat_s = self._clock.now() + _FIRST_HEARTBEAT_S
        self._report_s = self._clock.now()
        if config.radio:  # UHD aborts the process when it releases a radio that was unplugged
            recorder.sampler.recovery.before_step = self._write_open_minutes

    def run(self, until: Callable[[], bool]) -> None:
        """Raises BeyondRecoveryError, after a last file that says why."""
        try:
            while not until():
                self._step()
                self._recorder.pause()
        except BeyondRecoveryError:
            self._write_files(list(self._minutes) or [self._plan(None)])
            raise

    def close(self) -> None:
        """Write the open minutes, and only then release the devices."""
        try:
            self._write_open_minutes()
        finally:
            self._recorder.close()

    def _write_open_minutes(self) -> None:
        for record in self._recorder.judge_last_triggers():
            self.keep(record)
        self._write_files(list(self._minutes))

    def keep(self, record: Record) -> None:
        self._write_files(
            [tuning for tuning, minute in self._minutes.items() if not minute.takes(record.label)]
        )
        tuning = record.trigger.tuning
        self._minutes.setdefault(tuning, Minute(self.config, tuning)).add(record)

    def _step(self) -> None:
        records = self._recorder.step()
        for record in records:
            self.keep(record)
        now = self._clock.now()
        self._write_files([tuning for tuning, minute in self._minutes.items() if minute.is_over(now)])
        if now >= self._heartbeat_s and not self._minutes:
            self._write_files([self._plan(None)])
        # Report right after a record if there is one, since the next pulse is then far off.
        if records or now >= self._report_s:
            self._report_s = now + 1.5
            notify.feed_watchdog()
            self._monitor.publish()

    def _write_files(self, tunings: list[Tuning]) -> None:
        """A tuning that has no open minute gives a heartbeat."""
        for tuning in tunings:
            minute = self._minutes.pop(tuning, None) or Minute(self.config, tuning)
            time_s = self._recorder.gps.utc_s or self._clock.calendar_s()
            name, data = minute.to_file(self._monitor.health(), time_s)
            log.debug("%s: %d records", name, len(minute.labels))
            self._heartbeat_s = self._clock.now() + _HEARTBEAT_S
            self._outbox.put(name, data)
