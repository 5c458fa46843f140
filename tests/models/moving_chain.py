"""The sag of a running belt between two idlers, as a chain and not as a parabola."""

import numpy as np
from scipy.integrate import solve_bvp


def chain_sag(spacing, mass, speed, tension):
    """Over the spacing, in SI units. (F - q v²) times the curvature carries the weight."""
    curvature = mass * 9.80665 / (tension - mass * speed**2)
    chain = solve_bvp(
        lambda _, y: np.array([y[1], curvature * np.hypot(1, y[1])]),
        lambda left, right: np.array([left[0], right[0]]),
        np.linspace(0, spacing, 21),
        np.zeros((2, 21)),
    )
    return -chain.sol(spacing / 2)[0] / spacing
