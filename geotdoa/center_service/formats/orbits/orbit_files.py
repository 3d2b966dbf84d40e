"""Reads any orbit file or catalog entry, packed or not, as an `Orbit`. A new format is a row of `_READERS`."""

import logging
import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import chain, pairwise
from pathlib import Path
from typing import Protocol

import numpy as np

from geotdoa.center_service.formats.orbits import (
    eleven_parameters,
    gmat_report,
    oem,
    omm,
    sp3,
    space_track,
    stk,
    tle,
)
from geotdoa.center_service.formats.orbits.elements import ElementSet
from geotdoa.center_service.formats.orbits.ephemeris import read_ephemeris
from geotdoa.center_service.formats.orbits.operator_table import (
    is_operator_table,
    other_systems,
    parse_operator_table,
)
from geotdoa.center_service.formats.orbits.sampled import SampledOrbit, check_radii, joined
from geotdoa.center_service.formats.orbits.satellites import Satellite, merged, possibly, satellite_of
from geotdoa.center_service.formats.text.ccsds import message_kind
from geotdoa.center_service.network.targets import SLOT_REACH_M, Target
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.common import limits
from geotdoa.common.arrays import Bools, Floats, Ints
from geotdoa.common.errors import InputError, UsageError
from geotdoa.common.text import whole_text
from geotdoa.common.times import DAY_S
from geotdoa.common.unpacking import PACKED_SUFFIXES, packing, unpacked_pieces

log = logging.getLogger(__name__)

TLE_REACH_S = 7 * DAY_S  # by then a working satellite has burned, and its TLE is tens of kilometres off
_HEAD = 10_000  # the characters that tell the format
_OUR_COLUMNS = re.compile(r"^(?=.*\btime)(?=.*\bx_m\b)", re.IGNORECASE | re.MULTILINE)  # of `ephemeris.csv`
_TAR_MAGIC = slice(257, 262)


class Orbit(Protocol):
    start_s: float
    end_s: float

    def covers(self, times_s: Floats) -> Bools:
        """Where the orbit is known: from start to end, but not in a gap."""

    def position_at(self, times_s: Floats) -> Floats:
        """Earth-fixed positions (n, 3). May raise InputError for times that are not covered."""


class TleHistory:
    """Each time takes the elements whose epoch is nearest, be they from a TLE or an OMM.

    A post-manoeuvre set is never flown back to before its epoch.
    """

    def __init__(self, tles: Sequence[ElementSet]) -> None:
        # Of two of a kind for one epoch, the later is the correction.
        by_epoch = {(tle.epoch_s, tle.is_post_manoeuvre): tle for tle in tles}
        self._tles = [by_epoch[key] for key in sorted(by_epoch)]
        self._epochs_s = np.array([tle.epoch_s for tle in self._tles])
        self._changes_s = np.array(
            [b.epoch_s if b.is_post_manoeuvre else (a.epoch_s + b.epoch_s) / 2 for a, b in pairwise(self._tles)]
        )
        first, last = self._tles[0], self._tles[-1]
        self.start_s = first.epoch_s if first.is_post_manoeuvre else first.epoch_s - TLE_REACH_S
        self.end_s = last.epoch_s + TLE_REACH_S

    def covers(self, times_s: Floats) -> Bools:
        return np.asarray((np.abs(self.age_s(times_s)) <= TLE_REACH_S) & (times_s >= self.start_s))

    def age_s(self, times_s: Floats) -> Floats:
        """How long after the epoch of its elements each time is."""
        return np.asarray(times_s - self._epochs_s[self._in_force(times_s)])

    def position_at(self, times_s: Floats) -> Floats:
        times_s = np.asarray(times_s, dtype=float)
        order, teme_m = times_s.argsort(), np.empty((len(times_s), 3))  # SDP4 starts anew when time runs back
        edges = [0, *np.searchsorted(times_s[order], self._changes_s).tolist(), len(times_s)]
        for elements, (first, end) in zip(self._tles, pairwise(edges), strict=True):
            if first < end:
                teme_m[order[first:end]] = elements.teme_m(times_s[order[first:end]])
        return np.asarray(np.einsum("nij,nj->ni", _teme_to_fixed(jvm.start(), times_s.tobytes()), teme_m))

    def _in_force(self, times_s: Floats) -> Ints:
        return np.searchsorted(self._changes_s, times_s, side="right")


