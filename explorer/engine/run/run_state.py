"""Which cases of a run are finished and which are under way. Any thread may read it."""

import dataclasses
import threading
from collections.abc import Sequence

from explorer.declare.case import Case
from explorer.declare.declaration import Declaration
from explorer.engine.analysis import Analysis
from explorer.engine.case_result import CaseResult, Finished
from explorer.engine.evaluate.evaluator import Backend, Evaluator
from explorer.engine.store.checkpoint import Checkpoint
from explorer.engine.store.journal import Entry, Journal


class Ledger:
    def __init__(
        self, declaration: Declaration, analysis: Analysis, checkpoint: Checkpoint | None
    ) -> None:
        self.declaration, self.analysis, self.checkpoint = declaration, analysis, checkpoint
        self.finished: dict[int, Finished] = {}
        self.running: dict[int, Evaluator] = {}
        # Over the finished cases.
        self.evaluations = self.failures = 0
        self.lock = threading.Lock()
        # An analysis that writes its own files must run again to write them.
        if checkpoint and not analysis.stays_here:
            for case in checkpoint.finished_cases():
                self._enter(case)

    @property
    def waiting(self) -> list[int]:
        return [n for n in range(self.declaration.case_count) if n not in self.finished]

    def run_here(
        self, number: int, backend: Backend | None = None, entries: Sequence[Entry] = ()
    ) -> None:
        """Run a case's analysis in this thread, replaying the answers that are known."""
        if self.checkpoint:
            journal: Journal | None = self.checkpoint.journal(number, list(entries))
        else:
            journal = Journal(list(entries), keep=False) if entries else None
        evaluator = Evaluator(Case(self.declaration, number), backend, journal)
        with self.lock:
            self.running[number] = evaluator
        self.finish(evaluator.run(self.analysis))

    def finish(self, case: Finished) -> None:
        if self.checkpoint and case.all_failed:
            # The cause is usually outside the code, such as a licence, so a resume tries again.
            self.checkpoint.forget(case.number)
        elif self.checkpoint and not self.analysis.stays_here:
            self.checkpoint.finish(case)
        self._enter(case)

    def so_far(self) -> list[Finished]:
        """Copies of the finished cases, and what the running ones have to show."""
        with self.lock:
            finished, running = list(self.finished.values()), list(self.running.values())
        cases = finished + [each.finished(each.so_far(), complete=False) for each in running]
        return [
            dataclasses.replace(
                case,
                result=dataclasses.replace(
                    case.result, data=dict(case.result.data), history=dict(case.result.history)
                ),
            )
            for case in cases
        ]

    def _enter(self, case: Finished) -> None:
        with self.lock:
            if evaluator := self.running.pop(case.number, None):
                # It points back at the evaluator, and the cycle would keep the arrays in memory.
                evaluator.so_far = CaseResult
            self.finished[case.number] = case
            self.evaluations += case.evaluations
            self.failures += case.failure_count
