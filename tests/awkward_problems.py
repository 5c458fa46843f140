"""Problems that are each awkward in one way, with optima in closed form or from the literature."""

import zlib

import numpy as np

import explorer as ex
from explorer.models import belt_splice
from tests.problems import WELDED_BEAM_BOUNDS, Known, study_of, welded_beam


def over_vector(function, low, high, length, constraints=(), kind=ex.Real):
    """A study of one vector `x`; the function returns the objective, or a dict with it as `f`."""

    def model(x):
        with np.errstate(all="ignore"):
            out = function(x)
        return out if isinstance(out, dict) else {"f": out}

    return study_of(model, {"x": ex.Vector(kind(low, high), length)}, "f", constraints)


def hashed(x):
    """Noise between -1 and 1 that is the same whenever the design is."""
    return np.array([zlib.crc32(row.tobytes()) for row in x]) / 2**31 - 1


def bowl(x, centre=0.3):
    return 1 + ((x - centre) ** 2).sum(axis=1)


def rosenbrock(x):
    return 1 + (100 * (x[:, 1:] - x[:, :-1] ** 2) ** 2 + (1 - x[:, :-1]) ** 2).sum(axis=1)


def rastrigin(x):
    return 1 + ((x - 0.7) ** 2 + 10 - 10 * np.cos(2 * np.pi * (x - 0.7))).sum(axis=1)


def ackley(x):
    waves = np.exp(np.cos(2 * np.pi * x).mean(axis=1))
    return 21 + np.e - 20 * np.exp(-0.2 * np.sqrt((x**2).mean(axis=1))) - waves


def shekel(x):
    wells = np.array([[4] * 4, [1] * 4, [8] * 4, [6] * 4, [3, 7, 3, 7]])
    return -(1 / (((x[:, None] - wells) ** 2).sum(axis=2) + np.array([1, 2, 2, 4, 4]) / 10)).sum(
        axis=1
    )


def chebyshev(x):
    """The worst error of a polynomial against t^n at the points where the best one's peaks."""
    n = x.shape[1]
    t = np.cos(np.pi * np.arange(4 * n + 1) / (4 * n))
    return np.abs(t**n - x @ t ** np.arange(n)[:, None]).max(axis=1)


def rosen_suzuki(x):
    a, b, c, d = x.T
    f = a**2 + b**2 + 2 * c**2 + d**2 - 5 * a - 5 * b - 21 * c + 7 * d
    g1 = a**2 + b**2 + c**2 + d**2 + a - b + c - d - 8
    g2 = a**2 + 2 * b**2 + c**2 + 2 * d**2 - a - d - 10
    g3 = 2 * a**2 + b**2 + c**2 + 2 * a - b - d - 5
    return {"f": f, "g": np.max([g1, g2, g3], axis=0)}


def scaled_beam(factor, offset=0.0):
    def beam(weld, length, height, width):
        out = welded_beam(weld, length, height, width)
        spare = {
            "a": 13600 - out["shear"],
            "b": 30000 - out["bending"],
            "c": out["buckling"] - 6000,
        }
        return {"f": out["cost"] * factor + offset} | {n: v / factor for n, v in spare.items()}

    return study_of(beam, WELDED_BEAM_BOUNDS, "f", ["a >= 0", "b >= 0", "c >= 0", "weld <= width"])


def cantilever(x):
    """Segments of a stepped beam; Lagrange's method gives the least sum."""
    return {"f": x.sum(axis=1), "g": (np.arange(1, x.shape[1] + 1) / x**3).sum(axis=1)}


def tariff(x):
    """Best just short of the surcharge, with the other two equal."""
    return {"f": 3 * (x[:, 0] > 1.5) - x.sum(axis=1), "h": (x**2).sum(axis=1)}


def gear_train(x):
    return 1e12 * (1 / 6.931 - x[:, 0] * x[:, 1] / (x[:, 2] * x[:, 3])) ** 2


