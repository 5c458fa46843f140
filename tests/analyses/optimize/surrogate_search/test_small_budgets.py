"""The search for small budgets, through `Study`. Outputs have six digits unless a test says not."""

import itertools
import zlib

import moocore
import numpy as np
import pandas as pd
import pytest

import explorer as ex
from tests.few_run_problems import EIGHT, TEN_BAR_TRUSS

SECTION = {"b": ex.Real(5, 50), "h": ex.Real(10, 100)}
LIMITS = ["stress <= 160", "sag <= 2", "aspect <= 4"]
# With sag and aspect at their limits, the mass goes as (sag * aspect) ** -0.5.
LIGHTEST = 7.85e-6 * 500 * np.sqrt(5e11 / 2.1e5 / 2 / 4)
PRICES = [0, -LIGHTEST / 2 / 2, -LIGHTEST / 2 / 4]


def printed(**outputs):
    return {name: np.vectorize(lambda v: float(f"{v:.5e}"))(v)[()] for name, v in outputs.items()}


def exact_beam(b, h, modulus=2.1e5, density=7.85e-6):
    stress, sag = 3e6 / (b * h * h), 5e11 / (modulus * b * h**3)
    return {"mass": density * 500 * b * h, "stress": stress, "sag": sag, "aspect": h / b}


def beam(b, h, modulus=2.1e5, density=7.85e-6):
    return printed(**exact_beam(b, h, modulus, density))


BEAM = ex.Study(beam, SECTION, minimize="mass", constraints=LIMITS)


def over_vector(function, low, high, length, **options):
    return ex.Study(function, {"x": ex.Vector(ex.Real(low, high), length)}, **options)


def notes(result, kind=None):
    return " ".join(n["text"] for n in result.meta["notes"] if kind in (None, n.get("kind")))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["welded beam", "spring", "speed reducer", "cam plate"])
def test_fifty_runs_come_within_a_percent_at_a_design_that_was_run(name):
    result = EIGHT[name].study().optimize(budget=50)
    assert result.data.feasible
    assert result.best["f"] == pytest.approx(EIGHT[name].optimum, rel=1e-2)
    assert len(result.runs) <= 50
    design = [result.best[f"x{i}"] for i in range(len(EIGHT[name].bounds))]
    assert EIGHT[name].as_printed(design)["f"] == result.best["f"]


@pytest.mark.slow
def test_the_ten_bar_truss_takes_a_hundred_runs():
    result = TEN_BAR_TRUSS.study().optimize(budget=100)
    assert result.data.feasible
    assert result.best["f"] == pytest.approx(1497.6, rel=1e-3)


def test_prices_from_surrogates_say_so():
    result = BEAM.optimize(budget=25)
    assert result.best["mass"] == pytest.approx(LIGHTEST, rel=1e-4)
    assert result.data.shadow_price.values == pytest.approx(PRICES, rel=1e-2)
    assert result.data.active.values.tolist() == [False, True, True]
    assert "shadow prices come from surrogates" in notes(result)
    assert not notes(result, "caveat")


def test_two_limits_that_share_one_price_get_none():
    result = BEAM.replace(constraints=[*LIMITS, "2 * sag <= 4"]).optimize(budget=25)
    assert np.isnan(result.data.shadow_price.values[[1, 3]]).all()


def test_an_exact_model_gets_all_its_digits_and_its_own_prices():
    study = ex.Study(exact_beam, SECTION, minimize="mass", constraints=LIMITS)
    result = study.optimize(budget=100)
    assert result.best["mass"] == pytest.approx(LIGHTEST, rel=1e-8)
    assert result.data.shadow_price.values == pytest.approx(PRICES, rel=1e-5)
    assert "urrogate" not in notes(result)


def test_a_poor_fit_is_a_caveat_that_says_how_many_runs_would_help():
    study = over_vector(lambda x: printed(y=9 + np.sin(40 * x).sum()), 0, 5, 5, minimize="y")
    caveats = notes(study.optimize(budget=16), "caveat")
    assert "fit 'y' poorly" in caveats
    assert "more runs" in caveats


@pytest.mark.slow
def test_the_noise_of_a_mesh_is_reported_and_survived():
    result = EIGHT["welded beam"].study(noise=1e-3).optimize(budget=60)
    assert result.best["f"] == pytest.approx(1.724852, rel=1e-2)
    assert "noisy" in notes(result, "caveat")


