"""The likeliest points of failure, by the Hasofer-Lind-Rackwitz-Fiessler iteration."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.reliability.limit_states import MarginNoise, gradients, is_finite
from explorer.budget import Budget
from explorer.noise import Difference

Margin = Callable[[NDArray], NDArray]  # points (n, dimension) -> margins (n,)

# Lengths are in standard deviations.
_WIDE_DIFFERENCE = Difference(0.3, False)  # reaches across the steps of a stepped output
_LONGEST_STEP = 8.0
_FARTHEST = 37.0  # the normal tail underflows beyond
_HALVINGS = 7
# A point counts as a design point within these distances of the limit state and of its normal.
_ON_LIMIT_STATE, _ON_NORMAL = 0.05, 0.1
# With more noise than this, a plane says little of where failure begins.
_MOST_BLUR = 0.15


@dataclass
class DesignPoints:
    """Where each search ended, with the plane that touches the limit state there."""

    points: NDArray
    margins: NDArray
    directions: NDArray  # unit normals, towards failure
    slopes: NDArray  # fall of the margin for each standard deviation; 0 if it has none
    noise: MarginNoise

    @property
    def gaps(self) -> NDArray:
        """Signed distances to the limit state."""
        return self._as_length(self.margins)

    @property
    def blur(self) -> NDArray:
        """How far the noise moves the limit state: one standard deviation of that."""
        return self._as_length(self.noise.size)

    @property
    def tilt(self) -> NDArray:
        """The angle by which the noise turns each normal."""
        return self.noise.difference.slope_error(self.blur) * math.sqrt(self.points.shape[1])

    @property
    def indices(self) -> NDArray:
        """The planes' signed distances from the origin."""
        return (self.points * self.directions).sum(axis=1) + self.gaps

    @property
    def found(self) -> NDArray:
        """Whether each lies on the limit state, with its normal through the origin."""
        along = (self.points * self.directions).sum(axis=1)
        aside = np.linalg.norm(self.points - along[:, None] * self.directions, axis=1)
        on_normal = aside < (_ON_NORMAL + 2 * self.tilt) * (1 + np.abs(along))
        on_limit_state = np.abs(self.gaps) < _ON_LIMIT_STATE + 4 * self.blur
        return on_limit_state & on_normal & (self.blur < _MOST_BLUR)

    def _as_length(self, margins: NDArray | float) -> NDArray:
        lengths = np.full(len(self.slopes), np.inf)
        return np.divide(margins, self.slopes, out=lengths, where=self.slopes > 0)


def search(
    margin: Margin,
    noise: MarginNoise,
    starts: NDArray,
    budget: Budget,
    *,
    precision: float,
    iterations: int,
) -> DesignPoints:
    """Search from all the starts side by side, as far as the budget allows."""
    count, dimension = starts.shape
    scheme = noise.difference

    def gradient_at(rows: NDArray, scheme: Difference) -> NDArray:
        """0 for a point beside which the model fails."""
        slopes = gradients(margin, ends.points[rows], margins[rows], scheme)
        return np.where(np.isnan(slopes).any(axis=1, keepdims=True), 0.0, slopes)

    margins = margin(starts) if count <= budget.left else np.full(count, np.nan)
    ends = DesignPoints(starts.copy(), margins, np.zeros(starts.shape), np.zeros(count), noise)
    going = np.flatnonzero(is_finite(margins))
    for _ in range(iterations):
        going = going[: budget.left // (2 * dimension + _HALVINGS)]
        if not len(going):
            break
        gradient = gradient_at(going, scheme)
        if (flat := ~gradient.any(axis=1)).any() and not scheme.central:
            gradient[flat] = gradient_at(going[flat], _WIDE_DIFFERENCE)
        ends.slopes[going] = slopes = np.hypot.reduce(gradient, axis=1, initial=0.0)
        going = going[slopes > 0]
        ends.directions[going] = -gradient[slopes > 0] / ends.slopes[going, None]
        indices = np.clip(ends.indices[going], -_FARTHEST, _FARTHEST)
        steps = indices[:, None] * ends.directions[going] - ends.points[going]
        # A step that the noise alone could ask for is not worth taking.
        by_noise = np.minimum(2 * (ends.blur[going] + np.abs(indices) * ends.tilt[going]), 1.0)
        far = np.linalg.norm(steps, axis=1) > precision + by_noise
        far |= np.abs(ends.gaps[going]) > precision + 3 * ends.blur[going]
        going = _advance(margin, ends, going[far], steps[far])
    return ends


def _advance(margin: Margin, ends: DesignPoints, rows: NDArray, steps: NDArray) -> NDArray:
    """Halve each step until it lowers |z|²/2 + c·|margin|, and return the rows that moved."""
    points = ends.points[rows]
    reach = np.maximum(np.linalg.norm(points, axis=1), np.linalg.norm(points + steps, axis=1))
    penalty = 2 * reach / ends.slopes[rows]
    merit = np.square(points).sum(axis=1) / 2 + penalty * np.abs(ends.margins[rows])
    merit += penalty * ends.noise.size  # a lucky margin must not block every later step
    longest = np.maximum(_LONGEST_STEP, np.linalg.norm(points, axis=1))
    steps = steps * np.minimum(1, longest / np.linalg.norm(steps, axis=1))[:, None]
    waiting = np.arange(len(rows))
    for halving in range(_HALVINGS):
        if not len(waiting):
            break
        trial = points[waiting] + steps[waiting] / 2**halving
        values = margin(trial)
        size = np.where(is_finite(values), np.abs(values), np.nan)
        better = np.square(trial).sum(axis=1) / 2 + penalty[waiting] * size < merit[waiting]
        ends.points[rows[waiting[better]]] = trial[better]
        ends.margins[rows[waiting[better]]] = values[better]
        waiting = waiting[~better]
    return np.delete(rows, waiting)
