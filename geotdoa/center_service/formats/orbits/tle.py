"""Two-line element sets, read as people save them."""

import re
from dataclasses import dataclass
from pathlib import Path

from sgp4.api import Satrec
from sgp4.io import compute_checksum

from geotdoa.center_service.formats.orbits.designators import cospar_id_in
from geotdoa.center_service.formats.orbits.elements import ElementSet
from geotdoa.common.errors import InputError

_ANGLE = r"[ \d]{3}\.\d{4}"
_POWER = r"[ +-][ \d]{5}[ +-]\d"
_NUMBER = r"[ \dA-HJ-NP-Z][ \d]{3}\d"  # Alpha-5 puts a letter for the ten-thousands past 99999
_EPOCH = r"\d\d[ \d]{3}\.\d{8}"
_COLUMNS = {  # the library reads by position, and would take a shifted line for other numbers
    "1": rf"1 {_NUMBER}. .{{8}} {_EPOCH} [ +0-]\.\d{{8}} {_POWER} {_POWER} . [ \d]{{4}}\d?",
    "2": rf"2 {_NUMBER} {_ANGLE} {_ANGLE} [ \d]{{7}} {_ANGLE} {_ANGLE} [ \d]\d\.\d{{8}}[ \d]{{5}}\d?",
}
ELEMENT_LINE = re.compile(r"^[^\S\n]*[12][^\S\n]+[\dA-Z]{1,6}[^\S\n].*\d\.\d{4}", re.MULTILINE)


@dataclass(frozen=True)
class Tle(ElementSet):
    line_1: str
    line_2: str

    @property
    def record(self) -> Satrec:
        return Satrec.twoline2rv(self.line_1, self.line_2)

    @property
    def norad_id(self) -> int | None:
        return int(self.record.satnum) or None

    @property
    def cospar_id(self) -> str | None:
        return cospar_id_in(self.line_1[9:17])

    @property
    def ephemeris_type(self) -> str:
        return self.line_1[62].strip()

    @property
    def text(self) -> str:
        return "".join(f"{line}\n" for line in (self.name, self.line_1, self.line_2) if line)


def parse_tles(path: Path, text: str) -> list[Tle]:
    """Every element set in a file, with or without name lines. Raises InputError."""
    tles, name, first = [], "", ""
    for number, raw in enumerate(text.split("\n"), 1):
        place, line = f"{path}, line {number}", raw.replace("\xa0", " ").strip()
        kind = line[0] if ELEMENT_LINE.match(line) else None
        if not line or line.startswith("#"):
            continue
        if (kind == "2") != bool(first):
            raise InputError(
                f"{place}: a TLE's line {2 if first else 1} is missing here; copy both lines again"
            )
        if kind is None:
            name = line.removeprefix("0 ")
            continue
        _check_line(place, line)
        if kind == "1":
            first = line
            continue
        if first[2:7].replace(" ", "0") != line[2:7].replace(" ", "0"):
            raise InputError(
                f"{place}: line 1 is of satellite {first[2:7]} and line 2 of {line[2:7]}; pair them"
            )
        tles.append(Tle(name, first, line))
        name = first = ""
    if first:
        raise InputError(f"{path}: the last TLE has no line 2; the file is cut short")
    return tles


def _check_line(place: str, line: str) -> None:
    if not (line.isascii() and re.fullmatch(_COLUMNS[line[0]], line)):
        raise InputError(
            f"{place}: the fields are not in a TLE's 69 columns; copy the line again, with all its spaces"
        )
    if line[68:] not in ("", expected := str(compute_checksum(line))):
        raise InputError(
            f"{place}: the checksum is {line[68]} but the line adds up to {expected}; get the TLE again"
        )
