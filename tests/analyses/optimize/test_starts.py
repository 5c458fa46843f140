"""The user's own designs, and the reuse of runs when the budget grows."""

import numpy as np
import pytest
from pymoo.algorithms.soo.nonconvex.nelder import NelderMead

import explorer as ex
from tests.awkward_problems import AWKWARD
from tests.problems import CLASSICS, study_of, welded_beam

PRESENT = np.array([3, 7, 2, 8, 5, 4.0])
BEAM = CLASSICS["welded beam"].study
GOOD_BEAM = {"weld": 0.21, "length": 3.5, "height": 9.1, "width": 0.21}


def fragile(x):
    """It converges only near the present design."""
    is_near = np.abs(x - PRESENT).max(axis=1) <= 1.5
    return {"y": np.where(is_near, 1 + ((x - PRESENT - 0.5) ** 2).sum(axis=1), np.nan)}


@pytest.mark.parametrize(
    ("start", "algorithm"),
    [({"x": PRESENT}, None), ({"x": PRESENT}, "ga"), (None, NelderMead(x0=PRESENT))],
)
def test_a_model_that_works_only_near_the_start_is_optimized_from_there(start, algorithm):
    study = study_of(fragile, {"x": ex.Vector(ex.Real(0, 10), 6)}, "y", start=start)
    assert study.optimize(algorithm=algorithm, budget=600).best["y"] == pytest.approx(1)


@pytest.mark.parametrize(
    "options", [{"budget": 1}, {"budget": 8}, {"budget": 20, "algorithm": "pso"}]
)
def test_the_start_is_run_first_and_the_answer_is_no_worse(options):
    result = BEAM.replace(start=GOOD_BEAM).optimize(**options)
    cost = welded_beam(**GOOD_BEAM)["cost"]
    assert result.runs.iloc[0][list(GOOD_BEAM)].to_dict() == GOOD_BEAM
    assert result.meta["start"]["cost"] == pytest.approx(cost, rel=1e-14)
    assert result.data.feasible
    assert result.best["cost"] <= result.meta["start"]["cost"]


def test_a_start_that_is_feasible_only_within_the_tolerance_is_still_not_bettered_for_worse():
    start = {"x": 2 - 1e-6}
    study = study_of(lambda x: {"f": x}, {"x": (0, 5)}, "f", ["f >= 2"], start=start)
    result = study.optimize()
    assert result.best["x"] == start["x"]
    assert result.data.shadow_price.item() == pytest.approx(1)


def test_a_start_in_a_needle_that_no_search_finds_is_kept():
    def needle(x):
        return {"f": x**2 - 100 * np.exp(-(((x - 7.3) / 1e-4) ** 2))}

    result = study_of(needle, {"x": (-10, 10)}, "f", start={"x": 7.30005}).optimize()
    assert result.best["f"] == pytest.approx(7.3**2 - 100, rel=1e-6)


@pytest.mark.parametrize("budget", [30, 500])
def test_a_front_has_a_design_at_least_as_good_as_the_start(budget):
    study = BEAM.replace(minimize=["cost", "deflection"], start=GOOD_BEAM)
    data, start = study.optimize(budget=budget, algorithm="nsga2").data, welded_beam(**GOOD_BEAM)
    assert ((data.cost <= start["cost"]) & (data.deflection <= start["deflection"])).any()


def test_rows_with_another_models_outputs_guide_but_are_never_the_answer():
    runs = BEAM.optimize(budget=400).runs
    runs["cost"] /= 2
    result = BEAM.replace(start=runs).optimize(budget=400)
    assert result.best["cost"] == pytest.approx(1.724852, rel=1e-6)
    assert result.history.evaluations[result.history.objective < 1.7249].min() <= 5
    assert result.meta["start"]["cost"] == pytest.approx(2 * runs.cost[0])
    assert "gave other outputs" in str(result)


@pytest.mark.slow
@pytest.mark.parametrize(
    "study",
    [BEAM, CLASSICS["pressure vessel"].study, AWKWARD["Shekel"].study, AWKWARD["knapsack"].study],
    ids=["smooth", "mixed", "several optima", "discrete"],
)
def test_a_larger_budget_begins_with_the_same_designs(study):
    first, second = (study.optimize(budget=budget).runs for budget in (900, 1500))
    inputs = [name for name in first if name.split("_")[0] in study.variables]
    paid = {tuple(row) for row in first[inputs].to_numpy()}
    new = {tuple(row) for row in second[inputs].to_numpy()} - paid
    assert len(new) <= 600 + 0.1 * 900
