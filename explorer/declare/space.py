"""The design variables as a unit cube. Analyses work in the cube, and only this decodes it."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.columns import Columns, element_name
from explorer.declare.catalog import scaled
from explorer.declare.variables import (
    CatalogRows,
    Choice,
    Integer,
    Real,
    Scalar,
    Variable,
    Vector,
    checked_length,
)
from explorer.errors import ExplorerError

_MOST_LENGTH_RULES = 100_000


@dataclass(frozen=True)
class Axis:
    """One side of the cube: a variable, or one element of a vector.

    The levels of a discrete variable share the side equally; numbers stand in rising order.
    """

    name: str
    variable: Scalar
    element: int | None = None

    @property
    def label(self) -> str:
        return element_name(self.name, self.element)

    @cached_property
    def levels(self) -> int:
        """How many values it can take; 0 for a continuous range."""
        if isinstance(self.variable, Real):
            if self.variable.step:
                return self.variable.size_count
            return int(self.variable.low == self.variable.high)
        if isinstance(self.variable, Integer):
            return self.variable.high - self.variable.low + 1
        return len(self.variable.options)

    @cached_property
    def ordered(self) -> bool:
        """False for labels, whose order says nothing."""
        if isinstance(self.variable, CatalogRows):
            return False
        return not isinstance(self.variable, Choice) or self.variable.numeric

    @property
    def numbers(self) -> NDArray | None:
        """What describes a catalogue's rows, shape (levels, columns). None for mere labels."""
        return self.variable.numbers if isinstance(self.variable, CatalogRows) else None

    @cached_property
    def features(self) -> NDArray | None:
        """`numbers` within 0 to 1: distance there is unlikeness."""
        return None if self.numbers is None else scaled(self.numbers)

    def features_at(self, u: NDArray) -> NDArray:
        """For an axis without order, shape (n, columns): `features`, or a label as one-hot."""
        if self.features is None:
            return self.level(u)[:, None] == np.arange(self.levels)
        return self.features[self.level(u)]

    @cached_property
    def _options(self) -> NDArray:
        choice = self.variable
        assert isinstance(choice, Choice)
        options = np.array(choice.options, dtype=None if choice.numeric else object)
        if isinstance(choice, CatalogRows):
            return options[choice.order]
        return np.sort(options) if choice.numeric else options

    def level(self, u: NDArray) -> NDArray:
        return np.clip((u * self.levels).astype(int), 0, self.levels - 1)

    def centre(self, level: Any) -> Any:
        """The coordinate in the middle of a level."""
        return (level + 0.5) / self.levels

    def decode(self, u: NDArray) -> NDArray:
        variable = self.variable
        if isinstance(variable, Integer):
            return variable.low + self.level(u)
        if isinstance(variable, Choice):
            return self._options[self.level(u)]
        if variable.step:
            return variable.size(self.level(u))
        low, high = float(variable.low), float(variable.high)
        value = low * (high / low) ** u if variable.log else low + (high - low) * u
        # Rounding must neither pass a bound nor stop just short of it.
        return np.where(u >= 1, high, np.minimum(np.maximum(value, low), high))

    def encode(self, value: Any) -> float:
        return float(self.encode_all(np.array([value], dtype=float if self.ordered else object))[0])

    def encode_all(self, values: NDArray) -> NDArray:
        """The coordinates of values. One between two levels goes to the nearer."""
        variable = self.variable
        if not self.ordered:
            levels = {label: level for level, label in enumerate(self._options.tolist())}
            return self.centre(np.array([levels[label] for label in values.tolist()], dtype=int))
        if isinstance(variable, Choice):
            between = (self._options[1:] + self._options[:-1]) / 2
            return self.centre(np.searchsorted(between, values))
        if isinstance(variable, Integer):
            return self.centre(np.round(values - variable.low))
        if variable.step:
            return self.centre(np.round((values - variable.low) / variable.step))
        if variable.log:
            return np.log(values / variable.low) / math.log(variable.high / variable.low)
        return (values - variable.low) / (variable.high - variable.low)


