"""pymoo's algorithms: their names, the checks on a user's own, and the loop that drives one."""

import copy
import importlib
import math
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pymoo.core.algorithm import Algorithm
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.core.termination import NoTermination

from explorer.declare.space import Axis
from explorer.declare.variables import Integer, Real
from explorer.errors import ExplorerError, unknown
from explorer.shared_state import global_generator
from explorer.words import quoted

_ONE = {
    "de": "soo.nonconvex.de.DE",
    "ga": "soo.nonconvex.ga.GA",
    "pso": "soo.nonconvex.pso.PSO",
    "cmaes": "soo.nonconvex.cmaes.CMAES",
}
_SEVERAL = {"nsga2": "moo.nsga2.NSGA2", "nsga3": "moo.nsga3.NSGA3", "smsemoa": "moo.sms.SMSEMOA"}
# Stands for a failed design. pymoo subtracts its values, which infinity would not survive.
_WORST = 1e12
# Bounds are padded by just under half a level, so that rounding gives the end levels their share.
_HALF_LEVEL = 0.499

# Takes points of the cube, and gives their objectives and violation: infinite where failed.
Judge = Callable[[NDArray], tuple[NDArray, NDArray]]


def checked(algorithm: Any, objectives: int, axes: tuple[Axis, ...]) -> tuple[Any, bool]:
    """The name or a copy of the object, and whether it repeats from a seed."""
    if isinstance(algorithm, str):
        name = algorithm.lower().replace("-", "").replace("_", "")
        if name not in _ONE | _SEVERAL:
            raise unknown("algorithm", algorithm, _ONE | _SEVERAL)
        _check_count(algorithm, name in _SEVERAL, objectives)
        if name == "cmaes" and len(axes) == 1:
            raise ExplorerError("the algorithm 'cmaes' needs two or more variables")
        return name, True
    if not isinstance(algorithm, Algorithm):
        raise ExplorerError(
            f"algorithm must be one of {quoted(_ONE | _SEVERAL)}, or a pymoo algorithm object "
            f"such as GA(pop_size=50), not {algorithm!r}"
        )
    name = type(algorithm).__name__
    if algorithm.is_initialized:
        raise ExplorerError(f"this {name} has already run; pass a new one")
    # The first of pymoo's classes decides, since NSGA2 and others borrow from GA's.
    homes = [each.__module__ for each in type(algorithm).__mro__]
    home = next((each for each in homes if each.startswith("pymoo.algorithms.")), "")
    if (".moo." in home or ".soo." in home) and "random_search" not in home:
        _check_count(name, ".moo." in home, objectives)
    try:
        runs = [_rehearsal(algorithm, objectives, axes) for _ in range(2)] if axes else [0, 0]
    except Exception as error:
        raise ExplorerError(
            f"the algorithm {name} cannot run on this study, which has {objectives} objective(s) "
            f"and {len(axes)} variable(s): {str(error) or type(error).__name__}"
        ) from error
    return copy.deepcopy(algorithm), np.array_equal(*runs)


def _check_count(name: str, for_several: bool, objectives: int) -> None:
    if for_several != (objectives > 1):
        purpose, fit = ("several objectives", _ONE) if for_several else ("one objective", _SEVERAL)
        raise ExplorerError(
            f"the algorithm {name!r} is for {purpose}, and the study has {objectives}; "
            f"choose from {quoted(fit)}"
        )


def _rehearsal(algorithm: Algorithm, objectives: int, axes: tuple[Axis, ...]) -> NDArray:
    """The points of a few generations on a formula, which costs no evaluation of the model."""
    seen = []

    def judge(u: NDArray) -> tuple[NDArray, NDArray]:
        seen.append(u)
        centres = np.linspace(0.2, 0.8, objectives)[:, None]
        return ((u[:, None] - centres) ** 2).sum(axis=2), np.maximum(u[:, 0] - 0.7, 0)

    for _ in zip(range(3), generations(algorithm, judge, objectives, axes, 1), strict=False):
        pass
    return np.concatenate(seen)


