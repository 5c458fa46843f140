"""What the surrogates say of the final design: its prices, what is left to gain, and how surely."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.surrogate_search.local_model import LocalModel
from explorer.analyses.optimize.surrogate_search.runs import Runs
from explorer.analyses.optimize.surrogate_search.subproblem import Solution, Subproblem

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
