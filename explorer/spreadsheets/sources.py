"""A file, a dict of columns or a DataFrame as cells."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from explorer.errors import ExplorerError
from explorer.files import as_path
from explorer.spreadsheets import cells as limits
from explorer.spreadsheets.cells import Cells, too_large
from explorer.spreadsheets.csv_file import read_csv
from explorer.spreadsheets.headers import Vocabulary
from explorer.units.conversion import is_quantity

_ZIP = b"PK\x03\x04"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_NETCDF = b"\x89HDF"
_NO_UNIT = (None, "", "1")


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
        from explorer.spreadsheets.xlsx_file import read_xlsx

        return read_xlsx(data, path.name, vocabulary, sheet)
    if sheet is not None:
        raise ExplorerError(f"{path.name} is no xlsx workbook, so it has no sheet {sheet!r}")
    return read_csv(data, path.name, vocabulary)


def read_frame(frame: pd.DataFrame) -> Cells:
    named = [(_header(name), values) for name, values in frame.items()]
    for level, name in reversed(list(enumerate(frame.index.names))):
        index = frame.index.get_level_values(level)
        if name not in frame.columns and (name is not None or index.dtype.kind not in "iu"):
            named.insert(0, ("index" if name is None else _header(name), index))
    headers, columns = [name for name, _ in named], [_column(values) for _, values in named]
    table = Cells("the table", headers, columns, range(1, len(frame) + 1), "frame")
    if isinstance(units := frame.attrs.get("units"), Mapping):
        table.units = {
            i: str(units[name]) for i, name in enumerate(headers) if units.get(name) not in _NO_UNIT
        }
    return table


def read_dict(given: Mapping[Any, Any]) -> Cells:
    table = Cells("the table", [_header(name) for name in given], [], (), "dict")
    indexes = [values.index for values in given.values() if isinstance(values, pd.Series)]
    if any(not index.equals(indexes[0]) for index in indexes):
        raise ExplorerError(
            "the table's Series have different indexes, so it is unclear which values belong "
            "together; pass a DataFrame, or lists"
        )
    lengths = {}
    for position, values in enumerate(given.values()):
        if is_quantity(values) and np.ndim(values.magnitude):
            table.units[position], values = format(values.units, "D"), values.magnitude
        if isinstance(values, Mapping | set | frozenset):
            raise table.error(position, None, f"needs a list, not a {type(values).__name__}")
        if isinstance(values, str | bytes) or is_quantity(values) or not np.iterable(values):
            is_array = hasattr(values, "__array__") and not is_quantity(values)
            table.columns.append(_column([np.asarray(values)[()] if is_array else values]))
        else:
            table.columns.append(_column(values))
            lengths[position] = len(table.columns[-1])
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{table.headers[i]!r} has {n:,}" for i, n in lengths.items())
        raise ExplorerError(f"the table's columns differ in length: {listed}")
    count = next(iter(lengths.values()), 1)
    table.columns = [c if i in lengths else c * count for i, c in enumerate(table.columns)]
    table.row_numbers = range(1, count + 1)
    return table


def _header(name: Any) -> str:
    return " ".join(map(str, name)) if isinstance(name, tuple) else str(name)


def _column(values: Any) -> Any:
    """An array of numbers, or else a list of Python's own values with None for a missing one."""
    if np.ma.is_masked(values):
        values = values.tolist()
    elif hasattr(values, "__array__"):
        array = np.asarray(values)
        if array.dtype.kind in "iuf":
            return array.astype(int if np.can_cast(array.dtype, int) else float)
        values = pd.Series(array) if array.dtype.kind in "mM" and array.ndim == 1 else array
    return [
        None if each is pd.NA or each is pd.NaT else each.item() if _is_scalar(each) else each
        for each in values
    ]


def _is_scalar(value: Any) -> bool:
    return isinstance(value, np.number | np.bool_ | np.str_) and value.dtype.kind != "m"
