"""The surrogates' optimum over integers, lists of sizes, labels and catalogues."""

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.surrogate_search.subproblem import PENALTY, Solution, Subproblem

# A relaxed design is rounded in so many stages, and the rest adapts to each.
ROUNDING_STAGES = 3
# Each round of the descent adapts the real variables to so many of the neighbours.
NEIGHBOURS_SOLVED = 4
MOST_ROUNDS, MOST_ROUNDS_WITHOUT_REALS = 2, 30
# Of all the moves of two variables together, so many are drawn.
MOST_PAIRS = 400
# A table offers its nearest rows, so that a long catalogue does not slow each step.
MOST_ROWS = 200


def stepped_radii(subproblem: Subproblem, radius: float) -> NDArray:
    """The radius for each coordinate: for a discrete one, at least as far as its next level."""
    centre, trust_radius = subproblem.model.centre, np.full(subproblem.coordinates.size, radius)
    stepped = subproblem.coordinates.stepped
    if len(stepped):
        apart = np.abs(_single_moves(subproblem, centre, tables=False) - centre)
        trust_radius[stepped] = np.maximum(radius, apart.max(axis=0)[stepped])
    return trust_radius


def rounded(
    subproblem: Subproblem, start: NDArray, trust_radius: NDArray, **options: object
) -> Solution:
    """Solve with the ordered variables free, then fix the discrete ones, the surest first."""
    coordinates = subproblem.coordinates
    loose, stage = coordinates.stepped, -(-len(coordinates.stepped) // ROUNDING_STAGES)
    while True:
        free = np.union1d(coordinates.real, loose)
        found = subproblem.solve(start, free, trust_radius, **options)  # type: ignore[arg-type]
        if not len(loose):
            return found
        start, nearest = found.z.copy(), coordinates.of(coordinates.in_cube(found.z[None]))[0]
        order = np.argsort(np.abs(nearest - start)[loose], kind="stable")
        fixed, loose = loose[order[:stage]], loose[order[stage:]]
        start[fixed] = nearest[fixed]


def neighbourhood(
    subproblem: Subproblem, first: Solution, trust_radius: float, rng: np.random.Generator
) -> list[Solution]:
    """Descend over the discrete variables. Returns the designs that it met, best first."""
    real = subproblem.coordinates.real
    met, best = {_levels(subproblem, first.z): first}, first
    for _ in range(MOST_ROUNDS if len(real) else MOST_ROUNDS_WITHOUT_REALS):
        moves = _moves(subproblem, best.z, rng)
        moves = moves[[_levels(subproblem, z) not in met for z in moves]]
        for z in _promising(subproblem, moves, best) if len(moves) else ():
            met[_levels(subproblem, z)] = subproblem.solve(z, real, trust_radius)
        best, before = min(met.values(), key=lambda each: each.merit), best
        if best is before:
            break
    return sorted(met.values(), key=lambda each: each.merit)


def same_levels(subproblem: Subproblem, a: NDArray, b: NDArray) -> bool:
    return _levels(subproblem, a) == _levels(subproblem, b)


def _levels(subproblem: Subproblem, z: NDArray) -> bytes:
    return np.delete(z, subproblem.coordinates.real).round(9).tobytes()


def _promising(subproblem: Subproblem, moves: NDArray, best: Solution) -> NDArray:
    runs = subproblem.runs
    if runs.simulator.rules is not None:
        moves, allowed = runs.settled(moves)
        if not len(moves := moves[allowed]):
            return moves
    predicted = subproblem.model(moves)
    objective, violation = subproblem.standing(predicted)
    order = np.argsort(objective + PENALTY * violation, kind="stable")
    if not len(runs.coordinates.real):  # the best, and the best that have not been run
        return moves[np.r_[order[:1], order[runs.is_new(moves[order])][: 2 * NEIGHBOURS_SOLVED]]]
    # To first order, the Lagrangian is what a move costs once the real variables have adapted.
    adapted = np.argsort(subproblem.scaled(predicted) @ best.multipliers, kind="stable")
    in_turn = dict.fromkeys(np.c_[adapted, order].ravel().tolist())
    return moves[list(in_turn)[:NEIGHBOURS_SOLVED]]


def _moves(subproblem: Subproblem, z: NDArray, rng: np.random.Generator) -> NDArray:
    singles = _single_moves(subproblem, z, tables=True)
    changed = np.abs(singles - z) > 1e-9
    variables = subproblem.coordinates.variable_of[changed.argmax(axis=1)]
    if len(singles) ** 2 <= 2 * MOST_PAIRS:
        first, second = np.triu_indices(len(singles), 1)
    else:
        first, second = rng.integers(len(singles), size=(2, MOST_PAIRS))
    pairs = np.where(changed[first], singles[first], singles[second])
    return np.concatenate([singles, pairs[variables[first] != variables[second]]])


def _single_moves(subproblem: Subproblem, z: NDArray, tables: bool) -> NDArray:
    coordinates = subproblem.coordinates
    u, moves = coordinates.in_cube(z[None])[0], []
    for index in coordinates.discrete:
        variable = coordinates.variables[index]
        level = int(variable.level(u[index]))
        if variable.table is None:
            others = np.array(
                [each for each in (level - 1, level + 1) if 0 <= each < variable.levels]
            )
        elif tables:
            rows = coordinates.rows(index)
            order = np.argsort(np.linalg.norm(rows - rows[level], axis=1), kind="stable")
            others = order[order != level][:MOST_ROWS]
        else:
            continue
        moves.append(np.repeat(u[None], len(others), axis=0))
        moves[-1][:, index] = variable.centre(others)
    return coordinates.of(np.concatenate(moves))
