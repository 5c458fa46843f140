import datetime
import re
import zipfile

import pytest

import explorer as ex
from explorer.spreadsheets import cells
from tests.spreadsheets.tables import STUDY, column, notes, patch, workbook


def refused(path, message):
    with pytest.raises(ex.ExplorerError, match=re.escape(message)):
        STUDY.evaluate(path)


def test_a_table_is_found_below_a_merged_title_and_away_from_the_corner(tmp_path):
    rows = [["Strips"], [], [None, "Width (cm)", "part"], [None, 0.3, "a"], [], [None, "0,25", 7]]
    result = STUDY.evaluate(workbook(tmp_path, rows, edit=lambda b: b["S1"].merge_cells("A1:C1")))
    assert (column(result, "width"), column(result, "part")) == ([3, 2.5], ["a", "7"])


def test_a_sheet_of_explanations_is_passed_over(tmp_path):
    path = workbook(tmp_path, [["width", "across"], ["thickness", "through"]], [["width"], [4]])
    result = STUDY.evaluate(path)
    assert column(result, "width") == [4]
    assert "sheet 'S2'" in notes(result)


def test_two_sheets_of_designs_are_refused_unless_one_is_hidden(tmp_path):
    sheets = [["width"], [1]], [["width"], [2]]
    refused(workbook(tmp_path, *sheets), "several sheets, 'S1', 'S2'")
    path = workbook(tmp_path, *sheets, edit=lambda b: setattr(b["S2"], "sheet_state", "hidden"))
    assert column(STUDY.evaluate(path), "width") == [1]


def test_a_formula_gives_its_stored_value(tmp_path):
    path = workbook(tmp_path, [["width"], [1], ["=A2*3"]])
    patch(path, b"<v />", b"<v>3</v>")
    assert column(STUDY.evaluate(path), "width") == [1, 3]


def test_a_formula_that_was_never_computed_is_neither_empty_nor_zero(tmp_path):
    path = workbook(tmp_path, [["steps_1", "steps_2"], [1, "=A2*3"]])
    refused(path, "row 2, column B ('steps_2'): '=A2*3' is a formula")
    patch(path, b"<v />", b"<v>0</v>")
    refused(path, "is a formula")
    patch(path, b' fullCalcOnLoad="1"', b"")
    assert column(STUDY.evaluate(path), "steps") == [[1, 0]]


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        (datetime.date(2024, 5, 1), "'2024-05-01' is a date"),
        (datetime.time(1, 30), "'01:30:00' is a date or a time"),
        ("#DIV/0!", "'#DIV/0!' is an error"),
        (True, "'True' is not a number"),
        ("1,234", "'1,234' is ambiguous"),
        (None, "the cell is empty"),
    ],
)
def test_a_cell_that_is_no_number_is_refused_with_its_place(tmp_path, cell, message):
    path = workbook(tmp_path, [["part", "width"], ["a", 1], ["b", cell]])
    refused(path, f"row 3, column B ('width'): {message}")


@pytest.mark.parametrize("header", ["share", "share [%]"])
def test_a_percent_cell_is_divided_by_100_once(tmp_path, header):
    path = workbook(tmp_path, [[header], [0.25]], formats={"A2": "0%"})
    assert column(STUDY.evaluate(path), "share") == [0.25]


def test_a_percent_sign_that_is_only_shown_does_not_scale(tmp_path):
    path = workbook(tmp_path, [["share [%]"], [25]], formats={"A2": '0"%"'})
    assert column(STUDY.evaluate(path), "share") == [0.25]


def test_a_length_in_percent_is_refused(tmp_path):
    refused(workbook(tmp_path, [["width"], [0.25]], formats={"A2": "0%"}), "wrong unit")


def test_labels_and_other_columns_get_their_leading_zeros_back(tmp_path):
    rows = [["grade", "part", "made"], [7, 42, datetime.date(2024, 5, 1)]]
    result = STUDY.evaluate(workbook(tmp_path, rows, formats={"B2": "0000"}))
    assert [column(result, n) for n in rows[0]] == [["007"], ["0042"], ["2024-05-01"]]


