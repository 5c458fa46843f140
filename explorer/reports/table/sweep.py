"""A sweep: lines or contours of its outputs, with the infeasible region shaded."""

from explorer.reports.common.charts.canvas import Chart
from explorer.reports.common.charts.grid import cut
from explorer.reports.common.charts.margins import design_charts
from explorer.reports.common.charts.over_grid import MOST_LINES, over_grid
from explorer.reports.common.designs import chosen, key_outputs
from explorer.reports.common.view import ResultView


def charts(result: ResultView) -> list[Chart]:
    names, best, meta = key_outputs(result), chosen(result), result.meta
    constraints = meta["declaration"]["constraints"]
    needed = {*names[:MOST_LINES], *(c[key] for c in constraints for key in ("name", "limit"))}
    data = result.data[["status", *(name for name in result.data.data_vars if name in needed)]]
    if data["status"].size == 1:
        return design_charts(result)
    plane = cut(data, best.place, best.words) if best else cut(data)
    return [over_grid(plane, names, meta, "The outputs", swept=True)] if names else []
