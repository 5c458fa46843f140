"""Runs of the model with each element, load case and side of a constraint kept apart.

The least of these margins has kinks, but each alone is smooth, and so easy to fit or follow.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.reliability.limit_states import ModelStates, is_finite, resting, tolerant
from explorer.analyses.start import REFUTED, is_refuted, known_runs
from explorer.engine.evaluate.evaluation import Evaluation
from explorer.engine.evaluate.smooth_rows import SmoothRows
from explorer.errors import Caveat
from explorer.precision import IF_FITTED

_MOST_KNOWN = 150  # runs of a start table; more would slow every fit
_ROUND_OFF = 1e-6


@dataclass
class MarginRuns:
    """`margins` and `limits` have an array for each inequality, with a column for each smooth part.

    A limit has its sign reversed where the value must stay above it.
    """

    inputs: NDArray
    margins: list[NDArray]
    limits: list[NDArray]

    def __len__(self) -> int:
        return len(self.inputs)

    def __getitem__(self, rows: NDArray) -> "MarginRuns":
        return MarginRuns(
            self.inputs[rows], [m[rows] for m in self.margins], [m[rows] for m in self.limits]
        )

    def least(self, j: int) -> NDArray:
        return self.margins[j].min(axis=1)

    def joined(self, other: "MarginRuns") -> "MarginRuns":
        return MarginRuns(
            np.concatenate([self.inputs, other.inputs]),
            [*map(np.concatenate, zip(self.margins, other.margins, strict=True))],
            [*map(np.concatenate, zip(self.limits, other.limits, strict=True))],
        )


class RunReader:
    """Turns evaluations into `MarginRuns`, all with the columns of the first that it is given."""

    def __init__(self, states: ModelStates, first: Evaluation) -> None:
        self._states = states
        self._rows = SmoothRows(first) if SmoothRows.known(first) else None
        owner = self._rows.owner if self._rows else np.arange(first.margins.shape[1])
        self._columns = [np.flatnonzero(owner == place) for place in states.places]
        self._resting = resting(*self._margins_and_limits(first))

    @property
    def widths(self) -> list[int]:
        return [len(columns) for columns in self._columns]

    def __call__(self, evaluation: Evaluation) -> MarginRuns:
        margins, limits = self._margins_and_limits(evaluation)
        margins = tolerant(margins, limits, self._resting)
        return MarginRuns(
            self._states.scatter.values(evaluation),
            [margins[:, columns] for columns in self._columns],
            [limits[:, columns] for columns in self._columns],
        )

    def at(self, z: NDArray) -> MarginRuns:
        return self(self._states.evaluate(z))

    def _margins_and_limits(self, evaluation: Evaluation) -> tuple[NDArray, NDArray]:
        if self._rows is None:
            return evaluation.margins, np.zeros(evaluation.limits.shape)
        if evaluation.failed.all():
            shape = len(evaluation), len(self._rows.owner)
            return np.full(shape, np.nan), np.zeros(shape)
        excess, limits = self._rows.excess_and_limits(evaluation)
        absent = np.isnan(excess) & ~evaluation.failed[:, None]  # past the end of a shorter array
        return np.where(absent, np.inf, -excess), limits * self._rows.sign


def from_start(states: ModelStates) -> tuple[RunReader, MarginRuns] | Caveat | None:
    """The start table's runs within the scatter, if one of them comes out the same again."""
    case, scatter = states.evaluator.case, states.scatter
    known = known_runs(case, case.declaration.uncertain, states.design)
    if known is None or not SmoothRows.known(known):
        return None
    reader = RunReader(states, known)
    runs, (low, high) = reader(known), scatter.extremes()
    slack = _ROUND_OFF * (high - low)
    inside = ((low - slack <= runs.inputs) & (runs.inputs <= high + slack)).all(axis=1)
    if not len(rows := np.flatnonzero(inside & ~known.failed)):
        return None
    margins = np.stack([runs.least(j)[rows] for j in range(states.count)], axis=1)
    finite = np.where(is_finite(margins), margins, 0.0)
    spread = finite.std(axis=0) + _ROUND_OFF * np.abs(finite).max(axis=0) + 1e-300
    distance = np.where(is_finite(margins), np.abs(finite) / spread, np.inf).min(axis=1)
    nearest = np.argsort(distance, kind="stable")
    scattered = {name: known[name][rows[nearest[:1]]] for name in case.declaration.uncertain}
    again = states.evaluator(scatter.decode(np.zeros((1, states.dimension))) | scattered)
    needed = {name: known[name] for name in case.declaration.needed_outputs}
    if is_refuted(needed, rows[nearest[0]], again.outputs, IF_FITTED):
        return REFUTED
    # Those nearest to a limit, and as many from all over.
    evenly = np.linspace(0, len(rows) - 1, _MOST_KNOWN // 2).astype(int)
    kept = nearest if len(rows) <= _MOST_KNOWN else np.r_[nearest[: _MOST_KNOWN // 2], evenly]
    return reader, runs[rows[np.unique(kept)]]
