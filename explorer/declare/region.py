"""The part of the unit cube that a study's rules allow, and uniform points inside it.

No model is called here.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.columns import Columns
from explorer.declare.constraints import Constraint, is_past
from explorer.declare.expressions.tree import Calculator
from explorer.declare.space import Space
from explorer.errors import ExplorerError
from explorer.sampling import sequence
from explorer.words import quoted

_PROBES = 64  # random points from which each row's spread is taken
_NEWTON_STEPS = 25
_DIFFERENCE_STEP = 1e-6
# Shares of a row's spread: how far inside an inequality a repair aims, and how exactly it must
# meet an equality.
_INSET, _EXACT = 1e-13, 1e-13
_ANCHORS = 64
_BISECTIONS = 30
# A continuous side is solved for in preference to a discrete one, whose levels may miss.
_DISCRETE_WEIGHT = 1e-6
# Gives the points with any equalities solved, and their violation, which is 0 inside.
Judge = Callable[[NDArray], tuple[NDArray, NDArray]]

_CANDIDATES = 16_384
# With fewer of the first candidates inside, rejection costs more than the chains do.
_LEAST_ACCEPTED = 8
_CHAINS = 512
_MOST_LEVELS = 1_000  # each halves the volume, and 100 ordered stations take 525
_MOST_STALLS = 8
_LEAST_PROGRESS = 1e-3
# Metropolis steps for each side of the cube: within a level, and before a block is handed out.
_LEVEL_STEPS, _BLOCK_STEPS = 1, 20


class Region:
    """A rule is one row, or one for each element, side of a range and branch of a maximum.

    Attributes:
        owner: for each row, the index of its rule.
        equality: for each row, whether its excess must be 0.
        sign: for each row, 1 if easing it raises the limit and -1 if that lowers it.
        scale: for each row, how much its excess varies over the cube.
    """

    def __init__(
        self, rules: Sequence[Constraint], space: Space, nominal: Mapping[str, Any]
    ) -> None:
        self._rules, self._space, self._nominal = rules, space, nominal
        self._real = np.array([axis.levels == 0 for axis in space.axes], dtype=bool)
        self._probes = np.random.default_rng(0).random((_PROBES, space.dimension))
        blocks = self._blocks(space.decode(self._probes), _PROBES)
        widths = [excess.shape[1] for excess, _ in blocks]
        parts = [(i, each) for i, rule in enumerate(rules) for each in rule.comparisons]
        self.owner = np.repeat([index for index, _ in parts], widths)
        self.equality = np.repeat([each.operator == "==" for _, each in parts], widths)
        self.sign = np.repeat([each.sign for _, each in parts], widths)
        excess = np.hstack([excess for excess, _ in blocks])
        spread = np.abs(np.where(np.isfinite(excess), excess, 0.0)).max(axis=0)
        self.scale = np.where(spread > 0, spread, 1.0)
        self._samplers: dict[tuple[int, str], UniformInside] = {}

    def excess(self, u: NDArray) -> NDArray:
        """Shape (n, rows): at most 0 where it holds, and NaN past the end of a vector."""
        return self._measured(self._space.decode(u), len(u))[0]

    def allows(self, u: NDArray) -> NDArray[np.bool_]:
        return self.allows_designs(self._space.decode(u), len(u))

    def allows_designs(self, columns: Columns, count: int) -> NDArray[np.bool_]:
        return np.asarray(~is_past(*self._measured(columns, count), self.equality).any(axis=1))

    def sample(self, n: int, seed: int, method: str = "sobol") -> NDArray:
        """`n` points, uniform inside the rules. A larger `n` begins with the same points."""
        if (seed, method) not in self._samplers:
            self._samplers[seed, method] = UniformInside(
                self._solved_with_violation, self._space.dimension, seed, method
            )
        points = self._samplers[seed, method].first(n)
        if points is None:
            raise ExplorerError(
                "no design within the variables' ranges meets the rules "
                f"{quoted(rule.label for rule in self._rules)}; check them against the ranges"
            )
        return points

    def repair(self, u: NDArray) -> NDArray:
        """For each point, a near one that the rules allow; one that they allow stays."""
        u = np.clip(u, 0.0, 1.0)
        if len(rows := np.flatnonzero(self._unmet(self.excess(u)).any(axis=1))):
            projected = self._projected(u[rows])
            if len(outside := np.flatnonzero(~self.allows(projected))):
                projected[outside] = self._drawn_inside(u[rows[outside]])
            u[rows] = projected
        return u

    def _blocks(self, columns: Columns, count: int) -> list[tuple[NDArray, NDArray]]:
        def lookup(name: str) -> Any:
            value = columns[name] if name in columns else self._nominal[name]
            return value if name in columns or not np.ndim(value) else np.asarray(value)[None]

        blocks = []
        for rule in self._rules:
            for comparison in rule.comparisons:
                excess, limit = comparison.smooth_excess(Calculator(lookup))
                shape = (count, excess.shape[1])
                excess = excess if excess.shape == shape else np.broadcast_to(excess, shape)
                blocks.append((excess, np.broadcast_to(rule.allowance(limit), shape)))
        return blocks

    def _measured(self, columns: Columns, count: int) -> tuple[NDArray, NDArray]:
        excess, allowance = zip(*self._blocks(columns, count), strict=True)
        return np.hstack(excess), np.hstack(allowance)

    def _unmet(self, excess: NDArray) -> NDArray[np.bool_]:
        return np.where(self.equality, np.abs(excess) > _EXACT * self.scale, excess > 0)

    def _projected(self, u: NDArray) -> NDArray:
        """Gauss-Newton steps of least length along the continuous sides.

        A row that was violated stays on its limit, and a side that reached a bound stays there.
        """
        u, sides = u.copy(), np.flatnonzero(self._real)
        held = np.tile(self.equality, (len(u), 1))
        free = np.ones((len(u), len(sides)), dtype=bool)
        for _ in range(_NEWTON_STEPS if len(sides) else 0):
            excess = self.excess(u)
            unmet = self._unmet(excess)
            rows = np.flatnonzero(unmet.any(axis=1) & ~np.isinf(excess).any(axis=1))
            if not len(rows):
                break
            held |= unmet
            active = held[rows] & ~np.isnan(excess[rows])
            slopes = self._slopes(u[rows], excess[rows], sides) / self.scale[:, None]
            slopes = np.where(active[..., None] & free[rows, None] & np.isfinite(slopes), slopes, 0)
            wanted = np.where(active, -excess[rows] / self.scale - _INSET * ~self.equality, 0.0)
            step = (np.linalg.pinv(slopes, rcond=1e-9) @ wanted[..., None])[..., 0]
            moved = u[np.ix_(rows, sides)] + step
            free[rows] &= (moved >= 0) & (moved <= 1)
            u[np.ix_(rows, sides)] = np.clip(moved, 0.0, 1.0)
        return u

    def _slopes(self, u: NDArray, excess: NDArray, sides: NDArray) -> NDArray:
        """Shape (n, rows, sides)."""
        steps = np.where(u[:, sides] > 0.5, -_DIFFERENCE_STEP, _DIFFERENCE_STEP)
        moved = np.repeat(u[:, None], len(sides), axis=1)
        moved[:, np.arange(len(sides)), sides] += steps
        changed = self.excess(moved.reshape(-1, u.shape[1])).reshape(len(u), len(sides), -1)
        return ((changed - excess[:, None]) / steps[..., None]).transpose(0, 2, 1)

    def _drawn_inside(self, u: NDArray) -> NDArray:
        """Bisection toward the nearest of some points that are known to be inside."""
        anchors = self.sample(_ANCHORS, seed=0)
        inside = anchors[np.square(u[:, None] - anchors).sum(axis=2).argmin(axis=1)]
        outside = u.copy()
        for _ in range(_BISECTIONS):
            middle = (inside + outside) / 2
            solved, violation = self._solved_with_violation(middle)
            inside[violation == 0] = solved[violation == 0]
            outside[violation > 0] = middle[violation > 0]
        return inside

    def _solved_with_violation(self, u: NDArray) -> tuple[NDArray, NDArray]:
        """The points with the equalities solved, and their violation, which is 0 inside."""
        if len(self._dependent):
            u = u.copy()
            base, slopes = self._equality_slopes(u, self._dependent)
            shares = -(np.linalg.pinv(slopes) @ base[..., None])[..., 0]
            for side, share in zip(self._dependent, shares.T, strict=True):
                axis = self._space.axes[side]
                low, high = axis.decode(np.array([0.0, 1.0]))
                u[:, side] = axis.encode_all(np.clip(low + share * (high - low), low, high))
        excess, allowance = self._measured(self._space.decode(u), len(u))
        # A solved side that was clipped to its range must not pass within the tolerance.
        allowance = np.where(self.equality, np.minimum(allowance, 1e-11 * self.scale), allowance)
        past = is_past(excess, allowance, self.equality)
        return u, np.where(past, np.abs(excess) / self.scale, 0.0).sum(axis=1)

    def _equality_slopes(self, u: NDArray, sides: NDArray) -> tuple[NDArray, NDArray]:
        """The equalities' excess with these sides at their low ends, and its change up to each
        side's high end: (n, rows) and (n, rows, sides)."""
        corners = np.repeat(u[:, None], len(sides) + 1, axis=1)
        corners[:, :, sides] = np.eye(len(sides) + 1, len(sides), k=-1)
        excess = self.excess(corners.reshape(-1, u.shape[1])) / self.scale
        excess = np.nan_to_num(excess[:, self.equality]).reshape(len(u), len(sides) + 1, -1)
        return excess[:, 0], (excess[:, 1:] - excess[:, :1]).transpose(0, 2, 1)

    @cached_property
    def _dependent(self) -> NDArray:
        """One side for each independent equality, which follows from the others.

        The equalities are linear, so uniform points of the other sides are uniform on them.
        """
        axes = self._space.axes
        deciding = self._space.length_deciders
        sides = np.flatnonzero([axis.ordered and axis.name not in deciding for axis in axes])
        if not self.equality.any() or not len(sides):
            return np.empty(0, dtype=int)
        from scipy.linalg import qr

        slopes = self._equality_slopes(self._probes, sides)[1]
        # An element that some designs lack cannot be solved for in all of them.
        always = self._space.in_use(self._probes)[:, sides].all(axis=0)
        typical = np.where(np.abs(slopes[0]) > _EXACT, slopes[0], 0.0)
        weighted = typical * always * np.where(self._real[sides], 1.0, _DISCRETE_WEIGHT)
        triangle, order = qr(weighted, mode="r", pivoting=True)
        rank = np.count_nonzero(np.abs(np.diag(triangle)) > 10 * _EXACT)
        return sides[order[:rank]]


