"""The most probable set of burns and jumps: add the best, drop the needless, and try each burn elsewhere.

The search is greedy. It takes a change if that raises `_merit`, the log probability of the set less a price
for each event. All else here only chooses which changes are worth the work of a trial.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from geotdoa.center_service.orbit.burns.candidates import (
    BurnCandidates,
    duration_known,
    jump_candidates,
    kind_probabilities,
    repeats,
)
from geotdoa.center_service.orbit.burns.patterns import Trains, electric_burns, may_be_electric, tied_together
from geotdoa.center_service.orbit.model.events import (
    MANY_STEPS,
    STEPS,
    Event,
    ExpectedBurn,
    Jump,
    Thrust,
    leaders_of,
)
from geotdoa.center_service.orbit.model.linear_problem import LinearProblem
from geotdoa.center_service.orbit.model.trial import Trial
from geotdoa.common.times import DAY_S

# An event is taken at odds of e^3, or 20 to 1; less likely ones only widen the sigma. That is where evidence
# begins to count as strong on the scale of Kass and Raftery (1995).
_EVIDENCE = 3.0

# The rest are judgements. These keep a wrong model from being patched with false events:
_FEW_BINS = 10.0  # a new event must explain the misfit of this many average cells,
_FAR_ABOVE, _LARGE_SHARE = 3.0, 0.05  # and, if that is so far above the noise, this share of three days' misfit
_BURNS_A_DAY, _SPARE_BURNS = 4, 3  # at most; twice the rate of Telstar 11N on its busy days
_MOST_STAIRS, _MISFIT_SIGMAS = 16, 3.0  # with fewer steps, a drift hides burns that then pass for noise
_SPARE_JUMPS, _CELLS_A_JUMP, _MOST_JUMPS = 2, 8, 150

# And these choose what is tried:
_PASSES = 3
_NEIGHBOURS_S = 0.6 * DAY_S  # burns this close can stand in for one another: a little over half an orbit
_COARSE = 0.004  # the share of a burn's gain that the nearest candidate may miss
_SAME_BURN_S = 3 * 3600.0
_LONG_S = 4800.0  # four times the usual duration
_PLAINLY_NEEDED_CHI2 = 100.0  # ten sigmas
_PATTERN_SHARE, _PATTERN_SLACK = 0.9, 15.0  # of what the burns explain, less these log odds, a pattern must too
_SAME_PLACE_S = 3600.0
_UNLIKE_CHI2 = 20.0  # of five parameters; chance gives more once in a thousand

# Judgements of when `refine` stops.
_MOST_STEPS = 20
_NEGLIGIBLE_CHI2 = 0.25  # a move of half a sigma
_LEAST_SHARE = 0.01
# Refining seldom gains more than so many times what the timing step promises, and this much from other kinds.
_HOPE, _SPARE_SCORE = 2.0, 2.0


class Found(NamedTuple):
    trial: Trial
    is_polished: bool  # other places, patterns and durations have been tried for its burns


def search(problem: LinearProblem, events: Sequence[Event], is_polished: bool = False) -> Found:
    """Start from `events`, and return the best set found. A polished set is polished again if it changes."""
    burns = BurnCandidates(problem) if problem.model.settings.find_burns else None
    start = Trial(problem, events)
    trial = _prune(refine(start))
    floor_chi2 = problem.design.orbit.nonlinearity * start.chi2  # a smaller fall may be an error of linearising
    is_polished &= len(trial.events) == len(events)
    for _ in range(_PASSES):
        trial = _grow(trial, burns, floor_chi2)
        if is_polished := is_polished and len(trial.events) == len(events):
            break
        if _is_stairs(trial, MANY_STEPS):
            break  # the measured noise will replace them, and until then each step slows every trial
        trial = grown = _prune(trial)
        if burns and electric_burns(trial):
            trial = _try_patterns(trial, Trains(burns))
        if floor_chi2 > trial.chi2 / 10:
            break  # finer choices must wait until the orbit has been flown anew
        if _is_chasing_noise(trial):
            break
        if burns:
            trial = _lengthen(_try_elsewhere(trial, burns))
        repeated = list(repeats(trial)) if burns else []
        for expected in (*problem.model.plan, *repeated):
            trial = _try_expected(trial, expected)
        if trial is not grown:
            trial = _prune(trial)
        if _merit(trial) < _merit(grown) + _EVIDENCE + floor_chi2:
            return Found(trial, is_polished=True)
    return Found(trial, is_polished)


def _unplanned(trial: Trial) -> dict[int, Thrust]:
    return {i: thrust for i, thrust in trial.thrusts.items() if not thrust.plan}


def _jump_count(trial: Trial) -> int:
    return len(trial.events) - len(trial.thrusts)


def _merit(trial: Trial) -> float:
    """A planned burn pays no price, since somebody has announced it. A pattern pays once."""
    return trial.score - _EVIDENCE * (_jump_count(trial) + len(_unplanned(trial)) - len(trial.leaders))


def _refined_against(rival: Trial, trial: Trial) -> Trial:
    """The trial, refined only for as long as it may still beat `rival`."""
    return refine(trial, least_score=_merit(rival) + trial.score - _merit(trial))


def _excess_chi2(trial: Trial) -> float:
    """The misfit that noise does not explain."""
    return trial.chi2 - trial.problem.freedom


def _is_chasing_noise(trial: Trial) -> bool:
    """Whether far too many burns or steps still leave a misfit. Then the noise must be measured first."""
    problem = trial.problem
    too_many = len(_unplanned(trial)) > _BURNS_A_DAY * max(problem.arc.days, 1)
    return (too_many and trial.chi2 > _FAR_ABOVE * problem.freedom) or _is_stairs(trial, _MOST_STAIRS)


def _is_stairs(trial: Trial, most_steps: int) -> bool:
    """Whether more steps than that still leave a misfit, as when they follow a drift or a wander."""
    steps = sum(isinstance(event, Jump) and event.shape in STEPS for event in trial.events)
    scatter_chi2 = float(np.sqrt(2 * trial.problem.freedom))
    return steps > most_steps and _excess_chi2(trial) > _MISFIT_SIGMAS * scatter_chi2


def _grow(trial: Trial, burns: BurnCandidates | None, floor_chi2: float) -> Trial:
    """Add events while they help.

    New burns stay short until their durations are most of what is wrong, or they would stretch to stand in for
    those that are still missing.
    """
    while not _is_chasing_noise(trial) and (best := max(_additions(trial, burns), key=_merit, default=None)):
        fall_chi2 = trial.chi2 - best.chi2
        if _merit(best) <= _merit(trial) or fall_chi2 < max(floor_chi2, _least_fall(best)):
            break
        trial = refine(best) if best.timing_promise > _EVIDENCE else best
        released = _released(trial)
        if released.timing_promise > max(_excess_chi2(trial) / 2, _EVIDENCE):
            trial = refine(released)
    return refine(_released(trial))


def _released(trial: Trial) -> Trial:
    """With every burn's duration set free."""
    held = {i: replace(thrust, held=False) for i, thrust in trial.thrusts.items() if thrust.held}
    return trial.changed(drop=held, add=list(held.values())) if held else trial