@lru_cache(maxsize=1)
def _teme_to_fixed(_loaded: jvm.OrekitData, times: bytes) -> Floats:
    """The thousands of satellites of a list are flown to the same times, and share these rotations."""
    return jvm.teme_to_fixed(np.frombuffer(times))


def read_orbit(
    path: Path | Sequence[Path], target: Target | None = None, satellite: str | None = None
) -> Orbit:
    """The orbit in a file or entry folder, or in several that follow each other. Raises GeotdoaError.

    The content tells the format. Of several satellites, it takes the one that `satellite` names or numbers,
    else the one with the target's number or designator, else the only one near the target's slot. Java may be
    started: call `jvm.start` first to use your own orekit-data.
    """
    paths = [path] if isinstance(path, Path) else list(path)
    place = str(paths[0]) + " and the others" * (len(paths) > 1)
    parts = [part for file in map(_file_of, paths) for part in parse_orbits(file, orbit_text(file))]
    if len({bool(part.elements) for part in parts}) > 1:
        raise InputError(f"{place}: TLEs and ephemerides cannot be mixed")
    if not parts:
        raise InputError(f"{place}: no positions in it; is the file cut short?")
    chosen = _chosen(place, merged(parts), target, satellite)
    orbit = orbit_of(place, chosen)
    for remark in chosen.remarks:
        log.warning("%s: %s", place, remark)
    if chosen.cut_short:
        log.warning("%s", chosen.cut_short)
    if target and satellite is None and chosen.is_other_than(target):
        stated = chosen.real_cospar_id or chosen.norad_id
        log.warning("%s is of %s, which is not the target's norad_id or cospar_id", place, stated)
    return orbit


def read_elements(path: Path) -> list[Satellite]:
    """The satellites of a TLE or OMM file. It needs no Java. Raises GeotdoaError."""
    text = orbit_text(path)
    for recognises, parse in _ELEMENT_READERS:
        if recognises(text):
            return parse(path, text)
    raise InputError(f"{path} holds no TLE and no OMM; get the elements again")


def orbit_text(path: Path) -> str:
    """The text of a file, unpacked. Raises GeotdoaError."""
    try:
        limits.TEXT.check(path, size_bytes := path.stat().st_size)
        limit = limits.UNPACKED_ORBITS
        pieces = unpacked_pieces(path, max(limit.most, size_bytes), cure=limit.cure)
        if packing(head := next(pieces, b"")) or head[_TAR_MAGIC] == b"ustar":
            raise InputError(
                f"{path} is a tar archive, or is packed twice; unpack it and name the orbit's file"
            )
        return whole_text(path, chain([head], pieces)).replace("\xa0", " ")  # as copied from a web page
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}; check the path and its permissions") from None


def bare_name(path: Path) -> str:
    """`sat` of `sat.oem` and of `sat.oem.gz`."""
    return Path(path.stem).stem if path.suffix.lower() in PACKED_SUFFIXES else path.stem


def parse_orbits(path: Path, text: str) -> list[Satellite]:
    """Each satellite in the text of an orbit file. Raises InputError."""
    kind = message_kind(text)
    if kind and len(kinds := set(re.findall(r"CCSDS_([A-Z]{3})_VERS", text))) > 1:
        raise InputError(f"{path} mixes CCSDS {' and '.join(sorted(kinds))}; give each kind a file of its own")
    if kind not in (None, "OEM", "OMM"):  # an OPM has one state, and flying it would need its maker's forces
        raise InputError(f"{path} is a CCSDS {kind}, which is not read as an orbit; give an OEM or an OMM")
    for recognises, parse in _READERS:
        if recognises(text):
            return parse(path, text)
    if _OUR_COLUMNS.search(head := text[:_HEAD]):
        raise InputError(f"{path} names {other_systems(head)[0]}; give x_m, y_m and z_m Earth-fixed and in UTC")
    if not text.strip():
        raise InputError(f"{path} is empty; get the orbit again")
    raise InputError(
        f"{path} is no known orbit; give a TLE, OMM, OEM, SP3 or STK file, an 11-parameter ephemeris, one in a "
        "form of Space-Track's, a GMAT report, a table of times and X, Y, Z under a heading, or a catalog entry"
    )


