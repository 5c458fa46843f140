"""An optimization: one optimum, an optimum for each case, or a front."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from explorer.reports.common.charts import heat
from explorer.reports.common.charts.canvas import (
    SERIES,
    Chart,
    legend,
    literal,
    sentences,
    showing,
    spread,
    style,
    title_of,
)
from explorer.reports.common.charts.curves import curve_charts
from explorer.reports.common.charts.grid import cut
from explorer.reports.common.charts.margins import margin_charts
from explorer.reports.common.charts.over_grid import over_grid
from explorer.reports.common.view import ResultView
from explorer.reports.optimize import front
from explorer.reports.optimize.convergence import convergence_charts
from explorer.reports.optimize.ranges import range_charts
from explorer.reports.reliability import figures as reliability
from explorer.status import INFEASIBLE, OK

_MOST_VECTORS = 2


def charts(result: ResultView) -> list[Chart]:
    data, record = result.data, result._record
    if "status" not in data or not data["status"].isin([OK, INFEASIBLE]).any():
        return []
    checks, progress = reliability.by_constraint(result), convergence_charts(result)
    curves = curve_charts(result)
    if data["status"].size == 1:
        cell = data.squeeze(data["status"].dims)
        ranges = _extras(range_charts(cell, record)) if progress else range_charts(cell, record)
        return [*margin_charts(cell, record), *ranges, *curves, *checks, *progress]
    if "design" in data.dims:
        return [*front.charts(result), *_extras([*curves, *checks, *progress])]
    return [
        *_across_cases(result),
        *_extras([*_vectors(result), *curves, *_binding(result), *checks, *progress]),
    ]


def _extras(found: list[Chart]) -> list[Chart]:
    return [chart.as_extra() for chart in found]


def _across_cases(result: ResultView) -> list[Chart]:
    data, record = result.data, result._record
    names = dict.fromkeys([*record.objectives, *record.variables])
    scalars = [name for name in names if name in data and f"{name}_index" not in data[name].dims]
    chart = over_grid(cut(data), scalars, record, "The optimum")
    remark = "Where no design is feasible, the least violating one is drawn."
    infeasible = bool((data["status"] == INFEASIBLE).any())
    return [replace(chart, caption=sentences(chart.caption, remark if infeasible else ""))]


def _vectors(result: ResultView) -> list[Chart]:
    data, found = result.data, []
    status = data["status"].values.ravel()
    cases = np.flatnonzero(status == OK)
    kept = cases[spread(len(cases), len(SERIES))]
    names = [name for name in result._record.variables if f"{name}_index" in data.dims]
    for name in names[:_MOST_VECTORS] if kept.size else ():
        labels = {int(case): literal(result._record.case_name(case), 44) for case in kept}
        draw = partial(_draw_vector, array=data[name], labels=labels)
        caption = showing(len(kept), len(status), "cases, all of them feasible")
        found.append(Chart(f"The optimal {name}, element by element", draw, 3.4, caption))
    return found


def _draw_vector(figure: Any, array: xr.DataArray, labels: dict[int, str]) -> None:
    axes, entries = style(figure.subplots()), {}
    values = array.values.reshape(-1, array.shape[-1])
    places = np.arange(1, values.shape[1] + 1)
    for (case, label), colour in zip(labels.items(), SERIES, strict=False):
        entries[label] = axes.plot(places, values[case], "o-", color=colour, markersize=4.5)[0]
    axes.set(xlabel="element", ylabel=title_of(array))
    axes.locator_params(axis="x", integer=True, nbins=12)
    legend(figure, entries)


def _binding(result: ResultView) -> list[Chart]:
    data, record = result.data, result._record
    if not data.sizes.get("constraint"):
        return []
    status = data["status"].values.ravel()
    active, margin = (data[name].values.reshape(len(status), -1) for name in ("active", "margin"))
    cases = spread(len(status), heat.MOST_ROWS)
    kept = heat.strongest(active.sum(axis=0), 8)
    active, margin = active[np.ix_(cases, kept)], margin[np.ix_(cases, kept)]
    conflicts = data["in_conflict"].values.reshape(len(status), -1)[np.ix_(cases, kept)]
    violated = conflicts & (margin < 0) & (status[cases, None] == INFEASIBLE)
    texts = np.select([np.isnan(margin), violated, active], ["–", "violated", "binds"], "")
    rows, columns = [record.case_name(c) for c in cases], data["constraint"].values[kept].tolist()
    shares = np.select([violated, active], [1.0, 0.33], 0.0)
    draw = partial(heat.draw_heat, rows=rows, columns=columns, shares=shares, texts=texts)
    caption = sentences(
        showing(len(cases), len(status), "cases"),
        showing(len(kept), data.sizes["constraint"], "constraints, those that bind most often"),
    )
    return [Chart("What limits each case", draw, heat.heat_height(rows, columns), caption)]
