"""Points of the unit cube. They must not change: a checkpoint finds its runs by them."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

SAMPLING_METHODS = ("sobol", "lhs", "random")
# Gives the next so many points.
PointSequence = Callable[[int], NDArray]


def sequence(method: str, dimension: int, generator: Generator, *, bits: int = 30) -> PointSequence:
    """By one of `SAMPLING_METHODS`. Each draw of "lhs" is a Latin hypercube of its own."""
    if method == "random" or dimension == 0:
        return lambda count: generator.random((count, dimension))
    from scipy.stats import qmc

    if method == "lhs":
        return qmc.LatinHypercube(dimension, rng=generator).random
    engine = qmc.Sobol(dimension, bits=bits, rng=generator)
    # SciPy warns if its first draw is no power of 2, and warning filters are not thread-safe.
    return lambda count: np.concatenate([engine.random(1), engine.random(count - 1)])


def shuffled_sobol(dimension: int, generator: Generator) -> PointSequence:
    """Inside the open cube, and with the coordinates in a random order.

    Some pairs of the sequence's coordinates fill their square worse than random points do, under
    any scramble. In a fixed order the same inputs would suffer at every seed.
    """
    draw, order = sequence("sobol", dimension, generator), generator.permutation(dimension)
    return lambda count: draw(count).take(order, axis=1) + 2.0**-31


def stratified(count: int, dimension: int, generator: Generator) -> NDArray:
    """A Latin hypercube for the searches, which draw many small ones and need no scipy.stats."""
    strata = generator.permuted(np.tile(np.arange(count), (dimension, 1)), axis=1).T
    return (strata + generator.random(strata.shape)) / count


def kronecker(count: int, dimension: int, generator: Generator) -> NDArray:
    """A shifted Kronecker sequence, which unlike Sobol's is even at any count."""
    ratio = 2.0
    for _ in range(40):  # to the root of x^(d+1) = x + 1
        ratio = (1 + ratio) ** (1 / (dimension + 1))
    steps = ratio ** -np.arange(1, dimension + 1)
    return (generator.random(dimension) + np.outer(np.arange(count), steps)) % 1


def largest_power_of_two(*, at_most: int) -> int:
    """Sobol points are the most even at such a count."""
    return 2 ** (at_most.bit_length() - 1)
