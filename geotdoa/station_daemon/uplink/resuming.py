"""A connection that resumes its TLS session for data, in a process of its own.

Python 3.11 leaks some kilobytes whenever a socket's session is read, which each login needs. Only the end of a
process gives them back.
"""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import weakref
from typing import Any, cast

from geotdoa.common.errors import GeotdoaError
from geotdoa.station_daemon.config import UplinkSettings
from geotdoa.station_daemon.uplink.connection import Connection, UplinkError

MAX_LOGINS = 500  # eight hours of minutes


class ResumingConnection:
    """Has the methods of `Connection`, and passes each call to the child."""

    def __init__(self, settings: UplinkSettings, user: str) -> None:
        try:
            self._child = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            )
        except OSError as error:
            raise UplinkError(f"cannot start the upload process ({error}); check the memory") from None
        self.end = weakref.finalize(self, _end, self._child)
        self._arguments = settings, user
        self._logins, self._is_open = 0, False

    @property
    def is_spent(self) -> bool:
        return self._logins >= MAX_LOGINS or self._child.poll() is not None

    def connect(self, password: str) -> None:
        if not self._is_open:
            self._logins += 1
            self._call("connect", password)
            self._is_open = True

    def upload(self, name: str, data: bytes) -> None:
        self._call("upload", name, data)

    def schedule_digest(self) -> str | None:
        return cast(str | None, self._call("schedule_digest"))

    def fetch_schedule(self) -> bytes:
        return cast(bytes, self._call("fetch_schedule"))

    def close(self) -> None:
        self._is_open = False
        self._call("close")

    def _call(self, method: str, *arguments: object) -> Any:
        requests, replies = self._child.stdin, self._child.stdout
        assert requests and replies
        try:
            pickle.dump((self._arguments, method, arguments), requests)
            requests.flush()
            reply = pickle.load(replies)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            self.end()
            reply = UplinkError("the upload process has died; the next attempt starts another")
        if isinstance(reply, UplinkError):
            self._is_open = False
        if isinstance(reply, GeotdoaError):
            raise reply
        return reply


def _end(child: "subprocess.Popen[bytes]") -> None:
    with contextlib.suppress(OSError), child:
        child.kill()


def _serve() -> None:
    """The child. It ends with its parent, which may have a last file to send when both are told to stop."""
    for number in signal.SIGTERM, signal.SIGINT, signal.SIGHUP:
        signal.signal(number, signal.SIG_IGN)
    connection = None
    with contextlib.suppress(EOFError, BrokenPipeError):
        while True:
            (settings, user), method, arguments = pickle.load(sys.stdin.buffer)
            try:
                connection = connection or Connection(settings, user, resume=True)
                reply = getattr(connection, method)(*arguments)
            except GeotdoaError as error:
                reply = error if connection else UplinkError(str(error))
            pickle.dump(reply, sys.stdout.buffer)
            sys.stdout.buffer.flush()


if __name__ == "__main__":
    _serve()
