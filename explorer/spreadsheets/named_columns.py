"""Any table as named columns with their units: a catalogue, or earlier runs and measurements."""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from explorer.columns import Columns, element_names, padded
from explorer.errors import Caveat, ExplorerError
from explorer.runs import ColumnUnits
from explorer.spreadsheets import designs
from explorer.spreadsheets.cells import (
    Cells,
    DecimalMark,
    Percentage,
    ShownWithUnit,
    is_bare_number,
    is_empty,
    letter,
    numeral,
    shown,
    text_of,
)
from explorer.spreadsheets.headers import AnyNames, Input, Match, Vocabulary, split_unit, tidy
from explorer.spreadsheets.sources import read_cells
from explorer.spreadsheets.values import TRUTH, is_list, read_lists, read_numbers
from explorer.status import FAILED, PENDING, STATUS_WORDS
from explorer.units.conversion import is_number, is_quantity
from explorer.units.in_tables import (
    CURRENCY,
    NO_UNIT,
    is_any_unit,
    standard_spelling,
)

_MISSING = {"-", "–", "—", "n/a", "na", "nan", "#n/a"}
# 007, 6x19 and 304L are labels, whereas "304 L" is a volume.
_LABEL_WITH_DIGITS = re.compile(r"\s*(?:0[0-9]|[0-9]+(?![eE][-+]?[0-9])[^\W\d])")
_PRICE = re.compile(rf"^\s*({CURRENCY})\s*([0-9][0-9.,]*)\s*$")


class NamedColumns(NamedTuple):
    frame: pd.DataFrame
    units: dict[str, str]
    notes: list[str]


def read_table(given: Any, schema: Iterable[Input] = (), *, labelled: bool = False) -> NamedColumns:
    """Every column of a DataFrame, a dict of columns, or a CSV or xlsx file.

    Parameters
    ----------
    schema
        The columns that are expected. Their names find the header, in any letter case, and their
        numbers are converted to their units. Any other header becomes a Python name:
        "Yield strength [MPa]" gives `Yield_strength`.
    labelled
        Whether the rows have labels, which become the index: a DataFrame's own, or else the
        first column.
    """
    index = given.index if labelled and isinstance(given, pd.DataFrame) else None
    expected = {each.name: each for each in schema}
    vocabulary = Vocabulary(expected) if expected else AnyNames()
    table = read_cells(given if index is None else given.reset_index(drop=True), vocabulary)
    if not table.row_numbers:
        raise ExplorerError(f"{table.source} has a header but no rows")
    used = [i for i, cells in enumerate(table.columns) if _is_used(table, i, cells)]
    if labelled and index is None:
        index = _row_labels(table, used[0])
        # A size such as "Thickness [mm]" is both a label and a number.
        used = used if _split(tidy(table.headers[used[0]]))[1] else used[1:]
    for column in used:
        _put_currency_last(table, column)
    matches = _named(table, used, Vocabulary(expected))
    numeric = [
        i
        for i, match in matches.items()
        if match.input.numeric is not False and _is_numeric(table, i, match, expected)
    ]
    mark = DecimalMark(table, numeric)
    columns = {}
    found: dict[str, str] = {}
    for column, match in matches.items():
        name = match.label
        if column in numeric:
            columns[name], unit = _numbers(table, column, match, mark)
            found |= {name: unit} if unit else {}
        elif match.unit and is_list(table.columns[column][0]):
            found[name] = unit = match.input.unit or standard_spelling(match.unit)
            typed = Match(replace(match.input, unit=unit), match.unit)
            columns[name] = pd.Series(list(read_lists(table, column, typed, mark)), dtype=object)
        else:
            columns[name] = _texts(table, column)
    frame = pd.DataFrame(columns, index=range(len(table.row_numbers)))
    frame.index = frame.index if index is None else index
    frame.attrs["units"] = ColumnUnits(found)
    return NamedColumns(frame, found, table.notes)


def regrouped(frame: pd.DataFrame, arrays: Iterable[str]) -> Columns:
    """A table's columns, with the elements of each of `arrays` side by side under its name."""
    elements = {name: element_names(name, frame) for name in arrays if name not in frame}
    wholes = {element: name for name, own in elements.items() for element in own}
    columns = {}
    for name in dict.fromkeys(wholes.get(each, each) for each in map(str, frame)):
        values = frame[elements.get(name) or name].to_numpy()
        if values.ndim == 2 and values.dtype.kind not in "iuf":
            raise ExplorerError(f"the columns {name}_1, {name}_2, ... must all hold numbers")
        if values.dtype == object and any(map(np.ndim, values)):
            values = padded([np.atleast_1d(np.nan if each is None else each) for each in values])
        columns[name] = values
    return columns


def has_answer(frame: pd.DataFrame) -> NDArray[np.bool_]:
    """The rows of a table of runs that its `status`, if it has one, does not call failed."""
    status = frame.get("status", pd.Series("", frame.index))
    return ~status.isin([STATUS_WORDS[FAILED], STATUS_WORDS[PENDING]]).to_numpy()


def _is_used(table: Cells, column: int, cells: Any) -> bool:
    """Not an empty column, nor one such as `margin: stress <= 200` of a saved result."""
    if is_empty(table.headers[column]):
        return not all(map(is_empty, cells))
    return designs.is_verdict(table, column) or not designs.is_stale(table, column, saved=False)


