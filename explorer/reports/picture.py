"""The model's own drawing of a result's chosen design."""

import warnings
from typing import Any

import numpy as np

from explorer.declare.case import Case
from explorer.declare.declaration import Declaration
from explorer.declare.variables import Integer
from explorer.reports.common.charts.canvas import Sheet, png
from explorer.reports.common.charts.grid import stated
from explorer.reports.common.designs import chosen, governing_loads
from explorer.reports.common.view import ResultView
from explorer.results.design import design_of
from explorer.words import capital

DPI = 150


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
