"""The discrete sides of the cube: integers, choices, and the lengths of vectors."""

import math

import numpy as np
from numpy.typing import NDArray

from explorer.declare.space import Axis, Space
from explorer.declare.variables import Real


class Lattice:
    def __init__(self, space: Space) -> None:
        self.space = space
        self.levels = np.array([axis.levels for axis in space.axes], dtype=np.int64)
        self.real = self.levels == 0
        self.discrete = np.flatnonzero(~self.real)
        self.ordered = np.array([axis.ordered for axis in space.axes], dtype=bool)
        self.zero = np.array([_zero(axis) for axis in space.axes])
        vectors = dict.fromkeys(axis.name for axis in space.axes if axis.element is not None)
        self.elastic = [name for name in vectors if space.length_varies(name)]
        self.combinations = math.prod(self.levels[self.discrete].tolist())

    def in_use(self, u: NDArray) -> NDArray[np.bool_]:
        return self.space.in_use(u) if self.elastic else np.ones(u.shape, dtype=bool)

    def free(self, u: NDArray) -> NDArray:
        """The real sides that count at one point."""
        return np.flatnonzero(self.real & self.in_use(u[None])[0])

    def level(self, u: NDArray) -> NDArray:
        levels = self.levels[self.discrete]
        return np.minimum((u[..., self.discrete] * levels).astype(np.int64), levels - 1)

    def at(self, u: NDArray, level: NDArray) -> NDArray:
        """The points with these levels, and the real coordinates of `u`."""
        points = np.broadcast_to(u, (len(level), u.shape[-1])).copy()
        points[:, self.discrete] = (level + 0.5) / self.levels[self.discrete]
        return points

    def snap(self, u: NDArray) -> NDArray:
        """The points inside the cube, and in the middle of their levels."""
        u = np.minimum(np.maximum(u, 0.0), 1.0)
        return self.at(u, self.level(u)) if len(self.discrete) else u

    def keys(self, u: NDArray) -> list[bytes]:
        """For each point, a key that is the same wherever the discrete values are."""
        level = np.where(self.in_use(u)[:, self.discrete], self.level(u), -1)
        return [row.tobytes() for row in level]

    def everything(self) -> NDArray:
        """One point for each combination of levels."""
        shape = self.levels[self.discrete].tolist()
        level = np.indices(shape).reshape(len(shape), self.combinations).T
        return self.at(np.full(len(self.levels), 0.5), level)

    def neighbours(self, u: NDArray) -> NDArray:
        """The points one level up or down along one side."""
        steps = np.eye(len(self.discrete), dtype=np.int64)
        level = self.level(u) + np.concatenate([steps, -steps])
        return self.at(u, np.clip(level, 0, self.levels[self.discrete] - 1))

    def distance(self, points: NDArray, u: NDArray) -> NDArray:
        """The largest difference along any side that counts."""
        apart = np.abs(points - u)
        apart = np.where(self.ordered, apart, apart > 0) * self.in_use(np.atleast_2d(u))
        return apart.max(axis=-1, initial=0.0)


def _zero(axis: Axis) -> float:
    variable = axis.variable
    is_positive = isinstance(variable, Real) and not variable.log and variable.low >= 0
    return axis.encode(0.0) if is_positive else -1.0
