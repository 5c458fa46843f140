"""The likeliest points of failure, by the Hasofer-Lind-Rackwitz-Fiessler iteration."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Margin = Callable[[NDArray], NDArray]  # points (n, dimension) -> margins (n,)

_DIFFERENCE = 1e-3
_WIDE_DIFFERENCE = 0.3  # reaches across the steps of a rounded output
_LONGEST_STEP = 8.0
_FARTHEST = 37.0  # the normal tail underflows beyond
_HALVINGS = 7


@dataclass
class DesignPoints:
    """Where each search ended, with the plane that touches the limit state there."""

    points: NDArray
    margins: NDArray
    directions: NDArray  # unit normals, towards failure
    slopes: NDArray  # fall of the margin for each standard deviation; 0 if it has none
    spent: int = 0

    @property
    def gaps(self) -> NDArray:
        """Signed distances to the limit state."""
        gaps = np.full(len(self.slopes), np.inf)
        return np.divide(self.margins, self.slopes, out=gaps, where=self.slopes > 0)

    @property
    def indices(self) -> NDArray:
        """The planes' signed distances from the origin."""
        return (self.points * self.directions).sum(axis=1) + self.gaps

    @property
    def found(self) -> NDArray:
        """Whether each lies on the limit state, with its normal through the origin."""
        along = (self.points * self.directions).sum(axis=1)
        aside = np.linalg.norm(self.points - along[:, None] * self.directions, axis=1)
        return (np.abs(self.gaps) < 0.05) & (aside < 0.1 + 0.1 * np.abs(along))


def gradients(margin: Margin, points: NDArray, margins: NDArray, step: float) -> NDArray:
    """Forward differences; 0 for a point beside which the model fails."""
    count, dimension = points.shape
    beside = points[:, None, :] + step * np.eye(dimension)
    values = margin(beside.reshape(-1, dimension)).reshape(count, dimension)
    slopes = (values - margins[:, None]) / step
    return np.where(np.isfinite(slopes).all(axis=1, keepdims=True), slopes, 0.0)


def search(
    margin: Margin, starts: NDArray, most: int, *, precision: float, iterations: int
) -> DesignPoints:
    """Search from all the starts side by side, with at most `most` evaluations."""
    count, dimension = starts.shape
    spent = 0

    def counted(z: NDArray) -> NDArray:
        nonlocal spent
        spent += len(z)
        return margin(z)

    margins = counted(starts) if count <= most else np.full(count, np.nan)
    ends = DesignPoints(starts.copy(), margins, np.zeros(starts.shape), np.zeros(count))
    going = np.flatnonzero(np.isfinite(margins))
    for _ in range(iterations):
        going = going[: max(0, most - spent) // (2 * dimension + _HALVINGS)]
        if not len(going):
            break
        gradient = gradients(counted, ends.points[going], margins[going], _DIFFERENCE)
        if (flat := ~gradient.any(axis=1)).any():
            rows = going[flat]
            gradient[flat] = gradients(counted, ends.points[rows], margins[rows], _WIDE_DIFFERENCE)
        ends.slopes[going] = slopes = np.linalg.norm(gradient, axis=1)
        going = going[slopes > 0]
        ends.directions[going] = -gradient[slopes > 0] / ends.slopes[going, None]
        aims = np.clip(ends.indices[going], -_FARTHEST, _FARTHEST)[:, None] * ends.directions[going]
        steps = aims - ends.points[going]
        far = np.linalg.norm(steps, axis=1) > precision
        going = _advance(counted, ends, going[far], steps[far])
    ends.spent = spent
    return ends


def _advance(margin: Margin, ends: DesignPoints, rows: NDArray, steps: NDArray) -> NDArray:
    """Halve each step until it lowers |z|²/2 + c·|margin|, and return the rows that moved."""
    points = ends.points[rows]
    reach = np.maximum(np.linalg.norm(points, axis=1), np.linalg.norm(points + steps, axis=1))
    penalty = 2 * reach / ends.slopes[rows]
    merit = np.square(points).sum(axis=1) / 2 + penalty * np.abs(ends.margins[rows])
    longest = np.maximum(_LONGEST_STEP, np.linalg.norm(points, axis=1))
    steps = steps * np.minimum(1, longest / np.linalg.norm(steps, axis=1))[:, None]
    waiting = np.arange(len(rows))
    for halving in range(_HALVINGS):
        if not len(waiting):
            break
        trial = points[waiting] + steps[waiting] / 2**halving
        values = margin(trial)
        better = np.square(trial).sum(axis=1) / 2 + penalty[waiting] * abs(values) < merit[waiting]
        ends.points[rows[waiting[better]]] = trial[better]
        ends.margins[rows[waiting[better]]] = values[better]
        waiting = waiting[~better]
    return np.delete(rows, waiting)