class UniformInside:
    """Rejection where the region is large, and otherwise Markov chains that are led into it.

    The chains halve the allowed violation's volume level by level, as subset simulation does, so
    they arrive spread evenly.
    """

    def __init__(self, judge: Judge, dimension: int, seed: int, method: str) -> None:
        self._judge, self._dimension = judge, dimension
        self._random = np.random.default_rng(seed)
        self._draw = sequence(method.replace("lhs", "random"), dimension, self._random, bits=52)
        points, violation = self._judge(self._draw(_CANDIDATES))
        self._blocks = [points[violation == 0]]
        self._rejecting = len(self._blocks[0]) >= _LEAST_ACCEPTED
        if not self._rejecting:
            self._blocks = []
            least = np.argsort(violation, kind="stable")[:_CHAINS]
            self._points, self._violation = points[least], violation[least]
            self._lead_inside()

    def first(self, n: int) -> NDArray | None:
        """The first `n` points, or None if no point inside was found."""
        if not self._rejecting and self._violation.any():
            return None
        count = sum(map(len, self._blocks))
        while count < max(n, 1):
            if self._rejecting:
                points, violation = self._judge(self._draw(_CANDIDATES))
                self._blocks.append(points[violation == 0])
            else:
                self._walk(0.0, _BLOCK_STEPS)
                self._blocks.append(self._points[self._random.permutation(_CHAINS)])
            count += len(self._blocks[-1])
        return np.concatenate(self._blocks)[:n]

    def _lead_inside(self) -> None:
        level, stalls = np.inf, 0
        for _ in range(_MOST_LEVELS if self._dimension else 0):
            if level == 0 or stalls > _MOST_STALLS:
                return
            median = np.sort(self._violation)[_CHAINS // 2]
            stalled = median >= (1 - _LEAST_PROGRESS) * level
            # Discrete designs tie at the median, and then only the best of them lead on.
            level, stalls = (self._violation.min(), stalls + 1) if stalled else (median, 0)
            survivors = np.flatnonzero(self._violation <= level)
            chosen = np.resize(self._random.permutation(survivors), _CHAINS)
            self._points, self._violation = self._points[chosen], self._violation[chosen]
            self._walk(level, _LEVEL_STEPS)

    def _walk(self, level: float, steps_a_side: int) -> None:
        """Symmetric proposals, taken if their violation is at most `level`.

        Half follow the difference of two other chains, which fits the region's shape. Half move
        one side, which can reach another level of an integer.
        """
        random, dimension = self._random, self._dimension
        for _ in range(steps_a_side * (dimension + 4)):
            order = random.permutation(_CHAINS)
            difference = self._points[order] - self._points[np.roll(order, 1)]
            moves = difference * 10 ** random.uniform(-1, 0, (_CHAINS, 1)) * 2 / dimension**0.5
            one_side = np.flatnonzero(random.random(_CHAINS) < 0.5)
            sizes = random.normal(size=len(one_side)) * 10 ** random.uniform(-2.5, 0, len(one_side))
            moves[one_side] = 0.0
            moves[one_side, random.integers(dimension, size=len(one_side))] = sizes
            proposed = self._points + moves
            in_cube = ((proposed >= 0) & (proposed <= 1)).all(axis=1)
            proposed, violation = self._judge(np.clip(proposed, 0.0, 1.0))
            taken = in_cube & (violation <= level)
            self._points[taken], self._violation[taken] = proposed[taken], violation[taken]
