"""A result as an xlsx workbook: its table, its notes, and the values that were assumed."""

import datetime
import functools
import math
import re
import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.properties import PageSetupProperties

from explorer.columns import element_name
from explorer.record import Record
from explorer.spreadsheets.cells import (
    ASSUMED_HEADERS,
    NOTES_HEADERS,
    escape_xlsx,
    looks_like_formula,
)

_SIGNIFICANT_DIGITS = 4
_MOST_DECIMALS = 6
# From here on, a number is easier to read with an exponent.
_LARGE = 1e7
_SCIENTIFIC = "0.00E+00"
_DATE = re.compile(r"(19|[2-9]\d)\d\d-\d\d-\d\d( \d\d:\d\d:\d\d)?")
_TIME = re.compile(r"\d\d:\d\d:\d\d")
# Widths are in characters.
_NARROWEST, _WIDEST, _WIDEST_HEADER, _NOTES_WIDTH = 10, 60, 22, 100
_LINE_POINTS, _TALLEST_ROW = 15, 409
_LONGEST_NOTE = 2_000
_MOST_FAILURES = 20
_FILLS = {
    "infeasible": PatternFill("solid", fgColor="FFFCE4E1"),
    "failed": PatternFill("solid", fgColor="FFE0E0E0"),
}
_TEXT = Alignment(horizontal="left", indent=1)
_WRAPPED = Alignment(horizontal="left", indent=1, wrap_text=True, vertical="top")
_ABOVE_NUMBERS = Alignment(horizontal="right", wrap_text=True, vertical="top")


def write_workbook(
    path: Path,
    frame: pd.DataFrame,
    headers: list[str],
    rows: Iterable[Sequence[Any]],
    record: Record | None,
    failures: pd.DataFrame | None,
) -> None:
    with path.open("wb") as file:
        book = Workbook(write_only=True)
        carried = record.settings.get("carried", ()) if record else ()
        _write_results(book.create_sheet("results"), frame, headers, rows, carried)
        if record:
            notes = book.create_sheet("notes")
            if record.facts["notes"]:
                notes.sheet_properties.tabColor = "FFE69F00"
            _write_notes(notes, list(_notes(frame, record, failures)))
            if assumed := list(_assumed_values(frame, record)):
                _write_assumed(book.create_sheet("assumed values"), assumed)
        book.save(file)


def _write_results(
    sheet: Any,
    frame: pd.DataFrame,
    headers: list[str],
    rows: Iterable[Sequence[Any]],
    carried: Sequence[str],
) -> None:
    columns = [column for _, column in frame.items()]
    decimals = [_decimals(column) for column in columns]
    # Only the user's own columns: a label that looks like a date must stay a label.
    may_hold_dates = [name in carried for name in frame.columns]
    statuses = frame["status"] if "status" in frame else [None] * len(frame)
    sheet.auto_filter.ref = f"A1:{get_column_letter(max(len(headers), 1))}{len(frame) + 1}"
    sheet.page_setup.orientation = "landscape"
    sheet.print_title_rows = "1:1"
    numeric = [column.dtype.kind in "biuf" for column in columns]
    widths = list(map(_width, headers, columns))
    # One line more than the headers need, for the filter's buttons.
    lines = max(map(_line_count, headers, widths), default=1) + 1
    sheet.row_dimensions[1].height = lines * _LINE_POINTS
    _start(sheet, headers, widths, numeric)

    def styled(column: int, value: Any, status: str | None) -> Any:
        cell = _cell(sheet, _as_date(value) if may_hold_dates[column] else value)
        if not numeric[column]:
            cell.alignment = _TEXT
        if status in _FILLS:
            cell.fill = _FILLS[status]
        return cell

    # Styling a cell takes as long as writing it, so the next row reuses it.
    @functools.cache
    def number_cell(column: int, number_format: str, status: str | None) -> Any:
        cell = styled(column, 0.0, status)
        cell.number_format = number_format
        return cell

    for row, status in zip(rows, statuses, strict=True):
        cells = []
        for column, (value, places) in enumerate(zip(row, decimals, strict=True)):
            if places is not None and isinstance(value, float) and math.isfinite(value):
                cells.append(number_cell(column, _number_format(value, places), status))
                _set_number(cells[-1], value)
            else:
                cells.append(styled(column, value, status))
        sheet.append(cells)


def _write_notes(sheet: Any, notes: list[str]) -> None:
    _fit_page_width(sheet)
    _start(sheet, NOTES_HEADERS, [_NOTES_WIDTH])
    for number, note in enumerate(notes or ["There are none."], 2):
        cell = _cell(sheet, note[:_LONGEST_NOTE])
        cell.alignment = _WRAPPED
        lines = _line_count(note[:_LONGEST_NOTE], _NOTES_WIDTH)
        sheet.row_dimensions[number].height = min(lines * _LINE_POINTS, _TALLEST_ROW)
        sheet.append([cell])


def _write_assumed(sheet: Any, rows: list[tuple[Any, ...]]) -> None:
    _fit_page_width(sheet)
    _start(sheet, ASSUMED_HEADERS, [28, 26, 12, 50])
    for row in rows:
        cells = [_cell(sheet, value) for value in row]
        for cell in cells:
            cell.alignment = _TEXT
        sheet.append(cells)


def _start(
    sheet: Any, headers: Sequence[str], widths: Sequence[int], numeric: Sequence[bool] = ()
) -> None:
    sheet.freeze_panes = "A2"
    cells = [_cell(sheet, header or " ") for header in headers]
    for column, (cell, width) in enumerate(zip(cells, widths, strict=True)):
        cell.font = Font(name="Calibri", size=11, bold=True)
        cell.alignment = _ABOVE_NUMBERS if numeric and numeric[column] else _WRAPPED
        sheet.column_dimensions[get_column_letter(column + 1)].width = width
    sheet.append(cells)


