"""A result's figures, and the model's own drawing of its chosen design."""

import warnings
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from explorer.cubes.design import design_of
from explorer.declare.case import Case
from explorer.declare.declaration import Declaration
from explorer.declare.variables import Integer
from explorer.reports import kinds
from explorer.reports.charts.canvas import INK, MUTED, SMALL, Chart, Sheet, literal, png
from explorer.reports.charts.grid import stated
from explorer.reports.common.quantities import chosen, governing_loads
from explorer.reports.common.view import ResultView
from explorer.words import capital

_TITLE_HEIGHT, _LINE_HEIGHT = 0.38, 0.16  # inches
DPI = 150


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


def picture(result: ResultView, declaration: Declaration) -> bytes | None:
    """As PNG. None if no design stands out, or if the drawing fails, which is said."""
    choice, draw = chosen(result), declaration.model.figure
    if choice is None or draw is None:
        return None
    design = _whole_design(result, declaration, choice.place)
    figure = Sheet(8, 5.2)
    try:
        draw(figure, design)
        return png(figure, dpi=DPI)
    except (Exception, SystemExit) as error:
        warnings.warn(
            f"the figure of {declaration.model.name} failed, so the result has no picture: "
            f"{error!r:.300}",
            stacklevel=1,
        )
        return None


def drawing_caption(result: ResultView) -> str:
    """Which design the model's drawing shows."""
    choice, data = chosen(result), result.data
    if choice is None:
        return "The design"

    def named(place: dict[str, int]) -> str:
        shown = {dim: i for dim, i in place.items() if dim in data.coords and dim != "design"}
        return ", ".join(f"{dim} = {stated(data[dim][i])}" for dim, i in shown.items())

    text = capital(choice.words)
    if where := named(choice.place):
        is_first = result._record.is_optimum and data["feasible"].any()
        text += f"{' of the first feasible case' if is_first else ''}, at {where}"
    loads = governing_loads(data.isel(choice.place), result._record)
    return f"{text}, in the load case {named(loads)}" if loads else text


def _whole_design(
    result: ResultView, declaration: Declaration, place: dict[str, int]
) -> dict[str, Any]:
    """Every input as the model got it, and the outputs."""
    cell = result.data.isel(place)
    loads = governing_loads(cell, result._record)
    cell, place = cell.isel(loads), place | loads
    index = [place[name] for name in declaration.cases]
    case = Case(declaration, int(np.ravel_multi_index(index, declaration.shape)) if index else 0)
    design = dict(case.nominal) | {dim: cell[dim].item() for dim in place if dim in cell.coords}
    for name, value in design_of(cell, result._record).items():
        if isinstance(value, list):
            value = np.array(value)
        elif isinstance(declaration.variables.get(name), Integer) and float(value).is_integer():
            value = int(value)  # a cube with gaps holds floats
        design[name] = value
    return design
