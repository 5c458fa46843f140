"""Engineering test functions with their ranges, and rough ones with steps, kinks and peaks."""

import numpy as np


def ishigami(x):
    a, b, c = x.T
    return np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)


def borehole(x):
    radius, reach, upper_flow, upper_head, lower_flow, lower_head, length, conductivity = x.T
    decades = np.log(reach / radius)
    bore = 2 * length * upper_flow / (decades * radius**2 * conductivity)
    resistance = decades * (1 + bore + upper_flow / lower_flow)
    return 2 * np.pi * upper_flow * (upper_head - lower_head) / resistance


def wing_weight(x):
    area, fuel, aspect, sweep, pressure, taper, thickness, load, gross, paint = x.T
    cosine = np.cos(np.radians(sweep))
    shape = (aspect / cosine**2) ** 0.6 * taper**0.04 * (100 * thickness / cosine) ** -0.3
    size = area**0.758 * fuel**0.0035 * pressure**0.006 * (load * gross) ** 0.49
    return 0.036 * shape * size + area * paint


def otl_circuit(x):
    base_1, base_2, feedback, collector_1, collector_2, gain = x.T
    base_voltage, amplified = 12 * base_2 / (base_1 + base_2), gain * (collector_2 + 9)
    driven = (base_voltage + 0.74) * amplified + 11.35 * feedback
    return (driven + 0.74 * feedback * amplified / collector_1) / (amplified + feedback)


def piston(x):
    mass, area, first_volume, spring, pressure, ambient, gas = x.T
    force = pressure * area + 19.62 * mass - spring * first_volume / area
    work = pressure * first_volume * ambient / gas
    volume = area / (2 * spring) * (np.sqrt(force**2 + 4 * spring * work) - force)
    return 2 * np.pi * np.sqrt(mass / (spring + area**2 * work / volume**2))


# fmt: off
SMOOTH = {
    "Ishigami": (ishigami, [(-np.pi, np.pi)] * 3),
    "borehole": (borehole, [(0.05, 0.15), (100, 50_000), (63_070, 115_600), (990, 1110),
                            (63.1, 116), (700, 820), (1120, 1680), (9855, 12_045)]),
    "wing weight": (wing_weight, [(150, 200), (220, 300), (6, 10), (-10, 10), (16, 45), (0.5, 1),
                                  (0.08, 0.18), (2.5, 6), (1700, 2500), (0.025, 0.08)]),
    "OTL circuit": (otl_circuit, [(50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2),
                                  (50, 300)]),
    "piston": (piston, [(30, 60), (0.005, 0.02), (0.002, 0.01), (1000, 5000), (90_000, 110_000),
                        (290, 296), (340, 360)]),
}
# fmt: on


def g_function(x):
    weights = np.array([0, 1, 4.5, 9, 99, 99])
    return np.prod((abs(4 * x - 2) + weights) / (1 + weights), axis=1)


ROUGH = {
    "Sobol G": (g_function, [(0, 1)] * 6),
    "a step": (lambda x: (x[:, 0] > 0.6) * (1 + x[:, 1]) + 0.5 * x[:, 2], [(0, 1)] * 4),
    "a slanted step": (lambda x: 1.0 * (x @ [3, 2, 1] > 3.3), [(0, 1)] * 3),
    "the greatest of five": (lambda x: (x * [1, 0.9, 0.8, 0.7, 0.6]).max(axis=1), [(0, 1)] * 5),
    "a resonance": (
        lambda x: x[:, 2] / np.hypot(1 - x[:, 0] ** 2 / x[:, 1], 0.2 * x[:, 0]),
        [(0.5, 1.5), (0.8, 1.2), (1, 2)],
    ),
    "a corner of 6%": (lambda x: 1.0 * (x < 0.4).all(axis=1), [(0, 1)] * 3),
}


def stepped_cantilever(x):
    """The tip's sag, with eight segments of their own widths and heights."""
    reach = np.arange(8, 0, -1)
    return np.sum((reach**3 - (reach - 1) ** 3) / (x[:, :8] * x[:, 8:] ** 3), axis=1)


def shaft_stress(x):
    bore, wall, moment, torque, pull = x.T
    outer = bore + 2 * wall
    modulus, area = np.pi * (outer**4 - bore**4) / (32 * outer), np.pi * wall * (bore + wall)
    return np.hypot(moment / modulus + pull / area, np.sqrt(3) * torque / (2 * modulus))


def lower_frequency(x):
    mass_1, mass_2, spring_1, spring_2 = x.T
    half = ((spring_1 + spring_2) / mass_1 + spring_2 / mass_2) / 2
    return np.sqrt(half - np.sqrt(half**2 - spring_1 * spring_2 / (mass_1 * mass_2)))


def friedman(x):
    a, b, c, d, e = x.T[:5]
    return 10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e


HELD_OUT = {
    "stepped cantilever": (stepped_cantilever, [(2, 4)] * 8 + [(4, 8)] * 8),
    "hollow shaft": (shaft_stress, [(10, 40), (2, 8), (0, 2e5), (0, 3e5), (-1e4, 3e4)]),
    "two masses": (lower_frequency, [(1, 10), (0.5, 5), (100, 2000), (100, 2000)]),
    "Friedman": (friedman, [(0, 1)] * 10),
}


def six_digits(y):
    return np.array([float(f"{value:.5e}") for value in y])
