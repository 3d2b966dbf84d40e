"""Keeps a timing receiver on one fixed position, and notices when the antenna is no longer there.

Each survey ends a few metres from the last, and a calibration holds only for one of them. So the first is kept.
When there is a reason to doubt it, the receiver is told to survey as a check. The check ends as soon as the
fixes agree with a known position, which then holds to the centimetre. Otherwise the new survey takes over.
"""

import contextlib
import json
import logging
import math
from collections import deque
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from geotdoa.common.arrays import Floats
from geotdoa.common.atomic import write_atomic
from geotdoa.common.nesting import parse_json
from geotdoa.common.times import DAY_S
from geotdoa.common.wgs84 import Position
from geotdoa.station_daemon.config import StationConfig
from geotdoa.station_daemon.gps.interface import Report

log = logging.getLogger(__name__)


FORMAT = 1
FILE_NAME = "antenna.json"
_MAX_BYTES = 65536
OFFSET_EVERY_S = 30  # how often a driver that has range residuals is to give their offset

# The distances are judgements, from the 3 m that a survey is good to.
_SAME_PLACE_M = 10.0  # between two surveys
_SAME_POSITION_M = 1.0  # between what a receiver was told and what it shows; a Trimble is told in 32 bits
_STILL_M = 0.05  # between two reports of a position that is fixed
_FAR_OFFSET_M = 100.0  # in one second's residuals; a real M8T's scatter by 20 m in height
_NEAR_OFFSET_M = 15.0  # in the median of the recent ones
_DAILY_OFFSET_M, _DAILY_SHIFT_M = 8.0, 2.5  # in a day's mean, and between that and the first day's

_RECENT_OFFSETS = 9
_CHECK_FIXES = 30
_STILL_SECONDS = 3
_UNSEEN_SURVEY_SECONDS = 60  # a receiver that is still fixed so long into a check has surveyed unnoticed
_UNMOVABLE_SECONDS = 600  # after so long on another fixed position, the receiver is taken to stay there
_NO_FIX_SECONDS = 300  # a fixed position that is kilometres off can leave a receiver without a fix
_TRUSTED_AFTER_OFFSET_SECONDS = 900
_FAR_REST_S, _NEAR_REST_S = 300.0, 3600.0  # residuals start no check for so long after a false alarm
_CHANGE_SHOWS_S = 7 * DAY_S
_SAVE_AGAIN_S = 60.0
_NO_FIX = {"no_fix", "no_satellites"}
_BAD_FIX = {*_NO_FIX, "no_status", "spoofing"}

Offset = tuple[float, ...]  # east, north and up, in metres


@dataclass(frozen=True)
class Antenna:
    """The content of `antenna.json` in the data folder, which keeps the position over power cuts."""

    configured: Position | None = None  # from `[gps]`; if that changes, the whole file is ignored
    position: Position | None = None  # None until the first survey has ended
    former: Position | None = None  # before the last move
    receiver: str = ""  # the model
    hourly_offsets_m: tuple[Offset, ...] = ()  # from `position`, by the satellites' ranges of the last day
    first_offset_m: Offset | None = None  # the mean of the first day of `hourly_offsets_m`
    change: str = ""  # what has lately moved the station's timing
    changed_s: float | None = None  # Unix time; None until the receiver has given the time


def write_antenna(path: Path, antenna: Antenna) -> None:
    write_atomic(path, json.dumps({"format": FORMAT, **asdict(antenna)}).encode())
    path.chmod(0o644)  # root may have run `check`, and the service must read the file


def read_antenna(path: Path) -> Antenna | None:
    """None if there is no file. Raises OSError or ValueError if it cannot be used."""
    try:
        with path.open("rb") as file:
            document = parse_json(file.read(_MAX_BYTES))
        if document["format"] == FORMAT:
            return _antenna(document)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (ValueError, KeyError, TypeError, OverflowError):
        raise ValueError("it is damaged") from None
    raise ValueError(f"its format is not {FORMAT}")


