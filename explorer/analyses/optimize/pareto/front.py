"""Several objectives: a pymoo search finds the front, and polishing sharpens and fills it."""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize import result_fields
from explorer.analyses.optimize.dominance import hypervolume, normalised, undominated
from explorer.analyses.optimize.explain.infeasibility import least_violating, seek_least_easing
from explorer.analyses.optimize.given_starts import GivenStarts
from explorer.analyses.optimize.pareto.archive import Archive
from explorer.analyses.optimize.pareto.fill_gaps import SIZE, GapFiller
from explorer.analyses.optimize.problem import Problem
from explorer.analyses.optimize.refinement import Refinement, calibrate_at, repeat_best
from explorer.analyses.optimize.search.evolution import built, generations
from explorer.analyses.optimize.search.multistart import Multistart
from explorer.analyses.optimize.search.sampling import distinct, latin_hypercube
from explorer.analyses.optimize.surrogate_search import SurrogateSearch, suits
from explorer.analyses.optimize.tracker import Design
from explorer.budget import BudgetSpent
from explorer.engine.case_result import CaseResult, Field
from explorer.status import INFEASIBLE, OK

_MOST_HISTORY = 60
_MOST_LISTED = 1000
# Designs between two good ones cost one point each. So many are kept back for them, but no more
# than this share of the budget.
_KEPT_FOR_GAPS, _MOST_KEPT_BACK = 3 * SIZE // 2, 0.2
# Shares of the points: for the first evolution, for the extremes, and left after the second.
_FIRST_EVOLUTION, _EXTREMES, _LEFT_FOR_FILLING = 1 / 4, 1 / 4, 1 / 8
# The extremes get this many points for each objective and variable, up to half of all.
_POINTS_AN_EXTREME = 100
# The population: so many for each variable within limits, and small enough for so many generations.
_SIZE_PER_VARIABLE, _LEAST_SIZE, _MOST_SIZE, _SMALLEST_AFFORDED, _GENERATIONS = 20, 60, 100, 10, 60
# The evolution has stalled if so many generations add less than this share of hypervolume, for
# each objective after the first: with no budget given, and with one.
_STALL, _STALL_WITH_BUDGET = (12, 5e-3), (20, 2e-3)
# Where the evolution found nothing feasible: rounds of polishing, their sample, and their starts.
_FEASIBILITY_ROUNDS, _FEASIBILITY_SAMPLE, _FEASIBILITY_STARTS = 3, 30, 7


def find_front(
    problem: Problem, budget: int, algorithm: Any, seed: int, has_budget: bool
) -> tuple[CaseResult, NDArray]:
    """The result for one case, and its designs' points of the cube."""
    archive, rng = Archive(problem, budget), np.random.default_rng(seed)
    filler, reason = GapFiller(archive, rng), "budget" if has_budget else "cap"
    problem.evaluator.so_far = lambda: _so_far(archive)
    has_reals, starts = archive.lattice.has_reals, GivenStarts(archive)
    with suppress(BudgetSpent):
        starts.run()
    everything = archive.every_design(has_budget)
    if everything is None and has_budget and algorithm is None and suits(problem, budget):
        guided = SurrogateSearch(archive, seed)
        with suppress(BudgetSpent):
            guided.run(starts)
        starts.notes += guided.notes(converged=False)
    kept = min(_KEPT_FOR_GAPS, int(_MOST_KEPT_BACK * archive.budget.left)) if has_reals else 0
    with archive.limited_to(archive.budget.left - kept):
        if everything is not None:
            archive.calibrate(archive(everything))
            reason = "enumerated"
        elif _search(archive, filler, algorithm, seed, has_budget):
            reason = "converged"
    archive.update_front()
    with suppress(BudgetSpent):
        repeat_best(archive)
        if archive.designs and has_reals and reason != "converged":
            filler.interpolate()
        elif not archive.designs and archive.has_succeeded:
            least_violating(archive)
            seek_least_easing(archive)
    archive.update_front()
    assert archive.best is not None
    size = _MOST_LISTED if reason == "enumerated" else SIZE
    if reason == "converged" and has_reals:  # unpolished designs would only blur the front
        size = min(len(filler.members.designs), SIZE) or SIZE
    designs = _covering(archive, filler.members.topped_up(size), starts.feasible())
    result = _result(archive, designs := designs or [archive.best], reason)
    result.notes += starts.notes
    if result_fields.status(problem, designs[0]) == INFEASIBLE:
        result_fields.add_conflict(archive, result)
    return result, np.array([design.point.u for design in designs])


def _covering(archive: Archive, designs: list[Design], starts: list[Design]) -> list[Design]:
    """The designs, with more if needed, so that one is at least as good as each of the starts."""

    def objectives(listed: list[Design]) -> NDArray:
        values = [each.point.values[: archive.count] for each in listed]
        return np.array(values).reshape(-1, archive.count)

    added: list[Design] = []
    for start, values in zip(starts, objectives(starts), strict=True):
        if not (objectives(designs + added) <= values).all(axis=1).any():
            as_good = np.flatnonzero((archive.objectives <= values).all(axis=1))
            added.append(archive.designs[as_good[0]] if len(as_good) else start)
    if not added:
        return designs
    return [(designs + added)[i] for i in np.flatnonzero(undominated(objectives(designs + added)))]


