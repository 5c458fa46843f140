"""The data of the interactive panel, which panel.js draws with plotly."""

from typing import Any

import numpy as np
from markupsafe import Markup

from explorer.reports.common.blocks import shown_unit
from explorer.reports.common.charts.canvas import sentences, showing
from explorer.reports.common.designs import objectives
from explorer.reports.common.rows import Column, rows_of
from explorer.reports.common.view import ResultView
from explorer.status import INFEASIBLE, OK, STATUS_WORDS

_MOST_DESIGNS, _LEAST_DESIGNS, _MOST_COLUMNS, _MOST_AXES = 2_000, 5, 80, 9


def panel_of(result: ResultView) -> dict[str, Any] | None:
    """For a front, a sample or a table with enough designs to browse."""
    data = result.data
    if "status" not in data or not {"sample", "design"} & {*data["status"].dims}:
        return None
    rows = rows_of(result, _MOST_DESIGNS, most_outputs=_MOST_COLUMNS // 2)
    inputs = [each for each in (*rows.inputs, *rows.cases) if each.varies]
    outputs = [each for each in rows.outputs if each.varies]
    total = len(inputs) + len(outputs)
    if np.isin(rows.status, (OK, INFEASIBLE)).sum() < _LEAST_DESIGNS or total < 2:
        return None
    inputs = inputs[: _MOST_COLUMNS - len(outputs)]
    columns = [*inputs, *outputs]
    names = [each.name for each in columns]
    goals = [names.index(name) for name in objectives(result.meta) if name in names]
    # The objectives and a few outputs first, and inputs in what room is left.
    last = [*goals, *range(len(inputs), len(columns))]
    wanted = [*last[: len(goals) + 3], *range(len(inputs)), *last]
    up = last[0] if last else 1
    across = goals[1] if len(goals) > 1 else int(up == 0)
    axes = sorted([i for i in dict.fromkeys(wanted) if not _is_flat(columns[i])][:_MOST_AXES])
    axes = axes if len(axes) > 1 else sorted({across, up})
    return {
        "columns": [_column(each) for each in columns],
        "carried": [_column(each) for each in rows.carried[:3]],
        "axes": axes,
        "x": across,
        "y": up,
        "status": [STATUS_WORDS[code] for code in rows.status],
        "dimension": data["status"].dims[-1],
        "index": rows.index.tolist(),
        "marked": rows.marked,
        "markedAs": "compromise" if len(goals) > 1 else "best feasible",
        "caption": sentences(rows.caption, showing(len(columns), total, "quantities")),
    }


def _is_flat(column: Column) -> bool:
    """Such as an output that sits on its limit: an axis would show only the solver's tolerance."""
    values = column.coded()[0]
    if np.isnan(values).all():
        return True
    return bool(np.nanmax(values) - np.nanmin(values) < 1e-4 * np.nanmax(np.abs(values)))


def _column(column: Column) -> dict[str, Any]:
    values, labels = column.coded()
    return {
        "name": column.name,
        "unit": shown_unit(column.unit),
        "labels": labels,
        "values": [None if np.isnan(each) else float(f"{each:.9g}") for each in values],
        # JSON has no infinity, so those rows are listed with their signs.
        "infinite": {row: int(sign) for row, sign in enumerate(column.infinite) if sign},
    }


def plotly_script() -> Markup:
    from plotly.offline import get_plotlyjs

    return Markup(get_plotlyjs())
