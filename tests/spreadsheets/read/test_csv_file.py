import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import explorer as ex
from explorer.spreadsheets import cells
from explorer.spreadsheets.csv_file import read_csv
from explorer.spreadsheets.headers import Inputs
from tests.spreadsheets.tables import STUDY, column, notes, read

CLEAN = "thickness,width\n0.8,3\n1.25,20\n"


@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1251", "cp1252"],
)
def test_micrometres_are_read_in_every_encoding(tmp_path, encoding):
    result = read(tmp_path, "thickness [µm]\twidth\r\n800\t3\r\n", encoding)
    assert column(result, "thickness") == [0.8]


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        *(("cp1251", text) for text in ("первый вариант", "ещё", "Ні, їх", "5 м", "Сталь 40Х")),
        *(("cp1252", text) for text in ("Müller", "Größe", "créée à Genève", "Ø 5 × 2", "2 à 3")),
    ],
)
def test_the_two_windows_code_pages_are_told_apart(tmp_path, encoding, text):
    result = read(tmp_path, f"width;note\n1;{text}\n", encoding)
    assert column(result, "note") == [text]
    assert f"Windows-{encoding[2:]}" in notes(result)


@pytest.mark.parametrize(
    "text",
    [
        "thickness;width\n0,8;3\n1,25;20\n",
        "thickness\twidth\r0,8\t3\r1,25\t20",
        "thickness|width\n0.8|3\n1.25|20\n",
        'thickness,width\n"0,8",3\n"1,25",20\n',
        "sep=:\nthickness:width\n0.8:3\n1.25:20\n",
        '\ufeff"sep=;"\r\nthickness;width\r\n0.8;3\r\n1.25;20\r\n',
        "Plates, second series; by thickness\n\nThickness\n" + CLEAN,
        "\n,\nthickness,width\n\n0.8,3\n , \n1.25,20\n,\n\x1a",
        ' THICKNESS , "Width" \n 0.8 , "3" \n\xa01.25,20 \n',
        ";thickness;width;\n;0,8;3;\n;1,25;20;\n",
        "thickness,width\n0.8,3,\n1.25,20,\n",
        "thickness [μm],width (cm)\n800,0.3\n1250,2\n",
        "Thickness [Mm],WIDTH [CM]\n0.8,0.3\n1.25,2\n",
        "THICKNESS [ΜM],width / m\n800,0.003\n1250,0.02\n",
        "thickness, мкм;width [см]\n800;0,3\n1 250;2\n",
        "thickness,width\nµm,[cm]\n800,0.3\n1250,2\n",
        "thickness,width\n-,-\n0.8,3\n1.25,20\n",
        "thickness;width [cm]\n800 µm;3мм\n0,125 cm;2\n",
        "thickness,width\n8E-1,+3.\n１．２５,2e1\n",
    ],
)
def test_a_table_as_people_save_it_gives_the_clean_numbers(tmp_path, text):
    result = read(tmp_path, text)
    assert column(result, "thickness") == [0.8, 1.25]
    assert column(result, "width") == [3, 20]
    assert column(result, "area") == [0.8 * 3, 25]
    assert len(result.data) == 6


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("modulus\n0,8\n1,234\n", [0.8, 1.234]),
        ("modulus, GPa\n0,8\n1,5\n", [800, 1500]),
        ("modulus,width\n1.234,2\n", [1.234]),
        ("modulus;width\n1.234;0.5\n", [1.234]),
        ("modulus\twidth\n1,234\t0,5\n", [1.234]),
        ("modulus\n0,123\n1234,567\n", [0.123, 1234.567]),
        ("modulus;width\n1.234;1\n1.234,5;1\n", [1234, 1234.5]),
        ('modulus,width\n"1,234",0.5\n"1,234,567.5",1\n', [1234, 1234567.5]),
        ("modulus;width\n210\xa0000;1\n1'234.5;1\n−2;1\n", [210000, 1234.5, -2]),
        ("modulus [N/mm2]\n5\n", [5]),
        ("modulus [Mpa]\n5\n", [5]),
        ("modulus [кгс/мм²]\n100\n", [980.665]),
    ],
)
def test_separators_and_units_of_numbers_are_read_as_meant(tmp_path, text, expected):
    assert column(read(tmp_path, text), "modulus") == expected


