"""`_identities.json`: what the outside orbits say of the satellites that the targets are taken to be."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from geotdoa.center_service.catalog.json_values import Time, instant, plain, read_typed
from geotdoa.center_service.catalog.reader import read_once
from geotdoa.center_service.catalog.summary import Identity
from geotdoa.common.errors import GeotdoaError

FORMAT = 1
IDENTITIES_FILE = "_identities.json"  # no target's name begins so


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """It holds for all the time around `time_s` in which the target is one satellite."""

    time_s: Time = instant("time")  # the epoch of the entry that was judged
    identity: Identity
    text: str
    claim: str  # the name and numbers that the config then gave the target
    file: str  # in `outside-orbits/`
    is_sharp: bool = False  # the outside orbit would tell it from its closest neighbour


@dataclass(frozen=True, kw_only=True)
class Identities:
    format: int = FORMAT
    targets: Mapping[str, tuple[Verdict, ...]] = field(default_factory=dict)


def identities_json(identities: Identities) -> bytes:
    return (json.dumps(plain(identities), indent=2, ensure_ascii=False) + "\n").encode()


def read_identities(catalog_folder: Path) -> Identities:
    """A file that is missing or damaged is empty, and is written anew."""
    with suppress(GeotdoaError, OSError):
        return read_once(_read, catalog_folder / IDENTITIES_FILE)
    return Identities()


def _read(path: Path) -> Identities:
    return read_typed(path, Identities, FORMAT, "it is written anew")
