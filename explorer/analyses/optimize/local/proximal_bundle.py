"""A proximal bundle method, for kinks such as a maximum over plies.

Each term is modelled as the greatest of its tangent planes at recent points, so a step can follow
the crease between two of them.
"""

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.goal import Point, Task
from explorer.analyses.optimize.local.feasibility import project
from explorer.analyses.optimize.local.local_problem import LocalProblem
from explorer.analyses.optimize.local.qp import Step, newton_step, with_box

_ITERATIONS, _ITERATIONS_A_VARIABLE = 60, 25
# Slopes are taken this many difference steps off a point, which may lie on a crease.
_STEPS_ASIDE = 200
# The planes that are kept, beyond two for each variable. The longest unused go first.
_SPARE_PLANES = 8
# A plane is distrusted by this share of its slope, times its distance squared.
_DISTRUST = 0.02
# The last unknown bounds the objective's planes. This slight curvature keeps it a distance.
_SOFTNESS = 3.0
_PENALTY_FACTOR = 1.5
# Shares of the promised gain: that make a serious step, and that double the trust radius.
_SERIOUS, _VERY_GOOD = 0.1, 0.6
# Before it stops, it looks this many times further, up to this radius.
_LOOK_FURTHER, _FURTHEST_LOOK, _LARGEST_RADIUS = 30, 3.0, 30.0
# It gives up after so many failed designs, or null steps beyond two for each variable.
_MOST_FAILURES, _SPARE_NULL_STEPS = 4, 10
# A change this many times what any slope explains is a jump, beside which planes prove nothing.
_JUMP = 30
# A null step shortens the reach by the first factor, or by the second if its plane was news.
_AFTER_NULL_STEP, _AFTER_NEW_SIDE, _NEWS = 0.5, 0.95, 0.3
_MOST_REPAIRS = 8


class _Planes:
    def __init__(self, local: LocalProblem) -> None:
        self.local = local
        size, terms = len(local.free), len(local.goal.scale)
        self.points, self.terms = np.empty((0, size)), np.empty((0, terms))
        self.slopes = np.empty((0, terms, size))
        self.idle = np.empty(0)
        self._rng = np.random.default_rng(0)

    def add(self, point: Point) -> Task[None]:
        """Differences taken on a crease mix its sides, so take them a little way off."""
        local, x = self.local, point.u[self.local.free]
        if not local.central:
            aside = _STEPS_ASIDE * local.step * local.unit * self._rng.uniform(-1, 1, len(x))
            beside = yield from local.moved(
                point, np.where(abs(x + aside - 0.5) > 0.5, -1, 1) * aside
            )
            point = point if beside.failed else beside
        slopes = yield from local.slopes(point)
        self._keep(np.sort(np.argsort(self.idle, kind="stable")[: 2 * len(x) + _SPARE_PLANES]))
        self.points = np.concatenate([self.points, point.u[None, local.free]])
        self.terms = np.concatenate([self.terms, local.goal.of(point)[None]])
        self.slopes = np.concatenate([self.slopes, slopes[None]])
        self.idle = np.append(self.idle, 0)

    def _keep(self, rows: NDArray) -> None:
        self.points, self.terms = self.points[rows], self.terms[rows]
        self.slopes, self.idle = self.slopes[rows], self.idle[rows]

    def drops(self, x: NDArray, terms: NDArray) -> NDArray:
        """How far each plane lies below its term at x. A far plane is never trusted wholly."""
        apart = x - self.points
        miss = terms - self.terms - np.einsum("ptn,pn->pt", self.slopes, apart)
        steepness = np.linalg.norm(self.slopes, axis=2)
        doubt = _DISTRUST * steepness * np.einsum("pn,pn->p", apart, apart)[:, None]
        drops = np.maximum(np.abs(miss), doubt)
        return drops - drops.min(axis=0)

    def step(
        self, x: NDArray, terms: NDArray, drops: NDArray, trust_radius: float
    ) -> tuple[Step, float] | None:
        """The step with each constraint's multiplier, and the objective's change in the model."""
        local, (count, width, size) = self.local, self.slopes.shape
        equality = local.goal.equality
        nearest = np.abs(x - self.points).max(axis=1).argmin()
        unit = np.linalg.norm(self.slopes[nearest, 0] * local.unit) or 1e-6 * local.goal.scale[0]
        used = np.ones((count, width), dtype=bool)
        used[:, 1:] = ~equality & self.slopes[:, 1:].any(axis=2)
        used[nearest, 1:] |= equality
        used[:, 1 + local.goal.limits :] = False
        plane, term = np.nonzero(used)
        rows = np.zeros((len(plane), size + 1))
        rows[:, :size], rows[term == 0, size] = self.slopes[used], -unit
        is_equal = np.r_[False, equality][term]
        slack = np.where(is_equal, 0, drops[used]) - np.where(term == 0, 0, terms[term])
        rows, slack = np.concatenate([rows, -rows[is_equal]]), np.r_[slack, -slack[is_equal]]
        plane, term = np.r_[plane, plane[is_equal]], np.r_[term, term[is_equal]]
        root = np.diag(np.r_[local.unit, _SOFTNESS])
        rows, slack = with_box(rows, slack, -x, 1 - x)
        found = newton_step(root, np.eye(size + 1)[-1], rows, slack / trust_radius)
        if found is None:
            return None
        weights, move = found.multipliers[: len(term)], trust_radius * found.move[:size]
        self.idle += 1
        self.idle[plane[weights > 0]] = 0
        multipliers = unit * np.bincount(term, weights, width)[1:]
        return Step(move, multipliers), float((self.slopes[:, 0] @ move - drops[:, 0]).max())


