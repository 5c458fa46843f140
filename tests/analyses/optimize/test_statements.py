"""Arrays, maxima, load cases, rules, steps and catalogues."""

import itertools

import numpy as np
import pandas as pd
import pytest

import explorer as ex
from tests.awkward_problems import over_vector
from tests.problems import study_of
from tests.structures import STRESSED_TRUSS

LOADS = {"down": (2000, 200), "side": (200, 1200)}
SECTION = {"b": (5, 80), "h": (5, 80)}
UNIT = dict.fromkeys("abc", (0, 1))


def bracket(b, h, load):
    down, side = LOADS[load]
    return {"area": b * h, "stress": 3000 * (down / (b * h * h) + side / (h * b * b))}


def test_a_truss_with_one_array_of_stresses_takes_under_600_calls():
    data = STRESSED_TRUSS.study.optimize(budget=600).data
    assert float(data.weight) == pytest.approx(1497.6, rel=1e-6)
    # All but the four bars of the least area, 9.6 lb, go inversely with the allowed stress.
    assert data.shadow_price.item() == pytest.approx(-1488, rel=1e-3)


def test_one_bracket_carries_both_loads_and_the_budget_counts_calls():
    study = study_of(bracket, SECTION, "area", ["stress <= 160"], load_cases={"load": list(LOADS)})
    result = study.optimize(budget=701)
    assert result.best["area"] == pytest.approx(1028.45, rel=1e-5)
    assert result.data.shadow_price.item() == pytest.approx(-2 / 3 * 1028.45 / 160, rel=1e-4)
    assert result.data.evaluations == len(result.runs) <= 701


def test_the_governing_load_case_is_named_for_each_constraint():
    limits = ["stress <= 160", "area <= 3000"]
    study = study_of(
        bracket, SECTION, "area", limits, load_cases={"load": list(LOADS)}, rules=["h <= b"]
    )
    data = study.optimize().data
    assert data.governing_load_case.values[[0, 2]].tolist() == ["down", ""]
    assert float(data.b) == pytest.approx((3000 * 2200 / 160) ** (1 / 3), rel=1e-7)


def test_the_objective_is_its_worst_load_case():
    study = study_of(
        bracket, SECTION, "stress", ["area <= 1028.45355"], load_cases={"load": list(LOADS)}
    )
    result = study.optimize()
    assert result.best["stress"] == pytest.approx(160, rel=1e-7)
    assert result.data.shadow_price.item() == pytest.approx(-1.5 * 160 / 1028.45, rel=1e-4)


@pytest.mark.parametrize("elements", [21, 1001])
def test_a_maximum_over_an_array_is_minimized_as_smooth_pieces(elements):
    t = np.cos(np.linspace(0, np.pi, elements))
    fit = over_vector(lambda x: {"error": t**5 - x @ t ** np.arange(5)[:, None]}, -2, 2, 5)
    result = fit.replace(minimize="max(abs(error))").optimize()
    assert result.best["objective"] == pytest.approx(2.0**-4, rel=1e-8)  # Chebyshev
    assert result.data.evaluations < 1000
    assert not result.data.free_to_trade.any()


def test_a_minimum_is_maximized_and_its_limit_priced():
    study = study_of(
        lambda a, b, c: {"shares": np.column_stack([a, 2 * b, 4 * c]), "total": a + b + c},
        UNIT,
        constraints=["total <= 0.7"],
        maximize="min(shares)",
    )
    result = study.optimize()
    assert (result.best["objective"], result.data.shadow_price.item()) == pytest.approx(
        (0.4, 4 / 7)
    )


@pytest.mark.parametrize(("target", "price"), [(0, 2), (5, -6)])
def test_a_range_is_priced_at_the_end_that_binds(target, price):
    study = study_of(
        lambda x: {"f": (x - target) ** 2, "y": x}, {"x": (-9, 9)}, "f", ["1 <= y <= 2"]
    )
    assert study.optimize().data.shadow_price.item() == pytest.approx(price, rel=1e-5)


def test_an_array_whose_length_follows_the_design_holds_in_every_element():
    def remeshed(x):
        return {"stress": np.linspace(0, 6 / x, 3 + int(20 / x))}

    result = ex.Study(remeshed, {"x": ex.Real(1, 20)}, minimize="x", constraints=["stress <= 2.5"])
    assert result.optimize().best["x"] == pytest.approx(2.4, rel=1e-7)


