"""Plain sampling, which assumes nothing about the limit states.

It is also the other methods' only guide to a margin that stays the same. Such a margin may be a
pass-or-fail output, a clipped one, a gap that has not closed, or an output that the scatter does
not touch. No run can tell these apart, or how near failure is.
"""

import math

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.reliability.estimates import FailureEstimates, Probability, from_counts
from explorer.analyses.reliability.limit_states import LimitStates, ModelStates, model_failed
from explorer.words import quoted

_NUMBERS_AT_ONCE = 2_000_000
_NO_HITS = -math.log(0.025)  # a sample without a hit bounds the probability by this over its size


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


def points_to_bound(probability: float) -> float:
    """The size of a plain sample that, without a hit, shows a probability to be below this."""
    return _NO_HITS / probability if probability > 0 else math.inf


def count_failures(
    states: ModelStates, findings: FailureEstimates, size: float, rng: np.random.Generator
) -> None:
    """Bound the margins that were flat and never broken by a plain sample of up to `size` points.

    The plain points that `states` has had already count towards it.
    """
    flat = findings.flat or np.flatnonzero(states.is_flat & ~states.was_broken).tolist()
    if not flat:
        return
    findings.flat = flat
    hits = np.zeros(len(flat) + 1, dtype=int)  # the last is for any of them
    more = math.ceil(min(size - states.plain_points, states.budget.left))
    for batch in batch_sizes(more, states.dimension):
        margins = states.plain(rng.standard_normal((batch, states.dimension)))
        broken = margins[~model_failed(margins)][:, flat] < 0
        hits += np.c_[broken, broken.any(axis=1)].sum(axis=0)
    *each, together = (from_counts(count, states.plain_points) for count in hits)
    for j, counted in zip(flat, each, strict=True):
        findings.constraints[j] = _added(findings.constraints[j], counted)
    findings.system = _added(findings.system, together)


def _added(found: Probability, counted: Probability) -> Probability:
    """What the method found stays, since it is where the model fails, which is not counted."""
    if not found.probability:
        return counted
    return Probability(*np.minimum(np.add(found, counted), 1.0).tolist())


def flat_note(labels: list[str]) -> str:
    return (
        f"The margin of {quoted(labels)} was the same in most runs, so it does not show how near "
        "failure is. Its probability comes from counting failures alone, which takes many runs. "
        "If it cannot change with the scatter, this analysis does not need that constraint."
    )
