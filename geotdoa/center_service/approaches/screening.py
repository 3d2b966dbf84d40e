"""Screens each target against its neighbours. It writes no file."""

import logging
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from geotdoa.center_service.approaches.history import (
    SAME_APPROACH_S,
    Known,
    Names,
    ScreenedPair,
    are_one_satellite,
    identify,
    no_longer_found,
)
from geotdoa.center_service.approaches.neighbours import Failure, Orbits, Placed, ScreeningInputs
from geotdoa.center_service.approaches.outside_files import cause_of
from geotdoa.center_service.approaches.passes import passes
from geotdoa.center_service.approaches.separation import (
    ONE_ORBIT_M,
    conjunction,
    have_one_orbit,
    uncovered_spans,
    vector_separation,
)
from geotdoa.center_service.approaches.settings import ApproachSettings
from geotdoa.center_service.approaches.uncertain_orbit import DEGRADED, UncertainOrbit
from geotdoa.center_service.approaches.unscreened import (
    coverage_failures,
    gaps,
    gaps_of,
    is_doubtful,
    lost_neighbours,
)
from geotdoa.center_service.catalog.screening_file import (
    Approach,
    CloseApproach,
    Pair,
    Parties,
    ScreenedOrbit,
    Screening,
    Slot,
    Unscreened,
)
from geotdoa.center_service.formats.orbits.cdm import Conjunction, cdm_text
from geotdoa.center_service.formats.orbits.orbit_files import Orbit, TleHistory
from geotdoa.center_service.formats.orbits.satellites import DEGRADED_ELEMENTS
from geotdoa.common.errors import GeotdoaError
from geotdoa.common.times import DAY_S

log = logging.getLogger(__name__)

CDMS = "cdm"
_KEPT_S = 365 * DAY_S
_APART_SIGMAS = 5.0


_Joined = dict[tuple[str, str], float]
"""The pairs of targets that are one satellite, each with the start of the orbits that show it."""


class Screened(NamedTuple):
    screening: Screening
    cdms: dict[str, str]  # the text of each new one, by its path from the screening's folder
    pairs: list[ScreenedPair]
    failures: list[Failure]


class _Close(NamedTuple):
    pair: ScreenedPair
    approach: Approach
    conjunction: Conjunction | None  # None where the distance has no minimum


def screen(
    inputs: ScreeningInputs, orbits: Orbits, earlier: Screening, known: Sequence[Known], now_s: float
) -> Screened:
    """`earlier` is the last screening, and `known` holds every id that may be met again."""
    pairs, found, failed, joined = _screen_pairs(inputs, orbits)
    failures = [*orbits.failures, *coverage_failures(inputs, orbits), *failed.values()]
    ids = identify([each[:2] for each in found], known, {*orbits.names_in_files, *inputs.targets})
    close, cdms = [], {}
    for (pair, approach, event), name in zip(found, ids, strict=True):
        data_end_s = min(orbit.data_end_s for orbit in (pair.one, pair.other) if orbit.data_end_s)
        if event:
            cdms[f"{CDMS}/{name}.cdm"] = cdm_text(event, f"{name}_{now_s:.0f}", now_s)
        close.append(
            CloseApproach(
                **vars(_parties(pair.one, pair.other)),
                id=name,
                status="observed" if approach.time_s <= data_end_s else "predicted",
                approach=approach,
                probability=approach.probability,
                cdm=f"{CDMS}/{name}.cdm" if event else None,
            )
        )

    earlier = _without_pairs_of_one_satellite(_following_unread_files(earlier, orbits), joined)
    left_out = [name for name in inputs.targets if name not in orbits.targets or name in orbits.unread_targets]

    def stands(old: Parties) -> bool:
        """Whether an earlier result stays as it is. A bad file or a missing entry must not end an alert."""
        has_failed = any(gap.targets == (old.target,) and gap.name == old.other for gap in failed)
        return has_failed or orbits.is_unread(old.file) or any(map(old.is_of, left_out))

    data_ends_s = {name: each.orbit.data_end_s for name, each in orbits.targets.items()}
    others = [old for old in earlier.close_approaches if old.approach.time_s > orbits.now_s - _KEPT_S]
    others = [old for old in others if old.id not in ids]
    gone = [(old, data_ends_s.get(old.target) or orbits.now_s) for old in others if not stands(old)]
    close += [*filter(stands, others), *no_longer_found(gone, pairs)]
    renewed = {(pair.found.target, pair.found.other, pair.found.file) for pair in pairs}
    standing = [
        old for old in earlier.pairs if stands(old) and (old.target, old.other, old.file) not in renewed
    ]
    screening = Screening(
        created_s=int(now_s),
        screened=tuple(name for name in inputs.targets if name not in left_out),
        left_out=tuple(left_out),
        failures=tuple(dict.fromkeys(map(str, failures))),
        outside=orbits.files,
        pairs=(*(pair.found for pair in pairs), *standing),
        unscreened=(*gaps(inputs, orbits), *failed, *lost_neighbours(earlier, orbits)),
        close_approaches=tuple(sorted(close, key=lambda each: each.approach.time_s)),
        slots=tuple(_slots(inputs, orbits, pairs)),
        same_satellite=tuple(joined),
    )
    return Screened(screening, cdms, pairs, failures)


