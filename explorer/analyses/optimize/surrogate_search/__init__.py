"""The search for a small budget: it fits surrogates to the runs so far, and runs their optimum.

Only this file, `tracked` and `findings` know of studies. The rest works on arrays:

- `runs`: the designs as points, and what the model said of them;
- `local_model`, `subproblem`: the surrogates, and their optimum;
- `proposals`, `descent`: one batch, and a sequence of batches;
- `multistart`, `front`: the whole search, for one objective and for several.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from explorer.analyses.optimize.explain.shadow_prices import Prices
from explorer.analyses.optimize.given_starts import GivenStarts
from explorer.analyses.optimize.problem import Problem
from explorer.analyses.optimize.surrogate_search import front, multistart
from explorer.analyses.optimize.surrogate_search.findings import Findings
from explorer.analyses.optimize.surrogate_search.multistart import first_runs
from explorer.analyses.optimize.surrogate_search.runs import Runs
from explorer.analyses.optimize.surrogate_search.tracked import Tracked, learn_from
from explorer.analyses.optimize.tracker import Tracker
from explorer.precision import printed_precision

# Up to so many designs the budget counts as small. Beyond, finite differences can be afforded.
MOST_DESIGNS = 300
# With more variables, or more labels in all, a few hundred runs cannot determine a surrogate.
MOST_VARIABLES, MOST_COORDINATES = 40, 100
# A vectorised model with exact outputs is a formula, which takes far less time than fitting it. So
# it gets one descent of at most so many runs, and finite differences go on from there.
MOST_RUNS_OF_FORMULA = 72


def suits(problem: Problem, budget: int) -> bool:
    axes = problem.space.axes
    coordinates = sum(
        1 if axis.ordered or axis.features is not None else axis.levels for axis in axes
    )
    is_small = 0 < len(axes) <= MOST_VARIABLES and coordinates <= MOST_COORDINATES
    # A subclass, as for a reliable design, has its own plan for the budget.
    return type(problem) is Problem and is_small and budget // problem.cost <= MOST_DESIGNS


class SurrogateSearch:
    """All of its runs go through the tracker, which keeps the best design or the front."""

    def __init__(self, tracker: Tracker, seed: int) -> None:
        self.tracker, self.problem = tracker, tracker.problem
        self.rng = np.random.default_rng([seed, 2])
        self.tracked = Tracked(tracker)
        self.runs = Runs(self.tracked)
        self.restarts = multistart.Restarts()
        self._notes: list[str] = []

    def run(self, starts: GivenStarts, polish: Callable[[], object] | None = None) -> None:
        """Returns if it finds nothing more to gain; otherwise the tracker raises `BudgetSpent`.

        If the outputs have all their digits, `polish` is called after each descent to a new best.
        """
        with self.tracked.thinking():
            learn_from(starts, self.tracked, self.runs, self.rng)
            radius = first_runs(self.runs, self.rng)
            if not len(self.runs):
                return
            try:
                if self.problem.objective_count == 1:
                    self._search(radius, polish)
                else:
                    front.search(self.runs, radius, self.rng)
            finally:
                self._report_noise()

    def complete(self, prices: Prices) -> None:
        """Take from the surrogates those prices for which the budget left no runs."""
        with self.tracked.thinking():
            self._notes += self._findings.complete(prices)

    def notes(self, converged: bool) -> list[str]:
        """`converged` says that the model itself has confirmed the optimum."""
        if converged or self.problem.objective_count > 1 or not self.tracker.has_succeeded:
            return self._notes
        with self.tracked.thinking():
            return [*self._findings.verdict(), *self._notes]

    @cached_property
    def _findings(self) -> Findings:
        return Findings(self.tracked, self.runs)

    def _search(self, radius: float, polish: Callable[[], object] | None) -> None:
        runs = self.runs
        descent = multistart.begin(runs, radius, self.rng)
        # Beside the objective, one limit stands for all: an array may have thousands.
        outputs = (runs.values + runs.limits)[:, : runs.columns.terms + 1]
        is_exact = not printed_precision(outputs).rounded.any() and not runs.noisy.any()

        def after_gain() -> None:
            if polish is not None and is_exact:
                with self.tracked.running():
                    polish()

        if is_exact and self.problem.declaration.model.vectorized:
            descent.run(most_batches=MOST_RUNS_OF_FORMULA // descent.size)
        else:
            multistart.go_on(descent, after_gain, self.restarts)

    def _report_noise(self) -> None:
        runs, scales = self.runs, self.tracker.scales
        if runs.noisy.any():
            terms = runs.columns.objective
            scales.is_random[self.tracked.places[runs.noisy]] = True
            scales.is_random[terms[runs.noisy[: len(terms)]]] = True
