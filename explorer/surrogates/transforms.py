"""Ways to straighten inputs and outputs for a fit. Each keeps the order and a margin's sign."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

# As it is; the logarithm of output over limit, which makes a power law linear; and the inverse
# hyperbolic sine, which tames a wide range that has both signs.
PLAIN, LOGARITHM, SQUASHED = KINDS = range(3)


def with_logarithms(x: NDArray, columns: NDArray, least: ArrayLike = 1e-300) -> NDArray:
    """With these columns as logarithms. An input that was always positive may yet come as 0."""
    return np.log(np.maximum(x, least), out=np.array(x, dtype=float), where=columns)


@dataclass(frozen=True)
class Transform:
    """Of values that are outputs less their limits. Each part may differ from column to column.

    Attributes:
        origin: the value that maps to 0.
        unit: the distance from it up to which squashing leaves a value about as it is.
    """

    kind: int | NDArray
    unit: float | NDArray = 1.0
    origin: float | NDArray = 0.0

    def forward(self, values: NDArray, limits: NDArray) -> NDArray:
        """The logarithm is NaN for an output that differs in sign from the origin's."""
        plain, base = (values - self.origin) / self.unit, self.origin + limits
        with np.errstate(all="ignore"):
            logarithm = np.sign(base) * np.log((values + limits) / base)
        return np.choose(self.kind, [plain, logarithm, np.arcsinh(plain)])

    def back(self, transformed: NDArray, limits: NDArray) -> NDArray:
        base = self.origin + limits
        with np.errstate(all="ignore"):
            by_ratio = base * np.expm1(np.sign(base) * transformed)
            found = [self.unit * transformed, by_ratio, self.unit * np.sinh(transformed)]
        return self.origin + np.choose(self.kind, found)

    def slopes(self, values: NDArray, limits: NDArray) -> NDArray:
        """The change of each value for a unit of its transform."""
        squashing = self.unit * np.hypot(1, (values - self.origin) / self.unit)
        return np.choose(self.kind, [self.unit, np.abs(values + limits), squashing])
