"""`approaches.json`: what the last screening found, as plain values. Needs no Java."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from geotdoa.center_service.catalog.json_values import Time, instant, plain, read_typed
from geotdoa.center_service.orbit.dynamics.burn import Triple
from geotdoa.center_service.words import longitude
from geotdoa.common.atomic import write_atomic
from geotdoa.common.errors import InputError, NewerFormat
from geotdoa.common.times import DAY_S

FORMAT = 1
APPROACHES = "_approaches"  # a folder in the catalog; no target can have this name
SCREENING_FILE = "approaches.json"
SLOT_LIST = "index.html"
_NEGLIGIBLE = 1e-12  # a probability
_URGENT_S = DAY_S  # a later gap is usual, since even fresh elements do not last the week


@dataclass(frozen=True, kw_only=True)
class Approach:
    """The other minus the target, on the target's axes.

    The plain errors allow for the burns that the two make by habit. The `no_burn` figures hold if neither makes
    a burn beyond the plan. Release 0.2.0 gave none of the fields after `is_closing`.
    """

    time_s: Time = instant("time")
    distance_m: float
    sigma_m: float  # of the distance
    rtn_m: Triple
    sigma_rtn_m: Triple
    covariance_rtn_m2: tuple[Triple, ...] = ()  # of `rtn_m`, by rows; release 0.2.0 gave none
    is_closing: bool = False  # no minimum: an orbit ends while the distance still falls
    no_burn_sigma_m: float | None = None
    no_burn_sigma_rtn_m: Triple | None = None
    no_burn_probability: float | None = None  # of a collision at this pass
    habit_probability: float | None = None
    probability: float | None = None  # the graver of the two

    @property
    def least_sigma_m(self) -> float:
        """The error of the distance if neither burns, where that is known."""
        return self.sigma_m if self.no_burn_sigma_m is None else self.no_burn_sigma_m

    @property
    def gravity(self) -> tuple[float, float]:
        """It rises with the probability, and where that is negligible, with nearness."""
        return max(self.probability or 0.0, _NEGLIGIBLE), -self.distance_m


@dataclass(frozen=True, kw_only=True)
class VectorSeparation:
    """The other's eccentricity and inclination vectors minus the target's, as means over one orbit."""

    time_s: Time = instant("time")  # the middle of that orbit
    eccentricity: tuple[float, float]
    inclination_deg: tuple[float, float]
    angle_deg: float  # between the two, from 0 for parallel or opposed ones to 90
    clearance_m: float  # the least distance that they leave, however the two drift along the track

    @property
    def eccentricity_apart(self) -> float:
        return math.hypot(*self.eccentricity)

    @property
    def inclination_apart_deg(self) -> float:
        return math.hypot(*self.inclination_deg)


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

    def other_than(self, target: str) -> str:
        return self.other if target == self.target else self.target


@dataclass(frozen=True, kw_only=True)
class Pair(Parties):
    start_s: Time = instant("start")
    end_s: Time = instant("end")
    approaches: tuple[Approach, ...]
    probability: float | None = None  # of a collision at any pass after the data; the graver of the two cases
    vectors: VectorSeparation | None = None


@dataclass(frozen=True, kw_only=True)
class CloseApproach(Parties):
    """An approach that is worth an alert. It keeps its `id` while new orbits move it."""

    id: str
    status: Literal["predicted", "observed", "withdrawn"]
    approach: Approach
    probability: float | None = None  # as in `approach`; release 0.2.0 gave it only here, for a short pass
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
class ScreenedOrbit:
    name: str
    source: str  # the entry's folder in the catalog, or the outside file
    start_s: Time = instant("start")
    end_s: Time = instant("end")
    data_end_s: Time | None = instant("data_end", default=None)
    remarks: tuple[str, ...] = ()
    is_degraded: bool = False


@dataclass(frozen=True, kw_only=True)
class Slot:
    """The satellites that share a page."""

    longitude_deg: float
    targets: tuple[ScreenedOrbit, ...]
    outside: tuple[ScreenedOrbit, ...] = ()

    @property
    def page(self) -> str:
        return longitude(self.longitude_deg, 2).replace("° ", "") + ".html"

    @property
    def names(self) -> list[str]:
        return [orbit.name for orbit in self.targets]

    @property
    def data_end_s(self) -> float:
        """The earliest end of the targets' data. From then on, something is predicted."""
        return min(orbit.data_end_s or orbit.end_s for orbit in self.targets)

    @property
    def span_s(self) -> tuple[float, float]:
        return min(orbit.start_s for orbit in self.targets), max(orbit.end_s for orbit in self.targets)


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
    slots: tuple[Slot, ...] = ()
    same_satellite: tuple[tuple[str, str], ...] = ()  # the pairs of targets that are one, and so are no pair

    def coming(self, target: str, after_s: float) -> list[CloseApproach]:
        """A target's approaches after a time that are worth an alert, the next first."""
        own = (each for each in self.close_approaches if each.is_of(target) and each.status != "withdrawn")
        return sorted((each for each in own if each.approach.time_s > after_s), key=lambda c: c.approach.time_s)

    def urgent_gaps(self, target: str, after_s: float) -> list[Unscreened]:
        """What is not screened around a target within a day of a time. That may be the target itself."""
        own = (gap for gap in self.unscreened if target in gap.targets or (gap.name, gap.file) == (target, ""))
        return [gap for gap in own if gap.end_s > after_s and gap.start_s < after_s + _URGENT_S]

    def page_of(self, target: str) -> str:
        """The page of a target's slot, or else the list of slots, as a path from the screening's folder."""
        return next((slot.page for slot in self.slots if target in slot.names), SLOT_LIST)

    def renamed(self, present_names: Mapping[str, str]) -> "Screening":
        """With the targets' present names, so that a new name does not make their approaches new ones."""

        def present(*names: str) -> tuple[str, ...]:
            return tuple(present_names.get(name, name) for name in names)

        def parties(old: Parties) -> dict[str, Any]:
            target, other = present(old.target, old.other)
            return {"target": target, "other": old.other if old.file else other}

        def slot(old: Slot) -> Slot:
            return replace(old, targets=tuple(replace(one, name=present(one.name)[0]) for one in old.targets))

        if not present_names:
            return self
        return replace(
            self,
            screened=present(*self.screened),
            left_out=present(*self.left_out),
            pairs=tuple(replace(old, **parties(old)) for old in self.pairs),
            unscreened=tuple(replace(old, targets=present(*old.targets)) for old in self.unscreened),
            close_approaches=tuple(replace(old, **parties(old)) for old in self.close_approaches),
            slots=tuple(map(slot, self.slots)),
        )


def probability_words(probability: float) -> str:
    """Such as 0.14, 6e-5 or "below 1e-12"."""
    if probability < _NEGLIGIBLE:
        return f"below {_NEGLIGIBLE:.0e}"
    return f"{probability:.2g}" if probability >= 0.01 else f"{probability:.0e}".replace("e-0", "e-")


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
