"""Two satellites in two-body motion, flown by scipy. It shares no code with the probability of collision."""

import json

import numpy as np
from scipy.integrate import solve_ivp

GM_M3_S2 = 398600.4418e9
RING_RATE_RAD_S = 7.292115e-5


def flown(states, times_s):
    """Inertial states (m, 6) at time 0, at rising times on either side of it: (times, m, 6)."""

    def change(_, flat):
        position_m, velocity_m_s = np.hsplit(flat.reshape(-1, 6), 2)
        pull_m_s2 = -GM_M3_S2 * position_m / np.linalg.norm(position_m, axis=1, keepdims=True) ** 3
        return np.hstack([velocity_m_s, pull_m_s2]).ravel()

    def towards(some_s):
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


def published_cases(shared_data):
    return json.loads((shared_data / "collisions" / "alfano-2009.json").read_text())["cases"]


def published_flights(case, times_s):
    """Each satellite's states and covariances, at times from the closest approach."""
    bodies = (case["tca"][name] for name in ("primary", "secondary"))
    return [with_covariance(np.array(b["state"]), np.array(b["covariance"]), times_s) for b in bodies]
