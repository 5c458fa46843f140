"""Every call of the model in one case, for `result.runs`; of very many, an even share.

Each call has a rank that follows from its number alone, and those of the lowest ranks are kept. So
the share does not depend on the order in which answers arrive, and is spread over the whole run.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from explorer.columns import Columns, stacked
from explorer.declare.case import Case
from explorer.engine.evaluate.evaluation import Batch, Evaluation
from explorer.engine.evaluate.outcome import Outcome
from explorer.runs import Runs
from explorer.status import FAILED, PENDING

MOST_RUNS = 20_000
# With long array outputs fewer rows are kept, so that the table stays under 80 MB.
_MOST_NUMBERS = 10_000_000
# Until the cases are joined, each keeps this many times its even share, as their lengths differ.
_SPARE_RUNS, _SPARE_NUMBERS = 20, 2
_RANKS = 2**32
# Multiples of the golden ratio fill the circle evenly, and fall in step with no grid.
_GOLDEN = np.uint32(2654435769)
_CASE_STEP = 3144134277  # of the square root of 3, so that cases keep different rows
# The count of ranks below a bound differs from its expectation by fewer than this.
_UNEVENNESS = 64
_BLOCK = 65_536  # ranks are found for this many calls at once, which fit in the cache


class _Part(NamedTuple):
    """Runs as they arrive. A search's many small batches make a `Runs` for each too slow."""

    numbers: NDArray | range
    failed_rows: Sequence[int]
    inputs: Columns
    outputs: Columns


class RunLog:
    def __init__(self, case: Case) -> None:
        self._case = case
        self._parts: list[_Part] = []
        self._held = 0
        self._width = 1
        self._most = self._allowed()
        self._bound = _RANKS  # only lower ranks are kept

    def add(self, first: int, batch: Batch, start: int, outcome: Outcome, foreseen: int) -> None:
        """Enter a piece of a batch whose first call has the number `first`.

        The case is sure to make at least `foreseen` calls.
        """
        count, outputs, failed = outcome.count, outcome.outputs, list(outcome.failures)
        self._foresee(foreseen, outputs, count)
        if self._bound == _RANKS:
            inputs = {n: c.copy() for n, c in batch.take(slice(start, start + count)).items()}
            self._hold(_Part(range(first + start, first + start + count), failed, inputs, outputs))
            return
        numbers = np.arange(first + start, first + start + count)
        if len(rows := np.flatnonzero(ranks(numbers, self._case.number) < self._bound)):
            kept = outcome.take(rows)
            inputs = batch.take(start + rows)
            self._hold(_Part(numbers[rows], list(kept.failures), inputs, kept.outputs))

    def add_whole(self, first: int, evaluation: Evaluation, total: int) -> None:
        """Enter a batch with one call for each design. The case has made `total` calls."""
        count, number = len(evaluation), self._case.number
        self._foresee(total, evaluation.outputs, count)
        kept = evaluation.state != PENDING
        for start in range(0, count, _BLOCK) if self._bound < _RANKS else ():
            numbers = np.arange(min(_BLOCK, count - start), dtype=np.uint32)
            numbers += (first + start) % _RANKS
            kept[start : start + _BLOCK] &= ranks(numbers, number) < self._bound
        rows = np.flatnonzero(kept)
        rows = rows[lowest(ranks(first + rows, number), self._most)]
        outputs = {name: values.take(rows, axis=0) for name, values in evaluation.outputs.items()}
        failed = np.flatnonzero(evaluation.state[rows] == FAILED).tolist()
        self._hold(_Part(first + rows, failed, evaluation.table.take(rows), outputs))

    def _foresee(self, calls: int, outputs: Columns, count: int) -> None:
        if (width := sum([each.size for each in outputs.values()]) // count) > self._width:
            self._width = width
            self._most = self._allowed()
        if calls > self._most + _UNEVENNESS:
            self._bound = min(self._bound, _RANKS * (self._most + _UNEVENNESS) // calls)

    def _hold(self, part: _Part) -> None:
        self._parts.append(part)
        self._held += len(part.numbers)
        if self._held > 2 * self._most + _UNEVENNESS:
            runs = self.runs()
            failed = np.flatnonzero(runs.status == FAILED).tolist()
            self._parts = [_Part(runs.numbers, failed, runs.inputs, runs.outputs)]
            self._held = len(runs)

    def runs(self) -> Runs:
        """What is kept so far, in the order of the batches' rows. Any thread may ask."""
        parts = list(self._parts)
        counts = [len(part.numbers) for part in parts]
        failed, numbers, position = np.zeros(sum(counts), bool), np.arange(sum(counts)), 0
        for part, count in zip(parts, counts, strict=True):
            if not isinstance(part.numbers, range) or part.numbers.start != position:
                numbers[position : position + count] = part.numbers
            if part.failed_rows:
                failed[position + np.array(part.failed_rows)] = True
            position += count
        inputs = stacked([part.inputs for part in parts], counts, self._case.nominal)
        outputs = stacked([part.outputs for part in parts], counts)
        runs = Runs.of(inputs, outputs, failed, numbers=numbers)
        rows = lowest(ranks(numbers, self._case.number), self._most)
        if len(rows) == len(numbers) and (numbers[1:] > numbers[:-1]).all():
            return runs
        return runs.take(rows[np.argsort(numbers[rows])])

    def _allowed(self) -> int:
        cases = self._case.declaration.case_count
        by_rows = MOST_RUNS * min(1, _SPARE_RUNS / cases)
        by_numbers = _MOST_NUMBERS * min(1, _SPARE_NUMBERS / cases) / self._width
        return math.ceil(min(by_rows, by_numbers))


def most_runs(width: int) -> int:
    """The rows that a result keeps, if each has `width` outputs."""
    return min(MOST_RUNS, math.ceil(_MOST_NUMBERS / max(width, 1)))


def ranks(numbers: NDArray, case: int) -> NDArray[np.uint32]:
    return numbers.astype(np.uint32, copy=False) * _GOLDEN + np.uint32(case * _CASE_STEP % _RANKS)


def lowest(values: NDArray, count: int) -> NDArray:
    """The places of the `count` lowest values, rising."""
    if len(values) <= count:
        return np.arange(len(values))
    return np.sort(np.argpartition(values, count)[:count])
