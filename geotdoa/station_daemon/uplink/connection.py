"""An FTPS session with the center. A file is either taken whole or not at all."""

import contextlib
import ftplib
import hashlib
import io
import socket
import ssl
from collections.abc import Iterator

from geotdoa.common.atomic import PARTIAL_SUFFIX
from geotdoa.common.errors import GeotdoaError, UsageError
from geotdoa.common.schedule import DIGEST_COMMAND, FILE_NAME, MAX_BYTES
from geotdoa.common.secrets import secret_path
from geotdoa.station_daemon.config import UplinkSettings

# What our center, vsftpd, ProFTPD and FileZilla answer when the data connection did not resume the TLS session.
_RESUME_REPLIES = ("522", "425", "450")
_DATA_CURE = "open the center's passive ports, and behind a carrier's pool of addresses use TLS"
# The center's refusal of a file begins `550 Refused (REASON):`. This reason means that its config does not know
# the station or the target, which its admin can mend.
_UNDOABLE_REASON = "(foreign)"


class UplinkError(GeotdoaError):
    """The link to the center has failed. A later try may work."""


class RefusedError(GeotdoaError):
    """The center refuses this file. If `may_be_undone`, a change of the center's config can let it in."""

    def __init__(self, message: str, may_be_undone: bool = False) -> None:
        super().__init__(message)
        self.may_be_undone = may_be_undone


class LoginRefusedError(UplinkError):
    """The center does not take this password."""


class DataRefusedError(UplinkError):
    """The center turned the data connection away. Resuming the TLS session may help."""


class Connection:
    """After an UplinkError it is closed, and can connect again."""

    def __init__(self, settings: UplinkSettings, user: str, resume: bool = False) -> None:
        """Raises UsageError. `resume` leaks memory: see resuming.py."""
        assert settings.address
        self._address, self._settings, self._user, self._resume = settings.address, settings, user, resume
        self._context = _tls_context(settings) if settings.tls == "required" else None
        self._ftp: ftplib.FTP | None = None

    def connect(self, password: str) -> None:
        """Log in, unless that is done. Raises UplinkError."""
        if self._ftp is None:
            ftp = self._ftp = (
                _Ftps(self._context, self._settings.fingerprint, self._resume)
                if self._context
                else ftplib.FTP()
            )
            with self._doing("connect", "check uplink.address, the network and the firewall"):
                ftp.connect(*self._address, timeout=self._settings.timeout_s)
            if isinstance(ftp, _Ftps):
                with self._doing("start TLS", "check uplink.tls, the certificate, and with ca_file the clock"):
                    ftp.auth()
                    ftp.check_pin(ftp.sock)  # before the password is sent
            cure = "check uplink.password_file and uplink.tls, and enroll the station"
            with self._doing("log in", cure, ("530",), LoginRefusedError):
                ftp.login(self._user, password)
                if isinstance(ftp, _Ftps):
                    ftp.prot_p()

    def upload(self, name: str, data: bytes) -> None:
        """Return only when the center has the whole file. Raises UplinkError or RefusedError."""
        ftp, partial = self._ftp, name + PARTIAL_SUFFIX
        assert ftp, "connect first"
        doing, cure = f"send {name}", "check the center's disk, and that its passive ports are open"
        with self._doing(doing, cure, _RESUME_REPLIES, DataRefusedError):
            try:  # the timeout is for a whole block, so blocks are small enough for a slow link
                ftp.storbinary(f"STOR {partial}", io.BytesIO(data), blocksize=16384)
            except (ssl.SSLError, BrokenPipeError, ConnectionResetError):
                ftp.voidresp()  # the server may say why it hung up
                raise
        with self._doing(doing, cure):
            if (size := ftp.size(partial)) != len(data):
                raise ftplib.Error(f"{size} of {len(data)} bytes arrived")
            if not (reply := ftp.sendcmd(f"RNFR {partial}")).startswith("3"):
                raise ftplib.error_reply(reply)
            try:
                ftp.voidcmd(f"RNTO {name}")
            except ftplib.error_perm as error:
                reason = str(error).partition(":")[0]
                raise RefusedError(f"{name}: {error}", reason.endswith(_UNDOABLE_REASON)) from None

    def schedule_digest(self) -> str | None:
        """None if the server has no schedule, or lacks the command. Raises UplinkError."""
        assert self._ftp, "connect first"
        with self._doing("ask for the schedule", "see the center's log"):
            try:
                code, _, offered = self._ftp.sendcmd(DIGEST_COMMAND).partition(" ")
            except ftplib.error_perm:
                return None
        return offered.strip() if code == "213" else None

    def fetch_schedule(self) -> bytes:
        """Raises UplinkError."""
        assert self._ftp, "connect first"
        data = bytearray()

        def take(block: bytes) -> None:
            data.extend(block)
            if len(data) > MAX_BYTES:
                raise ftplib.Error(f"it is larger than {MAX_BYTES} bytes")

        with self._doing("fetch the schedule", "see the center's log", _RESUME_REPLIES, DataRefusedError):
            try:
                self._ftp.retrbinary(f"RETR {FILE_NAME}", take)
            except (ssl.SSLError, ConnectionResetError):
                self._ftp.voidresp()  # the server may say why it hung up
                raise
        return bytes(data)

    def close(self) -> None:
        if self._ftp:
            with contextlib.suppress(*ftplib.all_errors, ValueError):
                self._ftp.quit()
        self._drop()

    def _drop(self) -> None:
        if self._ftp:
            with contextlib.suppress(OSError):
                self._ftp.close()
        self._ftp = None

    @contextlib.contextmanager
    def _doing(
        self, what: str, cure: str, replies: tuple[str, ...] = (), refusal: type[UplinkError] = UplinkError
    ) -> Iterator[None]:
        """Turn a failure into an UplinkError, or into `refusal` if the server gave one of `replies`."""
        try:
            yield
        except (ftplib.Error, OSError, EOFError, ValueError) as error:
            self._drop()
            cause = str(error) or "the connection was closed"
            kind = refusal if cause.startswith(replies) else UplinkError
            if kind is DataRefusedError:
                cure = _DATA_CURE
            raise kind(f"{self._address}: cannot {what} ({cause}); {cure}") from None


