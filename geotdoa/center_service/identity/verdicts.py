"""Holds a target's entries against the outside orbits, to confirm or contradict what the config calls it."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from geotdoa.center_service.approaches.outside_files import is_orbit_of
from geotdoa.center_service.approaches.uncertain_orbit import UncertainOrbit, read_uncertain_entry
from geotdoa.center_service.catalog.identities_file import Verdict
from geotdoa.center_service.catalog.summary import Identity
from geotdoa.center_service.formats.orbits.orbit_files import TleHistory
from geotdoa.center_service.identity.naming import Candidate, candidates
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.words import metres
from geotdoa.common.times import DAY_S, day_of

_SHARP_M = 1500.0  # a judgement: neighbours are kept several times as far apart


class Judgeable(NamedTuple):
    """An entry whose orbit is in no doubt."""

    folder: Path
    end_s: float  # of its data
    epoch_s: float


def claim_of(name: str, target: Target) -> str:
    return " ".join(map(str, filter(None, (name, target.norad_id, target.cospar_id))))


def judged(
    name: str, target: Target, entries: Sequence[Judgeable], orbits: Sequence[UncertainOrbit]
) -> Verdict | None:
    """Of one satellite's entries, in time order. None if the orbits say nothing of it."""
    claimed = [orbit for orbit in orbits if is_orbit_of(orbit, name, target)]
    chosen = {entry for orbit in claimed if (entry := _best_known_day(orbit, entries))} or {entries[-1]}
    found = [_verdict(name, target, entry, orbits) for entry in sorted(chosen, key=lambda each: -each.end_s)]
    return next(filter(None, found), None)


def _best_known_day(orbit: UncertainOrbit, entries: Sequence[Judgeable]) -> Judgeable | None:
    """The entry nearest to a set of elements, or the first under an ephemeris, which may be a prediction."""
    middles_s = np.array([entry.end_s - DAY_S / 2 for entry in entries])
    if not (covered := orbit.path.covers(middles_s)).any():
        return entries[-1] if orbit.path.start_s < entries[-1].end_s < orbit.path.end_s else None
    if not isinstance(orbit.path, TleHistory):
        return entries[int(covered.argmax())]
    ages_days = np.where(covered, abs(orbit.path.age_s(middles_s)) // DAY_S, math.inf)
    return entries[int(np.flatnonzero(ages_days == ages_days.min())[-1])]


def _verdict(name: str, target: Target, entry: Judgeable, orbits: Sequence[UncertainOrbit]) -> Verdict | None:
    found = [each for each in candidates(read_uncertain_entry(entry.folder), orbits) if each.difference]
    own = next((each for each in found if is_orbit_of(each.orbit, name, target)), None)
    match = next((each for each in found if each.verdict == "match"), None)

    def verdict(identity: Identity, by: Candidate, text: str) -> Verdict:
        is_sharp = bool(by.difference and np.diag(by.difference.covariance_m2).max() < _SHARP_M**2)
        claim, file = claim_of(name, target), by.orbit.source
        return Verdict(
            time_s=entry.epoch_s, identity=identity, text=text, claim=claim, file=file, is_sharp=is_sharp
        )

    if own and own.difference:
        theirs = f"that of {own.orbit.name} in {own.orbit.source}"
        if own.verdict == "match":
            return verdict("confirmed", own, f"Its identity is confirmed: its orbit is {theirs}.")
        if own.verdict == "possible":
            return verdict(
                "unverified", own, f"Its orbit may be {theirs}, but that cannot tell it from a neighbour's."
            )
        apart = f"on {day_of(entry.epoch_s)} its orbit lies {metres(own.difference.distance_m)} from {theirs}"
        instead = f", and is that of {match.orbit.name}" if match else ""
        return verdict("contradicted", own, f"Its identity is contradicted: {apart}{instead}.")
    if not match:
        return None
    # The files lack the target's own orbit. Elements are too coarse to tell it from a close neighbour's.
    number = f", number {match.orbit.norad_id}," if match.orbit.norad_id else ""
    text = f"Its orbit fits that of {match.orbit.name}{number} in {match.orbit.source}."
    unverified = verdict("unverified", match, f"{text} If that is the target, give it this norad_id.")
    if unverified.is_sharp and target.norad_id and match.orbit.norad_id:
        return verdict("contradicted", match, f"Its identity is contradicted. {text}")
    return unverified
