import re

import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr

import explorer as ex
from explorer.models import belt_splice, cam_plate, rope_splice
from tests.spreadsheets.tables import STUDY, column, notes, read

CAM = ex.Study(
    cam_plate,
    {"thickness": ex.Real(0.3, 2), "width": ex.Real(1.5, 6)},
    minimize="mass",
    constraints=["deflection <= 0.2 mm"],
)
SPLICE = ex.Study(
    belt_splice,
    {"plies": ex.Integer(3, 6), "steps": ex.Vector(ex.Real(20, 400), lambda plies: plies - 1)},
    constraints=["steps >= min_step"],
    cases={"min_step": [20, 100], "tension": [60, 70]},
)
ROPE = ex.Study(
    rope_splice, {"diameter": ex.Real(24, 50), "construction": ex.Choice(["6x7", "6x19"])}
)


def shaft(d, teeth=3, hollow=False, load=1.0):
    if load < 0:
        raise ValueError("no such load")
    return {"D": d * len(range(teeth)) * load, "mass": d**2 / (1 + hollow), "stiffness": d**3}


SHAFT = ex.Study(
    shaft,
    {"d": ex.Real(1, 2), "teeth": ex.Integer(2, 5), "hollow": ex.Choice([True, False])},
    minimize="mass",
    constraints=["stiffness >= 2"],
)
RUNS = {
    "sample": (CAM, lambda study: study.sample(9)),
    "labels": (ROPE, lambda study: study.sample(6)),
    "bare function": (SHAFT, lambda study: study.sample(6)),
    "sweep with failures": (SHAFT, lambda study: study.sweep({"d": [1.125, 2], "load": [-1, 1]})),
    "cube of vectors": (SPLICE, lambda study: study.sample(5)),
    "optimum": (CAM, lambda study: study.optimize(budget=200)),
    "cube of optima": (CAM.replace(cases={"speed": [1, 1.1]}), lambda s: s.optimize(budget=200)),
    "fronts": (
        SHAFT.replace(maximize="stiffness", cases={"load": [1, 2]}),
        lambda study: study.optimize(budget=40),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("run", RUNS)
def test_a_saved_table_is_read_back_bit_for_bit_without_its_old_results(tmp_path, run):
    study, analyse = RUNS[run]
    result = analyse(study)
    old = result.to_dataframe()
    own = {*study.model.inputs, *study.cases, *(study.model.outputs or shaft(1))}
    expected = old[[n for n in old if n in own or re.fullmatch(r"steps_\d|feasible|status", n)]]
    for table in (result.save(tmp_path / "r.csv"), result.save(tmp_path / "r.xlsx"), old):
        again = study.evaluate(table)
        assert again.data.status.dims == ("sample",)
        verdicts = ["broken_limits", *(f"margin: {text}" for text in study.constraints)]
        frame = again.to_dataframe().drop(columns=verdicts if study.constraints else [])
        pd.testing.assert_frame_equal(
            frame, expected, check_exact=True, check_dtype=False, check_like=True
        )
        assert "did you mean" not in notes(again)


def test_a_failed_case_of_a_saved_cube_is_left_out_with_a_note(tmp_path):
    text = "load,d,mass,feasible,status\n-1,,,False,failed\n1,2.0,4.0,True,ok\n"
    result = read(tmp_path, text, study=SHAFT)
    assert column(result, "d") == [2]
    assert "Left out: row 2" in notes(result)


def test_rows_keep_to_their_own_case_and_run_in_each_of_the_others():
    result = SPLICE.evaluate({"steps": [[50, 150], [50, 150]], "min_step": ["4 cm", 60]})
    assert result.data.feasible.dims == ("tension", "sample")
    assert column(result, "feasible") == [[True, False], [True, False]]
    assert list(SPLICE.cases) == ["min_step", "tension"]


def test_an_old_output_does_not_stand_in_for_a_case_that_failed():
    study = ex.Study(shaft, cases={"load": [-1, 1]})
    result = study.evaluate({"d": [2.0], "mass": [99.0], "part": ["a"]})
    np.testing.assert_array_equal(result.data.mass, [[np.nan], [4]])
    assert column(result, "part") == [["a"], ["a"]]


def test_numbers_in_memory_stay_numbers_where_the_default_is_a_word():
    study = ex.Study(lambda mesh="auto": {"cells": 1 / mesh})
    assert column(study.evaluate({"mesh": [0.5]}), "cells") == [2]


def test_a_dict_takes_units_vectors_and_one_value_for_all_rows():
    table = {"Width [cm]": np.array([1, 2]), "thickness": "500 µm", "part": "007", "grade": "007"}
    result = STUDY.evaluate(table | {"steps_1": 1, "steps_2": [2, None]})
    assert column(result, "area") == [5, 10]
    assert column(result, "total") == [3, 1]
    assert column(result, "part") == column(result, "grade") == ["007", "007"]


def test_a_dict_of_single_values_is_one_design():
    assert column(STUDY.evaluate({"width": 3, "thickness": np.array(2.0)}), "area") == [6]


@pytest.mark.parametrize("steps", [[[1, 2], [3]], np.array([[1, 2], [3, np.nan]])])
def test_a_vector_may_be_given_as_lists_or_as_a_padded_array(steps):
    assert column(STUDY.evaluate({"steps [cm]": steps}), "total") == [30, 30]


def test_pint_quantities_are_converted():
    cm = pint.get_application_registry().cm
    table = {"width": np.array([0.3, 1]) * cm, "thickness": 0.1 * cm, "steps": [[1 * cm], [5]]}
    result = STUDY.evaluate(table)
    assert (column(result, "area"), column(result, "total")) == ([3, 10], [10, 5])


def test_a_dataframe_brings_its_index_and_the_units_of_its_attributes():
    frame = pd.DataFrame({"width": [1, 2]}, index=pd.Index(["a", "b"], name="part"))
    frame.attrs["units"] = {"width": "cm"}
    result = STUDY.evaluate(frame)
    assert (column(result, "width"), column(result, "part")) == ([10, 20], ["a", "b"])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"width": [1], "thicknes": [1]}, "unknown input 'thicknes'; did you mean 'thickness'?"),
        ({"width": [1, np.nan]}, "row 2 (counting from 1), column 'width': the cell is empty"),
        ({"width": np.ma.array([1, 2], mask=[0, 1])}, "the cell is empty"),
        (pd.DataFrame({"width": pd.array([1, None], dtype="Int64")}), "the cell is empty"),
        (pd.DataFrame({"grade": ["007", None]}), "the cell is empty"),
        (pd.DataFrame({"width": pd.to_datetime(["2024-05-01"])}), "is not a number"),
        (pd.DataFrame([[1, 2]], columns=["width", "width"]), "given twice"),
        ({"width": ["1,234"]}, "ambiguous"),
        ({"width": [1, 2], "thickness": [1]}, "'width' has 2, 'thickness' has 1"),
        ({"width": pd.Series([1, 2]), "rate": pd.Series([1, 2], [1, 0])}, "different indexes"),
        ({"width": {1, 2}}, "needs a list"),
        ({"width": [[1, 2]]}, "a single value"),
        ({"steps": [1, 2]}, "a list of numbers for each design"),
        ({"steps": [[1, None, 2]]}, "element 2 is empty"),
        ({"width": []}, "no designs"),
        ({}, "is empty"),
        ([1, 2], "not a list"),
    ],
)
def test_a_wrong_table_in_memory_is_refused(table, message):
    with pytest.raises(ex.ExplorerError, match=re.escape(message)):
        STUDY.evaluate(table)


