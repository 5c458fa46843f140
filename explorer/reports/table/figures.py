"""The figures of a table of designs, which depend on what kind of table it is."""

from explorer.reports.common.charts.canvas import Chart
from explorer.reports.common.charts.curves import curve_charts
from explorer.reports.common.view import ResultView
from explorer.reports.table import histograms, samples, sweep


def charts(result: ResultView) -> list[Chart]:
    if "status" not in result.data:
        return []
    if result._record.analysis == "sweep":
        found = sweep.charts(result)
    elif result._record.is_scatter:
        found = [*histograms.charts(result), *(each.as_extra() for each in samples.charts(result))]
    else:
        found = samples.charts(result)
    return [*found, *curve_charts(result)]
