"""The time systems and frames that files name, brought to UTC and to Earth-fixed axes."""

import re

import numpy as np

from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.common.arrays import Floats
from geotdoa.common.errors import InputError

BEHIND_TAI_S = {"TAI": 0.0, "GPS": 19.0, "GAL": 19.0, "QZS": 19.0, "IRN": 19.0, "BDT": 33.0, "TT": -32.184}
BEHIND_TAI_S["TDB"] = BEHIND_TAI_S["TT"]  # and a yearly wave, added below
_FRAMES: dict[str, jvm.FrameName] = {
    "EME2000": "EME2000",
    "J2000": "EME2000",
    "GCRF": "GCRF",
    "ICRF": "GCRF",  # the same axes, when the centre is the Earth
    "TEME": "TEME",
    "TOD": "TOD",
    "MOD": "MOD",
    # These turn with the Earth, but without its polar motion, which is up to 120 m at this height.
    "TDR": "TIRF",
    "GTOD": "TIRF",
    "EFG": "TIRF",
    "PEF": "TIRF",
}
_EARTH_FIXED = re.compile(r"ITRF.*|ECE?F|WGS-?84")
# The turns to R, T and N. On a circular orbit the velocity lies along T.
LOCAL_FRAMES = {
    **dict.fromkeys(("RTN", "RSW", "QSW", "RIC", "UVW", "NTW"), np.eye(3)),
    **dict.fromkeys(("VNC", "VNB"), np.array([[0.0, 0, 1], [1, 0, 0], [0, 1, 0]])),
    "TNW": np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 1]]),
}
OF_DATE = ("TEME", "TOD", "MOD")  # their axes move, unless a file freezes them at an epoch


def to_utc_s(clocks_s: Floats, system: str, place: str) -> Floats:
    """Unix times, from the readings of a clock that keeps `system`. UTC needs no Java."""
    system = system.upper()
    if system == "UTC":
        return clocks_s
    if system not in BEHIND_TAI_S:
        raise InputError(
            f"{place}: time system {system} is not supported; use UTC or {', '.join(BEHIND_TAI_S)}"
        )
    if system == "TDB":  # 1.7 ms, in which the satellite flies 5 m
        earth_anomaly = np.radians(357.53 + 0.9856003 * (clocks_s - jvm.J2000_S) / 86400)
        clocks_s = clocks_s - 0.001657 * np.sin(earth_anomaly) - 0.000014 * np.sin(2 * earth_anomaly)
    return jvm.from_atomic(clocks_s + BEHIND_TAI_S[system]).round(6)


def to_fixed_m(
    times_s: Floats, position_m: Floats, frame: str, place: str, frozen_s: float | None = None
) -> Floats:
    """Earth-fixed positions (n, 3). The ITRFs are taken as one: they differ by centimetres.

    With `frozen_s`, the axes stay as the frame has them at that time.
    """
    if (name := frame_named(frame, place)) == "ITRF":
        return position_m
    with jvm.orekit_errors(f"turn {place} to Earth-fixed axes"):
        if frozen_s is not None:
            [to_inertial] = jvm.transforms(np.array([frozen_s]), name, "GCRF")[:, :3, :3]
            position_m, name = position_m @ to_inertial.T, "GCRF"
        return jvm.convert(times_s, position_m, name, "ITRF")


def frame_named(frame: str, place: str) -> jvm.FrameName:
    """Our name for the frame that a file names. Raises InputError."""
    frame = frame.upper()
    if _EARTH_FIXED.fullmatch(frame):
        return "ITRF"
    if frame not in _FRAMES:
        raise InputError(f"{place}: frame {frame} is not supported; use an ITRF or {', '.join(_FRAMES)}")
    return _FRAMES[frame]
