"""How well a hypothesis explains a difference: the log of its Gaussian density, but for a constant."""

import math
from typing import NamedTuple

import numpy as np

from geotdoa.common.arrays import Floats

# Judgements.
_FAULT_LOG_PRIOR = math.log(0.01)  # that a station has a blunder or a step
_LEAST_FAULT_M = 10.0
_MOST_FAULTS = 3


class Explanation(NamedTuple):
    log_evidence: float
    faults: tuple[int, ...]  # the stations that it blames
    by_faults_m2: Floats  # what they add to the covariance


def log_evidence(difference: Floats, covariances: Floats) -> Floats:
    """For each of the covariances (..., n, n): -(d^T C^-1 d + log det C) / 2."""
    column = difference.reshape(*[1] * (covariances.ndim - 2), -1, 1)  # numpy 1 needs as many axes on each side
    weighted = np.linalg.solve(covariances, column)[..., 0]
    return np.asarray(-(weighted @ difference + np.linalg.slogdet(covariances)[1]) / 2)


def with_faults(difference: Floats, covariance: Floats, shapes: Floats) -> Explanation:
    """Blame the stations one by one, for as long as that raises the evidence. `shapes` is (n, stations).

    A fault may be of any size, so its prior is as wide as the fault seems to be. With the shape x, the pull
    b = x^T C^-1 d and the weight w = x^T C^-1 x, a prior variance v adds

        (b^2 / (w + 1 / v) - log(1 + v w)) / 2
    """
    found = Explanation(float(log_evidence(difference, covariance)), (), np.zeros_like(covariance))
    for _ in range(min(_MOST_FAULTS, len(difference) - 1)):  # as many faults as rows would explain anything
        weighted = np.linalg.solve(covariance + found.by_faults_m2, shapes)
        pulls, weights = difference @ weighted, np.maximum((shapes * weighted).sum(axis=0), 1e-30)
        variances_m2 = np.maximum((pulls / weights) ** 2, _LEAST_FAULT_M**2)
        gains = (pulls**2 / (weights + 1 / variances_m2) - np.log1p(variances_m2 * weights)) / 2
        if (gain := gains[station := int(gains.argmax())] + _FAULT_LOG_PRIOR) <= 0:
            break
        added_m2 = variances_m2[station] * np.outer(shapes[:, station], shapes[:, station])
        found = Explanation(found.log_evidence + gain, (*found.faults, station), found.by_faults_m2 + added_m2)
    return found
