"""Where there are two ways to one answer, they give the same."""

import json
import sys

import numpy as np
import pandas as pd
import pytest

import explorer as ex
from explorer.cubes.design import margin_of
from tests.test_features_together import FULL, GRID, ROWS, assert_same

MISUSES = {
    "an unknown output": (lambda x: {"y": x}, "z"),
    "an array as the objective": (lambda x: {"y": [x, 2 * x]}, "y"),
    "no dict": (lambda x: x, "y"),
    "a model that always fails": (lambda x: {"y": x / 0}, "y"),
    "an output that differs from its input": (lambda x: {"y": x, "x": x + 1}, "y"),
}


@pytest.mark.slow
@pytest.mark.parametrize(("model", "objective"), MISUSES.values(), ids=MISUSES)
def test_an_error_is_the_same_in_one_process_and_on_workers(model, objective):
    study, errors = ex.Study(model, {"x": ex.Real(1, 2)}, minimize=objective), []
    for workers in (1, 2):
        with pytest.raises(ex.ExplorerError) as caught:
            study.optimize(workers=workers)
        errors.append((caught.type, str(caught.value)))
    assert errors[0] == errors[1]


SOLVER = """import json, os, sys
x, home = float(sys.argv[1]), os.environ["HOME_FOLDER"]
open(f"{home}/calls", "a").write("1")
factor = float(open(f"{home}/factor").read())
json.dump({"y": factor * x, "stress": [factor * x, 1e-12 * factor]}, open("out.json", "w"))
"""


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(stale|other outputs)")
@pytest.mark.parametrize(("factor", "runs"), [(2.0, 1), (2 + 1e-12, 1), (2 + 1e-6, 5)])
@pytest.mark.parametrize("route", ["keep", "checkpoint"])
def test_kept_folders_and_a_checkpoint_see_the_same_change(route, factor, runs, tmp_path):
    (tmp_path / "solver.py").write_text(SOLVER)
    solver = ex.command(
        [sys.executable, "-S", "-E", str(tmp_path / "solver.py"), "{{x}}"],
        env={"HOME_FOLDER": str(tmp_path)},
        read=lambda folder: json.loads((folder / "out.json").read_text()),
        keep=tmp_path / "kept" if route == "keep" else None,
    )
    options = {"checkpoint": tmp_path / "work"} if route == "checkpoint" else {}
    for value, limit in ((2.0, "y <= 1"), (factor, "y <= 2")):
        (tmp_path / "factor").write_text(repr(value))
        (tmp_path / "calls").write_text("")
        result = ex.Study(solver, constraints=limit).evaluate({"x": [1, 2, 3, 4]}, **options)
    assert len((tmp_path / "calls").read_text()) == runs
    assert result.data.y.values == pytest.approx(factor * np.arange(1, 5), rel=1e-9)


def test_a_report_counts_the_violations_that_the_engine_does():
    # Within a constraint's tolerance, and outside a rule's.
    hair = 1 + 1e-8
    study = ex.Study(lambda a, b: {"y": b}, constraints="y <= 1", rules="a <= 1")
    table = study.evaluate({"a": [1, hair, 2, 1, 1], "b": [1, 1, 1, hair, 2]})
    assert table.data.broken_limits.values.tolist() == ["", "a <= 1", "a <= 1", "", "y <= 1"]
    assert "y <= 1 1 a <= 1 2" in " ".join(str(table).split())


