"""One FTP session. A good reply to RNTO, or to STOR of a final name, says that the file is checked and stored.

4xx tells the client to try later, and 5xx that the file is refused for good. Stations read the reason in
`Refused (<reason>):`. A session has its own thread, so it may block.
"""

import errno
import logging
import os
import socket
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any, Protocol

from OpenSSL import SSL
from pyftpdlib.filesystems import AbstractedFS
from pyftpdlib.handlers import DTPHandler, FTPHandler, TLS_DTPHandler, TLS_FTPHandler
from pyftpdlib.handlers.ftp.dispatchers import PassiveDTP
from pyftpdlib.ioloop import AsyncChat

from geotdoa.center_service.ingest.accounts import Accounts
from geotdoa.center_service.ingest.checks import PutOff, Refusal, has_zip_end, is_temporary
from geotdoa.center_service.ingest.tls import ServerTls, resuming_only_context
from geotdoa.center_service.ingest.uploads import UploadFile, Uploads
from geotdoa.center_service.quiet_log import QuietLog, printable
from geotdoa.center_service.store.database import StoreError
from geotdoa.common.capture_file import read_bounded
from geotdoa.common.schedule import DIGEST_COMMAND, digest

log = logging.getLogger(__name__)

_LOGIN_TIMEOUT_S = 60
_OWN_COMMANDS = {
    DIGEST_COMMAND: {"perm": None, "auth": True, "arg": False, "help": "Syntax: SITE SCHEDULE (its SHA-256)."}
}
_NO_SCHEDULE = "550 This station has no schedule yet."
_CHANGING_COMMANDS = ("STOR", "APPE", "RNTO", "DELE")
_MAX_CANDIDATES = 16
_PATIENCE_S = 1.0  # the wait for the client's own connection, after another was refused


class Server(Protocol):
    """What the sessions of one server share."""

    accounts: Accounts
    uploads: Uploads
    tls: ServerTls | None
    passive_ports: range
    port_lock: threading.Lock
    log: QuietLog

    def public_ip(self) -> str | None: ...


class _Home(AbstractedFS):  # type: ignore[misc]
    def chdir(self, path: str) -> None:
        """pyftpdlib's own `chdir` would change the folder of the whole process."""
        if not Path(path).is_dir():
            raise FileNotFoundError(errno.ENOENT, "No such folder")
        self.cwd = self.fs2ftp(path)

    def realpath(self, path: str) -> str:
        """FTP cannot make a link, and looking for them takes a tenth of an upload's time."""
        return os.path.normpath(path)

    def mkdir(self, path: str) -> None:
        self.cmd_channel.server.uploads.make_folder(self.cmd_channel.username, Path(path))

    def open(self, filename: str, mode: str) -> UploadFile:
        session: Session = self.cmd_channel
        try:
            return session.server.uploads.open(session.username, Path(filename), mode)
        except OSError as error:
            if mode.startswith("w") and error.errno in (errno.ENOENT, errno.EISDIR, errno.ENAMETOOLONG):
                raise  # the client's mistake, which pyftpdlib answers with 550
            raise _TryLater from error


class _TryLater(Exception):
    """Carries an OSError past pyftpdlib, which would answer it as if the file were refused."""


class _Data(DTPHandler):  # type: ignore[misc]
    """The data connection, whose last reply is the session's verdict on the file."""

    _resp: tuple[Any, ...]

    def __init__(self, sock: socket.socket, cmd_channel: "Session") -> None:
        with suppress(OSError):  # or each TLS handshake waits for a delayed ACK
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        super().__init__(sock, cmd_channel)

    def handle_read_event(self) -> None:
        self.handle_read()
        if self.file_obj and (self.file_obj.fault or self.file_obj.is_too_large):
            self.handle_close()

    def close(self) -> None:
        if not self._closed and self.file_obj and self.transfer_finished:
            self.file_obj.close()
            self._resp = self.cmd_channel.stored(self.file_obj), log.debug
        elif not self._closed and self.file_obj and not self._resp and not self.cmd_channel.is_aborting:
            self._resp = "426 The data connection broke; send the file again.", log.debug
        super().close()


class _TlsData(TLS_DTPHandler, _Data):  # type: ignore[misc]
    def secure_connection(self, ssl_context: SSL.Context) -> None:
        if isinstance(self.socket, SSL.Connection):  # `PassivePort` has made the handshake
            self._ssl_requested = self._ssl_established = True
        else:
            super().secure_connection(ssl_context)

    def send(self, data: bytes) -> int:
        """An empty write can look like a broken connection, which would be closed with no TLS shutdown."""
        return int(super().send(data)) if data else 0

    def handle_failed_ssl_handshake(self) -> None:
        """A client drops the connection of a refused command. pyftpdlib would answer that command twice."""
        if self._initialized:
            self._resp = "425 The TLS handshake of the data connection failed.", log.debug
        self.close()


