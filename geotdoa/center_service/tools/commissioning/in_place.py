"""Hardware delays of a working network, from its TDOA and outside knowledge of where the satellite was."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from geotdoa.center_service.measurements.points import NormalPoint
from geotdoa.center_service.measurements.range_difference import PositionAt, range_difference
from geotdoa.center_service.network.stations import Site
from geotdoa.center_service.orbit.dynamics.hill import ring_axes
from geotdoa.center_service.orbit.model.timing import TimingError
from geotdoa.center_service.tools.commissioning.covariance_analysis import sight_lines
from geotdoa.center_service.tools.commissioning.least_squares import (
    DOUBTFUL_EXCESS,
    FLOOR_M,
    UNKNOWN_M,
    LinearFit,
    Means,
    fit_linear,
)
from geotdoa.common.arrays import Floats

# At worst an orbit's stated error is all constant. A changing part is allowed for besides.
_CHANGING_SHARE, _CHANGING_TIME_S = 0.5, 6 * 3600.0
_DOUBLINGS = 11


class Sightings(NamedTuple):
    """Other measurements, which pin down an orbit that is itself only a first guess."""

    modes_rtn: Floats  # (points, 3, k): the ways in which that orbit may be wrong, by any amount
    design: Floats  # (m, k)
    values: Floats  # measured minus modelled
    covariance: Floats


@dataclass(frozen=True, eq=False)
class Delays:
    """What to add to each station's configured delay. The first station is the reference, and keeps its own."""

    names: tuple[str, ...]
    corrections_m: Floats
    covariance_m2: Floats
    excess: float  # as in `LinearFit`
    like_east: Floats  # the corrections that look like one metre of longitude, so that no TDOA can fix them

    @property
    def sigmas_m(self) -> Floats:
        """Against the reference."""
        return np.asarray(np.hypot(np.sqrt(np.diag(self.covariance_m2)), FLOOR_M))

    @property
    def independent_sigmas_m(self) -> Floats:
        """Errors for a fit, which takes them as independent: no difference of delays comes out too sure."""
        centring = np.eye(len(self.names)) - 1 / len(self.names)
        centred_m2 = centring @ self.covariance_m2 @ centring
        own_m = np.sqrt(np.diag(centred_m2))
        widening = np.linalg.eigvalsh(centred_m2 / np.outer(own_m, own_m))[-1] ** 0.5
        return np.asarray(np.hypot(widening * own_m, FLOOR_M))

    @property
    def east_sigma_m(self) -> float:
        """The error of longitude that the remaining errors stand for."""
        gain = np.linalg.pinv((self.like_east - self.like_east.mean())[:, None])[0]
        return float(np.sqrt(gain @ self.covariance_m2 @ gain))


def linked_to(reference: str, points: Sequence[NormalPoint]) -> set[str]:
    """The stations that a chain of measured pairs ties to the reference; no other's delay can be found."""
    pairs, linked = {(p.station, p.reference) for p in points}, {reference}
    while more := {name for pair in pairs if linked.intersection(pair) for name in pair} - linked:
        linked |= more
    return linked


def find_delays(
    points: Sequence[NormalPoint],
    sites: Mapping[str, Site],
    position_at: PositionAt,
    accuracy_m: float,
    sightings: Sightings | None = None,
    *,
    frequency_hz: float | None = None,
    same_sky: bool = False,
) -> Delays:
    """Hold points in time order against an orbit that is good to `accuracy_m`, 1 sigma on each axis.

    `sites` all have a position; the first is the reference, and the points link every other to it. Sites under
    the `same_sky` share the weather, the ionosphere and the tides.
    """
    names, times_s = tuple(sites), np.array([point.time_s for point in points], float)
    fixed_m = {name: site.position.fixed_m for name, site in sites.items() if site.position}
    ends_m = np.array([(fixed_m[p.station], fixed_m[p.reference]) for p in points])
    modelled_m, gradient = range_difference(position_at, times_s, ends_m[:, 0], ends_m[:, 1])
    satellite_m = position_at(times_s[[len(points) // 2]])[0]
    by_rtn = gradient @ ring_axes(satellite_m).T
    sightings = sightings or Sightings(
        np.zeros((len(points), 3, 0)), np.zeros((0, 0)), np.zeros(0), np.zeros((0, 0))
    )
    slopes = np.hstack([by_rtn, np.einsum("na,nak->nk", by_rtn, sightings.modes_rtn)])
    means = Means.of(points, names, np.array([point.range_diff_m for point in points]) - modelled_m, slopes)

    errors = [
        TimingError.stated(site) if same_sky else TimingError.of(site, satellite_m, frequency_hz)
        for site in sites.values()
    ]
    noise_m2 = means.covariance_m2(errors)
    estimates = (
        _estimate(means, noise_m2, accuracy_m * 2**doubling, sightings) for doubling in range(_DOUBLINGS)
    )
    stated = next(estimates)
    # An orbit that sways more than it claims is likely to be off by as much, so believe the data.
    estimate = stated
    if stated.excess > DOUBTFUL_EXCESS:
        estimate = next((wider for wider in estimates if wider.excess < DOUBTFUL_EXCESS**0.5), stated)
    others = len(names) - 1
    east = sight_lines(list(sites.values()), satellite_m) @ ring_axes(satellite_m)[1]
    return Delays(
        names,
        np.pad(estimate.values[:others], (1, 0)),
        np.pad(estimate.covariance[:others, :others], (1, 0)),
        stated.excess,
        east - east[0],
    )


def _estimate(means: Means, noise_m2: Floats, accuracy_m: float, sightings: Sightings) -> LinearFit:
    """The unknowns are the delays but the reference's, the orbit's constant error, and its free modes."""
    by_error = accuracy_m * means.slopes[:, :3]
    changing_m2 = _CHANGING_SHARE**2 * by_error @ by_error.T * means.fading(_CHANGING_TIME_S)
    others, modes = means.signs.shape[1] - 1, sightings.design.shape[1]
    design = np.block(
        [
            [means.signs[:, 1:], by_error, means.slopes[:, 3:]],
            [np.zeros((len(sightings.values), others + 3)), sightings.design],
        ]
    )
    return fit_linear(
        design,
        np.concatenate([means.values_m, sightings.values]),
        block_diag(noise_m2 + changing_m2, sightings.covariance),
        np.repeat([UNKNOWN_M, 1, UNKNOWN_M], [others, 3, modes]),
    )
