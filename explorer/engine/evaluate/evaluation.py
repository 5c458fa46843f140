"""Evaluated designs, and how they stand against the constraints."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.declare.case import Case
from explorer.declare.constraints import Constraint, tolerance
from explorer.declare.units import is_number
from explorer.engine.evaluate.batches import Table
from explorer.errors import ExplorerError, unknown
from explorer.status import FAILED, INFEASIBLE, OK

_BLOCK = 65_536


@dataclass
class Evaluation:
    """Rows of a table with their outputs, which are NaN where a design failed."""

    case: Case
    table: Table
    outputs: dict[str, NDArray]
    # PENDING, OK or FAILED for each row: the constraints are not applied yet.
    state: NDArray[np.int8]
    start: int = 0  # the first row's place in the table

    def __len__(self) -> int:
        return len(self.state)

    def __getitem__(self, name: str) -> NDArray:
        """An output, an input or a named limit: shape (n,), or (n, k) for a vector."""
        value = self._lookup(name)
        return np.full(len(self), float(value)) if is_number(value) else value

    @property
    def failed(self) -> NDArray[np.bool_]:
        return self.state == FAILED

    @property
    def objectives(self) -> NDArray:
        """Shape (n, objectives), signed so that less is better, and NaN where failed."""
        objectives = self.case.declaration.objectives
        return self._stacked([each.sign * self[each.name] for each in objectives])

    @property
    def limits(self) -> NDArray:
        """Shape (n, constraints), in each constraint's unit."""
        return self._stacked([self.limit(each) for each in self.case.declaration.constraints])

    @property
    def margins(self) -> NDArray:
        """Shape (n, constraints): positive where it holds, and NaN where the design failed."""
        return self._stacked([margin for margin, _ in self._margins_and_limits()])

    @property
    def feasible(self) -> NDArray[np.bool_]:
        feasible = self.state == OK
        for margin, limit in self._margins_and_limits():
            feasible &= margin >= -tolerance(limit)
        return feasible

    @property
    def status(self) -> NDArray[np.int8]:
        if len(self) > _BLOCK:  # so that the margins are never all in memory
            blocks = range(0, len(self), _BLOCK)
            return np.concatenate([self._block(slice(i, i + _BLOCK)).status for i in blocks])
        violates = (self.state == OK) & ~self.feasible
        return self.state + violates.view(np.int8) * np.int8(INFEASIBLE - OK)

    def limit(self, constraint: Constraint) -> Any:
        if isinstance(constraint.limit, str):
            return self._lookup(constraint.limit) * constraint.scale + constraint.offset
        return constraint.limit

    def _block(self, rows: slice) -> "Evaluation":
        state = self.state[rows].copy()  # first, since another thread may be filling the rows
        outputs = {name: values[rows] for name, values in self.outputs.items()}
        return Evaluation(self.case, self.table, outputs, state, self.start + rows.start)

    def _margins_and_limits(self) -> Iterator[tuple[Any, Any]]:
        for constraint in self.case.declaration.constraints:
            value, limit = self._lookup(constraint.name), self.limit(constraint)
            if np.ndim(value) == 2:  # it holds for a vector if it holds for every element
                margins = constraint.margin(value, np.reshape(limit, (-1, 1)))
                yield np.fmin.reduce(margins, axis=1), limit
            else:
                yield constraint.margin(value, limit), limit

    def _stacked(self, columns: list[Any]) -> NDArray:
        stacked = np.empty((len(self), len(columns)))
        for index, column in enumerate(columns):
            stacked[:, index] = column
        stacked[self.state != OK] = np.nan
        return stacked

    def _lookup(self, name: str) -> Any:
        if name in self.outputs:
            return self.outputs[name]
        if name in self.table.source:
            return self.table.column(name, slice(self.start, self.start + len(self)))
        if name not in self.case.nominal:
            if (self.state == OK).any():
                raise unknown("output", name, self.outputs)
            return np.nan
        value = self.case.nominal[name]
        if is_number(value):
            return value
        if np.ndim(value) != 1:
            raise ExplorerError(f"{name!r} is {value!r} here, and the study needs it as a number")
        return np.broadcast_to(value, (len(self), len(value)))
