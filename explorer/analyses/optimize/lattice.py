"""The discrete variables of the cube: integers, steps, choices, catalogues and vectors' lengths."""

import math

import numpy as np
from numpy.typing import NDArray

from explorer.declare.space import Axis, Space
from explorer.declare.variables import Real


class Lattice:
    """Each array has an entry for each variable of the cube.

    Attributes:
        real: whether the variable is continuous. `discrete` lists the others.
        ordered: whether its levels are numbers.
        catalogs: for each variable that is a catalogue, its rows' columns, scaled from 0 to 1.
        zero: the coordinate at which a positive continuous variable would be 0, or else NaN.
        elastic: the names of the vectors whose length varies.
    """

    def __init__(self, space: Space) -> None:
        self.space = space
        self.levels = np.array([axis.levels for axis in space.axes], dtype=np.int64)
        self.real = self.levels == 0
        self.has_reals = bool(self.real.any())
        self.discrete = np.flatnonzero(~self.real)
        self.ordered = np.array([axis.ordered for axis in space.axes], dtype=bool)
        features = {variable: axis.features for variable, axis in enumerate(space.axes)}
        self.catalogs = {variable: f for variable, f in features.items() if f is not None}
        self.zero = np.array([_zero(axis) for axis in space.axes])
        vectors = dict.fromkeys(axis.name for axis in space.axes if axis.element is not None)
        self.elastic = [name for name in vectors if space.length_varies(name)]
        self.combinations = math.prod(self.levels[self.discrete].tolist())
        self._reals = np.flatnonzero(self.real)

    @property
    def labels(self) -> NDArray[np.bool_]:
        """The variables along which no level is nearer than another."""
        labels = ~self.ordered
        labels[list(self.catalogs)] = False
        return labels

    def in_use(self, u: NDArray) -> NDArray[np.bool_]:
        return self.space.in_use(u) if self.elastic else np.ones(u.shape, dtype=bool)

    def free(self, u: NDArray) -> NDArray:
        """The real variables that count at one point."""
        return np.flatnonzero(self.real & self.in_use(u[None])[0]) if self.elastic else self._reals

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

    def nearest_rows(self, variable: int, level: int) -> NDArray:
        """A catalogue's other rows, from the most like this one to the least."""
        columns = self.catalogs[variable]
        order = np.argsort(np.square(columns - columns[level]).sum(axis=1), kind="stable")
        return order[order != level]

    def neighbours(self, u: NDArray) -> NDArray:
        """The points one level up or down along one variable, or at a catalogue's nearest rows."""
        here, found = self.level(u), []
        for index, variable in enumerate(self.discrete.tolist()):
            targets = np.clip(here[index] + np.array([1, -1]), 0, self.levels[variable] - 1)
            if variable in self.catalogs:
                targets = self.nearest_rows(variable, here[index])[
                    : 2 * self.catalogs[variable].shape[1]
                ]
            found.append(np.where(np.arange(len(here)) == index, targets[:, None], here))
        return self.at(u, np.concatenate(found))

    def features(self, u: NDArray) -> NDArray:
        """Coordinates in which near means alike: a catalogue's columns, and labels one-hot."""
        axes, unordered = self.space.axes, np.flatnonzero(~self.ordered).tolist()
        parts = [axes[variable].features_at(u[:, variable]) for variable in unordered]
        return np.concatenate([u[:, self.ordered], *parts], axis=1)

    def distance(self, points: NDArray, u: NDArray) -> NDArray:
        """The largest difference along any variable that counts."""
        apart = np.abs(points - u)
        if len(self.discrete):
            apart = np.where(self.ordered, apart, apart > 0)
            for variable in self.catalogs:
                axis = self.space.axes[variable]
                rows = axis.features_at(points[..., variable]) - axis.features_at(u[..., variable])
                apart[..., variable] = np.abs(rows).max(axis=-1)
            apart = apart * self.in_use(np.atleast_2d(u))
        return np.atleast_2d(apart).max(axis=-1, initial=0.0)


def _zero(axis: Axis) -> float:
    variable = axis.variable
    if axis.levels or not isinstance(variable, Real) or variable.log or variable.low < 0:
        return np.nan
    return axis.encode(0.0)
