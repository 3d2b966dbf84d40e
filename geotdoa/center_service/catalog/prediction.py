"""An entry's orbit flown on for days, with the planned burns and an error that follows its habit of burning."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from geotdoa.center_service.catalog.entry_orbit import EntryOrbit
from geotdoa.center_service.catalog.error_to_come import ErrorToCome
from geotdoa.center_service.catalog.summary import Summary, data_span_s
from geotdoa.center_service.formats.orbits.orbit_files import Orbit, read_orbit
from geotdoa.center_service.orbit.dynamics import propagation
from geotdoa.center_service.orbit.dynamics.burn import SHORTEST_BURN_S, Burn
from geotdoa.center_service.orbit.dynamics.hill import burn_response_rtn, ring_axes
from geotdoa.center_service.orbit.model.burn_priors import EXPECTED_TIME_SIGMA_S
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.common.arrays import Bools, Floats

_EARLY_S = 3 * EXPECTED_TIME_SIGMA_S


def is_to_come(burn: Burn, summary: Summary) -> bool:
    """Whether a planned burn lies ahead. One that came early, as the data show, must not be flown twice."""
    end_s = data_span_s(summary)[1]
    return _start_s(burn) > end_s and not any(
        done.planned and _start_s(done) <= end_s and abs(done.time_s - burn.time_s) < _EARLY_S
        for done in summary.burns
    )


class Prediction:
    """The entry's own track as far as that goes and agrees with the plan, and a flight from there.

    It is an `Orbit`, so it takes Unix times. With no `plan`, the burns that the entry expects stand.
    """

    def __init__(
        self,
        folder: Path,
        entry: EntryOrbit,
        end_s: float | None = None,
        plan: Sequence[Burn] | None = None,
    ) -> None:
        self._folder, self._entry = folder, entry
        self.start_s, self._track_end_s = entry.span_s
        self.end_s = self._track_end_s if end_s is None else end_s
        self.data_end_s = data_span_s(entry.summary)[1]

        begun = [burn for burn in entry.summary.burns if not (burn.planned and is_to_come(burn, entry.summary))]
        expected = [burn for burn in entry.summary.burns if burn not in begun]
        planned = expected if plan is None else [burn for burn in plan if is_to_come(burn, entry.summary)]
        self._burns = [*begun, *planned]
        self._added = [burn for burn in planned if not _is_among(burn, expected)]
        self._dropped = [burn for burn in expected if not _is_among(burn, planned)]
        self._parting_s = min([self._track_end_s, *map(_start_s, self._added + self._dropped)])
        plan_end_s = None if plan is None else max((burn.time_s for burn in planned), default=self.data_end_s)
        self.to_come = ErrorToCome(folder, entry.summary, self._track_end_s, self._added, plan_end_s)
        self.after_data = ErrorToCome(folder, entry.summary, self.data_end_s, planned)

    def covers(self, times_s: Floats) -> Bools:
        return (times_s >= self.start_s) & (times_s <= self.end_s)

    def position_at(self, times_s: Floats) -> Floats:
        flown = (times_s > self._parting_s) & (self.end_s > self._parting_s)
        position_m = np.empty((len(times_s), 3))
        position_m[~flown] = self._entry.position_at(jvm.to_atomic(times_s[~flown]))
        if flown.any() and self._entry.summary.model == "numerical":
            position_m[flown] = self._flight.position(jvm.to_atomic(times_s[flown]))
        elif flown.any():
            position_m[flown] = self._by_elements_m(times_s[flown])
        return position_m

    def stated_rtn(self, times_s: Floats) -> Floats:
        """The fit's own covariance of R, T, N and their rates (n, 6, 6), in free flight beyond its end."""
        return self._entry.fitted_rtn(jvm.to_atomic(times_s))

    @cached_property
    def _flight(self) -> propagation.Flight:
        start_s, state = self._last_state()
        nodes_s = propagation.grid(*jvm.to_atomic(np.array([start_s, self.end_s + propagation.STEP_S])))
        with jvm.orekit_errors("propagate the orbit"):
            surface = propagation.sphere(self._entry.summary.radiation_m2_kg)
            propagator = propagation.propagator(float(nodes_s[0]), state, surface)
            burns = [rest for burn in self._burns if (rest := _rest_of(burn, start_s))]
            return propagation.fly(propagator, nodes_s, burns)

    def _last_state(self) -> tuple[float, Floats]:
        """The time and the Earth-fixed state from which the flight starts.

        The OEM's velocity is far finer than `ephemeris.csv` would give. But the OEM was written with the Earth
        orientation of its day, so its state is turned onto the Earth-fixed position.
        """
        times_s, inertial = self._entry.inertial.times_s, self._entry.inertial.states
        last = [np.searchsorted(times_s, self._parting_s, "right") - 1]
        position_m, velocity_m_s = jvm.convert(times_s[last], inertial[last], "EME2000", "ITRF").reshape(2, 3)
        [stored_m] = self._entry.position_at(jvm.to_atomic(times_s[last]))
        turn_rad = np.cross(position_m, stored_m) / (position_m @ position_m)
        state = Rotation.from_rotvec(turn_rad).apply([position_m, velocity_m_s])
        return float(times_s[last][0]), state.ravel()

    @cached_property
    def _elements(self) -> Orbit:
        return read_orbit(self._folder / "orbit.tle")

    def _by_elements_m(self, times_s: Floats) -> Floats:
        """A state of SGP4's is too rough to fly from, so its elements go on, with the plan added."""
        position_m = self._elements.position_at(times_s)
        for burn in self._added:
            moved_m = burn_response_rtn(times_s, burn.time_s, burn.duration_s) @ burn.dv_rtn_m_s
            position_m += np.einsum("ni,nij->nj", moved_m, ring_axes(position_m))
        return position_m


def _start_s(burn: Burn) -> float:
    return burn.time_s - max(burn.duration_s, SHORTEST_BURN_S) / 2


def _is_among(burn: Burn, burns: Sequence[Burn]) -> bool:
    return any(
        abs(burn.time_s - other.time_s) < 1 and np.allclose(burn.dv_rtn_m_s, other.dv_rtn_m_s, atol=1e-5)
        for other in burns
    )


def _rest_of(burn: Burn, from_s: float) -> Burn | None:
    """The part of a burn that comes after a time."""
    if _start_s(burn) >= from_s:
        return burn
    whole_s = 2 * (burn.time_s - _start_s(burn))
    if (left_s := _start_s(burn) + whole_s - from_s) <= 0:
        return None
    r, t, n = (dv * left_s / whole_s for dv in burn.dv_rtn_m_s)
    duration_s = max(left_s, SHORTEST_BURN_S)
    # A millisecond late, since Orekit misses an ignition at its very start.
    return replace(burn, time_s=from_s + 1e-3 + duration_s / 2, dv_rtn_m_s=(r, t, n), duration_s=duration_s)
