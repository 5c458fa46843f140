"""The study: a model, what may vary, and what is asked of it."""

import copy
import functools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from os import PathLike
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec

import numpy as np

from explorer.declare.convert import declare
from explorer.declare.declaration import Declaration
from explorer.declare.model import Function, Model
from explorer.declare.variables import Variable
from explorer.engine.options import Options
from explorer.errors import ExplorerError, NameTakenError, unknown

if TYPE_CHECKING:
    from explorer.engine.analysis import Analysis
    from explorer.result import Result

Names = str | Iterable[str] | None
Folder = str | PathLike[str] | None
Arguments = ParamSpec("Arguments")


def _yielding_names(
    method: "Callable[Concatenate[Study, Arguments], Result]",
) -> "Callable[Concatenate[Study, Arguments], Result]":
    """Lets a model keep a name that the study took for its own, such as `objective`.

    Only the model's first answer shows that. The study is then declared again, and starts over.
    """

    @functools.wraps(method)
    def with_free_names(
        study: "Study", /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> "Result":
        try:
            return method(study, *args, **kwargs)
        except NameTakenError as error:
            returned = error.args[0]
        arguments = {name: value for name, value in study._arguments.items() if name != "start"}
        declaration, study = declare(returned=returned, **arguments), copy.copy(study)
        vars(study).update(_declaration=replace(declaration, start=study._declaration.start))
        return method(study, *args, **kwargs)

    return with_free_names


class Study:
    """A model, what may vary, and what is asked of it.

    A study is checked when it is declared, and never changes. `replace` gives a changed copy.

    Parameters
    ----------
    model : callable
        A function whose arguments are the inputs and which returns a dict of outputs; or a model
        made by `model`, `command` or `surrogate`.
    variables : dict, optional
        The inputs that may vary, each a `Real`, `Integer`, `Choice`, `Vector` or `Catalog`.
    fixed : dict, optional
        Values that replace the model's defaults, and values of named limits.
    minimize, maximize : str or list of str, optional
        The objectives: names, or expressions such as `"mass * price"`. Two or more in all give a
        Pareto front.
    constraints : str or list of str, optional
        The limits that a part must meet, such as `"abs(sag) <= 0.4 mm"`.
    rules : str or list of str, optional
        Conditions on inputs alone, which say what can be built: `"height <= 12 * plate"`. A design
        that breaks one is not run.
    cases : dict of lists, optional
        A grid of operating conditions. Every analysis runs once for each cell.
    load_cases : dict of lists, optional
        A grid of conditions that one design must all meet. An objective is its worst value.
    uncertain : dict, optional
        The scatter of inputs, each a `Normal`, `LogNormal`, `Uniform` or SciPy distribution.
    correlation : dict, optional
        The correlation of pairs of uncertain inputs: `{("force", "moment"): 0.6}`.
    start : dict, Result, DataFrame or path, optional
        The present design, an earlier optimum, or a table of designs. An optimization tries them
        first. Rows that come with their outputs guide it without being run again.
    name : str, optional
        The title of results and reports. Defaults to the model's name.

    Other Parameters
    ----------------
    seed : int
        This and those below are options of every analysis. The same seed gives the same numbers, on
        any workers and after a resume.
    workers : int
        The number of processes on this machine that run the model.
    client : dask.distributed.Client, optional
        A cluster to run it on, in place of `workers`.
    checkpoint : path, optional
        A folder that stores the model's answers, so that no run is paid for twice.
    timeout : float, optional
        The seconds that one call of the model may take. A longer call fails its design.
    progress : bool, optional
        Whether to show a progress bar. By default it is shown in a terminal or a notebook.
    """

    _declaration: Declaration
    _arguments: dict[str, Any]

    def __init__(
        self,
        model: Model | Function,
        variables: Mapping[str, Variable] | None = None,
        *,
        fixed: Mapping[str, Any] | None = None,
        minimize: Names = None,
        maximize: Names = None,
        constraints: Names = None,
        rules: Names = None,
        cases: Mapping[str, Any] | None = None,
        load_cases: Mapping[str, Any] | None = None,
        uncertain: Mapping[str, Any] | None = None,
        correlation: Mapping[tuple[str, str], float] | None = None,
        start: Any = None,
        name: str | None = None,
    ) -> None:
        arguments = {
            "model": model,
            "variables": _snapshot(variables),
            "fixed": _snapshot(fixed),
            "minimize": _snapshot(minimize),
            "maximize": _snapshot(maximize),
            "constraints": _snapshot(constraints),
            "rules": _snapshot(rules),
            "cases": _snapshot(cases),
            "load_cases": _snapshot(load_cases),
            "uncertain": _snapshot(uncertain),
            "correlation": _snapshot(correlation),
            "name": name,
        }
        vars(self).update(_arguments=arguments | {"start": None}, _declaration=declare(**arguments))
        if start is not None:
            self._take_start(start)

    def _take_start(self, start: Any) -> None:
        from explorer.arguments.start import kept_copy, read_start

        start = kept_copy(self._declaration, _snapshot(start))
        declaration = replace(self._declaration, start=read_start(self._declaration, start))
        vars(self).update(_arguments=self._arguments | {"start": start}, _declaration=declaration)

    def __setattr__(self, name: str, value: Any) -> None:
        raise _Immutable(f"a study never changes; use study.replace({name}=...) for a changed copy")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def replace(self, **changes: Any) -> "Study":
        """A copy of the study with other arguments.

        Parameters
        ----------
        **changes
            Any arguments of `Study`. Each replaces the present one as a whole.
        """
        for name in changes.keys() - self._arguments.keys():
            raise unknown("argument", name, self._arguments)
        if "start" in changes or self._arguments["start"] is None:
            return Study(**(self._arguments | changes))
        changes["start"] = None
        study = Study(**(self._arguments | changes))
        # A start that no longer fits must not stand in the way of another range or variable.
        start = self._arguments["start"]
        if isinstance(start, dict):
            start = {
                n: v for n, v in start.items() if n in study.variables or n not in self.variables
            }
        try:
            study._take_start(start)
        except ExplorerError as error:
            notes = (*study._declaration.notes, f"Left out, as it no longer fits: {error}.")
            vars(study).update(_declaration=replace(study._declaration, notes=notes))
        return study

    @property
    def name(self) -> str:
        return self._declaration.name

    @property
    def model(self) -> Model:
        return self._declaration.model

    @property
    def variables(self) -> Mapping[str, Variable]:
        return MappingProxyType(self._declaration.variables)

    @property
    def fixed(self) -> Mapping[str, Any]:
        return MappingProxyType(self._declaration.fixed)

    @property
    def minimize(self) -> tuple[str, ...]:
        return tuple(each.text for each in self._declaration.objectives if not each.maximize)

    @property
    def maximize(self) -> tuple[str, ...]:
        return tuple(each.text for each in self._declaration.objectives if each.maximize)

    @property
    def constraints(self) -> tuple[str, ...]:
        return tuple(each.label for each in self._declaration.constraints)

    @property
    def rules(self) -> tuple[str, ...]:
        return tuple(each.label for each in self._declaration.rules)

    @property
    def cases(self) -> Mapping[str, tuple[Any, ...]]:
        return _read_only(self._declaration.cases)

    @property
    def load_cases(self) -> Mapping[str, tuple[Any, ...]]:
        return _read_only(self._declaration.load_cases)

    @property
    def uncertain(self) -> Mapping[str, Any]:
        return MappingProxyType(self._declaration.uncertain)

    @property
    def correlation(self) -> Mapping[tuple[str, str], float]:
        return MappingProxyType(self._declaration.correlation)

    @property
    def start(self) -> Any:
        return _snapshot(self._arguments["start"])

    def __repr__(self) -> str:
        names = [name for name in self._arguments if name not in ("model", "name", "start")]
        parts = {name: getattr(self, name) for name in names}
        shown = (
            f"    {name}={dict(part) if isinstance(part, Mapping) else list(part)},\n"
            for name, part in parts.items()
            if part
        )
        return f"Study(\n    {self.model.name},\n{''.join(shown)})"

    @_yielding_names
    def sweep(
        self,
        grid: Mapping[str, Any],
        *,
        store: Folder = None,
        seed: int = 0,
        workers: int = 1,
        client: Any = None,
        checkpoint: Folder = None,
        timeout: float | None = None,
        progress: bool | None = None,
    ) -> "Result":
        """Run the model at every combination of some values.

        Parameters
        ----------
        grid : dict of lists
            The values of any inputs or named limits. Each becomes a dimension of the result.
        store : path, optional
            A Zarr folder to write to block by block, for a sweep that is larger than memory.
        seed, workers, client, checkpoint, timeout, progress
            The options of every analysis; see `Study`.
        """
        from explorer.analyses.sweep import Sweep, grid_axes

        options = Options(seed, workers, client, checkpoint, timeout, progress)
        axes = grid_axes(self._declaration, grid, in_memory=store is None)
        if store is None:
            return _result_of(self._declaration, Sweep(axes), options)
        from explorer.cubes.streaming import fill_store
        from explorer.result import load

        return load(fill_store(self._declaration, axes, store, options))

    @_yielding_names
    def sample(
        self,
        n: int,
        method: str = "sobol",
        *,
        at: "Mapping[str, Any] | Result | None" = None,
        seed: int = 0,
        workers: int = 1,
        client: Any = None,
        checkpoint: Folder = None,
        timeout: float | None = None,
        progress: bool | None = None,
    ) -> "Result":
        """Run the model at designs spread over the variables, or over one design's scatter.

        Parameters
        ----------
        n : int
            The number of designs.
        method : {"sobol", "lhs", "random"}
            How they are spread. Sobol points are the most even, above all at a power of 2.
        at : dict or Result, optional
            A design, or an optimization's result, about which to sample the uncertain inputs.
        seed, workers, client, checkpoint, timeout, progress
            The options of every analysis; see `Study`.
        """
        from explorer.analyses.sample import prepare
        from explorer.arguments.at import points_at

        options = Options(seed, workers, client, checkpoint, timeout, progress)
        scatters = at is not None or (self.uncertain and not self.variables)
        points = points_at(self._declaration, at) if scatters else None
        analysis = prepare(self._declaration, n, method, options.seed, points)
        return _result_of(self._declaration, analysis, options)

    @_yielding_names
    def evaluate(
        self,
        table: Any,
        *,
        seed: int = 0,
        workers: int = 1,
        client: Any = None,
        checkpoint: Folder = None,
        timeout: float | None = None,
        progress: bool | None = None,
    ) -> "Result":
        """Run the model at each row of a table, and say which limits each design breaks.

        Parameters
        ----------
        table : dict of columns, DataFrame or path
            The designs, or a CSV or xlsx file of them. Columns that are no input are carried along.
        seed, workers, client, checkpoint, timeout, progress
            The options of every analysis; see `Study`.
        """
        from explorer.analyses.evaluate_table import prepare

        options = Options(seed, workers, client, checkpoint, timeout, progress)
        return _result_of(*prepare(self._declaration, table), options)

    @_yielding_names
    def optimize(
        self,
        *,
        budget: int | None = None,
        algorithm: Any = None,
        reliability: float | None = None,
        seed: int = 0,
        workers: int = 1,
        client: Any = None,
        checkpoint: Folder = None,
        timeout: float | None = None,
        progress: bool | None = None,
    ) -> "Result":
        """Find the best design, or for several objectives the Pareto front.

        Parameters
        ----------
        budget : int, optional
            The most calls of the model for each case. Set it for a slow model: a small budget gets
            a method that suits it. Without it the search runs until it has converged.
        algorithm : str or pymoo algorithm, optional
            The global search, in place of the default one.
        reliability : float, optional
            The probability with which each constraint must hold under the uncertain inputs.
        seed, workers, client, checkpoint, timeout, progress
            The options of every analysis; see `Study`.
        """
        options = Options(seed, workers, client, checkpoint, timeout, progress)
        settings = {"budget": budget, "algorithm": algorithm, "seed": options.seed}
        if reliability is None:
            from explorer.analyses.optimize import prepare

            return _result_of(self._declaration, prepare(self._declaration, **settings), options)
        from explorer.analyses.reliable_design import prepare as prepare_reliable

        return _result_of(
            self._declaration, prepare_reliable(self._declaration, reliability, **settings), options
        )

    @_yielding_names
    def sensitivity(
        self,
        method: str = "sobol",
        *,
        n: int | None = None,
        budget: int | None = None,
        outputs: Names = None,
        at: "Mapping[str, Any] | Result | None" = None,
        groups: Mapping[str, Iterable[str]] | None = None,
        second_order: bool = False,
        seed: int = 0,
        workers: int = 1,
        client: Any = None,
        checkpoint: Folder = None,
        timeout: float | None = None,
        progress: bool | None = None,
    ) -> "Result":
        """Find which inputs drive each output.

        Parameters
        ----------
        method : {"sobol", "morris", "fast", "pawn", "delta"}
            The kind of index.
        n : int, optional
            The method's sample size. The number of calls is a multiple of it.
        budget : int, optional
            The most calls of the model for each case. Where that is too few for the plain method,
            Sobol indices come from a surrogate, and the other methods get a smaller `n`.
        outputs : str or list of str, optional
            The outputs to analyse. Defaults to all.
        at : dict or Result, optional
            A design, or an optimization's result. The uncertain inputs then vary about it,
            in place of the variables over their ranges.
        groups : dict of lists, optional
            Inputs that get one index together: `{"geometry": ["width", "height"]}`.
        second_order : bool
            Also give Sobol's index for each pair of inputs.
        seed, workers, client, checkpoint, timeout, progress
            The options of every analysis; see `Study`.
        """
        from explorer.analyses.sensitivity import prepare
        from explorer.arguments.at import points_at

        options = Options(seed, workers, client, checkpoint, timeout, progress)
        for name in self._declaration.cases.keys() & {"output", "input", "input_2"}:
            raise ExplorerError(f"the case {name!r} has a name that this result uses; rename it")
        spans_variables = at is None and bool(self.variables)
        analysis = prepare(
            self._declaration,
            method=method,
            n=n,
            budget=budget,
            groups=groups,
            outputs=outputs,
            points=None if spans_variables else points_at(self._declaration, at),
            second_order=second_order,
            seed=options.seed,
        )
        return _result_of(self._declaration, analysis, options)

    @_yielding_names
    def reliability(
        self,
        at: "Mapping[str, Any] | Result | None" = None,
        *,
        method: str = "auto",
        n: int | None = None,
        seed: int = 0,
        workers: int = 1,
        client: Any = None,
        checkpoint: Folder = None,
        timeout: float | None = None,
        progress: bool | None = None,
    ) -> "Result":
        """Find the probability that a design exceeds each limit, given the uncertain inputs.

        Parameters
        ----------
        at : dict or Result, optional
            A design, or an optimization's result. Defaults to the model's own defaults.
        method : {"auto", "monte-carlo", "form", "subset", "surrogate"}
            `"auto"` samples, and turns to a surrogate where `n` is too small for that.
        n : int, optional
            The most calls of the model for each case.
        seed, workers, client, checkpoint, timeout, progress
            The options of every analysis; see `Study`.
        """
        from explorer.analyses.reliability import prepare
        from explorer.arguments.at import points_at

        options = Options(seed, workers, client, checkpoint, timeout, progress)
        points = points_at(self._declaration, at)
        analysis = prepare(self._declaration, points=points, method=method, n=n, seed=options.seed)
        return _result_of(self._declaration, analysis, options)


def _result_of(declaration: Declaration, analysis: "Analysis", options: Options) -> "Result":
    from explorer.run_analysis import run_analysis

    return run_analysis(declaration, analysis, options)


class _Immutable(ExplorerError, AttributeError):
    pass


def _read_only(grid: Mapping[str, Any]) -> Mapping[str, tuple[Any, ...]]:
    return MappingProxyType({name: tuple(values.tolist()) for name, values in grid.items()})


def _snapshot(given: Any) -> Any:
    """A copy of the containers, so that the caller's later changes do not reach the study."""
    if isinstance(given, Mapping) and type(given) in (dict, MappingProxyType):
        return {name: _snapshot(value) for name, value in given.items()}
    if hasattr(given, "__next__"):
        return list(given)
    return copy.copy(given) if isinstance(given, list | set | dict | np.ndarray) else given
