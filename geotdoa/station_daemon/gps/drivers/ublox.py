"""u-blox timing receivers: the M8T, F9T and F10T, on UART1 or USB."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from geotdoa.common.arrays import Floats
from geotdoa.station_daemon.clock import Clock
from geotdoa.station_daemon.config import StationConfig
from geotdoa.station_daemon.devices import UnfitDeviceError
from geotdoa.station_daemon.gps import ubx
from geotdoa.station_daemon.gps.antenna import OFFSET_EVERY_S, AntennaKeeper
from geotdoa.station_daemon.gps.interface import Gps, Report
from geotdoa.station_daemon.gps.serial_line import LAGGING_S, LineLag, SearchingLine
from geotdoa.station_daemon.gps.settings import refuse_delay
from geotdoa.station_daemon.gps.stream import Splitter
from geotdoa.station_daemon.gps.ubx_settings import Setup, cable_delay_ns
from geotdoa.station_daemon.gps.ubx_timing import UbxDecoder

log = logging.getLogger(__name__)

_CONFIRMATION_LASTS_S = 1.5
_SETTLE_S = 2.5  # after a new setting or lock, since the receiver had already worked out the next pulse
_FORGOTTEN_S = 4.0  # so long with no report means a restart, after which a receiver sends only NMEA
_DEAF_S = 15.0
_UPTIME_WRAPS_S = 2**32 / 1e3  # every 50 days
# The receiver sees spoofing begin, but need not see it go on. And health is sent only once a minute.
_ALARM_LASTS_S = 65.0
_LASTING_ALARMS = ("spoofing", "jamming")
_MIN_ELEVATION_DEG = 10  # lower signals are often reflections
_MIN_SATELLITES = 5
_MAX_DILUTION = 8.0  # of a range's error, along the worst axis


def make(config: StationConfig, clock: Clock) -> Gps:
    refuse_delay(config.pps_delay_s, "the sign of a u-blox's own pulse delay is unproved")
    return Ublox(config, clock)


class Ublox:
    def __init__(self, config: StationConfig, clock: Clock) -> None:
        self._settings = settings = config.gps
        self._clock = clock
        self._line = SearchingLine(settings, clock)
        self._splitter = Splitter()
        self._decoder = UbxDecoder(settings.not_before.timestamp(), strict=True)
        self._antenna = AntennaKeeper(config)
        self._set_up_anew()
        self._lag = LineLag()
        self._uncorrected_cable_s = settings.cable_delay_s - cable_delay_ns(settings) / 1e9
        self._raised_s = dict.fromkeys(_LASTING_ALARMS, -math.inf)
        self._uptime_s = self._reported_s = self._disturbed_s = 0.0
        self._sky_asked_s = -math.inf

    @property
    def description(self) -> str:
        return f"u-blox {self._setup.model or 'receiver'} on {self._line}"

    def open(self) -> None:
        self._line.open()
        self._splitter = Splitter()
        self._antenna.note_restart()
        self._set_up_anew()

    def close(self) -> None:
        self._line.close()

    def poll(self) -> list[Report]:
        messages = self._splitter.feed(self._line.read())
        now = self._clock.now()
        reports, to_send = [], []
        for packet in messages:
            if isinstance(packet, bytes):
                self._watch_uptime(packet)
                self._watch_sky(packet, now)
                to_send += self._setup.hear(packet, now)
                reports += [self._judge(report, now) for report in self._decoder.feed(packet, now)]
        reports += [self._judge(report, now) for report in self._decoder.flush(now)]
        self._line.judge(bool(messages), now)
        self._watch_silence(bool(messages), bool(reports), now)
        to_send += self._setup.ask(now, second_has_passed=bool(reports))
        if reports and self._is_sky_due(now):
            self._sky_asked_s = now
            to_send.append(ubx.NAV_SAT)
        if to_send:
            self._line.write(b"".join(map(ubx.frame, to_send)))
        return reports

    def _set_up_anew(self) -> None:
        """Settings that are right already are left alone, so this does not restart a survey."""
        self._position = self._antenna.wanted
        self._setup = Setup(self._settings.at(self._position))
        self._is_on_position = False  # whether the last report was timed from `_position`
        self._unanswered_since_s = math.inf

    def _watch_uptime(self, packet: bytes) -> None:
        status = ubx.parse(packet) if packet.startswith(ubx.NAV_STATUS) else None
        if isinstance(status, ubx.Navigation) and status.uptime_s is not None:
            has_wrapped = (status.uptime_s - self._uptime_s) % _UPTIME_WRAPS_S < _FORGOTTEN_S
            if status.uptime_s < self._uptime_s and not has_wrapped and self._setup.is_done:
                log.warning("the GPS receiver has restarted; setting it up again")
                self._antenna.note_restart()
                self._set_up_anew()
            self._uptime_s = status.uptime_s

    def _is_sky_due(self, now: float) -> bool:
        """NAV-SAT is asked for now and then, since each second it would take half of a slow line."""
        is_due = not self._antenna.is_trusted or now - self._sky_asked_s > OFFSET_EVERY_S - 0.5
        return self._is_on_position and is_due

    def _watch_sky(self, packet: bytes, now: float) -> None:
        sky = ubx.parse(packet) if packet.startswith(ubx.NAV_SAT) and self._is_on_position else None
        if isinstance(sky, ubx.Sky) and (offset_m := antenna_offset_m(sky.satellites)) is not None:
            self._antenna.note_offset(offset_m, now)

    def _watch_silence(self, heard: bool, reported: bool, now: float) -> None:
        if not self._setup.is_done:
            self._disturbed_s = self._reported_s = now
        elif reported:
            self._reported_s = now
        elif now - self._reported_s > _FORGOTTEN_S:
            log.warning("the GPS receiver sends no time; setting it up again")
            self._antenna.note_restart()
            self._set_up_anew()
        if heard and self._setup.model is None:
            self._unanswered_since_s = min(self._unanswered_since_s, now)
            if now - self._unanswered_since_s > _DEAF_S:
                raise UnfitDeviceError(
                    f"{self._line}: the receiver talks, but answers no UBX; "
                    'check the wire to its RX, or set gps.driver = "nmea" if it is no u-blox'
                )

    def _judge(self, report: Report, now: float) -> Report:
        """Add what one second's messages cannot show: lasting alarms, the settings' state and the lag."""
        self._raised_s |= {alarm: now for alarm in _LASTING_ALARMS if alarm in report.alarms}
        lasting = [alarm for alarm, raised_s in self._raised_s.items() if now - raised_s < _ALARM_LASTS_S]
        locked = report.locked and "spoofing" not in lasting
        if not locked and "no_status" not in report.alarms:
            self._disturbed_s = now
        doubts = []
        if not self._setup.is_done:
            doubts.append("setting_up")
        elif now - self._setup.confirmed_s > _CONFIRMATION_LASTS_S:
            doubts.append("settings_unconfirmed")
        if locked and self._lag.lateness_s(report) > LAGGING_S:
            doubts.append("line_lagging")
        report = replace(
            report,
            locked=locked,
            settled=report.settled and not doubts and now - self._disturbed_s > _SETTLE_S,
            alarms=tuple(dict.fromkeys([*report.alarms, *lasting, *doubts])),
            correction_s=report.correction_s - self._uncorrected_cable_s,
        )
        return self._antenna.annotate(self._keep_position(report))

    def _keep_position(self, report: Report) -> Report:
        if self._setup.is_done:
            self._antenna.note_receiver(f"u-blox {self._setup.model}")
            self._antenna.watch(report)
        if self._antenna.wanted != self._position:
            self._set_up_anew()
        self._is_on_position = bool(self._position and self._setup.is_done and report.locked)
        return report if self._is_on_position else replace(report, settled=False)


def antenna_offset_m(satellites: Sequence[ubx.Satellite]) -> Floats | None:
    """How far east, north and up the antenna is from the fixed position, by the residuals of the ranges.

    None if the satellites are too few, or too close together in the sky.

    An antenna that is `d` from the fixed position shortens the range along the unit vector `u` by `u . d`, and
    the receiver's clock adds the same to every range. This is the usual linearised fix, by least squares.
    Callers use only the offset's size and its changes, so nothing rests on the sign of the residuals.
    """
    high = [one for one in satellites if _MIN_ELEVATION_DEG <= one.elevation_deg <= 90]
    chosen = [one for one in high if one.is_used]
    if len(chosen) < _MIN_SATELLITES:  # a receiver far from its fixed position may reject most ranges
        chosen = [one for one in high if one.is_used or one.residual_m]
    if len(chosen) < _MIN_SATELLITES:
        return None
    elevation, azimuth = np.radians([(one.elevation_deg, one.azimuth_deg) for one in chosen]).T
    level = np.cos(elevation)
    toward = np.column_stack([level * np.sin(azimuth), level * np.cos(azimuth), np.sin(elevation)])
    design = toward.mean(axis=0) - toward  # taking out the mean takes out the clock
    offset_m, _, _, singular_values = np.linalg.lstsq(design, [one.residual_m for one in chosen], rcond=None)
    return np.asarray(offset_m, float) if singular_values[-1] > 1 / _MAX_DILUTION else None
