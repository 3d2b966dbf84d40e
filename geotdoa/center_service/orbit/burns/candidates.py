"""Where one more burn or jump would help the fit, worked out for all times and stations at once."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from geotdoa.center_service.orbit.model.burn_priors import KINDS, RELOCATION, USUAL_DURATION_S, BurnKind
from geotdoa.center_service.orbit.model.events import (
    LOG_DURATION,
    ORBIT_S,
    TELLS_AN_OFFSET,
    ExpectedBurn,
    Jump,
    JumpShape,
    Thrust,
)
from geotdoa.center_service.orbit.model.linear_problem import LinearProblem
from geotdoa.center_service.orbit.model.trial import Trial
from geotdoa.common.arrays import Bools, Floats, Ints
from geotdoa.common.times import DAY_S

# Limits on the work.
_FEWEST_TIMES, _MOST_TIMES = 12, 400
_MOST_PAIRED = 72  # times, which make about 2500 pairs

# Judgements.
_KNOWN_LOG_DURATION_SIGMA = 0.3  # a fifth of its prior's
_MOST_ORBITS = 3  # between a burn and its repeat: the usual length of an arc
_PAIR_SIGMA_M_S = 0.3  # one prior for both burns of a pair, wide enough for most station keeping
_APART_S = 2 * 3600.0  # closer peaks are taken for the same burn

_SEEN_SIGMAS = 7.0  # a burn is adopted from about five; noise and the priors may take two off it

_ROUNDING = 1e-12  # added to the diagonal, so that a difference of two normal matrices stays positive

# Judgements of which jumps are worth a trial. The trial's score decides what is taken.
_LEAST_SIGMAS = 3.0
_LEAST_SHARE = 0.6  # of the most significant jump of the same shape
_MOST_STATIONS = 3
_FEWEST_CALIBRATED_BINS = 2

# A jump's prior is twice as wide as its size, and at least this many standard errors.
_NARROWEST_PRIOR_SIGMAS = 10.0


class BurnEvidence(NamedTuple):
    """For each candidate and kind."""

    log_odds: Floats  # (n, kinds)
    dv_m_s: Floats  # (n, kinds, 3): the most probable velocity change
    covariance: Floats  # (n, kinds, 3, 3) of that

    @property
    def mean_square(self) -> Floats:
        return self.covariance + self.dv_m_s[..., None] * self.dv_m_s[..., None, :]


def evidence(normal: Floats, pull: Floats, kinds: Sequence[BurnKind], around_m_s: Floats) -> BurnEvidence:
    """Combine the data's likelihood of some burns with each kind's prior. The odds are for a span of one day.

    The data's log likelihood at dv = around + x is b^T x - x^T N x / 2, with b = `pull` (n, 3) and N = `normal`
    (n, 3, 3). A kind's prior on x has the mean m, and sigmas on the diagonal of S. Their product is a Gaussian
    with covariance P = (N + S^-2)^-1 and its peak at x = P (b + S^-2 m). Its integral is the Bayes factor:

        log factor = b^T x - x^T N x / 2 - |S^-1 (x - m)|^2 / 2 - log det(S N S + I) / 2
    """
    sigma = np.array([kind.sigma_rtn_m_s for kind in kinds])
    mean = np.array([kind.mean_rtn_m_s for kind in kinds]) - around_m_s
    normal, pull = normal[:, None], pull[:, None]  # the same for every kind

    scaled_normal = normal * sigma[:, :, None] * sigma[:, None, :] + np.eye(3)
    covariance = np.linalg.inv(scaled_normal) * sigma[:, :, None] * sigma[:, None, :]
    x = (covariance @ (pull + mean / sigma**2)[..., None])[..., 0]

    log_likelihood = x * (pull - (normal @ x[..., None])[..., 0] / 2)
    prior_cost = ((x - mean) / sigma) ** 2 / 2
    log_peak = (log_likelihood - prior_cost).sum(axis=-1)
    occam_cost = np.linalg.slogdet(scaled_normal)[1] / 2
    log_rates = np.log([kind.per_day for kind in kinds])
    return BurnEvidence(log_rates + log_peak - occam_cost, x + around_m_s, covariance)


def kind_probabilities(trial: Trial, index: int) -> tuple[Floats, Floats, Floats]:
    """For each kind that a trial's burn may have: its probability, the velocity change, and its covariance."""
    dv = trial.size_part(index)
    root, sigma, best_m_s = trial.solver.root[dv], trial.sigma[dv], (trial.values + trial.step)[dv]
    if index in trial.leaders:  # it has only the kind that its leader gives it
        return np.ones(1), best_m_s[None], (root @ root.T * np.outer(sigma, sigma))[None]
    # The data's own likelihood of the burn is the posterior with the present prior taken out. At the
    # posterior's peak the data pull just as hard as that prior pulls back.
    normal = (np.linalg.inv(root @ root.T) - np.eye(3)) / np.outer(sigma, sigma)
    pull = (best_m_s - trial.mean[dv]) / sigma**2
    found = evidence(normal[None], pull[None], trial.thrusts[index].kinds, around_m_s=best_m_s)
    return softmax(found.log_odds[0]), found.dv_m_s[0], found.covariance[0]


