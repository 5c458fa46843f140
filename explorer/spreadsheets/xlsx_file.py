"""The cells of the one sheet of a workbook that holds designs."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, closing
from functools import cached_property
from itertools import islice
from typing import Any

import openpyxl

from explorer.errors import ExplorerError, quoted
from explorer.spreadsheets import cells as limits
from explorer.spreadsheets.cells import Cells, Percentage, Row, Unreadable, is_empty, too_large
from explorer.spreadsheets.escaping import unescape_xlsx
from explorer.spreadsheets.inputs import Inputs
from explorer.spreadsheets.layout import SEARCHED_ROWS, Header, find_header, no_header, table_below
from explorer.spreadsheets.numerals import numeral

_LITERALS = re.compile(r'"[^"]*"|[\\_*].')
_UNCOMPUTED = (
    "is a formula whose value the file does not store; open the workbook in a spreadsheet "
    "program, recalculate it and save it"
)
_DATE = (
    "is a date or a time. A spreadsheet makes one of an entry such as 1.5 or 1/2; format the "
    "column as numbers or text, and type the value again"
)


def read_xlsx(data: bytes, source: str, inputs: Inputs) -> Cells:
    try:
        with warnings.catch_warnings(), ExitStack() as stack:
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles that it drops
            return _read(_Workbook(data, source, stack), inputs)
    except ExplorerError:
        raise
    except Exception as error:  # zipfile, zlib, the XML parser and openpyxl each have their own
        raise ExplorerError(
            f"cannot read {source}: it is damaged, or is not an xlsx workbook ({error}); save the "
            "table as xlsx or CSV"
        ) from error


def _read(book: "_Workbook", inputs: Inputs) -> Cells:
    starts = {name: list(islice(book.rows(name), SEARCHED_ROWS)) for name in book.visible_sheets}
    headers = {n: found for n, rows in starts.items() if (found := find_header(rows, inputs))}
    if not headers:
        first = next((rows[0][1] for rows in starts.values() if rows), [])
        raise no_header(book.source, first, inputs)
    # A sheet of explanations may name an input too, but has no values below it.
    names = [n for n in headers if _has_values(starts[n], headers[n], inputs)] or list(headers)
    if len(names) > 1:
        raise ExplorerError(
            f"{book.source} has designs on several sheets, {quoted(names)}; hide or delete all "
            "but one, or save that one as a file of its own"
        )
    name = names[0]
    source = f"{book.source}, sheet {name!r}" if len(starts) > 1 else book.source
    rows = starts[name] if len(starts[name]) < SEARCHED_ROWS else list(book.rows(name))
    if (count := len(rows) * max(len(cells) for _, cells in rows)) > limits.MOST_CELLS:
        raise too_large(source, f"{count:,} cells")
    table = table_below(source, "xlsx", rows, headers[name], inputs)
    if len(headers) > 1:
        table.notes.append(f"The designs are those of the sheet {name!r}.")
    return table


def _has_values(rows: list[Row], header: Header, inputs: Inputs) -> bool:
    titles = rows[header.position][1]
    for column in header.input_columns:
        is_numeric = inputs.matches(titles[column])[0].input.numeric
        for _, cells in rows[header.position + 1 : header.position + 4]:
            cell = cells[column] if column < len(cells) else None
            if isinstance(cell, str) and not is_empty(cell):
                if numeral(cell) or not (is_numeric or inputs.matches(cell)):
                    return True
            elif not is_empty(cell):
                return True
    return False


class _Workbook:
    """openpyxl gives a cell's formula or its stored value, so a formula needs a second reading."""

    def __init__(self, data: bytes, source: str, stack: ExitStack) -> None:
        self.source, self._data, self._stack = source, data, stack
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            # zipfile unpacks no more than the size that is listed.
            if (size := sum(part.file_size for part in archive.infolist())) > limits.MOST_BYTES:
                raise too_large(source, f"{size / 1e6:,.0f} MB when unpacked")
            main = "xl/workbook.xml"
            settings = archive.read(main) if main in archive.namelist() else b""
        # A library that cannot compute formulas stores 0 for each, and sets this.
        self._never_computed = bool(re.search(rb'fullCalcOnLoad="(1|true)"', settings))
        self._formulas = self._open(data_only=False)
        self.visible_sheets = [
            sheet.title for sheet in self._formulas.worksheets if sheet.sheet_state == "visible"
        ]

    @cached_property
    def _values(self) -> Any:
        return self._open(data_only=True)

    def _open(self, *, data_only: bool) -> Any:
        book = openpyxl.load_workbook(
            io.BytesIO(self._data), read_only=True, data_only=data_only, keep_links=False
        )
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs state a wrong size, which would cut rows off
        return self._stack.enter_context(closing(book))

    def rows(self, name: str) -> Iterator[Row]:
        """The rows that are not empty."""
        stored, count = None, 0
        for number, row in enumerate(self._formulas[name].iter_rows(), 1):
            count += len(row)
            if number > limits.MOST_ROWS or count > limits.MOST_CELLS:
                raise too_large(self.source, f"{count:,} cells in its first {number:,} rows")
            cells = [_value(cell) for cell in row]
            if formulas := [i for i, cell in enumerate(row) if cell.data_type == "f"]:
                stored = stored or enumerate(self._values[name].iter_rows(), 1)
                results = next(each for at, each in stored if at == number)
                for i in formulas:
                    cells[i] = self._result(row[i], results[i])
            while cells and is_empty(cells[-1]):
                cells.pop()
            if cells:
                yield number, cells

    def _result(self, formula: Any, stored: Any) -> Any:
        is_missing = stored.value is None and stored.data_type != "str"
        if is_missing or (self._never_computed and stored.value == 0):
            return Unreadable(str(getattr(formula.value, "text", formula.value)), _UNCOMPUTED)
        return _value(stored)


def _value(cell: Any) -> Any:
    value = cell.value
    if value is None or isinstance(value, bool):
        return value
    if cell.data_type == "e":
        return Unreadable(str(value), "is an error of the spreadsheet")
    if isinstance(value, str):
        return unescape_xlsx(value)
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return Unreadable(str(value).removesuffix(" 00:00:00"), _DATE)
    if cell.data_type == "n" and cell.has_style:
        style = cell.number_format
        if "%" in _LITERALS.sub("", style):
            return Percentage(value)
        if isinstance(value, int) and value >= 0 and re.fullmatch("00+", style):
            return str(value).zfill(len(style))  # a label such as 007
    return value
