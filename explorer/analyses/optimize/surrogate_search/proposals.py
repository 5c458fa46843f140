"""The designs of one batch: the surrogates' optimum, and companions that test or secure it."""

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.surrogate_search.subproblem import (
    PENALTY,
    Solution,
    Subproblem,
    half_space,
)

# A companion stands this share of the radius aside, in a direction that few runs have taken.
ASIDE = 0.35
# It keeps so many expected errors inside each limit, at the cost of at most this share of the gain.
SAFETY, GAIN_FOR_SAFETY = 0.7, 0.5
# Another material or size may need other real values, however small the radius has become.
RADIUS_OF_ALTERNATIVES = 0.3
# Such an alternative is run if it could win, were the surrogates off by so many expected errors.
OPTIMISM = 1.0
# A relaxed design is rounded in so many stages, and the rest adapts to each.
ROUNDING_STAGES = 3
# Each round of the descent adapts the real variables to so many of the neighbours.
NEIGHBOURS_SOLVED = 4
MOST_ROUNDS, MOST_ROUNDS_WITHOUT_REALS = 2, 30
# Of all the moves of two variables together, so many are drawn.
MOST_PAIRS = 400
# A table offers its nearest rows, so that a long catalogue does not slow each step.
MOST_ROWS = 200


class Proposals:
    """`to_beat` is the scaled objective of the best feasible run, or infinite without one.

    `caution` multiplies the margins.

    Attributes:
        predicted_best: the surrogates' optimum within the radius.
        alternatives: other values of the discrete variables that could be better, not yet run.
    """

    def __init__(
        self,
        subproblem: Subproblem,
        radius: float,
        to_beat: float,
        rng: np.random.Generator,
        caution: float = 1.0,
    ) -> None:
        self.subproblem, self.radius, self.to_beat, self.rng = subproblem, radius, to_beat, rng
        self.caution = caution
        self.runs, self.coordinates = subproblem.runs, subproblem.coordinates
        self.centre = subproblem.model.centre
        self.trust_radius = stepped_radii(subproblem, radius)
        self.predicted_best = rounded(subproblem, self.centre, self.trust_radius)
        self.alternatives: list[Solution] = []
        if len(self.coordinates.discrete):
            self._try_other_levels()

    def batch(self, size: int, alternatives_first: bool) -> NDArray:
        chosen = [self.predicted_best.z] if self._is_new(self.predicted_best.z, []) else []
        others = [each.z for each in self.alternatives]
        has_reals = bool(len(self.coordinates.real))
        for z in others[: size // 2 * alternatives_first if has_reals else size]:
            if len(chosen) < size and self._is_new(z, chosen):
                chosen.append(z)
        for direction in self._least_known():
            if len(chosen) < size and self._is_new(z := self._aside(direction), chosen):
                chosen.append(z)
        chosen += [z for z in others if self._is_new(z, chosen)]
        return np.reshape(chosen[:size], (-1, len(self.centre)))

    def secured(self, safety: float, shortest: bool = False) -> NDArray:
        """The lead, or with `shortest` the centre, so many expected errors inside its limits."""
        z, real = self.centre if shortest else self.predicted_best.z, self.coordinates.real
        margins = self._margins(z, safety)
        return self.subproblem.solve(z, real, self._around(z), margins=margins, shortest=shortest).z

    def _around(self, z: NDArray) -> NDArray:
        return np.maximum(self.trust_radius, np.abs(z - self.centre))

    def _try_other_levels(self) -> None:
        subproblem, predicted_best = self.subproblem, self.predicted_best
        if not same_levels(subproblem, predicted_best.z, self.centre):
            here = subproblem.solve(self.centre, self.coordinates.real, self.radius)
            predicted_best = min(here, predicted_best, key=lambda each: each.merit)
        trust_radius = max(self.radius, RADIUS_OF_ALTERNATIVES)
        met = neighbourhood(subproblem, predicted_best, trust_radius, self.rng)
        self.predicted_best, bar = predicted_best, min(self.to_beat, predicted_best.merit)
        if not len(self.coordinates.real):
            self.predicted_best, bar = met[0], self.to_beat
        hopes = [(self._at_best(each), each) for each in met if each is not self.predicted_best]
        hopes.sort(key=lambda pair: pair[0])
        self.alternatives = [z for hope, z in hopes if hope < bar and self._is_new(z.z, [])]

    def _at_best(self, solution: Solution) -> float:
        """The objective, if the surrogates' errors are in the design's favour."""
        subproblem, terms = self.subproblem, self.subproblem.columns.terms
        doubt = OPTIMISM * subproblem.doubt(solution.z)
        scaled = subproblem.scaled(subproblem.model(solution.z[None])[0])
        if solution.violation and (subproblem.columns.excess(scaled) > doubt[terms:]).any():
            return np.inf
        hope = float((scaled - doubt)[:terms].max())
        if solution.violation:
            return hope
        return hope - float(np.abs(solution.multipliers[terms:]) @ doubt[terms:])

    def _is_new(self, z: NDArray, chosen: list[NDArray]) -> bool:
        settled, allowed = self.runs.settled(np.array([z, *chosen]))
        is_repeat = (settled[1:] == settled[0]).all(axis=1).any()
        return bool(allowed[0] and not is_repeat and self.runs.is_new(settled[:1])[0])

    def _margins(self, z: NDArray, safety: float) -> NDArray:
        predicted_best, terms = self.predicted_best, self.subproblem.columns.terms
        margins = np.minimum(self.caution * safety * self.subproblem.doubt(z), self.radius)
        cost = np.abs(predicted_best.multipliers[terms:]) @ margins[terms:]
        affordable = GAIN_FOR_SAFETY * max(self.to_beat - predicted_best.objective, 0.0)
        return margins * (affordable / cost if cost > affordable else 1.0)

    def _aside(self, direction: NDArray) -> NDArray:
        """The best design that lies beyond the lead in one direction."""
        predicted_best, length = self.predicted_best.z, ASIDE * self.radius
        around = self._around(predicted_best)
        options = np.clip(predicted_best + np.outer([1, -1], length * direction), 0, 1)
        options = np.clip(options, self.centre - around, self.centre + around)
        gone = np.abs((options - predicted_best) @ direction)
        way = int(gone.argmax()) if np.ptp(gone) > length / 4 else int(self.rng.integers(2))
        beyond = half_space((1 - 2 * way) * direction, options[way])
        margins = self._margins(options[way], SAFETY)
        return rounded(self.subproblem, options[way], around, margins=margins, limits=[beyond]).z

    def _least_known(self) -> NDArray:
        """Unit vectors, from that in which the runs near the lead have moved least."""
        _, free = self.runs.in_use(self.predicted_best.z, self.coordinates.ordered)
        if len(self.coordinates.real):  # a step of less than a level would be rounded away
            free = free[self.trust_radius[free] <= self.radius]
        offsets = (self.runs.tried - self.predicted_best.z)[:, free] / self.radius
        # A run counts less the further it lies outside the radius.
        size = np.abs(offsets).max(axis=1, initial=1.0, keepdims=True)
        _, vectors = np.linalg.eigh((offsets / size**2).T @ (offsets / size**2))
        directions = np.zeros((len(free), len(self.centre)))
        directions[:, free] = vectors.T
        return directions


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
