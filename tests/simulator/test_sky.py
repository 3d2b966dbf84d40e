from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, signal

from geotdoa.common.capture import unpack_signs
from geotdoa.common.times import Label
from geotdoa.simulator.crowded_sky import BANDS_HZ, crowded_satellites
from geotdoa.simulator.dvb import DvbS, DvbS2, _scrambler
from geotdoa.simulator.network import PUBLISHED, DailyLoop
from geotdoa.simulator.signal import Lnb
from geotdoa.simulator.sky import Carrier, Records, Satellite, Sky, dish_pattern
from support import independent_signal, skies
from support.skies import BAND_HZ

SECOND = Label(29_000_000, 5)
C_M_S, TURN_RAD_S = 299_792_458.0, 7.292115e-5
EXACT = Records(seconds=[SECOND.second], start_rounding_samples=0)


def plain_travel_s(satellite, station, after_s):
    """The light time in a frame that does not turn, with the air's 2.4 m from the zenith and the cables."""
    site_m, travel_s = station.position.fixed_m, np.full(len(after_s), 0.13)
    for _ in range(4):
        x, y, z = satellite.position_at(SECOND.time_s + after_s - travel_s).T
        xy = (x + 1j * y) * np.exp(-1j * TURN_RAD_S * travel_s)
        sight_m = np.stack([xy.real, xy.imag, z], axis=1) - site_m
        travel_s = np.linalg.norm(sight_m, axis=1) / C_M_S
    air_m = 2.4 * travel_s * C_M_S * np.linalg.norm(site_m) / (sight_m @ site_m)
    return travel_s + (air_m + station.hardware_delay_m) / C_M_S


def plain_baseband(transponder, times_s):
    """A sum of root-raised-cosine pulses."""
    at, roll_off = times_s * transponder.symbol_rate_hz, transponder.roll_off
    near = np.floor(at).astype(int)[:, None] + np.arange(-20, 21)
    symbols = transponder.values(SECOND, int(near.min()), int(np.ptp(near)) + 1)[near - near.min()]
    x = at[:, None] - near
    above = np.sin(np.pi * x * (1 - roll_off)) + 4 * roll_off * x * np.cos(np.pi * x * (1 + roll_off))
    return np.sum(symbols * above / (np.pi * x * (1 - (4 * roll_off * x) ** 2)), axis=1)


def plain_samples(satellite, station, band_hz, places):
    """A carrier at its true frequency, mixed down by the LNB and the radio, with the sky's way up."""
    pace, (carrier,) = 1 + station.crystal_error_ppm / 1e6, satellite.carriers
    after_s = station.pps_delay_s + places / (25e6 * pace)
    # A float's Unix time is too coarse for the carrier's phase, so the light time is taken as a line.
    travel_s = np.interp(after_s, [-1, 1], plain_travel_s(satellite, station, np.array([-1.0, 1.0])))
    lnb_hz = station.lnb_oscillator_hz + station.lnb.offset_hz
    mixed_hz = lnb_hz + (band_hz - station.lnb_oscillator_hz) * pace
    cycles = (carrier.frequency_hz - mixed_hz) * after_s - carrier.frequency_hz * travel_s
    return plain_baseband(carrier.transponder, after_s - travel_s) * np.exp(2j * np.pi * cycles)


def likeness(one, other):
    return abs(np.vdot(one, other)) / np.linalg.norm(one) / np.linalg.norm(other)


