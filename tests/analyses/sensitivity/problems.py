"""Functions whose sensitivity is known in closed form."""

import numpy as np

import explorer as ex

METHODS = ("sobol", "morris", "fast", "pawn", "delta")
LEADING = {"sobol": "ST", "morris": "mu_star", "fast": "ST", "pawn": "median", "delta": "delta"}
SMALL_N = {"sobol": 512, "morris": 100, "fast": 2049, "pawn": 2048, "delta": 2048}


def study_of(function, variables=None, **arguments):
    """A study of a vectorised function, whose inputs lie between 0 and 1 unless given."""
    model = ex.model(vectorized=True)(function)
    if variables is None:
        variables = {name: ex.Real(0, 1) for name in model.inputs}
    return ex.Study(model, variables, **arguments)


def ishigami(a, b, c):
    return {"y": np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)}


def ishigami_problem():
    """The study, S1 and ST. Only a and c interact."""
    alone = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 7**2 / 8, 0])
    together = 0.1**2 * np.pi**8 * (1 / 18 - 1 / 50)
    variance = alone.sum() + together
    study = study_of(ishigami, {name: ex.Real(-np.pi, np.pi) for name in "abc"})
    return study, alone / variance, (alone + together * np.array([1, 0, 1])) / variance


def product_indices(variances):
    """S1 and ST of a product of independent factors of mean 1."""
    v = np.asarray(variances, dtype=float)
    whole = np.prod(1 + v)
    return v / (whole - 1), v * whole / (1 + v) / (whole - 1)


def vector_study(function, length):
    return study_of(lambda x: {"y": function(x)}, {"x": ex.Vector(ex.Real(0, 1), length=length)})


def g_problem(a=(0, 1, 4.5, 9, 99, 99, 99, 99)):
    a = np.array(a)
    study = vector_study(lambda x: np.prod((abs(4 * x - 2) + a) / (1 + a), axis=1), len(a))
    return study, *product_indices(1 / 3 / (1 + a) ** 2)


def rare_event_problem():
    """1 in a corner that holds 0.8% of the cube, and 0 elsewhere."""
    return vector_study(lambda x: 1.0 * (x < 0.2).all(axis=1), 3), *product_indices([4, 4, 4])


def log_normal_problem(spread):
    from scipy.special import ndtri

    weights = spread * np.array([0.8, 0.5, 0.33])
    study = vector_study(lambda x: np.exp(ndtri(x) @ weights), 3)
    return study, *product_indices(np.expm1(weights**2))


def within_intervals(data, name, truth):
    return abs(data[name].values - truth) <= data[f"{name}_conf"].values + 1e-12


def words(result):
    """The summary, without its line breaks."""
    return " ".join(str(result).split())


def normal_sum_problem(weights=(3, 2, 1, 0)):
    """The study, delta and S1 of a weighted sum of normals, by quadrature over normal densities."""
    from scipy.special import ndtri
    from scipy.stats import norm

    correlations = np.array(weights) / np.linalg.norm(weights)
    x, y = np.linspace(-6, 6, 241)[:, None], np.linspace(-8, 8, 3201)
    gaps = (abs(norm.pdf(y) - norm.pdf(y, r * x, np.sqrt(1 - r**2))) for r in correlations)
    delta = np.array([np.sum(norm.pdf(x) * gap) * 0.05 * 0.005 / 2 for gap in gaps])
    return vector_study(lambda x: ndtri(x) @ weights, len(weights)), delta, correlations**2


def ishigami_delta_problem():
    """The study, delta and S1. A sine has the arcsine distribution, so each conditional
    distribution of the output is a single integral."""
    study, first, _ = ishigami_problem()
    angles, y = (np.arange(100) + 0.5) * np.pi / 100, np.linspace(-11, 18, 1201)
    sines, factors, squares = np.cos(angles), 1 + 0.1 * angles**4, 7 * np.sin(angles / 2) ** 2

    def sine_below(value):
        return np.arcsin(np.clip(value, -1, 1)) / np.pi + 0.5

    given_a = [sine_below((y - s * factors[:, None]) / 3.5 - 1).mean(axis=0) for s in sines]
    given_b = [sine_below((y - s) / factors[:, None]).mean(axis=0) for s in squares]
    given_c = [sine_below((y - sines[:, None] * f) / 3.5 - 1).mean(axis=0) for f in factors]
    chances = np.diff([given_a, given_b, given_c])
    return study, abs(chances - chances[0].mean(axis=0)).sum(axis=2).mean(axis=1) / 2, first