class Space:
    """The cube of one case. A variable with a single value has no side in it.

    A vector has a side for each element of its greatest length; `in_use` tells which count.
    """

    def __init__(self, variables: Mapping[str, Variable], nominal: Mapping[str, Any]) -> None:
        self.variables = variables
        self._lengths = {
            name: _length_table(name, variable, variables, nominal)
            for name, variable in variables.items()
            if isinstance(variable, Vector)
        }
        self._all: list[Axis] = []
        for name, variable in variables.items():
            if isinstance(variable, Vector):
                longest = int(self._lengths[name].max())
                self._all += [Axis(name, variable.element, i) for i in range(longest)]
            else:
                self._all.append(Axis(name, variable))
        self.axes = tuple(axis for axis in self._all if axis.levels != 1)
        self.dimension = len(self.axes)
        self._column = {(axis.name, axis.element): i for i, axis in enumerate(self.axes)}
        self._catalogs = [axis for axis in self._all if isinstance(axis.variable, CatalogRows)]

    @property
    def length_deciders(self) -> set[str]:
        """The variables that the length of a vector follows."""
        vectors = [self.variables[name] for name in self._lengths]
        return {axis.name for each in vectors for axis in _deciding_axes(each, self.variables)}

    def longest(self, name: str) -> int:
        return int(self._lengths[name].max())

    def length_varies(self, name: str) -> bool:
        return bool(self._lengths[name].min() < self._lengths[name].max())

    def lengths(self, name: str, u: NDArray) -> NDArray:
        """The length of a vector at each of the points `u`, of shape (n, dimension)."""
        follows = _deciding_axes(self.variables[name], self.variables)
        index = tuple(axis.level(self._coordinate(axis, u)) for axis in follows)
        return np.broadcast_to(self._lengths[name][index], len(u))

    def in_use(self, u: NDArray) -> NDArray[np.bool_]:
        """For each point and side: False for an element past the end of its vector."""
        used = np.ones(u.shape, dtype=bool)
        lengths = {name: self.lengths(name, u) for name in self._lengths}
        for column, axis in enumerate(self.axes):
            if axis.element is not None:
                used[:, column] = axis.element < lengths[axis.name]
        return used

    def decode(self, u: NDArray) -> Columns:
        """The designs at the points `u`, of shape (n, dimension), with catalogues' columns."""
        parts: dict[str, list[NDArray]] = {name: [] for name in self.variables}
        for axis in self._all:
            parts[axis.name].append(axis.decode(self._coordinate(axis, u)))
        columns = {name: values[0] for name, values in parts.items()}
        for name in self._lengths:
            vectors = np.stack(parts[name], axis=1).astype(float)
            vectors[np.arange(vectors.shape[1]) >= self.lengths(name, u)[:, None]] = np.nan
            columns[name] = vectors
        for axis in self._catalogs:
            rows: Any = axis.variable
            places = rows.order[axis.level(self._coordinate(axis, u))]
            columns |= {name: column[places] for name, column in rows.columns.items()}
        return columns

    def encode_all(self, columns: Mapping[str, NDArray]) -> NDArray:
        """The points of designs, with unused elements in the middle of their sides."""
        u = np.full((len(next(iter(columns.values()))), self.dimension), 0.5)
        for side, axis in enumerate(self.axes):
            values = columns[axis.name]
            if axis.element is None:
                u[:, side] = axis.encode_all(values)
            elif axis.element < values.shape[1]:
                present = ~np.isnan(values[:, axis.element])
                u[present, side] = axis.encode_all(values[present, axis.element])
        return u

    def encode(self, design: Mapping[str, Any]) -> NDArray:
        """The point of one design, with unused elements in the middle of their sides."""
        if not self.axes:
            return np.empty(0)
        columns = {
            axis.name: np.array([design[axis.name]], dtype=float if axis.ordered else object)
            for axis in self.axes
        }
        return self.encode_all(columns)[0]

    def _coordinate(self, axis: Axis, u: NDArray) -> NDArray:
        column = self._column.get((axis.name, axis.element))
        return np.zeros(len(u)) if column is None else u[:, column]


def _deciding_axes(vector: Any, variables: Mapping[str, Any]) -> Sequence[Axis]:
    return [Axis(name, variables[name]) for name in vector.length_inputs if name in variables]


def _length_table(
    name: str, vector: Vector, variables: Mapping[str, Variable], nominal: Mapping[str, Any]
) -> NDArray:
    """The vector's length for each combination of the levels of the variables that it follows."""
    if not callable(vector.length):
        return np.array(vector.length)
    axes = _deciding_axes(vector, variables)
    shape = tuple(axis.levels for axis in axes)
    if math.prod(shape) > _MOST_LENGTH_RULES:
        raise ExplorerError(
            f"the length of {name!r} follows {math.prod(shape):,} combinations of values; "
            f"the limit is {_MOST_LENGTH_RULES:,}"
        )
    constants = {each: nominal.get(each) for each in vector.length_inputs}
    levels = [axis.decode(axis.centre(np.arange(axis.levels))).tolist() for axis in axes]
    lengths = []
    for values in itertools.product(*levels):
        arguments = constants | {axis.name: v for axis, v in zip(axes, values, strict=True)}
        where = ", ".join(f"{each} = {value!r}" for each, value in arguments.items())
        try:
            length = vector.length(**arguments)
        except Exception as error:
            raise ExplorerError(f"the length of {name!r} fails at {where}: {error}") from error
        lengths.append(checked_length(length, f"the length of {name!r} at {where}"))
    return np.reshape(lengths, shape)
