"""Sobol indices by the estimators of Saltelli et al. (2010), and a quick bootstrap of them.

Outputs have the shape (outputs, blocks, rows). The blocks are the samples A and B, then A with
each input in turn taken from B, then for second order B with each input taken from A. Every index
is a ratio of sums over rows, so all resamples of all outputs are one product: counts × terms.
"""

import math
from collections.abc import Collection, Iterable, Iterator
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy.stats import t as student

from explorer.noise import TWINS, beside
from explorer.shared_state import one_blas_thread

RESAMPLES = 100
LEAST_ROWS = 16
# SALib takes ten times as long as `from_sums`, which is a tenth of a second for so many values.
MOST_FOR_SALIB = 500_000
_LEAST_VARYING = 10  # rows; with fewer, a resample of SALib's may be constant, and it warns
_FLOATS_AT_ONCE = 500_000
_LEAST_VARIANCE = 1e-12  # if A and B show no more than round-off, no share of it is defined
_MOMENTS = 3  # the terms that come before the indices' own: rows, mean and mean square
# With fewer designs than this behind the variance, a sample cannot see its own error.
_LEAST_EFFECTIVE_SIZE, _LEAST_WITH_A_HEAVY_TAIL = 10, 100
# The standard error is itself estimated, from fourth powers, so Student's t gets only one degree of
# freedom for this many effective designs. It is set so that the intervals cover in 95%.
_DESIGNS_FOR_A_DEGREE = 4
# Hill's estimate takes the largest 1% of the deviations, within these counts.
_LEAST_IN_TAIL, _MOST_IN_TAIL = 10, 50
_HEAVY_TAIL = 0.38  # a tail index; at 0.5 the variance is infinite


def index_count(inputs: int, second_order: bool) -> int:
    """S1 of each input, ST of each, and S2 of each pair in the order of `np.triu_indices`."""
    return 2 * inputs + (math.comb(inputs, 2) if second_order else 0)


class Blocks:
    """The layout of a sample for inputs that each own some columns of the cube."""

    def __init__(self, groups: Collection[list[int]], dimension: int, second_order: bool) -> None:
        self.inputs, self.second_order = len(groups), second_order
        self.own = np.zeros((self.inputs, dimension), dtype=bool)
        for row, columns in zip(self.own, groups, strict=True):
            row[columns] = True
        none = np.zeros((1, dimension), dtype=bool)
        # For each block, the columns that it takes from B and not from A.
        self.from_b = np.concatenate(
            [none, ~none, self.own, *([~self.own] if second_order else [])]
        )

    def __len__(self) -> int:
        return len(self.from_b)

    def mixed(self, a: NDArray, b: NDArray) -> NDArray:
        """Shape (blocks, rows, dimension)."""
        return np.where(self.from_b[:, None], b, a)

    def make_twins(self, a: NDArray, b: NDArray) -> NDArray:
        """Where B has an input closest to A's, moves it closer still. Only the rows that every n
        has are searched, so that a larger n asks for the same designs."""
        distances = np.abs(a - b)[:LEAST_ROWS] @ self.own.T
        rows = np.argsort(distances.min(axis=1))[:TWINS]
        inputs = distances[rows].argmin(axis=1)
        b[rows] = np.where(self.own[inputs], beside(a[rows]), b[rows])
        return np.array([rows, (2 + inputs) * len(a) + rows])

    def named(self, flat: NDArray, suffix: str = "") -> dict[str, NDArray]:
        """S1, ST and S2 of an array of shape (outputs, indices)."""
        first, total, pairs = np.split(flat, [self.inputs, 2 * self.inputs], axis=1)
        named = {f"S1{suffix}": first, f"ST{suffix}": total}
        if self.second_order:
            square = np.full((len(flat), self.inputs, self.inputs), np.nan)
            j, k = np.triu_indices(self.inputs, 1)
            square[:, j, k] = square[:, k, j] = pairs
            named[f"S2{suffix}"] = square
        return named


def by_salib(y: NDArray, names: list[str]) -> NDArray:
    """As `by_sums`, which steps in where SALib would answer 0: to a NaN, and to no variance."""
    from SALib.analyze.sobol import analyze

    varying = np.count_nonzero(np.abs(y[:2] - np.median(y[:2])) > _LEAST_VARIANCE**0.5)
    if np.isnan(y).any() or varying < 2 * _LEAST_VARYING:
        return by_sums(y, len(names))
    second_order = len(y) > len(names) + 2
    in_its_order = np.vstack([y[:1], y[2:], y[1:2]]).T.ravel()
    problem = {"num_vars": len(names), "names": names}
    # Its slow bootstrap cannot be switched off, and without a seed it uses the global generator.
    found = analyze(problem, in_its_order, second_order, num_resamples=2, seed=1)
    pairs = found["S2"][np.triu_indices(len(names), 1)] if second_order else []
    return np.r_[found["S1"], found["ST"], pairs]


