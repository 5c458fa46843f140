"""A file, a dict of columns or a DataFrame as cells."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from explorer.errors import ExplorerError
from explorer.files import as_path
from explorer.spreadsheets import cells as limits
from explorer.spreadsheets.cells import Cells, too_large
from explorer.spreadsheets.headers import Vocabulary
from explorer.spreadsheets.read.csv_file import read_csv
from explorer.spreadsheets.read.in_memory import read_dict, read_frame

_ZIP = b"PK\x03\x04"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_NETCDF = b"\x89HDF"


@dataclass(frozen=True)
class NamedSheet:
    """One named sheet of a workbook."""

    path: Path
    name: str


def read_cells(given: Any, vocabulary: Vocabulary) -> Cells:
    if isinstance(given, NamedSheet):
        return _read_file(given.path, vocabulary, given.name)
    if isinstance(given, pd.DataFrame):
        return read_frame(given)
    if isinstance(given, Mapping):
        return read_dict(given)
    if isinstance(given, str | PathLike):
        return _read_file(as_path(given), vocabulary)
    raise ExplorerError(
        "a table is a dict of columns such as {'width': [1, 2]}, a DataFrame, or the path of "
        f"a CSV or xlsx file, not a {type(given).__name__}"
    )


def _read_file(path: Path, vocabulary: Vocabulary, sheet: str | None = None) -> Cells:
    """By its contents, since a file's name may lie."""
    try:
        if (size := path.stat().st_size) > limits.MOST_BYTES:
            raise too_large(path.name, f"{size / 1e6:,.0f} MB")
        with path.open("rb") as file:
            data = file.read(limits.MOST_BYTES + 1)  # a pipe has no size
    except FileNotFoundError:
        raise ExplorerError(f"there is no file {path}") from None
    except (OSError, ValueError) as error:
        raise ExplorerError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if len(data) > limits.MOST_BYTES:
        raise too_large(path.name, f"more than {limits.MOST_BYTES / 1e6:,.0f} MB")
    if data.startswith(_OLD_OFFICE):
        raise ExplorerError(
            f"{path.name} is an old .xls workbook, or has a password; save it as .xlsx without "
            "one, or as CSV"
        )
    if data.startswith(_NETCDF):
        raise ExplorerError(f"{path.name} is no table; for a result, pass its .to_dataframe()")
    if data.startswith(_ZIP):
        from explorer.spreadsheets.read.xlsx_file import read_xlsx

        return read_xlsx(data, path.name, vocabulary, sheet)
    if sheet is not None:
        raise ExplorerError(f"{path.name} is no xlsx workbook, so it has no sheet {sheet!r}")
    return read_csv(data, path.name, vocabulary)
