"""Mixtures of normal distributions over standard normal space, and their fit to failed points."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

_COMPONENT_COUNTS = (1, 2, 4, 8, 16)
_POINTS_FOR_A_COMPONENT = 3
_LEAST_POINTS_FOR_A_SHAPE = 4  # and so many for each dimension, to trust a full covariance
_LLOYD_STEPS = 8
_MOST_AXES = 12
# Widening grows a variance by this over the root of the dimension, since its cost compounds.
_WIDENING = 1.2
_LEAST_VARIANCE = 1e-6
# Above this root of dimensions per point, chance alone gives variances near 0.
_MOST_RATIO_FOR_NARROW_AXES = 0.7


@dataclass(frozen=True, eq=False)
class Gaussian:
    """A normal distribution with `variances` along a few `axes`, and the variance `bulk` across."""

    mean: NDArray
    axes: NDArray  # orthonormal columns
    variances: NDArray
    bulk: float

    @classmethod
    def isotropic(cls, mean: NDArray, variance: float = 1.0) -> "Gaussian":
        return cls(mean, np.empty((len(mean), 0)), np.empty(0), variance)

    def draw(self, count: int, rng: np.random.Generator) -> NDArray:
        z = rng.standard_normal((count, len(self.mean)))
        stretch = np.sqrt(self.variances) - math.sqrt(self.bulk)
        return self.mean + math.sqrt(self.bulk) * z + (z @ self.axes * stretch) @ self.axes.T

    def log_ratio(self, z: NDArray, squares: NDArray) -> NDArray:
        """The logarithm of its density over the standard normal one; `squares` is |z|²."""
        distance = (squares - 2 * (z @ self.mean) + self.mean @ self.mean) / self.bulk
        if len(self.variances):
            along = z @ self.axes - self.mean @ self.axes
            distance += np.square(along) @ (1 / self.variances - 1 / self.bulk)
        volume = np.log(self.variances / self.bulk).sum() + len(self.mean) * math.log(self.bulk)
        return (squares - distance - volume) / 2

    def widened(self) -> "Gaussian":
        """No narrower than the standard normal, so that the weights of its points are bounded."""
        factor = 1 + _WIDENING / math.sqrt(len(self.mean))
        variances = factor * np.maximum(self.variances, 1)
        return Gaussian(self.mean, self.axes, variances, factor * max(self.bulk, 1))


@dataclass(frozen=True, eq=False)
class Mixture:
    components: Sequence[Gaussian]
    shares: NDArray

    @classmethod
    def of(cls, parts: Sequence["Mixture"], shares: Sequence[float] | NDArray) -> "Mixture":
        total: dict[Gaussian, float] = {}
        for part, share in zip(parts, shares, strict=True):
            for component, own in zip(part.components, part.shares, strict=True):
                if share * own > 0:
                    total[component] = total.get(component, 0.0) + share * own
        return cls(list(total), np.array(list(total.values())) / sum(total.values()))

    @classmethod
    def about(cls, means: NDArray, shares: NDArray, variance: float = 1.0) -> "Mixture":
        return cls([Gaussian.isotropic(mean, variance) for mean in means], shares / shares.sum())

    def draw(self, count: int, rng: np.random.Generator) -> NDArray:
        counts = rng.multinomial(count, self.shares)
        return np.concatenate(
            [b.draw(n, rng) for b, n in zip(self.components, counts, strict=True)]
        )

    def log_ratio(self, z: NDArray) -> NDArray:
        squares, total = np.square(z).sum(axis=1), np.full(len(z), -np.inf)
        for component, share in zip(self.components, self.shares, strict=True):
            total = np.logaddexp(total, component.log_ratio(z, squares) + math.log(share))
        return total

    def centres(self) -> NDArray:
        """The distinct means, the weightiest first."""
        order = np.argsort(-self.shares, kind="stable")
        return np.array(
            list({id(self.components[i].mean): self.components[i].mean for i in order}.values())
        )

    def widened(self) -> "Mixture":
        return Mixture([component.widened() for component in self.components], self.shares)


def effective_size(weights: NDArray) -> float:
    """Kish's effective sample size: how many equal weights would be as informative."""
    scaled = weights / weights.max()
    return float(scaled.sum() ** 2 / np.square(scaled).sum())


