"""Three delays, of which the data see one mix and the orbit takes up another."""

import numpy as np
import pytest

from geotdoa.center_service.orbit.estimation.hidden_faults import Hypotheses, PartEstimate


def fitted(delays, turn_deg):
    """The hypotheses, and the true error, formal sigma and widened sigma. The turn shows the first delay."""
    angles_rad = np.radians(turn_deg + np.array([0, 120, 240]))
    shown, hidden = 30 * np.sin(angles_rad), np.cos(angles_rad)
    covariance = np.linalg.inv(np.outer(shown, shown) + np.eye(3))
    values, metric_m2 = covariance @ shown * (shown @ delays), np.outer(hidden, hidden)
    weighed = Hypotheses(PartEstimate(values, covariance, np.ones(3), np.arange(3), metric_m2, rest_m2=0.01))
    formal_m2 = hidden @ covariance @ hidden + 0.01
    widened_m2 = formal_m2 + np.sum((hidden @ weighed.extra_root()) ** 2)
    return weighed, abs(hidden @ (values - delays)), formal_m2**0.5, widened_m2**0.5


def test_a_fault_of_any_size_at_the_station_that_shows_least_is_covered():
    rng = np.random.default_rng(0)
    sizes = np.geomspace(1, 1000, 200)
    errors, formal, widened = np.transpose(
        [fitted(rng.normal(size=3) + size * np.eye(3)[0], 12)[1:] for size in sizes]
    )
    assert np.mean(errors > 5 * formal) > 0.5
    assert np.mean(errors > 3 * widened) < 0.05 and (errors < 5 * widened).all()


def test_stations_that_check_each_other_well_need_little_margin():
    weighed, _, formal, widened = fitted(np.zeros(3), turn_deg=30)
    assert formal <= widened < 1.5 * formal
    assert weighed.fault_probability < 0.1 and not len(weighed.unchecked)


def test_a_station_that_does_not_show_at_all_is_named_and_not_covered():
    weighed, _, formal, widened = fitted(np.zeros(3), turn_deg=0)
    assert list(weighed.unchecked) == [0] and widened == pytest.approx(formal, rel=0.3)


def test_each_hypothesis_agrees_with_bayes_rule_worked_out_in_full():
    rng = np.random.default_rng(3)
    station, stated = np.repeat(np.arange(4), 2), rng.uniform(0.3, 1, 8)
    design, by_values = rng.normal(0, 3, (6, 8)), rng.normal(size=(3, 8))  # two mixes do not show
    data = design @ (rng.normal(size=8) * np.where(station == 2, 9, 1)) + rng.normal(size=6)
    covariance = np.linalg.inv(design.T @ design + np.eye(8))
    values, metric_m2 = covariance @ design.T @ data, by_values.T @ by_values
    found = Hypotheses(PartEstimate(values, covariance, stated, station, metric_m2, rest_m2=1.0))

    priors = [stated, *(np.full(8, factor) for factor in (1.0, 2.0, 4.0))]
    priors += [stated * np.where(station == s, 2.0**power, 1) for s in range(4) for power in range(1, 15)]
    for i, (sigmas, each) in enumerate(zip(priors, found._posteriors, strict=True)):
        posterior = np.linalg.inv(design.T @ design + np.diag(sigmas**-2))
        mean = posterior @ design.T @ data
        of_data = np.eye(6) + (design * sigmas**2) @ design.T
        log_factor = (data @ data - data @ np.linalg.solve(of_data, data) - np.linalg.slogdet(of_data)[1]) / 2
        assert (each.mean, each.log_factor) == (pytest.approx(mean, 1e-4), pytest.approx(log_factor, 1e-4))
        shift, weighted = mean - values, metric_m2 @ posterior
        mean_m2 = shift @ metric_m2 @ shift + np.trace(weighted) + 1
        variance_m4 = 4 * shift @ weighted @ metric_m2 @ shift + 2 * np.trace(weighted @ weighted) + 2 / 3
        assert [moment[i] for moment in found._moments] == pytest.approx([mean_m2, variance_m4], 1e-4)