class PassivePort(PassiveDTP):  # type: ignore[misc]
    """The port that waits for a data connection.

    A carrier's NAT may give each connection of a station another address. A connection from a foreign address
    is let in only if it resumes the TLS session of the control connection, which takes that session's keys.
    """

    def __init__(self, cmd_channel: Any, extmode: bool = False) -> None:
        self._candidates: list[_Candidate] = []
        self._refused_host = ""
        super().__init__(cmd_channel, extmode)

    def handle_accepted(self, sock: socket.socket, addr: tuple[Any, ...]) -> None:
        session, host = self.cmd_channel, addr[0]
        # In a pool, the session's own address is shared with strangers too.
        if host == session.remote_ip and not session.is_in_pool:
            super().handle_accepted(sock, addr)
        elif session.server.tls:
            self._candidates.append(_Candidate(sock, host, self))
            if len(self._candidates) > _MAX_CANDIDATES:
                self._candidates.pop(0).close()
        else:
            sock.close()
            self._note_refusal(host)

    def admit(self, candidate: "_Candidate") -> None:
        self._candidates.remove(candidate)
        candidate.del_channel()
        self.cmd_channel.is_in_pool = True
        super().handle_accepted(candidate.socket, (self.cmd_channel.remote_ip, 0))

    def refuse(self, candidate: "_Candidate") -> None:
        if candidate in self._candidates:
            self._candidates.remove(candidate)
            self._note_refusal(candidate.host)
        candidate.close()

    def close(self) -> None:
        while self._candidates:
            self._candidates.pop().close()
        super().close()

    def _note_refusal(self, host: str) -> None:
        if not self._refused_host:
            self.call_later(_PATIENCE_S, self._give_up)
        self._refused_host = host

    def _give_up(self) -> None:
        """Refuse the command that waits for a data connection, once no candidate is left."""
        session = self.cmd_channel
        if self._closed:
            return
        if self._candidates or not session.drop_waiting_transfer():
            self.call_later(_PATIENCE_S, self._give_up)
            return
        cure = "it must resume its TLS session" if session.server.tls else "that needs TLS"
        session.server.log.warn(
            ("foreign", session.username),
            f"{session.username} logged in from {session.remote_ip}, but its data connection came from "
            f"{self._refused_host}: it seems to be behind a carrier's pool of addresses, and {cure}",
        )
        session.respond(f"425 Data connection from foreign address {self._refused_host}; {cure}.")
        self.close()


class _Candidate(AsyncChat):  # type: ignore[misc]
    """A data connection during its TLS handshake. Nothing else is read from it, and it gets no ticket."""

    def __init__(self, sock: socket.socket, host: str, port: PassivePort) -> None:
        self.host, self._port = host, port
        secure = SSL.Connection(port.cmd_channel.ssl_context, sock)  # it keeps this context's sessions
        secure.set_context(resuming_only_context())
        secure.set_accept_state()
        super().__init__(secure, ioloop=port.ioloop)

    def handle_read_event(self) -> None:
        try:
            self.socket.do_handshake()
        except SSL.WantReadError:
            return
        except (SSL.Error, OSError):
            self._port.refuse(self)
        else:
            self._port.admit(self)

    def handle_close(self) -> None:
        self._port.refuse(self)

    handle_error = handle_close


