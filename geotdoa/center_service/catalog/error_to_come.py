"""The error that burns and unmodelled forces add to an entry's prediction, and the habit that it rests on.

Every entry's files get it from here, and so does every reader. A reader first takes the unknown burns and the
Earth's orientation out of the stored covariances again. The plan may have changed since, and in the separation
of two neighbours the orientation cancels, while their burns do not.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from geotdoa.center_service.catalog.reader import summary_in
from geotdoa.center_service.catalog.summary import BurnsToCome, Summary, data_span_s
from geotdoa.center_service.formats.orbits.oem import to_turning_axes
from geotdoa.center_service.orbit.burns import habit as habits
from geotdoa.center_service.orbit.burns.habit import Habit
from geotdoa.center_service.orbit.dynamics.burn import Burn, Triple
from geotdoa.center_service.orbit.dynamics.slot import axes_of
from geotdoa.center_service.orbit.settings import FitSettings
from geotdoa.common.arrays import Floats
from geotdoa.common.times import DAY_S, day_of

_HISTORY_S = 60 * DAY_S  # several cycles of chemical station keeping


@dataclass(frozen=True, eq=False)
class ErrorToCome:
    """What must be added to the fit's own covariance, which allows for the forces up to `track_end_s`."""

    folder: Path
    summary: Summary
    track_end_s: float
    added: Sequence[Burn] = ()  # planned burns that the fit's own covariance lacks
    plan_end_s: float | None = None  # the last planned burn, if the plan is not the entry's

    def rtn(self, times_s: Floats) -> Floats:
        """The covariance (n, 6, 6) of R, T, N and their rates."""
        return self.by_plan_and_forces_rtn(times_s) + self.by_habit_rtn(times_s)

    def by_plan_and_forces_rtn(self, times_s: Floats) -> Floats:
        """The part that is left if the satellite makes no burn beyond the plan."""
        summary = self.summary
        setting_m_s = summary.settings.get("unmodelled_m_s", FitSettings().unmodelled_m_s)
        forces_m2_s3 = np.eye(3) * np.square(summary.unmodelled_m_s or setting_m_s) / DAY_S
        by_forces = habits.random_walk_rtn(forces_m2_s3, times_s, self.track_end_s)
        return habits.planned_rtn(self.added, times_s) + by_forces

    def by_habit_rtn(self, times_s: Floats) -> Floats:
        """The part from burns that nobody has told of."""
        summary, track_end_s, data_end_s = self.summary, self.track_end_s, data_span_s(self.summary)[1]
        covariance = np.zeros((len(times_s), 6, 6))
        if not (times_s > data_end_s).any():
            return covariance
        plan_end_s = max(self.plan_end_s or self._burns.plan_end_s, data_end_s)
        for rate_m2_s3, start_s, end_s in (
            (np.array(self._burns.unplanned_m2_s3), data_end_s, plan_end_s),
            (np.array(self._burns.all_m2_s3), plan_end_s, np.inf),
        ):
            lacking_m2_s3 = _lacking_m2_s3(summary, rate_m2_s3)
            covariance += habits.random_walk_rtn(lacking_m2_s3, times_s, start_s, min(end_s, track_end_s))
            covariance += habits.random_walk_rtn(rate_m2_s3, times_s, max(start_s, track_end_s), end_s)
        return covariance

    def rtn_m2(self, times_s: Floats) -> Floats:
        """The same of the position alone, (n, 3, 3)."""
        return self.rtn(times_s)[:, :3, :3]

    @cached_property
    def _burns(self) -> BurnsToCome:
        summary = self.summary
        return summary.burns_to_come or burns_to_come(self.folder, summary, summary.burns, self.track_end_s)


def _lacking_m2_s3(summary: Summary, rate_m2_s3: Floats) -> Floats:
    """Up to release 0.2.0, a current entry's covariance held the whole rate, and any other its arc's."""
    if summary.burns_to_come:
        return rate_m2_s3
    if summary.outlook:
        return np.zeros((3, 3))
    first_s, last_s = data_span_s(summary)
    unplanned = (burn for burn in summary.burns if not burn.planned)
    return habits.positive_part(rate_m2_s3 - habits.sum_of_squares(unplanned) / max(last_s - first_s, DAY_S))