def built(name: str, objectives: int, size: int) -> Algorithm:
    module, _, kind = (_ONE | _SEVERAL)[name].rpartition(".")
    make = getattr(importlib.import_module(f"pymoo.algorithms.{module}"), kind)
    options: dict[str, Any] = {"pop_size": size}
    if name == "de":  # its default, DE/best/1 with CR = 0.2, settles too early
        options |= {"variant": "DE/rand/1/bin", "CR": 0.9, "F": 0.6}
    if name == "nsga3":
        from pymoo.util.ref_dirs import get_reference_directions

        fitting = (p for p in range(1, size) if math.comb(p + objectives - 1, p) <= size)
        lines = get_reference_directions(
            "das-dennis", objectives, n_partitions=max(fitting, default=1)
        )
        options = {"ref_dirs": lines, "pop_size": max(size, len(lines))}
    return make(**options)


class _Posed(Problem):
    """The cube, stretched to the variables' bounds so that a user's operators make sense."""

    def __init__(self, algorithm: Any, judge: Judge, count: int, axes: tuple[Axis, ...]) -> None:
        kinds = {each.__name__ for each in type(algorithm).__mro__}
        self.judge, self.is_cma = judge, "CMAES" in kinds
        # These two take no constraints, so the violation goes into their objectives.
        self.folded = bool(kinds & {"CMAES", "MOEAD"})
        self.low, self.high = np.array([_bounds(axis) for axis in axes], dtype=float).T
        self.ties = np.random.default_rng(0)
        shape: dict[str, Any] = {"n_var": len(axes), "xl": self.low, "xu": self.high}
        if type(getattr(algorithm, "mating", None)).__name__ == "MixedVariableMating":
            from pymoo.core.variable import Real as Range

            shape = {"vars": {str(i): Range(bounds=_bounds(a)) for i, a in enumerate(axes)}}
        super().__init__(n_obj=count, n_ieq_constr=int(not self.folded), **shape)

    def _evaluate(self, x: Any, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        if isinstance(x[0], dict):
            x = [[row[str(i)] for i in range(len(self.low))] for row in x]
        objectives, violation = self.judge((np.array(x, float) - self.low) / (self.high - self.low))
        # NSGA3 breaks a tie in violation with an unseeded generator, so leave it none.
        violation = np.minimum(violation, _WORST) * (1 + 1e-9 * self.ties.random(len(x)))
        out["F"] = np.where(np.isnan(objectives), _WORST, objectives)
        if self.folded:
            worse = 1e3 + np.log1p(violation[:, None])
            out["F"] = np.where(violation[:, None] > 0, worse, np.arcsinh(out["F"]))
        else:
            out["G"] = violation[:, None]


def _bounds(axis: Axis) -> tuple[float, float]:
    if isinstance(axis.variable, Real):
        if not axis.levels:
            return axis.variable.low, axis.variable.high
        first, second, last = axis.decode(axis.centre(np.array([0, 1, axis.levels - 1])))
        return first - _HALF_LEVEL * (second - first), last + _HALF_LEVEL * (second - first)
    first = axis.variable.low if isinstance(axis.variable, Integer) else 0
    return first - _HALF_LEVEL, first + axis.levels - 1 + _HALF_LEVEL


def generations(
    template: Algorithm,
    judge: Judge,
    objectives: int,
    axes: tuple[Axis, ...],
    seed: int,
    newcomers: list[NDArray] | None = None,
) -> Iterator[None]:
    """Runs a copy of the algorithm, and pauses after each of its steps. `seed` is above 0.

    Points that the caller puts into `newcomers` meanwhile join the next generation.
    """
    algorithm = copy.deepcopy(template)
    problem = _Posed(algorithm, judge, objectives, axes)
    endless = type(algorithm).__name__ != "RVEA"  # which paces itself by its last generation
    termination = NoTermination() if endless else ("n_gen", 200)
    algorithm.setup(problem, seed=seed, termination=termination, verbose=False)

    def guard() -> Any:
        return global_generator(seed + (algorithm.n_iter or 0)) if problem.is_cma else nullcontext()

    while algorithm.has_next():
        with guard():
            asked = algorithm.ask()
        if asked is None:
            return
        if newcomers:
            x = problem.low + np.array(newcomers) * (problem.high - problem.low)
            asked = Population.merge(asked, Population.new(X=x))
            newcomers.clear()
        algorithm.evaluator.eval(problem, asked, algorithm=algorithm)
        with guard():
            algorithm.tell(infills=asked)
        yield
