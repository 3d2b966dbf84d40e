"""Warnings for a calibration whose result the configured values rule out: one of the two is wrong."""

import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np
from scipy.special import chdtri, erfc

from geotdoa.center_service.network.stations import Site
from geotdoa.center_service.network.targets import GEOSTATIONARY_RADIUS_M, Target
from geotdoa.center_service.tools.commissioning.in_place import Delays
from geotdoa.center_service.tools.commissioning.least_squares import FLOOR_M
from geotdoa.center_service.tools.commissioning.sample_rate import SampleRate
from geotdoa.center_service.tools.commissioning.side_by_side import SideBySide
from geotdoa.common.wgs84 import EARTH_RATE_RAD_S, Position

_MANY_SIGMAS = 4.0
_SMALL_REST = 0.05  # of the chi-square: a shift in longitude that leaves no more is the main cause
_CLEARLY_WORSE = 1.25  # a judgement: neither of two errors is itself known better than this
_IF_CHANGED = "If the equipment has changed, date the result with --since."


def delay_warnings(delays: Delays, sites: Mapping[str, Site], causes: Callable[[float], str]) -> Iterator[str]:
    """`sites` are in the order of `delays`, the reference first.

    `causes` says what would put the outside data so many metres too far east.
    """
    configured_m2 = np.array([site.delay_sigma_m**2 + FLOOR_M**2 for site in sites.values()])
    # Each difference is against the reference, so all share the error of its configured delay.
    covariance_m2 = delays.covariance_m2[1:, 1:] + np.diag(configured_m2[1:]) + configured_m2[0]
    differences_m, east = delays.corrections_m[1:], delays.like_east[1:]
    weights = np.linalg.inv(covariance_m2)
    chi_square = float(differences_m @ weights @ differences_m)
    if chi_square <= _chi_square_limit(len(differences_m)):
        return
    worst = int(np.argmax(differences_m**2 / np.diag(covariance_m2)))
    yield (
        f"The result is {math.sqrt(chi_square):.0f} sigmas from the configured delays; "
        f"{delays.names[worst + 1]} differs most, by {differences_m[worst]:+.1f} m against {delays.names[0]}. "
        f"Check the stations' positions and the outside data before you use it. {_IF_CHANGED}"
    )
    like_east_m = float((east @ weights @ differences_m) / (east @ weights @ east))
    rest_m = differences_m - like_east_m * east
    small = max(_chi_square_limit(max(len(rest_m) - 1, 1)), _SMALL_REST * chi_square)
    if rest_m @ weights @ rest_m <= min(small, chi_square / 2):
        # Delays are taken out of the data, so the orbit moves against what they look like.
        shift_m = abs(like_east_m)
        length = f"{shift_m:.0f} m" if shift_m < 1000 else f"{shift_m / 1000:.1f} km"
        yield (
            f"The difference looks like {length} of longitude: the new delays would move every orbit "
            f"{shift_m:.0f} m ({math.degrees(shift_m / GEOSTATIONARY_RADIUS_M):.5f} degrees) to the "
            f"{'west' if like_east_m > 0 else 'east'}. No TDOA can tell which is right. {causes(-like_east_m)}"
        )


def orbit_causes(east_m: float) -> str:
    seconds = abs(east_m) / (EARTH_RATE_RAD_S * GEOSTATIONARY_RADIUS_M)
    return (
        "The usual causes are an orbit that is worse than stated or of a neighbour in the slot, a wrong frame, "
        f"and a wrong time scale: on axes that do not turn with the Earth, {seconds:.2f} s would do it."
    )


def angle_causes(observer: Position, target: Target, east_m: float) -> str:
    # The line of sight turns with the Earth, so a direction that is dated early lies too far east.
    sweep_m_s = EARTH_RATE_RAD_S * math.hypot(*(target.slot_m - observer.fixed_m)[:2])
    return (
        f"Times that are {abs(east_m) / sweep_m_s:.2f} s {'early' if east_m > 0 else 'late'} would do it. The "
        "usual causes are times of the exposure's start or end and not its middle, the camera's clock or "
        "shutter delay, the wrong --directions (up to 3.7 km), a wrong --observer, and a neighbour in the slot."
    )


def accuracy_warnings(delays: Delays, sites: Mapping[str, Site]) -> Iterator[str]:
    """The result's errors are against the reference, so the configured ones are taken against it too."""
    reference, *others = delays.names
    for name, sigma_m in zip(others, delays.sigmas_m[1:], strict=True):
        claimed_m = math.hypot(sites[name].delay_sigma_m, sites[reference].delay_sigma_m)
        if sigma_m > _CLEARLY_WORSE * claimed_m:
            yield (
                f"{name}: this result, good to {sigma_m:.2f} m against {reference}, is worse than the "
                f"{claimed_m:.2f} m that the config claims for the two"
            )


def side_by_side_warnings(result: SideBySide, sites: Mapping[str, Site]) -> Iterator[str]:
    """`sites` are the partner's and the station's."""
    (partner, partner_site), (station, site) = sites.items()
    configured_m = (site.hardware_delay_m or 0.0) - (partner_site.hardware_delay_m or 0.0)
    sigma_m = math.hypot(result.delay_m.sigma, site.delay_sigma_m, partner_site.delay_sigma_m)
    if (sigmas := abs(result.delay_m.value - configured_m) / sigma_m) > _MANY_SIGMAS:
        yield (
            f"The result is {sigmas:.0f} sigmas from the configured delays, which put {station} at "
            f"{configured_m:+z.2f} m against {partner}. Check the order of the set-ups, or the dishes' "
            f"positions, before you use it. {_IF_CHANGED}"
        )


def rate_warnings(rate: SampleRate, site: Site) -> Iterator[str]:
    """The config states no error for a rate, so it is taken to be as good as this one."""
    if site.rate_error_ppm is None:
        return
    if (sigmas := abs(rate.error_ppm - site.rate_error_ppm) / (math.sqrt(2) * rate.sigma_ppm)) > _MANY_SIGMAS:
        yield (
            f"The result is {sigmas:.0f} sigmas from the configured rate_error_ppm of {site.rate_error_ppm:g}. "
            f"Check --offset-s and --station before you use it. {_IF_CHANGED}"
        )


def _chi_square_limit(freedom: int) -> float:
    """As rarely passed by chance as `_MANY_SIGMAS` are by one Gaussian value."""
    return float(chdtri(freedom, erfc(_MANY_SIGMAS / math.sqrt(2))))
