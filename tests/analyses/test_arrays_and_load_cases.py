import numpy as np
import pytest

import explorer as ex
from explorer.cubes.design import design_of, margin_of
from explorer.declare.case import Case
from explorer.engine.evaluate.evaluator import Evaluator
from explorer.engine.evaluate.smooth_rows import SmoothRows


@ex.model(axes={"stress": "position"})
def bar(elements, force=1.0):
    position = np.arange(1, elements + 1) / elements
    return {"position": position, "stress": force * elements * position, "mass": 2.0 * elements}


def test_arrays_of_any_length_are_padded_and_share_their_axis():
    result = ex.Study(bar, constraints=["stress <= 2"]).evaluate({"elements": [1, 3, 2]})
    data = result.data
    assert data.stress.dims == data.position.dims == ("sample", "position_index")
    np.testing.assert_allclose(data.stress, [[1, np.nan, np.nan], [1, 2, 3], [1, 2, np.nan]])
    assert data.margin.values.ravel().tolist() == [1, -1, 0]
    assert result.to_dataframe().stress_3.tolist()[1] == 3


def test_an_array_of_one_element_in_one_case_joins_the_others():
    data = ex.Study(bar, cases={"elements": [1, 2]}).sweep({"force": [3.0]}).data
    np.testing.assert_allclose(data.stress[:, 0], [[3, np.nan], [3, 6]])


@pytest.mark.parametrize("vectorized", [False, True])
def test_one_nan_among_the_elements_fails_the_design(vectorized):
    def model(x):
        return {"y": np.sqrt(np.subtract.outer(x, [0.0, 2.0]))}

    result = ex.Study(ex.model(model, vectorized=vectorized)).sweep({"x": [1.0, 4.0]})
    assert result.data.status.values.tolist() == [3, 1]
    assert result.failures.message.tolist() == ["output 'y' holds a NaN"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"minimize": "a"}, r"is an array of 2 numbers.*max\(a\)"),
        ({"constraints": "a <= b"}, "differ in length"),
    ],
)
def test_arrays_that_do_not_fit_are_refused(arguments, message):
    with pytest.raises(ex.ExplorerError, match=message):
        ex.Study(lambda x: {"a": [1, 2], "b": [1, 2, 3]}, **arguments).sweep({"x": [1]})


def test_a_named_limit_may_have_a_value_for_each_element():
    study = ex.Study(bar, fixed={"allowed": [5, 1, 9]}, constraints=["stress <= allowed"])
    assert study.evaluate({"elements": [3]}).data.margin.item() == -1


LOADED = ex.Study(
    bar,
    {"elements": ex.Integer(1, 4)},
    minimize="max(abs(stress))",
    constraints=["-5 <= stress <= 3"],
    rules=["elements <= 3"],
    load_cases={"force": [1.0, -2.0]},
)


def test_a_design_must_hold_in_every_load_case(tmp_path):
    result = ex.load(LOADED.evaluate({"elements": [2, 4, 3]}).save(tmp_path / "a.nc"))
    data, meta = result.data, result.meta
    assert data.stress.dims == ("sample", "force", "position_index")
    assert data.force.values.tolist() == [1, -2]
    assert data.status.values.tolist() == [1, 2, 2] and meta["evaluations"] == 4
    assert data.broken_limits.values.tolist() == ["", "elements <= 3", "-5 <= stress <= 3"]
    np.testing.assert_allclose(data.margin, [[1, 1], [np.nan, -1], [-1, 0]])
    from_file = margin_of(data, result._record, result._record.constraints[0])
    np.testing.assert_allclose(from_file, [1, np.nan, -1])
    worst = [design_of(data.isel(sample=i), result._record)["objective"] for i in range(3)]
    np.testing.assert_allclose(worst, [4, np.nan, 6])
    assert result.to_dataframe()["stress_2: -2.0"][0] == -4


def test_a_design_fails_if_one_load_case_does():
    study = ex.Study(lambda x, load: {"y": 1 / (x - load)}, load_cases={"load": [1, 2]})
    result = study.sweep({"x": [2, 3]})
    assert result.data.status.values.tolist() == [3, 1]
    assert result.failures[["x", "load"]].values.tolist() == [[2, 2]]


def test_smooth_rows_miss_no_element_of_a_longer_array():
    evaluator = Evaluator(Case(LOADED._declaration))
    rows = SmoothRows(evaluator({"elements": np.array([2])}), rules=True)
    assert rows.owner.tolist() == [0] * 8 + [1]
    assert rows.sign.tolist() == [-1] * 4 + [1] * 5
    assert rows.cell.tolist() == [0, 0, 1, 1] * 2 + [0]
    evaluation = evaluator({"elements": np.array([3, 1, 4])}, rules=True)
    nan = np.nan
    np.testing.assert_allclose(
        rows.excess_and_limits(evaluation)[0],
        [
            [-6, -7, -3, 1, -2, 0, -5, -7, 0],
            [-6, -6, -3, -3, -2, -2, -5, -5, -2],
            [nan] * 8 + [1],
        ],
    )
    (terms,) = rows.objective_terms(evaluation)
    assert np.nanmax(terms[:2], axis=1).tolist() == [6, 2]


def test_a_sample_about_a_design_has_the_inputs_distribution():
    study = ex.Study(
        lambda a, b: {"y": a + b},
        {"a": ex.Real(0, 9)},
        rules=["a <= 4"],
        uncertain={"a": ex.Uniform(tolerance=0.6), "b": ex.Normal(10, 0.5)},
        correlation={("a", "b"): 0.5},
    )
    y = study.sample(4096, at={"a": 4}).data.y
    assert y.mean() == pytest.approx(14, abs=1e-3)
    assert y.var() == pytest.approx(0.12 + 0.25 + 2 * 0.5 * 0.12**0.5 * 0.5, rel=0.01)
