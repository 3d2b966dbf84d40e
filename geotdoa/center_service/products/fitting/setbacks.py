"""Whether an edit of the config has made a day's refit worse than its entry.

An orbit that merely moves is not worse: that is what a true new calibration does.
"""

import math
from collections.abc import Iterator
from datetime import date

from geotdoa.center_service.catalog.summary import Summary
from geotdoa.center_service.catalog.terms import NOT_SET, PLACE_KEYS, edits_since, stations_in
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.words import metres

# Judgements. A refit of the same points under a sound config differs by a few per cent.
_MOST_GROWTH = 1.5  # of the sigma, and of the residuals
_LEAST_RESIDUAL_M = 0.1
_MOST_DELAY_CHI2 = 9.0  # as if one more station were 3 sigmas off
_MOST_EDITS_TOLD = 4


def held_back(old: Summary, new: Summary, config: CenterConfig, target: str, day: date) -> str:
    """Why `new` must wait for the operator; empty if it may take the place of `old`."""
    if not old.has_orbit or (new.is_sound and not old.is_sound):
        return ""
    edits = edits_since(old, new, config, target, day)
    if not (edits or old.terms or _was_overconfident(old, new, edits)) and _is_refit_of_same_data(old, new):
        edits = ["the config has changed"]
    setback = next(_setbacks(old, new, config, edits), None) if edits else None
    if not setback:
        return ""
    more = f", and {len(edits) - _MOST_EDITS_TOLD} more" if len(edits) > _MOST_EDITS_TOLD else ""
    return f"{'; '.join(edits[:_MOST_EDITS_TOLD])}{more}. With that, {setback.rstrip('.')}."


def _is_refit_of_same_data(old: Summary, new: Summary) -> bool:
    """And not merely for a new comparison. It tells the edits that an entry with no terms cannot."""
    is_compared = any(f.kind == "overlap" for f in new.degraded_by)
    return bool(old.data and new.data and new.data.points <= old.data.points and not is_compared)


def _was_overconfident(old: Summary, new: Summary, edits: list[str]) -> bool:
    """Whether only the refit allows for unknown delays, although no edit has taken a delay away."""
    has_lost_delay = any(".hardware_delay_" in edit and edit.endswith(NOT_SET) for edit in edits)
    return new.is_uncalibrated and not old.is_uncalibrated and not has_lost_delay


def _setbacks(old: Summary, new: Summary, config: CenterConfig, edits: list[str]) -> Iterator[str]:
    if not new.has_orbit or (old.is_sound and not new.is_sound):
        yield f"the refit is {new.status}: {next(iter(new.warnings), new.verdict)}"
    if lost := stations_in(old, config) - stations_in(new, config):
        yield f"the refit lacks {', '.join(sorted(lost))}"
    has_grown = new.fit_sigma_m > _MOST_GROWTH * (old.fit_sigma_m or math.inf)
    if has_grown and not _was_overconfident(old, new, edits):
        yield f"the sigma grows from {metres(old.sigma_m)} to {metres(new.sigma_m)}"
    if (new.residual_rms_m or 0.0) > _MOST_GROWTH * max(old.residual_rms_m or 0.0, _LEAST_RESIDUAL_M):
        yield f"the residuals grow from {metres(old.residual_rms_m)} to {metres(new.residual_rms_m)}"
    if _delay_chi2(new, new, config) > _delay_chi2(old, new, config) + _MOST_DELAY_CHI2:
        yield "the stations' delays agree less with each other"
    misplaced = {config.station_name(f.station or "") for f in old.findings if f.kind == "position"}
    for finding in new.findings:
        keys = tuple(f"station.{finding.station}.{key}" for key in PLACE_KEYS)
        is_moved = any(edit.startswith(keys) for edit in edits)
        if finding.kind == "position" and is_moved and finding.station not in misplaced:
            yield f"GPS disagrees: {finding.text}"


def _delay_chi2(summary: Summary, yardstick: Summary, config: CenterConfig) -> float:
    """The delays that a fit found beyond the configured ones, squared and summed, in the yardstick's sigmas."""
    if not (summary.data and yardstick.data):
        return 0.0
    biases_m = {config.station_name(name): fit.bias_m or 0.0 for name, fit in summary.data.stations.items()}
    chi2 = 0.0
    for name, fit in yardstick.data.stations.items():
        sigma_m = math.hypot(fit.site["hardware_delay_sigma_m"], fit.site["clock_wander_m"], _LEAST_RESIDUAL_M)
        chi2 += (biases_m.get(name, 0.0) / sigma_m) ** 2
    return chi2
