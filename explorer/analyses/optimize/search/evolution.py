"""The evolutionary searches: pymoo's algorithms, with the loop that drives one, and SHADE."""

import copy
import importlib
import math
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pymoo.core.algorithm import Algorithm
from pymoo.core.population import Population as PymooPopulation
from pymoo.core.problem import Problem
from pymoo.core.termination import NoTermination

from explorer.analyses.optimize.goal import Point, Population, joined
from explorer.analyses.optimize.tracker import Tracker
from explorer.declare.space import Axis
from explorer.declare.variables import Integer, Real
from explorer.errors import ExplorerError, unknown
from explorer.shared_state import global_generator
from explorer.words import quoted

# A search has stalled when so many generations neither halve the violation nor gain this share.
_WORTH_HAVING = 1e-4
_PYMOO_PATIENCE = 25
_SHADE_PATIENCE, _SHADE_PATIENCE_PER_VARIABLE = 20, 3
# SHADE's settings: the slots of its memory, the scatter about a remembered rate, the least
# weight of a difference, the best share that may lead, and the population at the end.
_MEMORY, _SCATTER, _LEAST_WEIGHT, _LEADING_SHARE, _LAST_SIZE = 6, 0.1, 0.05, 0.2, 12
# The better half has gathered when it lies this near the best: with discrete variables, or none.
_GATHERED_ON_LEVELS, _GATHERED = 5e-3, 1e-3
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


class _Progress:
    """Tells when a search has gone on for a while without a gain worth having."""

    def __init__(self, tracker: Tracker, patience: int) -> None:
        self.tracker = tracker
        self.ranks: deque[tuple[float, float]] = deque(maxlen=patience)

    def stalled(self, rank: tuple[float, float]) -> bool:
        self.ranks.append(min(rank, self.ranks[-1]) if self.ranks else rank)
        (old_violation, old), (violation, new) = self.ranks[0], self.ranks[-1]
        if len(self.ranks) != self.ranks.maxlen:
            return False
        if old_violation > 0:
            return violation >= old_violation / 2
        return old - new <= self.tracker.goal.resolution(old, _WORTH_HAVING)


def with_pymoo(tracker: Tracker, algorithm: Any, size: int, points: int, seed: int) -> Population:
    """The best of about so many points of a pymoo algorithm, or of fewer if it stalls."""

    seen: list[Population] = []
    asked, origin = 0, None

    def judge(u: NDArray) -> tuple[NDArray, NDArray]:
        nonlocal asked, origin
        u = tracker.admissible(u)[0]
        values, asked = tracker(u), asked + len(u)
        goal = tracker.goal
        if tracker.has_succeeded:
            seen.append(Population(u, values))
            origin = origin or (tracker.point.values[0], goal.scale[0])
        centre, scale = origin or (0.0, 1.0)
        return (values[:, :1] - centre) / scale, goal.violation(goal.terms(u, values))

    template = built(algorithm, 1, size) if isinstance(algorithm, str) else algorithm
    progress, judged, checked_at = _Progress(tracker, _PYMOO_PATIENCE), 0, 0
    for _ in generations(template, judge, 1, tracker.problem.space.axes, seed):
        if asked >= points:
            break
        if asked >= checked_at + size and seen[judged:]:
            latest, judged, checked_at = joined(*seen[judged:]), len(seen), asked
            if progress.stalled(tracker.goal.rank(best_of(tracker, latest, 1).points([0])[0])):
                break
    if not seen:
        return Population(np.empty((0, len(tracker.lattice.real))), np.empty((0, 1)))
    return best_of(tracker, joined(*seen), 2 * size)


def best_of(tracker: Tracker, population: Population, count: int) -> Population:
    kept = tracker.goal.order(tracker.goal.terms(*population))[:count]
    return Population(population.u[kept], population.values[kept])


