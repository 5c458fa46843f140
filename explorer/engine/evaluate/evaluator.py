"""The one way from an analysis to the model: batching, counting, and failures.

The model's own answers do not depend on the study, so any study may reuse them. Only afterwards is
a design failed for lacking an output that this study names, or a finite objective.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.budget import UNLIMITED, Budget
from explorer.columns import Columns, lengths
from explorer.declare.case import Case
from explorer.declare.constraints import Objective
from explorer.declare.declaration import Declaration
from explorer.declare.expressions.tree import Calculator
from explorer.engine.case_result import CaseResult, FailedDesigns, Finished
from explorer.engine.evaluate.backend import Answer, Backend, BatchSizer, InProcess, Piece
from explorer.engine.evaluate.evaluation import (
    Batch,
    DesignCalls,
    Evaluation,
    Listed,
    blank_evaluation,
)
from explorer.engine.evaluate.outcome import Cause, Failure, Outcome
from explorer.engine.evaluate.run_log import RunLog
from explorer.engine.memory import require_memory
from explorer.errors import ExplorerError, NameTakenError, suggestion
from explorer.files import storable
from explorer.status import OK

MOST_FAILURES_KEPT = 100_000
# A case is given up once its failures weigh this much, if nothing has succeeded before.
_PATIENCE = 160
_WEIGHT = {Cause.NO_ANSWER: 1, Cause.RAISED: 1, Cause.BUG: 8, Cause.CRASH: 8, Cause.MISUSE: 8}
_EMPTY_BATCH_WEIGHT = 4  # of one vectorised call that has no answer for any of its designs
_SMALL_BATCH = 128  # so few designs need no check of the memory
_LONG_BATCH = 4096
_GOLDEN_SECTION = 0.6180339887


class GivenUp(BaseException):
    """Nothing has succeeded in this case. Not an Exception, so that no library swallows it."""


class Evaluator:
    """Evaluates designs for one case.

    An analysis may set three attributes. `expected` is the number of evaluations that it foresees
    and `best` a few words on its best design, both for the progress bar. `so_far` gives its
    unfinished result, for a partial cube or a case that is given up; another thread may call it.
    """

    def __init__(
        self, case: Case, backend: Backend | None = None, sizer: BatchSizer | None = None
    ) -> None:
        self.case = case
        self.count = 0
        self.failure_count = 0
        self.expected: int | None = None
        self.best: str | None = None
        self.so_far: Callable[[], CaseResult] = CaseResult
        self.sizer = sizer or BatchSizer(case.declaration.model.vectorized)
        self._backend = backend or InProcess(case)
        self._runs = RunLog(case)
        self._failures: list[FailedDesigns] = []
        self._kept = 0
        self._patience_spent = 0

    def analyse(self, analysis: "Callable[[Evaluator], CaseResult]") -> Finished:
        try:
            return self.finished(analysis(self))
        except GivenUp:
            return self.finished(self.so_far())

    def budget(self, calls: int | None, cost: int | None = None) -> Budget:
        """From now on; None sets no limit. By default a point costs a call for each load case."""
        cost = cost or self.case.declaration.load_count
        return Budget(lambda: self.count, self.count, UNLIMITED if calls is None else calls, cost)

    def __call__(
        self, designs: Mapping[str, NDArray], count: int | None = None, *, rules: bool = False
    ) -> Evaluation:
        """Evaluate columns of any inputs, in every load case.

        `count` is needed only if there is no column. With `rules`, a design that breaks one is
        infeasible without being run.
        """
        return self.fill(blank_evaluation(self.case, Listed(designs, count), rules=rules))

    def fill(self, evaluation: Evaluation, copies: int = 1) -> Evaluation:
        """Evaluate a blank's table. Its rows stop being pending as their outcomes arrive.

        Memory must have room for `copies` of it.
        """
        declaration, count = self.case.declaration, len(evaluation)
        skips = bool(declaration.rules) and evaluation.state.any()
        one_call_each = not (skips or declaration.load_cases or declaration.catalogs)
        if one_call_each and self._is_one_piece(count):
            return self._fill_at_once(evaluation)
        calls, first = DesignCalls(evaluation), self.count
        # For a quick model's long batch, one look at the end is cheaper than one at each piece.
        log_at_end = one_call_each and self.sizer.vectorized and count > _LONG_BATCH
        try:
            for start, outcome in self.stream(calls, log=not log_at_end):
                new = [v[0].size for n, v in outcome.outputs.items() if n not in evaluation.outputs]
                if new:
                    require_memory(count * declaration.load_count * copies, sum(new))
                evaluation.store(calls.places(slice(start, start + outcome.count)), outcome)
        finally:
            if log_at_end:
                self._runs.add_whole(first, evaluation, self.count)
        return evaluation

    def _is_one_piece(self, count: int) -> bool:
        if self._nothing_succeeded or not 0 < count <= _SMALL_BATCH:
            return False
        return count <= self.sizer.size(
            count, count, self._backend.slots, self._backend.piece_seconds
        )

    def _fill_at_once(self, evaluation: Evaluation) -> Evaluation:
        """A short cut for the many small batches of a search, which saves 5% of a cube's time."""
        table, count = evaluation.table, len(evaluation)
        columns = table.take(slice(0, count))
        ((_, answer),) = self._backend.run(self.case, [Piece(0, columns, count, count)])
        self.sizer.observe(answer)
        outcome = judged(self.case, answer, lambda: columns)
        self._runs.add(self.count, table, 0, outcome, self.count + count)
        self.count += count
        evaluation.outputs = {name: values.copy() for name, values in outcome.outputs.items()}
        if outcome.failures:
            self.failure_count += len(outcome.failures)
            self._keep_failures(table, outcome.failures)
            evaluation.store(slice(0, count), outcome)
        else:
            evaluation.state.fill(OK)
        return evaluation

    def stream(self, table: Batch, *, log: bool = True) -> Iterator[Answer]:
        """The outcomes of all the table's rows, in pieces and in any order."""
        failures: dict[int, Failure] = {}
        first = self.count
        try:
            for start, outcome in self._pieces(table):
                self.count += outcome.count
                self.failure_count += len(outcome.failures)
                failures.update({start + row: each for row, each in outcome.failures.items()})
                if log:
                    foreseen = self.count if self._nothing_succeeded else first + table.count
                    self._runs.add(first, table, start, outcome, foreseen)
                if len(failures) > 2 * MOST_FAILURES_KEPT:
                    failures = {row: failures[row] for row in sorted(failures)[:MOST_FAILURES_KEPT]}
                yield start, outcome
        finally:
            self._keep_failures(table, failures)

    def finished(self, result: CaseResult, *, complete: bool = True) -> Finished:
        failures, runs = list(self._failures), self._runs.runs()
        return Finished(
            self.case.number, result, self.count, self.failure_count, failures, runs, complete
        )

    @property
    def _nothing_succeeded(self) -> bool:
        return self.count == self.failure_count

    def _pieces(self, table: Batch) -> Iterator[Answer]:
        done: dict[int, int] = {}  # first row -> count
        if self._nothing_succeeded:
            yield from self._find_first_success(table, done)
        pending = _gaps(done, table.count)
        while pending and self.sizer.still_measuring:
            yield from self._outcomes_of(table, [next(self._next_pieces(pending, table))])
        yield from self._outcomes_of(table, self._next_pieces(pending, table))

    def _find_first_success(self, table: Batch, done: dict[int, int]) -> Iterator[Answer]:
        """Try small pieces all over the table until one succeeds: a corner may fail as a whole."""
        spread = itertools.chain([0, table.count - 1], _spread(table.count))
        while self._nothing_succeeded and table.count:
            if self._patience_spent >= _PATIENCE:
                raise GivenUp
            at_once = 1 if self.sizer.vectorized and not done else self._backend.slots
            wave = []
            for start in spread:
                if not any(first <= start < first + count for first, count in done.items()):
                    done[start] = 1 if done else min(self.sizer.first_size, table.count)
                    wave.append(slice(start, start + done[start]))
                if len(wave) == at_once:
                    break
            if not wave:
                return
            # Judged in the order of one process, so that any number of them gives up alike.
            outcomes, asking_is_cheap = dict(self._outcomes_of(table, wave)), False
            for rows in wave:
                if self._nothing_succeeded and not asking_is_cheap:
                    if self._patience_spent >= _PATIENCE:
                        raise GivenUp
                    asking_is_cheap = self._spend_patience(outcomes[rows.start])
                yield rows.start, outcomes[rows.start]
            # A vectorised model that merely has no answer is cheap to ask about the whole batch.
            if asking_is_cheap:
                return

    def _spend_patience(self, outcome: Outcome) -> bool:
        """Count a piece against the patience; True if it cost only one vectorised call."""
        if not self._nothing_succeeded or len(outcome.failures) < outcome.count:
            return False
        causes = [failure.cause for failure in outcome.failures.values()]
        if self.count == 0 and causes[0] is Cause.MISUSE:
            raise ExplorerError(next(iter(outcome.failures.values())).message)
        if self.sizer.vectorized and set(causes) == {Cause.NO_ANSWER}:
            self._patience_spent += _EMPTY_BATCH_WEIGHT
            return True
        # Finding a vectorised model's bad rows takes two calls for each.
        self._patience_spent += sum(_WEIGHT[cause] for cause in causes) + outcome.count - 1
        return False

    def _next_pieces(self, pending: list[slice], table: Batch) -> Iterator[slice]:
        """Takes pieces off `pending`, each sized only when it is wanted."""
        while pending:
            rows = pending.pop()
            stop = rows.start + self.sizer.size(
                table.count,
                table.count - rows.start,
                self._backend.slots,
                self._backend.piece_seconds,
            )
            if stop < rows.stop:
                pending.append(slice(stop, rows.stop))
            yield slice(rows.start, min(stop, rows.stop))

    def _outcomes_of(self, table: Batch, pieces: Iterable[slice]) -> Iterator[Answer]:
        work = (Piece(r.start, table.take(r), r.stop - r.start, table.count) for r in pieces)
        for start, outcome in self._backend.run(self.case, work):
            self.sizer.observe(outcome)
            yield start, self._judged(table, start, outcome)

    def _judged(self, table: Batch, start: int, answer: Outcome) -> Outcome:
        return judged(self.case, answer, lambda: table.take(slice(start, start + answer.count)))

    def _keep_failures(self, table: Batch, failures: dict[int, Failure]) -> None:
        rows = sorted(failures)[: MOST_FAILURES_KEPT - self._kept]
        if rows:
            texts = {text: storable(text) for text, _ in set(failures.values())}
            messages = np.array([texts[failures[row].message] for row in rows], dtype=object)
            self._failures.append(FailedDesigns(table.take(np.array(rows)), messages))
            self._kept += len(rows)


