"""Best step lengths by SLSQP, with a smooth constraint for each ply and layer at each cut.

The model's peaks are maxima, with kinks. Bounding every value that enters them has none, so this
route shares nothing with a search over the model's outputs.
"""

import numpy as np
from scipy.optimize import minimize

from explorer.models.belt_splice import physics

TRANSFER_LENGTH = np.sqrt(1.0 * 1000 * 1.5 / 1.0)  # mm, of the default materials


def local_values(steps, tension):
    """Every load factor and every shear stress in MPa at the cuts."""
    _, loads, shear = physics.state_at_cuts(np.asarray(steps)[None] / TRANSFER_LENGTH)
    return loads.ravel(), shear.ravel() * tension / (len(steps) + 1) / TRANSFER_LENGTH


def best_of_starts(objective, margins, starts, bounds):
    runs = [
        minimize(
            objective,
            start,
            method="SLSQP",
            bounds=bounds,
            constraints={"type": "ineq", "fun": margins},
            options={"ftol": 1e-11, "maxiter": 100},
        )
        for start in starts
    ]
    feasible = [run for run in runs if margins(run.x).min() > -1e-8]
    return min(feasible, key=lambda run: run.fun, default=None)


def least_load_factor(plies, *, length, shear, low, high, tension=120, starts=3):
    """The least load factor and its steps; infinity and None if no layout meets the limits."""
    count = plies - 1
    if count * low > length:
        return np.inf, None

    def margins(x):  # steps in units of 100 mm, then the bound on the load factor
        loads, stresses = local_values(100 * x[:-1], tension)
        return np.concatenate([x[-1] - loads, shear - stresses, [length / 100 - x[:-1].sum()]])

    shares = np.random.default_rng(0).dirichlet(np.ones(count), starts)
    steps = np.minimum(low + shares * (length - count * low), high)
    run = best_of_starts(
        lambda x: x[-1],
        margins,
        np.column_stack([steps / 100, np.full(starts, 2.0)]),
        [(low / 100, high / 100)] * count + [(1, 3)],
    )
    return (np.inf, None) if run is None else (run.fun, 100 * run.x[:-1])


def shortest_splice(plies, *, load_factor, shear, low, high, tension=120, starts=2):
    """The least splice length and its steps; infinity and None if no layout meets the limits."""

    def margins(x):
        loads, stresses = local_values(100 * x, tension)
        return np.concatenate([load_factor - loads, shear - stresses])

    run = best_of_starts(
        np.sum,
        margins,
        np.random.default_rng(0).uniform(low, high, (starts, plies - 1)) / 100,
        [(low / 100, high / 100)] * (plies - 1),
    )
    return (np.inf, None) if run is None else (100 * run.fun, 100 * run.x)
