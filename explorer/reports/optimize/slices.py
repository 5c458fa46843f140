"""Lines through the optimum: each variable across its range, with the others held.

A report never calls the model. Where the model is cheap, `explorer run` evaluates `slice_designs`
and hands that result over. Otherwise the lines are estimated from the runs that the search made.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from explorer.reports.common.designs import chosen
from explorer.reports.common.quantities import objectives
from explorer.reports.common.view import Meta, ResultView
from explorer.results.design import design_of

if TYPE_CHECKING:
    import xarray as xr

MOST_SLICES = 12
_POINTS, _MOST_LABELS = 41, 12


@dataclass(frozen=True)
class Slice:
    """One variable, or one `element` of a vector, with the `values` that it runs through."""

    name: str
    element: int | None
    variable: Meta
    unit: str | None
    optimum: Any
    values: NDArray

    @property
    def label(self) -> str:
        return self.name if self.element is None else f"{self.name}_{self.element + 1}"

    @property
    def is_numeric(self) -> bool:
        return self.values.dtype.kind in "iuf"


def centre_of(result: ResultView) -> "xr.Dataset | None":
    """The design that the slices pass through."""
    choice = chosen(result) if result.meta["complete"] and objectives(result.meta) else None
    return result.data.isel(choice.place) if choice else None


def slices_through(cell: "xr.Dataset", meta: Meta) -> list[Slice]:
    """For every variable that can move alone, which one that sets a vector's length cannot."""
    variables = meta["declaration"]["variables"]
    lengths = [each["length"] for each in variables.values() if each["kind"] == "Vector"]
    held = {name for length in lengths if isinstance(length, list) for name in length}
    found = (
        each
        for name in variables
        if name not in held
        for each in _slices(cell, name, variables[name])
    )
    return [each for each in found if len(each.values) > 1]


def _slices(cell: "xr.Dataset", name: str, described: Meta) -> Iterator[Slice]:
    variable, unit = described.get("element", described), cell[name].attrs.get("units")
    for i, optimum in enumerate(np.atleast_1d(cell[name].values).tolist()):
        if optimum == optimum:  # not a vector's padding
            element = i if "element" in described else None
            yield Slice(name, element, variable, unit, optimum, _values(variable, optimum))


def _values(variable: Meta, optimum: Any) -> NDArray:
    """In rising order, with the optimum among them."""
    if "options" in variable:
        options = variable["options"]
        if any(isinstance(each, str | bool) for each in options):
            place = options.index(optimum) if optimum in options else 0
            first = max(min(place - _MOST_LABELS // 2, len(options) - _MOST_LABELS), 0)
            return np.array(options[first : first + _MOST_LABELS], dtype=object)
        picks = np.linspace(0, len(options) - 1, _POINTS).round().astype(int)
        return np.unique([*np.sort(options)[picks], optimum])
    low, high = variable["low"], variable["high"]
    values = (np.geomspace if variable.get("log") else np.linspace)(low, high, _POINTS)
    if step := variable.get("step") or (variable["kind"] == "Integer"):
        values = low + step * np.floor((values - low) / step + 1e-9)
    apart = ~np.isclose(values, optimum, rtol=0, atol=1e-9 * (high - low))
    return np.unique([*values[apart], optimum])


def slice_designs(optimum: ResultView) -> dict[str, list[Any]] | None:
    """A table for `Study.evaluate`: the slices' designs, one slice after another."""
    cell, meta = centre_of(optimum), optimum.meta
    if cell is None or not (slices := slices_through(cell, meta)[:MOST_SLICES]):
        return None
    design = design_of(cell[list(meta["declaration"]["variables"])])
    centre = {name: cell[name].item() for name in meta["declaration"]["cases"]}
    for name, value in design.items():
        elements = enumerate(value, 1) if isinstance(value, list) else ()
        centre |= {f"{name}_{i}": each for i, each in elements} or {name: value}
    rows = [centre | {each.label: value} for each in slices for value in each.values.tolist()]
    return {name: [row[name] for row in rows] for name in centre}