@pytest.mark.parametrize("algorithm", [None, "ga"])
def test_ordered_stations_are_never_run_out_of_order(algorithm):
    def mesh(**stations):
        gaps = np.diff([0, *stations.values(), 1])
        assert (gaps >= 0).all()
        return {"error": (gaps**3).sum()}

    variables = {f"x{i}": ex.Real(0, 1) for i in range(6)}
    rules = [f"x{i} <= x{i + 1}" for i in range(5)]
    study = ex.Study(mesh, variables, minimize="error", rules=rules)
    result = study.optimize(algorithm=algorithm, budget=500)
    assert result.best["error"] == pytest.approx(1 / 49, rel=1e-8)
    assert result.failures.empty


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "rules", "design", "prices"),
    [
        (lambda a, b, c: a * a + b * b + 2 * c * c, ["a + b + c == 1"], [0.4, 0.4, 0.2], [0.8]),
        (
            lambda a, b, c: (a - 1) ** 2 + b * b + (c + 1) ** 2,
            ["a + b + c == 0.8", "a <= b"],
            [0.4, 0.4, 0],
            [-0.2, -1],
        ),
        (
            lambda a, b, c: (a - 0.9) ** 2 + (b - 0.5) ** 2 + (c - 0.1) ** 2,
            ["a <= b", "b <= c"],
            [0.5, 0.5, 0.5],
            [-0.8, -0.8],
        ),
        (lambda a, b, c: c - a - b, ["a**2 + b**2 <= 0.5"], [0.5, 0.5, 0], [-1]),
    ],
    ids=["equality", "with a bound", "a corner", "curved"],
)
@pytest.mark.parametrize("digits", [16, 7])
def test_rules_hold_in_every_run_and_have_their_prices(function, rules, design, prices, digits):
    def model(a, b, c):
        for rule in rules:
            assert eval(rule.replace("==", "- 1e-9 <="), {"a": a - 1e-12, "b": b, "c": c + 1e-12})
        return {"f": float(f"{3 + function(a, b, c):.{digits}e}")}

    result = ex.Study(
        model, {n: ex.Real(0, 1) for n in "abc"}, minimize="f", rules=rules
    ).optimize()
    assert result.failures.empty
    assert [result.best[name] for name in "abc"] == pytest.approx(design, abs=1e-3)
    assert result.data.active.all()
    # Printed digits hide the slope across an equality, off which the model is not run.
    prices = [
        np.nan if digits < 16 and "==" in r else p for r, p in zip(rules, prices, strict=True)
    ]
    assert result.data.shadow_price.values == pytest.approx(prices, rel=5e-3, nan_ok=True)


@pytest.mark.slow
@pytest.mark.parametrize("high", [12, 60])
def test_integers_keep_to_an_equality_rule(high):
    study = study_of(
        lambda n: {"f": (np.arange(1, 5) * n**2).sum(axis=1)},
        {"n": ex.Vector(ex.Integer(0, high), 4)},
        "f",
        rules=["sum(n) == 25"],
    )
    result = study.optimize()
    assert result.best["n"] == [12, 6, 4, 3]
    assert (result.runs.filter(like="n_").sum(axis=1) == 25).all()


@pytest.mark.slow
def test_a_front_keeps_to_its_rules():
    def model(a, b, c):
        return {"f": np.where(np.abs(a + b + c - 1) < 1e-9, a * a + c, np.nan), "g": b * b + c}

    result = study_of(model, UNIT, ["f", "g"], rules=["a + b + c == 1"]).optimize(budget=1500)
    assert result.failures.empty
    assert float(result.data.f.min()) == pytest.approx(0, abs=1e-8)


def test_a_stock_size_is_the_best_step_and_the_model_sees_no_other():
    variables = {"b": ex.Real(3, 12, step=0.5), "h": (5, 80)}
    study = study_of(bracket, variables, "area", ["stress <= 160"], fixed={"load": "down"})
    result = study.replace(
        variables=variables | {"b": ex.Real(3, 40, step=0.5), "h": ex.Real(5, 60)}
    ).optimize()
    widths = np.arange(3, 40.1, 0.5)
    half = 3000 * 200 / widths**2 / 320
    heights = half + np.sqrt(half**2 + 3000 * 2000 / widths / 160)
    assert result.best["area"] == pytest.approx((widths * heights)[heights <= 60].min(), rel=1e-7)
    assert set(result.runs.b) <= set(widths)


def test_a_catalogue_is_searched_by_its_columns_whatever_their_order():
    rows = pd.DataFrame(itertools.product(range(25), repeat=2), columns=["p", "q"], dtype=float)
    rows.index = [f"row {i}" for i in range(len(rows))]

    def model(p, q, x):
        return {"f": (p - 19) ** 2 + (q - 4) ** 2 + (x - p / 10) ** 2}

    for seed in (0, 1):
        variables = {"part": ex.Catalog(rows.sample(frac=1, random_state=seed)), "x": (0, 3)}
        result = study_of(model, variables, "f").optimize(budget=500)
        assert result.best["part"] == f"row {19 * 25 + 4}"
