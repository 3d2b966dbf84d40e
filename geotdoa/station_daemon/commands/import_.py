"""Turn GPS-timed I,Q recordings from other receivers into capture files.

It reads SigMF (a pair of files or an archive; continuous, or with one capture segment for each pulse), WAV,
GNU Radio's files with headers, and raw files, also when packed by gzip, bzip2, xz or zip. It tells them by
their content. Start times must be GPS-timed UTC, good to nanoseconds: 1 ns is 0.3 m. A continuous recording
also needs a sample clock locked to GPS, since its later seconds are found by counting samples.

With --target it writes F-arrays. With --band-hz it writes the signs of I and Q, in which the center finds every
satellite: in the six seconds of each minute that radios record, and at their 25 MS/s unless the recording has
less than half of that.

It prints one row for each file written.

example:
  geotdoa-station import night.cs16 --start 2026-06-11T00:00:00.000000125Z --sample-rate-hz 50e6 \\
      --station kharkiv --target eutelsat-13b --pps-delay-s 0.00127 \\
      --lat-deg 50.0005 --lon-deg 36.237 --height-m 160 --out captures
"""

import argparse
import csv
import logging
import sys
import tempfile
import time
from collections.abc import Iterable
from pathlib import Path

from geotdoa.common.atomic import remove_if_abandoned, scratch_folder, write_atomic
from geotdoa.common.capture import IQ_SECONDS, POLARISATIONS, AnyCapture, Capture, file_name
from geotdoa.common.capture_file import CaptureError, decode_capture, encode_capture
from geotdoa.common.cli import finite_number, positive_count, positive_number
from geotdoa.common.errors import GeotdoaError, InputError, UsageError
from geotdoa.common.names import check_name
from geotdoa.station_daemon.recordings.checks import (
    PositionFlags,
    holds_signal,
    question_positions,
    question_times,
)
from geotdoa.station_daemon.recordings.cutting import (
    MAX_SAMPLES,
    MIN_SAMPLES,
    FArrays,
    Signs,
    Window,
    cut_captures,
    find_windows,
    windows_in,
)
from geotdoa.station_daemon.recordings.opening import open_recording
from geotdoa.station_daemon.recordings.segment import RAW_FORMATS, Flags, Instant

_FILES_A_MINUTE = 4  # more than restarts would make

log = logging.getLogger(__name__)

_SCRATCH_PREFIX, _SCRATCH_SUFFIX = "geotdoa-import-", ".scratch"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("recordings", nargs="+", type=Path, metavar="FILE", help="timed recordings, or one WAV or raw file")
    add("--out", type=Path, required=True, metavar="FOLDER", help="where the capture files go")
    add("--station", required=True, metavar="NAME", help="the station's name in the center config")
    add_one = parser.add_mutually_exclusive_group(required=True).add_argument
    add_one("--target", metavar="NAME", help="the satellite's name in the center config")
    add_one("--band-hz", type=positive_number, metavar="HZ", help="the recording's middle in the sky")
    add("--polarisation", choices=POLARISATIONS, help="of the band")
    add("--mirrored", action="store_true", help="the band is upside down, as behind a C-band LNB")
    add("--all-seconds", action="store_true", help="keep every second of the band, not only six a minute")
    add(
        "--pps-delay-s",
        type=finite_number,
        metavar="S",
        help="where in each second a record begins, as `plan` says (default: where each burst does)",
    )
    add(
        "--lat-deg",
        type=finite_number,
        metavar="DEG",
        help="the dish's latitude (default: SigMF's geolocation)",
    )
    add("--lon-deg", type=finite_number, metavar="DEG", help="its longitude, east positive")
    add("--height-m", type=finite_number, metavar="M", help="its height above the WGS84 ellipsoid")
    add("--start", metavar="T", help="UTC of the first sample, with all its decimals (default: the file's)")
    add("--sample-rate-hz", type=positive_number, metavar="HZ", help="such as 50e6 (default: the file's)")
    add("--format", choices=RAW_FORMATS, help="a raw file's samples, little-endian (default: its extension)")
    add("--trust-format", action="store_true", help="only warn if the samples look like another format")
    add("--burst-samples", type=positive_count, metavar="N", help="the file holds N samples of each second")
    add("--channels", type=positive_count, metavar="N", help="I,Q channels that take turns in a raw file")
    add("--channel", type=int, default=0, metavar="N", help="which of several I,Q channels (default: 0)")
    add(
        "--samples",
        type=positive_count,
        metavar="N",
        help="length of a record (default: 10240, or 204.8 us if that is more; 45056 of a band)",
    )


