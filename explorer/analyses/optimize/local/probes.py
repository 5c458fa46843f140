"""Measures a model about one point: how much each value varies, and how noisy it is."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.goal import HUGE, ROUNDINGS, Cube, Point, Task
from explorer.noise import noise_along_line
from explorer.precision import EPSILON, printed_precision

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
