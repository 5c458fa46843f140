"""Ways to straighten an output before it is fitted. Each keeps the order, and an excess's sign."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.surrogate_search.runs import Columns

# As it is; the logarithm of value over limit, which makes a power law linear; and the inverse
# hyperbolic sine, which tames a wide range that has both signs.
PLAIN, LOGARITHM, SQUASHED = KINDS = range(3)
# The share of the runs that the squashing leaves about as they are.
UNSQUASHED = 0.3
# An infinite excess takes the largest size among so many of the nearest finite ones.
NEAREST_FINITE = 5


@dataclass(frozen=True)
class Transforms:
    """For each column: its unit, the value that maps to 0, and the sign of its outputs.

    The terms of one objective share all three, so that their largest stays the largest.
    """

    columns: Columns
    unit: NDArray
    origin: NDArray
    # 0 where the outputs change sign, and so have no logarithm.
    sign: NDArray

    @staticmethod
    def suiting(columns: Columns, values: NDArray, limits: NDArray) -> "Transforms":
        terms, objectives = columns.terms, columns.objectives(values)
        origin = np.zeros(values.shape[1])
        origin[:terms] = objectives.min(axis=0)[columns.objective]
        size = np.abs(np.c_[objectives[:, columns.objective], values[:, terms:]] - origin)
        unit = np.sort(size, axis=0)[int(UNSQUASHED * len(size))]
        unit = np.where(unit > 0, unit, size.max(axis=0))
        signs = np.sign(np.r_[values + limits, np.c_[values[:, :terms], limits[:, terms:]]])
        sign = np.where((signs == signs[0]).all(axis=0), signs[0], 0.0)
        for objective in range(objectives.shape[1]):
            own = np.flatnonzero(columns.objective == objective)
            sign[own] *= (sign[own] == sign[own[0]]).all()
        return Transforms(columns, np.where(unit > 0, unit, 1.0), origin, sign)

    def apply(
        self, kind: int | NDArray, values: NDArray, limits: NDArray
    ) -> tuple[NDArray, NDArray]:
        """The transformed values, and the change of each value for a unit of its transform."""
        plain = (values - self.origin) / self.unit
        outputs = np.abs(values + limits)
        with np.errstate(all="ignore"):
            logarithm = self.sign * np.log(outputs / np.abs(self.origin + limits))
        transformed = np.choose(kind, [plain, logarithm, np.arcsinh(plain)])
        return transformed, np.choose(kind, [self.unit, outputs, self.unit * np.hypot(1, plain)])


def finite(values: NDArray, distance: NDArray) -> NDArray:
    """An infinite excess, such as of a life without end, as a large one that a surface can fit."""
    is_finite = np.isfinite(values)
    if is_finite.all():
        return values
    nearest = np.where(is_finite, distance[:, None], np.inf).argsort(axis=0)[:NEAREST_FINITE]
    sizes = np.take_along_axis(np.where(is_finite, np.abs(values), 0.0), nearest, axis=0)
    size = np.where(sizes.any(axis=0), sizes.max(axis=0), 1.0)
    return np.where(is_finite, values, np.where(values > 0, size, -size))
