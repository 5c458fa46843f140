"""The data inside the page: that of the panel which panel.js draws, and tables to download."""

import base64
import io
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup

from explorer.errors import ExplorerError
from explorer.record import Record
from explorer.reports.charts.canvas import is_logarithmic, sentences, showing
from explorer.reports.common.rows import Column, Rows, rows_of, runs_of, varying_columns
from explorer.reports.common.view import ResultView, Table
from explorer.spreadsheets.write import write_csv
from explorer.status import INFEASIBLE, OK, STATUS_WORDS
from explorer.words import count, shown_unit

_MOST_DESIGNS, _LEAST_DESIGNS, _MOST_COLUMNS, _MOST_AXES = 2_000, 5, 80, 9
# A search's runs are all shown, as far as about 2 MB of numbers hold them.
_MOST_NUMBERS = 200_000
# Of its size: an axis with a smaller range would show only the solver's tolerance.
_FLAT = 1e-4
# About 2 MB in the page.
_MOST_CELLS = 80_000
# A sampling analysis's runs are many and alike, so fewer of them stand for the rest.
_MOST_SAMPLED_CELLS = 20_000
# The runs of a slow model are costly, and are never left out.
_FEWEST_RUNS = 300
# Unless they hold long arrays, which would make the page too large to send.
_MOST_RUN_CELLS = 400_000
_NEGATIVE_NUMBER = re.compile(r"-\d+(\.\d+)?(e[-+]\d+)?")


def panels_of(result: ResultView) -> list[dict[str, Any]]:
    return [each for each in (designs_panel(result), runs_panel(result)) if each]


def designs_panel(result: ResultView) -> dict[str, Any] | None:
    """For a front, a sample or a table with enough designs to browse."""
    data = result.data
    if "status" not in data or not {"sample", "design"} & {*data["status"].dims}:
        return None
    rows = rows_of(result, _MOST_DESIGNS, most_outputs=_MOST_COLUMNS // 2)
    panel = _panel(rows, result._record, rows.inputs)
    own = {"title": "Browse the designs", "noun": "design", "dimension": data["status"].dims[-1]}
    return panel and panel | own | {"open": True}


def runs_panel(result: ResultView) -> dict[str, Any] | None:
    """Every model call. That of a sampling analysis is thinned, and drawn only when asked for."""
    if not has_own_runs(result):
        return None
    is_search = result._record.is_optimum
    width = min(varying_columns(result._runs_frame), _MOST_COLUMNS)
    rows = runs_of(result, _MOST_NUMBERS // width if is_search else _MOST_DESIGNS)
    if rows is None:
        return None
    # The rows of a thinned table keep their order, but not their numbers.
    is_whole = result._runs_frame.attrs.get("total", 0) <= len(result._runs_frame)
    order = (
        [Column("run", None, rows.index, "run number" if is_whole else "order of the runs")]
        if is_search
        else []
    )
    panel = _panel(rows, result._record, [*order, *rows.inputs])
    own = {"title": "Browse the runs", "noun": "run", "dimension": "run"}
    return panel and panel | own | {"open": is_search and "design" not in result.data.dims}


def _panel(rows: Rows, record: Record, given: list[Column]) -> dict[str, Any] | None:
    inputs = [each for each in (*given, *rows.cases) if each.varies]
    outputs = [each for each in rows.outputs if each.varies]
    total = len(inputs) + len(outputs)
    if np.isin(rows.status, (OK, INFEASIBLE)).sum() < _LEAST_DESIGNS or total < 2:
        return None
    outputs = outputs[: _MOST_COLUMNS // 2]
    inputs = inputs[: _MOST_COLUMNS - len(outputs)]
    columns = [*inputs, *outputs]
    places = {each.name: i for i, each in enumerate(columns)}
    goals = [places[name] for name in record.objectives if name in places]
    # The objectives and a few outputs first, and inputs in what room is left.
    last = [*goals, *range(len(inputs), len(columns))]
    wanted = [*list(dict.fromkeys(last))[: len(goals) + 3], *range(len(inputs)), *last]
    up = last[0] if last else 1
    across = goals[1] if len(goals) > 1 else int(up == 0)
    axes = sorted([i for i in dict.fromkeys(wanted) if not _is_flat(columns[i])][:_MOST_AXES])
    return {
        "columns": [_column(each) for each in columns],
        "carried": [_column(each) for each in rows.carried[:3]],
        "axes": axes if len(axes) > 1 else sorted({across, up}),
        "x": across,
        "y": up,
        "status": [STATUS_WORDS[code] for code in rows.status],
        "index": rows.index.tolist(),
        "marked": rows.marked,
        "markedAs": "compromise" if len(goals) > 1 else "best feasible",
        "caption": sentences(rows.caption, showing(len(columns), total, "quantities")),
    }


def _is_flat(column: Column) -> bool:
    """Such as an output that sits on its limit."""
    values = column.coded()[0]
    if np.isnan(values).all():
        return True
    return bool(np.nanmax(values) - np.nanmin(values) < _FLAT * np.nanmax(np.abs(values)))


def _column(column: Column) -> dict[str, Any]:
    values, labels = column.coded()
    return {
        "name": column.title,
        "log": column.is_numeric and is_logarithmic(values),
        "unit": shown_unit(column.unit),
        "labels": labels,
        "values": [None if np.isnan(each) else float(f"{each:.7g}") for each in values],
        # JSON has no infinity, so those rows are listed with their signs.
        "infinite": {row: int(sign) for row, sign in enumerate(column.infinite) if sign},
    }


def plotly_script() -> Markup:
    from plotly.offline import get_plotlyjs

    return Markup(get_plotlyjs())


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
    # As text, a negative number would be taken for a formula and be escaped.
    rows = [[float(c) if _NEGATIVE_NUMBER.fullmatch(c) else c for c in row] for row in table.rows]
    return _address(pd.DataFrame(rows, columns=list(table.columns), dtype=object))


def file_name(title: str) -> str:
    return "_".join(re.findall(r"\w+", title.partition(": ")[0].lower()))[:60] or "table"


def _address(frame: pd.DataFrame) -> str:
    text = io.StringIO()
    write_csv(text, frame)
    # Excel needs the mark to recognise UTF-8.
    encoding = "ascii" if text.getvalue().isascii() else "utf-8-sig"
    content = text.getvalue().encode(encoding, "backslashreplace")
    return f"data:text/csv;base64,{base64.b64encode(content).decode()}"