def _put_currency_last(table: Cells, column: int) -> None:
    """Turn $1.10 into "1.10 $", as any other unit is written."""
    if not isinstance(cells := table.columns[column], np.ndarray):
        table.columns[column] = [
            _PRICE.sub(r"\2 \1", cell) if isinstance(cell, str) else cell for cell in cells
        ]


def _row_labels(table: Cells, column: int) -> pd.Index:
    labels: dict[str, int] = {}
    for row, cell in enumerate(table.columns[column]):
        label = tidy(_text(cell) or "")
        if not label:
            raise table.error(column, row, "the cell is empty; each row needs a label here")
        if labels.setdefault(label, row) != row:
            first = table.row_numbers[labels[label]]
            raise table.error(column, row, f"{shown(label)} is the label of row {first} too")
    return pd.Index(list(labels), dtype=object, name=tidy(table.headers[column]) or None)


def _named(table: Cells, columns: list[int], expected: Vocabulary) -> dict[int, Match]:
    """Each column's name, and the unit that stands in or below its header."""
    known, matches = expected.columns_in(table), {}
    for column in columns:
        name, unit = _split(tidy(table.headers[column]))
        own = Match(Input(_identifier(name, column)), unit or table.units.get(column))
        matches[column] = known.get(column, own)
    counts = Counter(match.label for match in matches.values())
    owners: dict[str, int] = {}
    for column, match in matches.items():
        if counts[match.label] > 1 and match.unit and not is_any_unit(match.unit):
            match = matches[column] = Match(Input(_identifier(table.headers[column], column)), None)
        if owners.setdefault(name := match.label, column) != column:
            problem = f"{name!r} is given twice, here and in {table.title(owners[name])}"
            raise table.error(column, None, f"{problem}; rename or remove one")
    return matches


def _split(header: str) -> tuple[str, str | None]:
    name, comma, unit = header.rpartition(", ")
    return (name, unit) if comma and is_any_unit(unit) else split_unit(header)


def _identifier(name: str, column: int) -> str:
    if name.isidentifier():
        return name
    name = re.sub(r"\W+", "_", name).strip("_") or f"column_{letter(column)}"
    return name if name.isidentifier() else f"column_{name}"


def _is_missing(cell: Any) -> bool:
    return is_empty(cell) or (isinstance(cell, str) and cell.strip().casefold() in _MISSING)


def _is_amount(cell: Any) -> bool:
    if not isinstance(cell, str):
        return is_number(cell) or isinstance(cell, Percentage) or is_quantity(cell)
    found = None if _LABEL_WITH_DIGITS.match(cell) else numeral(cell)
    return found is not None and (not found.unit or is_any_unit(found.unit))


def _is_numeric(table: Cells, column: int, match: Match, expected: Collection[str]) -> bool:
    """If so, any text in the column will be an error."""
    cells = table.columns[column]
    if isinstance(cells, np.ndarray):
        return cells.ndim == 1
    if any(map(is_list, cells)):
        return False
    filled = [row for row, cell in enumerate(cells) if not _is_missing(cell)]
    if table.in_memory and all(isinstance(cells[row], str) for row in filled):
        # Text in memory is meant as text, unless it has units.
        return not any(is_bare_number(cells[row]) or not _is_amount(cells[row]) for row in filled)
    texts = [row for row in filled if not _is_amount(cells[row])]
    if not texts or match.input.unit or (match.unit and is_any_unit(match.unit)):
        return True
    mostly_numbers = 2 * len(texts) < len(filled)
    if mostly_numbers and match.input.name not in expected:
        cell = f"{shown(cells[texts[0]])} in row {table.row_numbers[texts[0]]}"
        table.note(Caveat(f"The {table.title(column)} was read as text: {cell} is no number."))
        return False
    return mostly_numbers


def _numbers(
    table: Cells, column: int, match: Match, mark: DecimalMark
) -> tuple[NDArray, str | None]:
    """The numbers and their unit: the one that is wanted, or else the first that is written."""
    cells, wanted = table.columns[column], match.input
    written = match.unit
    if not isinstance(cells, np.ndarray):
        cells = table.columns[column] = [None if _is_missing(cell) else cell for cell in cells]
        written = written or next(filter(None, map(_unit_of_cell, cells)), None)
    unit = wanted.unit
    if unit is None and written and written not in NO_UNIT:
        unit = standard_spelling(written)
    header_unit = match.unit if wanted.unit is not None else match.unit and unit
    typed = Match(replace(wanted, unit=unit, numeric=True), header_unit)
    return read_numbers(table, column, typed, mark), unit


def _unit_of_cell(cell: Any) -> str | None:
    if isinstance(cell, ShownWithUnit):
        return cell.unit if is_any_unit(cell.unit) else None
    if is_quantity(cell):
        return format(cell.units, "~D")
    found = numeral(cell) if isinstance(cell, str) else None
    return found.unit if found and found.unit != "%" else None


def _texts(table: Cells, column: int) -> pd.Series:
    """Labels, true and false, or in memory whatever the cells hold."""
    cells = table.columns[column]
    values = list(cells) if table.in_memory else [_text(cell) for cell in cells]
    words = {text_of(value).casefold() for value in values}
    if words <= {"true", "false"} and not any(
        isinstance(v, str) and table.in_memory for v in values
    ):
        return pd.Series([TRUTH[text_of(value).casefold()] for value in values], dtype=bool)
    return pd.Series(values, dtype=object)


def _text(cell: Any) -> str | None:
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return text_of(cell).strip() or None
