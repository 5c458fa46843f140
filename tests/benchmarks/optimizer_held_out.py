"""Problems that played no part in choosing the optimizer's settings. Keep it that way."""

import numpy as np

import explorer as ex
from tests.awkward_problems import hashed, over_vector
from tests.benchmarks.optimizer_awkward import table
from tests.problems import Known, study_of

FLAG = ex.Integer(0, 1)


def three_bar_truss(x):
    a, b = x.T
    below = np.sqrt(2) * a**2 + 2 * a * b
    stresses = {"s1": (np.sqrt(2) * a + b) / below, "s2": b / below, "s3": 1 / (a + np.sqrt(2) * b)}
    return {"f": 100 * (2 * np.sqrt(2) * a + b)} | stresses


def hock_schittkowski_71(x):
    f = x[:, 0] * x[:, 3] * x[:, :3].sum(1) + x[:, 2]
    return {"f": f, "g": x.prod(1), "h": (x**2).sum(1)}


def goldstein_price(x):
    a, b = x.T
    first = 1 + (a + b + 1) ** 2 * (19 - 14 * a + 3 * a**2 - 14 * b + 6 * a * b + 3 * b**2)
    return first * (
        30 + (2 * a - 3 * b) ** 2 * (18 - 32 * a + 12 * a**2 + 48 * b - 36 * a * b + 27 * b**2)
    )


def eggholder(x):
    a, b = x[:, 0], x[:, 1] + 47
    return -b * np.sin(np.sqrt(np.abs(b + a / 2))) - a * np.sin(np.sqrt(np.abs(a - b)))


def michalewicz(x):
    return -(np.sin(x) * np.sin(np.arange(1, 6) * x**2 / np.pi) ** 20).sum(1)


def griewank(x):
    return 2 + (x**2).sum(1) / 4000 - np.cos(x / np.sqrt(np.arange(1, 5))).prod(1)


def zakharov(x):
    lever = x @ np.arange(1, 21) / 2
    return 1 + (x**2).sum(1) + lever**2 + lever**4


def charalambous_bandler(x):
    a, b = x.T
    return np.max([a**2 + b**4, (2 - a) ** 2 + (2 - b) ** 2, 2 * np.exp(b - a)], axis=0)


def enclosing_ball(x):
    return np.linalg.norm(x[:, None] - np.eye(10), axis=2).max(1)


def process_synthesis(x, y):
    (a, b, c), (p, q, r, s) = x.T, y.T
    f = ((y[:, :3] - [1, 2, 1]) ** 2).sum(1) - np.log(s + 1) + ((x - [1, 2, 3]) ** 2).sum(1)
    rows = [p + q + r + a + b + c - 5, r**2 + (x**2).sum(1) - 5.5, p + a - 1.2, q + b - 1.8]
    rows += [r + c - 2.5, s + a - 1.2, q**2 + b**2 - 1.64, r**2 + c**2 - 4.25, q**2 + c**2 - 4.64]
    return {"f": f} | {f"g{i}": row for i, row in enumerate(rows)}


def kocis_grossmann(a, b, y):
    p, q, r = y.T
    out = {"f": 2 * a + 3 * b + 1.5 * p + 2 * q - 0.5 * r, "h1": a**2 + p, "h2": b**1.5 + 1.5 * q}
    return out | {"g1": a + p, "g2": 1.333 * b + q, "g3": r - p - q}


def stages(count, ratios):
    """A gear train of 100 to 1: equal ratios are best, and four stages."""
    return {"f": ratios.sum(1) + 0.5 * count, "total": ratios.prod(1)}


def filter_parts(resistance, capacitance):
    return {"f": 1e3 / resistance + 1e9 * capacitance, "lag": resistance * capacitance}


HELD_OUT = {
    "three-bar truss": Known(
        over_vector(three_bar_truss, 0, 1, 2, ["s1 <= 1", "s2 <= 1", "s3 <= 1"]), 263.895843
    ),
    "Hock-Schittkowski 71": Known(
        over_vector(hock_schittkowski_71, 1, 5, 4, ["g >= 25", "h == 40"]), 17.0140173
    ),
    "Goldstein-Price": Known(over_vector(goldstein_price, -2, 2, 2), 3),
    "eggholder": Known(over_vector(eggholder, -512, 512, 2), -959.6407),
    "Michalewicz, 5": Known(over_vector(michalewicz, 0, np.pi, 5), -4.687658),
    "Griewank, 4": Known(over_vector(griewank, -500, 600, 4), 1),
    "Schwefel, 8": Known(
        over_vector(lambda x: -(x * np.sin(np.sqrt(np.abs(x)))).sum(1), -500, 500, 8), -3351.8631
    ),
    "Styblinski-Tang, 15": Known(
        over_vector(lambda x: (x**4 - 16 * x**2 + 5 * x).sum(1) / 2, -5, 5, 15), -39.166166 * 15
    ),
    "Zakharov, 20": Known(over_vector(zakharov, -5, 10, 20), 1),
    "Charalambous-Bandler": Known(over_vector(charalambous_bandler, -5, 5, 2), 1.9522245),
    "enclosing ball, 10": Known(over_vector(enclosing_ball, -3, 3, 10), np.sqrt(0.9)),
    "process synthesis": Known(
        study_of(
            process_synthesis,
            {"x": ex.Vector(ex.Real(0, 3), 3), "y": ex.Vector(FLAG, 4)},
            "f",
            [f"g{i} <= 0" for i in range(9)],
        ),
        4.579582,
    ),
    "Kocis-Grossmann": Known(
        study_of(
            kocis_grossmann,
            {"a": (0, 10), "b": (0, 10), "y": ex.Vector(FLAG, 3)},
            "f",
            ["h1 == 1.25", "h2 == 3", "g1 <= 1.6", "g2 <= 3", "g3 <= 0"],
        ),
        7.667180,
    ),
    "gear stages": Known(
        study_of(
            stages,
            {"count": ex.Integer(1, 8), "ratios": ex.Vector(ex.Real(1, 12), lambda count: count)},
            "f",
            ["total == 100"],
        ),
        4 * 100**0.25 + 2,
    ),
    "logarithmic ranges": Known(
        study_of(
            filter_parts,
            {"resistance": ex.Real(1, 1e6, log=True), "capacitance": ex.Real(1e-13, 1, log=True)},
            "f",
            ["lag >= 1e-6", "resistance <= 5e4"],
        ),
        2e3 / 5e4,
    ),
    "edge of failure, 8": Known(
        over_vector(lambda x: np.where(x.prod(1) < 1, np.nan, x.sum(1)), 0.2, 4, 8), 8
    ),
    "noise, 8": Known(
        over_vector(lambda x: 1 + (x**2).sum(1) + 1e-4 * (1 + hashed(x)), -3, 5, 8), 1
    ),
    "integers, 12": Known(
        over_vector(
            lambda x: {"f": (x**2).sum(1), "s": x.sum(1)}, -50, 50, 12, ["s == 100"], ex.Integer
        ),
        8 * 64 + 4 * 81,
    ),
}

if __name__ == "__main__":
    table("Problems held out from tuning", HELD_OUT)
