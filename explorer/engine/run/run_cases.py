"""The loop over cases, with its checkpoint, its progress bar and its partial cube."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from explorer.declare.case import Case
from explorer.declare.declaration import Declaration
from explorer.engine.analysis import Analysis
from explorer.engine.case_result import Finished
from explorer.engine.options import Options
from explorer.engine.run import progress
from explorer.engine.run.run_state import Ledger
from explorer.engine.store.checkpoint import RESULT_FILE, open_checkpoint
from explorer.errors import RunError

SavePartial = Callable[[list[Finished], Path], None]


def run(
    declaration: Declaration,
    analysis: Analysis,
    options: Options,
    save_partial: SavePartial | None = None,
) -> list[Finished]:
    with ExitStack() as stack:
        checkpoint = None
        if options.checkpoint:
            from explorer.engine.store.fingerprint import fingerprint

            settings = (analysis, options.seed, options.time_limit)
            identity = stack.enter_context(fingerprint(declaration, *settings))
            checkpoint = stack.enter_context(
                open_checkpoint(options.checkpoint, analysis.kind, identity)
            )
        ledger = Ledger(declaration, analysis, checkpoint)
        if checkpoint and save_partial:
            stack.enter_context(_saving(ledger, save_partial, checkpoint.folder / RESULT_FILE))
        if progress.wanted(options.progress):
            bar = progress.ProgressBar(ledger, lasting=bool(options.progress))
            stack.callback(bar.close)
            stack.enter_context(_every(0.25, bar.refresh))
        _run_waiting(ledger, options)
    cases = [ledger.finished[number] for number in range(declaration.case_count)]
    _refuse_if_all_failed(declaration, cases)
    return cases


def _run_waiting(ledger: Ledger, options: Options) -> None:
    if options.workers == 1 and options.client is None and options.timeout is None:
        for number in ledger.waiting:
            ledger.run_here(number)
    elif ledger.waiting:
        from explorer.engine.run.dispatch import dispatch
        from explorer.engine.workers.backend import open_pool
        from explorer.engine.workers.messages import Job

        with open_pool(Job(ledger.declaration, ledger.analysis), options) as pool:
            dispatch(ledger, pool, timed=options.time_limit is not None)


def _refuse_if_all_failed(declaration: Declaration, cases: list[Finished]) -> None:
    tried = [case for case in cases if case.evaluations]
    if not tried or not all(case.all_failed for case in tried):
        return
    first = tried[0].failures[0]
    design = Case(declaration, tried[0].number).values
    design = design | {name: column[:1].tolist()[0] for name, column in first.columns.items()}
    where = ", ".join(f"{name} = {value!r}" for name, value in design.items())
    raise RunError(
        f"every design failed ({sum(case.evaluations for case in tried):,} tried). "
        f"The first{f', at {where}' if where else ''}: {first.messages[0]}"
    )


@contextmanager
def _saving(ledger: Ledger, save_partial: SavePartial, path: Path) -> Iterator[None]:
    def save() -> None:
        # Only a view of the stored work: a full disk, or a case caught mid-step, can wait.
        with suppress(Exception):
            save_partial(ledger.so_far(), path)

    try:
        with _every(0.5, save):
            yield
    finally:
        save()


@contextmanager
def _every(seconds: float, action: Callable[[], None]) -> Iterator[None]:
    """Repeat an action in the background, seldom enough to take about 2% of the time."""
    stop = threading.Event()

    def repeat() -> None:
        pause, warm = seconds, False
        while not stop.wait(pause):
            began = time.thread_time()
            action()
            # The first time is mostly imports.
            pause, warm = max(seconds, 50 * warm * (time.thread_time() - began)), True

    thread = threading.Thread(target=repeat, daemon=True, name="explorer-watch")
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