def _screen_pairs(
    inputs: ScreeningInputs, orbits: Orbits
) -> tuple[list[ScreenedPair], list[_Close], dict[Unscreened, Failure], _Joined]:
    """The pairs, their close approaches, the pairs whose calculation has failed, and those of one satellite."""
    pairs: list[ScreenedPair] = []
    settings, close, failed, joined = inputs.settings, list[_Close](), {}, _Joined()
    for one, placed, same in _neighbours(orbits, settings.neighbour_deg):
        other, aliases = placed.orbit, frozenset(map(Names.of, [placed.orbit, *same]))
        aliases |= {Names(placed.owner)} if placed.owner else set()
        better = [pair for pair in pairs if pair.one is one and pair.other in same]
        newer = [pair.other.path for pair in better if _supersedes(pair.other, other)]
        start_s, end_s = max(one.path.start_s, other.path.start_s), min(one.path.end_s, other.path.end_s)
        if newer and not uncovered_spans(newer, start_s, end_s):
            continue
        try:
            if have_one_orbit(one, other):
                joined[one.name, other.name] = start_s
                continue
            each_pass, probability = passes(one, other, settings.radius_m)
            found = Pair(
                **vars(_parties(one, other)),
                start_s=start_s,
                end_s=end_s,
                approaches=_not_yet_listed(each_pass, better, newer, settings),
                probability=probability,
                vectors=vector_separation(one.path, other.path, orbits.now_s),
            )
            pair = ScreenedPair(found, one, other, aliases, placed.owner)
            close += [
                _close(pair, each, settings.radius_m) for each in filter(settings.is_close, found.approaches)
            ]
            pairs.append(pair)
        except Exception as error:  # whatever a stranger's numbers do to the sums, the others are screened
            if not isinstance(error, GeotdoaError | OSError):
                log.exception("cannot screen %s against %s", one.name, other.name)
            [gap] = gaps_of(other, [one.name], "failed", [(one.path.start_s, one.path.end_s)])
            failed[gap] = Failure(f"{one.name} is not screened against {other.name}", cause_of(error))
    return pairs, close, failed, joined


def _neighbours(
    orbits: Orbits, within_deg: float
) -> Iterator[tuple[UncertainOrbit, Placed, list[UncertainOrbit]]]:
    """Each target with each neighbour, and with that neighbour's orbits in other files.

    Targets go by name, so that the config's order does not turn a pair round. Of outside orbits, ephemerides go
    before elements, and newer ones before older ones.
    """
    targets = [orbits.targets[name] for name in sorted(orbits.targets)]
    for place, one in enumerate(targets):
        yield from ((one.orbit, other, []) for other in targets[place + 1 :] if other.meets(one, within_deg))
    for one in targets:
        near = [each for each in orbits.outside if each.meets(one, within_deg)]
        for other in sorted(near, key=lambda each: _rank(each.orbit), reverse=True):
            yield one.orbit, other, [each.orbit for each in near if are_one_satellite(each.orbit, other.orbit)]


def _rank(orbit: UncertainOrbit) -> tuple[bool, bool, float, str]:
    return not is_doubtful(orbit), not _is_elements(orbit), orbit.path.start_s + orbit.path.end_s, orbit.source


def _supersedes(new: UncertainOrbit, old: UncertainOrbit) -> bool:
    """Whether one orbit of a satellite is plainly a later edition of another."""
    later_s = new.path.start_s - old.path.start_s, new.path.end_s - old.path.end_s
    is_later = min(later_s) >= 0 and max(later_s) > 0
    return is_later and _is_elements(new) == _is_elements(old) and not is_doubtful(new)


def _is_elements(orbit: UncertainOrbit) -> bool:
    return isinstance(orbit.path, TleHistory)


