"""Check a TDOA table against the stations and the slot, and name the mistake if no satellite explains it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from geotdoa.center_service.findings import Finding, NoOrbit
from geotdoa.center_service.measurements.points import NormalPoint
from geotdoa.center_service.measurements.rough_orbit import RoughOrbit, rough_orbit, slack_m
from geotdoa.center_service.network.coordinate_typos import coordinate_typos, height_findings
from geotdoa.center_service.network.stations import Station
from geotdoa.center_service.network.targets import Target
from geotdoa.common.arrays import Floats
from geotdoa.common.times import DAY_S, day_of
from geotdoa.common.wgs84 import LIGHT_M_S, Position, look_angles_deg

_ROWS_A_PAIR = 24
_MANY_ROWS = 3  # with fewer, one bad row can move the median
_IN_SLOT_DEG, _NEAR_SLOT_DEG = 1.0, 15.0
_DRIFTING_DEG_DAY = 0.1
_MAX_INCLINATION_DEG, _MAX_ECCENTRICITY = 20.0, 0.05
_UNITS_M = {
    "kilometres": 1e3,
    "millimetres": 1e-3,
    "seconds": LIGHT_M_S,
    "milliseconds": LIGHT_M_S / 1e3,
    "microseconds": LIGHT_M_S / 1e6,
    "nanoseconds": LIGHT_M_S / 1e9,
}
_SIGN = "the wrong sign: it must be arrival at station minus arrival at reference"


@dataclass(frozen=True, eq=False)
class _Day:
    """A sample of one day's points, with what the config says of them."""

    points: Sequence[NormalPoint]
    positions: Mapping[str, Position]
    slot_deg: float

    @cached_property
    def ends_m(self) -> tuple[Floats, Floats]:
        fixed_m = {name: position.fixed_m for name, position in self.positions.items()}
        return np.array([fixed_m[p.station] for p in self.points]), np.array(
            [fixed_m[p.reference] for p in self.points]
        )

    @cached_property
    def orbit(self) -> RoughOrbit:
        times_s, diffs_m = np.array([(p.time_s, p.range_diff_m) for p in self.points]).T
        site = self.positions[self.points[0].reference]
        in_sight = look_angles_deg(site, Target(self.slot_deg).slot_m)[0] > 0
        return rough_orbit(times_s, diffs_m, *self.ends_m, self.slot_deg if in_sight else site.lon_deg)

    @cached_property
    def misfits_m(self) -> dict[tuple[str, str], float]:
        """The median residual of each pair for which it is too large."""
        allowed_m = slack_m(*self.ends_m)
        misfits_m = {}
        for pair, rows in _rows_by_pair(self.points).items():
            if (misfit_m := float(np.median(np.abs(self.orbit.residuals_m[rows])))) > allowed_m[rows[0]]:
                misfits_m[pair] = misfit_m
        return misfits_m

    @property
    def off_slot_deg(self) -> float:
        return abs((self.orbit.longitude_deg - self.slot_deg + 180) % 360 - 180)

    def fits(self, within_deg: float) -> bool:
        """Whether a geostationary satellite so near the slot explains the points."""
        likely = (
            self.orbit.inclination_deg < _MAX_INCLINATION_DEG and self.orbit.eccentricity < _MAX_ECCENTRICITY
        )
        return likely and self.off_slot_deg <= within_deg and not self.misfits_m

    def scaled(self, factor: float, station: str | None = None) -> Self:
        points = [
            replace(p, range_diff_m=p.range_diff_m * factor) if station in (None, p.station) else p
            for p in self.points
        ]
        return replace(self, points=points)

    def without(self, name: str) -> Self:
        """The other stations' points; those against `name` are taken against another station instead."""
        points = [p for p in self.points if name not in (p.station, p.reference)]
        stand_ins: dict[tuple[int, str], NormalPoint] = {}
        for p in self.points:
            if p.reference == name and (other := stand_ins.setdefault(p.epoch, p)).station != p.station:
                points.append(
                    replace(p, reference=other.station, range_diff_m=p.range_diff_m - other.range_diff_m)
                )
        return replace(self, points=points)


class _Guess(NamedTuple):
    mistake: str
    day: _Day  # with the mistake undone


def check_table(
    points: Sequence[NormalPoint], target: Target, stations: Mapping[str, Station]
) -> list[Finding]:
    """Findings on the points of the stations that have a position. Raises NoOrbit if they cannot be right.

    The check sees kilometres, not metres. An inclined or drifting satellite passes, and so do blunders.
    """
    findings: list[Finding] = []
    in_slot_deg = max(_IN_SLOT_DEG, target.box_deg / 2)
    for day in _sample_days(points, target.longitude_deg, stations):
        findings += [*_judge(day, in_slot_deg), *height_findings(day.positions)]
    return list(dict.fromkeys(findings))


