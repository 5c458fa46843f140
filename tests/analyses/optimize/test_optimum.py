import numpy as np
import pytest
from pymoo.problems import get_problem

import explorer as ex
from tests.awkward_problems import AWKWARD, bowl, over_vector, rosenbrock, scaled_beam
from tests.problems import CLASSICS, from_pymoo, study_of, welded_beam
from tests.studies.paper_plate import PAPER_PLATE

# These take the longest, or need a budget; the benchmark has them.
LEFT_OUT = (
    "gear train",
    "knapsack",
    "Rastrigin, 10",
    "Rosenbrock, 10",
    "round edge of failure",
    "Ackley, 5",
)
KNOWN = CLASSICS | {name: each for name, each in AWKWARD.items() if name not in LEFT_OUT}
BEAM = CLASSICS["welded beam"].study


@pytest.mark.slow
@pytest.mark.parametrize("name", KNOWN)
def test_defaults_reach_the_known_optimum_and_hold_every_limit(name):
    study, optimum = KNOWN[name]
    data = study.optimize(seed=1).data
    assert data.stop_reason == "converged"
    assert data.feasible
    assert float(data[study.minimize[0]]) == pytest.approx(optimum, rel=1e-4)
    assert all(
        data.margin.sel(constraint=each) >= 0 for each in study.constraints if "==" not in each
    )


@pytest.mark.parametrize("seed", range(10))
def test_the_lightest_cam_plate_weighs_0_7372477_g(seed):
    result = PAPER_PLATE.optimize(seed=seed)
    assert result.best["mass"] == pytest.approx(0.7372477, rel=1e-6)
    assert result.data.evaluations < 1500


@pytest.mark.parametrize("name", ["g5", "g10", "g15"])
def test_equalities_and_badly_scaled_limits_of_the_g_suite_are_met(name):
    problem = get_problem(name)
    data = from_pymoo(problem).optimize().data
    assert data.feasible
    assert float(data.f0) == pytest.approx(problem.pareto_front().item(), rel=1e-5)


def test_an_offset_of_a_million_does_not_blunt_the_search():
    assert scaled_beam(1, offset=1e6).optimize().best["f"] - 1e6 == pytest.approx(1.724852, 1e-4)


def test_a_valley_far_below_the_typical_value_is_followed_to_its_end():
    assert over_vector(rosenbrock, -50, 100, 2).optimize().best["x"] == pytest.approx([1, 1], 1e-2)


def test_a_variable_can_be_the_objective_to_maximize():
    study = study_of(
        lambda x, y: {"r": (x - 1) ** 2 + y**2},
        {"x": (-9, 9), "y": (-9, 9)},
        constraints=["r <= 4"],
        maximize="x",
    )
    assert study.optimize().best["x"] == pytest.approx(3, rel=1e-7)


def test_the_outputs_are_the_models_own_at_the_design():
    best = BEAM.optimize().best
    outputs = welded_beam(*(np.array([best[name]]) for name in BEAM.variables))
    assert {name: best[name] for name in outputs} == {n: v.item() for n, v in outputs.items()}


@pytest.mark.slow
@pytest.mark.parametrize("budget", [1, 2, 7, 30, 150, 400])
@pytest.mark.parametrize("objectives", [["cost"], ["cost", "deflection"]])
def test_the_budget_caps_every_call_of_the_model(budget, objectives):
    calls = []

    def counted(weld, length, height, width):
        calls.append(1)
        return welded_beam(weld, length, height, width)

    result = BEAM.replace(model=counted, minimize=objectives).optimize(budget=budget)
    assert result.data.evaluations == len(calls) <= budget
    if budget <= 30:
        assert result.data.stop_reason == "budget"
        assert "stopped at its budget" in str(result).replace("\n", " ")


def test_a_large_budget_buys_more_starts_but_is_not_used_up():
    plain, funded = BEAM.optimize().data, BEAM.optimize(budget=1_000_000).data
    assert funded.stop_reason == "converged"
    assert plain.evaluations < funded.evaluations < 10_000


