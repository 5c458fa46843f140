"""The constraints of one design as functions over standard normal space."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.reliability.differences import (
    BOUNDLESS,
    Noise,
    measure_noise,
    rounding_of_margins,
)
from explorer.declare.constraints import tolerance
from explorer.declare.declaration import Declaration
from explorer.declare.scatter import Scatter
from explorer.engine.evaluate.evaluation import Evaluation
from explorer.engine.evaluate.evaluator import Evaluator

_ROUND_OFF = 1e-14
_UNMOVED = 1e-7  # of the feasibility tolerance: margins so close differ by round-off alone


def inequalities(declaration: Declaration) -> list[int]:
    """The places of the constraints that have a probability: scatter never meets an equality."""
    return [i for i, each in enumerate(declaration.constraints) if each.operator != "=="]


class LimitStates:
    """Margins of the inequalities: below 0 where one fails, and -inf where the model does.

    The first batch must be a random sample. Callers keep within `left`.
    """

    def __init__(self, evaluator: Evaluator, design: Mapping[str, Any], most: int) -> None:
        self.scatter = Scatter(evaluator.case, design)
        self.dimension = self.scatter.dimension
        self.places = inequalities(evaluator.case.declaration)
        self.count = len(self.places)
        self.labels = [evaluator.case.declaration.constraints[i].label for i in self.places]
        self._evaluator = evaluator
        self._end = evaluator.count + most
        self._first: Evaluation | None = None
        self._resting = np.zeros(self.count, dtype=bool)

    @property
    def left(self) -> int:
        return self._end - self._evaluator.count

    @cached_property
    def noise(self) -> list[Noise]:
        """Of each margin. Measuring it takes 7 to 21 evaluations, the first time."""
        assert self._first is not None
        rounding = rounding_of_margins(self._first)[self.places]
        return measure_noise(self, self.dimension, rounding, self.left // 3)

    def margin(self, j: int) -> Callable[[NDArray], NDArray]:
        return lambda z: self(z)[:, j]

    def __call__(self, z: NDArray) -> NDArray:
        """Shape (n, inequalities), at the points `z` of shape (n, dimension)."""
        if not len(z):
            return np.empty((0, self.count))
        evaluation = self._evaluator(self.scatter.decode(z))
        margins, limits = evaluation.margins[:, self.places], evaluation.limits[:, self.places]
        limits = np.where(np.isinf(limits), 0.0, limits)
        allowed = tolerance(limits)
        if self._first is None:
            self._first = evaluation
            columns = zip(margins.T, allowed.T, strict=True)
            self._resting = np.array([_rests_on_limit(*column) for column in columns])
        margins = margins + np.where(self._resting, allowed, _ROUND_OFF * np.abs(limits))
        return np.where(np.isnan(margins), -np.inf, np.maximum(margins, -BOUNDLESS))


def model_failed(margins: NDArray) -> NDArray:
    return np.isneginf(margins.max(axis=1))


def _rests_on_limit(margins: NDArray, allowed: NDArray) -> bool:
    """Whether a margin stays at one value that is negative, but within the feasibility tolerance.

    An optimum leaves a constraint so, and it holds if nothing scatters it. A margin that does
    scatter gets no tolerance, which could be as large as a fine standard deviation.
    """
    near = (margins < 0) & (margins >= -allowed)
    if near.sum() < 2:
        return False
    same = np.abs(margins[near] - np.median(margins[near])) <= _UNMOVED * allowed[near]
    return bool(same.sum() >= max(2, near.sum() / 2))
