"""A table as it was given, before any column has a meaning."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from explorer.errors import ExplorerError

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