class BurnCandidates:
    """Short burns that tile the arc."""

    def __init__(self, problem: LinearProblem) -> None:
        arc = self.arc = problem.arc
        length_s = max(arc.last_s - arc.first_s, 60.0)
        count = int(np.clip(np.ceil(length_s / USUAL_DURATION_S), _FEWEST_TIMES, _MOST_TIMES))
        self.spacing_s = length_s / count
        self.times_s = arc.first_s + self.spacing_s * (np.arange(count) + 0.5)
        self.duration_s = min(USUAL_DURATION_S, self.spacing_s)
        self.tables = np.concatenate([problem.design.burn(*self.span_s(i)) for i in range(count)], axis=2)
        self.columns = problem.reduce(self.tables)
        self._normal = _normal_matrices(self.columns)
        self._normal += _ROUNDING * np.trace(self._normal, axis1=1, axis2=2)[:, None, None] * np.eye(3)

    def span_s(self, index: int) -> tuple[float, float]:
        return self.times_s[index] - self.duration_s / 2, self.times_s[index] + self.duration_s / 2

    def scan(self, trial: Trial) -> BurnEvidence:
        """For one more burn at each time and of each kind.

        With J a candidate's columns, r the trial's residual and Q its solver's, the trial's events adjust to
        the new burn if N = J^T J - (Q^T J)^T (Q^T J) and b = J^T r.
        """
        normal = self._normal - _normal_matrices(trial.solver.explained(self.columns))
        pull = (trial.residual[: len(self.columns)] @ self.columns).reshape(-1, 3)
        daily = evidence(normal, pull, KINDS, around_m_s=np.zeros(3))
        return daily._replace(log_odds=daily.log_odds + np.log(self.spacing_s / DAY_S))

    def smallest_seen_m_s(self, trial: Trial) -> Floats:
        """The R, T and N of one more burn that would be found and listed, at a typical time of the arc."""
        normal = self._normal - _normal_matrices(trial.solver.explained(self.columns))
        inside = [not trial.problem.arc.near_an_end(time_s) for time_s in self.times_s]
        strengths = np.diagonal(normal[inside] if any(inside) else normal, axis1=1, axis2=2)
        sigmas_m_s = 1 / np.sqrt(np.maximum(np.median(strengths, axis=0), _ROUNDING))
        return np.asarray(trial.problem.model.settings.smallest_burn_m_s + _SEEN_SIGMAS * sigmas_m_s)

    def best(self, trial: Trial, count: int) -> Iterator[tuple[Thrust, float]]:
        """The most probable burns, well apart, each with the log odds of a burn near it."""
        log_odds, dv_m_s, _ = self.scan(trial)
        any_kind = np.logaddexp.reduce(log_odds, axis=1)
        before, after = np.append(-np.inf, any_kind[:-1]), np.append(any_kind[1:], -np.inf)
        peaks = (any_kind >= before) & (any_kind >= after)
        for _ in range(count):
            if not peaks.any():
                return
            peak = int(np.argmax(np.where(peaks, any_kind, -np.inf)))
            kind = int(np.argmax(log_odds[peak]))
            near = abs(self.times_s - self.times_s[peak]) < _APART_S
            peaks &= ~near
            thrust = Thrust(float(self.times_s[peak]), self.duration_s, KINDS[kind], dv_m_s[peak, kind])
            yield thrust, float(np.logaddexp.reduce(any_kind[near]))

    def best_pair(self, trial: Trial, first_s: float, last_s: float) -> tuple[list[Thrust], float]:
        """The two burns within a span that fit best together, and roughly their log odds."""
        within = np.flatnonzero((self.times_s > first_s) & (self.times_s < last_s))
        within = within[:: int(np.ceil(len(within) / _MOST_PAIRED))]
        pairs = np.transpose(np.triu_indices(len(within), k=1))
        columns = _PAIR_SIGMA_M_S * self.columns[:, columns_of(within).ravel()]
        log_factors, sizes = fit_sets(*normal_equations(trial, columns), pairs)

        best = int(np.argmax(log_factors))
        times_s = self.times_s[within[pairs[best]]]
        dv_m_s = _PAIR_SIGMA_M_S * sizes[best]
        thrusts = [  # of the widest kind, until refining finds their own
            Thrust(float(time_s), self.duration_s, RELOCATION, dv)
            for time_s, dv in zip(times_s, dv_m_s, strict=True)
        ]
        return thrusts, float(log_factors[best])


