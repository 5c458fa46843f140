"""The figures of a table of designs, which depend on whether it is a grid."""

from explorer.reports.common.charts.canvas import Chart
from explorer.reports.common.view import ResultView
from explorer.reports.table import samples, sweep


def charts(result: ResultView) -> list[Chart]:
    if "status" not in result.data:
        return []
    return (sweep if result.meta["analysis"] == "sweep" else samples).charts(result)
