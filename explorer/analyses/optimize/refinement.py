"""Takes the best design to its last digits, after measuring the resolution of the model there."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.explain.shadow_prices import ON_BOUND, Prices, smooth_prices
from explorer.analyses.optimize.goal import FINE, HUGE, ROUNDINGS, Cube, Point, Task, visit
from explorer.analyses.optimize.local.polish import (
    SMALL_RADIUS,
    make_strictly_feasible,
    polish,
    smooth_descent,
)
from explorer.analyses.optimize.tracker import Design, Tracker
from explorer.noise import noise_along_line
from explorer.precision import EPSILON, LAST_DIGITS, printed_precision

# Scales are measured again, and the design polished again, while a pass gains this share.
_MOST_PASSES, _LARGE_GAIN = 8, 1e-3
# A polish still stands if the resolution has since become at most this many times finer.
_SLIGHTLY_FINER = 30
# Designs whose objectives differ by less are equal.
_EQUAL = 1e-8
# A refined design is replaced only by one that gains more than leaning on its limits could.
_REAL_GAIN = 3e-7
# An objective below this share of its scale may be 0, or merely small beside wide ranges.
_LOOKS_ZERO = 1e-7
# To find out, variables are shortened until it varies by this many times its value along each.
_VARIATION_IN_VALUE, _STRONGEST_ZOOM, _MOST_ZOOMS = 1e2, 1e-4, 2
# An objective with more noise than this share of itself is 0 but for round-off.
_ALL_ROUND_OFF = 1e-5
# Noise of this share of a variation would pass for curvature, unless it is allowed for.
_SPOILING_NOISE = 1e-5
# A variable that moves no value by this share of its scale has no effect.
_NO_EFFECT = 1e-8
# Variation is measured over this share of the natural lengths; further where there is noise.
_NEAR, _NEAR_IN_NOISE = 0.01, 0.05
# A change on one side that is this many times the other side's, and the value itself, is a wall
# some way off. It says nothing about the point.
_WALL = 1e3
# Lines of points run towards a place this many natural lengths away. They begin a little way
# off the point, which may lie on a kink.
_FAR, _ASIDE = 0.15, 1e-3
# Their spacings, in natural lengths. A value that stays flat is probed more widely.
_SPACINGS = (1e-7, 1e-5, 1e-4, 1e-3, 5e-3, 2.4e-2)
# Noise below these shares of a value's change is ignored, or at least not measured twice.
_NO_NOISE, _FAINT_NOISE = 1e-13, 1e-10
# A value that changes by less than this share of itself is flat on the finest line anyway.
_HARDLY_VARIES = 1e-8
# Printed digits explain a flat line if their steps are below this share of the value's change.
_FINE_STEPS = 1e-2


def calibrate_at(
    tracker: Tracker, point: Point, rng: np.random.Generator, *, each_variable: bool, noise: bool
) -> NDArray:
    """Measure the scales about a point, and return each value's variation in each direction.

    Without `each_variable` there is one direction, at random.
    """
    scales, free = tracker.scales, tracker.lattice.free(point.u)
    if tracker.best is not None and (design := tracker.recall(point.u) or tracker.best):
        scales.stand_at(point.values, design.answers.limits[design.row])
    directions = np.eye(len(free)) if each_variable else rng.uniform(-1, 1, (1, len(free)))

    def probe() -> Task[NDArray]:
        return variation(scales.cube, point, free, directions, scales.offset, scales.noise)

    tasks: list[Task[Any]] = [probe()]
    if noise:
        tasks.append(estimate_noise(scales.cube, point, free, scales.offset, rng))
    changes, *found = tracker.run(tasks)
    if found and found[0] is not None:
        is_news = found[0].level > 2 * scales.noise + _SPOILING_NOISE * changes.max(axis=0)
        scales.take_noise(*found[0])
        if is_news.any():
            (changes,) = tracker.run([probe()])
    scales.take_variation(np.hypot.reduce(changes, axis=0), point.values)
    if not tracker.goal.holds(tracker.point):
        tracker.rank_again()
    return changes


def repeat_best(tracker: Tracker) -> None:
    """Where no line of points has shown whether the model is noisy, run one design again."""
    scales = tracker.scales
    if tracker.has_succeeded and not scales.noise_is_known and len(tracker.point.u):
        first, second = tracker.point.values, tracker.evaluate_aside(tracker.point.u[None])[0]
        # One difference says little about the size of the noise, so only its presence is kept.
        scales.is_random = np.abs(second - first) > LAST_DIGITS * np.abs(first + scales.offset)


class Refinement:
    """Call it to refine the tracker's best design. It costs nothing if that has been done.

    Attributes:
        design: the design that was last refined.
        converged: whether the conditions of an optimum hold there.
        is_improving: whether it was still gaining when the passes ran out.
        is_on_plateau: whether some variable has no effect there on any value.
        prices: its prices, if they are wanted and the optimum is smooth.
    """

    def __init__(self, tracker: Tracker, rng: np.random.Generator, priced: bool) -> None:
        self.tracker, self.rng, self.priced = tracker, rng, priced
        self.design: Design | None = None
        self.converged = self.is_improving = self.is_on_plateau = False
        self.prices: Prices | None = None

    @property
    def is_current(self) -> bool:
        return self.design is not None and self.design is self.tracker.best

    def __call__(self, polished: Point | None = None) -> bool:
        """`polished` is where a polish at the finest precision has just ended, if one has."""
        tracker = self.tracker
        if self.is_current or not tracker.has_succeeded:
            return self.converged
        self.design, self.prices, self.converged = None, None, False
        if len(tracker.lattice.free(tracker.point.u)):
            polished = self._polish(polished)
            if tracker.goal.holds(tracker.point):
                self.settle()
        else:
            tracker.scales.narrow(tracker.point.values)
        self.design = tracker.best
        if self.design and tracker.lattice.has_reals and tracker.goal.holds(tracker.point):
            tracker.least_gain = tracker.goal.resolution(tracker.point.values[0], _REAL_GAIN)
            tracker.least_gain -= tracker.goal.noise[0]
            tracker.least_gain += 0.0 if polished is None else tracker.goal.worth_of_slack(polished)
            if self.priced and self.converged:
                self.prices = smooth_prices(tracker, self.design)
        return self.converged

    def settle(self) -> None:
        """Move the best design onto the bounds that it all but touches, and inside its limits."""
        tracker = self.tracker
        goal, point, free = tracker.goal, tracker.point, tracker.lattice.free(tracker.point.u)
        u, near = point.u.copy(), ON_BOUND * goal.cube.natural_lengths(point.u)[free]
        u[free] = np.where(np.abs(u[free] - 0.5) > 0.5 - near, np.round(u[free]), u[free])
        tracker.fixed = True
        try:
            if (u != point.u).any():
                (moved,) = tracker.run([visit(goal.cube, u)])
                if not goal.gains(point, moved, _EQUAL) and (design := tracker.recall(moved.u)):
                    tracker.set_best(design)
            (inside,) = tracker.run([make_strictly_feasible(goal, tracker.point, free)])
            if inside is not tracker.point and (design := tracker.recall(inside.u)):
                tracker.set_best(design)
        finally:
            tracker.fixed = False

    def _polish(self, end: Point | None) -> Point | None:
        tracker, scales = self.tracker, self.tracker.scales
        for _ in range(_MOST_PASSES):
            if (cube := scales.cube).focus is not None:  # those lengths were for another design
                scales.take_cube(replace(cube, lengths=np.ones(len(cube.zero)), focus=None))
            point, before = tracker.point, tracker.goal.resolution(tracker.point.values[0], FINE)
            is_sound = end is not None and end.converged
            has_noise = bool(scales.noise.any()) or not scales.noise_is_known
            remeasure = has_noise or (end is not None and not is_sound)
            changes = calibrate_at(tracker, point, self.rng, each_variable=True, noise=remeasure)
            goal = tracker.goal
            self.is_improving = False
            self.is_on_plateau = bool((changes <= _NO_EFFECT * scales.scale).all(axis=1).any())
            if goal.holds(point) and self._looks_zero():
                self._zoom(changes)
                goal = tracker.goal
            if end is not None and is_sound and goal.holds(end) and goal.holds(tracker.point):
                is_as_fine = _SLIGHTLY_FINER * goal.resolution(point.values[0], FINE) >= before
                if is_as_fine and not goal.gains(tracker.point, end, _EQUAL):
                    self.converged = True
                    break
            free = tracker.lattice.free(tracker.point.u)
            task = polish(goal, tracker.point, free, precision=FINE, trust_radius=SMALL_RADIUS)
            (end,) = tracker.run([task])
            self.converged = end.converged
            if not goal.gains(tracker.point, point, _LARGE_GAIN):
                break
            self.is_improving = goal.holds(point)
        return end

    def _looks_zero(self) -> bool:
        objective, goal = abs(self.tracker.point.values[0]), self.tracker.goal
        return bool(10 * goal.noise[0] < objective < _LOOKS_ZERO * goal.scale[0])

    def _zoom(self, changes: NDArray) -> None:
        """Shorten the natural lengths for good, if that shows an objective which is not 0."""
        tracker, scales = self.tracker, self.tracker.scales
        cube, scale = scales.cube, scales.scale.copy()
        free = tracker.lattice.free(tracker.point.u)
        for _ in range(_MOST_ZOOMS):
            wanted = _VARIATION_IN_VALUE * abs(tracker.point.values[0])
            factors = np.sqrt(wanted / np.maximum(changes[:, 0], wanted))
            shorter = scales.cube.lengths.copy()
            natural = scales.cube.natural_lengths(tracker.point.u)[free]
            shortened = natural * np.maximum(factors, _STRONGEST_ZOOM)
            shorter[free] = np.where(factors < 1, shortened, shorter[free])
            scales.take_cube(replace(scales.cube, lengths=shorter, focus=tracker.point.u))
            changes = calibrate_at(
                tracker, tracker.point, self.rng, each_variable=True, noise=False
            )
            task = smooth_descent(tracker.goal, tracker.point, free, FINE, SMALL_RADIUS)
            ((end, _),) = tracker.run([task])
            objective = abs(tracker.point.values[0])
            if objective == 0:
                break
            if objective >= _LOOKS_ZERO * tracker.goal.scale[0]:
                if not end.converged:
                    break
                variables = np.flatnonzero(scales.cube.lengths < 1).tolist()
                lines = (
                    roughness(scales.cube, tracker.point, each, self.rng) for each in variables
                )
                if max(tracker.run(lines), default=np.inf) < _ALL_ROUND_OFF * objective:
                    scales.take_cube(replace(scales.cube, focus=tracker.point.u))
                    return
                break
        scales.scale = scale
        scales.take_cube(cube)


class Noise(NamedTuple):
    level: NDArray
    # Whether it is only the rounding of printed digits.
    printed: NDArray[np.bool_]


def variation(
    cube: Cube, point: Point, free: NDArray, directions: NDArray, offset: NDArray, noise: NDArray
) -> Task[NDArray]:
    """Shape (directions, values): the change over a natural length, from slope and curvature."""
    share = _NEAR_IN_NOISE if noise.any() else _NEAR
    x, moves = point.u[free], share * directions * cube.natural_lengths(point.u)[free]
    moves = np.where(np.abs(x + moves - 0.5) > 0.5, -moves, moves)
    points = point.u[None].repeat(2 * len(moves), axis=0)
    points[:, free] = np.clip(x + np.concatenate([moves, -moves]), 0, 1)
    changes = (yield cube.inside(points)) - point.values
    changes[~(np.abs(changes) < HUGE / 2) & (np.abs(point.values) < HUGE / 2)] = 0.0
    changes[np.abs(changes) <= ROUNDINGS * EPSILON * np.abs(point.values + offset)] = 0.0
    changes[:, np.abs(point.values) == HUGE] = 0.0
    up, down = changes[: len(moves)], changes[len(moves) :]
    size = np.maximum(np.minimum(np.abs(up), np.abs(down)), np.abs(point.values + offset))
    most = np.where(size > 0, _WALL * size, np.inf)
    slope = np.minimum(np.maximum(np.abs(up), np.abs(down)), most)
    has_room = (np.abs(x - moves - 0.5) <= 0.5).all(axis=1, keepdims=True) & (up * down != 0)
    curvature = np.clip(np.abs(up + down) - 4 * noise, 0, most) * has_room
    return np.nan_to_num(slope / share + curvature / share**2)


def estimate_noise(
    cube: Cube, point: Point, free: NDArray, offset: NDArray, rng: np.random.Generator
) -> Task[Noise | None]:
    """From high differences along a line (Moré and Wild), or from the digits that are printed.

    A model without noise costs six points. None if the model fails beside the point.
    """
    line = _line(cube, point, free, rng)
    found = (yield line.at(np.append(_ASIDE + _SPACINGS[0] * np.arange(5), _FAR))) + offset
    near, far = found[:-1], found[-1]
    if np.isnan(near).any():
        return None
    is_finite = (np.abs(near) < HUGE / 2).all(axis=0)
    change = np.where(np.abs(far) < HUGE / 2, np.abs(far - near[0]), np.abs(near[0]))
    level = np.where(is_finite, noise_along_line(near), 0.0)
    level[level <= _NO_NOISE * change] = 0.0
    is_flat = is_finite & (np.diff(near, axis=0) == 0).any(axis=0)
    is_flat &= change > _HARDLY_VARIES * np.abs(near[0])
    printed, unsure = np.zeros(len(level), dtype=bool), (level > _FAINT_NOISE * change) | is_flat
    if is_flat.any():
        places = np.array([_FAR - _SPACINGS[0], *(_FAR * np.array([0.17, 0.41, 0.73]))])
        more = (yield line.at(places)) + offset
        # A value that is flat here and slopes there, such as max(0, x), has no steps.
        slopes_there = is_flat & (np.ptp(near, axis=0) == 0) & (np.abs(more[0] - far) > 0)
        precision = printed_precision(np.concatenate([near[:1], far[None], more[1:]]))
        printed = is_flat & precision.rounded & (precision.spacing(near[0]) < _FINE_STEPS * change)
        level = np.where(printed, precision.noise(near[0]), level)
        unsure &= ~printed & ~slopes_there
    if unsure.any():  # three lines, since one may cross a kink
        lines = [line, _line(cube, point, free, rng), _line(cube, point, free, rng)]
        levels = yield from _along_lines(lines, offset, unsure)
        level = np.where(unsure, np.median(levels, axis=0), level)
        level[level <= _NO_NOISE * change] = 0.0
    return Noise(level, printed)


def roughness(cube: Cube, point: Point, variable: int, rng: np.random.Generator) -> Task[float]:
    """The objective's scatter along one variable; infinite if round-off leaves it flat."""
    values = yield _line(cube, point, np.array([variable]), rng).at(
        _ASIDE * (1 + np.arange(7) / 10)
    )
    return float(noise_along_line(values[:, :1])[0]) if np.diff(values[:, 0]).all() else np.inf


