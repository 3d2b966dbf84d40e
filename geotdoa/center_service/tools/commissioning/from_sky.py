"""Hardware delays from satellites in several slots, with no outside orbit.

In one slot, one mix of the stations' delays looks like a shift in longitude. That mix turns from slot to slot,
while the delays stay, so several slots reveal it. The work has two linear steps.

1. The entries' residuals give each station's constant toward each satellite. Each orbit may move in all its
   ways meanwhile, so the constants are wholly uncertain along each slot's own mix.
2. The constant of station s toward satellite k is

       delay[s] + carrier[k, s] + (sight[k, s] - mean sight[s]) . misplacement[s]

   The second term is the delay that differs between satellites. The third is the error of the dish's position.
   It grows with the slot's longitude just as the turn of the mix does, so it limits the result.

The config may understate both. So the second step is solved under many hypotheses, and those are weighed by
how well they predict the constants: Bayesian model averaging.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, product
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, solve_triangular
from scipy.special import softmax

from geotdoa.center_service.catalog.summary import Manoeuvre
from geotdoa.center_service.network.stations import UNCALIBRATED_SIGMA_M, Site
from geotdoa.center_service.orbit.dynamics.hill import burn_response_rtn, modes_rtn, ring_axes
from geotdoa.center_service.orbit.model.timing import TimingError
from geotdoa.center_service.tools.commissioning.delays import (
    LONGEST_CABLE_M,
    UNKNOWN_M,
    Delays,
    LinearFit,
    Means,
    against_orbit,
    fit_linear,
    like_east,
)
from geotdoa.center_service.tools.commissioning.expected_accuracy import sight_lines
from geotdoa.center_service.tools.commissioning.sky_entries import SkyEntry
from geotdoa.common.arrays import Floats
from geotdoa.common.times import DAY_S
from geotdoa.common.wgs84 import EARTH_RATE_RAD_S

FEWEST_STATIONS = 3  # with two, a shift in longitude explains the one constant in every slot

# All are judgements.
_MOST_MEANS = 1600  # six entries of three days then have means of two hours
_FREE_SIGMAS = 10.0  # an orbit may move by so many of its stated sigmas, which have used the same data
_USUAL_BURN_SIGMA_M_S = 0.01  # of a burn that states none
_USEFUL_SHARE = 0.5  # of the error of longitude that no calibration at all would leave
# A fault adds one of these factors times a metre of misplacement, or times 0.3 m of delay.
_FAULT_FACTORS = (1, 3, 10, 30, 100, 300)
_PLACE_FAULT_M, _DELAY_FAULT_M = 1.0, 0.3
# The odds of each kind of fault fall with this power of its factor. So large faults that the data cannot rule
# out add little to the sigma, while one that the data show is still believed.
_FAULT_ODDS, _FAULT_POWER = 0.1, 1.5
_SURE, _WORTH_NAMING = 0.9, 0.2  # probabilities


@dataclass(frozen=True, eq=False)
class SkyDelays:
    delays: Delays  # their errors hold toward any one satellite within the slots
    suspects: tuple[str, ...]  # why the satellites disagree, if they do; the likeliest first

    @property
    def uncalibrated_m(self) -> float:
        """The error of longitude with no calibration."""
        east = self.delays.like_east
        return UNCALIBRATED_SIGMA_M / max(float(np.linalg.norm(east - east.mean())), 1 / UNKNOWN_M)

    @property
    def is_useful(self) -> bool:
        return self.delays.east_sigma_m < _USEFUL_SHARE * self.uncalibrated_m


def delays_from_sky(
    entries: Sequence[SkyEntry], sites: Mapping[str, Site], place_sigmas_m: Sequence[float]
) -> SkyDelays:
    """`sites` all have a position; the first is the reference, and the points link every other to it."""
    satellites_m = {str(entry.folder): entry.middle_m for entry in entries}
    constants = _constants(entries, sites, np.array(list(satellites_m.values())))
    return _combined(constants, sites, satellites_m, place_sigmas_m)


def expected_from_sky(
    satellites_m: Sequence[Floats], sites: Mapping[str, Site], place_sigmas_m: Sequence[float]
) -> SkyDelays:
    """What entries of the same whole days would give. The timing error that they share then cancels."""
    blocks = []
    for satellite_m in satellites_m:
        hidden, _ = np.linalg.qr(np.column_stack([np.ones(len(sites)), like_east(sites, satellite_m)]))
        blocks.append(LONGEST_CABLE_M**2 * hidden @ hidden.T)
    constants = LinearFit(np.zeros(len(blocks) * len(sites)), block_diag(*blocks), 1.0)
    named_m = {str(number): satellite_m for number, satellite_m in enumerate(satellites_m)}
    return _combined(constants, sites, named_m, place_sigmas_m)


# The first step.


def _constants(entries: Sequence[SkyEntry], sites: Mapping[str, Site], satellites_m: Floats) -> LinearFit:
    """What each station has beyond its configured delay, by satellite and then by station."""
    residuals_m, by_pole, by_orbit = zip(*(_residuals(entry, sites) for entry in entries), strict=True)
    part = np.repeat(np.arange(len(entries)), [len(entry.points) for entry in entries])
    widest = max(own.shape[1] for own in by_orbit)
    padded = np.vstack([np.pad(own, [(0, 0), (0, widest - own.shape[1])]) for own in by_orbit])
    means = Means.of(
        [point for entry in entries for point in entry.points],
        list(sites),
        np.concatenate(residuals_m),
        np.column_stack([np.vstack(by_pole), padded]),
        part,
        _MOST_MEANS,
    )
    pole, orbit = np.hsplit(means.slopes, [by_pole[0].shape[1]])
    of_entry = [(means.part == k)[:, None] for k in range(len(entries))]
    design = np.hstack(
        [
            *(LONGEST_CABLE_M * means.signs * rows for rows in of_entry),
            *(orbit[:, : own.shape[1]] * rows for own, rows in zip(by_orbit, of_entry, strict=True)),
            pole,
        ]
    )
    errors = [TimingError.of(site, satellites_m.mean(axis=0), None) for site in sites.values()]
    fit = fit_linear(design, means.values_m, means.covariance_m2(errors), np.ones(design.shape[1]))
    own = slice(len(entries) * len(sites))
    return LinearFit(
        LONGEST_CABLE_M * fit.values[own], LONGEST_CABLE_M**2 * fit.covariance[own, own], fit.excess
    )


def _residuals(entry: SkyEntry, sites: Mapping[str, Site]) -> tuple[Floats, Floats, Floats]:
    """Measured minus modelled under the present config, and what a sigma of the pole and of the orbit adds."""
    points, summary = entry.points, entry.summary
    times_s = np.array([point.time_s for point in points], float)
    residuals_m, by_rtn, satellite_m = against_orbit(points, sites, entry.position_at)
    configured_m = {name: site.hardware_delay_m or 0.0 for name, site in sites.items()}
    residuals_m -= [configured_m[point.station] - configured_m[point.reference] for point in points]

    free_m = _FREE_SIGMAS * (summary.sigma_m or 0.0)
    modes = modes_rtn(times_s) * free_m
    modes[:, :, 0] = [0, UNKNOWN_M, 0]  # the longitude
    ways = [modes, *(_burn_errors_rtn(times_s, burn) for burn in summary.manoeuvres)]
    by_orbit = np.einsum("na,nak->nk", by_rtn, np.concatenate(ways, axis=2))
    # A steady force f that the model lacks holds the satellite about f / rate^2 higher or farther north.
    held_m = (summary.unmodelled_m_s or 0.0) / DAY_S / EARTH_RATE_RAD_S**2
    if any(finding.kind == "ambiguous_burns" for finding in summary.findings):
        held_m = free_m  # and so does another pattern of burns
    by_orbit = np.hstack([by_orbit, held_m * by_rtn])
    # A wrong pole tilts the ring, so that it lies to the north at one longitude and to the south opposite.
    pole_m = summary.orientation.pole_rtn_m[2] if summary.orientation else 0.0
    return residuals_m, pole_m * by_rtn[:, 2:] * ring_axes(satellite_m)[0, :2], by_orbit


def _burn_errors_rtn(times_s: Floats, burn: Manoeuvre) -> Floats:
    """How far (n, 3, 5) the errors of a burn's size on each axis, its time and its length move the orbit."""
    response = burn_response_rtn(times_s, burn.time_s, burn.duration_s)
    sigma_time_s = burn.sigma_time_s or 60.0
    later = burn_response_rtn(times_s, burn.time_s + sigma_time_s, burn.duration_s)
    longer = burn_response_rtn(times_s, burn.time_s, 1.1 * burn.duration_s + sigma_time_s)
    by_size = response * (burn.sigma_dv_rtn_m_s or _USUAL_BURN_SIGMA_M_S)
    by_times = [(other - response) @ burn.dv_rtn_m_s for other in (later, longer)]
    return np.asarray(_FREE_SIGMAS * np.dstack([by_size, *by_times]))