@pytest.mark.parametrize(("band_hz", "oscillator_hz"), [(BAND_HZ, 9750e6), (3880e6, 5150e6)])
def test_the_generator_and_the_dish_agree_with_a_plain_sum_of_pulses(band_hz, oscillator_hz):
    carrier = Carrier(band_hz + 2.5e6, DvbS2("8psk", 12e6), es_n0_db=50)
    satellite = Satellite("inclined", 16, [carrier], DailyLoop(16, 5))  # Doppler shifts differ by 100 Hz
    stations = [
        replace(station, lnb=Lnb(hz), lnb_oscillator_hz=oscillator_hz, crystal_error_ppm=ppm)
        for station, hz, ppm in zip(PUBLISHED[::2], (3e5, -8e5, 1234), (2, -15, 0), strict=True)
    ]
    sky, places, ratios = Sky([satellite], stations, records=EXACT), np.arange(50, 45_000, 40), []
    for station, (fast,) in zip(stations, sky.iq(band_hz, [SECOND]), strict=True):
        plain, pace = plain_samples(satellite, station, band_hz, places), 1 + station.crystal_error_ppm / 1e6
        tuning = 25e6 * pace, len(fast), abs(band_hz - oscillator_hz) * pace, np.random.default_rng(0)
        heard = sky.dish(station.name).samples(SECOND, station.pps_delay_s, *tuning)
        heard = heard.conj() if oscillator_hz > band_hz else heard
        assert likeness(heard[places], plain) > 0.9995  # 0.5 m of delay, or 10 Hz, would break it
        ratios.append(fast[places] / plain)
        assert fast.std() == pytest.approx(heard.std(), rel=0.01)
    # The generator rounds the carrier's own frequency, alike for every station.
    for ratio in ratios:
        to_first = ratio / ratios[0]
        assert np.median(np.abs(to_first / np.median(to_first) - 1)) < 0.03
        assert np.median(np.abs(np.abs(ratio) / np.median(np.abs(ratio)) - 1)) < 0.01


def test_each_of_six_satellites_peaks_at_its_true_lag_with_its_level(shared_data):
    sky = replace(skies.six(shared_data, stations=PUBLISHED[::4], phase_noise_deg=0), records=EXACT)
    sky = sky.with_stations(crystal_error_ppm=0)
    times_s, spectra = np.arange(45_056) / 25e6, []
    for station, (iq,) in zip(sky.stations, sky.iq(BAND_HZ, [SECOND]), strict=True):
        iq = iq * np.exp(2j * np.pi * sky.tuning_error_hz(station.name, BAND_HZ, SECOND.time_s) * times_s)
        spectra.append(np.fft.fft(iq / np.linalg.norm(iq), 1 << 16))
    cross, cycles = spectra[1] * spectra[0].conj(), 2j * np.pi * np.fft.fftfreq(1 << 16)
    late = sky.stations[1]
    for satellite, (_, level_db, *_) in zip(sky.satellites, skies.SIX, strict=True):
        diff_m = sky.network(satellite.name).true_range_diff_m(late.name, "mykolaiv", SECOND.time_s)
        lag = ((diff_m + late.hardware_delay_m) / C_M_S - late.pps_delay_s) * 25e6
        peak = optimize.minimize_scalar(
            lambda off, lag=lag: -abs(np.mean(cross * np.exp(cycles * (lag + off)))),
            bounds=(-1, 1),
            options={"xatol": 1e-3},
        )
        share = 1 / (1 + 10 ** (-level_db / 10))
        assert -peak.fun == pytest.approx(share * (1 - abs(lag) / 45_056), abs=0.012)
        assert abs(peak.x) < 0.008 / share
        assert sky.levels_db(late.name, BAND_HZ)[satellite.name] == pytest.approx(level_db)


def test_the_independent_signal_is_played_as_its_own_interpolation_gives_it(shared_data):
    playback = replace(skies.independent(shared_data), payload=3)
    sky = replace(skies.one(40, playback, stations=PUBLISHED[:1]), records=replace(EXACT, sample_rate_hz=50e6))
    sky = sky.with_stations(lnb=Lnb(), crystal_error_ppm=0)
    (satellite,), after_s = sky.satellites, np.arange(100, 3000) / 50e6
    sent_s = after_s - plain_travel_s(satellite, sky.stations[0], np.zeros(1))
    first = int(sent_s[0] * 55e6) - 100
    plain = independent_signal.sample(playback.values(SECOND, first, 4000), sent_s - first / 55e6)
    assert likeness(sky.iq(BAND_HZ, [SECOND])[0, 0, 100:3000], plain) > 0.999


