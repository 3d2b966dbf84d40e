"""An orbit as CCSDS Orbit Data Messages in KVN, by Orekit's writers: OPM, OEM and OMM."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from geotdoa.center_service.formats.orbits.tle import Tle
from geotdoa.center_service.formats.text.ccsds import comment_lines, kvn_value
from geotdoa.center_service.formats.text.participants import UNKNOWN_COSPAR_ID
from geotdoa.center_service.orbit.dynamics.burn import Burn
from geotdoa.center_service.orbit.solution import Solution
from geotdoa.common.arrays import Floats
from geotdoa.common.times import DAY_S, format_time

_NOMINAL_MASS_KG = 1000.0  # an OPM with manoeuvres must state one, and TDOA shows only area over mass
_COVARIANCE_EVERY = 12  # states, so about hourly
_MU_M3_S2 = 3.986004415e14


@dataclass(frozen=True)
class Heading:
    """What each message says about its satellite, and its opening comments."""

    name: str
    norad_id: int | None
    comments: tuple[str, ...]
    cospar_id: str | None = None


def opm_text(solution: Solution, heading: Heading) -> str:
    """The state at the epoch with its covariance, and the burns of the arc."""
    from java.util import ArrayList
    from org.orekit.files.ccsds.ndm.odm import OdmCommonMetadata, SpacecraftParameters, StateVector
    from org.orekit.files.ccsds.ndm.odm.opm import Opm, OpmData
    from org.orekit.files.ccsds.section import Segment

    track, index = solution.track, int(np.argmin(np.abs(solution.track.times_s - solution.epoch_s)))
    state = StateVector()
    state.setEpoch(_date(solution.epoch_s))
    for axis in range(3):
        state.setP(axis, round(track.inertial[index, axis], 4))
        state.setV(axis, round(track.inertial[index, axis + 3], 7))
    body = SpacecraftParameters()
    body.addComment("The mass is nominal: only SOLAR_RAD_COEFF x SOLAR_RAD_AREA / MASS is estimated.")
    body.setMass(_NOMINAL_MASS_KG)
    if solution.radiation_m2_kg is not None:
        body.setSolarRadArea(round(max(solution.radiation_m2_kg, 0) * _NOMINAL_MASS_KG, 4))
        body.setSolarRadCoeff(1.0)
    manoeuvres = ArrayList([_manoeuvre(burn, solution.epoch_s) for burn in solution.burns])
    covariance = _covariance(solution.epoch_s, track.covariance[index])
    data = OpmData(state, None, body, covariance, manoeuvres, None, _NOMINAL_MASS_KG)
    segment = Segment(_described(OdmCommonMetadata(), heading, "EME2000"), data)
    return _written("Opm", Opm(_header(heading), ArrayList([segment]), *_context(), _NOMINAL_MASS_KG))


def oem_text(solution: Solution, heading: Heading) -> str:
    """The whole track with covariances. An OEM has no keywords for burns, so comments list them."""
    from java.util import ArrayList
    from org.hipparchus.geometry.euclidean.threed import Vector3D
    from org.orekit.files.ccsds.ndm.odm.oem import InterpolationMethod, Oem, OemData, OemMetadata, OemSegment
    from org.orekit.utils import TimeStampedPVCoordinates

    track = solution.track
    metadata = _described(OemMetadata(3), heading, "EME2000")
    metadata.setStartTime(_date(track.times_s[0]))
    metadata.setStopTime(_date(track.times_s[-1]))
    metadata.setInterpolationMethod(InterpolationMethod.HERMITE)  # local, so a burn disturbs one step only
    data = OemData()
    data.addComment(f"States after {format_time(solution.end_s)} are a prediction.")
    for burn in solution.burns:
        dv = " ".join(f"{value:.5f}" for value in burn.dv_rtn_m_s)
        data.addComment(
            f"Manoeuvre centred on {format_time(burn.time_s)}, {burn.duration_s:.0f} s long, "
            f"R T N = {dv} m/s{', provisional' if burn.provisional else ''}"
        )
    for index, (time_s, state) in enumerate(zip(track.times_s, track.inertial, strict=True)):
        position, velocity = Vector3D(*state[:3].round(4).tolist()), Vector3D(*state[3:].round(7).tolist())
        data.addData(TimeStampedPVCoordinates(_date(time_s), position, velocity), False)
        if index % _COVARIANCE_EVERY == 0 or time_s == solution.epoch_s:
            data.addCovarianceMatrix(_covariance(time_s, track.covariance[index]))
    segments = ArrayList([OemSegment(metadata, data, _MU_M3_S2)])
    return _written("Oem", Oem(_header(heading), segments, *_context(), _MU_M3_S2))


def omm_text(tle: Tle, heading: Heading) -> str:
    """The same elements as the TLE."""
    from java.util import ArrayList
    from org.orekit.files.ccsds.ndm.odm import KeplerianElements
    from org.orekit.files.ccsds.ndm.odm.omm import Omm, OmmData, OmmMetadata, OmmTle
    from org.orekit.files.ccsds.section import Segment
    from org.orekit.orbits import PositionAngleType

    record = tle.record
    metadata = _described(OmmMetadata(), heading, "TEME")
    metadata.setMeanElementTheory("SGP4")
    elements = KeplerianElements()
    elements.setEpoch(_date(tle.epoch_s))
    elements.setMeanMotion(record.no_kozai / 60)
    elements.setE(record.ecco)
    elements.setI(record.inclo)
    elements.setRaan(record.nodeo)
    elements.setPa(record.argpo)
    elements.setAnomalyType(PositionAngleType.MEAN)
    elements.setAnomaly(record.mo)
    block = OmmTle()
    block.setEphemerisType(0)
    block.setClassificationType("U")
    block.setNoradID(record.satnum)
    block.setElementSetNo(record.elnum)
    block.setRevAtEpoch(record.revnum)
    for set_term in (block.setBStar, block.setMeanMotionDot, block.setMeanMotionDotDot):
        set_term(0.0)
    segment = Segment(metadata, OmmData(elements, None, block, None, None, _NOMINAL_MASS_KG))
    return _written("Omm", Omm(_header(heading), ArrayList([segment]), *_context()))


def _date(time_s: float) -> Any:
    """To the millisecond, as in the entry's tables."""
    from org.orekit.time import AbsoluteDate, TimeScalesFactory

    return AbsoluteDate(format_time(time_s), TimeScalesFactory.getUTC())


