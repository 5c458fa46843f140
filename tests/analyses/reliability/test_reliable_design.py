import numpy as np
import pytest
from scipy.stats import norm

import explorer as ex
from explorer.reports.reliability.summary import reliable_design_blocks
from explorer.reports.summary import render
from tests.analyses.reliability.designs import DESIGNS, INDEX, TARGET

pytestmark = pytest.mark.slow

# The benchmark runs these too.
COSTLY = ("sphere, 30 inputs", "worst of 10, both sides", "10 exponentials", "concave")
COSTLY += ("vector of varying length", "three uniforms", "stepped")


@ex.model(vectorized=True)
def plate(a, b):
    return {"area": a * b, "girth": a + b}


def study(**changes):
    arguments = {
        "variables": {"a": ex.Real(0.5, 5), "b": ex.Real(0.5, 5)},
        "minimize": "girth",
        "constraints": "area >= 2",
        "uncertain": {"a": ex.LogNormal(std=0.1), "b": ex.LogNormal(std=0.05)},
    }
    return ex.Study(plate, **arguments | changes)


def exact_probability(a, b):
    variance = np.log1p((0.1 / a) ** 2) + np.log1p((0.05 / b) ** 2)
    return norm.cdf((np.log(2 / (a * b)) + variance / 2) / np.sqrt(variance))


@pytest.mark.parametrize("name", [name for name in DESIGNS if name not in COSTLY])
def test_the_reliable_optimum_is_the_exact_one(name):
    data = DESIGNS[name].study.optimize(reliability=1 - TARGET).data
    assert data.feasible
    assert data.cost == pytest.approx(DESIGNS[name].best, rel=0.007)
    assert data.failure_probability_low <= TARGET


def test_a_vector_of_varying_length_meets_the_target_as_a_whole():
    design = DESIGNS["vector of varying length"]
    data = design.study.optimize(reliability=1 - TARGET, budget=20_000).data
    assert data.feasible
    assert data.cost == pytest.approx(design.best, rel=0.002)


def test_margin_and_price_are_those_at_the_target_reliability():
    @ex.model(vectorized=True)
    def rod(area, load=100.0):
        return {"stress": load / area}

    rods = ex.Study(
        rod,
        {"area": ex.Real(0.1, 9)},
        minimize="area",
        constraints=["stress <= 50", "stress <= 60"],
        uncertain={"load": ex.Normal(std=10)},
    )
    data, load = rods.optimize(reliability=0.999).data, 100 + 10 * INDEX
    assert data.area == pytest.approx(load / 50, rel=2e-3)
    assert data.stress == pytest.approx(100 / data.area)
    assert data.margin.values == pytest.approx([0, 10], abs=0.1)
    assert data.shadow_price.values == pytest.approx([-load / 50**2, 0], rel=2e-3)


@pytest.mark.parametrize("reliability", [0.3, 0.9, 1 - 1e-7])
def test_the_design_fails_as_often_as_the_target_allows(reliability):
    best = study().optimize(reliability=reliability).best
    assert exact_probability(best["a"], best["b"]) == pytest.approx(1 - reliability, rel=0.06)


def test_an_unattainable_target_is_not_called_feasible():
    result = study(constraints="area >= 24.5").optimize(reliability=0.999)
    assert not result.data.feasible
    assert result.data.in_conflict.all()
    assert result.data.failure_probability > 0.1


def test_a_model_that_fails_too_often_at_every_design_is_not_called_feasible():
    @ex.model(vectorized=True)
    def model(size, load=0.0):
        return {"g": np.where(load < -2, np.nan, size - load)}

    uncertain = {"load": ex.Normal(std=1)}
    fragile = ex.Study(
        model, {"size": ex.Real(0, 9)}, minimize="size", constraints="g >= 0", uncertain=uncertain
    )
    result = fragile.optimize(reliability=0.999)
    assert not result.data.feasible
    assert result.data.failure_probability == pytest.approx(norm.sf(2), rel=0.15)
    assert "more often than the target" in " ".join(str(result).split())


@pytest.mark.parametrize("budget", [200, 1500, 12_000])
def test_the_budget_covers_the_checks_too(budget):
    result = DESIGNS["concave"].study.optimize(reliability=0.999, budget=budget)
    data = result.data
    assert data.evaluations == result.meta["evaluations"] <= budget
    assert not data.feasible or data.failure_probability_low <= TARGET
    assert budget < 10_000 or data.cost == pytest.approx(DESIGNS["concave"].best, rel=0.03)


def test_an_equality_holds_for_the_nominal_design():
    result = study(minimize="a", constraints=["area >= 2", "girth == 4"]).optimize(reliability=0.99)
    best = result.best
    assert best["a"] + best["b"] == pytest.approx(4)
    assert exact_probability(best["a"], best["b"]) == pytest.approx(0.01, rel=0.06)
    assert "nominal design" in result.meta["notes"][-1]["text"]


