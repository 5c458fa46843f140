"""Few runs: a larger sample pays only for the difference, and a budget brings in a surrogate."""

import numpy as np
import pandas as pd
import pytest

import explorer as ex
from tests.analyses.sensitivity.problems import (
    METHODS,
    g_problem,
    ishigami_problem,
    log_normal_problem,
    study_of,
    within_intervals,
    words,
)
from tests.surrogates.functions import six_digits

pytestmark = pytest.mark.filterwarnings("error")


def recorded(function=lambda a, b, c: a + b * c, variables=None, **arguments):
    seen = []

    def model(a, b, c):
        seen.extend(zip(a, b, c, strict=True))
        return {"y": function(a, b, c)}

    return study_of(model, variables, **arguments), seen


@pytest.mark.parametrize(
    ("method", "option", "sizes", "arguments"),
    [
        ("sobol", "n", (16, 100), {}),
        ("morris", "n", (5, 12), {}),
        ("pawn", "n", (101, 256), {}),
        ("delta", "n", (128, 200), {"rules": ["a <= b"]}),
        ("sobol", "budget", (30, 100), {}),
    ],
)
def test_a_larger_sample_asks_for_the_smaller_one_s_designs(method, option, sizes, arguments):
    designs = []
    for size in sizes:
        study, seen = recorded(**arguments)
        study.sensitivity(method, **{option: size})
        designs.append(set(seen))
    assert designs[0] < designs[1]


@pytest.mark.parametrize(("budget", "tolerance"), [(100, 0.025), (300, 0.005)])
def test_ishigami_from_a_few_runs(budget, tolerance):
    study, first, total = ishigami_problem()
    result = study.sensitivity(budget=budget, second_order=True)
    data = result.data
    assert data.evaluations == budget
    for name, truth in (("S1", first), ("ST", total)):
        assert within_intervals(data, name, truth).all()
        np.testing.assert_allclose(data[name][0], truth, atol=tolerance)
    assert data.S2.sel(input="a", input_2="c").item() == pytest.approx(total[2], abs=tolerance)
    assert data.surrogate_error.dims == ("output",)
    assert data.output_mean.item() == pytest.approx(3.5, abs=0.01)
    assert "poorly" not in words(result)


def test_a_product_of_log_normal_inputs_is_found_from_twenty_runs():
    spreads = np.array([0.4, 0.25, 0.1])
    uncertain = {n: ex.LogNormal(1, s) for n, s in zip("abc", spreads, strict=True)}
    study = study_of(lambda a, b, c: {"y": six_digits(a * b * c)}, {}, uncertain=uncertain)
    whole = np.prod(1 + spreads**2)
    data = study.sensitivity(budget=20).data
    np.testing.assert_allclose(data.S1[0], spreads**2 / (whole - 1), atol=0.01)


@pytest.mark.parametrize("problem", [g_problem, lambda: log_normal_problem(1)])
def test_a_poor_fit_is_said_first_and_its_intervals_hold(problem):
    study, first, total = problem()
    result = study.sensitivity(budget=40)
    assert within_intervals(result.data, "S1", first).all()
    assert within_intervals(result.data, "ST", total).all()
    text = words(result)
    assert text.index("fits y poorly") < text.index("more runs") < text.index("depend")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("budget", [600, 2560])
def test_no_check_for_noise_or_round_off_passes_the_budget(method, budget):
    generator = np.random.default_rng(0)
    study, seen = recorded(lambda a, b, c: 1e-9 * (a + 0.1 * generator.normal(size=len(a))))
    budget = 40 if (method, budget) == ("sobol", 600) else budget
    result = study.sensitivity(method, budget=budget)
    assert len(seen) == result.data.evaluations <= budget
    assert "y is noisy" in words(result)


def test_a_large_budget_gets_the_plain_estimator():
    study = ishigami_problem()[0]
    data = study.sensitivity(budget=12_000).data
    assert data.equals(study.sensitivity(n=2048).data)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": 5}, "needs at least 10 calls"),
        ({"budget": 100, "method": "fast"}, "needs at least 579 calls"),
        ({"budget": 100, "n": 64}, "takes 320 calls"),
        ({"budget": 0}, "budget"),
    ],
)
def test_too_small_a_budget_is_refused_before_any_run(options, message):
    study, seen = recorded()
    with pytest.raises(ex.ExplorerError, match=message):
        study.sensitivity(**options)
    assert not seen


