"""What the surrogates say of the final design: its prices, what is left to gain, and how surely."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.explain.shadow_prices import SPENT, Prices
from explorer.analyses.optimize.surrogate_search.local_model import LocalModel
from explorer.analyses.optimize.surrogate_search.runs import Runs
from explorer.analyses.optimize.surrogate_search.subproblem import Solution, Subproblem
from explorer.analyses.optimize.surrogate_search.tracked import Tracked
from explorer.errors import Caveat
from explorer.surrogates.validation import advice_on_runs
from explorer.words import quoted

# The surrogates' optimum is sought this near to the design.
NEAR_RADIUS = 0.05
# A scaled multiplier below this is none.
LEAST_MULTIPLIER = 1e-3
# The prices are found again so many times, each time without one part of the runs, and with a
# fresh choice of the surrogates' forms.
FOLDS = 6
# Each time the limits are shifted by up to this, which shows where two of them share one price.
SHIFT = 1e-4
# The stated error is so many times their scatter, and never less than this share of the price.
SCATTERS, LEAST_ERROR = 5.0, 0.01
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


class Multipliers(NamedTuple):
    """The objective's gain for a unit of excess in each row: the constraints', then the rules'.

    `folds` holds them again, as found from each part of the runs.
    """

    whole: NDArray
    folds: NDArray

    def errors(self, weights: NDArray) -> NDArray:
        """For each sum `weights @ whole`, its error as a share of itself."""
        prices, again = weights @ self.whole, weights @ self.folds.T
        # The worst fold is left out: it has often lost the one run that showed some direction.
        variance = np.sort((again - prices[:, None]) ** 2, axis=1)[:, :-1].mean(axis=1)
        share = np.sqrt(variance) / np.where(prices != 0, np.abs(prices), np.inf)
        return np.maximum(SCATTERS * share, LEAST_ERROR) * (prices != 0)


class Assessment:
    """Of the design at `z`, which is a run or lies close to one."""

    def __init__(self, runs: Runs, z: NDArray) -> None:
        self.runs, self.model = runs, LocalModel(runs, z)
        self._subproblem = Subproblem(self.model)
        self._run = int(self.model.near[0])
        self._sizes = runs.sizes(self._run)
        self._term = int(runs.values[self._run, : runs.columns.terms].argmax())
        self._optimum = self._subproblem.solve(z, runs.coordinates.real, NEAR_RADIUS)

    @cached_property
    def errors(self) -> NDArray:
        """Each column's leave-one-out error, as a share of its size; 0 where it plays no part."""
        scaled, terms = self._subproblem.scaled(self._subproblem.at_centre), self.runs.columns.terms
        errors = self.model.error * self.model.stretch(self._run) / self._sizes
        is_near = scaled + self.model.error / self._subproblem.slope > -NEAR_RADIUS
        is_near[terms:] |= self.runs.columns.equality
        return np.where(is_near, errors, 0.0)

    @property
    def gain(self) -> float:
        """What the surrogates expect to gain nearby, as a share of the objective."""
        gain = -self._optimum.objective * self._units(self._subproblem)[self._term]
        return max(float(gain / self._sizes[self._term]), 0.0)

    def multipliers(self) -> Multipliers | None:
        """None if the surrogates have no feasible optimum here."""
        model, real = self.model, self.runs.coordinates.real
        if self._optimum.violation or not model.is_checked or len(model.near) < 2 * FOLDS:
            return None
        shifts = np.random.default_rng(0).uniform(-SHIFT, SHIFT, (FOLDS // 2, len(model.kind)))
        folds = []
        for fold, shift in enumerate(np.r_[shifts, -shifts]):
            among = np.delete(model.near, slice(fold + 1, None, FOLDS))
            subproblem = Subproblem(LocalModel(self.runs, model.centre, among=among))
            found = subproblem.solve(model.centre, real, NEAR_RADIUS, margins=shift)
            folds.append(self._in_units(subproblem, found))
        return Multipliers(self._in_units(self._subproblem, self._optimum), np.array(folds))

    def _units(self, subproblem: Subproblem) -> NDArray:
        """The change of each value for a unit of its scaled value."""
        return subproblem.slope * subproblem.model.stretch(self._run)

    def _in_units(self, subproblem: Subproblem, found: Solution) -> NDArray:
        terms, units = self.runs.columns.terms, self._units(subproblem)
        rows = found.multipliers * (np.abs(found.multipliers) > LEAST_MULTIPLIER) / units
        return np.r_[rows[terms:], found.rule_multipliers] * units[self._term]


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
