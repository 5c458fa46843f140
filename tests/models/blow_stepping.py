"""The needle's blow by another method, in SI units: beam elements, modes and time stepping.

It shares no code with the model. The needle may leave the plate, and its drag is dry friction.
"""

import numpy as np
from scipy.linalg import eigh

STIFFNESS = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
MASS = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]])


def beam(nodes, rigidity, line_mass):
    """Stiffness and mass of Hermite elements, with a deflection and a slope at each node."""
    stiffness, mass = np.zeros((2, 2 * len(nodes), 2 * len(nodes)))
    for i, h in enumerate(np.diff(nodes)):
        scale, block = np.outer([1, h, 1, h], [1, h, 1, h]), np.s_[2 * i : 2 * i + 4]
        stiffness[block, block] += rigidity / h**3 * STIFFNESS * scale
        mass[block, block] += line_mass * h / 420 * MASS * scale
    return stiffness, mass


def blow(inputs, *, modes=8, damping=0.01, periods=0.5, steps=1500):
    """Histories of the force (N), the stress at each clamp (MPa) and the nodes' deflections (mm).

    The clock runs from the first touch for `periods` of the needle on a massless plate, counted
    from when it starts to move.
    """
    h, a, length = (inputs[name] / 1e3 for name in ("thickness", "width", "length"))
    at = inputs["load_position"] * length
    nodes = np.append(np.linspace(0, at, 11), np.linspace(at, length, 31)[1:])
    stiffness, mass = beam(
        nodes, inputs["modulus"] * 1e6 * a * h**3 / 12, inputs["density"] * a * h
    )
    free, struck = np.s_[2:-2], 18
    # The flexibility's eigenvalues keep the low modes accurate.
    softness, shapes = eigh(mass[free, free], stiffness[free, free])
    squares = 1 / softness[::-1][:modes]
    shapes = shapes[:, ::-1][:, :modes] * np.sqrt(squares)
    static = np.linalg.inv(stiffness[free, free])[struck]
    rest = static - shapes @ (shapes[struck] / squares)  # the modes left out follow at once
    contact = 1 / (1e-3 / inputs["needle_stiffness"] + rest[struck])

    lift = inputs["speed"] * np.tan(np.radians(inputs["cam_angle"]))
    m, allowance = inputs["needle_mass"] / 1e3, 1 + inputs["bending_factor"]
    drag = (inputs["drag_force"] + 2 * inputs["damping"] * lift * m) / allowance
    m /= allowance
    pair = 1 / (1e-3 / inputs["needle_stiffness"] + static[struck])
    dt = (drag / (pair * lift) + periods * 2 * np.pi * np.sqrt(m / pair)) / steps

    # Each mode is stepped exactly, under a force that is held for the step.
    pole = np.sqrt(squares) * (-damping + 1j * np.sqrt(1 - damping**2))
    turn = np.exp(pole * dt)
    gain = shapes[struck] * (turn - 1) / pole / pole.imag * np.exp(-pole * dt / 2)
    state, needle, speed = np.zeros(modes, complex), 0.0, 0.0
    forces, amounts = np.zeros(steps), np.zeros((steps, modes))
    for i in range(steps):
        amounts[i] = state.imag
        force = forces[i] = max(contact * (lift * i * dt - needle - shapes[struck] @ state.imag), 0)
        state = turn * (state + gain * force)
        speed = max(speed + dt * (force - drag) / m, 0)
        needle += dt * speed
    moved = amounts @ shapes.T + np.outer(forces, rest)
    moments = (
        moved @ stiffness[[1, -1], free].T - (amounts * squares) @ (mass[[1, -1], free] @ shapes).T
    )
    return forces, 6e-6 * moments * [-1, 1] / (a * h * h), 1e3 * moved[:, ::2], nodes[1:-1] * 1e3
