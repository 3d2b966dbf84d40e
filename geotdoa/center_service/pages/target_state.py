"""What the center knows of a target just now. Every page takes its warnings from here, so none is calmer."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple
from urllib.parse import quote

from geotdoa.center_service.catalog.events_file import Event
from geotdoa.center_service.catalog.headline import first_cause, watch_cautions
from geotdoa.center_service.catalog.history import DayRow
from geotdoa.center_service.catalog.reader import Published
from geotdoa.center_service.catalog.screening_file import APPROACHES, Screening
from geotdoa.center_service.catalog.summary import Identity, Outlook, Summary, data_span_s
from geotdoa.center_service.catalog.watch_file import CURRENT, Watch
from geotdoa.center_service.findings import Finding
from geotdoa.center_service.orbit.dynamics.burn import Triple
from geotdoa.center_service.pages.gaps import Gap
from geotdoa.center_service.pages.templating import DAILY_FRESH_S
from geotdoa.center_service.words import burn_size, minute


class Standing(NamedTuple):
    """A target's newest orbits, the best first, and what newer data say against them."""

    orbits: Sequence[Published]
    watch: Watch
    identity_doubts: Sequence[Finding] = ()  # such as a handover, which is known before any entry says so

    def against(self, entry: Published | None) -> Iterator[str]:
        """What speaks against an entry beyond its own findings, or against a target that has none."""
        told = entry.summary.degraded_by if entry else ()
        yield from (str(doubt) for doubt in self.identity_doubts if doubt not in told)
        yield from watch_cautions(self.watch, entry.data_end_s if entry else 0.0)

    @property
    def doubts(self) -> tuple[str, ...]:
        """Why the newest orbit may be worse than its sigma, in whole sentences. The slots' pages show them."""
        newest = self.orbits[0] if self.orbits else None
        if newest and _is_degraded(newest):
            return *self.against(newest), f"Its orbit is degraded. {first_cause(newest.summary)}"
        return tuple(self.against(newest))


@dataclass(frozen=True, kw_only=True)
class Known:
    """All that a target's state follows from."""

    name: str
    own: Standing
    neighbours: Mapping[str, Standing]  # the targets that it is screened against
    events: Sequence[Event]
    screening: Screening
    last_day: DayRow | None
    last_gap: Gap | None  # if that day has no orbit
    faults: Sequence[str]  # sentences on files that cannot be read, and on refits that were not taken
    is_contradicted: bool  # by an outside orbit, even if no entry says so yet
    current_fresh_s: float
    box_warning_s: float


class FlownBurn(NamedTuple):
    time_s: float
    dv_rtn_m_s: Triple
    is_provisional: bool
    is_from_degraded_fit: bool

    @property
    def dv_m_s(self) -> float:
        return math.hypot(*self.dv_rtn_m_s)


class Pass(NamedTuple):
    """A coming close approach. Its links start at the catalog's root, and are empty if there is no file."""

    time_s: float
    other: str
    distance_m: float
    sigma_m: float | None
    probability: float | None = None  # of a collision
    slot_page: str = ""
    cdm: str = ""
    is_sigma_without_burns: bool = False


@dataclass(frozen=True)
class Alarms:
    """What has come to be known since an entry was fitted. It stands above that entry's verdict."""

    cautions: tuple[str, ...] = ()
    passes: tuple[Pass, ...] = ()  # in time order
    gap: Gap | None = None
    is_off_prediction: bool = False

    def __bool__(self) -> bool:
        return bool(self.cautions or self.passes or self.gap)


class Coming(NamedTuple):
    time_s: float
    words: str


