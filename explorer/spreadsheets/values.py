"""An input's cells as the column of numbers, labels or vectors that the model gets."""

import math
import re
import unicodedata
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.columns import padded
from explorer.errors import Caveat, ExplorerError, warn_two_readings
from explorer.spreadsheets.cells import (
    Cells,
    DecimalMark,
    Percentage,
    ShownWithUnit,
    Unreadable,
    is_bare_number,
    is_empty,
    numeral,
    shown,
    text_of,
)
from explorer.spreadsheets.headers import Input, Match, tidy
from explorer.units.conversion import ambiguity, is_number, is_quantity
from explorer.units.in_tables import as_meant, is_unit_of, table_conversion

EMPTY = "the cell is empty; fill it in, or remove the column to use the study's value in every row"
TRUTH = {
    **dict.fromkeys(("true", "yes", "истина", "да", "wahr", "ja", "vrai", "oui"), True),
    **dict.fromkeys(("false", "no", "ложь", "нет", "falsch", "nein", "faux", "non"), False),
}
# A number with only one reading, for the fast path. 1.234 is left out: it may mean 1234.
_PLAIN = re.compile(r"-?(?:0\.[0-9]+|[0-9]{1,18}\.(?:[0-9]{1,2}|[0-9]{4,}))(?:e[-+][0-9]{2})?")
_LEADING_ZERO = re.compile(r"\s*0[0-9]")


def read_single(table: Cells, column: int, match: Match, mark: DecimalMark, saved: bool) -> NDArray:
    """An input that has one column."""
    cells, wanted = table.columns[column], match.input
    if any(is_list(cell) for cell in (cells[:1] if isinstance(cells, np.ndarray) else cells)):
        if wanted.vector is False:
            raise table.error(column, None, f"{wanted.name!r} takes a single value for each design")
        return read_lists(table, column, match, mark)
    if wanted.vector:
        form = "a list of numbers for each design, or " if table.in_memory else ""
        name = wanted.name
        raise table.error(column, None, f"{name!r} takes {form}the columns {name}_1, {name}_2, ...")
    numeric = wanted.numeric
    if numeric is None or (table.in_memory and _only_a_default_is_text(wanted)):
        numeric = match.unit is not None or _holds_numbers(table, column, saved)
    if not numeric:
        return _labels(table, column, wanted, saved)
    numbers = read_numbers(table, column, match, mark)
    if (empty := np.isnan(numbers)).any():
        raise table.error(column, int(empty.argmax()), EMPTY)
    return numbers


def read_vector(table: Cells, matches: dict[int, Match], mark: DecimalMark) -> NDArray:
    """A vector from the columns of its elements, which come in their order."""
    vectors = np.column_stack([read_numbers(table, i, match, mark) for i, match in matches.items()])
    if gap := _first_gap(vectors):
        row, element = gap
        problem = "the cell is empty; a vector needs a number, and only its last cells may be empty"
        raise table.error(list(matches)[element], row, problem)
    return _trimmed(vectors)


def _only_a_default_is_text(wanted: Input) -> bool:
    """Whether only a default such as `mesh="auto"` suggests labels; numbers may be meant."""
    words = all(isinstance(label, str) and not numeral(label) for label in wanted.labels)
    return wanted.kind is None and not wanted.numeric and words


def is_list(cell: Any) -> bool:
    return isinstance(cell, list | tuple | range) or bool(getattr(cell, "ndim", 0))


def _first_gap(vectors: NDArray) -> tuple[int, int] | None:
    empty = np.isnan(vectors)
    faults = empty.all(axis=1) | (empty[:, :-1] & ~empty[:, 1:]).any(axis=1)
    row = int(faults.argmax())
    return (row, int(empty[row].argmax())) if faults.any() else None


def _trimmed(vectors: NDArray) -> NDArray:
    return vectors[:, ~np.isnan(vectors).all(axis=0)].astype(float)


