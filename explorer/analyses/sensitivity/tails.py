"""Whether a sample holds enough of an output's tail for an interval on a share of its variance."""

import numpy as np
from numpy.typing import NDArray
from scipy.stats import t as student

# With fewer designs than this behind the variance, a sample cannot see its own error.
_LEAST_CARRIERS, _LEAST_WITH_A_HEAVY_TAIL = 10, 100
_HEAVY_TAIL = 0.38  # a tail index; at 0.5 the variance is infinite


def errors_to_95(independent: NDArray, every: NDArray) -> float:
    """How many standard errors make a 95% interval, or NaN if no number does. The outputs are
    centred; `every` may add dependent designs, which can show a tail that the others missed."""
    squares = (every**2).ravel()
    if not squares.any():
        return np.nan
    # The designs that the variance rests on, in effect: their number over the kurtosis.
    carriers = independent.size * squares.mean() ** 2 / np.mean(squares**2)
    heavy = carriers < _LEAST_WITH_A_HEAVY_TAIL and _tail_index(independent) > _HEAVY_TAIL
    if carriers < _LEAST_CARRIERS or heavy:
        return np.nan
    # The error is itself an estimate, from fourth powers; the divisor is set by coverage.
    return float(student.ppf(0.975, carriers / 4))


def _tail_index(y: NDArray) -> float:
    """Hill's estimate, from the largest deviations."""
    largest = np.sort(np.abs(y), axis=None)[-min(50, y.size // 100) - 1 :]
    if len(largest) < 10 or largest[0] in (0, largest[1]):  # too few, or steps and no tail
        return 0.0
    return float(np.log(largest[1:] / largest[0]).mean())
