"""The serial line from a receiver: the port, the search for its speed, and the measure of its lag."""

import contextlib
import errno
import math
import os
import termios
from collections import deque
from collections.abc import Iterator
from pathlib import Path

import serial

from geotdoa.station_daemon.clock import Clock
from geotdoa.station_daemon.devices import DeviceError
from geotdoa.station_daemon.gps.interface import Report
from geotdoa.station_daemon.gps.settings import GpsSettings

_PARITIES = {"none": serial.PARITY_NONE, "odd": serial.PARITY_ODD, "even": serial.PARITY_EVEN}
_CAUSES: dict[int | None, str] = {
    errno.ENOENT: "no such port; is the receiver plugged in?",
    errno.EACCES: "no permission; add this user to the port's group",
    errno.EAGAIN: "another program has the port; stop it",
}
_BAUDS = (9600, 38400, 115200, 4800, 19200, 57600, 230400, 460800, 921600)
_TRY_S = 2.1  # long enough for one whole burst of messages
_KEEP_S = 10.0  # a speed that has worked is not given up for a short silence
LAGGING_S = 0.4  # later than this, a slow receiver's report could be taken for the next pulse's
_CRYSTAL_ERROR = 200e-6


class SerialLine:
    """A serial port that never waits, and fails only with DeviceError."""

    def __init__(self, path: Path, baud: int, parity: str) -> None:
        self._path = path
        with self._errors():  # pyserial drops what was buffered before the port was opened
            self._port = serial.Serial(str(path), baud, parity=_PARITIES[parity], timeout=0, exclusive=True)

    def read(self) -> bytes:
        with self._errors():
            data = bytes(self._port.read(4096))
            # Finding the buffer empty makes the kernel pass on what it still holds back.
            return data and data + bytes(self._port.read(4096))

    def write(self, data: bytes) -> None:
        """Not by pyserial, whose timeout takes a stall of this process for a fault of the port."""
        written = 0
        with self._errors(), contextlib.suppress(BlockingIOError):
            written = os.write(self._port.fileno(), data)
        if written < len(data):
            raise DeviceError(f"{self._path}: the port takes no more data; check the adapter")

    def close(self) -> None:
        with contextlib.suppress(OSError, termios.error):
            self._port.close()

    @contextlib.contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError, OverflowError, termios.error) as error:
            number = getattr(error, "errno", None)
            cause = _CAUSES.get(number) or (os.strerror(number) if number else error)
            raise DeviceError(f"{self._path}: {cause}") from None


class SearchingLine:
    """A serial line that tries the usual speeds until a message is understood. Over USB any speed will do."""

    def __init__(self, settings: GpsSettings, clock: Clock) -> None:
        self._settings = settings
        self._clock = clock
        self._bauds = deque(dict.fromkeys([settings.baud, *_BAUDS]))
        self._line: SerialLine | None = None
        self._give_up_s = 0.0

    def __str__(self) -> str:
        return f"{self._settings.port} at {self._bauds[0]} baud"

    def open(self) -> None:
        self.close()
        parity = "none" if self._settings.parity == "auto" else self._settings.parity
        self._line = SerialLine(self._settings.port, self._bauds[0], parity)
        self._give_up_s = self._clock.now() + _TRY_S

    def read(self) -> bytes:
        return self._port.read()

    def write(self, data: bytes) -> None:
        self._port.write(data)

    def judge(self, understood: bool, now: float) -> None:
        """Call it after each read, with whether that completed a sound message."""
        if understood:
            self._give_up_s = now + _KEEP_S
        elif now > self._give_up_s:
            self._bauds.rotate(-1)
            self.open()

    def close(self) -> None:
        if self._line:
            self._line.close()
        self._line = None

    @property
    def _port(self) -> SerialLine:
        if self._line is None:
            raise DeviceError(f"{self._settings.port} is not open")
        return self._line


class LineLag:
    """Holds the receiver's seconds against the PC's crystal. Nothing else shows a lag of whole seconds."""

    def __init__(self) -> None:
        self._last: Report | None = None
        self._promptest_s = math.inf  # the least of `heard_s - count`, carried forward

    def lateness_s(self, report: Report) -> float:
        """How much later than usual a labelled report was heard. Negative if the time has jumped ahead."""
        last, self._last = self._last, report
        offset_s = report.heard_s - report.count
        if last is None or report.count <= last.count:  # no line runs backwards, so the time was set anew
            self._promptest_s = offset_s
            return 0.0
        drift_s = _CRYSTAL_ERROR * (report.heard_s - last.heard_s)
        late_s = offset_s - self._promptest_s
        self._promptest_s = min(offset_s, self._promptest_s + drift_s)
        return math.copysign(max(0.0, abs(late_s) - drift_s), late_s)
