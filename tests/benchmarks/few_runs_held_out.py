"""Problems that played no part in choosing the surrogate search's settings. Keep it that way.

Each function takes one design and returns an objective `f`, an array `use` that must stay at or
below 1, and perhaps an array `h` that must equal 1. Six of them solve a stiffness matrix.
"""

from itertools import pairwise

import numpy as np
from scipy.linalg import eigh

from tests.few_run_problems import Case


def truss_forces(nodes, bars, areas, modulus, loads, held):
    """Lengths, and for each load case the displacements and the bars' stresses."""
    spans = nodes[bars[:, 1]] - nodes[bars[:, 0]]
    lengths = np.linalg.norm(spans, axis=1)
    stretch = np.zeros((len(bars), *nodes.shape))
    stretch[np.arange(len(bars)), bars[:, 1]] = spans / lengths[:, None]
    stretch[np.arange(len(bars)), bars[:, 0]] = -spans / lengths[:, None]
    free = ~held.ravel()
    stretch = stretch.reshape(len(bars), -1)[:, free]
    stiffness = stretch.T @ ((modulus * areas / lengths)[:, None] * stretch)
    moves = np.linalg.solve(stiffness, loads.reshape(len(loads), -1)[:, free].T)
    return lengths, moves, modulus * stretch @ moves / lengths[:, None]


def bending(length):
    """The stiffness of a beam element for EI = 1, over deflection and slope at both ends."""
    scale = np.array([1, length, 1, length])
    pattern = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
    return pattern * np.outer(scale, scale) / length**3


def chain(element, factors):
    whole = np.zeros((2 * len(factors) + 2,) * 2)
    for index, factor in enumerate(factors):
        whole[2 * index : 2 * index + 4, 2 * index : 2 * index + 4] += factor * element
    return whole


def end_moments(moves, rigidities, length):
    ends = np.array([moves[2 * i : 2 * i + 4] for i in range(len(rigidities))])
    return rigidities[:, None] * (ends @ bending(length))[:, [1, 3]]


def tower(x):
    """The 25-bar transmission tower with two load cases, in inches and kips."""
    corners = np.array([[-1, 1], [1, 1], [1, -1], [-1, -1]])
    nodes = np.r_[
        [[-37.5, 0, 200], [37.5, 0, 200]],
        np.c_[37.5 * corners, np.full(4, 100)],
        np.c_[100 * corners, np.zeros(4)],
    ]
    text = "01 03 12 04 15 14 13 02 05 25 34 23 45 29 56 38 47 36 27 49 58 59 26 37 48"
    bars = np.array([[int(digit) for digit in pair] for pair in text.split()])
    areas = np.repeat(x, [1, 4, 4, 2, 2, 4, 4, 4])
    loads = np.zeros((2, 10, 3))
    loads[0, :2] = [[0, 20, -5], [0, -20, -5]]
    loads[1, [0, 1, 2, 5]] = [[1, 10, -5], [0, 10, -5], [0.5, 0, 0], [0.5, 0, 0]]
    held = np.repeat(np.arange(10) >= 6, 3)
    lengths, moves, stress = truss_forces(nodes, bars, areas, 1e4, loads, held)
    buckling = [35.092, 11.59, 17.305, 35.092, 35.092, 6.759, 6.959, 11.082]
    buckling = np.repeat(buckling, [1, 4, 4, 2, 2, 4, 4, 4])[:, None]
    use = [stress / 40, -stress / buckling, moves[:6] / 0.35, -moves[:6] / 0.35]
    return {"f": 0.1 * areas @ lengths, "use": np.concatenate([each.ravel() for each in use])}


def bridge(x):
    """A Warren truss of six bays: three heights and nine areas, with Euler buckling."""
    heights, groups = np.r_[x[:3], x[2::-1]], x[3:]
    nodes = np.r_[
        np.c_[2000 * np.arange(7), np.zeros(7)], np.c_[2000 * np.arange(6) + 1e3, heights]
    ]
    bars = [*pairwise(range(7)), *pairwise(range(7, 13))]
    bars += [(bay + side, 7 + bay) for bay in range(6) for side in (0, 1)]
    areas = groups[[0, 1, 2, 2, 1, 0, 3, 4, 5, 4, 3, *np.repeat([6, 7, 8, 8, 7, 6], 2)]]
    loads, held = np.zeros((1, 13, 2)), np.zeros((13, 2), bool)
    loads[0, 1:6, 1], held[0], held[6, 1] = -5e4, True, True
    lengths, moves, stress = truss_forces(nodes, np.array(bars), areas, 2.1e5, loads, held)
    euler = np.pi**2 * 2.1e5 * 0.4 * areas / lengths**2
    use = np.r_[np.abs(stress[:, 0]) / 160, -stress[:, 0] / euler, np.abs(moves).max() / 20]
    return {"f": 7.85e-6 * areas @ lengths, "use": use}


def stepped_cantilever(x):
    """Ten segments, each with a width and a height, in centimetres and newtons."""
    width, height = x[:10], x[10:]
    rigidities, loads = 2e7 * width * height**3 / 12, np.r_[np.zeros(18), 5e4, 0]
    moves = np.r_[0, 0, np.linalg.solve(chain(bending(50), rigidities)[2:, 2:], loads)]
    stress = 6 * np.abs(end_moments(moves, rigidities, 50)[:, 0]) / (width * height**2)
    use = np.r_[stress / 14000, height / width / 20, moves[-2] / 2.7]
    return {"f": 50 * width @ height, "use": use}


