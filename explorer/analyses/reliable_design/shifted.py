"""The optimizer's problem, with each constraint judged where the scatter is worst for it."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.problem import Answers, Problem
from explorer.analyses.reliability.differences import MarginNoise
from explorer.analyses.reliability.limit_states import ModelStates
from explorer.declare.scatter import ScatterInTable
from explorer.engine.case_result import CaseResult
from explorer.engine.evaluate.evaluation import Evaluation
from explorer.engine.evaluate.evaluator import Evaluator

MODEL = -1  # stands for a constraint, in a shift at which the model merely has to answer
_PROBES = 4  # enough to show how the outputs are printed
_LEAST_FOR_NOISE = 30  # points


class ShiftedProblem(Problem):
    """A constraint must hold at its radius, along each of its directions.

    The radii and the directions are in standard normal space. A direction that was the worst for
    one design, element or load case is a fair test of any other, so they are kept and shared, and
    the search cannot go in circles. Objectives, outputs, equalities and rules are those of the
    nominal design.

    Attributes:
        radii: one for each constraint, and a last one for `MODEL`.
        shifted, directions: for each shift its constraint and its direction, the oldest first.
    """

    def __init__(self, evaluator: Evaluator, radius: float) -> None:
        super().__init__(evaluator)
        # Decoded vectors are padded to their greatest length, so this space fits every design.
        self.scatter = ScatterInTable(
            evaluator.case, self.design(np.full(self.space.dimension, 0.5))
        )
        self.radii = np.full(len(self.declaration.constraints) + 1, radius)
        self.shifted = np.empty(0, dtype=int)
        self.directions = np.empty((0, self.scatter.dimension))
        self._noise: list[MarginNoise] | None = None

    def noise(self, u: NDArray, most: float) -> list[MarginNoise]:
        """Of each constraint's margin, measured at the first design with evaluations to spare."""
        noise = [MarginNoise()] * len(self.declaration.constraints)
        if self._noise is None and most >= _LEAST_FOR_NOISE * self.declaration.load_count:
            states = ModelStates(self.evaluator, self.design(u), int(min(most, 10**6)))
            states(np.random.default_rng(0).standard_normal((_PROBES, states.dimension)))
            for place, each in zip(states.places, states.noise, strict=True):
                noise[place] = each
            self._noise = noise
        return self._noise or noise

    def keep(self, kept: NDArray) -> None:
        self.shifted, self.directions = self.shifted[kept], self.directions[kept]
        self.cost = (1 + len(self.shifted)) * self.declaration.load_count

    def add(self, constraint: int, direction: NDArray) -> None:
        self.shifted = np.append(self.shifted, constraint)
        self.directions = np.vstack([self.directions, direction])
        self.cost += self.declaration.load_count

    def answers(self, evaluation: Evaluation) -> Answers:
        """For a start table's runs, which had no scatter and so say nothing once it counts."""
        answers = super().answers(evaluation)
        return replace(answers, failed=answers.failed | bool(len(self.shifted)))

    def evaluate(self, u: NDArray) -> Answers:
        # Unfinished work would show a design as feasible that no sample has checked.
        self.evaluator.so_far = CaseResult
        evaluation = self.evaluator(self.decode(u), len(u), rules=self.rules is not None)
        nominal = super().answers(evaluation)
        good = np.flatnonzero(~nominal.failed)
        if not len(self.shifted) or not len(good):
            return nominal
        shifts = self.radii[self.shifted, None] * self.directions
        scattered = self.at(np.tile(u[good], (len(shifts), 1)), shifts.repeat(len(good), axis=0))
        excess, failed = nominal.excess.copy(), nominal.failed.copy()
        failed[good] = scattered.failed.reshape(len(shifts), -1).any(axis=0)
        values = scattered.excess.reshape(len(shifts), len(good), -1)
        for j in np.unique(self.shifted[self.shifted != MODEL]):
            rows = np.flatnonzero(self.owner == j)
            excess[np.ix_(good, rows)] = np.fmax.reduce(values[self.shifted == j][..., rows])
        return replace(nominal, excess=excess, failed=failed)

    def at(self, u: NDArray, z: NDArray) -> Answers:
        """The answers for designs `u`, each with its inputs scattered to its point of `z`."""
        return super().answers(self.evaluator(self.scatter.decode(z, self.decode(u))))

    def excess(self, u: NDArray, z: NDArray) -> NDArray:
        """Shape (n, rows) for one design; NaN where the model fails."""
        if not len(z):
            return np.empty((0, len(self.owner)))
        answers = self.at(np.tile(u, (len(z), 1)), z)
        return np.where(answers.failed[:, None], np.nan, answers.excess)

    def design(self, u: NDArray) -> dict[str, NDArray]:
        """The variables' values, with vectors padded."""
        return {name: values[0] for name, values in self.decode(u[None]).items()}
