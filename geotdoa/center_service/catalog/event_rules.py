"""What entries and the screening do to a target's events: they add, move, confirm and withdraw them.

Each rule is a pure function from a list of events to the next. Applying one twice changes nothing more.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geotdoa.center_service.catalog.events_file import Event, Kind
from geotdoa.center_service.catalog.routines import is_routine
from geotdoa.center_service.catalog.screening_file import Screening
from geotdoa.center_service.catalog.summary import Box, Manoeuvre, Summary
from geotdoa.center_service.network.daily_track import SIDEREAL_DAY_S
from geotdoa.center_service.orbit.dynamics.burn import Triple
from geotdoa.common.times import DAY_S, Label, to_unix

STEP_SHOWS_S = 2700.0  # three of a fit's bins; with fewer, it could take a station's step for a burn

# Judgements, from how refits move the burns of Telstar 11N.
_ONE_BURN_S = 1800.0  # two with a shorter pause between them are the parts of one
_SAME_BURN_S = 3600.0  # beyond half their durations
_FAR_S = 4 * 3600.0  # a burn with few data on one side can be this far from its true time
_MIDNIGHT_S = 1800.0  # both days judge a burn this near to it, so that it cannot fall between them
_SAME_EXIT_S = 2 * DAY_S  # the daily swing carries a satellite out and in for days on end, which is one exit
_DOUBTS = ("convergence", "residuals", "implausible_burns", "steps", "blunders", "forces", "short_arc")


class Span(NamedTuple):
    start_s: float
    end_s: float

    def holds(self, time_s: float) -> bool:
        return self.start_s <= time_s < self.end_s

    def is_within(self, others: Iterable["Span"]) -> bool:
        reached_s = self.start_s
        for other in sorted(others):
            if other.holds(reached_s):
                reached_s = other.end_s
        return reached_s >= self.end_s


NEVER = Span(math.inf, math.inf)


class Coverage(NamedTuple):
    """What an entry could tell of burns. The store keeps it, so that it counts while the entry is missing."""

    checksum: str  # of its summary
    seen: Span
    judged: Span
    is_sure: bool  # no finding puts its burns in doubt

    @classmethod
    def of(cls, summary: Summary, checksum: str) -> "Coverage":
        return cls(checksum, seen_span(summary), judged_span(summary), not doubts(summary))


def doubts(summary: Summary) -> list[str]:
    """The findings that put an entry's burns in doubt."""
    return [f.text for f in summary.degraded_by if f.kind in _DOUBTS]


def seen_span(summary: Summary) -> Span:
    """The interval in which an entry could have found a burn."""
    if not (summary.has_orbit and summary.data and summary.model == "numerical"):
        return NEVER
    return Span(summary.data.start_s, summary.data.end_s + 60)


def judged_span(summary: Summary) -> Span:
    """The interval in which an entry may confirm or withdraw burns. A day leaves out its last hours of data."""
    seen = seen_span(summary)
    if summary.day is None or not summary.data or seen == NEVER:
        return seen
    midnight_s = to_unix(summary.day)
    end_s = min(summary.data.end_s - _FAR_S, midnight_s + DAY_S + _MIDNIGHT_S)
    return Span(max(seen.start_s, midnight_s - _MIDNIGHT_S), end_s)


def new_id(kind: Kind, time_s: float, events: Iterable[Event]) -> str:
    """An event is named for the first estimate of its time."""
    taken, time_s = {event.id for event in events}, round(time_s)
    while (name := f"{kind}_{Label.from_unix(time_s).stamp}") in taken:
        time_s += 1
    return name


# Burns


