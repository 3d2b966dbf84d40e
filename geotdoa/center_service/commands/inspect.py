"""Show what a capture file holds and what is wrong with it. Given two stations' files of one minute, also
correlate them; of I,Q that lists every source, and the offset between the LNBs.
The exit status is 1 if a file cannot be read.

example:
  geotdoa-center inspect mykolaiv_20160611T000000Z.zip kharkiv_20160611T000000Z.zip --plot pair.png
"""

import argparse
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from geotdoa.center_service.commands.options import config_of, target_of
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.correlation.f_arrays.minute import correlate_minute
from geotdoa.center_service.correlation.iq.minute import correlate_band
from geotdoa.center_service.correlation.jobs import rate_hints_ppm
from geotdoa.center_service.correlation.settings import CorrelationSettings
from geotdoa.center_service.ingest.checks import under_present_names
from geotdoa.center_service.network.bands import band_of
from geotdoa.center_service.tools import inspection
from geotdoa.common.capture import AnyCapture, Capture, IqCapture
from geotdoa.common.capture_file import CaptureError, decode_capture, read_bounded
from geotdoa.common.errors import InputError, UsageError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="a capture file")
    parser.add_argument(
        "other", type=Path, nargs="?", metavar="OTHER", help="another station's, of that minute"
    )
    parser.add_argument("--plot", type=Path, metavar="PNG", help="draw the spectra and the correlation")
    parser.add_argument(
        "--config", type=Path, metavar="FILE", help="center config, to check the station, target and PPS delay"
    )
    parser.add_argument("--target", metavar="NAME", help="the config's target that the files must be of")


def run(args: argparse.Namespace) -> int:
    if args.target and not args.config:
        raise UsageError("--target names a target of the config; add --config")
    config = config_of(args) if args.config else None
    targets = [target_of(args, config)] if config and args.target else list(config.target if config else ())
    paths = [path for path in (args.file, args.other) if path]
    captures = [capture for path in paths if (capture := _inspect(path, config, targets))]
    if len(captures) == 2:
        _show(f"{captures[1].station} minus {captures[0].station}", _pair(captures[0], captures[1], config))
    if args.plot and captures:
        inspection.plot(captures, args.plot)
    if len(captures) < len(paths):
        raise InputError("a file cannot be used; its problem is shown above")
    return 0


def _inspect(path: Path, config: CenterConfig | None, targets: list[str]) -> AnyCapture | None:
    try:
        capture = decode_capture(read_bounded(path))
    except CaptureError as error:
        _show(str(path), [*inspection.salvage(path), ("problem", str(error))])
        return None
    problems = list(inspection.problems(path, capture))
    capture = under_present_names(capture, config) if config else capture
    if config and config.station and capture.station not in config.station:
        problems.append(f"the config lacks this station; add [station.{capture.station}]")
    if config and isinstance(capture, Capture) and capture.target not in targets:
        problems.append(f"its target is not {' or '.join(targets)}; mend the station's config or the center's")
    found = [("problem", text) for text in problems] or [("problems", "none")]
    _show(str(path), [*inspection.describe(capture), *found])
    return capture


def _pair(a: AnyCapture, b: AnyCapture, config: CenterConfig | None) -> Iterable[tuple[str, str]]:
    if a.is_heartbeat or b.is_heartbeat or a.seconds[0].minute != b.seconds[0].minute or a.station == b.station:
        return [("problem", "to correlate, give two stations' files with records of the same minute")]
    minute = a.seconds[0].minute
    settings = replace(config.correlation if config else CorrelationSettings(), min_count=1)
    if isinstance(a, IqCapture) and isinstance(b, IqCapture) and band_of(a) == band_of(b):
        sites = {name: station.at(minute * 60) for name, station in config.station.items()} if config else None
        return inspection.describe_pair(correlate_band(minute, [a, b], [a.station], settings, sites=sites))
    if not (isinstance(a, Capture) and isinstance(b, Capture)):
        return [("problem", "to correlate, give two files of F-arrays, or two of I,Q in the same band")]
    target = config.target.get(a.target) if config else None
    result = correlate_minute(
        minute,
        [a, b],
        [a.station],
        settings,
        rate_hints_ppm=rate_hints_ppm(config.station, minute) if config else None,
        slot_m=target.at(minute * 60).slot_m if target else None,
    )
    return inspection.describe_pair(result)


def _show(title: str, lines: Iterable[tuple[str, str]]) -> None:
    print(title)
    for heading, text in lines:
        print(f"  {heading:<12} {text}")
