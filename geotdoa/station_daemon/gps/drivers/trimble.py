"""Trimble ThunderBolt, ThunderBolt E and Resolution receivers.

The PPS offset is read back every second. That catches a reset whose announcement was lost, and a prompt reply
also proves that the time packets before it were not held up on their way.
"""

import logging
import math
from dataclasses import replace

from geotdoa.station_daemon.clock import Clock
from geotdoa.station_daemon.config import StationConfig
from geotdoa.station_daemon.devices import DeviceError
from geotdoa.station_daemon.gps import tsip
from geotdoa.station_daemon.gps.antenna import AntennaKeeper
from geotdoa.station_daemon.gps.interface import Gps, Report
from geotdoa.station_daemon.gps.serial_line import SerialLine
from geotdoa.station_daemon.gps.tsip import TimingDecoder

log = logging.getLogger(__name__)

_MODELS = {3002: "Resolution T", 3007: "ThunderBolt E", 3009: "Resolution SMT", 3017: "Resolution SMTx"}
_PROMPT_REPLY_S = 0.5
_LOST_REPLY_S = 2.5  # one query at a time, so that a late reply is not taken for the next one's
_CONFIRMATION_LASTS_S = 1.5
_WRONG_PARITY_S = 8.0
_SETTLE_SECONDS = 5  # of lock and a small error, after the pulse was told to move
_JAM_ABOVE_S = 300e-9  # the ThunderBolt E's own limit; a smaller error is slewed out in seconds
_JAM_AFTER_SECONDS = 5
_REPEAT_SECONDS = 60
_FIRST_CHECK_SECONDS = 600  # a check costs records, and a short trial of the station should meet none
_SURE_SECONDS = 3  # a state must last so long before it is acted on, since TSIP has no checksum
_COMMAND_AGAIN_SECONDS = 10
_NO_SKY = {"no_satellites", "no_fix", "holdover", "power_up", "survey", "not_timing_mode", "time_not_set"}


def make(config: StationConfig, clock: Clock) -> Gps:
    return Trimble(config, clock)


