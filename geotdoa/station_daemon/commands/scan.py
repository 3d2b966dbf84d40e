"""Sweep the LNB's band with the radio, and list the carriers.

It prints CSV, with each carrier's frequency in the sky, symbol rate and Es/N0. The frequencies rest on
radio.lnb_oscillator_hz, so they are off by as much as the LNB is. It needs no GPS, and takes about 20 s.

example:
  geotdoa-station scan --config station.toml --plot spectrum.svg
"""

import argparse
import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from html import escape
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from geotdoa.common.arrays import Floats
from geotdoa.common.atomic import write_atomic
from geotdoa.common.cli import positive_number
from geotdoa.common.errors import UsageError
from geotdoa.station_daemon.capture.signal_meter import RADIO_RANGE
from geotdoa.station_daemon.clock import Clock
from geotdoa.station_daemon.commands.options import add_config, idle_radio
from geotdoa.station_daemon.commands.radio_readings import decibels, opened, snapshot
from geotdoa.station_daemon.config import load_station_config
from geotdoa.station_daemon.drivers import make_radio
from geotdoa.station_daemon.radio.interface import SAMPLE_RATE_HZ, Radio
from geotdoa.station_daemon.radio.settings import INPUT_RANGE_HZ, RadioSettings
from geotdoa.station_daemon.radio.spectrum import (
    BIN_HZ,
    BINS,
    BLOCK_SAMPLES,
    LEAD_SAMPLES,
    Carrier,
    band_powers,
    block_spectrum,
    find_carriers,
    noise_floor,
    smoothed,
)

log = logging.getLogger(__name__)

_MIN_SPAN_HZ = 10e6
_STEP_BINS = 144  # 30 MHz: the flat middle of the radio's band
_BURSTS_A_STEP = 8
_MIN_ES_N0 = 0.35  # -4.6 dB; the center can use no weaker carrier
# The floor is looked for this far either side, which is more than half of the widest transponder.
_FLOOR_REACH_BINS = round(50e6 / BIN_HZ)
_CLIPPED_SHARE, _BACK_OFF_DB = 1e-3, 10.0
_BURSTS_FOR_CLOCK = 16
_CLOCK_WITHIN = 0.1  # of the carrier's width
_CLOCK_OVER_MEDIAN = 2.6  # the mean of 16 spectra of noise passes it in one bin of a million


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument("--plot", type=Path, metavar="FILE.svg", help="also draw the spectrum")
    parser.add_argument(
        "--span-hz",
        nargs=2,
        type=positive_number,
        metavar=("FROM", "TO"),
        help="frequencies in the sky (default: those that the LNB puts within radio.lnb_output_hz)",
    )


def run(args: argparse.Namespace) -> int:
    config, clock = load_station_config(args.config), Clock()
    settings = idle_radio(config, args.config)
    if args.plot and (args.plot.suffix.lower() != ".svg" or not args.plot.parent.is_dir()):
        raise UsageError(f"--plot {args.plot}: give a name that ends in .svg, in a folder that exists")
    low_hz, high_hz = _span_hz(settings, args.span_hz)
    log.info("sweeping %.0f to %.0f MHz", low_hz / 1e6, high_hz / 1e6)
    with opened(radio := make_radio(settings)):
        found = scan(radio, settings, clock, low_hz, high_hz)
    print("frequency_hz,symbol_rate_hz,es_n0_db")
    for carrier in found.carriers:
        frequency_hz, symbol_rate_hz = round(carrier.centre_hz, -5), round(carrier.symbol_rate_hz, -4)
        print(f"{frequency_hz:.0f},{symbol_rate_hz:.0f},{decibels(carrier.es_n0):.1f}")
    if args.plot:
        title = f"{config.station}: {len(found.carriers)} carriers, at a gain of {settings.gain_db:g} dB"
        write_atomic(args.plot, scan_svg(found, title, settings.frequency_hz).encode())
    if not found.carriers:
        log.warning("no carrier; check the LNB's power, and point the dish with `geotdoa-station level`")
    return 0


def _span_hz(settings: RadioSettings, given_hz: list[float] | None) -> tuple[float, float]:
    side = -1 if settings.inverts(settings.frequency_hz) else 1
    band_hz = (min(max(hz, INPUT_RANGE_HZ[0]), INPUT_RANGE_HZ[1]) for hz in settings.lnb_output_hz)
    low_hz, high_hz = sorted(given_hz or (settings.lnb_oscillator_hz + side * hz for hz in band_hz))
    inputs_hz = [side * (hz - settings.lnb_oscillator_hz) for hz in (low_hz, high_hz)]
    if (
        high_hz - low_hz < _MIN_SPAN_HZ
        or min(inputs_hz) < INPUT_RANGE_HZ[0]
        or max(inputs_hz) > INPUT_RANGE_HZ[1]
    ):
        around = f"{settings.frequency_hz / 1e6 - 100:.0f}e6 {settings.frequency_hz / 1e6 + 100:.0f}e6"
        raise UsageError(f"--span-hz needs 10 MHz or more that the LNB brings to the radio, such as {around}")
    return low_hz, high_hz


