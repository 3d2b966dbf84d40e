"""What the outside orbits call each satellite of a survey, and which target of the config it is."""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from geotdoa.center_service.approaches.history import Names
from geotdoa.center_service.approaches.outside_files import (
    NOTE_SUFFIX,
    cause_of,
    is_orbit_of,
    outside_paths,
    read_outside_file,
)
from geotdoa.center_service.approaches.uncertain_orbit import UncertainOrbit
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.formats.orbits.orbit_files import TleHistory
from geotdoa.center_service.formats.orbits.satellites import Satellite
from geotdoa.center_service.identity.naming import TLE_SIGMA_M
from geotdoa.center_service.network.hearing import degrees_apart
from geotdoa.center_service.network.targets import SLOT_REACH_M, Target
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.center_service.tools.survey.grouping import Heard
from geotdoa.center_service.tools.survey.sightings import M_PER_DEG
from geotdoa.common.arrays import Floats
from geotdoa.common.errors import GeotdoaError, InputError

log = logging.getLogger(__name__)

# Judgements.
_TIMES = 8  # of each satellite, at which the orbits are compared with it
_PARALLAX_M = 2000.0  # a satellite's height above the ring passes for a latitude or a longitude
_LIKELY_SIGMAS, _POSSIBLE_SIGMAS = 3.5, 5.0
_LOG_ODDS = math.log(
    100
)  # for a likely name, against any other name for the satellite or satellite for the name
_SHARP_M = 20e3  # with a larger sigma to the east, an orbit fits the next box too


class Fit(NamedTuple):
    orbit: UncertainOrbit
    sigmas: float  # the RMS of the Mahalanobis distances
    is_sharp: bool


@dataclass(frozen=True, eq=False)
class Listed:
    heard: Heard
    candidates: Sequence[UncertainOrbit] = ()  # the outside satellites that it may be, the best first
    is_likely: bool = False  # then it has just one candidate
    target: str = ""

    @property
    def named(self) -> UncertainOrbit | None:
        return self.candidates[0] if self.is_likely else None

    @property
    def norad_id(self) -> int | None:
        return Satellite(norad_id=self.named.norad_id).real_norad_id if self.named else None


def outside_orbits(config: CenterConfig) -> Iterator[UncertainOrbit]:
    """Java is started only if there are any."""
    paths, fault = outside_paths(config.data_dir)
    if fault:
        log.warning("no satellite is named: %s", fault)
    if paths:
        jvm.start(config.fit.orekit_data, config.data_dir)
    for path in (path for path in paths if path.suffix != NOTE_SUFFIX):
        try:
            yield from read_outside_file(path, paths)
        except (GeotdoaError, OSError) as error:
            log.warning("skipped %s", cause_of(error))


def with_names(satellites: Sequence[Heard], orbits: Sequence[UncertainOrbit]) -> list[Listed]:
    """A name is at best likely: a few places cannot rule out a neighbour that the files lack."""
    fits: list[list[Fit]] = [[] for _ in satellites]
    for orbit in orbits if satellites else ():
        with suppress(InputError):  # a long list has satellites that have decayed
            for own, fit in zip(fits, _fits(orbit, satellites), strict=True):
                own += [fit] if fit and fit.sigmas < _POSSIBLE_SIGMAS else []
    fits = [_each_once(own) for own in fits]
    listed = []
    for heard, own in zip(satellites, fits, strict=True):
        others = [fit for theirs in fits if theirs is not own for fit in theirs if own and _agree(fit, own[0])]
        is_clear = all((fit.sigmas**2 - own[0].sigmas ** 2) / 2 > _LOG_ODDS for fit in (*own[1:], *others))
        is_likely = bool(own) and is_clear and own[0].is_sharp and own[0].sigmas < _LIKELY_SIGMAS
        listed.append(Listed(heard, [fit.orbit for fit in (own[:1] if is_likely else own)], is_likely))
    return listed


