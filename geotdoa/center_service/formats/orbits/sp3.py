"""Earth-fixed positions from an SP3 file, the format of precise GNSS orbits (versions a to d).

Velocities, clocks and standard deviations are not needed, and are not read. Orekit's reader will not do:
it takes the frames TEME and J2000 for Earth-fixed ones without a word.
"""

import calendar
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from geotdoa.center_service.formats.orbits.sampled import Samples, check_radii, split_at
from geotdoa.center_service.formats.orbits.satellites import Satellite, merged
from geotdoa.center_service.orbit.orekit.reference_systems import to_fixed_m, to_utc_s
from geotdoa.common.errors import InputError
from geotdoa.common.times import DAY_S, format_time

FIRST_LINE = re.compile(r"^[^\S\n]*#[a-d ][PV ]\d{4} ", re.MULTILINE)
_FRAME_COLUMNS = slice(46, 51)
_FRAMES = {  # by the label, of five letters at most
    r"(IG[SBCR]|ITR[FS]?|IT|IERS?|SLRF?|DPOD|WGS|PZ|JGS|GTRF?|CGCS|CGS|BDCS?)[-\d.]*|ECE?F|UNDEF": "ITRF",
    r"[GI]CR[FS]": "GCRF",
    r"EME00|EME2K|J2000|J2K": "EME2000",
    r"TEME": "TEME",
    r"TOD": "TOD",
}
_MANOEUVRE_COLUMN, _PREDICTION_COLUMN = 78, 79
_NO_VALUE_KM = 999_999.0  # the mark of a bad clock, which some programs give a bad position too
_JUST_BEFORE_S = 1e-3


class _Position(NamedTuple):
    clock_s: float
    position_m: list[float] | None  # None if it is bad or absent
    follows_burn: bool
    is_predicted: bool


def parse_sp3(path: Path, text: str) -> list[Satellite]:
    """The satellites, under names such as `C05`. Files may be joined end to end. Raises InputError."""
    lines = list(enumerate(text.split("\n"), 1))
    starts = [index for index, (_, line) in enumerate(lines) if FIRST_LINE.match(line)]
    parts = (lines[start:end] for start, end in zip(starts, [*starts[1:], len(lines)], strict=False))
    return merged(satellite for part in parts for satellite in _satellites(path, part))


def _satellites(path: Path, lines: list[tuple[int, str]]) -> Iterator[Satellite]:
    frame = _frame(f"{path}, line {lines[0][0]}", lines[0][1].lstrip())
    descriptors = next((line.upper().split() for _, line in lines if line.startswith("%c")), [])
    # It follows the file's type, which is one letter or blank. The versions before c know only GPS.
    system = next((word for word in descriptors[1:4] if len(word) > 1 and word.strip("C")), "GPS")
    is_whole = any(line.startswith("EOF") for _, line in lines)
    cut_short = "" if is_whole else f"{path}: the line EOF is missing, so the file is cut short; get it again"
    for name, rows in _positions(path, lines).items():
        all_s = to_utc_s(np.array([row.clock_s for row in rows]), system, str(path))
        times_s = all_s[[row.position_m is not None for row in rows]]
        if not len(times_s):
            continue
        position_m = np.array([row.position_m for row in rows if row.position_m])
        check_radii(f"{path}, {name}", times_s, position_m)
        samples = Samples(times_s, to_fixed_m(times_s, position_m, frame, str(path)))
        # The flag says that the burn came after the epoch before. That step becomes a gap.
        burns_s = all_s[[row.follows_burn for row in rows]] - _JUST_BEFORE_S
        predicted_s = min(all_s[[row.is_predicted for row in rows]].tolist(), default=None)
        remarks = [
            f"It is not known in the step before {format_time(t + _JUST_BEFORE_S)}, which holds a manoeuvre."
            for t in burns_s[:3]
        ]
        if predicted_s is not None:
            remarks.append(f"It is flagged as predicted from {format_time(predicted_s)}.")
        yield Satellite(
            name=name,
            stretches=split_at(samples, burns_s.tolist()),
            predicted_s=predicted_s,
            remarks=tuple(remarks),
            cut_short=cut_short,
        )


def _frame(place: str, first_line: str) -> str:
    label = first_line[_FRAME_COLUMNS].strip()
    third_last_word = "".join(first_line.split()[-3:-2])  # where the columns have slipped
    for candidate in (label, third_last_word):
        for pattern, frame in _FRAMES.items():
            if re.fullmatch(pattern, candidate.upper()):
                return frame
    if not label:
        return "ITRF"
    raise InputError(
        f"{place}: the coordinate system {label} is not supported; "
        "if it is Earth-fixed write ITRF in its place, or else export the orbit in GCRF"
    )


def _positions(path: Path, lines: list[tuple[int, str]]) -> dict[str, list[_Position]]:
    rows = defaultdict(list)
    clock_s = None
    for number, line in lines:
        try:
            if line.startswith("*"):
                clock_s = _clock_s(line)
            elif line.startswith("P") and clock_s is not None:
                rows[line[1:4].strip()].append(_position(clock_s, line))
        except (ValueError, OverflowError):
            raise InputError(f"{path}, line {number}: not an SP3 record; get the file again") from None
    return rows


def _clock_s(line: str) -> float:
    """Programs that round a time write second or minute 60, hour 24 or day 0, and mean it to carry over."""
    *whole, second = line[1:].split()[:6]
    year, month, day, hour, minute = map(int, whole)
    limits = ((day, calendar.monthrange(year, month)[1]), (hour, 24), (minute, 60), (float(second), 61))
    if not (1957 <= year < 2200 and all(0 <= value <= highest for value, highest in limits)):
        raise ValueError(line)
    return calendar.timegm((year, month, 1, hour, minute, 0)) + (day - 1) * DAY_S + float(second)


def _position(clock_s: float, line: str) -> _Position:
    position_km = [float(line[i : i + 14]) for i in (4, 18, 32)]
    if len(line.rstrip()) < 46 or not np.isfinite(position_km).all():
        raise ValueError(line)
    is_known = 0 < max(map(abs, position_km)) < _NO_VALUE_KM  # zeros stand for no position
    flags = line.ljust(80)
    return _Position(
        clock_s,
        [value * 1000 for value in position_km] if is_known else None,
        follows_burn=flags[_MANOEUVRE_COLUMN] == "M",
        is_predicted=flags[_PREDICTION_COLUMN] == "P",
    )
