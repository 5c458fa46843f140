"""The progress bar."""

import sys
import time
from collections import deque
from datetime import timedelta
from typing import Any

from explorer.engine.run.run_state import RunState

_RATE_WINDOW = 30.0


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
