"""The manoeuvres of CCSDS Orbit Parameter Messages, in KVN or XML, as burns on R, T and N.

The service reads its plan in a process that has no Java, so Orekit's reader and frames are not used.
"""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import numpy as np
import scipy
from sgp4.earth_gravity import wgs84
from sgp4.propagation import gstime

from geotdoa.center_service.formats.orbits.elements import UNIX_EPOCH_JD
from geotdoa.center_service.formats.text.ccsds import Record, short_frame, xml_root
from geotdoa.center_service.formats.text.participants import unicode_name
from geotdoa.center_service.orbit.dynamics.burn import Burn
from geotdoa.center_service.orbit.dynamics.slot import axes_of
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.center_service.orbit.orekit.reference_systems import (
    BEHIND_TAI_S,
    LOCAL_FRAMES,
    OF_DATE,
    frame_named,
)
from geotdoa.common.arrays import Floats
from geotdoa.common.errors import InputError
from geotdoa.common.times import DAY_S
from geotdoa.common.wgs84 import EARTH_RATE_RAD_S

_IGNITION = "MAN_EPOCH_IGNITION"
_OTHER_TIME_SYSTEMS = ("TAI", "GPS", "TT", "TDB")
_PRECESSION_ARCSEC = (2306.2181, -2004.3109, 2306.2181)  # zeta, -theta and z of IAU 1976, in a century
_CENTURY_S = 36525 * DAY_S
_ROUND_ORBIT = 0.01  # the largest eccentricity that is flown as a circle, which errs by twice that in radians


@dataclass(frozen=True)
class Manoeuvre:
    """Its methods raise InputError."""

    path: Path
    line: int
    message: dict[str, str]  # the metadata and the state, by keyword. A unit follows its number in brackets.
    own: dict[str, str] = field(default_factory=dict)

    @property
    def place(self) -> str:
        return f"{self.path}, line {self.line}"

    @property
    def names(self) -> tuple[str, str]:
        """Of its satellite."""
        return unicode_name(self.message.get("OBJECT_NAME", "")), self.message.get("OBJECT_ID", "")

    def epoch_s(self) -> float:
        """Of its message's state."""
        return self._time_s("EPOCH")

    def ignition_s(self) -> float:
        return self._time_s(_IGNITION)

    def burn(self) -> Burn:
        if not 0 <= (duration_s := self._number("MAN_DURATION", "s")) <= DAY_S:
            raise InputError(f"{self.place}: MAN_DURATION must be from 0 to {DAY_S}")
        middle_s = self.ignition_s() + duration_s / 2
        dv_m_s = np.array([self._number(f"MAN_DV_{axis}", "km/s") * 1000 for axis in "123"])
        frame = re.sub("_(ROTATING|INERTIAL)$", "", self._text("MAN_REF_FRAME").upper())
        if frame in LOCAL_FRAMES:
            to_rtn = LOCAL_FRAMES[frame]
        else:
            to_rtn = self._axes_at(middle_s) @ _to_axes_of_date(self._frame("MAN_REF_FRAME"), middle_s)
        r, t, n = (to_rtn @ dv_m_s).round(9).tolist()
        return Burn(middle_s, (r, t, n), duration_s, planned=True)

    def _text(self, key: str) -> str:
        if not (text := self.own.get(key) or self.message.get(key)):
            raise InputError(f"{self.place}: the manoeuvre lacks {key}; add it")
        return text

    def _number(self, key: str, unit: str) -> float:
        digits, _, stated = self._text(key).removesuffix("]").partition("[")
        if stated.strip().lower() not in ("", unit):
            raise InputError(
                f"{self.place}: {key} is in [{stated}], which is not supported; give it in [{unit}]"
            )
        if abs(value := Record(f"{self.place}, {key}", (digits,)).number(0)) > 1e9:
            raise InputError(f"{self.place}: {key} is {value:g}, which is far too large; give it in [{unit}]")
        return value

    def _time_s(self, key: str) -> float:
        clock_s = Record(f"{self.place}, {key}", (self._text(key),)).clock_s(0)
        if (system := self._text("TIME_SYSTEM").upper()) == "UTC":
            return clock_s
        if system not in _OTHER_TIME_SYSTEMS:
            raise InputError(f"{self.place}: TIME_SYSTEM {system} is not supported in a plan; use UTC")
        return float(jvm.leap_seconds().from_atomic(clock_s + BEHIND_TAI_S[system]))

    def _frame(self, key: str) -> str:
        try:
            return frame_named(short_frame(self._text(key)), self.place)
        except InputError:
            raise InputError(
                f"{self.place}: {key} {self._text(key)} is not supported; give the burn in RTN, TNW or EME2000"
            ) from None

    def _axes_at(self, time_s: float) -> Floats:
        """R, T and N, from the message's state flown round a circle. That errs by about 0.03 degrees a day."""
        frame, epoch_s = self._frame("REF_FRAME"), self.epoch_s()
        position_km = np.array([self._number(axis, "km") for axis in "XYZ"])
        velocity_km_s = np.array([self._number(f"{axis}_DOT", "km/s") for axis in "XYZ"])
        if frame in ("ITRF", "TIRF"):
            velocity_km_s += np.cross([0, 0, EARTH_RATE_RAD_S], position_km)
        radius_km = max(float(np.linalg.norm(position_km)), 1.0)
        momentum = np.cross(position_km, velocity_km_s)
        eccentricity = np.cross(velocity_km_s, momentum) / wgs84.mu - position_km / radius_km
        if radius_km < wgs84.radiusearthkm or np.linalg.norm(eccentricity) > _ROUND_ORBIT:
            raise InputError(
                f"{self.place}: the state is of no circular orbit; correct it, or give the burn in RTN"
            )
        rate_rad_s = math.sqrt(wgs84.mu * (2 / radius_km - velocity_km_s @ velocity_km_s / wgs84.mu) ** 3)
        flown = scipy.spatial.transform.Rotation.from_euler("z", -rate_rad_s * (time_s - epoch_s)).as_matrix()
        return np.asarray(flown @ axes_of(position_km, velocity_km_s) @ _to_axes_of_date(frame, epoch_s).T)


