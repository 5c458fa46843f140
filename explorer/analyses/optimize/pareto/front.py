"""Several objectives: a pymoo search finds the front, and polishing sharpens and fills it."""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize import result_fields
from explorer.analyses.optimize.explain.infeasibility import least_violating, seek_relief
from explorer.analyses.optimize.pareto.archive import Archive, hypervolume, normalised
from explorer.analyses.optimize.pareto.fill_gaps import SIZE, GapFiller
from explorer.analyses.optimize.problem import Problem
from explorer.analyses.optimize.search.evolution import latin_hypercube
from explorer.analyses.optimize.search.multistart import Multistart, distinct, measure_noise
from explorer.analyses.optimize.search.pymoo_adapter import built, generations
from explorer.analyses.optimize.tracker import BudgetSpent, Design
from explorer.engine.case_result import CaseResult, Field
from explorer.status import INFEASIBLE, OK

_MOST_HISTORY = 60
_MOST_LISTED = 1000


def find_front(
    problem: Problem, budget: int, algorithm: Any, seed: int, thorough: bool
) -> tuple[CaseResult, NDArray]:
    archive, rng = Archive(problem, budget), np.random.default_rng(seed)
    filler, reason = GapFiller(archive, rng), "budget" if thorough else "cap"
    problem.evaluator.so_far = lambda: _so_far(archive)
    has_reals = bool(archive.lattice.real.any())
    # Designs between two good ones cost one evaluation each, so keep room for them.
    with archive.limited_to(archive.left - has_reals * min(3 * SIZE // 2, archive.left // 5)):
        if archive.can_enumerate(thorough):
            archive.calibrate(archive(archive.lattice.everything()))
            reason = "enumerated"
        elif _search(archive, filler, algorithm, seed, thorough):
            reason = "converged"
    archive.update_front()
    with suppress(BudgetSpent):
        if archive.designs and has_reals and reason != "converged":
            filler.interpolate()
        elif not archive.designs and np.isfinite(archive.point.values[0]):
            least_violating(archive)
            seek_relief(archive)
    archive.update_front()
    assert archive.best is not None
    size = _MOST_LISTED if reason == "enumerated" else SIZE
    if reason == "converged" and has_reals:  # unpolished designs would only blur the front
        size = min(len(filler.members.designs), SIZE) or SIZE
    designs = filler.members.topped_up(size) or [archive.best]
    result = _result(archive, designs, reason)
    if result_fields.status(problem, designs[0]) == INFEASIBLE:
        result_fields.add_conflict(archive, result)
    return result, np.array([design.point.u for design in designs])


def _search(archive: Archive, filler: GapFiller, algorithm: Any, seed: int, thorough: bool) -> bool:
    """True if the global search came to rest, and every gap was filled."""
    points = archive.left
    evolution = _Evolution(archive, algorithm, filler.rng, thorough)
    converged = evolution.run(points // 4)
    _seek_feasible(archive, seed)
    if not archive.designs:
        return True
    measure_noise(archive, [each.point for each in archive.designs[:3]], filler.rng)
    needed = 100 * archive.count * (archive.problem.space.dimension + 1)
    filler.extremes(max(points // 4, min(needed, points // 2)), explore=True)
    if not converged:
        evolution.take_in([design.point.u for design in filler.members.designs])
        converged = evolution.run(archive.left - points // 8)
        filler.extremes(archive.left // 2, explore=False)
    filler.fill()
    return converged


class _Evolution:
    """The pymoo search, which can pause for polishing and go on with its results."""

    def __init__(
        self, archive: Archive, algorithm: Any, rng: np.random.Generator, thorough: bool
    ) -> None:
        self.archive, count, axes = archive, archive.count, archive.problem.space.axes
        self.size = int(np.clip(archive.left // 60, 10, np.clip(20 * len(axes), 60, 100)))
        self.window = (20 if thorough else 12) * (1 if archive.lattice.real.any() else 2)
        self.least_gain = (2e-3 if thorough else 5e-3) * (count - 1)
        latin_hypercube(archive, min(self.size, max(archive.left // 4, 1)), rng)
        self._centre = np.nan_to_num(archive.point.values[:count])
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
            if len(front) and len(fronts) > self.window and len(fronts) % 3 == 0:
                now, then = hypervolume(front, front), hypervolume(fronts[-self.window - 1], front)
                if now - then <= self.least_gain * now:
                    break
        archive.update_front()
        return True

    def _judge(self, u: NDArray) -> tuple[NDArray, NDArray]:
        archive, count = self.archive, self.archive.count
        values, self._asked = archive(u), self._asked + len(u)
        objectives = (values[:, :count] - self._centre) / archive.scale[:count]
        return objectives, archive.goal.violation(archive.goal.terms(u, values))


def _seek_feasible(archive: Archive, seed: int) -> None:
    """Chance never meets an equality or a sliver of feasible designs; polishing does."""
    search = Multistart(archive, None, seed, thorough=False)
    for _ in range(3):
        if not archive.designs and not np.isnan(archive.point.values[0]):
            sample = latin_hypercube(archive, 30, search.rng)
            search.descend(distinct(archive.lattice, archive.goal, sample, 8, [archive.point]))
            archive.update_front()


def _result(archive: Archive, designs: list[Design], reason: str) -> CaseResult:
    designs.sort(key=lambda design: tuple(design.point.values[: archive.count]))
    result = result_fields.laid_out(archive, designs, ("design",), reason)
    front = np.array([design.point.values[: archive.count] for design in designs])
    is_front = result.data["status"].values[0] == OK
    middle = np.linalg.norm(normalised(front, front), axis=1).argmin() if is_front else 0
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
