"""Passwords and keys, from files or from the copies of them that systemd hands to a service."""

import hashlib
import os
import unicodedata
from pathlib import Path

from geotdoa.common import limits
from geotdoa.common.errors import InputError, UsageError
from geotdoa.common.text import read_text


def ascii_name(name: str) -> str:
    """An ASCII name, as systemd needs for a credential. It is unique, since no station's name holds a `~`."""
    if name.isascii():
        return name
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return (
        f"{''.join(filter(str.isalnum, letters))[:40] or 'x'}~{hashlib.sha256(name.encode()).hexdigest()[:12]}"
    )


def ascii_path(path: Path) -> Path:
    return path.with_name(ascii_name(path.stem) + path.suffix)


def secret_path(path: Path) -> Path:
    """Where to read a secret now: in systemd's copy of it, unless the file is newer and can be read.

    A file whose name systemd refuses is also looked for under its `ascii_path`.
    """
    for file in path, ascii_path(path):
        copy = next(filter(os.path.isfile, _copies(file)), None)
        if copy and not (os.access(file, os.R_OK) and changed_ns(file) > changed_ns(copy)):
            return copy
        if os.access(file, os.F_OK):
            return file
    return path


def changed_ns(path: Path) -> int:
    """When a file was last written or put in place, whatever date it was given; 0 if that cannot be seen."""
    try:
        return path.stat().st_ctime_ns
    except OSError:
        return 0


def _copies(path: Path) -> list[Path]:
    """The center's unit copies its folder of secrets at each reload; credentials date from the start."""
    copies = []
    if (reloaded := os.environ.get("RUNTIME_DIRECTORY")) and Path(reloaded).name == path.parent.name:
        copies.append(Path(reloaded, path.name))
    if credentials := os.environ.get("CREDENTIALS_DIRECTORY"):
        copies += [Path(credentials, f"{path.parent.name}_{path.name}"), Path(credentials, path.name)]
    return copies


def read_secret(path: Path) -> str:
    """The one line that a password file holds. Raises UsageError."""
    try:
        secret = read_text(secret_path(path), limits.CONFIG).strip()
    except InputError as error:
        raise UsageError(str(error)) from None
    if not secret or "\n" in secret:
        raise UsageError(f"{path}: must hold the password on one line, and nothing else")
    return secret