def _fit_page_width(sheet: Any) -> None:
    sheet.sheet_properties.pageSetUpPr = PageSetupProperties(fitToPage=True)
    sheet.page_setup.fitToHeight = 0
    sheet.page_setup.orientation = "landscape"


def _line_count(text: str, width: int) -> int:
    """Not every program finds a wrapped row's height by itself."""
    return sum(len(textwrap.wrap(line, width - 2)) or 1 for line in text.splitlines()) or 1


def _cell(sheet: Any, value: Any) -> Any:
    if value is None or value is pd.NA or value != value or value == "":
        return WriteOnlyCell(sheet)
    if isinstance(value, bool):
        cell = WriteOnlyCell(sheet, value)
        cell.number_format = '"TRUE";"TRUE";"FALSE"'  # or LibreOffice shows 1 and 0
        return cell
    if isinstance(value, datetime.date | datetime.time):
        return WriteOnlyCell(sheet, value)
    if isinstance(value, int | float) and math.isfinite(value):
        return _set_number(WriteOnlyCell(sheet), value)
    text = str(value).encode("utf-8", "backslashreplace").decode()
    cell = WriteOnlyCell(sheet, escape_xlsx(text))
    cell.data_type = "s"
    if looks_like_formula(text):
        cell.quotePrefix = True  # so that it stays text when it is edited
    return cell


def _set_number(cell: Any, number: float) -> Any:
    # As text marked as a number, since openpyxl would write only 16 of the 17 digits.
    cell.value = str(number)
    cell.data_type = "n"
    return cell


def _as_date(value: Any) -> Any:
    """A result holds a date as the text 2026-03-04."""
    with suppress(ValueError):
        if isinstance(value, str) and (found := _DATE.fullmatch(value)):
            moment = datetime.datetime.fromisoformat(value)
            return moment if found[2] else moment.date()
        if isinstance(value, str) and _TIME.fullmatch(value):
            return datetime.time.fromisoformat(value)
    return value


def _decimals(column: pd.Series) -> int | None:
    """How many a column of real numbers shows: those that were typed, or else four digits."""
    if column.dtype.kind != "f":
        return None
    sizes = np.abs(column.to_numpy(dtype=float))
    sizes = sizes[(sizes > 0) & (sizes < _LARGE)]
    if not len(sizes):
        return 0
    usual = _SIGNIFICANT_DIGITS - 1 - math.floor(math.log10(np.median(sizes)))
    for decimals in range(min(usual + 1, _MOST_DECIMALS) + 1):
        if (np.round(sizes, decimals) == sizes).all():
            return decimals
    return min(max(usual, 0), _MOST_DECIMALS)


def _number_format(number: float, decimals: int) -> str:
    # A margin of -0.00002 must not look like 0.000.
    loses_its_digits = abs(number) < 10.0 ** (1 - decimals) and round(number, decimals) != number
    if loses_its_digits or abs(number) >= _LARGE:
        return _SCIENTIFIC
    return f"0.{'0' * decimals}" if decimals else "0"


def _width(header: str, column: pd.Series) -> int:
    """A long header wraps. The filter's button takes about three characters."""
    longest_word = max(map(len, header.split()), default=0)
    texts = () if column.dtype.kind in "biuf" else column.unique()
    longest_text = max((len(str(text)) for text in texts), default=0)
    needed = max(min(len(header), _WIDEST_HEADER) + 3, longest_word + 3, longest_text + 3)
    return min(max(needed, _NARROWEST), _WIDEST)


def _notes(frame: pd.DataFrame, record: Record, failures: pd.DataFrame | None) -> Iterator[str]:
    if not record.complete:
        yield "The run is not finished: this is its work so far."
    yield from record.notes("caveat", None)  # a hint is advice to the programmer
    messages = Counter(failures["message"]) if failures is not None and len(failures) else Counter()
    for message, times in messages.most_common(_MOST_FAILURES):
        yield f"{times:,} failed: {message}"
    if limits := [each.label for each in record.conditions]:
        yield f"The limits are: {'; '.join(limits)}."
    if any(str(name).startswith("margin: ") for name in frame.columns):
        yield "A margin is the distance to a limit. It is negative where the limit is broken."
    statuses = set(frame["status"]) if "status" in frame else set()
    if "infeasible" in statuses:
        yield "Red rows are infeasible: they break a limit."
    if "failed" in statuses:
        yield "Grey rows failed: the model gave no answer for them."


def _assumed_values(frame: pd.DataFrame, record: Record) -> Iterator[tuple[Any, ...]]:
    """The inputs that have one value throughout, the variables among them first."""
    variables, varied = record.variables, {*frame.columns, *record.settings.get("inputs", ())}
    varied.update(record.cases, record.load_cases, record.catalog_columns)
    if record.analysis not in ("evaluate", "sweep"):
        varied.update(variables)
    values = record.defaults | record.fixed
    for name in sorted(values, key=lambda name: (name not in variables, name not in record.fixed)):
        if name in varied or element_name(name, 0) in varied or values[name] is None:
            continue
        source = "the study" if name in record.fixed else "the model's default"
        if name in record.uncertain and name not in record.fixed:
            source = "its nominal value, without scatter"
        if name in variables:
            source = "its default, since this variable is not given"
        yield name, values[name], record.units.get(name, ""), source
