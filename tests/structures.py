"""Trusses and beams with published optima, solved by the stiffness method. They take batches."""

import numpy as np

import explorer as ex
from tests.problems import Known, study_of


class Truss:
    """Pin-jointed bars. `groups` gives each bar's section, and `loads` is (cases, nodes, axes)."""

    def __init__(self, nodes, bars, supports, loads, groups=None, modulus=1e4, density=0.1):
        nodes, loads = np.array(nodes, dtype=float), np.array(loads, dtype=float)
        first, second = np.array(bars).T
        along = nodes[second] - nodes[first]
        self.lengths = np.linalg.norm(along, axis=1)
        stretch = np.zeros((len(bars), *nodes.shape))
        stretch[np.arange(len(bars)), first] = -along / self.lengths[:, None]
        stretch[np.arange(len(bars)), second] = along / self.lengths[:, None]
        self.stretch = np.delete(stretch, supports, axis=1).reshape(len(bars), -1)
        self.loads = np.delete(loads, supports, axis=1).reshape(len(loads), -1).T
        self.groups = np.arange(len(bars)) if groups is None else np.array(groups)
        self.modulus, self.density = modulus, density

    def solved(self, area):
        """Weight, and the stresses and displacements of all load cases side by side."""
        area = np.asarray(area, dtype=float)[:, self.groups]
        stiffness = (self.stretch.T * (self.modulus * area / self.lengths)[:, None]) @ self.stretch
        moves = np.linalg.solve(stiffness, self.loads)
        stress = self.modulus * self.stretch @ moves / self.lengths[:, None]
        return {
            "weight": self.density * (area * self.lengths).sum(axis=1),
            "stress": stress.transpose(0, 2, 1).reshape(len(area), -1),
            "move": moves.reshape(len(area), -1),
        }

    def study(self, section, constraints):
        variables = {"area": ex.Vector(section, int(self.groups.max()) + 1)}
        return study_of(lambda area: self.solved(area), variables, "weight", constraints)


# Inches and kips, as in the literature (Haftka and Gürdal, Elements of Structural Optimization).
TEN_BARS = Truss(
    [[720, 360], [720, 0], [360, 360], [360, 0], [0, 360], [0, 0]],
    [(4, 2), (2, 0), (5, 3), (3, 1), (2, 3), (0, 1), (4, 3), (5, 2), (2, 1), (3, 0)],
    [4, 5],
    [[[0, 0], [0, -100], [0, 0], [0, -100], [0, 0], [0, 0]]],
)


def stressed_ten_bars(area):
    """The ninth bar may carry three times the others' stress."""
    solved = TEN_BARS.solved(area)
    return {"weight": solved["weight"], "use": solved["stress"] / np.array([25] * 8 + [75, 25])}


STRESSED_TRUSS = Known(
    study_of(
        stressed_ten_bars, {"area": ex.Vector(ex.Real(0.1, 35), 10)}, "weight", ["abs(use) <= 1"]
    ),
    1497.6,
)


def _tower():
    """The 72-bar tower: four storeys, each with legs, diagonals, rims and braces."""
    corners = [(0, 0), (120, 0), (120, 120), (0, 120)]
    nodes = [(x, y, 60 * level) for level in range(5) for x, y in corners]
    bars, groups = [], []
    for storey in range(4):
        low, high = np.arange(4) + 4 * storey, np.arange(4) + 4 * storey + 4
        kinds = [
            zip(low, high, strict=True),
            [*zip(low, np.roll(high, 1), strict=True), *zip(low, np.roll(high, -1), strict=True)],
            zip(high, np.roll(high, 1), strict=True),
            [high[[0, 2]], high[[1, 3]]],
        ]
        for kind, pairs in enumerate(map(list, kinds)):
            bars += pairs
            groups += [4 * storey + kind] * len(pairs)
    loads = np.zeros((2, 20, 3))
    loads[0, 16], loads[1, 16:, 2] = (5, 5, -5), -5
    return Truss(nodes, bars, [0, 1, 2, 3], loads, groups)


# Cross-sections of the American steel manual, in square inches: the two lists of the literature.
SECTIONS_42 = [
    *(1.62, 1.8, 1.99, 2.13, 2.38, 2.62, 2.63, 2.88, 2.93, 3.09, 3.13, 3.38, 3.47, 3.55, 3.63),
    *(3.84, 3.87, 3.88, 4.18, 4.22, 4.49, 4.59, 4.8, 4.97, 5.12, 5.74, 7.22, 7.97, 11.5, 13.5),
    *(13.9, 14.2, 15.5, 16.0, 16.9, 18.8, 19.9, 22.0, 22.9, 26.5, 30.0, 33.5),
]
SECTIONS_64 = [
    *(0.111, 0.141, 0.196, 0.25, 0.307, 0.391, 0.442, 0.563, 0.602, 0.766, 0.785, 0.994, 1.0),
    *(1.228, 1.266, 1.457, 1.563, 1.62, 1.8, 1.99, 2.13, 2.38, 2.62, 2.63, 2.88, 2.93, 3.09),
    *(3.13, 3.38, 3.47, 3.55, 3.63, 3.84, 3.87, 3.88, 4.18, 4.22, 4.49, 4.59, 4.8, 4.97, 5.12),
    *(5.74, 7.22, 7.97, 8.53, 9.3, 10.85, 11.5, 13.5, 13.9, 14.2, 15.5, 16.0, 16.9, 18.8, 19.9),
    *(22.0, 22.9, 24.5, 26.5, 28.0, 30.0, 33.5),
]
_HALVES = [0.1, *(np.arange(1, 64) / 2).tolist()]
_LIMITS = ["abs(stress) <= 25", "abs(move) <= 2"]
_TOWER_LIMITS = ["abs(stress) <= 25", "abs(move) <= 0.25"]
# The best weights that are published for these lists.
LISTED_TRUSSES = {
    "10 bars, 42 sections": Known(TEN_BARS.study(ex.Choice(SECTIONS_42), _LIMITS), 5490.74),
    "10 bars, 64 sections": Known(TEN_BARS.study(ex.Choice(_HALVES), _LIMITS), 5067.33),
    "72 bars in 16 groups, 64 sections": Known(
        _tower().study(ex.Choice(SECTIONS_64), _TOWER_LIMITS), 389.33
    ),
    "72 bars in 16 groups, 32 sections": Known(
        _tower().study(ex.Real(0.1, 3.2, step=0.1), _TOWER_LIMITS), 385.54
    ),
}


def stiffest_beam(limit, segments=20):
    """A cantilever of fixed volume. By Lagrange's method, each height goes with a fourth root."""
    from_tip = np.linspace(1, 0, segments + 1)
    loads = -np.diff(from_tip**3) / 3 * 120

    def beam(h):
        return {"compliance": (loads / h**3).sum(axis=1), "volume": 0.1 * h.mean(axis=1)}

    best = 0.1 * loads**0.25 / (loads**0.25).mean()
    variables = {"h": ex.Vector(ex.Real(0.01, 10), segments)}
    return Known(study_of(beam, variables, "compliance", [limit]), (loads / best**3).sum())
