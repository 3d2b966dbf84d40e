"""An extended Kalman filter that follows one satellite through its sources, forward or backward in time.

Its state is that of `motion`, and then each station's delay. It takes burns, blunders and steps in its stride.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from geotdoa.center_service.identity import motion
from geotdoa.center_service.identity.evidence import log_evidence, with_faults
from geotdoa.center_service.identity.sources import Measurement, Network
from geotdoa.center_service.measurements.rough_orbit import kepler_positions_m, rough_orbit, slack_m
from geotdoa.center_service.network.targets import GEOSTATIONARY_RADIUS_M
from geotdoa.common.arrays import Floats

# All of these are judgements, which `benchmarks/clusters.py` holds against simulated clusters.
# Of a satellite that nothing is known of: 0.7 degrees, 0.5 degrees a day, an eccentricity of 0.001, and an
# inclination of 7 degrees.
_FIRST_SIGMAS_M = np.array([500e3, 370e3, 42e3, 42e3, 2500e3, 2500e3])
DELAY_M = 100.0  # an uncalibrated station's, with the air and the Earth's turn, which the model lacks
_WANDER_M, _WANDER_S = 1.5, 3 * 3600.0  # of a delay, as a random walk
_LEAST_NOISE_M = 0.7  # of a station, beyond what its points state
_NOISE_MEMORY = 0.85
_BURNS_M_S = np.array([[0.0, 0.0, 0.0], [0.03, 0.05, 0.1], [0.1, 0.2, 1.5], [2.0, 5.0, 5.0]])  # R, T and N
_BURN_LOG_PRIORS = np.log([1.0, 0.03, 0.003, 1e-4])
OUTAGE_S = 200 * 60.0  # a table may have one epoch in three hours
_SHOWS_S = 2 * 3600.0
_SLACK_M = 200.0  # no two satellites are kept so close, so a smaller jump needs no cause
_JUMP_M, _JUMP_LOG_PRIOR = 10e3, math.log(0.03)
LOST_M = 100e3  # after a step that looks like a larger jump, a new filter can lose its way
LONG_STEP_S, _LONG_JUMP_LOG_PRIOR = 1800.0, 1.5
_FAULT_LOG_ODDS = 4.0  # by which blaming a station must beat a jump
_USUAL_CHI2 = 3.0  # for each row; no other hypothesis is tried below that
_YOUNG_UPDATES, _RELINEARISE_M, _MOST_REPLAYS = 8, 30e3, 5
_NUDGES_M = np.vstack([np.zeros(6), 4.0 * np.eye(6)])


class Model(NamedTuple):
    thrust_m_s: float  # see `motion.flown`
    may_be_misplaced: bool = False  # a station's coordinates may be kilometres off


LOOSEST = Model(0.15, may_be_misplaced=True)  # that thrust covers any electric station keeping
ALL_MODELS, _LOOSER_LOG_ODDS = (Model(0.0), Model(0.04), Model(0.15), LOOSEST), 2.0


@dataclass(frozen=True, eq=False)
class Track:
    network: Network
    thrust_m_s: float
    delay_m: float  # how far off each station was taken to be at the start
    time_s: float
    state: Floats
    covariance: Floats
    noise_m: float = _LEAST_NOISE_M  # as the residuals show it
    blamed: tuple[int, ...] = ()  # the stations that were, at the last update
    log_evidence: float = 0.0  # of all its measurements
    last: Measurement | None = None
    is_calm: bool = True  # no measurement has surprised it
    first: tuple[Measurement, ...] | None = ()  # all that it has taken, while they are few

    @staticmethod
    def start(
        network: Network, first: Measurement, near_deg: float | None, model: Model = LOOSEST
    ) -> "Track | None":
        """None if no place on the ring explains most of its rows. `near_deg` settles what they leave open."""
        if near_deg is None:
            near_deg = math.degrees(math.atan2(first.reference_m[0, 1], first.reference_m[0, 0]))
        rough = rough_orbit(first.since_s, first.diff_m, first.station_m, first.reference_m, near_deg)
        misfits = abs(rough.residuals_m) > slack_m(first.station_m, first.reference_m)
        if misfits.sum() > max(len(misfits) - 2, 0) // 2 or rough.inclination_deg > 30:
            return None
        # A misplaced station puts the satellite off the equator for good. Only its delay can make up for that.
        baseline_m = np.linalg.norm(first.station_m - first.reference_m, axis=1).max()
        delay_m = max(DELAY_M, model.may_be_misplaced * baseline_m * math.radians(rough.inclination_deg))
        track = Track(network, model.thrust_m_s, delay_m, first.time_s, np.empty(0), np.empty(0))
        return track.anew(first.time_s, rough.elements * GEOSTATIONARY_RADIUS_M).held_against(first).taken()

    @staticmethod
    def through(
        network: Network, measurements: Sequence[Measurement], near_deg: float | None, model: Model = LOOSEST
    ) -> "Track | None":
        """Of one satellite's measurements, in rising or falling order."""
        track = None
        for each in measurements:
            track = track.held_against(each).taken() if track else Track.start(network, each, near_deg, model)
        return track

    @staticmethod
    def sharpest(
        network: Network,
        measurements: Sequence[Measurement],
        near_deg: float | None,
        models: Sequence[Model] = ALL_MODELS,
    ) -> "Track | None":
        """As `through`, with no looser a model than the measurements call for."""
        best = None
        for model in models:
            track = Track.through(network, measurements, near_deg, model)
            if track and (not best or track.log_evidence > best.log_evidence + _LOOSER_LOG_ODDS):
                best = track
            if not track or track.is_calm:
                break
        return best

    def anew(self, time_s: float, elements_m: Floats, delays_m: Floats | float = 0.0) -> "Track":
        """With the same model, knowing nothing but a guess at the orbit and the delays."""
        zeros = np.zeros(len(self.network.stations))
        state = np.append(elements_m, zeros + delays_m)
        covariance = np.diag(np.append(_FIRST_SIGMAS_M, zeros + self.delay_m) ** 2)
        return Track(self.network, self.thrust_m_s, self.delay_m, time_s, state, covariance)

    @property
    def longitude_deg(self) -> float:
        """The daily mean."""
        return (math.degrees(self.state[motion.LONGITUDE] / GEOSTATIONARY_RADIUS_M) + 180) % 360 - 180

    @property
    def longitude_sigma_deg(self) -> float:
        return math.degrees(self.covariance[motion.LONGITUDE, motion.LONGITUDE] ** 0.5 / GEOSTATIONARY_RADIUS_M)

    def at(self, time_s: float) -> "Track":
        """As it is expected at another time, if the satellite does not burn."""
        state, size = self.state.copy(), len(self.state)
        state[:6], unmodelled = motion.flown(state[:6], self.time_s, time_s, self.thrust_m_s)
        transition = np.eye(size)
        transition[:6, :6] = motion.transition(time_s - self.time_s)
        delays_m2 = np.full(size, _WANDER_M**2 * abs(time_s - self.time_s) / _WANDER_S)
        delays_m2[[6 + n for n in self.network.changed_between(self.time_s, time_s)]] += DELAY_M**2
        added = np.diag(delays_m2)
        added[:6, :6] = unmodelled
        covariance = transition @ self.covariance @ transition.T + added
        return replace(self, time_s=time_s, state=state, covariance=covariance)

    def held_against(self, measurement: Measurement) -> "Innovation":
        return Innovation(self.at(measurement.time_s), measurement, measurement.time_s - self.time_s)