def test_a_steep_model_is_neither_noisy_nor_stopped_in_a_corner():
    study = ex.Study(
        lambda a, b: printed(f=np.exp(a) - 2 * a + (b - 2) ** 2, s=a + b),
        {"a": ex.Real(0, 100), "b": ex.Real(0, 5)},
        minimize="f",
        constraints=["s <= 2"],
    )
    result = study.optimize(budget=60)
    assert result.best["f"] == pytest.approx(0.839484, rel=1e-3)
    assert "noisy" not in notes(result)


def test_an_equality_holds_when_the_budget_ends():
    study = over_vector(
        lambda x: printed(y=x @ [1, 2, 4], v=x.prod() + 1),
        0.2,
        5,
        3,
        minimize="y",
        constraints=["v == 2"],
    )
    result = study.optimize(budget=30)
    assert result.data.feasible
    assert result.best["y"] == pytest.approx(6, rel=1e-2)  # the three terms are equal


def test_no_run_breaks_a_rule():
    def mesh(a, b, c, d):
        return printed(error=a**3 + (b - a) ** 3 + (c - b) ** 3 + d**3)

    rules = ["a <= b", "b <= c", "c + d == 1"]
    study = ex.Study(mesh, dict.fromkeys("abcd", ex.Real(0, 1)), minimize="error", rules=rules)
    result = study.optimize(budget=35)
    assert result.best["error"] == pytest.approx(1 / 16, rel=1e-3)
    runs = result.runs
    assert ((runs.a <= runs.b + 1e-12) & (runs.b <= runs.c + 1e-12)).all()
    assert (runs.c + runs.d).to_numpy() == pytest.approx(1, abs=1e-9)


def test_load_cases_count_against_the_budget():
    def bracket(b, h, load):
        down, side = {"down": (2000, 200), "side": (200, 1200)}[load]
        return printed(area=b * h, stress=3000 * (down / (b * h * h) + side / (h * b * b)))

    result = ex.Study(
        bracket,
        dict.fromkeys("bh", ex.Real(5, 80)),
        minimize="area",
        constraints=["stress <= 160"],
        load_cases={"load": ["down", "side"]},
    ).optimize(budget=51)
    assert result.best["area"] == pytest.approx(1028.45, rel=1e-4)
    assert len(result.runs) <= 51


def test_the_largest_of_several_distances_is_least_at_the_centre():
    study = over_vector(
        lambda x: printed(d=np.linalg.norm(x - np.eye(4), axis=1)), -3, 3, 4, minimize="max(d)"
    )
    assert study.optimize(budget=45).best["objective"] == pytest.approx(0.75**0.5, rel=1e-3)


@pytest.mark.parametrize("elements", [1000, 20_000])
def test_many_elements_all_hold(elements):
    places = np.linspace(0, 1, elements)
    study = over_vector(
        lambda x: {"area": x.sum(), "use": np.sqrt(1 + places) / (x[0] + (x[1] - x[0]) * places)},
        0.5,
        3,
        2,
        minimize="area",
        constraints=["use <= 1"],
    )
    result = study.optimize(budget=25)
    assert result.data.feasible
    # The best straight line is the tangent at the middle.
    assert result.best["area"] == pytest.approx(2 * np.sqrt(1.5), rel=1e-3)


def test_an_endless_life_is_a_large_margin():
    def shaft(d):
        life = np.inf if d > 9 else 1e5 * (d / 9) ** 9
        return printed(mass=d * d, sag=1e4 / d**4, life=life)

    limits = ["sag <= 1", "life >= 1e6"]
    study = ex.Study(shaft, {"d": ex.Real(5, 20)}, minimize="mass", constraints=limits)
    assert study.optimize(budget=20).best["d"] == pytest.approx(10, rel=1e-4)


def test_stock_sizes_are_the_best_of_all_combinations():
    widths, heights = [6, 8, 10, 12, 15, 20, 25, 30, 40], range(10, 101)
    study = BEAM.replace(variables={"b": ex.Choice(widths), "h": ex.Integer(10, 100)})
    everything = (exact_beam(b, h) for b, h in itertools.product(widths, heights))
    least = min(e["mass"] for e in everything if e["sag"] <= 2 and e["aspect"] <= 4)
    assert study.optimize(budget=30).best["mass"] == pytest.approx(least, rel=1e-5)