@pytest.mark.parametrize("text", ["modulus;width\n1,234;2\n", "modulus\n1.234\n"])
def test_a_decimal_mark_that_rests_on_custom_alone_is_noted(tmp_path, text):
    assert "was read as 1.234, not as 1234" in notes(read(tmp_path, text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("modulus\n1,234\n", "row 2, column A ('modulus'): '1,234' is ambiguous"),
        ('width,modulus\n2,"1,234"\n', "row 2, column B ('modulus'): '1,234' is ambiguous"),
        ("modulus;width\n1.234;2\n", "may mean 1.234 or 1234"),
        ("modulus;width\n0,8;2\n1.125;2\n", "row 3, column A ('modulus'): '1.125' is ambiguous"),
        ("modulus\twidth\n0.8\t0,5\n1,125\t2\n", "'1,125' is ambiguous"),
        ("Title\n\nwidth,modulus\n1,2\n\n3,\n", "row 6, column B ('modulus'): the cell is empty"),
        ("width,grade\n1,\n", "row 2, column B ('grade'): the cell is empty"),
        *((f"width;note\n{cell};a\n", "row 2, column A") for cell in ("n/a", "NaN", "1-2", "1 2")),
        *((f"width;note\n{cell};a\n", "row 2, column A") for cell in ("1/2", "1½", "10²", "1e999")),
        *((f"width;note\n{cell};a\n", "row 2, column A") for cell in ("1.2.2024", "5 ±0.1", "5%")),
        ("rate\n401/s\n", "'401/s' is not a number"),
        ("width\n2 kg\n", "row 2, column A ('width'): cannot use '2 kg': wrong unit"),
        ("width [kg]\n2\n", "column A ('width [kg]'): wrong unit"),
        ("modulus [mPa]\n2\n", "only in letter case"),
        ("angle [grad]\n2\n", "degree or gradian"),
        ("width,Width [cm]\n1,2\n", "given twice, here and in column A"),
        ("thickness,width\n0,8,3\n", "row 2 has 3 cells and the header has 2"),
        ("thickness,width,note\n0,8,3,\n", "with decimal commas"),
        ("thickness,width,\n0,8,3\n", "with decimal commas"),
        ("width,modulus,note\n0.5,210,000,\n", "row 2 has 4 cells"),
        ("thickness;width\n1;2;3\n", "column C has no name"),
        ("thickness,width,cost\n1,2,30\n2,30\n", "row 3 has 2 of the header's 3 cells"),
        ('width,note\n1,"open\n2,b\n', "row 2: a cell is too long, or starts with a quotation"),
        ("steps_1,steps_2,steps_3\n1,,3\n", "row 2, column B ('steps_2'): the cell is empty"),
        ("width,steps_1\n1,\n", "row 2, column B ('steps_1'): the cell is empty"),
        ("steps_1,steps_3\n1,2\n", "expected steps_2"),
        ("steps_0,steps_1\n1,2\n", "count from 1"),
        ("steps\n1\n", "the columns steps_1, steps_2"),
        ("coated\nperhaps\n", "neither true nor false"),
        ("thicknes,wdith\n1,2\n", "did you mean 'thickness'?"),
        ("1,2\n3,4\n", "no header that names an input"),
        ("width\n", "a header but no designs"),
        ("", "is empty"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "old .xls"),
        (bytes(range(128)) * 4, "neither a CSV nor an xlsx"),
        ("width [µm],note\n1,é\n".encode() + b"2,\xe9\n", "row 3: the file is UTF-8"),
        ("width\n1\n".encode("utf-16")[:-1], "the file is UTF-16"),
    ],
)
def test_what_is_ambiguous_or_unreadable_is_refused_with_its_place(tmp_path, text, message):
    with pytest.raises(ex.ExplorerError, match=re.escape(message)):
        read(tmp_path, text)


def test_a_vector_is_ordered_by_number_and_may_end_early(tmp_path):
    result = read(tmp_path, "Steps 2 [cm],steps_1,steps_3\n2,10,30\n5,40,\n7,60\n")
    expected = [[10, 20, 30], [40, 50, np.nan], [60, 70, np.nan]]
    np.testing.assert_array_equal(result.data.steps, expected)
    assert column(result, "total") == [60, 90, 130]


def test_labels_stay_text_and_find_their_option_in_any_case(tmp_path):
    result = read(tmp_path, 'grade,coated\n007,TRUE\n6X19 ,нет\n steel,1\n="007",false\n')
    assert column(result, "grade") == ["007", "6x19", "Steel", "007"]
    assert column(result, "coated") == [True, False, True, False]


def test_percent_and_german_degrees_are_converted(tmp_path):
    result = read(tmp_path, "share;angle [Grad]\n25%;30\n12,5 %;45\n")
    assert (column(result, "share"), column(result, "angle")) == ([0.25, 0.125], [30, 45])


def test_a_row_of_sums_is_no_design_but_a_design_may_be_called_total(tmp_path):
    result = read(tmp_path, "part;width;grade\na;0,1;007\nb;0,2;007\nTotal;0,3;\n")
    assert column(result, "width") == [0.1, 0.2]
    assert "Row 4 says 'Total' and holds sums" in notes(result)
    assert column(read(tmp_path, "part,width\na,1\nb,2\ntotal,5\n"), "width") == [1, 2, 5]


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("modulus,200\nthickness,width\n1,2\n", "Row 1 is above the header"),
        ("cm,cm\nthickness,width\n1,2\n", "Row 1 is above the header"),
        ("width\n1\n\n2\n", "the first is row 3"),
        ('width,note\n1,"\n2,"\n', "one cell of several lines"),
        ("thicknes,width\n1,2\n", "did you mean 'thickness'?"),
        ("thickness_in,width\n1,2\n", "'in' was taken for the unit"),
        ("steps_1,step_2\n1,2\n", "did you mean 'steps'?"),
    ],
)
def test_what_may_have_been_meant_as_an_input_and_is_not_used_is_noted(tmp_path, text, note):
    assert note in notes(read(tmp_path, text))


