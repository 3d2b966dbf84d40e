"""`approaches.json`: what the last screening found, as plain values. Needs no Java."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from geotdoa.center_service.catalog.json_values import Time, instant, plain, read_typed
from geotdoa.center_service.orbit.dynamics.burn import Triple
from geotdoa.common.atomic import write_atomic
from geotdoa.common.errors import InputError, NewerFormat

FORMAT = 1
APPROACHES = "_approaches"  # a folder in the catalog; no target can have this name
SCREENING_FILE = "approaches.json"


@dataclass(frozen=True, kw_only=True)
class Approach:
    """The other minus the target, on the target's axes."""

    time_s: Time = instant("time")
    distance_m: float
    sigma_m: float  # of the distance
    rtn_m: Triple
    sigma_rtn_m: Triple
    covariance_rtn_m2: tuple[Triple, ...] = ()  # of `rtn_m`, by rows; release 0.2.0 gave none
    is_closing: bool = False  # no minimum: an orbit ends while the distance still falls


@dataclass(frozen=True, kw_only=True)
class Parties:
    """Two satellites. `other` is a target too, unless its orbit is from a `file`."""

    target: str
    other: str
    file: str = ""
    norad_id: int | None = None  # of `other`; release 0.2.0 gave neither this nor the next
    cospar_id: str | None = None

    def is_of(self, target: str) -> bool:
        return target == self.target or (target == self.other and not self.file)


@dataclass(frozen=True, kw_only=True)
class Pair(Parties):
    start_s: Time = instant("start")
    end_s: Time = instant("end")
    approaches: tuple[Approach, ...]


@dataclass(frozen=True, kw_only=True)
class CloseApproach(Parties):
    """An approach below the alert distance. It keeps its `id` while new orbits move it."""

    id: str
    status: Literal["predicted", "observed", "withdrawn"]
    approach: Approach
    probability: float | None = None  # of a collision; only for a short pass, which neighbours do not make
    cdm: str | None = None  # its path from the screening's folder


Cause = Literal["no_orbit", "not_covered", "unreadable", "doubtful", "failed", "left_file"]
_CAUSES: Mapping[Cause, str] = {
    "no_orbit": "it has no orbit",
    "not_covered": "its orbit does not cover that time",
    "unreadable": "its orbit cannot be read",
    "doubtful": "its positions are in a wrong frame, or of two satellites",
    "failed": "the calculation failed",
    "left_file": "its file no longer holds it",
}


@dataclass(frozen=True, kw_only=True)
class Unscreened:
    """A neighbour, be it a target or an outside satellite, that is left out for a stretch of time."""

    name: str
    file: str = ""
    targets: tuple[str, ...]  # those that it is near, or may be
    start_s: Time = instant("start")
    end_s: Time = instant("end")
    cause: Cause

    @property
    def why(self) -> str:
        return _CAUSES[self.cause]


@dataclass(frozen=True, kw_only=True)
class OutsideFile:
    end_s: Time | None = instant("end", default=None)  # the earliest among its satellites that matter
    is_accuracy_assumed: bool = False
    error: str = ""  # why it cannot be read


@dataclass(frozen=True, kw_only=True)
class Screening:
    format: int = FORMAT
    created_s: Time | None = instant("created", default=None)
    screened: tuple[str, ...] = ()  # the targets whose newest orbits it had
    left_out: tuple[str, ...] = ()  # the other targets
    failures: tuple[str, ...] = ()  # what could not be screened; the older results stand for that
    outside: Mapping[str, OutsideFile] = field(default_factory=dict)
    pairs: tuple[Pair, ...] = ()
    unscreened: tuple[Unscreened, ...] = ()
    close_approaches: tuple[CloseApproach, ...] = ()

    def renamed(self, present_names: Mapping[str, str]) -> "Screening":
        """With the targets' present names, so that a new name does not make their approaches new ones."""

        def present(*names: str) -> tuple[str, ...]:
            return tuple(present_names.get(name, name) for name in names)

        def parties(old: Parties) -> dict[str, Any]:
            target, other = present(old.target, old.other)
            return {"target": target, "other": old.other if old.file else other}

        if not present_names:
            return self
        return replace(
            self,
            screened=present(*self.screened),
            left_out=present(*self.left_out),
            pairs=tuple(replace(old, **parties(old)) for old in self.pairs),
            unscreened=tuple(replace(old, targets=present(*old.targets)) for old in self.unscreened),
            close_approaches=tuple(replace(old, **parties(old)) for old in self.close_approaches),
        )


def screening_path(catalog_dir: Path) -> Path:
    return catalog_dir / APPROACHES / SCREENING_FILE


def write_screening(path: Path, screening: Screening) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomic(path, (json.dumps(plain(screening), allow_nan=False) + "\n").encode())


def read_screening(path: Path) -> Screening:
    """An empty one if there has been none. Raises InputError."""
    if not path.exists():
        return Screening()
    return read_typed(path, Screening, FORMAT, "the next screening writes it anew")


def earlier_screening(path: Path) -> Screening:
    """The one that a new screening builds on. A damaged one is none. Raises NewerFormat."""
    try:
        return read_screening(path)
    except NewerFormat:
        raise
    except InputError:
        return Screening()