def _gaps(done: Mapping[int, int], count: int) -> list[slice]:
    """The runs of rows that are not done, last first."""
    gaps, position = [], 0
    for start in [*sorted(done), count]:
        if start > position:
            gaps.append(slice(position, start))
        position = start + done.get(start, 0)
    return gaps[::-1]


def _spread(count: int) -> Iterator[int]:
    """0 to count - 1, in an order whose every beginning covers the range evenly."""
    step = max(1, round(count * _GOLDEN_SECTION))
    while math.gcd(step, count) > 1:
        step += 1
    return (i * step % count for i in range(count))


def judged(case: Case, answer: Outcome, inputs: Callable[[], Columns]) -> Outcome:
    """The answer with the objectives that are expressions, and with the failures that only this
    study sees. The answer itself is not changed."""
    declaration, outputs = case.declaration, answer.outputs
    if len(answer.failures) == answer.count:
        return answer
    for each in declaration.computed_objectives.values():
        if each.name in outputs or each.text in outputs:
            raise NameTakenError(list(outputs))
    failures: dict[int, Failure] = {}
    for name in reversed(declaration.needed_outputs):
        first = outputs[name] if name in outputs else np.full(answer.count, np.nan)
        if (absent := np.isnan(first if first.ndim == 1 else first[:, 0])).any():
            failures |= _failing(absent, _missing(declaration, name, outputs), Cause.MISUSE)
    for name, abscissa in declaration.model.axes.items():
        if name in outputs and abscissa in outputs:
            differs = lengths(outputs[name]) != lengths(outputs[abscissa])
            message = f"output {name!r} and its axis {abscissa!r} differ in length"
            failures |= _failing(differs & (lengths(outputs[name]) > 0), message, Cause.MISUSE)
    for each in declaration.objectives if len(failures) < answer.count else ():
        if each.is_expression:
            outputs = outputs | {each.name: _calculated(case, each, answer, inputs())}
        if each.name in outputs:
            failures = _not_finite(each, outputs[each.name]) | failures
    if not failures.keys() - answer.failures.keys() and outputs is answer.outputs:
        return answer
    failures |= answer.failures
    if failures:
        outputs = {name: values.copy() for name, values in outputs.items()}
        for values in outputs.values():
            values[list(failures)] = np.nan
    return replace(answer, outputs=outputs, failures=dict(sorted(failures.items())))