def test_ordinary_other_columns_get_no_notice(tmp_path):
    assert notes(read(tmp_path, "part,id,note,date,width,grade\na,1,b,c,2,007\n")) == ""


@pytest.mark.parametrize("limit", ["MOST_BYTES", "MOST_ROWS", "MOST_CELLS", "MOST_COLUMNS"])
def test_a_file_past_a_limit_is_refused(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(cells, limit, 1)
    with pytest.raises(ex.ExplorerError, match="too large"):
        read(tmp_path, CLEAN)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(ex.ExplorerError, match="there is no file"):
        STUDY.evaluate(tmp_path / "none.csv")
    with pytest.raises(ex.ExplorerError, match="cannot read"):
        STUDY.evaluate(tmp_path)


@settings(max_examples=150)
@given(st.lists(st.sampled_from([*(bytes([b]) for b in b',;\t\n\r"1. \xe9\0'), b"width", b"sep="])))
def test_any_bytes_give_a_rectangle_or_an_error_of_ours(pieces):
    try:
        table = read_csv(b"".join(pieces), "x.csv", Inputs(STUDY._declaration))
    except ex.ExplorerError:
        return
    assert [len(each) for each in table.columns] == [len(table.row_numbers)] * len(table.headers)


def test_a_unit_may_follow_an_underscore(tmp_path):
    header = "thickness_cm,modulus_N_mm2,steps_1_m,angle_deg,width,width_in"
    result = read(tmp_path, f"{header}\n0.1,5,2,30,3,7\n")
    found = [column(result, n)[0] for n in ("thickness", "modulus", "total", "angle", "width")]
    assert found == [1, 5, 2000, 30, 3]
    assert column(result, "width_in") == [7]


@pytest.mark.parametrize("text", ["modulus [mPa]\n2\n", "modulus\n2 mPa\n"])
def test_a_unit_of_two_meanings_is_warned_of_and_noted(tmp_path, text):
    study = ex.Study(ex.model(lambda modulus: {"y": 1}, units={"modulus": "Pa"}))
    with pytest.warns(UserWarning, match="If you mean MPa"):
        result = read(tmp_path, text, study=study)
    assert column(result, "modulus") == [0.002]
    assert notes(result).count("If you mean MPa") == 1


@pytest.mark.parametrize(
    ("encoding", "text", "name"),
    [
        ("gbk", "耻补纷参", "GBK"),  # these bytes are nearly valid UTF-8
        ("gbk", "较轻的钢板，备用", "GBK"),
        ("cp932", "予備のプレート", "Shift JIS"),
        ("cp949", "창고에서 가져온 가벼운 예비 강판입니다", "EUC-KR"),
        ("cp950", "較輕的鋼板，備用", "Big5"),
        ("cp1251", "СТАЛ", "Windows-1251"),
        ("cp1252", "it’s 20 °C, größer", "Windows-1252"),
    ],
)
def test_east_asian_code_pages_are_told_from_european_ones(tmp_path, encoding, text, name):
    result = read(tmp_path, f"width;note\n1;{text}\n", encoding)
    assert column(result, "note") == [text]
    assert f"read as {name}" in notes(result)


@pytest.mark.parametrize(
    "ending",
    [
        "Average,2.33,20\n",
        "Min,1,10\nMax,4,30\nMittelwert:,2.3,\nStd. dev.,1.528,10\nTotal,7,60\n",
        "\nChecked by,,\nJ. Smith\n",
        "* from the drawing\n",
        "Sum,7,60\n\nAll in mm\n",
    ],
)
def test_statistics_and_footnotes_are_left_out_with_a_note(tmp_path, ending):
    result = read(tmp_path, f"part,thickness,width\na,1,10\nb,2,20\nc,4,30\n{ending}")
    assert column(result, "thickness") == [1, 2, 4]
    assert "left out" in notes(result).lower()


def test_designs_may_be_called_min_and_max(tmp_path):
    result = read(tmp_path, "part,thickness,width\na,2,9\nb,3,9\nmin,1,9\nmax,4,9\n")
    assert column(result, "thickness") == [2, 3, 1, 4]


def test_a_footnote_may_stand_in_an_inputs_column(tmp_path):
    assert column(read(tmp_path, "width,note\n1,a\nSource: drawing 12\n"), "width") == [1]
