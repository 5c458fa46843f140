"""One objective: a first sample, a descent from its best run, and restarts from elsewhere."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.surrogate_search.descent import Descent
from explorer.analyses.optimize.surrogate_search.noise import check_for_noise
from explorer.analyses.optimize.surrogate_search.runs import Runs
from explorer.analyses.optimize.surrogate_search.sampling import explore, order

# A restart begins with a short radius, or the surrogates would lead it straight back.
RESTART_RADIUS = 0.15
# The search ends after so many restarts in a row without a gain of this share.
FRUITLESS_RESTARTS, GAIN = 6, 1e-4
# Early enough for a small budget, and late enough to be near the designs that matter.
BATCHES_BEFORE_NOISE_CHECK = 4


@dataclass
class Restarts:
    """How many restarts led to the first optimum, and how many anywhere else."""

    agreeing: int = 0
    differing: int = 0


def begin(runs: Runs, radius: float, rng: np.random.Generator) -> Descent:
    """The first steps from the best of the runs, and the check for noise."""
    descent = Descent(runs, int(order(runs)[0]), radius, rng)
    descent.run(most_batches=BATCHES_BEFORE_NOISE_CHECK)
    check_for_noise(runs, descent.centre)
    return descent


def go_on(descent: Descent, after_gain: Callable[[], None], restarts: Restarts) -> None:
    """Finish the descent, and restart. `after_gain` follows each descent to a new best design."""
    runs, rng = descent.runs, descent.rng
    visited: list[int] = []
    fruitless, best = 0, np.inf
    while True:
        descent.run()
        visited += descent.visited
        found = _objective(runs, runs.best())
        fruitless = 0 if found + GAIN * abs(found) < best else fruitless + 1
        if len(visited) > len(descent.visited):
            own = _objective(runs, descent.safe)
            if fruitless and (descent.has_returned or own <= best + GAIN * abs(best)):
                restarts.agreeing += 1
            else:
                restarts.differing += 1
        best = min(best, found)
        if not fruitless:
            after_gain()
        if fruitless == FRUITLESS_RESTARTS:
            return
        explore(runs, rng)
        if (start := _furthest_good_run(runs, visited)) is None:
            return
        descent = Descent(runs, start, RESTART_RADIUS, rng)


def _objective(runs: Runs, run: int | None) -> float:
    return np.inf if run is None else float(runs.columns.objectives(runs.values[run])[0])


def _furthest_good_run(runs: Runs, visited: list[int]) -> int | None:
    """A run far from all better ones is likely to lie in a basin of its own."""
    ranking = order(runs)
    distance = runs.coordinates.distance(runs.z[ranking], runs.z[ranking])
    to_better = np.where(np.tri(len(ranking), k=-1, dtype=bool), distance, np.inf).min(axis=1)
    promise: NDArray = to_better * np.linspace(1.0, 0.5, len(ranking))
    promise[np.isin(ranking, visited)] = 0.0
    return int(ranking[promise.argmax()]) if promise.max() > 0 else None
