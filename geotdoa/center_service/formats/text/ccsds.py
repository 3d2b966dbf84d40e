"""The text of CCSDS messages: reads the segments of a TDM or OEM in KVN or XML, and makes text fit for KVN."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date, timedelta
from pathlib import Path
from textwrap import wrap
from xml.etree import ElementTree
from xml.parsers import expat

from geotdoa.center_service.formats.text.participants import punycode_name
from geotdoa.common import limits
from geotdoa.common.errors import InputError
from geotdoa.common.times import parse_time

_DAY_OF_YEAR = re.compile(r"(\d{4})-(\d{3})(T.*)")
_STATE_TAGS = ("EPOCH", "X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
_FRAME_SPELLINGS = {  # of the SANA registry, which version 3 of the orbit messages refers to
    r"(TOD|MOD)_EARTH|(TEME)OFDATE|([GI]CRF)\d": r"\1\2\3",
    r"FIXED_EARTH": "ITRF",
}


@dataclass(frozen=True)
class Record:
    """One line of data: an observation's keyword, time and value, or a state's time and coordinates."""

    place: str
    words: tuple[str, ...]

    def number(self, index: int) -> float:
        try:
            value = float(self.words[index].upper().replace("D", "E"))
            if abs(value) < 1e300:
                return value
        except (ValueError, IndexError):
            pass
        raise InputError(f"{self.place}: a number is missing or unreadable in {' '.join(self.words)!r}")

    def clock_s(self, index: int) -> float:
        """A time as read on the clock of the segment's time system, counted like a Unix time."""
        text = "".join(self.words[index : index + 1])
        try:
            if match := _DAY_OF_YEAR.fullmatch(text):
                day = date(int(match[1]), 1, 1) + timedelta(days=int(match[2]) - 1)
                return parse_time(f"{day}{match[3]}" if day.year == int(match[1]) else text)
            return parse_time(text)
        except (ValueError, OverflowError):
            raise InputError(f"{self.place}: {text!r} is not a time like 2023-01-06T12:00:00") from None


@dataclass
class Segment:
    place: str
    metadata: dict[str, str] = field(default_factory=dict)
    comments: list[str] = field(default_factory=list)
    records: list[Record] = field(default_factory=list)

    def need(self, key: str) -> str:
        if not self.metadata.get(key):
            raise InputError(f"{self.place}: the metadata lack {key}; add it")
        return self.metadata[key]

    def value(self, key: str) -> Record:
        return Record(f"{self.place}, {key}", tuple(self.need(key).split()))


def message_kind(text: str) -> str | None:
    """`TDM`, `OEM`, `OPM` and so on, or None if the text is no CCSDS message."""
    match = re.search(r"CCSDS_([A-Z]{3})_VERS", text[:10_000], re.IGNORECASE)
    return match[1].upper() if match else None


def short_frame(name: str) -> str:
    """`TOD` of `TOD_EARTH`, and `ICRF` of `ICRF3`."""
    for pattern, short in _FRAME_SPELLINGS.items():
        if match := re.fullmatch(pattern, name, re.IGNORECASE):
            return match.expand(short)
    return name


def read_segments(path: Path, text: str) -> list[Segment]:
    """The segments of the message in `text`, without their covariances. Raises InputError."""
    segments = list(_xml_segments(path, text) if text.lstrip().startswith("<") else _kvn_segments(path, text))
    if not segments:
        raise InputError(f"{path}: the message holds no segment; is the file cut short?")
    for segment in segments:
        for key in segment.metadata.keys() & {"REF_FRAME", "REFERENCE_FRAME"}:
            segment.metadata[key] = short_frame(segment.metadata[key])
    return segments


def _kvn_segments(path: Path, text: str) -> list[Segment]:
    segments: list[Segment] = []
    block = None  # META, DATA or COVARIANCE, between its _START and its _STOP
    in_header = True  # of the first message, or of one that was joined to it
    for number, line in enumerate(text.split("\n"), 1):
        place, words = f"{path}, line {number}", line.replace("=", " ", 1).split()
        keyword = words[0].upper() if words else ""
        if keyword == "META_START":
            segments.append(Segment(place))
            in_header = False
        elif keyword.endswith("_VERS") and not block:
            in_header = True
        if match := re.fullmatch(r"(META|DATA|COVARIANCE)_(START|STOP)", keyword):
            block = match[1] if match[2] == "START" else None
        elif not words or in_header or block == "COVARIANCE":
            continue
        elif keyword == "COMMENT":
            segments[-1].comments.append(" ".join(words[1:]))
        elif block == "META":
            if segments[-1].metadata.setdefault(keyword, value := " ".join(words[1:])) != value:
                raise InputError(f"{place}: a second {keyword} in one segment; delete the wrong one")
        else:
            segments[-1].records.append(Record(place, (keyword, *words[1:])))
    if block:
        raise InputError(f"{path}: {block}_STOP is missing, so the file is cut short; get it again")
    return segments


def xml_root(path: Path, text: str) -> ElementTree.Element:
    """The tree, with no namespaces in its tags. Raises InputError."""
    if "<!DOCTYPE" in text:  # CCSDS has no use for one, and its entities could fill the memory
        raise InputError(f"{path}: a CCSDS message has no DOCTYPE; remove it")
    limits.ITEMS.check(path, text.count("<") - text.count("</"))
    tree, parser, depth = ElementTree.TreeBuilder(), expat.ParserCreate(), 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        if (depth := depth + 1) > limits.NESTING.most:
            raise InputError(f"{path}, line {parser.CurrentLineNumber}: {limits.NESTING.fault}")
        tree.start(tag.rpartition(":")[2], attributes)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        tree.end(tag.rpartition(":")[2])

    parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = start, end, tree.data
    parser.buffer_text = True
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise InputError(f"{path}: broken XML, {error}; get the file again") from None
    return tree.close()


def _xml_segments(path: Path, text: str) -> Iterator[Segment]:
    for number, element in enumerate(xml_root(path, text).iter("segment"), 1):
        segment = Segment(f"{path}, segment {number}")
        for metadata in element.iter("metadata"):
            segment.metadata |= _texts(metadata, with_units=True)
        segment.comments += [(comment.text or "").strip() for comment in element.iter("COMMENT")]
        for count, item in enumerate([*element.iter("observation"), *element.iter("stateVector")], 1):
            place = f"{segment.place}, {item.tag} {count}"
            values = _texts(item, with_units=item.tag == "observation")
            if item.tag == "stateVector":
                segment.records.append(Record(place, tuple(values.get(tag, "") for tag in _STATE_TAGS)))
            else:
                time = values.pop("EPOCH", "")
                segment.records += [Record(place, (key, time, *value.split())) for key, value in values.items()]
        yield segment


def _texts(element: ElementTree.Element, with_units: bool) -> dict[str, str]:
    """By tag. A unit follows its value in brackets, as in KVN."""
    units = {child.tag: f" [{child.get('units')}]" for child in element if with_units and child.get("units")}
    return {child.tag: (child.text or "").strip() + units.get(child.tag, "") for child in element}


def kvn_value(text: str) -> str:
    """A value in printable ASCII that fits a line of KVN. Other letters stand in Punycode."""
    return _printable(punycode_name(text))[:200]


def comment_lines(text: str) -> list[str]:
    return wrap(_printable(" ".join(text.split())), 110)


def _printable(text: str) -> str:
    """Readers of KVN take brackets for a unit."""
    return re.sub(r"[\[\]=]", "_", text.encode("unicode_escape").decode())
