"""What one station's F-arrays show by themselves: interference, clipping, and whether there is a carrier."""

from dataclasses import replace

import numpy as np
import scipy.fft

from geotdoa.center_service.correlation.f_arrays.recording import FRecording, band_means, kurtosis, probes
from geotdoa.common.arrays import Bools
from geotdoa.common.capture import Capture
from geotdoa.common.health import Health

# The limits below are judgements, unless they give a reason of their own.
# Each statistical test asks for so many standard errors, since it runs on every file for years.
_SIGMAS = 6
# A line has so many times the power around it. Even in one record, noise does with a chance of exp(-20) a bin.
_LINE_RATIO = 20
_NOTCH_BINS = 9  # the padded FFT spreads a line's main lobe over four bins; this takes the first side lobes too
_INTERFERING_SHARE = 0.01  # of the power; a mistuned receiver puts a weaker line at the symbol rate
_DROWNING_SHARE = 0.5  # of the power; at 0.8, lines that stations share pull a point by 0.3 m (simulated)
_MISTUNED_LINE_SHARE = 0.1  # for a mean of F as large as its spread; it goes as the square (simulated)
_HUMP_BANDS = 10
_LOWEST_HZ, _NEXT_HZ = (0, 2e6), (3e6, 5e6)  # inside and outside the narrowest carrier, of 5 Msym/s
_MIN_RISE, _MIN_RISE_TO_NYQUIST = 1.05, 1.15
_RISE_ROWS = 24
_NOISE_KURTOSIS = 2.98  # a little under the 3 of Gaussian noise, so that a slight departure is no carrier
_CLIPPED_SHARE = 0.01  # of the values, at the ends of int8
_PILE_RATIO = 1.15  # of the count at F = 0 to its neighbours', which a smooth distribution stays under
_MIN_K_ROUND_FOR_PILE = 4  # coarser rounding makes the middle value stand out by itself
_SIGNAL_SPREAD_HZ = 7e6  # the RMS frequency of a TV transponder: a flat band of 24 MHz has 24 / sqrt(12)
_MAX_OFFSET_HZ = 2.7e6  # no tuner is further off than this
_MIN_ROWS_FOR_OFFSET = 10  # in fewer, random values can all have one sign
_ROUNDING_MARGIN = 0.3  # of a unit of F[0]; a judgement, since rounding adds up to 0.5
_ROUNDING_VARIANCE = 1 / 12


def without_lines(recording: FRecording) -> FRecording:
    """With any spectral lines cut out. Lines at two stations would correlate at every lag."""
    is_line = _lines(recording)
    if not is_line.any():
        return recording
    is_clear = np.convolve(is_line, np.ones(_NOTCH_BINS), mode="same") == 0
    padded_rows = scipy.fft.irfft(recording.all_spectra * is_clear, recording.fft_size)
    return replace(recording, rows=padded_rows[:, : recording.length])


def is_drowned(recording: FRecording) -> bool:
    """Whether lines outweigh the signal. Their skirts remain after the cut, and would give a false peak."""
    return _line_share(recording) > _DROWNING_SHARE


def _line_share(recording: FRecording) -> float:
    is_line = _lines(recording)
    return float(recording.power[is_line].sum() / recording.power.sum()) if is_line.any() else 0.0


def _lines(recording: FRecording) -> Bools:
    """The bins that stand far above both their own band and the whole spectrum."""
    power, bands = recording.power, recording.band_power
    if power.max() <= _LINE_RATIO * bands.mean():  # the usual case, and a cheap one
        return np.zeros(len(power), bool)
    band_of_bin = np.arange(len(power)) * len(bands) // len(power)
    background = np.maximum(bands, bands.mean())[band_of_bin]
    return np.asarray(power > _LINE_RATIO * background)


def has_interferer(recording: FRecording) -> bool:
    """Whether F has strong lines, or the hump that a carrier wave or DC makes by beating with the signal.

    A clean signal's spectrum only falls with frequency, so a hump is a band above the lowest. The mean of n
    independent bins has a relative error of sqrt(1 / n), and the ratio of two such means sqrt(2 / n).
    """
    power = recording.power
    bands = band_means(power, _HUMP_BANDS)
    bins_per_band = len(recording.probe_spectra) * recording.length / 2 / len(bands)
    ratio_error = np.sqrt(2 / bins_per_band)
    has_hump = bands[1:].max() > bands[0] * (1 + _SIGMAS * ratio_error)
    if has_hump and _rises_from_zero(recording, peaks_at_nyquist=int(bands.argmax()) >= _HUMP_BANDS - 2):
        return True
    line_share = _line_share(recording)
    if line_share <= _INTERFERING_SHARE:
        return False
    # Rounding can hide half a unit of F[0], which tells how far off the receiver is tuned: see `_offset_hz`.
    mean_over_spread = min(1.0, (abs(recording.rows[:, 0].mean()) + 0.5) / np.sqrt(power.mean()))
    return bool(line_share > _INTERFERING_SHARE + _MISTUNED_LINE_SHARE * mean_over_spread**2)