def test_a_wrong_stated_size_cuts_off_no_row(tmp_path):
    path = workbook(tmp_path, [["width"], *([n] for n in range(150))])
    patch(path, b"A1:A151", b"A1:A2")
    assert column(STUDY.evaluate(path), "width") == list(range(150))


def test_a_workbook_is_known_by_its_contents(tmp_path):
    path = workbook(tmp_path, [["width"], [3]]).rename(tmp_path / "designs.csv")
    assert column(STUDY.evaluate(path), "width") == [3]


def test_a_file_that_unpacks_past_the_limit_is_refused_unopened(tmp_path, monkeypatch):
    monkeypatch.setattr(cells, "MOST_BYTES", 1_000_000)
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", b" " * 2_000_000)
    refused(tmp_path / "big.xlsx", "2 MB when unpacked")


def test_a_truncated_workbook_is_refused(tmp_path):
    path = workbook(tmp_path, [["width"], [3]])
    path.write_bytes(path.read_bytes()[:2000])
    refused(path, "it is damaged")


@pytest.mark.parametrize(
    ("stored", "number_format", "millimetres"),
    [
        (2.5, '0.0" cm"', 25),
        (2.5, r"0.0\ \c\m;[Red]\-0.0\ \c\m", 25),
        (2, 'General" in"_)', 50.8),
        (2500, '0.0," m"', 2500),
        (2.5, '"Ø "0.0', 2.5),
        (2.5, "0.00E+00", 2.5),
        (2.5, '_-* #,##0.00_-;-* #,##0.00_-;_-* "-"??_-;_-@_-', 2.5),
    ],
)
def test_a_unit_in_a_number_format_counts(tmp_path, stored, number_format, millimetres):
    rows = [["width", "grade", "other"], [stored, "007", 3]]
    result = STUDY.evaluate(workbook(tmp_path, rows, formats={"A2": number_format, "C2": '0" kg"'}))
    assert (column(result, "width"), notes(result)) == ([millimetres], "")
    assert (column(result, "other"), result.data.other.units) == ([3], "kg")


def test_a_number_format_that_fits_neither_header_nor_input_is_named(tmp_path):
    path = workbook(tmp_path, [["width [mm]"], [2.5]], formats={"A2": '0.0" cm"'})
    refused(path, "shows 2.5 cm, but the header says mm")
    result = STUDY.evaluate(workbook(tmp_path, [["width"], [2.5]], formats={"A2": '0.0" max"'}))
    assert (column(result, "width"), "show 'max'" in notes(result)) == ([2.5], True)


def test_rows_of_formulas_that_sum_up_their_column_are_no_designs(tmp_path):
    rows = [["width"], [1], [3], ["=SUBTOTAL(9,A2:A3)"], [5], ["=ROUND(AVERAGE($A$2:$A$5),1)"]]
    result = STUDY.evaluate(workbook(tmp_path, rows))
    assert column(result, "width") == [1, 3, 5]
    assert "Row 6 sums up other rows" in notes(result)


def test_merged_cells_share_their_value(tmp_path):
    rows = [["part", "Sizes"], [None, "thickness", "width"], ["a", 0.8, 2], [None, None, 3]]
    rows += [["c", 4], [], ["Checked on 4 March"]]

    def merge(book):
        for each in ("A1:A2", "B1:C1", "A3:A4", "B3:B4", "B5:C5", "A7:C7"):
            book["S1"].merge_cells(each)

    result = STUDY.evaluate(workbook(tmp_path, rows, edit=merge))
    assert (column(result, "thickness"), column(result, "width")) == ([0.8, 0.8, 4], [2, 3, 4])
    assert column(result, "part") == ["a", "a", "c"]
    assert "Left out as a remark: row 7" in notes(result)
