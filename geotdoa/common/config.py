"""Reads a TOML config into frozen dataclasses, and tells which keys differ between two configs.

A field's type and its `setting()` are the whole declaration of a key.
"""

import dataclasses
import difflib
import math
import os
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, date, datetime
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, NamedTuple, TypeVar, Union, get_args, get_origin, get_type_hints

from geotdoa.common import limits
from geotdoa.common.errors import InputError, UsageError
from geotdoa.common.names import check_name
from geotdoa.common.nesting import check_toml
from geotdoa.common.text import read_text
from geotdoa.common.times import parse_time, to_unix

T = TypeVar("T")
REQUIRED: Any = dataclasses.MISSING
_KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text in quotes"}


class Address(NamedTuple):
    """`host:port` in a config file."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


@dataclasses.dataclass
class _UnknownKeyError(Exception):
    prefix: str
    key: str
    known: Iterable[str]


def setting(default: Any, doc: str, low: float = -math.inf, high: float = math.inf) -> Any:
    """Declare a config key: its default (or REQUIRED), its line in the manual, and a number's closed range.

    The field's type may be bool, int, float, str, Path (relative to the file), Address, datetime, a Literal,
    a dataclass (a table), `Mapping[str, dataclass]` (named tables), `tuple[X, ...]`, `X | tuple[X, ...]`, or
    any of those `| None`.
    A dataclass may check its keys against each other by raising ValueError in `__post_init__`.
    """
    metadata = {"doc": doc, "low": low, "high": high}
    if isinstance(default, dict):
        return dataclasses.field(default_factory=default.copy, metadata=metadata)
    return dataclasses.field(default=default, metadata=metadata)


def load_config(path: Path, cls: type[T]) -> T:
    """Read and check a config file. Raises UsageError."""
    try:
        check_toml(text := read_text(path, limits.CONFIG))
        return _table(cls, tomllib.loads(text), "", path.absolute().parent)
    except InputError as error:
        raise UsageError(str(error)) from None
    except tomllib.TOMLDecodeError as error:
        raise UsageError(
            f'{path}: {error}. Write key = value, with text in straight "quotes" and a point in numbers'
        ) from None
    except RecursionError:  # dotted keys within inline tables multiply their levels
        raise UsageError(f"{path}: {limits.NESTING.fault}") from None
    except _UnknownKeyError as error:
        # TOML gives a key to the last table above it, so a top-level key is easily misplaced.
        misplaced = error.key in {field.name for field in dataclasses.fields(cls)}  # type: ignore[arg-type]
        hint = "move it above the first table" if misplaced else suggestion(error.key, error.known)
        raise UsageError(f"{path}: unknown key {error.prefix}{error.key}; {hint}") from None
    except ValueError as error:
        raise UsageError(f"{path}: {error}") from None


def suggestion(word: str, known: Iterable[str]) -> str:
    """What to tell someone who typed `word` where one of `known` belongs."""
    choices = sorted(known)
    word = word.lower()
    close = difflib.get_close_matches(word, choices) or [c for c in choices if word and c.startswith(word[:3])]
    return f"did you mean {close[0]}?" if close else f"choose from: {', '.join(choices) or 'nothing'}"


def _table(cls: type[T], table: object, place: str, folder: Path) -> T:
    if not isinstance(table, dict):
        raise ValueError(f"{place} must be a table: put its keys under [{place}]")
    prefix = f"{place}." if place else ""
    fields = {f.name: f for f in dataclasses.fields(cls) if "doc" in f.metadata}  # type: ignore[arg-type]
    for key in table:
        if key not in fields:
            raise _UnknownKeyError(prefix, key, fields)
    hints, values = get_type_hints(cls), {}
    for key, field in fields.items():
        if key in table:
            values[key] = _value(hints[key], table[key], prefix + key, folder, field.metadata)
        elif dataclasses.is_dataclass(field.default):  # built anew, to anchor its default paths
            values[key] = _table(type(field.default), {}, prefix + key, folder)
        elif isinstance(field.default, Path):
            values[key] = folder / field.default
        elif field.default is REQUIRED and field.default_factory is REQUIRED:
            raise ValueError(f"{prefix}{key} is missing; add it. {field.metadata['doc']}")
    try:
        return cls(**values)
    except ValueError as error:
        raise ValueError(f"[{place}]: {error}" if place else str(error)) from None


def _value(kind: Any, value: Any, place: str, folder: Path, bounds: Mapping[str, Any]) -> Any:
    origin, arguments = get_origin(kind), get_args(kind)
    if isinstance(value, list | dict):
        limits.CONFIG_ITEMS.check(place, len(value), ValueError)
    if origin in (UnionType, Union):
        kinds = [a for a in arguments if a is not NoneType]  # a list's type comes last
        return _value(kinds[-1 if isinstance(value, list) else 0], value, place, folder, bounds)
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        return _table(kind, value, place, folder)
    if origin is Mapping:
        if not isinstance(value, dict) or not all(isinstance(item, dict) for item in value.values()):
            raise ValueError(f"{place} must hold named tables: write [{place}.NAME] above the keys")
        return {check_name(n): _table(arguments[1], t, f"{place}.{n}", folder) for n, t in value.items()}
    if origin is tuple:
        if not isinstance(value, list):
            raise ValueError(f"{place} must be a list: write [a, b], or [[{place}]] above each table")
        return tuple(_value(arguments[0], v, f"{place}[{i}]", folder, bounds) for i, v in enumerate(value, 1))
    try:
        return _scalar(kind, value, folder, bounds)
    except ValueError as error:
        raise ValueError(f"{place} = {value!r}: {error}") from None


def _scalar(kind: Any, value: Any, folder: Path, bounds: Mapping[str, Any]) -> Any:
    if get_origin(kind) is Literal:
        choices = get_args(kind)
        if value not in choices or isinstance(value, bool):
            raise ValueError(f"choose from: {', '.join(map(repr, choices))}")
        return choices[choices.index(value)]
    if kind is datetime:
        return datetime.fromtimestamp(
            to_unix(value) if isinstance(value, date) else parse_time(str(value)), UTC
        )
    plain = kind if kind in _KINDS else str
    if type(value) is not plain and (plain, type(value)) != (float, int):
        raise ValueError(f"must be {_KINDS[plain]}{', with no quotes' * isinstance(value, str)}")
    if kind is Path:
        return folder / value
    if kind is Address:
        return parse_address(value)
    if kind in (int, float) and not (bounds["low"] <= value <= bounds["high"] and abs(value) < 1e300):
        raise ValueError(f"must be from {bounds['low']:g} to {bounds['high']:g}; check its unit")
    return kind(value)


def parse_address(text: str) -> Address:
    """Read `host:port`; raise ValueError otherwise."""
    host, _, port = text.rpartition(":")
    if not host or "/" in host or not port.isdecimal() or int(port) > 65535:
        raise ValueError("must be host:port, such as 127.0.0.1:2121")
    return Address(host.strip("[]"), int(port))


def key_values(table: object, key: str = "") -> Iterator[tuple[str, object]]:
    """Each key of a config under its dotted name, with its value."""
    parts: Mapping[object, object]
    if dataclasses.is_dataclass(table):
        parts = {field.name: getattr(table, field.name) for field in dataclasses.fields(table)}
    elif isinstance(table, Mapping):
        parts = table
    elif isinstance(table, tuple) and any(map(dataclasses.is_dataclass, table)):
        parts = dict(enumerate(table, 1))
    else:
        yield key, table
        return
    for name, part in parts.items():
        yield from key_values(part, f"{key}.{name}" if key else str(name))


def value_texts(config: object) -> dict[str, str]:
    """The values as text that is the same however the file is laid out, and by whichever path it was read."""
    return {key: _path_text(v) if isinstance(v, Path) else repr(v) for key, v in key_values(config)}


def _path_text(path: Path) -> str:
    return str(Path(os.path.realpath(path.parent), path.name))  # we may lack the right to follow its link


def differing_keys(before: Mapping[str, str], after: Mapping[str, str]) -> list[str]:
    """The keys that differ between two `value_texts`. A table that came or went is named once."""
    changed = {key for key in before.keys() & after.keys() if before[key] != after[key]}
    return sorted(changed | {key.rpartition(".")[0] or key for key in before.keys() ^ after.keys()})
