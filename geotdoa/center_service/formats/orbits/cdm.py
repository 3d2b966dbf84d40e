"""A close approach as a CCSDS Conjunction Data Message (508.0-B-1, KVN)."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geotdoa.center_service.formats.text.ccsds import comment_lines, kvn_value
from geotdoa.center_service.formats.text.participants import STAND_IN_NUMBERS, UNCATALOGUED
from geotdoa.center_service.orbit.dynamics.slot import axes_of
from geotdoa.common.arrays import Floats
from geotdoa.common.times import format_time

_METHOD = "MONTE-CARLO"
_AXES = ("R", "T", "N", "RDOT", "TDOT", "NDOT")
_COVARIANCE_UNITS = ("m**2", "m**2/s", "m**2/s**2")
_SHARED_NOTE = (
    "The two orbits come from one network, and what their errors share cancels. Each covariance is that of "
    "its own orbit, so their sum overstates the error of the separation."
)
_METHOD_NOTE = (
    "The probability is that of any touch during this pass, however slow. It is found by Monte Carlo with "
    "importance sampling, from the covariance of the separation and its velocity."
)
_HIDDEN_NOTE = (
    "The covariance of a fit by geotdoa allows for a burn that its last data cannot show yet. The probability "
    "with no burn is the greater of those with and without that allowance."
)
_CASE_NOTE = "COLLISION_PROBABILITY and the covariances of both objects are those of the graver case: {}."
_NO_BURN, _WITH_HABITS = "neither makes a burn beyond the plan", "they burn by their habits"


@dataclass(frozen=True, eq=False)
class CdmObject:
    name: str
    number: int | None  # in the public catalog, or a stand-in
    cospar_id: str | None
    source: str  # of its orbit
    state: Floats  # EME2000
    covariance: Floats  # (6, 6), of this orbit alone: position and inertial velocity on its own R, T and N
    is_calculated: bool  # the covariance, which is otherwise a stated or assumed accuracy
    radius_m: float
    remarks: tuple[str, ...] = ()

    @property
    def axes(self) -> Floats:
        """Rows R, T and N."""
        return axes_of(self.state[:3], self.state[3:])


class Case(NamedTuple):
    covariance: Floats  # (6, 6), of the second minus the first, on the first one's axes
    probability: float


@dataclass(frozen=True, eq=False)
class Conjunction:
    time_s: float
    first: CdmObject  # both have the covariance of the graver case
    second: CdmObject
    no_burn: Case
    with_habits: Case
    shares_errors: bool


def cdm_text(conjunction: Conjunction, message_id: str, created_s: float) -> str:
    no_burn, with_habits = conjunction.no_burn, conjunction.with_habits
    first, second = conjunction.first, conjunction.second
    position_m, velocity_m_s = (second.state - first.state).reshape(2, 3) @ first.axes.T
    speed_m_s = np.linalg.norm(velocity_m_s)
    lines = [
        "CCSDS_CDM_VERS = 1.0",
        f"CREATION_DATE = {_time(created_s)}",
        "ORIGINATOR = GEOTDOA",
        f"MESSAGE_FOR = {kvn_value(first.name)}",
        f"MESSAGE_ID = {kvn_value(message_id)}",
        *_comments(_METHOD_NOTE),
        *_comments(
            _CASE_NOTE.format(_WITH_HABITS if with_habits.probability >= no_burn.probability else _NO_BURN)
        ),
        *_comments(_SHARED_NOTE if conjunction.shares_errors else ""),
        *_comments(_HIDDEN_NOTE),
        *_case_comments("NO_BURN", _NO_BURN, no_burn),
        *_case_comments("SEPARATION", _WITH_HABITS, with_habits),
        f"TCA = {_time(conjunction.time_s)}",
        f"MISS_DISTANCE = {np.linalg.norm(position_m):.3f} [m]",
        f"RELATIVE_SPEED = {speed_m_s:.6f} [m/s]",
        *(f"RELATIVE_POSITION_{axis} = {x:.3f} [m]" for axis, x in zip("RTN", position_m, strict=True)),
        *(f"RELATIVE_VELOCITY_{axis} = {v:.6f} [m/s]" for axis, v in zip("RTN", velocity_m_s, strict=True)),
        f"COLLISION_PROBABILITY = {max(no_burn.probability, with_habits.probability):.4E}",
        f"COLLISION_PROBABILITY_METHOD = {_METHOD}",
    ]
    return "\n".join([*lines, *_object_lines(1, first), *_object_lines(2, second)]) + "\n"


def _case_comments(prefix: str, words: str, case: Case) -> list[str]:
    return [
        *_comments(f"If {words}, the probability is {case.probability:.4E}."),
        "COMMENT The covariance of the separation is then, on the axes of OBJECT1, in m and s:",
        *(
            f"COMMENT {prefix}_C{_AXES[row]}_{_AXES[column]} {case.covariance[row, column]:.9E}"
            for row, column in zip(*np.tril_indices(6), strict=True)
        ),
    ]


def _object_lines(number: int, body: CdmObject) -> list[str]:
    position_km, velocity_km_s = body.state.reshape(2, 3) / 1000
    covariance = body.covariance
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
