"""Tables as CSV and xlsx, with units in the headers and every digit of every number."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

import pandas as pd

from explorer.errors import ExplorerError
from explorer.files import replacing
from explorer.record import Record
from explorer.spreadsheets import cells as limits
from explorer.spreadsheets.cells import escape_csv, escape_xlsx

_CHUNK = 10_000
# Semicolons and tabs too, at which a spreadsheet of another locale would start a new cell.
_NEEDS_QUOTES = re.compile(r'[,;\t"\r\n]')


def write_table(
    path: Path,
    frame: pd.DataFrame,
    *,
    record: Record | None = None,
    failures: pd.DataFrame | None = None,
) -> None:
    """Write xlsx or CSV, as the name says. A failure leaves the old file as it was.

    With a result's `record` and `failures`, a workbook also has its notes and assumed values.
    """
    if path.suffix.lower() == ".xlsx":
        from explorer.spreadsheets.workbook import write_workbook

        _check_fits(path, frame)
        rows = (row for chunk in _chunks(frame) for row in chunk)
        with replacing(path) as temporary:
            write_workbook(temporary, frame, _headers(frame), rows, record, failures)
        return
    with replacing(path) as temporary:
        # Excel needs the mark to recognise UTF-8, and plain ASCII is better off without it.
        encoding = "utf-8" if all(map(str.isascii, _texts(frame))) else "utf-8-sig"
        with temporary.open("w", encoding=encoding, errors="backslashreplace", newline="") as file:
            write_csv(file, frame)


def write_csv(stream: TextIO, frame: pd.DataFrame) -> None:
    stream.write(",".join(map(_csv_cell, _headers(frame))) + "\n")
    for rows in _chunks(frame):
        stream.write("".join(",".join(map(_csv_cell, row)) + "\n" for row in rows))


def _headers(frame: pd.DataFrame) -> list[str]:
    units = frame.attrs.get("units", {})
    return [
        str(name) if units.get(name) in (None, "", "1") else f"{name} [{units[name]}]"
        for name in frame.columns
    ]


def _texts(frame: pd.DataFrame) -> Iterator[str]:
    yield from _headers(frame)
    for _, column in frame.items():
        if column.dtype.kind not in "biuf":
            yield from map(str, column.unique())


def _chunks(frame: pd.DataFrame) -> Iterator[Iterator[tuple[Any, ...]]]:
    for start in range(0, len(frame), _CHUNK):
        part = frame.iloc[start : start + _CHUNK]
        yield zip(*(column.tolist() for _, column in part.items()), strict=True)


def _csv_cell(value: Any) -> str:
    if isinstance(value, int | float):
        return str(value) if value == value else ""
    text = escape_csv("" if value is None else str(value))
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _check_fits(path: Path, frame: pd.DataFrame) -> None:
    def check(what: str, size: int, most: int) -> None:
        if size > most:
            raise ExplorerError(
                f"cannot save {path.name}: the table has {size:,} {what}, and xlsx holds at most "
                f"{most:,}; save it as .csv or .nc"
            )

    check("rows", len(frame), limits.MOST_ROWS - 1)
    check("columns", len(frame.columns), limits.MOST_COLUMNS)
    longest = max((len(escape_xlsx(text)) for text in _texts(frame)), default=0)
    check("characters in one cell", longest, limits.LONGEST_XLSX_TEXT)