def knapsack():
    rng = np.random.default_rng(1)
    weights = rng.integers(10, 60, 25)
    values, best = weights + rng.integers(0, 25, 25), np.zeros(401)
    for weight, value in zip(weights, values, strict=True):
        best[weight:] = np.maximum(best[weight:], best[:-weight] + value)
    study = over_vector(
        lambda x: {"f": -x @ values, "w": x @ weights}, 0, 1, 25, ["w <= 400"], ex.Integer
    )
    return Known(study, -best[-1])


def tie_rod(material, rods, diameter):
    strength, price = {"steel": (355, 1.0), "alloy": (900, 2.4), "brass": (200, 3.0)}[material]
    area = rods * np.pi * diameter**2 / 4
    return {"f": price * area + 40 * rods, "use": 1e6 / (area * strength)}


def _sum_of_roots(n):
    return (np.arange(1, n + 1) ** 0.25).sum() ** (4 / 3)


AWKWARD = {
    "one variable, many dips": Known(
        over_vector(lambda x: np.sin(x[:, 0]) + np.sin(10 / 3 * x[:, 0]), 2.7, 7.5, 1), -1.899599
    ),
    "Rosenbrock, 10": Known(over_vector(rosenbrock, -5, 10, 10), 1),
    "Rastrigin, 2": Known(over_vector(rastrigin, -5, 5, 2), 1),
    "Rastrigin, 10": Known(over_vector(rastrigin, -5, 5, 10), 1),
    "Ackley, 5": Known(over_vector(ackley, -20, 32, 5), 1),
    "Shekel": Known(over_vector(shekel, 0, 10, 4), -10.1532),
    "cantilever, 30": Known(over_vector(cantilever, 1, 30, 30, ["g <= 1"]), _sum_of_roots(30)),
    "min-max fit, 5": Known(over_vector(chebyshev, -2, 2, 5), 2.0**-4),
    "kinked limit": Known(over_vector(rosen_suzuki, -5, 5, 4, ["g <= 0"]), -44),
    "six-ply splice": Known(
        ex.Study(
            belt_splice,
            {"steps": ex.Vector(ex.Real(30, 400), 5)},
            minimize="load_factor",
            constraints=["splice_length <= 750", "shear_stress <= 0.65"],
        ),
        1.51616,
    ),
    "equality": Known(
        over_vector(lambda x: {"f": x.sum(1), "h": (x**2).sum(1)}, -3, 3, 6, ["h == 6"]), -6
    ),
    "outputs by 1e9": Known(scaled_beam(1e9), 1.724852e9),
    "outputs by 1e-9": Known(scaled_beam(1e-9), 1.724852e-9),
    "wide ranges": Known(over_vector(cantilever, 0.01, 1e4, 4, ["g <= 1"]), _sum_of_roots(4)),
    "noisy": Known(over_vector(lambda x: bowl(x) + 1e-3 * (1 + hashed(x)), -2, 2, 4), 1),
    "faint noise": Known(
        over_vector(
            lambda x: {n: v * (1 + 1e-6 * hashed(x)) for n, v in cantilever(x).items()},
            *(1, 10, 5, ["g <= 1"]),
        ),
        _sum_of_roots(5),
    ),
    "stepped": Known(over_vector(lambda x: 1 + (np.floor(x + 0.5) ** 2).sum(1), -20, 30, 6), 1),
    "jump on an equality": Known(over_vector(tariff, 0, 4, 3, ["h == 14"]), -1.5 - 23.5**0.5),
    "flat edge of failure": Known(
        over_vector(lambda x: np.where(x.sum(1) < 3, np.nan, bowl(x, 0)), -2, 3, 3), 4
    ),
    "round edge of failure": Known(
        over_vector(lambda x: np.where((x**2).sum(1) > 5, np.nan, x.sum(1)), -2, 2, 5), -5
    ),
    "gear train": Known(over_vector(gear_train, 12, 60, 4, kind=ex.Integer), 2.700857),
    "knapsack": knapsack(),
    "labels": Known(
        study_of(
            tie_rod,
            {
                "material": ex.Choice(["brass", "steel", "alloy"]),
                "rods": ex.Integer(1, 40),
                "diameter": (2, 16),
            },
            "f",
            ["use <= 1"],
        ),
        2.4 * 1e6 / 900 + 40 * 6,
    ),
}