def test_a_misspelt_column_of_a_dataframe_is_carried_with_a_notice():
    result = STUDY.evaluate(pd.DataFrame({"width": [3], "thicknes": [5]}))
    assert (column(result, "area"), column(result, "thicknes")) == ([3], [5])
    assert "did you mean 'thickness'?" in notes(result)


def test_a_required_input_that_is_left_out_is_refused():
    with pytest.raises(ex.ExplorerError, match="nothing supplies 'd'"):
        SHAFT.evaluate({"teeth": [2]})


def test_a_row_outside_the_valid_range_costs_only_that_row():
    result = ROPE.evaluate({"diameter": [40, -1, 40], "construction": ["6x7", "6x7", "9x9"]})
    assert column(result, "status") == [1, 3, 3]
    assert column(result, "mass")[0] == rope_splice(diameter=40, construction="6x7")["mass"]


def test_whole_numbers_reach_a_plain_function_as_integers(tmp_path):
    assert column(read(tmp_path, "d,teeth\n1,4.0\n", study=ex.Study(shaft)), "D") == [4]
    with pytest.raises(ex.ExplorerError, match=r"row 3, column B .* whole numbers, not 2\.5"):
        read(tmp_path, "d,teeth\n1,4\n1,2.5\n", study=SHAFT)


