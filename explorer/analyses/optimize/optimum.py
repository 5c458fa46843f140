"""One objective, from the first sample to the explained result."""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize import result_fields
from explorer.analyses.optimize.explain.equivalent_optima import find_trades
from explorer.analyses.optimize.explain.infeasibility import least_violating, seek_relief
from explorer.analyses.optimize.explain.shadow_prices import ON_BOUND, price
from explorer.analyses.optimize.goal import Point, Task, visit
from explorer.analyses.optimize.local.polish import make_strictly_feasible
from explorer.analyses.optimize.search.evolution import latin_hypercube
from explorer.analyses.optimize.search.multistart import Multistart
from explorer.analyses.optimize.tracker import BudgetSpent, Tracker
from explorer.engine.case_result import CaseResult
from explorer.status import INFEASIBLE, OK


def find_optimum(
    tracker: Tracker,
    algorithm: Any,
    seed: int,
    *,
    thorough: bool,
    start: NDArray | None,
    explained: bool,
) -> CaseResult:
    budget, reals = tracker.budget, int(tracker.lattice.real.sum())
    search = Multistart(tracker, algorithm, seed, thorough)
    # Kept back from the search: first for the last polish, and then for the explanation.
    reserve = max(min((3 * reals + 6) * tracker.problem.cost, budget // 5), budget // 20)
    reserve *= bool(reals)
    reason, rivals = "budget" if thorough else "cap", []
    reserve = min(reserve, budget - tracker.problem.cost)
    tracker.budget = (
        budget - reserve - (budget // 20 if reals and budget > 500 * tracker.problem.cost else 0)
    )
    with suppress(BudgetSpent):
        if start is not None:
            search.from_start(start)
            reason = "converged"
        elif tracker.can_enumerate(thorough):
            rivals, reason = _enumerate(tracker), "enumerated"
        else:
            search.run()
            reason = "converged"
    converged = reason in ("converged", "enumerated")
    tracker.budget = budget - reserve
    with suppress(BudgetSpent):
        if tracker.best and not np.isnan(tracker.point.values[0]):
            converged |= search.finish() and bool(reals) and bool(search.ends)
    tracker.budget = budget
    with suppress(BudgetSpent):
        if np.isnan(tracker.point.values[0]) and not converged:
            latin_hypercube(tracker, max(tracker.left, 1), search.rng)
    return conclude(tracker, reason, converged, [*rivals, *search.rivals()], explained)


def conclude(
    tracker: Tracker, reason: str, converged: bool, rivals: list[Point], explained: bool
) -> CaseResult:
    """Settle on the tracker's best design, and explain it."""
    problem = tracker.problem
    assert tracker.best is not None
    with suppress(BudgetSpent):
        if 0 < tracker.goal.rank(tracker.point)[0] < np.inf:
            least_violating(tracker)
            if explained:
                seek_relief(tracker)
        if tracker.goal.rank(tracker.point)[0] == 0:
            _hold(tracker)
    tracker.fixed, design = True, tracker.best
    state, prices, trades = result_fields.status(problem, design), None, None
    if state == OK and explained:
        prices = price(tracker, design, converged)
        if converged:
            trades = find_trades(tracker, rivals, prices.tangents)
    result = result_fields.laid_out(tracker, [design], (), reason)
    result_fields.add_explanation(tracker, result, prices, trades)
    if state == INFEASIBLE:
        result_fields.add_conflict(tracker, result)
    if state == OK and explained and tracker.failures:
        with suppress(BudgetSpent):
            if tracker.run([_at_edge(tracker)])[0]:
                result.notes.append(
                    "The model fails right beside this design, so its edge acts as one more limit."
                )
        result.data["evaluations"].values = problem.evaluator.count
    result.history = result_fields.history(tracker)
    return result


def _enumerate(tracker: Tracker) -> list[Point]:
    """Try every design, and return the best few hundred."""
    u = tracker.lattice.everything()
    values = tracker(u)
    tracker.calibrate(values)
    order = tracker.goal.order(values)[:500]
    return [Point(u[row], values[row]) for row in order]


def _hold(tracker: Tracker) -> None:
    """Move the best design onto the bounds that it all but touches, and inside its limits."""
    goal, point = tracker.goal, tracker.point
    free = tracker.lattice.free(point.u)
    u = point.u.copy()
    u[free] = np.where(np.abs(u[free] - 0.5) > 0.5 - ON_BOUND, np.round(u[free]), u[free])
    tracker.fixed = True
    if (u != point.u).any():
        (moved,) = tracker.run([visit(u)])
        if not goal.gains(point, moved, 1e-8) and (design := tracker.recall(u)):
            tracker.set_best(design)
    (inside,) = tracker.run([make_strictly_feasible(goal, tracker.point, free, len(goal.slack))])
    if design := tracker.recall(inside.u):
        tracker.set_best(design)


def _at_edge(tracker: Tracker) -> Task[bool]:
    u, free = tracker.point.u, tracker.lattice.free(tracker.point.u)
    if not len(free):
        return False
    steps = 1e-4 * np.eye(len(u))[free]
    return bool(np.isnan((yield u + np.concatenate([steps, -steps]))).any())
