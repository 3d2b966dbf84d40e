"""What a capture file holds and what is wrong with it, in words and in a picture."""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from geotdoa.center_service.correlation.baselines import shared_rows
from geotdoa.center_service.correlation.f_arrays import acquire, interference
from geotdoa.center_service.correlation.f_arrays.recording import (
    MIN_SAMPLES,
    FRecording,
    band_means,
    recordings_of,
)
from geotdoa.center_service.correlation.results import FAULTS, MinuteResult
from geotdoa.center_service.tools import iq_inspection
from geotdoa.common.capture import AnyCapture, Capture, IqCapture, file_name, parse_file_name
from geotdoa.common.capture_file import IQ_FORMAT, CaptureError, decode_meta, decode_rows, read_bounded
from geotdoa.common.errors import InputError, UsageError
from geotdoa.common.health import PROBLEMS, Health

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Lines = Iterator[tuple[str, str]]
"""Pairs of a heading and its text."""

_SPREAD_TOLERANCE = 0.25  # a judgement: wide, since it is to catch a writer that does not normalise at all
_MAX_SHOWN = 100  # characters of a value that has not been checked

_SPECTRUM_POINTS = 512
_NEAR_SAMPLES = 40


def describe(capture: AnyCapture) -> Lines:
    yield "station", capture.station
    if isinstance(capture, IqCapture):
        yield "band", f"I,Q at {capture.frequency_hz / 1e6:.9g} MHz {capture.polarisation or ''}".rstrip()
        samples = capture.record_samples
    else:
        yield "target", capture.target
        samples = capture.f.shape[1]
    if capture.is_heartbeat:
        yield "records", "none: this is a heartbeat"
    else:
        first, last = capture.seconds[0], capture.seconds[-1]
        gaps = last.second - first.second + 1 - len(capture.seconds)
        missing = f", {gaps} missing between" * isinstance(capture, Capture)
        yield "records", f"{len(capture.seconds)}, from {first.iso} to {last.iso}{missing}"
        yield "a record", f"{samples} samples, {1e6 * samples / capture.sample_rate_hz:.1f} us"
    yield "sample rate", f"{capture.sample_rate_hz / 1e6:.9g} MS/s"
    yield "PPS delay", f"{capture.pps_delay_s * 1e6:.9g} us"
    if isinstance(capture, Capture):
        yield "k_round", f"{capture.k_round:g}"
    place = capture.position
    yield (
        "position",
        f"{place.lat_deg:.6f}, {place.lon_deg:.6f}, {place.height_m:.1f} m" if place else "unknown",
    )
    health = Health.from_json(capture.health)
    yield from (("health", f"{name} = {value:g}") for name, value in health.values.items())
    yield from (("GPS alarm", alarm) for alarm in health.gps_alarms)


def problems(path: Path, capture: AnyCapture) -> Iterator[str]:
    """What is wrong with a readable file, as far as it shows without another station's."""
    yield from _name_problems(path.name, capture)
    for code, words in Health.from_json(capture.health).problems.items():
        yield f"{code}, says the station{f' ({words})' if words else ''}: {PROBLEMS[code]}"
    if capture.is_heartbeat:
        return
    if isinstance(capture, IqCapture):
        yield from iq_inspection.problems(capture)
        return
    yield from _row_problems(capture)
    faults = interference.capture_faults(capture)
    for recording in recordings_of([capture], {}):
        if interference.has_interferer(recording):
            faults.add("interferer")
        if not interference.has_carrier(recording):
            yield "no carrier shows: this is noise, or a weak signal that only another station's file reveals"
    yield from (f"{code}: {FAULTS[code]}" for code in sorted(faults))


def _name_problems(name: str, capture: AnyCapture) -> Iterator[str]:
    if capture.seconds:
        if name != (right := file_name(capture.station, capture.seconds[0])):
            yield f"the center would reject its name; rename it to {right}"
        return
    try:
        if parse_file_name(name)[0] != capture.station:
            yield f"its name must begin with its station, {capture.station}"
    except ValueError as error:
        yield str(error)


def _row_problems(capture: Capture) -> Iterator[str]:
    if capture.f.shape[1] < 2 * MIN_SAMPLES:
        yield f"its records are too short to correlate; record at least {2 * MIN_SAMPLES} samples"
    spreads = capture.f.std(axis=1, dtype=np.float32)
    live = capture.f[spreads > 0]
    if flat := len(spreads) - len(live):
        yield f"{flat} of its records are flat; check the leads from the tuner"
    if repeats := len(live) - len({row.tobytes() for row in live}):
        yield f"{repeats} of its records repeat another; the scope hands out old samples, so cycle its power"
    if not len(live):
        return
    expected = np.hypot(capture.k_round, 12**-0.5)  # rounding to whole numbers adds a variance of 1 / 12
    spread = np.median(spreads[spreads > 0])
    if abs(spread / expected - 1) > _SPREAD_TOLERANCE:
        yield f"its values spread by {spread:.1f}, not by k_round; its writer must normalise each record"