# The second step.


class _Fault(NamedTuple):
    cause: str  # empty if all is as stated
    odds: float
    adds_m2: Floats | float  # to each station's variance, or to each constant's


def _faults(where: Mapping[str, Floats | float], size_m: float) -> Iterator[_Fault]:
    """One kind of fault. For each cause, `where` is 1 at what it spoils, and 0 elsewhere."""
    for (cause, spoilt), factor in product(where.items(), _FAULT_FACTORS):
        yield _Fault(cause, _FAULT_ODDS / len(where) / factor**_FAULT_POWER, (factor * size_m) ** 2 * spoilt)


def _hypotheses(stations: Sequence[str], satellites: Sequence[str]) -> Iterator[tuple[_Fault, _Fault]]:
    """A fault of the positions and one of the delays. Both come together only if the second is a mild one."""
    one_station = list(zip(stations, np.eye(len(stations)), strict=True))
    one_satellite = zip(satellites, np.eye(len(satellites))[:, :, None], strict=True)
    places = [
        _Fault("", 1.0, 0.0),
        *_faults({"dishes' positions that are worse than --position-sigma-m": 1.0}, _PLACE_FAULT_M),
        *_faults({f"a wrong position of {name}": own for name, own in one_station}, _PLACE_FAULT_M),
    ]
    delays = [
        _Fault("", 1.0, 0.0),
        *_faults({"delays that differ between satellites beyond carrier_delay_sigma_m": 1.0}, _DELAY_FAULT_M),
        *_faults({f"a delay of {name} that is not steady": own for name, own in one_station}, _DELAY_FAULT_M),
        *_faults({f"the entry {name}": own for name, own in one_satellite}, _DELAY_FAULT_M),
    ]
    return chain(product(places, delays[:3]), product(places[:1], delays[3:]))