def with_burns_of(
    events: Sequence[Event],
    summary: Summary,
    source: str,
    settled: Sequence[Span] = (),
    may_add: Callable[[float], bool] = lambda _: True,
) -> list[Event]:
    """The list with an entry's burns, outside the `settled` spans. Known burns that it lacks are withdrawn."""
    span = judged_span(summary)
    if not summary.data or span.start_s >= span.end_s:
        return list(events)
    first_s, last_s, is_sure = summary.data.start_s, summary.data.end_s, not doubts(summary)
    clear_from_s = first_s + _FAR_S  # at the start of an arc, a burn looks like another first state

    def judges(time_s: float) -> bool:
        return span.holds(time_s) and not any(other.holds(time_s) for other in settled)

    def knows_well(time_s: float) -> bool:
        return is_sure and time_s > clear_from_s

    burns, known = _begun(summary, last_s), _known_near(events, Span(first_s, last_s))
    partners = _partners(burns, known, judges)
    result = {event.id: event for event in events}
    for index, burn in enumerate(burns):
        old, begun_s = partners.get(index), min(burn.time_s, last_s)
        if not (judges(begun_s) or (old and judges(old.time_s))):
            continue
        # The current orbit would list this burn if it were new, so a withdrawn row must not hide it.
        is_back = old and old.status == "withdrawn" and summary.day is None and begun_s > clear_from_s
        if old and old.status != "provisional" and not (is_back or knows_well(begun_s)):
            continue
        if (is_back or not old) and not may_add(burn.time_s):
            continue
        is_confirmed = (is_sure and not burn.provisional) or (old and old.status == "confirmed")
        event = _event(burn, bool(is_confirmed), source, old, result.values())
        result[event.id] = event
    for old in known:
        # The current arc moves on, and loses sight of each burn in the end.
        is_left_behind = summary.day is None and old.time_s < min(clear_from_s, last_s - DAY_S)
        is_contradicted = knows_well(old.time_s) or (old.status == "provisional" and not is_left_behind)
        if (
            old not in partners.values()
            and old.status != "withdrawn"
            and judges(old.time_s)
            and is_contradicted
        ):
            result[old.id] = replace(old, status="withdrawn", source=source)
    return list(result.values())


def with_left_over_burns(
    events: Sequence[Event], summary: Summary, source: str, taken: Sequence[Span]
) -> list[Event]:
    """The list with the burns that a day's arc holds outside the `taken` spans, which other entries judge.

    Left over are the last hours before a gap, and days with a doubtful entry or none. Several entries see those
    times, so none of them may undo a confirmation.
    """
    seen, is_sure = seen_span(summary), not doubts(summary)
    inner = Span(seen.start_s + _FAR_S, seen.end_s - _FAR_S)

    def is_left_over(time_s: float) -> bool:
        return not any(span.holds(time_s) for span in taken)

    burns, known = _begun(summary, seen.end_s), _known_near(events, seen)
    partners = _partners(burns, known, Span(inner.start_s, seen.end_s).holds)
    result = {event.id: event for event in events}
    for index, burn in enumerate(burns):
        old, is_confirmed = partners.get(index), is_sure and not burn.provisional
        if old:
            has_news = is_confirmed and old.status != "confirmed"
        else:
            may_be_step = not is_sure and burn.time_s > seen.end_s - STEP_SHOWS_S
            has_news = is_confirmed or (summary.is_own(min(burn.time_s, seen.end_s - 60)) and not may_be_step)
        if has_news and is_left_over(old.time_s if old else burn.time_s):
            event = _event(burn, is_confirmed, source, old, result.values())
            result[event.id] = event
    for old in known:
        is_contradicted = is_sure and inner.holds(old.time_s) and old not in partners.values()
        if old.status == "provisional" and is_contradicted and is_left_over(old.time_s):
            result[old.id] = replace(old, status="withdrawn", source=source)
    return list(result.values())


def announced(
    events: Sequence[Event], newest: Sequence[Manoeuvre], least_m_s: float, since_s: float, now_s: float
) -> Iterator[Event]:
    """Mark as announced the new burns since `since_s` that are large enough, and break the target's pattern.

    A burn that has passed as routine is judged again with each new estimate. The burns of the `newest` fit
    tell how well a provisional one is known.
    """
    for event in events:
        is_news = event.kind == "burn" and event.status != "withdrawn" and event.announced_s is None
        is_news = is_news and event.dv_m_s >= least_m_s and event.time_s >= since_s
        is_news = is_news and not is_routine(event, events, _sigma_rtn_m_s(event, newest))
        yield replace(event, announced_s=round(now_s)) if is_news else event


def _sigma_rtn_m_s(event: Event, burns: Iterable[Manoeuvre]) -> Triple | None:
    parts = (burn for burn in burns if _pause_s(burn, event.time_s, event.duration_s) < _ONE_BURN_S)
    return next((burn.sigma_dv_rtn_m_s for burn in parts), None)


def _begun(summary: Summary, last_s: float) -> list[Manoeuvre]:
    return _joined(burn for burn in summary.manoeuvres if burn.time_s - burn.duration_s / 2 <= last_s)


