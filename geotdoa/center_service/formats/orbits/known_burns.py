"""Sampled orbits whose burns are known. A plain spline would round off a burn's corner by tens of metres."""

import logging
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from geotdoa.center_service.formats.orbits.ephemeris import read_ephemeris
from geotdoa.center_service.formats.orbits.oem import parse_oem
from geotdoa.center_service.formats.orbits.orbit_files import Orbit, orbit_text, read_orbit
from geotdoa.center_service.formats.orbits.sampled import MARGIN_S, SampledOrbit, Samples
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.orbit.dynamics.burn import Burn
from geotdoa.center_service.orbit.dynamics.hill import burn_response_rtn
from geotdoa.center_service.orbit.dynamics.slot import rtn_axes
from geotdoa.common import limits
from geotdoa.common.arrays import Bools, Floats
from geotdoa.common.errors import InputError
from geotdoa.common.times import format_time, parse_time

log = logging.getLogger(__name__)

_DV = r"(-?\d+\.\d+)"
_COMMENT = re.compile(  # as `odm.oem_text` writes it
    rf"^COMMENT +Manoeuvre centred on (\S+), (\d+) s long, R T N = {_DV} {_DV} {_DV} m/s", re.MULTILINE
)


class OrbitWithBurns:
    """The spline gets the track without the burns, which are added back. Any one time scale will do."""

    def __init__(self, name: str, samples: Samples, burns: Iterable[Burn]) -> None:
        self._burns = [(burn, _axes_near(samples, burn.time_s)) for burn in burns]
        smooth_m = samples.fixed_m - self._by_burns_m(samples.times_s)
        self._smooth = SampledOrbit(name, [replace(samples, fixed_m=smooth_m)])
        self.start_s, self.end_s = self._smooth.start_s, self._smooth.end_s

    def covers(self, times_s: Floats) -> Bools:
        return self._smooth.covers(times_s)

    def position_at(self, times_s: Floats) -> Floats:
        return self._smooth.position_at(times_s) + self._by_burns_m(np.asarray(times_s, dtype=float))

    def _by_burns_m(self, times_s: Floats) -> Floats:
        """How far the burns have moved the satellite. Only the corners must be right: the rest is smooth."""
        moved_m = np.zeros((times_s.size, 3))
        for burn, axes in self._burns:
            moved_m += burn_response_rtn(times_s.ravel(), burn.time_s, burn.duration_s) @ burn.dv_rtn_m_s @ axes
        return moved_m.reshape(*times_s.shape, 3)


def _axes_near(samples: Samples, time_s: float) -> Floats:
    """R, T and N (3, 3) between the two samples around a time."""
    after = np.clip(np.searchsorted(samples.times_s, time_s), 1, len(samples.times_s) - 1)
    first_m, second_m = samples.fixed_m[[after - 1, after]]
    velocity_m_s = (second_m - first_m) / (samples.times_s[after] - samples.times_s[after - 1])
    return np.asarray(rtn_axes(np.hstack([(first_m + second_m) / 2, velocity_m_s])[None])[0])


class _Succession:
    """Orbits that follow each other. The later wins an overlap."""

    def __init__(self, name: str, orbits: Iterable[Orbit]) -> None:
        self._name, self._orbits = name, sorted(orbits, key=lambda orbit: (orbit.start_s, orbit.end_s))
        self.start_s, self.end_s = self._orbits[0].start_s, max(orbit.end_s for orbit in self._orbits)

    def covers(self, times_s: Floats) -> Bools:
        return np.asarray(np.any([orbit.covers(times_s) for orbit in self._orbits], axis=0))

    def position_at(self, times_s: Floats) -> Floats:
        position_m = np.full((*times_s.shape, 3), np.nan)
        for shift_s in (MARGIN_S, -MARGIN_S, 0.0):
            for orbit in self._orbits:
                inside = orbit.covers(times_s + shift_s)
                position_m[inside] = orbit.position_at(times_s[inside])
        if (missing := np.isnan(position_m[..., 0])).any():
            raise InputError(f"{self._name} has no position at {format_time(times_s[missing][0])}")
        return position_m


def read_orbit_with_burns(
    path: Path | Sequence[Path], target: Target | None = None, satellite: str | None = None
) -> Orbit:
    """As `read_orbit`, but true near the burns of an entry, of its `ephemeris.csv` or of its OEM."""
    paths = [path] if isinstance(path, Path) else list(path)
    plain = read_orbit(paths, target, satellite)
    burns = [listed_burns(each) for each in paths]
    if not any(burns):
        return plain
    if len(paths) > 1 and satellite:  # the files may be of several satellites
        return plain
    orbits = [
        OrbitWithBurns(str(each), _samples(each), own) if own else read_orbit(each, target)
        for each, own in zip(paths, burns, strict=True)
    ]
    return orbits[0] if len(orbits) == 1 else _Succession(f"{paths[0]} and the others", orbits)


def listed_burns(path: Path, text: str | None = None) -> list[Burn]:
    """The burns that the comments of an entry's OEM list.

    `path` is the OEM, the entry's folder or its `ephemeris.csv`. `text` is its text, if that is at hand.
    """
    if path.is_dir() or path.name == "ephemeris.csv":
        path, text = (path if path.is_dir() else path.parent) / "orbit.oem", None
    if text is None:
        text = orbit_text(path) if path.is_file() else ""
    if text.count("META_START") != 1:  # not as we wrote it
        if _COMMENT.search(text):
            log.warning("%s is joined, so it can be tens of metres off near a burn; name each file", path)
        return []
    limits.BURNS_IN_OEM.check(path, len(comments := _COMMENT.findall(text)))
    try:
        return [
            Burn(parse_time(time), (float(r), float(t), float(n)), float(duration))
            for time, duration, r, t, n in comments
        ]
    except ValueError as error:
        raise InputError(f"{path}: a manoeuvre's comment is damaged: {error}") from None


def _samples(path: Path) -> Samples:
    if path.is_dir() or path.name == "ephemeris.csv":
        return read_ephemeris(path / "ephemeris.csv" if path.is_dir() else path)
    [satellite] = parse_oem(path, orbit_text(path))
    [samples] = satellite.stretches
    return samples
