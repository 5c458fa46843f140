"""The calls of the model that a table of designs takes."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from explorer.columns import Columns
from explorer.declare.case import Case
from explorer.engine.evaluate.batches import Batch
from explorer.engine.evaluate.evaluation import Evaluation
from explorer.status import INFEASIBLE

_BLOCK = 65_536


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