def _calculated(case: Case, objective: Objective, answer: Outcome, inputs: Columns) -> NDArray:
    def lookup(name: str) -> Any:
        if name in answer.outputs or name in inputs:
            return answer.outputs.get(name, inputs.get(name))
        constant = case.nominal[name]
        return np.asarray(constant)[None] if np.ndim(constant) else constant

    calculator = Calculator(lookup)
    values = calculator.value(objective.tree)
    if calculator.undefined is not None:
        values = np.where(calculator.undefined[:, None], np.nan, values)
    values = np.broadcast_to(values, (answer.count, values.shape[1]))
    return values[:, 0].copy() if values.shape[1] == 1 else values


def _not_finite(objective: Objective, values: NDArray) -> dict[int, Failure]:
    """Infinity is a number, such as an endless life, but nothing can be optimized there."""
    text = objective.text
    if values.ndim > 1:
        raise ExplorerError(
            f"the objective {text!r} is an array of {values.shape[1]} numbers; make it one number, "
            f"as in 'max({text})' or 'mean({text})'"
        )
    if np.isfinite(values).all():
        return {}
    what = f"{'the objective' if objective.is_expression else 'output'} {text!r}"
    kinds = {"NaN": np.isnan(values), "inf": np.isposinf(values), "-inf": np.isneginf(values)}
    return {
        row: failure
        for word, rows in kinds.items()
        for row, failure in _failing(rows, f"{what} is {word}", Cause.NO_ANSWER).items()
    }


def _missing(declaration: Declaration, name: str, outputs: Columns) -> str:
    for each in declaration.objectives:
        if each.name == name and each.parse_error:
            return f"{each.parse_error}\nIt is no output either; {suggestion(name, outputs)}"
    known = [*(each for each in outputs if each != name), *declaration.catalog_columns]
    return (
        f"unknown output {name!r}: {declaration.model.name} did not return it; "
        f"{suggestion(name, known)}"
    )


def _failing(rows: NDArray, message: str, cause: Cause) -> dict[int, Failure]:
    return dict.fromkeys(np.flatnonzero(rows).tolist(), Failure(message, cause))
