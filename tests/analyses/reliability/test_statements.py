"""Arrays, expressions, load cases, rules, correlation and a start, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.stats import norm

import explorer as ex
from tests.analyses.reliability.problems import either
from tests.analyses.reliability.test_form import caveats
from tests.analyses.reliability.test_probabilities import ends, study

METHODS = ["auto", "form", "surrogate"]
SCALES = np.array([10.0, 1.0, 0.5, 0.0])
INDICES = np.array([3.0, 3.2, 3.4])


@ex.model(vectorized=True)
def bars(x=(0.0, 0.0, 0.0), load=0.0):
    """The bar that is nearest to its limit never fails, and the farthest fails most often."""
    return {"stress": 100 + load + SCALES * np.c_[x - INDICES, x[:, 0]] - [0, 0, 0, 0.01]}


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_a_part_fails_if_any_element_does(method):
    truss = ex.Study(bars, constraints="stress <= 100", uncertain={"x": ex.Normal(std=1)})
    assert ends(truss.reliability(method=method))[1] == pytest.approx(
        either(*norm.sf(INDICES)), rel=0.07
    )


@pytest.mark.parametrize("method", [*METHODS, "monte-carlo"])
def test_a_part_fails_if_it_fails_in_any_load_case_and_every_call_counts(method):
    calls = []

    @ex.model(vectorized=True)
    def bracket(a, b, load="down"):
        calls.append(len(a))
        return {"stress": a if load == "down" else b + 0.2}

    loaded = ex.Study(
        bracket,
        constraints="stress <= 2",
        load_cases={"load": ["down", "side"]},
        uncertain={"a": ex.Normal(0, 1), "b": ex.Normal(0, 1)},
    )
    result = loaded.reliability(method=method, n=20_001)
    assert ends(result)[1] == pytest.approx(either(norm.sf(2), norm.sf(1.8)), rel=0.1)
    assert result.data.evaluations == sum(calls) <= 20_001
    with pytest.raises(ex.ExplorerError, match="at least"):
        loaded.reliability(method=method, n=1 if method == "monte-carlo" else 59)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_a_band_fails_on_both_sides_and_a_rule_is_no_way_to_fail(method):
    banded = study("-3 <= first <= 2.8", "abs(first + other) / sqrt(2) <= 3.5", rules="a <= 0.5")
    result = banded.reliability(method=method)
    assert ends(result)[1] == pytest.approx([norm.sf(3) + norm.sf(2.8), 2 * norm.sf(3.5)], rel=0.07)


@pytest.mark.slow
@pytest.mark.parametrize("method", [*METHODS, "subset"])
def test_correlated_lognormals_fail_as_the_closed_form_says(method):
    @ex.model(vectorized=True)
    def part(strength, load):
        return {"reserve": strength - load}

    variances, covariance = np.log1p(np.square([0.2, 0.5])), np.log1p(0.6 * 0.2 * 0.5)
    middle = np.log(3) - variances[0] / 2 + variances[1] / 2
    result = ex.Study(
        part,
        constraints="reserve >= 0",
        uncertain={"strength": ex.LogNormal(300, 60), "load": ex.LogNormal(100, 50)},
        correlation={("load", "strength"): 0.6},
    ).reliability(method=method)
    exact = norm.sf(middle / np.sqrt(variances.sum() - 2 * covariance))
    assert ends(result)[1] == pytest.approx(exact, rel=0.002 if method == "form" else 0.08)


@pytest.mark.parametrize(("constraint", "shares"), [("first", [1, 0]), ("second", [0.64, 0.36])])
def test_a_correlated_input_is_as_important_as_its_own_effect(constraint, shares):
    result = study(f"{constraint} <= 3", correlation={("a", "b"): 0.7}).reliability(method="form")
    assert result.data.importance.squeeze().values == pytest.approx(shares, abs=1e-3)


@pytest.mark.parametrize("method", ["auto", "surrogate"])
def test_two_uniform_tolerances_stack_up_to_a_triangle(method):
    stack = study("first + other <= 5.18", uncertain=dict.fromkeys("ab", ex.Uniform(tolerance=0.1)))
    result = stack.reliability({"a": 2, "b": 3}, method=method)
    assert ends(result)[1] == pytest.approx(stats.triang(0.5, 4.8, 0.4).sf(5.18), rel=0.07)


def wavy(a, b, shift=0.0):
    return {"g": 2.2 + shift - a + 0.4 * np.sin(2 * b)}


@pytest.mark.slow
def test_a_surrogate_uses_the_runs_of_a_start_table_unless_they_are_stale():
    table = pd.DataFrame(np.random.default_rng(0).uniform(-4, 4, (400, 2)), columns=["a", "b"])
    table["g"] = wavy(table.a, table.b)["g"]
    uncertain = {"a": ex.Normal(0, 1), "b": ex.Normal(0, 1)}
    cold = ex.Study(wavy, constraints="g >= 0", uncertain=uncertain)
    b = norm.ppf((np.arange(9999) + 0.5) / 9999)
    exact = norm.sf(wavy(0, b)["g"]).mean()
    without, result = cold.reliability(n=100), cold.replace(start=table).reliability(n=100)
    assert ends(result)[1] == pytest.approx(exact, rel=0.05)
    assert result.data.evaluations < 0.6 * without.data.evaluations
    assert "of them from earlier" in " ".join(str(result).split())
    stale = cold.replace(start=table.assign(g=table.g + 1)).reliability(n=100)
    assert ends(stale)[1] == pytest.approx(exact, rel=0.05)
    assert "were not used" in caveats(stale)