def _fits(orbit: UncertainOrbit, satellites: Sequence[Heard]) -> Iterator[Fit | None]:
    """With each satellite. All times are flown at once, so that a list's orbits share the Earth's rotations."""
    chosen = [each.recent[:: math.ceil(len(each.recent) / _TIMES)] for each in satellites]
    owners = np.repeat(range(len(chosen)), list(map(len, chosen)))
    times_s, places_m, sigmas_m = (
        np.array([getattr(each, key) for own in chosen for each in own])
        for key in ("time_s", "place_m", "sigma_m")
    )
    offsets_m = np.full(places_m.shape, math.inf)
    if (covered := orbit.path.covers(times_s)).any():
        offsets_m[covered] = _arcs_from_m(places_m[covered], orbit.path.position_at(times_s[covered]))
    for number in range(len(satellites)):
        rows = covered & (owners == number)
        if not rows.any() or abs(offsets_m[rows]).max() > SLOT_REACH_M:
            yield None
            continue
        theirs_m2 = np.diagonal(orbit.covariance_rtn_m2(times_s[rows]), axis1=1, axis2=2)[:, 1:]
        theirs_m2 = np.maximum(theirs_m2, TLE_SIGMA_M[1:] ** 2 * isinstance(orbit.path, TleHistory))
        variances_m2 = theirs_m2 + sigmas_m[rows] ** 2 + _PARALLAX_M**2
        # The errors of both last for hours, so more places do not make them smaller.
        sigmas = math.sqrt((offsets_m[rows] ** 2 / variances_m2).sum(axis=1).mean())
        yield Fit(orbit, sigmas, bool(variances_m2[:, 0].mean() < _SHARP_M**2))


def _arcs_from_m(places_m: Floats, fixed_m: Floats) -> Floats:
    east_deg = np.degrees(np.arctan2(fixed_m[:, 1], fixed_m[:, 0])) - places_m[:, 0] / M_PER_DEG
    north_deg = np.degrees(np.arctan2(fixed_m[:, 2], np.hypot(*fixed_m[:, :2].T))) - places_m[:, 1] / M_PER_DEG
    return np.asarray(M_PER_DEG * np.column_stack([(east_deg + 180) % 360 - 180, north_deg]))


def _each_once(fits: Sequence[Fit]) -> list[Fit]:
    """The best first. A satellite that several files hold counts by the sharp one that fits best."""
    kept: list[Fit] = []
    for fit in sorted(fits, key=lambda fit: (not fit.is_sharp, fit.sigmas)):
        kept += [] if any(_agree(fit, other) for other in kept) else [fit]
    return sorted(kept, key=lambda fit: fit.sigmas)


def _agree(one: Fit, other: Fit) -> bool:
    return Names.of(one.orbit).agree_with(Names.of(other.orbit))


def with_targets(listed: Sequence[Listed], config: CenterConfig) -> list[Listed]:
    """Each target takes the satellite that has its name, or is heard on its own carrier, or is in its box."""
    pairs = [
        (rank, name, each)
        for each in listed
        for name, target in config.target.items()
        if (rank := _claim(name, target.at(each.heard.last.time_s), each, config.former_targets))
    ]
    taken: dict[Listed, str] = {}
    for _, name, each in sorted(pairs, key=lambda pair: pair[0]):
        if each not in taken and name not in taken.values():
            taken[each] = name
    return [replace(each, target=taken.get(each, "")) for each in listed]


def _claim(name: str, target: Target, each: Listed, renamed: Mapping[str, str]) -> tuple[int, float] | None:
    """The smaller, the stronger."""
    apart_deg = degrees_apart(each.heard.longitude_deg, target.longitude_deg)
    if each.named and is_orbit_of(each.named, name, target):
        return 0, apart_deg
    if each.norad_id and target.norad_id:
        return None
    bands = {renamed.get(s.band.name, s.band.name) for s in each.heard.recent if s.number == 0}
    if name in bands and apart_deg * M_PER_DEG < SLOT_REACH_M:
        return 1, apart_deg
    return (2, apart_deg) if apart_deg <= target.reach_deg else None
