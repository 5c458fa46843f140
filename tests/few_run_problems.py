"""Problems for a search with few runs, in a form that other libraries can take too.

Each function takes one design and returns an objective `f`, an array `use` that must stay at or
below 1, and perhaps an array `h` that must equal 1.
"""

import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import explorer as ex
from explorer.models import cam_plate
from tests import problems


class Case(NamedTuple):
    function: Callable
    bounds: list
    optimum: float
    integers: tuple = ()

    def as_printed(self, x, noise=0.0):
        """The outputs to six digits. The noise, like that of a mesh, repeats with the design."""
        x = np.array(x, dtype=float)
        rng, outputs = np.random.default_rng(zlib.crc32(x.tobytes())), {}
        for name, value in self.function(x).items():
            rough = value * (1 + noise * rng.standard_normal(np.shape(value)))
            digits = [float(f"{each:.5e}") for each in np.ravel(rough)]
            outputs[name] = np.array(digits) if np.ndim(value) else digits[0]
        return outputs

    def study(self, noise=0.0, **options):
        variables = {
            f"x{i}": (ex.Integer if i in self.integers else ex.Real)(*ends)
            for i, ends in enumerate(self.bounds)
        }

        def solver(**design):
            return self.as_printed([design[name] for name in variables], noise)

        has_equality = "h" in self.function(np.mean(self.bounds, axis=1))
        constraints = ["use <= 1"] + ["h == 1"] * has_equality
        return ex.Study(solver, variables, minimize="f", constraints=constraints, **options)


def welded_beam(x):
    out = problems.welded_beam(*x)
    use = [out["shear"] / 13600, out["bending"] / 3e4, out["deflection"] / 0.25]
    return {"f": out["cost"], "use": np.array([*use, 6000 / out["buckling"], x[0] / x[3]])}


def spring(x):
    with np.errstate(all="ignore"):
        out = problems.spring(*x)
    use = [1 / out["deflection"], out["shear"], 1 / out["surge"], out["outside"] / 1.5]
    return {"f": out["weight"], "use": np.array(use)}


def pressure_vessel(x):
    out = problems.pressure_vessel(*x)
    use = [1 - out["shell_spare"], 1 - out["head_spare"], 1296000 / out["volume"]]
    return {"f": out["cost"], "use": np.array(use)}


def speed_reducer(x):
    weight, *use = problems.speed_reducer(*x).values()
    return {"f": weight, "use": np.array(use)}


def g7(x):
    a, b, c, d, e, f, g, h, i, j = x
    cost = a**2 + b**2 + a * b - 14 * a - 16 * b + (c - 10) ** 2 + 4 * (d - 5) ** 2 + (e - 3) ** 2
    cost += 2 * (f - 1) ** 2 + 5 * g**2 + 7 * (h - 11) ** 2 + 2 * (i - 10) ** 2 + (j - 7) ** 2 + 45
    excess = [
        4 * a + 5 * b - 3 * g + 9 * h - 105,
        10 * a - 8 * b - 17 * g + 2 * h,
        -8 * a + 2 * b + 5 * i - 2 * j - 12,
        3 * (a - 2) ** 2 + 4 * (b - 3) ** 2 + 2 * c**2 - 7 * d - 120,
        5 * a**2 + 8 * b + (c - 6) ** 2 - 2 * d - 40,
        a**2 + 2 * (b - 2) ** 2 - 2 * a * b + 14 * e - 6 * f,
        0.5 * (a - 8) ** 2 + 2 * (b - 4) ** 2 + 3 * e**2 - f - 30,
        -3 * a + 6 * b + 12 * (i - 8) ** 2 - 7 * j,
    ]
    return {"f": cost, "use": 1 + np.array(excess)}


HARTMANN_WIDTHS = np.array(
    [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
)
HARTMANN_CENTRES = 1e-4 * np.array(
    [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
)


def hartmann_in_sphere(x):
    wells = np.exp(-(HARTMANN_WIDTHS * (x - HARTMANN_CENTRES) ** 2).sum(axis=1))
    return {"f": -wells @ [1, 1.2, 3, 3.2], "use": np.array([np.linalg.norm(x)])}


def branin_in_disc(x):
    a, b = x
    valley = b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6
    cost = valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10
    return {"f": cost, "use": np.array([((a - 2.5) ** 2 + (b - 7.5) ** 2) / 50])}


def plate(x):
    out = cam_plate(thickness=x[0], width=x[1], length=x[2])
    use = [out["deflection"] / 0.2, 1.2 / out["fatigue_safety"], out["impact_force"] / 14.5]
    return {"f": out["mass"], "use": np.array(use)}


def ten_bar_truss(areas):
    """The classic cantilever truss in inches and kips; bar 9 may carry 75 ksi, the others 25."""
    nodes = 360 * np.array([[2, 1], [2, 0], [1, 1], [1, 0], [0, 1], [0, 0]])
    bars = [(4, 2), (2, 0), (5, 3), (3, 1), (2, 3), (0, 1), (4, 3), (5, 2), (2, 1), (3, 0)]
    ends = np.diff(np.eye(6)[bars], axis=1)[:, 0]
    lengths = np.linalg.norm(ends @ nodes, axis=1)
    strain = (ends[:, :4, None] * (ends @ nodes)[:, None]).reshape(10, 8) / lengths[:, None] ** 2
    stiffness = strain.T @ ((areas * lengths)[:, None] * strain)
    stress = strain @ np.linalg.solve(stiffness, [0, 0, 0, -100, 0, 0, 0, -100])
    return {"f": 0.1 * areas @ lengths, "use": np.abs(stress) / np.r_[np.full(8, 25), 75, 25]}


SPEED_REDUCER = [(2.6, 3.6), (0.7, 0.8), (17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5.0, 5.5)]
EIGHT = {
    "welded beam": Case(welded_beam, list(problems.WELDED_BEAM_BOUNDS.values()), 1.724852),
    "spring": Case(spring, [(0.05, 2), (0.25, 1.3), (2, 15)], 0.01266523),
    "pressure vessel": Case(pressure_vessel, [(1, 99)] * 2 + [(10, 200)] * 2, 6059.714, (0, 1)),
    "speed reducer": Case(speed_reducer, SPEED_REDUCER, 2994.471, (2,)),
    "G7": Case(g7, [(-10, 10)] * 10, 24.306209),
    "Hartmann 6": Case(hartmann_in_sphere, [(0, 1)] * 6, -3.32237),
    "Branin": Case(branin_in_disc, [(-5, 10), (0, 15)], 0.397887),
    "cam plate": Case(plate, [(0.3, 2), (1.5, 6), (15, 45)], 0.73725),
}
TEN_BAR_TRUSS = Case(ten_bar_truss, [(0.1, 35)] * 10, 1497.6)
