"""The covariances that anybody's OEM states, in KVN or XML, in any of the usual frames."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from geotdoa.center_service.formats.orbits.oem import frozen_epoch_s, satellite_names
from geotdoa.center_service.formats.text.ccsds import Record, Segment, read_segments, short_frame, xml_root
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.center_service.orbit.orekit.reference_systems import frame_named, to_utc_s
from geotdoa.common.arrays import Floats
from geotdoa.common.errors import InputError
from geotdoa.common.wgs84 import EARTH_RATE_RAD_S

_LOCAL_FRAMES = ("RTN", "RSW", "QSW", "RIC")
# On a circular orbit TNW has T along the track, N down, and W across. The rows are R, T and N.
_FROM_TNW = np.kron(np.eye(2), [[0, -1, 0], [1, 0, 0], [0, 0, 1]])
_AXES = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
_ROWS, _COLUMNS = np.tril_indices(6)
_KM2_M2 = 1e6
_ROUNDING = 1e-3  # of a correlation matrix's eigenvalues, when it is printed to a few figures

_Block = tuple[str, str, list[str]]  # the epoch, the frame if one is named, and the lower triangle


@dataclass(frozen=True, eq=False)
class StatedCovariance:
    time_s: float
    matrix: Floats  # (6, 6) of the position and the inertial velocity, in m and m/s
    is_rtn: bool  # otherwise on EME2000's axes


def parse_covariances(path: Path, text: str) -> dict[str, list[StatedCovariance]]:
    """By the satellite's name. Raises InputError."""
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
    record, matrix = Record(place, (epoch, *numbers)), np.empty((6, 6))
    triangle = [record.number(index + 1) * _KM2_M2 for index in range(len(numbers))]
    matrix[_ROWS, _COLUMNS] = matrix[_COLUMNS, _ROWS] = triangle
    sigmas = np.sqrt(np.maximum(np.diag(matrix)[:3], 1e-12))
    if not np.linalg.eigvalsh(matrix[:3, :3] / np.outer(sigmas, sigmas))[0] >= -_ROUNDING:
        raise InputError(f"{place}: it has a negative variance; export the orbit again")
    times_s = to_utc_s(np.array([record.clock_s(0)]), segment.need("TIME_SYSTEM"), place)
    frame = (short_frame(frame) or segment.need("REF_FRAME")).upper()
    if frame in _LOCAL_FRAMES:
        turn: Floats = np.eye(6)
    elif frame == "TNW":
        turn = _FROM_TNW
    else:
        frozen_s = frozen_epoch_s(segment) if frame == segment.need("REF_FRAME").upper() else None
        axes_s = times_s if frozen_s is None else np.array([frozen_s])
        turn = jvm.transforms(axes_s, frame_named(frame, place), "EME2000")[0]
    return StatedCovariance(float(times_s[0]), turn @ matrix @ turn.T, frame in (*_LOCAL_FRAMES, "TNW"))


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
