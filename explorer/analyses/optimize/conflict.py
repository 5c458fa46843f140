"""When nothing is feasible: the least violating design, and the limits that are in the way."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.goal import Goal, Spot
from explorer.analyses.optimize.ledger import Ledger
from explorer.analyses.optimize.local import Local
from explorer.analyses.optimize.polish import polish


def least_violating(ledger: Ledger) -> None:
    """Weigh each violation by its limit, so that the answer does not depend on the sample."""
    problem, count = ledger.problem, ledger.problem.objective_count
    free = ledger.lattice.free(ledger.spot.u)
    if len(free):
        natural = ledger.scale[count:]
        ledger.weigh(np.where(problem.size > 0, problem.size, natural))
        ledger.run([Local(ledger.goal, ledger.spot, free).restore(ledger.spot, 60, 1e-8)])


def seek_relief(ledger: Ledger) -> None:
    """For each violated constraint, come as near to it as the others allow."""
    goal, spot, owner = ledger.goal, ledger.spot, ledger.problem.owner
    violated = goal.excess(goal.of(spot)) > goal.slack
    free = ledger.lattice.free(spot.u)
    ledger.run(
        polish(_nearing(goal, spot, owner == index), spot, free, reach=0.05)
        for index in np.unique(owner[violated])
    )


def _nearing(goal: Goal, spot: Spot, rows: NDArray) -> Goal:
    kept = np.r_[True, ~rows]
    sides = np.where(goal.equality, np.sign(goal.of(spot)[1:]), 1.0)[rows]
    first = 1 + rows.argmax()

    def terms(u: NDArray, values: NDArray) -> NDArray:
        old = goal.terms(u, values)
        new = old[..., kept]
        new[..., 0] = (sides * old[..., 1:][..., rows]).max(axis=-1)
        return new

    return replace(
        goal,
        scale=np.r_[goal.scale[first], goal.scale[1:][~rows]],
        noise=np.r_[goal.noise[first], goal.noise[1:][~rows]],
        slack=goal.slack[~rows],
        equality=goal.equality[~rows],
        terms=terms,
    )