def propped_beam(x):
    """Sixteen heights of a beam that is clamped at one end and propped at the other."""
    rigidities, loads = 2.1e5 * 40 * x**3 / 12, np.tile([2500.0, 0], 17)
    free, moves = np.r_[2:32, 33], np.zeros(34)
    stiffness = chain(bending(250), rigidities)
    moves[free] = np.linalg.solve(stiffness[np.ix_(free, free)], loads[free])
    stress = 6 * np.abs(end_moments(moves, rigidities, 250)) / (40 * x[:, None] ** 2)
    return {"f": 7.85e-6 * 1e4 * x.sum(), "use": np.r_[stress.ravel() / 160, moves[2:32:2] / 10]}


def overhung_shaft(x):
    """Twelve diameters of a shaft with a disc at its end, and two natural frequencies."""
    areas, scale = np.pi * x**2 / 4, np.array([1, 50, 1, 50])
    pattern = [[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]
    mass = chain(pattern * np.outer(scale, scale) * 50 / 420, 7.85e-9 * areas)
    mass[-2, -2] += 3e-3
    free = np.ix_(*[np.delete(np.arange(26), [0, 16])] * 2)
    stiffness = chain(bending(50), 2.1e5 * np.pi * x**4 / 64)
    hertz = np.sqrt(eigh(stiffness[free], mass[free], eigvals_only=True)[:2]) / (2 * np.pi)
    return {"f": 7.85e-6 * 50 * areas.sum(), "use": np.array([100, 600]) / hertz}


def portal_frame(x):
    """Two columns and a beam, each a square tube with a size and a wall, under wind and weight."""
    size, wall = x[:3], x[3:]
    areas, inertias = size**2 - (size - 2 * wall) ** 2, (size**4 - (size - 2 * wall) ** 4) / 12
    nodes = np.array([[0, 0], [0, 3000], [2500, 3000], [5000, 3000], [5000, -1000.0]])
    members, whole, parts = [0, 1, 1, 2], np.zeros((15, 15)), []
    for index, member in enumerate(members):
        span = nodes[index + 1] - nodes[index]
        length = np.hypot(*span)
        cos, sin = span / length
        local = np.zeros((6, 6))
        local[np.ix_([0, 3], [0, 3])] = areas[member] / length * np.array([[1, -1], [-1, 1]])
        local[np.ix_([1, 2, 4, 5], [1, 2, 4, 5])] = inertias[member] * bending(length)
        turn = np.kron(np.eye(2), [[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
        parts.append(2.1e5 * local @ turn)
        whole[3 * index : 3 * index + 6, 3 * index : 3 * index + 6] += turn.T @ parts[-1]
    moves = np.zeros(15)
    moves[3:12] = np.linalg.solve(whole[3:12, 3:12], [2e4, 0, 0, 0, -6e4, 0, 0, 0, 0])
    forces = np.abs([part @ moves[3 * i : 3 * i + 6] for i, part in enumerate(parts)])
    stress = forces[:, [0]] / areas[members, None]
    stress = stress + forces[:, [2, 5]] * (size / 2 / inertias)[members, None]
    use = np.r_[stress.ravel() / 160, moves[3] / 10, size / wall / 35]
    return {"f": 7.85e-6 * areas @ [3000, 5000, 4000], "use": use}


def hock_schittkowski_100(x):
    a, b, c, d, e, f, g = x
    cost = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2 + 10 * e**6
    use = [
        (2 * a**2 + 3 * b**4 + c + 4 * d**2 + 5 * e) / 127,
        (7 * a + 3 * b + 10 * c**2 + d - e) / 282,
        (23 * a + b**2 + 6 * f**2 - 8 * g) / 196,
        1 + (4 * a**2 + b**2 - 3 * a * b + 2 * c**2 + 5 * f - 11 * g) / 100,
    ]
    return {"f": cost + 7 * f**2 + g**4 - 4 * f * g - 10 * f - 8 * g, "use": np.array(use)}


def hock_schittkowski_71(x):
    cost = x[0] * x[3] * x[:3].sum() + x[2]
    return {"f": cost, "use": np.array([25 / x.prod()]), "h": np.array([x @ x / 40])}


# The optima are the best of 20 runs of SciPy's SLSQP on unrounded outputs.
HELD_OUT = {
    "25-bar tower": Case(tower, [(0.01, 3.4)] * 8, 545.1627),
    "Warren bridge": Case(bridge, [(500, 3000)] * 3 + [(200, 5000)] * 9, 240.9664),
    "stepped cantilever": Case(stepped_cantilever, [(1, 5)] * 10 + [(15, 80)] * 10, 61865.41),
    "propped beam": Case(propped_beam, [(40, 250)] * 16, 135.6439),
    "overhung shaft": Case(overhung_shaft, [(10, 60)] * 12, 3.743187),
    "portal frame": Case(portal_frame, [(80, 350)] * 3 + [(3, 16)] * 3, 372.5033),
    "Hock-Schittkowski 100": Case(hock_schittkowski_100, [(-10, 10)] * 7, 680.6301),
    "Hock-Schittkowski 71": Case(hock_schittkowski_71, [(1, 5)] * 4, 17.01402),
}
