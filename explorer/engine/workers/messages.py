"""What a model process is asked to do, and how it does it."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from explorer.declare.case import Case
from explorer.declare.declaration import Declaration
from explorer.declare.values import Columns
from explorer.engine.analysis import Analysis
from explorer.engine.case_result import Finished
from explorer.engine.evaluate.batches import Table
from explorer.engine.evaluate.call_model import Caller
from explorer.engine.evaluate.evaluator import Evaluator
from explorer.engine.evaluate.outcome import Outcome
from explorer.engine.store.journal import Entry, Journal

# A batch is worth a round trip to the workers if it takes this long...
_BATCH_SECONDS = 0.1
# ...and its designs cost more to compute than to send.
_DESIGN_SECONDS = 20e-6
# The first call may only be importing something.
_FIRST_CALL_SECONDS = 1.5
# With a checkpoint, a case that has taken this long goes where its work is stored.
_UNSTORED_SECONDS = 3.0


@dataclass(frozen=True, eq=False)
class Job:
    """What every request of a run has in common. It is sent to each worker once."""

    declaration: Declaration
    analysis: Analysis


@functools.lru_cache(maxsize=64)
def _caller(job: Job, case: int) -> Caller:
    return Caller(Case(job.declaration, case))


@dataclass(frozen=True)
class PieceRequest:
    """Evaluate some designs of one case."""

    case: int
    columns: Columns
    count: int

    def __call__(self, job: Job) -> Outcome:
        return _caller(job, self.case)(self.columns, self.count)

    def part(self, rows: np.ndarray) -> "PieceRequest":
        return PieceRequest(self.case, {n: c[rows] for n, c in self.columns.items()}, len(rows))


class HandedBack(NamedTuple):
    """A case that is better run design by design, with the answers that it has had so far."""

    number: int
    entries: list[Entry]
    slow: bool


@dataclass(frozen=True)
class CasesRequest:
    """Run whole cases. If the model proves slow, they are handed back and no work is lost."""

    numbers: tuple[int, ...]
    checkpointed: bool

    def __call__(self, job: Job) -> list[Finished | HandedBack]:
        replies: list[Finished | HandedBack] = []
        for position, number in enumerate(self.numbers):
            trial = _Trial(Case(job.declaration, number), self.checkpointed)
            try:
                replies.append(trial.run(job.analysis))
            except _TooSlow:
                rest = (HandedBack(each, [], True) for each in self.numbers[position + 1 :])
                return [*replies, HandedBack(number, trial.journal.entries, True), *rest]
        return replies


class _TooSlow(BaseException):
    pass


class _Trial(Evaluator):
    def __init__(self, case: Case, checkpointed: bool) -> None:
        self.journal = Journal()
        self._checkpointed = checkpointed
        super().__init__(case, journal=self.journal)

    def _piece(self, table: Table, rows: slice) -> tuple[int, Columns, int]:
        pace = self.pace
        measured = pace.pieces > 1 or pace.seconds > _FIRST_CALL_SECONDS
        if measured and pace.per_design and not pace.still_measuring:
            batch = table.count * pace.per_design
            at_risk = self._checkpointed and pace.seconds > _UNSTORED_SECONDS
            if pace.per_design > _DESIGN_SECONDS and batch > _BATCH_SECONDS / (1 + 19 * at_risk):
                raise _TooSlow
        return super()._piece(table, rows)
