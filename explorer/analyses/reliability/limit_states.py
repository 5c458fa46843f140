"""The constraints of one design as functions over standard normal space."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.reliability.differences import (
    BOUNDLESS,
    MarginNoise,
    measure_noise,
    rounding_of_margins,
)
from explorer.budget import Budget
from explorer.declare.constraints import tolerance
from explorer.declare.declaration import Declaration
from explorer.declare.scatter import ScatterInTable
from explorer.engine.evaluate.evaluation import Evaluation
from explorer.engine.evaluate.evaluator import Evaluator

_ROUND_OFF, _SAME = 1e-14, 1e-12
_UNMOVED = 1e-7  # of the feasibility tolerance: margins so close differ by round-off alone
# Points go to the model in pieces, since each may return thousands of elements.
_FIRST_AT_ONCE, _OUTPUTS_AT_ONCE = 1000, 5_000_000
_WATCHED = 1000  # the first runs, which show whether a margin is flat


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