def stated_covariances(path: Path, text: str) -> dict[str, list[oem.StatedCovariance]]:
    """Those that are read of an orbit file, by the satellite's name. Raises InputError."""
    if message_kind(text) == "OEM":
        return oem.parse_covariances(path, text)
    return space_track.parse_covariances(path, text) if space_track.is_space_track(text) else {}


def _is_omm(text: str) -> bool:
    return message_kind(text) == "OMM" or bool(omm.KEYWORD.search(text[:_HEAD]))


def _is_tle(text: str) -> bool:
    return bool(tle.ELEMENT_LINE.search(text)) and not is_operator_table(text)


def _is_our_table(text: str) -> bool:
    return bool(_OUR_COLUMNS.search(text[:_HEAD])) and not other_systems(text[:_HEAD])


def _parse_our_table(path: Path, text: str) -> list[Satellite]:
    samples = read_ephemeris(path, text)
    check_radii(str(path), samples.times_s, samples.fixed_m)
    return merged([Satellite(stretches=[samples])]) if len(samples.times_s) else []


# A row for each format: whether a text is in it, and its satellites. The first that knows a text reads it.
_Reader = tuple[Callable[[str], object], Callable[[Path, str], list[Satellite]]]
_ELEMENT_READERS: list[_Reader] = [
    (_is_omm, lambda path, text: merged(omm.parse_omms(path, text))),
    (_is_tle, lambda path, text: merged(map(satellite_of, tle.parse_tles(path, text)))),
]
_READERS: list[_Reader] = [
    (lambda text: message_kind(text) == "OEM", oem.parse_oem),
    (lambda text: sp3.FIRST_LINE.search(text[:_HEAD]), sp3.parse_sp3),
    (lambda text: stk.FIRST_LINE.search(text[:_HEAD]), lambda path, text: merged(stk.parse_stk(path, text))),
    (space_track.is_space_track, space_track.parse_space_track),
    (lambda text: eleven_parameters.KEYWORD.search(text[:_HEAD]), eleven_parameters.parse_eleven_parameters),
    (lambda text: gmat_report.TITLE.search(text[:_HEAD]), gmat_report.parse_gmat_report),
    *_ELEMENT_READERS,
    (_is_our_table, _parse_our_table),
    (is_operator_table, parse_operator_table),
]


def orbit_of(place: str, satellite: Satellite) -> Orbit:
    """Raises InputError."""
    for elements in satellite.elements:
        elements.check_model(place)
    return (
        TleHistory(satellite.elements)
        if satellite.elements
        else SampledOrbit(place, joined(satellite.stretches))
    )


def _file_of(path: Path) -> Path:
    if path.is_dir() and not (path / "ephemeris.csv").is_file():
        raise InputError(f"{path}: no ephemeris.csv here; name the folder of an entry whose fit did not fail")
    return path / "ephemeris.csv" if path.is_dir() else path


def _chosen(place: str, held: list[Satellite], target: Target | None, name: str | None) -> Satellite:
    found = held
    if name is not None:
        found = [each for each in held if each.is_called(name)]
    elif target and len(found := possibly(target, held)) > 1:
        found = [each for each in found if _is_near_slot(each, target)] or found
    if len(found) == 1:
        return found[0]
    labels = [each.label for each in found or held]
    listed = ", ".join(labels[:12]) + ", ..." * (len(labels) > 12)
    wanted = target.norad_id if target and name is None else name
    problem = "several satellites" if found else f"no satellite {wanted}, but"
    raise UsageError(f"{place} holds {problem}: {listed}; choose one with --satellite")


def _is_near_slot(satellite: Satellite, target: Target) -> bool:
    if satellite.elements:
        newest = satellite.elements[-1]
        if abs(newest.record.no_kozai * 1440 / (2 * np.pi) - 1) > 0.1:  # not one turn a day
            return False
        position_m = TleHistory([newest]).position_at(np.array([newest.epoch_s]))[0]
    elif satellite.stretches:
        position_m = satellite.stretches[0].fixed_m[0]
    else:
        return False
    return bool(np.linalg.norm((position_m - target.slot_m)[:2]) < SLOT_REACH_M)
