"""A run or two that tell whether the model is noisy, as a solver that remeshes each design is."""

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.surrogate_search.runs import Runs
from explorer.noise import TWIN_DISTANCE

# Six printed digits could explain differences of this share of an output.
ROUNDING = 3e-5


def check_for_noise(runs: Runs, run: int) -> None:
    """Set `runs.noisy`. The twins are not learnt from: so near, they would unsettle the fits.

    If the first twin differs, the model may only be steep. It is then straight as far as a second.
    """
    if not len(runs.coordinates.real):
        return
    values, least = runs.values[run], ROUNDING * runs.sizes(run)
    first = _twin(runs, run, TWIN_DISTANCE)
    runs.noisy = np.abs(first - values) > least
    if runs.noisy.any():
        second = _twin(runs, run, 2 * TWIN_DISTANCE)
        runs.noisy = np.abs(second - 2 * first + values) > least


def _twin(runs: Runs, run: int, distance: float) -> NDArray:
    """Its values, which are NaN if it cannot be had."""
    z, real = runs.z[run].copy(), runs.coordinates.real
    # Unequal steps, so that no rule such as a + b == 1 takes the twin back to its run.
    steps = distance * np.linspace(1.0, 0.5, len(real))
    z[real] += np.where(z[real] > 0.5, -steps, steps)
    u, allowed = runs.simulator.admissible(runs.coordinates.in_cube(z[None]))
    found = runs.simulator.run(u) if allowed[0] else None
    return found.values[0] if found and found.columns else np.nan * runs.values[run]
