"""Plain sampling, which assumes nothing about the limit states."""

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.reliability.estimates import FailureEstimates, from_counts
from explorer.analyses.reliability.limit_states import LimitStates, model_failed

_NUMBERS_AT_ONCE = 2_000_000


def batch_sizes(total: int, dimension: int) -> list[int]:
    """Parts of a sample that are small enough to hold."""
    size = max(1000, _NUMBERS_AT_ONCE // max(dimension, 10))
    return [min(size, total - start) for start in range(0, total, size)]


class PlainSample:
    """Counts of failures in a plain sample that may grow."""

    def __init__(self, states: LimitStates, rng: np.random.Generator) -> None:
        self._states, self._rng = states, rng
        self.hits = np.zeros(states.count, dtype=int)
        self.size = self.system = self.no_answer = 0

    def add(self, margins: NDArray) -> None:
        self.size += len(margins)
        self.hits += (margins < 0).sum(axis=0)
        self.system += int((margins < 0).any(axis=1).sum())
        self.no_answer += int(model_failed(margins).sum())

    def draw(self, total: int) -> None:
        dimension = self._states.dimension
        for size in batch_sizes(total, dimension):
            self.add(self._states.plain(self._rng.standard_normal((size, dimension))))

    def findings(self) -> FailureEstimates:
        each = [from_counts(hits, self.size) for hits in self.hits]
        return FailureEstimates(
            each, from_counts(self.system, self.size), self.no_answer / self.size
        )


def monte_carlo(states: LimitStates, rng: np.random.Generator) -> FailureEstimates:
    counts = PlainSample(states, rng)
    counts.draw(states.budget.left)
    return counts.findings()
