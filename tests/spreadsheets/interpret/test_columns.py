import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import explorer as ex
from explorer.spreadsheets.headers import Input
from explorer.spreadsheets.named_columns import read_table
from tests.spreadsheets.tables import STUDY, workbook


def read(tmp_path, text, /, **options):
    (tmp_path / "table.csv").write_text(text, encoding="utf-8")
    return read_table(tmp_path / "table.csv", **options)


@pytest.mark.parametrize(
    "text",
    [
        "Steel,Yield strength [MPa],price (€/kg)\n304,235,1.1\nS355 J2,355,1.35\n",
        "Steels in stock\n\n;Yield strength, MPa;price [€/kg]\n304;235;1,1\nS355 J2;355;1,35\n",
        "Steel,Yield strength,price\n,MPA,€/kg\n304,235,1.1\nS355\xa0J2,355,1.35\n\nAs of March\n",
        "Steel,Yield strength,price\n304,235 MPa,1.1 €/kg\nS355 J2,0.355 GPa,1.35 €/kg\n",
        "Steel,Yield strength（MPa）,price [€/kg]\n304,235,1.1\nS355 J2,355,1.35\nMean,295,1.23\n",
    ],
)
def test_a_catalogue_has_its_labels_first_and_its_units_apart(tmp_path, text):
    frame, units, _ = read(tmp_path, text, labelled=True)
    assert frame.to_dict("index") == {
        "304": {"Yield_strength": 235, "price": 1.1},
        "S355 J2": {"Yield_strength": 355, "price": 1.35},
    }
    assert units == {"Yield_strength": "MPa", "price": "€/kg"}


def test_a_workbook_gives_its_formats_units_and_a_size_is_label_and_number(tmp_path):
    rows = [["Thickness [mm]", "mass", "price"], [3, 2.5, "$1.10"], [4.5, 3, "$2"]]
    path = workbook(tmp_path, rows, formats=dict.fromkeys(["B2", "B3"], '0.0" kg"'))
    frame, units, _ = read_table(path, labelled=True)
    assert list(frame.index) == ["3", "4.5"]
    assert frame.values.tolist() == [[3, 2.5, 1.1], [4.5, 3, 2]]
    assert units == {"Thickness": "mm", "mass": "kg", "price": "$"}


def test_a_dataframe_keeps_its_own_index_and_its_text():
    bearings = pd.DataFrame({"bore [mm]": [20, 25], "seal": ["2", "1"]}, index=[6204, 6205])
    frame, units, _ = read_table(bearings, labelled=True)
    assert frame.loc[6205].to_dict() == {"bore": 25, "seal": "1"}
    assert units == {"bore": "mm"}


def test_expected_names_are_found_in_any_case_and_converted(tmp_path):
    text = "Run,WIDTH_cm,Stress 1 (GPa),grade,rope\n1,0.3,0.2,7,6x19\n2,0.4,n/a,8,304L\n"
    wanted = {"width": "mm", "stress": "MPa"}
    frame, units, _ = read(
        tmp_path,
        text.replace("Stress 1", "Stress_1"),
        schema=[*map(Input, wanted, wanted.values()), Input("grade", numeric=False)],
    )
    assert frame.drop(columns="stress_1").values.tolist() == [
        [1, 3, "7", "6x19"],
        [2, 4, "8", "304L"],
    ]
    np.testing.assert_array_equal(frame.stress_1, [200, np.nan])
    assert units == {"width": "mm", "stress_1": "MPa"}


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_a_saved_result_comes_back_as_its_dataframe(tmp_path, suffix):
    result = STUDY.evaluate({"width": [0.1 + 0.2, 1.234], "steps": [[1, 2], [3]], "grade": "007"})
    frame, units, _ = read_table(result.save(tmp_path / f"runs.{suffix}"))
    pd.testing.assert_frame_equal(frame, result.to_dataframe(), check_dtype=False, check_exact=True)
    assert units["area"] == "mm²"


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (
            "id,E\na,1\na,2\n",
            {"labelled": True},
            "row 3, column A ('id'): 'a' is the label of row 2",
        ),
        ("id,E\na,1\n,2\n", {"labelled": True}, "row 3, column A ('id'): the cell is empty"),
        ("id,E [MPa]\na,21O000\n", {}, "row 2, column B ('E [MPa]')"),
        ("x,y\n1,1\n2,2\nabout 3,3\n", {"schema": [Input("x")]}, "'about 3' is not a number"),
        ("x [kg]\n1\n", {"schema": [Input("x", "mm")]}, "column A ('x [kg]'): wrong unit"),
        ("x [mm],x [cm]\n1,2\n", {}, "'x' is given twice"),
        ("1,2\n3,4\n", {}, "no row with the names of its columns"),
        ("x,y\n", {}, "a header but no rows"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_place(tmp_path, text, options, message):
    with pytest.raises(ex.ExplorerError, match=re.escape(message)):
        read(tmp_path, text, **options)


PIECES = [*',;\n\n"1-$%', "x", "y (mm)", "0,5", "2 kg", "Mean", "n/a", "a b c", "true", "status"]


@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(st.sampled_from(PIECES), min_size=6), st.booleans(), st.sampled_from([(), ("x", "y")])
)
def test_any_text_gives_named_columns_or_an_error_of_ours(tmp_path, pieces, labelled, names):
    try:
        frame, units, _ = read(
            tmp_path, "".join(pieces), labelled=labelled, schema=map(Input, names)
        )
    except ex.ExplorerError:
        return
    assert all(name.isidentifier() for name in frame)
    assert units.keys() <= set(frame)