def _search(
    archive: Archive, filler: GapFiller, algorithm: Any, seed: int, has_budget: bool
) -> bool:
    """True if the global search came to rest, and every gap was filled."""
    points = archive.budget.left
    archive.update_front()
    given = [design.point.u for design in archive.designs]
    evolution = _Evolution(archive, algorithm, filler.rng, has_budget)
    evolution.take_in(given)
    converged = evolution.run(int(_FIRST_EVOLUTION * points))
    _seek_feasible(archive, seed)
    if not archive.designs:
        return True
    middle = archive.designs[_compromise(archive.objectives)].point
    if len(archive.lattice.free(middle.u)):
        calibrate_at(archive, middle, filler.rng, each_variable=False, noise=True)
    archive.scales.narrow(np.abs(archive.population().values).max(axis=0))
    needed = _POINTS_AN_EXTREME * archive.count * (archive.problem.space.dimension + 1)
    filler.extremes(max(int(_EXTREMES * points), min(needed, points // 2)), explore=True)
    if not converged:
        evolution.take_in([design.point.u for design in filler.members.designs])
        converged = evolution.run(archive.budget.left - int(_LEFT_FOR_FILLING * points))
        filler.extremes(archive.budget.left // 2, explore=False)
    filler.fill()
    return converged


class _Evolution:
    """The pymoo search, which can pause for polishing and go on with its results."""

    def __init__(
        self, archive: Archive, algorithm: Any, rng: np.random.Generator, has_budget: bool
    ) -> None:
        self.archive, count, axes = archive, archive.count, archive.problem.space.axes
        wanted = min(max(_SIZE_PER_VARIABLE * len(axes), _LEAST_SIZE), _MOST_SIZE)
        self.size = min(max(archive.budget.left // _GENERATIONS, _SMALLEST_AFFORDED), wanted)
        window, least_gain = _STALL_WITH_BUDGET if has_budget else _STALL
        # With nothing to polish, the evolution has to do all the work.
        self.window = window if archive.lattice.has_reals else 2 * window
        self.least_gain = least_gain * (count - 1)
        latin_hypercube(archive, min(self.size, max(archive.budget.left // 4, 1)), rng)
        self._centre = np.nan_to_num(archive.point.values[:count])
        self._scale = archive.scales.scale[:count].copy()
        self._is_ours = isinstance(algorithm, str | None)
        template = built(algorithm or "nsga2", count, self.size) if self._is_ours else algorithm
        self._newcomers: list[NDArray] = []
        self._fronts: list[NDArray] = []
        self._asked, seed = 0, int(rng.integers(1, 2**31))
        self._steps = generations(template, self._judge, count, axes, seed, self._newcomers)

    def take_in(self, points: list[NDArray]) -> None:
        if self._is_ours:  # a user's algorithm may not expect strangers
            self._newcomers += points

    def run(self, points: int) -> bool:
        """Go on for about so many points. True if the front has stopped moving."""
        archive, fronts, end = self.archive, self._fronts, self._asked + points
        for _ in self._steps:
            if self._asked < min(self.size * (len(fronts) + 1), end):
                continue
            archive.update_front()
            fronts.append(front := archive.objectives)
            if self._asked >= end:
                return False
            if not len(front) and len(fronts) > 2 * self.window:
                break
            is_due = len(fronts) > self.window and len(fronts) % 3 == 0  # hypervolume is costly
            if len(front) and is_due:
                now, then = hypervolume(front, front), hypervolume(fronts[-self.window - 1], front)
                if now - then <= self.least_gain * now:
                    break
        archive.update_front()
        return True

    def _judge(self, u: NDArray) -> tuple[NDArray, NDArray]:
        archive, count = self.archive, self.archive.count
        values, self._asked = archive(u), self._asked + len(u)
        objectives = (values[:, :count] - self._centre) / self._scale
        return objectives, archive.goal.violation(archive.goal.terms(u, values))


def _seek_feasible(archive: Archive, seed: int) -> None:
    """Chance never meets an equality or a sliver of feasible designs; polishing does."""
    refinement = Refinement(archive, np.random.default_rng(seed), priced=False)
    search = Multistart(refinement, None, seed, has_budget=False)
    for _ in range(_FEASIBILITY_ROUNDS):
        if not archive.designs and archive.has_succeeded:
            sample, best = (
                latin_hypercube(archive, _FEASIBILITY_SAMPLE, search.rng),
                [archive.point],
            )
            others = distinct(archive.lattice, archive.goal, sample, _FEASIBILITY_STARTS, best)
            search.descend(best + others)
            archive.update_front()


def _compromise(front: NDArray) -> int:
    return int(np.linalg.norm(normalised(front, front), axis=1).argmin())


def _result(archive: Archive, designs: list[Design], reason: str) -> CaseResult:
    designs.sort(key=lambda design: tuple(design.point.values[: archive.count]))
    result = result_fields.laid_out(archive, designs, ("design",), reason)
    front = np.array([design.point.values[: archive.count] for design in designs])
    is_front = result.data["status"].values[0] == OK
    middle = _compromise(front) if is_front else 0
    result.data["is_compromise"] = Field(
        ("design",), np.arange(len(designs)) == middle, "", "nearest to the best of each objective"
    )
    if snapshots := list(dict(archive.snapshots).items()):
        picks = np.unique(np.linspace(0, len(snapshots) - 1, _MOST_HISTORY).round().astype(int))
        volumes = [hypervolume(snapshots[i][1], front) if is_front else 0.0 for i in picks]
        used, over = np.array([snapshots[i][0] for i in picks]), ("iteration",)
        result.history = {
            "evaluations": Field(over, used, "", "evaluations of the model"),
            # Thinning the archive forgets designs, which does not undo finding them.
            "hypervolume": Field(over, np.maximum.accumulate(volumes), "", "dominated share"),
        }
    return result


def _so_far(archive: Archive) -> CaseResult:
    designs = archive.designs
    return (
        _result(archive, designs[:: 1 + len(designs) // SIZE], "unfinished")
        if designs
        else CaseResult()
    )
