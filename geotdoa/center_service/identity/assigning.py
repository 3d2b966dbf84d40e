"""Gives satellites to targets, by their traces and the config.

In each of its stays, a target takes the first satellite in its slot that the stations heard when they meant to
record it. If there is none, it takes one in its box that no other target has. From then on it keeps that
satellite, wherever it goes and in whichever band it is heard.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal, cast

from geotdoa.center_service.identity.satellites import (
    FORGOTTEN_MINUTES,
    SETTLED_S,
    Satellite,
    degrees_from,
    satellites_of,
    without_glimpses,
)
from geotdoa.center_service.network.hearing import degrees_apart
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.store.traces import Spell, Trace, TraceKey

Doubt = Literal["", "open", "crowded"]
"""Why a satellite may not be the target: the link to its last one is open, or the slot alone has named it."""

# Judgements.
_SLOT_DEG = 1.0  # beyond the box; a satellite within this is fitted, and the fit says where it is
_AS_NEAR_DEG = 0.03


@dataclass(eq=False)
class _Stay:
    name: str
    target: Target  # as it is then
    start_s: float
    end_s: float
    is_accepted: bool
    bands: Collection[str]  # in which the stations meant to record it
    held: dict[Satellite, Doubt] = field(default_factory=dict)

    def own_traces(self, satellite: Satellite) -> list[Trace]:
        return [trace for trace in satellite.within(self.start_s, self.end_s) if trace.key.band in self.bands]

    def had(self, satellite: Satellite) -> list[Doubt]:
        """The doubts with which it held a satellite on its own bands when the traces were last assigned."""
        spells = (spell for trace in self.own_traces(satellite) for spell in trace.spells or ())
        return [cast(Doubt, s.doubt) for s in spells if (s.target, s.start_s) == (self.name, self.start_s)]

    def off_box_deg(self, satellite: Satellite) -> float:
        """From the middle, where it was first or last heard."""
        ends_deg = satellite.traces[0].first_deg, satellite.last.last_deg
        return min(degrees_apart(end_deg, self.target.longitude_deg) for end_deg in ends_deg)

    def has_in_box(self, satellite: Satellite) -> bool:
        return (
            bool(satellite.within(self.start_s, self.end_s))
            and self.off_box_deg(satellite) <= self.target.reach_deg
        )

    def has_in_slot(self, trace: Trace) -> bool:
        reach_deg = self.target.box_deg / 2 + _SLOT_DEG + 3 * (trace.links.sigma_deg if trace.links else 0.0)
        return self.is_accepted or degrees_from(trace, self.target.longitude_deg) <= reach_deg


def assigned(
    traces: Collection[Trace], targets: Mapping[str, Target], meant: Mapping[str, str | None]
) -> dict[TraceKey, tuple[Spell, ...]]:
    """The spells of each trace. `meant` has the target that the stations meant to record in each band."""
    satellites = without_glimpses(satellites_of(traces))
    stays = [stay for name, target in targets.items() for stay in _stays(name, target, meant)]
    for before, stay in zip([None, *stays], stays, strict=False):
        _take_first(stay, before if before and before.name == stay.name else None, satellites)
    waiting = [stay for stay in stays if not stay.held]
    nearest_first = sorted(waiting, key=lambda stay: min(map(stay.off_box_deg, satellites), default=0.0))
    for stay in nearest_first:
        _take_by_box(stay, _free(stay, stays, satellites), waiting)
    # A slip in a longitude must not cost a target its catalog. The fit finds it, and its refits are held back.
    for stay in (stay for stay in stays if not stay.held):
        stay.held = {each: doubt for each in _free(stay, stays, satellites) for doubt in stay.had(each)}
    for stay in stays:
        while stay.held and _take_successor(stay, _free(stay, stays, satellites, is_open_free=True), stays):
            pass

    spells: dict[TraceKey, list[Spell]] = defaultdict(list)
    # A satellite that several targets hold goes to the one that each band was meant for.
    for is_own in (True, False):
        for stay in stays:
            for satellite, doubt in stay.held.items():
                for trace in satellite.within(stay.start_s, stay.end_s):
                    if (trace.key.band in stay.bands) == is_own and not any(
                        _overlap(stay, each) for each in spells[trace.key]
                    ):
                        spells[trace.key].append(Spell(stay.name, stay.start_s, stay.end_s, doubt))
    return {trace.key: tuple(spells[trace.key]) for trace in traces}


def _stays(name: str, target: Target, meant: Mapping[str, str | None]) -> Iterator[_Stay]:
    bands = {band for band, each in meant.items() if each == name}
    for start_s, end_s in pairwise([-math.inf, *sorted({*target.moved_s, *target.accepted_s}), math.inf]):
        yield _Stay(name, target.at(start_s), start_s, end_s, start_s in target.accepted_s, bands)


def _overlap(one: _Stay | Satellite, other: _Stay | Satellite | Spell) -> bool:
    return one.start_s < other.end_s and other.start_s < one.end_s


def _free(
    stay: _Stay, stays: Sequence[_Stay], satellites: Sequence[Satellite], is_open_free: bool = False
) -> list[Satellite]:
    """With `is_open_free`, one on its own band is free although another target may have it after an outage."""

    def is_taken(satellite: Satellite, by: _Stay) -> bool:
        is_open = (
            is_open_free and by is not stay and by.held[satellite] == "open" and stay.own_traces(satellite)
        )
        return _overlap(stay, by) and not is_open

    taken = {satellite for other in stays for satellite in other.held if is_taken(satellite, other)}
    return [each for each in satellites if each not in taken and _overlap(stay, each)]


def _take_first(stay: _Stay, before: _Stay | None, satellites: Sequence[Satellite]) -> None:
    heard = _on_own_band(stay, satellites)
    if not heard:  # it may still be on its way to the new slot
        stay.held = (
            {each: doubt for each, doubt in before.held.items() if stay.own_traces(each)} if before else {}
        )
        return
    first, *others = heard
    start_s = stay.own_traces(first)[0].start_s
    rivals = (each for each in others if stay.has_in_box(each) and each.is_settled)
    is_crowded = any(abs(stay.own_traces(each)[0].start_s - start_s) < 60 for each in rivals)
    # A small correction of the longitude does not make a known stranger the target.
    was_stranger = (
        before
        and before.held
        and first not in before.held
        and any(map(before.has_in_slot, before.own_traces(first)))
    )
    stay.held[first] = "" if stay.is_accepted else "crowded" if is_crowded or was_stranger else ""


def _on_own_band(stay: _Stay, satellites: Sequence[Satellite]) -> list[Satellite]:
    """Those in the slot, the likeliest first."""

    def rank(satellite: Satellite) -> tuple[object, ...]:
        own = stay.own_traces(satellite)
        start_s, end_s = max(own[0].start_s, stay.start_s), max(trace.end_s for trace in own)
        is_meant = stay.is_accepted and abs(own[0].start_s - stay.start_s) < SETTLED_S
        is_passing = min(end_s, stay.end_s) - start_s < SETTLED_S
        # Of two that begin together, the first is the stronger.
        return not is_meant, is_passing, not stay.has_in_box(satellite), start_s, own[0].key

    return sorted((each for each in satellites if any(map(stay.has_in_slot, stay.own_traces(each)))), key=rank)


def _take_by_box(stay: _Stay, free: Sequence[Satellite], others: Sequence[_Stay]) -> bool:
    """Of the first satellites in its box, the nearest to the middle. Returns whether there was one."""
    if not (inside := [each for each in free if stay.has_in_box(each) and not each.is_brief]):
        return False
    first = min(inside, key=lambda each: not each.is_settled)
    nearest, *rivals = sorted((each for each in inside if _overlap(first, each)), key=stay.off_box_deg)
    rivals_deg = [stay.off_box_deg(each) for each in rivals if each.is_settled]
    rivals_deg += [o.off_box_deg(nearest) for o in others if o.name != stay.name and _overlap(o, nearest)]
    # A target whose own carrier is recorded in vain has nothing to show that it is the one in the box.
    is_crowded = stay.bands or min(rivals_deg, default=math.inf) < stay.off_box_deg(nearest) + _AS_NEAR_DEG
    stay.held[nearest] = "crowded" if is_crowded and not stay.is_accepted else ""
    return True


def _take_successor(stay: _Stay, free: Sequence[Satellite], stays: Sequence[_Stay]) -> bool:
    """A satellite that was first heard after the target's last source, and may be it. Returns if one is."""
    last = max(stay.held, key=lambda satellite: satellite.end_s)
    later = [each for each in free if each.start_s >= last.end_s]
    for each in later:
        if any(map(each.may_be, stay.held)):
            stay.held[each] = "open"
            return True
    # After a long silence the target starts anew, as on its first day, unless its carrier has held another.
    lasting = [each for each in later if not each.is_brief]
    fresh = [each for each in lasting if each.start_s > last.end_s + 60 * FORGOTTEN_MINUTES]
    strangers = [each for each in lasting if each not in fresh and stay.own_traces(each)]
    if _on_own_band(stay, strangers):
        return False
    for first in _on_own_band(stay, fresh)[:1]:
        stay.held[first] = "open" if strangers else stay.held[last]
        return True
    return not any(each not in fresh and stay.has_in_box(each) for each in lasting) and _take_by_box(
        stay, fresh, stays
    )
