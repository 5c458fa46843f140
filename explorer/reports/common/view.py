"""What a report may ask of a result, and the blocks of text and tables that it makes of them.

`Result` calls the reports, so they cannot import it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import pandas as pd
import xarray as xr

from explorer.declare.declaration import Declaration
from explorer.record import Record
from explorer.runs import Runs


class ResultView(Protocol):
    data: xr.Dataset
    history: xr.Dataset
    # None in a result from a file.
    _declared: Declaration | None

    @property
    def _record(self) -> Record: ...

    @property
    def failures(self) -> pd.DataFrame: ...

    @property
    def _run_table(self) -> Runs: ...

    @property
    def _runs_frame(self) -> pd.DataFrame: ...

    @property
    def _picture(self) -> bytes | None: ...

    def to_dataframe(self) -> pd.DataFrame: ...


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
