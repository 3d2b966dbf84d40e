"""What the loop needs to know of a product: which ones should exist, their inputs, and how one is built.

A product records the inputs that it was built from, in or beside its own files. It is stale if it is missing,
or if its inputs differ from that record. Nothing else decides that, so a crash, a restore or a deletion cannot
leave a stale product that passes for a fresh one.
"""

import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

from geotdoa import __version__
from geotdoa.center_service.catalog.entry_folder import checksum
from geotdoa.center_service.catalog.reader import checksum_of, read_once
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.identity.accounts import Accounts, read_accounts
from geotdoa.center_service.store.reader import StoreReader
from geotdoa.center_service.store.records import Attempt, Counter, Key
from geotdoa.center_service.store.writer import Store
from geotdoa.common.atomic import write_atomic
from geotdoa.common.nesting import parse_json

RECORD_FORMAT = 1

Record = Mapping[str, str]
"""The inputs of a product as short texts, by their names. A diff of two says why it is built again."""
Files = Mapping[Path, bytes]


@dataclass(frozen=True, eq=False)
class World:
    """All that products are derived from, at one instant."""

    config: CenterConfig
    store: StoreReader
    now_s: float
    fitted_targets: Collection[str] = ()  # those whose orbits are kept up to date
    is_batch: bool = False  # no more data will come, so nothing waits for any
    is_catching_up: bool = False  # the archive may hold files that the store does not know yet

    def is_copying(self, paths: Iterable[Path]) -> bool:
        """Whether one of a user's files has changed so lately that it may not be whole yet."""
        ages_s = (self.now_s - path.stat().st_ctime for path in paths if path.exists())
        return any(abs(age_s) < 2 * self.config.pipeline.scan_s for age_s in ages_s)

    @cached_property
    def accounts(self) -> Accounts:
        return read_accounts(self.config, self.store)

    @property
    def writer(self) -> Store:
        """For the few products whose history is in the store. A command beside the service cannot write."""
        if not isinstance(self.store, Store):
            raise TypeError("the store is open only for reading")
        return self.store