def _least_fall(trial: Trial) -> float:
    """The least fall of chi-square for a new event. It is higher while any event would explain a little."""
    problem = trial.problem
    share = _FEW_BINS / problem.freedom
    if trial.chi2 > _FAR_ABOVE * problem.freedom:
        share = max(share, _LARGE_SHARE * min(1, 3 / problem.arc.days))
    return trial.chi2 * share


def _additions(trial: Trial, burns: BurnCandidates | None) -> list[Trial]:
    """Trials with one more event each."""
    problem, options = trial.problem, []
    most_jumps = min(_SPARE_JUMPS + problem.freedom / _CELLS_A_JUMP, _MOST_JUMPS)
    if problem.model.settings.adapt_noise and _jump_count(trial) < most_jumps:
        options += [trial.changed(add=[jump]) for jump in jump_candidates(trial)]
    if burns and len(_unplanned(trial)) < _SPARE_BURNS + _BURNS_A_DAY * problem.arc.days:
        rival = max([trial, *options], key=_merit)
        for thrust, log_odds in burns.best(trial, count=2):
            if _may_beat(rival, trial, log_odds):
                option = trial.changed(add=[replace(thrust, held=True)])
                # An exact time can change the choice only if it is much of the misfit.
                timing_matters = option.timing_promise > _excess_chi2(option) / 10
                options.append(_refined_against(rival, option) if timing_matters else option)
    return options


def _with_one_more(trial: Trial, burns: BurnCandidates, rival: Trial, not_near_s: float) -> Iterator[Trial]:
    """Trials with one of the best candidates added, of those that may come to beat `rival`."""
    for thrust, log_odds in burns.best(trial, count=3):
        if _may_beat(rival, trial, log_odds) and abs(thrust.atomic_s - not_near_s) > 2 * burns.spacing_s:
            yield _refined_against(rival, trial.changed(add=[thrust]))


