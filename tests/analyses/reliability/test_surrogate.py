"""Failure probabilities from the few runs that a slow solver allows."""

import numpy as np
import pytest
from scipy.stats import norm

import explorer as ex
from tests.analyses.reliability.problems import PROBLEMS, diagonal, standard
from tests.analyses.reliability.public_problems import PUBLIC_PROBLEMS
from tests.analyses.reliability.test_form import PRINTERS, caveats, rod, rod_probability
from tests.analyses.reliability.test_probabilities import ends, study


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem",
    [PROBLEMS[name] for name in ("four branches", "concave, 10 inputs", "model fails in a tail")]
    + [PUBLIC_PROBLEMS["RP14"]],
)
def test_two_hundred_runs_give_the_probability_within_a_tenth(problem):
    result = problem.study.reliability(method="surrogate", n=200)
    low, middle, high = ends(result)
    assert middle == pytest.approx(problem.exact, rel=0.1)
    assert 0.98 * low < problem.exact < 1.02 * high < 1.5 * low
    assert result.data.evaluations <= 200
    assert not caveats(result)


@pytest.mark.slow
@pytest.mark.parametrize("printer", ["seven digits", "whole numbers", "mesh ripple"])
def test_auto_takes_a_surrogate_for_a_solver_that_may_run_sixty_times(printer):
    result = rod(PRINTERS[printer]).reliability(n=60)
    low, middle, high = ends(result)
    assert middle == pytest.approx(rod_probability(8), rel=0.15)
    assert low * 0.98 < rod_probability(8) < high * 1.02
    assert result.data.surrogate_error.item() < 0.05
    assert "surrogate" in str(result)


def test_auto_samples_where_there_are_runs_enough():
    assert "surrogate_error" not in study("first <= 2").reliability(n=5000).data


@pytest.mark.slow
@pytest.mark.parametrize("name", ["all of five", "stepped", "100 inputs"])
def test_a_poor_surrogate_says_so_and_what_would_help(name):
    result = PROBLEMS[name].study.reliability(method="surrogate", n=60)
    assert "may be far off" in caveats(result)
    assert "ore runs" in caveats(result)


@pytest.mark.slow
def test_a_cliff_that_the_surrogate_takes_for_noise_is_warned_of():
    result = PROBLEMS["region hidden by scale"].study.reliability(method="surrogate", n=120, seed=2)
    assert "fits poorly" in caveats(result)


def test_the_interval_allows_for_waves_that_the_fit_takes_for_noise():
    def wave(a):
        return 4.5 - a / 4 + 0.7 * np.sin(20 * a)

    a = np.linspace(-8, 8, 16001)
    exact = np.trapezoid(norm.pdf(a) * norm.sf(wave(a)), a)
    low, _, high = ends(standard(lambda x: wave(x[:, 0]) - x[:, 1], 2).study.reliability(n=50))
    assert low < exact < high < 10 * exact


def test_fewer_runs_than_inputs_give_a_plain_sample_or_no_interval():
    study = standard(lambda x: 4 - diagonal(x), 50).study
    assert ends(study.reliability(n=50)) == pytest.approx((0, 0, 1 - 0.025 ** (1 / 50)))
    assert np.isnan(ends(study.reliability(method="surrogate", n=50))[2])


def test_runs_that_a_poor_surrogate_leaves_over_go_to_sampling(monkeypatch):
    monkeypatch.setattr("explorer.analyses.reliability.surrogate.MOST_RUNS", 40)
    result = standard(lambda x: np.floor(2 - diagonal(x)), 3).study.reliability(n=1900)
    assert ends(result)[1] == pytest.approx(norm.sf(2), rel=0.25)
    assert result.data.evaluations <= 1900


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "n", "share"),
    [("surrogate", 40, 1), ("form", 100, 0.6), ("monte-carlo", 500, 1), ("auto", 2000, 0.15)],
)
def test_a_larger_n_asks_for_the_same_designs_first(method, n, share):
    def asked(n):
        designs = set()

        def model(a, b):
            designs.add((a, b))
            return {"g": 3 - abs(a) + 0.1 * np.sin(3 * b)}

        uncertain = {"a": ex.Normal(0, 1), "b": ex.Normal(0, 1)}
        ex.Study(model, constraints="g >= 0", uncertain=uncertain).reliability(method=method, n=n)
        return designs

    few, many = asked(n), asked(2 * n)
    assert len(many) > len(few)
    assert len(few & many) >= share * len(few)


# With 80 runs, these seeds meet only the peak's flank, or take its top for noise.
@pytest.mark.parametrize(("n", "seed"), [(120, 0), (80, 1), (80, 3), (80, 7), (80, 13)])
def test_runs_that_are_left_find_a_resonance_of_which_the_margin_gives_no_warning(n, seed):
    def shaft(speed=1500.0, load=1.0):
        return {"stress": 100 * load + 250 * np.exp(-(((speed - 1575) / 7.5) ** 2))}

    draws = np.random.default_rng(0).normal([1500, 1], [50, 0.1], (10**6, 2))
    truth = np.mean(shaft(*draws.T)["stress"] > 250)
    scatter = {"speed": ex.Normal(std=50), "load": ex.Normal(std=0.1)}
    study = ex.Study(shaft, constraints="stress <= 250", uncertain=scatter)
    assert study.reliability(n=n, seed=seed).data.failure_probability_high.item() > truth


def test_a_model_that_never_answers_gets_no_plain_sample():
    calls = []

    def broken(x=0.0):
        calls.append(x)
        raise ValueError("no licence")

    study = ex.Study(broken, constraints="y <= 1", uncertain={"x": ex.Normal(std=1)})
    with pytest.raises(ex.ExplorerError, match="no licence"):
        study.reliability(n=200)
    assert len(calls) < 30
