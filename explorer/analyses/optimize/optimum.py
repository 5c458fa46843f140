"""One objective, from the first sample to the explained result."""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize import layout
from explorer.analyses.optimize.conflict import least_violating, seek_relief
from explorer.analyses.optimize.evolution import scatter
from explorer.analyses.optimize.goal import Spot, Task, visit
from explorer.analyses.optimize.ledger import Ledger, Spent
from explorer.analyses.optimize.polish import hold
from explorer.analyses.optimize.prices import ON_BOUND, price
from explorer.analyses.optimize.search import Search
from explorer.analyses.optimize.trades import find_trades
from explorer.engine.analysis import CaseResult
from explorer.engine.evaluation import INFEASIBLE, OK


def find_optimum(
    ledger: Ledger,
    algorithm: Any,
    seed: int,
    *,
    thorough: bool,
    start: NDArray | None,
    explained: bool,
) -> CaseResult:
    budget, reals = ledger.budget, int(ledger.lattice.real.sum())
    search = Search(ledger, algorithm, seed, thorough)
    # Kept back from the search: first for the last polish, and then for the explanation.
    reserve = max(min((3 * reals + 6) * ledger.problem.cost, budget // 5), budget // 20)
    reserve *= bool(reals)
    reason, rivals = "budget" if thorough else "cap", []
    reserve = min(reserve, budget - ledger.problem.cost)
    ledger.budget = (
        budget - reserve - (budget // 20 if reals and budget > 500 * ledger.problem.cost else 0)
    )
    with suppress(Spent):
        if start is not None:
            search.from_start(start)
            reason = "converged"
        elif ledger.can_enumerate(thorough):
            rivals, reason = _enumerate(ledger), "enumerated"
        else:
            search.run()
            reason = "converged"
    converged = reason in ("converged", "enumerated")
    ledger.budget = budget - reserve
    with suppress(Spent):
        if ledger.best and not np.isnan(ledger.spot.values[0]):
            converged |= search.finish() and bool(reals) and bool(search.ends)
    ledger.budget = budget
    with suppress(Spent):
        if np.isnan(ledger.spot.values[0]) and not converged:
            scatter(ledger, max(ledger.left, 1), search.rng)
    return conclude(ledger, reason, converged, [*rivals, *search.rivals()], explained)


def conclude(
    ledger: Ledger, reason: str, converged: bool, rivals: list[Spot], explained: bool
) -> CaseResult:
    """Settle on the ledger's best design, and explain it."""
    problem = ledger.problem
    assert ledger.best is not None
    with suppress(Spent):
        if 0 < ledger.goal.rank(ledger.spot)[0] < np.inf:
            least_violating(ledger)
            if explained:
                seek_relief(ledger)
        if ledger.goal.rank(ledger.spot)[0] == 0:
            _hold(ledger)
    ledger.fixed, design = True, ledger.best
    state, prices, trades = layout.status(problem, design), None, None
    if state == OK and explained:
        prices = price(ledger, design, converged)
        if converged:
            trades = find_trades(ledger, rivals, prices.tangents)
    result = layout.laid_out(ledger, [design], (), reason)
    layout.add_explanation(ledger, result, prices, trades)
    if state == INFEASIBLE:
        layout.add_conflict(ledger, result)
    if state == OK and explained and ledger.failures:
        with suppress(Spent):
            if ledger.run([_at_edge(ledger)])[0]:
                result.notes.append(
                    "The model fails right beside this design, so its edge acts as one more limit."
                )
        result.data["evaluations"].values = problem.evaluator.count
    result.history = layout.history(ledger)
    return result


def _enumerate(ledger: Ledger) -> list[Spot]:
    """Try every design, and return the best few hundred."""
    u = ledger.lattice.everything()
    values = ledger(u)
    ledger.calibrate(values)
    order = ledger.goal.order(values)[:500]
    return [Spot(u[row], values[row]) for row in order]


def _hold(ledger: Ledger) -> None:
    """Move the best design onto the bounds that it all but touches, and inside its limits."""
    goal, spot = ledger.goal, ledger.spot
    free = ledger.lattice.free(spot.u)
    u = spot.u.copy()
    u[free] = np.where(np.abs(u[free] - 0.5) > 0.5 - ON_BOUND, np.round(u[free]), u[free])
    ledger.fixed = True
    if (u != spot.u).any():
        (moved,) = ledger.run([visit(u)])
        if not goal.gains(spot, moved, 1e-8) and (design := ledger.recall(u)):
            ledger.crown(design)
    (inside,) = ledger.run([hold(goal, ledger.spot, free, len(goal.slack))])
    if design := ledger.recall(inside.u):
        ledger.crown(design)


def _at_edge(ledger: Ledger) -> Task[bool]:
    u, free = ledger.spot.u, ledger.lattice.free(ledger.spot.u)
    if not len(free):
        return False
    steps = 1e-4 * np.eye(len(u))[free]
    return bool(np.isnan((yield u + np.concatenate([steps, -steps]))).any())
