"""SGP4 elements from CCSDS Orbit Mean-Elements Messages: KVN, XML, and the catalogs' JSON and CSV.

The `sgp4` package makes the model of the fields. Its own readers drop the units and most of the metadata.
"""

import json
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from sgp4.api import Satrec
from sgp4.omm import initialize

from geotdoa.center_service.formats.orbits.elements import SGP4_XP, ElementSet
from geotdoa.center_service.formats.orbits.satellites import Satellite, satellite_of
from geotdoa.center_service.formats.text.ccsds import xml_root
from geotdoa.center_service.formats.text.cells import parse_moment
from geotdoa.center_service.formats.text.csv_rows import Extras, read_rows
from geotdoa.center_service.formats.text.participants import cospar_id_in, norad_id_in
from geotdoa.common.errors import InputError
from geotdoa.common.nesting import check_json

KEYWORD = re.compile(r"RA[_ ]OF[_ ]ASC[_ ]NODE|MEAN_ANOMALY", re.IGNORECASE)

_ELEMENTS = {  # the standard's unit, and the range
    "MEAN_MOTION": ("rev/day", 0.001, 20),
    "ECCENTRICITY": ("", 0, 1),
    "INCLINATION": ("deg", 0, 180),
    "RA_OF_ASC_NODE": ("deg", -360, 360),
    "ARG_OF_PERICENTER": ("deg", -360, 360),
    "MEAN_ANOMALY": ("deg", -360, 360),
}
_NUMBERS = _ELEMENTS | {"BSTAR": ("1/ER", -1e3, 1e3)}
_UNUSED_BY_SGP4 = ("MEAN_MOTION_DOT", "MEAN_MOTION_DDOT", "ELEMENT_SET_NO", "REV_AT_EPOCH", "EPHEMERIS_TYPE")
_ALLOWED = {  # the catalogs' JSON and CSV leave these out, and mean the first value
    "CENTER_NAME": ("EARTH",),
    "REF_FRAME": ("TEME",),
    "TIME_SYSTEM": ("UTC",),
    "MEAN_ELEMENT_THEORY": ("SGP4", "SGP/SGP4", "SDP4", "SGP4/SDP4", "TLE", "SGP4-XP"),
}
_WITH_SECONDS = re.compile(r"\d:\d\d:\d\d|T\d{6}")
_EPOCHS_S = (-4e8, 4e9)  # 1957 to 2096

_Fields = dict[str, str]  # by keyword. A unit follows its number in brackets.


@dataclass(frozen=True)
class Omm(ElementSet):
    fields: Mapping[str, str]  # as the file has them
    numbers: Mapping[str, float]
    epoch: datetime

    @property
    def record(self) -> Satrec:
        # The library holds no catalog number of more than six digits, so it gets none.
        unnamed = {"OBJECT_ID": "", "NORAD_CAT_ID": 0, "CLASSIFICATION_TYPE": "U"}
        given = {**self.numbers, "EPOCH": f"{self.epoch:%Y-%m-%dT%H:%M:%S.%f}"}
        initialize(record := Satrec(), unnamed | dict.fromkeys(("BSTAR", *_UNUSED_BY_SGP4), 0) | given)
        return record

    @property
    def norad_id(self) -> int | None:
        return norad_id_in(self.fields.get("NORAD_CAT_ID", ""))

    @property
    def cospar_id(self) -> str | None:
        return cospar_id_in(self.fields.get("OBJECT_ID", ""))

    @property
    def ephemeris_type(self) -> str:
        is_xp = "XP" in self.fields.get("MEAN_ELEMENT_THEORY", "").upper() or {"BTERM", "AGOM"} & {*self.fields}
        return SGP4_XP if is_xp else self.fields.get("EPHEMERIS_TYPE", "")


def parse_omms(path: Path, text: str) -> list[Satellite]:
    """A satellite for each set of elements. Raises InputError."""
    start = text.lstrip()[:1]
    if start == "<":
        messages = _xml_messages(path, text)
    elif start in "[{":
        messages = _json_messages(path, text)
    elif re.search(r"^[^\S\n]*(EPOCH|CCSDS_OMM_VERS)[^\S\n]*=", text, re.MULTILINE | re.IGNORECASE):
        messages = _kvn_messages(path, text)
    else:
        messages = _csv_messages(path, text)
    found = []
    for place, fields in messages:
        filled = {key: value.strip() for key, value in fields.items() if value.strip()}
        for key in filled.keys() & {"EPHEMERIS_TYPE", "NORAD_CAT_ID"}:
            filled[key] = filled[key].removesuffix(".0")  # as pandas saves a column that has a gap
        found.append(satellite_of(_omm(place, filled), has_covariance="CX_X" in filled))
    return found


