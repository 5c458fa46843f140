"""A variable that chooses a row of the user's table."""

from typing import Any

import numpy as np

from explorer.declare.variables import CatalogRows
from explorer.errors import ExplorerError, warn_of_caveats

MOST_ROWS = 100_000


class Catalog(CatalogRows):
    """One row of a table, such as a steel or a bearing.

    A column that names an input of the model supplies it, and constraints, rules and objectives
    may use any column. A result holds the row's label under the variable's name, and its columns
    beside it. The search takes rows as near or far by their columns, not by their order.

    Parameters
    ----------
    table : pandas.DataFrame or path
        A DataFrame, whose index holds the labels; or a CSV or xlsx file, whose first column does.
        A header may carry a unit: `modulus (GPa)`.
    """

    def __init__(self, table: Any) -> None:
        import pandas as pd

        from explorer.spreadsheets.named_columns import read_table

        if isinstance(table, dict):
            raise ExplorerError(
                "Catalog needs a label for each row: give a DataFrame with the labels as its "
                "index, or a CSV or xlsx file with them in its first column"
            )
        frame, units, notes = read_table(table, labelled=True)
        warn_of_caveats(notes)
        if len(frame) > MOST_ROWS:
            raise ExplorerError(
                f"the catalogue has {len(frame):,} rows; the limit is {MOST_ROWS:,}"
            )
        if frame.index.has_duplicates:
            label = frame.index[frame.index.duplicated()][0]
            raise ExplorerError(f"the catalogue has the label {label!r} twice")
        numbered = pd.api.types.is_numeric_dtype(frame.index)
        labels = frame.index.tolist() if numbered else [str(each) for each in frame.index]
        columns = {str(name): _column(frame[name]) for name in frame}
        super().__init__(labels, columns, units)


def _column(series: Any) -> np.ndarray:
    if series.dtype.kind in "iuf":
        return np.array(series)
    blank = series.isna().tolist()
    cells = ["" if empty else cell for cell, empty in zip(series.tolist(), blank, strict=True)]
    return np.array(cells, dtype=object)
