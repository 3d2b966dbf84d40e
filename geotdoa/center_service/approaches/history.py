"""Which orbits are of one satellite, and which approaches are one, within a screening and between two.

An approach belongs to two satellites and a time, and not to the file that an orbit came in.
"""

import hashlib
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from geotdoa.center_service.approaches.separation import common_runs, distance_m
from geotdoa.center_service.approaches.uncertain_orbit import UncertainOrbit
from geotdoa.center_service.catalog.screening_file import Approach, CloseApproach, Pair, Parties
from geotdoa.center_service.formats.orbits.orbit_files import bare_name
from geotdoa.center_service.formats.orbits.satellites import Satellite, is_called
from geotdoa.common.times import Label

SAME_APPROACH_S = 3 * 3600.0  # neighbours are closest twice a day, or at most four times
_EDGE_S = 3600.0  # so near the start of an arc, a minimum may just have moved out of it
_TOGETHER_M = 1000.0  # a judgement: no two satellites are kept closer than this for most of a day
_DATE = re.compile(r"20\d\d-?\d\d-?\d\d(T?\d+Z?)?")


class Names(NamedTuple):
    """What a satellite is called."""

    name: str
    norad_id: int | None = None
    cospar_id: str | None = None

    @classmethod
    def of(cls, each: UncertainOrbit | Parties) -> "Names":
        return cls(each.other if isinstance(each, Parties) else each.name, each.norad_id, each.cospar_id)

    def agree_with(self, other: "Names") -> bool:
        """By the catalog numbers or the designators, or for lack of those by the names."""
        first, second = (Satellite(norad_id=each.norad_id, cospar_id=each.cospar_id) for each in (self, other))
        if first.real_norad_id and second.real_norad_id:
            return first.real_norad_id == second.real_norad_id
        if first.real_cospar_id and second.real_cospar_id:
            return first.real_cospar_id == second.real_cospar_id
        return self.has_name_of(other) or other.has_name_of(self)

    def has_name_of(self, other: "Names") -> bool:
        """A satellite that is named after its file keeps its name when the date in that changes."""
        return is_called(_DATE.sub("#", self.name), other.norad_id, _DATE.sub("#", other.name))


class Known(NamedTuple):
    """A close approach that has its id already."""

    id: str
    parties: Parties
    time_s: float
    is_withdrawn: bool


class ScreenedPair(NamedTuple):
    found: Pair
    one: UncertainOrbit
    other: UncertainOrbit
    aliases: frozenset[Names]  # of `other`, in all files
    other_target: str | None  # `other`, or the target that it stands in for

    @property
    def closest_m(self) -> float:
        return min((approach.distance_m for approach in self.found.approaches), default=np.inf)

    def has_satellites_of(self, old: Parties) -> bool:
        """In either order, since a rename or a stand-in may turn a pair round."""
        if old.target == self.one.name:
            return any(map(Names.of(old).agree_with, self.aliases))
        return old.target == self.other_target and Names.of(old).agree_with(Names.of(self.one))


def are_one_satellite(one: UncertainOrbit, other: UncertainOrbit) -> bool:
    """Of two outside orbits. A wrong yes could hide an approach, so a designator alone is not enough."""
    first, second = Names.of(one), Names.of(other)
    if one.source == other.source:
        return False
    if first.agree_with(second):
        return bool(one.norad_id or other.norad_id) or first.has_name_of(second) or _fly_together(one, other)
    return (_is_nameless(one) or _is_nameless(other)) and _fly_together(one, other)


def _is_nameless(orbit: UncertainOrbit) -> bool:
    return orbit.is_outside and Names.of(orbit) == Names(bare_name(Path(orbit.source)))


def _fly_together(one: UncertainOrbit, other: UncertainOrbit) -> bool:
    """Over the first day that both orbits cover."""
    for run_s in common_runs(one.path, other.path, 3600.0):
        return bool(np.median(distance_m(one.path, other.path, run_s[:24])) < _TOGETHER_M)
    return False


def identify(
    found: Sequence[tuple[ScreenedPair, Approach]], known: Sequence[Known], present_names: Collection[str]
) -> list[str]:
    """An id for each approach: that of the nearest known one of its satellites, or a new one.

    An orbit that names no satellite may take over the approaches of one that is not among the `present_names`.
    """
    candidates = []
    for index, (pair, approach) in enumerate(found):
        for old in known:
            if (apart_s := abs(approach.time_s - old.time_s)) >= SAME_APPROACH_S:
                continue
            is_same = pair.has_satellites_of(old.parties)
            has_left = old.parties.target == pair.one.name and old.parties.other not in present_names
            if is_same or (has_left and _is_nameless(pair.other)):
                is_renamed = old.parties.other not in (pair.one.name, *(each.name for each in pair.aliases))
                candidates.append((not is_same, is_renamed, old.is_withdrawn, apart_s, index, old.id))
    ids: dict[int, str] = {}
    for *_, index, name in sorted(candidates):
        if index not in ids and name not in ids.values():
            ids[index] = name
    taken = {old.id for old in known}
    for index, (pair, approach) in enumerate(found):
        if index not in ids:
            ids[index] = _new_id(pair.found, round(approach.time_s), taken)
            taken.add(ids[index])
    return [ids[index] for index in range(len(found))]


def _new_id(pair: Pair, time_s: int, taken: Collection[str]) -> str:
    """It is fit for a file's name. The digest tells apart the names that its safe spelling does not."""
    names = "_".join(re.sub(r"[^A-Za-z0-9+-]+", "-", name)[:40] for name in (pair.target, pair.other))
    digest = hashlib.sha256(ascii((pair.target, pair.other, "")).encode()).hexdigest()[:6]
    while (name := f"{Label.from_unix(time_s).stamp}_{names}_{digest}") in taken:
        time_s += 1
    return name


def no_longer_found(
    gone: Iterable[tuple[CloseApproach, float]], pairs: Sequence[ScreenedPair]
) -> Iterator[CloseApproach]:
    """What becomes of approaches that are not found again. Each comes with the end of its target's data.

    One that the new orbits contradict is withdrawn, as is a coming one that they no longer reach.
    """
    for old, data_end_s in gone:
        time_s = old.approach.time_s
        reaching = [pair for pair in pairs if time_s <= pair.found.end_s]
        is_contradicted = any(time_s > p.found.start_s + _EDGE_S and p.has_satellites_of(old) for p in reaching)
        is_unreached = time_s > data_end_s and not any(pair.has_satellites_of(old) for pair in reaching)
        yield replace(old, status="withdrawn", cdm=None) if is_contradicted or is_unreached else old
