"""Any receiver or GPSDO that sends NMEA: RMC, or GGA with ZDA, once a second or more often.

Nothing is sent to it, and NMEA says nothing of leap seconds. So the only check of its time is that it keeps
step with the PC's crystal.
"""

import math
from dataclasses import replace

from geotdoa.common.times import DAY_S, Label, day_of
from geotdoa.station_daemon.clock import Clock
from geotdoa.station_daemon.config import StationConfig
from geotdoa.station_daemon.gps.antenna import AntennaKeeper
from geotdoa.station_daemon.gps.interface import Gps, Report
from geotdoa.station_daemon.gps.nmea import NmeaDecoder
from geotdoa.station_daemon.gps.serial_line import LAGGING_S, LineLag, SearchingLine
from geotdoa.station_daemon.gps.settings import refuse_delay
from geotdoa.station_daemon.gps.stream import Splitter

_SETTLE_SECONDS = 3
_JUMP_S = 0.5
_LONG_SILENCE_S = 60.0  # after a shorter one the PC's crystal still shows a time that is a second off
_LEAP_SHOWS_SECONDS = 5  # so long after midnight, a repeated or a missing second has shown
_SLOW_AFTER_GAPS = 10


def make(config: StationConfig, clock: Clock) -> Gps:
    refuse_delay(config.pps_delay_s, "NMEA cannot delay a receiver's pulse")
    return Nmea(config, clock)


class Nmea:
    def __init__(self, config: StationConfig, clock: Clock) -> None:
        self._settings = settings = config.gps
        self._clock = clock
        self._line = SearchingLine(settings, clock)
        self._splitter = Splitter()
        self._decoder = NmeaDecoder(settings.not_before.timestamp())
        # After a power cut the receiver may have its fix, but no almanac, before the daemon first hears it.
        self._decoder.wait_for_almanac(started_ago_s=clock.uptime_s())
        self._lag = LineLag()
        self._antenna = AntennaKeeper(config)
        self._antenna.note_receiver("GPSDO with NMEA")
        self._heard_s = -math.inf
        self._last_label: Label | None = None
        self._leap_doubt_until_s = math.inf
        self._steady_seconds = self._gaps = 0
        self._has_settled = False

    @property
    def description(self) -> str:
        return f"NMEA receiver on {self._line}"

    def open(self) -> None:
        self._line.open()

    def close(self) -> None:
        self._line.close()

    def poll(self) -> list[Report]:
        sentences = [text for text in self._splitter.feed(self._line.read()) if isinstance(text, str)]
        now = self._clock.now()
        self._line.judge(bool(sentences), now)
        reports = [self._judge(report) for text in sentences for report in self._decoder.feed(text, now)]
        return reports + [self._judge(report) for report in self._decoder.flush(now)]

    def _judge(self, report: Report) -> Report:
        if "no_fix" in report.alarms and report.heard_s - self._heard_s > _LONG_SILENCE_S:
            self._decoder.wait_for_almanac()
        self._heard_s = report.heard_s
        doubts = self._doubts(report, report.label) if report.label else []
        if doubts or not (report.locked or "no_status" in report.alarms):
            self._steady_seconds = 0
        else:
            self._steady_seconds += report.locked
        is_steady = self._steady_seconds >= _SETTLE_SECONDS
        self._has_settled |= is_steady
        site = report.position
        report = replace(
            report,
            position=site if site and math.isfinite(site.height_m) else None,
            settled=report.settled and is_steady,
            alarms=(*report.alarms, *doubts),
            correction_s=-self._settings.cable_delay_s,  # the cable makes the pulse late
        )
        self._antenna.follow(report)
        return self._antenna.annotate(report)

    def _doubts(self, report: Report, label: Label) -> list[str]:
        last, self._last_label = self._last_label, label
        doubts = []
        if last and _may_have_leapt_unseen(last, label):
            # Some receivers repeat a second, and some take the leap up only with the next almanac.
            self._decoder.wait_for_almanac()
            self._leap_doubt_until_s = label.time_s + _LEAP_SHOWS_SECONDS
            doubts.append("utc_uncertain")
        if label.time_s >= self._leap_doubt_until_s:
            self._lag, self._leap_doubt_until_s = LineLag(), math.inf
        late_s = self._lag.lateness_s(report)
        if late_s > LAGGING_S:
            doubts.append("line_lagging")
        elif late_s < -_JUMP_S:
            doubts.append("time_jumped")
            if self._has_settled:  # before that, the PC may only have been slow to read the first seconds
                self._decoder.note_step()
        self._gaps = self._gaps + 1 if last and label.time_s - last.time_s > 1 else 0
        return [*doubts, "slower_than_1_hz"] if self._gaps >= _SLOW_AFTER_GAPS else doubts


def _may_have_leapt_unseen(last: Label, label: Label) -> bool:
    """Whether June or December ended between the two, within a minute, and neither is a second 60."""
    midnight_s = label.time_s // DAY_S * DAY_S
    if not midnight_s - _LONG_SILENCE_S < last.time_s < midnight_s or 60 in (last.second, label.second):
        return False
    return day_of(midnight_s).strftime("%m-%d") in ("01-01", "07-01")
