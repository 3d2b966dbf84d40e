"""Daemons on emulated radios, through the center's correlator, against the simulator's geometry."""

from dataclasses import dataclass, replace
from itertools import groupby

from geotdoa.simulator.emulators.b200 import Board
from geotdoa.simulator.network import PUBLISHED, SimulatedNetwork
from geotdoa.simulator.signal import Dish, Transponder
from support import radio_rig, scenes
from support.station_rig import START_S

LEAD_S = 40  # from a daemon's start to the first whole minute
# Their delays are 0, 1.27 and 2.66 ms.
STATIONS = PUBLISHED[0], PUBLISHED[1], PUBLISHED[4]


@dataclass(frozen=True)
class Hardware:
    """What differs from station to station, in the order of STATIONS."""

    crystal_errors_ppm: tuple = (1.3721, -1.8437, 0.4129)
    lnb_offsets_hz: tuple = (0.3e6, -0.2e6, 0.0)
    has_10_mhz: bool = False
    radio: object = radio_rig.KU


def network_of(symbol_rate_hz=22e6, roll_off=0.35, es_n0_db=8.0, payload=0, **fields):
    transponder = Transponder(symbol_rate_hz=symbol_rate_hz, roll_off=roll_off, payload=payload)
    return SimulatedNetwork(STATIONS, transponder=transponder, **fields).with_receivers(es_n0_db=es_n0_db)


def benches(folder, networks, hardware, seed=0, **keys):
    """One for each station. `networks` are by their carriers' frequencies."""
    radio = replace(hardware.radio, clock_source="external" if hardware.has_10_mhz else "internal")
    for n, station in enumerate(STATIONS):
        downlinks = [network.downlink(station.name, hz) for hz, network in networks.items()]
        yield radio_rig.make_radio_bench(
            folder / station.name,
            dish=Dish(downlinks, radio.lnb_oscillator_hz + hardware.lnb_offsets_hz[n]),
            board=Board(hardware.crystal_errors_ppm[n], has_10_mhz=hardware.has_10_mhz),
            start_s=START_S + 60 - LEAD_S,
            site=station.position,
            world={"seed": 10 * seed + n},
            station=station.name,
            pps_delay_s=station.pps_delay_s,
            radio=radio,
            **keys,
        )


def judged(network, captures):
    """The normal points of one target's captures, their errors, and the faults that the center names."""
    captures = sorted(captures, key=lambda capture: capture.seconds[0])
    results = [
        scenes.correlated(network, group) for _, group in groupby(captures, lambda c: c.seconds[0].minute)
    ]
    raw = [point for result in results for point in result.points]
    points = scenes.calibrated(network, raw)  # with a rate_error_ppm of 0, as a radio has
    faults = {fault for result in results for station in result.stations for fault in station.faults}
    return points, scenes.errors_m(network, points), faults
