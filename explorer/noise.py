"""How noisy a model's outputs are, and the finite-difference step that suits them.

There are two probes. Values along a short line show any noise, such as that of remeshing, or the
rounding of a number that the model has since divided by another. Twins, which are two runs a hair
apart, cost less. `precision` reads the printed digits, which costs nothing.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from explorer.precision import EPSILON

# The square root of EPSILON, rounded up: the textbook step for an exact model.
_LEAST_STEP = 2e-8
# Beyond this step a one-sided difference is too biased.
_LONGEST_ONE_SIDED_STEP = 1e-5
TWINS = 3
# Of a range. Not 0, so that noise which repeats at the same design, as a mesh's does, shows too.
TWIN_DISTANCE = 1e-6
# Of the output's standard deviation: less noise than this moves no Sobol index by over 0.0001.
NEGLIGIBLE = 0.01
# Lower, since the difference between two noisy runs may be small by chance.
SUSPICIOUS = NEGLIGIBLE / 5


def noise_along_line(values: ArrayLike, order: int = 4) -> NDArray:
    """The standard deviation of each output's noise, by the method of Moré and Wild.

    `values` has shape (points, outputs), from more than `order` evenly spaced points on a short
    line. Differences of that order remove the smooth part and leave the noise. The result is 0
    for floating-point round-off, and also for an output that stayed flat: try a longer line then.
    """
    table = np.asarray(values, dtype=float)
    with np.errstate(invalid="ignore"):
        differences = np.diff(table, order, axis=0)
    # Such differences of independent errors have this many times their variance.
    growth = math.comb(2 * order, order)
    noise = np.hypot.reduce(differences, axis=0, initial=0.0) / np.sqrt(len(differences) * growth)
    return _above_round_off(noise, table)


def noise_about_cubic(positions: ArrayLike, values: ArrayLike) -> NDArray:
    """As `noise_along_line`, for five or more unevenly spaced points: the scatter about a cubic.

    Even spacing can fall in step with a regular ripple, and then misses it.
    """
    along, table = np.asarray(positions, dtype=float), np.asarray(values, dtype=float)
    powers = np.vander((along - along.mean()) / np.ptp(along), 4)
    beyond_cubic = np.linalg.qr(powers, mode="complete")[0][:, 4:]
    with np.errstate(invalid="ignore"):
        residuals = beyond_cubic.T @ (table - table[0])
    return _above_round_off(
        np.hypot.reduce(residuals, axis=0, initial=0.0) / np.sqrt(len(residuals)), table
    )


def _above_round_off(noise: NDArray, values: NDArray) -> NDArray:
    is_noise = np.isfinite(noise) & (noise >= 4 * EPSILON * np.abs(values).max(axis=0))
    return np.where(is_noise, noise, 0.0)


class NoiseShare(NamedTuple):
    """An output's variance between runs of the same design, as a share of its whole variance."""

    share: float
    error: float  # the standard error of the share


def beside(u: NDArray) -> NDArray:
    """Points a hair from `u`, toward the middle of the cube."""
    return u + np.where(u < 0.5, TWIN_DISTANCE, -TWIN_DISTANCE)


def make_twins(u: NDArray, among: int) -> NDArray:
    """Moves the closest pairs among the first rows of `u` together, which changes the sample
    least. Returns their rows, in the shape (2, pairs)."""
    from scipy.spatial.distance import pdist

    pairs = np.column_stack(np.triu_indices(among, 1))[np.argsort(pdist(u[:among]))]
    chosen: list[NDArray] = []
    for pair in pairs:
        if not np.isin(pair, chosen).any():
            chosen.append(pair)
            u[pair[1]] = beside(u[pair[0]])
        if len(chosen) == TWINS:
            break
    return np.transpose(chosen)


def noise_of(differences: NDArray) -> NoiseShare:
    """From the differences within pairs of runs, in standard deviations of the output."""
    halves = differences[np.isfinite(differences)] ** 2 / 2
    if len(halves) < 2:
        return NoiseShare(0.0, 0.0)
    # A few pairs may agree by chance, so the error is at least that of normal noise.
    spread = max(halves.std(ddof=1), math.sqrt(2) * halves.mean())
    return NoiseShare(min(1.0, halves.mean()), spread / math.sqrt(len(halves)))


class Difference(NamedTuple):
    """A finite-difference scheme."""

    step: float
    central: bool

    def slope_error(self, noise: ArrayLike) -> NDArray:
        """The standard deviation that this noise gives to a slope."""
        return np.asarray(noise) / self.step * (math.sqrt(0.5) if self.central else math.sqrt(2))


def difference_for(
    relative_noise: float, *, longest: float = 0.05, central: bool | None = None
) -> Difference:
    """The step that balances noise against the error of truncation.

    `relative_noise` is the noise as a share of how much the output changes over a length of 1,
    and the step is in that length. `central=None` chooses the scheme too; pass False where the
    second run for each slope costs too much.
    """
    one_sided = min(max(math.sqrt(relative_noise), _LEAST_STEP), longest)
    if central is None:
        central = one_sided > _LONGEST_ONE_SIDED_STEP
    if not central:
        return Difference(one_sided, False)
    return Difference(min(0.5 * float(np.cbrt(max(relative_noise, EPSILON))), longest), True)
