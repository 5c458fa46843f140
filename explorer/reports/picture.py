"""The model's own drawing of a result's chosen design."""

import warnings
from typing import Any

import numpy as np

from explorer.declare.case import Case
from explorer.declare.declaration import Declaration
from explorer.declare.variables import Integer
from explorer.reports.common.charts.canvas import Sheet, png
from explorer.reports.common.designs import chosen
from explorer.reports.common.view import ResultView
from explorer.results.design import design_of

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


def _whole_design(
    result: ResultView, declaration: Declaration, place: dict[str, int]
) -> dict[str, Any]:
    """Every input as the model got it, and the outputs."""
    cell = result.data.isel(place)
    index = [place[name] for name in declaration.cases]
    case = Case(declaration, int(np.ravel_multi_index(index, declaration.shape)) if index else 0)
    design = dict(case.nominal) | {dim: cell[dim].item() for dim in place if dim in cell.coords}
    for name, value in design_of(cell).items():
        if isinstance(value, list):
            value = np.array(value)
        elif isinstance(declaration.variables.get(name), Integer) and float(value).is_integer():
            value = int(value)  # a cube with gaps holds floats
        design[name] = value
    return design
