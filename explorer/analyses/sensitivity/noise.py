"""Finds noise and rounding in the outputs. Either would pass for an effect of every input.

Each method moves a few designs of its sample to within a hair of others, so the check costs no run.
Only if such twins disagree is the model run again, to measure the noise.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import pdist

TWINS = 3
# Of a range. Not 0, so that noise which repeats at the same design, as a mesh's does, shows too.
_HAIR = 1e-6
# Of the output's standard deviation: less noise than this moves no index by over 0.0001.
NEGLIGIBLE = 0.01
# Lower, since the difference between two noisy runs may be small by chance.
SUSPICIOUS = NEGLIGIBLE / 5
_OFF_THE_GRID = 1e-3  # of a step
# Steps this fine beside the value come from its printed digits, and not from a count or a size.
_PRINTED_STEP = 1e-4


class NoiseShare(NamedTuple):
    """An output's variance between runs of the same design, as a share of its whole variance."""

    share: float
    error: float  # the standard error of the share


def beside(u: NDArray) -> NDArray:
    """Points a hair from `u`, toward the middle of the cube."""
    return u + np.where(u < 0.5, _HAIR, -_HAIR)


def make_twins(u: NDArray, among: int) -> NDArray:
    """Moves the closest pairs among the first rows of `u` together, which changes the sample
    least. Returns their rows, in the shape (2, pairs)."""
    pairs = np.column_stack(np.triu_indices(among, 1))[np.argsort(pdist(u[:among]))]
    chosen: list[NDArray] = []
    for pair in pairs:
        if not np.isin(pair, chosen).any():
            chosen.append(pair)
            u[pair[1]] = beside(u[pair[0]])
        if len(chosen) == TWINS:
            break
    return np.transpose(chosen)


def noise_of(differences: NDArray) -> NoiseShare:
    """From the differences within pairs of runs, in standard deviations of the output."""
    halves = differences[np.isfinite(differences)] ** 2 / 2
    if len(halves) < 2:
        return NoiseShare(0.0, 0.0)
    # A few pairs may agree by chance, so the error is at least that of normal noise.
    spread = max(halves.std(ddof=1), math.sqrt(2) * halves.mean())
    return NoiseShare(min(1.0, halves.mean()), spread / math.sqrt(len(halves)))


def rounding_step(y: NDArray, *, discrete_inputs: bool) -> float:
    """The step of the grid on which the values lie, if it looks like rounding; else 0."""
    values = np.unique(y)
    gaps = np.diff(values)
    if not gaps.size:
        return 0.0
    step = gaps.min()
    if np.abs(gaps / step - np.round(gaps / step)).max() > _OFF_THE_GRID:
        return 0.0
    if step <= _PRINTED_STEP * np.abs(values).max():
        return float(step)
    is_count_or_flag = len(values) == 2 or np.array_equal(values, np.round(values))
    return 0.0 if discrete_inputs or is_count_or_flag else float(step)
