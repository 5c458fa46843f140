"""A search in words: what it gains on the start, what a front trades, and why it stopped."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from explorer.cubes.design import violates
from explorer.record import Record
from explorer.reports.common.quantities import envelope, in_table
from explorer.status import FAILED
from explorer.words import about, capital, count, listed, percent, rounded

# A smaller change of the objective is the search's round-off.
_NO_CHANGE = 1e-5
_NEGLIGIBLE = 1e-3
# From this ratio on, "2.8 times" reads better than "180% more".
TIMES = 2.0
_MOST_NAMED = 4
# Beyond this ratio one end is as good as zero, and the ratio says nothing.
_LARGEST_RATIO = 1000
_SETTLED = ["converged", "enumerated"]
_SENTENCES = {
    "converged": "The search converged after {}.",
    "enumerated": "Every design was tried, in {}.",
    "budget": "The search stopped at its budget after {}, so a better design may exist.",
    "cap": "The search stopped at its default budget after {}, so a better design may exist.",
    "stalled": "The search was still improving after {}, so a better design may exist.",
    "unfinished": "The search has used {} so far.",
}
_OTHERWISE = "The search stopped after {} without converging, so a better design may exist."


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


def _violated(whole: xr.Dataset, record: Record) -> list[str]:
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


def against_start(whole: xr.Dataset, record: Record) -> list[str]:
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


def against_starts(data: xr.Dataset, record: Record) -> list[str]:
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


def trade(front: xr.Dataset, record: Record) -> list[str]:
    """`front` is the envelope of one case's feasible designs."""
    names = record.objectives
    ends = {name: _best_and_worst(front, record, name) for name in names}
    if all(not change(*ends[name], None) for name in names):
        return ["The objectives do not conflict: one design is the best in all of them."]
    if len(names) > 2:
        spans = [f"{record.spelled(n)} from {_from_to(front, n, *ends[n])}" for n in names]
        return [f"From best to worst along the front, the trade is {listed(spans, 10)}."]
    # The objective that changes by the larger factor is the price, and the other is what it buys.
    bought, paid = sorted(names, key=lambda name: _factor(*ends[name]))
    (cheapest, dearest), (best, worst) = ends[paid], ends[bought]
    lines = [
        f"{capital(_moved(front, record, paid, cheapest, dearest))} "
        f"({_from_to(front, paid, cheapest, dearest)}) buys "
        f"{_moved(front, record, bought, worst, best)} ({_from_to(front, bought, worst, best)})."
    ]
    middle = front.isel(design=int(front["is_compromise"].values.argmax()))
    if front.sizes["design"] > 2 and best != worst and middle[paid] != cheapest:
        gained = (middle[bought].item() - worst) / (best - worst)
        price = _moved(front, record, paid, cheapest, middle[paid].item())
        lines.append(f"The compromise gets {percent(gained)} of that gain for {price}.")
    return lines


def front_against_start(front: xr.Dataset, record: Record) -> list[str]:
    if not (start := start_of(record)):
        return []
    if not start.get("feasible", True):
        return ["The starting design does not meet all the limits."]
    gains: list[NDArray] = []
    for name in record.objectives:
        if (before := start_value(record, name)) is None:
            return []
        sign = 1 if name in record.minimize else -1
        gains.append(sign * (before - front[name].values))
    better = int((np.all(np.array(gains) >= 0, axis=0) & np.any(np.array(gains) > 0, axis=0)).sum())
    if not better:
        return [
            "No design on the front beats the starting design without a loss in some objective."
        ]
    return [f"{better:,} of these designs beat the starting design and lose in no objective."]


def _best_and_worst(front: xr.Dataset, record: Record, name: str) -> tuple[float, float]:
    least, greatest = float(front[name].min()), float(front[name].max())
    return (least, greatest) if name in record.minimize else (greatest, least)


def _factor(first: float, second: float) -> float:
    return max(first / second, second / first) if first * second > 0 else np.inf


def _from_to(front: xr.Dataset, name: str, first: float, second: float) -> str:
    return f"{rounded(first)} to {about(second, front[name].attrs['units'])}"


def _moved(front: xr.Dataset, record: Record, name: str, before: float, after: float) -> str:
    unit, text = front[name].attrs["units"], record.spelled(name)
    if not _factor(before, after) < _LARGEST_RATIO:
        return f"{about(abs(after - before), unit)} {'less' if after < before else 'more'} {text}"
    if before > 0 and after >= TIMES * before:
        return f"{rounded(after / before, 2)} times the {text}"
    return f"{change(before, after, unit) or 'no change in'} {text}"


def stop_sentence(cell: xr.Dataset) -> str:
    sentence = _SENTENCES.get(cell["stop_reason"].item(), _OTHERWISE)
    return sentence.format(count(int(cell["evaluations"]), "evaluation"))


def cut_short(data: xr.Dataset) -> xr.DataArray:
    """For each case, whether its search had a design and ended before it converged."""
    failed = data["status"] == FAILED
    failed = failed.any("design") if "design" in failed.dims else failed
    return ~data["stop_reason"].isin(_SETTLED) & ~failed


def is_settled(data: xr.Dataset) -> bool:
    return not cut_short(data).any()


def cases_cut_short(data: xr.Dataset) -> list[str]:
    short = int((cut_short(data) & ~data["stop_reason"].isin(["", "unfinished"])).sum())
    text = f"In {count(short, 'case')} the search was cut short, so a better design may exist."
    return [text] if short else []
