"""The cells of the one sheet of a workbook that holds designs, as their formats show them."""

import datetime
import functools
import io
import re
import warnings
import zipfile
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, closing
from functools import cached_property
from itertools import islice
from typing import Any

from openpyxl.reader.excel import ExcelReader
from openpyxl.utils import range_boundaries

from explorer.errors import ExplorerError, unknown
from explorer.spreadsheets import cells as limits
from explorer.spreadsheets.cells import (
    ASSUMED_HEADERS,
    NOTES_HEADERS,
    Cells,
    Percentage,
    Row,
    ShownWithUnit,
    Unreadable,
    is_empty,
    numeral,
    too_large,
    unescape_xlsx,
)
from explorer.spreadsheets.headers import Vocabulary
from explorer.spreadsheets.layout import (
    SEARCHED_ROWS,
    Header,
    drop_statistics,
    find_header,
    is_statistic,
    no_header,
    table_below,
    without_remarks,
)
from explorer.words import quoted

_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]{1,3}[0-9]+:[A-Z]{1,3}[0-9]+)""")
_UNCOMPUTED = (
    "is a formula whose value the file does not store; open the workbook in a spreadsheet "
    "program, recalculate it and save it"
)
_DATE = (
    "is a date or a time. A spreadsheet makes one of an entry such as 1.5 or 1/2; format the "
    "column as numbers or text, and type the value again"
)
# Quoted text, an escaped character, padding, a colour or a currency, or any other character.
_TOKEN = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]|General|[Ee][-+]|.')
_DIGITS = ("0", "#", "?", "General")


def read_xlsx(data: bytes, source: str, vocabulary: Vocabulary, sheet: str | None = None) -> Cells:
    try:
        with warnings.catch_warnings(), ExitStack() as stack:
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles that it drops
            return _read(_Workbook(data, source, stack), vocabulary, sheet)
    except ExplorerError:
        raise
    except Exception as error:  # zipfile, zlib, the XML parser and openpyxl each have their own
        raise ExplorerError(
            f"cannot read {source}: it is damaged, or is not an xlsx workbook ({error}); save the "
            "table as xlsx or CSV"
        ) from error


def _read(book: "_Workbook", vocabulary: Vocabulary, sheet: str | None) -> Cells:
    sheets = book.visible_sheets if sheet is None else [book.sheet_named(sheet)]
    starts = {name: list(islice(book.rows(name), SEARCHED_ROWS)) for name in sheets}
    starts = {name: rows for name, rows in starts.items() if not _holds_our_notes(rows)}
    headers = {n: found for n, rows in starts.items() if (found := find_header(rows, vocabulary))}
    if not headers:
        first = next((rows[0][1] for rows in starts.values() if rows), [])
        raise no_header(book.source, first, vocabulary)
    # A sheet of explanations may name an input too, but has no values below it.
    names = [n for n in headers if _has_values(starts[n], headers[n], vocabulary)] or list(headers)
    if len(names) > 1:
        raise ExplorerError(
            f"{book.source} has designs on several sheets, {quoted(names)}; choose one with "
            "--sheet NAME (in Python, pandas.read_excel(..., sheet_name=NAME)), or hide the others"
        )
    name = names[0]
    source = f"{book.source}, sheet {name!r}" if len(starts) > 1 or sheet else book.source
    rows = starts[name] if len(starts[name]) < SEARCHED_ROWS else list(book.rows(name))
    if (count := len(rows) * max(len(cells) for _, cells in rows)) > limits.MOST_CELLS:
        raise too_large(source, f"{count:,} cells")
    header = headers[name]
    _fill_merged_cells(rows, header, book.merged_ranges(name))
    rows, remarks = without_remarks(rows, header, vocabulary)
    table = table_below(source, "xlsx", rows, header, vocabulary)
    table.notes += remarks
    drop_statistics(table, header, book.statistics[name])
    if len(headers) > 1 or sheet:
        table.notes.append(f"The designs are those of the sheet {name!r}.")
    return table


def _holds_our_notes(rows: list[Row]) -> bool:
    """Whether this is one of the sheets that stand beside a saved result."""
    return bool(rows) and tuple(rows[0][1]) in (NOTES_HEADERS, ASSUMED_HEADERS)


def _fill_merged_cells(rows: list[Row], header: Header, merged: list[Any]) -> None:
    """Give each cell of a merged range its value, which the file stores in the first alone."""
    numbers = [number for number, _ in rows]
    header_number = numbers[header.position]
    width = max(len(cells) for _, cells in rows)
    for left, top, right, bottom in merged:
        first = bisect_left(numbers, top)
        if first == len(rows) or numbers[first] != top or len(rows[first][1]) < left:
            continue
        value = rows[first][1][left - 1]
        if top <= header_number:  # a heading, which must not reach into the designs
            bottom = min(bottom, header_number)
        # A text across several columns is one title or remark.
        right = left if isinstance(value, str) else min(right, width)
        for _, cells in rows[first : bisect_left(numbers, bottom + 1)]:
            cells += [None] * (right - len(cells))
            cells[left - 1 : right] = [value] * (right - left + 1)


def _has_values(rows: list[Row], header: Header, vocabulary: Vocabulary) -> bool:
    titles = rows[header.position][1]
    for column in header.input_columns:
        is_numeric = vocabulary.matches(titles[column])[0].input.numeric
        for _, cells in rows[header.position + 1 : header.position + 4]:
            cell = cells[column] if column < len(cells) else None
            if isinstance(cell, str) and not is_empty(cell):
                if numeral(cell) or not (is_numeric or vocabulary.matches(cell)):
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
        self._reader = self._open(data_only=False)
        self._formulas = self._reader.wb
        # For each sheet, the (row number, column) of formulas such as =AVERAGE(B2:B4).
        self.statistics: defaultdict[str, set[tuple[int, int]]] = defaultdict(set)
        self.visible_sheets = [
            sheet.title for sheet in self._formulas.worksheets if sheet.sheet_state == "visible"
        ]

    @cached_property
    def _values(self) -> Any:
        return self._open(data_only=True).wb

    def _open(self, *, data_only: bool) -> Any:
        reader = ExcelReader(
            io.BytesIO(self._data), read_only=True, data_only=data_only, keep_links=False
        )
        reader.read()
        self._stack.enter_context(closing(reader.wb))
        for sheet in reader.wb.worksheets:
            sheet.reset_dimensions()  # some programs state a wrong size, which would cut rows off
        return reader

    def sheet_named(self, wanted: str) -> str:
        """A sheet's name, found in any letter case as a spreadsheet program does."""
        names = [sheet.title for sheet in self._formulas.worksheets]
        for name in (wanted, *names):
            if name in names and name.strip().casefold() == wanted.strip().casefold():
                return name
        raise ExplorerError(f"{self.source}: {unknown('sheet', wanted, names)}")

    def merged_ranges(self, name: str) -> list[Any]:
        """Each as (left, top, right, bottom), from 1. openpyxl skips them when it streams."""
        parts = {sheet.name: part.target for sheet, part in self._reader.parser.find_sheets()}
        found = _MERGED.findall(self._reader.archive.read(parts[name]))
        return [range_boundaries(each.decode()) for each in found]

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
                    if is_statistic(str(row[i].value), i):
                        self.statistics[name].add((number, i))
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
        return as_formatted(value, cell.number_format)
    return value