class _Ftps(ftplib.FTP_TLS):
    """Adds a pinned certificate, and can resume the TLS session for data, as many servers demand."""

    def __init__(self, context: ssl.SSLContext, fingerprint: str | None, resume: bool) -> None:
        super().__init__(context=context)
        self._fingerprint = fingerprint
        self._resume = resume
        self._session: ssl.SSLSession | None = None

    def check_pin(self, connection: socket.socket | None) -> None:
        certificate = (
            connection.getpeercert(binary_form=True) if isinstance(connection, ssl.SSLSocket) else None
        )
        found = hashlib.sha256(certificate or b"").hexdigest()
        if self._fingerprint not in (None, found):
            raise ftplib.Error(f"the server's certificate is {found}, not uplink.certificate_sha256")

    def ntransfercmd(self, cmd: str, rest: int | str | None = None) -> tuple[socket.socket, int | None]:
        plain, size = ftplib.FTP.ntransfercmd(self, cmd, rest)
        if self._resume and self._session is None and isinstance(self.sock, ssl.SSLSocket):
            self._session = self.sock.session
        secure = self.context.wrap_socket(plain, server_hostname=self.host, session=self._session)
        try:
            self.check_pin(secure)
        except ftplib.Error:
            secure.close()
            raise
        return secure, size


def _tls_context(settings: UplinkSettings) -> ssl.SSLContext:
    if settings.fingerprint:  # the pin stands in for the name, the issuer and the dates
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        return context
    try:
        return ssl.create_default_context(cafile=settings.ca_file and secret_path(settings.ca_file))
    except OSError as error:
        raise UsageError(f"{settings.ca_file}: {error.strerror}; uplink.ca_file must be a PEM file") from None
