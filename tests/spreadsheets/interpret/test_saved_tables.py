"""Arrays, load cases, catalogues and expressions, from a result to a table and back."""

import datetime

import openpyxl
import pandas as pd
import pytest

import explorer as ex
from tests.spreadsheets.tables import BAR, STUDY, column, notes, workbook

DESIGNS = {"height": [20.0, 20.0, 40.0], "steel": ["S235", "007", "007"], "part": "a"}


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_a_saved_table_gives_the_same_table_again(tmp_path, suffix):
    result = BAR.evaluate(DESIGNS)
    assert column(result, "feasible") == [False, True, False]  # 300 MPa, and the rule
    again = BAR.evaluate(result.save(tmp_path / f"bars.{suffix}"))
    pd.testing.assert_frame_equal(again.to_dataframe(), result.to_dataframe(), check_like=True)
    assert "did you mean" not in notes(again)


def test_old_verdicts_are_not_carried_into_another_studys_table(tmp_path):
    path = BAR.evaluate(DESIGNS).save(tmp_path / "bars.csv")
    again = BAR.replace(minimize="price", constraints=[], rules=[]).evaluate(path)
    assert not {"broken_limits", "objective", "margin", "mass: down"} & set(again.data)
    assert column(again, "part") == ["a"] * 3


def test_a_label_that_was_changed_beside_its_old_values_is_warned_of(tmp_path):
    path = BAR.evaluate(DESIGNS).save(tmp_path / "bars.csv")
    path.write_text(path.read_text().replace("S235", "007"))
    assert "strength is 235, but the catalogue has 355" in notes(BAR.evaluate(path))


def test_a_column_for_the_load_case_is_read_as_labels(tmp_path):
    result = BAR.evaluate(workbook(tmp_path, [["height", "steel", "Load"], [20, 7, "SIDE"]]))
    assert column(result, "stress") == [[150, 300]]


def test_a_workbook_marks_its_rows_and_says_what_was_assumed(tmp_path):
    day = datetime.datetime(2026, 3, 4)
    rows = [["t (mm)", "width", "checked"], [0.8, 1 / 3, day], [0.9, 5, "soon"]]
    study = STUDY.replace(variables={"thickness": ex.Real(0.5, 2)}, constraints="area <= 4")
    book = openpyxl.load_workbook(
        study.evaluate(workbook(tmp_path, rows)).save(tmp_path / "r.xlsx")
    )
    sheet = book["results"]
    cells = {header.value: (good, bad) for header, good, bad in sheet.columns}
    assert [cell.value for cell in cells["checked"]] == [day, "soon"]
    assert [cell.value for cell in cells["broken_limits"]] == [None, "area <= 4"]
    assert cells["margin: area <= 4 [mm²]"][1].value == -1
    assert cells["width [mm]"][0].number_format == "0.000"
    assert [cell.fill.fill_type for cell in cells["status"]] == [None, "solid"]
    assert sheet.auto_filter.ref == sheet.dimensions
    assert any("if it is thickness" in note for (note,) in book["notes"].values)
    assert list(book["assumed values"].values)[1][:3] == ("thickness", 1, "mm")


def test_a_small_negative_margin_does_not_show_as_zero(tmp_path):
    result = STUDY.replace(constraints="area <= 4").evaluate({"width": [1 / 3, 2 / 3, 4.0001]})
    margins = list(openpyxl.load_workbook(result.save(tmp_path / "r.xlsx")).active.columns)[-1]
    assert [cell.number_format for cell in margins[1:]] == ["0.000", "0.000", "0.00E+00"]
