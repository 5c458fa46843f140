"""Studies whose best reliable design is known in closed form, by quadrature or by root finding."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, stats
from scipy.stats import norm

import explorer as ex
from tests.analyses.reliability.problems import centre, diagonal, expected

TARGET = 1e-3
INDEX = norm.isf(TARGET)


class Design(NamedTuple):
    study: ex.Study
    best: float  # the least cost at which failure has the probability TARGET


def capacity(demand, dimension, best, distribution=None, span=(0, 200)):
    """The least capacity that the demand, a function of a random vector, seldom passes."""

    @ex.model(vectorized=True)
    def model(size, x):
        return {"cost": size, "g": size - demand(x)}

    study = ex.Study(
        model,
        {"size": span if isinstance(span, ex.Integer) else ex.Real(*span)},
        fixed={"x": np.full(dimension, centre(distribution))},
        uncertain={"x": distribution or ex.Normal(std=1)},
        minimize="cost",
        constraints="g >= 0",
    )
    return Design(study, best)


def root(probability, low, high):
    return optimize.brentq(lambda size: probability(size) - TARGET, low, high)


def bowl(curvature, span=(-20, 20)):
    def probability(size):
        return expected(lambda r: norm.sf(size - curvature * r), stats.chi2(9))

    def demand(x):
        return x[:, 0] + curvature * (x[:, 1:] ** 2).sum(axis=1)

    best = root(probability, -10, 20)
    return capacity(demand, 10, np.ceil(best) if isinstance(span, ex.Integer) else best, span=span)


def rods():
    """The cheap material is the best without scatter, and the even one with it."""
    materials = {"cheap": (1.0, 100, 20), "even": (1.5, 110, 3)}

    @ex.model(vectorized=True)
    def model(material, count, area, quality=0.0):
        price, mean, std = materials[material]
        strength = count * area * (mean + std * quality)
        return {"cost": price * count * area + 0.5 * count, "strength": strength}

    variables = {"material": ex.Choice([*materials]), "count": ex.Integer(1, 9)}
    study = ex.Study(
        model,
        variables | {"area": ex.Real(0.5, 4)},
        uncertain={"quality": ex.Normal(std=1)},
        minimize="cost",
        constraints="strength >= 1150",
    )
    return Design(study, 1.5 * 1150 / (110 - 3 * INDEX) + 0.5 * 3)


def steps():
    @ex.model(vectorized=True)
    def model(count, lengths):
        return {"cost": lengths.sum(axis=1) + 1000 / count}

    vector = ex.Vector(ex.Real(20, 200), length=lambda count: count)
    study = ex.Study(
        model,
        {"count": ex.Integer(2, 7), "lengths": vector},
        uncertain={"lengths": ex.Normal(std=3)},
        minimize="cost",
        constraints="lengths >= 50",
    )
    costs = [k * (50 + 3 * norm.ppf((1 - TARGET) ** (1 / k))) + 1000 / k for k in range(2, 8)]
    return Design(study, min(costs))


def fragile():
    """The model itself fails below a size, which the tolerance must keep clear of."""

    @ex.model(vectorized=True)
    def model(size):
        return {"cost": np.where(size > 5, size, np.nan), "g": size}

    study = ex.Study(
        model,
        {"size": ex.Real(1, 20)},
        uncertain={"size": ex.Normal(std=0.5)},
        minimize="cost",
        constraints="g >= 2",
    )
    return Design(study, 5 + 0.5 * INDEX)


def pass_or_fail():
    @ex.model(vectorized=True)
    def model(size, load=10.0, wear=0.0):
        return {"cost": size, "g": np.where(size - wear > load, 1.0, -1.0)}

    uncertain = {"load": ex.Normal(std=0.8), "wear": ex.Normal(std=0.6)}
    study = ex.Study(
        model, {"size": ex.Real(0, 30)}, uncertain=uncertain, minimize="cost", constraints="g >= 0"
    )
    return Design(study, 10 + INDEX)


def two_sides():
    def probability(size):
        return 1 - norm.cdf(size) * norm.cdf((size + 3) / 2)

    return capacity(lambda x: np.maximum(x[:, 0], 2 * x[:, 1] - 3), 2, root(probability, 0, 9))


DESIGNS = {
    "linear": capacity(diagonal, 5, INDEX),
    "concave": bowl(0.15),
    "convex": bowl(-0.15),
    "convex, whole sizes": bowl(-0.3, ex.Integer(-20, 20)),
    "two regions in one output": two_sides(),
    "worst of 10, both sides": capacity(
        lambda x: abs(x).max(axis=1), 10, norm.isf((1 - (1 - TARGET) ** 0.1) / 2)
    ),
    "sphere, 30 inputs": capacity(lambda x: (x**2).sum(axis=1), 30, stats.chi2(30).isf(TARGET)),
    "10 exponentials": capacity(
        lambda x: x.sum(axis=1), 10, stats.gamma(10).isf(TARGET), stats.expon()
    ),
    "three uniforms": capacity(
        lambda x: x.sum(axis=1), 3, 3 - (6 * TARGET) ** (1 / 3), ex.Uniform(0, 1)
    ),
    "Poisson loads": capacity(
        lambda x: x.sum(axis=1), 2, stats.poisson(6).isf(TARGET), stats.poisson(3)
    ),
    "stepped": capacity(lambda x: np.ceil(4 * diagonal(x)), 4, np.ceil(4 * INDEX)),
    "pass or fail": pass_or_fail(),
    "model fails beside the optimum": fragile(),
    "a choice and an integer": rods(),
    "vector of varying length": steps(),
}