def normal_equations(trial: Trial, columns: Floats) -> tuple[Floats, Floats]:
    """N and b of more parameters, to which the trial's events adjust. See `BurnCandidates.scan`."""
    explained, normal = trial.solver.explained(columns), columns.T @ columns
    normal += np.diag(_ROUNDING * np.diag(normal)) - explained.T @ explained
    return normal, trial.residual[: len(columns)] @ columns


def fit_sets(normal: Floats, pull: Floats, sets: Ints) -> tuple[Floats, Floats]:
    """For each row of candidates taken together: the log Bayes factor, and the sizes (sets, candidates, 3).

    The parameters are counted in sigmas of a prior with a mean of 0. The log Bayes factor is then
    (b^T x - log det(N + I)) / 2, at x = (N + I)^-1 b.
    """
    parameters = columns_of(sets).reshape(len(sets), -1)
    normals = normal[parameters[:, :, None], parameters[:, None, :]] + np.eye(parameters.shape[1])
    sizes = np.linalg.solve(normals, pull[parameters][:, :, None])[:, :, 0]
    log_factors = (np.sum(sizes * pull[parameters], axis=1) - np.linalg.slogdet(normals)[1]) / 2
    return log_factors, sizes.reshape(*sets.shape, 3)


def columns_of(candidates: Ints) -> Ints:
    """The numbers of the three columns of each candidate."""
    return 3 * candidates[..., None] + np.arange(3)


