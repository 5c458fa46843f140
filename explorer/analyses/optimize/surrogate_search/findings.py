"""The surrogates' view of the tracker's best design, as prices and as notes for the result."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.explain.shadow_prices import SPENT, Prices
from explorer.analyses.optimize.surrogate_search.assessment import NEAR_RADIUS, Assessment
from explorer.analyses.optimize.surrogate_search.runs import Runs
from explorer.analyses.optimize.surrogate_search.tracked import Tracked
from explorer.errors import Caveat
from explorer.surrogates.learning_curve import advice_on_runs
from explorer.words import quoted

# Shares of an output: a leave-one-out error that makes a fit poor, and a gain worth telling.
POOR_FIT, NOTABLE_GAIN = 0.02, 0.005
# A design that is further than this from the surrogates' optimum has other prices than that has.
MOST_GAIN_FOR_PRICES = 0.01
# A surrogate's price is withheld if its error is more than this share of it.
MOST_PRICE_ERROR = 0.35
# In the benchmarks, a descent that is under way needs about so many more runs for each variable.
FURTHER_RUNS_PER_VARIABLE = 5

_OFF_RULE = "the model is not run off this rule"
_UNSURE = "the surrogates do not agree on it; another limit may meet it here"


class Findings:
    """To be made once the best design is final."""

    def __init__(self, tracked: Tracked, runs: Runs) -> None:
        self.tracked, self.runs = tracked, runs
        self.tracker, self.problem = tracked.tracker, tracked.problem

    def complete(self, prices: Prices) -> list[str]:
        """Give those prices for which the budget left no runs. Returns notes."""
        wanted = [index for index, reason in prices.missing.items() if reason == SPENT]
        if not wanted or not len(self.runs.coordinates.real):
            return []
        found = self._assessment
        if found is None or found.gain > MOST_GAIN_FOR_PRICES or found.errors.max() > POOR_FIT:
            return []
        if (multipliers := found.multipliers()) is None:
            return []
        problem, priced, before = self.problem, [], len(prices.missing)
        rows = self.tracked.rows
        weights = (problem.owner[rows] == np.array(wanted)[:, None]) * problem.sign[rows]
        gains, errors = weights @ multipliers.whole, multipliers.errors(weights)
        for index, gain, error in zip(wanted, gains.tolist(), errors.tolist(), strict=True):
            condition = problem.conditions[index]
            if condition.is_rule and condition.is_equality:  # no run shows what lies off it
                prices.missing[index] = _OFF_RULE
                continue
            if not gain and prices.active[index]:
                error = np.inf
            prices.active[index] |= gain != 0
            if error > MOST_PRICE_ERROR:
                prices.missing[index] = _UNSURE
                continue
            prices.give(index, gain)
            if gain:
                priced.append(f"{np.ceil(100 * error):.0f}% for {condition.label!r}")
        if len(prices.missing) == before:
            return []
        note = "The shadow prices come from surrogates that were fitted to the runs."
        if priced:
            note += f" Their errors, by cross-validation, are about {', '.join(priced)}."
        return [note]

    def verdict(self) -> list[str]:
        """How far the design can be trusted to be the best one near it."""
        if (found := self._assessment) is None:
            return []
        designs = FURTHER_RUNS_PER_VARIABLE * (len(self.runs.coordinates.variables) + 1)
        more = advice_on_runs(designs * self.problem.cost)
        if not found.model.is_checked:
            return [Caveat(f"There were too few runs to fit a surrogate and check it. {more}")]
        if (error := found.errors.max()) > POOR_FIT:
            names = quoted(self._outputs_in(found.errors > POOR_FIT))
            return [
                Caveat(
                    f"The surrogates fit {names} poorly near this design (a cross-validated error "
                    f"of {error:.0%}), so a better design may exist. {more}"
                )
            ]
        if not self.tracker.goal.holds(self.tracker.point):
            unfinished = "The search had not ended, so a feasible design may still exist."
            return [] if self.runs.optima else [Caveat(f"{unfinished} {more}")]
        if found.gain > NOTABLE_GAIN:
            gain = f"the surrogates expect at least {found.gain:.1%} more"
            return [Caveat(f"The design was still improving: {gain}. {more}")]
        if not self._has_arrived():
            return [f"The search was still closing in on the optimum. {more}"]
        if not len(self.runs.coordinates.real):
            return []
        return [
            f"Surrogates fitted to the runs, with a cross-validated error of {_percent(error)}, "
            f"find no design nearby that is more than {_percent(max(found.gain, error))} better."
        ]

    @cached_property
    def _assessment(self) -> Assessment | None:
        """None if other methods have since taken the best design away from the runs."""
        z = self.runs.coordinates.of(self.tracker.point.u[None])
        if self.runs.coordinates.distance(z, self.runs.z).min(initial=np.inf) > NEAR_RADIUS:
            return None
        return Assessment(self.runs, z[0])

    def _has_arrived(self) -> bool:
        """Whether a descent came to its own end at a design about as good as the best."""
        runs, best = self.runs, self.tracker.point.values[0]
        ends = [run for run in runs.optima if runs.feasible[run]]
        least = runs.columns.objectives(runs.values[ends]).min(initial=np.inf)
        return bool(ends) and least - best <= NOTABLE_GAIN * runs.sizes(ends[0])[0]

    def _outputs_in(self, columns: NDArray[np.bool_]) -> list[str]:
        problem, terms = self.problem, self.runs.columns.terms
        declaration = problem.declaration
        sources = [declaration.objectives[0]] if columns[:terms].any() else []
        conditions = np.unique(problem.owner[self.tracked.rows[np.flatnonzero(columns[terms:])]])
        names = [name for each in sources for name in each.names]
        names += [name for index in conditions for name in problem.conditions[index].names]
        outputs = [name for name in names if name in declaration.needed_outputs]
        return list(dict.fromkeys(outputs or names))


def _percent(share: float) -> str:
    """Rounded up to one digit, and no finer than a hundredth of a percent."""
    step = 10 ** np.floor(np.log10(max(100 * share, 0.01)))
    return f"{max(np.ceil(100 * share / step), 1) * step:g}%"
