"""Whether two tracks are of one satellite, which may have burned between them, or of two.

Each hypothesis is a prior weight and a covariance of the difference of the two states. A satellite that burns
once is on both orbits at that time, which two satellites hardly ever are. But with two burns a satellite can
reach any orbit nearby, so a long outage can leave the question open.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from geotdoa.center_service.identity import motion
from geotdoa.center_service.identity.evidence import log_evidence, with_faults
from geotdoa.center_service.identity.satellites import Satellite
from geotdoa.center_service.identity.track import LOST_M, OUTAGE_S, Track, by_burns_m2
from geotdoa.center_service.network.targets import GEOSTATIONARY_RADIUS_M
from geotdoa.center_service.store.traces import Links
from geotdoa.common.arrays import Floats
from geotdoa.common.times import DAY_S

_RING_M = math.tau * GEOSTATIONARY_RADIUS_M

# All of these are judgements, which `benchmarks/clusters.py` holds against simulated clusters.
# Burns, as sigmas along R, T and N in m/s, and then how many there are in a day.
_SINGLE = np.array(
    [
        [0.01, 0.08, 0.01, 0.3],  # east or west
        [0.08, 0.03, 0.15, 0.3],  # electric
        [0.05, 0.08, 1.5, 0.1],  # north or south
        [0.5, 0.5, 0.5, 0.003],
        [1.0, 5.0, 3.0, 0.001],  # the start or the end of a relocation
    ]
)
# Several burns in one outage, as sigmas of their sum, and then their weight in one of `_PAIR_S` or more.
_SEVERAL = np.array([[0.08, 0.03, 0.15, 0.3], [0.02, 0.15, 0.02, 0.1], [0.1, 0.15, 1.5, 0.03], [1, 5, 3, 1e-5]])
# Several burns can mimic a neighbour, so they are doubted more if the question is whether to go on as before.
_DOUBT, _PAIR_S = 0.01, 16 * 3600.0  # the two burns of a pair are half a day apart
# How the states of two satellites differ: in longitude, drift, eccentricity and inclination. The third kind
# has burned, and drifts.
_NEIGHBOURS_M = (
    np.array([[5, 2, 1, 0.5], [10, 5, 4, 3], [60, 30, 4, 3], [40, 10, 12, 15], [1000, 100, 30, 1000]]) * 1e3
)
_KEPT_APART_M = 4000.0
_HANDOVER_PRIOR, _HANDOVERS_A_DAY, _MOST_HANDOVER_PRIOR = 1e-4, 0.01, 0.02
_RECALIBRATED_M, _RECALIBRATED_PRIOR = 3.0, 0.01  # all delays differ, as on another carrier
_STEP_PRIOR, _LARGE_STEP_M = 1e-3, 3000.0
_SLACK_M = 150.0  # to the east and the north, for a burn that a filter has not caught up with
_LONG_S = 8 * 3600.0  # in a longer outage, even the small burns of a habit can add up to a neighbour
_UNSEEN_S = 3600.0  # a burn so long before the end of a track may have escaped it
_UNSEEN_M_S, _UNSEEN_PRIOR = np.array([[0.05, 0.05, 0.1]]), 0.03  # of further burns at both ends of the pause
_ORBIT_SHOWS_S = DAY_S / 2  # half a turn gives the eccentricity and the inclination
_CELL_S, _MOST_CELLS = 900.0, 96

_SAME_ODDS, _OTHER_ODDS = 20.0, 10.0
_LONG_ODDS = 50.0  # that the orbits must give after a long outage
_MOST_ODDS = 70.0  # that the prior may give, since with three stations a jump can look like a step at one
_UNBROKEN_LOG_ODDS = 7.0
_PROOF = 1e4  # a Bayes factor that makes a link where nothing else suggests one
_RELOCATION_M_S = 2.0


@dataclass(frozen=True)
class Comparison:
    """The first two are logs of Bayes factors, for one satellite against two."""

    sceptical: float
    generous: float
    prior: float  # the log of the odds, if both tracks were heard in one band
    trust: float  # as much of the prior as counts toward going on as before
    pause_s: float
    distance_m: float  # on the sky, had the first satellite not burned

    @property
    def is_proven(self) -> bool:
        """Two satellites are hardly ever in one place at once, so that needs less further evidence."""
        is_in_place = abs(self.pause_s) < _CELL_S and self.distance_m < 2 * _SLACK_M
        is_lost = self.distance_m > LOST_M + _RELOCATION_M_S * abs(self.pause_s)
        return not is_lost and self.sceptical > math.log(_SAME_ODDS if is_in_place else _PROOF)

    @property
    def is_suggested(self) -> bool:
        return self.sceptical > math.log(_SAME_ODDS)

    @property
    def is_likely(self) -> bool:
        return self.sceptical + self.trust > math.log(_SAME_ODDS)

    @property
    def is_possible(self) -> bool:
        return self.generous + self.prior > -math.log(_OTHER_ODDS)

    def is_rival_of(self, best: "Comparison") -> bool:
        """Whether it speaks for its own satellite, and not much less than another does."""
        return self.is_suggested and self.sceptical > best.sceptical - math.log(_SAME_ODDS)


def compare(known: Track, new: Track) -> Comparison:
    """`known` ends before the outage, and `new` was filtered back to its end. Or both were heard together."""
    expected, pause_s = known.at(new.time_s), new.time_s - known.time_s
    difference, covariance = new.state - expected.state, new.covariance + expected.covariance
    difference[motion.LONGITUDE] = math.remainder(difference[motion.LONGITUDE], _RING_M)
    shift = motion.by_shift(expected.state)[:, 1:]
    covariance[:6, :6] += _SLACK_M**2 * shift @ shift.T
    # A filter takes a part of a large step for a move of the satellite, since it expects a small delay.
    by_steps = new.covariance[:, 6:] * (max(_LARGE_STEP_M, known.delay_m) / new.delay_m**2)
    covariance += by_steps @ by_steps.T
    days = (abs(pause_s) + _UNSEEN_S) / DAY_S

    single_m2, several_m2 = _burns_m2(expected.state, pause_s)
    cells = single_m2.shape[1]
    of_one = np.concatenate([np.zeros((1, 6, 6)), single_m2.reshape(-1, 6, 6), several_m2])
    once = np.append(1.0, np.repeat(_SINGLE[:, 3] * days / cells, cells))
    again = _SEVERAL[:, 3] * np.interp(pause_s, [OUTAGE_S, _PAIR_S], [0, 1]) ** 3
    sceptical = np.append(once, again * _DOUBT)
    of_two = np.array([np.diag(np.repeat(sigmas_m, [1, 1, 2, 2]) ** 2) for sigmas_m in _NEIGHBOURS_M])

    at_ends_m2 = by_burns_m2(expected.state, np.array([0, pause_s]), _UNSEEN_M_S).sum(axis=(0, 1))
    by_one, by_two, by_more = _log_evidences(difference, covariance, of_one, of_two, of_one + at_ends_m2)
    by_any = np.logaddexp(by_one, by_more + math.log(_UNSEEN_PRIOR))
    # The RMS distance over the next day. Operators keep their satellites apart, so a small one is rare.
    apart_m = np.linalg.norm(difference[:6] * [1, 0.5, 1.6, 1.6, 1.4, 1.4])
    unknown_m = 0.5 * new.covariance[motion.DRIFT, motion.DRIFT] ** 0.5  # large in the first hours
    apart_m = np.hypot(apart_m, unknown_m)
    two = (
        logsumexp(by_two)
        - math.log(len(of_two))
        - math.log1p((_KEPT_APART_M / max(float(apart_m), 100.0)) ** 4)
    )
    prior = -math.log(min(_HANDOVER_PRIOR + _HANDOVERS_A_DAY * days, _MOST_HANDOVER_PRIOR))
    trust = min(prior, math.log(_MOST_ODDS))
    # Where burns that nobody saw could lead to a neighbour, the orbits alone must show that it is the same.
    needs_burn = by_one[0] - two < math.log(0.5)
    if pause_s > _LONG_S and (needs_burn or known.first is None):
        trust = math.log(_SAME_ODDS / _LONG_ODDS)
    elif pause_s > OUTAGE_S and needs_burn and unknown_m > _KEPT_APART_M:
        trust = 0.0
    # A burn can lead the earlier filter astray. If its last source lies on the later track, nothing has jumped.
    is_unbroken = (
        known.last and 0 < pause_s < _CELL_S and new.held_against(known.last).log_odds > _UNBROKEN_LOG_ODDS
    )
    least = 0.0 if is_unbroken else -math.inf
    return Comparison(
        sceptical=max(float(logsumexp(by_one, b=sceptical / sceptical.sum()) - two), least),
        generous=max(float(logsumexp(by_any, b=np.append(once, again) / sceptical.sum()) - two), least),
        prior=prior,
        pause_s=pause_s,
        trust=trust,
        distance_m=float(np.linalg.norm(motion.offset_rtn(expected.state)[1:] @ difference[:6])),
    )


def _burns_m2(state: Floats, pause_s: float) -> tuple[Floats, Floats]:
    """What one burn in each cell of the outage adds, (kinds, cells, 6, 6), and what several burns do."""
    cells = min(math.ceil(abs(pause_s) / _CELL_S + 1e-9), _MOST_CELLS)
    before_s = (np.arange(3 * cells) + 0.5) * pause_s / (3 * cells)
    single_m2 = by_burns_m2(state, before_s, _SINGLE[:, :3]).reshape(len(_SINGLE), cells, 3, 6, 6).mean(axis=2)
    return single_m2, by_burns_m2(state, before_s, _SEVERAL[:, :3]).mean(axis=1) * max(pause_s / DAY_S, 1)


def _log_evidences(difference: Floats, covariance: Floats, *groups_m2: Floats) -> list[Floats]:
    """Of each hypothesis in each group, whatever the stations' delays have done meanwhile.

    The delays have stayed, or all differ a little, or the stations that a quiet, a burning or another satellite
    would blame have stepped. The delays' part of the difference is conditioned on, which leaves six dimensions.
    """
    size = len(difference)
    shapes, cases = np.eye(size)[:, 6:], [(0.0, covariance)]
    cases.append((math.log(_RECALIBRATED_PRIOR), covariance + _RECALIBRATED_M**2 * shapes @ shapes.T))
    blamed = {}
    for added_m2 in (groups_m2[0][0], groups_m2[0].mean(axis=0), groups_m2[1][-2]):
        found = with_faults(difference, covariance + np.pad(added_m2, (0, size - 6)), shapes)
        blamed[frozenset(found.faults)] = found.by_faults_m2
    cases += [(len(names) * math.log(_STEP_PRIOR), covariance + m2) for names, m2 in blamed.items() if names]
    found_by_case = []
    for log_prior, case_m2 in cases:
        by_delays = np.linalg.solve(case_m2[6:, 6:], case_m2[6:, :6]).T
        left, left_m2 = (
            difference[:6] - by_delays @ difference[6:],
            case_m2[:6, :6] - by_delays @ case_m2[6:, :6],
        )
        of_delays = log_prior + log_evidence(difference[6:], case_m2[6:, 6:])
        found_by_case.append([of_delays + log_evidence(left, left_m2 + group_m2) for group_m2 in groups_m2])
    return [logsumexp(by_case, axis=0) for by_case in zip(*found_by_case, strict=True)]


def with_verdicts(links: Links, band: str, compared: Mapping[Satellite, Comparison]) -> Links:
    """The satellites that a trace's band held last are presumed to go on. Any other needs proof."""
    before = [each for each in compared if each.was_in(band)]
    presumed = [s for s in before if all(other.start_s < s.end_s or other.is_brief for other in before)]
    same = [each for each, found in compared.items() if found.is_proven and each not in presumed]
    possible = [s for s in before if (compared[s].is_possible if s in presumed else compared[s].is_suggested)]
    possible.sort(key=lambda each: -compared[each].sceptical - compared[each].prior * (each in presumed))
    is_back = any(each in before for each in same)
    if possible and possible[0] in presumed and not is_back:
        best, *rivals = (compared[each] for each in possible if each in presumed)
        if best.is_likely and not any(rival.is_rival_of(best) for rival in rivals):
            likeliest, *earlier = possible
            same.append(likeliest)
            # It may settle the doubt that the satellite began in, if that was for want of data. Otherwise it
            # adds nothing but a longer outage, in which still more burns could have led anywhere.
            if likeliest.end_s - likeliest.start_s < _ORBIT_SHOWS_S:
                same += [each for each in earlier if likeliest.may_be(each) and compared[each].is_suggested]
    is_open = possible and not any(each in before for each in same)
    return links._replace(
        same=tuple(sorted({each.last.key for each in same})),
        maybe=possible[0].last.key if is_open else None,
        jump_m=round(compared[max(before, key=lambda each: each.end_s)].distance_m) if before else None,
    )
