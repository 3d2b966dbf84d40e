"""Simulated measurements for the calibration procedures, made from the physics and not from their formulae."""

import re
import tomllib
from dataclasses import replace

import numpy as np

from geotdoa.center_service.formats.tdoa.tdoa_table import write_tdoa
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.common.times import Label, format_time
from geotdoa.common.wgs84 import LIGHT_M_S, Position
from geotdoa.simulator.measurements import normal_points
from geotdoa.simulator.network import PUBLISHED, SimulatedNetwork, SimulatedStation, thinned
from support.orekit_dates import to_date

DISHES = PUBLISHED[0].position, Position(46.97182, 31.97310, 81.0)  # 15 m apart


def write_set_up(folder, start_s, name, dishes, cables_m, late_trigger_m, minutes=1, seconds=30, **receiver):
    """Capture files of mykolaiv and a station whose pulse comes late, unknown to its files."""

    class LateTrigger(SimulatedNetwork):
        def capture(self, *arguments):
            return replace(super().capture(*arguments), pps_delay_s=0.0)

    stations = [
        SimulatedStation("mykolaiv", dishes[0], 0.0, cables_m[0]),
        SimulatedStation(name, dishes[1], late_trigger_m / LIGHT_M_S, cables_m[1]),
    ]
    network = LateTrigger(stations, seed=int(start_s)).with_receivers(**receiver)
    network.write_captures(folder, thinned(Label.from_unix(start_s), minutes, seconds))
    return folder


def write_set_ups(folder, start_s, name, cables_m, late_trigger_m, **options):
    plugged = {
        "as-built": (DISHES, cables_m),
        "dishes-swapped": (DISHES[::-1], cables_m),
        "cables-swapped": (DISHES, cables_m[::-1]),
    }
    return [
        write_set_up(folder / set_up, start_s + 3600 * hour, name, *parts, late_trigger_m, **options)
        for hour, (set_up, parts) in enumerate(plugged.items())
    ]


def delayed_points(position_at, times_s, delays_m, stations=PUBLISHED, **noise):
    """Points of stations that see the signal late by `delays_m`, by name."""
    return [
        replace(p, range_diff_m=p.range_diff_m + delays_m[p.station] - delays_m[p.reference])
        for p in normal_points(position_at, np.asarray(times_s, float), stations, **noise)
    ]


def write_table(path, points):
    with path.open("w", encoding="utf-8") as file:
        write_tdoa(points, file)
    return path


def write_oem(path, times_s, fixed_m):
    header = f"""CCSDS_OEM_VERS = 2.0
CREATION_DATE = 2026-01-01T00:00:00
ORIGINATOR = OPERATOR
META_START
OBJECT_NAME = EUTELSAT 13B
OBJECT_ID = 2006-032A
CENTER_NAME = EARTH
REF_FRAME = ITRF2014
TIME_SYSTEM = UTC
START_TIME = {format_time(times_s[0])[:-1]}
STOP_TIME = {format_time(times_s[-1])[:-1]}
META_STOP
"""
    states_km = np.hstack([fixed_m, np.gradient(fixed_m, times_s, axis=0)]) / 1e3
    lines = (
        f"{format_time(t)[:-1]} {' '.join(f'{v:.7f}' for v in state)}\n"
        for t, state in zip(times_s, states_km, strict=True)
    )
    path.write_text(header + "".join(lines))
    return path


def orekit_angles_deg(position_at, times_s, observer, on_plate):
    """Right ascension and declination (n, 2) by Orekit's own measurement model."""
    jvm.start()
    from org.hipparchus.geometry.euclidean.threed import Vector3D
    from org.orekit.bodies import GeodeticPoint
    from org.orekit.estimation.measurements import AngularRaDec, GroundStation, ObservableSatellite
    from org.orekit.estimation.measurements.modifiers import AberrationModifier
    from org.orekit.frames import TopocentricFrame
    from org.orekit.models.earth import ReferenceEllipsoid
    from org.orekit.propagation import SpacecraftState
    from org.orekit.utils import AbsolutePVCoordinates, PVCoordinates

    point = GeodeticPoint(*np.radians([observer.lat_deg, observer.lon_deg]), float(observer.height_m))
    telescope = GroundStation(
        TopocentricFrame(ReferenceEllipsoid.getWgs84(jvm.frame("ITRF")), point, "telescope")
    )
    fixed = np.hstack([position_at(times_s), position_at(times_s + 0.5) - position_at(times_s - 0.5)])
    gcrf, angles = jvm.frame("GCRF"), []
    for time_s, state in zip(times_s, jvm.convert(times_s, fixed, "ITRF", "GCRF"), strict=True):
        date = to_date(time_s)
        measurement = AngularRaDec(
            telescope, gcrf, date, [0.0, 0.0], [1.0, 1.0], [1.0, 1.0], ObservableSatellite(0)
        )
        if on_plate:
            measurement.addModifier(AberrationModifier())
        for driver in measurement.getParametersDrivers():
            driver.setReferenceDate(date)
        motion = AbsolutePVCoordinates(gcrf, date, PVCoordinates(Vector3D(*state[:3]), Vector3D(*state[3:])))
        angles.append(
            list(measurement.estimateWithoutDerivatives([SpacecraftState(motion)]).getEstimatedValue())
        )
    return np.degrees(angles)


def write_angles(path, times_s, angles_deg):
    rows = (
        f"{format_time(t)},{ra % 360:.8f},{dec:.8f}\n" for t, (ra, dec) in zip(times_s, angles_deg, strict=True)
    )
    path.write_text("time,ra_deg,dec_deg\n" + "".join(rows))
    return path


def stated(snippet, label):
    """The value and the sigma that a snippet's comment gives for a label."""
    return tuple(map(float, re.search(rf"# {label}: +(\S+) \+- (\S+)", snippet).groups()))


def pasted(config, snippet):
    """The config after doing as the snippet's comments say."""
    for name, keys in tomllib.loads(snippet)["station"].items():
        if "change" in keys:
            config += re.search(rf'\[\[station\."?{name}"?\.change\]\][^[]*', snippet)[0]
            continue
        old = re.search(rf'(?m)^\[station\."?{name}"?\].*\n((?:[^[].*\n|\n)*)', config)
        kept = [line for line in old[1].splitlines() if line.split(" =")[0] not in keys]
        added = [f"{key} = {value}" for key, value in keys.items()]
        config = config[: old.start(1)] + "\n".join([*added, *kept, ""]) + config[old.end(1) :]
    return config