class Job(NamedTuple):
    """Work for another process. It gets its arguments and nothing else: neither the config nor the store."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    timeout_s: float | None


class Product(ABC):
    """One derived thing, such as a target's day or its pages, as it stands in a `World`.

    A simple product gives `inputs`, and a `build` that returns its files. The other methods have defaults.
    """

    name: ClassVar[str]  # in the log and in the store's attempts
    needs_java: ClassVar[bool] = False  # then it is built in a worker, and else in the loop's own thread
    reads_points: ClassVar[bool] = False
    is_shared: ClassVar[bool] = False  # there is one for all targets, and its `target` is empty
    queue: ClassVar[str] = ""  # kinds with the same queue are built one at a time for each target
    earlier_parts: ClassVar[int] = 0  # how many of the parts before it can be among its inputs
    patience_s: ClassVar[float] = 300.0  # the longest wait for its inputs to settle
    counters: ClassVar[tuple[Counter, Counter] | None] = None  # of the jobs that are done, and that fail

    def __init__(self, world: World, target: str = "", part: str = "") -> None:
        self.world, self.target, self.part = world, target, part
        self.revised: Collection[
            str
        ] = ()  # the targets whose earlier products its `finish` may have made stale

    def __str__(self) -> str:
        return " ".join(filter(None, (f"the {self.name}", self.part, self.target and f"of {self.target}")))

    @property
    def key(self) -> Key:
        return Key(self.name, self.target, self.part)

    @property
    def folder(self) -> Path:
        return self.world.config.catalog_dir / self.target

    # Which ones should exist, and what they depend on

    @classmethod
    def parts(cls, world: World, target: str) -> Sequence[str]:
        """Those that should exist for a target, in rising order. Most kinds have one, with no name."""
        return [""]

    @property
    @abstractmethod
    def inputs(self) -> Any:
        """A frozen dataclass with all that the result depends on. Make it a `cached_property`."""

    def is_changed_by(self, day: date) -> bool:
        """Whether new points of a day can change its inputs."""
        return self.reads_points

    # Whether it is stale

    def wanted(self) -> Record:
        digests = {field.name: digest(getattr(self.inputs, field.name)) for field in fields(self.inputs)}
        return digests | {"software": __version__}

    def recorded(self) -> Record | None:
        """None if it has not been built, or one of its files is missing or changed."""
        with suppress(OSError, ValueError):
            inputs, checksums = read_once(read_record, self._record_path)
            if all(checksum_of(self.folder / name) == sha for name, sha in checksums.items()):
                return inputs
        return None

    def changes_s(self) -> float:
        """When the clock alone next changes its inputs."""
        return float("inf")

    # When a stale one is worth building

    def due_s(self, built: Record | None) -> float:
        return self.world.now_s

    def is_settling(self) -> bool:
        """Whether its inputs are still arriving, so that it would be stale again at once."""
        return False

    def is_held(self) -> bool:
        """Whether it reads sources that may yet turn out to be another's. That is always waited for."""
        return False

    def lacks(self) -> str:
        """Why its inputs are not enough for it. Empty if they are."""
        return ""

    def is_urgent(self, built: Record | None) -> bool:
        """The others are built when nothing urgent waits."""
        return True

    # Building it

    @abstractmethod
    def build(self) -> Any:
        """What `finish` takes, by default its `Files`. If it `needs_java`, the `Job` that gives that."""

    def finish(self, result: Any) -> None:
        """Write the files that differ, delete those that it no longer has, and then record the inputs."""
        files: Files = result
        for path, data in files.items():
            write_if_changed(path, data)
        checksums = {str(path.relative_to(self.folder)): checksum(data) for path, data in files.items()}
        with suppress(OSError, ValueError):
            for name in read_record(self._record_path)[1].keys() - checksums.keys():
                if ".." not in Path(name).parts and not Path(name).is_absolute():
                    (self.folder / name).unlink(missing_ok=True)
        write_if_changed(self._record_path, record_json(self.wanted(), checksums))

    def fail(self, attempt: Attempt) -> None:  # noqa: B027
        """Note in its files that its job has failed, or that it `lacks` something. The loop tries again."""

    @classmethod
    def update_all(cls, world: World, target: str) -> None:
        """Build the stale ones at once, as a command does that runs without the loop. They need no Java."""
        target = "" if cls.is_shared else target
        for product in (cls(world, target, part) for part in cls.parts(world, target)):
            if product.recorded() != product.wanted():
                product.finish(product.build())

    @property
    def _record_path(self) -> Path:
        return self.folder / f".{self.name}{self.part}.inputs"


def digest(value: object) -> str:
    """Of a value whose `repr` holds all of it, in the same order each time."""
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:16]


def differing(built: Record, wanted: Record) -> list[str]:
    """The names of the inputs that differ."""
    return sorted({name for name, _ in built.items() ^ wanted.items()})


def record_json(inputs: Record, checksums: Mapping[str, str] | None = None) -> bytes:
    return json.dumps({"format": RECORD_FORMAT, "inputs": inputs, "files": checksums or {}}, indent=1).encode()


def read_record(path: Path) -> tuple[Record, Mapping[str, str]]:
    """The inputs, and the files' checksums. Raises OSError, or ValueError if it is damaged or newer."""
    match parse_json(path.read_bytes()):
        case {"format": version, "inputs": dict(inputs), "files": dict(files)} if version == RECORD_FORMAT:
            return {name: str(text) for name, text in inputs.items()}, files
    raise ValueError(f"{path} is no record of format {RECORD_FORMAT}")


def write_if_changed(path: Path, data: bytes) -> None:
    if not path.is_file() or path.read_bytes() != data:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomic(path, data)
