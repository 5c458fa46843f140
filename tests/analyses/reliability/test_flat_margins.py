"""Margins that give no warning of failure: flags, clipped outputs and constants."""

import numpy as np
import pytest
from scipy.stats import norm

import explorer as ex
from tests.analyses.reliability.problems import standard
from tests.analyses.reliability.test_form import caveats
from tests.analyses.reliability.test_probabilities import METHODS, ends, study

# Each fails only where all of eight inputs exceed 0.9.
MARGINS = {
    "flag": lambda x: 7 - 30.0 * (x.min(axis=1) > 0.9),
    "clipped": lambda x: 0.4 - np.maximum(x.min(axis=1) - 0.5, 0),
}


@pytest.mark.parametrize("margin", MARGINS)
@pytest.mark.parametrize(("method", "n"), [*((each, 200) for each in METHODS), ("auto", 5000)])
def test_a_flat_margin_gets_all_the_runs_and_no_better_bound_than_a_count(margin, method, n):
    result = standard(MARGINS[margin], 8).study.reliability(method=method, n=n)
    assert norm.sf(0.9) ** 8 < 1 - 0.025 ** (1 / n) <= ends(result)[2] * (1 + 1e-9) < 0.1
    assert result.data.evaluations == n


def test_a_flat_margin_beside_a_varying_one_widens_the_system_s_interval_and_says_so():
    result = study("first <= 3", "double <= 3").reliability(n=100)
    _, middle, high = ends(result)
    assert middle == pytest.approx([norm.sf(3), 0], rel=0.05)
    assert ends(result, "system_failure_probability")[2] >= high[1] > 1 - 0.025 ** (1 / 100)
    assert "'double <= 3' was the same in most runs" in caveats(result)


def test_a_limit_on_an_input_that_does_not_scatter_needs_no_count():
    result = study("first <= 3", "size <= 3").reliability(n=100)
    assert ends(result)[2][1] <= 1e-9
    assert result.data.evaluations < 50


@pytest.mark.parametrize("n", range(30, 50, 3))
def test_form_gives_a_result_whenever_its_runs_end(n):
    result = study("double <= 3", "first + 0.2 * other**2 <= 3").reliability(method="form", n=n)
    assert not ends(result)[2][0] < 1 - 0.025 ** (1 / n)


def test_a_small_budget_does_not_confirm_the_target_for_a_flat_margin():
    sized = study(
        "first <= size",
        "double - 2 * size <= 1",
        variables={"size": ex.Real(0, 9)},
        minimize="size",
    )
    result = sized.optimize(reliability=0.999, budget=300)
    assert result.best["size"] == pytest.approx(norm.isf(1e-3), rel=0.01)
    assert ends(result)[2][1] > 1 - 0.025 ** (1 / 300)
    assert "too rough to confirm" in caveats(result)
