"""Rows of a CSV file however it was saved, with errors that name the file, the line and the column."""

import csv
import io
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
from geotdoa.center_service.formats.text.column_names import (
    Extras,
    clock_columns,
    denies_utc,
    likely_column,
    mark_columns,
    respelled,
    skipped_column_warnings,
)
from geotdoa.common.errors import InputError, UsageError
from geotdoa.common.text import encoding_of
from geotdoa.common.unpacking import packing

log = logging.getLogger(__name__)

_SEPARATORS = ",;\t"
_TITLE_LINES = 100  # how far down the header may stand
_SAMPLE_ROWS = 500  # the rows that tell the decimal mark
_COMMENTS = ("#", "```")
_WORKBOOK_STARTS = (b"PK\3\4", b"\xd0\xcf\x11\xe0")
_NO_EXTRAS = Extras()

T = TypeVar("T")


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
    marks: Mapping[str, tuple[str, str]] = field(default_factory=dict)  # see `mark_columns`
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
            if denies_utc(clock, self.text(clock), self.text(column)):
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
        """A station's name. Those in `known` are recognised in any letter case and any common code page."""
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

    A further column that looks meant for the reader gets a warning. `text` is the file's, if that has
    been read already.
    """
    return list(iter_rows(path, columns, extras, text=text))


def iter_rows(
    path: Path,
    columns: Sequence[str],
    extras: Extras = _NO_EXTRAS,
    *,
    text: str | None = None,
    without: Collection[int] = (),
) -> Iterator[Row]:
    """As `read_rows`, one row at a time. The lines whose numbers are in `without` count as empty."""
    lines: Iterator[str] = _lines(path) if text is None else io.StringIO(text)
    if without:
        lines = ("\n" if number in without else line for number, line in enumerate(lines, 1))
    header_line, separator, header = _find_header(path, lines, columns, extras)
    names = respelled(header, extras)
    index = {name: i for i, name in enumerate(names)}
    read = [column for column in (*columns, *extras.optional) if column in index]
    if twice := [column for column in read if names.count(column) > 1]:
        raise InputError(f"{path}, line {header_line}: two columns are named {twice[0]}; delete one")
    for warning in skipped_column_warnings(names, columns, extras):
        warn_once(path, f"{path}, line {header_line}: {warning}")
    notes_lead = extras.keeps_notes and names[0] not in read
    needed = max(index[column] for column in columns) + 1
    records = _records(path, lines, header_line, separator, header, needed if notes_lead else math.inf)
    sample = list(islice(records, _SAMPLE_ROWS))
    marks = decimal_marks({cells[index[c]] for _, cells in sample for c in read if index[c] < len(cells)})
    if separator == "," and not marks:
        marks = {"."}
    decimal_mark = marks.pop() if len(marks) == 1 else None
    table = _Table(path, header, index, decimal_mark, clock_columns(names, extras), mark_columns(names, extras))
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


def _lines(path: Path) -> Iterator[str]:
    """Lines with their ends. Bytes of a code page are kept as escapes, since most stand in unread cells."""
    try:
        file = path.open("rb")
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}; check the path and its permissions") from None
    with file:
        head = file.peek(200)
        if head.startswith(_WORKBOOK_STARTS):
            raise InputError(f"{path}: a workbook or a zip file, not a text table; save it as CSV")
        if packer := packing(head):
            raise InputError(f"{path}: packed by {packer}, not a text table; unpack it first")
        encoding = encoding_of(head)
        with io.TextIOWrapper(file, encoding, "surrogateescape" if encoding == "utf-8" else "replace") as text:
            yield from text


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
        separator = max(headers, key=lambda each: len(ours.intersection(respelled(headers[each], extras))))
        names = respelled(headers[separator], extras)
        if all(column in names for column in columns):
            return number, separator, headers[separator]
        if (found := len(ours.intersection(names))) > most_found:
            most_found, nearest_line, nearest = found, number, names
    if not most_found:
        raise InputError(f"{path}: no header; the table must begin with a line like {','.join(columns)}")
    lacking = [column for column in columns if column not in nearest]
    meant = {name: likely_column(name, ours, extras) for name in nearest if name}
    guesses = "".join(f" Is {name} meant as {column}?" for name, column in meant.items() if column in lacking)
    raise InputError(
        f"{path}, line {nearest_line}: the header lacks {', '.join(lacking)}; it has {', '.join(meant)}."
        f"{guesses} Add or rename the column, and mind the unit in its name"
    )


def _keys(line: str, separator: str) -> list[str]:
    cells = next(csv.reader([line[:10_000].lstrip("\ufeff")], delimiter=separator, skipinitialspace=True))
    return [_key(cell) for cell in cells]


def _records(
    path: Path, lines: Iterable[str], header_line: int, separator: str, header: list[str], fewest_cells: float
) -> Iterator[tuple[int, list[str]]]:
    """Line number and cells of each row of data: no empty row, comment, repeated header or cut last line.

    A line that begins like a comment is a row if it has `fewest_cells`.
    """
    ended, first_text = True, ""  # the latter of the row that is being read

    def is_comment(text: str) -> bool:
        is_within_cell = header_line + reader.line_num > line  # the reader wants more of a row
        filled = text.rstrip(f"{separator} \r\n")  # a spreadsheet pads a comment with empty cells
        is_row = filled.count(separator) + 1 >= fewest_cells
        return not (is_within_cell or is_row)

    def watched() -> Iterator[str]:
        nonlocal ended, first_text
        for text in lines:
            ended = text[-1] == "\n"
            if header_line + reader.line_num == line:
                first_text = text
            yield "\n" if text.startswith(_COMMENTS) and is_comment(text) else text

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
