"""F-arrays of stations whose dishes hear several satellites on one frequency."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from geotdoa.common.ftransform import LEAN_K_ROUND, f_array
from geotdoa.common.times import Label
from geotdoa.common.wgs84 import LIGHT_M_S
from geotdoa.simulator.network import DailyLoop, SimulatedNetwork, flight_m, named_rng
from support import scenes

CARRIER_HZ = 11.541e9


@dataclass(frozen=True)
class Beside:
    """A satellite at some kilometres outward, east and north of the target, which it leaves at `north_m_s`."""

    km: tuple[float, float, float]
    north_m_s: float = 0.3

    def __call__(self, times_s):
        east = np.radians(DailyLoop.longitude_deg)
        axes = np.array([[np.cos(east), np.sin(east), 0], [-np.sin(east), np.cos(east), 0], [0, 0, 1]])
        moved_m = self.north_m_s * (np.asarray(times_s)[..., None] - 60 * scenes.MINUTE) * axes[2]
        return DailyLoop()(times_s) + 1e3 * np.array(self.km) @ axes + moved_m


TWO_DEGREES_EAST = DailyLoop(15.0, inclination_deg=0.07)


def neighbour(network: SimulatedNetwork, position_at, payload: int = 1) -> SimulatedNetwork:
    return replace(network, position_at=position_at, transponder=replace(network.transponder, payload=payload))


def captures(levels_db, seconds=range(60), minute=scenes.MINUTE, echoes=()):
    """Each satellite's level is over that of the first one's Es/N0: a number, or one for each station.

    An echo is a station, a delay in samples and an amplitude.
    """
    first, labels = next(iter(levels_db)), tuple(Label(minute, second) for second in seconds)
    files = {}
    for i, station in enumerate(first.stations):
        receiver = station.receiver
        noise_db = 10 * np.log10(receiver.bandwidth_hz / first.transponder.symbol_rate_hz) - receiver.es_n0_db
        iq = 10 ** (noise_db / 20) * _records(first.with_receivers(es_n0_db=-np.inf), station.name, labels)
        for network, level_db in levels_db.items():
            amplitude = 10 ** (np.broadcast_to(level_db, len(first.stations))[i] / 20)
            iq = iq + amplitude * _records(network.with_receivers(es_n0_db=np.inf), station.name, labels)
        for name, delay, amplitude in echoes:
            iq = iq + (name == station.name) * amplitude * np.roll(iq, delay, axis=1)
        model = first.capture(station.name, labels[:1])
        files[station.name] = replace(model, seconds=labels, f=f_array(iq, LEAN_K_ROUND))
    return files


@lru_cache(maxsize=32)
def _records(network, name, labels):
    """With the phase that the path gives the carrier, by which two satellites beat with each other."""
    times_s = np.array([label.time_s for label in labels])
    cycles = flight_m(network.position_at, network.station(name), times_s) * CARRIER_HZ / LIGHT_M_S
    cycles += named_rng(network.transponder.payload, "oscillator").random(len(labels))
    records = np.stack([network.record(name, label) for label in labels])
    return records * np.exp(-2j * np.pi * cycles).astype(np.complex64)[:, None]


def errors_by_source(result, networks):
    """For each source, the index of the network that it is nearest to, its errors from that, and its sigmas."""
    rows = []
    for source in sorted({point.source for point in result.points}):
        points = scenes.calibrated(networks[0], [point for point in result.points if point.source == source])
        errors_m = [scenes.errors_m(network, points) for network in networks]
        nearest = int(np.argmin([scenes.rms(each) for each in errors_m]))
        rows.append((nearest, errors_m[nearest], np.array([point.sigma_m for point in points])))
    return rows
