"""Which cases of a run are finished and which are under way, and the bar that shows it."""

import dataclasses
import sys
import threading
import time
from collections import deque
from collections.abc import Sequence
from datetime import timedelta
from typing import TYPE_CHECKING, Any

from explorer.declare.case import Case
from explorer.declare.declaration import Declaration
from explorer.engine.analysis import Analysis
from explorer.engine.case_result import CaseResult, Finished, Work
from explorer.engine.evaluate.backend import Backend, InProcess, Piece
from explorer.engine.evaluate.call_model import CallCount
from explorer.engine.evaluate.evaluator import Evaluator
from explorer.engine.evaluate.outcome import Outcome

if TYPE_CHECKING:
    from explorer.engine.store.run_store import RunStore

Answers = Sequence[tuple[Piece, Outcome]]
_RATE_WINDOW = 30.0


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


def wanted(progress: bool | None) -> bool:
    if progress is not None:
        return bool(progress)
    streams = (sys.stdout, sys.stderr)
    return _in_notebook() or all(stream is not None and stream.isatty() for stream in streams)


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return hasattr(ipython and ipython.get_ipython(), "kernel")


class ProgressBar:
    """One line on standard error: share done, rate, time left, best so far and failures."""

    def __init__(self, state: RunState, *, lasting: bool) -> None:
        self._state, self._lasting = state, lasting
        self._samples: deque[tuple[float, int, float]] = deque()
        self._best: str | None = None
        self._display: Any = None
        self._sample()

    def refresh(self) -> None:
        from rich.console import Console
        from rich.live import Live

        line = self._line()
        if _in_notebook():
            # rich's own live view needs ipywidgets there.
            from IPython.display import display

            self._display = self._display or display({"text/plain": ""}, raw=True, display_id=True)
            self._display.update(_AsNotebookLine(line))
            return
        if self._display is None:
            self._display = Live(
                console=Console(stderr=True),
                auto_refresh=False,
                transient=not self._lasting,
                redirect_stdout=sys.stdout.isatty(),
            )
            self._display.start()
        self._display.update(line, refresh=True)

    def close(self) -> None:
        if self._display is not None or self._lasting:
            self.refresh()
            if not _in_notebook():
                self._display.stop()

    def _sample(self) -> tuple[int, float, int]:
        """Evaluations, share of the run that is done, and failures."""
        state = self._state
        with state.lock:
            running = list(state.running.values())
            cases, count, failures = len(state.finished), state.evaluations, state.failures
        usual = count / cases if cases else None
        done = float(cases)
        for evaluator in running:
            if expected := evaluator.expected or usual:
                done += min(evaluator.count / expected, 0.99)
            count += evaluator.count
            failures += evaluator.failure_count
            self._best = evaluator.best or self._best
        share, now = done / state.declaration.case_count, time.monotonic()
        if not self._samples or count != self._samples[-1][1]:
            self._samples.append((now, count, share))
        while len(self._samples) > 2 and self._samples[1][0] < now - _RATE_WINDOW:
            self._samples.popleft()
        return count, share, failures

    def _line(self) -> Any:
        from rich.progress_bar import ProgressBar as Bar
        from rich.table import Table
        from rich.text import Text

        count, share, failures = self._sample()
        (began, first_count, first_share), (now, _, _) = self._samples[0], self._samples[-1]
        parts = [f"{share:.0%}", f"{count:,} designs"]
        if now > began:
            rate = (count - first_count) / (now - began)
            parts.append(f"{rate:,.0f}/s" if rate >= 10 else f"{rate:.2g}/s")
        if first_share < share < 1:
            left = (now - began) * (1 - share) / (share - first_share)
            parts.append(f"{timedelta(seconds=round(min(left, 1e9)))} left")
        parts += [f"{failures:,} failed", *([f"best {self._best}"] if self._best else [])]
        line = Table.grid(padding=(0, 1))
        bar = Bar(total=1, completed=share, width=12)
        line.add_row(Text(self._state.analysis.kind), bar, Text(", ".join(parts)))
        return line


class _AsNotebookLine:
    def __init__(self, line: Any) -> None:
        self._line = line

    def _repr_mimebundle_(self, include: Any = None, exclude: Any = None) -> dict[str, str]:
        return self._line._repr_mimebundle_(include or (), exclude or ())
