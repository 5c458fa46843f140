"""`explorer run`: which analyses a study file calls for, running them, and their report."""

import logging
import math
import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from explorer.cli.study_files import StudyFile
from explorer.cli.terminal import notice
from explorer.declare.case import Case
from explorer.declare.declaration import Declaration
from explorer.declare.scatter import Scatter
from explorer.engine.options import Options
from explorer.engine.run.choose_workers import plan_run, seconds_per_call
from explorer.engine.store.checkpoint import Checkpoint
from explorer.engine.workers.backend import cluster_errors
from explorer.errors import ExplorerError, RunError, unknown, whole_number
from explorer.external.solver import Solver
from explorer.files import locked
from explorer.reports.answers import brief
from explorer.reports.html import write_report
from explorer.reports.optimize.slices import slice_designs
from explorer.result import Result, load
from explorer.sampling import largest_power_of_two
from explorer.study import Study
from explorer.words import count

# For each analysis, what a study needs for it.
_NEEDS = {
    "optimize": "variables and an objective",
    "sensitivity": "variables or uncertain inputs",
    "reliability": "uncertain inputs and constraints",
}
# Without a budget, the Sobol indices of a model that is not vectorised get about this many calls,
# but never fewer rows than would give useful intervals.
SENSITIVITY_CALLS, _LEAST_SOBOL_ROWS = 5_000, 128
_MOST_SOBOL_ROWS = 32_768

# Runs an analysis with some settings, and saves its result under a name.
Step = Callable[..., None]
_RESULTS = ("optimum", "deterministic_optimum", "sensitivity", "reliability")
_CONNECT_SECONDS = 10
# A model is slow from this time for one call, since a run without a budget then takes minutes.
_SLOW_CALL_SECONDS = 0.005
# The runs of a quicker model are worth their disk space too, if there are enough of them.
_WORTH_KEEPING_SECONDS = 60
# The calls that each analysis usually makes for one case when no budget limits it.
_USUAL_CALLS = {"optimize": 5_000, "sensitivity": SENSITIVITY_CALLS, "reliability": 10_000}
_TIME_UNITS = ((86_400, "day"), (3_600, "hour"), (60, "minute"), (1, "second"))


def chosen_analyses(source: StudyFile, only: str | None) -> list[str]:
    """Those that the study calls for, or that `--only` names."""
    study = source.study
    applies = {
        "optimize": study.variables and (study.minimize or study.maximize),
        "sensitivity": study.variables or study.uncertain,
        "reliability": study.uncertain and study.constraints,
    }
    if not any(applies.values()):
        raise ExplorerError(
            f"{source.name} has nothing to analyse: no variables, nothing uncertain"
        )
    named = list(_NEEDS) if only is None else [name.strip().lower() for name in only.split(",")]
    for name in named:
        if name not in _NEEDS:
            raise unknown("analysis", name, _NEEDS)
    chosen = [name for name in _NEEDS if name in named and applies[name]]
    for name in named if only is not None else ():
        problem = f"--only {name} needs a study with {_NEEDS[name]}"
        if not chosen:
            raise ExplorerError(problem)
        if name not in chosen:
            notice(f"{problem}, so it is left out")
    return chosen


def analyse(
    source: StudyFile,
    chosen: Sequence[str],
    budget: int | None,
    step: Step,
    results: dict[str, Result],
    out: Path,
) -> None:
    """Run the chosen analyses. `step` puts each result into `results`."""
    study = source.study

    def unless_refused(name: str, run: Callable[[], None]) -> None:
        """An analysis that cannot be made, as with too small a budget, costs none of the others."""
        try:
            run()
        except ExplorerError as error:
            is_last_hope = not results and name == chosen[-1]
            if isinstance(error, RunError) or is_last_hope:
                raise
            notice(f"{name} is left out: {error}")

    def with_runs() -> Study:
        return study if budget is None else _with_runs_so_far(study, list(results.values()))

    def sensitivity() -> None:
        size = _sensitivity_size(study._declaration, budget)
        step("sensitivity", (with_runs() if "budget" in size else study).sensitivity, **size)

    def reliability() -> None:
        at = results["optimum"] if "optimum" in results else _design_without_search(study, out)
        step("reliability", with_runs().reliability, at=at, n=budget)

    if "optimize" in chosen:
        if source.reliability is not None:
            step("deterministic_optimum", study.optimize, budget=budget)
        step("optimum", study.optimize, budget=budget, reliability=source.reliability)
    if "sensitivity" in chosen:
        unless_refused("sensitivity", sensitivity)
    if "reliability" in chosen:
        unless_refused("reliability", reliability)


