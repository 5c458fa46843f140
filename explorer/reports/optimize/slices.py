"""Lines through the optimum: each variable across its range, with the others held.

A report never calls the model. Where the model is cheap, `explorer run` evaluates `slice_designs`
and hands that result over. Otherwise the lines are estimated from the runs that the search made.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from explorer.columns import element_name
from explorer.cubes.design import design_of
from explorer.declare.variables import Choice, Real, Scalar, Variable, Vector, scalar_of
from explorer.record import Record
from explorer.reports.common.quantities import chosen
from explorer.reports.common.view import ResultView

MOST_SLICES = 12
_POINTS, _MOST_LABELS = 41, 12


@dataclass(frozen=True)
class Slice:
    """One variable, or one `element` of a vector, with the `values` that it runs through."""

    name: str
    element: int | None
    variable: Scalar
    unit: str | None
    optimum: Any
    values: NDArray

    @property
    def label(self) -> str:
        return element_name(self.name, self.element)

    @property
    def is_numeric(self) -> bool:
        return self.values.dtype.kind in "iuf"


def centre_of(result: ResultView) -> xr.Dataset | None:
    """The design that the slices pass through."""
    choice = chosen(result) if result._record.complete and result._record.objectives else None
    return result.data.isel(choice.place) if choice else None


def slices_through(cell: xr.Dataset, record: Record) -> list[Slice]:
    """For every variable that can move alone, which one that sets a vector's length cannot."""
    variables = record.variables
    held = {name for names in record.length_inputs.values() for name in names}
    found = (
        each
        for name in variables
        if name not in held
        for each in _slices(cell, name, variables[name])
    )
    return [each for each in found if len(each.values) > 1]


def _slices(cell: xr.Dataset, name: str, declared: Variable) -> Iterator[Slice]:
    variable, unit = scalar_of(declared), cell[name].attrs.get("units")
    for i, optimum in enumerate(np.atleast_1d(cell[name].values).tolist()):
        if optimum == optimum:  # not a vector's padding
            element = i if isinstance(declared, Vector) else None
            yield Slice(name, element, variable, unit, optimum, _values(variable, optimum))


def _values(variable: Scalar, optimum: Any) -> NDArray:
    """In rising order, with the optimum among them."""
    if isinstance(variable, Choice):
        options = variable.options
        if not variable.numeric:
            place = options.index(optimum) if optimum in options else 0
            first = max(min(place - _MOST_LABELS // 2, len(options) - _MOST_LABELS), 0)
            return np.array(options[first : first + _MOST_LABELS], dtype=object)
        picks = np.linspace(0, len(options) - 1, _POINTS).round().astype(int)
        return np.unique([*np.sort(options)[picks], optimum])
    low, high = variable.low, variable.high
    values = (np.geomspace if getattr(variable, "log", False) else np.linspace)(low, high, _POINTS)
    if step := variable.step if isinstance(variable, Real) else 1:
        values = low + step * np.floor((values - low) / step + 1e-9)
    apart = ~np.isclose(values, optimum, rtol=0, atol=1e-9 * (high - low))
    return np.unique([*values[apart], optimum])


def slice_designs(optimum: ResultView) -> dict[str, list[Any]] | None:
    """A table for `Study.evaluate`: the slices' designs, one slice after another."""
    cell, record = centre_of(optimum), optimum._record
    if cell is None or not (slices := slices_through(cell, record)[:MOST_SLICES]):
        return None
    design = design_of(cell[list(record.variables)], record)
    centre = {name: cell[name].item() for name in record.cases}
    for name, value in design.items():
        elements = enumerate(value) if isinstance(value, list) else ()
        centre |= {element_name(name, i): each for i, each in elements} or {name: value}
    rows = [centre | {each.label: value} for each in slices for value in each.values.tolist()]
    return {name: [row[name] for row in rows] for name in centre}
