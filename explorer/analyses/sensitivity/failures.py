"""Says where in the inputs' ranges the failed designs lie."""

import math

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.sensitivity.input_space import Factor, InputSpace
from explorer.declare.declaration import Declaration

_BY_CHANCE = 1e-3  # a pattern that random failures would show more often is not reported
_WIDEST_PART = 0.9  # of a range; to name a wider part would tell nothing
_MOST_NAMED, _MOST_LABELS = 4, 6


def locate_failures(declaration: Declaration, space: InputSpace, failed: NDArray) -> str:
    """A sentence on the failed points of the cube, of shape (n, dimension)."""
    # A method moves one input at a time, so several failed designs may be one event.
    events = min(len(np.unique(factor)) for factor in failed.T)
    found = []
    for factor, u, values in zip(space.factors, failed.T, space.values(failed), strict=True):
        unit = declaration.unit(factor.name)
        share, text = _confined(factor, u, values, f" {unit}" if unit else "")
        # The chance that so many points, thrown at random, keep to so small a part.
        if events * share ** (events - 1) < _BY_CHANCE / space.dimension and share < _WIDEST_PART:
            found.append((share, text))
    if not found:
        return "No one input's range sets them apart."
    return f"They have {' and '.join(text for _, text in sorted(found)[:_MOST_NAMED])}."


def _confined(factor: Factor, u: NDArray, values: NDArray, unit: str) -> tuple[float, str]:
    """The share of a factor's range that holds the points, and that part in words."""
    distinct = sorted(set(values.tolist()), key=None if factor.ordered else str)
    if not factor.ordered or (factor.levels and len(distinct) <= 2):
        listed = " or ".join(map(str, distinct[:_MOST_LABELS]))
        listed += " or others" if len(distinct) > _MOST_LABELS else ""
        return len(distinct) / factor.levels, f"{factor.label} = {listed}{unit}"
    order = np.argsort(u)
    u, values = u[order], values[order]
    gap = int(np.argmax(np.diff(u))) if len(u) > 1 else 0
    # Enough digits to tell the ends apart, for a tolerance on a large value.
    size, width = np.abs(values).max(), values[-1] - values[0]
    digits = 2 + (math.ceil(math.log10(size / width)) if size > width > 0 else 1)
    low, high = (f"{value:.{digits}g}" for value in values[[0, -1]])
    if len(u) > 1 and u[gap + 1] - u[gap] > 1 - (u[-1] - u[0]):
        below, above = (f"{value:.{digits}g}" for value in values[gap : gap + 2])
        return 1 - (u[gap + 1] - u[gap]), f"{factor.label} outside {below} to {above}{unit}"
    return u[-1] - u[0], f"{factor.label} from {low} to {high}{unit}"
