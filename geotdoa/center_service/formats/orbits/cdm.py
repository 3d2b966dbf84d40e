"""A close approach as a CCSDS Conjunction Data Message (508.0-B-1, KVN), and Orekit's collision probability."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from geotdoa.center_service.formats.text.ccsds import comment_lines, kvn_value
from geotdoa.center_service.formats.text.participants import STAND_IN_NUMBERS, UNCATALOGUED
from geotdoa.center_service.orbit.dynamics.propagation import GM_M3_S2
from geotdoa.center_service.orbit.dynamics.slot import axes_of
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.common.arrays import Floats
from geotdoa.common.errors import GeotdoaError
from geotdoa.common.times import format_time

_METHOD = "ALFANO-2005"
_AXES = ("R", "T", "N", "RDOT", "TDOT", "NDOT")
_COVARIANCE_UNITS = ("m**2", "m**2/s", "m**2/s**2")
_SHARED_NOTE = (
    "The two orbits come from one network, and what their errors share cancels. Each covariance is that of "
    "its own orbit, so their sum overstates the error of the separation."
)
_SLOW_NOTE = "No probability of collision is given, since the usual methods do not hold for so slow a pass."
_PROBABILITY_NOTE = (
    "The probability is from the covariance of the separation. A large covariance makes it small, so act on "
    "the miss distance and its error."
)
_VELOCITY_NOTE = "The variances of the velocity are bounds that follow from those of the position."


@dataclass(frozen=True, eq=False)
class CdmObject:
    name: str
    number: int | None  # in the public catalog, or a stand-in
    cospar_id: str | None
    source: str  # of its orbit
    state: Floats  # EME2000
    covariance_rtn_m2: Floats  # (3, 3), of this orbit alone, on its own axes
    velocity_variance_m2_s2: Floats  # (3,), of the inertial velocity on those axes
    is_calculated: bool  # the covariance, which is otherwise a stated or assumed accuracy
    radius_m: float
    remarks: tuple[str, ...] = ()

    @property
    def axes(self) -> Floats:
        """Rows R, T and N."""
        return axes_of(self.state[:3], self.state[3:])

    @property
    def state_covariance(self) -> Floats:
        return np.asarray(block_diag(self.covariance_rtn_m2, np.diag(self.velocity_variance_m2_s2)))


@dataclass(frozen=True, eq=False)
class Conjunction:
    time_s: float
    first: CdmObject
    second: CdmObject
    separation_rtn_m2: Floats  # the covariance (3, 3) of the second minus the first, on the first one's axes
    shares_errors: bool
    is_short_pass: bool  # only then does it have a probability


def collision_probability(conjunction: Conjunction) -> float | None:
    """By Alfano's method for a short encounter. None for a slow pass, or where it has no answer."""
    if not conjunction.is_short_pass:
        return None
    date, inertial = jvm.atomic_date(float(jvm.to_atomic(conjunction.time_s))), jvm.frame("EME2000")
    from org.hipparchus.geometry.euclidean.threed import Vector3D
    from org.hipparchus.linear import MatrixUtils
    from org.orekit.frames import LOFType
    from org.orekit.orbits import CartesianOrbit
    from org.orekit.propagation import StateCovariance
    from org.orekit.ssa.collision.shorttermencounter.probability.twod import Alfano2005
    from org.orekit.utils import PVCoordinates

    def arguments(body: CdmObject, covariance_rtn_m2: Floats) -> tuple[Any, Any, float]:
        state = PVCoordinates(Vector3D(*body.state[:3].tolist()), Vector3D(*body.state[3:].tolist()))
        matrix = MatrixUtils.createRealMatrix(6, 6)
        for row, values in enumerate(block_diag(covariance_rtn_m2, np.zeros((3, 3)))):
            matrix.setRow(row, values.tolist())
        covariance = StateCovariance(matrix, date, LOFType.QSW_INERTIAL)
        return CartesianOrbit(state, inertial, date, GM_M3_S2), covariance, float(body.radius_m)

    try:
        with jvm.orekit_errors("find the probability of collision"):
            found = Alfano2005().compute(  # it adds the two covariances, so the first carries the whole
                *arguments(conjunction.first, conjunction.separation_rtn_m2),
                *arguments(conjunction.second, np.zeros((3, 3))),
            )
    except GeotdoaError:
        return None
    probability = float(found.getValue())
    return min(max(probability, 0.0), 1.0) if math.isfinite(probability) else None


