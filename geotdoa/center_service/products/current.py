"""The rules for the current orbit: its arc, when it is fitted, and when a new fit is worse than the last."""

import math
from collections.abc import Sequence
from dataclasses import replace

from geotdoa.center_service.catalog.burn_events import STEP_SHOWS_S, doubts
from geotdoa.center_service.catalog.departure import Departure
from geotdoa.center_service.catalog.summary import Summary, data_span_s
from geotdoa.center_service.catalog.watch_file import TOO_LITTLE, Attempt, Watch
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.measurements.points import NormalPoint
from geotdoa.center_service.products.days import FitSpan
from geotdoa.center_service.products.settings import CurrentSettings
from geotdoa.center_service.words import metres
from geotdoa.common.times import DAY_S

LOOK_S = 300.0  # of new data, between two looks for a departure

# Judgements.
_EARLY_S = 30.0  # a point is dated anywhere within its minute
_SOUND_FOR_S = 6 * 3600.0  # so long a sound orbit that the data still follow beats a doubtful fit
_FEWEST_EPOCHS = 4


def current_span(config: CenterConfig, target: str, data_end_s: float) -> FitSpan:
    """The arc that ends with the newest point. It stops at a move of the target."""
    came_s, _ = config.target[target].stay(data_end_s)
    end_s = (data_end_s // 60 + 1) * 60
    return FitSpan(max(end_s - config.pipeline.arc_days * DAY_S, came_s), end_s)


def too_little(points: Sequence[NormalPoint], settings: CurrentSettings) -> str:
    """Why an arc's points, in time order, are not worth a fit; empty if they are."""
    hours = (points[-1].time_s - points[0].time_s) / 3600 if points else 0.0
    epochs = len({point.time_s // 60 for point in points})
    if hours >= settings.min_hours and epochs >= _FEWEST_EPOCHS:
        return ""
    return f"{TOO_LITTLE}: {epochs} epochs over {hours:.1f} h, and it takes {settings.min_hours:g} h"


def is_look_due(watch: Watch, data_end_s: float) -> bool:
    return data_end_s >= (watch.looked_s or -math.inf) + LOOK_S - _EARLY_S


def after_look(watch: Watch, departure: Departure | None, data_end_s: float) -> Watch:
    departed_s = data_end_s if departure and departure.cause == "satellite" else watch.departed_s
    return replace(watch, looked_s=data_end_s, departure=departure, departed_s=departed_s)


def is_fit_due(watch: Watch, data_end_s: float, settings: CurrentSettings) -> bool:
    """By the data's own time."""
    if not watch.attempt:
        return True
    new_s, departure = data_end_s - watch.attempt.data_end_s + _EARLY_S, watch.departure
    if departure and departure.cause == "satellite":
        return new_s >= min(settings.soonest_s, settings.every_s)
    if departure and data_end_s < departure.since_s + STEP_SHOWS_S:
        return new_s >= settings.every_s + STEP_SHOWS_S
    return new_s >= settings.every_s


def after_fit(watch: Watch, attempt: Attempt) -> Watch:
    """If the fit could not wait for a station's step to show, a burn that it finds there is `doubted`."""
    if attempt.failure:
        return replace(watch, attempt=attempt)
    if watch.attempt and (step := watch.departure) and step.cause == "station":
        doubted_s = min(watch.doubted_s or math.inf, watch.attempt.data_end_s, step.since_s)
        watch = replace(watch, doubted_s=doubted_s, doubted_until_s=step.since_s + STEP_SHOWS_S)
    if attempt.data_end_s >= (watch.doubted_until_s or -math.inf):
        watch = replace(watch, doubted_s=None, doubted_until_s=None)
    return replace(watch, attempt=attempt, looked_s=attempt.data_end_s, departure=None)


def why_worse(new: Summary, old: Summary | None, watch: Watch) -> str:
    """Why the last entry must stay; empty if the new one may take its place."""
    if not new.has_orbit:
        return f"the fit failed: {next(iter(new.warnings), new.verdict)}"
    if not (old and old.outlook) or (watch.departure and watch.departure.cause == "satellite"):
        return ""
    if old.box and new.box and old.box.slot_lon_deg != new.box.slot_lon_deg:
        return ""
    age_s = data_span_s(new)[1] - data_span_s(old)[1]
    if new.is_sound or not old.is_sound or not new.outlook:
        return ""
    old_m, new_m = old.outlook.sigma_at_m(age_s), new.outlook.sigma_at_m(0)
    was_overconfident = new.is_uncalibrated and not old.is_uncalibrated
    if new_m > 2 * old_m and not was_overconfident:
        return f"the fit is uncertain by {metres(new_m)}, and the last one's prediction by {metres(old_m)}"
    if (doubt := next(iter(doubts(new)), "")) and age_s < _SOUND_FOR_S:
        return f"the fit is degraded: {doubt}"
    return ""
