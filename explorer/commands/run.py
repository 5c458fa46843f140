"""`explorer run`: every analysis that a study file calls for, and their report."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from explorer.commands.study_files import StudyFile
from explorer.engine import checkpoint
from explorer.engine.options import Options
from explorer.engine.planning import plan
from explorer.errors import ExplorerError, RunError
from explorer.files import locked
from explorer.reports.html import write_report
from explorer.results.result import Result

_RESULTS = ("optimum", "deterministic_optimum", "sensitivity", "reliability")
_CONNECT_SECONDS = 10


def run(
    source: StudyFile,
    out: Path,
    *,
    command: str,
    seed: int,
    workers: int | None,
    scheduler: str | None,
    timeout: float | None,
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
    study._declaration.require_inputs(study.variables)
    work = out / "checkpoint"
    with ExitStack() as stack:
        options: dict[str, Any] = {"seed": seed, "checkpoint": work}
        if scheduler is not None:
            options["client"] = stack.enter_context(_connected(scheduler))
        stack.enter_context(locked(out, out / ".lock"))
        if scheduler is None:
            options |= plan(study._declaration) if workers is None else {"workers": workers}
        if timeout is not None:
            options["timeout"] = timeout

        results: dict[str, Result] = {}
        used: list[Path] = []

        def step(name: str, analysis: Callable[..., Result], **settings: Any) -> None:
            results[name] = analysis(**settings, **options)
            used.append(checkpoint.runs_in(work)[-1])
            results[name].save(out / f"{name}.nc")
            print(results[name], end="\n\n", flush=True)

        try:
            _analyse(source, step, results)
        finally:
            if results:
                write_report(
                    out / "report.html", results, question=source.question, command=command
                )
        # A later run must compute afresh: the model's data files may change unseen.
        checkpoint.discard(work, used)
    print(f"Saved in {out}: {', '.join(f'{name}.nc' for name in results)}, report.html")
    for name in _RESULTS:
        if name not in results and (out / f"{name}.nc").exists():
            print(f"notice: {out / name}.nc is from an earlier run", file=sys.stderr)
    return "optimum" not in results or bool(results["optimum"].data["feasible"].any())


def _analyse(source: StudyFile, step: Callable[..., None], results: dict[str, Result]) -> None:
    study = source.study
    if study.variables and (study.minimize or study.maximize):
        if source.reliability is not None:
            step("deterministic_optimum", study.optimize)
        step("optimum", study.optimize, reliability=source.reliability)
    step("sensitivity", study.sensitivity)
    has_design = "optimum" in results or study.variables.keys() <= study.model.defaults.keys()
    if study.uncertain and study.constraints and has_design:
        step("reliability", study.reliability, at=results.get("optimum"))


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    from distributed import Client

    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        raise RunError(f"no dask scheduler answers at {address}") from error
    except (ValueError, TypeError) as error:
        raise ExplorerError(f"{address!r} is not a scheduler's address: {error}") from error
    try:
        yield client
    finally:
        client.close()
