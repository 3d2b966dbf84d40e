"""An operator's table of times and X, Y, Z, such as Intelsat's public ephemeris.

No standard says what such a table means, so its heading must: the frame, the unit and the order of the columns.
"""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from geotdoa.center_service.formats.orbits.sampled import Samples, check_radii, repeated_times_s, split_at
from geotdoa.center_service.formats.orbits.satellite_column import satellite_columns, the_one_satellite
from geotdoa.center_service.formats.orbits.satellites import Satellite, merged
from geotdoa.center_service.formats.orbits.table_heading import (
    has_meaning,
    is_new_page,
    is_statement,
    names_axes,
    other_clocks,
    other_systems,
    satellite_name,
    systems_of,
    titles_line,
)
from geotdoa.center_service.formats.orbits.table_times import TIME, clock_s
from geotdoa.center_service.formats.text.cells import decimal_marks, parse_number
from geotdoa.center_service.orbit.orekit.reference_systems import to_fixed_m, to_utc_s
from geotdoa.common.errors import InputError

log = logging.getLogger(__name__)

_HEADING_LINES = 100

_Line = tuple[int, str]


@dataclass
class _Block:
    """A heading and its rows. A file that was joined from several has as many."""

    heading: list[_Line] = field(default_factory=list)
    rows: list[_Line] = field(default_factory=list)
    comments: list[_Line] = field(default_factory=list)  # among the rows


def is_operator_table(text: str) -> bool:
    """Whether a line above the first row names X, Y and Z."""
    lines = [_plain(line) for line in text[:100_000].split("\n")[:_HEADING_LINES]]
    heading = lines[: next((index for index, line in enumerate(lines) if _is_row(line)), 0)]
    return any(map(names_axes, heading))


def parse_operator_table(path: Path, text: str) -> list[Satellite]:
    """Raises InputError."""
    parts, heading = [], list[str]()
    for block in _blocks(path, text):
        place = f"{path}, line {block.heading[0][0] if block.heading else 1}"
        own_heading = [line for _, line in block.heading]
        if not is_new_page(place, own_heading, heading):
            heading = own_heading
        parts.append(_part(path, place, heading, block))
    if len({part.other_names for part in parts} - {()}) > 1:
        parts = [replace(part, name=part.name or "".join(part.other_names)) for part in parts]
    return merged(parts)


def _part(path: Path, place: str, heading: list[str], block: _Block) -> Satellite:
    """Its other name is the number in its column of satellites."""
    systems, name = systems_of(place, heading), satellite_name(heading)
    clocks_s, values = _numbers(path, block.rows)
    after_z = list(zip(*values, strict=True))[3:]
    number = the_one_satellite(place, satellite_columns(heading[titles_line(heading) or 0], after_z))
    times_s = to_utc_s(np.array(clocks_s), systems.time_system, place)
    position_m = np.array([row[:3] for row in values]) * systems.unit_m
    check_radii(place, times_s, position_m)
    samples = Samples(times_s, to_fixed_m(times_s, position_m, systems.frame, place))
    remarks = tuple(
        f"The comment in line {line} names {named}, but only a heading changes how rows are read."
        for line, comment in block.comments
        for named in (*other_systems(comment), *other_clocks(comment), satellite_name([comment]))
        if named not in (*systems, name, "")
    )
    stretches = split_at(samples, repeated_times_s(times_s, values))
    return Satellite(name=name, other_names=(number,) if number else (), stretches=stretches, remarks=remarks)


def _plain(line: str) -> str:
    return line.replace('"', "").strip(" \t,;\0\x1a")


def _is_row(line: str) -> bool:
    """A time by itself is a heading's: STK's reports begin with that of their making."""
    return bool(TIME.match(line)) and not TIME.fullmatch(line)


def _blocks(path: Path, text: str) -> Iterator[_Block]:
    block, lines = _Block(), text.split("\n")
    comments = list[_Line]()  # since the last row: they count if a heading follows
    for number, raw in enumerate(lines, 1):
        if not (line := _plain(raw)):
            continue
        if block.rows and line.startswith("#") and not (names_axes(line) or is_statement(line)):
            comments += [(number, line)] if has_meaning(line) else []
        elif block.rows and number == len(lines) and len(line) < len(block.rows[-1][1]):
            log.warning("%s, line %d: the last line may be cut short, and is left out", path, number)
        elif _is_row(line):
            block.rows.append((number, line))
            block.comments += comments
            comments = []
        elif block.rows and line[0].isdigit() and not TIME.fullmatch(line):
            raise InputError(f"{path}, line {number}: not a time and X, Y, Z; correct it or delete the line")
        else:
            if block.rows:
                yield block
                block, comments = _Block(heading=comments), []
            block.heading.append((number, line))
    if block.rows:
        yield block


def _numbers(path: Path, rows: list[_Line]) -> tuple[list[float], list[list[float]]]:
    """The clock of each row, and its numbers."""
    clocks_s, table = [], []
    for number, line in rows:
        rest = TIME.sub("", line, count=1)
        clocks_s.append(clock_s(f"{path}, line {number}", line.removesuffix(rest)))
        separator = rest.lstrip()[:1]
        table.append(rest.split(separator)[1:] if separator in (",", ";") else rest.split())
    marks = decimal_marks(cell for cells in table[:500] for cell in cells) or {"."}
    mark, values = marks.pop() if len(marks) == 1 else None, []
    for (number, _), cells in zip(rows, table, strict=True):
        try:
            if len(cells) != max(len(table[0]), 3):
                raise ValueError(
                    f"{len(cells)} numbers follow the time, not {max(len(table[0]), 3)}; correct it"
                )
            values.append([parse_number(cell, mark) for cell in cells])
        except ValueError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    return clocks_s, values