def _to_axes_of_date(frame: str, time_s: float) -> Floats:
    """The turn (3, 3) to the equator and equinox of date. Nutation, under 20 arcseconds, is left out."""
    if frame in OF_DATE:
        return np.eye(3)
    if frame in ("ITRF", "TIRF"):
        return np.asarray(
            scipy.spatial.transform.Rotation.from_euler("z", gstime(UNIX_EPOCH_JD + time_s / DAY_S)).as_matrix()
        )
    angles_deg = np.array(_PRECESSION_ARCSEC) / 3600 * (time_s - jvm.J2000_S) / _CENTURY_S
    return np.asarray(scipy.spatial.transform.Rotation.from_euler("zyz", angles_deg, degrees=True).as_matrix())


def parse_manoeuvres(path: Path, text: str) -> list[Manoeuvre]:
    """Those of one message or of several. Raises InputError."""
    found: list[Manoeuvre] = []
    message: dict[str, str] = {}
    messages = [message]
    for line, key, value in (_xml_fields if text.lstrip().startswith("<") else _kvn_fields)(path, text):
        if key.startswith("MAN_"):
            if not found or found[-1].message is not message or key in found[-1].own:
                found.append(Manoeuvre(path, line, message))
            found[-1].own[key] = value
        elif key == "OBJECT_NAME" and key in message:
            messages.append(message := {key: value})
        else:
            message[key] = value
    if "Z_DOT" not in message:
        raise InputError(f"{path}: the OPM ends before its state does; is the file cut short?")
    return list(_still_planned(found, [Manoeuvre(path, 0, each) for each in messages]))


def _still_planned(manoeuvres: list[Manoeuvre], heads: list[Manoeuvre]) -> Iterator[Manoeuvre]:
    """From its epoch on, a satellite's next message revises the plan. `heads` stand for the messages."""
    dated = []
    for head in heads:
        with suppress(InputError):
            dated.append((head.names, head.epoch_s(), id(head.message)))
    dated.sort(key=lambda each: each[:2])
    revised_s = {old[2]: new[1] for old, new in pairwise(dated) if old[0] == new[0]}
    for each in manoeuvres:
        with suppress(InputError):  # it is kept, and refused with its line
            if each.ignition_s() >= revised_s.get(id(each.message), math.inf):
                continue
        yield each


def _kvn_fields(path: Path, text: str) -> Iterator[tuple[int, str, str]]:
    for number, line in enumerate(text.split("\n"), 1):
        key, equals, value = (part.strip() for part in line.partition("="))
        if equals or key.upper().startswith("MAN_"):
            yield number, key.upper(), value


def _xml_fields(path: Path, text: str) -> Iterator[tuple[int, str, str]]:
    """The tree has no line numbers, so each manoeuvre gets that of its opening tag in the text."""
    opening, line = re.compile(r"<(?:\w{1,20}:)?maneuverParameters\b"), 1
    lines = (number for number, each in enumerate(text.split("\n"), 1) for _ in opening.finditer(each))
    for element in xml_root(path, text).iter():
        if element.tag == "maneuverParameters":
            line = next(lines, line)
        unit = element.get("units")
        yield line, element.tag, (element.text or "").strip() + (f"[{unit}]" if unit else "")
