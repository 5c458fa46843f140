"""The distributions of uncertain inputs, and their correlation by Nataf's model.

Each input keeps its own distribution, and is a function of one standard normal variable, its
normal score. The scores are jointly normal, with the correlations that give the inputs themselves
the stated ones.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.declare.validity import InvalidDesignError
from explorer.errors import ExplorerError, unknown
from explorer.units.conversion import is_number, to_unit
from explorer.words import quoted

# Further out, many of SciPy's quantiles are NaN, infinite or of the wrong sign.
_LEAST_TAIL = 1e-15
Correlation = dict[tuple[str, str], float]

# Quadrature on even grids, since Gauss's rule does badly on the steps of a discrete distribution.
_SCORES = np.linspace(-9, 9, 3601)
_OWN_SCORES = np.linspace(-7, 7, 141)
_ROUND_OFF = 1e-6


@dataclass(frozen=True)
class _ByMoments:
    mean: Any = None
    std: Any = None

    def __post_init__(self) -> None:
        if self.std is None:
            raise ExplorerError(f"{self} needs std, the standard deviation")
        if is_number(self.std) and not 0 < self.std < math.inf:
            raise ExplorerError(f"{self}: std must be finite and above 0")
        if is_number(self.mean) and not math.isfinite(self.mean):
            raise ExplorerError(f"{self}: the mean must be finite")

    def in_unit(self, unit: str | None, name: str) -> Any:
        mean = None if self.mean is None else float(to_unit(self.mean, unit, name))
        return type(self)(mean, float(to_unit(self.std, unit, name, difference=True)))

    def __repr__(self) -> str:
        if self.mean is None:
            return f"{type(self).__name__}(std={self.std!r})"
        return f"{type(self).__name__}({self.mean!r}, {self.std!r})"


class Normal(_ByMoments):
    """A normal distribution.

    Parameters
    ----------
    mean : float or str, optional
        The mean, in the model's unit or with a unit of its own, as in ``"2 kN"``.
        Without it, the scatter is about the input's present value, which the design, the case,
        `fixed` or the model's default gives.
    std : float or str
        The standard deviation.
    """

    def from_normal(self, z: NDArray, present: Any = None) -> NDArray:
        """The values at the standard normal coordinates `z`."""
        return (present if self.mean is None else self.mean) + self.std * z


class LogNormal(_ByMoments):
    """A log-normal distribution, for a quantity that is always above 0.

    Parameters
    ----------
    mean : float or str, optional
        The mean of the quantity, in the model's unit or with a unit of its own, as in ``"2 kN"``.
        Without it, the scatter is about the input's present value, which the design, the case,
        `fixed` or the model's default gives.
    std : float or str
        The standard deviation of the quantity, not of its logarithm.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if is_number(self.mean) and self.mean <= 0:
            raise ExplorerError(f"{self}: the mean must be above 0")

    def from_normal(self, z: NDArray, present: Any = None) -> NDArray:
        mean = np.asarray(present if self.mean is None else self.mean, dtype=float)
        if (mean <= 0).any():
            raise InvalidDesignError(f"{self} needs a present value above 0", mean <= 0)
        log_variance = np.log1p((self.std / mean) ** 2)
        return mean * np.exp(np.sqrt(log_variance) * z - log_variance / 2)


@dataclass(frozen=True)
class Uniform:
    """A distribution in which every value between two bounds is equally likely.

    Parameters
    ----------
    low, high : float or str, optional
        The bounds, in the model's unit or with a unit of their own, as in ``"4.9 mm"``.
    tolerance : float or str, optional
        In place of the bounds: the scatter is plus or minus this much about the input's present
        value, which the design, the case, `fixed` or the model's default gives.
    """

    low: Any = None
    high: Any = None
    tolerance: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        bounds_given = sum(bound is not None for bound in (self.low, self.high))
        if bounds_given != (2 if self.tolerance is None else 0):
            raise ExplorerError(
                "Uniform takes two bounds or a tolerance: Uniform(4.9, 5.1), Uniform(tolerance=0.1)"
            )
        if is_number(self.tolerance) and not 0 < self.tolerance < math.inf:
            raise ExplorerError(f"{self}: the tolerance must be finite and above 0")
        plain = is_number(self.low) and is_number(self.high)
        if plain and not -math.inf < self.low < self.high < math.inf:
            raise ExplorerError(f"{self}: the bounds must be finite, and the lower one first")

    @property
    def mean(self) -> float | None:
        return (self.low + self.high) / 2 if self.tolerance is None else None

    def in_unit(self, unit: str | None, name: str) -> "Uniform":
        if self.tolerance is not None:
            return Uniform(tolerance=float(to_unit(self.tolerance, unit, name, difference=True)))
        return Uniform(float(to_unit(self.low, unit, name)), float(to_unit(self.high, unit, name)))

    def from_normal(self, z: NDArray, present: Any = None) -> NDArray:
        from scipy.special import ndtr

        if self.tolerance is not None:
            return present + self.tolerance * (2 * ndtr(z) - 1)
        return self.low + (self.high - self.low) * ndtr(z)

    def __repr__(self) -> str:
        if self.tolerance is not None:
            return f"Uniform(tolerance={self.tolerance!r})"
        return f"Uniform({self.low!r}, {self.high!r})"


