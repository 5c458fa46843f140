"""The optimizer's problem, with each constraint judged where the scatter is worst for it."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.problem import Answers, Problem
from explorer.analyses.reliability.differences import Noise
from explorer.analyses.reliability.limit_states import LimitStates
from explorer.declare.scatter import Scatter
from explorer.engine.case_result import CaseResult
from explorer.engine.evaluate.evaluator import Evaluator

MODEL = -1  # stands for a row, in a shift at which the model merely has to answer
_PROBES = 4  # enough to show how the outputs are printed
_LEAST_FOR_NOISE = 30  # evaluations


class ShiftedProblem(Problem):
    """A row must hold at its constraint's radius, along each of its directions.

    The radii and the directions are in standard normal space. A direction that was the worst for
    one design is a fair test of any other, so they are kept, and the search cannot go in circles.
    Objectives, outputs and equalities are those of the nominal design.

    Attributes:
        radii: one for each constraint, and a last one for `MODEL`.
        rows, directions: one for each shift, the oldest first.
    """

    def __init__(self, evaluator: Evaluator, radius: float) -> None:
        super().__init__(evaluator)
        # Decoded vectors are padded to their greatest length, so this space fits every design.
        middle = self.space.decode(np.full((1, self.space.dimension), 0.5))
        self.scatter = Scatter(evaluator.case, {name: v[0] for name, v in middle.items()})
        self.radii = np.full(len(self.declaration.constraints) + 1, radius)
        self.rows = np.empty(0, dtype=int)
        self.directions = np.empty((0, self.scatter.dimension))
        self._noise: list[Noise] | None = None

    def noise(self, u: NDArray, most: float) -> list[Noise]:
        """Of each constraint's margin, measured at the first design with evaluations to spare."""
        noise = [Noise()] * len(self.declaration.constraints)
        if self._noise is None and most >= _LEAST_FOR_NOISE:
            states = LimitStates(self.evaluator, self.design(u), int(min(most, 10**6)))
            states(np.random.default_rng(0).standard_normal((_PROBES, states.dimension)))
            for place, each in zip(states.places, states.noise, strict=True):
                noise[place] = each
            self._noise = noise
        return self._noise or noise

    def radius(self, rows: NDArray) -> NDArray:
        return self.radii[np.where(rows == MODEL, -1, self.owner[rows])]

    def keep(self, kept: NDArray) -> None:
        self.rows, self.directions = self.rows[kept], self.directions[kept]
        self.cost = 1 + len(self.rows)

    def add(self, row: int, direction: NDArray) -> None:
        self.rows = np.append(self.rows, row)
        self.directions = np.vstack([self.directions, direction])
        self.cost = 1 + len(self.rows)

    def evaluate(self, u: NDArray) -> Answers:
        # Unfinished work would show a design as feasible that no sample has checked.
        self.evaluator.so_far = CaseResult
        nominal = super().evaluate(u)
        good = np.flatnonzero(~nominal.failed)
        if not len(self.rows) or not len(good):
            return nominal
        shifts = self.radius(self.rows)[:, None] * self.directions
        shifted = self.at(np.tile(u[good], (len(shifts), 1)), np.repeat(shifts, len(good), axis=0))
        excess, failed = nominal.excess.copy(), nominal.failed.copy()
        failed[good] = shifted.failed.reshape(len(shifts), -1).any(axis=0)
        values = shifted.excess.reshape(len(shifts), len(good), -1)
        for row in np.unique(self.rows[self.rows != MODEL]):
            excess[good, row] = values[self.rows == row, :, row].max(axis=0)
        return replace(nominal, excess=excess, failed=failed)

    def at(self, u: NDArray, z: NDArray) -> Answers:
        """The answers for designs `u`, each with its inputs scattered to its point of `z`."""
        return self.answers(self.evaluator(self.scatter.decode(z, self.space.decode(u))))

    def excess(self, u: NDArray, z: NDArray) -> NDArray:
        """Shape (n, rows) for one design; NaN where the model fails."""
        if not len(z):
            return np.empty((0, len(self.owner)))
        answers = self.at(np.tile(u, (len(z), 1)), z)
        return np.where(answers.failed[:, None], np.nan, answers.excess)

    def design(self, u: NDArray) -> dict[str, NDArray]:
        """The variables' values, with vectors padded."""
        return {name: values[0] for name, values in self.space.decode(u[None]).items()}
