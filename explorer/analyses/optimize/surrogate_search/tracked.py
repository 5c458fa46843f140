"""A study's tracker and its start, as the plain arrays that the search works on."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.given_starts import GivenStarts
from explorer.analyses.optimize.goal import HUGE
from explorer.analyses.optimize.search.sampling import spread
from explorer.analyses.optimize.surrogate_search.runs import (
    Columns,
    Coordinates,
    Rules,
    RunResults,
    Runs,
    VariableRange,
)
from explorer.analyses.optimize.tracker import Tracker
from explorer.declare.space import Axis
from explorer.declare.variables import Choice, Real
from explorer.shared_state import one_blas_thread

# Beyond so many smooth outputs, neighbouring elements are fitted together, by their largest.
MOST_COLUMNS = 1200
# Of a longer table, so many rows guide the search: the best, and as many from all over.
MOST_KNOWN_RUNS = 600


class Tracked:
    """The `Simulator` of one case."""

    def __init__(self, tracker: Tracker) -> None:
        self.tracker, self.problem = tracker, tracker.problem
        axes, deciding = self.problem.space.axes, self.problem.space.length_deciders
        self.coordinates = Coordinates([_range_of(axis, axis.name in deciding) for axis in axes])
        rules = self.problem.rules
        self.rules = Rules(rules.region.excess, rules.region.equality) if rules else None
        self._threads, self._errors = ExitStack(), np.geterr()

    @property
    def left(self) -> int:
        return self.tracker.budget.left

    @contextmanager
    def thinking(self) -> Iterator[None]:
        """The search's own arithmetic, whose last digits must not depend on the machine's cores."""
        with self._threads, np.errstate(all="ignore"):
            self._threads.enter_context(one_blas_thread())
            yield

    @contextmanager
    def running(self) -> Iterator[None]:
        """Within `thinking`: the model gets its threads back, and other cases may think."""
        self._threads.close()
        with np.errstate(**self._errors):
            yield
        self._threads.enter_context(one_blas_thread())

    def run(self, u: NDArray) -> RunResults:
        with self.running():
            designs = self.tracker.designs_at(u)
        values = np.array([design.point.values for design in designs])
        self.tracker.calibrate(values)
        return self.batch(u, values, designs[0].answers.limits)

    def batch(self, u: NDArray, values: NDArray, limits: NDArray) -> RunResults:
        """From the tracker's values. A rule is left out, and an objective is given by its terms."""
        problem, failed = self.problem, np.isnan(values[:, 0])
        if failed.all():
            return RunResults(u, values, values, ~failed, None)
        rows, goal = problem.row_columns, self.tracker.goal
        excess = np.where(problem.equality, np.abs(values[:, rows]), values[:, rows])
        feasible = (excess <= goal.slack[: excess.shape[1]])[:, ~problem.rule].all(axis=1)
        signed = np.zeros(values.shape)
        signed[:, rows] = problem.sign * np.where(np.isfinite(limits), limits, 0.0)
        members, columns = self._layout
        worst = members[np.arange(len(members)), values[:, members].argmax(axis=2)]
        values, signed = (np.take_along_axis(each, worst, axis=1) for each in (values, signed))
        values = np.where(np.abs(values) >= HUGE, np.copysign(np.inf, values), values)
        return RunResults(u, values, signed, feasible & ~failed, columns)

    @property
    def places(self) -> NDArray:
        """For each column of the runs, the first of the tracker's values that it stands for."""
        return self._layout[0][:, 0]

    @property
    def rows(self) -> NDArray:
        """The problem's row for each constraint's column of the runs, and then the rules'."""
        own = self.places[self._layout[1].terms :] - self.problem.objective_count
        return np.r_[own, np.flatnonzero(self.problem.rule)]

    def admissible(self, u: NDArray) -> tuple[NDArray, NDArray[np.bool_]]:
        u, allowed = self.tracker.admissible(u)
        # An element that a vector does not have is no reason to run a design again.
        u = np.where(self.unused(u), self.tracker.lattice.snap(np.full(u.shape, 0.5)), u)
        return u, np.ones(len(u), dtype=bool) if allowed is None else allowed

    def unused(self, u: NDArray) -> NDArray[np.bool_]:
        return ~self.tracker.lattice.in_use(u)

    def sample(self, count: int, rng: np.random.Generator) -> NDArray:
        return spread(self.tracker, count, rng)

    @cached_property
    def _layout(self) -> tuple[NDArray, Columns]:
        """The tracker's values of which each column is the largest: shape (columns, members)."""
        problem, first = self.problem, self.problem.objective_count
        groups = [problem.piece_columns(index) for index in range(first)]
        groups = [each if len(each) else np.array([index]) for index, each in enumerate(groups)]
        # The two sides of a range have prices of opposite sign, so they stay apart.
        kinds = (2 * problem.owner + (problem.sign > 0))[~problem.rule]
        groups += [first + np.flatnonzero(kinds == kind) for kind in np.unique(kinds)]
        size = -(-sum(map(len, groups)) // MOST_COLUMNS)
        is_equality = np.r_[
            np.zeros(first, bool), problem.equality, np.zeros(len(problem.piece_of), bool)
        ]
        parts = [
            np.repeat(each[:, None], size, axis=1)
            if is_equality[each[0]]
            else np.pad(each, (0, -len(each) % size), mode="edge").reshape(-1, size)
            for each in groups
        ]
        members, owner = (
            np.concatenate(parts),
            np.repeat(np.arange(first), [len(each) for each in parts[:first]]),
        )
        return members, Columns(owner, is_equality[members[len(owner) :, 0]])


def _range_of(axis: Axis, decides_length: bool) -> VariableRange:
    variable, levels = axis.variable, axis.levels
    if not axis.ordered:
        # Not the scaled features, since a power law needs the true values.
        return VariableRange(
            levels=levels, table=np.eye(levels) if axis.numbers is None else axis.numbers
        )
    if decides_length:  # nothing lies between two lengths, so it cannot be relaxed
        numbers = axis.decode(axis.centre(np.arange(levels))).astype(float)
        return VariableRange(levels=levels, table=numbers[:, None])
    low, high = axis.decode(np.array([0.0, 1.0])).astype(float).tolist()
    if isinstance(variable, Choice):
        numbers = axis.decode(axis.centre(np.arange(levels))).astype(float)
        return VariableRange(low, high, levels=levels, numbers=numbers)
    return VariableRange(
        low, high, isinstance(variable, Real) and variable.log and not levels, levels
    )


def learn_from(starts: GivenStarts, tracked: Tracked, runs: Runs, rng: np.random.Generator) -> None:
    """Add the start to the runs."""
    for design in starts.tried:
        limits = design.answers.limits[[design.row]]
        runs.add(tracked.batch(design.point.u[None], design.point.values[None], limits))
    if starts.known_runs is None:
        return
    known_runs = tracked.batch(starts.known_runs.u, starts.known_runs.values, starts.known_limits)
    rows = np.flatnonzero(runs.is_new(runs.coordinates.of(known_runs.u)))
    if len(rows) > MOST_KNOWN_RUNS:
        rows = rows[np.lexsort((known_runs.values[rows, 0], ~known_runs.feasible[rows]))]
        best, others = np.split(rows, [MOST_KNOWN_RUNS // 2])
        rows = np.r_[best, rng.choice(others, len(best), replace=False)]
    u, values, limits, feasible, columns = known_runs
    runs.add(RunResults(u[rows], values[rows], limits[rows], feasible[rows], columns))