class _Line(NamedTuple):
    origin: NDArray
    direction: NDArray

    def at(self, places: NDArray) -> NDArray:
        return self.origin + places[:, None] * self.direction


def _line(cube: Cube, point: Point, free: NDArray, rng: np.random.Generator) -> _Line:
    inward = np.where(point.u[free] > 0.5, -1, 1) * rng.uniform(0.3, 1, len(free))
    far = point.u.copy()
    far[free] += _FAR * inward * cube.natural_lengths(point.u)[free]
    direction = np.zeros(len(far))
    direction[free] = (cube.inside(far[None])[0] - point.u)[free] / _FAR
    return _Line(point.u, direction)


def _along_lines(lines: list[_Line], offset: NDArray, wanted: NDArray) -> Task[NDArray]:
    """Shape (lines, values): the noise at the finest spacing at which each value changes."""
    levels = np.zeros((len(lines), len(offset)))
    pending = np.tile(wanted, (len(lines), 1))
    for spacing in _SPACINGS:
        if not len(active := np.flatnonzero(pending.any(axis=1))):
            break
        places = _ASIDE + spacing * np.arange(7)
        values = (yield np.concatenate([lines[index].at(places) for index in active])) + offset
        for index, along in zip(active, np.split(values, len(active)), strict=True):
            shows = pending[index] & (np.ptp(along, axis=0) > 0)
            is_usable = shows & (np.abs(along) < HUGE / 2).all(axis=0)
            levels[index, is_usable] = noise_along_line(along)[is_usable]
            pending[index] &= ~shows & ~np.isnan(along).any()
    return levels
