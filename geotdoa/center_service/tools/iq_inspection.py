"""What `inspect` says and draws of capture files of I,Q."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from geotdoa.center_service.correlation.iq.minute import sky_of
from geotdoa.center_service.correlation.iq.recording import recordings_of
from geotdoa.center_service.correlation.iq.ring import Ring
from geotdoa.center_service.correlation.iq.signals import BLOCK, block_spectra, power_of
from geotdoa.center_service.correlation.results import MinuteResult
from geotdoa.center_service.correlation.settings import CorrelationSettings
from geotdoa.center_service.network.bands import band_of
from geotdoa.common.capture import IqCapture, unpack_signs

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LOPSIDED = 0.2  # a judgement: a mean of the signs beyond this costs the correlation over a tenth of a decibel
_SHOWN_BYTES = 64 * BLOCK  # of a record


def problems(capture: IqCapture) -> Iterator[str]:
    """What is wrong with the records. No one file shows whether a band holds a satellite."""
    if capture.record_samples < BLOCK:
        yield f"its records are too short to correlate; record at least {BLOCK} samples"
    live = capture.iq[np.ptp(capture.iq, axis=1) > 0, :_SHOWN_BYTES]
    if flat := len(capture.iq) - len(live):
        yield f"{flat} of its records are flat; check the radio"
    if repeats := len(live) - len({row.tobytes() for row in live}):
        yield f"{repeats} of its records repeat another; the radio hands out old samples, so cycle its power"
    if len(live) and abs(unpack_signs(live).mean()) > _LOPSIDED:
        yield "its signs are lopsided; its writer must take the mean off I and Q"


def describe_sources(result: MinuteResult) -> Iterator[tuple[str, str]]:
    """Of a pair of stations."""
    first = result.points[0]
    offsets_hz = {station.station: station.offset_hz or 0.0 for station in result.stations}
    offset_khz = (offsets_hz[first.station] - offsets_hz[first.reference]) / 1e3
    yield "LNB offset", f"{first.station} hears the band {offset_khz:+.1f} kHz higher than {first.reference}"
    yield "sample rate", f"{first.rate_ppm:+.1f} +- {first.rate_sigma_ppm:.1f} ppm against {first.reference}"
    for point in result.points:
        source = result.sources[point.source]
        place = "" if source.longitude_deg is None else f", near {source.longitude_deg:.1f} deg east"
        yield (
            f"source {point.source}",
            f"{source.level_db:+.1f} dB, {point.raw_diff_m:.2f} +- {point.sigma_m:.2f} m before calibration, "
            f"{1e6 * (point.station_at_s - point.reference_at_s):+.1f} us off centre{place}",
        )


def draw(figure: "Figure", captures: Sequence[IqCapture]) -> None:
    """The spectra, and the correlation at all lags if two stations share a source."""
    is_one_band = len({band_of(capture) for capture in captures}) == 1
    sky = sky_of(recordings_of(captures, {}), Ring({}), CorrelationSettings()) if is_one_band else None
    spectra, *rest = figure.subplots(2 if sky else 1, squeeze=False)[:, 0]
    for capture in (capture for capture in captures if capture.record_samples >= BLOCK):
        count = min(capture.iq.shape[1], _SHOWN_BYTES) // (BLOCK // 4) * (BLOCK // 4)
        power = np.fft.fftshift(power_of(block_spectra(unpack_signs(capture.iq[:, :count]))).mean(axis=(0, 1)))
        sky_hz = capture.frequency_hz + np.fft.fftshift(np.fft.fftfreq(BLOCK)) * capture.sample_rate_hz
        spectra.plot(sky_hz / 1e6, 10 * np.log10(np.maximum(power / power.mean(), 1e-6)), label=capture.station)
    spectra.set(title="Spectrum of the signs of I and Q", xlabel="MHz in the sky", ylabel="dB")
    spectra.ticklabel_format(useOffset=False)
    spectra.grid(alpha=0.3)
    spectra.legend()
    if sky:
        figure.set_figheight(7)
        sky.pair_with(hubs=1)
        (pair,), (axes,) = sky.pairs, rest
        a, b = pair.a.recording, pair.b.recording
        lags, power = pair.mean_power()
        axes.semilogy(1e6 * lags / a.grid_hz, power, linewidth=0.6)
        axes.set(title="Correlation, without the LNBs' offset", ylabel="power over noise", ylim=(1, None))
        axes.set_xlabel(f"lag of {b.station} behind {a.station}, us")
