"""What handovers and relocations do to a target's events. Applying a rule twice changes nothing more."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

from geotdoa.center_service.catalog.event_rules import new_id
from geotdoa.center_service.catalog.events_file import Event
from geotdoa.center_service.catalog.summary import Summary, data_span_s
from geotdoa.center_service.identity.accounts import Handover
from geotdoa.center_service.network.hearing import degrees_apart
from geotdoa.center_service.network.targets import Target
from geotdoa.common.times import DAY_S

_SAME_HANDOVER_S = DAY_S  # late files can move one back into an outage


def with_handovers(
    events: Sequence[Event], handovers: Sequence[Handover], known_since_s: float, entries: Collection[str]
) -> list[Event]:
    """The list with these handovers. Any other is withdrawn, unless it is older than the store's sources.

    So are the other satellite's events, which came from entries that are no longer among the `entries`.
    """

    def is_others(event: Event) -> bool:
        is_within = any(h.time_s < event.time_s < (h.until_s or math.inf) for h in handovers)
        return is_within and event.kind in ("burn", "box_exit") and event.source not in entries

    result = {e.id: replace(e, status="withdrawn") if is_others(e) else e for e in events}
    known = {e.id: e for e in events if e.kind == "handover" and e.time_s > known_since_s}
    pairs = sorted((abs(e.time_s - h.time_s), e.id, n) for n, h in enumerate(handovers) for e in known.values())
    ids: dict[int, str] = {}
    for apart_s, name, number in pairs:
        if apart_s < _SAME_HANDOVER_S and number not in ids and name in known:
            ids[number] = known.pop(name).id
    result |= {name: replace(event, status="withdrawn") for name, event in known.items()}
    for number, each in enumerate(handovers):
        name = ids.get(number) or new_id("handover", each.time_s, result.values())
        result[name] = Event(
            id=name,
            kind="handover",
            time_s=each.time_s,
            status="observed",
            source="identity",
            until_s=each.until_s,
            other=each.other,
            distance_m=float(f"{each.distance_m:.2g}"),  # so that each new minute does not change the row
        )
    return list(result.values())


def with_relocation(
    events: Sequence[Event], summary: Summary, source: str, target: Target, is_newest: bool
) -> list[Event]:
    """The list with an entry's relocation. There is one to each side in each of the target's stays."""
    came_s, left_s = target.stay(summary.epoch_s)
    own = [e for e in events if e.kind == "relocation" and came_s <= e.time_s < left_s]
    if not (summary.box and summary.relocation):
        is_disproved = summary.is_sound and is_newest
        gone = [e for e in own if is_disproved and e.time_s > data_span_s(summary)[0]]
        return [replace(e, status="withdrawn", source=source) if e in gone else e for e in events]
    box, side = summary.box, summary.relocation.side
    old = next((event for event in own if event.side == side), None)
    outside_days = degrees_apart(box.mean_lon_deg, box.slot_lon_deg) / max(abs(box.drift_deg_per_day), 1e-9)
    time_s = round(max(summary.epoch_s - outside_days * DAY_S, data_span_s(summary)[0]))
    is_standing = old and old.status != "withdrawn"
    event = Event(
        id=old.id if old else new_id("relocation", time_s, events),
        kind="relocation",
        time_s=old.time_s if old and is_standing and old.time_s < time_s + DAY_S else time_s,
        status="observed",
        source=source if is_newest or not old else old.source,
        side=side,
        until_s=summary.relocation.beam_exit_s if is_newest or not old else old.until_s,
    )
    return [*(other for other in events if other is not old), event]
