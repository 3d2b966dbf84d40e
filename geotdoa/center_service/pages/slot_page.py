"""The page of each slot and the list of slots: the last screening, and what has come to be known since."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import NamedTuple

from geotdoa.center_service.approaches.settings import ApproachSettings
from geotdoa.center_service.catalog.screening_file import (
    SLOT_LIST,
    CloseApproach,
    Pair,
    Screening,
    Slot,
    Unscreened,
)
from geotdoa.center_service.pages.plot_style import SERIES
from geotdoa.center_service.pages.target_pages import Simulated
from geotdoa.center_service.pages.templating import render

PLOTS_FILE, PLOTS_FORMAT = ".plots.json", 1  # beside the pages
SLOT_PAGES = "[0-9]*.[0-9][0-9][EW].html"  # the pattern of their names


class Plots(NamedTuple):
    """Each as a data URI."""

    box: str
    distance: str  # empty if the slot has no pair
    eccentricity: str
    inclination: str
    legend: Sequence[tuple[str, str, str]]  # of `distance`: the two names and the colour


class TargetNews(NamedTuple):
    """What the center knows of a target just now, which the last screening may not have known."""

    longitude_deg: float
    fresh_for_s: float  # after the end of the data that were screened
    doubts: tuple[str, ...]


@dataclass(frozen=True)
class _State:
    """Of a slot, or of a target that is in none because it was not screened."""

    screening: Screening
    news: Mapping[str, TargetNews]  # of its own targets
    slot: Slot | None

    @property
    def longitude_deg(self) -> float:
        return (self.slot or next(iter(self.news.values()))).longitude_deg

    @property
    def data_end_s(self) -> float:
        return self.slot.data_end_s if self.slot else 0.0

    @property
    def fresh_for_s(self) -> float:
        """The slot is out of date as soon as one of its orbits is."""
        own = (one for one in (self.slot.targets if self.slot else ()) if one.name in self.news)
        ends_s = ((one.data_end_s or 0.0) + self.news[one.name].fresh_for_s for one in own)
        return min(ends_s, default=self.data_end_s) - self.data_end_s

    @property
    def pairs(self) -> list[Pair]:
        """The one that comes closest first."""
        own = (pair for pair in self.screening.pairs if any(map(pair.is_of, self.news)))
        return sorted(own, key=lambda pair: min((a.distance_m for a in pair.approaches), default=float("inf")))

    @property
    def coming(self) -> list[CloseApproach]:
        return [each for each in self._close(self.data_end_s) if self.slot or each.status == "predicted"]

    @property
    def earlier(self) -> list[CloseApproach]:
        """Those within the data, the last first."""
        close = self._close(self.slot.span_s[0]) if self.slot else []
        return [each for each in reversed(close) if each.approach.time_s <= self.data_end_s]

    @property
    def gaps(self) -> list[Unscreened]:
        own = (gap for gap in self.screening.unscreened if self.news.keys() & gap.targets)
        return sorted(own, key=lambda gap: gap.end_s, reverse=True)

    @property
    def failures(self) -> list[str]:
        """Without their causes, which may hold a path."""
        failures = [f"{failure.partition(': ')[0].removesuffix('.')}." for failure in self.screening.failures]
        failures += [f"{name} cannot be read." for name, file in self.screening.outside.items() if file.error]
        return list(dict.fromkeys(failures))

    @property
    def is_incomplete(self) -> bool:
        gaps = (self.screening.urgent_gaps(name, self.data_end_s) for name in self.news)
        return not self.slot or bool(self.failures) or any(gaps)

    @property
    def screened_until_s(self) -> float:
        """Up to when every neighbour is screened, from the end of the data on."""
        gaps_s = [gap.start_s for gap in self.gaps if gap.end_s > self.data_end_s]
        return min([self.slot.span_s[1] if self.slot else 0.0, *gaps_s])

    @property
    def doubts(self) -> list[tuple[str, str]]:
        """A satellite's name, and why its distances may be wrong."""
        doubts = [(name, doubt) for name, news in self.news.items() for doubt in news.doubts]
        for orbit in self.slot.outside if self.slot else ():
            doubts += [(orbit.name, f"Its orbit in {orbit.source} is marked as degraded.")] * orbit.is_degraded
        for one, other in self.screening.same_satellite:
            if one in self.news or other in self.news:
                doubts.append((one, f"It has one orbit with {other}, so the two are taken for one satellite."))
        return doubts

    @property
    def is_clear(self) -> bool:
        return bool(self.pairs) and not (self.coming or self.is_incomplete or self.doubts)

    def _close(self, after_s: float) -> list[CloseApproach]:
        by_id = {each.id: each for name in self.news for each in self.screening.coming(name, after_s)}
        return sorted(by_id.values(), key=lambda each: each.approach.time_s)


def slot_pages(
    screening: Screening,
    plots: Mapping[str, Plots],
    news: Mapping[str, TargetNews],
    settings: ApproachSettings,
    simulated: Simulated | None,
) -> dict[str, str]:
    """By their file names. The list has the next close approach first, and the clear slots last."""

    def urgency(state: _State) -> tuple[float, bool, float]:
        next_s = min((each.approach.time_s for each in state.coming), default=float("inf"))
        return next_s, not (state.is_incomplete or state.doubts), state.longitude_deg

    states = sorted(_states(screening, news), key=urgency)
    pages = {SLOT_LIST: render("slots.html", states=states, simulated=simulated)}
    for state in states:
        if slot := state.slot:
            pages[slot.page] = render(
                "slot.html",
                state=state,
                slot=slot,
                satellites=list(zip((*slot.targets, *slot.outside), cycle(SERIES))),
                settings=settings,
                plots=plots.get(slot.page),
                simulated=simulated,
            )
    return pages


def _states(screening: Screening, news: Mapping[str, TargetNews]) -> Iterator[_State]:
    for slot in screening.slots:
        if own := {name: news[name] for name in slot.names if name in news}:
            yield _State(screening, own, slot)
    for name in news:
        if not any(name in slot.names for slot in screening.slots):
            yield _State(screening, {name: news[name]}, None)