def shade(tracker: Tracker, first: Population, points: int, rng: np.random.Generator) -> Population:
    """Differential evolution that learns its rates (Tanabe and Fukunaga's L-SHADE).

    A rugged goal needs such learning, and pymoo's adaptive DE does not repeat from a seed.
    """
    goal, lattice, (u, values) = tracker.goal, tracker.lattice, first
    dimension, first_size, labels = u.shape[1], len(u), lattice.labels
    memory, losers = np.full((_MEMORY, 2), 0.5), u[:0]
    progress = _Progress(tracker, _SHADE_PATIENCE + _SHADE_PATIENCE_PER_VARIABLE * dimension)
    count = 0
    while count < points and first_size > 2:
        # The population shrinks as its points run out, so that it converges in time.
        size = round(first_size - (first_size - min(first_size, _LAST_SIZE)) * count / points)
        u, values = best_of(tracker, Population(u, values), size)
        violation = goal.violation(goal.terms(u, values))
        if _has_gathered(tracker, u, values) or progress.stalled((violation[0], values[0, 0])):
            break
        means = memory[rng.integers(len(memory), size=size)]
        weight = np.abs(means[:, 0] + _SCATTER * rng.standard_cauchy(size))
        weight = np.clip(weight, _LEAST_WEIGHT, 1)
        rate = np.clip(rng.normal(means[:, 1], _SCATTER), 0, 1)
        leader = u[rng.integers(max(2, int(_LEADING_SHARE * size)), size=size)]
        pool = np.concatenate([u, losers])
        other = u[(np.arange(size) + rng.integers(1, size, size)) % size]
        difference = leader - u + other - pool[rng.integers(len(pool), size=size)]
        trial = u + weight[:, None] * difference
        trial = np.where(trial < 0, u / 2, np.where(trial > 1, (1 + u) / 2, trial))
        trial[:, labels] = other[:, labels]
        crossed = rng.random(u.shape) < rate[:, None]
        crossed[np.arange(size), rng.integers(dimension, size=size)] = True
        trial = goal.cube.inside(np.where(crossed, trial, u))
        new = tracker(trial)
        new_violation, count = goal.violation(goal.terms(trial, new)), count + size
        level = new_violation == violation
        wins = (new_violation < violation) | (level & (new[:, 0] < values[:, 0]))
        if wins.any():
            gains = np.where(wins & level, values[:, 0] - new[:, 0], 0.0)
            learnt = _successful(weight, rate, gains / gains.max() if gains.any() else 1.0 * wins)
            memory = np.concatenate([memory[1:], [learnt]])
            losers = rng.permutation(np.concatenate([losers, u[wins]]))[: 2 * size]
        taken = wins | (level & ~(new[:, 0] > values[:, 0]))
        u[taken], values[taken] = trial[taken], new[taken]
    return Population(tracker.admissible(u)[0], values)


def _successful(weight: NDArray, rate: NDArray, gains: NDArray) -> tuple[float, float]:
    """Lehmer's mean of the weights and the plain mean of the rates, weighted by their gains."""
    return gains @ weight**2 / (gains @ weight), gains @ rate / gains.sum()


def _has_gathered(tracker: Tracker, u: NDArray, values: NDArray) -> bool:
    """Whether the better half of a sorted population is feasible, and all but one design."""
    goal, lattice, middle = tracker.goal, tracker.lattice, len(u) // 2
    if not goal.holds(Point(u[middle], values[middle])):
        return False
    if 0 < values[middle, 0] - values[0, 0] <= goal.resolution(values[0, 0], _WORTH_HAVING):
        return True
    half = lattice.snap(u[:middle])
    near = _GATHERED_ON_LEVELS if len(lattice.discrete) else _GATHERED
    return bool(lattice.distance(half, half[0]).max() < near)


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
            asked = PymooPopulation.merge(asked, PymooPopulation.new(X=x))
            newcomers.clear()
        algorithm.evaluator.eval(problem, asked, algorithm=algorithm)
        with guard():
            algorithm.tell(infills=asked)
        yield
