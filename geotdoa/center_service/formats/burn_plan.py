"""The operator's table of planned burns."""

from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from geotdoa.center_service.formats.text.cells import parse_moment
from geotdoa.center_service.formats.text.csv_rows import BrokenLine, Extras, Row, iter_rows, warn_once
from geotdoa.center_service.orbit.dynamics.burn import Burn
from geotdoa.common.config import suggestion
from geotdoa.common.errors import InputError
from geotdoa.common.times import DAY_S

_COLUMNS = ("dv_r_m_s", "dv_t_m_s", "dv_n_m_s", "duration_s")
_LARGEST_M_S = 50.0  # about a year of station keeping; see `burn_priors.py`
_MOST_BROKEN_LINES = 50  # more than these show a wrong header
_EXTRAS = Extras(
    optional=(*_COLUMNS, "target"),
    warns_of_others=True,
    has_rough_times=True,
    more_marks={
        "status": (
            "|planned|scheduled|predicted|provisional|approved|confirmed|active|executed|flown|completed?|done",
            "cancell?ed|withdrawn|scrubbed|skipped",
        )
    },
)
_EXTRAS_OF_SEVERAL = replace(_EXTRAS, spellings={"target": "(target|sat|satellite|spacecraft|object)(_?name)?"})


@dataclass(frozen=True)
class BadRow:
    """A row that cannot be used as it stands, with as much as can be read of it."""

    message: str  # the file, the line and the cure
    target: str | None  # empty for a row of every target; None if it names no known one
    time_s: float | None
    line: int

    def may_bear_on(self, names: Collection[str], start_s: float, end_s: float) -> bool:
        is_then = self.time_s is None or start_s <= self.time_s <= end_s
        return is_then and (not self.target or self.target in names)


def read_plan(path: Path | None, target: str, known: Collection[str] = ()) -> list[Burn]:
    """The burns planned for a target, in time order. Raises InputError if the file is no such table.

    A row with no `target` holds for any, and one with no velocity change gets zeros, which mean "size unknown".
    So does a bad row whose time and target can be read. Other bad rows are left out, and the last is logged.
    If the `known` targets are given, a row that names another is bad.
    """
    burns, bad = _read(path, known) if path else ([], [])
    burns += [(row.target, Burn(row.time_s, (0.0, 0.0, 0.0), planned=True)) for row in bad if row.time_s]
    return sorted({burn for name, burn in burns if name in ("", target)}, key=lambda burn: burn.time_s)


def bad_rows(path: Path | None, known: Collection[str]) -> list[BadRow]:
    """Raises InputError if the file is no such table."""
    return _read(path, known)[1] if path else []


def _read(path: Path, known: Collection[str]) -> tuple[list[tuple[str | None, Burn]], list[BadRow]]:
    """The burn of each sound row with its target, and the bad rows."""
    # With several targets, a column `Satellite` that is skipped would give each one the burns of all.
    rows, broken = _rows(path, _EXTRAS_OF_SEVERAL if len(known) > 1 else _EXTRAS)
    if rows and (odd := [c for c in rows[0].table.index if c.startswith("dv") and c not in _COLUMNS]):
        raise InputError(
            f"{path}: unknown column {odd[0]}; the velocity change goes in {', '.join(_COLUMNS[:3])}"
        )
    burns: list[tuple[str | None, Burn]] = []
    bad = [
        BadRow(
            str(line),
            next((c.strip() for c in line.cells if c.strip() in known), None),
            _time_in(line.cells),
            line.line,
        )
        for line in broken
    ]
    for row in rows:
        target = None
        try:
            target = _target(row, known)
            if not row.is_struck_out():
                burns.append((target, _burn(row)))
        except InputError as error:
            bad.append(BadRow(str(error), target, _time_in([row.text("time")]), row.line))
    if bad:
        warn_once(path, bad[-1].message + (f" ({len(bad)} rows are bad in all)" if bad[1:] else ""))
    return burns, bad


def _rows(path: Path, extras: Extras) -> tuple[list[Row], list[BrokenLine]]:
    """An open quote swallows the lines after it, so the file is read again without each broken line."""
    broken: dict[int, BrokenLine] = {}
    for _ in range(_MOST_BROKEN_LINES):
        try:
            return list(iter_rows(path, ["time"], extras, without=broken)), list(broken.values())
        except BrokenLine as error:
            broken[error.line] = error
    raise broken[min(broken)]


def _time_in(cells: Iterable[str]) -> float | None:
    for cell in cells:
        with suppress(ValueError):
            return parse_moment(cell.strip())
    return None


def _target(row: Row, known: Collection[str]) -> str:
    name = row.name("target", known) if row.text("target") else ""
    if name and known and name not in known:
        raise InputError(f"{row.place}: there is no target {name}; {suggestion(name, known)}")
    return name


def _burn(row: Row) -> Burn:
    r, t, n, duration_s = (row.number(column) if row.text(column) else 0.0 for column in _COLUMNS)
    if not all(abs(dv) <= _LARGEST_M_S for dv in (r, t, n)):
        raise InputError(f"{row.place}: over {_LARGEST_M_S:g} m/s is no station-keeping burn; give it in m/s")
    if not 0 <= duration_s <= DAY_S:
        raise InputError(f"{row.place}: duration_s must be from 0 to {DAY_S}")
    return Burn(row.time_s("time"), (r, t, n), duration_s, planned=True)
