"""Reports from a receiver with no scope or radio. Its stream may be TSIP, or UBX and NMEA in any mix."""

import math
from collections import Counter, deque
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from datetime import datetime

from geotdoa.common.times import Label
from geotdoa.station_daemon.clock import Clock
from geotdoa.station_daemon.devices import DeviceError
from geotdoa.station_daemon.gps import tsip
from geotdoa.station_daemon.gps.interface import Gps, Report
from geotdoa.station_daemon.gps.nmea import NmeaDecoder
from geotdoa.station_daemon.gps.serial_line import SearchingLine
from geotdoa.station_daemon.gps.settings import GpsSettings
from geotdoa.station_daemon.gps.stream import Splitter
from geotdoa.station_daemon.gps.tsip import TimingDecoder
from geotdoa.station_daemon.gps.ubx_timing import UbxDecoder

_SILENT_S = 30.0  # long enough to try every speed
_HELD_SECONDS = 2  # one protocol can finish a second after the other has finished the next


class AnyDecoder:
    def __init__(self, not_before: datetime, tsip_not_before: datetime) -> None:
        self._framer, self._splitter = tsip.Framer(), Splitter()
        self.tsip = TimingDecoder(GpsSettings(not_before=tsip_not_before))
        self._ubx, self._nmea = UbxDecoder(not_before.timestamp()), NmeaDecoder(not_before.timestamp())
        self._merger = _Merger()
        self.messages = 0  # sound ones, of any protocol
        self.heard_tsip_v1 = False  # TSIP v1 is not decoded
        self.sound_bytes = Counter[str]()  # in well-formed messages of `UBX`, `NMEA` and `TSIP`

    @property
    def rolled_over(self) -> bool:
        return self.tsip.rolled_over or self._ubx.rolled_over or self._nmea.rolled_over

    def feed(self, data: bytes, heard_s: float) -> list[Report]:
        packets = self._framer.feed(data)
        self.heard_tsip_v1 |= any(map(tsip.is_version_1, packets))
        self.sound_bytes["TSIP"] += sum(map(len, packets))
        reports = [report for packet in packets for report in self.tsip.feed(packet, heard_s)]
        if self.tsip.seconds:
            self.messages += len(reports)
            return reports
        for message in self._splitter.feed(data):
            self.messages += 1
            self.sound_bytes["UBX" if isinstance(message, bytes) else "NMEA"] += len(message)
            if isinstance(message, bytes):
                self._merger.add_ubx(self._ubx.feed(message, heard_s))
            else:
                self._merger.add_nmea(self._nmea.feed(message, heard_s))
            reports += self._merger.release(keep=_HELD_SECONDS)
        return reports

    def flush(self) -> list[Report]:
        self._merger.add_ubx(self._ubx.flush())
        self._merger.add_nmea(self._nmea.flush())
        return self._merger.release(keep=0) + self.tsip.flush()


class _Merger:
    """Joins the two reports of one second. The UBX report is preferred, and NMEA fills its gaps."""

    def __init__(self) -> None:
        self._held: list[Report] = []
        self._released: deque[Label | None] = deque(maxlen=_HELD_SECONDS)
        self._last_ubx: Report | None = None

    def add_ubx(self, reports: list[Report]) -> None:
        for report in reports:
            self._last_ubx = report
            self._add(report, is_ubx=True)

    def add_nmea(self, reports: list[Report]) -> None:
        for report in reports:
            # Without labels the two cannot be matched, and NMEA shows a time even while it is a guess.
            if self._last_ubx is None or (report.label and self._last_ubx.label):
                self._add(report, is_ubx=False)

    def release(self, keep: int) -> list[Report]:
        count = max(0, len(self._held) - keep)
        released, self._held = self._held[:count], self._held[count:]
        self._released.extend(report.label for report in released)
        return released

    def _add(self, report: Report, is_ubx: bool) -> None:
        label, place = report.label, len(self._held)
        if label and label in self._released:
            return
        for index, held in reversed(list(enumerate(self._held))):
            if label and held.label == label:
                self._held[index] = _joined(report, held) if is_ubx else _joined(held, report)
                return
            if (
                label
                and held.label
                and held.label > label
                and held.label.time_s - label.time_s <= _HELD_SECONDS
            ):
                place = index
        self._held.insert(place, report)


def _joined(ubx: Report, nmea: Report) -> Report:
    best = nmea if ubx.alarms == ("no_status",) else ubx
    positions = [site for site in (ubx.position, nmea.position) if site]
    return replace(best, position=min(positions, key=lambda site: math.isnan(site.height_m), default=None))


def follow(gps: Gps, clock: Clock) -> Generator[Report, None, None]:
    with closing(gps):
        gps.open()
        heard_s = clock.now()
        while clock.now() - heard_s < _SILENT_S:
            for report in gps.poll():
                heard_s = report.heard_s
                yield report
            clock.sleep(0.05)
    raise DeviceError(f"{gps.description}: no time packet comes; check the receiver's power, cable and speed")


class Listener:
    """A receiver of any kind, to which nothing is sent. A Trimble can be heard whatever its parity."""

    def __init__(self, settings: GpsSettings, clock: Clock) -> None:
        self._clock = clock
        self._line = SearchingLine(settings, clock)
        self._decoder = AnyDecoder(settings.not_before, settings.not_before)
        self.description = str(settings.port)

    def open(self) -> None:
        self._line.open()

    def poll(self) -> list[Report]:
        data, messages_before = self._line.read(), self._decoder.messages
        now = self._clock.now()
        reports = self._decoder.feed(data, now)
        self._line.judge(self._decoder.messages > messages_before, now)
        return reports

    def close(self) -> None:
        self._line.close()