def burns_to_come(folder: Path, summary: Summary, plan: Sequence[Burn], track_end_s: float) -> BurnsToCome:
    """For the entry of a folder, whose track flies the planned burns up to its end."""

    def rows(rate_m2_s3: Floats) -> tuple[Triple, ...]:
        return tuple(map(tuple, rate_m2_s3.tolist()))

    habit = learn_habit(folder, summary)
    plan_end_s = max([data_span_s(summary)[1], *(burn.time_s for burn in plan if burn.planned)])
    return BurnsToCome(
        unplanned_m2_s3=rows(habit.unplanned_m2_s3),
        plan_end_s=min(plan_end_s, track_end_s),
        all_m2_s3=rows(habit.all_m2_s3),
    )


def stored_beyond_fit(folder: Path, summary: Summary, times_s: Floats, inertial: Floats) -> Floats:
    """What unknown burns and the Earth's orientation add to an OEM's covariances (n, 6, 6), at its states."""
    rtn = ErrorToCome(folder, summary, np.inf).rtn(times_s)
    return on_inertial_axes(rtn, inertial) + by_orientation(summary, inertial)


def by_orientation(summary: Summary, inertial: Floats) -> Floats:
    """What the Earth's orientation adds to the covariance (n, 6, 6) of EME2000 states."""
    if not (error := summary.orientation):
        return np.zeros((len(inertial), 6, 6))
    return error.by_ut1(inertial) + on_inertial_axes(np.diag(np.square([*error.pole_rtn_m, 0, 0, 0])), inertial)


def to_rtn(inertial: Floats) -> Floats:
    """Matrices (n, 6, 6) from a change of each inertial state to R, T, N and their rates."""
    return to_turning_axes(axes_of(inertial[:, :3], inertial[:, 3:]))


def on_inertial_axes(rtn: Floats, inertial: Floats) -> Floats:
    """Covariances of R, T, N and their rates, as those (n, 6, 6) of the inertial states."""
    from_rtn = np.linalg.inv(to_rtn(inertial))
    return np.asarray(from_rtn @ rtn @ from_rtn.transpose(0, 2, 1))


def learn_habit(folder: Path, summary: Summary) -> Habit:
    """From an entry's own arc, and from the days before it in the catalog that it stands in."""
    first_s, last_s = data_span_s(summary)
    return _habit(
        [(summary, first_s, last_s), *_earlier_days(folder.absolute().parent, summary.target, first_s)]
    )


def habit_level(target_folder: Path, target: str, until_s: float) -> str:
    """The habit of the days before a time, as a product's input.

    Its rates are rounded to powers of two, so that a refit which hardly changes its burns reaches no later day.
    """
    habit = _habit(_earlier_days(target_folder, target, until_s))
    rates_m2_s3 = np.r_[habit.all_m2_s3.diagonal(), habit.unplanned_m2_s3.diagonal()]
    return " ".join(f"{level:.0f}" for level in np.log2(rates_m2_s3))


def _habit(stretches: Iterable[tuple[Summary, float, float]]) -> Habit:
    watched = [(each, start_s, end_s) for each, start_s, end_s in stretches if _shows_burns(each)]
    burns = [b for each, start_s, end_s in watched for b in each.burns if start_s <= b.time_s < end_s]
    return Habit.learnt(burns, sum(end_s - start_s for _, start_s, end_s in watched))


def _earlier_days(target_folder: Path, target: str, until_s: float) -> Iterator[tuple[Summary, float, float]]:
    """Each with the part of its own day that has data, since arcs overlap."""
    for midnight_s in np.arange(np.ceil((until_s - _HISTORY_S) / DAY_S) * DAY_S, until_s, DAY_S).tolist():
        if summary := summary_in(target_folder / str(day := day_of(midnight_s))):
            first_s, last_s = data_span_s(summary)
            first_s, last_s = max(first_s, midnight_s), min(last_s, midnight_s + DAY_S, until_s)
            # A catalog's own days may bear a former name. An entry made by `fit` has no day.
            is_same_satellite = summary.target == target or summary.day == day
            if is_same_satellite and summary.has_orbit and first_s < last_s:
                yield summary, first_s, last_s


def _shows_burns(summary: Summary) -> bool:
    return summary.model == "numerical" and bool(summary.settings.get("find_burns", True))