def _sensitivity_size(declaration: Declaration, budget: int | None) -> dict[str, int]:
    """Its `n` or `budget`. This follows the kind of model and not its speed, so a run repeats."""
    vectorized = declaration.model.vectorized
    if vectorized and budget is None:
        return {}
    cases = (Case(declaration, number) for number in range(declaration.case_count))
    spans = (case.space if declaration.variables else Scatter(case, {}) for case in cases)
    calls_for_a_row = max(span.dimension for span in spans) + 2
    if budget is None:
        rows = max(SENSITIVITY_CALLS // calls_for_a_row, _LEAST_SOBOL_ROWS)
        return {"n": largest_power_of_two(at_most=rows)}
    rows = min(budget // (calls_for_a_row * declaration.load_count), _MOST_SOBOL_ROWS)
    # Fitting a surrogate to that many runs would take far longer than a vectorised model does.
    if vectorized and rows >= _LEAST_SOBOL_ROWS:
        return {"n": largest_power_of_two(at_most=rows)}
    return {"budget": budget}


def _with_runs_so_far(study: Study, results: Sequence[Result]) -> Study:
    """The study with the earlier analyses' runs in its `start`, for a surrogate to fit too."""
    tables = [result._runs_frame for result in results]
    if not tables:
        return study
    if (start := study._declaration.start) is not None and start.outputs:
        own = start.to_frame()
        # The user's table may leave out what the study holds fixed.
        held = {name: tables[0][name].iloc[0] for name in study.fixed if name in tables[0]}
        tables.insert(0, own.assign(**{n: v for n, v in held.items() if n not in own}))
    runs = pd.concat(tables, ignore_index=True)
    runs.attrs = {}  # they are all in the model's units
    try:
        return study.replace(start=runs)
    except ExplorerError:  # they only help, and the analysis can do without them
        return study


def _design_without_search(study: Study, out: Path) -> Result | dict[str, Any] | None:
    """Where to find the reliability: this study's saved optimum, its start, or the defaults."""
    if not study.variables:
        return None
    declaration = study._declaration
    with suppress(ExplorerError):
        saved = load(out / "optimum.nc")
        if saved._record.is_of(declaration):
            notice("reliability is that of the design in optimum.nc, from an earlier run")
            return saved
    if declaration.start is not None:
        notice("reliability is that of the study's start")
        return {name: declaration.start.inputs[name][:1].tolist()[0] for name in study.variables}
    if study.variables.keys() <= Case(declaration).nominal.keys():
        notice("reliability is that of the model's default design")
        return None
    raise ExplorerError(
        "it needs a design; optimize first, or give the variables values with --set"
    )


@dataclass(frozen=True)
class Flags:
    """The options of the command."""

    seed: int
    workers: int | None
    scheduler: str | None
    timeout: float | None
    budget: int | None
    only: str | None
    fresh: bool
    verbose: bool


def run(source: StudyFile, out: Path, flags: Flags, command: str) -> bool:
    """Run and save. False if the study has an objective, and no design is feasible."""
    study = source.study
    chosen = chosen_analyses(source, flags.only)
    _check(flags)
    study._declaration.require_inputs(study.variables)
    store = Checkpoint(out / "checkpoint", fresh=flags.fresh)
    results: dict[str, Result] = {}
    with ExitStack() as stack:
        client = (
            stack.enter_context(_connected(flags.scheduler))
            if flags.scheduler is not None
            else None
        )
        stack.enter_context(locked(out, store.folder / "lock"))
        options = _where_to_run(study._declaration, chosen, flags, store, client)

        def step(name: str, analysis: Callable[..., Result], **settings: Any) -> None:
            results[name] = analysis(**settings, **options, seed=flags.seed, checkpoint=store)
            results[name].save(out / f"{name}.nc")
            if flags.verbose:
                if name == "deterministic_optimum":
                    print("First, for comparison, the optimum that ignores scatter.", end="\n\n")
                print(results[name], end="\n\n", flush=True)

        slices = None
        try:
            analyse(source, chosen, flags.budget, step, results, out)
            if flags.budget is None and not _is_slow(study, store):
                slices = _slices(study, results, options)
        finally:  # what is finished is reported, even if the rest is not
            if results:
                page = out / "report.html"
                write_report(
                    page, results, question=source.question, command=command, slices=slices
                )
                if not flags.verbose:
                    print(brief(results), end="\n\n", flush=True)
        store.finish()
    _close(store, keep=_is_slow(study, store))
    saved = ", ".join(f"{name}.nc" for name in results)
    print(f"Saved in {_shown(out)}: {saved}, report.html")
    for name in _RESULTS:
        if name not in results and (out / f"{name}.nc").exists():
            notice(f"{_shown(out / name)}.nc is from an earlier run")
    return "optimum" not in results or bool(results["optimum"].data["feasible"].any())


def _check(flags: Flags) -> None:
    if flags.workers is not None and flags.scheduler is not None:
        raise ExplorerError("give either --workers or --scheduler, not both")
    workers = 1 if flags.workers is None else flags.workers
    Options(seed=flags.seed, workers=workers, timeout=flags.timeout)
    if flags.budget is not None:
        whole_number("--budget", flags.budget, least=1)


def _where_to_run(
    declaration: Declaration, chosen: Sequence[str], flags: Flags, store: Checkpoint, client: Any
) -> dict[str, Any]:
    """The options for every analysis. It also says how long a slow model may take."""
    seconds = 0.0
    if client is None and flags.workers is None:
        once = flags.budget is not None and not declaration.model.vectorized
        options, seconds = plan_run(declaration, store, flags.timeout, once=once)
    else:
        options = {"workers": flags.workers} if client is None else {"client": client}
        if flags.budget is None and not declaration.model.built_in:
            # With workers, a crash of the model must not end this process.
            timeout = flags.timeout or (math.inf if (flags.workers or 1) > 1 else None)
            timing = Options(client=client, checkpoint=store, timeout=timeout, progress=False)
            seconds = seconds_per_call(declaration, timing)
    if flags.budget is None and seconds >= _SLOW_CALL_SECONDS:
        with cluster_errors():
            workers = max(len(client.nthreads()), 1) if client else options.get("workers", 1)
        print(_forecast(declaration, chosen, seconds, workers), end="\n\n", flush=True)
    return options if flags.timeout is None else options | {"timeout": flags.timeout}


def _forecast(declaration: Declaration, chosen: Sequence[str], seconds: float, workers: int) -> str:
    calls = (
        sum(_USUAL_CALLS[name] for name in chosen) * declaration.case_count * declaration.load_count
    )
    total = calls * seconds / workers
    size, unit = next((each for each in _TIME_UNITS if total >= 2 * each[0]), _TIME_UNITS[-1])
    return (
        f"One run of the model takes {float(f'{seconds:.2g}'):g} s. Without a budget, this may "
        f"take {calls:,} runs: about {count(round(total / size), unit)}.\n"
        "To limit that, press Ctrl-C and add --budget 100. Finished runs are kept."
    )


def _is_slow(study: Study, store: Checkpoint) -> bool:
    calls = max(store.reused + store.computed, 1)
    return (
        isinstance(study.model.function, Solver)
        or store.seconds >= _SLOW_CALL_SECONDS * calls
        or store.seconds >= _WORTH_KEEPING_SECONDS
    )


def _slices(study: Study, results: dict[str, Result], options: dict[str, Any]) -> Result | None:
    """The outputs along each variable through the optimum, where they cost next to nothing."""
    if "optimum" not in results or not study.model.vectorized:
        return None
    # One call needs no cluster, but it keeps its protection from a crash.
    place = {name: options[name] for name in options.keys() & {"client", "timeout"}}
    if options.get("workers", 1) > 1 and not study.model.built_in:
        place.setdefault("timeout", math.inf)
    try:
        table = slice_designs(results["optimum"])
        return study.evaluate(table, progress=False, **place) if table else None
    except ExplorerError:
        return None


def _close(store: Checkpoint, *, keep: bool) -> None:
    if keep or store.reused:
        kept = f"; all are kept in {_shown(store.folder)}" if keep else ""
        print(f"Reused {count(store.reused, 'stored run')} and made {store.computed:,}{kept}.")
    if not keep:
        store.discard()


def _shown(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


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
