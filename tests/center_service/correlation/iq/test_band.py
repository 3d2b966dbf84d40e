"""The correlator of I,Q, from captures to points."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

from geotdoa.center_service.correlation.iq.minute import correlate_band
from geotdoa.center_service.correlation.iq.search import WINDOW, _short_sums
from geotdoa.center_service.correlation.iq.signals import all_lags, lag_reach, long_spectra, overlaps
from geotdoa.center_service.correlation.normal_points import normal_points
from geotdoa.center_service.correlation.settings import CorrelationSettings
from geotdoa.center_service.network.stations import Station
from geotdoa.common.capture import pack_signs, unpack_signs
from geotdoa.common.capture_file import read_capture
from geotdoa.simulator.dvb import DvbS, DvbS2
from geotdoa.simulator.network import PUBLISHED, DailyLoop
from geotdoa.simulator.sky import Records
from support import independent_iq, independent_signal, scenes, skies

SHORT = replace(skies.one(0, stations=PUBLISHED[:3]), records=Records(samples=4096))
NAMES = [station.name for station in PUBLISHED]


def noise(*shape):
    return np.random.default_rng(shape).standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]


def of_captures(captures, **settings):
    return correlate_band(captures[0].seconds[0].minute, captures, NAMES, CorrelationSettings(**settings))


def assert_finds(sky, *names, result=None):
    found, ghosts = skies.by_satellite(sky, result or skies.correlated(sky))
    assert (sorted(found), ghosts) == (sorted(names), [])
    assert all(len(points) == len(sky.stations) - 1 for points, _ in found.values())
    return found


def test_the_fast_correlations_equal_plain_sums():
    a, b, reach = noise(2, 1024), noise(2, 1024)[::-1], lag_reach(1024)
    shared = overlaps(1024, 1024, reach)
    plain = np.correlate(b[1], a[1], "full")[1023 - reach : 1024 + reach]
    assert all_lags(long_spectra(a), long_spectra(b), shared)[1] * shared**0.5 == pytest.approx(plain, abs=1e-3)
    longer = noise(1024 + WINDOW + 4)
    sums = [(a[0] * longer[lag : lag + 1024]).reshape(-1, 4).sum(axis=1) for lag in range(WINDOW)]
    assert _short_sums(a[0], longer, 4, 270)[:, :256] == pytest.approx(np.array(sums), abs=1e-4)


@pytest.mark.parametrize(
    ("level_db", "shape"),
    [
        (3, {"samples": 9000}),
        (3, {"seconds": range(0, 60, 3), "samples": 3500, "rate_hz": 20e6}),
        pytest.param(0, {"seconds": [7], "samples": 200_000}, marks=pytest.mark.slow),
        pytest.param(-9, {}, marks=pytest.mark.slow),
    ],
)
def test_another_writers_files_give_true_points_offsets_and_rates(shared_data, tmp_path, level_db, shape):
    independent_iq.write_captures(shared_data, tmp_path, 1, level_db, **shape)
    result = of_captures([read_capture(path) for path in tmp_path.iterdir()])
    stations = {
        name: Station(hardware_delay_m=values[3]) for name, values in independent_signal.STATIONS.items()
    }
    points = list(normal_points(result.points, stations, "mykolaiv"))
    assert len(points) == 4
    for point, raw in zip(points, result.points, strict=True):
        error_m = point.range_diff_m - independent_signal.true_diff_m(point.station, point.time_s % 60)
        assert abs(error_m) < 4 * point.sigma_m and point.sigma_m < 5
        assert raw.rate_ppm == pytest.approx(independent_iq.FLAWS[point.station][2], abs=4 * raw.rate_sigma_ppm)
    for station in result.stations:
        assert station.offset_hz == pytest.approx(independent_iq.FLAWS[station.station][0], abs=3e3)
    assert result.sources[0].level_db == pytest.approx(level_db, abs=1.5)


def test_the_order_of_the_files_repeats_and_a_split_minute_change_nothing():
    first, *others = captures = SHORT.captures(skies.BAND_HZ, scenes.MINUTE)
    halves = [
        replace(first, seconds=first.seconds[rows], iq=first.iq[rows]) for rows in (slice(3), slice(3, 6))
    ]
    assert of_captures([*others[::-1], *halves, others[0]]) == of_captures(captures)


def test_a_station_with_few_records_or_a_dead_radio_costs_the_others_nothing():
    first, second, third = SHORT.captures(skies.BAND_HZ, scenes.MINUTE)
    for count, counts in (3, [6, 3]), (2, [6]):
        result = of_captures(
            [first, second, replace(third, seconds=third.seconds[:count], iq=third.iq[:count])]
        )
        assert sorted((point.count for point in result.points), reverse=True) == counts
    result = of_captures([replace(first, iq=0 * first.iq), second, third])
    assert [(point.station, point.reference) for point in result.points] == [("mukacheve", "kharkiv")]
    assert scenes.faults_of(result) == {"mykolaiv": {"no_signal"}}


@pytest.mark.parametrize("sign", [-1, 1])
def test_long_records_are_all_used_while_an_lnb_drifts_by_many_cells(sign):
    sky = replace(SHORT, stations=SHORT.stations[:2], records=Records(seconds=[0, 29, 58], samples=65536))
    first, second = captures = sky.captures(skies.BAND_HZ, scenes.MINUTE)
    offsets_hz = sign * 190 * np.array([-29, 0, 29])
    turn = np.exp(2j * np.pi * np.outer(offsets_hz, np.arange(65536) / 25e6))
    drifting = replace(second, iq=pack_signs(turn * sky.iq(skies.BAND_HZ, first.seconds)[1]))
    (steady,), (source,) = of_captures(captures).sources, of_captures([first, drifting]).sources
    assert source.level_db == pytest.approx(steady.level_db, abs=0.3)


def test_one_of_two_records_alone_gives_no_point():
    """The track would run from its peak to any peak of noise in the other."""
    sky = replace(SHORT, stations=SHORT.stations[:2], records=Records(seconds=[10, 40], samples=8192))
    first, second = captures = sky.captures(skies.BAND_HZ, scenes.MINUTE)
    assert_finds(sky, "13e", result=of_captures(captures))
    spoilt = replace(second, iq=np.stack([second.iq[0], second.iq[0, ::-1]]))
    assert not of_captures([first, spoilt]).points


@pytest.mark.parametrize(("rounding_samples", "most_m"), [(0, 0.5), (0.5, 2.0)])
def test_three_records_a_minute_give_an_honest_sigma(rounding_samples, most_m):
    records = Records(seconds=[5, 25, 45], samples=4096, start_rounding_samples=rounding_samples)
    points, errors_m = assert_finds(replace(skies.one(0), records=records), "13e")["13e"]
    assert all(abs(error_m) / 4 < p.sigma_m < most_m for p, error_m in zip(points, errors_m, strict=True))


def test_a_tone_at_every_station_is_cut_out_and_named():
    tone = np.exp(0.7j * np.arange(4096))
    iq = SHORT.iq(skies.BAND_HZ, (captures := SHORT.captures(skies.BAND_HZ, scenes.MINUTE))[0].seconds)
    result = of_captures(
        [replace(c, iq=pack_signs(x + x.std() * tone)) for c, x in zip(captures, iq, strict=True)]
    )
    assert_finds(SHORT, "13e", result=result)
    assert all(station.faults == ("interferer",) for station in result.stations)


def test_a_station_at_another_rate_is_resampled():
    fast = replace(SHORT, records=Records(samples=8192, sample_rate_hz=50e6)).captures(
        skies.BAND_HZ, scenes.MINUTE
    )
    result = of_captures([*SHORT.captures(skies.BAND_HZ, scenes.MINUTE)[:2], fast[2]])
    assert_finds(SHORT, "13e", result=result)
    assert scenes.faults_of(result) == {"mukacheve": {"different_rate"}}


@pytest.mark.slow
def test_unrelated_records_give_nothing_and_blame_no_station():
    captures = SHORT.captures(skies.BAND_HZ, scenes.MINUTE)[:2]
    result = of_captures([captures[0], replace(captures[1], iq=pack_signs(unpack_signs(captures[1].iq)[::-1]))])
    assert (result.points, scenes.faults_of(result)) == ((), {})


def test_six_satellites_with_bad_lnbs_and_crystals_are_all_found_with_one_rate():
    sky = skies.with_bad_crystals(skies.six(offset_hz=1e6, drift_hz_s=100), seed=0)
    result = skies.correlated(sky)
    assert_finds(sky, *(satellite.name for satellite in sky.satellites), result=result)
    assert [source.level_db for source in result.sources] == pytest.approx(
        [row[1] for row in skies.SIX], abs=1.2
    )
    assert max(point.rate_sigma_ppm for point in result.points) < 0.5  # the weakest alone would give 2


@pytest.mark.slow
@pytest.mark.parametrize("longitude_deg", [13.0, 15.5])
def test_a_source_at_minus_15_db_is_found_in_the_middle_of_the_beam_and_off_it(longitude_deg):
    assert_finds(skies.sky_of([(longitude_deg, -15, 0, skies.SIX[0][3])]), f"{longitude_deg:g}e")


def nulls(share, payload=1):
    return DvbS("qpsk", 27.5e6, payload=payload, null_share=share)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sources", "stations"),
    [
        ([(13, 0, 0, nulls(0.8))], 2),
        ([(19, 0, 0, nulls(0.9))], 3),
        ([(13, 0, 0, nulls(1.0))], 5),  # only the ring can tell which peak is real
        ([(13, 3, 0, DvbS2("qpsk", 27.5e6, null_share=0.6))], 4),
        ([(13, -2, 0, nulls(0.7)), (16, -5, 0, nulls(0.7, payload=2))], 5),  # they share their null packets
        ([(13, -3, 5e6, DvbS2("qpsk", 2e6, payload=1)), (16, -10, -4e6, DvbS2("qpsk", 5e6, payload=2))], 5),
    ],
)
def test_no_repeat_or_side_lobe_becomes_a_source(sources, stations):
    sky = skies.sky_of(sources, stations=PUBLISHED[:stations])
    assert_finds(sky, *(satellite.name for satellite in sky.satellites))


@pytest.mark.slow
def test_a_signal_that_only_repeats_gives_two_stations_no_point():
    assert not skies.correlated(skies.one(0, nulls(1.0), stations=PUBLISHED[:2])).points


@pytest.mark.parametrize("stations", [3, 5])
def test_two_sources_that_overlap_on_one_baseline_do_not_bias_each_other(stations):
    sky = skies.sky_of(
        [(13, -2, 0, nulls(0)), (13.1, -9, 0, nulls(0, payload=2))], stations=PUBLISHED[:stations]
    )
    first, second = sky.satellites

    def with_inclination(inclination_deg):
        satellites = [first, replace(second, position_at=DailyLoop(13.1, inclination_deg))]
        return replace(sky, satellites=satellites, records=Records(samples=16384, start_rounding_samples=0))

    def apart_m(inclination_deg):
        networks = map(with_inclination(inclination_deg).network, ("13e", "13.1e"))
        return np.diff([n.true_range_diff_m("kharkiv", "mykolaiv", 60 * scenes.MINUTE + 30) for n in networks])[
            0
        ]

    half_a_sample_apart = with_inclination(brentq(lambda deg: apart_m(deg) - 6, -2, 2))
    for points, errors_m in assert_finds(half_a_sample_apart, "13e", "13.1e").values():
        assert all(abs(errors_m) < [4 * point.sigma_m for point in points]) and abs(errors_m).max() < 1.5
