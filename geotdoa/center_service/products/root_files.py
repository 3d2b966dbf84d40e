"""The files at the catalog's root that tell of all targets: `events.atom`, `index.json` and `all.tle`."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from geotdoa.center_service.catalog.feed import TargetEvent, feed_xml
from geotdoa.center_service.catalog.json_values import plain
from geotdoa.center_service.catalog.latest_tle import latest_tle
from geotdoa.center_service.catalog.summary import data_span_s
from geotdoa.center_service.config import ALL_TLE, FEED_FILE, INDEX_FILE
from geotdoa.center_service.pages.target_state import Pass, TargetState
from geotdoa.center_service.products.pages import simulation_mark, state_of
from geotdoa.center_service.products.product import Files, Product
from geotdoa.center_service.words import metres, minute
from geotdoa.common.times import format_time

INDEX_FORMAT = 1
_OF_THE_SUMMARY = ("status", "identity", "same_as", "norad_id", "epoch", "sigma_rtn_m", "box", "relocation")


@dataclass(frozen=True)
class FeedInputs:
    lists: tuple[tuple[str, str, str], ...]  # each target's name, first name, and checksum of `events.csv`
    is_simulated: bool


class Feed(Product):
    """It is written from the store, which also knows when each event last changed."""

    name, is_shared = "feed", True

    @cached_property
    def inputs(self) -> FeedInputs:
        lists = tuple(
            (name, (*target.former_names, name)[0], self.world.store.events.file_checksum(name))
            for name, target in self.world.config.target.items()
        )
        return FeedInputs(lists, simulation_mark(self.world) is not None)

    def build(self) -> Files:
        events = (
            TargetEvent(name, first_name, event)
            for name, first_name, _ in self.inputs.lists
            for event in self.world.store.events.load(name).events
        )
        return {self.folder / FEED_FILE: feed_xml(events, self.inputs.is_simulated)}


@dataclass(frozen=True)
class RosterInputs:
    index: str
    tles: str


class Roster(Product):
    """Each target's state and TLE. The state is the one that the pages show."""

    name, is_shared = "roster", True

    @cached_property
    def inputs(self) -> RosterInputs:
        mark = simulation_mark(self.world)
        now_s = (mark and mark.read_at_s) or self.world.now_s
        targets = [_target(state, now_s) for state in self._states]
        index = {"format": INDEX_FORMAT, "simulated": mark is not None, "targets": targets}
        tles = (latest_tle(self.folder / name) for name in self.world.config.target)
        return RosterInputs(
            json.dumps(index, indent=2, ensure_ascii=False, allow_nan=False) + "\n",
            "".join(f"{tle.rstrip()}\n" for tle in tles if tle),
        )

    def changes_s(self) -> float:
        return min((t for t in map(_fresh_until_s, self._states) if t > self.world.now_s), default=math.inf)

    def build(self) -> Files:
        texts = {INDEX_FILE: self.inputs.index, ALL_TLE: self.inputs.tles}
        return {self.folder / name: text.encode(errors="replace") for name, text in texts.items() if text}

    @cached_property
    def _states(self) -> list[TargetState]:
        return [state_of(self.world, name) for name in self.world.config.target]


def _target(state: TargetState, now_s: float) -> dict[str, Any]:
    orbit, is_stale, burn = state.orbit, now_s >= _fresh_until_s(state), state.last_burn
    status = orbit.status if orbit else "none"
    return {
        "name": state.name,
        "status": "warning" if status == "good" and (is_stale or state.tone != "good") else status,
        "warnings": list(_warnings(state, is_stale)),
        "fresh_until": orbit and _time(_fresh_until_s(state)),
        "orbit": orbit
        and {
            "entry": f"{state.name}/{state.source}",
            "data_end": _time(data_span_s(orbit)[1]),
            **{key: value for key, value in plain(orbit).items() if key in _OF_THE_SUMMARY},
        },
        "approaches": list(map(_approach, state.alarms.passes)),
        "last_burn": burn
        and {"time": _time(burn.time_s), "dv_rtn_m_s": burn.dv_rtn_m_s, "provisional": burn.is_provisional},
    }


def _warnings(state: TargetState, is_stale: bool) -> Iterator[str]:
    for near in state.alarms.passes:
        yield f"It passes {near.other} at {metres(near.distance_m)} at {minute(near.time_s)} UTC."
    yield from state.alarms.cautions
    if gap := state.alarms.gap:
        yield f"{gap.day} has no orbit: {gap.cause}"
    if state.is_outside:
        yield "It is outside its box."
    if not state.orbit:
        yield "It has no orbit."
        return
    if is_stale:
        yield f"Its orbit is out of date. The data end at {minute(data_span_s(state.orbit)[1])} UTC."
    yield from state.orbit.warnings


def _approach(near: Pass) -> dict[str, Any]:
    figures = {name: getattr(near, name) for name in ("other", "distance_m", "sigma_m", "probability")}
    return {"time": _time(near.time_s), **figures, "page": near.slot_page or None, "cdm": near.cdm or None}


def _fresh_until_s(state: TargetState) -> float:
    return (state.data_end_s or -math.inf) + state.fresh_for_s


def _time(time_s: float) -> str:
    return format_time(round(time_s))
