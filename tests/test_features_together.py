"""Every analysis, in every place where it can run, with all that can be done with its result."""

import functools
from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest
from dask.distributed import Client, LocalCluster

import explorer as ex

pytestmark = pytest.mark.slow

LOADS = {"down": (2000.0, 200.0), "side": (200.0, 1200.0)}


@ex.model(
    units={"b": "mm", "h": "mm", "mass": "kg", "stress": "MPa", "position": "mm", "sag": "mm"},
    axes={"stress": "position"},
)
def bracket(b, h, load="down", modulus=2.1e5, density=7.85e-6, length=500.0, scale=1.0, tilt=1.0):
    if b > 58:
        raise RuntimeError("the mesher gave up")
    down, side = LOADS[load]
    position = np.linspace(0, length, 4, endpoint=False)
    root = 6 * scale * (down / (b * h * h) + tilt * side / (h * b * b))
    stress = root * (length - position)
    return {
        "mass": density * b * h * length,
        "position": position,
        "stress": stress,
        "peak": stress[0],
        "sag": -4 * scale * down * length**3 / (modulus * b * h**3),
        "life": np.inf if stress[0] < 60 else 1e6 * (160 / stress[0]) ** 3,
    }


PLAIN = ex.Study(
    bracket,
    {"b": ex.Real(10, 60), "h": ex.Real(10, 80)},
    minimize="mass",
    constraints=["peak <= 160", "life >= 5e5"],
    cases={"length": [400.0, 500.0]},
    uncertain={"scale": ex.Normal(1, 0.05), "h": ex.Normal(std=0.2)},
)
METALS = pd.DataFrame(
    {"modulus": [2.1e5, 2.1e5, 7e4], "density": [7.85e-6, 7.85e-6, 2.7e-6]}
    | {"strength (MPa)": [235, 355, 240], "price": [1.0, 1.2, 4.5]},
    index=["S235", "S355", "=Al <b>"],
)
DESIGN = {"b": 24.0, "h": 42.0, "metal": "S355"}
FULL = ex.Study(
    bracket,
    {"b": ex.Real(10, 60), "h": ex.Real(10, 80, step=2), "metal": ex.Catalog(METALS)},
    minimize="mass * price",
    constraints=["stress <= strength / 1.5", "abs(sag) <= 0.4 cm"],
    rules=["h <= 2 * b"],
    load_cases={"load": list(LOADS)},
    cases={"length": [400.0, 500.0]},
    start=DESIGN | {"b": 40.0, "h": 60.0},
    uncertain={
        "scale": ex.Normal(1, 0.15),
        "tilt": ex.Normal(1, 0.1),
        "b": ex.Uniform(tolerance=0.3),
    },
    correlation={("scale", "tilt"): 0.6},
)
ONE = FULL.replace(cases={})
GRID = {"b": [15, 30, 59], "h": [20, 40], "metal": ["S355", "=Al <b>"]}
ROWS = {"b": [30, 15, 59], "h": [40, 40, 40], "metal": ["S235", "S355", "=Al <b>"]}
ANALYSES = {
    "plain optimum": PLAIN.optimize,
    "sweep": functools.partial(FULL.sweep, GRID),
    "streamed sweep": functools.partial(FULL.sweep, GRID),
    "sample": functools.partial(FULL.sample, 16),
    "sample of the scatter": functools.partial(ONE.sample, 32, at=DESIGN),
    "evaluate": functools.partial(FULL.evaluate, ROWS),
    "optimum": functools.partial(ONE.optimize, budget=800),
    "optimum from few runs": functools.partial(FULL.optimize, budget=40),
    "front": functools.partial(
        ONE.replace(minimize=["mass * price", "max(abs(sag))"]).optimize, budget=700
    ),
    "reliable optimum": functools.partial(ONE.optimize, reliability=0.9, budget=2500),
    "sobol": functools.partial(FULL.sensitivity, n=32, at=DESIGN),
    "sobol of groups": functools.partial(ONE.sensitivity, n=32, groups={"section": ["b", "h"]}),
    "sobol from few runs": functools.partial(ONE.sensitivity, budget=60, outputs="sag"),
    "morris": functools.partial(ONE.sensitivity, "morris", n=8),
    "fast": functools.partial(ONE.replace(correlation={}).sensitivity, "fast", n=193, at=DESIGN),
    "pawn": functools.partial(ONE.sensitivity, "pawn", n=256, outputs="sag"),
    "delta": functools.partial(ONE.sensitivity, "delta", n=256, outputs="sag"),
    "reliability": functools.partial(FULL.reliability, DESIGN, method="monte-carlo", n=400),
    "reliability by default": functools.partial(
        PLAIN.replace(cases={}).reliability, {"b": 12, "h": 75}, n=8000
    ),
    "form": functools.partial(ONE.reliability, DESIGN, method="form"),
    "reliability from few runs": functools.partial(ONE.reliability, DESIGN, n=60),
}