@dataclass(frozen=True, kw_only=True)
class TargetState:
    """The top of a target's page: its newest orbit, the doubts about that, and what comes next."""

    name: str
    alarms: Alarms
    orbit: Summary | None = None
    source: str = ""  # the orbit's folder
    fresh_for_s: float = DAILY_FRESH_S
    outlook: Outlook | None = None  # the orbit's, unless the satellite has left its prediction
    is_in_doubt: bool = False  # newer data speak against the orbit itself
    is_handed_over: bool = False  # its carrier now holds another satellite
    identity: Identity = "unverified"
    coming: tuple[Coming, ...] = ()  # the next of each kind, in time order
    neighbours: tuple[str, ...] = ()  # those that it is screened against
    slot_page: str = ""  # its path from the catalog's root
    last_burn: FlownBurn | None = None
    box_warning_s: float = 0.0  # a box exit that is this near raises the alert

    @property
    def data_end_s(self) -> float | None:
        return data_span_s(self.orbit)[1] if self.orbit else None

    @property
    def source_words(self) -> str:
        return "the current orbit" if self.source == CURRENT else self.source

    @property
    def tone(self) -> str:
        """A good orbit is not shown as such while there is anything to warn of."""
        is_outweighed = self.orbit and self.orbit.status == "good" and (self.alarms or self.is_outside)
        return self.orbit.status if self.orbit and not is_outweighed else "none"

    @property
    def is_outside(self) -> bool:
        return self._exit_after_s < 60

    @property
    def is_leaving(self) -> bool:
        return 60 <= self._exit_after_s < self.box_warning_s

    @property
    def urgency(self) -> tuple[float, bool]:
        """It sorts the target with the next close approach first, and then all others that are not well."""
        next_s = self.alarms.passes[0].time_s if self.alarms.passes else math.inf
        return next_s, self.tone == "good" and not self.is_leaving

    @property
    def _exit_after_s(self) -> float:
        exit_s = self.orbit.box.exit_s if self.orbit and self.orbit.box else None
        return exit_s - self.orbit.epoch_s if self.orbit and exit_s is not None else math.inf


def target_state(known: Known, burns: Sequence[FlownBurn]) -> TargetState:
    orbits, watch, identity_doubts = known.own
    if not orbits:
        alarms = Alarms((*known.own.against(None), *known.faults), _passes(known, -math.inf), known.last_gap)
        return TargetState(name=known.name, alarms=alarms)
    newest = orbits[0]
    pairs = [pair for pair in known.screening.pairs if pair.is_of(known.name)]
    return TargetState(
        name=known.name,
        alarms=alarms_of(known, newest),
        orbit=newest.summary,
        source=newest.name,
        fresh_for_s=known.current_fresh_s if newest.is_current else DAILY_FRESH_S,
        outlook=None if watch.is_off_prediction else newest.summary.outlook,
        is_in_doubt=any(known.own.against(newest)),
        is_handed_over=any(doubt.kind == "handover" for doubt in identity_doubts),
        identity="contradicted" if known.is_contradicted else newest.summary.identity,
        coming=tuple(sorted(_coming(newest.summary))),
        neighbours=tuple(dict.fromkeys(pair.other_than(known.name) for pair in pairs)),
        slot_page=_slot_page(known),
        box_warning_s=known.box_warning_s,
        last_burn=burns[-1] if burns else None,
    )


def alarms_of(known: Known, entry: Published) -> Alarms:
    """`entry` is one of the target's newest orbits."""
    (newest, *_), watch, _ = known.own
    cautions = [
        *known.own.against(entry),
        *_burns_since(known.events, entry),
        *_of_other_entries(known, entry),
        *_of_the_screening(known, newest.data_end_s),
        *(doubt for name, other in known.neighbours.items() for doubt in _of_a_neighbour(name, other)),
        *known.faults,
    ]
    return Alarms(tuple(cautions), _passes(known, newest.data_end_s), known.last_gap, watch.is_off_prediction)


def _is_degraded(entry: Published) -> bool:
    return entry.summary.status == "degraded"


def _burns_since(events: Sequence[Event], entry: Published) -> Iterator[str]:
    """An entry's prediction holds the planned burns, and no others."""
    burns = (e for e in events if e.kind == "burn" and e.status != "withdrawn" and not e.planned)
    if later_s := [burn.time_s for burn in burns if burn.time_s > entry.data_end_s + 3600]:
        yield f"It burned near {minute(min(later_s))} UTC, so this orbit does not hold beyond that time."


