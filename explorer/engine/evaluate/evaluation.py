"""Batches of designs: the calls that they take, their outputs, and how they meet the limits."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from explorer.columns import Columns, element_name, widened
from explorer.declare.case import Case
from explorer.declare.constraints import Constraint, Governing, governing
from explorer.engine.evaluate.outcome import Outcome
from explorer.errors import ExplorerError, unknown
from explorer.status import FAILED, INFEASIBLE, OK, PENDING
from explorer.units.conversion import is_number

# The status of a long table is found in blocks of about this many numbers, to spare memory.
_BLOCK = 65_536


class Batch(Protocol):
    """Designs, from which the evaluator takes rows as it needs them."""

    count: int
    # What the rows are made from: the columns themselves, or a grid's axes.
    source: Mapping[str, NDArray]

    def take(self, rows: slice | NDArray) -> Columns: ...

    def column(self, name: str, rows: slice | NDArray) -> NDArray: ...


class Listed:
    """Designs that are given column by column."""

    def __init__(self, columns: Mapping[str, NDArray], count: int | None = None) -> None:
        self.source = columns
        self.count = len(next(iter(columns.values()))) if count is None else count

    def column(self, name: str, rows: slice | NDArray) -> NDArray:
        return self.source[name][rows]

    def take(self, rows: slice | NDArray) -> Columns:
        return {name: self.column(name, rows) for name in self.source}


class Grid(Listed):
    """Every combination of the axes' values, in C order, and never all in memory."""

    def __init__(self, axes: Mapping[str, NDArray]) -> None:
        self.shape = tuple(len(values) for values in axes.values())
        super().__init__(axes, math.prod(self.shape))
        self._strides = {name: math.prod(self.shape[i + 1 :]) for i, name in enumerate(axes)}

    def column(self, name: str, rows: slice | NDArray) -> NDArray:
        values, stride = self.source[name], self._strides[name]
        if not isinstance(rows, slice):
            return values[rows // stride % len(values)]
        # Repeating runs is several times faster than dividing every row's number.
        start, stop, _ = rows.indices(self.count)
        first, runs = start // stride, (stop - 1) // stride - start // stride + 1
        shift = first % len(values)
        if shift + runs > len(values):
            values = np.tile(values, -(-(shift + runs) // len(values)))
        values = values[shift : shift + runs]
        if stride == 1:
            return values
        edges = np.clip((first + np.arange(runs + 1)) * stride, start, stop)
        return np.repeat(values, np.diff(edges))


class Element(NamedTuple):
    """One number of an output. `cell` and `element` are None without load cases or an array."""

    output: str
    cell: int | None
    element: int | None


@dataclass
class Evaluation:
    """Designs with their outputs, which are NaN where the model failed or was not run.

    Attributes:
        outputs: each of shape (n, *load cases), and an array output with one more axis.
        state: PENDING, OK or FAILED for each design, or INFEASIBLE if a rule kept it from being
            run. The constraints are not applied yet.
        start: the first design's place in the table.
        rules: whether the rules apply. They do not where inputs scatter about a design.
    """

    case: Case
    table: Batch
    outputs: dict[str, NDArray]
    state: NDArray[np.int8]
    start: int = 0
    rules: bool = False
    # With load cases: how many of each design's calls have been answered.
    _answered: NDArray | None = None

    def __len__(self) -> int:
        return len(self.state)

    def __getitem__(self, name: str) -> NDArray:
        """An output, an input or a named limit. An input has the shape (n,), or (n, k)."""
        if name in self.outputs:
            return self.outputs[name]
        value = self._input(name)
        if is_number(value):
            return np.full(len(self), float(value))
        return np.broadcast_to(value, (len(self), *value.shape[1:]))

    @property
    def failed(self) -> NDArray[np.bool_]:
        return self.state == FAILED

    @property
    def skipped(self) -> NDArray[np.bool_]:
        """The designs that break a rule, and so were not run."""
        return self.state == INFEASIBLE

    @property
    def objectives(self) -> NDArray:
        """Shape (n, objectives): signed so that less is better, and the worst of the load cases."""
        worst = []
        for each in self.case.declaration.objectives:
            signed = each.sign * self[each.name]
            worst.append(signed if signed.ndim == 1 else signed.reshape(len(self), -1).max(axis=1))
        return self._stacked(worst)

    @property
    def margins(self) -> NDArray:
        """Shape (n, constraints): the least over elements and load cases, positive if it holds."""
        return self._stacked([each.margin for each in self._governing()])

    @property
    def limits(self) -> NDArray:
        """Shape (n, constraints): the limit that goes with each margin."""
        return self._stacked([each.limit for each in self._governing()])

    @property
    def rule_margins(self) -> NDArray:
        """Shape (n, rules), whether or not a design was run."""
        rules = self.case.declaration.rules
        margins = np.empty((len(self), len(rules)))
        for index, each in enumerate(self._governing(rules)):
            margins[:, index] = each.margin
        return margins

    @property
    def feasible(self) -> NDArray[np.bool_]:
        feasible = self.state == OK
        for constraint in self.case.declaration.constraints:
            feasible &= ~self.violates(constraint)
        return feasible

    @property
    def status(self) -> NDArray[np.int8]:
        widest = max((math.prod(each.shape[1:]) for each in self.outputs.values()), default=1)
        if len(self) > (size := max(1, _BLOCK // widest)):
            blocks = (self.block(slice(i, i + size)) for i in range(0, len(self), size))
            return np.concatenate([block.status for block in blocks])
        violates = (self.state == OK) & ~self.feasible
        return self.state + violates.view(np.int8) * np.int8(INFEASIBLE - OK)

    def violates(self, condition: Constraint) -> NDArray[np.bool_]:
        """Whether some element, in some load case, is past its limit by more than the tolerance."""
        lookup, cells = self.lookup_for(condition.names)
        violates = condition.violated(lookup, len(self) * cells)
        return violates if cells == 1 else np.asarray(violates.reshape(-1, cells).any(axis=1))

    def lookup_for(self, names: Sequence[str]) -> tuple[Callable[[str], Any], int]:
        """A `Calculator`'s lookup, and how many of its rows each design has: one for each load
        case, unless the names are the same in all."""
        declaration = self.case.declaration
        if not declaration.load_cases:
            return self._lookup, 1
        if all(n in declaration.input_names and n not in declaration.load_cases for n in names):
            return self._lookup, 1
        return self._for_each_call, declaration.load_count

    def output_elements(self) -> dict[str, Element]:
        """Each number of each output, by a label such as "mass", "stress_2" or "stress_2: down"."""
        declaration, elements = self.case.declaration, {}
        cells: list[tuple[Any, str]] = [(None, "")]
        if declaration.load_cases:
            cells = [(cell, f": {text}") for cell, text in enumerate(declaration.load_labels)]
        for name, values in self.outputs.items():
            is_array = values.ndim > 1 + len(declaration.load_shape)
            for cell, suffix in cells:
                for index in range(values.shape[-1]) if is_array else [None]:
                    label = element_name(name, index)
                    if label + suffix in elements:
                        raise ExplorerError(
                            f"{label!r} names an output and an array's element; rename it"
                        )
                    elements[label + suffix] = Element(name, cell, index)
        return elements

    def flat_outputs(self) -> dict[str, NDArray]:
        """The outputs by `output_elements`, each of shape (n,); with load cases, also each
        objective's worst value under its own name."""
        declaration, flat = self.case.declaration, {}
        if declaration.load_cases:
            for each, worst in zip(declaration.objectives, self.objectives.T, strict=True):
                if each.name in self.outputs:
                    flat[each.name] = each.sign * worst
        for label, (name, cell, index) in self.output_elements().items():
            values = self.outputs[name].reshape(len(self), declaration.load_count, -1)
            flat[label] = values[:, cell or 0, index or 0]
        return flat

    def block(self, rows: slice) -> "Evaluation":
        """A run of the designs, which shares their arrays."""
        state = self.state[rows].copy()  # first, since another thread may be filling the rows
        outputs = {name: values[rows] for name, values in self.outputs.items()}
        start = self.start + rows.start
        return Evaluation(self.case, self.table, outputs, state, start, self.rules)

    def store(self, calls: slice | NDArray, outcome: Outcome) -> None:
        """Take in the outcome of some calls, numbered through each design's load cases in turn."""
        load_shape, cells = self.case.declaration.load_shape, self.case.declaration.load_count
        for name, values in outcome.outputs.items():
            held = self.outputs.get(name)
            if held is None or held.shape[1 + len(load_shape) :] != values.shape[1:]:
                held, values = self._room_for(name, values)
            held.reshape(-1, *values.shape[1:])[calls] = values
        state = np.full(outcome.count, OK, dtype=np.int8)
        state[list(outcome.failures)] = FAILED
        if cells == 1:
            self.state[calls] = state
            return
        if self._answered is None:
            self._answered = np.zeros(len(self), dtype=np.int32)
        designs = (np.r_[calls] if isinstance(calls, slice) else calls) // cells
        np.add.at(self._answered, designs, 1)
        self.state[designs[state == FAILED]] = FAILED
        complete = (self._answered[designs] == cells) & (self.state[designs] == PENDING)
        self.state[designs[complete]] = OK

    def _room_for(self, name: str, values: NDArray) -> tuple[NDArray, NDArray]:
        """The output's array, made or widened to hold these values, and the values padded to it."""
        shape = (len(self), *self.case.declaration.load_shape)
        held = self.outputs.get(name)
        if held is None:
            held = np.full(shape + values.shape[1:], np.nan)
        else:
            width = max(math.prod(held.shape[len(shape) :]), math.prod(values.shape[1:]))
            held, values = widened(held, width, len(shape)), widened(values, width)
        self.outputs = self.outputs | {name: held}  # a new dict, since another thread may read it
        return held, values

    def _governing(self, conditions: Sequence[Constraint] | None = None) -> list[Governing]:
        conditions = self.case.declaration.constraints if conditions is None else conditions
        return [governing(each.comparisons, *self.lookup_for(each.names)) for each in conditions]

    def _stacked(self, columns: list[Any]) -> NDArray:
        stacked = np.empty((len(self), len(columns)))
        for index, column in enumerate(columns):
            stacked[:, index] = column
        stacked[self.state != OK] = np.nan
        return stacked

    def _lookup(self, name: str) -> Any:
        return self.outputs[name] if name in self.outputs else self._input(name)

    def _for_each_call(self, name: str) -> Any:
        declaration = self.case.declaration
        if name in self.outputs:
            return self.outputs[name].reshape(len(self) * declaration.load_count, -1)
        if name in declaration.load_cases:
            return np.tile(declaration.load_columns[name], len(self))
        value = self._input(name)
        if is_number(value) or len(value) != len(self):
            return value
        return np.repeat(value, declaration.load_count, axis=0)

    def _input(self, name: str) -> Any:
        """A column, or a constant: a number, or a vector of shape (1, k)."""
        rows, declaration = slice(self.start, self.start + len(self)), self.case.declaration
        if name in self.table.source:
            return self.table.column(name, rows)
        if (variable := declaration.catalog_columns.get(name, "")) in self.table.source:
            labels = {variable: self.table.column(variable, rows)}
            return declaration.with_catalog_columns(labels)[name]
        if name not in self.case.nominal:
            if (self.state == OK).any():
                raise unknown("output", name, self.outputs)
            return math.nan
        value = self.case.nominal[name]
        if is_number(value):
            return value
        if np.ndim(value) != 1:
            raise ExplorerError(f"{name!r} is {value!r} here, and the study needs it as a number")
        return np.asarray(value)[None]


def blank_evaluation(case: Case, table: Batch, *, rules: bool) -> Evaluation:
    """Every design is pending, or with `rules` infeasible already if it breaks one."""
    evaluation = Evaluation(case, table, {}, np.zeros(table.count, dtype=np.int8), rules=rules)
    for first in range(0, table.count, _BLOCK) if rules and case.declaration.rules else ():
        rows = slice(first, first + _BLOCK)
        block = evaluation.block(rows)
        for rule in case.declaration.rules:
            evaluation.state[rows][block.violates(rule)] = INFEASIBLE
    return evaluation


def skipped_notes(count: int) -> list[str]:
    return ["Designs that break a rule were not run."] if count else []


class DesignCalls:
    """A table with a row for each load case of each design that is to be run.

    Its rows hold the columns of any catalogue as well.
    """

    def __init__(self, blank: Evaluation) -> None:
        self._declaration = declaration = blank.case.declaration
        self._table, self._cells = blank.table, declaration.load_count
        # The designs to run, or None for all.
        self._designs = (
            np.flatnonzero(~blank.skipped) if blank.rules and blank.state.any() else None
        )
        self.count = self._cells * len(blank if self._designs is None else self._designs)
        self.source: Mapping[str, NDArray] = {**self._table.source, **declaration.load_cases}

    def places(self, rows: slice | NDArray) -> slice | NDArray:
        """Where these calls stand among those of all designs, for `Evaluation.store`."""
        if self._designs is None:
            return rows
        design, cell = np.divmod(np.r_[rows] if isinstance(rows, slice) else rows, self._cells)
        return self._designs[design] * self._cells + cell

    def take(self, rows: slice | NDArray) -> Columns:
        declaration, places = self._declaration, self.places(rows)
        if declaration.load_cases:
            places = np.r_[places] if isinstance(places, slice) else places
            designs, cells = np.divmod(places, self._cells)
            columns = self._table.take(designs)
            columns |= {name: values[cells] for name, values in declaration.load_columns.items()}
        else:
            columns = self._table.take(places)
        return declaration.with_catalog_columns(columns) if declaration.catalogs else columns

    def column(self, name: str, rows: slice | NDArray) -> NDArray:
        return self.take(rows)[name]