def test_a_capture_holds_the_signs_and_noise_is_shared_by_nobody():
    sky = Sky([], PUBLISHED[:2], records=replace(EXACT, seconds=[5, 6]))
    rows = np.concatenate([unpack_signs(capture.iq) for capture in sky.captures(BAND_HZ, SECOND.minute)])
    assert np.array_equal(rows[0].imag, np.sign(sky.iq(BAND_HZ, [SECOND])[0, 0].imag))
    for other in rows[1:]:
        assert np.abs(signal.correlate(rows[0], other)).max() < 0.02 * 2 * len(other)


def test_a_dvb_s2_frame_has_the_standards_header_pilots_and_scrambling():
    """The start of frame and the scrambler's first values are those of GNU Radio's gr-dtv."""
    eighths, is_fixed = DvbS2("8psk").period()
    assert (len(eighths), is_fixed.sum(), len(DvbS2("qpsk").period()[0])) == (22_194, 90 + 14 * 36, 33_282)
    assert len(DvbS2("qpsk", pilots=False).period()[0]) == 32_490
    assert "".join(map(str, eighths[:26] // 4)) == "01100011010010111010000010"
    assert list(np.flatnonzero(np.diff(is_fixed))[:4] + 1) == [90, 1530, 1566, 3006]
    assert list(_scrambler(20)) == [0, 1, 1, 1, 1, 3, 1, 3, 1, 3, 1, 3, 1, 3, 3, 3, 1, 3, 1, 2]


@pytest.mark.parametrize(
    ("transponder", "period", "correlation"),
    [(DvbS(), 8704, 0), (DvbS(null_share=0.5), 8704, 0.25), (DvbS2("8psk"), 22_194, 594 / 22_194)],
)
def test_what_repeats_correlates_after_its_period(transponder, period, correlation):
    values = transponder.values(SECOND, -3_000_001, 1_000_000)
    assert likeness(values[period:], values[:-period]) == pytest.approx(correlation, rel=0.15, abs=0.003)
    assert likeness(values[period + 1 :], values[: -period - 1]) < 0.01
    assert np.array_equal(transponder.values(SECOND, -3_000_001 + 12_345, 99), values[12_345:][:99])


@pytest.mark.parametrize(
    ("dish_m", "es_n0_db", "neighbour_db"), [(0.3, 7, -4), (0.45, 11, -10), (0.9, 17, -23)]
)
def test_the_link_budget_gives_what_such_dishes_usually_get(dish_m, es_n0_db, neighbour_db):
    carrier, station = Carrier(BAND_HZ, DvbS2("8psk", 27.5e6)), replace(PUBLISHED[0], dish_m=dish_m)
    aimed, beside = (
        Sky([]).es_n0_db(station, Satellite("a", deg, [carrier], DailyLoop(deg)), carrier) for deg in (13, 16)
    )
    assert (aimed, beside - aimed) == pytest.approx((es_n0_db, neighbour_db), abs=1)
    half_beam_rad = np.radians(65 * C_M_S / BAND_HZ / dish_m) / 2  # the rule of thumb for a 10 dB taper
    assert dish_pattern(dish_m, BAND_HZ, half_beam_rad) == pytest.approx(0.5, abs=0.02)


def test_an_lnb_drifts_and_its_phase_noise_is_near_the_mask_of_dvb_s2():
    lnb, rng = Lnb(1e5, 100, 15), np.random.default_rng(0)
    assert lnb.error_hz(SECOND.time_s + 50) - lnb.error_hz(SECOND.time_s) == pytest.approx(5000)
    walks = np.array([lnb.phase_rad(200, 1e-5, rng) for _ in range(500)])
    assert np.degrees(np.sqrt(walks.var(axis=1).mean())) == pytest.approx(15, rel=0.05)
    density = signal.welch(lnb.phase_rad(100_000, 1e-5, rng), 1e5, nperseg=100, detrend="linear")[1]
    assert 10 * np.log10(density[10] / 2) == pytest.approx(-73, abs=1)  # dBc/Hz at 10 kHz


def test_the_crowded_skys_bands_hold_every_satellite_at_every_station():
    sky = Sky(crowded_satellites())
    for station in sky.stations:
        bands = [sky.levels_db(station.name, band_hz) for band_hz in BANDS_HZ]
        assert len({name for levels_db in bands for name, db in levels_db.items() if db > -11.5}) == 6
