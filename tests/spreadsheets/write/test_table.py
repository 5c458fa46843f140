import csv
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import explorer as ex
from explorer.spreadsheets import cells
from explorer.spreadsheets.write import write_csv, write_table
from tests.spreadsheets.tables import STUDY, column

TEXTS = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", "\r=1", " =1", "'=1", "'a", '="007"', "a;=1"]
TEXTS += ["#N/A", "007", "-5", 'a "b",\r\nc', "\x1b[0m", "_x000D_", "_x005F_", "мм ", ""]


def test_csv_has_units_in_its_headers_and_every_digit():
    frame = pd.DataFrame({"t": [0.1 + 0.2, np.nan], "n": [1, 2], "ok": [True, False]})
    frame.attrs["units"] = {"t": "mm", "n": "1", "ok": ""}
    write_csv(stream := io.StringIO(), frame)
    assert stream.getvalue() == "t [mm],n,ok\n0.30000000000000004,1,True\n,2,False\n"


def test_xlsx_holds_numbers_as_numbers_with_all_17_digits(tmp_path):
    values = [0.1 + 0.2, 5e-324, 1.7976931348623157e308, -1 / 3]
    write_table(tmp_path / "t.xlsx", pd.DataFrame({"t": values}))
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx").active
    assert [cell.value for cell in sheet["A"]] == ["t", *values]


def test_no_text_in_a_csv_starts_like_a_formula():
    write_csv(stream := io.StringIO(newline=""), pd.DataFrame({"=head": TEXTS, "n": 1}))
    stream.seek(0)
    cells = [row[0] for row in csv.reader(stream)]
    assert [cell for cell in cells if cell.lstrip().startswith(tuple("=+-@"))] == ["-5"]
    assert '"a;=1"' in stream.getvalue()


def test_every_text_in_an_xlsx_is_of_the_type_text(tmp_path):
    write_table(tmp_path / "t.xlsx", pd.DataFrame({"=head": TEXTS[:-1]}))
    cells = openpyxl.load_workbook(tmp_path / "t.xlsx").active["A"]
    assert {cell.data_type for cell in cells} == {"s"}
    assert [cell.value for cell in cells[:2]] == ["=head", "=1+1"]


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_labels_headers_and_other_columns_come_back_as_they_were(tmp_path, suffix):
    study = STUDY.replace(variables={"grade": ex.Choice(TEXTS)})
    path = study.evaluate({"grade": TEXTS, "=note": TEXTS}).save(tmp_path / f"t.{suffix}")
    result = study.evaluate(path)
    assert column(result, "grade") == column(result, "=note") == TEXTS


@given(st.text("'=\"-5a \t\r_x0D\0"))
def test_reading_undoes_escaping(text):
    assert cells.unescape_csv(cells.escape_csv(text)) == text
    assert cells.unescape_xlsx(cells.escape_xlsx(text)) == text


def test_a_csv_has_the_mark_that_excel_needs_only_beyond_ascii(tmp_path):
    for unit, start in (("µm", b"\xef\xbb\xbft"), ("mm", b"t")):
        frame = pd.DataFrame({"t": [1]})
        frame.attrs["units"] = {"t": unit}
        write_table(tmp_path / "t.csv", frame)
        assert (tmp_path / "t.csv").read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("values", "message"), [(np.zeros(2**20), "1,048,576 rows"), (["a" * 40_000], "characters")]
)
def test_what_xlsx_cannot_hold_is_refused_and_the_old_file_stays(tmp_path, values, message):
    (tmp_path / "t.xlsx").write_text("old")
    with pytest.raises(ex.ExplorerError, match=message):
        write_table(tmp_path / "t.xlsx", pd.DataFrame({"t": values}))
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
