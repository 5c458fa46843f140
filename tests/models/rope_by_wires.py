"""A second rope model: one wire at a time, in mm and N, packed by exact helix distances."""

import math
from functools import cache

import numpy as np
from scipy.optimize import brentq, fsolve

NU = 0.3


def distance(first, second, apart, twist):
    """Least distance between two helices of one pitch, by a search along the second."""

    def rate(z):
        return z - first * second * twist * math.sin(apart - twist * z)

    z = brentq(rate, -abs(apart / twist), abs(apart / twist), xtol=1e-15)
    across = first**2 + second**2 - 2 * first * second * math.cos(apart - twist * z)
    return math.sqrt(across + z * z)


@cache
def strand(construction, angle, gap=0.0):
    """(count, wire diameter, helix radius) from the outside in, for a unit diameter."""
    outer = {"6x7": 6, "6x19": 9, "6x25": 12, "1x19": 12, "1x37": 18}[construction]
    size = distance(1, 1, 2 * math.pi / outer, math.tan(angle)) / (1 + gap)
    radius = 1 / (2 + size)
    layers = [(outer, size * radius, radius)]
    twist = math.tan(angle) / radius

    def closed(count, r):
        return distance(r, r, 2 * math.pi / count, twist)

    def clearance(size, r, layer):
        return distance(r, layer[2], math.pi / layer[0], twist) - (size + layer[1]) / 2

    def beneath(count, above):
        def room(r):
            if construction.startswith("1x"):
                return above[2] - above[1] / 2 - r - closed(count, r) / 2
            return clearance(closed(count, r), r, above)

        r = brentq(room, 0.01, 0.8 * above[2])
        return count, closed(count, r), r

    for count in {"6x7": [], "6x19": [9], "6x25": [6], "1x19": [6], "1x37": [12, 6]}[construction]:
        layers.append(beneath(count, layers[-1]))
    centre = (1, 2 * layers[-1][2] - layers[-1][1], 0.0)
    if construction == "6x25":
        filler = fsolve(lambda x: [clearance(*x, layer) for layer in layers], [0.08, 0.28])
        layers.insert(1, (6, *filler))
    return [*layers, centre]


def polar_angles(count, size, radius, angle, skew):
    pitch, twist = 2 * np.pi / count, math.tan(angle) / radius
    touching = brentq(lambda apart: distance(radius, radius, apart, twist) - size, 0.1, 1.1)
    step = pitch - skew * (pitch - touching)
    return [0.0] + [np.pi + (i - count / 2) * step for i in range(1, count)]


def own_stiffness(bending, torsion, angle):
    """Costello's bending of a spring and Glushko's torsion of a helix."""
    sin, cos = math.sin(angle), math.cos(angle)
    return (
        cos / ((1 - sin**2 / 2) / bending + sin**2 / 2 / torsion),
        torsion * cos**7 + bending * sin**2 * cos * (1 + cos**2) ** 2,
    )


def single_lay(design):
    """For each wire: share, volume, (30), own bending and torsion, sheave strain × D, presence."""
    d, lay = design["diameter"], math.radians(abs(design["wire_lay_angle"]))
    layers = strand(design["construction"], lay, design["strand_gap"])
    for index, (count, size, radius) in enumerate(layers):
        alpha = math.atan(math.tan(lay) * radius / layers[0][2])
        sin, cos, r = math.sin(alpha), math.cos(alpha), radius * d
        inertia = math.pi * (size * d) ** 4 / 64
        own = own_stiffness(inertia, inertia / (1 + NU), alpha)
        angles, shares = 2 * np.pi * np.arange(count) / count, [1.0] * count
        if index == 0:
            angles = polar_angles(count, size, radius, lay, design["gap_skew"])
            shares[0] = design["knot_share"]
        for phi, share in zip(angles, shares if count > 1 else [design["core_share"]], strict=True):
            b = (cos**2, r * sin * cos, r * cos**2 * math.cos(phi))
            yield share, math.pi * (size * d) ** 2 / 4 / cos, b, own, size * d * cos**2, 1


def double_lay(design):
    """The same for six strands and the tucked one, with (31)."""
    lay, wire_lay = np.radians([design["strand_lay_angle"], design["wire_lay_angle"]])
    _, size, helix = design["diameter"] * np.array(strand("6x7", lay, design["strand_gap"])[0])
    layers = strand(design["construction"], wire_lay)
    wires = [
        (size * delta, size * r, math.atan(math.tan(wire_lay) * r / layers[0][2]))
        for count, delta, r in layers
        for _ in range(count)
    ]
    of_strand = np.sum(
        [own_stiffness(np.pi * w**4 / 64, np.pi * w**4 / 64 / (1 + NU), a) for w, _, a in wires], 0
    )
    angles = polar_angles(6, size, helix, lay, design["gap_skew"])
    strands = [(1 if phi else design["knot_share"], helix, lay, phi) for phi in angles]
    for share, r_t, beta, phi in [*strands, (design["core_share"], 0, 0, 0)]:
        sin, cos = math.sin(beta), math.cos(beta)
        own = np.divide(own_stiffness(*of_strand, beta), len(wires))
        for delta, r, alpha in wires:
            twist = r_t * sin * cos + r * math.tan(alpha) * cos**4
            b = math.cos(alpha) ** 2 * np.array([cos**2, twist, r_t * cos**2 * math.cos(phi)])
            volume = math.pi * delta**2 / 4 / math.cos(alpha) / cos
            yield share, volume, b, own, delta * b[0], r_t > 0