def _may_beat(rival: Trial, trial: Trial, log_odds: float) -> bool:
    """Whether `trial`, with a candidate of these odds added and refined, could come out above `rival`.

    Refining gains what the coarse candidates lose, and takes up some of any misfit that is left.
    """
    gain = log_odds + trial.timing_promise / 2  # a log probability is half a chi-square
    from_exact_time = _COARSE * abs(gain)
    from_misfit = max(0, min(gain, _excess_chi2(rival)))
    return gain + from_exact_time + from_misfit > _merit(rival) - _merit(trial)


def _prune(trial: Trial) -> Trial:
    """Drop events while that helps."""
    while fewer := _with_one_less(trial):
        trial = fewer
    return trial


def _with_one_less(trial: Trial) -> Trial | None:
    """The first better trial without one of the events, trying the least needed first."""
    worth_chi2 = [_worth_chi2(trial, i) for i in range(len(trial.events))]
    for i in sorted(range(len(trial.events)), key=worth_chi2.__getitem__):
        if worth_chi2[i] > _PLAINLY_NEEDED_CHI2:
            break  # so there is no need to refine a trial without it
        without = _refined_against(trial, trial.changed(drop=[i]))
        if _merit(without) > _merit(trial):
            return without
    return None


def _worth_chi2(trial: Trial, index: int) -> float:
    """The rise of chi-square if an event had no size: x^T P^-1 x, for its sizes x and their covariance P."""
    sizes = trial.size_part(index)
    root = trial.sigma[sizes, None] * trial.solver.root[sizes]
    best = (trial.values + trial.step)[sizes]
    return float(best @ np.linalg.solve(root @ root.T, best))


def _try_patterns(trial: Trial, trains: Trains) -> Trial:
    """Put one train or two in the place of all burns that may be electric, or else tie those that are alike."""
    rest = trial.changed(drop=[i for i, thrust in trial.thrusts.items() if may_be_electric(thrust)])
    least_gain = _PATTERN_SHARE * (rest.chi2 - trial.chi2) / 2 - _PATTERN_SLACK
    patterns = sorted(trains.best(rest), key=lambda pattern: -pattern[1])
    least_gain = max(least_gain, patterns[0][1] - _PATTERN_SLACK - _COARSE * abs(patterns[0][1]))
    best, arc = trial, trial.problem.arc
    for thrusts, gain in patterns:
        is_pattern = bool(leaders_of(thrusts, arc.first_s, arc.last_s))
        if is_pattern and gain > least_gain and not _has_pattern(trial, thrusts):
            best = max(best, _loosened(refine(rest.changed(add=thrusts))), key=_merit)
    if best is trial and (tied := tied_together(trial)):
        together = _refined_against(trial, trial.changed(drop=tied, add=list(tied.values())))
        best = max(best, _loosened(together), key=_merit)
    return best if best is trial else _prune(best)


def _has_pattern(trial: Trial, thrusts: Sequence[Thrust]) -> bool:
    times_s = sorted(trial.thrusts[i].atomic_s for i in trial.patterned)
    return len(times_s) == len(thrusts) and all(
        abs(time_s - thrust.atomic_s) < _SAME_PLACE_S for time_s, thrust in zip(times_s, thrusts, strict=True)
    )


def _loosened(trial: Trial) -> Trial:
    """The trial with each burn untied from its leader if it is plainly unlike that."""
    strains = trial.residual[len(trial.residual) - len(trial.values) :] ** 2
    unlike = [i for i in trial.leaders if strains[trial.part(i)].sum() > _UNLIKE_CHI2]
    if not unlike:
        return trial
    free = [replace(trial.thrusts[i], likeness=None) for i in unlike]
    return max(trial, refine(trial.changed(drop=unlike, add=free)), key=_merit)


