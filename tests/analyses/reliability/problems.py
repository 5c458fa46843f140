"""Limit states whose failure probabilities are known in closed form or by quadrature."""

from typing import NamedTuple

import numpy as np
from scipy import integrate, stats
from scipy.stats import norm

import explorer as ex


class Problem(NamedTuple):
    study: ex.Study
    exact: float


def centre(distribution):
    """A value for `fixed` that agrees with the scatter."""
    if isinstance(distribution, ex.Uniform):
        return (distribution.low + distribution.high) / 2
    return distribution.mean() if callable(getattr(distribution, "mean", None)) else 0.0


def standard(margin, dimension, exact=None, distribution=None):
    """Fails where `margin(x)` is below 0, for a vector of standard normal inputs."""

    @ex.model(vectorized=True)
    def model(x):
        return {"g": margin(x)}

    study = ex.Study(
        model,
        fixed={"x": np.full(dimension, centre(distribution))},
        uncertain={"x": distribution or ex.Normal(std=1)},
        constraints="g >= 0",
    )
    return Problem(study, exact)


def pair(resistance, load, exact):
    @ex.model(vectorized=True)
    def model(r, s):
        return {"g": r - s}

    uncertain = {"r": resistance, "s": load}
    return Problem(ex.Study(model, uncertain=uncertain, constraints="g >= 0"), exact)


def expected(function, distribution):
    """The mean of a function of one input, by quadrature."""
    ends = distribution.ppf(1e-15), distribution.isf(1e-15)
    options = {"points": np.linspace(*ends, 30), "epsabs": 0, "limit": 500}
    return integrate.quad(lambda v: function(v) * distribution.pdf(v), *ends, **options)[0]


def diagonal(x):
    return x.sum(axis=1) / np.sqrt(x.shape[1])


def four_branch(x):
    along, across = diagonal(x), x[:, 0] - x[:, 1]
    return np.minimum(3 + 0.1 * across**2 - abs(along), 7 / np.sqrt(2) - abs(across))


def paraboloid(dimension, index, curvature):
    exact = expected(lambda r: norm.sf(index + curvature * r), stats.chi2(dimension - 1))
    return standard(
        lambda x: index - x[:, 0] + curvature * (x[:, 1:] ** 2).sum(axis=1), dimension, exact
    )


def either(*probabilities):
    return -np.expm1(np.log1p(-np.array(probabilities)).sum())


tail = norm.sf
PROBLEMS = {
    "R - S": pair(ex.Normal(200, 20), ex.Normal(120, 15), tail(3.2)),
    "ten normals, β = 5": standard(lambda x: 5 - diagonal(x), 10, tail(5)),
    "four branches": standard(four_branch, 2, 2.2228e-3),
    "one input, 1e-7": standard(lambda x: 5.2 - x[:, 0], 1, tail(5.2)),
    "100 inputs": standard(lambda x: 4.5 - diagonal(x), 100, tail(4.5)),
    "nominal design fails": standard(lambda x: -2 - diagonal(x), 3, tail(-2)),
    "one in twenty": standard(lambda x: 1.645 - diagonal(x), 5, tail(1.645)),
    "concave, 10 inputs": paraboloid(10, 5.5, -0.08),
    "convex, 10 inputs": paraboloid(10, 3, 0.3),
    "concave, 50 inputs": paraboloid(50, 7.5, -0.05),
    "convex, 50 inputs": paraboloid(50, 0.5, 0.1),
    "outside a sphere, 5 inputs": standard(
        lambda x: 36 - (x**2).sum(axis=1), 5, stats.chi2(5).sf(36)
    ),
    "outside a sphere, 50 inputs": standard(
        lambda x: 110 - (x**2).sum(axis=1), 50, stats.chi2(50).sf(110)
    ),
    "product of two": standard(
        lambda x: 12 - x[:, 0] * x[:, 1],
        2,
        expected(lambda v: 2 * tail(12 / v), stats.halfnorm) / 2,
    ),
    "region hidden by scale": standard(
        lambda x: np.minimum(1000 * (4.6 - x[:, 0]), 5.2 - x[:, 1]), 6, either(tail(4.6), tail(5.2))
    ),
    "worst of 30, both sides": standard(
        lambda x: 5.3 - abs(x).max(axis=1), 30, either(*[2 * tail(5.3)] * 30)
    ),
    "all of five": standard(lambda x: 1.6 - x.min(axis=1), 5, tail(1.6) ** 5),
    "small pocket": standard(
        lambda x: np.hypot(x[:, 0] - 4, x[:, 1]) - 0.2, 2, stats.ncx2(2, 16).cdf(0.04)
    ),
    "stepped": standard(lambda x: np.floor(4.5 - diagonal(x)), 8, tail(4.5)),
    "pass or fail, two regions": standard(
        lambda x: np.where(abs(diagonal(x)) > 4.8, -1.0, 1.0), 20, 2 * tail(4.8)
    ),
    "model fails in a tail": standard(
        lambda x: np.where(x[:, 1] < -4.2, np.nan, 4.4 - x[:, 0]), 4, either(tail(4.2), tail(4.4))
    ),
    "Weibull against Gumbel": pair(
        stats.weibull_min(12, scale=400),
        stats.gumbel_r(100, 12),
        expected(stats.weibull_min(12, scale=400).cdf, stats.gumbel_r(100, 12)),
    ),
    "corner of three uniforms": standard(
        lambda x: 2.98 - x.sum(axis=1), 3, 0.02**3 / 6, ex.Uniform(0, 1)
    ),
    "20 exponentials": standard(
        lambda x: x.sum(axis=1) - 5.5, 20, stats.gamma(20).cdf(5.5), stats.expon()
    ),
    "20 exponentials, upper tail": standard(
        lambda x: 48 - x.sum(axis=1), 20, stats.gamma(20).sf(48), stats.expon()
    ),
    "Poisson load": pair(
        ex.Normal(16, 1),
        stats.poisson(3),
        sum(stats.poisson(3).pmf(k) * norm.cdf(k - 16) for k in range(60)),
    ),
}
