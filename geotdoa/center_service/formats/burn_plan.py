"""The operator's planned burns: a table, or the manoeuvres of CCSDS OPMs."""

from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from geotdoa.center_service.formats.orbits.opm_burns import Manoeuvre, parse_manoeuvres
from geotdoa.center_service.formats.text.ccsds import message_kind
from geotdoa.center_service.formats.text.cells import parse_moment
from geotdoa.center_service.formats.text.csv_rows import (
    BrokenLine,
    Extras,
    Row,
    iter_rows,
    table_text,
    warn_once,
)
from geotdoa.center_service.formats.text.participants import UNKNOWN_COSPAR_ID, cospar_id_in, names_of, spelled
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.orbit.dynamics.burn import Burn
from geotdoa.common import limits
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


_Read = tuple[list[tuple[str | None, Burn]], list[BadRow]]  # each sound burn with its target, and the bad rows


def read_plan(
    path: Path | None, target: str, known: Collection[str] = (), targets: Mapping[str, Target] | None = None
) -> list[Burn]:
    """The burns planned for a target, in time order. Raises InputError if the file is no plan.

    A row with no `target` holds for any, and one with no velocity change gets zeros, which mean "size unknown".
    So does a bad row whose time and target can be read. Other bad rows are left out, and the last is logged.
    If the `known` targets are given, a row that names another is bad. An OPM's manoeuvre counts as a row,
    and may name its satellite by the numbers of one of the `targets`.
    """
    burns, bad = _read(path, known, targets or {}) if path else ([], [])
    burns += [(row.target, Burn(row.time_s, (0.0, 0.0, 0.0), planned=True)) for row in bad if row.time_s]
    return sorted({burn for name, burn in burns if name in ("", target)}, key=lambda burn: burn.time_s)


def bad_rows(
    path: Path | None, known: Collection[str], targets: Mapping[str, Target] | None = None
) -> list[BadRow]:
    """Raises InputError if the file is no plan."""
    return _read(path, known, targets or {})[1] if path else []


def _read(path: Path, known: Collection[str], targets: Mapping[str, Target]) -> _Read:
    text = table_text(path, limits.PLAN)
    if (kind := message_kind(text)) not in (None, "OPM"):
        raise InputError(f"{path} is a CCSDS {kind}, which is not read as a burn plan; give an OPM or a table")
    burns, bad = _read_opm(path, text, known, targets) if kind else _read_table(path, text, known)
    if bad:
        warn_once(path, bad[-1].message + (f" ({len(bad)} rows are bad in all)" if bad[1:] else ""))
    return burns, bad


def _read_opm(path: Path, text: str, known: Collection[str], targets: Mapping[str, Target]) -> _Read:
    manoeuvres = parse_manoeuvres(path, text)
    aliases = {name: [name] for name in known} | {name: names_of(name, each) for name, each in targets.items()}
    is_alone = len({each.names for each in manoeuvres}) == 1 and len(targets or known) <= 1
    burns: list[tuple[str | None, Burn]] = []
    bad = []
    for each in manoeuvres:
        owners, ignition_s = list[str](), None
        try:
            owners = _owners(each, aliases, is_alone)
            burn = _of_sound_size(each.place, each.burn(), "km/s")
            burns += [(owner, burn) for owner in owners]
        except InputError as error:
            with suppress(InputError):
                ignition_s = each.ignition_s()
            bad += [BadRow(str(error), owner, ignition_s, each.line) for owner in owners or (None,)]
    return burns, bad


def _owners(manoeuvre: Manoeuvre, aliases: Mapping[str, list[str]], is_alone: bool) -> list[str]:
    """The targets that are its satellite. `is_alone` says that the file and the config have only one each."""
    for name in reversed(manoeuvre.names):  # a designator is surer than a name
        if owners := [target for target, own in aliases.items() if name and spelled(name, own) in own]:
            return owners
    name, object_id = manoeuvre.names
    has_designator = any(cospar_id_in(alias) for own in aliases.values() for alias in own)
    is_other = has_designator and cospar_id_in(object_id) not in (None, UNKNOWN_COSPAR_ID)
    if not is_alone or is_other:
        raise InputError(
            f"{manoeuvre.place}: there is no target {name} ({object_id}); give OBJECT_NAME a target's name, or "
            "the target this cospar_id"
        )
    if aliases:
        warn_once(manoeuvre.path, f"{manoeuvre.path} is of {name}, which is taken to be the only target")
    return [""]


def _read_table(path: Path, text: str, known: Collection[str]) -> _Read:
    # With several targets, a column `Satellite` that is skipped would give each one the burns of all.
    rows, broken = _rows(path, text, _EXTRAS_OF_SEVERAL if len(known) > 1 else _EXTRAS)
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
    return burns, bad


def _rows(path: Path, text: str, extras: Extras) -> tuple[list[Row], list[BrokenLine]]:
    """An open quote swallows the lines after it, so the file is read again without each broken line."""
    broken: dict[int, BrokenLine] = {}
    for _ in range(_MOST_BROKEN_LINES):
        try:
            return list(iter_rows(path, ["time"], extras, text=text, without=broken)), list(broken.values())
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
    if not 0 <= duration_s <= DAY_S:
        raise InputError(f"{row.place}: duration_s must be from 0 to {DAY_S}")
    return _of_sound_size(row.place, Burn(row.time_s("time"), (r, t, n), duration_s, planned=True), "m/s")


def _of_sound_size(place: str, burn: Burn, unit: str) -> Burn:
    if not all(abs(dv) <= _LARGEST_M_S for dv in burn.dv_rtn_m_s):
        raise InputError(f"{place}: over {_LARGEST_M_S:g} m/s is no station-keeping burn; give it in {unit}")
    return burn