def _antenna(document: Any) -> Antenna:
    return Antenna(
        configured=_position(document["configured"]),
        position=_position(document["position"]),
        former=_position(document["former"]),
        receiver=str(document["receiver"]),
        hourly_offsets_m=tuple(map(_offset, document["hourly_offsets_m"])),
        first_offset_m=None if document["first_offset_m"] is None else _offset(document["first_offset_m"]),
        change=str(document["change"]),
        changed_s=None if document["changed_s"] is None else _number(document["changed_s"]),
    )


def _position(table: Any) -> Position | None:
    if table is None:
        return None
    return Position(
        _number(table["lat_deg"], 90), _number(table["lon_deg"], 180), _number(table["height_m"], 1e5)
    )


def _offset(values: Any) -> Offset:
    east_m, north_m, up_m = (_number(value, 1e6) for value in values)
    return east_m, north_m, up_m


def _number(value: Any, limit: float = math.inf) -> float:
    if not (math.isfinite(value) and abs(value) <= limit):
        raise ValueError(value)
    return float(value)


class AntennaKeeper:
    """The driver sets the receiver to `wanted`, and passes each report through `watch` and then `annotate`."""

    def __init__(self, config: StationConfig, first_check_seconds: int = 0) -> None:
        """After a start the position is checked when so many good seconds pass with no confirming residuals."""
        self._path = config.data_dir / FILE_NAME
        self._first_check_seconds = self._trusted_seconds = first_check_seconds
        self._is_unreadable = False
        self._saved = self._kept = self._load(config.gps.position)
        self._save_error, self._save_s = "", -math.inf
        self._fixes_m: deque[Floats] | None = None  # of the check that is under way
        self._recent_offsets_m: deque[Floats] = deque(maxlen=_RECENT_OFFSETS)
        self._hour_offsets_m: list[Floats] = []
        self._shown: Position | None = None
        self._still_seconds = self._no_fix_seconds = 0
        self._false_alarm_s = -math.inf

    @property
    def wanted(self) -> Position | None:
        """The position for the receiver to hold. None is a survey."""
        return self._kept.position if self._fixes_m is None else None

    @property
    def awaits_survey(self) -> bool:
        """Whether a check has begun, and has had no fix from a survey yet."""
        return self._fixes_m is not None and not self._fixes_m

    @property
    def is_trusted(self) -> bool:
        return self._trusted_seconds > 0

    def note_restart(self) -> None:
        """The antenna may have been moved while the receiver was off."""
        self._trusted_seconds = min(self._trusted_seconds, self._first_check_seconds)
        self._recent_offsets_m.clear()
        if self._fixes_m:
            self._fixes_m.clear()

    def note_receiver(self, model: str) -> None:
        if self._kept.receiver not in ("", model):
            self._note_change(f"the {self._kept.receiver} was replaced by a {model}")
            self._forget_offsets()
        self._kept = replace(self._kept, receiver=model)

    def check(self, reason: str) -> None:
        if self.wanted:
            log.info("checking the antenna's position by a survey, since %s", reason)
            self._fixes_m, self._shown = deque(maxlen=_CHECK_FIXES), None

    def note_offset(self, offset_m: Floats, now: float) -> None:
        """Take the antenna's offset from `wanted`, as one second's residuals give it."""
        self._recent_offsets_m.append(offset_m)
        last_m = float(np.linalg.norm(offset_m))
        usual_m = float(np.linalg.norm(np.median(self._recent_offsets_m, axis=0)))
        is_usual_known = len(self._recent_offsets_m) == _RECENT_OFFSETS
        if last_m > _FAR_OFFSET_M and now - self._false_alarm_s > _FAR_REST_S:
            self.check(f"the satellites' ranges put it {last_m:.0f} m away")
        elif usual_m <= _NEAR_OFFSET_M:
            self._trusted_seconds = _TRUSTED_AFTER_OFFSET_SECONDS
        elif is_usual_known and now - self._false_alarm_s > _NEAR_REST_S:
            self.check(f"the satellites' ranges put it {usual_m:.0f} m away")
        self._hour_offsets_m.append(offset_m)
        if len(self._hour_offsets_m) * OFFSET_EVERY_S >= 3600:
            self._close_hour()

    def watch(self, report: Report) -> None:
        """Take a report of a receiver that does as `wanted` says, or will soon."""
        held = self._held(report)
        if (fixes_m := self._fixes_m) is not None:
            if "survey" in report.alarms and report.position and _BAD_FIX.isdisjoint(report.alarms):
                fixes_m.append(report.position.fixed_m)
            if held and (fixes_m or self._still_seconds >= _UNSEEN_SURVEY_SECONDS):
                self._end_check(self._known_near(held.fixed_m) or held, report.heard_s)
            elif len(fixes_m) == _CHECK_FIXES and (known := self._known_near(np.median(fixes_m, axis=0))):
                self._end_check(known, report.heard_s)
            return
        if self._kept.position is None:
            self._adopt(held)
            return
        self._no_fix_seconds = 0 if _NO_FIX.isdisjoint(report.alarms) else self._no_fix_seconds + 1
        if self._no_fix_seconds >= _NO_FIX_SECONDS:
            self.check("the receiver has no fix")
        elif held and _apart_m(held, self._kept.position) > _SAME_PLACE_M:
            self.check("the receiver holds another position")
        elif self._still_seconds >= _UNMOVABLE_SECONDS:
            self._adopt(held)
        if report.usable and not self.is_trusted:
            self.check("nothing has confirmed it lately")
        self._trusted_seconds -= report.usable

    def follow(self, report: Report) -> None:
        """In place of `watch`, for a receiver that takes no commands. One that navigates holds no position."""
        held = self._held(report)
        if self._still_seconds >= _UNMOVABLE_SECONDS:
            self._adopt(held)

    def is_elsewhere(self, report: Report) -> bool:
        """Whether the report is timed from another position than the kept one."""
        shown, kept = report.position, self._kept.position
        return bool(report.locked and shown and kept and _apart_m(shown, kept) > _SAME_POSITION_M)

    def annotate(self, report: Report) -> Report:
        """Add the antenna's problems to a report. They are alarms too, since a center passes on any alarm."""
        if report.locked and report.label and self._kept.change:
            changed_s = self._kept.changed_s or report.label.time_s
            is_over = report.label.time_s - changed_s > _CHANGE_SHOWS_S
            self._kept = replace(self._kept, changed_s=changed_s, change="" if is_over else self._kept.change)
        self._save(report.heard_s)
        told = {"antenna_moved": self._misplacement(), "timing_changed": self._kept.change}
        alarms = [code for code, detail in told.items() if detail]
        problems = [(code, told[code]) for code in alarms]
        if self._save_error:
            problems.append(("disk_full", self._save_error))
        return replace(report, alarms=(*report.alarms, *alarms), problems=tuple(problems))

    def _held(self, report: Report) -> Position | None:
        """The receiver's fixed position, once several reports agree: a damaged packet can hold any."""
        shown = report.position if report.locked else None
        if not (shown and self._shown and _apart_m(shown, self._shown) < _STILL_M):
            self._shown, self._still_seconds = shown, 0
        self._still_seconds += 1
        return shown if self._still_seconds >= _STILL_SECONDS else None

    def _known_near(self, fixed_m: Floats) -> Position | None:
        """The former position counts, so that the old timing comes back after a false survey."""
        known = filter(None, (self._kept.position, self._kept.configured, self._kept.former))
        return next((one for one in known if math.dist(one.fixed_m, fixed_m) <= _SAME_PLACE_M), None)

    def _end_check(self, position: Position, now: float) -> None:
        self._fixes_m, self._shown, self._no_fix_seconds, self._trusted_seconds = None, None, 0, DAY_S
        self._recent_offsets_m.clear()
        if position == self._kept.position:
            log.info("the antenna is where it was")
            self._false_alarm_s = now
        self._adopt(position)

    def _adopt(self, position: Position | None) -> None:
        before = self._kept.position
        if position is None or (before and _apart_m(position, before) <= _SAME_POSITION_M):
            return
        log.info("the antenna's position is kept as %s", _as_keys(position))
        if before:
            self._note_change(f"the receiver's fixed position has moved by {_apart_m(position, before):.0f} m")
        self._kept = replace(self._kept, position=position, former=before)
        self._forget_offsets()

    def _note_change(self, change: str) -> None:
        self._kept = replace(self._kept, change=change, changed_s=None)

    def _forget_offsets(self) -> None:
        self._hour_offsets_m.clear()
        self._kept = replace(self._kept, hourly_offsets_m=(), first_offset_m=None)

    def _close_hour(self) -> None:
        hour_m = tuple(np.median(self._hour_offsets_m, axis=0).round(2).tolist())
        self._hour_offsets_m.clear()
        self._kept = replace(self._kept, hourly_offsets_m=(*self._kept.hourly_offsets_m[-23:], hour_m))
        self._kept = replace(self._kept, first_offset_m=self._kept.first_offset_m or self._daily_offset_m())

    def _daily_offset_m(self) -> tuple[float, ...] | None:
        """Reflections and the ionosphere repeat each day, so whole days can be compared to a metre or two."""
        hours_m = self._kept.hourly_offsets_m
        return tuple(sum(axis) / 24 for axis in zip(*hours_m, strict=True)) if len(hours_m) == 24 else None

    def _misplacement(self) -> str:
        kept = self._kept
        if kept.position and self._fixes_m and len(self._fixes_m) == _CHECK_FIXES:
            away_m = math.dist(self._fixes_m[-1], kept.position.fixed_m)
            return f"it is about {away_m:.0f} m from its position, and a survey is under way"
        if kept.configured and kept.position and kept.position != kept.configured:
            away_m = _apart_m(kept.configured, kept.position)
            return f"[gps] is {away_m:.0f} m off, so a survey is used in its place: {_as_keys(kept.position)}"
        if (daily_m := self._daily_offset_m()) and kept.first_offset_m:
            if (shift_m := math.dist(daily_m, kept.first_offset_m)) > _DAILY_SHIFT_M:
                return f"the satellites' ranges have shifted by {shift_m:.1f} m, and the old position is in use"
            if (away_m := math.hypot(*daily_m)) > _DAILY_OFFSET_M:
                return f"the satellites' ranges put it {away_m:.0f} m from the position that is in use"
        return ""

    def _load(self, configured: Position | None) -> Antenna:
        fresh = Antenna(configured, configured)
        try:
            saved = read_antenna(self._path)
        except (OSError, ValueError) as error:
            self._is_unreadable = True
            fault = f"{self._path} cannot be used: {getattr(error, 'strerror', error)}"
            log.warning("%s", fault)
            return fresh if configured else replace(fresh, change=f"the first survey is lost, since {fault}")
        return saved if saved and saved.configured == configured else fresh

    def _save(self, now: float) -> None:
        """Creates no folder, since root may be trying the receiver."""
        if self._kept == self._saved or now < self._save_s or not self._path.parent.is_dir():
            return
        if self._is_unreadable:
            self._is_unreadable = False
            with contextlib.suppress(OSError):
                self._path.replace(f"{self._path}.bad")
        try:
            write_antenna(self._path, self._kept)
            self._saved, self._save_error = self._kept, ""
        except OSError as error:
            self._save_error, self._save_s = f"{self._path}: {error.strerror}", now + _SAVE_AGAIN_S


def _apart_m(one: Position, other: Position) -> float:
    return 0.0 if one == other else math.dist(one.fixed_m, other.fixed_m)


def _as_keys(site: Position) -> str:
    return f"lat_deg = {site.lat_deg:.7f}, lon_deg = {site.lon_deg:.7f}, height_m = {site.height_m:.2f}"
