"""Rows of a CSV table as people and spreadsheets save it. Errors name the file, the line and the column."""

import csv
import logging
import math
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain, islice
from pathlib import Path
from typing import TypeVar

from geotdoa.center_service.formats.text.cells import decimal_marks, parse_moment, parse_name, parse_number
from geotdoa.common import limits
from geotdoa.common.errors import InputError
from geotdoa.common.limits import Limit
from geotdoa.common.text import decoded_pieces, read_pieces, whole_lines, whole_text
from geotdoa.common.unpacking import packing

log = logging.getLogger(__name__)

# Patterns for whole titles, as `_key` spells them.
SATELLITE_COLUMN = (
    r"(target|sat|satellite|spacecraft|sc|object|vehicle|(norad|cospar)(_?cat)?)_?(name|id|no|num|number)?"
)
_TIME_SYSTEM_COLUMN, _TIME_ZONE_COLUMN = r"time_?(sys|system|scale)", r"time_?zone|tz|utc_offset.*"
_NOTE_COLUMN = r"(comment|note|remark)s?|"

_OTHER_TIME_SYSTEM = re.compile(r"TAI|TT|TD[BT]|GPST?|GAL|GST|QZS|BDT|IRN|UT1", re.IGNORECASE)
_UTC_ZONE = re.compile(r"(ETC/)?(UTC?|GMT|Z)?[-+0:.,]*", re.IGNORECASE)
_TIME_WITH_OFFSET = re.compile(r":.*(Z|UTC|GMT|[-+][\d:]+)$", re.IGNORECASE)
_YES, _NO = r"1(\.0)?|y|yes|true|x", r"0(\.0)?|n|no|false"
# By the title of a column that marks rows: the cells that keep a row, and those that strike it out.
_MARKS = {"reject(ed)?|outlier|cancell?ed": (f"{_NO}|", _YES), "valid|used?|enabled|active": (_YES, _NO)}

_SEPARATORS = ",;\t"
_TITLE_LINES = 100  # how far down the header may stand
_SAMPLE_ROWS = 500  # the rows that tell the decimal mark
_COMMENTS = ("#", "```")
_WORKBOOK_STARTS = (b"PK\3\4", b"\xd0\xcf\x11\xe0")

T = TypeVar("T")


@dataclass(frozen=True)
class Extras:
    """What a kind of table may have beyond the columns that it must have."""

    optional: Sequence[str] = ()
    spellings: Mapping[str, str] = field(default_factory=dict)  # by column, the pattern of its other titles
    more_marks: Mapping[str, tuple[str, str]] = field(default_factory=dict)  # as in `_MARKS`
    also_read: str = ""  # the pattern of further titles, which the table's own reader looks for
    warns_of_others: bool = False  # for tables that people make, where a skipped column may be a mistake
    has_rough_times: bool = False  # the minute by which time systems differ does no harm


_NO_EXTRAS = Extras()


