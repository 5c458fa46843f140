import numpy as np
import pytest
from scipy.optimize import brentq

import explorer as ex
from explorer.models import cam_plate
from tests.awkward_problems import hashed, over_vector, rosen_suzuki
from tests.problems import CLASSICS, study_of
from tests.studies.paper_plate import PAPER_PLATE

FORCE = "impact_force <= 14.5 N"


def plane(x, y):
    return {
        "bowl": (x - 1) ** 2 + (y - 2) ** 2,
        "other": (x + 1) ** 2 + y**2,
        "vee": np.abs(x - 1) + 2 * np.abs(y - 2),
        "total": x + y,
        "double": 2 * (x + y),
    }


def solved(constraints, minimize="bowl", x=(-3, 3), y=(-3, 3), **options):
    return study_of(plane, {"x": x, "y": y}, minimize, constraints, **options).optimize()


def words(result):
    return " ".join(str(result).split())


@pytest.fixture(scope="module")
def cam():
    return PAPER_PLATE.optimize()


def test_the_cam_plates_force_limit_costs_0_9145_g_a_newton(cam):
    data = cam.data
    assert data.active.values.tolist() == [False, True, True]
    # The volume holds the blow's energy, so it goes with the square of the safety.
    assert data.shadow_price.values == pytest.approx([0, 2 * 0.7372477 / 1.2, -0.9145], rel=1e-4)
    assert data.shadow_price_unit.values.tolist() == ["g/mm", "g", "g/N"]
    assert data.margin[0] == 0.2 - data.deflection
    assert "active -0.9145 g/N" in words(cam)


def test_the_cam_plate_trades_its_dimensions_between_two_bounds(cam):
    data = cam.data
    assert data.free_to_trade.all()
    assert "not unique: thickness, width and length" in words(cam)
    # Equal volume and stiffness: thickness ~ length², and width ~ 1 / length³.
    thickness, width, length = (cam.best[name] for name in PAPER_PLATE.variables)
    less, more = (width / 6) ** (1 / 3), 45 / length
    least = [thickness * less**2, width / more**3, length * less]
    assert data.trade_low.values == pytest.approx(least, rel=1e-3)
    assert data.trade_high.values == pytest.approx([thickness * more**2, 6, 45], rel=1e-3)


def test_prices_agree_with_optimizing_again_at_shifted_limits():
    study = CLASSICS["welded beam"].study
    result = study.optimize()
    assert not result.data.free_to_trade.any()
    for index, text in enumerate(study.constraints[:4]):
        start, _, limit = text.rpartition(" ")
        constraints = [
            *study.constraints[:index],
            f"{start} limit",
            *study.constraints[index + 1 :],
        ]
        limits = float(limit) * np.array([0.999, 1.001])
        costs = study.replace(constraints=constraints, cases={"limit": limits}).optimize().data.cost
        slope = np.diff(costs).item() / np.diff(limits).item()
        assert float(result.data.shadow_price[index]) == pytest.approx(
            slope, rel=1e-3, abs=1e-4 / limits[0]
        )


@pytest.mark.parametrize(
    ("constraint", "options", "price"),
    [
        ("total <= 1", {}, -2),  # the least bowl is (total - 3)² / 2
        ("total >= 4", {}, 1),
        ("total == 1", {}, -2),
        ("total == 4", {}, 1),
        ("total <= 3", {}, 0),
        ("total <= 5", {}, 0),
        ("x >= y", {}, 1),
        ("y <= x", {}, -1),
        ("total <= 1", {"minimize": "vee"}, -1),
        ("bowl <= 2", {"minimize": None, "maximize": "total"}, 0.5),
        ("total <= 1.5", {"x": ex.Integer(-3, 0)}, -1),
        ("x >= 2", {"x": ex.Real(1e-6, 1e3, log=True)}, 2),
    ],
)
def test_a_price_is_the_slope_of_the_optimum_in_closed_form(constraint, options, price):
    options = {"y": (-4, 4)} | options
    assert solved([constraint], **options).data.shadow_price.item() == pytest.approx(price, 1e-3)


def test_a_limit_on_a_maximum_costs_the_sum_of_its_pieces_multipliers():
    data = over_vector(rosen_suzuki, -5, 5, 4, ["g <= 0"]).optimize().data
    assert data.shadow_price.item() == pytest.approx(-(1 + 2), rel=1e-2)


def test_a_limit_on_a_vector_is_priced_over_the_elements_that_touch_it():
    study = study_of(
        lambda n, v: {"f": ((v - np.arange(v.shape[1])) ** 2).sum(axis=1) + 9 * (n - 3) ** 2},
        {"n": ex.Integer(1, 5), "v": ex.Vector(ex.Real(0, 4), lambda n: n)},
        "f",
        ["v >= 1.5"],
    )
    result = study.optimize()
    assert result.best["v"] == pytest.approx([1.5, 1.5, 2], rel=1e-4)
    assert result.data.shadow_price.item() == pytest.approx(2 * 1.5 + 2 * 0.5, rel=1e-4)


