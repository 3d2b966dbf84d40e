"""Makes a station's account: its secret, and its lines in the config, whose other bytes stay as they are."""

import json
import logging
import os
import re
import secrets
import tomllib
from pathlib import Path

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.ingest.accounts import ValidSecrets, list_path, read_valid, write_valid
from geotdoa.center_service.store.folders import alone_in, as_owner_of
from geotdoa.center_service.store.reader import read_store
from geotdoa.common.atomic import remove_partial_files, sync, write_atomic
from geotdoa.common.errors import UsageError
from geotdoa.common.secrets import ascii_path, read_secret

log = logging.getLogger(__name__)

_SECRETS = "secrets"  # the folder beside the config, which the unit loads as credentials


def has_had_stations(config_path: Path, config: CenterConfig) -> bool:
    """Whether any station may hold the pin: `enroll` gives none without a secret."""
    named = [station.password_file for station in config.station.values() if station.password_file]
    if any(map(os.path.exists, named)) or any((config_path.parent / _SECRETS).glob("*")):
        return True
    with read_store(config.data_dir) as store:
        return bool(store.stations())


def open_account(
    config_path: Path, config: CenterConfig, name: str, new_secret: bool, revoke_old: bool
) -> Path:
    """See to it that the station has a secret and that the config names it. Returns the secret's file."""
    named = config.station[name].password_file if name in config.station else None
    relative = Path(_SECRETS, f"{name}.secret")
    path = _credential_file(named or config_path.parent / relative, config_path.parent / _SECRETS)
    path.parent.mkdir(0o700, parents=True, exist_ok=True)
    if not path.exists() and not revoke_old:
        _write_secret(path, _new_secret())
        log.info("wrote a secret to %s; reload the center for it to count", path)
    elif new_secret or revoke_old:
        # Stations that share the file each change over in their own time.
        names = {name, *(other for other, s in config.station.items() if named and s.password_file == named)}
        _rotate(config.data_dir, names, path, new_secret or not path.exists(), revoke_old)
    else:
        valid = read_valid(list_path(config.data_dir, name), path, read_secret(path))
        state = "it has not used it yet, so the old one works" if valid.hashes[1:] else "no other works"
        log.info("%s keeps its secret in %s; %s", name, path, state)
    if not named:
        password_file = str(ascii_path(relative))
        lines = "\n".join(_lines(name, "password_file", password_file))
        if set_key(config_path, name, "password_file", password_file):
            log.info("added the account to %s:\n%s", config_path, lines)
        else:
            log.warning("%s cannot be edited safely. Add this, and reload the center:\n%s", config_path, lines)
    return path


def _credential_file(path: Path, folder: Path) -> Path:
    """The file under a name that systemd takes. One bad name in the folder would stop the whole service."""
    if path.parent.resolve() != folder.resolve():
        return path
    for old in sorted(folder.glob("*.secret")):
        if not ascii_path(old).exists():
            old.rename(ascii_path(old))
            sync(folder)
            log.info("renamed %s to %s for systemd; the config may name either", old, ascii_path(old).name)
    is_there = os.access(path, os.F_OK)  # `exists` raises for a name that is too long
    return path if is_there else ascii_path(path)


def _rotate(data_dir: Path, names: set[str], path: Path, new_secret: bool, revoke_old: bool) -> None:
    try:
        old = read_secret(path)
    except UsageError:
        if not new_secret:
            raise
        old = None
    secret = old if old and not new_secret else _new_secret()
    with alone_in(data_dir):
        for list_file in (list_path(data_dir, name) for name in names):
            if old is None or revoke_old:
                valid = ValidSecrets.only(secret)
            else:
                valid = read_valid(list_file, path, old).followed_by(secret)
            with as_owner_of(data_dir):
                write_valid(list_file, valid)
        if new_secret:  # last, so that a crash locks nobody out
            _write_secret(path, secret)
    if old is None or revoke_old:
        log.info("from now on only the secret in %s works", path)
    else:
        log.info("wrote a new secret to %s. It works now, and the old one until the new is first used", path)


def _new_secret() -> str:
    return secrets.token_urlsafe(24)


def _write_secret(path: Path, secret: str) -> None:
    """A file that root replaces keeps its owner, who may be the service's user."""
    before = path.stat() if path.exists() else None
    remove_partial_files(path.parent)
    write_atomic(path, f"{secret}\n".encode(), 0o600)
    if before and os.geteuid() == 0:
        os.chown(path, before.st_uid, before.st_gid)
        path.chmod(before.st_mode & 0o640)


def table_name(name: str) -> str:
    """The name of a station's table, as TOML writes it."""
    return f"station.{name}" if re.fullmatch(r"[A-Za-z0-9_-]+", name) else f'station."{name}"'


def _lines(name: str, key: str, value: str | int) -> tuple[str, str]:
    return f"[{table_name(name)}]", f"{key} = {json.dumps(value, ensure_ascii=False)}"


def set_key(config_path: Path, name: str, key: str, value: str | int) -> bool:
    """Give a station a key that it lacks, adding its table if need be. False if that cannot be done safely."""
    path = config_path.resolve()
    try:
        text = path.read_bytes().decode()
        wanted = tomllib.loads(text.lstrip("\ufeff"))
        wanted.setdefault("station", {}).setdefault(name, {})[key] = value
        edited = _edited(text, name, key, value)
        before = path.stat()
        is_ours = os.geteuid() == 0 or (
            before.st_uid == os.geteuid() and before.st_gid in (os.getegid(), *os.getgroups())
        )
        if tomllib.loads(edited.lstrip("\ufeff")) != wanted or not is_ours or not os.access(path, os.W_OK):
            return False
        remove_partial_files(path.parent)
        write_atomic(path, edited.encode(), 0o600)
        path.chmod(before.st_mode)
        os.chown(path, before.st_uid, before.st_gid)
    except (ValueError, OSError):  # UTF-16, inline tables, or a file that is not ours to change
        return False
    return True


def _edited(text: str, name: str, key: str, value: str | int) -> str:
    end = "\r\n" if "\r\n" in text else "\n"
    header, setting = _lines(name, key, value)
    found = re.search(
        rf"""^[ \t]*\[ *station *\. *(["']?){re.escape(name)}\1 *\][^\r\n]*""", text, re.MULTILINE
    )
    if found:
        return text[: found.end()] + end + setting + text[found.end() :]
    return text + end * (1 if text.endswith("\n") else 2) + header + end + setting + end
