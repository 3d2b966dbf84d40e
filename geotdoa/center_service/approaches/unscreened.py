"""Which neighbours and times a screening leaves out, and why."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

from geotdoa.center_service.approaches.history import Names, are_one_satellite
from geotdoa.center_service.approaches.neighbours import Failure, Orbits, Placed, ScreeningInputs
from geotdoa.center_service.approaches.separation import uncovered_spans
from geotdoa.center_service.approaches.uncertain_orbit import UncertainOrbit
from geotdoa.center_service.catalog.screening_file import Cause, Screening, Unscreened
from geotdoa.center_service.formats.orbits.orbit_files import Orbit
from geotdoa.center_service.formats.orbits.sampled import TWO_PLACES, WRONG_FRAME
from geotdoa.center_service.network.hearing import degrees_apart
from geotdoa.center_service.store.folders import OUTSIDE_ORBITS
from geotdoa.common.times import format_time


def gaps(inputs: ScreeningInputs, orbits: Orbits) -> Iterator[Unscreened]:
    within_deg = inputs.settings.neighbour_deg

    def start_s(targets: Iterable[str]) -> float:
        return min(orbits.targets[name].orbit.path.start_s for name in targets)

    for name in inputs.targets:
        if near := _targets_near(inputs, orbits, name):
            own = [orbits.targets[name].orbit.path] if name in orbits.targets else []
            first_s = start_s([name] if own else near)
            cause: Cause = (
                "unreadable" if name in orbits.unread_targets else "not_covered" if own else "no_orbit"
            )
            for span in uncovered_spans([*own, *_stand_ins(inputs, orbits, name)], first_s, orbits.end_s):
                yield Unscreened(name=name, targets=near, start_s=span[0], end_s=span[1], cause=cause)
    screened = [each.orbit for each in orbits.outside if _is_screened(each, orbits.targets, within_deg)]
    for each in (each for each in orbits.outside if not each.owner):
        orbit, names = each.orbit, Names.of(each.orbit)
        near = tuple(name for name, target in orbits.targets.items() if each.may_meet(target, within_deg))
        cause = "doubtful" if is_doubtful(orbit) else "not_covered" if each.is_usable else "unreadable"
        paths = [
            other.path
            for other in (() if cause == "doubtful" else screened)
            if names.agree_with(Names.of(other)) or (each.is_usable and are_one_satellite(orbit, other))
        ]
        yield from gaps_of(orbit, near, cause, uncovered_spans(paths, start_s(near), orbits.end_s))


def gaps_of(
    orbit: UncertainOrbit, targets: Sequence[str], cause: Cause, spans_s: Iterable[tuple[float, float]]
) -> Iterator[Unscreened]:
    name, file = orbit.name, orbit.source if orbit.is_outside else ""
    for start_s, end_s in spans_s:
        yield Unscreened(
            name=name, file=file, targets=tuple(targets), start_s=start_s, end_s=end_s, cause=cause
        )


def coverage_failures(inputs: ScreeningInputs, orbits: Orbits) -> Iterator[Failure]:
    """A gap is a failure if it leaves a neighbour unwarned, unless the target only awaits a fit."""
    for name, each in inputs.targets.items():
        is_covered = name in orbits.unread_targets or orbits.lasts(name) or _stand_ins(inputs, orbits, name)
        has_neighbour = any(map(orbits.lasts, _targets_near(inputs, orbits, name)))
        if each.has_entries and has_neighbour and not (is_covered or each.is_awaited):
            what = f"{name} has no orbit, and is not screened"
            if name in orbits.targets:
                until = format_time(round(orbits.targets[name].orbit.path.end_s))
                what = f"The newest orbit of {name} is too old to be screened beyond {until}"
            yield Failure(f"{what}. An orbit of it in {OUTSIDE_ORBITS}/ would stand in")
    for orbit in (placed.orbit for placed in orbits.outside if not placed.owner):
        if WRONG_FRAME in orbit.remarks:
            yield Failure(f"{orbit.name} in {orbit.source} is not screened", WRONG_FRAME)


def _targets_near(inputs: ScreeningInputs, orbits: Orbits, name: str) -> tuple[str, ...]:
    """The targets with an orbit that meet this one, or that share its slot by the config."""
    within_deg, own = inputs.settings.neighbour_deg, orbits.targets.get(name)
    slots_deg = {n: each.target.at(orbits.now_s).longitude_deg for n, each in inputs.targets.items()}
    return tuple(
        other
        for other, placed in orbits.targets.items()
        if degrees_apart(slots_deg[name], slots_deg[other]) <= within_deg
        or (own and own.meets(placed, within_deg))
    )


def _stand_ins(inputs: ScreeningInputs, orbits: Orbits, name: str) -> list[Orbit]:
    own, within_deg = (each for each in orbits.outside if each.owner == name), inputs.settings.neighbour_deg
    return [each.orbit.path for each in own if _is_screened(each, orbits.targets, within_deg)]


def _is_screened(outside: Placed, targets: Mapping[str, Placed], within_deg: float) -> bool:
    return any(outside.meets(target, within_deg) for target in targets.values())


def lost_neighbours(earlier: Screening, orbits: Orbits) -> Iterator[Unscreened]:
    """The neighbours of the last screening whose file cannot be read now, or no longer holds them.

    The public lists drop a satellite whose elements are old. It stays named for one screening's span.
    """
    known: dict[tuple[str, str], set[str]] = defaultdict(set)
    for pair in earlier.pairs:
        known[pair.other, pair.file].add(pair.target)
    for gap in earlier.unscreened:
        known[gap.name, gap.file].update(gap.targets)
    named_until_s = {(gap.name, gap.file): gap.end_s for gap in earlier.unscreened if gap.cause == "left_file"}
    for (name, file), near in known.items():
        targets, is_unread = tuple(sorted(near & orbits.targets.keys())), orbits.is_unread(file)
        end_s = named_until_s.get((name, file), orbits.end_s)
        has_left = file in orbits.files and name not in orbits.names_in_files
        if targets and end_s > orbits.now_s and (has_left or is_unread):
            cause: Cause = "unreadable" if is_unread else "left_file"
            yield Unscreened(
                name=name, file=file, targets=targets, start_s=orbits.now_s, end_s=end_s, cause=cause
            )


def is_doubtful(orbit: UncertainOrbit) -> bool:
    return not {WRONG_FRAME, TWO_PLACES}.isdisjoint(orbit.remarks)
