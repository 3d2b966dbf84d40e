import numpy as np
import pytest
from astropy.coordinates import EarthLocation
from astropy.time import Time

from geotdoa.center_service.approaches.uncertain_orbit import read_outside_orbits
from geotdoa.common.errors import InputError
from geotdoa.common.times import parse_time
from tests.center_service.formats.orbits.samples import (
    CASES,
    NODES_S,
    START_S,
    case,
    edited,
    miss_m,
    read,
    true_m,
)

TIMES, ELAPSED_S = Time(NODES_S, format="unix", precision=6), NODES_S - START_S
EPOCH = "ScenarioEpoch 11 Jun 2024 00:00:00.0"


def stk(keywords, times=ELAPSED_S, values=None, layout="TimePos"):
    values = true_m() if values is None else values
    rows = "".join(f"{time} {' '.join(map(str, row))}\n" for time, row in zip(times, values, strict=True))
    return f"stk.v.12.0\n# WrittenBy x\nBEGIN Ephemeris\n{keywords}\nEphemeris{layout}\n\n{rows}END Ephemeris\n"


def teme_km():
    return np.loadtxt(CASES / "oem-teme.oem", skiprows=14, usecols=(1, 2, 3))


@pytest.mark.parametrize(
    ("keywords", "times"),
    [
        (EPOCH, ELAPSED_S),
        ("ScenarioEpoch 1 Jan 2016 00:00:00", NODES_S - parse_time("2016-01-01") + 1),  # with a leap second
        ("TimeFormat UTCG", TIMES.strftime("%d %b %Y %H:%M:%S.%f")),
        ("TimeFormat TAIG", TIMES.tai.strftime("%d %b %Y %H:%M:%S.%f")),
        ("timeformat iso-ymd", TIMES.isot),
        ("TimeFormat ISO-YD", TIMES.strftime("%Y-%jT%H:%M:%S")),
        ("TimeFormat JDate", TIMES.to_value("jd", "str")),
        ("TimeFormat ModJDate", TIMES.to_value("mjd", "str")),
    ],
)
def test_each_time_format_dates_an_inertial_orbit_as_astropy_does(tmp_path, keywords, times):
    text = stk(f"{keywords}\n\tCoordinateSystem\t\tTEMEOfDate\nDistanceUnit Kilometers", times, teme_km())
    assert miss_m(read(tmp_path, text)) < 0.2


@pytest.mark.parametrize(
    ("system", "frame"),
    [
        ("J2000", "EME2000"),
        ("ICRF", "GCRF"),
        ("TrueOfDate", "TOD"),
        ("MeanOfDate", "MOD"),
        ("TEMEOfEpoch", "TEME\nREF_FRAME_EPOCH = 2024-01-01T00:00:00"),
    ],
)
def test_a_coordinate_system_is_the_frame_of_an_oem(tmp_path, system, frame):
    keywords = f"{EPOCH}\nCoordinateSystem {system}\nCoordinateSystemEpoch 1 Jan 2024 00:00:00"
    expected_m = read(tmp_path, edited(case("oem-teme.oem"), "TEME", frame)).position_at(NODES_S)
    found_m = read(tmp_path, stk(keywords, values=teme_km() * 1000)).position_at(NODES_S)
    assert np.abs(found_m - expected_m).max() < 1e-3


def test_latitude_and_longitude_are_geodetic_or_geocentric_as_stated(tmp_path):
    lon, lat, height = EarthLocation.from_geocentric(*true_m().T, unit="m").geodetic
    radius_m = np.linalg.norm(true_m(), axis=1)
    geocentric = [np.degrees(np.arcsin(true_m()[:, 2] / radius_m)), lon.deg, radius_m]
    for layout, columns in [("LLATimePos", [lat.deg, lon.deg, height.value]), ("LLRTimePos", geocentric)]:
        assert miss_m(read(tmp_path, stk(EPOCH, values=np.transpose(columns), layout=layout))) < 0.1


@pytest.mark.parametrize("rows_at_burn", [1, 2])
def test_the_corner_of_a_burn_between_segments_is_kept(tmp_path, rows_at_burn):
    def path_m(elapsed_s):
        return [42e6, 0, 0] + np.maximum(elapsed_s - 21600, 0)[:, None] * [0, 0, 1.0]

    elapsed_s = np.sort([*ELAPSED_S, *[21600] * (rows_at_burn - 1)])
    keywords = f"{EPOCH}\nBEGIN SegmentBoundaryTimes\n0\n2.16e4\n43200\nEND SegmentBoundaryTimes"
    orbit, between_s = read(tmp_path, stk(keywords, elapsed_s, path_m(elapsed_s))), ELAPSED_S[1:] - 700
    assert np.abs(orbit.position_at(START_S + between_s) - path_m(between_s)).max() < 1e-3


def test_the_count_of_points_is_honoured_and_a_covariance_is_not_taken_for_positions(tmp_path):
    covariance = "CovarianceTimePos\n0 1 0 1\n0 0 1\nEND Ephemeris"
    text = edited(case("stk-fixed.e"), "Points 25", "Points 10", "END Ephemeris", covariance)
    assert read(tmp_path, text).end_s == NODES_S[9]
    remarks = " ".join(read_outside_orbits(tmp_path / "orbit")[0].remarks)
    assert "leaves 10" in remarks and "covariance in its file is not read" in remarks


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Body Earth", "Body Moon", "CentralBody Moon"),
        ("System Fixed", "System AWB Mine Satellite/a", "CoordinateSystem AWB Mine"),
        ("System Fixed", "System MeanOfEpoch", "CoordinateSystemEpoch is missing"),
        ("CoordinateSystem Fixed", "CoordinateAxes J2000", "line 8: 'CoordinateAxes J2000' is unknown"),
        ("CentralBody Earth", "DistanceUnit Kilometers", "check the unit"),
        ("CentralBody Earth", "DistanceUnit Feet", "DistanceUnit Feet is not supported; use Meters"),
        ("CentralBody Earth", "TimeFormat EpMin", "TimeFormat EpMin"),
        ("CentralBody Earth", "TimeScale TDB", "TimeScale TDB"),
        ("CentralBody Earth", "TimeFormat JDate", "line 10: as JDate"),
        ("ScenarioEpoch", "# ScenarioEpoch", "ScenarioEpoch is missing"),
        ("TimePosVel", "MSLLLATimePos", "layout EphemerisMSLLLATimePos"),
        ("TimePosVel", "TimePos", "line 10: EphemerisTimePos takes a time and 3 numbers"),
        ("END Ephemeris", "", "cut short"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, edited(case("stk-fixed.e"), old, new))
