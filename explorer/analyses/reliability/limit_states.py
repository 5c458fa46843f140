"""The constraints of one design as functions over standard normal space, with their slopes."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from explorer.budget import Budget
from explorer.declare.constraints import tolerance
from explorer.declare.declaration import Declaration
from explorer.declare.scatter import ScatterInTable
from explorer.engine.evaluate.evaluation import Evaluation
from explorer.engine.evaluate.evaluator import Evaluator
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
_ROUND_OFF, _SAME = 1e-14, 1e-12
_UNMOVED = 1e-7  # of the feasibility tolerance: margins so close differ by round-off alone
# Points go to the model in pieces, since each may return thousands of elements.
_FIRST_AT_ONCE, _OUTPUTS_AT_ONCE = 1000, 5_000_000
_WATCHED = 1000  # the first runs, which show whether a margin is flat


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


def inequalities(declaration: Declaration) -> list[int]:
    """The places of the constraints that have a probability: scatter never meets an equality."""
    return [i for i, each in enumerate(declaration.constraints) if not each.is_equality]


class LimitStates:
    """Margins of the inequalities: below 0 where one fails, and -inf where the model does.

    Callers keep within `budget`.
    """

    def __init__(self, dimension: int, labels: list[str], budget: Budget) -> None:
        self.dimension, self.labels, self.count = dimension, labels, len(labels)
        self.budget = budget
        self.plain_points = 0

    def __call__(self, z: NDArray) -> NDArray:
        """Shape (n, inequalities), at the points `z` of shape (n, dimension)."""
        raise NotImplementedError

    @property
    def noise(self) -> list[MarginNoise]:
        return [MarginNoise()] * self.count

    def plain(self, z: NDArray) -> NDArray:
        """The margins at points that were drawn from the scatter itself."""
        self.plain_points += len(z)
        return self(z)

    def margin(self, j: int) -> Callable[[NDArray], NDArray]:
        return lambda z: self(z)[:, j]


class ModelStates(LimitStates):
    """The model's own margins about a design, in at most `most` calls.

    A margin is the least over an array's elements and the load cases, since a part fails if any
    does. Rules play no part. The first batch must be a random sample.
    """

    def __init__(self, evaluator: Evaluator, design: Mapping[str, Any], most: int) -> None:
        declaration = evaluator.case.declaration
        self.evaluator, self.design = evaluator, design
        self.scatter = ScatterInTable(evaluator.case, design)
        self.places = inequalities(declaration)
        labels = [declaration.constraints[i].label for i in self.places]
        super().__init__(self.scatter.dimension, labels, evaluator.budget(most))
        self.first: Evaluation | None = None
        self._noise: list[MarginNoise] | None = None
        self._resting = np.zeros(self.count, dtype=bool)
        self._at_once = _FIRST_AT_ONCE
        # Whether a run has exceeded each limit. One in which the model failed has not.
        self.was_broken = np.zeros(self.count, dtype=bool)
        self._watched = np.empty((0, self.count))
        scattering = {*declaration.uncertain, *declaration.needed_outputs}
        names = [declaration.constraints[i].names for i in self.places]
        self._may_scatter = np.array([not scattering.isdisjoint(each) for each in names])

    @property
    def noise(self) -> list[MarginNoise]:
        """Of each margin. Measuring it takes 7 to 21 points, the first time."""
        if self._noise is None:
            assert self.first is not None
            rounding = rounding_of_margins(self.first)[self.places]
            self._noise = measure_noise(self, self.dimension, rounding, self.budget.left // 2)
        return self._noise

    @property
    def is_flat(self) -> NDArray:
        """Whether each margin had one value in half of the runs, though it may scatter."""
        ordered = np.sort(self._watched, axis=0)
        half = (len(ordered) + 1) // 2
        lower, upper = ordered[: len(ordered) - half + 1], ordered[half - 1 :]
        return (np.isclose(lower, upper, rtol=_SAME, atol=0) & self._may_scatter).any(axis=0)

    def inputs(self, z: NDArray) -> NDArray:
        """The uncertain inputs' own values, of shape (n, dimension)."""
        return self.scatter.values(self.scatter.decode(z))

    def evaluate(self, z: NDArray) -> Evaluation:
        return self._run(z)[0]

    def __call__(self, z: NDArray) -> NDArray:
        pieces, done = [np.empty((0, self.count))], 0
        while done < len(z):
            pieces.append(self._margins(*self._run(z[done : done + self._at_once])))
            done += len(pieces[-1])
        return np.concatenate(pieces)

    def _run(self, z: NDArray) -> tuple[Evaluation, NDArray, NDArray]:
        """The evaluation, and its margins and limits."""
        evaluation = self.evaluator(self.scatter.decode(z))
        margins, limits = evaluation.margins[:, self.places], evaluation.limits[:, self.places]
        self.was_broken |= (margins < -tolerance(limits)).any(axis=0)
        if wanted := _WATCHED - len(self._watched):
            # A run along one input has the nominal margin wherever that input plays no part.
            watched = margins[z.all(axis=1) & ~evaluation.failed]
            self._watched = np.concatenate([self._watched, watched[:wanted]])
        return evaluation, margins, limits

    def _margins(self, evaluation: Evaluation, margins: NDArray, limits: NDArray) -> NDArray:
        if self.first is None:
            self.first, self._resting = evaluation, resting(margins, limits)
        if numbers := sum(values[0].size for values in evaluation.outputs.values()):
            self._at_once = max(1, _OUTPUTS_AT_ONCE // numbers)
        return tolerant(margins, limits, self._resting)


def model_failed(margins: NDArray) -> NDArray:
    return np.isneginf(margins.max(axis=1))


def tolerant(margins: NDArray, limits: NDArray, is_resting: NDArray) -> NDArray:
    """The margins with room for round-off, and -inf in place of NaN."""
    limits = np.where(np.isfinite(limits), limits, 0.0)
    margins = margins + np.where(is_resting, tolerance(limits), _ROUND_OFF * np.abs(limits))
    return np.where(np.isnan(margins), -np.inf, np.maximum(margins, -BOUNDLESS))


def resting(margins: NDArray, limits: NDArray) -> NDArray:
    """Whether each margin stays at one value that is negative, but within the tolerance.

    An optimum leaves a constraint so, and it holds if nothing scatters it. A margin that does
    scatter gets no tolerance, which could be as large as a fine standard deviation.
    """
    allowed = tolerance(np.where(np.isfinite(limits), limits, 0.0))
    near = (margins < 0) & (margins >= -allowed)
    found = np.zeros(margins.shape[1], dtype=bool)
    for j in np.flatnonzero(near.sum(axis=0) >= 2):
        values = margins[near[:, j], j]
        same = np.abs(values - np.median(values)) <= _UNMOVED * allowed[near[:, j], j]
        found[j] = same.sum() >= max(2, len(values) / 2)
    return found