@dataclass(frozen=True, eq=False)
class Innovation:
    """A measurement minus what a track expects of it."""

    expected: Track
    measurement: Measurement
    elapsed_s: float

    @cached_property
    def log_odds(self) -> float:
        """Above 0 if it goes on with the track as a satellite that does not burn would, and is no jump."""
        (residual_m, partials), signs = self._linear, self.measurement.signs
        by_place = partials[:, :6] @ motion.by_shift(self.expected.state)
        of_a_metre = by_place @ by_place.T
        jump_m2 = max(_JUMP_M**2, float(residual_m @ residual_m) / max(float(np.trace(of_a_metre)), 1e-12))
        calm = with_faults(residual_m, self._covariance + _SLACK_M**2 * of_a_metre, signs)
        if calm.faults and len(residual_m) - len(calm.faults) < 2 and jump_m2 < LOST_M**2:
            return -math.inf  # one row cannot vouch for the rest, so `links` must weigh the motion that follows
        jump = with_faults(residual_m, self._covariance + jump_m2 * of_a_metre, signs)
        # After a long step a jump of kilometres is only a few sigmas, so any surprise is left to `links`.
        is_long = abs(self.elapsed_s) > LONG_STEP_S and self.expected.first is None
        log_prior = _LONG_JUMP_LOG_PRIOR if is_long else _JUMP_LOG_PRIOR
        return calm.log_evidence - _FAULT_LOG_ODDS * len(calm.faults) - jump.log_evidence - log_prior

    def taken(self) -> Track:
        """The track with this measurement. A young one is filtered anew until its linearisation holds."""
        track, first = self._updated(), self.expected.first
        if first is None or len(first) >= _YOUNG_UPDATES:
            return replace(track, first=None)
        first, before = (*first, self.measurement), self.expected
        for _ in range(_MOST_REPLAYS):
            if abs(track.state - before.state)[[0, 2, 3, 4, 5]].max() < _RELINEARISE_M:
                break
            # Delays of kilometres belong to the guess. Without them each replay would start far off again.
            # Small ones start from 0, since the config vouches for that, and the data must not count twice.
            guess = track.at(first[0].time_s).state
            before, track = track, track.anew(first[0].time_s, guess[:6], guess[6:] * (track.delay_m > DELAY_M))
            for each in first:
                track = track.held_against(each)._updated()
        return replace(track, first=first)

    @cached_property
    def _linear(self) -> tuple[Floats, Floats]:
        """The residuals, and the partials by the state."""
        state, each = self.expected.state, self.measurement
        places_m = kepler_positions_m((state[:6] + _NUDGES_M) / GEOSTATIONARY_RADIUS_M, each.since_s)
        to_station_m, to_reference_m = places_m - each.station_m, places_m - each.reference_m
        model_m = np.sqrt((to_station_m**2).sum(axis=-1)) - np.sqrt((to_reference_m**2).sum(axis=-1))
        slopes = (model_m[1:] - model_m[0]).T / _NUDGES_M.max()
        return each.diff_m - model_m[0] - each.signs @ state[6:], np.hstack([slopes, each.signs])

    @cached_property
    def _noise_m2(self) -> Floats:
        """A residual r on a baseline b shows an angle of r / b, whose square the linear model leaves out."""
        each, residual_m = self.measurement, self._linear[0]
        baselines_m2 = ((each.station_m - each.reference_m) ** 2).sum(axis=1)
        bending_m2 = np.median(residual_m**2 / np.maximum(baselines_m2, 1e6)) ** 2 * baselines_m2
        of_stations_m2 = self.expected.noise_m**2 * each.signs @ each.signs.T
        return np.asarray(np.diag(each.sigma_m**2 + bending_m2) + of_stations_m2)

    @cached_property
    def _covariance(self) -> Floats:
        partials = self._linear[1]
        return np.asarray(partials @ self.expected.covariance @ partials.T + self._noise_m2)

    @property
    def _burn_times_s(self) -> Floats:
        """How long ago a burn may have been. A small one shows only after some steps."""
        return motion.middles_s(math.copysign(max(abs(self.elapsed_s), _SHOWS_S), self.elapsed_s), 1800.0)

    def _updated(self) -> Track:
        track, signs, (residual_m, partials) = self.expected, self.measurement.signs, self._linear
        covariance, noise_m2, blamed = track.covariance.copy(), self._noise_m2, tuple[int, ...]()
        evidence = float(log_evidence(residual_m, self._covariance))
        chi2 = residual_m @ np.linalg.solve(self._covariance, residual_m)
        if is_surprise := bool(chi2 > _USUAL_CHI2 * len(residual_m)):
            burns_m2 = by_burns_m2(track.state, self._burn_times_s, _BURNS_M_S).mean(axis=1)
            tried_m2 = self._covariance + partials[:, :6] @ burns_m2 @ partials[:, :6].T
            explained = [with_faults(residual_m, each_m2, signs) for each_m2 in tried_m2]
            evidences = _BURN_LOG_PRIORS + [each.log_evidence for each in explained]
            burn, evidence = int(evidences.argmax()), float(evidences.max())
            # One position after an outage cannot tell the kind of a burn.
            covariance[:6, :6] += burns_m2[max(burn, 2) if abs(self.elapsed_s) > OUTAGE_S else burn]
            blamed = explained[burn].faults
            if stepped := [6 + station for station in blamed if station in track.blamed]:  # twice is no blunder
                covariance[stepped, stepped] += explained[burn].by_faults_m2.max()
            else:
                noise_m2 = noise_m2 + explained[burn].by_faults_m2
        gain = np.linalg.solve(partials @ covariance @ partials.T + noise_m2, partials @ covariance).T
        kept = np.eye(len(covariance)) - gain @ partials
        left_m2 = np.median((residual_m - partials @ gain @ residual_m) ** 2 - self.measurement.sigma_m**2)
        level_m2 = _NOISE_MEMORY * track.noise_m**2 + (1 - _NOISE_MEMORY) * min(left_m2, 25 * track.noise_m**2)
        return replace(
            track,
            state=track.state + gain @ residual_m,
            covariance=kept @ covariance @ kept.T + gain @ noise_m2 @ gain.T,  # Joseph's form stays positive
            noise_m=math.sqrt(max(level_m2, _LEAST_NOISE_M**2)),
            blamed=blamed,
            last=self.measurement,
            is_calm=track.is_calm and not is_surprise,
            log_evidence=track.log_evidence + evidence,
        )


def by_burns_m2(state: Floats, before_s: Floats, sigmas_m_s: Floats) -> Floats:
    """The covariance (kinds, times, 6, 6) that one burn of each kind at each of some times before it adds."""
    change = motion.by_burns(state[:6], before_s) * sigmas_m_s[:, None, None, :]
    return np.asarray(change @ change.swapaxes(-1, -2))
