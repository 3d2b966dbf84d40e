"""What the demo simulates: radios at the observatory's sites, and two satellites at 13 E; one of them burns."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Self

from geotdoa.center_service.orbit.dynamics.burn import Burn
from geotdoa.common.schedule import TURN_S
from geotdoa.common.times import DAY_S, Label, to_unix
from geotdoa.simulator.dish import Dish
from geotdoa.simulator.emulators.b200 import Board
from geotdoa.simulator.network import PUBLISHED, SimulatedNetwork, in_the_field
from geotdoa.simulator.signal import Transponder
from geotdoa.simulator.truth import TrueOrbit, true_orbit

SECONDS = range(
    TURN_S - 6, TURN_S + 6
)  # of a minute: the end of one satellite's turn, and the start of the other's
DELAY_SIGMA_M = 0.3  # how well the center knows each station's hardware delay
LNB_OSCILLATOR_HZ = 9750e6
_BURN_AT_S = 13 * 3600 + 20 * 60
_BURN_RTN_M_S = (0.0, 0.06, 0.0)  # a usual east-west correction


@dataclass(frozen=True)
class Satellite:
    frequency_hz: float
    network: SimulatedNetwork  # the stations, as they hear it
    orbit: TrueOrbit

    @property
    def name(self) -> str:
        return self.network.target


@dataclass(frozen=True)
class Scenario:
    day: date
    every: int  # only each such minute is recorded
    satellites: tuple[Satellite, Satellite]

    @classmethod
    def build(cls, day: date, every: int, seed: int, days: int = 1) -> Self:
        """The satellites fly for `days` from the start of `day`. Starts Java."""
        network = SimulatedNetwork([in_the_field(station, seed) for station in PUBLISHED], seed=seed)
        start_s = to_unix(day)
        end_s = start_s + days * DAY_S
        orbit = true_orbit(network.longitude_deg, start_s, end_s, [Burn(start_s + _BURN_AT_S, _BURN_RTN_M_S)])
        # It keeps 15 km to the east, on a smaller loop.
        beside = true_orbit(
            network.longitude_deg + 0.02, start_s, end_s, inclination_deg=0.02, eccentricity=1e-4
        )
        transponder = Transponder("8psk", symbol_rate_hz=27.5e6, payload=1)
        neighbour = replace(
            network, target="eutelsat-13c", transponder=transponder, position_at=beside.position_at
        )
        first = Satellite(11541e6, replace(network, position_at=orbit.position_at), orbit)
        return cls(day, every, (first, Satellite(10853e6, neighbour, beside)))

    @property
    def network(self) -> SimulatedNetwork:
        """That of the first satellite. The stations are the same for both."""
        return self.satellites[0].network

    @property
    def minutes(self) -> range:
        """Those of the day that are recorded."""
        first = int(to_unix(self.day)) // 60
        return range(first, first + DAY_S // 60, self.every)

    @property
    def seconds(self) -> list[Label]:
        return [Label(minute, second) for minute in self.minutes for second in SECONDS]

    def dish(self, station: str) -> Dish:
        downlinks = [each.network.downlink(station, each.frequency_hz) for each in self.satellites]
        return Dish(downlinks, LNB_OSCILLATOR_HZ + self.network.station(station).receiver.carrier_offset_hz)

    def board(self, station: str) -> Board:
        """A B200's crystal is ten times as good as that of the scope which the station was drawn with."""
        return Board(crystal_error_ppm=self.network.station(station).receiver.rate_error_ppm / 10)
