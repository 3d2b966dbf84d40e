"""Two satellites in two-body motion, flown by scipy. The flights share no code with the center."""

import json

import numpy as np
from scipy.integrate import solve_ivp

from geotdoa.center_service.approaches.passes import passes
from geotdoa.center_service.approaches.uncertain_orbit import read_outside_orbits
from geotdoa.common.times import format_time, parse_time

GM_M3_S2 = 398600.4418e9
RING_RATE_RAD_S = 7.292115e-5
_CLOSEST_S = parse_time("2024-06-11T12:00")


def flown(states, times_s):
    """Inertial states (m, 6) at time 0, at rising times on either side of it: (times, m, 6)."""

    def change(_, flat):
        position_m, velocity_m_s = np.hsplit(flat.reshape(-1, 6), 2)
        pull_m_s2 = -GM_M3_S2 * position_m / np.linalg.norm(position_m, axis=1, keepdims=True) ** 3
        return np.hstack([velocity_m_s, pull_m_s2]).ravel()

    def towards(some_s):
        if not len(some_s):
            return np.empty((0, np.size(states)))
        span_s = (0, some_s[-1])
        return solve_ivp(change, span_s, np.ravel(states), "DOP853", some_s, rtol=1e-12, atol=1e-9).y.T

    back, on = towards(times_s[times_s < 0][::-1])[::-1], towards(times_s[times_s >= 0])
    return np.vstack([back, on]).reshape(len(times_s), -1, 6)


def with_covariance(state, covariance, times_s):
    """The states (n, 6) and their covariances (n, 6, 6), by the differences of neighbouring flights."""
    nudges = np.diag([10, 10, 10, 1e-3, 1e-3, 1e-3])
    states = flown(np.vstack([state, state + nudges, state - nudges]), times_s)
    transition = (states[:, 1:7] - states[:, 7:]).swapaxes(1, 2) / (2 * nudges.diagonal())
    return states[:, 0], transition @ covariance @ transition.swapaxes(1, 2)


def to_turning(states):
    """Matrices (n, 6, 6) from an inertial offset to R, T, N and their rates, on the axes of these states."""
    position_m, momentum = states[:, :3], np.cross(states[:, :3], states[:, 3:])
    axes = np.stack([position_m, np.cross(momentum, position_m), momentum], axis=1)
    axes /= np.linalg.norm(axes, axis=2, keepdims=True)
    spin_rad_s = momentum / np.sum(position_m**2, axis=1, keepdims=True)
    return np.block([[axes, 0 * axes], [np.cross(spin_rad_s[:, None], axes), axes]])


def oem_text(times_s, states, covariances):
    times = [format_time(time_s)[:-1] for time_s in times_s]
    lines = ["CCSDS_OEM_VERS = 2.0", f"CREATION_DATE = {times[0]}", "ORIGINATOR = X", "META_START"]
    lines += ["OBJECT_NAME = X", "OBJECT_ID = 2020-001A", "CENTER_NAME = EARTH", "REF_FRAME = EME2000"]
    lines += ["TIME_SYSTEM = UTC", f"START_TIME = {times[0]}", f"STOP_TIME = {times[-1]}", "META_STOP"]
    lines += [
        " ".join([t, *(f"{x:.12f}" for x in state / 1e3)]) for t, state in zip(times, states, strict=True)
    ]
    lines.append("COVARIANCE_START")
    for time, covariance in zip(times, covariances, strict=True):
        lines += [f"EPOCH = {time}", "COV_REF_FRAME = EME2000"]
        lines += [" ".join(f"{x:.14e}" for x in row[: k + 1]) for k, row in enumerate(covariance / 1e6)]
    return "\n".join([*lines, "COVARIANCE_STOP\n"])


def probability_from_files(flights, times_s, radius_m, folder):
    """What the center states of two flights' states and covariances, if it gets them as OEMs."""
    orbits = []
    for number, flight in enumerate(flights):
        (folder / f"{number}.oem").write_text(oem_text(_CLOSEST_S + times_s, *flight))
        orbits += read_outside_orbits(folder / f"{number}.oem")
    return passes(*orbits, radius_m).probability


def published_cases(shared_data):
    return json.loads((shared_data / "collisions" / "alfano-2009.json").read_text())["cases"]


def published_flights(case, times_s):
    """Each satellite's states and covariances, at times from the closest approach."""
    bodies = (case["tca"][name] for name in ("primary", "secondary"))
    return [with_covariance(np.array(b["state"]), np.array(b["covariance"]), times_s) for b in bodies]