def _parties(one: UncertainOrbit, other: UncertainOrbit) -> Parties:
    file = other.source if other.is_outside else ""
    return Parties(
        target=one.name, other=other.name, file=file, norad_id=other.norad_id, cospar_id=other.cospar_id
    )


def _not_yet_listed(
    approaches: Iterable[Approach],
    better: Sequence[ScreenedPair],
    newer: Sequence[Orbit],
    settings: ApproachSettings,
) -> tuple[Approach, ...]:
    """Leave out those that a `better` orbit of the satellite shows too, and those at times of a `newer` one."""
    listed = [each for pair in better for each in pair.found.approaches if settings.is_close(each)]

    def is_listed(approach: Approach) -> bool:
        alike = (each for each in listed if approach.is_closing or not each.is_closing)
        is_shown = any(abs(each.time_s - approach.time_s) < SAME_APPROACH_S for each in alike)
        return is_shown or any(path.covers(np.array([approach.time_s]))[0] for path in newer)

    return tuple(approach for approach in approaches if not is_listed(approach))


def _close(pair: ScreenedPair, approach: Approach, radius_m: float) -> _Close:
    event = None if approach.is_closing else conjunction(pair.one, pair.other, approach, radius_m)
    return _Close(pair, approach, event)


def _without_pairs_of_one_satellite(earlier: Screening, joined: _Joined) -> Screening:
    """Their approaches are withdrawn, but for an old one at which the two were plainly apart."""

    def since_s(old: Parties) -> float | None:
        return None if old.file else joined.get((old.target, old.other), joined.get((old.other, old.target)))

    def checked(old: CloseApproach) -> CloseApproach:
        start_s, approach = since_s(old), old.approach
        was_apart = approach.distance_m > max(_APART_SIGMAS * math.hypot(*approach.sigma_rtn_m), ONE_ORBIT_M)
        if start_s is None or (approach.time_s < start_s and was_apart):
            return old
        return replace(old, status="withdrawn", cdm=None)

    return replace(
        earlier,
        pairs=tuple(old for old in earlier.pairs if since_s(old) is None),
        close_approaches=tuple(map(checked, earlier.close_approaches)),
    )


def _slots(inputs: ScreeningInputs, orbits: Orbits, pairs: Sequence[ScreenedPair]) -> Iterator[Slot]:
    """Targets share a slot if they have one longitude in the config, or are neighbours."""

    def shown(orbit: UncertainOrbit) -> ScreenedOrbit:
        return ScreenedOrbit(
            name=orbit.name,
            source=orbit.source,
            start_s=orbit.path.start_s,
            end_s=orbit.path.end_s,
            data_end_s=orbit.data_end_s,
            remarks=orbit.remarks,
            is_degraded=not {DEGRADED, DEGRADED_ELEMENTS}.isdisjoint(orbit.remarks),
        )

    slots_deg = {
        name: inputs.targets[name].target.at(each.orbit.data_end_s or orbits.now_s).longitude_deg
        for name, each in orbits.targets.items()
    }
    names = sorted(slots_deg, key=lambda name: (slots_deg[name], name))
    longitudes_deg = np.array([round(slots_deg[name] % 360, 2) for name in names])
    linked = longitudes_deg[:, None] == longitudes_deg
    for pair in (pair.found for pair in pairs if not pair.found.file):
        linked[names.index(pair.target), names.index(pair.other)] = True
    count, slot_of = connected_components(linked, directed=False)
    for number in range(count):
        members = [name for name, own in zip(names, slot_of, strict=True) if own == number]
        outside = dict.fromkeys(p.other for p in pairs if p.found.file and p.found.target in members)
        yield Slot(
            longitude_deg=slots_deg[members[0]],
            targets=tuple(shown(orbits.targets[name].orbit) for name in members),
            outside=tuple(map(shown, outside)),
        )


def _following_unread_files(earlier: Screening, orbits: Orbits) -> Screening:
    """A new file that cannot be read may be the successor of those that are gone, and gets their results."""
    unread = [name for name, file in orbits.files.items() if file.error and name not in earlier.outside]
    if not unread:
        return earlier

    def file_of(old: Parties) -> str:
        is_gone = old.file and old.file not in orbits.files and old.other not in orbits.names_in_files
        return unread[-1] if is_gone and old.file in earlier.outside else old.file

    return replace(
        earlier,
        pairs=tuple(replace(old, file=file_of(old)) for old in earlier.pairs),
        close_approaches=tuple(replace(old, file=file_of(old)) for old in earlier.close_approaches),
    )
