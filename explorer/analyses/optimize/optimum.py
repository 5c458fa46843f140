"""One objective, from the first point to the explained result."""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize import result_fields
from explorer.analyses.optimize.explain.equivalent_optima import find_trades
from explorer.analyses.optimize.explain.infeasibility import least_violating, seek_least_easing
from explorer.analyses.optimize.explain.shadow_prices import price
from explorer.analyses.optimize.given_starts import GivenStarts
from explorer.analyses.optimize.goal import Point, Population, Task
from explorer.analyses.optimize.local.feasibility import project
from explorer.analyses.optimize.refinement import Refinement, repeat_best
from explorer.analyses.optimize.search.multistart import Multistart
from explorer.analyses.optimize.search.sampling import latin_hypercube
from explorer.analyses.optimize.surrogate_search import SurrogateSearch, suits
from explorer.analyses.optimize.tracker import Tracker
from explorer.budget import BudgetSpent
from explorer.engine.case_result import CaseResult
from explorer.errors import Caveat
from explorer.status import INFEASIBLE, OK

# A descent that the budget cuts short stands just outside its limits. So many points are kept
# back to bring it inside, but no more than this share of the budget.
_LAST_STEPS, _MOST_KEPT_BACK = 5, 0.25
# Later rounds leave this share of the budget for refining and explaining what they find.
_KEPT_FOR_REFINING = 0.1
# Of a space that was tried whole, so many of the best designs are compared with the optimum.
_MOST_RIVALS = 500
# A model that fails this near the optimum, in natural lengths, limits it.
_BESIDE = 1e-4


