"""Slopes in standard normal space, with a step that suits the noise of the margins."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from explorer.engine.evaluate.evaluation import Evaluation
from explorer.noise import Difference, difference_for, noise_about_cubic
from explorer.precision import printed_precision

# Stands for a margin of minus infinity, since that itself marks a run that failed.
BOUNDLESS = 1e300

# Lengths are in standard deviations. Scatter is small, so a margin bends only over about ten.
_BENDING_LENGTH = 10.0
_LEAST_STEP, _LONGEST_ONE_SIDED_STEP, _LONGEST_STEP = 1e-3, 0.02, 1.0
_HARMLESS = 5e-7  # relative noise that spoils less than 0.1% of a slope over the least step
# A line is short enough for a cubic to fit a smooth margin, and long enough to change a mesh.
_LINE_LENGTH = 0.3
_LINE = np.array([0.0, 0.131, 0.317, 0.487, 0.659, 0.853, 1.0])
_MOST_LINES = 3


class MarginNoise(NamedTuple):
    """The noise of one margin: its standard deviation, and that as a share of the slope."""

    size: float = 0.0
    relative: float = 0.0

    @property
    def difference(self) -> Difference:
        share = self.relative / _BENDING_LENGTH
        step = _BENDING_LENGTH * difference_for(share, central=False).step
        if step <= _LONGEST_ONE_SIDED_STEP:
            return Difference(max(step, _LEAST_STEP), False)
        step = _BENDING_LENGTH * difference_for(share, longest=1, central=True).step
        return Difference(min(step, _LONGEST_STEP), True)


def is_finite(margins: NDArray) -> NDArray:
    return np.abs(margins) < BOUNDLESS


def rounding_of_margins(sample: Evaluation) -> NDArray:
    """For each constraint, the noise that printing the outputs gives to its margin."""
    margins = sample.margins
    variance = np.zeros(margins.shape)
    for name, values in sample.outputs.items():
        # The elements of an array are printed alike.
        precision = printed_precision(values.reshape(-1))
        if precision.rounded[0]:
            moved = replace(
                sample, outputs=sample.outputs | {name: values + precision.noise(values)}
            )
            with np.errstate(invalid="ignore", over="ignore"):
                variance += np.nan_to_num(np.square(moved.margins - margins), posinf=0.0)
    return np.sqrt(variance.mean(axis=0))


def measure_noise(
    margins: Callable[[NDArray], NDArray], dimension: int, rounding: NDArray, most: int
) -> list[MarginNoise]:
    """The noise of each margin, from up to three short lines near the nominal design.

    A line that crosses a kink looks noisy, so the cleanest line counts.
    """
    rng = np.random.default_rng(0)  # the same lines whatever the seed: they need not be random
    size, relative = rounding.copy(), np.full(len(rounding), np.inf)
    for _ in range(min(_MOST_LINES, most // len(_LINE))):
        start = 0.5 * rng.standard_normal(dimension)
        way = rng.choice([-1, 1], dimension) * rng.uniform(0.7, 1.3, dimension)
        values = margins(start + _LINE_LENGTH * np.outer(_LINE, way))
        values = np.where(is_finite(values).all(axis=0), values, 0.0)
        noise = np.maximum(noise_about_cubic(_LINE, values), rounding)
        slope = np.ptp(values, axis=0) / _LINE_LENGTH
        share = np.divide(noise, slope, out=np.full(len(noise), np.inf), where=slope > 0)
        size, relative = np.where(share < relative, noise, size), np.minimum(share, relative)
        if not any(MarginNoise(0, each).difference.central for each in relative[slope > 0]):
            break
    # A margin that stayed flat on every line has steps wider than the lines, or no slope here.
    relative = np.where(np.isinf(relative), np.where(rounding > 0, 1.0, 0.0), relative)
    found = zip(size.tolist(), relative.tolist(), strict=True)
    return [MarginNoise(*each) if each[1] > _HARMLESS else MarginNoise() for each in found]


def gradients(
    function: Callable[[NDArray], NDArray], points: NDArray, values: NDArray, scheme: Difference
) -> NDArray:
    """Shape (points, dimension, ...): slopes of a function that has `values` at the `points`.

    A central difference with no finite value on one side uses the other. NaN if none is left.
    """
    count, dimension = points.shape
    sides = np.array([1.0, -1.0] if scheme.central else [1.0])
    moves = scheme.step * sides[:, None, None, None] * np.eye(dimension)
    beside = function((points[:, None, :] + moves).reshape(-1, dimension))
    beside = beside.reshape(len(sides), count, dimension, *values.shape[1:])
    beside, values = (np.where(is_finite(each), each, np.nan) for each in (beside, values))
    forward = (beside[0] - values[:, None]) / scheme.step
    if not scheme.central:
        return forward
    backward = (values[:, None] - beside[1]) / scheme.step
    return (np.fmin(forward, backward) + np.fmax(forward, backward)) / 2