@pytest.mark.parametrize(
    ("constraints", "options", "reason"),
    [
        (["total <= 1", "double <= 2"], {}, "different prices"),
        (["total <= 1", "double >= 2"], {}, "different prices"),
        (["x <= 3"], {"minimize": None, "maximize": "total"}, "different prices"),
        (["x <= 0"], {"x": ex.Integer(-3, 3)}, "only in jumps"),
        (["total <= 2"], {"x": ex.Integer(-3, 3), "y": ex.Integer(-3, 3)}, "only in jumps"),
    ],
)
def test_a_limit_without_one_slope_has_no_price_and_says_why(constraints, options, reason):
    result = solved(constraints, **options)
    assert result.data.active.all()
    assert result.data.shadow_price.isnull().all()
    assert reason in words(result)


@pytest.mark.parametrize("noise", [1e-7, 1e-5, 1e-3])
def test_noise_gives_the_right_price_or_none(noise):
    def noisy(x):
        out = plane(*x.T)
        return {"f": out["bowl"] + noise * hashed(x), "g": out["total"] + noise * hashed(-x)}

    price = over_vector(noisy, -3, 3, 2, ["g <= 1"]).optimize().data.shadow_price.item()
    assert price == pytest.approx(-2, rel=0.02) or (np.isnan(price) and noise > 1e-7)


@pytest.mark.parametrize("budget", [10, 25, 50, 100, 200])
def test_a_short_budget_gives_the_right_price_or_none(budget):
    price = float(PAPER_PLATE.optimize(budget=budget).data.shadow_price.sel(constraint=FORCE))
    assert price == pytest.approx(-0.9145, rel=1e-2) or (np.isnan(price) and budget < 200)


def test_a_variable_at_the_end_of_its_range_is_exactly_there_and_marked():
    result = solved([], x=(-3, 0.3))
    assert result.best["x"] == 0.3
    assert result.data.on_bound.values.tolist() == [True, False]
    assert "on its upper bound" in str(result)


def test_only_a_variable_without_effect_is_free():
    data = solved(["y >= 1"], minimize="x").data
    assert data.free_to_trade.values.tolist() == [False, True]
    assert (data.trade_low[1], data.trade_high[1]) == pytest.approx((1, 3))


def test_a_conflict_names_its_constraints_and_the_easing_that_ends_it():
    result = solved(["bowl <= 1", "other <= 1", "y <= 5"])
    data = result.data
    assert (data.feasible, data.status) == (False, 2)
    assert data.in_conflict.values.tolist() == [True, True, False]
    assert (data.x, data.y) == pytest.approx((0, 1), abs=1e-3)
    # The discs' centres are √8 apart.
    assert data.limit_relief[:2].values == pytest.approx((np.sqrt(8) - 1) ** 2 - 1, rel=1e-5)
    assert data.shadow_price.isnull().all()
    assert "bowl <= 1 and other <= 1 conflict" in words(result)


def test_a_conflict_among_integers_names_a_constraint_that_the_design_meets():
    data = solved(["total >= 2", "double <= 3"], x=ex.Integer(-3, 3), y=ex.Integer(-3, 3)).data
    assert data.in_conflict.all()
    assert data.limit_relief.values.tolist() == [1, 1]


def test_a_swept_limit_gives_its_trade_off_curve_with_an_infeasible_end():
    study = PAPER_PLATE.replace(
        constraints=[*PAPER_PLATE.constraints[:2], "impact_force <= limit"],
        cases={"limit": [14, 14.4, 14.5, 14.6]},
    )
    result = study.optimize()
    data = result.data
    assert data.feasible.values.tolist() == [False, True, True, True]
    assert data.in_conflict[0].values.tolist() == [False, True, True]
    assert float(data.mass[3] - data.mass[1]) / 0.2 == pytest.approx(-0.9145, rel=2e-3)
    widest = {"width": 6, "length": 45}
    thinnest = brentq(lambda t: cam_plate(thickness=t, **widest)["fatigue_safety"] - 1.2, 0.3, 2)
    softest = cam_plate(thickness=thinnest, **widest)["impact_force"]
    assert float(data.limit_relief[0, 2]) == pytest.approx(softest - 14, rel=1e-3)
    assert "4 cases: 1 infeasible, 3 ok" in str(result)


def test_a_result_survives_its_file_and_becomes_one_row(cam, tmp_path):
    loaded = ex.load(cam.save(tmp_path / "cam.nc"))
    assert loaded.data.identical(cam.data)
    assert loaded.history.identical(cam.history)
    assert str(loaded) == str(cam)
    assert cam.to_dataframe()[f"shadow_price: {FORCE}"].tolist() == [cam.data.shadow_price[2]]


@pytest.mark.parametrize("seed", range(3))
def test_a_limit_that_touches_a_bound_has_two_prices(seed):
    """Hock and Schittkowski's problem 30: easing the limit gains nothing, as x >= 1 holds on."""
    study = study_of(
        lambda x, y, z: {"f": x**2 + y**2 + z**2, "g": x**2 + y**2},
        {"x": (1, 10), "y": (-10, 10), "z": (-10, 10)},
        "f",
        ["g >= 1"],
    )
    result = study.optimize(seed=seed)
    assert result.best["f"] == pytest.approx(1)
    assert np.isnan(result.data.shadow_price.item())
    assert "different prices" in words(result)