def by_sums(y: NDArray, inputs: int) -> NDArray:
    """The indices of one output, of shape (blocks, rows), each from the rows that hold all of the
    designs it needs."""

    def of(blocks: NDArray, inputs: int) -> NDArray:
        step = rows_at_once(blocks[None], inputs)
        pieces = (blocks[None, :, i : i + step] for i in range(0, y.shape[1], step))
        return from_sums(np.sum([row_terms(each, inputs).sum(axis=-1) for each in pieces], 0))[0]

    if not np.isnan(y).any():
        return of(y, inputs)
    first, total = np.transpose([of(y[[0, 1, 2 + j]], 1) for j in range(inputs)])
    pairs = combinations(range(2, len(y) - inputs), 2)
    second = [of(y[[0, 1, j, k, inputs + j, inputs + j]], 2)[-1] for j, k in pairs]
    return np.r_[first, total, second]


def row_terms(y: NDArray, inputs: int) -> NDArray:
    """Shape (outputs, terms, rows). A row with a missing value counts for nothing."""
    whole = ~np.isnan(y).any(axis=1, keepdims=True)
    if not whole.all():
        y = np.where(whole, y, 0)
    a, b, ab, ba = y[:, :1], y[:, 1:2], y[:, 2 : 2 + inputs], y[:, 2 + inputs :]
    change = ab - a
    first = b * change
    terms = [whole, (a + b) / 2, (a**2 + b**2) / 2, first, change**2 / 2]
    if ba.shape[1]:
        j, k = np.triu_indices(inputs, 1)
        terms.append(ba[:, j] * ab[:, k] - a * b - first[:, j] - first[:, k])
    return np.concatenate(terms, axis=1)


def rows_at_once(y: NDArray, inputs: int) -> int:
    terms = len(y) * (_MOMENTS + index_count(inputs, y.shape[1] > inputs + 2))
    return max(16, _FLOATS_AT_ONCE // max(terms, RESAMPLES))


def resample_counts(rows: int, at_once: int, generator: np.random.Generator) -> Iterator[NDArray]:
    """How often each resample draws each row, in pieces of shape (resamples, some rows)."""
    sizes = np.diff([*range(0, rows, at_once), rows])
    draws = generator.multinomial(rows, sizes / rows, RESAMPLES)
    for size, totals in zip(sizes, draws.T, strict=True):
        drawn = generator.integers(size, size=totals.sum())
        drawn += np.repeat(size * np.arange(RESAMPLES), totals)
        yield np.bincount(drawn, minlength=RESAMPLES * size).reshape(RESAMPLES, size)


def standard_errors(y: NDArray, inputs: int, counts: Iterable[NDArray]) -> NDArray:
    """By bootstrap; shape (outputs, indices)."""
    sums, start = np.zeros(()), 0
    with one_blas_thread():
        for piece in counts:
            rows = piece.shape[1]
            terms = row_terms(y[..., start : start + rows], inputs)
            sums = sums + piece.astype(float) @ terms.reshape(-1, rows).T
            start += rows
    return from_sums(sums.reshape(len(sums), *terms.shape[:2])).std(axis=0, ddof=1)


def moments(sums: NDArray) -> tuple[NDArray, NDArray]:
    """The mean and the variance, from the sums of `row_terms` along the last axis."""
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = sums[..., 1] / sums[..., 0]
        return mean, sums[..., 2] / sums[..., 0] - mean**2


def from_sums(sums: NDArray) -> NDArray:
    """The indices, from the sums of `row_terms` along the last axis."""
    variance = moments(sums)[1]
    variance = np.where(variance > _LEAST_VARIANCE, variance, np.nan)
    return sums[..., _MOMENTS:] / (sums[..., 0] * variance)[..., None]


def greatest_pull(y: NDArray, inputs: int, indices: NDArray, rows: int) -> NDArray:
    """A bound on the bias from failed designs: how far each index of one output would move if the
    `rows` missing rows were like its most influential ones. `y` has the shape (blocks, rows)."""
    hardest, squares = np.zeros((len(indices), rows)), 0.0
    step = max(rows, rows_at_once(y[None], inputs))
    for start in range(0, y.shape[1], step):
        terms = row_terms(y[None, :, start : start + step], inputs)[0]
        pull = np.abs(terms[_MOMENTS:] - indices[:, None] * terms[2])
        hardest = np.partition(np.hstack([hardest, pull]), -rows, axis=1)[:, -rows:]
        squares += terms[2].sum()
    return hardest.sum(axis=1) / squares


def coverage_factor(independent: NDArray, every: NDArray) -> float:
    """The multiple of a standard error that gives a 95% interval; NaN if the tail is too heavy.

    `independent` has the centred output at independent designs. `every` may add dependent ones,
    which can show a tail that the others missed.
    """
    squares = (every**2).ravel()
    if not squares.any():
        return np.nan
    # The number of designs over the kurtosis: how many of them the variance really rests on.
    effective_size = independent.size * squares.mean() ** 2 / np.mean(squares**2)
    heavy = effective_size < _LEAST_WITH_A_HEAVY_TAIL and _tail_index(independent) > _HEAVY_TAIL
    if effective_size < _LEAST_EFFECTIVE_SIZE or heavy:
        return np.nan
    return float(student.ppf(0.975, effective_size / _DESIGNS_FOR_A_DEGREE))


def _tail_index(y: NDArray) -> float:
    """Hill's estimate, from the largest deviations."""
    largest = np.sort(np.abs(y), axis=None)[-min(_MOST_IN_TAIL, y.size // 100) - 1 :]
    if len(largest) < _LEAST_IN_TAIL or largest[0] in (
        0,
        largest[1],
    ):  # too few, or steps and no tail
        return 0.0
    return float(np.log(largest[1:] / largest[0]).mean())
