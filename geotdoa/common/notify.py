"""Talking to systemd: readiness, status, the watchdog and the journal. Outside systemd it all does nothing."""

import contextlib
import logging
import os
import socket
import sys
from collections.abc import Iterator

try:
    from systemd import daemon, journal
except ImportError:  # an optional extra, since it needs a compiler
    daemon = journal = None

_SYSLOG_LEVELS = {logging.CRITICAL: 2, logging.ERROR: 3, logging.WARNING: 4, logging.INFO: 6}


def ready() -> None:
    _send("READY=1")


def status(text: str) -> None:
    """Set the line that `systemctl status` shows."""
    _send("STATUS=" + " ".join(text.split()))


def feed_watchdog() -> None:
    """Call this from the loop that does the work, so that a hang stops it. Never call it from a timer."""
    _send("WATCHDOG=1")


@contextlib.contextmanager
def longer_watchdog(timeout_s: float) -> Iterator[None]:
    """Allow one slow call this long, and then go back to the unit's own `WatchdogSec`."""
    usual_us = int(os.environ.get("WATCHDOG_USEC", 0))
    if usual_us:  # the message would start a watchdog that the unit does not have
        _send(f"WATCHDOG_USEC={max(usual_us, round(timeout_s * 1e6))}")
    try:
        yield
    finally:
        if usual_us:
            _send(f"WATCHDOG_USEC={usual_us}")


def stopping() -> None:
    _send("STOPPING=1")


def _send(message: str) -> None:
    address = os.environ.get("NOTIFY_SOCKET")
    if not address:
        return
    with contextlib.suppress(OSError):  # systemd notices a lost message by itself
        if daemon:
            daemon.notify(message)
            return
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.settimeout(1.0)
            channel.sendto(
                message.encode(errors="replace"), "\0" + address[1:] if address[0] == "@" else address
            )


def log_to_journal(identifier: str, **fields: str) -> None:
    """If standard error leads to the journal, log there with priorities.

    With systemd-python each entry also carries `fields`, and the upper-case keys of a log call's `extra`.
    """
    if not _stderr_is_journal():
        return
    if journal:
        handler = journal.JournalHandler(SYSLOG_IDENTIFIER=identifier, **fields)
        handler.setFormatter(logging.Formatter())
    else:
        handler = logging.StreamHandler()
        handler.setFormatter(_PriorityPrefix())
    logging.basicConfig(level=logging.INFO, handlers=[handler], force=True)


def _stderr_is_journal() -> bool:
    try:
        stream = os.fstat(sys.stderr.fileno())
    except (OSError, ValueError):
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"


class _PriorityPrefix(logging.Formatter):
    """The journal reads a line's priority from a leading `<N>`."""

    def format(self, record: logging.LogRecord) -> str:
        prefix = f"<{_SYSLOG_LEVELS.get(record.levelno, 7)}>"
        return "\n".join(prefix + line for line in super().format(record).splitlines())
