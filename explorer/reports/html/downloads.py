"""Tables as CSV files inside the page."""

import base64
import io
import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from explorer.errors import ExplorerError
from explorer.reports.common.blocks import Table
from explorer.reports.common.runs import varying_columns
from explorer.reports.common.view import ResultView
from explorer.spreadsheets.write.table import write_csv
from explorer.words import count

if TYPE_CHECKING:
    import pandas as pd

# About 2 MB in the page.
_MOST_CELLS = 80_000
# A sampling analysis's runs are many and alike, so fewer of them stand for the rest.
_MOST_SAMPLED_CELLS = 20_000
# The runs of a slow model are costly, and are never left out.
_FEWEST_RUNS = 300
# Unless they hold long arrays, which would make the page too large to send.
_MOST_RUN_CELLS = 400_000
_NEGATIVE_NUMBER = re.compile(r"-\d+(\.\d+)?(e[-+]\d+)?")


@dataclass(frozen=True)
class Download:
    file: str
    what: str
    # Empty if the table is too large for the page.
    address: str


def downloads_of(result: ResultView, stem: str) -> list[Download]:
    """The result's table and its runs, with every digit."""
    data, found = result.data, []
    if not data.data_vars:
        return []
    too_large = Download(
        "", "The result is too large for this page; its saved file has it all.", ""
    )
    if sum(array.size for array in data.data_vars.values()) > _MOST_CELLS:
        found.append(too_large)
    else:
        try:
            frame = result.to_dataframe()
        except ExplorerError as error:
            found.append(Download("", f"There is no table: {error}.", ""))
        else:
            what = f"the result, {count(len(frame), 'row')}"
            found.append(
                too_large
                if frame.size > 4 * _MOST_CELLS
                else Download(f"{stem}.csv", what, _address(frame))
            )
    if has_own_runs(result) and len(runs := result._runs_frame):
        total = runs.attrs.get("total", len(runs))
        cells = _MOST_CELLS if result._record.is_optimum else _MOST_SAMPLED_CELLS
        rows = np.random.default_rng(0).permutation(len(runs))[
            : max(cells // varying_columns(runs), _FEWEST_RUNS)
        ]
        runs = runs.iloc[np.sort(rows)]
        what = (
            f"all {count(total, 'run')}"
            if len(runs) == total
            else f"{len(runs):,} of {total:,} runs"
        )
        if runs.size > _MOST_RUN_CELLS:
            what = "The runs are too large for this page; the result's saved file has them."
            found.append(Download("", what, ""))
        else:
            found.append(Download(f"{stem}_runs.csv", what, _address(runs)))
    return found


def has_own_runs(result: ResultView) -> bool:
    """A table of designs is its runs; any other analysis made runs that its arrays do not hold."""
    return "status" not in result.data or result._record.is_optimum


def as_download(table: Table) -> str:
    """The table as the page shows it."""
    import pandas as pd

    # As text, a negative number would be taken for a formula and be escaped.
    rows = [[float(c) if _NEGATIVE_NUMBER.fullmatch(c) else c for c in row] for row in table.rows]
    return _address(pd.DataFrame(rows, columns=list(table.columns), dtype=object))


def file_name(title: str) -> str:
    return "_".join(re.findall(r"\w+", title.partition(": ")[0].lower()))[:60] or "table"


def _address(frame: "pd.DataFrame") -> str:
    text = io.StringIO()
    write_csv(text, frame)
    # Excel needs the mark to recognise UTF-8.
    encoding = "ascii" if text.getvalue().isascii() else "utf-8-sig"
    content = text.getvalue().encode(encoding, "backslashreplace")
    return f"data:text/csv;base64,{base64.b64encode(content).decode()}"