def proximal_bundle(
    local: LocalProblem, point: Point, precision: float, trust_radius: float
) -> Task[Point]:
    goal, planes = local.goal, _Planes(local)
    yield from planes.add(point)
    best, penalty = point, np.zeros(len(goal.equality))
    paused_at, converged, jumped = np.inf, False, False
    failures = idle = 0
    for _ in range(_ITERATIONS + _ITERATIONS_A_VARIABLE * len(local.free)):
        x, terms = point.u[local.free], goal.of(point)
        drops = planes.drops(x, terms)
        if (found := planes.step(x, terms, drops, trust_radius)) is None:
            break
        (move, multipliers), change = found
        wanted = _PENALTY_FACTOR * multipliers + local.least_penalty(planes.slopes[-1])
        penalty = np.maximum(wanted, (penalty + wanted) / 2)
        owed = penalty @ goal.excess(terms)
        promised, resolution = owed - change, goal.resolution(terms[0], precision)
        if promised <= resolution or np.abs(move / local.unit).max() < 0.01 * local.step:
            # A short reach promises little anywhere, so look further before believing it.
            if terms[0] > paused_at - 3 * resolution:
                converged = True
                break
            paused_at, trust_radius = terms[0], min(_LOOK_FURTHER * trust_radius, _FURTHEST_LOOK)
            continue
        trial = yield from local.moved(point, move)
        if trial.failed:
            failures, trust_radius = failures + 1, trust_radius / 4
            if failures > _MOST_FAILURES:
                break
            continue
        new = goal.of(trial)
        gain = terms[0] + owed - new[0] - penalty @ goal.excess(new)
        yield from planes.add(trial)
        if gain < 0.5 * promised < terms[0] + owed - new[0]:
            mended = yield from project(local, trial, planes.slopes[-1], tries=1)
            better = terms[0] + owed - goal.of(mended)[0] - penalty @ goal.excess(goal.of(mended))
            if better > gain:
                trial, gain = mended, better
        best = min(best, trial, key=goal.rank)
        if gain >= _SERIOUS * promised:
            point, idle = trial, 0
            trust_radius = min(
                trust_radius * (2.0 if gain > _VERY_GOOD * promised else 1.0), _LARGEST_RADIUS
            )
            continue
        explained = np.abs(planes.slopes).max(axis=0) @ np.abs(move) + goal.noise
        explained = explained[: 1 + goal.limits]
        jumped |= bool(
            (
                np.abs(new - terms)[: 1 + goal.limits]
                > _JUMP * explained + 1e-6 * goal.scale[: 1 + goal.limits]
            ).any()
        )
        idle += 1
        if idle > _SPARE_NULL_STEPS + 2 * len(x):
            break
        # A plane that passes close under this point is a new side of the crease: keep the radius.
        newest = planes.drops(x, terms)[-1]
        ahead = terms - newest + planes.slopes[-1] @ move
        learnt = ahead[0] - terms[0] - change + penalty @ goal.excess(ahead)
        far = newest[0] + multipliers @ newest[1:] > 2 * promised
        trust_radius *= _AFTER_NULL_STEP if far or learnt < _NEWS * promised else _AFTER_NEW_SIDE
    point = yield from _repaired(planes, point)
    converged = converged and not (failures or jumped or goal.rank(point)[0])
    return min(best, point, key=goal.rank)._replace(converged=converged, nonsmooth=True)


def _repaired(planes: _Planes, point: Point) -> Task[Point]:
    """Remove what violation is left. The planes are not exact, so each try aims further inside."""
    local, goal = planes.local, planes.local.goal
    for attempt in range(_MOST_REPAIRS):
        x, terms = point.u[local.free], goal.of(point)
        if not goal.violation(terms):
            break
        aside = (goal.excess(terms) + goal.slack) * (2**attempt - 1) / 4 * ~goal.equality
        found = planes.step(x, terms + np.r_[0, aside], planes.drops(x, terms), 1e-9)
        if found is None:
            break
        trial = yield from local.moved(point, found[0].move)
        if 0 < goal.rank(trial)[0] < np.inf and attempt % 2:
            yield from planes.add(trial)
        point = min(point, trial, key=goal.rank)
    return point
