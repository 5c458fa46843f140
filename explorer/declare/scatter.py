"""The uncertain inputs as independent standard normal coordinates."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.declare.case import Case
from explorer.declare.units import is_number
from explorer.declare.values import Columns


def repeated(design: Mapping[str, Any], count: int) -> Columns:
    """Columns in which every row is the same design."""
    columns = {}
    for name, value in design.items():
        is_label = not is_number(value) and np.ndim(value) == 0
        row = np.array(value, dtype=float if np.ndim(value) else object if is_label else None)
        columns[name] = np.broadcast_to(row, (count, *row.shape))
    return columns


class Scatter:
    """Standard normal space about a design: one coordinate for each uncertain input.

    A vector has one for each element, and its elements scatter independently.
    """

    def __init__(self, case: Case, design: Mapping[str, Any]) -> None:
        self._uncertain = case.declaration.uncertain
        self._design = design
        self._nominal = case.nominal
        self._places: dict[str, int | slice] = {}
        labels: list[str] = []
        for name in self._uncertain:
            present = design.get(name, case.nominal.get(name))
            if np.ndim(present):
                self._places[name] = slice(len(labels), len(labels) + len(present))
                labels += [f"{name}_{i + 1}" for i in range(len(present))]
            else:
                self._places[name] = len(labels)
                labels.append(name)
        self.labels = tuple(labels)
        self.dimension = len(labels)

    def decode(self, z: NDArray, designs: Columns | None = None) -> Columns:
        """The inputs at the points `z`, of shape (n, dimension).

        `designs` gives each point a design of its own. Their vectors are padded to the length that
        this space was made with.
        """
        columns = repeated(self._design, len(z)) if designs is None else dict(designs)
        for name, distribution in self._uncertain.items():
            present: Any = columns.get(name, self._nominal.get(name))
            values = distribution.from_normal(z[:, self._places[name]], present)
            columns[name] = (
                np.where(np.isnan(present), np.nan, values) if values.ndim > 1 else values
            )
        return columns
