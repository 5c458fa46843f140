"""The coordinates in which the search measures distances and fits its surrogates.

The optimizer's cube spaces a list of sizes evenly and a catalogue's rows arbitrarily. Here each
number of a design is a coordinate from 0 to 1, so that near designs behave alike.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

# A positive size is searched in its square root. A step then means about as much at the thin end
# of a wide range as at the thick end, and a range that nearly reaches 0 is not stretched unduly.
SEARCH_POWER = 0.5


@dataclass(frozen=True)
class VariableRange:
    """One variable of the cube.

    Attributes:
        levels: how many values it takes; 0 if it is continuous.
        numbers: the values in rising order, where they are not evenly spaced.
        table: for labels and catalogues, the numbers that describe each level: (levels, columns).
    """

    low: float = 0.0
    high: float = 1.0
    log: bool = False
    levels: int = 0
    numbers: NDArray | None = None
    table: NDArray | None = None

    def level(self, u: NDArray) -> NDArray:
        return np.clip((u * self.levels).astype(np.int64), 0, self.levels - 1)

    def centre(self, level: NDArray) -> NDArray:
        return (np.clip(level, 0, self.levels - 1) + 0.5) / self.levels

    def values(self, u: NDArray) -> NDArray:
        """Shape (n, columns)."""
        if self.table is not None:
            return self.table[self.level(u)]
        if self.numbers is not None:
            return self.numbers[self.level(u), None]
        share = self.level(u) / (self.levels - 1) if self.levels else u
        if self.log:
            return self.low * (self.high / self.low) ** share[:, None]
        return self.low + (self.high - self.low) * share[:, None]

    def nearest(self, value: NDArray) -> NDArray:
        """Where these values of an ordered variable stand in the cube."""
        if self.numbers is not None:
            return self.centre(np.searchsorted((self.numbers[1:] + self.numbers[:-1]) / 2, value))
        if self.log:
            share = np.log(value / self.low) / np.log(self.high / self.low)
        else:
            share = (value - self.low) / (self.high - self.low)
        return self.centre(np.round(share * (self.levels - 1))) if self.levels else share


class Coordinates:
    """Points here are called z, and points of the cube u.

    Attributes:
        tables, discrete: the variables that are labels or catalogues, and all that have levels.
        variable_of: for each coordinate, its variable of the cube.
        real, stepped: the coordinates of continuous variables, and of ordered discrete ones.
        ordered: both together, which a local method can move.
        width: the weight of each coordinate in a distance; a table's columns count as one variable.
    """

    def __init__(self, variables: Sequence[VariableRange]) -> None:
        self.variables = variables
        ranges = [
            np.array([[variable.low], [variable.high]])
            if variable.table is None
            else np.array([variable.table.min(axis=0), variable.table.max(axis=0)])
            for variable in variables
        ]
        self._low, self._high = np.concatenate(ranges, axis=1).astype(float)
        counts = np.array([each.shape[1] for each in ranges])
        self.variable_of = np.repeat(np.arange(len(variables)), counts)
        self.size = len(self.variable_of)
        is_table = np.array([variable.table is not None for variable in variables])
        is_real = np.array([variable.levels == 0 for variable in variables])
        self.tables: list[int] = np.flatnonzero(is_table).tolist()
        self.discrete: list[int] = np.flatnonzero(~is_real).tolist()
        self.real = np.flatnonzero(is_real[self.variable_of])
        self.ordered = np.flatnonzero(~is_table[self.variable_of])
        self.stepped = np.setdiff1d(self.ordered, self.real)
        self.is_positive = self._low > 0
        self._is_log = np.array([variable.log for variable in variables])[self.variable_of]
        self._power = np.where(self._is_log, 0.0, np.where(self.is_positive, SEARCH_POWER, 1.0))
        self._search = _Scale(self._low, self._high, self._power)
        self._scales: dict[float, _Scale] = {}
        self.width = counts[self.variable_of] ** -0.5
        for variable in self.tables:  # any two labels differ in just two of their columns
            if np.isin(self.rows(variable), (0, 1)).all():
                self.width[self.variable_of == variable] = 0.5**0.5

    def of(self, u: NDArray) -> NDArray:
        values = [variable.values(u[:, index]) for index, variable in enumerate(self.variables)]
        return self._search.share(np.concatenate(values, axis=1))

    def in_cube(self, z: NDArray) -> NDArray:
        """The nearest points of the cube."""
        values, u = self._search.value(np.clip(z, 0, 1)), np.empty((len(z), len(self.variables)))
        for index, variable in enumerate(self.variables):
            own = self.variable_of == index
            if variable.table is None:
                u[:, index] = variable.nearest(values[:, own][:, 0])
            else:
                u[:, index] = variable.centre(cdist(z[:, own], self.rows(index)).argmin(axis=1))
        # Round-off must not leave a design just short of a bound.
        ends, real = z[:, self.real], self.variable_of[self.real]
        u[:, real] = np.where(ends <= 0, 0.0, np.where(ends >= 1, 1.0, np.clip(u[:, real], 0, 1)))
        return u

    def rows(self, variable: int) -> NDArray:
        """The coordinates of each level of a table."""
        own = self.variable_of == variable
        scale = _Scale(self._low[own], self._high[own], self._power[own])
        return scale.share(np.asarray(self.variables[variable].table))

    def distance(self, a: NDArray, b: NDArray) -> NDArray:
        """Between each of `a` and each of `b`."""
        return cdist(np.atleast_2d(a) * self.width, np.atleast_2d(b) * self.width)

    def warped(self, z: NDArray, power: float) -> tuple[NDArray, NDArray]:
        """Each positive number raised to a power, where 0 is its logarithm; and the derivative."""
        if power not in self._scales:
            powers = np.where(self._is_log, 0.0, np.where(self.is_positive, power, 1.0))
            self._scales[power] = _Scale(self._low, self._high, powers)
        scale = self._scales[power]
        if not self.is_positive.any():
            return z, np.ones(z.shape)
        value = self._search.value(z)
        slope = value ** (scale.power - self._power) * (self._search.span / scale.span)
        return scale.share(value), slope


class _Scale:
    """Box-Cox transforms, each scaled to run from 0 to 1 over its range."""

    def __init__(self, low: NDArray, high: NDArray, power: NDArray) -> None:
        self.power, self._logs = power, np.flatnonzero(power == 0)
        self._exponent = np.where(power == 0, 1.0, power)
        self._start = self._raised(low)
        self._length = self._raised(high) - self._start
        self.span = self._length / self._exponent

    def share(self, value: NDArray) -> NDArray:
        return (self._raised(value) - self._start) / self._length

    def value(self, share: NDArray) -> NDArray:
        value = (self._start + share * self._length) ** (1 / self._exponent)
        if len(self._logs):
            value[..., self._logs] = np.exp(value[..., self._logs])
        return value

    def _raised(self, value: NDArray) -> NDArray:
        raised = value**self._exponent
        if len(self._logs):
            raised[..., self._logs] = np.log(value[..., self._logs])
        return raised
