"""Correlated inputs, by Nataf's model.

Each input keeps its own distribution, and is a function of one standard normal variable, its
normal score. The scores are jointly normal, with the correlations that give the inputs themselves
the stated ones.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.declare.distributions import Distribution, FromSciPy, LogNormal, Normal
from explorer.errors import ExplorerError, unknown
from explorer.units.conversion import is_number
from explorer.words import quoted

Correlation = dict[tuple[str, str], float]

# Quadrature on even grids, since Gauss's rule does badly on the steps of a discrete distribution.
_SCORES = np.linspace(-9, 9, 3601)
_OWN_SCORES = np.linspace(-7, 7, 141)
_ROUND_OFF = 1e-6


def checked_correlation(given: Any, uncertain: Mapping[str, Distribution]) -> Correlation:
    """The user's `correlation`, refused if no inputs with these distributions can have it."""
    if given is None:
        return {}
    example = "as in correlation={('force', 'moment'): 0.6}"
    if not isinstance(given, Mapping):
        raise ExplorerError(f"correlation must be a dict, {example}; it is {given!r}")
    correlation: Correlation = {}
    for pair, value in given.items():
        if not (
            isinstance(pair, tuple) and len(pair) == 2 and set(map(type, pair)) <= {str, np.str_}
        ):
            raise ExplorerError(f"a key of correlation is two names, {example}, not {pair!r}")
        first, second = map(str, pair)
        for name in (first, second):
            _require_variance(name, uncertain)
        if first == second:
            raise ExplorerError(f"correlation pairs {first!r} with itself")
        if not is_number(value) or not -1 <= value <= 1:
            raise ExplorerError(f"correlation[{pair!r}] must be from -1 to 1, not {value!r}")
        if correlation.get((second, first), value) != value:
            raise ExplorerError(f"correlation has two different values for {quoted(pair)}")
        if (second, first) not in correlation:
            correlation[first, second] = float(value)
    for names in correlated_groups(correlation, uncertain):
        mixing_matrix(names, correlation, uncertain, {})
    return correlation


def correlated_groups(correlation: Correlation, order: Mapping[str, Any]) -> list[list[str]]:
    """The sets of inputs that correlations join, each in the order of the names in `order`."""
    groups: list[set[str]] = []
    for pair in (set(pair) for pair, value in correlation.items() if value):
        joined = pair.union(*(each for each in groups if each & pair))
        groups = [*(each for each in groups if not each & pair), joined]
    names = list(order)
    listed = [sorted(group, key=names.index) for group in groups]
    return sorted(listed, key=lambda group: names.index(group[0]))


def mixing_matrix(
    names: list[str],
    correlation: Correlation,
    uncertain: Mapping[str, Distribution],
    present: Mapping[str, Any],
) -> NDArray:
    """The matrix that turns independent standard normals into the scores of one group.

    It is the symmetric root of the scores' correlation matrix. Unlike Cholesky's, that does not
    depend on the order of the inputs, and exists for a correlation of 1.
    """
    stated, scores = np.eye(len(names)), np.eye(len(names))
    for pair, value in correlation.items():
        if value and pair[0] in names:
            i, j = map(names.index, pair)
            stated[i, j] = stated[j, i] = value
            shapes = [_standardized(uncertain[name], present.get(name)) for name in pair]
            scores[i, j] = scores[j, i] = _score_correlation(pair, value, *shapes)
    variances, axes = np.linalg.eigh(scores)
    if variances.min() < -_ROUND_OFF:
        why = "they contradict each other"
        if np.linalg.eigvalsh(stated).min() >= -_ROUND_OFF:
            why = "Nataf's model cannot give them to inputs with these distributions"
        raise ExplorerError(
            f"the correlations among {quoted(names)} are impossible: {why}. A pair that is not "
            "named counts as uncorrelated"
        )
    return axes * np.sqrt(np.where(variances > _ROUND_OFF**2, variances, 0.0)) @ axes.T


def _require_variance(name: str, uncertain: Mapping[str, Distribution]) -> None:
    if name not in uncertain:
        raise ExplorerError(f"correlation: {unknown('uncertain input', name, uncertain)}")
    if isinstance(each := uncertain[name], FromSciPy) and not 0 < each.variance < math.inf:
        raise ExplorerError(
            f"{name!r} can have no correlation, since {each!r} has no finite variance above 0"
        )


def _standardized(distribution: Distribution, present: Any) -> NDArray | None:
    """Its values at `_SCORES`, with mean 0 and variance 1; None for a normal distribution."""
    if isinstance(distribution, Normal):
        return None
    if isinstance(distribution, LogNormal) and distribution.mean is None and present is None:
        return None  # its shape follows a value that is not known yet, and is near normal
    values = distribution.from_normal(_SCORES, 0.0 if present is None else present).astype(float)
    values -= _weights(_SCORES) @ values
    return values / math.sqrt(_weights(_SCORES) @ np.square(values))


def _weights(scores: NDArray) -> NDArray:
    density = np.exp(-np.square(scores) / 2)
    return density / density.sum()


def _score_correlation(
    pair: tuple[str, str], wanted: float, first: NDArray | None, second: NDArray | None
) -> float:
    if first is None and second is None:
        return wanted
    from scipy.optimize import brentq

    weighted = _weights(_SCORES) * (_SCORES if first is None else first)
    other = _SCORES if second is None else second

    def reached(of_scores: float) -> float:
        scores = of_scores * _SCORES[:, None] + math.sqrt(1 - of_scores**2) * _OWN_SCORES
        return float(weighted @ np.interp(scores, _SCORES, other) @ _weights(_OWN_SCORES))

    least, most = reached(-1), reached(1)
    if not least - _ROUND_OFF <= wanted <= most + _ROUND_OFF:
        raise ExplorerError(
            f"a correlation of {wanted:g} between {pair[0]!r} and {pair[1]!r} is impossible: with "
            f"their distributions it can only be from {least:.4g} to {most:.4g}"
        )
    if not least + _ROUND_OFF < wanted < most - _ROUND_OFF:
        return math.copysign(1.0, wanted)
    return float(brentq(lambda of_scores: reached(of_scores) - wanted, -1, 1, xtol=1e-9))