def _context() -> tuple[Any, Any]:
    from org.orekit.data import DataContext
    from org.orekit.utils import IERSConventions

    return IERSConventions.IERS_2010, DataContext.getDefault()


def _frame(name: str) -> Any:
    from org.orekit.files.ccsds.definitions import FrameFacade

    conventions, context = _context()
    return FrameFacade.parse(name, conventions, True, context, True, True, False)


def _header(heading: Heading) -> Any:
    from org.orekit.files.ccsds.ndm.odm import OdmHeader

    header = OdmHeader()
    header.setFormatVersion(2.0)
    for comment in heading.comments:
        for line in comment_lines(comment):
            header.addComment(line)
    header.setCreationDate(_date(int(time.time())))
    header.setOriginator("GEOTDOA")
    return header


def _described(metadata: Any, heading: Heading, frame: str) -> Any:
    from org.orekit.files.ccsds.definitions import BodyFacade, TimeSystem

    if heading.norad_id:
        metadata.addComment(f"NORAD catalog number {heading.norad_id}.")
    if not heading.cospar_id:
        metadata.addComment("The international designator is not known: OBJECT_ID stands in for it.")
    metadata.setObjectName(kvn_value(heading.name))
    metadata.setObjectID(heading.cospar_id or UNKNOWN_COSPAR_ID)
    metadata.setCenter(BodyFacade("EARTH", None))
    metadata.setReferenceFrame(_frame(frame))
    metadata.setTimeSystem(TimeSystem.UTC)
    return metadata


def _covariance(time_s: float, matrix: Floats) -> Any:
    from org.orekit.files.ccsds.ndm.odm import CartesianCovariance

    covariance = CartesianCovariance(lambda: None)
    covariance.setEpoch(_date(time_s))
    covariance.setReferenceFrame(_frame("EME2000"))
    for row, column in zip(*np.tril_indices(6), strict=True):
        covariance.setCovarianceMatrixEntry(int(row), int(column), float(matrix[row, column]))
    return covariance


def _manoeuvre(burn: Burn, epoch_s: float) -> Any:
    from org.orekit.files.ccsds.ndm.odm.opm import Maneuver

    manoeuvre = Maneuver()
    if burn.time_s + burn.duration_s / 2 <= epoch_s:
        manoeuvre.addComment("Before the epoch: the state already holds it.")
    if burn.provisional:
        manoeuvre.addComment("Provisional.")
    manoeuvre.setEpochIgnition(_date(burn.time_s - burn.duration_s / 2))
    manoeuvre.setDuration(round(float(burn.duration_s), 3))
    manoeuvre.setDeltaMass(-1e-6)  # unknown, and the standard wants it below zero
    manoeuvre.setReferenceFrame(_frame("RTN"))
    for axis, dv_m_s in enumerate(burn.dv_rtn_m_s):
        manoeuvre.setDV(axis, round(float(dv_m_s), 7))
    return manoeuvre


def _written(kind: str, message: Any) -> str:
    from java.lang import StringBuilder
    from org.orekit.files.ccsds.ndm import WriterBuilder
    from org.orekit.files.ccsds.utils.generation import KvnGenerator
    from org.orekit.utils import TruncatedCcsdsFormatter

    text = StringBuilder()
    units_column = 0  # none: not every reader takes them
    generator = KvnGenerator(text, 20, kind, float(DAY_S), units_column, TruncatedCcsdsFormatter())
    getattr(WriterBuilder(), f"build{kind}Writer")().writeMessage(generator, message)
    return str(text.toString())
