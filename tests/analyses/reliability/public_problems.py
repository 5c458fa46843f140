"""The 26 problems of otbenchmark 0.2.1, most of them from TNO's reliability challenge (RP).

The probabilities are that collection's, except where a closed form or a quadrature is written.
Two of its figures are corrected: RP77's by quadrature, and RP60's by 4 million plain samples.
"""

import numpy as np
from scipy import stats

import explorer as ex
from tests.analyses.reliability.problems import PROBLEMS, Problem, expected, standard, tail

ROOT_2 = np.sqrt(2)


def of_inputs(margin, exact, *distributions):
    """`margin` takes one argument for each distribution."""

    @ex.model(vectorized=True)
    def model(x0=0.0, x1=0.0, x2=0.0, x3=0.0, x4=0.0, x5=0.0, x6=0.0):
        return {"g": margin(*(x0, x1, x2, x3, x4, x5, x6)[: len(distributions)])}

    uncertain = {f"x{i}": each for i, each in enumerate(distributions)}
    return Problem(ex.Study(model, uncertain=uncertain, constraints="g >= 0"), exact)


def of_two(margin, exact):
    return of_inputs(margin, exact, ex.Normal(0, 1), ex.Normal(0, 1))


def least(*margins):
    return np.min(margins, axis=0)


def gumbel(mean, std):
    scale = std * np.sqrt(6) / np.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def shaft(strength, diameter, force, length, torque):
    return strength - 32 / (np.pi * diameter**3) * np.hypot(force * length / 4, torque)


def rp38(a, b, c, d, e, f, g):
    above = d**2 - 4 * e * f * g**2 + d * (f + 4 * e + 2 * f * g)
    return 15.59e4 - a * b**3 / (2 * c**3) * above / (d * e * (d + f + 2 * f * g))


def rp55(a, b):
    gap = abs(a - b)
    return least(0.2 + 0.6 * gap**4 - gap / ROOT_2, 5 / ROOT_2 - 2.2 - gap)


def rp57(a, b):
    return least(np.maximum(3 - a**2 + b**3, 2 - a - 8 * b), (a + 3) ** 2 + (b + 3) ** 2 - 4)


def rp60(a, b, c, d, load):
    both = np.maximum(d, least(b, c)) - load
    return least(a - load, np.maximum(least(b, c, d) - load / 2, both))


def rp91(a, b, c, d, e):
    first = 0.847 + 0.96 * b + 0.986 * c - 0.216 * d + 0.077 * b**2 + 0.11 * c**2 + 7 / 378 * d**2
    first -= c * b + 0.106 * b * d + 0.11 * c * d
    equivalent = np.sqrt(c**2 + d**2 - c * d + 3 * e**2)
    return least(first, 84_000 * a / equivalent - 1, 84_000 * a / abs(d) - 1)


def rp110(a, b):
    return least(np.where(a <= 3.5, 0.85 - 0.1 * a, 4 - a), np.where(b <= 2, 2.3 - b, 0.5 - b / 10))


def normals(*moments):
    return [ex.Normal(*each) for each in moments]


def lognormals(*moments):
    return [ex.LogNormal(*each) for each in moments]


PUBLIC_PROBLEMS = {
    "RP8": of_inputs(
        lambda a, b, c, d, e, f: a + 2 * b + 2 * c + d - 5 * e - 5 * f,
        7.8979e-4,
        *lognormals(*[(120, 12)] * 4, (50, 10), (40, 8)),
    ),
    "RP14": of_inputs(
        shaft,
        7.7285e-4,
        ex.Uniform(70, 80),
        ex.Normal(39, 0.1),
        gumbel(1500, 350),
        *normals((400, 0.1), (250_000, 35_000)),
    ),
    "RP22": of_two(lambda a, b: 2.5 - (a + b) / ROOT_2 + 0.1 * (a - b) ** 2, 4.2073e-3),
    "RP24": of_inputs(
        lambda a, b: 2.5 - 0.2357 * (a - b) + 0.00463 * (a + b - 20) ** 4,
        2.86e-3,
        *normals((10, 3), (10, 3)),
    ),
    "RP25": of_two(lambda a, b: np.maximum(a**2 - 8 * b + 16, 32 - 16 * a + b), 4.1486e-5),
    "RP28": of_inputs(
        lambda a, b: a * b - 146.14, 1.4533e-7, *normals((78_064, 11_710), (0.0104, 0.00156))
    ),
    "RP31": of_two(lambda a, b: 2 - b + 256 * a**4, 3.2267e-3),
    "RP33": standard(lambda x: least(3 * np.sqrt(3) - x.sum(axis=1), 3 - x[:, 2]), 3, 2.57e-3),
    "RP35": of_two(
        lambda a, b: least(2 - b + np.exp(-0.1 * a**2) + (0.2 * a) ** 4, 4.5 - a * b), 3.4789e-3
    ),
    "RP38": of_inputs(
        rp38, 8.1e-3, *[ex.Normal(m, m / 10) for m in (350, 50.8, 3.81, 173, 9.38, 33.1, 0.036)]
    ),
    "RP53": of_inputs(
        lambda a, b: np.sin(2.5 * a) + 2 - (a**2 + 4) * (b - 1) / 20,
        3.13e-2,
        *normals((1.5, 1), (2.5, 1)),
    ),
    "RP54": standard(
        lambda x: x.sum(axis=1) - 8.951, 20, stats.gamma(20).cdf(8.951), stats.expon()
    ),
    "RP55": of_inputs(rp55, 0.56001, ex.Uniform(-1, 1), ex.Uniform(-1, 1)),
    "RP57": of_two(rp57, 2.84e-2),
    "RP60": of_inputs(
        rp60, 4.484e-2, *lognormals((2200, 220), (2100, 210), (2300, 230), (2000, 200), (1200, 480))
    ),
    "RP63": standard(
        lambda x: 0.1 * (x[:, 1:] ** 2).sum(axis=1) - 4.5 - x[:, 0],
        100,
        expected(lambda r: tail(0.1 * r - 4.5), stats.chi2(99)),
    ),
    "RP75": of_two(lambda a, b: 3 - a * b, 9.8193e-3),
    "RP77": of_inputs(
        lambda a, b, c: np.where(c <= 5, a - b - c, c - b),
        2.6908e-7,
        *normals((10, 0.5), (0, 1), (4, 1)),
    ),
    "RP89": of_two(
        lambda a, b: least(8 - a**2 - b, 6 - a / 5 - b),
        expected(lambda a: tail(min(8 - a**2, 6 - a / 5)), stats.norm),
    ),
    "RP91": of_inputs(
        rp91, 6.97e-4, *normals((0.07433, 0.005), (0.1, 0.01), (13, 60), (4751, 48), (-684, 11))
    ),
    "RP107": PROBLEMS["ten normals, β = 5"],
    "RP110": of_two(rp110, 3.19e-5),
    "RP111": of_two(
        lambda a, b: 12.5 - abs(a * b), expected(lambda v: 2 * tail(12.5 / v), stats.halfnorm)
    ),
    "four branches": PROBLEMS["four branches"],
    "R - S": of_inputs(lambda r, s: r - s, tail(ROOT_2), *normals((4, 1), (2, 1))),
    "axial beam": of_inputs(
        lambda strength, force: strength - force / (100 * np.pi),
        2.9198e-2,
        ex.LogNormal(300, 30),
        ex.Normal(75_000, 5000),
    ),
}