@dataclass(frozen=True)
class FromSciPy:
    """A frozen `scipy.stats` distribution, in the model's unit."""

    frozen: Any

    @property
    def mean(self) -> float:
        return float(self.frozen.mean())

    @property
    def variance(self) -> float:
        return float(self.frozen.var() if hasattr(self.frozen, "ppf") else self.frozen.variance())

    def from_normal(self, z: NDArray, present: Any = None) -> NDArray:
        from scipy.special import ndtr

        z = np.asarray(z, dtype=float)
        # Each tail from its own side: 1 - p would lose the small probabilities that matter.
        tail = np.maximum(ndtr(-np.abs(z)), _LEAST_TAIL)
        upper = z > 0
        values = np.empty(z.shape)
        classic = hasattr(self.frozen, "ppf")
        values[upper] = (self.frozen.isf if classic else self.frozen.iccdf)(tail[upper])
        values[~upper] = (self.frozen.ppf if classic else self.frozen.icdf)(tail[~upper])
        return values.astype(int) if self._counts else values

    @property
    def _counts(self) -> bool:
        """Whether its values are whole numbers, which a model may use as a count or an index."""
        if hasattr(self.frozen, "ppf"):
            if not hasattr(self.frozen, "pmf"):
                return False
        elif not any(kind.__name__ == "DiscreteDistribution" for kind in type(self.frozen).__mro__):
            return False
        listed = getattr(getattr(self.frozen, "dist", self.frozen), "xk", ())
        return all(float(value).is_integer() for value in (*listed, self.frozen.median()))

    def __repr__(self) -> str:
        if not hasattr(self.frozen, "ppf"):
            return f"scipy.stats: {self.frozen}"
        if not hasattr(self.frozen, "dist"):  # its own repr holds an address, which would vary
            kind = "rv_discrete" if hasattr(self.frozen, "xk") else "rv_histogram"
            return f"scipy.stats.{kind}(mean {self.mean:.12g}, std {self.frozen.std():.12g})"
        keywords = (f"{key}={value}" for key, value in self.frozen.kwds.items())
        arguments = ", ".join([*map(str, self.frozen.args), *keywords])
        return f"scipy.stats.{self.frozen.dist.name}({arguments})"


# A distribution whose `mean` is None is a tolerance, and `from_normal` then needs `present`.
Distribution = Normal | LogNormal | Uniform | FromSciPy


def as_distribution(given: Any, unit: str | None, name: str) -> Distribution:
    if isinstance(given, Normal | LogNormal | Uniform):
        return given.in_unit(unit, name)
    if isinstance(given, FromSciPy):
        return given
    if isinstance(given, type):
        raise ExplorerError(f"uncertain[{name!r}] is a class; call it with its parameters")
    if hasattr(given, "ppf") and not hasattr(given, "dist"):
        if hasattr(given, "xk") or type(given).__name__ == "rv_histogram":
            return FromSciPy(given)  # made from data, so it has no parameters to freeze
        raise ExplorerError(f"uncertain[{name!r}] is not frozen; call it with its parameters")
    if not hasattr(given, "ppf") and not hasattr(given, "icdf"):
        raise ExplorerError(
            f"uncertain[{name!r}] must be a Normal, a LogNormal, a Uniform or a frozen "
            f"scipy.stats distribution, not {given!r}"
        )
    if np.ndim(median := given.median()):
        raise ExplorerError(f"uncertain[{name!r}]: {FromSciPy(given)} needs single numbers")
    if not np.isfinite(median):
        raise ExplorerError(f"uncertain[{name!r}]: {FromSciPy(given)} has invalid parameters")
    return FromSciPy(given)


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