def read_lists(table: Cells, column: int, match: Match, mark: DecimalMark) -> NDArray:
    cells = table.columns[column]
    if isinstance(cells, np.ndarray) and cells.ndim == 2 and cells.size:
        vectors = _converted(cells, match.unit, match.input)
    else:
        rows = []
        for row, cell in enumerate(cells):
            if not is_list(cell) or not len(cell):
                raise table.error(column, row, f"needs a list of numbers, not {shown(cell)}")
            rows.append([_number(table, column, row, each, match, mark) for each in cell])
        vectors = padded(rows)
    if gap := _first_gap(vectors):
        raise table.error(column, gap[0], f"element {gap[1] + 1} is empty; only the last may be")
    return _trimmed(vectors)


def _holds_numbers(table: Cells, column: int, saved: bool) -> bool:
    """Whether a column is numeric, where the study does not say. It is if any cell is a number."""
    cells = table.columns[column]
    if any(is_number(cell) or isinstance(cell, Percentage) or is_quantity(cell) for cell in cells):
        return True
    if table.in_memory or (saved and table.kind == "xlsx"):  # their text is meant as text
        return False
    texts = [cell for cell in cells if isinstance(cell, str)]
    return any(map(is_bare_number, texts)) and not any(map(_LEADING_ZERO.match, texts))


def read_numbers(table: Cells, column: int, match: Match, mark: DecimalMark) -> NDArray:
    """NaN where a cell is empty."""
    cells = table.columns[column]
    _note_doubtful_unit(table, match.unit, match.input)
    if isinstance(cells, np.ndarray):
        if cells.ndim > 1:
            raise table.error(column, None, "takes a single number for each design")
        return _converted(cells, match.unit, match.input)
    kinds = set(map(type, cells))
    if kinds == {float} or (kinds == {str} and all(map(_PLAIN.fullmatch, cells))):
        return _converted(np.array(list(map(float, cells))), match.unit, match.input)
    numbers = [
        float(cell)
        if match.unit in (None, match.input.unit) and type(cell) is str and _PLAIN.fullmatch(cell)
        else _number(table, column, row, cell, match, mark)
        for row, cell in enumerate(cells)
    ]
    whole = all(type(number) is int and abs(number) < 2**62 for number in numbers)
    return np.array(numbers, dtype=int if whole else float)


def _number(table: Cells, column: int, row: int, cell: Any, match: Match, mark: DecimalMark) -> Any:
    wanted, unit = match.input, match.unit
    if is_empty(cell):
        return np.nan
    try:
        if isinstance(cell, str) and (found := numeral(cell)):
            number, unit = mark.value(found, cell, column), found.unit or unit
            if found.unit == "%" and wanted.unit is None:
                return _fraction(table, column, wanted, float(f"{number / 100:.15g}"))
        elif isinstance(cell, Percentage):
            if wanted.unit is None:
                return _fraction(table, column, wanted, cell.fraction)
            number, unit = (cell.fraction * 100, "%") if wanted.unit else (cell.fraction, None)
            number = float(f"{number:.15g}") if unit else number
        elif isinstance(cell, ShownWithUnit):
            number, unit = _as_shown(table, column, cell, match)
        elif is_quantity(cell) and is_number(cell.magnitude):
            number, unit = cell.magnitude, format(cell.units, "D")
        elif is_number(cell) or isinstance(cell, Decimal):
            number = cell if type(cell) is int and abs(cell) < 2**62 else float(cell)
        else:
            raise ExplorerError(_no_number(cell, wanted))
        if unit != match.unit:
            _note_doubtful_unit(table, unit, wanted)
        return number if unit is None else _converted(np.array(number), unit, wanted).item()
    except (ExplorerError, OverflowError) as error:
        problem = f"cannot use {shown(cell)}: {error}" if unit != match.unit else error
        raise table.error(column, row, problem) from None


def _as_shown(
    table: Cells, column: int, cell: ShownWithUnit, match: Match
) -> tuple[float, str | None]:
    """The number and the unit that the user sees, unless that text is no unit of the input."""
    wanted = match.input
    if not is_unit_of(cell.unit, wanted.unit, wanted.name):
        unit = match.unit or wanted.unit
        table.note(
            Caveat(
                f"The cells of {table.title(column)} show {cell.unit!r}, which is no unit that the "
                f"model knows for {wanted.name}; they were read as plain numbers"
                f"{f' in {unit}' if unit else ''}."
            )
        )
        return float(cell), match.unit
    by_format = _converted(np.array(cell.shown), cell.unit, wanted).item()
    by_header = _converted(np.array(float(cell)), match.unit, wanted).item()
    if match.unit and not math.isclose(by_format, by_header):
        raise ExplorerError(
            f"the cell shows {cell.shown:g} {cell.unit}, but the header says {match.unit}; "
            "correct its number format, or the header"
        )
    return cell.shown, cell.unit


