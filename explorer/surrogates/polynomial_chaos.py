"""Sparse polynomial chaos: a few products of orthonormal polynomials, chosen one at a time.

The choice is a matching pursuit by orthogonal least squares (Chen, Billings and Luo, 1989). The
candidates grow from the terms that are chosen, so high degrees are reached without listing every
product, which is impossible with twenty inputs.
"""

import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from explorer.surrogates.products import Product

# A product of polynomials, as (input, degree) pairs in the order of the inputs.
Term = tuple[tuple[int, int], ...]

_MOST_DEGREE = 14
_MOST_FACTORS = 5
_MOST_TERMS, _MOST_TERMS_FOR_A_RUN = 200, 0.6
_MOST_CANDIDATES = 4_000
_MOST_INPUTS_PAIRED = 40  # with more, a pair is tried only once one of its inputs is in a term
# A polynomial whose mean square over the runs is less than this lives in tails that they miss.
_LEAST_SEEN = 0.4
# What a term must gain in log-likelihood: among many candidates, some always fit by chance.
_COST_OF_A_FACTOR, _COST_OF_A_DEGREE = 1.5, 0.5
_PATIENCE = 15  # terms tried past the best fit so far
_DEPENDENT = 1e-6  # a candidate with no more of its square outside the chosen terms adds nothing
_ROUND_OFF = 1e-24  # of the variance
_MOST_OUTPUTS_CHOOSING = 8
_VALUES_AT_ONCE = 500_000


class Polynomials:
    """One input's orthonormal polynomials over a sample of its values, by Stieltjes's recurrence:
    Legendre's for a uniform sample and Hermite's for a normal one."""

    def __init__(self, reference: NDArray) -> None:
        self._centre, self._scale = reference.mean(), reference.std() or 1.0
        x = (reference - self._centre) / self._scale
        self._steps: list[tuple[float, float, float]] = []
        before, current, norm = np.zeros_like(x), np.ones_like(x), 0.0
        for _ in range(min(_MOST_DEGREE, len(np.unique(x)) - 1)):
            shift, last_norm = np.mean(x * current**2), norm
            following = (x - shift) * current - last_norm * before
            norm = math.sqrt(np.mean(following**2))
            if norm < _DEPENDENT:
                break
            self._steps.append((shift, last_norm, norm))
            before, current = current, following / norm

    def __call__(self, x: NDArray, degree: int = _MOST_DEGREE) -> list[NDArray]:
        """The values for each degree from 0."""
        x = (x - self._centre) / self._scale
        values = [np.zeros_like(x), np.ones_like(x)]
        for shift, last_norm, norm in self._steps[:degree]:
            values.append(((x - shift) * values[-1] - last_norm * values[-2]) / norm)
        return values[1:]


class PolynomialChaos:
    """Fitted to `x`, of shape (runs, inputs), and finite `y`.

    `y` has the shape (runs,), or (runs, outputs) for outputs that share their terms. `polynomials`
    has each input's; by default they are orthonormal over `x` itself.
    """

    def __init__(
        self, x: NDArray, y: NDArray, polynomials: list[Polynomials] | None = None
    ) -> None:
        self._polynomials = polynomials or [Polynomials(column) for column in x.T]
        factors = [_seen(each(column)) for each, column in zip(self._polynomials, x.T, strict=True)]
        self.terms = _Pursuit(factors, _choosing(y.reshape(len(x), -1))).best_terms()
        self._mean = y.mean(axis=0)
        values = _products(factors, self.terms).T
        self._coefficients = np.linalg.lstsq(values, y - self._mean)[0]

    def predict(self, x: NDArray, product: Product = np.matmul) -> NDArray:
        """The output at the points `x`, of shape (points, inputs)."""
        degrees = np.zeros(x.shape[1], dtype=int)
        for column, degree in itertools.chain(*self.terms):
            degrees[column] = max(degrees[column], degree)
        at_once, pieces = _VALUES_AT_ONCE // len(self.terms), []
        for first in range(0, max(1, len(x)), at_once):
            columns = zip(self._polynomials, x[first : first + at_once].T, degrees, strict=True)
            factors = [each(column, degree) for each, column, degree in columns]
            pieces.append(product(_products(factors, self.terms).T, self._coefficients))
        return self._mean + np.concatenate(pieces)


