"""Two satellites in one slot, heard by the same stations with the same errors, and each fitted alone."""

from dataclasses import replace
from functools import cache

import numpy as np

from geotdoa.center_service.approaches.separation import separation
from geotdoa.center_service.approaches.uncertain_orbit import read_uncertain_entry
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.network.stations import Station
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.products.fitting.entry import make_entry
from geotdoa.common.times import DAY_S, parse_time
from geotdoa.simulator.measurements import MINUTE_NOISE_M
from geotdoa.simulator.network import PUBLISHED
from geotdoa.simulator.truth import true_orbit
from support.random_networks import points_from, real_clocks, repeated_daily

START_S = parse_time("2025-10-17")
NAMES = ("alpha", "beta")
DELAYS_M, CARRIERS_M = 3.0, 0.05
PLACES = {station.name: station.position for station in PUBLISHED}
_SHAPES = {"alpha": (13.0, 0.04, 2e-4), "beta": (13.002, 0.041, 2.3e-4)}  # longitude, inclination, eccentricity


@cache
def truth(name, days=4, burns=()):
    longitude_deg, inclination_deg, eccentricity = _SHAPES[name]
    end_s = START_S + days * DAY_S
    return true_orbit(
        longitude_deg, START_S, end_s, burns, inclination_deg=inclination_deg, eccentricity=eccentricity
    )


def network_config(wander_m):
    stated = {
        "hardware_delay_sigma_m": DELAYS_M,
        "clock_wander_m": wander_m,
        "carrier_delay_sigma_m": CARRIERS_M,
    }
    return CenterConfig(
        target={name: Target(13.0, 40001 + number) for number, name in enumerate(NAMES)},
        station={name: Station(**vars(place), **stated) for name, place in PLACES.items()},
    )


def measured(seed, days=1, step_min=5, clocks="single-frequency-2025-10-17"):
    """A true config, and each satellite's points. With no `clocks` the stations have only delays and noise.

    The satellites share each minute, 15 s each, and the noise is that of those seconds over a whole step.
    """
    rng = np.random.default_rng([14, seed])
    day_m = real_clocks(clocks) if clocks else np.zeros((288, len(PLACES)))
    wander_m = float(np.sqrt(np.var(day_m, axis=1, ddof=1).mean()))  # what the stations do not share
    day_m = np.roll(day_m, rng.integers(len(day_m)), axis=0)[:, rng.permutation(day_m.shape[1])[: len(PLACES)]]
    delays_m, white_m = rng.normal(0, DELAYS_M, len(PLACES)), 2 * MINUTE_NOISE_M / step_min**0.5
    points = {}
    for turn, name in enumerate(NAMES):
        times_s = START_S + np.arange(0, days * DAY_S, 60.0 * step_min) + 7 + 15 * turn
        errors_m = delays_m + rng.normal(0, CARRIERS_M, len(PLACES)) + repeated_daily(day_m, times_s)
        errors_m += rng.normal(0, white_m, errors_m.shape)
        points[name] = points_from(truth(name).position_at, times_s, PLACES, errors_m, white_m * 2**0.5)
    return network_config(wander_m), points


def fitted(folder, seed, day=None, **arc):
    """The folders of the two entries."""
    config, points = measured(seed, **arc)
    config = replace(config, data_dir=folder)
    folders = [config.catalog_dir / name / str(day or "fit") for name in NAMES]
    for name, entry in zip(NAMES, folders, strict=True):
        make_entry(config, name, points[name], entry, day=day)
    return folders


def true_rtn_m(times_s, one=None, other=None):
    """Beta minus alpha, on the true axes."""
    return (one or truth("alpha")).error_rtn_m(times_s, (other or truth("beta")).position_at(times_s))


def separation_errors(folders):
    """Over the arc, from the files: the separation's errors and sigmas (n, 3), and alpha's own error."""
    one, other = map(read_uncertain_entry, folders)
    times_s = np.arange(other.path.start_s, one.data_end_s, 900.0)
    found = separation(one, other, times_s)
    alone_m = truth("alpha").error_rtn_m(times_s, one.path.position_at(times_s))
    return found.rtn_m - true_rtn_m(times_s), found.sigma_rtn_m, alone_m