def test_a_forgotten_last_cell_of_a_vector_of_known_length_is_refused(tmp_path):
    study = STUDY.replace(variables={"steps": ex.Vector(ex.Real(0, 9), 2)})
    with pytest.raises(ex.ExplorerError, match=r"row 3.*steps_2 is empty"):
        read(tmp_path, "steps_1,steps_2\n1,2\n3,\n", study=study)


def test_inputs_that_differ_only_in_case_must_be_spelt_exactly(tmp_path):
    study = ex.Study(lambda dia, DIA=10.0: {"wall": DIA - dia})
    assert column(read(tmp_path, "DIA,dia\n5,3\n", study=study), "wall") == [2]
    with pytest.raises(ex.ExplorerError, match="may mean any of 'dia', 'DIA'"):
        read(tmp_path, "Dia\n5\n", study=study)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [("007\n12", ["007", "12"]), ("6x19\n6x7", ["6x19", "6x7"]), ("1,5\n2", [1.5, 2])],
)
def test_an_input_of_unknown_kind_is_judged_by_its_cells(tmp_path, cells, expected):
    result = read(tmp_path, f"kind\n{cells}\n", study=ex.Study(lambda kind: {"one": 1}))
    assert column(result, "kind") == expected


def test_other_columns_keep_their_text_and_survive_netcdf(tmp_path):
    header = "width,in/out,,sample,status,_history,note,note,rev,cost [€/kg],steps_index,steps_1"
    result = read(tmp_path, f"{header}\n1,in,x,007,approved,h,a,b,1.10,2.5,i,1\n")
    expected = {"in_out": "in", "column_C": "x", "given_sample": "007", "given_status": "approved"}
    expected |= {"column_history": "h", "note": "a", "note_H": "b", "rev": "1.10", "cost": 2.5}
    assert {name: column(result, name)[0] for name in expected} == expected
    assert result.data.cost.units == "€/kg"
    assert result.data.in_out.long_name == "in/out"
    xr.testing.assert_identical(ex.load(result.save(tmp_path / "r.nc")).data, result.data)
    again = STUDY.evaluate(result.save(tmp_path / "r.csv"))
    xr.testing.assert_equal(again.data, result.data)


def test_a_model_of_any_keywords_gets_a_dicts_keys_and_says_what_it_does_not_get():
    study = ex.Study(lambda a, **more: {"y": a + more.get("b", 0)})
    assert column(study.evaluate({"a": [1], "b": [2]}), "y") == [3]
    assert "'b' is only carried" in notes(study.evaluate(pd.DataFrame({"a": [1], "b": [2]})))


def test_a_saved_vector_is_read_back_where_the_default_is_none(tmp_path):
    study = ex.Study(lambda v=None: {"y": 0 if v is None else sum(v)})
    path = study.evaluate({"v": [[1, 2], [4]]}).save(tmp_path / "r.csv")
    assert column(study.evaluate(path), "y") == [3, 4]
