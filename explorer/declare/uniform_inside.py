"""Uniform points in a part of the unit cube, however small a part it is."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from explorer.sampling import sequence

# Gives the points with any equalities solved, and their violation, which is 0 inside.
Judge = Callable[[NDArray], tuple[NDArray, NDArray]]

_CANDIDATES = 16_384
# With fewer of the first candidates inside, rejection costs more than the chains do.
_LEAST_ACCEPTED = 8
_CHAINS = 512
_MOST_LEVELS = 1_000  # each halves the volume, and 100 ordered stations take 525
_MOST_STALLS = 8
_LEAST_PROGRESS = 1e-3
# Metropolis steps for each side of the cube: within a level, and before a block is handed out.
_LEVEL_STEPS, _BLOCK_STEPS = 1, 20


class UniformInside:
    """Rejection where the region is large, and otherwise Markov chains that are led into it.

    The chains halve the allowed violation's volume level by level, as subset simulation does, so
    they arrive spread evenly.
    """

    def __init__(self, judge: Judge, dimension: int, seed: int, method: str) -> None:
        self._judge, self._dimension = judge, dimension
        self._random = np.random.default_rng(seed)
        self._draw = sequence(method.replace("lhs", "random"), dimension, self._random, bits=52)
        points, violation = self._judge(self._draw(_CANDIDATES))
        self._blocks = [points[violation == 0]]
        self._rejecting = len(self._blocks[0]) >= _LEAST_ACCEPTED
        if not self._rejecting:
            self._blocks = []
            least = np.argsort(violation, kind="stable")[:_CHAINS]
            self._points, self._violation = points[least], violation[least]
            self._lead_inside()

    def first(self, n: int) -> NDArray | None:
        """The first `n` points, or None if no point inside was found."""
        if not self._rejecting and self._violation.any():
            return None
        count = sum(map(len, self._blocks))
        while count < max(n, 1):
            if self._rejecting:
                points, violation = self._judge(self._draw(_CANDIDATES))
                self._blocks.append(points[violation == 0])
            else:
                self._walk(0.0, _BLOCK_STEPS)
                self._blocks.append(self._points[self._random.permutation(_CHAINS)])
            count += len(self._blocks[-1])
        return np.concatenate(self._blocks)[:n]

    def _lead_inside(self) -> None:
        level, stalls = np.inf, 0
        for _ in range(_MOST_LEVELS if self._dimension else 0):
            if level == 0 or stalls > _MOST_STALLS:
                return
            median = np.sort(self._violation)[_CHAINS // 2]
            stalled = median >= (1 - _LEAST_PROGRESS) * level
            # Discrete designs tie at the median, and then only the best of them lead on.
            level, stalls = (self._violation.min(), stalls + 1) if stalled else (median, 0)
            survivors = np.flatnonzero(self._violation <= level)
            chosen = np.resize(self._random.permutation(survivors), _CHAINS)
            self._points, self._violation = self._points[chosen], self._violation[chosen]
            self._walk(level, _LEVEL_STEPS)

    def _walk(self, level: float, steps_a_side: int) -> None:
        """Symmetric proposals, taken if their violation is at most `level`.

        Half follow the difference of two other chains, which fits the region's shape. Half move
        one side, which can reach another level of an integer.
        """
        random, dimension = self._random, self._dimension
        for _ in range(steps_a_side * (dimension + 4)):
            order = random.permutation(_CHAINS)
            difference = self._points[order] - self._points[np.roll(order, 1)]
            moves = difference * 10 ** random.uniform(-1, 0, (_CHAINS, 1)) * 2 / dimension**0.5
            one_side = np.flatnonzero(random.random(_CHAINS) < 0.5)
            sizes = random.normal(size=len(one_side)) * 10 ** random.uniform(-2.5, 0, len(one_side))
            moves[one_side] = 0.0
            moves[one_side, random.integers(dimension, size=len(one_side))] = sizes
            proposed = self._points + moves
            in_cube = ((proposed >= 0) & (proposed <= 1)).all(axis=1)
            proposed, violation = self._judge(np.clip(proposed, 0.0, 1.0))
            taken = in_cube & (violation <= level)
            self._points[taken], self._violation[taken] = proposed[taken], violation[taken]