def _normal_matrices(columns: Floats) -> Floats:
    """J^T J (n, 3, 3) of each three columns."""
    blocks = columns.reshape(len(columns), columns.shape[1] // 3, 3).transpose(1, 0, 2)
    return np.asarray(blocks.transpose(0, 2, 1) @ blocks)


def duration_known(trial: Trial, index: int) -> bool:
    return bool(trial.sigmas(index)[LOG_DURATION] < _KNOWN_LOG_DURATION_SIGMA)


def repeats(trial: Trial) -> Iterator[ExpectedBurn]:
    """Each well-known burn again at the ends of the arc, where the data alone say little of a burn."""
    arc, model = trial.problem.arc, trial.problem.model
    reach = min(int((arc.last_s - arc.first_s) / ORBIT_S) + 1, _MOST_ORBITS)
    for i, thrust in trial.thrusts.items():
        if np.linalg.norm(thrust.dv_m_s) < model.settings.smallest_burn_m_s or arc.near_an_end(thrust.atomic_s):
            continue
        for orbits in (*range(-reach, 0), *range(1, reach + 1)):
            repeat = thrust.repeated(orbits, duration_known(trial, i))
            start_s, end_s = repeat.thrust().span_s
            touches_data = model.nodes_s[0] < start_s < arc.last_s and end_s > arc.first_s
            if touches_data and arc.near_an_end(repeat.atomic_s):
                yield repeat


def jump_candidates(trial: Trial) -> Iterator[Jump]:
    """The most significant blunders, steps and offsets.

    Let r be the residuals, C their covariance, and t a jump's table. The jump's pull is t^T C^-1 r, a sum of
    the cells' own pulls. Without a jump the pull has a mean of 0 and some variance w, which simulated residuals
    give. The jump's best size is then pull / w, with a standard error of 1 / sqrt(w).
    """
    for shape, (pulls, allowed) in _pulls_by_shape(trial).items():
        found, simulated = pulls[:, :, 0], pulls[:, :, 1:]
        spread = np.sqrt(np.mean(simulated**2, axis=2) + 1e-30)  # sqrt(w), which is 0 for an absent station
        sigmas = np.where(allowed, abs(found) / spread, 0.0)
        least_sigmas = max(_LEAST_SIGMAS, _LEAST_SHARE * sigmas.max())
        for station in np.argsort(-sigmas.max(axis=0))[:_MOST_STATIONS]:
            at_bin = int(np.argmax(sigmas[:, station]))
            if sigmas[at_bin, station] > least_sigmas:
                prior_sigmas = max(2 * sigmas[at_bin, station], _NARROWEST_PRIOR_SIGMAS)
                yield Jump(shape, int(station), at_bin, scale_m=float(prior_sigmas / spread[at_bin, station]))


def _pulls_by_shape(trial: Trial) -> dict[JumpShape, tuple[Floats, Bools]]:
    """The pulls (bins, stations, found and then simulated) on a jump at each cell, and where one is allowed."""
    problem = trial.problem
    bins, stations = problem.arc.shape
    of_cell = problem.whitener.pull(np.column_stack([trial.residual, trial.simulated_residuals()]))
    from_cell_on = np.cumsum(of_cell[::-1], axis=0)[::-1]

    present = problem.design.bins.weight > 0
    seen = np.cumsum(present, axis=0)
    inside = present & (seen > 2) & (seen < seen[-1])  # nearer an end, a step is a blunder or two

    # Jumps must leave each station some bins at its calibration. Else they add up to an offset, which may hide.
    calibrated = present.copy()
    for jump in trial.events:
        if isinstance(jump, Jump) and jump.shape != "offset":
            calibrated &= jump.table((bins, stations)) == 0
    total = calibrated.sum(axis=0)
    before: Ints = np.cumsum(calibrated, axis=0) - calibrated

    # Three stations cannot tell whose offset it is, but without one the search would build it from steps.
    offsets = sum(isinstance(event, Jump) and event.shape == "offset" for event in trial.events)
    at_start = np.zeros((bins, stations), dtype=bool)
    most_offsets = 1 if stations == 3 else stations // TELLS_AN_OFFSET
    if offsets < most_offsets:
        at_start[0] = present.any(axis=0)

    return {
        "blunder": (of_cell, present & (total - calibrated >= _FEWEST_CALIBRATED_BINS)),
        "step": (from_cell_on, inside & (before >= _FEWEST_CALIBRATED_BINS)),
        "recovery": (from_cell_on - from_cell_on[0], inside & (total - before >= _FEWEST_CALIBRATED_BINS)),
        "offset": (from_cell_on, at_start),
    }