class Trimble:
    def __init__(self, config: StationConfig, clock: Clock) -> None:
        self._settings = settings = config.gps
        self._clock = clock
        self._offset_s = config.pps_delay_s - settings.cable_delay_s
        self._parities = ["none", "odd"] if settings.parity == "auto" else [settings.parity]
        self._decoder = TimingDecoder(settings)
        self._framer = tsip.Framer()
        self._line: SerialLine | None = None
        self._model = "Trimble receiver"
        self._asked_s = self._answered_s = self._confirmed_s = -math.inf
        self._wrong_settings: tsip.PpsSettings | None = None
        self._steady_seconds = self._far_seconds = self._gps_scale_seconds = 0
        self._antenna = AntennaKeeper(config, _FIRST_CHECK_SECONDS)
        self._doubting_seconds = self._disobeying_seconds = 0

    @property
    def description(self) -> str:
        return f"{self._model} on {self._settings.port}, parity {self._parities[0]}"

    def open(self) -> None:
        self.close()
        self._line = SerialLine(self._settings.port, self._settings.baud, self._parities[0])
        self._framer = tsip.Framer()
        self._answered_s = self._clock.now()
        self._set_up()

    def close(self) -> None:
        if self._line:
            self._line.close()
        self._line = None

    def poll(self) -> list[Report]:
        data = self._port.read()
        now = self._clock.now()
        reports = []
        for packet in self._framer.feed(data):
            reports += [self._keep_position(self._judge(one, now)) for one in self._decoder.feed(packet, now)]
            self._notice(packet, now)
        if reports and now - self._asked_s > _LOST_REPLY_S:
            self._asked_s = now
            self._send(tsip.ASK_PPS)
        # With the wrong parity a receiver can be heard, but does not listen.
        if now - self._answered_s > _WRONG_PARITY_S and len(self._parities) > 1:
            self._parities.reverse()
            self.open()
        return reports

    @property
    def _port(self) -> SerialLine:
        if self._line is None:
            raise DeviceError(f"{self._settings.port} is not open")
        return self._line

    def _send(self, *packets: bytes) -> None:
        self._port.write(b"".join(map(tsip.frame, packets)))

    def _set_up(self) -> None:
        """Everything is set in RAM only, since saving wears the EEPROM."""
        self._confirmed_s, self._steady_seconds = -math.inf, 0
        self._antenna.note_restart()
        self._send(tsip.BROADCAST_TIMING, tsip.USE_UTC, tsip.PULSE_EVERY_SECOND, tsip.ASK_HARDWARE)

    def _notice(self, packet: bytes, now: float) -> None:
        if pps := tsip.PpsSettings.parse(packet):
            self._check_pulse(pps, now)
        elif timing := tsip.PrimaryTiming.parse(packet):
            # Pulses aligned to GPS and to UTC differ by nanoseconds, so all stations must choose alike.
            self._gps_scale_seconds = 0 if timing.flags & 3 == 3 else self._gps_scale_seconds + 1
            if self._gps_scale_seconds % _REPEAT_SECONDS == 3:
                self._send(tsip.USE_UTC, tsip.PULSE_EVERY_SECOND)
        elif code := tsip.hardware_code(packet):
            self._model = _MODELS.get(code, f"Trimble receiver {code}")
        elif packet.startswith(b"\x13" + tsip.ASK_HARDWARE):  # only the first model does not know the query
            self._model = "ThunderBolt"
        elif packet.startswith(tsip.SOFTWARE_VERSION) and len(packet) == 11:
            log.warning("the GPS receiver has restarted; setting it up again")
            self._set_up()

    def _check_pulse(self, pps: tsip.PpsSettings, now: float) -> None:
        prompt = now - self._asked_s < _PROMPT_REPLY_S
        self._asked_s, self._answered_s = -math.inf, now
        if pps.enabled == 1 and math.isclose(pps.offset_s, self._offset_s, rel_tol=1e-7, abs_tol=1e-9):
            self._wrong_settings = None
            if prompt:
                self._confirmed_s = now
            return
        self._confirmed_s = -math.inf
        if pps != self._wrong_settings:  # the other fields are sent back, so they must be read alike twice
            self._wrong_settings = pps
            return
        log.info("moving the pulse from %.3f us to %.3f us", pps.offset_s * 1e6, self._offset_s * 1e6)
        self._wrong_settings, self._steady_seconds = None, 0
        self._send(pps._replace(enabled=1, offset_s=self._offset_s).command)

    def _keep_position(self, report: Report) -> Report:
        antenna, is_surveying = self._antenna, "survey" in report.alarms
        has_doubts = is_surveying or "position_questionable" in report.alarms
        self._doubting_seconds = self._doubting_seconds + 1 if has_doubts else 0
        if self._doubting_seconds == _SURE_SECONDS:
            antenna.check("the receiver doubts its position, or has forgotten it")
        if report.usable and self._model in ("ThunderBolt", *_MODELS.values()):
            antenna.note_receiver(self._model)
        antenna.watch(report)
        is_elsewhere = antenna.is_elsewhere(report)
        if position := antenna.wanted:
            disobeys, command = is_surveying or is_elsewhere, tsip.hold_position(position)
        else:
            disobeys, command = antenna.awaits_survey and not is_surveying, tsip.START_SURVEY
        self._disobeying_seconds = self._disobeying_seconds + 1 if disobeys else 0
        if self._disobeying_seconds % _COMMAND_AGAIN_SECONDS == _SURE_SECONDS + 1:
            self._steady_seconds = 0
            self._send(command)
        if is_elsewhere:
            report = replace(report, settled=False, alarms=(*report.alarms, "position_unconfirmed"))
        return antenna.annotate(report)

    def _judge(self, report: Report, now: float) -> Report:
        """A reply proves only that the offset was taken. The pulse itself may still be on its way there."""
        self._steady_seconds = self._steady_seconds + report.locked if report.settled else 0
        far = abs(report.pps_error_s or 0) > _JAM_ABOVE_S and _NO_SKY.isdisjoint(report.alarms)
        self._far_seconds = self._far_seconds + 1 if far else 0
        if self._far_seconds % _REPEAT_SECONDS == _JAM_AFTER_SECONDS:
            log.info("the pulse is slewing, which could take hours; commanding a jam sync")
            self._send(tsip.JAM_SYNC)
        if now - self._confirmed_s > _CONFIRMATION_LASTS_S:
            return replace(report, settled=False, alarms=(*report.alarms, "delay_unconfirmed"))
        return replace(report, settled=self._steady_seconds >= _SETTLE_SECONDS)
