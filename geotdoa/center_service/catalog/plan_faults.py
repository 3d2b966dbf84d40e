"""A target's part of the burn plan. Neither a bad row nor a file that cannot be read stops an orbit."""

import math
from collections.abc import Collection, Iterable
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
        place = self.path.name if self.error else f"{self.path.name}, line {rows[0].line}"
        return [Finding("good", "burn_plan", text, cure=f"Correct {place}. The log says what is wrong there.")]


def plan_of(config: CenterConfig, target: str) -> Plan:
    path = config.fit.burn_plan
    try:
        return Plan(path, tuple(planned_burns(config, target)), tuple(plan_faults(config, [target], -math.inf)))
    except GeotdoaError as error:
        warn_once(path or Path(), str(error))
        return Plan(path, error=str(error))


def planned_burns(config: CenterConfig, target: str) -> list[Burn]:
    """The plan's burns under any of the target's names, in time order. Raises InputError."""
    known = [*config.target, *config.former_targets]
    present = config.target_name(target)
    names = {target, present, *(old for old, new in config.former_targets.items() if new == present)}
    burns = {burn for name in names for burn in read_plan(config.fit.burn_plan, name, known, config.target)}
    arc_s = config.pipeline.arc_days * DAY_S + config.pipeline.revise_hours * 3600
    _refuse_crowding(config.fit.burn_plan, burns, arc_s + DAY_S)
    return sorted(burns, key=lambda burn: burn.time_s)


def _refuse_crowding(path: Path | None, burns: Iterable[Burn], span_s: float) -> None:
    """Raises InputError if any stretch of this length has more burns than one fit can take."""
    times_s = sorted(burn.time_s for burn in burns)
    for first_s, last_s in zip(times_s, times_s[limits.PLANNED_BURNS.most :], strict=False):
        if last_s - first_s <= span_s:
            place = f"{path}, from {format_time(first_s)} to {format_time(last_s)}"
            raise InputError(f"{place}: {limits.PLANNED_BURNS.fault}")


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
    due = (burn for burn in planned_burns(config, target) if start_s <= burn.time_s <= end_s)
    _refuse_crowding(config.fit.burn_plan, due, end_s - start_s)
