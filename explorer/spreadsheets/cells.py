"""A table's cells before any column has a meaning: their numbers, and text that must stay text."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from explorer.errors import Caveat, ExplorerError

MOST_BYTES = 100_000_000
MOST_CELLS = 10_000_000
# A worksheet's own limits.
MOST_ROWS = 1_048_576
MOST_COLUMNS = 16_384
LONGEST_XLSX_TEXT = 32_767

# The first rows of the sheets that stand beside a saved result. They hold no designs.
NOTES_HEADERS = ("Notes on these results",)
ASSUMED_HEADERS = ("Input without a column", "Value that was used", "Unit", "Taken from")

Row = tuple[int, list[Any]]  # its number as the user sees it, and its cells
# Also after apostrophes, so that a text which itself starts with one comes back whole.
_FORMULA = re.compile(r"'*[=+\-@＝＋－＠\s\0]")
_SIGNED_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?")
_TEXT_FORMULA = re.compile(r'="([^"]*)"')
# XML cannot hold most control characters, and turns a carriage return into a line feed.
_NOT_XML = re.compile(r"[\0-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4})")
_XML_ESCAPE = re.compile(r"_x(00[01][0-9A-F]|005F|FFF[EF])_")
_SIGNS = str.maketrans(
    "−–\xa0\u202f\u2009’０１２３４５６７８９．－", "--   '0123456789.-", "\u200b\u200e\u200f\ufeff"
)
_AMOUNT = re.compile(
    r"([-+]?)([0-9.,](?:[0-9.,]|[ '](?=[0-9]{3}))*)([eEеЕ][-+]?[0-9]+)?"
    r"(?![0-9])\s*((?:1\s*/|[^\d\s.,+\-*/:']).*)?"
)
_SPELLINGS = {
    mark: re.compile(
        rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?P<group>[ '{other}])[0-9]{{3}}(?:(?P=group)[0-9]{{3}})*)"
        rf"(?:[{mark}][0-9]*)?"
    )
    for mark, other in (".,", ",.")
}
_LONGEST = 200


@dataclass(frozen=True)
class Unreadable:
    """A cell that holds no usable value, such as a date or an error."""

    text: str
    reason: str

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Percentage:
    """A cell that stores 0.25 and shows 25%."""

    fraction: float

    def __str__(self) -> str:
        return f"{self.fraction * 100:.15g}%"


class ShownWithUnit(float):
    """A cell that stores 2.5 and shows "2.5 cm", by its number format."""

    unit: str
    # A format may also divide by 1000, to show 2500 as "2.5 kN".
    shown: float


@dataclass
class Cells:
    """Columns of equal length under their headers."""

    source: str
    headers: list[str]
    columns: list[Any]
    row_numbers: Sequence[int]
    kind: str  # "csv", "xlsx", "dict" or "frame"
    # Of a CSV file with several columns; it hints at the decimal mark.
    delimiter: str | None = None
    # Units that are known beside the headers, by column.
    units: dict[int, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def in_memory(self) -> bool:
        return self.kind in ("dict", "frame")

    def title(self, column: int) -> str:
        header = shown(self.headers[column])
        return f"column {header}" if self.in_memory else f"column {letter(column)} ({header})"

    def place(self, column: int, row: int | None = None) -> str:
        if row is None:
            return f"{self.source}, {self.title(column)}"
        counting = " (counting from 1)" if self.in_memory else ""
        return f"{self.source}, row {self.row_numbers[row]}{counting}, {self.title(column)}"

    def error(self, column: int, row: int | None, problem: object) -> ExplorerError:
        return ExplorerError(f"{self.place(column, row)}: {problem}")

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def keep_rows(self, rows: Sequence[int]) -> None:
        self.columns = [
            column[list(rows)] if isinstance(column, np.ndarray) else [column[i] for i in rows]
            for column in self.columns
        ]
        self.row_numbers = [self.row_numbers[i] for i in rows]


def is_empty(cell: Any) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    return cell is None or (isinstance(cell, float) and math.isnan(cell))


def text_of(cell: Any) -> str:
    return cell if isinstance(cell, str) else "" if is_empty(cell) else str(cell)


def shown(cell: Any) -> str:
    """A cell, quoted and short enough for a message."""
    text = text_of(cell).strip()
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def letter(column: int) -> str:
    """A spreadsheet's name for a column.

    >>> letter(0), letter(25), letter(26)
    ('A', 'Z', 'AA')
    """
    return (letter(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def too_large(source: str, excess: str) -> ExplorerError:
    return ExplorerError(
        f"{source} is too large: it has {excess}. The limit for a file is "
        f"{MOST_BYTES // 10**6} MB (unpacked), {MOST_ROWS:,} rows, {MOST_COLUMNS:,} columns and "
        f"{MOST_CELLS:,} cells; split it, or pass a DataFrame"
    )


def looks_like_formula(text: str) -> bool:
    return bool(_FORMULA.match(text)) and not _SIGNED_NUMBER.fullmatch(text)


def escape_csv(text: str) -> str:
    return f"'{text}" if looks_like_formula(text) else text


def unescape_csv(text: str) -> str:
    """Undo `escape_csv`, and the ="007" with which other programs keep leading zeros."""
    if text.startswith("'") and looks_like_formula(text[1:]):
        return text[1:]
    match = _TEXT_FORMULA.fullmatch(text)
    return match[1] if match else text


def escape_xlsx(text: str) -> str:
    return _NOT_XML.sub(lambda match: f"_x{ord(match[0]):04X}_", text)


def unescape_xlsx(text: str) -> str:
    return _XML_ESCAPE.sub(lambda match: chr(int(match[1], 16)), text)


class Numeral(NamedTuple):
    """A text's value if the decimal mark is a point and if it is a comma; None if it cannot be."""

    point: float | None
    comma: float | None
    unit: str
    # The sign between its groups of three digits, if that is beyond doubt.
    grouped_by: str | None = None