def test_failed_and_constant_and_infinite_outputs_beside_a_good_one():
    def model(a, b):
        y = np.where(a > 0.95, np.nan, 3 * a + b)
        return {"y": y, "same": 0 * a + 2, "life": np.where(b > 0.5, np.inf, b)}

    result = study_of(model).sensitivity(budget=60)
    assert within_intervals(result.data.sel(output="y"), "ST", [0.9, 0.1]).all()
    assert result.data.surrogate_error.isnull().values.tolist() == [False, True, True]
    assert result.data.constant.values.tolist() == [False, True, False]
    assert "The surrogate is used there too" in words(result)


def test_a_few_discrete_designs_are_each_run_once():
    variables = {"a": ex.Integer(0, 2), "b": ex.Integer(0, 1), "c": ex.Choice([0, 3])}
    study, seen = recorded(lambda a, b, c: a + b + c, variables)
    data = study.sensitivity(budget=40).data
    assert len(seen) == 12 + 1  # and one repeat, for noise
    assert within_intervals(data, "ST", np.array([8, 3, 27]) / 38).all()


def test_a_start_table_s_runs_are_used_and_not_repeated():
    study, _, total = ishigami_problem()
    table = study.sample(100, "lhs", seed=5).runs
    result = study.replace(start=table).sensitivity(budget=15)
    np.testing.assert_allclose(result.data.ST[0], total, atol=0.01)
    assert result.data.evaluations == 15
    assert study.sensitivity(budget=15).data.surrogate_error > 0.3

    earlier = study.sensitivity(budget=30).runs
    later = study.replace(start=earlier).sensitivity(budget=30)
    # One design is run again to check the table, and each call has one twin to check for noise.
    assert later.data.sample_size == 60 - 3
    assert len(pd.concat([earlier, later.runs]).drop_duplicates(list("abc"))) == 60 - 1


@pytest.mark.parametrize("same_designs", [False, True])
def test_a_start_table_of_another_model_is_left_out(same_designs):
    other = recorded(lambda a, b, c: c)[0]
    table = (other.sensitivity(budget=100) if same_designs else other.sample(100, "lhs")).runs
    result = recorded(lambda a, b, c: 3 * a + b, start=table)[0].sensitivity(budget=20)
    assert within_intervals(result.data, "ST", [0.9, 0.1, 0]).all()
    assert "Has the model changed?" in words(result)


def test_runs_about_a_design_serve_the_sensitivity_about_it():
    uncertain = {name: ex.Normal(std=0.1) for name in "ab"}
    study, at = recorded(uncertain=uncertain)[0], {"a": 0.5, "b": 0.5, "c": 1 / 3}
    table = pd.concat([study.sample(30, at=at).runs, study.sample(30).runs])
    result = study.replace(start=table).sensitivity(at=at, budget=12)
    assert within_intervals(result.data, "ST", [0.9, 0.1]).all()
    assert 35 < result.data.sample_size <= 41


def test_an_exact_surrogate_of_a_heavy_tail_gives_no_interval():
    uncertain = {name: ex.Normal(0, 1) for name in "ab"}
    study = study_of(lambda a, b: {"life": np.exp(2.5 * a + 1.5 * b)}, {}, uncertain=uncertain)
    result = study.sensitivity(budget=100)
    assert result.data.ST_conf.isnull().all()
    assert "may be far off" in words(result)


def test_with_a_checkpoint_a_doubled_n_or_budget_pays_for_the_difference(tmp_path):
    log = tmp_path / "calls"

    def model(a, b, c):
        with log.open("a") as file:
            print(a, b, c, file=file)
        return {"y": a + b * c}

    study = ex.Study(model, {name: ex.Real(0, 1) for name in "abc"})
    for option, sizes, calls in (("n", (16, 32), 160), ("budget", (20, 40), 40)):
        log.write_text("")
        for size in sizes:
            study.sensitivity(**{option: size}, checkpoint=tmp_path / option)
        assert len(set(log.read_text().splitlines())) == calls
        assert len(log.read_text().splitlines()) <= calls + 1  # the store checks one run
