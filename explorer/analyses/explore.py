"""Sweeps and samples: the model at designs that are all known beforehand."""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sized
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.fields import design_fields, quantity
from explorer.declare.case import Case
from explorer.declare.declaration import Declaration
from explorer.declare.names import check_name
from explorer.declare.units import is_number, to_unit
from explorer.declare.validity import describe_range, outside_variable
from explorer.declare.values import Columns, as_axis
from explorer.engine.analysis import Analysis
from explorer.engine.case_result import CaseResult, Field
from explorer.engine.evaluate.batches import Grid, Listed, Table
from explorer.engine.evaluate.evaluator import Evaluator
from explorer.engine.memory import require_memory
from explorer.errors import Caveat, ExplorerError, unknown, whole_number

SAMPLING_METHODS = ("sobol", "lhs", "random")
_LONGEST_AXIS = 100_000_000


@dataclass(frozen=True)
class Sweep(Analysis):
    kind = "sweep"
    iterative = False
    axes: Columns

    def __call__(self, evaluator: Evaluator) -> CaseResult:
        frame, grid = self.frame(evaluator.case.declaration), Grid(self.axes)
        dims = tuple(self.axes)
        return _tabulate(evaluator, grid, dims, grid.shape, lambda data: replace(frame, data=data))

    def frame(self, declaration: Declaration) -> CaseResult:
        """The result without its data."""
        coords = {n: quantity(declaration, n, (n,), values) for n, values in self.axes.items()}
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
        require_memory(math.prod(sizes) * declaration.case_count, _output_count(declaration))
    if max(sizes, default=0) > _LONGEST_AXIS:
        raise ExplorerError(f"a sweep has {max(sizes):,} values; the limit is {_LONGEST_AXIS:,}")
    axes = {}
    for name, given in grid.items():
        if name in declaration.limits and np.iterable(given) and not isinstance(given, str):
            given = [to_unit(value, declaration.limits[name], name) for value in given]
        variable = declaration.variables.get(name)
        axes[name] = as_axis(declaration.model, name, given, "the sweep of", variable)
    return axes


@dataclass(frozen=True)
class Sample(Analysis):
    kind = "sample"
    iterative = False
    n: int
    method: str
    seed: int

    def __call__(self, evaluator: Evaluator) -> CaseResult:
        space = evaluator.case.space
        columns = space.decode(unit_sample(self.method, self.n, space.dimension, self.seed))
        return listed(evaluator, columns)

    def settings(self) -> dict[str, Any]:
        return {"n": self.n, "method": self.method}


def prepare_sample(declaration: Declaration, n: Any, method: str, seed: int) -> Sample:
    if not declaration.variables:
        raise ExplorerError("sample spans the variables, and the study declares none")
    if method not in SAMPLING_METHODS:
        raise unknown("sampling method", method, SAMPLING_METHODS)
    n = whole_number("n", n, least=1)
    declaration.require_inputs(declaration.variables)
    columns = Case(declaration).space.dimension + _output_count(declaration)
    require_memory(n * declaration.case_count, columns, "Use a smaller sample")
    return Sample(n, method, seed)


def unit_sample(method: str, n: int, dimension: int, seed: int) -> NDArray:
    """`n` points of the unit cube."""
    generator = np.random.default_rng(seed)
    if method == "random" or dimension == 0:
        return generator.random((n, dimension))
    from scipy.stats import qmc

    if method == "lhs":
        return qmc.LatinHypercube(dimension, rng=generator).random(n)
    with warnings.catch_warnings():
        # The first points of a Sobol sequence are well spread for any n; a power of 2 is best.
        warnings.filterwarnings("ignore", "The balance properties")
        return qmc.Sobol(dimension, rng=generator).random(n)


def check_settable(declaration: Declaration, names: Iterable[str]) -> None:
    """Refuse names that a sweep or a table cannot set, and required inputs that they leave out."""
    for name in names:
        if name not in declaration.limits:
            declaration.model.check_input(name)
        check_name(name, "an input")
        if name in declaration.cases:
            raise ExplorerError(f"{name!r} is one of the study's cases, so it cannot be set here")
    declaration.require_inputs(names)


def defaults_taken(declaration: Declaration, given: Iterable[str]) -> list[str]:
    """A note for each variable that is left out."""
    nominal = Case(declaration).nominal
    notes = []
    for name in declaration.variables:
        if name not in given:
            source = "the model's default" if name in declaration.model.defaults else "its mean"
            unit = declaration.unit(name) if nominal[name] is not None else ""
            value = f"{nominal[name]} {unit or ''}".strip()
            notes.append(f"The variable {name} is not given, so it takes {source}, {value}.")
    return notes


def outside_ranges(declaration: Declaration, columns: Columns) -> dict[str, NDArray]:
    """For each variable that some rows take outside its range, those rows."""
    variables = declaration.variables
    found = {n: outside_variable(variables[n], c) for n, c in columns.items() if n in variables}
    return {name: rows for name, rows in found.items() if rows.any()}


def first_few(values: NDArray, most: int = 10) -> str:
    shown = (f"{each:g}" if is_number(each) else str(each) for each in values[:most].tolist())
    return ", ".join(shown) + (f" and {len(values) - most:,} more" if len(values) > most else "")


def _output_count(declaration: Declaration) -> int:
    return len(declaration.model.outputs or declaration.needed_outputs) or 1


def _as_is(result: CaseResult) -> CaseResult:
    return result


def listed(
    evaluator: Evaluator, columns: Columns, finish: Callable[[CaseResult], CaseResult] = _as_is
) -> CaseResult:
    """Evaluate columns of designs along `sample`; `finish` may add to the result."""
    table, dims = Listed(columns), ("sample",)
    inputs = {n: quantity(evaluator.case.declaration, n, dims, c) for n, c in columns.items()}
    return _tabulate(
        evaluator, table, dims, (table.count,), lambda fields: finish(CaseResult(inputs | fields))
    )


def _tabulate(
    evaluator: Evaluator,
    table: Table,
    dims: tuple[str, ...],
    shape: tuple[int, ...],
    finish: Callable[[dict[str, Field]], CaseResult],
) -> CaseResult:
    evaluation = evaluator.blank(table)

    def result() -> CaseResult:
        # The status first: read from another thread, it may lag behind the outputs but not lead.
        status, outputs = evaluation.status, evaluation.outputs
        return finish(design_fields(evaluator.case.declaration, outputs, status, dims, shape))

    evaluator.expected, evaluator.so_far = table.count, result
    # The earlier cases have taken their memory already.
    evaluator.fill(evaluation, evaluator.case.declaration.case_count - evaluator.case.number)
    return result()