def test_a_small_discrete_space_is_tried_whole_and_its_best_design_twice():
    study = study_of(
        lambda n, size: {"f": np.sin(7 * n * size), "g": n * size},
        {"n": ex.Integer(1, 30), "size": ex.Choice([8, 3, 5, 12])},
        "f",
        ["g <= 100"],
    )
    data = study.optimize().data
    products = [n * size for n in range(1, 31) for size in (8, 3, 5, 12) if n * size <= 100]
    assert (data.stop_reason, data.evaluations) == ("enumerated", 120 + 1)
    assert data.f == np.sin(7 * np.array(products)).min()


def test_integers_with_a_billion_levels_are_found_exactly():
    study = study_of(
        lambda a, b: {"f": (a - 123456.0) ** 2 + (b - a / 3) ** 2},
        {"a": ex.Integer(0, 10**9), "b": ex.Integer(0, 10**9)},
        "f",
    )
    result = study.optimize()
    assert (result.best["a"], result.best["b"]) == (123456, 41152)
    assert not result.data.free_to_trade.any()


def test_variables_with_one_value_each_need_one_evaluation():
    data = study_of(lambda x: {"f": x**2}, {"x": (3, 3)}, "f").optimize().data
    assert (data.f, data.evaluations) == (9, 1)


def test_a_model_that_raises_in_most_of_the_space_is_optimized_up_to_its_edge():
    def fragile(x, y):
        if (x - 2) ** 2 + y**2 > 1:
            raise ValueError("no mesh")
        return {"f": x + y}

    study = ex.Study(fragile, {"x": ex.Real(-3, 3), "y": ex.Real(-3, 3)}, minimize="f")
    result = study.optimize()
    assert result.best["f"] == pytest.approx(2 - np.sqrt(2), rel=1e-5)
    assert "fails right beside this design" in str(result)


@pytest.mark.parametrize("seed", range(4))
def test_history_shows_the_optimum_when_it_was_found_and_not_at_the_last_nudge(seed):
    history = PAPER_PLATE.optimize(seed=seed).history
    found = history.where((history.violation == 0) & (history.objective < 0.7372477 * 1.0001))
    assert found.evaluations.min() < 0.6 * history.evaluations[-1]


def test_history_falls_to_the_result():
    result = BEAM.optimize()
    history = result.history
    feasible = history.objective.values[history.violation == 0]
    assert (np.diff(history.evaluations) > 0).all()
    assert (np.diff(feasible) <= 0).all()
    assert (feasible[-1], history.evaluations[-1]) == (result.best["cost"], result.data.evaluations)


def test_a_cell_of_a_cube_equals_that_case_alone():
    cube = PAPER_PLATE.replace(cases={"speed": [1.1, 1.2]}).optimize().data
    alone = PAPER_PLATE.replace(fixed={"speed": 1.1}).optimize().data
    assert cube.sel(speed=1.1, drop=True).equals(alone)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"minimize": None}, {}, "needs an objective"),
        ({"variables": {}, "fixed": {"x": [1.0]}}, {}, "declares no variables"),
        ({"variables": {"x": ex.Vector(ex.Real(0, 1), 501)}}, {}, "limit for optimize is 500"),
        ({}, {"budget": 0}, "budget must be a whole number"),
        ({}, {"budget": 10.5}, "budget must be a whole number"),
    ],
)
def test_what_cannot_be_optimized_is_refused(changes, options, message):
    with pytest.raises(ex.ExplorerError, match=message):
        over_vector(bowl, 0, 1, 2).replace(**changes).optimize(**options)


@pytest.mark.parametrize("budget", [150, 301])
def test_a_small_budget_converges_where_its_starts_agree_and_says_how_briefly_it_looked(budget):
    result = ex.Study(
        lambda b, h: {"area": b * h, "stress": 3e6 / (b * h * h)},
        {"b": ex.Real(5, 50), "h": ex.Real(10, 100)},
        minimize="area",
        constraints=["stress <= 160", "h <= 4 * b"],
    ).optimize(budget=budget)
    assert result.best["area"] == pytest.approx(4 * (3e6 / 160 / 16) ** (2 / 3))
    assert result.data.stop_reason == "converged"
    assert "little room to look" in " ".join(str(result).split())


def test_a_budget_that_ends_while_other_optima_turn_up_is_not_called_converged():
    assert AWKWARD["Rastrigin, 2"].study.optimize(budget=400).data.stop_reason == "budget"
