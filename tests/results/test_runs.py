import numpy as np
import pandas as pd
import pytest

import explorer as ex
from explorer.engine.evaluate import run_log


def beam(depth, grade, load, span, _runs=0.0):
    if depth == 3:
        raise RuntimeError("no convergence")
    return {"sag": load * span / depth, "stress": load * np.arange(depth + 1.0)}


STUDY = ex.Study(
    ex.model(beam, units={"sag": "mm", "stress": "MPa"}),
    fixed={"span": 6, "most": 7},
    cases={"grade": ["a", "b"]},
    load_cases={"load": [1, 2]},
    constraints="sag <= most",
)


def test_each_call_is_a_row_with_its_own_status_and_is_saved(tmp_path):
    result = STUDY.sweep({"depth": [1, 2, 3], "_runs": [0]})
    runs = result.runs
    assert list(runs) == [
        *(
            "grade",
            "depth",
            "_runs",
            "load",
            "span",
            "sag",
            "stress_1",
            "stress_2",
            "stress_3",
            "status",
        )
    ]
    assert runs.status.tolist() == ["ok", "infeasible", "ok", "ok", "failed", "failed"] * 2
    np.testing.assert_array_equal(runs.sag[:5], [6, 12, 3, 6, np.nan])
    np.testing.assert_array_equal(runs.stress_3[:4], [np.nan, np.nan, 2, 4])
    assert (runs.attrs["units"]["stress_2"], runs.attrs["total"]) == ("MPa", 12)
    loaded = ex.load(result.save(tmp_path / "r.nc")).runs
    pd.testing.assert_frame_equal(loaded, runs)
    assert loaded.attrs == runs.attrs


def test_an_optimizations_runs_are_its_calls_in_order_and_can_start_the_next():
    calls = []

    def model(x, v):
        calls.append(x)
        return {"y": (x - 0.3) ** 2 + v.sum(), "z": v * x}

    variables = {"x": ex.Real(0, 1), "v": ex.Vector(ex.Real(0, 1), length=2)}
    study = ex.Study(model, variables, minimize="y")
    runs = study.optimize(budget=300).runs
    assert runs.x.tolist() == calls
    start = study.replace(start=runs)._declaration.start
    np.testing.assert_array_equal(start.outputs["z"], runs[["z_1", "z_2"]])


def test_past_20000_rows_the_table_is_thinned_evenly_and_says_so():
    model = ex.model(lambda a, b, k: {"y": a + b + k}, vectorized=True)
    result = ex.Study(model, cases={"k": [0, 1]}).sweep({"a": range(4096), "b": range(16)})
    with pytest.warns(UserWarning, match="thinned: it holds 20,000 of 131,072"):
        runs = result.runs
    assert (runs.y == runs.a + runs.b + runs.k).all()
    for column in (runs.k, runs.b, runs.a // 512):
        shares = column.value_counts(normalize=True)
        np.testing.assert_allclose(shares, 1 / column.nunique(), rtol=0.02)
    assert runs.b.nunique() == 16


def test_thinning_does_not_depend_on_the_size_of_the_pieces(monkeypatch):
    monkeypatch.setattr(run_log, "MOST_RUNS", 50)
    tables = [
        ex.Study(ex.model(lambda a: {"y": 2 * a}, vectorized=vectorized))
        .sweep({"a": range(5000)})
        ._runs_frame
        for vectorized in (False, True)
    ]
    assert len(tables[0]) == 50
    pd.testing.assert_frame_equal(*tables)
