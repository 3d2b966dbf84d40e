"""What the traces say of each target, and of the satellites that no target has, as plain values."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import NamedTuple

from geotdoa.center_service.catalog.identities_file import Verdict, read_identities
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.identity.satellites import Satellite, satellites_of, without_glimpses
from geotdoa.center_service.network.hearing import degrees_apart
from geotdoa.center_service.network.targets import GEOSTATIONARY_RADIUS_M, Target
from geotdoa.center_service.store.reader import StoreReader
from geotdoa.center_service.store.traces import Trace
from geotdoa.common.times import DAY_S

_FARTHEST_M, _FASTEST_M_S = 30e3, 30.0  # judgements: no burn takes a satellite farther from its old orbit
# A target that goes unheard for so long has handed over: to a newcomer, or to one that was heard beside it.
_ALONE_S, _SILENT_S = 180.0, 600.0
_SHOWN_S = 7 * DAY_S


class Handover(NamedTuple):
    """The target's carrier holds another satellite, and the target is no longer heard on it."""

    time_s: float
    until_s: float | None  # when the target was heard again
    distance_m: float  # on the sky
    longitude_deg: float  # of the other satellite
    other: str  # the target that this one is, if any


class Tenure(NamedTuple):
    """From when on a satellite is taken for the target."""

    start_s: float  # minus infinity for the first of a stay
    doubt: str  # a value of `assigning.Doubt`
    heard_s: float  # its first source as the target's
    silent_s: float  # the last source before that


class Heard(NamedTuple):
    start_s: float
    end_s: float
    longitude_deg: float  # at the end
    bands: tuple[str, ...] = ()
    target: str = ""


@dataclass(frozen=True)
class Account:
    handovers: tuple[Handover, ...] = ()
    tenures: tuple[Tenure, ...] = ()
    followed_s: tuple[tuple[float, float], ...] = ()  # the spans in which it is known to come from its box
    twins: tuple[Heard, ...] = ()  # its satellite, under other targets' names
    strangers: tuple[Heard, ...] = ()  # other satellites on its carrier
    verdicts: tuple[Verdict, ...] = ()
    last_s: float = 0.0  # when it was last heard
    known_since_s: float = math.inf  # the store has no earlier source of its carrier

    @property
    def news(self) -> object:
        """What changes only when something has happened, and not with each new minute."""
        handovers = [(each.time_s, each.until_s is None, each.other) for each in self.handovers]
        heard = (
            [(each.start_s, each.target) for each in self.twins],
            self.strangers and self.strangers[0].start_s,
        )
        return handovers, [each[:2] for each in self.tenures], self.followed_s, heard

    @property
    def open_handover(self) -> Handover | None:
        return next((each for each in self.handovers if each.until_s is None), None)

    def tenure(self, target: Target, time_s: float) -> tuple[float, float]:
        """The interval around a time in which the target keeps its slot and is one satellite."""
        (came_s, left_s), starts_s = target.stay(time_s), [each.start_s for each in self.tenures]
        return max([came_s, *(t for t in starts_s if t <= time_s)]), min(
            [left_s, *(t for t in starts_s if t > time_s)]
        )

    def verdict(self, target: Target, time_s: float) -> Verdict | None:
        start_s, end_s = self.tenure(target, time_s)
        return next((each for each in self.verdicts if start_s <= each.time_s < end_s), None)

    def doubted(self, target: Target, time_s: float) -> Tenure | None:
        """The tenure at a time, if it is in a doubt that no outside orbit has settled."""
        (came_s, left_s), verdict = target.stay(time_s), self.verdict(target, time_s)
        begun = [each for each in self.tenures if each.start_s <= time_s and came_s <= each.heard_s < left_s]
        is_settled = verdict and verdict.identity == "confirmed" and verdict.is_sharp
        return begun[-1] if begun and begun[-1].doubt and not is_settled else None


@dataclass(frozen=True)
class Accounts:
    targets: Mapping[str, Account]
    unassigned: Sequence[Heard]  # in the last week of the data; the last heard comes first


def read_accounts(config: CenterConfig, store: StoreReader) -> Accounts:
    """Traces that are yet to be assigned are left out, and so are targets that the config no longer has."""
    satellites = satellites_of(
        replace(trace, spells=tuple(spell for spell in trace.spells if spell.target in config.target))
        for trace in store.traces.all().values()
        if trace.spells is not None
    )
    meant, verdicts = store.meant_targets(), read_identities(config.catalog_dir).targets
    targets = {}
    for name, target in config.target.items():
        bands = {band for band, each in meant.items() if each == name}
        account = _account(name, target, bands, satellites)
        targets[name] = replace(account, verdicts=verdicts.get(name, ()))
    since_s = max((each.end_s for each in satellites), default=0.0) - _SHOWN_S
    lasting = without_glimpses(satellites)
    unnamed = (each for each in lasting if each.end_s > since_s and not (each.is_brief or each.last.spells))
    unassigned = [Heard(each.start_s, each.end_s, each.last.last_deg, tuple(each.bands)) for each in unnamed]
    return Accounts(targets, sorted(unassigned, key=lambda each: (-each.end_s, each.longitude_deg)))


class _Part(NamedTuple):
    """A trace, as far as it is one target's."""

    start_s: float
    end_s: float
    target: str
    doubt: str
    trace: Trace