def test_every_design_of_a_front_is_checked_and_meets_the_target(tmp_path):
    variables = {"a": ex.Integer(1, 8), "b": ex.Choice(np.geomspace(0.35, 3, 400))}
    result = study(variables=variables, minimize=["a", "b"]).optimize(reliability=0.999)
    data = result.data
    assert data.a.values.tolist() == [*range(1, 9)]
    assert data.feasible.all()
    exact = exact_probability(data.a.values, data.b.values)
    assert ((exact > 0.7 * TARGET) & (exact < 1.1 * TARGET)).all()
    assert data.failure_probability.values[:, 0] == pytest.approx(exact, rel=0.2)
    loaded = ex.load(result.save(tmp_path / "front.nc"))
    assert loaded.data.identical(data)
    assert "fails most" in render(reliable_design_blocks(loaded)[1])


@pytest.mark.parametrize(
    ("refused", "options", "message"),
    [
        (study(), {"reliability": 99.9}, "such as 0.999"),
        (study(), {"reliability": 1}, "between 0 and 1"),
        (study(), {"reliability": True}, "between 0 and 1"),
        (study(), {"reliability": 1 - 1e-12}, "can be checked"),
        (study(), {"budget": 50}, "at least 200"),
        (study(uncertain=None), {}, "needs uncertain inputs"),
        (study(uncertain={"a": ex.Normal(1, 0.1)}), {}, "mean of its own"),
        (study(variables={"a": ex.Real(0, 5), "b": ex.Real(1, 5)}), {}, "above 0"),
    ],
)
def test_a_request_that_cannot_be_met_is_refused(refused, options, message):
    with pytest.raises(ex.ExplorerError, match=message):
        refused.optimize(**{"reliability": 0.999} | options)


def test_each_bar_of_an_array_gets_its_share_of_the_target():
    @ex.model(vectorized=True)
    def truss(areas, loads=(100.0, 100.0, 100.0)):
        return {"mass": areas.sum(axis=1), "stress": loads / areas}

    trusses = ex.Study(
        truss,
        {"areas": ex.Vector(ex.Real(0.5, 9), length=3)},
        minimize="mass",
        constraints="stress <= 50",
        uncertain={"loads": ex.Normal(std=10)},
    )
    best = trusses.optimize(reliability=0.999).best
    assert best["areas"] == pytest.approx([(100 + 10 * norm.ppf(0.999 ** (1 / 3))) / 50] * 3, 3e-3)


def test_a_thousand_elements_with_one_cause_of_failure_cost_no_more_runs_than_one():
    def calls(count):
        @ex.model(vectorized=True)
        def beam(size, load=100.0):
            return {"stress": np.outer(load / size, np.linspace(1, 0.9, count))}

        beams = ex.Study(
            beam,
            {"size": ex.Real(0.5, 9)},
            minimize="size",
            constraints="stress <= 50",
            uncertain={"load": ex.Normal(std=10)},
        )
        data = beams.optimize(reliability=0.999).data
        assert data["size"] == pytest.approx((100 + 10 * INDEX) / 50, rel=2e-3)
        return data.evaluations

    assert calls(1000) < 1.2 * calls(1)


def test_load_cases_and_correlation_shape_the_design_and_a_rule_holds_for_the_nominal_one():
    @ex.model(vectorized=True)
    def bracket(a, b, force=0.0, moment=0.0, side=1.0):
        return {"cost": a + 2 * b + side, "demand": side * (force + moment) + 1}

    brackets = ex.Study(
        bracket,
        {"a": ex.Real(0, 20), "b": ex.Real(0, 20)},
        minimize="cost",
        constraints="demand <= a + b",
        rules="a <= 3",
        load_cases={"side": [1.0, -1.0]},
        uncertain={"force": ex.Normal(0, 1), "moment": ex.Normal(0, 1), "a": ex.Normal(std=1e-3)},
        correlation={("force", "moment"): 0.6},
    )
    result = brackets.optimize(reliability=0.999, budget=20_000)
    assert result.data.feasible
    assert result.best["a"] == pytest.approx(3)
    assert result.best["b"] + 3 == pytest.approx(1 + np.sqrt(3.2) * norm.isf(TARGET / 2), rel=5e-3)
    assert np.isnan(result.data.failure_probability.values).tolist() == [False, True]
    assert result.data.evaluations <= 20_000


def test_a_start_that_is_feasible_only_without_scatter_is_recorded_as_infeasible():
    result = study(start={"a": 1.45, "b": 1.45}).optimize(reliability=0.999)
    assert result.meta["start"]["girth"] == 2.9
    assert not result.meta["start"]["feasible"]
    assert exact_probability(result.best["a"], result.best["b"]) == pytest.approx(TARGET, rel=0.06)


def test_the_answer_is_never_worse_than_a_start_that_meets_the_target():
    design = DESIGNS["convex"]
    start = design.best + 0.1
    result = design.study.replace(start={"size": start}).optimize(reliability=0.999, budget=700)
    assert result.data.feasible
    assert result.meta["start"]["feasible"]
    assert 0.98 * design.best < result.best["cost"] <= start
