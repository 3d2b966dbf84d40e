"""Positions and covariances from a CCSDS Orbit Ephemeris Message, in KVN or XML.

Orekit's reader refuses joined messages, the frame MOD, and Galileo's, BeiDou's and QZSS's time.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from geotdoa.center_service.formats.orbits.sampled import Samples, check_radii, repeated_times_s, split_at
from geotdoa.center_service.formats.orbits.satellites import Satellite, merged
from geotdoa.center_service.formats.text.ccsds import Record, Segment, read_segments, short_frame, xml_root
from geotdoa.center_service.formats.text.participants import cospar_id_in, norad_id_in
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.center_service.orbit.orekit.jvm import J2000_S
from geotdoa.center_service.orbit.orekit.reference_systems import (
    LOCAL_FRAMES,
    OF_DATE,
    frame_named,
    to_fixed_m,
    to_utc_s,
)
from geotdoa.common.arrays import Floats
from geotdoa.common.errors import InputError
from geotdoa.common.times import DAY_S
from geotdoa.common.wgs84 import EARTH_RATE_RAD_S

_KEYWORDS = {
    *("COMMENT", "OBJECT_NAME", "OBJECT_ID", "CENTER_NAME", "REF_FRAME", "REF_FRAME_EPOCH", "TIME_SYSTEM"),
    *("START_TIME", "USEABLE_START_TIME", "USEABLE_STOP_TIME", "STOP_TIME"),
    *("INTERPOLATION", "INTERPOLATION_DEGREE"),  # advice only: on Earth-fixed axes a spline does as well
}
_XML_UNIT = re.compile(r"""<(?:\w+:)?([XYZ]|C[XYZ]_[XYZ])\s[^<>]*units\s*=\s*["']([^"'<]*)""")
_FROM_GMAT = re.compile(r"ORIGINATOR\s*[=>]\s*GMAT", re.IGNORECASE)
_NO_POLAR_MOTION = (
    "Its frame TDR is taken without polar motion, as the standard has it. If GMAT wrote the file, "
    "change TDR to ITRF: they are up to 120 m apart."
)
# As `odm` writes them.
_OUR_PREDICTION = re.compile(r"States after (\S+) are a prediction\.")
_OUR_NUMBER = re.compile(r"NORAD catalog number (\d+)\.")

_AXES = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
_ROWS, _COLUMNS = np.tril_indices(6)
_KM2_M2 = 1e6
_ROUNDING = 1e-3  # of a correlation matrix's eigenvalues, when it is printed to a few figures

_Block = tuple[str, str, list[str]]  # the epoch, the frame if one is named, and the lower triangle


def parse_oem(path: Path, text: str) -> list[Satellite]:
    """Raises InputError."""
    for tag, unit in set(_XML_UNIT.findall(text)):
        if unit.lower() != (standard := "km**2" if tag.startswith("C") else "km"):
            raise InputError(f"{path}: {tag} is in units of {unit}, which is not supported; use {standard}")
    segments, is_from_gmat = read_segments(path, text), bool(_FROM_GMAT.search(text))
    for segment in segments:
        if is_from_gmat and segment.need("REF_FRAME").upper() == "TDR":  # its name for its Earth-fixed axes
            segment.metadata["REF_FRAME"] = "ITRF"
    named = zip(satellite_names(segments), segments, strict=True)
    return merged(_satellite(name, segment) for name, segment in named if segment.records)


def satellite_names(segments: Sequence[Segment]) -> list[str]:
    """The name of each segment's satellite, with its OBJECT_ID where several objects share a name."""
    pairs = [(segment.need("OBJECT_NAME"), segment.metadata.get("OBJECT_ID", "")) for segment in segments]
    ids = defaultdict(set)
    for name, object_id in pairs:
        ids[name].add(object_id)
    return [f"{name} {object_id}" if len(ids[name]) > 1 else name for name, object_id in pairs]


def frozen_epoch_s(segment: Segment) -> float | None:
    """When the axes of a frame of date are frozen, if they are."""
    if not segment.metadata.get("REF_FRAME_EPOCH") or segment.need("REF_FRAME").upper() not in OF_DATE:
        return None
    return _time_s(segment, "REF_FRAME_EPOCH")


def _time_s(segment: Segment, key: str) -> float:
    clocks_s = np.array([segment.value(key).clock_s(0)])
    return float(to_utc_s(clocks_s, segment.need("TIME_SYSTEM"), segment.place)[0])


def _satellite(name: str, segment: Segment) -> Satellite:
    stretches = _stretches(segment)
    object_id, comments = segment.metadata.get("OBJECT_ID", ""), " ".join(segment.comments)
    number, predicted = _OUR_NUMBER.search(comments), _OUR_PREDICTION.search(comments)
    return Satellite(
        name=name,
        norad_id=norad_id_in(number[1] if number else object_id),  # release 0.1.0 wrote it as the OBJECT_ID
        cospar_id=cospar_id_in(object_id),
        stretches=stretches,
        predicted_s=Record(segment.place, (predicted[1],)).clock_s(0) if predicted else None,
        remarks=tuple(_remarks(segment)),
        cut_short=_cut_short(segment),
    )


def _stretches(segment: Segment) -> list[Samples]:
    if (center := segment.need("CENTER_NAME")).upper() != "EARTH":
        raise InputError(f"{segment.place}: CENTER_NAME is {center}; export the orbit about the EARTH")
    for record in segment.records:
        if len(record.words) not in (7, 10):
            raise InputError(f"{record.place}: a state is a time and 6 or 9 numbers; is the file cut short?")
    clocks_s = np.array([record.clock_s(0) for record in segment.records])
    position_m = np.array([[record.number(axis) * 1000 for axis in (1, 2, 3)] for record in segment.records])
    times_s = to_utc_s(clocks_s, segment.need("TIME_SYSTEM"), segment.place)
    check_radii(segment.place, times_s, position_m)
    fixed_m = to_fixed_m(times_s, position_m, segment.need("REF_FRAME"), segment.place, frozen_epoch_s(segment))
    # A segment is never joined to the next, unless it is a single state.
    ends_s = (times_s.min(), times_s.max()) if len(times_s) > 1 else (-np.inf, np.inf)
    first_s, last_s = (
        _time_s(segment, key) if segment.metadata.get(key) else float(end_s)
        for key, end_s in zip(("USEABLE_START_TIME", "USEABLE_STOP_TIME"), ends_s, strict=True)
    )
    if first_s > last_s:
        raise InputError(
            f"{segment.place}: USEABLE_START_TIME and USEABLE_STOP_TIME leave no state; correct them"
        )
    burns_s = repeated_times_s(times_s, [record.words for record in segment.records])
    return split_at(Samples(times_s, fixed_m, (first_s, last_s)), burns_s)


def _remarks(segment: Segment) -> Iterator[str]:
    frame = segment.need("REF_FRAME").upper()
    for key in sorted(segment.metadata.keys() - _KEYWORDS):
        yield f"{key} is no keyword of an OEM, and is ignored."
    if frame == "TDR":
        yield _NO_POLAR_MOTION
    has_idle_epoch = segment.metadata.get("REF_FRAME_EPOCH") and frame not in OF_DATE
    if has_idle_epoch and abs(segment.value("REF_FRAME_EPOCH").clock_s(0) - J2000_S) > DAY_S:
        yield f"Its REF_FRAME_EPOCH is ignored, since {frame} has no use for one."


def _cut_short(segment: Segment) -> str:
    """A KVN file that is cut between two lines shows it only by its STOP_TIME."""
    if segment.metadata.get("STOP_TIME") and len(segment.records) > 1:
        before_s, last_s = (record.clock_s(0) for record in segment.records[-2:])
        if segment.value("STOP_TIME").clock_s(0) - last_s > 1.5 * abs(last_s - before_s):
            return f"{segment.place}: the states end before STOP_TIME; is the file cut short?"
    return ""


@dataclass(frozen=True, eq=False)
class StatedCovariance:
    time_s: float
    matrix: Floats  # (6, 6) of the position and the inertial velocity, in m and m/s
    is_rtn: bool  # otherwise on EME2000's axes


def parse_covariances(path: Path, text: str) -> dict[str, list[StatedCovariance]]:
    """The covariances of anybody's OEM, by the satellite's name. Raises InputError."""
    segments = read_segments(path, text)
    blocks = _xml_blocks(path, text) if text.lstrip().startswith("<") else _kvn_blocks(text)
    found: dict[str, list[StatedCovariance]] = {}
    for name, segment, own_blocks in zip(satellite_names(segments), segments, blocks, strict=False):
        stated = (_covariance(segment, *block) for block in own_blocks)
        # Some programs write zeros where they have no covariance.
        found.setdefault(name, []).extend(c for c in stated if c.matrix.any())
    return found


def _kvn_blocks(text: str) -> Iterator[list[_Block]]:
    plain = re.sub(r"^[^\S\n]*COMMENT\b.*", "", text.upper(), flags=re.MULTILINE).replace("=", " ")
    for segment in plain.split("META_START")[1:]:
        section = " ".join(re.findall(r"COVARIANCE_START(.*?)COVARIANCE_STOP", segment, re.DOTALL))
        blocks = []
        for epoch, *words in (matrix.split() or [""] for matrix in section.split("EPOCH")[1:]):
            has_frame = words[:1] == ["COV_REF_FRAME"]
            blocks.append((epoch, "".join(words[1:2]), words[2:]) if has_frame else (epoch, "", words))
        yield blocks


def _xml_blocks(path: Path, text: str) -> Iterator[list[_Block]]:
    tags = [f"C{_AXES[row]}_{_AXES[column]}" for row, column in zip(_ROWS, _COLUMNS, strict=True)]
    for segment in xml_root(path, text).iter("segment"):
        blocks = []
        for matrix in segment.iter("covarianceMatrix"):
            epoch, frame, *numbers = (
                matrix.findtext(tag, "").strip() for tag in ("EPOCH", "COV_REF_FRAME", *tags)
            )
            blocks.append((epoch, frame, numbers))
        yield blocks


def _covariance(segment: Segment, epoch: str, frame: str, numbers: list[str]) -> StatedCovariance:
    place = f"{segment.place}, the covariance of {epoch}"
    if len(numbers) != len(_ROWS):
        raise InputError(f"{place}: it needs {len(_ROWS)} numbers, and has {len(numbers)}")
    record = Record(place, (epoch, *numbers))
    triangle = [record.number(index + 1) for index in range(len(numbers))]
    [time_s] = to_utc_s(np.array([record.clock_s(0)]), segment.need("TIME_SYSTEM"), place)
    frame = (short_frame(frame) or segment.need("REF_FRAME")).upper()
    frozen_s = frozen_epoch_s(segment) if frame == segment.need("REF_FRAME").upper() else None
    return stated_covariance(place, float(time_s), triangle, frame, frozen_s)


def stated_covariance(
    place: str, time_s: float, triangle: Sequence[float], frame: str, frozen_s: float | None = None
) -> StatedCovariance:
    """From a lower triangle in km and km/s, which may end after the position. Raises InputError."""
    matrix, rows, columns = np.zeros((6, 6)), _ROWS[: len(triangle)], _COLUMNS[: len(triangle)]
    matrix[rows, columns] = matrix[columns, rows] = np.multiply(triangle, _KM2_M2)
    sigmas = np.sqrt(np.maximum(np.diag(matrix)[:3], 1e-12))
    if not np.linalg.eigvalsh(matrix[:3, :3] / np.outer(sigmas, sigmas))[0] >= -_ROUNDING:
        raise InputError(f"{place}: it has a negative variance; export the orbit again")
    if (frame := frame.upper()) in LOCAL_FRAMES:
        turn: Floats = np.kron(np.eye(2), LOCAL_FRAMES[frame])
    else:
        axes_s = np.array([time_s if frozen_s is None else frozen_s])
        turn = jvm.transforms(axes_s, frame_named(frame, place), "EME2000")[0]
    return StatedCovariance(time_s, turn @ matrix @ turn.T, frame in LOCAL_FRAMES)


def on_turning_axes(covariances: Floats, axes: Floats) -> Floats:
    """Covariances (n, 6, 6) of inertial states, as those of R, T, N and their rates: v - omega x r."""
    turn = to_turning_axes(axes)
    return np.asarray(turn @ covariances @ turn.transpose(0, 2, 1))


def to_turning_axes(axes: Floats) -> Floats:
    """The matrices (n, 6, 6) that do the same to a change of state."""
    turn = np.zeros((len(axes), 6, 6))
    turn[:, :3, :3] = turn[:, 3:, 3:] = axes
    turn[:, 3, :3], turn[:, 4, :3] = EARTH_RATE_RAD_S * axes[:, 1], -EARTH_RATE_RAD_S * axes[:, 0]
    return turn
