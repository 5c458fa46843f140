"""Whether a sample holds enough of an output's tail for an interval on a share of its variance."""

import numpy as np
from numpy.typing import NDArray
from scipy.stats import t as student

# With fewer designs than this behind the variance, a sample cannot see its own error.
_LEAST_EFFECTIVE_SIZE, _LEAST_WITH_A_HEAVY_TAIL = 10, 100
# The standard error is itself estimated, from fourth powers, so Student's t gets only one degree of
# freedom for this many effective designs. It is set so that the intervals cover in 95%.
_DESIGNS_FOR_A_DEGREE = 4
# Hill's estimate takes the largest 1% of the deviations, within these counts.
_LEAST_IN_TAIL, _MOST_IN_TAIL = 10, 50
_HEAVY_TAIL = 0.38  # a tail index; at 0.5 the variance is infinite


def coverage_factor(independent: NDArray, every: NDArray) -> float:
    """The multiple of a standard error that gives a 95% interval; NaN if the tail is too heavy.

    `independent` has the centred output at independent designs. `every` may add dependent ones,
    which can show a tail that the others missed.
    """
    squares = (every**2).ravel()
    if not squares.any():
        return np.nan
    # The number of designs over the kurtosis: how many of them the variance really rests on.
    effective_size = independent.size * squares.mean() ** 2 / np.mean(squares**2)
    heavy = effective_size < _LEAST_WITH_A_HEAVY_TAIL and _tail_index(independent) > _HEAVY_TAIL
    if effective_size < _LEAST_EFFECTIVE_SIZE or heavy:
        return np.nan
    return float(student.ppf(0.975, effective_size / _DESIGNS_FOR_A_DEGREE))


def _tail_index(y: NDArray) -> float:
    """Hill's estimate, from the largest deviations."""
    largest = np.sort(np.abs(y), axis=None)[-min(_MOST_IN_TAIL, y.size // 100) - 1 :]
    if len(largest) < _LEAST_IN_TAIL or largest[0] in (
        0,
        largest[1],
    ):  # too few, or steps and no tail
        return 0.0
    return float(np.log(largest[1:] / largest[0]).mean())