def as_formatted(number: float, number_format: str) -> Any:
    """A number as the user sees it.

    >>> as_formatted(7, "000"), as_formatted(0.25, "0%"), as_formatted(2.5, '0.0" cm"').unit
    ('007', Percentage(fraction=0.25), 'cm')
    """
    is_percentage, unit, divisor = _meaning(number_format)
    if is_percentage:
        return Percentage(number)
    if unit:
        cell = ShownWithUnit(number)
        cell.unit, cell.shown = unit, number / divisor
        return cell
    if isinstance(number, int) and number >= 0 and re.fullmatch("00+", number_format):
        return str(number).zfill(len(number_format))
    return number


@functools.lru_cache(maxsize=1024)
def _meaning(number_format: str) -> tuple[bool, str, int]:
    """Whether it is a percentage, the text behind the digits, and what it divides by."""
    tokens = _TOKEN.findall(number_format)
    # Further sections are for negative numbers, zero and text.
    tokens = tokens[: tokens.index(";")] if ";" in tokens else tokens
    last_digit = max((i for i, token in enumerate(tokens) if token in _DIGITS), default=len(tokens))
    behind = tokens[last_digit + 1 :]
    literal = [token for token in behind if token[0] not in "_*[,." and token != "@"]
    unit = "".join(token.strip('"').removeprefix("\\") for token in literal)
    return "%" in tokens, unit.strip("[] \xa0"), 1000 ** behind.count(",")
