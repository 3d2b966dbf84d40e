"""A serial port that never waits, and fails only with DeviceError."""

import contextlib
import errno
import os
import termios
from collections.abc import Iterator
from pathlib import Path

import serial

from geotdoa.station_daemon.driver_support import DeviceError

_PARITIES = {"none": serial.PARITY_NONE, "odd": serial.PARITY_ODD, "even": serial.PARITY_EVEN}
_CAUSES: dict[int | None, str] = {
    errno.ENOENT: "no such port; is the receiver plugged in?",
    errno.EACCES: "no permission; add this user to the port's group",
    errno.EAGAIN: "another program has the port; stop it",
}


class SerialLine:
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