def cdm_text(conjunction: Conjunction, probability: float | None, message_id: str, created_s: float) -> str:
    first, second = conjunction.first, conjunction.second
    position_m, velocity_m_s = (second.state - first.state).reshape(2, 3) @ first.axes.T
    speed_m_s = np.linalg.norm(velocity_m_s)
    lines = [
        "CCSDS_CDM_VERS = 1.0",
        f"CREATION_DATE = {_time(created_s)}",
        "ORIGINATOR = GEOTDOA",
        f"MESSAGE_FOR = {kvn_value(first.name)}",
        f"MESSAGE_ID = {kvn_value(message_id)}",
        *_separation_comments(conjunction),
        *_comments(_PROBABILITY_NOTE if probability is not None else ""),
        *_comments("" if conjunction.is_short_pass else _SLOW_NOTE),
        f"TCA = {_time(conjunction.time_s)}",
        f"MISS_DISTANCE = {np.linalg.norm(position_m):.3f} [m]",
        f"RELATIVE_SPEED = {speed_m_s:.6f} [m/s]",
        *(f"RELATIVE_POSITION_{axis} = {x:.3f} [m]" for axis, x in zip("RTN", position_m, strict=True)),
        *(f"RELATIVE_VELOCITY_{axis} = {v:.6f} [m/s]" for axis, v in zip("RTN", velocity_m_s, strict=True)),
    ]
    if probability is not None:
        lines += [f"COLLISION_PROBABILITY = {probability:.4E}", f"COLLISION_PROBABILITY_METHOD = {_METHOD}"]
    return "\n".join([*lines, *_object_lines(1, first), *_object_lines(2, second)]) + "\n"


def _separation_comments(conjunction: Conjunction) -> list[str]:
    covariance_m2 = conjunction.separation_rtn_m2
    return [
        *_comments(_SHARED_NOTE if conjunction.shares_errors else ""),
        "COMMENT The covariance of the separation, on the axes of OBJECT1, in m**2:",
        *(
            f"COMMENT SEPARATION_C{_AXES[row]}_{_AXES[column]} {covariance_m2[row, column]:.9E}"
            for row, column in zip(*np.tril_indices(3), strict=True)
        ),
    ]


def _object_lines(number: int, body: CdmObject) -> list[str]:
    position_km, velocity_km_s = body.state.reshape(2, 3) / 1000
    covariance = body.state_covariance
    is_catalogued = body.number not in (None, UNCATALOGUED) and body.number not in STAND_IN_NUMBERS
    return [
        f"OBJECT = OBJECT{number}",
        f"OBJECT_DESIGNATOR = {body.number or kvn_value(body.name)}",
        f"CATALOG_NAME = {'SATCAT' if is_catalogued else 'GEOTDOA'}",
        f"OBJECT_NAME = {kvn_value(body.name)}",
        f"INTERNATIONAL_DESIGNATOR = {kvn_value(body.cospar_id or 'UNKNOWN')}",
        f"EPHEMERIS_NAME = {kvn_value(body.source)}",
        f"COVARIANCE_METHOD = {'CALCULATED' if body.is_calculated else 'DEFAULT'}",
        "MANEUVERABLE = N/A",
        "REF_FRAME = EME2000",
        *_comments(f"AREA_PC is that of a sphere with a radius of {body.radius_m:g} m."),
        f"AREA_PC = {math.pi * body.radius_m**2:.6f} [m**2]",
        *(line for remark in body.remarks for line in _comments(remark)),
        *(f"{axis} = {x:.7f} [km]" for axis, x in zip("XYZ", position_km, strict=True)),
        *(f"{axis}_DOT = {v:.10f} [km/s]" for axis, v in zip("XYZ", velocity_km_s, strict=True)),
        *_comments(_VELOCITY_NOTE),
        *(
            f"C{_AXES[row]}_{_AXES[column]} = {covariance[row, column]:.9E} "
            f"[{_COVARIANCE_UNITS[row // 3 + column // 3]}]"
            for row, column in zip(*np.tril_indices(6), strict=True)
        ),
    ]


def _time(time_s: float) -> str:
    return format_time(time_s).removesuffix("Z")


def _comments(text: str) -> list[str]:
    return [f"COMMENT {line}" for line in comment_lines(text)]
