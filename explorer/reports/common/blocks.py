"""The parts of a summary, which the terminal and the HTML report both show."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass
class Table:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]


# A text is a paragraph.
Block = str | Table
MOST_ROWS = 40


@dataclass(frozen=True)
class Finding:
    """One part of the short answer that opens a report."""

    title: str
    # The first is the answer itself.
    blocks: list[Block]
    small_print: str = ""


def table(
    title: str, columns: Sequence[str], rows: Sequence[Sequence[str]], most: int = MOST_ROWS
) -> list[Block]:
    """A table of the first `most` rows, without its empty columns; nothing if it has no rows."""
    kept = [i for i in range(len(columns)) if any(row[i] for row in rows)]
    if len(rows) > most:
        title += f" (the first {most} of {len(rows):,})"
    shown = [[row[i] for i in kept] for row in rows[:most]]
    return [Table(title, [columns[i] for i in kept], shown)] if rows else []