@dataclass(frozen=True, eq=False)
class Scan:
    """Frequencies are those of the sky, if the LNB's oscillator is as the config says."""

    frequencies_hz: Floats  # rising
    power: Floats  # in each bin, as a share of full scale at the config's gain
    carriers: list[Carrier]  # rising


def scan(radio: Radio, settings: RadioSettings, clock: Clock, low_hz: float, high_hz: float) -> Scan:
    """Sweep an open radio over a span of the sky, all on one side of the LNB's oscillator."""
    step_hz = _STEP_BINS * BIN_HZ
    steps = int(np.ceil((high_hz - low_hz) / step_hz))
    power = np.concatenate([_step(radio, settings, clock, low_hz + (n + 0.5) * step_hz) for n in range(steps)])
    power = power[: round((high_hz - low_hz) / BIN_HZ)]
    frequencies_hz = low_hz + (np.arange(len(power)) + 0.5) * BIN_HZ
    smooth = smoothed(power)
    found = find_carriers(frequencies_hz, smooth / _running_floor(smooth), _MIN_ES_N0)
    carriers = [_with_clock(radio, settings, clock, carrier) for carrier in found if carrier.is_whole]
    return Scan(frequencies_hz, smooth, sorted(carriers, key=lambda carrier: carrier.centre_hz))


