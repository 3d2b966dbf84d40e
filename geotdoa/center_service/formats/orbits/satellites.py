"""What orbit files hold of each satellite, and which of them is meant."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from sgp4.alpha5 import to_alpha5

from geotdoa.center_service.formats.orbits.elements import PLAIN_TYPES, POST_MANOEUVRE, ElementSet
from geotdoa.center_service.formats.orbits.sampled import Samples, doubts, in_succession
from geotdoa.center_service.formats.text.participants import (
    STAND_IN_NUMBERS,
    UNCATALOGUED,
    UNKNOWN_COSPAR_ID,
    unicode_name,
)
from geotdoa.center_service.network.targets import Target

_T = TypeVar("_T")
DEGRADED_ELEMENTS = "Some of its elements are marked as degraded."
_DEGRADED = "DEGRADED "  # before the name in an entry's TLE
_LAST_ALPHA_5 = 339_999


@dataclass(frozen=True, eq=False, kw_only=True)
class Satellite:
    """What a file holds of one satellite: either stretches of positions or elements."""

    name: str = ""
    norad_id: int | None = None
    cospar_id: str | None = None
    stretches: Sequence[Samples] = ()
    elements: Sequence[ElementSet] = ()  # by rising epoch
    other_names: tuple[str, ...] = ()
    predicted_s: float | None = None  # from here on it is a prediction that may know of no burns to come
    remarks: tuple[str, ...] = ()  # what the file says that a user of the orbit should know
    cut_short: str = ""  # the message, if the file's end is missing
    has_unread_covariance: bool = False
    assumed_m: tuple[float, ...] = ()  # its error on R, T and N, where its format limits the accuracy

    @property
    def label(self) -> str:
        number = self.norad_id if self.elements else None
        return " ".join(str(part) for part in (number, self.name) if part) or self.cospar_id or "(no name)"

    @property
    def identity(self) -> int | str:
        """What all files of one satellite share: the number for elements, and otherwise the name."""
        if not self.elements:
            return self.name
        number = None if self.norad_id == UNCATALOGUED else self.norad_id  # a stand-in is one satellite's too
        return number or self.real_cospar_id or self.name

    @property
    def real_norad_id(self) -> int | None:
        return None if self.norad_id == UNCATALOGUED or self.norad_id in STAND_IN_NUMBERS else self.norad_id

    @property
    def real_cospar_id(self) -> str | None:
        return None if self.cospar_id == UNKNOWN_COSPAR_ID else self.cospar_id

    def is_called(self, name: str) -> bool:
        return is_called(name, self.norad_id, self.cospar_id, self.name, *self.other_names)

    def is_other_than(self, target: Target) -> bool:
        """By their catalog numbers, or for lack of those by their designators."""
        if self.real_norad_id and target.norad_id:
            return self.real_norad_id != target.norad_id
        return bool(self.real_cospar_id and target.cospar_id and self.real_cospar_id != target.cospar_id)


def is_called(name: str, norad_id: int | None, *names: str | None) -> bool:
    """Whether `name` is the number, also in Alpha-5, or one of the names and designators of a satellite."""
    if norad_id:
        names += (str(norad_id), to_alpha5(norad_id) if norad_id <= _LAST_ALPHA_5 else None)
    return _name_key(name) in map(_name_key, filter(None, names))


def _name_key(name: str) -> str:
    """The same for `HOTBIRD 13G` and `hotbird-13g`, and for a name and its spelling in our CCSDS files."""
    return unicode_name(name.strip()).replace(" ", "-").casefold().lstrip("0")


def satellite_of(elements: ElementSet, has_covariance: bool = False) -> Satellite:
    remarks = []
    if elements.name.startswith(_DEGRADED):
        remarks.append(DEGRADED_ELEMENTS)
    if elements.ephemeris_type not in PLAIN_TYPES:
        remarks.append(
            f"Its elements of ephemeris type {elements.ephemeris_type} are flown like those of type 0."
        )
    return Satellite(
        name=elements.name.removeprefix(_DEGRADED).removesuffix(POST_MANOEUVRE).rstrip(),
        other_names=(elements.name,),
        norad_id=elements.norad_id,
        cospar_id=elements.cospar_id,
        elements=[elements],
        remarks=tuple(remarks),
        has_unread_covariance=has_covariance,
    )


def merged(parts: Iterable[Satellite]) -> list[Satellite]:
    """Each satellite once, from its element sets, segments or files, and with any doubts of its positions."""
    by_identity = defaultdict(list)
    for part in parts:
        by_identity[part.identity].append(part)
    return [_whole(own) for own in by_identity.values()]


def _whole(parts: list[Satellite]) -> Satellite:
    if len(parts) == len(parts[0].elements) == 1:  # as for each of a list's thousands
        return parts[0]
    newest_first = sorted(parts, key=lambda part: part.elements[-1].epoch_s if part.elements else 0)[::-1]
    stretches = in_succession([stretch for part in parts for stretch in part.stretches])
    remarks = [*(remark for part in parts for remark in part.remarks), *doubts(stretches)]
    return Satellite(
        name=_first(part.name for part in newest_first) or "",
        norad_id=_first(part.real_norad_id for part in newest_first) or parts[0].norad_id,
        cospar_id=_first(part.real_cospar_id for part in newest_first) or parts[0].cospar_id,
        stretches=stretches,
        elements=sorted((each for part in parts for each in part.elements), key=lambda each: each.epoch_s),
        other_names=tuple({name for part in parts for name in (part.name, *part.other_names)}),
        predicted_s=_first(part.predicted_s for part in newest_first),
        remarks=tuple(dict.fromkeys(remarks)),
        cut_short=_first(part.cut_short for part in parts) or "",
        has_unread_covariance=any(part.has_unread_covariance for part in parts),
        assumed_m=max(part.assumed_m for part in parts),
    )


def _first(values: Iterable[_T | None]) -> _T | None:
    return next(filter(None, values), None)


def possibly(target: Target, satellites: Sequence[Satellite]) -> list[Satellite]:
    """The satellites with the target's number or designator, or else all but elements of another number."""
    numbered = [each for each in satellites if target.norad_id and each.norad_id == target.norad_id]
    designated = [each for each in satellites if target.cospar_id and each.cospar_id == target.cospar_id]
    rest = [each for each in satellites if not (each.elements and each.real_norad_id and target.norad_id)]
    return numbered or designated or rest
