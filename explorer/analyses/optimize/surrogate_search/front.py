"""Several objectives: a descent to each extreme, and in turn with them, designs in the widest gaps.

A gap is filled by going from its middle toward the best of every objective, as far as the
surrogates say that a design can (the reference point method, with a Chebyshev distance).
"""

from typing import NamedTuple

import moocore
import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist

from explorer.analyses.optimize.surrogate_search.descent import WIDEST, Descent
from explorer.analyses.optimize.surrogate_search.local_model import LocalModel
from explorer.analyses.optimize.surrogate_search.multistart import explore, order
from explorer.analyses.optimize.surrogate_search.proposals import Proposals
from explorer.analyses.optimize.surrogate_search.runs import OneObjective, Runs, check_for_noise
from explorer.analyses.optimize.surrogate_search.subproblem import Aim, Subproblem

# The gaps of one batch do not depend on each other, so it can be larger than a descent's.
BATCH, MOST_AIMS = 4, 8
# Beside the gaps between neighbours, so many pairs are drawn, for the holes in a surface.
DRAWN_PAIRS = 200
# A member is itself pushed forward, as if it were a gap of this share of the mean one.
PUSH = 0.4
# An aim counts this much less for each earlier one near it, so a true gap is soon left alone.
TRIED_BEFORE = 0.4
LEAST_RADIUS, TIE_BREAK, SAFETY = 0.1, 0.02, 1.0
# A design is run only if it should beat every member by this share of the front in some objective.
LEAST_GAIN = 1e-3
# A good design that just misses its limits is corrected so often: an equality takes longer.
CORRECTIONS, CORRECTIONS_WITH_EQUALITIES = 1, 3
# The search ends after so many rounds in a row in which the surrogates promise nothing.
IDLE_ROUNDS = 3


class _Gap(NamedTuple):
    """Between two runs, which are the same for a push. `width` is a share of the front."""

    first: int
    second: int
    width: float


def search(runs: Runs, radius: float, rng: np.random.Generator) -> None:
    """Goes on from the runs that there are."""
    views = [OneObjective(runs, index) for index in range(runs.columns.objective.max() + 1)]
    extremes = [Descent(view, int(order(view)[0]), radius, rng) for view in views]
    check_for_noise(runs, extremes[0].centre)
    filler, idle = _Filler(runs, rng), 0
    while idle < IDLE_ROUNDS:
        before = len(runs.tried)
        for view, descent in zip(views, extremes, strict=True):
            if not descent.has_ended:
                view.catch_up()
                descent.advance()
        if runs.feasible.any():
            filler.advance()
        idle = idle + 1 if len(runs.tried) == before else 0
        if idle:
            explore(runs, rng)


class _Filler:
    def __init__(self, runs: Runs, rng: np.random.Generator) -> None:
        self.runs, self.rng = runs, rng
        self._aimed_at: list[NDArray] = []
        # Runs that would be on the front if they were feasible, with the corrections left to each.
        self._near_misses: dict[int, int] = {}

    def advance(self) -> None:
        """Run one batch."""
        runs, has_equalities = self.runs, self.runs.columns.equality.any()
        objectives = runs.columns.objectives(runs.values)
        feasible = np.flatnonzero(runs.feasible)
        members = feasible[moocore.is_nondominated(objectives[feasible])]
        span = np.ptp(objectives[members], axis=0)
        span = np.where(span > 0, span, np.ptp(objectives, axis=0))
        span = np.where(span > 0, span, 1.0)
        designs = [self._corrected(run) for run in self._near_misses]
        chances = [left - 1 for left in self._near_misses.values()]
        for _ in range(MOST_AIMS):
            if len(designs) < BATCH:
                gap = self._widest_gap(objectives, members, span)
                if (z := self._filling(gap, members, span)) is not None:
                    designs.append(z)
                    chances.append(CORRECTIONS_WITH_EQUALITIES if has_equalities else CORRECTIONS)
        self._near_misses = {}
        for run in runs.run(np.array(designs)) if designs else ():
            found = runs.columns.objectives(runs.values[run])
            left = chances[runs.coordinates.distance(runs.z[run], np.array(designs)).argmin()]
            is_good = (found < objectives[members]).any(axis=1).all()
            if left and is_good and not runs.feasible[run] and len(runs.coordinates.real):
                self._near_misses[int(run)] = left

    def _corrected(self, run: int) -> NDArray:
        subproblem = Subproblem(LocalModel(self.runs, self.runs.z[run]))
        z, real = self.runs.z[run], self.runs.coordinates.real
        nearest = subproblem.solve(z, real, LEAST_RADIUS, shortest=True).z
        margins = np.minimum(SAFETY * subproblem.doubt(nearest), np.linalg.norm(nearest - z))
        return subproblem.solve(nearest, real, LEAST_RADIUS, margins=margins, shortest=True).z

    def _widest_gap(self, objectives: NDArray, members: NDArray, span: NDArray) -> _Gap:
        def along_front(points: NDArray) -> NDArray:
            return points / span - (points / span).mean(axis=1, keepdims=True)

        places, count = along_front(objectives[members]), len(members)
        tree = np.array(minimum_spanning_tree(cdist(places, places)).nonzero()).T
        drawn = self.rng.integers(count, size=(DRAWN_PAIRS * (len(span) > 2), 2))
        pairs = np.concatenate([np.c_[np.arange(count), np.arange(count)], tree, drawn])
        middles = places[pairs].mean(axis=1)
        widths = cdist(middles, places).min(axis=1)
        widths[:count] = PUSH * widths[count : count + len(tree)].mean() if len(tree) else 1.0
        earlier = along_front(np.reshape(self._aimed_at, (-1, len(span))))
        tries = (cdist(middles, earlier) < widths[:, None] / 2).sum(axis=1)
        best = (widths * TRIED_BEFORE**tries).argmax()
        ends = members[self.rng.permutation(pairs[best])]
        self._aimed_at.append(objectives[ends].mean(axis=0))
        return _Gap(int(ends[0]), int(ends[1]), float(widths[best]))

    def _filling(self, gap: _Gap, members: NDArray, span: NDArray) -> NDArray | None:
        runs, columns = self.runs, self.runs.columns
        model = LocalModel(runs, runs.z[gap.first])
        target = columns.objectives(model.observed(np.array(gap[:2]))).mean(axis=0)
        unit = span / -columns.objectives(-model.stretch(gap.first))
        subproblem = Subproblem(model, Aim(target, unit, TIE_BREAK))
        apart = np.abs(runs.z[gap.first] - runs.z[gap.second])[runs.coordinates.ordered]
        trust_radius = float(np.clip(apart.max(initial=0.0), LEAST_RADIUS, WIDEST))
        # Safety may cost a part of the gap's width.
        width = gap.width * unit[0] / subproblem.slope[0]
        proposals = Proposals(subproblem, trust_radius, width, self.rng)
        known = columns.objectives(model.observed(members)) - LEAST_GAIN * unit
        others = [
            each.z for each in proposals.alternatives if each.merit < proposals.predicted_best.merit
        ]
        for z in (*others, proposals.secured(SAFETY)):
            settled, allowed = runs.settled(z)
            is_good = (columns.objectives(model(settled)) < known).any(axis=1).all()
            if allowed[0] and is_good and runs.is_new(settled)[0]:
                return settled[0]
        return None
