"""The search for one objective: rounds of global search, polishing and discrete descent."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.evolution import Crowd, adaptive, scatter, with_pymoo
from explorer.analyses.optimize.goal import Goal, Spot
from explorer.analyses.optimize.lattice import Lattice
from explorer.analyses.optimize.ledger import Ledger
from explorer.analyses.optimize.polish import FINE, polish
from explorer.analyses.optimize.rough import grope, jitter
from explorer.analyses.optimize.survey import survey
from explorer.analyses.optimize.walk import Walk

_STARTS = 8
# Ends of polishing that differ by less are taken for the same optimum.
_SAME = 1e-5


class Search:
    """`thorough` asks for more rounds without a gain before it believes its best design.

    Attributes:
        ends: where each polish from a new start ended.
    """

    def __init__(self, ledger: Ledger, algorithm: Any, seed: int, thorough: bool) -> None:
        self.ledger, self.algorithm, self.thorough = ledger, algorithm, thorough
        self.lattice, self.rng = ledger.lattice, np.random.default_rng(seed)
        self.dimension = ledger.problem.space.dimension
        self.walk = Walk(ledger, ledger.goal, self.rng)
        self.ends: list[Spot] = []
        self._idle_starts = 0
        self._confirmed = False  # whether the last round came upon the best design by itself
        self._groped: list[Spot] = []

    def run(self) -> None:
        self._round(0)
        self._until_convinced()
        before = self.ledger.spot
        # Starts that agree have only found the widest basin; a narrow one may be deeper.
        found = survey(self.ledger, self.ends, self.rng)
        if self.ledger.goal.gains(found, before, _SAME):
            self.descend([found])
            self._until_convinced()

    def _until_convinced(self) -> None:
        ledger, quiet, deep_rounds = self.ledger, 0, 0
        while not self._convinced(quiet):
            # Where most starts find the best, more starts tell more than a long evolution does.
            is_easy = self._single_optimum() or (self._often() and self.dimension > 8 and not quiet)
            deep_rounds, before = deep_rounds + (not is_easy), ledger.spot
            self._round(0 if is_easy else deep_rounds)
            quiet = 0 if ledger.goal.gains(ledger.spot, before, _SAME) else quiet + 1

    def from_start(self, u: NDArray) -> None:
        """Go to the local optimum that this point leads to."""
        ledger, u = self.ledger, self.lattice.snap(u[None])
        start = Spot(u[0], ledger(u)[0])
        if not np.isnan(start.values[0]):
            ledger.calibrate(ledger(np.r_[u, u + self.rng.uniform(-0.1, 0.1, (4, len(u[0])))]))
            self.descend([start])

    def finish(self) -> bool:
        """Polish the best design to the last digits. True if that came to rest."""
        ledger, free = self.ledger, self.lattice.free(self.ledger.spot.u)
        goal, start = ledger.goal, ledger.spot
        if goal.noise.any():  # it may have been measured across a feature that is not here
            goal = replace(goal, noise=0 * goal.noise)
        (end,) = ledger.run([polish(goal, start, free, precision=FINE, reach=0.02)])
        return end.settled

    def rivals(self) -> list[Spot]:
        return [*self.ends, *self.walk.ends.values()]

    def _round(self, depth: int) -> None:
        """At depth 0 the global search only finds starts; deeper, it runs to its own end."""
        ledger, rng, dimension = self.ledger, self.rng, self.dimension
        size = int(np.clip(10 * dimension, 20, 60))
        if depth:
            size = int(np.clip(6 * dimension, 30, 120) * min(1.5 ** (depth - 1), 4))
        size = min(size, max(ledger.left // (30 if depth else 6), 4 if depth else 2))
        sample = scatter(ledger, size, rng)
        if np.isnan(ledger.spot.values[0]):
            return
        points = 6 * size
        if depth:
            points = min(size * (40 + 25 * dimension), 2 * ledger.left // 3)
        elif self.lattice.real.any():
            points = min(points, (ledger.left - 30 * (dimension + 1)) // 4)
        seed, best = int(rng.integers(1, 2**31)), sample
        if depth and self.algorithm is None:
            best = adaptive(ledger, sample, points, rng)
        elif points >= 2 * size >= 12 or self.algorithm is not None:
            best = with_pymoo(ledger, self.algorithm or "de", max(size, 6), points, seed)
        count = int(np.clip(ledger.left // (40 * (dimension + 1)), 1, _STARTS))
        # The sample's starts owe nothing to each other, so their agreement means something.
        starts = distinct(self.lattice, ledger.goal, best, -(-count // (4 if depth else 3)), [])
        self.descend(distinct(self.lattice, ledger.goal, sample, count, starts))

    def descend(self, starts: list[Spot]) -> None:
        ledger, lattice = self.ledger, self.lattice
        if not self.ends or ledger.noise.any():
            measure_noise(ledger, starts, self.rng)
        goal = self.walk.goal = ledger.goal
        rival = min(self.ends, key=goal.rank, default=None)
        ends = ledger.run(polish(goal, s, lattice.free(s.u), rival=rival) for s in starts)
        self._idle_starts += sum(not goal.gains(e, s) for e, s in zip(ends, starts, strict=True))
        ends.sort(key=goal.rank)
        self.ends += ends
        for end in ends:
            self.walk.remember(end)
        leader = min(map(self.walk.down, ends[: 2 if lattice.real.any() else 4]), key=goal.rank)
        if goal.gains(ledger.spot, leader, _SAME) and rival is None:
            leader = ledger.spot
        is_rough = not leader.settled or goal.noise.any() or goal.rank(leader)[0] > 0
        is_new = all(
            goal.gains(leader, old, _SAME) or lattice.distance(old.u, leader.u) > 0.05
            for old in self._groped
        )
        free = lattice.free(leader.u)
        if is_rough and is_new and len(free) and not goal.gains(ledger.spot, leader, 0.05):
            if goal.equality.any():  # which no random step can keep
                leader = self._along_steps(leader, free)
            self._groped += ledger.run([grope(goal, leader, free, 0.02, self.rng)])
            if goal.gains(self._groped[-1], leader):
                (end,) = ledger.run([polish(goal, self._groped[-1], free, reach=0.02)])
                leader = min(self.walk.down(end), self._groped[-1], key=goal.rank)
        is_beside = is_rough and lattice.distance(leader.u, ledger.spot.u).max() < 0.05
        self._confirmed = is_beside or not goal.gains(ledger.spot, leader, _SAME)

    def _along_steps(self, spot: Spot, free: NDArray) -> Spot:
        """A jump at some value of one variable stops polishing, until that variable is held."""
        ledger, goal = self.ledger, self.ledger.goal
        for _ in range(3 * (goal.rank(spot)[0] < 1e-2)):
            others = (np.delete(free, index) for index in range(len(free)))
            ends = ledger.run(polish(goal, spot, sides, reach=0.02) for sides in others)
            (end,) = ledger.run([polish(goal, min(ends, key=goal.rank), free, reach=0.02)])
            if not goal.gains(end, spot):
                break
            spot = end
        return spot

    def _hits(self) -> int:
        goal, best = self.ledger.goal, self.ledger.spot
        return sum(not goal.gains(best, end, _SAME) for end in self.ends)

    def _single_optimum(self) -> bool:
        """Whether the starts all slid down to one value, save a few that got stuck."""
        goal, count = self.ledger.goal, len(self.ends)
        optima = sum(end.settled and goal.rank(end)[0] == 0 for end in self.ends)
        agree = self._hits() >= max(optima, 0.7 * count, 1)
        return agree and self._idle_starts <= count / 2 and not len(self.lattice.discrete)

    def _convinced(self, quiet: int) -> bool:
        ledger = self.ledger
        if np.isnan(ledger.spot.values[0]):
            return quiet > 3
        # A budget buys certainty while most of it is left.
        more = 2 * (self.thorough and ledger.used < ledger.budget / 3)
        if self._single_optimum() and self._hits() >= 5:
            return quiet >= more + (ledger.goal.rank(ledger.spot)[0] > 0)
        if self._often():
            return quiet >= 1 + more
        if not self._confirmed:
            return quiet >= 3 + 3 * more
        # With integers or choices the starts differ anyway, so their spread says nothing.
        is_mixed = self.lattice.real.any() and len(self.lattice.discrete)
        return quiet >= (1 if is_mixed else 2) + more

    def _often(self) -> bool:
        return self._hits() >= 0.4 * len(self.ends) and self._idle_starts <= len(self.ends) / 2


def distinct(
    lattice: Lattice, goal: Goal, crowd: Crowd, count: int, taken: list[Spot]
) -> list[Spot]:
    """Add the crowd's best points that lie apart, until there are `count`."""
    taken, terms = list(taken), goal.terms(*crowd)
    order = goal.order(terms)
    order = order[~np.isnan(terms[order, 0])]
    u, apart = crowd.u[order], np.full(len(order), np.inf)
    for spot in taken:
        apart = np.minimum(apart, lattice.distance(u, spot.u))
    for radius in (0.25, 0.1, 0.02):
        while len(taken) < count and (apart > radius).any():
            row = (apart > radius).argmax()
            taken.append(Spot(u[row], crowd.values[order[row]]))
            apart = np.minimum(apart, lattice.distance(u, u[row]))
    return taken


def measure_noise(ledger: Ledger, spots: list[Spot], rng: np.random.Generator) -> None:
    """One clean probe is believed. A rough one is repeated, as it may have crossed a kink."""
    spots = [spot for spot in spots if len(ledger.lattice.free(spot.u))]
    if not spots or ledger.left < 80:
        return
    probes = [jitter(spot, ledger.lattice.free(spot.u), rng) for spot in (3 * spots)[:3]]
    found = ledger.run(probes[:1])
    if (found[0] > 1e-13 * ledger.scale).any():
        found += ledger.run(probes[1:])
    noise = np.median(found, axis=0)
    ledger.noise = np.where(noise > 1e-13 * ledger.scale, noise, 0.0)
    ledger.rescale(ledger.scale)
