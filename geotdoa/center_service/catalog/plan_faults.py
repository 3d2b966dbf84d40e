"""Which bad rows of the burn plan matter, and to whom. A bad row stops no orbit of the service."""

import math
from collections.abc import Collection

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.findings import Finding
from geotdoa.center_service.formats.burn_plan import BadRow, bad_rows
from geotdoa.common.errors import InputError


def plan_faults(
    config: CenterConfig, targets: Collection[str], start_s: float, end_s: float = math.inf
) -> list[BadRow]:
    """Those that may be of a burn of these targets between the two times. Raises InputError."""
    known = [*config.target, *config.former_targets]
    names = [name for name in known if config.target_name(name) in targets]
    return [row for row in bad_rows(config.fit.burn_plan, known) if row.may_bear_on(names, start_s, end_s)]


def plan_findings(config: CenterConfig, target: str, start_s: float, end_s: float) -> list[Finding]:
    """The fit finds the burns of its arc without the plan, so the orbit stays good. Raises InputError."""
    rows, path = plan_faults(config, [target], start_s, end_s), config.fit.burn_plan
    if not (rows and path):
        return []
    first = rows[0].message.replace(str(path), path.name).rstrip(".")
    count = "A row" if len(rows) == 1 else f"{len(rows)} rows"
    text = f"{count} of the burn plan cannot be used, so a burn may come that is not predicted. See {first}"
    return [Finding("good", "burn_plan", text if text.endswith("?") else f"{text}.")]


def require_sound_plan(config: CenterConfig, target: str, start_s: float, end_s: float) -> None:
    """For a fit by hand. Raises InputError for a bad row that is surely the target's own."""
    for row in plan_faults(config, [target], start_s, end_s):
        if row.target is not None:
            raise InputError(row.message)
