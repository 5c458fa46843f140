"""The design that the study started from, and what the optimum gains on it."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from explorer.record import Record
from explorer.reports.common.quantities import envelope, in_table
from explorer.results.design import violates
from explorer.words import about, listed, percent, rounded

if TYPE_CHECKING:
    import xarray as xr

# A smaller change of the objective is the search's round-off.
_NO_CHANGE = 1e-5
_NEGLIGIBLE = 1e-3
# From this ratio on, "2.8 times" reads better than "180% more".
TIMES = 2.0
_MOST_NAMED = 4


def start_of(record: Record, case: int = 0) -> dict[str, Any]:
    """Its inputs and outputs by name; empty without a start."""
    start = record.facts.get("start")
    return (start[case] if isinstance(start, list) else start) or {}


def start_value(record: Record, name: str, case: int = 0) -> Any:
    """An input or an objective; None if it is not known."""
    value = start_of(record, case).get(name)
    return None if isinstance(value, float) and math.isnan(value) else value


def start_in_table(record: Record, name: str, write: Callable[[Any], str]) -> str:
    if (value := start_of(record).get(name)) is None:
        return ""
    return in_table(
        record, name, np.array(_flat(value)) if isinstance(value, list) else value, write
    )


def _flat(value: Any) -> list[Any]:
    return [each for part in value for each in _flat(part)] if isinstance(value, list) else [value]


def _violated(whole: "xr.Dataset", record: Record) -> list[str]:
    """The constraints that the start violates, as far as its values fit the optimum's arrays."""
    start, found = start_of(record), []
    for constraint in record.constraints:
        arrays = {}
        for name in (name for name in constraint.names if name in whole.data_vars):
            values = np.array(_flat(start.get(name)), dtype=float)
            if values.size not in (1, whole[name].size):
                break
            arrays[name] = whole[name].copy(data=np.resize(values, whole[name].shape))
        else:
            if violates(whole.assign(arrays), record, constraint):
                found.append(constraint.label)
    return found


def change(before: float, after: float, unit: str | None) -> str:
    """Such as `23% less`; empty for none. A change of sign has no percentage."""
    if abs(after - before) <= _NO_CHANGE * abs(before):
        return ""
    step = abs(after - before)
    size = percent(step / abs(before)) if before * after > 0 else about(step, unit)
    return f"{size} {'less' if after < before else 'more'}"


def against_start(whole: "xr.Dataset", record: Record) -> list[str]:
    """For one objective, and the arrays of one optimum."""
    if not (start := start_of(record)):
        return []
    (name,), cell = record.objectives, envelope(whole, record)
    before, unit = start_value(record, name), cell[name].attrs["units"]
    if before is None:
        return ["The model gave no answer for the starting design."]
    difference = change(before, cell[name].item(), unit)
    relation = f"{difference} than" if difference else "the same as"
    if before > 0 and (ratio := cell[name].item() / before) >= TIMES:
        relation = f"{rounded(ratio, 2)} times"
    if not start.get("feasible", True):
        broken = listed(_violated(whole, record), _MOST_NAMED) or "a limit"
        return [
            f"That is {relation} the starting design's {about(before, unit)}.",
            f"The starting design violates {broken}.",
        ]
    if not difference:
        return ["The search found nothing better than the starting design."]
    if abs(cell[name].item() - before) < _NEGLIGIBLE * abs(before):
        return [f"The starting design is already within {percent(_NEGLIGIBLE)} of that."]
    return [f"That is {relation} the starting design's {about(before, unit)}."]


def _span(least: float, greatest: float) -> str:
    """Of changes as shares: such as `20% to 56% less than`."""
    if least < 0 < greatest:
        return f"from {percent(-least)} less to {percent(greatest)} more than"
    small, large = sorted([abs(least), abs(greatest)])
    if not large:
        return "about the same as"
    sizes = (
        " to ".join(dict.fromkeys(map(percent, (small, large))))
        if small
        else f"up to {percent(large)}"
    )
    return f"{sizes} {'less' if least < 0 else 'more'} than"


def against_starts(data: "xr.Dataset", record: Record) -> list[str]:
    """The same for an optimum in each case."""
    (name,) = record.objectives
    after = data[name].where(data["feasible"]).values.ravel()
    before = np.array([start_value(record, name, i) for i in range(len(after))], dtype=float)
    unfit = sum(not start_of(record, i).get("feasible", True) for i in range(len(after)))
    lines = []
    if (known := before * after > 0).any():
        changes = (after[known] - before[known]) / np.abs(before[known])
        changes[np.abs(changes) < _NEGLIGIBLE] = 0.0
        lines.append(f"That is {_span(changes.min(), changes.max())} the starting design's.")
    if unfit:
        cases = f"{unfit:,} of {len(after):,} cases" if unfit < len(after) else "any case"
        lines.append(f"The starting design does not meet all the limits in {cases}.")
    return [" ".join(lines)] if lines else []
