"""The figures of a result. They need only its arrays and its record, so a loaded one has them."""

from matplotlib.figure import Figure

from explorer.reports import kinds
from explorer.reports.common.charts.canvas import INK, MUTED, SMALL, Chart, Sheet, literal, png
from explorer.reports.common.view import ResultView

_TITLE_HEIGHT, _LINE_HEIGHT = 0.38, 0.16  # inches


def charts(result: ResultView) -> list[Chart]:
    if not result.data.data_vars:
        return []
    return kinds.part(result, "figures").charts(result)


def as_png(chart: Chart, *, dpi: int = 170) -> bytes:
    """The chart without its title and caption."""
    figure = Sheet(height=chart.height)
    chart.draw(figure)
    return png(figure, dpi=dpi)


def plot(result: ResultView) -> Figure:
    shown = [chart for chart in charts(result) if not chart.extra]
    if not shown:
        figure = Sheet(height=1.2)
        text = f"{literal(result._record.name, 60)}: there are no numbers to draw."
        figure.text(0.5, 0.5, text, ha="center", va="center", color=MUTED)
        return figure
    return stacked(shown, "" if result._record.complete else " (run not finished)")


def stacked(shown: list[Chart], remark: str = "") -> Figure:
    """The charts from top to bottom, each under its title and caption."""
    captions = [literal(chart.caption, 135, 6) if chart.caption else "" for chart in shown]
    heights = []
    for chart, caption in zip(shown, captions, strict=True):
        heights += [_TITLE_HEIGHT + _LINE_HEIGHT * len(caption.splitlines()), chart.height]
    figure = Sheet(height=sum(heights))
    cells = figure.add_gridspec(len(heights), 1, height_ratios=heights)
    parts = [figure.add_subfigure(cells[i]) for i in range(len(heights))]
    for i, (chart, caption) in enumerate(zip(shown, captions, strict=True)):
        head, inch = parts[2 * i], 1 / heights[2 * i]
        title = literal(chart.title + remark, 90, 1)
        head.text(0.01, 1 - 0.12 * inch, title, va="top", fontsize=11, weight="bold", color=INK)
        head.text(0.01, 1 - _TITLE_HEIGHT * inch, caption, va="top", fontsize=SMALL, color=MUTED)
        chart.draw(parts[2 * i + 1])
    return figure
