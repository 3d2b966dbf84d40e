"""Simulated minutes through the correlator and calibration, for tests and benchmarks."""

from dataclasses import replace

import numpy as np

from geotdoa.center_service.correlation.f_arrays.minute import correlate_minute
from geotdoa.center_service.correlation.normal_points import normal_points
from geotdoa.center_service.correlation.settings import CorrelationSettings
from geotdoa.center_service.network.stations import Station
from geotdoa.center_service.network.targets import Target
from geotdoa.common.times import Label
from geotdoa.simulator.network import PUBLISHED, SimulatedNetwork

MINUTE = Label.parse("2016-06-11T00:00:00Z").minute
FIVE = SimulatedNetwork()
THREE = SimulatedNetwork(PUBLISHED[:3])
TWO = SimulatedNetwork(PUBLISHED[:2])


def with_station(network, name, **changes):
    return replace(network, stations=[replace(s, **changes) if s.name == name else s for s in network.stations])


def capture(network, name, seconds, minute=MINUTE, **options):
    return network.capture(name, [Label(minute, second) for second in seconds], **options)


def captures(network, seconds=range(12), minute=MINUTE, **options):
    return {s.name: capture(network, s.name, seconds, minute, **options) for s in network.stations}


def some(capture, rows):
    rows = list(rows)
    return replace(capture, seconds=tuple(capture.seconds[i] for i in rows), f=capture.f[rows])


def correlated(network, files, settings=CorrelationSettings(), **options):  # noqa: B008 (it is frozen)
    files = list(files.values() if isinstance(files, dict) else files)
    order = [station.name for station in network.stations]
    slot_m = Target(network.longitude_deg).slot_m
    return correlate_minute(files[0].seconds[0].minute, files, order, settings, slot_m=slot_m, **options)


def calibrated(network, raw_points, rates_known=True):
    stations = {
        s.name: Station(
            hardware_delay_m=s.hardware_delay_m,
            rate_error_ppm=s.receiver.rate_error_ppm if rates_known else None,
        )
        for s in network.stations
    }
    return list(normal_points(raw_points, stations, network.stations[0].name))


def errors_m(network, points):
    return np.array(
        [p.range_diff_m - network.true_range_diff_m(p.station, p.reference, p.time_s) for p in points]
    )


def faults_of(result):
    return {station.station: set(station.faults) for station in result.stations if station.faults}


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