def analyse(name, folder, **options):
    if name == "streamed sweep":
        options["store"] = folder / "cube.zarr"
    return ANALYSES[name](**options)


def assert_same(first, second):
    assert first.data.drop_attrs(deep=False).identical(second.data.drop_attrs(deep=False))
    assert first.history.identical(second.history)
    pd.testing.assert_frame_equal(first.failures, second.failures)
    pd.testing.assert_frame_equal(first.runs, second.runs)
    assert first.meta["evaluations"] == second.meta["evaluations"]


def print_and_save(result, folder):
    text = str(result)
    assert text.startswith("bracket") and "nan" not in text.split()
    rows = len(result.to_dataframe())
    assert len(pd.read_csv(result.save(folder / "table.csv"))) == rows > 0
    assert len(pd.read_excel(result.save(folder / "table.xlsx"))) == rows
    loaded = ex.load(result.save(folder / "result.nc"))
    assert_same(loaded, result)
    # The summary of a sweep on disk is short, since more would mean reading all of it.
    assert str(loaded) == text or result.data.chunks
    return loaded


def draw(result, folder):
    assert result.plot().axes
    page = result.report(folder / "report.html").read_text(encoding="utf-8")
    assert "bracket" in page and "=Al <b>" not in page


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as started:
        yield started


# A user's cluster differs from `workers` only in how the work travels, which these three span:
# single designs, whole cases, and an analysis that must stay in this process.
ON_A_CLIENT = ("optimum from few runs", "plain optimum", "streamed sweep")


@pytest.mark.parametrize("name", ANALYSES)
def test_an_analysis_gives_one_usable_result_wherever_it_runs(name, tmp_path, request):
    here, away = tmp_path / "process", tmp_path / "workers"
    expected = analyse(name, here)
    assert len(expected.runs) == expected.meta["evaluations"]

    with ExitStack() as stack:
        options = {"workers": 2}
        if name in ON_A_CLIENT:
            options = {"client": stack.enter_context(Client(request.getfixturevalue("cluster")))}
        found = analyse(name, away, checkpoint=away / "work", **options)
        assert_same(found, expected)
        assert len(ex.load(away / "work").runs) > 0
        # The results are the same, so one is drawn, the hardest way: from its file.
        draw(print_and_save(found, away), away)
    assert_same(analyse(name, away, checkpoint=away / "work"), expected)


def test_results_of_every_kind_join_in_one_report(tmp_path):
    best = ONE.optimize(budget=800)
    results = [best, ONE.sensitivity(n=32, at=best), ONE.reliability(best, n=2000)]
    page = ex.report([*results, ONE.sample(32, at=best)], tmp_path / "all.html")
    text = page.read_text(encoding="utf-8")
    assert "abs(sag) &lt;= 0.4 cm" in text and best.best["metal"] in text


def test_runs_serve_as_a_start_and_as_a_surrogate_on_workers(tmp_path):
    study = PLAIN.replace(cases={}, variables={"b": ex.Real(10, 50), "h": ex.Real(30, 80)})
    sample = study.sample(64)
    least = sample.data.mass.where(sample.data.feasible).min()
    assert study.replace(start=sample.runs).optimize(budget=5).best["mass"] <= least

    grid = study.sweep({"b": np.linspace(10, 50, 8), "h": np.linspace(30, 80, 8)})
    fitted = study.replace(
        model=ex.surrogate(grid, ["b", "h"], ["mass", "peak"]),
        constraints=["peak <= 160"],
        uncertain={},
    )
    best = fitted.optimize(workers=2, checkpoint=tmp_path / "work")
    assert "surrogate" in str(ex.load(best.save(tmp_path / "best.nc")))
    exact = study.replace(constraints=["peak <= 160"]).optimize().best["mass"]
    assert best.best["mass"] == pytest.approx(exact, rel=0.01)