def _sample_days(
    points: Sequence[NormalPoint], slot_deg: float, stations: Mapping[str, Station]
) -> Iterator[_Day]:
    """The day around the middle of the table, and further days until each station has been in one."""
    unseen = {p.station for p in points} | {p.reference for p in points}
    while times_s := sorted(p.time_s for p in points if p.station in unseen or p.reference in unseen):
        middle_s = times_s[len(times_s) // 2]
        near = [p for p in points if abs(p.time_s - middle_s) <= DAY_S / 2]
        names = {name for p in near for name in (p.station, p.reference)}
        unseen -= names
        places = {name: _place(stations[name], middle_s) for name in names & stations.keys()}
        positions = {name: position for name, position in sorted(places.items()) if position}
        if sample := _thinned([p for p in near if p.station in positions and p.reference in positions]):
            yield _Day(sample, positions, slot_deg)


def _place(station: Station, middle_s: float) -> Position | None:
    """The station's position, if it has one and keeps it through the day."""
    before, after = (station.at(middle_s + side * DAY_S / 2).position for side in (-1, 1))
    return before if before == after else None


def _thinned(points: Sequence[NormalPoint]) -> list[NormalPoint]:
    """Whole epochs, spread over the day, with enough of them for each pair."""
    epochs: set[tuple[int, str]] = set()
    for rows in _rows_by_pair(points).values():
        if len(epochs & {points[row].epoch for row in rows}) < _ROWS_A_PAIR / 2:
            epochs |= {points[row].epoch for row in rows[:: max(1, len(rows) // _ROWS_A_PAIR)]}
    return list({(p.epoch, p.station): p for p in points if p.epoch in epochs}.values())


def _rows_by_pair(points: Sequence[NormalPoint]) -> dict[tuple[str, str], list[int]]:
    rows: dict[tuple[str, str], list[int]] = {}
    for row, point in enumerate(points):
        rows.setdefault((point.station, point.reference), []).append(row)
    return rows


def _judge(day: _Day, in_slot_deg: float) -> Iterator[Finding]:
    if day.fits(in_slot_deg):
        return
    rows = _rows_by_pair(day.points)
    well_sampled = replace(
        day, points=[p for p in day.points if len(rows[p.station, p.reference]) >= _MANY_ROWS]
    )
    if well_sampled.points and len(well_sampled.points) < len(day.points):
        yield from _judge(well_sampled, in_slot_deg)
        return
    when = day_of(day.points[len(day.points) // 2].time_s)
    elsewhere = (
        f"On {when} the measurements put the satellite at {day.orbit.longitude_deg:.1f} degrees east, "
        f"but its slot is at {day.slot_deg:g}."
    )
    if day.fits(_NEAR_SLOT_DEG) or (day.fits(180) and abs(day.orbit.drift_deg_day) > _DRIFTING_DEG_DAY):
        cure = "If the satellite has moved, correct the target's longitude_deg."
        # Three stations can explain nearly anything, so a mistake among them looks like this too.
        if len(day.positions) <= 3 and (mistake := _likely_mistake(day, in_slot_deg)):
            elsewhere += f" It would be in its slot if {mistake}."
            cure = f"Check that first. {cure}"
        yield Finding("degraded", "input", elsewhere, cure=cure)
    elif day.fits(180):
        mistake = _likely_mistake(day, in_slot_deg) or "a station's coordinates are wrong"
        text = f"{elsewhere} Either the target's longitude_deg is wrong (west is negative), or {mistake}."
        raise NoOrbit(text, "Correct the one that is wrong, and fit again.")
    elif mistake := _likely_mistake(day, in_slot_deg, _NEAR_SLOT_DEG):
        text = f"The measurements of {when} do not suit the stations' positions. Most likely {mistake}."
        raise NoOrbit(text, "Correct that, and fit again.")
    elif odd := _odd_station(day):
        text = f"On {when} {odd} is kilometres from what the other stations see."
        yield Finding("degraded", "input", text, cure=f"Check the coordinates of {odd}, and its rows.")
    else:
        text = f"No geostationary satellite explains the measurements of {when}."
        if worst := max(day.misfits_m, key=day.misfits_m.__getitem__, default=None):
            text += (
                f" The worst pair, {worst[0]} against {worst[1]}, is {day.misfits_m[worst] / 1e3:.0f} km off."
            )
        cure = "Check the stations' names and coordinates, and the unit and sign of range_diff_m."
        if well_sampled.points:
            raise NoOrbit(text, cure)
        yield Finding("degraded", "input", text, cure=cure)


def _likely_mistake(day: _Day, *limits_deg: float) -> str | None:
    """The one or two mistakes whose undoing puts the satellite within the first limit that any can meet."""
    guesses = sorted(_guesses(day), key=lambda guess: guess.day.off_slot_deg)
    for limit_deg in limits_deg:
        if found := [guess.mistake for guess in guesses if guess.day.fits(limit_deg)]:
            return ", or ".join(found[:2])
    return None


def _guesses(day: _Day) -> Iterator[_Guess]:
    yield _Guess(f"range_diff_m has {_SIGN}", day.scaled(-1))
    for unit, size_m in _UNITS_M.items():
        yield _Guess(f"range_diff_m is in {unit}, not metres", day.scaled(size_m))
        yield _Guess(f"range_diff_m is in {unit}, not metres, and has {_SIGN}", day.scaled(-size_m))
    meant = {name: dict(coordinate_typos(position)) for name, position in day.positions.items()}
    for mistake in sorted(set.intersection(*map(set, meant.values()))):
        yield _Guess(
            f"every station's {mistake}", replace(day, positions={n: meant[n][mistake] for n in meant})
        )
    for name in meant:
        for mistake, position in meant[name].items():
            yield _Guess(f"{name}'s {mistake}", replace(day, positions={**day.positions, name: position}))
        if _MANY_ROWS <= sum(p.station == name for p in day.points) < len(day.points):
            yield _Guess(f"in {name}'s rows range_diff_m has {_SIGN}", day.scaled(-1, name))
            yield _Guess(f"in {name}'s rows range_diff_m is in kilometres, not metres", day.scaled(1e3, name))


def _odd_station(day: _Day) -> str | None:
    """The station without which the rest, three at least, put the satellite nearest its slot."""
    rest = {name: day.without(name) for name in day.positions if len(day.positions) > 3}
    sound = [name for name, others in rest.items() if others.points and others.fits(_NEAR_SLOT_DEG)]
    return min(sound, key=lambda name: rest[name].off_slot_deg, default=None)
