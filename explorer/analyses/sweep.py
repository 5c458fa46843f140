"""A sweep: the model at every combination of some values."""

import math
from collections.abc import Mapping, Sized
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from explorer.analyses.given_designs import (
    check_settable,
    defaults_taken,
    output_count,
    outside_ranges,
    tabulate,
)
from explorer.columns import Columns
from explorer.declare.declaration import Declaration
from explorer.declare.validity import describe_range
from explorer.declare.values import as_axis
from explorer.engine.analysis import Analysis
from explorer.engine.case_result import CaseResult, quantity
from explorer.engine.evaluate.evaluation import Grid
from explorer.engine.evaluate.evaluator import Evaluator
from explorer.engine.memory import require_memory
from explorer.errors import Caveat, ExplorerError
from explorer.units.conversion import to_unit
from explorer.words import first_few

_LONGEST_AXIS = 100_000_000


@dataclass(frozen=True)
class Sweep(Analysis):
    kind = "sweep"
    iterative = False
    axes: Columns

    def __call__(self, evaluator: Evaluator) -> CaseResult:
        frame, grid = self.frame(evaluator.case.declaration), Grid(self.axes)
        dims = tuple(self.axes)
        return tabulate(
            evaluator, grid, dims, grid.shape, lambda data, _: replace(frame, data=data)
        )

    def frame(self, declaration: Declaration) -> CaseResult:
        """The result without its data."""
        coords = {n: quantity(declaration, n, (n,), values) for n, values in self.axes.items()}
        for name in (name for name in self.axes if name in declaration.catalogs):
            columns = declaration.with_catalog_columns({name: self.axes[name]})
            beside = (n for n in columns if n not in self.axes)
            coords |= {n: quantity(declaration, n, (name,), columns[n]) for n in beside}
        notes = defaults_taken(declaration, self.axes)
        for name, outside in outside_ranges(declaration, self.axes).items():
            notes.append(
                Caveat(
                    f"Outside the variable's range ({describe_range(declaration.variables[name])}),"
                    f" and so never the best: {name} = {first_few(self.axes[name][outside])}."
                )
            )
        return CaseResult(coords=coords, notes=notes)

    def settings(self) -> dict[str, Any]:
        return {"inputs": list(self.axes)}


def grid_axes(declaration: Declaration, grid: Any, *, in_memory: bool = True) -> Columns:
    """The checked axes of a sweep."""
    if not isinstance(grid, Mapping) or not grid:
        raise ExplorerError(f"sweep needs a dict such as {{'width': [1, 2, 3]}}, not {grid!r}")
    check_settable(declaration, grid)
    sizes = [len(v) for v in grid.values() if isinstance(v, Sized) and np.iterable(v)]
    if in_memory:
        require_memory(math.prod(sizes) * declaration.case_count, output_count(declaration))
    if max(sizes, default=0) > _LONGEST_AXIS:
        raise ExplorerError(f"a sweep has {max(sizes):,} values; the limit is {_LONGEST_AXIS:,}")
    axes = {}
    for name, given in grid.items():
        if name in declaration.limits and np.iterable(given) and not isinstance(given, str):
            given = [to_unit(value, declaration.limits[name], name) for value in given]
        variable = declaration.variables.get(name)
        axes[name] = as_axis(declaration.model, name, given, "the sweep of", variable)
    declaration.check_labels(axes)
    return axes
