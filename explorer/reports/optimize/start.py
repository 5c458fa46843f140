"""The design that the study started from, and what the optimum gains on it."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from explorer.reports.common.blocks import about, percent
from explorer.reports.common.quantities import objectives, varied_inputs, worst_end, worst_of
from explorer.reports.common.view import Meta

if TYPE_CHECKING:
    import xarray as xr

# A smaller change of the objective is the search's round-off.
_NO_CHANGE = 1e-5


def start_of(meta: Meta, case: int = 0) -> Meta:
    """Its inputs and outputs by name; empty without a start."""
    start = meta.get("start")
    return (start[case] if isinstance(start, list) else start) or {}


def start_value(meta: Meta, name: str, case: int = 0) -> Any:
    """An input as it was, or the worst of an output's values; None if it is not known."""
    value = start_of(meta, case).get(name)
    if isinstance(value, list) and name not in varied_inputs(meta):
        value = worst_of(np.array(value, dtype=float), worst_end(meta, name)).item()
    return None if isinstance(value, float) and math.isnan(value) else value


def change(before: float, after: float, unit: str | None) -> str:
    """Such as `23% less`; empty for none. A change of sign has no percentage."""
    if abs(after - before) <= _NO_CHANGE * abs(before):
        return ""
    step = abs(after - before)
    size = percent(step / abs(before)) if before * after > 0 else about(step, unit)
    return f"{size} {'less' if after < before else 'more'}"


def against_start(cell: "xr.Dataset", meta: Meta) -> list[str]:
    """For one objective. `cell` is the optimum's envelope."""
    if not (start := start_of(meta)):
        return []
    (name,) = objectives(meta)
    before, unit = start_value(meta, name), cell[name].attrs["units"]
    if before is None:
        return ["The model gave no answer for the starting design."]
    difference = change(before, cell[name].item(), unit)
    if not start.get("feasible", True):
        relation = f"{difference} than" if difference else "the same as"
        return [
            f"That is {relation} the starting design's {about(before, unit)}, but the starting "
            "design does not meet all the limits."
        ]
    if not difference:
        return ["The search found nothing better than the starting design."]
    return [f"That is {difference} than the starting design's {about(before, unit)}."]


def against_starts(data: "xr.Dataset", meta: Meta) -> list[str]:
    """The same for an optimum in each case."""
    (name,) = objectives(meta)
    after = data[name].where(data["feasible"]).values.ravel()
    before = np.array([start_value(meta, name, i) for i in range(len(after))], dtype=float)
    unfit = sum(not start_of(meta, i).get("feasible", True) for i in range(len(after)))
    lines = []
    if (known := before * after > 0).any():
        changes = (after[known] - before[known]) / np.abs(before[known])
        changes[np.abs(changes) <= _NO_CHANGE] = 0.0
        ends = (f"{'+' if c > 0 else ''}{percent(c)}" for c in (changes.min(), changes.max()))
        lines.append(f"Against the starting design that is {' to '.join(dict.fromkeys(ends))}.")
    if unfit:
        cases = f"{unfit:,} of {len(after):,} cases" if unfit < len(after) else "any case"
        lines.append(f"The starting design does not meet all the limits in {cases}.")
    return [" ".join(lines)] if lines else []
