"""The data of the interactive panel, which panel.js draws with plotly."""

from typing import Any

import numpy as np
from markupsafe import Markup

from explorer.record import Record
from explorer.reports.common.charts.canvas import is_logarithmic, sentences, showing
from explorer.reports.common.rows import Column, Rows, rows_of
from explorer.reports.common.runs import runs_of, varying_columns
from explorer.reports.common.view import ResultView
from explorer.reports.html.downloads import has_own_runs
from explorer.status import INFEASIBLE, OK, STATUS_WORDS
from explorer.words import shown_unit

_MOST_DESIGNS, _LEAST_DESIGNS, _MOST_COLUMNS, _MOST_AXES = 2_000, 5, 80, 9
# A search's runs are all shown, as far as about 2 MB of numbers hold them.
_MOST_NUMBERS = 200_000
# Of its size: an axis with a smaller range would show only the solver's tolerance.
_FLAT = 1e-4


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