class Optimum:
    """The search for one case's best design, and its explanation.

    Args:
        has_budget: whether the user gave the budget.
        explained: whether prices and trades are wanted.
    """

    def __init__(
        self, tracker: Tracker, algorithm: Any, seed: int, *, has_budget: bool, explained: bool
    ) -> None:
        self.tracker, self.has_budget, self.explained = tracker, has_budget, explained
        self.refinement = Refinement(tracker, np.random.default_rng([seed, 1]), explained)
        self.search = Multistart(self.refinement, algorithm, seed, has_budget)
        self.reason = "budget" if has_budget else "cap"
        self.notes: list[str] = []
        self._rivals: list[Point] = []
        is_small = has_budget and algorithm is None and suits(tracker.problem, tracker.budget.calls)
        self._guided = SurrogateSearch(tracker, seed) if is_small else None

    def from_anywhere(self) -> CaseResult:
        """The best design of all, with the user's starts tried first."""
        tracker, starts = self.tracker, GivenStarts(self.tracker)
        with suppress(BudgetSpent):
            starts.run()
        self.notes += starts.notes
        is_brief = False
        if (everything := tracker.every_design(self.has_budget)) is not None:
            self._enumerate(everything)
        else:
            if self._guided:
                with suppress(BudgetSpent):
                    self._guided.run(starts, self.refinement)
            # A slow model's runs are not spent on a second search for other optima.
            is_brief = self._guided is not None and self._starts_agree()
            self._search(starts.known(), widely=not is_brief)
        self._finish()
        is_cut_short = self.reason == "budget" and self._starts_agree()
        if is_cut_short or (is_brief and self.reason == "converged"):
            self.reason = "converged"
            self.notes.append(
                "Other starts led to the same design, but the budget left little room to look "
                "for a better one elsewhere."
            )
        for design in starts.feasible():
            best = tracker.best
            assert best is not None
            if (
                not best.is_feasible(tracker.problem)
                or design.point.values[0] < best.point.values[0]
            ):
                tracker.set_best(design)
        return self._result()

    def from_point(self, u: NDArray) -> CaseResult:
        """The local optimum that this point leads to."""
        with suppress(BudgetSpent):
            self.tracker(u[None])
        if self.tracker.has_succeeded:
            self._search(None, widely=False)
        else:
            self.reason = "converged"
        self._finish()
        return self._result()

    def _starts_agree(self) -> bool:
        """Whether the best design is a true local optimum, and all other starts came to it too."""
        tracker, refinement, others = self.tracker, self.refinement, len(self.search.ends) - 1
        if len(tracker.lattice.discrete) or not (refinement.is_current and refinement.converged):
            return False
        if self._guided:
            if self._guided.restarts.differing:
                return False
            others = max(others, self._guided.restarts.agreeing)
        return others > 0 and self.search.is_unanimous and tracker.goal.holds(tracker.point)

    def _enumerate(self, u: NDArray) -> None:
        tracker = self.tracker
        with suppress(BudgetSpent):
            everything = Population(u, tracker(u))
            tracker.calibrate(everything.values)
            order = tracker.goal.order(tracker.goal.terms(*everything))
            self._rivals, self.reason = everything.points(order[:_MOST_RIVALS]), "enumerated"

    def _search(self, known_runs: Population | None, *, widely: bool) -> None:
        tracker, search, points = self.tracker, self.search, self.tracker.budget.left
        last_steps = min(
            _LAST_STEPS if tracker.lattice.has_reals else 1, int(_MOST_KEPT_BACK * points)
        )
        kept = max(last_steps, int(_KEPT_FOR_REFINING * points) if tracker.lattice.has_reals else 0)
        has_descended = False
        with tracker.limited_to(points - last_steps):
            search.first_descent()
            has_descended = True
        if has_descended:
            with tracker.limited_to(tracker.budget.left - kept):
                search.finish_descent()
                if widely:
                    search.explore(known_runs)
                self.reason = "converged"
        with suppress(BudgetSpent):
            for local, point, slopes in search.trail:
                tracker.run([project(local, point, slopes, tries=max(tracker.budget.left - 1, 1))])
            if not tracker.has_succeeded and self.reason != "converged":
                latin_hypercube(tracker, max(tracker.budget.left, 1), search.rng)
        self._rivals = search.rivals()

    def _finish(self) -> None:
        """Refine the best design; or if it is infeasible, find what is in the way."""
        tracker = self.tracker
        if not tracker.has_succeeded:
            return
        with suppress(BudgetSpent):
            repeat_best(tracker)
        if not self.search.trail:
            with tracker.limited_to(
                tracker.budget.left - min(_LAST_STEPS, tracker.budget.left // 2)
            ):
                self.refinement()
        with suppress(BudgetSpent):
            if not tracker.goal.holds(tracker.point):
                least_violating(tracker)
                if self.explained:
                    seek_least_easing(tracker)
            if tracker.goal.holds(tracker.point) and not self.refinement.is_current:
                self.refinement.settle()
        if self.refinement.is_improving and self.reason == "converged":
            self.reason = "stalled"
            self.notes.append(Caveat("The design was still improving when the search ended."))

    def _result(self) -> CaseResult:
        tracker, refinement = self.tracker, self.refinement
        tracker.fixed, design = True, tracker.best
        assert design is not None
        converged = self.reason in ("converged", "enumerated") or (
            refinement.converged and refinement.is_current
        )
        state, prices, trades = result_fields.status(tracker.problem, design), None, None
        if state == OK and self.explained:
            prices = refinement.prices if refinement.is_current else None
            prices = prices or price(tracker, design, converged)
            if self._guided:
                self._guided.complete(prices)
            if converged:
                trades = find_trades(tracker, self._rivals, prices.tangents)
            with suppress(BudgetSpent):
                if tracker.failures and tracker.run([_fails_beside(tracker)])[0]:
                    self.notes.append(
                        "The model fails right beside this design, so its edge acts as one more "
                        "limit."
                    )
        result = result_fields.laid_out(tracker, [design], (), self.reason)
        result_fields.add_explanation(tracker, result, prices, trades)
        if state == INFEASIBLE:
            result_fields.add_conflict(tracker, result)
        result.notes += self.notes + (self._guided.notes(converged) if self._guided else [])
        result.history = result_fields.history(tracker)
        return result


def _fails_beside(tracker: Tracker) -> Task[bool]:
    u, free = tracker.point.u, tracker.lattice.free(tracker.point.u)
    if not len(free):
        return False
    steps = _BESIDE * np.diag(tracker.goal.cube.natural_lengths(u))[free]
    return bool(np.isnan((yield u + np.concatenate([steps, -steps]))).any())
