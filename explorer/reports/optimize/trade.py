"""What a Pareto front trades for what, in words."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from explorer.record import Record
from explorer.reports.optimize.start import TIMES, change, start_of, start_value
from explorer.words import about, capital, listed, percent, rounded

if TYPE_CHECKING:
    import xarray as xr

# Beyond this ratio one end is as good as zero, and the ratio says nothing.
_LARGEST_RATIO = 1000


def trade(front: "xr.Dataset", record: Record) -> list[str]:
    """`front` is the envelope of one case's feasible designs."""
    names = record.objectives
    ends = {name: _best_and_worst(front, record, name) for name in names}
    if all(not change(*ends[name], None) for name in names):
        return ["The objectives do not conflict: one design is the best in all of them."]
    if len(names) > 2:
        spans = [f"{record.spelled(n)} from {_span(front, n, *ends[n])}" for n in names]
        return [f"From best to worst along the front, the trade is {listed(spans, 10)}."]
    # The objective that changes by the larger factor is the price, and the other is what it buys.
    bought, paid = sorted(names, key=lambda name: _factor(*ends[name]))
    (cheapest, dearest), (best, worst) = ends[paid], ends[bought]
    lines = [
        f"{capital(_moved(front, record, paid, cheapest, dearest))} "
        f"({_span(front, paid, cheapest, dearest)}) buys "
        f"{_moved(front, record, bought, worst, best)} ({_span(front, bought, worst, best)})."
    ]
    middle = front.isel(design=int(front["is_compromise"].values.argmax()))
    if front.sizes["design"] > 2 and best != worst and middle[paid] != cheapest:
        gained = (middle[bought].item() - worst) / (best - worst)
        price = _moved(front, record, paid, cheapest, middle[paid].item())
        lines.append(f"The compromise gets {percent(gained)} of that gain for {price}.")
    return lines


def front_against_start(front: "xr.Dataset", record: Record) -> list[str]:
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


def _best_and_worst(front: "xr.Dataset", record: Record, name: str) -> tuple[float, float]:
    least, greatest = float(front[name].min()), float(front[name].max())
    return (least, greatest) if name in record.minimize else (greatest, least)


def _factor(first: float, second: float) -> float:
    return max(first / second, second / first) if first * second > 0 else np.inf


def _span(front: "xr.Dataset", name: str, first: float, second: float) -> str:
    return f"{rounded(first)} to {about(second, front[name].attrs['units'])}"


def _moved(front: "xr.Dataset", record: Record, name: str, before: float, after: float) -> str:
    unit, text = front[name].attrs["units"], record.spelled(name)
    if not _factor(before, after) < _LARGEST_RATIO:
        return f"{about(abs(after - before), unit)} {'less' if after < before else 'more'} {text}"
    if before > 0 and after >= TIMES * before:
        return f"{rounded(after / before, 2)} times the {text}"
    return f"{change(before, after, unit) or 'no change in'} {text}"
