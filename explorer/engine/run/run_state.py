"""Which cases of a run are finished and which are under way. Any thread may read it."""

import dataclasses
import threading
from collections.abc import Sequence
from typing import TYPE_CHECKING

from explorer.declare.case import Case
from explorer.declare.declaration import Declaration
from explorer.engine.analysis import Analysis
from explorer.engine.case_result import CaseResult, Finished, Work
from explorer.engine.evaluate.backend import Backend, InProcess, Piece
from explorer.engine.evaluate.call_count import CallCount
from explorer.engine.evaluate.evaluator import Evaluator
from explorer.engine.evaluate.outcome import Outcome

if TYPE_CHECKING:
    from explorer.engine.store.run_store import RunStore

Answers = Sequence[tuple[Piece, Outcome]]


class RunState:
    def __init__(
        self, declaration: Declaration, analysis: Analysis, store: "RunStore | None"
    ) -> None:
        self.declaration, self.analysis, self.store = declaration, analysis, store
        self.finished: dict[int, Finished] = {}
        self.running: dict[int, Evaluator] = {}
        self.calls = CallCount()
        # Over the finished cases.
        self.evaluations = self.failures = 0
        self.lock = threading.Lock()

    def analyse_here(
        self, number: int, backend: Backend | None = None, answers: Answers = ()
    ) -> None:
        """Run a case's analysis in this thread. `answers` are those that it has had on a worker."""
        case = Case(self.declaration, number)
        backend = backend or InProcess(case, self.calls)
        if self.store or answers:
            from explorer.engine.store.reuse import with_stored_runs

            backend = with_stored_runs(self.store, case, backend, answers)
        evaluator = Evaluator(case, backend)
        with self.lock:
            self.running[number] = evaluator
        self.finish(evaluator.analyse(self.analysis))

    def finish(self, case: Finished) -> None:
        with self.lock:
            if evaluator := self.running.pop(case.number, None):
                # It points back at the evaluator, and the cycle would keep the arrays in memory.
                evaluator.so_far = CaseResult
            self.finished[case.number] = case
            self.evaluations += case.evaluations
            self.failures += case.failure_count

    def so_far(self) -> Work:
        """Copies of the finished cases, and what the running ones have to show."""
        with self.lock:
            finished, running = list(self.finished.values()), list(self.running.values())
        cases = finished + [each.finished(each.so_far(), complete=False) for each in running]
        copies = [
            dataclasses.replace(
                case,
                result=dataclasses.replace(
                    case.result, data=dict(case.result.data), history=dict(case.result.history)
                ),
            )
            for case in cases
        ]
        return Work(copies, self.calls.total)
