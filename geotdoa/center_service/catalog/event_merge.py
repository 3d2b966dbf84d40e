"""Two lists of one target's events as one: after a rename, or when a backup meets a list that was made anew."""

import math
from collections.abc import Sequence
from dataclasses import replace

from geotdoa.center_service.catalog.events_file import Event
from geotdoa.common.times import DAY_S

_SAME_EVENT_S = {"burn": 3600.0, "approach": 3 * 3600.0, "box_exit": DAY_S}
_OPEN, _SURE = ("provisional", "predicted"), ("confirmed", "observed")


def merged_events(older: Sequence[Event], newer: Sequence[Event]) -> list[Event]:
    """An event that is in both has one row, with its older id and its newer figures."""
    twins = _twins(older, newer)
    paired = {old.id for old in twins.values()}
    only_older = [old for old in older if old.id not in paired]
    return [*only_older, *(_as_one(twins[new.id], new) if new.id in twins else new for new in newer)]


def forgotten(older: Sequence[Event], newer: Sequence[Event]) -> list[Event]:
    """What has surely happened, and only the older list knows of."""
    paired = {old.id for old in _twins(older, newer).values()}
    return [old for old in older if old.status in _SURE and old.id not in paired]


def _twins(older: Sequence[Event], newer: Sequence[Event]) -> dict[str, Event]:
    """The older row of each newer one that has one, by the newer id. The likeliest pairs are made first."""
    unpaired = {old.id: old for old in older}
    twins = {new.id: unpaired.pop(new.id) for new in newer if new.id in unpaired}
    pairs = [
        ("withdrawn" in (old.status, new.status), abs(old.time_s - new.time_s), old.id, new.id)
        for new in newer
        if new.id not in twins
        for old in unpaired.values()
        if _may_be_one(old, new)
    ]
    for _, _, old_id, new_id in sorted(pairs):
        if old_id in unpaired and new_id not in twins:
            twins[new_id] = unpaired.pop(old_id)
    return twins


def _may_be_one(old: Event, new: Event) -> bool:
    if (old.kind, old.other) != (new.kind, new.other):
        return False
    if old.kind == "box_exit" and old.status == new.status == "predicted":
        return old.side == new.side  # the next exit, however far it has moved
    pause_s = max(old.time_s, new.time_s) - min(old.until_s or old.time_s, new.until_s or new.time_s)
    return pause_s < _SAME_EVENT_S[old.kind]


def _as_one(old: Event, new: Event) -> Event:
    event = old if old.status in _SURE and new.status in _OPEN else new
    if old.kind == "box_exit" and old.status == new.status == "observed":
        until_s = max(old.until_s or -math.inf, new.until_s or new.time_s)
        event = replace(event, time_s=min(old.time_s, new.time_s), until_s=until_s)
    name = new.id if old.kind == "approach" else old.id  # the screening would list its own id again
    return replace(
        event, id=name, announced_s=old.announced_s or new.announced_s, notes={**old.notes, **new.notes}
    )
