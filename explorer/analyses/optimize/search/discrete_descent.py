"""Descent over the discrete variables, with the real ones polished at each step.

It moves one variable or two, and many at once if the effects of single moves add up. Choosing the
many is a small mixed-integer linear program, in which the continuous variables take part by their
slopes. Its relaxation prices the limits, and the combinations that lose least at those prices are
listed and checked. SciPy's `milp` is slower here, and prints to the user's terminal.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linprog

from explorer.analyses.optimize.goal import HUGE, Goal, Point
from explorer.analyses.optimize.local.local_problem import LocalProblem
from explorer.analyses.optimize.local.polish import polish
from explorer.analyses.optimize.problem import Lattice
from explorer.analyses.optimize.tracker import Tracker

# With real variables, a step must gain this share. Without, any gain is exact.
_GAIN = 1e-9
_TRUST_RADIUS = 0.1
# So many neighbours are polished at each step; and at the best design, before it is believed.
_MOST_POLISHED, _MOST_POLISHED_AT_BEST = 48, 200
_MOST_LABELS = 300
# A catalogue's nearest rows are neighbours. Beyond them the ranks double, as strides do.
_NEAR_ROWS = 8
# Pairs of moves that are run: at each step where single ones fail, and at the best design.
_MOST_PAIRS, _MOST_PAIRS_AT_BEST = 30, 1000
# Of more single moves than this, only the shortest are paired.
_MOST_PAIRED = 300
# Combined moves are sought from so many discrete variables on, and corrected so often.
_LEAST_COMBINED, _MOST_CORRECTIONS = 3, 6
# In them, real variables move by at most this share of their natural lengths.
_MOVE_LIMIT = 0.2
# Only so many rows enter the program: those that are soonest exceeded.
_MOST_ROWS = 60
# From an infeasible point, removing its violation is worth this many times the greatest gain.
_PRICE_OF_VIOLATION = 1e3
# The combinations that are listed.
_LISTED = 3000


class Moves(NamedTuple):
    """Changes of level along one variable each. `stride` is 1 for a next neighbour."""

    change: NDArray
    variable: NDArray
    stride: NDArray


class DiscreteDescent:
    """Remembers the combinations of levels that it has polished, so that descents do not repeat.

    Use one for each goal; the goal's scales may change between calls.

    Attributes:
        ends: the best design found for each combination.
    """

    def __init__(
        self, tracker: Tracker, rng: np.random.Generator, *, holds_lengths: bool = False
    ) -> None:
        self.tracker, self.lattice, self.rng = tracker, tracker.lattice, rng
        self.ends: dict[bytes, Point] = {}
        self._precision = _GAIN if self.lattice.has_reals else 0.0
        self._is_only_goal = tracker.problem.objective_count == 1 and not holds_lengths
        self._holds_lengths, space = holds_lengths, tracker.problem.space
        names = [space.axes[variable].name for variable in self.lattice.discrete]
        self._decides_length = np.array([name in space.length_deciders for name in names], bool)
        self._local_optima: set[bytes] = set()

    def descend(self, goal: Goal, point: Point) -> Point:
        """Take the cheapest kind of move that gains, until none does."""
        lattice = self.lattice
        if not len(lattice.discrete) or point.failed:
            return point
        last = np.zeros(len(lattice.discrete), dtype=np.int64)
        while True:
            self.remember(goal, point)
            key = lattice.keys(point.u[None])[0]
            if key in self._local_optima and not goal.gains(point, self.ends[key]):
                return self.ends[key]
            better = self._step(goal, point, last)
            if better is None:
                self._local_optima.add(key)
                return point
            point, last = better, lattice.level(better.u) - lattice.level(point.u)

    def remember(self, goal: Goal, point: Point) -> None:
        key = self.lattice.keys(point.u[None])[0]
        if key not in self.ends or goal.rank(point) < goal.rank(self.ends[key]):
            if key in self.ends and goal.gains(point, self.ends[key]):
                self._local_optima.discard(key)
            self.ends[key] = point

    def _step(self, goal: Goal, point: Point, last: NDArray) -> Point | None:
        def gaining(candidates: list[Point]) -> Point | None:
            best = min(candidates, key=goal.rank, default=point)
            return best if goal.gains(best, point, self._precision) else None

        lattice = self.lattice
        singles = self._singles(point, all_rows=False)
        if not len(singles.variable):
            return None
        # The last move is tried again, as it is and longer, to follow a slanted valley.
        onward = np.outer([1, 2, 4] if last.any() else [], last * lattice.ordered[lattice.discrete])
        onward = onward.astype(np.int64)
        tried = self._run(point, np.concatenate([singles.change, onward]))
        after_singles = np.array([goal.of(each) for each in tried[: len(singles.variable)]])
        effects = after_singles - goal.of(point)
        combined = self._combined(goal, point, singles, effects)
        if better := gaining(combined):
            return gaining([better, *tried])
        near = np.concatenate([singles.stride == 1, np.ones(len(onward), dtype=bool)])
        if better := gaining(self._polished(goal, point, tried, near, _MOST_POLISHED)):
            return better
        is_best = self._is_only_goal and not goal.gains(self.tracker.point, point)
        most = _MOST_POLISHED_AT_BEST if is_best else _MOST_POLISHED
        if is_best and (lattice.catalogs or near.sum() > _MOST_POLISHED):
            rows = self._singles(point, all_rows=True)
            tried = self._run(point, rows.change)
            if better := gaining(self._polished(goal, point, tried, rows.stride == 1, most)):
                return better
        changes, near = self._pairs(goal, point, singles, effects, is_best)
        tried = self._run(point, changes)
        if is_best and lattice.has_reals:
            here = _after_polishing(goal, point, point)
            near |= np.array([_after_polishing(goal, point, each) < here for each in tried], bool)
        if better := gaining(self._polished(goal, point, tried, near, most)):
            return better
        return gaining(self._at_other_lengths(goal, point, singles))

    def _at_other_lengths(self, goal: Goal, point: Point, singles: Moves) -> list[Point]:
        """A vector with one element more may need all its others changed, to be any good."""
        if self._holds_lengths or self._decides_length.all():
            return []
        changes = singles.change[self._decides_length[singles.variable] & (singles.stride == 1)]
        inner = DiscreteDescent(self.tracker, self.rng, holds_lengths=True)
        return [inner.descend(goal, each) for each in self._run(point, changes)]

    def _singles(self, point: Point, *, all_rows: bool) -> Moves:
        """Moves along one variable, in strides of 1, 2, 4, ... and to every label."""
        lattice, moves = self.lattice, []
        used, here = lattice.in_use(point.u[None])[0], lattice.level(point.u).tolist()
        for index, variable in enumerate(lattice.discrete.tolist()):
            count, level = int(lattice.levels[variable]), here[index]
            doubling = 2 ** np.arange(count.bit_length())
            if lattice.ordered[variable]:
                targets = np.unique(np.clip(level + np.outer([-1, 1], doubling), 0, count - 1))
                strides = np.abs(targets - level)
            elif variable in lattice.catalogs and not all_rows:
                ranks = np.union1d(np.arange(_NEAR_ROWS), _NEAR_ROWS * doubling)
                ranks = ranks[ranks < count - 1]
                targets = lattice.nearest_rows(variable, level)[ranks]
                strides = 1 + ranks // _NEAR_ROWS
            else:
                is_catalog = variable in lattice.catalogs
                targets = (
                    lattice.nearest_rows(variable, level)
                    if is_catalog
                    else self.rng.permutation(count)
                )
                targets = targets[:_MOST_LABELS]
                strides = np.ones(len(targets), dtype=np.int64)
            is_held = self._holds_lengths and self._decides_length[index]
            wanted = (targets != level) & used[variable] & (not is_held)
            moves += [
                (index, *each)
                for each in zip(targets[wanted] - level, strides[wanted], strict=True)
            ]
        index_of, delta, stride = np.array(moves, dtype=np.int64).reshape(-1, 3).T
        change = np.zeros((len(delta), len(here)), dtype=np.int64)
        change[np.arange(len(delta)), index_of] = delta
        return Moves(change, index_of, stride)

    def _pairs(
        self, goal: Goal, point: Point, singles: Moves, effects: NDArray, is_best: bool
    ) -> tuple[NDArray, NDArray]:
        """Moves along two variables, and which of them deserve polishing.

        First come those that look best if effects add up. At the best design, all the shortest
        come too, since two variables may gain only together.
        """
        paired = np.argsort(singles.stride, kind="stable")[:_MOST_PAIRED]
        first, second = paired[np.array(np.triu_indices(len(paired), 1))]
        differ = singles.variable[first] != singles.variable[second]
        first, second = first[differ], second[differ]
        if (rules := self.tracker.problem.rules) is not None and not self.lattice.has_reals:
            level = self.lattice.level(point.u) + singles.change[first] + singles.change[second]
            allowed = rules.allows(self.lattice.at(point.u, level))
            first, second = first[allowed], second[allowed]
        # Rows that no pair can bring to their limit would only cost memory.
        terms = goal.of(point)
        matters = terms + 2 * np.fmax.reduce(np.abs(effects), axis=0, initial=0.0) > 0
        matters[0], matters[1 + goal.limits :] = True, False
        matters[1:] |= goal.equality
        violation, objective = np.zeros(len(first)), effects[first, 0] + effects[second, 0]
        for row in np.flatnonzero(matters[1:]):
            excess = terms[1 + row] + effects[first, 1 + row] + effects[second, 1 + row]
            excess = np.abs(excess) if goal.equality[row] else excess
            violation += np.where(excess > goal.slack[row], excess, 0.0) / goal.scale[1 + row]
        stride = np.maximum(singles.stride[first], singles.stride[second])
        # What only just fails the estimate may well hold.
        hopeful = np.lexsort((objective, violation, ~(objective < 0)))
        count = _MOST_PAIRS // 3 if self.lattice.has_reals else _MOST_PAIRS
        chosen = hopeful[:count]
        by_stride = hopeful[np.argsort(stride[hopeful], kind="stable")]
        if is_best:
            shortest = by_stride[: max(np.count_nonzero(stride == 1), 4 * _MOST_PAIRS)]
            chosen = np.concatenate([chosen, shortest[:_MOST_PAIRS_AT_BEST]])
        else:
            chosen = np.concatenate([chosen, by_stride[:count]])
        chosen = np.array(list(dict.fromkeys(chosen.tolist())), dtype=np.int64)
        near = (stride[chosen] == 1) | (np.arange(len(chosen)) < count // 3)
        return singles.change[first[chosen]] + singles.change[second[chosen]], near

    def _combined(self, goal: Goal, point: Point, singles: Moves, effects: NDArray) -> list[Point]:
        """Try the best move of all variables at once. Each miss corrects and shortens the next."""
        lattice = self.lattice
        usable = ~np.isnan(effects[:, 0]) & ~self._decides_length[singles.variable]
        if len(np.unique(singles.variable[usable])) < _LEAST_COMBINED:
            return []
        free = lattice.free(point.u)
        local, x = LocalProblem(goal, point, free), point.u[free]
        slopes = self.tracker.run([local.slopes(point)])[0].T if len(free) else effects[:0]
        terms, longest = goal.of(point), singles.stride.max()
        found: list[Point] = []
        for attempt in range(_MOST_CORRECTIONS):
            moves = np.flatnonzero(usable & (singles.stride <= longest))
            limit = _MOVE_LIMIT * local.unit / (1 + attempt)
            low, high = np.maximum(-limit, -x), np.minimum(limit, 1 - x)
            model = AdditiveModel(terms, singles.variable[moves], effects[moves], slopes, low, high)
            if not len(moves) or (best := best_combination(goal, model)) is None:
                break
            chosen, real_move = moves[best[0]], best[1]
            origin = point._replace(u=local.placed(point, real_move))
            (trial,) = self._run(origin, singles.change[chosen].sum(axis=0)[None])
            if any((trial.u == each.u).all() for each in found) and longest == 1:
                break
            found += [trial, *self._polished(goal, point, [trial], np.ones(1, dtype=bool), 1)]
            if goal.gains(found[-1], point, self._precision):
                break
            error = goal.of(trial) - (terms + effects[chosen].sum(axis=0) + real_move @ slopes)
            exceeded = np.append(False, goal.excess(goal.of(trial)) > goal.slack)
            stride = singles.stride[chosen].max()
            if stride > 2 or not exceeded.any():
                if stride == 1:
                    break
                longest = stride // 2
            else:
                terms = terms + np.where(exceeded, error, 0.0)
        return found

    def _run(self, point: Point, changes: NDArray) -> list[Point]:
        """The designs at these changes of level, with the real variables as they are."""
        lattice = self.lattice
        if not len(changes):
            return []
        level = np.clip(lattice.level(point.u) + changes, 0, lattice.levels[lattice.discrete] - 1)
        u = _stretched(lattice, point.u, lattice.at(point.u, level))
        if (rules := self.tracker.problem.rules) is None:
            return self.tracker.visit(u)
        # The real variables may give way to a rule. The levels are what is being tried.
        level = lattice.level(u)
        u = lattice.snap(rules.repair(u)) if lattice.has_reals else u
        allowed = rules.allows(u) & (lattice.level(u) == level).all(axis=1)
        values = np.full((len(u), len(point.values)), np.nan)
        if allowed.any():
            values[allowed] = self.tracker(u[allowed])
        return list(map(Point, u, values))

    def _polished(
        self, goal: Goal, point: Point, tried: list[Point], near: NDArray, most: int
    ) -> list[Point]:
        """The best known at the levels of each design, after polishing those that promise."""
        if not self.lattice.has_reals or not tried:
            return tried
        keys = self.lattice.keys(np.array([each.u for each in tried]))
        fresh = {
            key: each
            for key, each, is_near in zip(keys, tried, near, strict=True)
            if key not in self.ends and not each.failed and (is_near or goal.gains(each, point))
        }
        chosen = sorted(fresh.values(), key=lambda each: _after_polishing(goal, point, each))[:most]
        for end in self.tracker.run(
            polish(goal, each, self.lattice.free(each.u), trust_radius=_TRUST_RADIUS, rival=point)
            for each in chosen
        ):
            self.remember(goal, end)
        return [*tried, *(self.ends[key] for key in keys if key in self.ends)]


def _after_polishing(goal: Goal, optimum: Point, other: Point) -> tuple[float, ...]:
    """A key for sorting: the Lagrangian foretells what a design gains or loses at its limits."""
    if optimum.multipliers is None or len(optimum.multipliers) != len(goal.slack):
        return goal.rank(other)
    terms = goal.of(other)
    return (float(terms[0] + optimum.multipliers @ terms[1:]),)


def _stretched(lattice: Lattice, origin: NDArray, points: NDArray) -> NDArray:
    """Where a vector changes its length, let it keep its profile."""
    space = lattice.space
    for name in lattice.elastic:
        variables = np.flatnonzero([axis.name == name for axis in space.axes] & lattice.ordered)
        old = int(space.lengths(name, origin[None])[0])
        for point, new in zip(points, space.lengths(name, points), strict=True):
            if new != old and len(variables):
                profile = origin[variables[:old]]
                point[variables[:new]] = np.interp(
                    np.linspace(0, old - 1, new), range(old), profile
                )
    return lattice.snap(points) if lattice.elastic else points


class AdditiveModel(NamedTuple):
    """The terms at a point, and what each possible move does to them.

    Attributes:
        variable: for each single move, the discrete variable that it moves.
        effects: shape (moves, terms).
        slopes: shape (continuous variables, terms), with `low` and `high` the limits of a move.
    """

    terms: NDArray
    variable: NDArray
    effects: NDArray
    slopes: NDArray
    low: NDArray
    high: NDArray


def best_combination(goal: Goal, model: AdditiveModel) -> tuple[NDArray, NDArray] | None:
    """Which single moves to make, and the continuous move. None if the model promises nothing."""
    singles, columns = len(model.variable), np.concatenate([model.effects, model.slopes])
    columns = np.where(np.abs(columns) < HUGE / 2, columns, np.sign(columns) * goal.scale)
    low = np.concatenate([np.zeros(singles), model.low])
    high = np.concatenate([np.ones(singles), model.high])
    extent = np.abs(columns * np.maximum(high, -low)[:, None]).max(axis=0)
    extent = np.where(extent > 0, extent, goal.scale)
    extent[1 + goal.limits :] = extent[0]

    index, signs = goal.one_sided
    index = 1 + np.concatenate([index, np.arange(goal.limits, len(goal.slack))])
    signs = np.concatenate([signs, np.ones(goal.pieces)])
    slack = (goal.slack[index - 1] - signs * model.terms[index]) / extent[index]
    kept = np.argsort(slack, kind="stable")[:_MOST_ROWS]
    kept = kept[slack[kept] < len(columns)]
    index, signs, slack = index[kept], signs[kept], slack[kept]
    rows = (columns[:, index] * signs / extent[index]).T

    # Two more unknowns: the rise of the greatest piece, and the share of violation that stays.
    is_piece = index > goal.limits
    rows = np.column_stack([rows, -1.0 * is_piece, np.minimum(slack, 0) * ~is_piece])
    cost = np.append(columns[:, 0] / extent[0], [1.0, _PRICE_OF_VIOLATION])
    free_rise = np.inf if goal.pieces else 0.0
    bounds = np.column_stack([np.append(low, [-free_rise, 0.0]), np.append(high, [free_rise, 1.0])])
    one_per_variable = np.zeros((model.variable.max() + 1, len(cost)))
    one_per_variable[model.variable, np.arange(singles)] = 1.0
    limits = (
        np.concatenate([rows, one_per_variable]),
        np.append(slack, np.ones(len(one_per_variable))),
    )
    relaxed = linprog(cost, *limits, bounds=bounds)
    if relaxed.status != 0:
        return None

    prices = -relaxed.ineqlin.marginals[: len(rows)]
    chosen = _cheapest(model.variable, cost[:singles] + prices @ rows[:, :singles])
    real, real_move = slice(singles, -2), relaxed.x[singles:-2]
    excess = chosen @ rows[:, :singles].T + rows[:, real] @ real_move - slack
    objective = chosen @ cost[:singles] + cost[real] @ real_move
    if is_piece.any():
        objective += excess[:, is_piece].max(axis=1)
    # Polishing will close a gap to a limit, or open one, as far as the real variables reach.
    real_effect = np.abs(rows[~is_piece, real]) @ (model.high - model.low) / 2
    closed = np.clip(excess[:, ~is_piece], -real_effect, real_effect)
    objective += closed @ prices[~is_piece]
    violation = np.maximum(excess[:, ~is_piece] - closed - 1e-9, 0).sum(axis=1)
    best = chosen[np.lexsort((objective, violation))[0]] > 0
    return (best, real_move) if best.any() else None


def _cheapest(variable: NDArray, costs: NDArray) -> NDArray:
    """Shape (combinations, moves), 1 where a move is made: the cheapest, of one move a variable."""
    totals, steps = np.zeros(1), []
    for each in np.unique(variable).tolist():
        options = np.append(np.flatnonzero(variable == each), len(variable))  # the last is no move
        sums = (totals[:, None] + np.append(costs[options[:-1]], 0.0)).ravel()
        kept = np.arange(len(sums))
        if len(sums) > _LISTED:
            kept = np.sort(np.argpartition(sums, _LISTED)[:_LISTED])
        totals = sums[kept]
        steps.append((kept // len(options), options[kept % len(options)]))
    chosen, rows = np.zeros((len(totals), len(variable) + 1)), np.arange(len(totals))
    place = rows
    for earlier, move in reversed(steps):
        chosen[rows, move[place]], place = 1.0, earlier[place]
    return chosen[:, :-1]
