"""Several objectives: a pymoo search finds the front, and polishing sharpens and fills it."""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize import layout
from explorer.analyses.optimize.algorithms import built, generations
from explorer.analyses.optimize.archive import Archive, hypervolume, normalised
from explorer.analyses.optimize.conflict import least_violating, seek_relief
from explorer.analyses.optimize.evolution import scatter
from explorer.analyses.optimize.filling import SIZE, Filling
from explorer.analyses.optimize.ledger import Design, Spent
from explorer.analyses.optimize.problem import Problem
from explorer.analyses.optimize.search import Search, distinct, measure_noise
from explorer.engine.analysis import CaseResult, Field
from explorer.engine.evaluation import INFEASIBLE, OK

_MOST_HISTORY = 60


def find_front(
    problem: Problem, budget: int, algorithm: Any, seed: int, thorough: bool
) -> tuple[CaseResult, NDArray]:
    archive, rng = Archive(problem, budget), np.random.default_rng(seed)
    filling, reason = Filling(archive, rng), "budget" if thorough else "cap"
    problem.evaluator.so_far = lambda: _so_far(archive)
    has_reals = bool(archive.lattice.real.any())
    # Designs between two good ones cost one evaluation each, so keep room for them.
    archive.budget -= has_reals * min(3 * SIZE * problem.cost, budget // 5)
    with suppress(Spent):
        if archive.can_enumerate(thorough):
            archive.calibrate(archive(archive.lattice.everything()))
            reason = "enumerated"
        else:
            settled = _evolve(archive, algorithm, rng, thorough)
            _seek_feasible(archive, seed)
            if archive.designs:
                measure_noise(archive, [each.spot for each in archive.designs[:3]], rng)
                filling.run()
            reason = "converged" if settled or filling.complete else reason
    archive.budget = budget
    archive.sift()
    with suppress(Spent):
        if archive.designs and has_reals:
            filling.interpolate()
        elif not archive.designs and np.isfinite(archive.spot.values[0]):
            least_violating(archive)
            seek_relief(archive)
    archive.sift()
    assert archive.best is not None
    designs = filling.chosen(everything=reason == "enumerated") or [archive.best]
    result = _result(archive, designs, reason)
    if layout.status(problem, designs[0]) == INFEASIBLE:
        layout.add_conflict(archive, result)
    return result, np.array([design.spot.u for design in designs])


def _evolve(archive: Archive, algorithm: Any, rng: np.random.Generator, thorough: bool) -> bool:
    """Run the global search on its share of the budget. True if its front stopped moving."""
    problem, count = archive.problem, archive.count
    size = int(np.clip(archive.left // 60, 10, np.clip(20 * problem.space.dimension, 60, 100)))
    scatter(archive, min(size, max(archive.left // 4, 1)), rng)
    centre, goal = np.nan_to_num(archive.spot.values[:count]), archive.goal
    asked = 0

    def judge(u: NDArray) -> tuple[NDArray, NDArray]:
        nonlocal asked
        values, asked = archive(u), asked + len(u)
        objectives = (values[:, :count] - centre) / archive.scale[:count]
        return objectives, goal.violation(goal.terms(u, values))

    has_reals = archive.lattice.real.any()
    share = archive.left * (0.45 if has_reals else 0.8)
    window = (25 if thorough else 12) * (1 if has_reals else 2)
    algorithm = algorithm or "nsga2"
    template = built(algorithm, count, size) if isinstance(algorithm, str) else algorithm
    fronts: list[NDArray] = []
    for _ in generations(template, judge, count, problem.space.axes, int(rng.integers(1, 2**31))):
        if asked < size * (len(fronts) + 1):
            continue
        archive.sift()
        fronts.append(front := archive.objectives)
        if asked >= share:
            return False
        if not len(front) and len(fronts) > 2 * window:
            return True
        if len(front) and len(fronts) > window and len(fronts) % 3 == 0:
            now, then = hypervolume(front, front), hypervolume(fronts[-window - 1], front)
            if now - then <= (2e-3 if thorough else 5e-3) * now * (count - 1):
                return True
    archive.sift()
    return True


def _seek_feasible(archive: Archive, seed: int) -> None:
    """Chance never meets an equality or a sliver of feasible designs; polishing does."""
    search = Search(archive, None, seed, thorough=False)
    for _ in range(3):
        if not archive.designs and not np.isnan(archive.spot.values[0]):
            sample = scatter(archive, 30, search.rng)
            search.descend(distinct(archive.lattice, archive.goal, sample, 8, [archive.spot]))
            archive.sift()


def _result(archive: Archive, designs: list[Design], reason: str) -> CaseResult:
    designs.sort(key=lambda design: tuple(design.spot.values[: archive.count]))
    result = layout.laid_out(archive, designs, ("design",), reason)
    front = np.array([design.spot.values[: archive.count] for design in designs])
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
