"""A target's part of the burn plan. Neither a bad row nor a file that cannot be read stops an orbit."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.findings import Finding
from geotdoa.center_service.formats.burn_plan import BadRow, bad_rows, read_plan
from geotdoa.center_service.formats.text.csv_rows import warn_once
from geotdoa.center_service.orbit.dynamics.burn import Burn
from geotdoa.common import limits
from geotdoa.common.errors import GeotdoaError, InputError
from geotdoa.common.times import DAY_S, format_time


@dataclass(frozen=True)
class Plan:
    path: Path | None = None
    burns: tuple[Burn, ...] = ()
    bad_rows: tuple[BadRow, ...] = ()  # that may be of this target
    error: str = ""  # why the file cannot be read at all

    def findings(self, start_s: float, end_s: float) -> list[Finding]:
        """The fit finds the burns of its arc without the plan, so the orbit stays good."""
        rows = [row for row in self.bad_rows if row.time_s is None or start_s <= row.time_s <= end_s]
        if not (self.path and (rows or self.error)):
            return []
        what = "The" if self.error else "A row of the" if len(rows) == 1 else f"{len(rows)} rows of the"
        text = f"{what} burn plan cannot be used, so a burn may come that is not predicted."
        place = f"{self.path.name}, line {rows[0].line}" if rows and rows[0].line else self.path.name
        return [Finding("good", "burn_plan", text, cure=f"Correct {place}. The log says what is wrong there.")]


def plan_of(config: CenterConfig, target: str) -> Plan:
    path = config.fit.burn_plan
    try:
        burns, bad = planned_burns(config, target), plan_faults(config, [target], -math.inf)
    except GeotdoaError as error:
        warn_once(path or Path(), str(error))
        return Plan(path, error=str(error))
    crowded = _crowded(
        path, burns, (config.pipeline.arc_days + 1) * DAY_S + config.pipeline.revise_hours * 3600
    )
    for fault in list(crowded.values())[:1]:
        warn_once(path or Path(), fault)
    bad += [BadRow(fault, target, burn.time_s, 0) for burn, fault in crowded.items()]
    return Plan(path, tuple(burn for burn in burns if burn not in crowded), tuple(bad))


def planned_burns(config: CenterConfig, target: str) -> list[Burn]:
    """The plan's burns under any of the target's names, in time order. Raises InputError."""
    known = [*config.target, *config.former_targets]
    present = config.target_name(target)
    names = {target, present, *(old for old, new in config.former_targets.items() if new == present)}
    burns = {burn for name in names for burn in read_plan(config.fit.burn_plan, name, known, config.target)}
    return sorted(burns, key=lambda burn: burn.time_s)


def _crowded(path: Path | None, burns: Sequence[Burn], span_s: float) -> dict[Burn, str]:
    """The burns of each stretch of this length that has more than one fit can take, with the fault."""
    found: dict[Burn, str] = {}
    most, next_index = limits.PLANNED_BURNS.most, 0
    for index, (first, last) in enumerate(zip(burns, burns[most:], strict=False)):
        if last.time_s - first.time_s <= span_s:
            place = f"{path}, from {format_time(first.time_s)} to {format_time(last.time_s)}"
            new, next_index = burns[max(index, next_index) : index + most + 1], index + most + 1
            found |= dict.fromkeys(new, f"{place}: {limits.PLANNED_BURNS.fault}")
    return found


def plan_faults(
    config: CenterConfig, targets: Collection[str], start_s: float, end_s: float = math.inf
) -> list[BadRow]:
    """The bad rows that may be of a burn of these targets between the two times. Raises InputError."""
    known = [*config.target, *config.former_targets]
    names = [name for name in known if config.target_name(name) in targets]
    rows = bad_rows(config.fit.burn_plan, known, config.target)
    return [row for row in rows if row.may_bear_on(names, start_s, end_s)]


def require_sound_plan(config: CenterConfig, target: str, start_s: float, end_s: float) -> None:
    """For a fit by hand. Raises InputError for a bad row that is surely the target's own, or too many burns."""
    for row in plan_faults(config, [target], start_s, end_s):
        if row.target is not None:
            raise InputError(row.message)
    due = [burn for burn in planned_burns(config, target) if start_s <= burn.time_s <= end_s]
    for fault in _crowded(config.fit.burn_plan, due, end_s - start_s).values():
        raise InputError(fault)
