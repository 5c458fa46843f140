"""The search for one objective: one descent first, then more starts until they are convincing.

Unless the budget is large, it only ends the search and does not steer it. A raised budget
therefore asks for the same designs first, and a store of runs has them.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.goal import FINE, Point, Population, joined
from explorer.analyses.optimize.local.cma_es import local_cma_es
from explorer.analyses.optimize.local.polish import (
    LARGE_RADIUS,
    NEARLY_FEASIBLE,
    SMALL_RADIUS,
    polish,
)
from explorer.analyses.optimize.local.sqp import Iterate
from explorer.analyses.optimize.refinement import Refinement, calibrate_at
from explorer.analyses.optimize.search.discrete_descent import DiscreteDescent
from explorer.analyses.optimize.search.evolution import shade, with_pymoo
from explorer.analyses.optimize.search.sampling import (
    MOST_SURVEYED_VARIABLES,
    Survey,
    distinct,
    lagrangian_above,
    latin_hypercube,
    screen,
    strongest_objection,
)

# The first point is this far off the centre at most. The centre itself may be a saddle, and its
# round numbers would hide how many digits the model prints.
_OFF_CENTRE = 0.02
# Starts in the first round, of which so many may be narrow basins; and in each later round.
_FIRST_STARTS, _NARROW_STARTS, _STARTS = 5, 3, 8
# A dense survey is itself evidence, so fewer starts do; and none if it bears out the Lagrangian.
_STARTS_IF_DENSE = 3
# Ends of polishing that differ by less than this share are taken for the same optimum.
_SAME = 1e-5
# There is one optimum if so many starts reach it, and this share of all; the rest got stuck.
_CONVINCING_HITS, _NEARLY_ALL = 5, 0.7
# The best is found often if this share of the starts reaches it. Above so many variables, more
# starts then tell more than a long evolution does.
_OFTEN, _MANY_VARIABLES = 0.4, 8
# A population has so many points a variable, within limits: in a quick round, and in a deep one.
_QUICK_SIZE, _DEEP_SIZE = (10, 20, 60), (6, 30, 120)
# Each deep round's population grows by this factor, up to this many times the first.
_GROWTH, _MOST_GROWTH = 1.5, 4
_QUICK_GENERATIONS, _DEEP_GENERATIONS, _DEEP_GENERATIONS_PER_VARIABLE = 6, 40, 25
# From this budget on, a deep round is shortened so that it converges before the budget ends.
# Such a model is cheap, and its optimum matters more than the reuse of its runs.
_LARGE_BUDGET = 10_000
# So many of a round's best ends descend over the levels: with real variables, and without.
_DESCENTS_IF_MIXED, _DESCENTS = 2, 4
# CMA-ES takes over from a stalled end within this share of the best, unless it has been nearby.
_NEARLY_BEST, _NEARBY = 0.05, 0.05
# With more relative noise than this, it takes over from a converged end too.
_STRONG_NOISE = 1e-5
_MOST_PASSES_ALONG_JUMPS = 3
# Rounds in a row without a gain, after which the search ends with no success at all.
_BARREN_ROUNDS = 4


class Multistart:
    """`has_budget` asks for more rounds without a gain, while two thirds of the budget are left.

    Attributes:
        ends: where each polish from a new start ended.
        trail: the first polish's latest iterate, while it runs.
    """

    def __init__(self, refinement: Refinement, algorithm: Any, seed: int, has_budget: bool) -> None:
        self.refine, self.tracker = refinement, refinement.tracker
        self.algorithm, self.seed, self.has_budget = algorithm, seed, has_budget
        self.lattice, self.rng = self.tracker.lattice, np.random.default_rng(seed)
        self.dimension = self.tracker.problem.space.dimension
        self.descent = DiscreteDescent(self.tracker, self.rng)
        self.ends: list[Point] = []
        self.trail: list[Iterate] = []
        self._idle_starts = 0  # that gained nothing, as on a plateau
        self._confirmed = False  # whether the last round came upon the best design by itself
        self._cma_ends: list[Point] = []
        self._pymoo_runs, self._is_in_doubt = 0, False
        self._hits_needed = _CONVINCING_HITS

    def first_descent(self) -> None:
        """From the best design so far; with none, from the centre or else from a sample."""
        tracker = self.tracker
        if not tracker.has_succeeded and self.algorithm is not None:
            # It may know where the model works, as one with its own first point does.
            size = self._size(_QUICK_SIZE)
            with_pymoo(tracker, self.algorithm, size, self._quick_points(size), self._pymoo_seed())
        elif not tracker.has_succeeded:
            tracker(self._centre()[None])
        if not tracker.has_succeeded:
            latin_hypercube(tracker, 2 * self.dimension + 2, self.rng)
        if not tracker.has_succeeded:
            return
        start = end = tracker.point
        if len(free := self.lattice.free(start.u)) and not self.refine.is_current:
            noise = not tracker.scales.noise_is_known
            calibrate_at(tracker, start, self.rng, each_variable=False, noise=noise)
            task = polish(tracker.goal, start, free, precision=FINE, trail=self.trail)
            (end,) = tracker.run([task])
            self.trail.clear()
            self._idle_starts += not tracker.goal.gains(end, start)
        converged = self.refine(end)
        if not tracker.goal.gains(end, tracker.point, _SAME):
            end = end._replace(u=tracker.point.u, values=tracker.point.values, converged=converged)
        self.ends.append(end)

    def finish_descent(self) -> None:
        """Go on from the first descent's end: over the levels, and by CMA-ES where it is rough."""
        if self.ends:
            self._go_on_from(self.ends[:1])

    def explore(self, known_runs: Population | None) -> None:
        """The rounds of further starts. `known_runs` are points that the user gave, with values."""
        tracker = self.tracker
        if self.algorithm is not None and self._pymoo_runs == 0:
            self._evolve(0)
        if self.has_budget and self.ends and not len(self.lattice.discrete):
            # The budget may end within the first round, so get one second opinion before it.
            sample = latin_hypercube(tracker, 2 * self.dimension + 2, self.rng)
            self.descend(distinct(self.lattice, tracker.goal, sample, 1, self.ends))
        self._first_round(known_runs)
        quiet, deep_rounds, rounds = 0, 0, self._pymoo_runs
        while not self._is_convinced(quiet):
            is_easy = self._has_one_optimum() or not rounds
            is_easy |= self._is_found_often() and self.dimension > _MANY_VARIABLES and not quiet
            if not is_easy:
                deep_rounds += 1
            before = tracker.point if tracker.has_succeeded else None
            self._evolve(0 if is_easy else deep_rounds)
            if before is None:
                has_gained = tracker.has_succeeded
            else:
                has_gained = tracker.goal.gains(tracker.point, before, _SAME)
            # The first of these rounds is a short one, and proves nothing where starts disagree.
            is_evidence = rounds > 0 or self._has_one_optimum()
            quiet, rounds = quiet + 1 if is_evidence and not has_gained else 0, rounds + 1

    def descend(self, starts: Sequence[Point], narrow: Sequence[Point] = ()) -> None:
        """Polish the starts in step. Those in `narrow` basins must not leap out of them."""
        tracker, lattice, goal = self.tracker, self.lattice, self.tracker.goal
        if not (starts := [*narrow, *starts]):
            return
        rival = min(self.ends, key=goal.rank, default=None)
        # Once there are several optima, a better one may lie right beside the best.
        is_alone = rival and rival.converged and self._hits() == len(self.ends)
        optima = [rival] if rival and is_alone and not len(lattice.discrete) else []
        if rival and rival.nonsmooth and len(self.ends) == 1:
            rival = None  # starts that are left on their first kink would show nothing
        ends = tracker.run(
            polish(
                goal,
                start,
                lattice.free(start.u),
                trust_radius=SMALL_RADIUS if index < len(narrow) else LARGE_RADIUS,
                rival=rival,
                known=optima,
            )
            for index, start in enumerate(starts)
        )
        self._idle_starts += sum(not goal.gains(e, s) for e, s in zip(ends, starts, strict=True))
        ends.sort(key=goal.rank)
        self.ends += ends
        self._go_on_from(ends)

    @property
    def is_unanimous(self) -> bool:
        """Whether every start so far has led to the best design, and that is on no plateau."""
        return not self.refine.is_on_plateau and (not self.ends or self._hits() == len(self.ends))

    def rivals(self) -> list[Point]:
        return [*self.ends, *self.descent.ends.values()]

    def _pymoo_seed(self) -> int:
        self._pymoo_runs += 1
        return int(self.rng.integers(1, 2**31))

    def _centre(self) -> NDArray:
        u = 0.5 + self.rng.uniform(-_OFF_CENTRE, _OFF_CENTRE, self.dimension)
        rules = self.tracker.problem.rules
        if rules is None or rules.allows(self.lattice.snap(u[None]))[0]:
            return u
        # The nearest allowed point lies on the rules' edge, where a model is at its worst.
        return rules.sample(8 * self.dimension, self.seed).mean(axis=0)

    def _size(self, rule: tuple[int, int, int]) -> int:
        per_variable, least, most = rule
        return min(max(per_variable * self.dimension, least), most)

    def _quick_points(self, size: int) -> int:
        """The user's algorithm leaves most of a small budget for polishing what it finds."""
        points = _QUICK_GENERATIONS * size
        return points if self.algorithm is None else min(points, self.tracker.budget.left // 4)

    def _first_round(self, known_runs: Population | None) -> None:
        tracker, lattice = self.tracker, self.lattice
        if (
            tracker.has_succeeded
            and lattice.has_reals
            and self.dimension <= MOST_SURVEYED_VARIABLES
        ):
            starts, narrow = self._starts_from_survey(Survey(tracker, self.seed))
        else:
            sample = latin_hypercube(tracker, self._size(_QUICK_SIZE), self.rng)
            starts, narrow = self._starts_from(sample, _FIRST_STARTS, []), []
        if not tracker.has_succeeded:
            return
        if len(lattice.discrete) and self.algorithm is None:  # where starts never agree
            size = self._size(_QUICK_SIZE)
            best = with_pymoo(tracker, "de", size, self._quick_points(size), self._pymoo_seed())
            starts += distinct(lattice, tracker.goal, best, _NARROW_STARTS, [])
        if known_runs and (
            given := distinct(lattice, tracker.goal, known_runs, _NARROW_STARTS, self.ends)
        ):
            visited = tracker.visit(np.array([point.u for point in given]))
            starts += [point for point in visited if not point.failed]
        self.descend(starts, narrow)

    def _starts_from_survey(self, survey: Survey) -> tuple[list[Point], list[Point]]:
        """Starts from anywhere, and starts in narrow basins."""
        goal, sample = self.tracker.goal, survey.sample
        if survey.is_dense and self.ends and self.is_unanimous:
            above = lagrangian_above(goal, self.ends[0], sample)
            if above is not None and np.count_nonzero(above > 0) > len(above) / 2:
                self._hits_needed, self._idle_starts = 1, 0
                return [], survey.local_minima(np.argsort(above), self.ends)[:_NARROW_STARTS]
        count = _FIRST_STARTS
        if survey.is_dense:
            count, self._hits_needed = _STARTS_IF_DENSE, _STARTS_IF_DENSE + 1
        narrow = survey.local_minima(goal.order(goal.terms(*sample)), self.ends)[:_NARROW_STARTS]
        return self._starts_from(sample, max(count - len(narrow), 1), narrow), narrow

    def _starts_from(self, sample: Population, count: int, taken: list[Point]) -> list[Point]:
        goal = self.tracker.goal
        starts = strongest_objection(goal, self.ends[0], sample) if self.ends else []
        # No point of a sample meets an equality, so it cannot show that there is no better basin.
        self._is_in_doubt = bool(starts) and goal.has_equality
        taken = [*self.ends, *taken, *starts]
        return starts + distinct(self.lattice, goal, sample, count - len(starts), taken)

    def _evolve(self, depth: int) -> None:
        """At depth 0 the global search only finds starts; deeper, it runs to its own end."""
        tracker, lattice, rng = self.tracker, self.lattice, self.rng
        if depth:
            size = int(self._size(_DEEP_SIZE) * min(_GROWTH ** (depth - 1), _MOST_GROWTH))
            points = size * (_DEEP_GENERATIONS + _DEEP_GENERATIONS_PER_VARIABLE * self.dimension)
        else:
            size = self._size(_QUICK_SIZE)
            points = self._quick_points(size)
        if depth and (not self.has_budget or tracker.budget.calls >= _LARGE_BUDGET):
            points = min(points, 2 * tracker.budget.left // 3)
        sample = latin_hypercube(tracker, size, rng)
        if not tracker.has_succeeded:
            return
        if depth and self.algorithm is None:
            best = shade(tracker, sample, points, rng)
        else:
            best = with_pymoo(tracker, self.algorithm or "de", size, points, self._pymoo_seed())
        if not lattice.has_reals:
            best = joined(best, screen(tracker, rng))
        # The sample's starts owe nothing to each other, so their agreement means something.
        starts = distinct(lattice, tracker.goal, best, 2 if depth else 3, [])
        # Where the first round has plainly disagreed, more of them would only say so again.
        if depth or self.algorithm is not None or self._is_found_often() or len(self.ends) < 2:
            starts += distinct(lattice, tracker.goal, sample, _STARTS - len(starts), starts)
        self.descend(starts)

    def _go_on_from(self, ends: list[Point]) -> None:
        tracker, lattice, goal = self.tracker, self.lattice, self.tracker.goal
        for end in ends:
            self.descent.remember(goal, end)
        count = _DESCENTS_IF_MIXED if lattice.has_reals else _DESCENTS
        leader = min((self.descent.descend(goal, end) for end in ends[:count]), key=goal.rank)
        is_noisy = goal.noise[0] > _STRONG_NOISE * min(goal.scale[0], abs(leader.values[0]))
        is_rough = not leader.converged or is_noisy or goal.relative_noise > _STRONG_NOISE
        is_rough = lattice.has_reals and (is_rough or not goal.holds(leader))
        if is_rough and not goal.gains(tracker.point, leader, _NEARLY_BEST):
            leader = self._by_ranks(leader)
        is_beside = is_rough and lattice.distance(leader.u, tracker.point.u).max() < _NEARBY
        self._confirmed = is_beside or not goal.gains(tracker.point, leader, _SAME)
        if not self.refine.is_current:
            before = tracker.point
            self.refine()
            if tracker.goal.gains(tracker.point, before, _SAME):  # its scales were out of date
                self.ends.append(tracker.point._replace(converged=self.refine.converged))
                self.descent.descend(tracker.goal, tracker.point)

    def _by_ranks(self, leader: Point) -> Point:
        """Go on with CMA-ES where slopes are of no use, unless it has been here before."""
        tracker, lattice, goal = self.tracker, self.lattice, self.tracker.goal
        free = lattice.free(leader.u)
        for old in self._cma_ends:
            if not goal.gains(leader, old, _SAME) and lattice.distance(old.u, leader.u) <= _NEARBY:
                return leader
        if not len(free):
            return leader
        if goal.has_equality:  # which no random step can keep
            leader = self._along_jumps(leader, free)
        (found,) = tracker.run([local_cma_es(goal, leader, free, SMALL_RADIUS, self.rng)])
        self._cma_ends.append(found)
        if not goal.gains(found, leader):
            return leader
        (end,) = tracker.run([polish(goal, found, free, trust_radius=SMALL_RADIUS)])
        return min(self.descent.descend(goal, end), found, key=goal.rank)

    def _along_jumps(self, point: Point, free: NDArray) -> Point:
        """A jump at some value of one variable stops polishing, until that variable is held."""
        tracker, goal = self.tracker, self.tracker.goal
        if goal.rank(point)[0] >= NEARLY_FEASIBLE:
            return point
        for _ in range(_MOST_PASSES_ALONG_JUMPS):
            others = (np.delete(free, index) for index in range(len(free)))
            ends = tracker.run(
                polish(goal, point, variables, trust_radius=SMALL_RADIUS) for variables in others
            )
            (end,) = tracker.run(
                [polish(goal, min(ends, key=goal.rank), free, trust_radius=SMALL_RADIUS)]
            )
            if not goal.gains(end, point):
                break
            point = end
        return point

    def _hits(self) -> int:
        goal, best = self.tracker.goal, self.tracker.point
        return sum(not goal.gains(best, end, _SAME) for end in self.ends)

    def _starts_move(self) -> bool:
        return self._idle_starts <= len(self.ends) / 2

    def _has_one_optimum(self) -> bool:
        """Whether the starts all slid down to one value, save a few that got stuck."""
        # Starts agree on a plateau whether or not a better design lies beyond its edge.
        if len(self.lattice.discrete) or not self.ends or self.refine.is_on_plateau:
            return False
        optima = sum(end.converged and self.tracker.goal.holds(end) for end in self.ends)
        return self._hits() >= max(optima, _NEARLY_ALL * len(self.ends)) and self._starts_move()

    def _is_found_often(self) -> bool:
        return bool(self.ends) and self._hits() >= _OFTEN * len(self.ends) and self._starts_move()

    def _is_convinced(self, quiet: int) -> bool:
        """Whether so many rounds in a row without a gain are enough, given how the starts ended."""
        tracker = self.tracker
        if not tracker.has_succeeded:
            return quiet >= _BARREN_ROUNDS
        has_spare_budget = self.has_budget and tracker.budget.used < tracker.budget.calls / 3
        more = 2 if has_spare_budget else 0
        if self._has_one_optimum() and self._hits() >= self._hits_needed:
            needed = 1 if self._is_in_doubt or not tracker.goal.holds(tracker.point) else 0
        elif self._hits() >= max(2 * _CONVINCING_HITS, _NEARLY_ALL * len(self.ends)):
            is_plain = self._starts_move() and not self.refine.is_on_plateau
            needed = 0 if is_plain and tracker.goal.holds(tracker.point) else 1
        elif self._is_found_often():
            needed = 1
        elif not self._confirmed:
            needed, more = 3, 3 * more
        elif self.lattice.has_reals and len(self.lattice.discrete):
            needed = 1  # with levels the starts differ anyway, so their spread says nothing
        else:
            needed = 2
        return quiet >= needed + more
