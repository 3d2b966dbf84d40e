"""The names, catalog numbers and designators under which files know stations and satellites."""

import logging
import re
from collections.abc import Collection, Sequence
from pathlib import Path

from geotdoa.center_service.network.targets import Target
from geotdoa.common.errors import InputError

log = logging.getLogger(__name__)

UNCATALOGUED = 99999  # the customary number of an object that has none
# For targets with no `norad_id`. The catalog's keepers give no satellite a number from 90000 to 99999.
STAND_IN_NUMBERS = range(90000, UNCATALOGUED)
# No satellite has it, since launches count from 1.
# With UNKNOWN in its place, Orekit makes no TLE of an OMM.
UNKNOWN_COSPAR_ID = "2000-000A"
_DESIGNATOR = re.compile(r"(\d{4}|\d\d)-?(\d{3}) *([A-Z]{1,3})", re.ASCII)
_FIRST_YEAR = 1957
_PUNYCODE = "xn--"  # the prefix that marks it in domain names
# A catalog number and a designator. Observers give 80000 to 99999 to objects that they cannot identify.
_IDENTIFIERS = (re.compile(r"0*(?![89]\d{4}$)\d{5,6}"), re.compile(r"\d{4}-(?!000)\d{3}[A-Z]{1,3}"))


def punycode_name(name: str) -> str:
    """A name as it is, or in Punycode (RFC 3492) if it has other letters than ASCII's."""
    if name.isascii() and not name.startswith(_PUNYCODE):
        return name
    return _PUNYCODE + name.encode("punycode").decode()


def unicode_name(text: str) -> str:
    """Undoes `punycode_name`, and leaves any other text alone."""
    if not text.startswith(_PUNYCODE):
        return text
    try:
        name = text.removeprefix(_PUNYCODE).encode().decode("punycode")
    except UnicodeError:
        return text
    return name if name.isprintable() and punycode_name(name) == text else text


def spelled(name: str, known: Collection[str]) -> str:
    """As in `known`, if it is one of those but for letter case, punctuation or leading zeros."""
    return name if name in known else {plain_name(word): word for word in known}.get(plain_name(name), name)


def plain_name(name: str) -> str:
    """The same for `Hotbird 13G` and `HOTBIRD-13G`, and for `033459` and `33459`."""
    return re.sub(r"[\W_]", "", name.casefold()).lstrip("0")


def names_of(name: str, target: Target) -> list[str]:
    """All that a file may call a target."""
    return [str(each) for each in (name, *target.former_names, target.norad_id, target.cospar_id) if each]


def target_among(
    path: Path, satellites: Collection[tuple[str, ...]], target: Sequence[str]
) -> list[tuple[str, ...]]:
    """Those of a file's satellites, each with its names, that are the target; else its only one."""
    if ours := [names for names in satellites if any(spelled(name, target) in target for name in names)]:
        return ours
    held = ", ".join(" ".join(names) or "one with no name" for names in satellites)
    if len(satellites) > 1:
        raise InputError(
            f"{path} tracks {held}; give the target the norad_id, the cospar_id or the name of one of them"
        )
    [names] = satellites
    for kind in _IDENTIFIERS:
        if any(map(kind.fullmatch, names)) and (own := next(filter(kind.fullmatch, target), None)):
            log.warning("%s tracks %s, but the target is %s; check that it is the right file", path, held, own)
            break
    return [names]


def cospar_id_in(text: str) -> str | None:
    """Like `2022-146A`, also from a TLE's `22146A`. None if the text is no designator."""
    if not (match := _DESIGNATOR.fullmatch(text.strip().upper())):
        return None
    return f"{launch_year(match[1])}-{match[2]}{match[3]}"


def launch_year(digits: str) -> int:
    """From four digits, or from the last two."""
    return int(digits) if len(digits) == 4 else _FIRST_YEAR + (int(digits) - _FIRST_YEAR) % 100


def norad_id_in(text: str) -> int | None:
    """None if the text is no catalog number."""
    return int(text) or None if re.fullmatch(r"[0-9]{1,9}", text) else None
