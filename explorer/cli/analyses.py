"""Which analyses `explorer run` makes of a study, and with which settings."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from explorer.cli.study_files import StudyFile
from explorer.cli.terminal import notice
from explorer.declare.case import Case
from explorer.declare.declaration import Declaration
from explorer.declare.scatter import Scatter
from explorer.errors import ExplorerError, RunError, unknown
from explorer.result import Result, load
from explorer.sampling import largest_power_of_two
from explorer.study import Study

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