class BrokenLine(InputError):
    """A line that cannot be split into the header's cells."""

    def __init__(self, message: str, line: int = 0, cells: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.line, self.cells = line, cells


@dataclass(frozen=True)
class _Table:
    path: Path
    header: Sequence[str]  # as the file names the columns
    index: Mapping[str, int]  # by our names
    decimal_mark: str | None
    clocks: Sequence[str] = ()  # the columns that name a time system or zone
    marks: Mapping[str, tuple[str, str]] = field(default_factory=dict)  # by column, as in `_MARKS`
    names: dict[str, str] = field(default_factory=dict)  # by spelling, so that all rows share one string


@dataclass(slots=True)
class Row:
    """One row. Its methods raise InputError for a cell that cannot be read, or has two readings."""

    table: _Table
    line: int
    cells: Sequence[str]

    @property
    def place(self) -> str:
        return f"{self.table.path}, line {self.line}"

    def title(self, column: str) -> str:
        """Which of a column's spellings the header has."""
        return self.table.header[self.table.index[column]]

    def text(self, column: str) -> str:
        """The cell's text; empty if the table has no such column."""
        try:
            return self.cells[self.table.index[column]].strip()
        except LookupError:
            return ""

    def number(self, column: str) -> float:
        """A finite number."""
        if self.table.decimal_mark == ".":
            try:  # nearly every cell ends here
                text = self.cells[self.table.index[column]]
                if math.isfinite(value := float(text)) and "_" not in text:
                    return value
            except (ValueError, LookupError):
                pass
        try:
            return parse_number(self.text(column), self.table.decimal_mark)
        except ValueError as error:
            raise self._fault(column, error) from None

    def positive(self, column: str) -> float:
        if (value := self.number(column)) <= 0:
            raise InputError(f"{self.place}: {column} is {value:g}, but must be above zero; correct the row")
        return value

    def count(self, column: str) -> int:
        """A whole number from 1 up."""
        if not (value := self.positive(column)).is_integer():
            raise InputError(
                f"{self.place}: {column} is {value:g}, but must be a whole number; correct the row"
            )
        return int(value)

    def time_s(self, column: str) -> float:
        for clock in self.table.clocks:
            if _denies_utc(clock, self.text(clock), self.text(column)):
                cure = "convert the times to UTC, and delete the column"
                raise InputError(f"{self.place}: {clock} is {self.text(clock)!r}; {cure}")
        return self.parsed(column, parse_moment)

    def is_struck_out(self) -> bool:
        """Whether a column such as `rejected` or `cancelled` says that the row does not count."""
        for column, (keeps, strikes) in self.table.marks.items():
            if re.fullmatch(strikes, cell := self.text(column), re.IGNORECASE):
                return True
            if not re.fullmatch(keeps, cell, re.IGNORECASE):
                cure = "correct it, or rename the column"
                raise InputError(
                    f"{self.place}: {column} {cell!r} does not tell whether the row counts; {cure}"
                )
        return False

    def parsed(self, column: str, parse: Callable[[str], T]) -> T:
        """The cell as read by `parse`, which raises ValueError."""
        try:
            return parse(self.text(column))
        except ValueError as error:
            raise self._fault(column, error) from None

    def name(self, column: str, known: Collection[str] = ()) -> str:
        """A station's name. Those in `known` are recognised in any letter case."""
        text, names = self.text(column), self.table.names
        if text not in names:
            try:
                names[text] = parse_name(text, known)
            except ValueError as error:
                raise self._fault(column, error) from None
        return names[text]

    def _fault(self, column: str, error: ValueError) -> InputError:
        if not self.text(column):
            return InputError(f"{self.place}: {column} is empty; fill it in or delete the row")
        return InputError(f"{self.place}: {column} {error}")


def read_rows(
    path: Path, columns: Sequence[str], extras: Extras = _NO_EXTRAS, *, text: str | None = None
) -> list[Row]:
    """The rows of a table that must have `columns`, and may have more. Raises InputError.

    `text` is the file's text, if that has been read already.
    """
    return list(iter_rows(path, columns, extras, text=text))


def iter_rows(
    path: Path,
    columns: Sequence[str],
    extras: Extras = _NO_EXTRAS,
    *,
    text: str | Iterable[str] | None = None,
    without: Collection[int] = (),
) -> Iterator[Row]:
    """As `read_rows`, one row at a time. The lines whose numbers are in `without` count as empty.

    `text` may come in pieces, as from `table_pieces`.
    """
    text = table_text(path) if text is None else text
    pieces = whole_lines(path, [text] if isinstance(text, str) else text)
    lines: Iterator[str] = (line[0] for piece in pieces for line in re.finditer(r".*\n|.+", piece))
    if without:
        lines = ("\n" if number in without else line for number, line in enumerate(lines, 1))
    header_line, separator, header = _find_header(path, lines, columns, extras)
    names = _respelled(header, extras)
    index = {name: i for i, name in enumerate(names)}
    read = [column for column in (*columns, *extras.optional) if column in index]
    if twice := [column for column in read if names.count(column) > 1]:
        raise InputError(f"{path}, line {header_line}: two columns are named {twice[0]}; delete one")
    clocks = columns_like(_TIME_ZONE_COLUMN, names)
    clocks += [] if extras.has_rough_times else columns_like(_TIME_SYSTEM_COLUMN, names)
    marks = {
        c: cells for title, cells in {**_MARKS, **extras.more_marks}.items() for c in columns_like(title, names)
    }
    expected = {*read, *clocks, *marks, *columns_like(f"{extras.also_read}|{_NOTE_COLUMN}", names)}
    if extras.warns_of_others and (skipped := [name for name in names if name not in expected]):
        warn_once(
            path,
            f"{path}, line {header_line}: these columns are not read: {', '.join(skipped)}. If one is meant to "
            f"count, rename it and mind the unit; the table takes {', '.join([*columns, *extras.optional])}",
        )
    needed = max(index[column] for column in columns) + 1
    records = _records(path, lines, header_line, separator, header)
    sample = list(islice(records, _SAMPLE_ROWS))
    points = decimal_marks({cells[index[c]] for _, cells in sample for c in read if index[c] < len(cells)})
    if separator == "," and not points:
        points = {"."}
    table = _Table(path, header, index, points.pop() if len(points) == 1 else None, clocks, marks)
    for line, cells in chain(sample, records):
        row = Row(table, line, cells)
        if len(cells) < needed or (len(cells) > len(header) and "".join(cells[len(header) :]).strip()):
            raise BrokenLine(
                f"{row.place}: {len(cells)} cells under a header of {len(header)}; "
                f"look for a cut line, or a stray {separator!r} such as one within a number",
                line,
                cells,
            )
        yield row


def warn_once(path: Path, warning: str) -> None:
    """Once for each version of a file, since the service reads the burn plan again and again."""
    _warn_once(warning, path.stat().st_mtime_ns if path.exists() else 0)


@lru_cache(maxsize=100)
def _warn_once(warning: str, modified_ns: int) -> None:
    log.warning("%s", warning)


def table_text(path: Path, limit: Limit = limits.TEXT) -> str:
    """As `read_text`, with a clear refusal of workbooks and packed files."""
    return whole_text(path, _plain_pieces(path, limit))


def table_pieces(path: Path, limit: Limit) -> Iterator[str]:
    """As `table_text`, a piece at a time, for a table that may be larger than the memory."""
    return decoded_pieces(path, _plain_pieces(path, limit))


def _plain_pieces(path: Path, limit: Limit) -> Iterator[bytes]:
    pieces = read_pieces(path, limit)
    if (head := next(pieces, b"")).startswith(_WORKBOOK_STARTS):
        raise InputError(f"{path}: a workbook or a zip file, not a text table; save it as CSV")
    if packer := packing(head):
        raise InputError(f"{path}: packed by {packer}, not a text table; unpack it first")
    return chain([head], pieces)


def columns_like(pattern: str, names: Iterable[str]) -> list[str]:
    return [name for name in names if re.fullmatch(pattern, name)]


def _denies_utc(column: str, cell: str, time: str) -> bool:
    """Whether a cell that names a time system or zone shows that the row's time would be misread as UTC."""
    if re.fullmatch(_TIME_SYSTEM_COLUMN, column):
        return bool(_OTHER_TIME_SYSTEM.fullmatch(cell))
    return not (_UTC_ZONE.fullmatch(cell) or _TIME_WITH_OFFSET.search(time))


def _respelled(header: Sequence[str], extras: Extras) -> list[str]:
    """The header, with our name for the first column that has one of its other titles."""
    names = list(header)
    for column, pattern in extras.spellings.items():
        if column not in names and (found := columns_like(pattern, names)):
            names[names.index(found[0])] = column
    return names


def _key(title: str) -> str:
    """`Range diff (m)` is `range_diff_m`, and `Time, UTC` is `time`."""
    return "_".join(re.findall(r"[^\W_]+", title.casefold())).removesuffix("_utc")


def _find_header(
    path: Path, lines: Iterator[str], columns: Sequence[str], extras: Extras
) -> tuple[int, str, list[str]]:
    """The line number, the separator and the column names of the first line that names all `columns`."""
    ours = {*columns, *extras.optional}
    most_found, nearest_line, nearest = 0, 0, [""]
    for number, line in enumerate(islice(lines, _TITLE_LINES), 1):
        headers = {separator: _keys(line, separator) for separator in _SEPARATORS}
        separator = max(headers, key=lambda each: len(ours.intersection(_respelled(headers[each], extras))))
        names = _respelled(headers[separator], extras)
        if all(column in names for column in columns):
            return number, separator, headers[separator]
        if (found := len(ours.intersection(names))) > most_found:
            most_found, nearest_line, nearest = found, number, names
    if not most_found:
        raise InputError(f"{path}: no header; the table must begin with a line like {','.join(columns)}")
    lacking = [column for column in columns if column not in nearest]
    raise InputError(
        f"{path}, line {nearest_line}: the header lacks {', '.join(lacking)}; it has {', '.join(nearest)}. "
        "Add or rename the column, and mind the unit in its name"
    )


def _keys(line: str, separator: str) -> list[str]:
    cells = next(csv.reader([line[:10_000].lstrip("\ufeff")], delimiter=separator, skipinitialspace=True))
    return [_key(cell) for cell in cells]


def _records(
    path: Path, lines: Iterable[str], header_line: int, separator: str, header: list[str]
) -> Iterator[tuple[int, list[str]]]:
    """Line number and cells of each row of data: no empty row, comment, repeated header or cut last line."""
    ended = True  # whether the last line that was read has its line end
    first_text = ""  # the first line of the row that is being read; a quoted cell may hold more lines

    def watched() -> Iterator[str]:
        nonlocal ended, first_text
        for text in lines:
            ended = text[-1] == "\n"
            if begins_row := header_line + reader.line_num == line:
                first_text = text
            yield "\n" if begins_row and text.startswith(_COMMENTS) else text

    reader = csv.reader(watched(), delimiter=separator, skipinitialspace=True, strict=True)
    line, above = header_line, header
    try:
        for cells in reader:
            line = header_line + reader.line_num
            text = "".join(cells).strip("\0\x1a \t\u00a0")  # NULs are what a power cut leaves
            if not text or (not text[0].isdigit() and _is_header(cells, header)):
                continue
            if not ended and len(cells) < len(above):
                log.warning("%s, line %d: the last line is cut short, and is left out", path, line)
                continue
            if not ended and above is not header and len(cells[-1]) < len(above[-1]):
                log.warning("%s, line %d: the file ends within a line; is %r whole?", path, line, cells[-1])
            above = cells
            yield line, cells
    except csv.Error as error:
        message = f"{path}, line {line + 1}: {error}; look for a quote that is not closed"
        raise BrokenLine(message, line + 1, first_text.replace('"', "").split(separator)) from None


def _is_header(cells: list[str], header: list[str]) -> bool:
    """Files that were joined end to end repeat their header."""
    return all(_key(cell) == key for cell, key in zip(cells, header, strict=False))


def text_cell(text: str) -> str:
    """On one line, and after an apostrophe if a spreadsheet would run it, or drop its first character."""
    one_line = " ".join(text.split()).encode(errors="backslashreplace").decode()
    return f"'{one_line}" if one_line.startswith(tuple("-=+@#'")) else one_line