def _kvn_messages(path: Path, text: str) -> Iterator[tuple[str, _Fields]]:
    fields: _Fields = {}
    first_line, lines = 1, text.split("\n")
    for number, line in enumerate(lines, 1):
        key, equals, value = (part.strip() for part in line.partition("="))
        if not (key := key.upper()) or key.startswith(("COMMENT", "#", "META_", "USER_DEFINED")):
            continue
        if not equals and not fields:  # a title
            continue
        if not equals or (number == len(lines) and key in _ELEMENTS):
            raise InputError(
                f"{path}, line {number}: not a whole line of KEYWORD = value; is the file cut short?"
            )
        if key in fields or (key == "CCSDS_OMM_VERS" and fields):  # the next message
            yield f"{path}, from line {first_line}", fields
            fields, first_line = {}, number
        fields[key] = value
    yield f"{path}, from line {first_line}", fields


def _xml_messages(path: Path, text: str) -> Iterator[tuple[str, _Fields]]:
    for number, segment in enumerate(xml_root(path, text).iter("segment"), 1):
        fields = {}
        for element in segment.iter():
            unit = element.get("units") if element.tag in _NUMBERS else None
            fields[element.tag] = (element.text or "") + (f"[{unit}]" if unit else "")
        yield f"{path}, segment {number}", fields


def _json_messages(path: Path, text: str) -> Iterator[tuple[str, _Fields]]:
    """A list of objects, or lists and objects one after the other, as a history grows by appending."""
    decoder, space, items, position = json.JSONDecoder(), re.compile(r"\s*"), [], 0
    try:
        check_json(text)
        while (gap := space.match(text, position)) and gap.end() < len(text):
            value, position = decoder.raw_decode(text, gap.end())
            items += value if isinstance(value, list) else [value]
    except ValueError as error:
        raise InputError(f"{path}: broken JSON, {error}; get the file again") from None
    for number, item in enumerate(items, 1):
        pairs = item.items() if isinstance(item, dict) else ()
        yield f"{path}, object {number}", {key.upper(): str(value) for key, value in pairs if value is not None}


def _csv_messages(path: Path, text: str) -> Iterator[tuple[str, _Fields]]:
    columns = [key.lower() for key in ("EPOCH", *_ELEMENTS)]
    for row in read_rows(path, columns, Extras(optional=[key.lower() for key in _ALLOWED]), text=text):
        fields = {column.upper(): row.text(column) for column in row.table.index}
        numbers = {key: repr(row.number(key.lower())) for key in _NUMBERS if fields.get(key)}
        yield row.place, fields | numbers


def _omm(place: str, fields: _Fields) -> Omm:
    for key, allowed in reversed(_ALLOWED.items()):  # another theory explains another frame
        if (value := fields.get(key, allowed[0])).upper() not in allowed:
            raise InputError(f"{place}: {key} {value} is not supported; get elements with {allowed[0]}")
    if "REF_FRAME_EPOCH" in fields:
        raise InputError(f"{place}: REF_FRAME_EPOCH is not supported; get elements in the TEME of their date")
    if missing := [key for key in ("EPOCH", *_ELEMENTS) if key not in fields]:
        if "XP" in fields.get("MEAN_ELEMENT_THEORY", "").upper():
            raise InputError(f"{place}: SGP4-XP is not supported; get plain SGP4 elements, or an ephemeris")
        raise InputError(f"{place}: the elements lack {', '.join(missing)}; get a whole OMM for SGP4")
    numbers = {key: _number(place, key, fields[key]) for key in _NUMBERS if key in fields}
    return Omm(fields.get("OBJECT_NAME", ""), fields, numbers, _epoch(place, fields))


def _number(place: str, key: str, text: str) -> float:
    unit, lowest, highest = _NUMBERS[key]
    digits, _, stated_unit = text.removesuffix("]").partition("[")
    if stated_unit.strip().lower() not in ("", "n/a", unit.lower()):
        raise InputError(f"{place}: {key} is in [{stated_unit}], which is not supported; give it in [{unit}]")
    try:
        value = float(digits.upper().replace("D", "E"))
    except ValueError:
        value = math.nan
    if not lowest <= value <= highest:
        raise InputError(f"{place}: {key} is {text!r}, not a number from {lowest:g} to {highest:g}; correct it")
    return value


def _epoch(place: str, fields: _Fields) -> datetime:
    text = fields["EPOCH"]
    try:
        epoch_s = parse_moment(text)
        if epoch_s.is_integer():  # Space-Track's older tables keep the fraction apart
            epoch_s += float(fields.get("EPOCH_MICROSECONDS", 0)) / 1e6
    except ValueError as error:
        raise InputError(f"{place}: EPOCH {error}") from None
    if not _WITH_SECONDS.search(text):  # a spreadsheet drops them, and each is 3 km
        raise InputError(f"{place}: EPOCH {text!r} has no seconds; use the file as it was downloaded")
    if not _EPOCHS_S[0] < epoch_s < _EPOCHS_S[1]:
        raise InputError(f"{place}: EPOCH {text!r} is not a time of the space age; correct it")
    return datetime.fromtimestamp(epoch_s, UTC)
