import pickle

import numpy as np
import pytest
import xarray as xr

import explorer as ex
from explorer.cubes.frames import to_frame


def test_a_cube_has_one_row_a_design_with_its_coordinates_and_units():
    model = ex.model(lambda a, b: {"product": a * b}, units={"a": "mm", "product": "N·mm"})
    study = ex.Study(model, cases={"b": [1, 10]}, constraints=["product <= 20"])
    frame = study.sweep({"a": [2, 3]}).to_dataframe()
    assert frame.to_dict("list") == {
        "b": [1, 1, 10, 10],
        "a": [2, 3, 2, 3],
        "product": [2, 3, 20, 30],
        "feasible": [True, True, True, False],
        "status": ["ok", "ok", "ok", "infeasible"],
    }
    assert [frame.attrs["units"][name] for name in ("a", "product")] == ["mm", "N·mm"]


def test_an_optimum_is_one_row_with_its_vector_and_margins_spread_out():
    data = xr.Dataset(
        {
            "steps": ("steps_index", [5.0, 6.0], {"units": "mm"}),
            "margin": ("constraint", [0.5, 2.0]),
            "status": np.int8(1),
        },
        {"constraint": ["a <= 1", "b >= 2"], "constraint_unit": ("constraint", ["mm", "N"])},
    )
    frame = to_frame(data)
    assert list(frame) == ["steps_1", "steps_2", "margin: a <= 1", "margin: b >= 2", "status"]
    assert frame.values.tolist() == [[5, 6, 0.5, 2, "ok"]]
    assert list(frame.attrs["units"].values()) == ["mm", "mm", "mm", "N", ""]


def test_the_padding_of_a_short_front_is_no_row():
    dims = ("speed", "design")
    data = xr.Dataset(
        {"mass": (dims, [[1, 2], [3, np.nan]]), "status": (dims, np.int8([[1, 1], [1, 0]]))},
        {"speed": [5, 6]},
    )
    assert to_frame(data).values.tolist() == [[5, 1, "ok"], [5, 2, "ok"], [6, 3, "ok"]]


def test_a_row_for_each_constraint_has_that_constraints_unit_beside_it():
    data = xr.Dataset(
        {"margin": ("constraint", [0.5, 2.0]), "evaluations": 7},
        {"constraint": ["a", "b"], "constraint_unit": ("constraint", ["mm", "N"])},
    )
    assert to_frame(data).values.tolist() == [["a", "mm", 0.5, 7], ["b", "N", 2, 7]]


def test_an_output_cannot_silently_take_the_place_of_a_vectors_element():
    result = ex.Study(lambda x: {"x_1": 9.0}).evaluate({"x": [[1, 2]]})
    with pytest.raises(ex.ExplorerError, match="'x_1' would name both"):
        result.to_dataframe()


def test_a_tables_units_are_copied_and_pickled_as_a_plain_dict():
    model = ex.model(lambda x: {"y": [x, x]}, units={"y": "mm"})
    frame = ex.Study(model).sweep({"x": [1]}).to_dataframe()
    frame.copy().attrs["units"]["y_1"] = "m"
    assert frame.attrs["units"]["y_1"] == "mm"
    assert b"explorer" not in pickle.dumps(frame)
