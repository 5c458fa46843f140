"""The parts of a summary, which the terminal and the HTML report both show."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from explorer.words import amount


@dataclass
class Table:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]


# A text is a paragraph.
Block = str | Table
MOST_ROWS = 40


class Titles(NamedTuple):
    """Of a kind of analysis: its name in a summary's first line, and its heading in a report."""

    analysis: str
    section: str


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


def case_name(meta: Mapping[str, Any], case: int) -> str:
    """Such as `speed = 1.1 m/s, cam_angle = 40 degree`, for the cell with that number."""
    cases, units = meta["declaration"]["cases"], meta["declaration"]["units"]
    index = np.unravel_index(case, [len(values) for values in cases.values()])
    return ", ".join(
        f"{name} = {amount(values[i], units.get(name))}"
        for (name, values), i in zip(cases.items(), index, strict=True)
    )
