"""Models that span many decades, print few digits, are noisy, or return infinity."""

import numpy as np
import pytest
from scipy.optimize import brentq

import explorer as ex
from tests.problems import CLASSICS, study_of, welded_beam

# With a + b <= 2 active, exp(a) - 2 a + a² is least where exp(a) + 2 a = 2.
A = brentq(lambda a: np.exp(a) + 2 * a - 2, 0, 1)
LEAST, PRICE = np.exp(A) - 2 * A + A**2, -2 * A


def wall(a, b, factor=1.0):
    return {"f": factor * (np.exp(a) - 2 * a + (b - 2) ** 2), "s": a + b}


def assert_unique_optimum(result, least, prices=()):
    data = result.data
    assert data.stop_reason == "converged"
    assert float(data.f) == pytest.approx(least, rel=1e-6, abs=0)
    assert data.shadow_price.values == pytest.approx(prices, rel=1e-3, abs=0)
    assert not data.free_to_trade.any()
    assert not result.meta["notes"]


@pytest.mark.parametrize("span", [(0, 100), (-100, 100), (0, 700), (-1e6, 50)])
@pytest.mark.parametrize("factor", [1.0, 1e-30])
def test_a_wall_of_many_decades_does_not_hide_the_optimum_at_its_foot(span, factor):
    study = study_of(wall, {"a": span, "b": (0, 5)}, "f", ["s <= 2"], fixed={"factor": factor})
    assert_unique_optimum(study.optimize(seed=1), factor * LEAST, [factor * PRICE])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "span", "least"),
    [
        (lambda a, b: np.cosh(a - 1) + (b - 2) ** 2, (-600, 700), 1),
        (lambda a, b: 1 + (a - 1) ** 2 + (b - 2) ** 2, (-1e9, 2e9), 1),
        (lambda a, b: -np.exp(-((a - 3) ** 2) - (b - 2) ** 2), (0, 25), -1),
        (lambda a, b: (b - 2) ** 2 - a * np.exp(-a), (0, 200), -np.exp(-1)),
        (lambda a, b: np.exp(-a) * (1 + (b - 2) ** 2), (0, 100), np.exp(-100)),
        (lambda a, b: a**12 + a**-12.0 + (b - 2) ** 2, (0.01, 1000), 2),
    ],
    ids=[
        "two walls",
        "wide range",
        "flat tails",
        "one flat tail",
        "tiny at its bound",
        "steep powers",
    ],
)
def test_an_optimum_is_judged_at_its_own_scale(function, span, least):
    study = study_of(lambda a, b: {"f": function(a, b)}, {"a": span, "b": (0, 5)}, "f")
    assert_unique_optimum(study.optimize(), least)


@pytest.mark.parametrize(
    ("limit", "least", "price"),
    [("g <= 1e-30", 30 * np.log(10), -1e30), ("g <= 0.5", np.log(2), -2), ("h <= 0", 1, -1)],
)
def test_a_limit_on_an_exponential_is_met_and_priced(limit, least, price):
    def tail(a, b):
        return {"f": a + (b - 2) ** 2, "g": np.exp(-a), "h": np.exp(1 - a) - 1}

    study = study_of(tail, {"a": (-80, 120), "b": (0, 5)}, "f", [limit])
    assert_unique_optimum(study.optimize(), least, [price])


@pytest.mark.parametrize("seed", range(3))
def test_an_optimum_of_0_is_not_chased_into_its_round_off(seed):
    variables = {"a": (-80, 100), "b": (0, 5)}
    study = study_of(lambda a, b: {"f": np.cosh(a - 1) - 1 + (b - 2) ** 2}, variables, "f")
    result = study.optimize(seed=seed)
    assert (result.best["a"], result.best["b"]) == pytest.approx((1, 2), abs=1e-5)
    assert (result.data.stop_reason, result.meta["notes"]) == ("converged", [])


def test_integers_under_a_wall_of_many_decades_are_found_exactly():
    whole = {"a": ex.Integer(0, 100), "b": ex.Integer(-100, 100)}
    result = study_of(wall, whole, "f").optimize()
    assert (result.best["a"], result.best["b"]) == (1, 2)
    assert not result.data.free_to_trade.any()


def printed(digits, derived=False):
    def beam(weld, length, height, width):
        outputs = welded_beam(weld, length, height, width)
        outputs = {name: float(f"{value:.{digits - 1}e}") for name, value in outputs.items()}
        return {n: v * np.pi / np.pi**1.0000001 for n, v in outputs.items()} if derived else outputs

    return CLASSICS["welded beam"].study.replace(model=beam)


@pytest.mark.parametrize(("digits", "derived"), [(6, False), (7, False), (8, False), (7, True)])
def test_printed_digits_give_the_optimum_and_its_prices_in_few_calls(digits, derived):
    exact = CLASSICS["welded beam"].study.optimize(budget=400).data
    result = printed(digits, derived).optimize(budget=400, seed=1)
    assert result.best["cost"] == pytest.approx(1.724852, rel=2e-5)
    assert result.data.shadow_price.values == pytest.approx(exact.shadow_price.values, rel=0.02)
    near = (result.history.violation == 0) & (result.history.objective < 1.01 * 1.724852)
    assert result.history.evaluations[near].min() < 100


@pytest.mark.parametrize(
    ("variable", "options"),
    [
        (ex.Real(-10, 10), {"budget": 12}),
        (ex.Real(-10, 10), {"budget": 100, "algorithm": "de"}),
        (ex.Real(-10, 10), {"budget": 400}),
        (ex.Integer(-10, 10), {}),
        (ex.Integer(-5000, 5000), {"budget": 400}),
    ],
)
def test_random_noise_is_reported(variable, options):
    rng = np.random.default_rng(1)
    study = ex.Study(lambda x: {"y": x * x + rng.normal(0, 10)}, {"x": variable}, minimize="y")
    assert "noisy or stepped in y" in str(study.optimize(**options))


@pytest.mark.parametrize(("demand", "least"), [(1e6, 10), (1e7, 800 ** (1 / 3))])
def test_an_endless_life_meets_its_limit(demand, least):
    def shaft(d):
        stress = 2e5 / d**3
        return {
            "sag": 1e4 / d**4,
            "life": np.where(stress < 250, np.inf, 1e6 * (250 / stress) ** 9),
        }

    limits = [f"life >= {demand}", *["sag <= 1"] * (demand == 1e6)]
    data = study_of(shaft, {"d": (5, 20)}, "d", limits).optimize().data
    assert float(data.d) == pytest.approx(least, rel=1e-6)
    assert (data.margin[0], data.stop_reason) == (np.inf, "converged")


def test_an_infinite_violation_is_left_behind():
    def strut(d):
        return {"sway": np.where(d > 17, 1 / np.abs(d - 17), np.inf)}

    data = study_of(strut, {"d": (5, 20)}, "d", ["sway <= 2"]).optimize().data
    assert (float(data.d), data.shadow_price.item()) == pytest.approx((17.5, -0.25), rel=1e-5)
