"""The sky: spells of two days with a short file every few hours, a close neighbour, and a move half way."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from geotdoa.common.capture import file_name
from geotdoa.common.capture_file import encode_capture
from geotdoa.common.times import DAY_S, Label, day_of, format_time, parse_time
from geotdoa.common.wgs84 import LIGHT_M_S
from geotdoa.simulator.network import PUBLISHED, SimulatedNetwork
from geotdoa.simulator.truth import true_orbit

START_S = int(parse_time("2027-03-05"))  # the day after the newest of the released fixtures
TICK_S = 3 * 3600
SPELL_S = 2 * int(DAY_S)
NETWORK = SimulatedNetwork([*PUBLISHED[:3], PUBLISHED[4]])
NEW_SLOT_DEG = 33.0
_RECORDS = 10  # the fewest that give a normal point
_SHAPE = {"inclination_deg": 0.04, "eccentricity": 2e-4}
_NEIGHBOUR = _SHAPE | {"inclination_deg": 0.05}
_OEM = """CCSDS_OEM_VERS = 2.0
CREATION_DATE = {0}
ORIGINATOR = SIMULATOR
META_START
OBJECT_NAME = NEIGHBOUR
OBJECT_ID = 2020-001A
CENTER_NAME = EARTH
REF_FRAME = ITRF2000
TIME_SYSTEM = UTC
START_TIME = {0}
STOP_TIME = {1}
META_STOP
"""


@dataclass(frozen=True)
class Sky:
    days: int
    spells: int
    seed: int

    @cached_property
    def spells_s(self):
        return [START_S + n * (self.days // self.spells) * int(DAY_S) for n in range(self.spells)]

    @property
    def move_s(self):
        return self.spells_s[self.spells // 2]

    @property
    def ticks_s(self):
        return range(START_S, START_S + self.days * int(DAY_S), TICK_S)

    def record(self, folder):
        """Write all files. Returns the paths of each tick that has some, by station."""
        folder.mkdir(parents=True)
        paths = {}
        for start_s in self.spells_s:
            network = self._network(start_s)
            for time_s in range(start_s, start_s + SPELL_S, TICK_S):
                seconds = [Label.from_unix(time_s + second) for second in range(_RECORDS)]
                paths[time_s] = {s.name: folder / file_name(s.name, seconds[0]) for s in network.stations}
                for name, path in paths[time_s].items():
                    path.write_bytes(encode_capture(network.capture(name, seconds)))
        return paths

    def neighbour_orbits(self, folder):
        """Write an OEM of a close neighbour for each spell. Returns the paths by the days of their arrival."""
        folder.mkdir(parents=True)
        paths = {}
        for start_s in self.spells_s:
            orbit = true_orbit(self._slot_deg(start_s) + 0.001, start_s - 60, start_s + SPELL_S, **_NEIGHBOUR)
            times_s = np.arange(start_s, start_s + SPELL_S - TICK_S, 600.0)
            velocities_m_s = orbit.position_at(times_s + 0.5) - orbit.position_at(times_s - 0.5)
            states_km = np.hstack([orbit.position_at(times_s), velocities_m_s]) / 1000
            stamps = [format_time(time_s).removesuffix("Z") for time_s in times_s]
            rows = (
                " ".join([stamp, *map("{:.9f}".format, km)])
                for stamp, km in zip(stamps, states_km, strict=True)
            )
            text = _OEM.format(stamps[0], stamps[-1]) + "\n".join(rows) + "\n"
            for day_s in range(start_s, start_s + SPELL_S, int(DAY_S)):
                paths[day_s] = folder / f"neighbour-{day_of(day_s)}.oem"
                paths[day_s].write_text(text)
        return paths

    def _slot_deg(self, time_s):
        return NEW_SLOT_DEG if time_s >= self.move_s else NETWORK.longitude_deg

    def _network(self, start_s):
        orbit = true_orbit(self._slot_deg(start_s), start_s, start_s + SPELL_S, **_SHAPE)
        satellite_m = orbit.position_at(np.array([float(start_s)]))[0]
        flights_s = [np.linalg.norm(satellite_m - s.position.fixed_m) / LIGHT_M_S for s in NETWORK.stations]
        stations = [
            replace(station, pps_delay_s=round(float(flight_s - flights_s[0]), 6))
            for station, flight_s in zip(NETWORK.stations, flights_s, strict=True)
        ]
        return SimulatedNetwork(stations, orbit.position_at, seed=self.seed)