def _of_other_entries(known: Known, entry: Published) -> Iterator[str]:
    """The last day and the current orbit share most of their data, so a doubt about one bears on the other."""
    day, newest = known.last_day, known.own.orbits[0]
    if day and day.status == "degraded" and entry.is_current and not _is_degraded(entry):
        yield f"The orbit of {day.date} is degraded: {day.reason}"
    if _is_degraded(newest) and not _is_degraded(entry):
        yield f"The newest orbit is degraded: {first_cause(newest.summary)}"


def _of_a_neighbour(name: str, neighbour: Standing) -> Iterator[str]:
    for newest in neighbour.orbits[:1]:
        if neighbour.identity_doubts:
            yield f"Its neighbour {name} may not be where its orbit says. {neighbour.identity_doubts[0].text}"
        elif neighbour.watch.is_off_prediction and any(watch_cautions(neighbour.watch, newest.data_end_s)):
            yield f"Its neighbour {name} may have burned, so they may pass closer than is foreseen."
        elif _is_degraded(newest):
            yield f"The orbit of its neighbour {name} is degraded, so they may pass closer than is foreseen."


def _of_the_screening(known: Known, data_end_s: float) -> Iterator[str]:
    screening = known.screening
    gaps = screening.urgent_gaps(known.name, data_end_s)
    for gap in gaps:
        since = minute(max(gap.start_s, data_end_s))
        yield f"{gap.name} is not screened for close approaches from {since} UTC: {gap.why}."
    if known.name in screening.left_out and not gaps:
        yield "It is not screened for close approaches."
    if screening.failures or any(file.error for file in screening.outside.values()):
        yield "A part of the last screening failed, so a close approach may be missing here."


def _slot_page(known: Known) -> str:
    is_screened = known.name in known.screening.screened or known.screening.coming(known.name, -math.inf)
    return f"{APPROACHES}/{known.screening.page_of(known.name)}" if is_screened else ""


def _passes(known: Known, after_s: float) -> tuple[Pass, ...]:
    """The screening's, and those that only the list of events still holds, as after its folder was deleted."""
    screened, page = {close.id for close in known.screening.close_approaches}, _slot_page(known)
    passes = [
        Pass(event.time_s, event.other, event.distance_m or 0.0, event.sigma_m)
        for event in known.events
        if (event.kind, event.status) == ("approach", "predicted")
        if event.time_s > after_s and event.id not in screened
    ]
    passes += [
        Pass(
            close.approach.time_s,
            close.other_than(known.name),
            close.approach.distance_m,
            close.approach.least_sigma_m,
            close.probability,
            slot_page=f"{page}#{quote(close.id)}",
            cdm=f"{APPROACHES}/{quote(close.cdm)}" if close.cdm else "",
            is_sigma_without_burns=close.approach.no_burn_sigma_m is not None,
        )
        for close in known.screening.coming(known.name, after_s)
    ]
    return tuple(sorted(passes, key=lambda each: each.time_s))


def _coming(orbit: Summary) -> Iterator[Coming]:
    end_s, box = data_span_s(orbit)[1], orbit.box
    if box and box.exit_s is not None and box.exit_s - orbit.epoch_s >= 60:
        yield Coming(box.exit_s, f"Leaves its box to the {box.exit_side}, if left alone")
    if orbit.relocation and (exit_s := orbit.relocation.beam_exit_s) and exit_s > end_s:
        yield Coming(exit_s, "Leaves the dishes' beam, since it is relocating")
    if burn := min((b for b in orbit.manoeuvres if b.time_s > end_s), key=lambda b: b.time_s, default=None):
        yield Coming(burn.time_s, f"{'Planned burn' if burn.planned else 'Burn'} of {burn_size(burn.dv_m_s)}")