def _parts(satellite: Satellite) -> Iterator[_Part]:
    for trace in satellite.traces:
        for spell in trace.spells or ():
            start_s, end_s = max(trace.start_s, spell.start_s), min(trace.end_s, spell.end_s)
            yield _Part(start_s, end_s, spell.target, spell.doubt, trace)


def _account(name: str, target: Target, bands: set[str], satellites: Sequence[Satellite]) -> Account:
    own: list[_Part] = []
    firsts: dict[tuple[Satellite, float], _Part] = {}  # of each satellite in each stay
    twins: list[Heard] = []
    for satellite in satellites:
        parts = list(_parts(satellite))
        own += (held := [part for part in parts if part.target == name])
        for part in held:
            firsts.setdefault((satellite, target.stay(part.start_s)[0]), part)
        others = (part for part in parts if held and part.target != name)
        twins += [Heard(p.start_s, p.end_s, p.trace.last_deg, target=p.target) for p in others]
    own.sort(key=lambda part: part.start_s)
    on_carrier = [t for each in satellites if not each.is_brief for t in each.traces if t.key.band in bands]
    # A trace that the target takes at a move or an `accept` is no stranger.
    taken = {part.trace.key for part in own if part.start_s < part.trace.start_s + 3600}
    strangers = sorted((t for t in on_carrier if t.key not in taken), key=lambda t: t.key)
    tenures = tuple(_tenures(target, own, sorted(firsts.values(), key=lambda part: part.start_s)))
    return Account(
        handovers=tuple(_handovers(target, [part for part in own if part.trace.key.band in bands], strangers)),
        tenures=tenures,
        followed_s=_followed_s(target, own, tenures),
        twins=tuple(twins),
        strangers=tuple(Heard(trace.start_s, trace.end_s, trace.last_deg) for trace in strangers),
        last_s=max((part.end_s for part in own), default=0.0),
        known_since_s=min((trace.start_s for trace in on_carrier), default=math.inf),
    )


def _tenures(target: Target, own: Sequence[_Part], firsts: Sequence[_Part]) -> Iterator[Tenure]:
    for first in firsts:
        came_s, _ = target.stay(first.start_s)
        silent_s = max((part.end_s for part in own if came_s <= part.start_s < first.start_s), default=None)
        yield Tenure(first.start_s if silent_s else -math.inf, first.doubt, first.start_s, silent_s or came_s)


def _followed_s(
    target: Target, own: Sequence[_Part], tenures: Sequence[Tenure]
) -> tuple[tuple[float, float], ...]:
    """From each time that it was seen in its box, until its tenure ends or a station's fault displaces it."""
    spans_s: list[tuple[float, float]] = []
    account = Account(tenures=tuple(tenures))
    for before, part in zip([None, *own], own, strict=False):
        is_followed, links = bool(spans_s) and part.start_s < spans_s[-1][1], part.trace.links
        reach_m = _FARTHEST_M + _FASTEST_M_S * abs(part.start_s - before.end_s) if before else math.inf
        if is_followed and links and (links.jump_m or 0) > reach_m:
            spans_s[-1], is_followed = (spans_s[-1][0], part.start_s), False
        if not is_followed:
            then = target.at(part.start_s)
            if degrees_apart(part.trace.first_deg, then.longitude_deg) <= then.reach_deg:
                spans_s.append((part.start_s, account.tenure(target, part.start_s)[1]))
    return tuple(spans_s)


def _later(one: _Part, other: _Part) -> _Part:
    return other if other.end_s > one.end_s else one


def _handovers(target: Target, own: Sequence[_Part], strangers: Sequence[Trace]) -> Iterator[Handover]:
    """Strangers that follow each other, with the target unheard between them, make one handover."""
    starts_s = [part.start_s for part in own]
    lasts = list(accumulate(own, _later))
    found = []
    for trace, links in ((trace, trace.links) for trace in strangers if trace.links):
        begun, ended = bisect_left(starts_s, trace.start_s), bisect_left(starts_s, trace.end_s)
        if begun and links.alone_s >= _ALONE_S:
            time_s, last = trace.start_s, lasts[begun - 1]
        elif ended and lasts[ended - 1].end_s + _SILENT_S < trace.end_s:  # it was heard beside the target
            time_s, last = lasts[ended - 1].end_s, lasts[ended - 1]
        else:
            continue
        came_s, left_s = target.stay(time_s)
        returns_s = [left_s, *starts_s[bisect_left(starts_s, time_s) :][:1]]
        if last.end_s > time_s + 60:  # the target's trace goes on across the gap
            returns_s.append(min(trace.start_s + links.alone_s, trace.end_s))
        apart_m = math.radians(degrees_apart(trace.first_deg, last.trace.last_deg)) * GEOSTATIONARY_RADIUS_M
        other, until_s = next((spell.target for spell in trace.spells or ()), ""), min(returns_s)
        if last.end_s > came_s:
            distance_m = links.jump_m or round(apart_m)
            found.append(
                Handover(time_s, until_s if until_s < math.inf else None, distance_m, trace.first_deg, other)
            )
    covered_s = -math.inf
    for handover in sorted(found, key=lambda each: (each.time_s, each.distance_m)):
        if handover.time_s >= covered_s:
            covered_s = handover.until_s or math.inf
            yield handover
