"""The distributions of uncertain inputs."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.declare.validity import InvalidDesignError
from explorer.errors import ExplorerError
from explorer.units.conversion import is_number, to_unit

# Further out, many of SciPy's quantiles are NaN, infinite or of the wrong sign.
_LEAST_TAIL = 1e-15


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
