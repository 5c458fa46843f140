"""A sweep: lines or contours of its outputs, with the infeasible region shaded."""

from explorer.reports.common.charts.canvas import Chart
from explorer.reports.common.charts.grid import cut
from explorer.reports.common.charts.margins import design_charts
from explorer.reports.common.charts.over_grid import MOST_LINES, over_grid
from explorer.reports.common.designs import chosen
from explorer.reports.common.quantities import output_names
from explorer.reports.common.view import ResultView


def charts(result: ResultView) -> list[Chart]:
    data, record = result.data, result._record
    if data["status"].size == 1:
        return design_charts(result)
    names, best = output_names(data, record), chosen(result)
    needed = {*names[:MOST_LINES], *record.constrained}
    data = data[["status", *(name for name in data.data_vars if name in needed)]]
    plane = cut(data, best.place, best.words) if best else cut(data)
    return [over_grid(plane, names, record, "The outputs", swept=True)] if names else []
