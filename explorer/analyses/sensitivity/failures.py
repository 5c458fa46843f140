"""Says where in the span the failed designs lie."""

import math

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.sensitivity.span import Side, Span
from explorer.declare.declaration import Declaration

_BY_CHANCE = 1e-3
_MOST_NAMED = 4


def whereabouts(declaration: Declaration, span: Span, failed: NDArray) -> str:
    """A sentence on the failed points of the cube, of shape (n, dimension)."""
    # A method moves one input at a time, so several failed designs may be one event.
    events = min(len(np.unique(side)) for side in failed.T)
    found = []
    for side, u, values in zip(span.sides, failed.T, span.values(failed), strict=True):
        unit = declaration.unit(side.name)
        share, text = _confined(side, u, values, f" {unit}" if unit else "")
        # The chance that so many points, thrown at random, keep to so small a part.
        if events * share ** (events - 1) < _BY_CHANCE / span.dimension and share < 0.9:
            found.append((share, text))
    if not found:
        return "No one input's range sets them apart."
    return f"They have {' and '.join(text for _, text in sorted(found)[:_MOST_NAMED])}."


def _confined(side: Side, u: NDArray, values: NDArray, unit: str) -> tuple[float, str]:
    """The share of a side that holds the points, and that part in words."""
    distinct = sorted(set(values.tolist()), key=None if side.ordered else str)
    if not side.ordered or (side.levels and len(distinct) <= 2):
        listed = " or ".join(map(str, distinct[:6])) + (" or others" if len(distinct) > 6 else "")
        return len(distinct) / side.levels, f"{side.label} = {listed}{unit}"
    order = np.argsort(u)
    u, values = u[order], values[order]
    gap = int(np.argmax(np.diff(u))) if len(u) > 1 else 0
    # Enough digits to tell the ends apart, for a tolerance on a large value.
    size, width = np.abs(values).max(), values[-1] - values[0]
    digits = 2 + (math.ceil(math.log10(size / width)) if size > width > 0 else 1)
    low, high = (f"{value:.{digits}g}" for value in values[[0, -1]])
    if len(u) > 1 and u[gap + 1] - u[gap] > 1 - (u[-1] - u[0]):
        below, above = (f"{value:.{digits}g}" for value in values[gap : gap + 2])
        return 1 - (u[gap + 1] - u[gap]), f"{side.label} outside {below} to {above}{unit}"
    return u[-1] - u[0], f"{side.label} from {low} to {high}{unit}"
