"""How a track depends on the stations' timing errors, which all satellites that they track at that time share.

A station's error is written as a sum of terms on absolute time (see `model/timing.py`), so that the terms of
two fits can be matched. Two neighbours depend on them almost alike, which is why their separation is known far
better than either orbit.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from geotdoa.center_service.orbit.model.timing import wander_correlation
from geotdoa.common.arrays import Floats

WANDER_KNOT_S = 2 * 3600.0


class Term(NamedTuple):
    """One unknown of a station's timing error, in metres, or metres a day for a drift.

    The `name` is `constant`, one of `SMOOTH_TERMS`, or `wander`. `time_s` is the date from which a constant
    holds, or 0 for ever; the time at which a term that ends in `drift` is 0; or a multiple of `WANDER_KNOT_S`,
    between which the wander is taken to be straight. The waves have 0.
    """

    station: str
    name: str
    time_s: float
    sigma: float


class QuietEnd(NamedTuple):
    """The covariances (6, 6) of the ITRF state at the end of the data, if no burn hides in them.

    A burn in the last hours hardly shows yet, so the allowance for one is most of a prediction's error.
    """

    time_s: float
    whole: Floats
    own: Floats  # the part that no other target shares
    sunlight_m_s2: float = 0.0  # the sigma of its push, which an arc of under a day hardly tells


@dataclass(frozen=True, eq=False)
class Sensitivity:
    times_s: Floats  # (n,), about an hour apart over the whole track
    terms: tuple[Term, ...]
    partials: Floats  # (n, 3, terms): how far a unit of each moves the fitted ITRF position
    own_m2: Floats  # (n, 3, 3): the covariance that no other target shares, as from noise, burns and forces
    wander_time_s: float  # the correlation time of the `wander` terms
    quiet_end: QuietEnd | None = None  # release 0.2.0 gave none


def difference_covariance(one: Sensitivity, other: Sensitivity, times_s: Floats) -> Floats:
    """The covariance (n, 3, 3) of the difference of two targets' ITRF positions, at times in both tracks."""
    terms = [*one.terms, *other.terms]
    partials = np.concatenate([_at(one, one.partials, times_s), -_at(other, other.partials, times_s)], axis=2)
    covariance_m2 = _at(one, one.own_m2, times_s) + _at(other, other.own_m2, times_s)

    groups: dict[tuple[str, str, float], list[int]] = {}
    for i, term in enumerate(terms):
        since_s = term.time_s if term.name == "constant" else 0
        groups.setdefault((term.station, term.name, since_s), []).append(i)
    for (_, name, _), members in groups.items():
        correlation: Floats = np.ones((len(members), len(members)))
        if name == "wander":
            knots_s = np.array([terms[i].time_s for i in members])
            correlation = wander_correlation(knots_s, min(one.wander_time_s, other.wander_time_s))
        # It is one error, however large each fit took it to be.
        scaled = partials[:, :, members] * max(terms[i].sigma for i in members)
        covariance_m2 += scaled @ correlation @ scaled.transpose(0, 2, 1)
    return covariance_m2


def _at(sensitivity: Sensitivity, values: Floats, times_s: Floats) -> Floats:
    return np.asarray(scipy.interpolate.make_interp_spline(sensitivity.times_s, values, k=1)(times_s))