def _known_near(events: Iterable[Event], arc: Span) -> list[Event]:
    return [e for e in events if e.kind == "burn" and arc.start_s - _FAR_S < e.time_s < arc.end_s + _FAR_S]


def _event(
    burn: Manoeuvre, is_confirmed: bool, source: str, old: Event | None, others: Iterable[Event]
) -> Event:
    return Event(
        id=old.id if old else new_id("burn", burn.time_s, others),
        kind="burn",
        time_s=round(burn.time_s),
        status="confirmed" if is_confirmed else "provisional",
        source=source,
        dv_rtn_m_s=burn.dv_rtn_m_s,
        duration_s=burn.duration_s,
        sigma_time_s=burn.sigma_time_s,
        planned=burn.planned,
        announced_s=old.announced_s if old else None,
    )


def _joined(burns: Iterable[Manoeuvre]) -> list[Manoeuvre]:
    """Join the parts into which a fit may split one long or uneven burn."""
    joined: list[Manoeuvre] = []
    for burn in sorted(burns, key=lambda burn: burn.time_s):
        last = joined[-1] if joined else None
        if not last or _pause_s(last, burn.time_s, burn.duration_s) > _ONE_BURN_S:
            joined.append(burn)
            continue
        r, t, n = np.add(last.dv_rtn_m_s, burn.dv_rtn_m_s).tolist()
        share = burn.dv_m_s / max(last.dv_m_s + burn.dv_m_s, 1e-9)
        joined[-1] = Manoeuvre(
            time_s=last.time_s + share * (burn.time_s - last.time_s),
            dv_rtn_m_s=(r, t, n),
            duration_s=burn.time_s - last.time_s + (last.duration_s + burn.duration_s) / 2,
            sigma_time_s=max(last.sigma_time_s or 0.0, burn.sigma_time_s or 0.0),
            provisional=last.provisional or burn.provisional,
            planned=last.planned or burn.planned,
        )
    return joined


def _pause_s(burn: Manoeuvre, time_s: float, duration_s: float | None) -> float:
    return abs(burn.time_s - time_s) - (burn.duration_s + (duration_s or 0.0)) / 2


def _partners(
    burns: Sequence[Manoeuvre], known: Sequence[Event], judges: Callable[[float], bool]
) -> dict[int, Event]:
    """The known event of each burn, by the burn's index. The likeliest pairs are made first."""
    pairs = []
    for index, burn in enumerate(burns):
        for old in known:
            apart_s, is_withdrawn = abs(burn.time_s - old.time_s), old.status == "withdrawn"
            if _pause_s(burn, old.time_s, old.duration_s) < _SAME_BURN_S:
                pairs.append((int(is_withdrawn), apart_s, index, old))
            elif not is_withdrawn and judges(old.time_s) and (apart_s < _FAR_S or _is_mirrored(burn, old)):
                pairs.append((2, apart_s, index, old))  # or else it would be withdrawn
    partners: dict[int, Event] = {}
    for _, _, index, old in sorted(pairs, key=lambda pair: pair[:2]):
        if index not in partners and old not in partners.values():
            partners[index] = old
    return partners


def _is_mirrored(burn: Manoeuvre, old: Event) -> bool:
    """A burn across the track and its opposite, half an orbit away, give the same orbit after them."""
    old_north_m_s = old.dv_rtn_m_s[2] if old.dv_rtn_m_s else 0.0
    is_across = abs(old_north_m_s) > old.dv_m_s / 2
    is_opposite = is_across and abs(burn.dv_rtn_m_s[2] + old_north_m_s) < 0.3 * abs(old_north_m_s)
    return is_opposite and abs(abs(burn.time_s - old.time_s) - SIDEREAL_DAY_S / 2) < _SAME_BURN_S


# Box exits


