"""Probabilities with their 95% intervals."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaincinv, ndtr, ndtri, stdtrit

from explorer.errors import Caveat

# A search that finds no failure claims no smaller bound than this.
LEAST_BOUND = 1e-9
LEAST_PROBABILITY = 1e-300  # still has a logarithm and a reliability index


class Probability(NamedTuple):
    """A probability. The ends of its interval are NaN where that is withheld."""

    probability: float
    low: float
    high: float

    @property
    def reliability_index(self) -> float:
        """Where only one outcome was seen, that of the bound."""
        bounded = {0.0: self.high, 1.0: self.low}.get(self.probability, self.probability)
        return float(-ndtri(bounded))

    def widened(self, unknown: float) -> "Probability":
        """With a share of the parts that may have been judged wrongly, either way."""
        low, high = np.clip([self.low - unknown, self.high + unknown], 0, 1).tolist()
        return Probability(self.probability, low, high)


UNKNOWN = Probability(math.nan, math.nan, math.nan)


@dataclass
class FailureEstimates:
    """What a method found, with an estimate for each inequality."""

    constraints: list[Probability]
    system: Probability
    # The probability that the model gives no answer, which every estimate includes.
    no_answer: float = 0.0
    notes: list[str] = field(default_factory=list)
    importance: NDArray | None = None
    surrogate_error: NDArray | None = None
    # The constraints whose margins gave no warning, so that their failures were counted.
    flat: list[int] = field(default_factory=list)

    @property
    def is_doubtful(self) -> bool:
        return any(isinstance(note, Caveat) for note in self.notes)

    def widen(self, unknown: float) -> None:
        self.constraints = [each.widened(unknown) for each in self.constraints]
        self.system = self.system.widened(unknown)


def from_counts(hits: int, size: int) -> Probability:
    """Clopper and Pearson's interval, which also holds for no hits or for all."""
    if not size:
        return Probability(0.0, math.nan, math.nan)
    low = betaincinv(hits, size - hits + 1, 0.025) if hits else 0.0
    high = betaincinv(hits + 1, size - hits, 0.975) if hits < size else 1.0
    return Probability(float(hits / size), float(low), float(high))


def from_terms(terms: NDArray) -> Probability:
    """The mean of independent terms, none negative and some positive.

    Such a mean is skewed, so the interval is Student's on a logarithmic scale, with as many
    degrees of freedom as there are terms that carry the variance.
    """
    mean = float(terms.mean())
    if len(terms) < 2:
        return Probability(min(mean, 1.0), 0.0, 1.0)
    squares = np.square(terms / mean - 1)
    error = math.sqrt(squares.mean() / (len(terms) - 1))
    carrying = 2 * squares.sum() ** 2 / max(np.square(squares).sum(), 1e-300)
    factor = math.exp(stdtrit(np.clip(carrying, 1, len(terms) - 1), 0.975) * error)
    return Probability(min(mean, 1.0), min(mean / factor, 1.0), min(mean * factor, 1.0))


def beyond_scan(size: int, spread: float) -> Probability:
    """The bound when none of `size` points with `spread` times the scatter failed.

    It is that of a failure region behind a plane, which the wider scatter brings nearer.
    """
    share = from_counts(0, size).high
    bound = ndtr(spread * ndtri(share)) if share < 0.5 else 1.0
    return Probability(0.0, 0.0, max(float(bound), LEAST_BOUND))


def within_bounds(system: Probability, parts: list[Probability]) -> Probability:
    """A union is at least as likely as its likeliest part, and at most as all of them together.

    The ends of its interval keep to the same rule, so with one constraint the two are equal.
    """
    table = np.array(parts, dtype=float)
    least, most = table.max(axis=0), np.minimum(table.sum(axis=0), 1.0)
    probability, low, high = np.clip(np.array(system, dtype=float), least, most).tolist()
    return Probability(probability, min(low, probability), max(high, probability))