def _try_elsewhere(trial: Trial, burns: BurnCandidates) -> Trial:
    """Take out each burn, and each two neighbours, and fill the hole afresh.

    That corrects a cross-track burn placed half an orbit off, one burn taken for two, and a wrong pair.
    """
    times_s = _loose_times_s(trial)
    for time_s in times_s:
        rest = trial.changed(drop=_burn_near(trial, time_s))
        trial = max([trial, *_with_one_more(rest, burns, trial, not_near_s=time_s)], key=_merit)
    for first_s, last_s in pairwise(times_s):
        if last_s - first_s < _NEIGHBOURS_S:
            rest = trial.changed(drop=_burn_near(trial, first_s) + _burn_near(trial, last_s))
            options = list(_with_one_more(rest, burns, trial, not_near_s=np.inf))
            pair, log_odds = burns.best_pair(rest, first_s - _NEIGHBOURS_S, last_s + _NEIGHBOURS_S)
            moved_s = max(abs(pair[0].atomic_s - first_s), abs(pair[1].atomic_s - last_s))
            if _may_beat(trial, rest, log_odds) and moved_s > 2 * burns.spacing_s:
                options.append(_refined_against(trial, rest.changed(add=pair)))
            trial = max([trial, *options], key=_merit)
    return trial


def _loose_times_s(trial: Trial) -> list[float]:
    """The times of the burns worth trying in another form: those that are listed, and in no plan or pattern."""
    least_m_s = trial.problem.model.settings.smallest_burn_m_s
    loose = (thrust for i, thrust in _unplanned(trial).items() if i not in trial.patterned)
    return sorted(thrust.atomic_s for thrust in loose if np.linalg.norm(thrust.dv_m_s) >= least_m_s)


def _burn_near(trial: Trial, time_s: float) -> list[int]:
    """The unplanned burn that is nearest a time, if any is near."""
    apart_s = {i: abs(thrust.atomic_s - time_s) for i, thrust in _unplanned(trial).items()}
    near = [i for i in apart_s if apart_s[i] < _SAME_BURN_S]
    return [min(near, key=apart_s.__getitem__)] if near else []


def _lengthen(trial: Trial) -> Trial:
    """Between sparse points a short burn has no slope towards a long one that reaches them, so try that."""
    for time_s in _loose_times_s(trial):
        for i in _burn_near(trial, time_s):
            thrust = replace(trial.thrusts[i], duration_s=_LONG_S)
            if not duration_known(trial, i) and not thrust.expected:
                longer = trial.changed(drop=[i], add=[thrust])
                if longer.chi2 - longer.timing_promise < trial.chi2:
                    trial = max(trial, _refined_against(trial, longer), key=_merit)
    return trial


def _try_expected(trial: Trial, expected: ExpectedBurn) -> Trial:
    """Add an expected burn, beside or in place of one that was found near its time."""
    near = _burn_near(trial, expected.atomic_s)
    if any(thrust.expected == expected for thrust in trial.thrusts.values()):
        return trial
    if not expected.plan and trial.patterned.intersection(near):
        return trial
    drops = {(), tuple(near)}
    options = [_refined_against(trial, trial.changed(drop=drop, add=[expected.thrust()])) for drop in drops]
    return max([trial, *options], key=_merit)


def refine(trial: Trial, least_score: float = -np.inf) -> Trial:
    """Move a fixed set of events to their best times, durations and kinds, by Gauss-Newton.

    The share of the timing step that is taken shrinks after a failure and grows after a gain. Refining stops
    as soon as `least_score` is plainly out of reach.
    """
    problem = trial.problem
    trial = Trial(problem, trial.moved(share=0))  # the partials by timing are in proportion to the sizes
    if not trial.thrusts:
        return trial
    share = 1.0
    trial = first = _with_best_kinds(trial)
    for _ in range(_MOST_STEPS):
        if trial.score + _HOPE * trial.timing_promise / 2 + _SPARE_SCORE < least_score:
            return trial
        negligible = _NEGLIGIBLE_CHI2 * max(1, trial.chi2 / problem.freedom)  # more, while the fit is poor
        if trial.timing_promise < negligible:
            break
        stepped = Trial(problem, trial.moved(share))
        fall = trial.chi2 - stepped.chi2
        if fall > 0:
            trial, share = stepped, min(1, 2 * share)
        else:
            share /= 4
        if 0 <= fall < negligible or share < _LEAST_SHARE:
            break
    return trial if trial is first else _with_best_kinds(trial)


def _with_best_kinds(trial: Trial) -> Trial:
    """With each burn's most probable kind, if that raises the score."""
    changed = {}
    for i in trial.thrusts.keys() - trial.leaders:
        thrust = trial.thrusts[i]
        probabilities, _, _ = kind_probabilities(trial, i)
        if (best := thrust.kinds[int(np.argmax(probabilities))]) != thrust.kind:
            changed[i] = replace(thrust, kind=best)
    if not changed:
        return trial
    other = Trial(trial.problem, [changed.get(i, event) for i, event in enumerate(trial.events)])
    return other if other.score > trial.score else trial