def numeral(text: str) -> Numeral | None:
    """The readings of a text such as "1 234,5 mm", or None if it is not of that form."""
    text = text.translate(_SIGNS).strip().removeprefix("'")
    if text in ("inf", "-inf"):
        return Numeral(float(text), float(text), "")
    match = _AMOUNT.fullmatch(text) if len(text) <= _LONGEST else None
    if not match or not match[2].strip(".,"):
        return None
    sign, digits, exponent, unit = match.groups("")
    values: dict[str, float] = {}
    group = None
    for mark, spelling in _SPELLINGS.items():
        spelt = spelling.fullmatch(digits)
        if spelt and not (spelt["group"] and exponent):
            group = spelt["group"]
            plain = sign + (digits.replace(group, "") if group else digits).replace(mark, ".")
            is_whole = mark not in digits and not exponent and len(plain) < 19
            values[mark] = int(plain) if is_whole else float(f"{plain}e{exponent[1:] or 0}")
    if not values or any(abs(value) == float("inf") for value in values.values()):
        return None
    return Numeral(values.get("."), values.get(","), unit, group if len(values) == 1 else None)


def is_bare_number(cell: Any) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, int | float) and not isinstance(cell, bool)
    found = numeral(cell)
    return found is not None and not found.unit


class DecimalMark:
    """Settles 1,234 and 1.234 from the table's other numbers, or refuses them."""

    def __init__(self, cells: Cells, columns: Iterable[int]) -> None:
        self._cells = cells
        self._columns = list(columns)
        self._noted: set[int] = set()

    @cached_property
    def _evidence(self) -> tuple[set[str], set[str | None]]:
        """The decimal marks and the signs for thousands that the inputs use beyond doubt."""
        marks, groups = set(), set()
        for column in self._columns:
            for text in {cell for cell in self._cells.columns[column] if isinstance(cell, str)}:
                found = numeral(text)
                if found and (found.point is None or found.comma is None):
                    marks.add("," if found.point is None else ".")
                    groups.add(found.grouped_by)
        return marks, groups

    @property
    def usual(self) -> str:
        marks = self._evidence[0]
        return "," if marks == {","} or (not marks and self._cells.delimiter == ";") else "."

    def value(self, found: Numeral, cell: str, column: int) -> float:
        if found.point is None or found.comma is None:
            return next(value for value in (found.point, found.comma) if value is not None)
        if found.point == found.comma:
            return found.point
        cells, (marks, groups) = self._cells, self._evidence
        text = shown(cell)
        fraction, thousands = sorted((found.point, found.comma), key=abs)
        sign = "." if fraction == found.point else ","
        is_standard = cells.delimiter == "," or cells.in_memory
        if marks == {sign} or (not marks and sign == "." and is_standard):
            return fraction
        if not marks and (sign == ",") == (cells.delimiter == ";"):
            value = fraction
        elif len(marks) == 1 and (sign in groups or sign == cells.delimiter):
            value = thousands
        else:
            mark = "." if cells.delimiter == "," else sign
            raise ExplorerError(
                f"{text} is ambiguous: it may mean {fraction:g} or {thousands}; write "
                f"{f'{fraction:.4f}'.replace('.', mark)} or {thousands}"
            )
        if column not in self._noted:
            self._noted.add(column)
            cells.note(
                Caveat(
                    f"In {cells.title(column)}, {text} was read as {value:g}, not as "
                    f"{fraction if value == thousands else thousands:g}, as were others like it."
                )
            )
        return value
