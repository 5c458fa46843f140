"""What a model process is asked to do, and how it does it."""

import functools
import pickle
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from explorer.columns import Columns
from explorer.declare.case import Case
from explorer.declare.declaration import Declaration
from explorer.engine.analysis import Analysis
from explorer.engine.case_result import Finished
from explorer.engine.evaluate.backend import Answer, BatchSizer, InProcess, Piece
from explorer.engine.evaluate.call_model import CallCount, ModelCaller
from explorer.engine.evaluate.evaluator import Evaluator
from explorer.engine.evaluate.outcome import Outcome
from explorer.engine.store import cost

# A batch is worth a round trip to the workers if it takes this long...
_BATCH_SECONDS = 0.1
# ...and its designs cost more to compute than to send.
_DESIGN_SECONDS = 20e-6
# The first call may only be importing something.
_FIRST_CALL_SECONDS = 1.5
# A whole case's answers reach the checkpoint only at its end. Once a kill would lose this much...
_UNSTORED_SECONDS = 3.0
# ...far shorter batches are worth the round trip.
_UNSTORED_BATCH_SECONDS = 0.005


@dataclass(frozen=True, eq=False)
class Job:
    """What every request of a run has in common. It is sent to each worker once."""

    declaration: Declaration
    analysis: Analysis


@functools.lru_cache(maxsize=64)
def _caller(job: Job, case: int, calls: CallCount, afresh: bool) -> ModelCaller:
    return ModelCaller(Case(job.declaration, case), calls, afresh=afresh)


@dataclass(frozen=True)
class PieceRequest:
    """Evaluate some designs of one case; with `afresh`, even those with a kept folder."""

    case: int
    columns: Columns
    count: int
    afresh: bool = False
    retry: bool = True  # False if the sender makes the retries

    def __call__(self, job: Job, calls: CallCount) -> Outcome:
        caller = _caller(job, self.case, calls, self.afresh)
        return caller(self.columns, self.count, retry=self.retry)

    def part(self, rows: np.ndarray) -> "PieceRequest":
        columns = {name: column[rows] for name, column in self.columns.items()}
        return replace(self, columns=columns, count=len(rows))


class CaseReply(NamedTuple):
    """A finished case, or else one that is handed back to be run design by design."""

    number: int
    finished: Finished | None
    answers: list[tuple[Piece, Outcome]]  # the model's, for the store or to go on from
    slow: bool = False


@dataclass(frozen=True)
class CasesRequest:
    """Run whole cases. If the model proves slow, they are handed back and no work is lost."""

    numbers: tuple[int, ...]
    checkpointed: bool

    def __call__(self, job: Job, calls: CallCount) -> bytes:
        """The replies, pickled here so that those who pass them on need not take them apart."""
        return pickle.dumps(self._replies(job, calls), protocol=5)

    def handed_back(self) -> bytes:
        return pickle.dumps([CaseReply(number, None, []) for number in self.numbers])

    def _replies(self, job: Job, calls: CallCount) -> list[CaseReply]:
        replies: list[CaseReply] = []
        for position, number in enumerate(self.numbers):
            case = Case(job.declaration, number)
            backend = _WhileQuick(case, calls, self.checkpointed)
            try:
                finished = Evaluator(case, backend, backend.sizer).analyse(job.analysis)
            except _TooSlow:
                rest = [CaseReply(each, None, [], True) for each in self.numbers[position + 1 :]]
                return [*replies, CaseReply(number, None, backend.answers, True), *rest]
            replies.append(
                CaseReply(number, finished, backend.answers if self.checkpointed else [])
            )
        return replies


class _TooSlow(BaseException):
    """Not an Exception, so that no library swallows it."""


class _WhileQuick(InProcess):
    """Calls the model and notes its answers, until a batch would be better shared out."""

    def __init__(self, case: Case, calls: CallCount, checkpointed: bool) -> None:
        super().__init__(case, calls)
        self.answers: list[tuple[Piece, Outcome]] = []
        self.sizer = BatchSizer(case.declaration.model.vectorized)
        self._checkpointed = checkpointed

    def run(self, case: Case, pieces: Iterable[Piece]) -> Iterator[Answer]:
        for piece in pieces:
            if self._is_slow(piece.batch_size):
                raise _TooSlow
            outcome = self._caller(piece.columns, piece.size)
            if cost.is_worth_storing(piece, outcome, 0, vectorized=self.sizer.vectorized):
                columns = {name: column.copy() for name, column in piece.columns.items()}
                self.answers.append((piece._replace(columns=columns), outcome))
            yield piece.start, outcome

    def _is_slow(self, batch_size: int) -> bool:
        sizer = self.sizer
        measured = sizer.pieces > 1 or sizer.seconds > _FIRST_CALL_SECONDS
        if not measured or sizer.per_design is None or sizer.still_measuring:
            return False
        at_risk = self._checkpointed and sizer.seconds > _UNSTORED_SECONDS
        longest = _UNSTORED_BATCH_SECONDS if at_risk else _BATCH_SECONDS
        return sizer.per_design > _DESIGN_SECONDS and batch_size * sizer.per_design > longest