def _note_doubtful_unit(table: Cells, unit: str | None, wanted: Input) -> None:
    # Not for a unit that converts only in another letter case.
    with suppress(ExplorerError):
        both = ambiguity(1, as_meant(unit), wanted.unit, wanted.name) if unit else None
        if both and both not in table.notes:
            warn_two_readings(both)
            table.note(Caveat(both))


def _no_number(cell: Any, wanted: Input) -> str:
    if isinstance(cell, Unreadable):
        return f"{shown(cell)} {cell.reason}"
    hint = f"; if {wanted.name!r} takes labels, declare it as a Choice"
    return f"{shown(cell)} is not a number{hint if wanted.numeric is None else ''}"


def _fraction(table: Cells, column: int, wanted: Input, fraction: float) -> float:
    table.note(
        f"The model declares no unit for {wanted.name}, so the percentages in "
        f"{table.title(column)} were read as fractions of 1."
    )
    return fraction


def _converted(numbers: NDArray, unit: str | None, wanted: Input) -> NDArray:
    scale, offset = table_conversion(unit, wanted.unit, wanted.name) if unit else (1.0, 0.0)
    if (scale, offset) == (1.0, 0.0):
        return numbers
    # To 15 digits, so that 0.3 cm is the same design as 3 mm.
    exact = [float(f"{each:.15g}") for each in (numbers.ravel() * scale + offset).tolist()]
    return np.reshape(exact, numbers.shape)


def _labels(table: Cells, column: int, wanted: Input, saved: bool) -> NDArray:
    cells = table.columns[column]
    cells = cells.tolist() if isinstance(cells, np.ndarray) else cells
    known, verbatim = wanted.labels, table.in_memory or saved
    if not known and not (table.in_memory or (saved and table.kind == "xlsx")):
        is_flag = all(text_of(cell).strip().lower() in ("true", "false") for cell in cells)
        known = (True, False) if is_flag else ()
    found: dict[tuple[type, str], Any] = {}
    labels = np.empty(len(cells), dtype=object)
    for row, cell in enumerate(cells):
        identity = (type(cell), text_of(cell))
        if identity not in found:
            try:
                found[identity] = _label(cell, known, verbatim)
            except ExplorerError as error:
                raise table.error(column, row, error) from None
        labels[row] = found[identity]
    return labels


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", tidy(text)).casefold()


def _label(cell: Any, known: tuple[Any, ...], verbatim: bool) -> Any:
    text = str(int(cell)) if isinstance(cell, float) and cell.is_integer() else text_of(cell)
    if isinstance(cell, Unreadable):
        raise ExplorerError(f"{shown(cell)} {cell.reason}")
    if cell is not None and text in known:
        return text
    if is_empty(cell):
        if "" in known:
            return ""
        raise ExplorerError(EMPTY)
    folded = _folded(text)
    truth = (TRUTH | {"1": True, "0": False}).get(folded)
    same = [label for label in known if tidy(str(label)) == tidy(text)] or [
        label for label in known if _folded(str(label)) == folded or label is truth
    ]
    if not same and is_number(cell):  # a spreadsheet drops the zeros of 007 and 1.40
        same = [label for label in known if (n := numeral(str(label))) and n[::2] == (cell, "")]
    if len(same) > 1:
        raise ExplorerError(f"{shown(cell)} may mean {same[0]!r} or {same[1]!r}")
    if same:
        return same[0]
    if isinstance(cell, bool) and not known:
        return cell
    if known and all(isinstance(label, bool) for label in known):
        raise ExplorerError(f"{shown(cell)} is neither true nor false")
    if not isinstance(cell, str | int | float):
        raise ExplorerError(f"{shown(cell)} is neither a number nor a label")
    return text if verbatim else text.strip()
