"""What an analysis finds for one case: named arrays, notes and facts."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from explorer.columns import Columns
from explorer.declare.declaration import Declaration
from explorer.runs import Runs
from explorer.status import OK


@dataclass
class Field:
    """An array of a result. `units` is "" for a pure number, and None if unknown or not a number.

    Text has dtype object or str.
    """

    dims: tuple[str, ...]
    values: Any
    units: str | None = None
    long_name: str = ""


@dataclass
class CaseResult:
    """What an analysis found for one case.

    The cube pads a dimension whose length differs between cases, and joins by label one whose
    coordinate is text.
    """

    data: dict[str, Field] = field(default_factory=dict)
    coords: dict[str, Field] = field(default_factory=dict)
    history: dict[str, Field] = field(default_factory=dict)
    # Whole sentences for the summary: what the reader must know before trusting the numbers.
    notes: list[str] = field(default_factory=list)
    # Plain facts for `Result.meta`. With cases, each becomes a list.
    meta: dict[str, Any] = field(default_factory=dict)


@dataclass
class FailedDesigns:
    """Failed designs of one batch, with the model's messages."""

    columns: Columns
    messages: NDArray


@dataclass
class Finished:
    """A case's result, with what the engine saw while it was made."""

    number: int
    result: CaseResult
    evaluations: int
    failure_count: int
    failures: list[FailedDesigns]
    runs: Runs
    # False while it still runs; a case that was given up is complete.
    complete: bool = True

    @property
    def all_failed(self) -> bool:
        return 0 < self.failure_count == self.evaluations


class Work(NamedTuple):
    """The cases of a run, and how often it has really called the model."""

    cases: list[Finished]
    calls: int
    result_path: Path | None = None  # where its checkpoint shows the result


def quantity(declaration: Declaration, name: str, dims: tuple[str, ...], values: Any) -> Field:
    """An input or an output. After `dims` come an output's load cases, then an array's elements."""
    if name not in declaration.input_names and np.ndim(values) > len(dims):
        dims = (*dims, *declaration.load_cases)
    if np.ndim(values) > len(dims):
        dims = (*dims, declaration.index_dim(name))
    return Field(dims, values, declaration.unit(name), declaration.description(name))


def design_fields(
    declaration: Declaration,
    columns: Mapping[str, NDArray],
    status: NDArray,
    dims: tuple[str, ...],
    shape: tuple[int, ...],
) -> dict[str, Field]:
    """Columns of inputs and outputs with `feasible` and `status`, rows laid out as `shape`."""
    fields = {
        name: quantity(declaration, name, dims, column.reshape(shape + column.shape[1:]))
        for name, column in columns.items()
    }
    status = np.asarray(status, dtype=np.int8).reshape(shape)
    fields["feasible"] = Field(dims, status == OK, "", "meets every constraint")
    fields["status"] = Field(dims, status, "", "outcome of the evaluation")
    return fields


def constraint_coords(declaration: Declaration, *, rules: bool = False) -> dict[str, Field]:
    """The coordinates of the dimension `constraint`, with or without the rules at its end."""
    conditions = declaration.conditions if rules else declaration.constraints
    labels = np.array([each.label for each in conditions], dtype=object)
    units = np.array([each.unit or "" for each in conditions], dtype=object)
    return {
        "constraint": Field(("constraint",), labels, None, "constraint"),
        "constraint_unit": Field(("constraint",), units, None, "unit of the constraint"),
    }
