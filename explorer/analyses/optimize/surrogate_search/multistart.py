"""Where descents begin: a first sample, its best run, and restarts from unexplored places."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.surrogate_search.descent import WIDEST, Descent, batch_size
from explorer.analyses.optimize.surrogate_search.runs import Runs, check_for_noise
from explorer.surrogates.rbf import Kernel, RadialBasis, Sites

# A restart begins with a short radius, or the surrogates would lead it straight back.
RESTART_RADIUS = 0.15
# The search ends after so many restarts in a row without a gain of this share.
FRUITLESS_RESTARTS, GAIN = 6, 1e-4
# Early enough for a small budget, and late enough to be near the designs that matter.
BATCHES_BEFORE_NOISE_CHECK = 4
# A linear fit takes one run more than there are variables, and each further run checks it.
CHECKING_RUNS = 4
# The first sample has each label, up to so many.
MOST_LABELS = 12
# A design that exists is usually good, so the first runs stay this near to it.
AROUND_START = 0.1
# Where the model fails, the search tries so many samples before it gives up.
MOST_SAMPLES = 12
# Each run that explores is chosen from so many drawn ones, by its distance from all runs times a
# power of its promise. The powers take turns, and no place has less than the least promise.
DRAWS_PER_RUN, PROMISE_POWERS, LEAST_PROMISE = 50, (1.0, 3.0), 0.05
# For the promise, runs nearer than this count as one, and their ranks are followed this loosely.
SEPARATION, RANK_SMOOTHING = 0.05, 1e-3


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


def first_runs(runs: Runs, rng: np.random.Generator) -> float:
    """Run enough designs for a first fit, and return the radius within which it may be used."""
    coordinates, simulator = runs.coordinates, runs.simulator
    variables = len(coordinates.variables)
    labels = max(
        (coordinates.variables[variable].levels for variable in coordinates.tables), default=0
    )
    extra = min(labels, MOST_LABELS)
    radius = 2 * AROUND_START if len(runs) else WIDEST
    if not len(runs):
        count = variables + 1 + min(CHECKING_RUNS, variables + 1) + extra
        for _ in range(MOST_SAMPLES):
            runs.run(coordinates.of(simulator.sample(count, rng)))
            if len(runs):
                break
    trust_radius = AROUND_START
    for _ in range(MOST_SAMPLES):
        missing = variables + 2 + extra - len(runs)
        if not len(runs) or missing <= 0:
            break
        count = max(missing, batch_size(variables))
        around_best = _around(runs, runs.z[order(runs)[0]], trust_radius, count, rng)
        if len(runs.run(around_best)) < count / 2:
            trust_radius /= 2
        radius = 2 * trust_radius if len(runs.failed) else radius
    return radius


def explore(runs: Runs, rng: np.random.Generator) -> None:
    """Run a batch of designs, far from all that were tried and yet promising."""
    coordinates = runs.coordinates
    count = 2 * batch_size(len(coordinates.variables))
    drawn = coordinates.of(runs.simulator.sample(DRAWS_PER_RUN * count, rng))
    apart, chosen = coordinates.distance(drawn, runs.tried).min(axis=1), []
    promise = _promise(runs, drawn)
    for index in range(min(count, len(drawn))):
        power = PROMISE_POWERS[index % len(PROMISE_POWERS)]
        chosen.append((apart * promise**power).argmax())
        apart = np.minimum(apart, coordinates.distance(drawn, drawn[chosen[-1]])[:, 0])
    runs.run(drawn[chosen])


def _promise(runs: Runs, drawn: NDArray) -> NDArray:
    """From 0 to 1: how well each drawn design would rank, by a surface through the runs' ranks."""
    coordinates, ranking = runs.coordinates, order(runs)
    distance = coordinates.distance(runs.z[ranking], runs.z[ranking])
    kept = ranking[~np.tril(distance < SEPARATION, -1).any(axis=1)]
    basis = RadialBasis(Sites(runs.z[kept] * coordinates.width), Kernel(cubic=1.0))
    surface = basis.fit(np.linspace(1.0, 0.0, len(kept))[:, None], np.array([RANK_SMOOTHING]))
    return np.clip(surface(drawn * coordinates.width)[:, 0], LEAST_PROMISE, 1.0)


def order(runs: Runs) -> NDArray:
    """The runs from best to worst: the feasible by their objective, the others by violation."""
    excess = runs.columns.excess(runs.values)
    typical = np.median(np.abs(np.where(np.isfinite(excess), excess, 0.0)), axis=0)
    size = np.abs(runs.limits[:, runs.columns.terms :])
    size = np.where(size > 0, size, np.where(typical > 0, typical, 1.0))
    violation = np.where(runs.feasible, 0.0, (excess / size).max(axis=1, initial=0.0))
    return np.lexsort((runs.columns.objectives(runs.values)[:, 0], violation, ~runs.feasible))


def _around(
    runs: Runs, centre: NDArray, trust_radius: float, count: int, rng: np.random.Generator
) -> NDArray:
    """Steps at right angles to each other; a discrete variable takes whole levels."""
    coordinates = runs.coordinates
    variables = len(coordinates.variables)
    blocks = [
        np.linalg.qr(rng.standard_normal((variables, variables)))[0]
        for _ in range(0, count, variables)
    ]
    directions = np.concatenate(blocks)[:count]
    directions /= np.abs(directions).max(axis=1, keepdims=True)
    levels = np.array([variable.levels or np.inf for variable in coordinates.variables])
    steps = directions * np.maximum(trust_radius, 1 / levels)
    u = coordinates.in_cube(centre[None])
    u = np.where(np.abs(u + steps - 0.5) > 0.5, u - steps, u + steps)
    for variable in coordinates.tables:
        u[:, variable] = (rng.permutation(count) + rng.random()) / count
    return coordinates.of(np.clip(u, 0, 1))
