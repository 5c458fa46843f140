"""The problem as plain arrays, and the runs that the search has learnt from."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.surrogate_search.coordinates import Coordinates

# Designs that are nearer than this count as the same one.
SAME_DESIGN = 1e-9
# A value near 0 is measured against this share of its usual change between runs, but no more than
# so many times its change between the nearest.
LEAST_SIZE, NEAR_SIZE = 0.1, 100.0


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
