"""The problem as plain arrays: its coordinates, the runs so far, and whether they are noisy.

The optimizer's cube spaces a list of sizes evenly and a catalogue's rows arbitrarily. Here each
number of a design is a coordinate from 0 to 1, so that near designs behave alike.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from explorer.noise import TWIN_DISTANCE

# A positive size is searched in its square root. A step then means about as much at the thin end
# of a wide range as at the thick end, and a range that nearly reaches 0 is not stretched unduly.
SEARCH_POWER = 0.5
# Designs that are nearer than this count as the same one.
SAME_DESIGN = 1e-9
# A value near 0 is measured against this share of its usual change between runs, but no more than
# so many times its change between the nearest.
LEAST_SIZE, NEAR_SIZE = 0.1, 100.0
# Six printed digits could explain differences of this share of an output.
ROUNDING = 3e-5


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


class Columns(NamedTuple):
    """What the columns of a run's values are: smooth terms of objectives, then constraints.

    Attributes:
        objective: for each term, its objective, which is the largest of its terms.
        equality: for each constraint's row, whether its excess must be 0, and not only at most 0.
    """

    objective: NDArray
    equality: NDArray[np.bool_]

    @property
    def terms(self) -> int:
        return len(self.objective)

    def objectives(self, values: NDArray) -> NDArray:
        count = self.objective.max() + 1
        terms = values[..., : self.terms]
        return np.stack([terms[..., self.objective == j].max(axis=-1) for j in range(count)], -1)

    def excess(self, values: NDArray) -> NDArray:
        rows = values[..., self.terms :]
        return np.where(self.equality, np.abs(rows), rows)


class RunResults(NamedTuple):
    """Answers at points of the cube.

    Attributes:
        values: a row of NaN where the run failed. An excess may be infinite.
        limits: signed so that an excess plus its limit is the output, or its negative; 0 for terms.
    """

    u: NDArray
    values: NDArray
    limits: NDArray
    feasible: NDArray[np.bool_]
    columns: Columns | None


@dataclass(frozen=True)
class Rules:
    """Conditions that cost no run: `excess(u)` has a row for each point of the cube."""

    excess: Callable[[NDArray], NDArray]
    equality: NDArray[np.bool_]


class Simulator(Protocol):
    """What the search needs of a study. `run` ends the search by raising, when the budget does."""

    coordinates: Coordinates
    rules: Rules | None

    @property
    def left(self) -> int: ...

    def run(self, u: NDArray) -> RunResults: ...

    def admissible(self, u: NDArray) -> tuple[NDArray, NDArray[np.bool_]]:
        """Near points that keep the rules, and for which of them that worked."""

    def unused(self, u: NDArray) -> NDArray[np.bool_]:
        """The variables that are elements past the end of a vector. `admissible` centres them."""

    def sample(self, count: int, rng: np.random.Generator) -> NDArray: ...


class Runs:
    """The successful runs in order, and the places where the model failed.

    Attributes:
        optima: the runs at which a descent came to its own end.
        noisy: for each column, whether it was seen to be noisy; empty until that is checked.
    """

    def __init__(self, simulator: Simulator) -> None:
        self.simulator, self.coordinates = simulator, simulator.coordinates
        self.z = self.failed = np.empty((0, self.coordinates.size))
        self.optima: list[int] = []
        self.values = self.limits = np.empty((0, 0))
        self.feasible = self.noisy = np.empty(0, dtype=bool)
        self.columns = Columns(np.zeros(1, dtype=int), np.zeros(0, dtype=bool))

    def __len__(self) -> int:
        return len(self.z)

    @property
    def tried(self) -> NDArray:
        return np.concatenate([self.z, self.failed])

    def add(self, batch: RunResults) -> NDArray:
        """Returns the indices of the runs that succeeded."""
        z, good, first = self.coordinates.of(batch.u), ~np.isnan(batch.values[:, 0]), len(self)
        self.failed = np.concatenate([self.failed, z[~good]])
        if good.any() and batch.columns is not None:
            if not first:
                self.columns = batch.columns
                self.values = self.limits = np.empty((0, batch.values.shape[1]))
            self.z = np.concatenate([self.z, z[good]])
            self.values = np.concatenate([self.values, batch.values[good]])
            self.limits = np.concatenate([self.limits, batch.limits[good]])
            self.feasible = np.concatenate([self.feasible, batch.feasible[good]])
        return np.arange(first, len(self))

    def settled(self, z: NDArray) -> tuple[NDArray, NDArray[np.bool_]]:
        """The designs that would really be run for these points, and which keep the rules."""
        u, allowed = self.simulator.admissible(self.coordinates.in_cube(np.atleast_2d(z)))
        return self.coordinates.of(u), allowed

    def in_use(self, z: NDArray, free: NDArray) -> tuple[NDArray, NDArray]:
        """The point with its unused elements centred, and the free coordinates without them."""
        coordinates = self.coordinates
        if not coordinates.tables:  # only they decide a vector's length
            return z, free
        unused = self.simulator.unused(coordinates.in_cube(z[None]))[0, coordinates.variable_of]
        return (np.where(unused, self.settled(z)[0][0], z) if unused.any() else z), free[
            ~unused[free]
        ]

    def is_new(self, z: NDArray) -> NDArray[np.bool_]:
        nearest = self.coordinates.distance(z, self.tried).min(axis=1, initial=np.inf)
        return nearest > SAME_DESIGN

    def run(self, z: NDArray) -> NDArray:
        """Run those designs that are allowed and new, as one batch."""
        u, allowed = self.simulator.admissible(self.coordinates.in_cube(z))
        z = self.coordinates.of(u)
        repeats = np.tril(self.coordinates.distance(z, z) <= SAME_DESIGN, -1).any(axis=1)
        u = u[allowed & ~repeats & self.is_new(z)]
        # What fits goes first by itself, so that it is learnt before the budget ends the search.
        parts = np.split(u, [self.simulator.left])
        added = [self.add(self.simulator.run(part)) for part in parts if len(part)]
        return np.concatenate([np.zeros(0, dtype=int), *added])

    def sizes(self, run: int) -> NDArray:
        """For each column, what a share of it is measured against at this run."""
        distance = self.coordinates.distance(self.z[run], self.z)[0]
        near = np.argsort(distance, kind="stable")[: 2 * len(self.coordinates.variables) + 3]
        values, limits = np.nan_to_num(self.values, posinf=0.0, neginf=0.0), self.limits[run]
        sizes = np.maximum(np.abs(values[run] + limits), np.abs(limits))
        usual = np.median(np.abs(values - values[run]), axis=0)
        # The near runs keep a model that is huge in one corner from setting the size.
        usual = np.minimum(LEAST_SIZE * usual, NEAR_SIZE * np.ptp(values[near], axis=0))
        sizes = np.maximum(sizes, usual)
        return np.where(sizes > 0, sizes, 1.0)

    def best(self) -> int | None:
        """The feasible run with the least first objective."""
        if not self.feasible.any():
            return None
        first = self.columns.objectives(self.values)[:, 0]
        return int(np.where(self.feasible, first, np.inf).argmin())


class OneObjective(Runs):
    """The runs of a front, as a problem with just one of its objectives."""

    def __init__(self, whole: Runs, objective: int) -> None:
        super().__init__(whole.simulator)
        own = whole.columns.objective == objective
        self._whole = whole
        self._kept = np.r_[own, np.ones(len(whole.columns.equality), dtype=bool)]
        self.columns = Columns(np.zeros(own.sum(), dtype=int), whole.columns.equality)
        self.catch_up()

    def add(self, batch: RunResults) -> NDArray:
        added = self._whole.add(batch)
        self.catch_up()
        return added

    def catch_up(self) -> None:
        whole = self._whole
        self.z, self.failed, self.feasible = whole.z, whole.failed, whole.feasible
        self.values, self.limits = whole.values[:, self._kept], whole.limits[:, self._kept]


def check_for_noise(runs: Runs, run: int) -> None:
    """Set `runs.noisy`. The twins are not learnt from: so near, they would unsettle the fits.

    If the first twin differs, the model may only be steep. It is then straight as far as a second.
    """
    if not len(runs.coordinates.real):
        return
    values, least = runs.values[run], ROUNDING * runs.sizes(run)
    first = _twin(runs, run, TWIN_DISTANCE)
    runs.noisy = np.abs(first - values) > least
    if runs.noisy.any():
        second = _twin(runs, run, 2 * TWIN_DISTANCE)
        runs.noisy = np.abs(second - 2 * first + values) > least


def _twin(runs: Runs, run: int, distance: float) -> NDArray:
    """Its values, which are NaN if it cannot be had."""
    z, real = runs.z[run].copy(), runs.coordinates.real
    # Unequal steps, so that no rule such as a + b == 1 takes the twin back to its run.
    steps = distance * np.linspace(1.0, 0.5, len(real))
    z[real] += np.where(z[real] > 0.5, -steps, steps)
    u, allowed = runs.simulator.admissible(runs.coordinates.in_cube(z[None]))
    found = runs.simulator.run(u) if allowed[0] else None
    return found.values[0] if found and found.columns else np.nan * runs.values[run]