def wire_table(design):
    wires = (single_lay if design["construction"].startswith("1x") else double_lay)(design)
    return [np.array(column) for column in zip(*wires, strict=True)]


def stiffness(design):
    share, volume, b, own, *_ = wire_table(design)
    return design["modulus"] * (b.T * share * volume @ b + np.diag([0, *(share @ own)[::-1]]))


def solve(design):
    single = design["construction"].startswith("1x")
    share, volume, b, _, sheave, present = wire_table(design)
    d, modulus, pull = design["diameter"], design["modulus"], 1e3 * design["tension"]
    matrix = stiffness(design)
    e = abs(matrix[0, 2]) / matrix[0, 0]
    free = e if design["waviness"] is None else (design["waviness"] - 1) * d / 2
    strains = np.linalg.solve(matrix, [0, 0, pull])

    lay = math.radians(abs(design["wire_lay_angle" if single else "strand_lay_angle"]))
    helix = d * strand(design["construction"] if single else "6x7", lay, design["strand_gap"])[0][2]
    gamma = math.atan(free * math.tan(lay) / helix)

    def wave(r):
        curvature = math.sin(gamma) ** 2 / free - abs(strains[2]) * r
        torsion = math.sin(gamma) * math.cos(gamma) / free + abs(strains[1]) * r
        return curvature / (curvature**2 + torsion**2), math.atan2(curvature, torsion)

    loaded = brentq(lambda r: wave(r)[0] - r, 0, free)
    return {
        "strand_radius": helix,
        "eccentricity": e,
        "wave_radius": loaded,
        "wave_angle": math.degrees(wave(loaded)[1]),
        "mean_stress": modulus * (share * b[:, 0]).max() * pull / matrix[0, 0],
        "added_stress": modulus * np.abs(share * (b @ strains)).max() * free,
        "sheave_stress": modulus * (present * sheave).max() / (design["sheave_ratio"] * d),
        "mass": 7850e-6 * present @ volume,
    }


def double_helix_length(r_t, beta, r, alpha, stretch, twist):
    """Length of a polyline along four turns of a wire, in a stretched and twisted rope."""
    # Against the strand's normal, the wire turns by its lay less the strand's own torsion.
    rate = np.tan(alpha) / r - np.sin(beta) * np.cos(beta) / r_t
    along = np.linspace(0, 8 * np.pi / abs(rate), 2001)
    psi, z = rate * along, along * np.cos(beta)
    phi, z = z * (np.tan(beta) / r_t + twist), z * (1 + stretch)
    centre = np.column_stack([r_t * np.cos(phi), r_t * np.sin(phi), z])
    normal = np.column_stack([np.cos(phi), np.sin(phi), 0 * z])
    tangent = np.gradient(centre, axis=0, edge_order=2)
    binormal = np.cross(tangent / np.linalg.norm(tangent, axis=1, keepdims=True), normal)
    wire = centre + r * (np.cos(psi)[:, None] * normal + np.sin(psi)[:, None] * binormal)
    return np.linalg.norm(np.diff(wire, axis=0), axis=1).sum()


def costello_strand(centre, outer, pitch, modulus, strain, poisson=0.25):
    """Force and torque of a 1 + 6 strand whose wires are thin rods that contract sideways."""
    radius = centre + outer
    angle = math.atan(pitch / (2 * math.pi * radius))
    sin, cos, tan = math.sin(angle), math.cos(angle), math.tan(angle)
    # The outer wires' strain and change of angle, for a given stretch and no twist.
    wire, turn = np.linalg.solve(
        [[1, 1 / tan], [(1 + poisson * outer / radius) / tan, -1]],
        [strain, -poisson * centre * strain / (radius * tan)],
    )
    shrink = poisson * (centre * strain + outer * wire) / radius
    bend = (-2 * sin * cos * turn + shrink * cos**2) / radius
    twist = ((1 - 2 * sin**2) * turn + shrink * sin * cos) / radius
    rigidity = modulus * math.pi * outer**4 / 4
    bending, torsion = rigidity * bend, rigidity / (1 + poisson) * twist
    shear = (torsion * cos**2 - bending * sin * cos) / radius
    pull = modulus * math.pi * outer**2 * wire
    force = 6 * (pull * sin + shear * cos) + modulus * math.pi * centre**2 * strain
    return force, 6 * (torsion * sin + bending * cos + radius * (pull * cos - shear * sin))