def _step(radio: Radio, settings: RadioSettings, clock: Clock, sky_hz: float) -> Floats:
    backed_off_db = _tune(radio, settings, clock, sky_hz)
    spectra = (block_spectrum(snapshot(radio, clock), settings.inverts(sky_hz)) for _ in range(_BURSTS_A_STEP))
    power = np.mean([band_powers(spectrum) for spectrum in spectra], axis=0) * 10 ** (backed_off_db / 10)
    return np.asarray(power[(BINS - _STEP_BINS) // 2 : (BINS + _STEP_BINS) // 2])


def _tune(radio: Radio, settings: RadioSettings, clock: Clock, sky_hz: float) -> float:
    """Tune, and return by how many dB the gain had to be lowered. Clipping would fill the gaps in the band."""
    radio.tune(settings.input_hz(sky_hz))
    gain_db = settings.gain_db
    while True:  # the gain falls to 0
        radio.set_gain(gain_db)
        values = snapshot(radio, clock)[LEAD_SAMPLES:].view(np.float32)
        if gain_db == 0 or np.mean(np.abs(values) >= RADIO_RANGE.clipped) < _CLIPPED_SHARE:
            return settings.gain_db - gain_db
        gain_db = max(gain_db - _BACK_OFF_DB, 0.0)


def _running_floor(smooth: Floats) -> Floats:
    """The noise between the carriers, which follows the slope of the LNB and the cable.

    A running minimum and then a running maximum remove every hump that is narrower than their window.
    """

    def windows(values: Floats) -> Floats:
        return sliding_window_view(np.pad(values, _FLOOR_REACH_BINS, mode="edge"), 2 * _FLOOR_REACH_BINS + 1)

    lowest = np.maximum(windows(windows(smooth).min(axis=1)).max(axis=1), 1e-30)
    return np.asarray(lowest * noise_floor(smooth / lowest))


def _with_clock(radio: Radio, settings: RadioSettings, clock: Clock, carrier: Carrier) -> Carrier:
    """With the symbol rate at which its power beats, if that shows. Its width gives it only to a per cent."""
    _tune(radio, settings, clock, carrier.centre_hz)
    is_inside = np.abs(np.fft.fftfreq(BLOCK_SAMPLES, 1 / SAMPLE_RATE_HZ)) < 0.65 * carrier.symbol_rate_hz
    beats: Floats = np.zeros(BLOCK_SAMPLES + 1)
    for _ in range(_BURSTS_FOR_CLOCK):
        spectrum = np.fft.fftshift(block_spectrum(snapshot(radio, clock), inverted=False) * is_inside)
        envelope = np.abs(np.fft.ifft(spectrum, 2 * BLOCK_SAMPLES)) ** 2  # at twice the rate it has no alias
        beats += np.abs(np.fft.rfft(envelope)) ** 2
    rates_hz = np.fft.rfftfreq(2 * BLOCK_SAMPLES, 1 / (2 * SAMPLE_RATE_HZ))
    near = np.flatnonzero(np.abs(rates_hz / carrier.symbol_rate_hz - 1) < _CLOCK_WITHIN)
    around = sliding_window_view(np.pad(beats, 32, mode="reflect"), 65)[near]
    heights = beats[near] / np.maximum(np.median(around, axis=1), 1e-30)
    if not len(near) or heights.max() < _CLOCK_OVER_MEDIAN:
        return carrier
    return replace(carrier, symbol_rate_hz=float(rates_hz[near[heights.argmax()]]))


# The plot is written out as SVG here, since a station has no plotting library.

_WIDTH, _HEIGHT = 1400, 560
_LEFT, _RIGHT, _TOP, _BOTTOM = 70, _WIDTH - 30, 60, _HEIGHT - 55
_LABEL_PITCH = 12
_LABEL_ROOM = 0.45  # of the spectrum's span, above it
_INK, _FAINT, _LINE, _SHADE, _TUNED = "#222", "#ddd", "#1f5fa8", "#e6eef8", "#c2410c"


def scan_svg(scan: Scan, title: str, tuned_hz: float) -> str:
    mhz, db = scan.frequencies_hz / 1e6, 10 * np.log10(np.maximum(scan.power, 1e-12))
    low_db = math.floor(db.min() - 0.5)
    high_db = low_db + max(db.max() - low_db, 6) * (1 + _LABEL_ROOM)

    def x(frequency_mhz: float) -> float:
        return round(float(np.interp(frequency_mhz, (mhz[0], mhz[-1]), (_LEFT, _RIGHT))), 1)

    def y(level_db: float) -> float:
        return round(float(np.interp(level_db, (low_db, high_db), (_BOTTOM, _TOP))), 1)

    parts = [f'<rect width="{_WIDTH}" height="{_HEIGHT}" fill="white"/>']
    labels, label_x = [], 0.0
    for carrier in scan.carriers:
        centre, half = carrier.centre_hz / 1e6, carrier.symbol_rate_hz / 2e6
        left, width = x(centre - half), x(centre + half) - x(centre - half)
        parts.append(
            f'<rect x="{left}" y="{_TOP}" width="{width:.1f}" height="{_BOTTOM - _TOP}" fill="{_SHADE}"/>'
        )
        label = f"{centre:.1f}, {2 * half:.1f}, {decibels(carrier.es_n0):.0f} dB"
        label_x = max(x(centre) + 4, label_x + _LABEL_PITCH)
        labels.append(_text(label_x, _TOP + 5, label, "end", upright=False, size=11))
    for tick in _ticks(mhz[0], mhz[-1]):
        parts += [
            _line(x(tick), _BOTTOM, x(tick), _BOTTOM + 5, _INK),
            _text(x(tick), _BOTTOM + 20, f"{tick:g}"),
        ]
    for tick in _ticks(low_db, high_db):
        parts += [
            _line(_LEFT, y(tick), _RIGHT, y(tick), _FAINT),
            _text(_LEFT - 8, y(tick) + 4, f"{tick:g}", "end"),
        ]
    points = " ".join(f"{x(f)},{y(level)}" for f, level in zip(mhz, db, strict=True))
    parts.append(f'<polyline points="{points}" fill="none" stroke="{_LINE}" stroke-linejoin="round"/>')
    if mhz[0] <= tuned_hz / 1e6 <= mhz[-1]:
        at = x(tuned_hz / 1e6)
        parts.append(f'<path d="M{at},{_TOP} l-5,-9 h10 z" fill="{_TUNED}"/>')
        parts.append(_text(at, _TOP - 13, "radio.frequency_hz", size=11))
    parts += [
        *labels,
        _line(_LEFT, _BOTTOM, _RIGHT, _BOTTOM, _INK),
        _text(_LEFT, 24, title, "start", size=16),
        _text(_RIGHT, 24, "each carrier: MHz, Msym/s, Es/N0", "end"),
        _text((_LEFT + _RIGHT) / 2, _HEIGHT - 12, "Frequency in the sky (MHz)"),
        _text(20, (_TOP + _BOTTOM) / 2, "Power in 208 kHz (dB of full scale)", upright=False),
    ]
    frame = f'xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} {_HEIGHT}" font-family="sans-serif"'
    return "\n".join([f"<svg {frame}>", *parts, "</svg>\n"])


def _ticks(low: float, high: float) -> Iterator[float]:
    """At most 13 round values."""
    decade = 10.0 ** math.floor(math.log10((high - low) / 12))
    step = next(decade * n for n in (1, 2, 5, 10) if (high - low) / (decade * n) <= 12)
    return (n * step for n in range(math.ceil(low / step), math.floor(high / step) + 1))


def _line(x1: float, y1: float, x2: float, y2: float, colour: str) -> str:
    return f'<line x1="{x1}" y1="{y1}" x2="{x2}" y2="{y2}" stroke="{colour}"/>'


def _text(x: float, y: float, text: str, anchor: str = "middle", upright: bool = True, size: int = 13) -> str:
    place = f"translate({x},{y})" + ("" if upright else " rotate(-90)")
    style = f'text-anchor="{anchor}" font-size="{size}" fill="{_INK}"'
    return f'<text transform="{place}" {style}>{escape(text)}</text>'