class _Pursuit:
    """Gram-Schmidt on the chosen terms, keeping for each candidate what it could still explain."""

    def __init__(self, factors: list[list[NDArray]], y: NDArray) -> None:
        self._factors, self._runs = factors, len(y)
        self._residual = y.copy()
        self._most = min(_MOST_TERMS, int(_MOST_TERMS_FOR_A_RUN * self._runs))
        self._basis = np.full((1, self._runs), 1 / math.sqrt(self._runs))
        self._candidates: list[Term] = []
        self._known: set[Term] = set()
        self._values = np.empty((_MOST_CANDIDATES, self._runs))  # each of length 1
        self._free = np.empty(_MOST_CANDIDATES)  # the square of the part outside the basis
        self._costs = np.empty(_MOST_CANDIDATES)
        self._overlaps = np.empty((_MOST_CANDIDATES, y.shape[1]))  # with the residual

    def best_terms(self) -> list[Term]:
        self._offer(_first_candidates(len(self._factors)))
        chosen: list[Term] = [()]
        score, best_score, best_count = 0.0, 0.0, 1
        while len(chosen) < min(self._most, best_count + _PATIENCE):
            gains = self._gains()
            if not np.isfinite(gains).any():
                break
            index = int(np.argmax(gains))
            chosen.append(self._candidates[index])
            self._take(index)
            self._offer(_neighbours(chosen[-1], len(self._factors)))
            score += gains[index]
            if score > best_score:
                best_score, best_count = score, len(chosen)
        return chosen[:best_count]

    def _gains(self) -> NDArray:
        """Each candidate's gain in log-likelihood, less its cost."""
        count = len(self._candidates)
        unexplained, free = np.sum(self._residual**2, axis=0), self._free[:count]
        open_outputs = unexplained > _ROUND_OFF * self._runs
        if not open_outputs.any():
            return np.empty(0)
        shares = self._overlaps[:count, open_outputs] ** 2 / unexplained[open_outputs]
        shares /= np.maximum(free, _DEPENDENT)[:, None]
        freedom = self._runs - len(self._basis)
        gains = -freedom / 2 * np.log(np.maximum(1 - shares, _ROUND_OFF)).mean(axis=1)
        return np.where(free > _DEPENDENT, gains - self._costs[:count], -np.inf)

    def _take(self, index: int) -> None:
        direction, count = self._values[index], len(self._candidates)
        for _ in range(2):  # once leaves too much round-off
            direction = direction - self._basis @ direction @ self._basis
        direction /= np.linalg.norm(direction)
        self._basis = np.vstack([self._basis, direction])
        along, explained = self._values[:count] @ direction, direction @ self._residual
        self._residual -= np.outer(direction, explained)
        self._overlaps[:count] -= np.outer(along, explained)
        self._free[:count] -= along**2

    def _offer(self, terms: Iterable[Term]) -> None:
        first = len(self._candidates)
        new = [
            term
            for term in terms
            if term not in self._known and all(d < len(self._factors[i]) for i, d in term)
        ][: _MOST_CANDIDATES - first]
        if not new:
            return
        self._candidates += new
        self._known.update(new)
        rows, values = slice(first, first + len(new)), _products(self._factors, new)
        values /= np.maximum(np.linalg.norm(values, axis=1, keepdims=True), _DEPENDENT)
        self._values[rows], self._overlaps[rows] = values, values @ self._residual
        self._free[rows] = np.sum(values**2, axis=1) - np.sum((values @ self._basis.T) ** 2, axis=1)
        self._costs[rows] = [_cost(term) for term in new]


def _cost(term: Term) -> float:
    return _COST_OF_A_FACTOR * len(term) + _COST_OF_A_DEGREE * sum(degree for _, degree in term)


def _first_candidates(inputs: int) -> Iterator[Term]:
    """Each input alone, and pairs, since two inputs may have no effect but together."""
    for degree in range(1, _MOST_DEGREE + 1):
        yield from (((column, degree),) for column in range(inputs))
    if inputs <= _MOST_INPUTS_PAIRED:
        yield from (((a, 1), (b, 1)) for a, b in itertools.combinations(range(inputs), 2))


def _neighbours(term: Term, inputs: int) -> Iterator[Term]:
    """One degree changed. Steps of two are needed where a symmetry makes every other term 0."""
    degrees = dict(term)
    for column in range(inputs):
        for step in (1, 2, -1, -2) if column in degrees else (1, 2):
            changed = degrees | {column: degrees.get(column, 0) + step}
            found = tuple(sorted(pair for pair in changed.items() if pair[1] > 0))
            if changed[column] >= 0 and 0 < len(found) <= _MOST_FACTORS:
                yield found


def _products(factors: list[list[NDArray]], terms: list[Term]) -> NDArray:
    """Shape (terms, points)."""
    values = np.ones((len(terms), len(factors[0][0])))
    for row, term in zip(values, terms, strict=True):
        for column, degree in term:
            row *= factors[column][degree]
    return values


def _seen(by_degree: list[NDArray]) -> list[NDArray]:
    """Up to the first degree that these runs cannot judge. A straight line is always tried."""
    judged = itertools.takewhile(lambda values: np.mean(values**2) > _LEAST_SEEN, by_degree[2:])
    return [*by_degree[:2], *judged]


def _choosing(y: NDArray) -> NDArray:
    """The outputs that choose the terms, evenly spread over all, with mean 0 and variance 1."""
    count = min(y.shape[1], _MOST_OUTPUTS_CHOOSING)
    some = y[:, np.linspace(0, y.shape[1] - 1, count).round().astype(int)]
    std = some.std(axis=0)
    return (some - some.mean(axis=0)) / np.where(std > 0, std, 1.0)