def salvage(path: Path) -> Lines:
    """What can still be read of a file that was refused."""
    data = read_bounded(path)
    yield "size", f"{path.stat().st_size} bytes"
    with suppress(CaptureError):
        for key, value in list(decode_meta(data).items())[:_MAX_SHOWN]:
            yield "meta.json", json.dumps({key: value})[1:-1][:_MAX_SHOWN]
    with suppress(CaptureError):
        yield "f.npy", "{} records of {} samples".format(*decode_rows(data).shape)
    with suppress(CaptureError):
        yield "iq.npy", "{} records of {} bytes".format(*decode_rows(data, version=IQ_FORMAT).shape)


def describe_pair(result: MinuteResult) -> Lines:
    if result.sources:
        yield from iq_inspection.describe_sources(result)
    for point in () if result.sources else result.points:
        lag_us = 1e6 * (point.station_at_s - point.reference_at_s)
        difference = f"{point.raw_diff_m:.2f} +- {point.sigma_m:.2f} m, before calibration"
        if point.source:
            yield "also heard", f"a weaker satellite at {difference}"
            continue
        yield "difference", difference
        yield "seconds", f"{point.count} used, scatter {point.scatter_m:.2f} m"
        yield "peak", f"{result.stations[0].strength:.1f} times a second's noise"
        yield (
            "off centre",
            f"{lag_us:+.3f} us; adding this to the PPS delay of {point.station} gives full overlap",
        )
        yield (
            "sample rate",
            f"{point.rate_ppm:+.1f} +- {point.rate_sigma_ppm:.1f} ppm against {point.reference}",
        )
    if not result.points:
        yield "problem", "the two files give no range difference"
    for station in result.stations:
        yield from (("problem", f"{station.station} {code}: {FAULTS[code]}") for code in station.faults)


def plot(captures: Sequence[AnyCapture], path: Path) -> None:
    """Draw the spectra, and the correlation of two files, in the format that the path's suffix names."""
    from matplotlib.figure import Figure  # slow to load

    figure = Figure(figsize=(9, 3.5), layout="constrained")
    if path.suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
        raise UsageError(f"{path}: end the plot's name with .png, .svg or .pdf")
    if iq := [capture for capture in captures if isinstance(capture, IqCapture) and capture.seconds]:
        iq_inspection.draw(figure, iq)
        return figure.savefig(path, dpi=100)
    f_arrays = [capture for capture in captures if isinstance(capture, Capture)]
    alone = [recording for capture in f_arrays for recording in recordings_of([capture], {})]
    if not alone:
        raise InputError(f"{path} is not written: there are no records to plot")
    pair = recordings_of(f_arrays, {})
    if len(pair) == 2 and len(shared_rows(pair[0], pair[1])[0]):
        figure.set_figheight(7)
        axes = figure.subplot_mosaic([["spectrum", "spectrum"], ["all", "near"]])
        _correlation(axes["all"], axes["near"], pair[0], pair[1])
    else:
        axes = figure.subplot_mosaic([["spectrum"]])
    _spectra(axes["spectrum"], alone)
    figure.savefig(path, dpi=100)


def _spectra(axes: "Axes", recordings: Sequence[FRecording]) -> None:
    for recording in recordings:
        power = band_means(np.mean(np.abs(recording.all_spectra) ** 2, axis=0)[1:], _SPECTRUM_POINTS)
        frequency_mhz = (np.arange(len(power)) + 0.5) / len(power) * recording.grid_hz / 2e6
        axes.plot(frequency_mhz, 10 * np.log10(np.maximum(power / power.mean(), 1e-6)), label=recording.station)
    axes.set(title="Spectrum of F: a clean signal's falls smoothly", xlabel="MHz", ylabel="dB")
    axes.grid(alpha=0.3)
    axes.legend()


def _correlation(whole: "Axes", near: "Axes", a: FRecording, b: FRecording) -> None:
    rows_a, rows_b = shared_rows(a, b)
    lags, curves = acquire.correlate(a, b, a.spectra(rows_a).conj() * b.spectra(rows_b))
    lags_us, total = 1e6 * lags / a.grid_hz, curves.sum(axis=0) / np.sqrt(len(curves))
    whole.plot(lags_us, total, linewidth=0.6)
    whole.set(title=f"Correlation, {len(curves)} seconds summed", ylabel="peak to noise")
    whole.set_xlabel(f"lag of {b.station} behind {a.station}, us")

    peak = int(np.abs(total).argmax())
    around = slice(max(peak - _NEAR_SAMPLES, 0), peak + _NEAR_SAMPLES + 1)
    seconds = a.seconds[rows_a]
    image = np.full((np.ptp(seconds) + 1, len(lags[around])), np.nan)
    image[seconds - seconds[0]] = curves[:, around]
    limit, rows = float(np.nanmax(np.abs(image))), np.arange(seconds[0], seconds[-1] + 1)
    mesh = near.pcolormesh(lags_us[around], rows, image, cmap="RdBu_r", vmin=-limit, vmax=limit)
    near.set(title="Each second, near the peak", xlabel="lag, us", ylabel="second")
    near.locator_params(axis="x", nbins=4)
    near.figure.colorbar(mesh, ax=near)
