"""Each output against each variable, through the optimum."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.patches import Patch
from numpy.typing import NDArray

from explorer.reports.common.charts import marks
from explorer.reports.common.charts.canvas import (
    BLUE,
    PALE,
    Chart,
    axis_title,
    finite,
    fit_scale,
    legend,
    name_ticks,
    sentences,
    showing,
    style,
    title_of,
    within_reach,
)
from explorer.reports.common.charts.lines import shade_statuses
from explorer.reports.common.designs import chosen, constant_bounds
from explorer.reports.common.quantities import envelope, output_names
from explorer.reports.common.view import ResultView
from explorer.reports.optimize.slice_fit import estimated
from explorer.reports.optimize.slices import MOST_SLICES, Slice, centre_of, slices_through
from explorer.words import listed, percent

_MOST_OUTPUTS, _FEWEST_OUTPUTS, _MOST_COLUMNS = 7, 4, 4
_ROW_HEIGHT = 1.2  # inches


@dataclass(frozen=True)
class _Output:
    """For each slice, its values; an estimate has the ends of its band in two more rows."""

    optimum: xr.DataArray
    lines: list[NDArray]
    limits: list[float]


def slice_charts(result: ResultView, evaluated: ResultView | None) -> list[Chart]:
    """`evaluated` is the result for `slice_designs`, if they were run."""
    record, choice = result._record, chosen(result)
    if (whole := centre_of(result)) is None or choice is None:
        return []
    cell, slices = envelope(whole, record), slices_through(whole, record)
    outputs = [name for name in output_names(cell, record) if not cell[name].dims]
    outputs = [name for name in outputs if name not in record.variables]
    named = len({*outputs} & {*record.objectives, *record.constrained})
    names = outputs[: min(max(named, _FEWEST_OUTPUTS), _MOST_OUTPUTS)]
    statuses = None
    if evaluated is not None:
        shown, source = slices[:MOST_SLICES], ""
        data = envelope(evaluated.data, evaluated._record)
        cuts = np.cumsum([len(each.values) for each in shown])[:-1]
        lines = {n: np.split(data[n].values[None], cuts, axis=1) for n in names if n in data}
        statuses = np.split(data["status"].values, cuts)
    else:
        numeric = [each for each in slices if each.is_numeric]
        shown = numeric[:MOST_SLICES]
        fits, runs = estimated(result, whole, numeric, shown, names) if shown else ({}, 0)
        lines = {name: fit.lines for name, fit in fits.items()}
        error = max((fit.error for fit in fits.values()), default=0.0)
        source = (
            f"The lines are estimated from {runs:,} of the search's runs, and end where those tell "
            f"too little. Their cross-validated error is {percent(max(error, 0.001))} of the runs' "
            "spread, or less."
        )
        if missing := [record.spelled(name) for name in names if name not in fits]:
            source += f" They give no good estimate of {listed(missing)}."
    if not lines or not shown:
        return []
    rows = [
        _Output(cell[n], lines[n], constant_bounds(whole, record, n)) for n in names if n in lines
    ]
    cases = record.cases
    case = (
        np.ravel_multi_index([choice.place[n] for n in cases], result.data["evaluations"].shape)
        if cases
        else 0
    )
    caption = sentences(
        f"One variable moves, and the others stay as in {choice.words}"
        + (f", at {record.case_name(int(case))}." if cases else "."),
        source,
        "It shows the nominal design, without scatter." if record.reliability else "",
        showing(len(rows), len(outputs), "outputs"),
        showing(len(shown), len(slices), "variables"),
    )
    found, title = list[Chart](), "Each output against each variable"
    for columns in np.array_split(np.arange(len(shown)), math.ceil(len(shown) / _MOST_COLUMNS)):
        draw = partial(_draw, rows=rows, slices={i: shown[i] for i in columns}, statuses=statuses)
        height = max(3.0, 0.9 + _ROW_HEIGHT * len(rows))
        found.append(
            Chart(
                f"{title}, continued" if found else title,
                draw,
                height,
                "" if found else caption,
                extra=True,
            )
        )
    return found


def _draw(
    figure: Any, rows: list[_Output], slices: dict[int, Slice], statuses: list[NDArray] | None
) -> None:
    grid = figure.subplots(len(rows), len(slices), sharex="col", sharey="row", squeeze=False)
    entries: dict[str, Any] = {}
    for axes in grid.flat:
        style(axes)
    for axes, row in zip(grid[:, 0], rows, strict=True):
        axes.set_ylabel(title_of(row.optimum, 17))
        fit_scale(axes, "y", np.concatenate([row.lines[i][0] for i in slices]).astype(float))
    for column, (i, along) in enumerate(slices.items()):
        x, at = _lay_axis(grid[-1, column], along, 88 // len(slices))
        for axes, row in zip(grid[:, column], rows, strict=True):
            y, *band = row.lines[i].astype(float)
            is_dotted = len(x) <= 16
            look = {
                "marker": "o" if is_dotted else "",
                "linestyle": "-" if along.is_numeric else "",
            }
            axes.plot(x, finite(y), color=BLUE, linewidth=1.6, markersize=3.5, **look)
            entries |= marks.infinite(axes, x, y, BLUE)
            if band:
                axes.fill_between(x, *band, color=PALE, linewidth=0)
                entries["estimate, with its 95% band"] = (Patch(color=PALE), marks.line(color=BLUE))
            star = marks.STAR | {"markersize": 11}
            entries["this design"] = axes.plot(at, finite(row.optimum.values), **star)[0]
            if statuses is not None:
                entries |= shade_statuses(axes, x, statuses[i])
    for own, row in zip(grid, rows, strict=True):
        for limit in within_reach(row.limits, np.array(own[0].get_ylim())):
            for axes in own:
                entries["limit"] = axes.axhline(limit, **marks.LIMIT)
    figure.align_ylabels(grid[:, 0])
    legend(figure, entries)


def _lay_axis(axes: Any, along: Slice, characters: int) -> tuple[NDArray, float]:
    """Where the slice's values lie, and the optimum's."""
    axes.set_xlabel(axis_title(along.label, along.unit, characters))
    if not along.is_numeric:
        labels = along.values.tolist()
        name_ticks(axes.xaxis, labels, characters)
        axes.set_xlim(-0.5, len(labels) - 0.5)
        return np.arange(len(labels), dtype=float), labels.index(along.optimum)
    x = along.values.astype(float)
    fit_scale(axes, "x", x)
    axes.set_xlim(x[0], x[-1])
    return x, along.optimum