def fit_mixtures(
    z: NDArray, weights: NDArray, rng: np.random.Generator, repeats: float = 1
) -> list[Mixture]:
    """Mixtures of 1, 2, 4, ... components, as many as the points can support.

    Points from a Markov chain resemble each other, so `repeats` of them count as one.
    """
    size = effective_size(weights) / repeats
    counts = [
        count
        for count in _COMPONENT_COUNTS
        if count == 1 or _POINTS_FOR_A_COMPONENT * count <= size
    ]
    return [
        fit_mixture(z, weights, _kmeans_plus_plus(z, weights, count, rng), repeats)
        for count in counts
    ]


def fit_mixture(z: NDArray, weights: NDArray, centres: NDArray, repeats: float = 1) -> Mixture:
    """A component for each cluster that k-means finds from these centres."""
    for _ in range(_LLOYD_STEPS):
        nearest = (np.square(centres).sum(axis=1) - 2 * z @ centres.T).argmin(axis=1)
        members = (nearest == np.unique(nearest)[:, None]) * weights
        centres = members @ z / members.sum(axis=1, keepdims=True)
    components = [_fit_gaussian(z[own > 0], own[own > 0], repeats) for own in members]
    return Mixture(components, members.sum(axis=1) / members.sum())


def _kmeans_plus_plus(
    z: NDArray, weights: NDArray, count: int, rng: np.random.Generator
) -> NDArray:
    """The start of k-means++."""
    centres, distance = [], np.full(len(z), 1e6)
    for _ in range(count):
        odds = weights * (distance + 1e-12)
        centres.append(z[rng.choice(len(z), p=odds / odds.sum())])
        distance = np.minimum(distance, np.square(z - centres[-1]).sum(axis=1))
    return np.array(centres)


def _fit_gaussian(z: NDArray, weights: NDArray, repeats: float) -> Gaussian:
    """Fit a mean and a few principal axes to weighted points.

    With few points in many dimensions, most of a sample's mean and covariance is chance, and
    spoils the importance weights. So only the parts that are larger than chance are kept.
    """
    dimension, size = z.shape[1], max(effective_size(weights) / repeats, 1)
    weights = weights / weights.sum()
    mean = weights @ z
    if size < _LEAST_POINTS_FOR_A_SHAPE:
        return Gaussian.isotropic(mean)
    scaled = (z - mean) * np.sqrt(weights * size / (size - 1))[:, None]
    if few := size < _LEAST_POINTS_FOR_A_SHAPE * dimension:
        noise = np.square(scaled).sum(axis=0) / size
        mean = mean * np.maximum(0, 1 - noise / np.maximum(np.square(mean), 1e-300))
    axes, variances = np.empty((dimension, 0)), np.empty(0)
    # Failure is narrowest along the mean; enough points show that axis more exactly themselves.
    if (length := np.linalg.norm(mean)) > 0 and few:
        axes = mean[:, None] / length
        along = scaled @ axes
        scaled, variances = scaled - along * axes.T, np.square(along).sum(axis=0)
    bulk, across = 1.0, dimension - axes.shape[1]
    if across:
        values, vectors = np.linalg.eigh(scaled.T @ scaled)
        values, vectors = values[-across:], vectors[:, -across:]
        bulk = max(values.mean(), _LEAST_VARIANCE)
        # Marchenko and Pastur's edges for the eigenvalues of pure noise.
        ratio = math.sqrt(across / size)
        stands_out = values > bulk * (1 + ratio) ** 2
        if ratio < _MOST_RATIO_FOR_NARROW_AXES:
            stands_out |= (values < bulk * (1 - ratio) ** 2) & (values > 1e-12)
        kept = np.flatnonzero(stands_out)
        kept = kept[np.argsort(-np.abs(np.log(values[kept] / bulk)))[:_MOST_AXES]]
        if len(kept) < across:
            bulk = max(np.delete(values, kept).mean(), _LEAST_VARIANCE)
        axes, variances = np.hstack([axes, vectors[:, kept]]), np.append(variances, values[kept])
    # Too narrow costs far more than too wide.
    variances = np.where(variances < 1, np.clip(2 * variances, _LEAST_VARIANCE, 1), variances)
    return Gaussian(mean, axes, variances, bulk * (1 + 1 / math.sqrt(size * max(across, 1))))
