"""Columns that are no input: carried into the result, unless they are old results themselves."""

import re
from collections.abc import Container
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.declare.names import RESERVED
from explorer.engine.memory import require_memory
from explorer.files import storable
from explorer.spreadsheets.cells import Cells, ShownWithUnit, is_empty, letter, text_of
from explorer.spreadsheets.headers import split_unit, tidy
from explorer.spreadsheets.interpret.values import TRUTH
from explorer.spreadsheets.numerals import DecimalMark, numeral
from explorer.status import STATUS_WORDS

# "design" is a natural title for a column, and the result of `evaluate` does not use it.
_TAKEN = RESERVED - {"design"}
# What else a saved result may hold: a verdict, or a quantity for each constraint.
_COMPUTED = re.compile(r"broken_limits_*|objective(_[0-9]+)?_*|\w+: .*(<|>|==).*")
_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,14}")
_LONGEST_NAME = 200


@dataclass(frozen=True)
class Carried:
    header: str
    unit: str | None
    values: NDArray
    # Says that it looks like a misspelt input.
    notice: str | None = None


def is_verdict(table: Cells, column: int) -> bool:
    """Whether this is the `feasible` or the `status` of an earlier result."""
    name = tidy(table.headers[column]).casefold()
    if name not in ("feasible", "status"):
        return False
    words = {text_of(cell).strip().casefold() for cell in table.columns[column]} - {""}
    allowed = {*TRUTH, "0", "1"} if name == "feasible" else {*STATUS_WORDS, "0", "1", "2", "3"}
    return bool(words) and words <= allowed


def is_stale(table: Cells, column: int, saved: bool) -> bool:
    """Whether the column tells of an earlier run, like `status` or `margin: stress <= 200`."""
    name = split_unit(tidy(table.headers[column]))[0].casefold()
    return (
        is_verdict(table, column)
        or (saved and (name in _TAKEN or bool(_COMPUTED.fullmatch(name))))
        or (": " in name and name.partition(": ")[0] in _TAKEN)
    )


def name_and_unit(table: Cells, column: int, taken: Container[str]) -> tuple[str, str | None]:
    """A name that NetCDF can hold and that the result does not use otherwise."""
    header = tidy("".join(c if c.isprintable() else " " for c in table.headers[column]))
    name, unit = split_unit(header) if header.endswith("]") else (header, None)
    name = name.replace("/", "_")[:_LONGEST_NAME].strip()
    if name in ("", "."):
        name = f"column_{letter(column)}"
    elif name.startswith("_"):  # as the file's own groups do
        name = f"column{name}"
    elif name in _TAKEN:
        name = f"given_{name}"
    while name in taken:
        name = f"{name}_{letter(column)}"
    return name, unit or table.units.get(column) or _unit_shown(table.columns[column])


def _unit_shown(cells: Any) -> str | None:
    """The unit that the number formats of a whole column show."""
    if isinstance(cells, np.ndarray):
        return None
    units = {
        cell.unit if isinstance(cell, ShownWithUnit) and cell.shown == cell else None
        for cell in cells
        if not is_empty(cell)
    }
    return units.pop() if len(units) == 1 else None


def carried_values(table: Cells, column: int, mark: DecimalMark, saved: bool) -> NDArray:
    """A carried column as numbers if that changes no cell's spelling, and otherwise as text."""
    cells = table.columns[column]
    if isinstance(cells, np.ndarray) and cells.ndim == 1:
        return cells
    if table.kind == "csv":
        cells = _plain_numbers([text_of(cell).strip() for cell in cells], mark) or cells
    kinds = {
        float if isinstance(cell, float) else type(cell) for cell in cells if not is_empty(cell)
    }
    complete = not any(map(is_empty, cells))
    if complete and kinds == {bool}:
        return np.array(cells, dtype=bool)
    if kinds <= {int, float} and all(abs(cell) < 2**53 for cell in cells if type(cell) is int):
        if float in kinds:
            return np.array([np.nan if is_empty(cell) else cell for cell in cells], dtype=float)
        if complete:
            return np.array(cells, dtype=int)
    texts = [storable(text_of(cell)) for cell in cells]
    if not (saved or table.in_memory):
        texts = [text.strip() for text in texts]
    # A result holds every text at the length of the longest.
    advice = f"Shorten the longest text in {table.title(column)}"
    require_memory(len(texts), max(map(len, texts)) // 2, advice)
    return np.array(texts, dtype=object)


def _plain_numbers(texts: list[str], mark: DecimalMark) -> list[Any] | None:
    """The texts as numbers, or None if one would be written differently, as 007 or 1.10 would."""
    numbers: list[Any] = []
    for text in texts:
        if not text or _WHOLE.fullmatch(text):
            numbers.append(int(text) if text else None)
            continue
        try:
            number = float(text.replace(",", "."))
        except ValueError:
            return None
        if repr(number) != text.replace(",", ".") or not (found := numeral(text)):
            return None
        if None not in found[:2] and mark.usual not in text:
            return None
        numbers.append(number)
    return numbers