def test_the_margins_read_from_a_cube_are_those_of_the_engine():
    table = FULL.evaluate(ROWS)
    for constraint in table._record.constraints:
        engine = table.data.margin.sel(constraint=constraint.label).values
        np.testing.assert_allclose(margin_of(table.data, table._record, constraint), engine)


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_a_table_of_runs_is_the_same_start_and_surrogate_once_it_is_saved(suffix, tmp_path):
    def model(steps, grade):
        return {"load": 1 / steps + len(grade), "length": steps.sum()}

    study = ex.Study(
        ex.model(model, units={"steps": "mm", "length": "mm"}),
        {"steps": ex.Vector(ex.Real(1, 3), 2), "grade": ex.Choice(["a", "bb"])},
        minimize="length",
        constraints="load <= 1.5",
    )
    sample = study.sample(24)
    sources = sample, sample.runs, sample.save(tmp_path / f"runs.{suffix}")
    first, *others = (study.replace(start=each).optimize(budget=8) for each in sources)
    for other in others:
        pd.testing.assert_frame_equal(other.runs, first.runs)
    fits = [ex.surrogate(each, ["steps", "grade"])(steps=[2, 2], grade="a") for each in sources]
    for fit in fits:
        assert fit.keys() == {"load", "length"}
        assert fit["load"] == pytest.approx(fits[0]["load"], rel=1e-9)


def test_a_loaded_result_is_the_result_and_saves_the_same_table(tmp_path):
    result = FULL.sweep(GRID)
    loaded = ex.load(result.save(tmp_path / "sweep.nc"))
    assert_same(loaded, result)
    assert (loaded.meta, str(loaded)) == (result.meta, str(result))
    paths = result.save(tmp_path / "new.csv"), loaded.save(tmp_path / "loaded.csv")
    assert paths[0].read_bytes() == paths[1].read_bytes()


@pytest.mark.parametrize(
    "table",
    [
        {"Width (cm)": [1.5], "steps [cm]": [[1, 2]]},
        {"width_cm": [1.5], "width (measured)": [9], "Steps 1 (cm)": [1], "steps_2, m": [0.02]},
    ],
)
def test_a_table_gives_the_same_designs_to_evaluate_and_as_a_start(table):
    model = ex.model(lambda width, steps: {"y": width}, units={"width": "mm", "steps": "mm"})
    variables = {"width": ex.Real(1, 50), "steps": ex.Vector(ex.Real(1, 50), length=2)}
    study = ex.Study(model, variables, minimize="y")
    evaluated = study.evaluate(table).data
    start = study.replace(start=table).optimize(budget=5).meta["start"]
    assert (start["width"], start["steps"]) == (15, [10, 20])
    assert (evaluated.width.item(), evaluated.steps[0].values.tolist()) == (15, [10, 20])


STEPPED = ex.model(
    lambda steps=(1, 1), width=1.0, k=1.0: {"y": sum(steps) * width * k},
    units={"steps": "mm", "width": "mm"},
)


def test_a_vector_keeps_its_header_s_unit_in_a_catalogue_and_in_a_surrogate():
    rows = pd.DataFrame({"steps [cm]": [[10, 20], [20, 30]]}, index=["short", "long"])
    study = ex.Study(STEPPED, {"kind": ex.Catalog(rows)}, minimize="y")
    assert study.optimize().best["y"] == 300

    first, second = np.random.default_rng(0).uniform([5, 100], [15, 300], (20, 2)).T
    table = {"steps_1 [cm]": first, "steps_2 [mm]": second, "y": 10 * first + second}
    assert ex.surrogate(table, "steps")(steps=[10, 20])["y"] == pytest.approx(300)


@pytest.mark.parametrize("header", ["width_mm", "Width / cm", "steps_1"])
def test_a_catalogue_warns_of_a_header_that_only_a_table_of_designs_would_read(header):
    rows = pd.DataFrame({header: [2, 3], "k": [1, 2]}, index=["a", "b"])
    with pytest.warns(UserWarning, match="does not supply"):
        ex.Study(STEPPED, {"kind": ex.Catalog(rows)}, minimize="y")


def test_a_start_whose_table_is_a_little_stale_is_judged_by_the_model():
    width = np.array([2.4975, 3.1234567, 4.7654321, 3.9876543])
    table = {"width": width, "stress": 0.998 * 400 / width}  # the first holds only in the table
    study = ex.Study(
        lambda width: {"stress": 400 / width},
        {"width": ex.Real(1, 5)},
        minimize="width",
        constraints="stress <= 160",
        start=table,
    )
    start = study.optimize(budget=20).meta["start"]
    assert start["stress"] == pytest.approx(400 / 2.4975) and not start["feasible"]