def with_past_exit(events: Sequence[Event], summary: Summary, source: str) -> list[Event]:
    """The list with an exit, if the entry finds the satellite outside its box in the day before its epoch."""
    box, epoch_s = summary.box, summary.epoch_s
    if not box:
        return list(events)
    if not _has_left(box, epoch_s):
        return [replace(e, status="withdrawn") if _is_disproved(e, summary, source) else e for e in events]
    near = [
        e for e in _exits(events) if e.time_s - _SAME_EXIT_S < epoch_s < (e.until_s or e.time_s) + _SAME_EXIT_S
    ]
    left_s = epoch_s - box.outside_s
    if observed := sorted((event for event in near if event.status == "observed"), key=lambda e: e.time_s):
        # Days are not always fitted in order, so this entry may come before an exit, or join two.
        first, *joined = observed
        whole = replace(
            first,
            time_s=round(left_s) if epoch_s < first.time_s else first.time_s,
            until_s=max(epoch_s, *(event.until_s or epoch_s for event in observed)),
            source=source if summary.day else first.source,
        )
        return _put([replace(e, status="withdrawn") if e in joined else e for e in events], whole)
    old = min(near, key=lambda event: (event.status != "predicted", abs(event.time_s - left_s)), default=None)
    event = Event(
        id=old.id if old else new_id("box_exit", left_s, events),
        kind="box_exit",
        time_s=round(old.time_s if old and epoch_s - DAY_S < old.time_s < left_s else left_s),
        status="observed",
        source=source,
        side=box.exit_side or (old.side if old else ""),
        until_s=epoch_s,
    )
    return _put(events, event)


def with_coming_exit(events: Sequence[Event], summary: Summary, source: str) -> list[Event]:
    """The list with the one exit that the newest entry predicts. It keeps its id while it keeps its side."""
    box, epoch_s = summary.box, summary.epoch_s
    predicted = [event for event in _exits(events) if event.status == "predicted"]
    result = [replace(e, status="withdrawn", source=source) if e in predicted else e for e in events]
    if not box or box.exit_s is None or not box.exit_side or _has_left(box, epoch_s):
        return result
    exit_s = box.exit_s
    if any(e.status == "observed" and exit_s < (e.until_s or e.time_s) + _SAME_EXIT_S for e in _exits(events)):
        return result
    # Just after a burn the drift is poorly known, and an exit may come and go.
    unsure = [e for e in _exits(events) if e.status == "withdrawn" and e.time_s > epoch_s]
    same = [
        e
        for e in (*predicted, *sorted(unsure, key=lambda e: abs(e.time_s - exit_s)))
        if e.side == box.exit_side
    ]
    name = same[0].id if same else new_id("box_exit", exit_s, events)
    event = Event(
        id=name, kind="box_exit", time_s=exit_s, status="predicted", source=source, side=box.exit_side
    )
    return _put(result, event)


def _is_disproved(event: Event, inside: Summary, source: str) -> bool:
    """Whether a sound refit of the entry that saw an exit has the satellite in its box all that time."""
    is_own = (event.kind, event.status, event.source) == ("box_exit", "observed", source)
    is_covered = inside.epoch_s - DAY_S <= event.time_s and (event.until_s or event.time_s) <= inside.epoch_s
    return is_own and is_covered and inside.is_sound


def _has_left(box: Box, epoch_s: float) -> bool:
    return box.outside_s > 0 or (box.exit_s is not None and box.exit_s - epoch_s < 60)


def _exits(events: Iterable[Event]) -> list[Event]:
    return [event for event in events if event.kind == "box_exit"]


def _put(events: Iterable[Event], event: Event) -> list[Event]:
    return [*(other for other in events if other.id != event.id), event]


# Close approaches


def with_approaches(
    events: Sequence[Event], screening: Screening, target: str, data_end_s: float
) -> list[Event]:
    """The list with a target's close approaches.

    A screening lists the withdrawn ones too, unless its own history was deleted. So a coming approach that it
    does not list is withdrawn here, if both satellites could be screened.
    """
    is_screened = target in screening.screened and not any(file.error for file in screening.outside.values())

    def is_gone(event: Event) -> bool:
        is_coming = (event.kind, event.status) == ("approach", "predicted") and event.time_s > data_end_s
        return is_coming and is_screened and event.other not in screening.left_out

    result = {e.id: replace(e, status="withdrawn") if is_gone(e) else e for e in events}
    for close in screening.close_approaches:
        if close.is_of(target):
            result[close.id] = Event(
                id=close.id,
                kind="approach",
                time_s=round(close.approach.time_s),
                status=close.status,
                source="screening",
                other=close.other if close.target == target else close.target,
                distance_m=close.approach.distance_m,
                sigma_m=close.approach.sigma_m,
            )
    return list(result.values())