def _combined(
    constants: LinearFit,
    sites: Mapping[str, Site],
    satellites_m: Mapping[str, Floats],
    place_sigmas_m: Sequence[float],
) -> SkyDelays:
    count, middle_m = len(sites), np.mean(list(satellites_m.values()), axis=0)
    middle_m *= np.linalg.norm(next(iter(satellites_m.values()))) / np.linalg.norm(middle_m)
    sights = np.array([sight_lines(list(sites.values()), each_m) for each_m in satellites_m.values()])
    turns = sights - sights.mean(axis=0)  # (satellites, stations, 3)
    by_places = np.einsum("ksi,lsi,st->kslt", turns, turns, np.eye(count))
    widest_turns = np.linalg.norm(turns, axis=2).max(axis=0)
    # The weather differs between the entries' days, and so counts with the carriers.
    stated_m2 = np.tile(
        [s.carrier_sigma_m**2 + TimingError.floor(s, middle_m, None).constant_m ** 2 for s in sites.values()],
        (len(sights), 1),
    )
    design = np.tile(np.eye(count)[:, 1:], (len(sights), 1))

    hypotheses = list(_hypotheses(list(sites), list(satellites_m)))
    log_odds, values_m, covariances_m2 = [], [], []
    for of_places, of_delays in hypotheses:
        places_m2, carriers_m2 = np.square(place_sigmas_m) + of_places.adds_m2, stated_m2 + of_delays.adds_m2
        noise_m2 = constants.covariance + np.diag(carriers_m2.ravel())
        noise_m2 += (by_places * places_m2).reshape(noise_m2.shape)
        found_m, covariance_m2, log_evidence = _solved(design, constants.values, noise_m2)
        # A fit of any one satellite meets that satellite's own part of each station's delay too.
        own_m2 = np.median(carriers_m2, axis=0) + places_m2 * widest_turns**2
        log_odds.append(log_evidence + np.log(of_places.odds * of_delays.odds))
        values_m.append(found_m)
        covariances_m2.append(covariance_m2 + np.diag(own_m2[1:]) + own_m2[0])

    chances = softmax(log_odds)
    mean_m = chances @ np.array(values_m)
    apart_m = np.array(values_m) - mean_m
    covariance_m2 = np.tensordot(chances, np.array(covariances_m2), axes=1) + (chances * apart_m.T) @ apart_m
    delays = Delays(
        tuple(sites),
        np.pad(mean_m, (1, 0)),
        np.pad(covariance_m2, (1, 0)),
        constants.excess,
        like_east(sites, middle_m),
    )
    return SkyDelays(delays, _suspects(hypotheses, chances))


def _solved(design: Floats, values: Floats, covariance: Floats) -> tuple[Floats, Floats, float]:
    """Generalised least squares with no prior: the unknowns, their covariance, and the log of the evidence.

    With the normal matrix N, that is -(chi-square + log det covariance + log det N) / 2, less a constant.
    """
    root = np.linalg.cholesky(covariance)
    whitened = solve_triangular(root, np.column_stack([design, values]), lower=True)
    white_design, white_values = whitened[:, :-1], whitened[:, -1]
    inverse = np.linalg.inv(white_design.T @ white_design)
    found = inverse @ white_design.T @ white_values
    left = white_values - white_design @ found
    log_det = 2 * np.log(np.diag(root)).sum() - np.linalg.slogdet(inverse)[1]
    return found, inverse, float(-(left @ left + log_det) / 2)


def _suspects(hypotheses: Sequence[tuple[_Fault, _Fault]], chances: Floats) -> tuple[str, ...]:
    """Nothing, unless the first hypothesis, that all is as stated, is ruled out."""
    if chances[0] > 1 - _SURE:
        return ()
    by_cause: dict[str, float] = defaultdict(float)
    for faults, chance in zip(hypotheses, chances, strict=True):
        for fault in (fault for fault in faults if fault.cause):
            by_cause[fault.cause] += chance
    likeliest, *others = sorted(by_cause, key=lambda cause: -by_cause[cause])
    return likeliest, *(cause for cause in others if by_cause[cause] > _WORTH_NAMING)