def _rises_from_zero(recording: FRecording, peaks_at_nyquist: bool) -> bool:
    """Whether a hump is a tone's. A narrow carrier makes one too, by beating with the noise around it.

    But its own modulation fills the lowest frequencies, which a tone leaves empty. In noise that no filter has
    narrowed, the hump runs up to the Nyquist frequency and that filling is slight.
    """
    if recording.grid_hz < 2 * _NEXT_HZ[1]:
        return True
    power = np.mean(np.abs(scipy.fft.rfft(recording.rows[:_RISE_ROWS])) ** 2, axis=0)
    frequency_hz = scipy.fft.rfftfreq(recording.length, 1 / recording.grid_hz)
    lowest, following = (
        power[(low <= frequency_hz) & (frequency_hz < high)].mean() for low, high in (_LOWEST_HZ, _NEXT_HZ)
    )
    return bool(following > lowest * (_MIN_RISE_TO_NYQUIST if peaks_at_nyquist else _MIN_RISE))


def has_carrier(recording: FRecording) -> bool:
    """Whether a PSK signal shows in the noise, as it does from an Es/N0 of about -1 dB.

    It lowers the kurtosis, whose variance over n Gaussian values is 24 / n.
    """
    standard_error = np.sqrt(24 / recording.rows.size)
    return bool(kurtosis(recording.rows) < _NOISE_KURTOSIS - _SIGMAS * standard_error)


def capture_faults(capture: Capture) -> set[str]:
    """The faults that the stored values show, and those that the station saw in its own I,Q."""
    reported = Health.from_json(capture.health).problems.keys()
    faults = {"clipping", "interferer"} & reported
    # A faint or one-sided signal piles up at F = 0 too.
    if _is_clipped(capture) and not {"low_level", "dead_channel"} & reported:
        faults.add("clipping")
    if _offset_hz(capture) > _MAX_OFFSET_HZ:
        faults.add("interferer")
    return faults


def _is_clipped(capture: Capture) -> bool:
    """Whether values pile up at the ends of int8, or at F = 0, as two samples clipped to one corner give."""
    rows = capture.f[probes(len(capture.f))].astype(np.int16)
    piled_at_ends = np.count_nonzero(np.abs(rows) >= 127) > _CLIPPED_SHARE * rows.size

    # F[0] is 0 before normalising, so it shows where each row's zero went. Differences lie within +-255.
    zero = 255
    counts = np.bincount((rows - rows[:, :1] + zero).ravel(), minlength=2 * zero + 1)
    neighbours = (counts[zero - 1] + counts[zero + 1]) / 2
    # With little noise, QPSK has a cusp there. That goes on falling outwards, while clipping fills one value.
    cusp_ratio = max(1.0, neighbours / max(1.0, (counts[zero - 2] + counts[zero + 2]) / 2))
    # A count of n scatters by sqrt(n).
    limit = _PILE_RATIO * cusp_ratio * neighbours + _SIGMAS * np.sqrt(neighbours)
    piled_at_zero = capture.k_round >= _MIN_K_ROUND_FOR_PILE and neighbours > 0 and counts[zero] > limit
    return bool(piled_at_zero or piled_at_ends)


def _offset_hz(capture: Capture) -> float:
    """Roughly how far off centre the power lies.

    F goes as the phase step, and so as the frequency: its mean over its spread is about the offset over the
    signal's RMS frequency. Normalising leaves F[0] = -k_round * mean / spread. It is 0 if too small to matter.
    """
    firsts = capture.f[:, 0].astype(float)
    # Another writer may take F[0] from the sample before the record. It then scatters as any other value does.
    agreeing = max(np.mean(firsts > 0), np.mean(firsts < 0))
    if len(firsts) < _MIN_ROWS_FOR_OFFSET or agreeing < 0.9 or firsts.std() > 0.5 * capture.k_round:
        return 0.0
    mean_over_spread = (abs(float(firsts.mean())) - _ROUNDING_MARGIN) / capture.k_round
    return (
        mean_over_spread * _spread_hz(capture) if mean_over_spread * _SIGNAL_SPREAD_HZ > _MAX_OFFSET_HZ else 0.0
    )


def _spread_hz(capture: Capture) -> float:
    """The signal's RMS frequency. For a narrow carrier that is near the median of F's own spectrum."""
    rows = capture.f[probes(len(capture.f))].astype(np.float32)
    power = np.mean(np.abs(scipy.fft.rfft(rows)) ** 2, axis=0) / rows.shape[1] - _ROUNDING_VARIANCE
    median_bin = int(np.argmax(np.cumsum(power) >= power.sum() / 2))
    return min(_SIGNAL_SPREAD_HZ, median_bin * capture.sample_rate_hz / rows.shape[1])
