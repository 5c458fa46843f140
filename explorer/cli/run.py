"""`explorer run`: every analysis that a study file calls for, and their report."""

import logging
import math
import signal
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from explorer.cli.study_files import StudyFile
from explorer.cli.terminal import notice
from explorer.declare.case import Case
from explorer.declare.declaration import Declaration
from explorer.declare.scatter import Scatter
from explorer.engine.options import Options
from explorer.engine.run.choose_workers import plan
from explorer.engine.store import checkpoint
from explorer.errors import ExplorerError, RunError, whole_number
from explorer.files import locked
from explorer.reports.html import write_report
from explorer.result import Result

_RESULTS = ("optimum", "deterministic_optimum", "sensitivity", "reliability")
_CONNECT_SECONDS = 10
_SCALAR_BUDGET = 5_000
_LEAST_ROWS, _MOST_ROWS = 16, 32_768
_LEAST_FOR_RELIABILITY = 1_000


def run(
    source: StudyFile,
    out: Path,
    *,
    command: str,
    seed: int,
    workers: int | None,
    scheduler: str | None,
    timeout: float | None,
    budget: int | None,
) -> bool:
    """Run and save. False if the study has an objective, and no design is feasible."""
    study = source.study
    if not (study.variables or study.uncertain):
        raise ExplorerError(
            f"{source.name} has nothing to analyse: no variables, nothing uncertain"
        )
    if workers is not None and scheduler is not None:
        raise ExplorerError("give either --workers or --scheduler, not both")
    Options(seed=seed, workers=1 if workers is None else workers, timeout=timeout)
    budget = None if budget is None else whole_number("--budget", budget, least=1)
    study._declaration.require_inputs(study.variables)
    work = out / "checkpoint"
    with ExitStack() as stack:
        options: dict[str, Any] = {"seed": seed}
        if scheduler is not None:
            options["client"] = stack.enter_context(_connected(scheduler))
        stack.enter_context(locked(out, work / "lock"))
        if scheduler is None:
            options |= plan(study._declaration) if workers is None else {"workers": workers}
        if timeout is not None:
            options["timeout"] = timeout

        results: dict[str, Result] = {}
        used: list[Path] = []

        def step(name: str, analysis: Callable[..., Result], **settings: Any) -> None:
            results[name] = analysis(**settings, **options, checkpoint=work / name)
            used.append(checkpoint.runs_in(work / name)[-1])
            results[name].save(out / f"{name}.nc")
            if name == "deterministic_optimum":
                print("First, for comparison, the optimum that ignores scatter.", end="\n\n")
            print(results[name], end="\n\n", flush=True)

        try:
            _analyse(source, budget, step, results)
        finally:
            if results:
                write_report(
                    out / "report.html", results, question=source.question, command=command
                )
    # A later run must compute afresh: the model's data files may change unseen.
    checkpoint.discard(work, used)
    out = out.relative_to(Path.cwd()) if out.is_relative_to(Path.cwd()) else out
    print(f"Saved in {out}: {', '.join(f'{name}.nc' for name in results)}, report.html")
    for name in _RESULTS:
        if name not in results and (out / f"{name}.nc").exists():
            notice(f"{out / name}.nc is from an earlier run")
    return "optimum" not in results or bool(results["optimum"].data["feasible"].any())


def _analyse(
    source: StudyFile, budget: int | None, step: Callable[..., None], results: dict[str, Result]
) -> None:
    study = source.study
    if study.variables and (study.minimize or study.maximize):
        if source.reliability is not None:
            step("deterministic_optimum", study.optimize, budget=budget)
        step("optimum", study.optimize, budget=budget, reliability=source.reliability)
    rows = _sobol_rows(study._declaration, budget)
    if rows is None or rows >= _LEAST_ROWS:
        step("sensitivity", study.sensitivity, n=rows)
    else:
        notice("the budget is too small for a sensitivity analysis")
    has_design = "optimum" in results or study.variables.keys() <= study.model.defaults.keys()
    if not (study.uncertain and study.constraints and has_design):
        return
    if budget is None or budget >= _LEAST_FOR_RELIABILITY:
        step("reliability", study.reliability, at=results.get("optimum"), n=budget)
    else:
        notice("the budget is too small for a reliability analysis")


def _sobol_rows(declaration: Declaration, budget: int | None) -> int | None:
    """Sobol's `n`. It follows the kind of model and not its speed, so that a run repeats."""
    if budget is None and declaration.model.vectorized:
        return None
    cases = (Case(declaration, number) for number in range(declaration.case_count))
    spans = (case.space if declaration.variables else Scatter(case, {}) for case in cases)
    fitting = (budget or _SCALAR_BUDGET) // (max(span.dimension for span in spans) + 2)
    power_of_two = 2 ** math.floor(math.log2(fitting)) if fitting else 0
    rows = min(power_of_two, _MOST_ROWS)
    return rows if budget else max(rows, 8 * _LEAST_ROWS)


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    from distributed import Client

    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        raise RunError(f"no dask scheduler answers at {address}") from error
    except (ValueError, TypeError) as error:
        raise ExplorerError(f"{address!r} is not a scheduler's address: {error}") from error
    # dask would log tracebacks for a lost scheduler, which the run reports in one sentence.
    logger = logging.getLogger("distributed.client")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    # SIGTERM acts as Ctrl-C, so that the model's processes on the workers are stopped.
    handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield client
    finally:
        client.close()
        signal.signal(signal.SIGTERM, handler)
        logger.setLevel(level)
