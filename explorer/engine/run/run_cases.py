"""The loop over cases, with its checkpoint, its progress bar and its partial cube."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from explorer.columns import Columns
from explorer.declare.case import Case
from explorer.declare.consistency import reductions_of_one_number
from explorer.declare.declaration import Declaration
from explorer.engine.analysis import Analysis
from explorer.engine.case_result import Finished, Work
from explorer.engine.options import Options
from explorer.engine.run import run_state
from explorer.engine.run.run_state import RunState
from explorer.engine.store.checkpoint import Checkpoint
from explorer.errors import Caveat, RunError, warn_of_caveats
from explorer.external.kept_folders import begin_analysis

SavePartial = Callable[[Work], object]
_PROGRESS_SECONDS, _SAVE_SECONDS = 0.25, 0.5
_BACKGROUND_SHARE = 0.02


def check_answers(declaration: Declaration, cases: list[Finished]) -> None:
    """It is an error if the model has no answer in any case."""
    _refuse_if_all_failed(declaration, cases)
    warn_of_caveats(caveats_on_texts(declaration, cases))


def caveats_on_texts(declaration: Declaration, cases: Sequence[Finished]) -> list[Caveat]:
    """What only the model's answers show about the study's texts."""
    outputs: Columns = {}
    for case in cases:
        outputs |= {n: c for n, c in case.runs.outputs.items() if c.ndim > 1 or n not in outputs}
    return [*map(Caveat, dict.fromkeys(reductions_of_one_number(declaration, outputs)))]


def run_cases(
    declaration: Declaration,
    analysis: Analysis,
    options: Options,
    save_partial: SavePartial | None = None,
) -> Work:
    begin_analysis()
    checkpoint = options.checkpoint
    # The analyses of one command share a checkpoint, which that command finishes.
    if owns_checkpoint := isinstance(checkpoint, Path):
        checkpoint = Checkpoint(checkpoint, check_finished=False)
    with ExitStack() as stack:
        store = None
        if checkpoint:
            request = (analysis, options.seed)
            store = stack.enter_context(checkpoint.open(declaration, request, options.time_limit))
        state = RunState(declaration, analysis, store)
        path = checkpoint.result_path if checkpoint else None
        if path and save_partial:
            stack.enter_context(_saving(state, save_partial, path))
        if run_state.wanted(options.progress):
            bar = run_state.ProgressBar(state, lasting=bool(options.progress))
            stack.callback(bar.close)
            stack.enter_context(_every(_PROGRESS_SECONDS, bar.refresh))
        _analyse_every_case(state, options)
        if checkpoint:
            checkpoint.computed += state.calls.total
        if owns_checkpoint:
            checkpoint.finish()
    cases = [state.finished[number] for number in range(declaration.case_count)]
    return Work(cases, state.calls.total, path)


def _analyse_every_case(state: RunState, options: Options) -> None:
    if options.workers == 1 and options.client is None and options.timeout is None:
        for number in range(state.declaration.case_count):
            state.analyse_here(number)
    else:
        from explorer.engine.run.dispatch import dispatch
        from explorer.engine.workers.backend import open_workers
        from explorer.engine.workers.messages import Job

        with open_workers(Job(state.declaration, state.analysis), options, state.calls) as workers:
            dispatch(state, workers, timed=options.time_limit is not None)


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
def _saving(state: RunState, save_partial: SavePartial, path: Path) -> Iterator[None]:
    def save() -> None:
        # Only a view of the stored work: a full disk, or a case caught mid-step, can wait.
        with suppress(Exception):
            save_partial(state.so_far()._replace(result_path=path))

    try:
        with _every(_SAVE_SECONDS, save):
            yield
    except BaseException:
        save()
        raise


@contextmanager
def _every(seconds: float, action: Callable[[], None]) -> Iterator[None]:
    """Repeat an action in the background, seldom enough to take a small share of the time."""
    stop = threading.Event()

    def repeat() -> None:
        pause, warm = seconds, False
        while not stop.wait(pause):
            began = time.thread_time()
            action()
            spent = time.thread_time() - began if warm else 0  # the first time is mostly imports
            pause, warm = max(seconds, spent / _BACKGROUND_SHARE), True

    thread = threading.Thread(target=repeat, daemon=True, name="explorer-watch")
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
