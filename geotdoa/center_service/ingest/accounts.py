"""Who may log in, and with which secrets. Each station with a `password_file` has an account.

After `enroll` has replaced a secret, `accounts/<station>.json` lists the salted hashes of those that count, the
oldest first. A login with one of them ends the older ones. The list is in the data folder, since under systemd
the service can neither write the secrets nor see them change.
"""

import hashlib
import hmac
import json
import logging
import os
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from pyftpdlib.authorizers import DummyAuthorizer
from pyftpdlib.exceptions import AuthenticationFailed

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.ingest.uploads import Uploads
from geotdoa.center_service.quiet_log import QuietLog
from geotdoa.center_service.store.database import StoreError
from geotdoa.center_service.store.folders import ACCOUNTS, alone_in
from geotdoa.center_service.store.records import Counter
from geotdoa.center_service.store.writer import Store
from geotdoa.common.atomic import write_atomic
from geotdoa.common.errors import UsageError
from geotdoa.common.secrets import ascii_name, changed_ns, read_secret, secret_path

log = logging.getLogger(__name__)

_PERMISSIONS = "elwafdmMT"  # pyftpdlib's letters for all but reading a file, which is only for the schedule


FORMAT = 1


@dataclass(frozen=True)
class ValidSecrets:
    salt: str
    hashes: tuple[str, ...]

    @classmethod
    def only(cls, secret: str) -> Self:
        return cls(os.urandom(16).hex(), ()).followed_by(secret)

    def followed_by(self, secret: str) -> Self:
        return replace(self, hashes=(*self.hashes, self._hash(secret)))

    def starting_at(self, secret: str) -> Self | None:
        """What stays valid once this secret is used; None if it is not valid itself."""
        given = self._hash(secret)
        for index, known in enumerate(self.hashes):
            if hmac.compare_digest(known.encode(), given.encode()):
                return replace(self, hashes=self.hashes[index:])
        return None

    def ends_with(self, secret: str) -> bool:
        return self.hashes[-1:] == (self._hash(secret),)

    def _hash(self, secret: str) -> str:
        return hmac.new(self.salt.encode(), secret.encode(errors="replace"), hashlib.sha256).hexdigest()


def list_path(data_dir: Path, station: str) -> Path:
    return data_dir / ACCOUNTS / f"{ascii_name(station)}.json"


def read_valid(path: Path, password_file: Path, secret: str) -> ValidSecrets:
    """The list at `path`, or just `secret` if someone has put that into the file since. Raises UsageError."""
    try:
        written_ns, document = path.stat().st_mtime_ns, json.loads(path.read_bytes())
        if document["format"] != FORMAT:
            raise ValueError(f"format {document['format']} is unknown")
        valid = ValidSecrets(str(document["salt"]), tuple(map(str, document["hashes"])))
    except FileNotFoundError:
        return ValidSecrets.only(secret)
    except (OSError, ValueError, KeyError, TypeError) as error:
        cure = "restore it, or run `geotdoa-center enroll --revoke-old` for the station"
        raise UsageError(f"{path}: cannot be read ({error}); {cure}") from None
    is_overruled = not valid.ends_with(secret) and changed_ns(secret_path(password_file)) > written_ns
    return ValidSecrets.only(secret) if is_overruled else valid


def write_valid(path: Path, valid: ValidSecrets) -> None:
    """The caller holds `alone_in` on the data folder, from before it has read the list."""
    path.parent.mkdir(exist_ok=True)
    write_atomic(
        path, json.dumps({"format": FORMAT, "salt": valid.salt, "hashes": valid.hashes}).encode(), 0o600
    )


class Accounts(DummyAuthorizer):  # type: ignore[misc]
    """A password is read at each login, so one station's missing secret stops no other."""

    def __init__(self, config: CenterConfig, store: Store, uploads: Uploads) -> None:
        super().__init__()
        self._stations, self._store, self._uploads = config.station, store, uploads
        self._data_dir, self._present_name = config.data_dir, config.station_name
        with suppress(OSError):  # so that a backup always finds it
            (config.data_dir / ACCOUNTS).mkdir(exist_ok=True)
        self._log = QuietLog(log)
        for name in self._stations:
            self._valid(name)

    def validate_authentication(self, username: str, password: str, handler: Any) -> None:
        username = self._present_name(username)
        valid = self._valid(username)
        remaining = valid.starting_at(password) if valid else None
        is_right = remaining is not None
        if is_right and remaining != valid:
            self._end_older_secrets(username, password)
        station = username if username in self._stations else ""
        with suppress(StoreError):  # on a full disk, the station should still learn to try later
            if is_right:
                self._store.note_contact(station, time.time())
            else:
                self._store.count(Counter.LOGINS_FAILED, station)
        if not is_right:
            cause = "wrong password" if valid else "no account; `geotdoa-center enroll` makes one"
            self._log.warn(station, f"login as {username[:70]!r} from {handler.remote_ip} failed: {cause}")
            raise AuthenticationFailed  # pyftpdlib waits 3 s before it answers, and hangs up at the third

    def admits(self, username: str, password: str) -> bool:
        """Whether the password of an open session still counts."""
        valid = self._valid(self._present_name(username))
        return bool(valid and valid.starting_at(password))

    def _valid(self, name: str) -> ValidSecrets | None:
        path = self._stations[name].password_file if name in self._stations else None
        if path is None:
            return None
        try:
            secret = read_secret(path)
        except UsageError as error:
            self._log.warn(path, f"{name} cannot log in: {error}, or run `geotdoa-center enroll {name}`")
            return None
        try:
            return read_valid(list_path(self._data_dir, name), path, secret)
        except UsageError as error:
            self._log.warn((name, "list"), f"only the secret in {path} counts for {name}: {error}")
            return ValidSecrets.only(secret)

    def _end_older_secrets(self, name: str, password: str) -> None:
        try:
            with alone_in(self._data_dir):
                valid = self._valid(name)  # again, since `enroll` may have added one
                if valid and (remaining := valid.starting_at(password)):
                    write_valid(list_path(self._data_dir, name), remaining)
                    log.info("%s uses its new secret; older ones no longer work", name)
        except OSError as error:
            self._log.warn((name, "list"), f"the old secret of {name} works until a later login: {error}")

    def get_home_dir(self, username: str) -> str:
        return str(self._uploads.home(username))

    def has_perm(self, username: str, perm: str, path: str | None = None) -> bool:
        if perm == "r":
            return path is not None and self._uploads.is_schedule(username, Path(path))
        return perm in _PERMISSIONS

    def get_perms(self, username: str) -> str:
        return _PERMISSIONS

    def get_msg_login(self, username: str) -> str:
        return "Logged in."
