import tomllib

import numpy as np
import pytest

from geotdoa.center_service.cli import main
from geotdoa.center_service.tools.commissioning.sample_rate import measure_rate, read_spacing
from support.procedures import stated

TRUE_HZ = 0.97655 * 51.2e6  # as published; 12.8 ppm below 50 MS/s


def write_edges(path, offset_s=90e-6, trials=747, nominal_hz=50e6, seed=0, jitter_s=5e-9):
    """Whole sample numbers, as the observatory counted them."""
    rng = np.random.default_rng(seed)
    first = 256 + rng.random(trials)
    second = first + TRUE_HZ * (offset_s + jitter_s * rng.standard_normal(trials))
    rows = (
        f"{n},{a:.0f},{b:.0f},{nominal_hz:.0f}\n" for n, (a, b) in enumerate(zip(first, second, strict=True))
    )
    path.write_text("trial,first_edge_sample,second_edge_sample,sample_rate_hz\n" + "".join(rows))
    return path


@pytest.fixture
def rate(tmp_path, capsys):
    def rate(*words, status=0, keys=""):
        (tmp_path / "c.toml").write_text(f'[target.a]\nlongitude_deg = 13\n[station."київ.2"]\n{keys}', "utf-8")
        options = "--config", tmp_path / "c.toml", "--station", "київ.2"
        assert main(["calibrate", "rate", *map(str, (*words, *options))]) == status
        return capsys.readouterr()[status > 0]

    return rate


@pytest.mark.parametrize(("nominal_hz", "error_ppm"), [(50e6, -12.8), (51.2e6, -23450)])
def test_the_published_factor_is_recovered(rate, tmp_path, nominal_hz, error_ppm):
    edges = write_edges(tmp_path / "e.csv", nominal_hz=nominal_hz)
    snippet = rate(edges, "--offset-s", 90e-6, "--offset-sigma-s", 1e-12)
    factor, sigma = stated(snippet, "factor")
    assert abs(factor - 0.97655) < sigma < 1e-5
    assert tomllib.loads(snippet)["station"]["київ.2"]["rate_error_ppm"] == pytest.approx(
        error_ppm, abs=1e6 * sigma
    )


@pytest.mark.parametrize(("configured_ppm", "is_far"), [(-10, False), (200, True)])
def test_a_result_far_from_the_configured_rate_is_warned_of(rate, tmp_path, configured_ppm, is_far):
    keys = f"rate_error_ppm = {configured_ppm}"
    snippet = rate(write_edges(tmp_path / "e.csv"), "--offset-s", 90e-6, keys=keys)
    assert ("sigmas from the configured" in snippet) == is_far


def test_a_second_offset_takes_out_a_skew(rate, tmp_path):
    tables = [write_edges(tmp_path / f"{n}.csv", s + 20e-9, seed=n) for n, s in enumerate((10e-6, 190e-6))]
    assert stated(rate(tables[1], "--offset-s", 190e-6), "error")[0] == pytest.approx(92, abs=8)
    assert stated(rate(*tables, "--offset-s", 10e-6, 190e-6), "error")[0] == pytest.approx(-12.8, abs=8)


def test_the_stated_error_is_honest_with_false_edges_among_the_trials(tmp_path):
    scores = []
    for seed in range(100):
        path = write_edges(tmp_path / "e.csv", trials=50, seed=seed)
        path.write_text(path.read_text() + "50,256,300,50000000\n51,256,4900,50000000\n")
        found = measure_rate([read_spacing(path)], [90e-6], 0.0)
        assert found.blunders == 2
        scores.append((found.error_ppm + 12.8) / found.sigma_ppm)
    assert 0.75 < np.sqrt(np.mean(np.square(scores))) < 1.15


def test_a_count_that_never_flickers_is_not_taken_as_exact(rate, tmp_path):
    (path := tmp_path / "e.csv").write_text(
        "first_edge_sample;second_edge_sample;sample_rate_hz\n" + "1;4501;5e7\n" * 99
    )
    assert stated(rate(path, "--offset-s", 90e-6), "error")[1] > 60


def test_wrong_options_and_tables_are_refused_with_their_cause(rate, tmp_path):
    edges = write_edges(tmp_path / "e.csv")
    assert "are 9e-05 s apart; correct --offset-s" in rate(edges, "--offset-s", 90, status=1)
    assert "rate needs --offset-s" in rate(edges, status=2)
    assert "two must differ" in rate(edges, edges, "--offset-s", 9e-5, 9e-5, status=2)
    assert "holds 3 trials" in rate(write_edges(tmp_path / "few.csv", trials=3), "--offset-s", 9e-5, status=1)
    edges.write_text(edges.read_text() + "747,0,2250,25000000\n")
    assert "line 749: another sample_rate_hz" in rate(edges, "--offset-s", 9e-5, status=1)