class Session(FTPHandler):  # type: ignore[misc]
    server: Server
    proto_cmds = FTPHandler.proto_cmds | _OWN_COMMANDS
    abstracted_fs = _Home
    dtp_handler: type[_Data] = _Data
    banner = "geotdoa center ready."
    passive_dtp = PassivePort
    is_aborting = is_in_pool = False
    _in_dtp_queue: tuple[UploadFile, str] | None
    _out_dtp_queue: tuple[Any, bool, Any, str] | None
    _rnfr: str | None
    _restart_position: int

    def __init__(self, sock: socket.socket, server: Server, ioloop: Any) -> None:
        self.authorizer, self.passive_ports = server.accounts, server.passive_ports
        self._last_accepted: dict[str, int] = {}
        super().__init__(sock, server, ioloop)
        self.call_later(_LOGIN_TIMEOUT_S, lambda: self.authenticated or self.close())

    @property
    def is_closed(self) -> bool:
        return bool(self._closed) or not self.connected

    def log(self, msg: str, logfun: object = None) -> None:
        log.debug("%s: %r", self.remote_ip, msg)

    def log_exception(self, instance: object) -> None:
        error = sys.exception()
        is_bug = not isinstance(error, OSError | SSL.Error)
        self.server.log.warn(("broke", is_bug), f"an FTP session from {self.remote_ip} broke: {error}", is_bug)

    def process_command(self, cmd: str, *args: Any, **kwargs: Any) -> None:
        self._current_type = "i"  # captures are binary, whatever the client takes them for
        self.is_aborting = cmd == "ABOR"
        if cmd in _CHANGING_COMMANDS and not self.server.accounts.admits(self.username, self.password):
            self.respond("421 This password no longer counts; log in again.")
            self.close_when_done()
            return
        try:
            super().process_command(cmd, *args, **kwargs)
        except (_TryLater, OSError, StoreError) as error:
            self.respond(self._try_later(error.__cause__ or error))

    def _make_epasv(self, extmode: bool = False) -> None:
        self.masquerade_address = None if extmode else self.server.public_ip()
        with self.server.port_lock:
            super()._make_epasv(extmode)

    def drop_waiting_transfer(self) -> bool:
        """Forget the command that waits for a data connection. False if there is none."""
        upload, download = self._in_dtp_queue, self._out_dtp_queue
        self._in_dtp_queue = self._out_dtp_queue = None
        if upload:
            upload[0].close()
        if download and download[2]:
            download[2].close()
        return bool(upload or download)

    def stored(self, file: UploadFile) -> str:
        """The reply to a transfer that has ended."""
        path = Path(str(file.name))
        if file.fault:
            path.unlink(missing_ok=True)
            return self._try_later(file.fault)
        if is_temporary(path.name) and not file.is_too_large:
            return "226 Received; it is checked when it gets its final name."
        return self._deliver(path, path.name, "226")

    def ftp_RETR(self, file: str) -> None:
        """`Accounts` lets no other path than the schedule's come this far."""
        offset, self._restart_position = self._restart_position, 0
        if data := self.server.uploads.read_schedule(self.username):
            self.push_dtp_data(data[offset:], cmd="RETR")
        else:
            self.respond(_NO_SCHEDULE)

    def ftp_SITE_SCHEDULE(self, line: str) -> None:
        """Tells a station in one line whether it need fetch its schedule."""
        data = self.server.uploads.read_schedule(self.username)
        self.respond(f"213 {digest(data)}" if data else _NO_SCHEDULE)

    def ftp_STOU(self, line: str) -> None:
        self.respond("502 Use STOR.")

    def ftp_SITE_CHMOD(self, path: str, mode: str) -> None:
        self.respond("502 Modes are not kept.")

    def ftp_RNTO(self, path: str) -> None:
        if not self._rnfr or is_temporary(Path(path).name) or Path(self._rnfr).is_dir():
            super().ftp_RNTO(path)
            return
        source, self._rnfr = Path(self._rnfr), None
        self.respond(self._deliver(source, Path(path).name, "250"))

    def ftp_SIZE(self, path: str) -> None:
        """An accepted file has left the folder, but still has a size."""
        file = Path(path)
        if self.server.uploads.is_schedule(self.username, file):
            data = self.server.uploads.read_schedule(self.username)
            self.respond(f"213 {len(data)}" if data else _NO_SCHEDULE)
            return
        if not is_temporary(file.name) and file.is_file() and has_zip_end(read_bounded(file)):
            # A crash left it unchecked, and a client that resumes takes the full size for a receipt.
            reply = self._deliver(file, file.name, "213")
            if not reply.startswith("213"):
                self.respond(reply)
                return
        if not file.exists() and (size := self._accepted_size(file.name)) is not None:
            self.respond(f"213 {size}")
        else:
            super().ftp_SIZE(path)

    def ftp_MFMT(self, path: str, timeval: str) -> None:
        """Accept and ignore the date that some clients set on a file."""
        if Path(path).is_file() or self._accepted_size(Path(path).name) is not None:
            self.respond(printable(f"213 Modify={timeval}; {self.fs.fs2ftp(path)}"))
        else:
            self.respond("550 No such file.")

    def _accepted_size(self, name: str) -> int | None:
        return self._last_accepted.get(name) or self.server.uploads.archive.size_of(name, self.username)

    def _deliver(self, path: Path, name: str, good_code: str) -> str:
        if not self.authenticated or not path.is_relative_to(self.fs.root):
            return "451 The account changed during the transfer; send the file again."
        try:
            self._last_accepted = {name: self.server.uploads.deliver(self.username, path, name)}
        except Refusal as refusal:
            code = 552 if refusal.reason == "too_large" else 550
            return printable(f"{code} Refused ({refusal.reason}): {refusal}")[:500]
        except (PutOff, OSError, StoreError) as error:
            return self._try_later(error)
        return f"{good_code} Checked and stored."

    def _try_later(self, error: BaseException) -> str:
        self.server.log.warn(("later", self.username), f"{self.username} must try again later: {error}")
        if isinstance(error, PutOff):
            return f"451 Send it again later: {error}."
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
            return "452 The center's disk is full; try again later."
        return "451 The center cannot store this now; send the whole file again later."


class TlsSession(Session, TLS_FTPHandler):  # type: ignore[misc]
    proto_cmds = TLS_FTPHandler.proto_cmds | _OWN_COMMANDS
    dtp_handler = _TlsData
    tls_control_required = tls_data_required = True

    def get_ssl_context(self) -> Any:
        return self.server.tls and self.server.tls.session_context()
