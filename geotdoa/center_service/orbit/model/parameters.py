"""The fit's parameters and their priors. All times here are atomic.

The steady parameters are, in this order: six offsets from the slot, Cr A / m along and across the sunlight,
the unmodelled velocity changes of each few hours, a bias for each calibration, and the smooth terms of each
station's timing error. Events come and go.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geotdoa.center_service.orbit.dynamics import propagation
from geotdoa.center_service.orbit.model import timing
from geotdoa.center_service.orbit.model.arc import Arc
from geotdoa.center_service.orbit.model.events import Event, ExpectedBurn, Jump, Thrust
from geotdoa.center_service.orbit.model.noise import Noise
from geotdoa.center_service.orbit.settings import FitSettings
from geotdoa.common.arrays import Floats, Ints
from geotdoa.common.times import DAY_S

# Places among the steady parameters. `ArcModel` has those that depend on the arc.
OFFSETS, EAST, RADIATION = slice(0, 6), 1, 6
_SIDE_PUSHES = slice(7, 9)  # of the sunlight

# Sigmas of the offsets of `slot.py`, for a satellite in a 0.1 degree box, which reaches 37 km to each side.
BOX_SIGMAS = np.array(
    [
        15e3,  # up: an eccentricity swings the satellite twice as far to the east as up
        500e3,  # east: loose, so that the data, not the config, fix the longitude
        40e3,  # north
        1.1,  # climb: the swing up, times the Earth's rate
        0.3,  # drift: the box's width in three days
        3.0,  # speed north: the swing north, times the Earth's rate
    ]
)
# Cr A / m. Judgements: two sigmas about the mean span the 0.01 to 0.08 m2/kg of real satellites.
_RADIATION_M2_KG = 0.04
# Wings face the Sun in longitude but not in declination, so the push to the north is the less certain. It holds
# a winged satellite a few metres out of the plane.
_RADIATION_SIGMAS = (0.02, 0.001, 0.003)
_PIECE_S = 3 * 3600.0  # a judgement: eight pieces can follow a force that turns once a day


@dataclass(frozen=True, eq=False)
class Estimate:
    """A value for every parameter."""

    steady: Floats
    events: tuple[Event, ...] = ()

    @property
    def thrusts(self) -> list[Thrust]:
        return [event for event in self.events if isinstance(event, Thrust)]

    @property
    def jumps(self) -> list[Jump]:
        return [event for event in self.events if isinstance(event, Jump)]


@dataclass(frozen=True, eq=False)
class ArcModel:
    """Which parameters an arc has, and what is known of them beforehand."""

    arc: Arc
    longitude_deg: float
    settings: FitSettings
    plan: tuple[ExpectedBurn, ...]
    nodes_s: Floats  # from a little before the arc to as far as the orbit is wanted

    @cached_property
    def sun_m(self) -> Floats:
        return propagation.sun_positions(self.nodes_s)

    @cached_property
    def pieces_s(self) -> list[tuple[float, float]]:
        """The spans over which an unmodelled force is taken to be steady."""
        if not self.settings.unmodelled_m_s:
            return []
        edges_s = np.arange(self.nodes_s[0], self.arc.last_s + _PIECE_S, _PIECE_S)
        return [(edge_s, edge_s + _PIECE_S) for edge_s in edges_s[:-1]]

    @property
    def unmodelled(self) -> slice:
        """The velocity change in R, T and N of each piece."""
        return slice(_SIDE_PUSHES.stop, _SIDE_PUSHES.stop + 3 * len(self.pieces_s))

    @property
    def small_forces(self) -> slice:
        """The forces that Orekit does not fly. They are added to its flight through their partials."""
        return slice(_SIDE_PUSHES.start, self.unmodelled.stop)

    @property
    def biases(self) -> slice:
        return slice(self.unmodelled.stop, self.unmodelled.stop + len(self.arc.calibrations))

    @property
    def smooth(self) -> slice:
        """Each station's `timing.SMOOTH_TERMS`, one station after the other."""
        return slice(self.biases.stop, self.biases.stop + len(self.arc.names) * len(timing.SMOOTH_TERMS))

    def timing_part(self, part: timing.Part) -> tuple[Ints, Ints]:
        """The places of one part's parameters, and the station of each."""
        if part == "constant":
            return np.r_[self.biases], np.array([calibration.station for calibration in self.arc.calibrations])
        places, station = timing.smooth_part(part, len(self.arc.names))
        return self.smooth.start + places, station

    def prior(self, noise: Noise) -> tuple[Floats, Floats]:
        """The steady parameters' means and sigmas. A sigma of 0 holds a parameter at its mean."""
        mean, sigma = np.zeros(self.smooth.stop), np.zeros(self.smooth.stop)
        sigma[OFFSETS] = BOX_SIGMAS * noise.box_factor
        if self.settings.radiation_pressure:
            mean[RADIATION] = _RADIATION_M2_KG
            sigma[RADIATION : _SIDE_PUSHES.stop] = _RADIATION_SIGMAS
        # The unmodelled velocity is a random walk, which grows with the square root of time.
        sigma[self.unmodelled] = self.settings.unmodelled_m_s * noise.force_factor * np.sqrt(_PIECE_S / DAY_S)
        sigma[self.biases] = [calibration.sigma_m * noise.bias_factor for calibration in self.arc.calibrations]
        sigma[self.smooth] = self._smooth_sigmas(noise).ravel()
        return mean, sigma

    def _smooth_sigmas(self, noise: Noise) -> Floats:
        """By (station, term). If the slow error that shows is larger than stated, so is the part that hides."""
        stated_m = self.arc.slow_m
        wander_m = timing.like_usual_wander(noise.wander_m, noise.wander_time_s)
        plain_m2 = wander_m**2 + (noise.half_daily_factor**2 - 1) * timing.HALF_DAILY_SHARE * stated_m**2
        # Up to the stated size it may just be that this clock has less of a daily wave than most.
        slow_m = np.sqrt(stated_m**2 + np.maximum(plain_m2 - stated_m**2, 0) / (1 - timing.DAILY_SHARE))
        daily_m = np.maximum(slow_m, stated_m * np.sqrt(noise.daily_share / timing.DAILY_SHARE))
        levels_m = {
            "daily": daily_m * noise.daily_factor,
            "half_daily": stated_m * noise.half_daily_factor,
            "drift": slow_m * noise.drift_factor,
        }
        return np.asarray(
            np.column_stack([levels_m[term.part] for term in timing.SMOOTH_TERMS]) * timing.SMOOTH_SIGMAS
        )

    @cached_property
    def smooth_shapes(self) -> Floats:
        """What a unit of each smooth term adds to its station in each bin, (bins, terms)."""
        return timing.smooth_shapes(self.arc.bin_times_s + self.arc.unix_offset_s, self.arc.middle_unix_s)

    @cached_property
    def smooth_tables(self) -> Floats:
        """The same for each cell, (bins, stations, smooth parameters)."""
        tables = np.einsum("bk,st->bstk", self.smooth_shapes, np.eye(len(self.arc.names)))
        return np.asarray(tables.reshape(*self.arc.shape, -1))

    @cached_property
    def bias_tables(self) -> Floats:
        """What a metre of each bias adds to each cell, (bins, stations, biases)."""
        tables = np.zeros((*self.arc.shape, len(self.arc.calibrations)))
        for i, calibration in enumerate(self.arc.calibrations):
            tables[calibration.first_bin : calibration.end_bin, calibration.station, i] = 1
        return tables

    def delays_m(self, estimate: Estimate) -> Floats:
        """The biases and jumps of each bin and station."""
        jumps_m = sum(jump.size_m * jump.table(self.arc.shape) for jump in estimate.jumps)
        return np.asarray(self.bias_tables @ estimate.steady[self.biases] + jumps_m)
