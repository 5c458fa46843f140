"""FORM with outputs as solvers give them, and with failure that one plane does not describe."""

import numpy as np
import pytest
from scipy import stats
from scipy.stats import norm

import explorer as ex
from tests.analyses.reliability.problems import PROBLEMS, expected, standard
from tests.analyses.reliability.public_problems import PUBLIC_PROBLEMS
from tests.analyses.reliability.test_probabilities import METHODS, ends

ROD_SCATTER = {"force": ex.Normal(1e4, 1e3), "strength": ex.Normal(300, 20)}
PRINTERS = {
    "seven digits": lambda stress, d: np.array([float(f"{each:.6e}") for each in stress]),
    "single precision": lambda stress, d: stress.astype(np.float32),
    "hundredths": lambda stress, d: stress.round(2),
    "whole numbers": lambda stress, d: stress.round(),
    "rounded, then divided": lambda stress, d: (stress * np.pi).round() / np.pi,
    "mesh ripple": lambda stress, d: stress * (1 + 0.01 * (2 * (d * 5000 % 1) - 1)),
}


def rod(printer, **changes):
    @ex.model(vectorized=True)
    def model(force, strength, d=8.0):
        return {"stress": printer(force / (np.pi * d * d / 4), d)}

    uncertain = ROD_SCATTER | {"d": ex.Normal(std=0.05)}
    return ex.Study(model, constraints="stress <= strength", uncertain=uncertain, **changes)


def rod_probability(diameter):
    def given(d):
        area = np.pi * d * d / 4
        return norm.sf((300 - 1e4 / area) / np.hypot(20, 1e3 / area))

    return expected(given, norm(diameter, 0.05))


def caveats(result):
    return " ".join(note["text"] for note in result.meta["notes"] if note.get("kind") == "caveat")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("printer", PRINTERS)
def test_form_is_right_however_the_solver_prints(printer, seed):
    result, exact = rod(PRINTERS[printer]).reliability(method="form", seed=seed), rod_probability(8)
    low, middle, high = ends(result)
    assert middle == pytest.approx(exact, rel=0.15)
    assert low < exact < high < 3 * low
    assert result.data.importance.squeeze().values == pytest.approx([0.49, 0.49, 0.02], abs=0.07)
    assert result.data.evaluations < 200


@pytest.mark.slow
@pytest.mark.parametrize(
    ("printer", "budget"),
    [("seven digits", 30_000), ("whole numbers", 30_000), ("mesh ripple", None)],
)
def test_a_reliable_design_is_right_however_the_solver_prints(printer, budget):
    study = rod(PRINTERS[printer], variables={"d": ex.Real(5, 12)}, minimize="d")
    result = study.optimize(reliability=0.999, budget=budget)
    assert result.data.feasible
    assert rod_probability(result.best["d"]) == pytest.approx(1e-3, rel=0.15)


@pytest.mark.slow
def test_a_budget_that_ends_before_the_ripple_is_averaged_out_errs_on_the_safe_side():
    study = rod(PRINTERS["mesh ripple"], variables={"d": ex.Real(5, 12)}, minimize="d")
    d = study.optimize(reliability=0.999, budget=30_000).best["d"]
    assert rod_probability(d) < 1e-3 < rod_probability(0.99 * d)


@pytest.mark.slow
def test_forms_interval_covers_nine_public_problems_in_ten_and_is_seldom_withheld():
    covered, withheld = [], 0
    for problem in PUBLIC_PROBLEMS.values():
        result = problem.study.reliability(method="form")
        low, _, high = ends(result)
        if np.isnan(low):
            assert "has no interval" in caveats(result)
            withheld += 1
        else:
            covered.append(low <= problem.exact <= high)
    assert np.mean(covered) >= 0.9
    assert withheld <= 4


def test_form_adds_up_two_regions():
    result = standard(lambda x: 3 - abs(x[:, 0] + 0.1), 3).study.reliability(method="form")
    assert ends(result)[1] == pytest.approx(norm.sf(2.9) + norm.sf(3.1), rel=1e-3)
    assert "2 separate regions" in str(result)


@pytest.mark.parametrize(
    "name", ["outside a sphere, 50 inputs", "concave, 10 inputs", "model fails in a tail"]
)
def test_form_withholds_an_interval_that_it_cannot_support(name):
    result = PROBLEMS[name].study.reliability(method="form")
    for variable in ("failure_probability", "system_failure_probability"):
        assert np.isnan(ends(result, variable)).tolist() == [True, False, True]
    assert "has no interval" in caveats(result)


@pytest.mark.parametrize("method", METHODS)
def test_with_one_constraint_the_system_has_its_interval(method):
    study = standard(lambda x: 4.5 - x[:, 0] - 0.1 * x[:, 1], 2).study
    result = study.reliability(method=method, n=200)
    assert ends(result, "system_failure_probability") == ends(result)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_an_infinite_life_holds_and_an_infinite_stress_is_no_failed_run(method):
    @ex.model(vectorized=True)
    def shaft(stress, load):
        life = np.where(stress < 220, np.inf, 1e6 * (250 / stress) ** 9)
        return {"life": life, "peak": np.where(load > 1.5, np.inf, load)}

    uncertain = {"stress": ex.Normal(200, 20), "load": ex.Normal(0, 1)}
    study = ex.Study(shaft, constraints=["life >= 1e6", "peak <= 9"], uncertain=uncertain)
    result = study.reliability(method=method)
    low, middle, high = ends(result)
    assert middle[0] == pytest.approx(stats.norm.sf(2.5), rel=0.1)
    assert not (low[1] > norm.sf(1.5) * 1.05 or high[1] < norm.sf(1.5) * 0.95)
    assert "failed evaluation" not in str(result)


def test_a_reliable_design_may_have_an_infinite_life():
    @ex.model(vectorized=True)
    def shaft(area, force=1e4):
        stress = force / area
        return {"life": np.where(stress < 240, np.inf, 1e6 * (250 / stress) ** 9)}

    study = ex.Study(
        shaft,
        {"area": ex.Real(10, 100)},
        minimize="area",
        constraints="life >= 1e6",
        uncertain={"force": ex.Normal(std=1e3)},
    )
    best = study.optimize(reliability=0.999).best
    assert best["area"] == pytest.approx((1e4 + 1e3 * norm.isf(1e-3)) / 250, rel=0.005)
    assert best["life"] == np.inf