def run(args: argparse.Namespace) -> int:
    start = _check_options(args)
    flags = Flags(
        RAW_FORMATS.get(args.format),
        args.sample_rate_hz,
        start,
        args.channel,
        args.burst_samples,
        args.channels,
    )
    position = PositionFlags(args.lat_deg, args.lon_deg, args.height_m)
    temporary = Path(tempfile.gettempdir())
    for leftover in temporary.glob(f"{_SCRATCH_PREFIX}*{_SCRATCH_SUFFIX}"):
        remove_if_abandoned(leftover)
    with scratch_folder(temporary, _SCRATCH_PREFIX, _SCRATCH_SUFFIX) as scratch:
        windows = _checked_windows(args, flags, position, scratch)
        payload: FArrays | Signs = FArrays(args.target, args.samples)
        if args.band_hz:
            payload = Signs(args.band_hz, args.polarisation, args.mirrored, args.samples)
            windows = windows if args.all_seconds else _in_the_radios_seconds(windows, args.recordings[0])
        _write_all(cut_captures(windows, args.station, payload, position.locate), args)
    return 0


def _in_the_radios_seconds(windows: list[Window], path: Path) -> list[Window]:
    chosen = [window for window in windows if window.second.second in IQ_SECONDS]
    if windows and not chosen:
        raise InputError(
            f"{path}: has none of the seconds {', '.join(map(str, IQ_SECONDS))} of a minute, in which radios "
            "record a band; if the other stations have its seconds, add --all-seconds"
        )
    return chosen


def _checked_windows(
    args: argparse.Namespace, flags: Flags, position: PositionFlags, scratch: Path
) -> list[Window]:
    """Every recording is questioned before anything is written."""
    recordings = [open_recording(path, flags, scratch) for path in dict.fromkeys(args.recordings)]
    question_positions([segment for recording in recordings for segment in recording], position)
    segments = []
    for recording in recordings:
        question_times(recording, flags.start is not None, args.pps_delay_s, now_s=time.time())
        if holds_signal(recording, windows_in(recording, args.pps_delay_s), args.trust_format):
            segments += recording
    return find_windows(segments, args.pps_delay_s)


def _write_all(captures: Iterable[AnyCapture], args: argparse.Namespace) -> None:
    table = csv.writer(sys.stdout, lineterminator="\n")
    minutes: list[int] = []
    for capture in captures:
        path = _write(capture, args.out)
        if not minutes:
            table.writerow(["file", "records", "samples", "pps_delay_s"])
        samples = capture.f.shape[1] if isinstance(capture, Capture) else capture.record_samples
        table.writerow([path, len(capture.seconds), samples, f"{capture.pps_delay_s:.12f}"])
        minutes.append(capture.seconds[0].minute)
    if not minutes:
        raise InputError(
            f"{args.recordings[0]}: no second has {MIN_SAMPLES} samples of signal at its PPS delay; "
            "check the start time, the sample rate and --pps-delay-s"
        )
    if len(minutes) > _FILES_A_MINUTE * len(set(minutes)):
        log.warning("the bursts' start times scatter widely; times from a computer's clock are of no use here")


def _check_options(args: argparse.Namespace) -> Instant | None:
    """The start time, if one is given."""
    if args.start and len(args.recordings) > 1:
        raise UsageError("--start is the time of one recording; import them one at a time")
    if args.pps_delay_s is not None and abs(args.pps_delay_s) > 0.5:
        raise UsageError("--pps-delay-s must be within 0.5; plan prints microseconds, so 1270 is 0.00127")
    if args.samples and not MIN_SAMPLES <= args.samples <= MAX_SAMPLES:
        raise UsageError(f"--samples must be from {MIN_SAMPLES} to {MAX_SAMPLES}")
    if args.sample_rate_hz and not 1e3 <= args.sample_rate_hz <= 1e10:
        raise UsageError("--sample-rate-hz is in samples a second: write 50 MS/s as 50e6")
    if args.band_hz and not 1e8 <= args.band_hz <= 1e11:
        raise UsageError("--band-hz is in hertz: write 11541 MHz as 11541e6")
    if not args.band_hz and (args.polarisation or args.mirrored or args.all_seconds):
        raise UsageError("--polarisation, --mirrored and --all-seconds go with --band-hz; leave them out")
    try:
        check_name(args.station)
        if not args.band_hz:
            check_name(args.target)
        return Instant.parse(args.start) if args.start else None
    except ValueError as error:
        raise UsageError(str(error)) from None


def _write(capture: AnyCapture, folder: Path) -> Path:
    path = folder / file_name(capture.station, capture.seconds[0])
    try:
        data = encode_capture(capture)
        decode_capture(data)
    except (CaptureError, ValueError) as error:
        raise UsageError(f"the center would refuse {path.name} ({error}); correct that value") from None
    if path.exists() and path.read_bytes() != data:
        raise GeotdoaError(f"{path} exists and holds something else; delete it, or choose another --out")
    folder.mkdir(parents=True, exist_ok=True)
    write_atomic(path, data)
    return path
