"""The link to the center. If refused, it reads the password again, or resumes the TLS session for data."""

import contextlib
import logging
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from geotdoa.common.errors import GeotdoaError, UsageError
from geotdoa.common.secrets import changed_ns, read_secret, secret_path
from geotdoa.station_daemon.config import UplinkSettings
from geotdoa.station_daemon.uplink.connection import (
    Connection,
    DataRefusedError,
    LoginRefusedError,
    UplinkError,
)
from geotdoa.station_daemon.uplink.resuming import ResumingConnection

T = TypeVar("T")
log = logging.getLogger(__name__)


class StaleSecretError(GeotdoaError):
    """There is a new secret, which only a restart can bring."""


class FtpLink:
    def __init__(self, station: str, settings: UplinkSettings, before: "FtpLink | None" = None) -> None:
        """Raises UsageError if the settings cannot work. `before` is the link that a reload replaces."""
        if settings.address is None or settings.password_file is None:
            raise UsageError("the config has no uplink.address; `geotdoa-center enroll` prints the table")
        self._settings = settings
        self._password_file: Path = settings.password_file
        self._user = settings.user or station
        self._password_changed_ns: int = changed_ns(self._password_file)
        if before and before._password_file == self._password_file:  # a reload does not renew systemd's copy
            self._password_changed_ns = before._password_changed_ns
        self._password = read_secret(self._password_file)
        self._plain = Connection(settings, self._user)
        self._resuming: ResumingConnection | None = None

    @property
    def _connection(self) -> Connection | ResumingConnection:
        return self._resuming or self._plain

    def has_stale_secret(self) -> bool:
        """Whether the password's file has changed, and only systemd's earlier copy of it can be read."""
        path = self._password_file
        return secret_path(path) != path and changed_ns(path) not in (0, self._password_changed_ns)

    def connect(self) -> None:
        """Log in, unless that is done. Raises UplinkError or StaleSecretError."""
        try:
            self._connection.connect(self._password)
        except LoginRefusedError:
            if not self._read_password_again():
                raise
            self._connection.connect(self._password)

    def upload(self, name: str, data: bytes) -> None:
        """Return only when the center has the whole file. Raises as `connect` does, or RefusedError."""
        self._transfer(lambda: self._connection.upload(name, data))

    def schedule_digest(self) -> str | None:
        self.connect()
        return self._connection.schedule_digest()

    def fetch_schedule(self) -> bytes:
        return self._transfer(lambda: self._connection.fetch_schedule())

    def close(self) -> None:
        with contextlib.suppress(UplinkError):
            self._connection.close()
        if self._resuming and self._resuming.is_spent:
            self._stop_resuming()

    def _transfer(self, transfer: Callable[[], T]) -> T:
        self.connect()
        try:
            return transfer()
        except DataRefusedError as error:
            if self._resuming or self._settings.tls == "off":
                raise
            result = self._transfer_resuming(transfer)
            log.info("%s; resuming the TLS session got the file through", error)
            return result

    def _transfer_resuming(self, transfer: Callable[[], T]) -> T:
        """Try with the TLS session resumed, and keep to that for a while if it helps."""
        self._resuming = ResumingConnection(self._settings, self._user)
        try:
            self.connect()
            return transfer()
        except UplinkError:
            self._stop_resuming()
            raise

    def _stop_resuming(self) -> None:
        if self._resuming:
            self._resuming.end()
        self._resuming = None

    def _read_password_again(self) -> bool:
        """Whether there is another password to try."""
        path, refused = self._password_file, self._password
        with contextlib.suppress(UsageError):  # the file may be half written
            self._password = read_secret(path)
        if self._password != refused:
            log.info("the center refused the password; trying the new one in %s", path)
            return True
        if self.has_stale_secret():
            raise StaleSecretError(f"{path} has changed; stopping, so that systemd starts the daemon with it")
        return False