def test_the_best_of_forty_materials_takes_fewer_runs_than_there_are_rows():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"modulus": rng.uniform(7e4, 2.1e5, 40), "density": rng.uniform(3e-6, 8e-6, 40)},
        index=[f"alloy {i}" for i in range(40)],
    )
    study = BEAM.replace(variables=SECTION | {"material": ex.Catalog(table)})
    merit = table.density / np.sqrt(table.modulus)  # Ashby's index for a light, stiff beam
    assert study.optimize(budget=35).best["material"] == merit.idxmin()


def test_labels_are_compared_at_their_own_best_sizes():
    materials = {"steel": (2.1e5, 7.85e-6), "aluminium": (7e4, 2.7e-6), "titanium": (1.1e5, 4.5e-6)}
    study = ex.Study(
        lambda b, h, material: beam(b, h, *materials[material]),
        SECTION | {"material": ex.Choice(list(materials))},
        minimize="mass",
        constraints=LIMITS,
    )
    lightest = LIGHTEST * 2.7 / 7.85 * np.sqrt(3)
    assert study.optimize(budget=30).best["mass"] == pytest.approx(lightest, rel=1e-3)


def test_runs_that_fail_at_random_only_cost_themselves():
    def solver(b, h):
        if zlib.crc32(np.array([b, h]).tobytes()) % 4 == 0:
            raise RuntimeError("the mesher gave up")
        return beam(b, h)

    result = ex.Study(solver, SECTION, minimize="mass", constraints=LIMITS).optimize(budget=40)
    assert result.best["mass"] == pytest.approx(LIGHTEST, rel=1e-3)


def test_the_search_slides_along_the_edge_of_a_failing_region():
    def solver(x):
        return printed(y=np.nan if x[0] + 0.5 * x[1] > 1.2 else 1 + ((x - 1) ** 2).sum())

    result = over_vector(solver, 0, 2, 3, minimize="y").optimize(budget=70)
    assert result.best["y"] == pytest.approx(1 + 0.3**2 / 1.25, rel=5e-3)


def test_a_solver_that_converges_only_near_the_start():
    present = np.array([3, 7, 2, 8.0])

    def part(x):
        return printed(
            y=np.nan if abs(x - present).max() > 1 else 1 + ((x - present - 0.5) ** 2).sum()
        )

    study = over_vector(part, 0, 10, 4, minimize="y", start={"x": present})
    assert study.optimize(budget=45).best["y"] == pytest.approx(1, rel=1e-3)


def test_earlier_runs_guide_without_being_run_again():
    earlier = BEAM.sample(20).runs
    result = BEAM.replace(start=earlier).optimize(budget=7)
    assert result.best["mass"] == pytest.approx(LIGHTEST, rel=1e-3)
    assert result.runs.b.isin(earlier.b).sum() == 1


def test_runs_of_another_model_are_set_aside():
    earlier = (
        BEAM.replace(fixed={"modulus": 7e4})
        .sample(20)
        .runs.drop(columns="modulus", errors="ignore")
    )
    result = BEAM.replace(start=earlier).optimize(budget=25)
    assert result.best["mass"] == pytest.approx(LIGHTEST, rel=1e-3)
    assert "other outputs" in notes(result, "caveat")


@pytest.mark.slow
@pytest.mark.parametrize("model", [beam, exact_beam])
def test_a_larger_budget_asks_for_the_same_designs_first(model):
    study = ex.Study(model, SECTION, minimize="mass", constraints=LIMITS)
    small, large = (study.optimize(budget=budget).runs for budget in (60, 100))
    assert (
        len(set(zip(large.b, large.h, strict=True)) - set(zip(small.b, small.h, strict=True))) <= 50
    )


def test_designs_come_in_batches():
    sizes = []

    @ex.model(vectorized=True)
    def solver(x):
        sizes.append(len(x))
        return printed(y=np.sqrt(1 + ((x - 1) ** 2).sum(axis=1)))

    over_vector(solver, -2, 3, 10, minimize="y").optimize(budget=40)
    assert np.median(sizes) == 4


def test_a_front_from_sixty_runs_is_near_the_true_one():
    study = BEAM.replace(
        minimize=["mass", "sag"], constraints=["aspect <= 4", "mass <= 8", "sag <= 8"]
    )
    front = study.optimize(budget=60).data
    found = np.c_[front.mass, front.sag]
    masses = np.linspace(LIGHTEST / 2, 8, 1000)
    true = np.c_[masses, 2 * (LIGHTEST / masses) ** 2]
    assert front.feasible.all()
    assert moocore.hypervolume(found, ref=[8, 8]) > 0.98 * moocore.hypervolume(true, ref=[8, 8])
