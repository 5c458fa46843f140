"""What limits an optimum, and what easing each limit would gain, in plain words."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from explorer.declare.constraints import Constraint
from explorer.declare.variables import Real, scalar_of
from explorer.record import Record
from explorer.reports.common.designs import governing_name
from explorer.reports.common.quantities import envelope
from explorer.reports.common.view import ResultView
from explorer.results.design import limit_of
from explorer.status import FAILED, INFEASIBLE, OK
from explorer.words import amount, count, listed, number, percent, share, shown_unit

if TYPE_CHECKING:
    import xarray as xr

_MOST_GAINS, _MOST_NEAR = 3, 4
# Of a limit: a step of a stock size can use up a smaller margin.
_NEAR = 0.5
# A price is a slope, so a gain is quoted for a step that moves neither side far.
_MOST_OF_OPTIMUM, _MOST_OF_LIMIT = 0.02, 0.05
# A limit has no practical effect if easing it by a tenth gains less than a thousandth.
_EASING, _NEGLIGIBLE_GAIN = 0.1, 1e-3
# Beside the values that the search saw, a smaller optimum is a zero with its round-off.
_ROUND_OFF = 1e-9


class _Gain(NamedTuple):
    # The largest gain over the cases, as a share of the optimum, for a like easing of each limit.
    weight: float
    text: str


def what_limits(result: ResultView) -> list[str]:
    data, record = envelope(result.data, result._record), result._record
    if not record.complete:
        return []
    feasible, infeasible, lines = data["status"] == OK, data["status"] == INFEASIBLE, []
    if feasible.any():
        lines.append(_holding_back(result, data))
    if feasible.any() and "design" not in data.dims:
        gains = {c.label: _gain(result, data, i) for i, c in enumerate(record.conditions)}
        worthwhile = sorted((gain for gain in gains.values() if gain and gain.text), reverse=True)
        lines += [gain.text for gain in worthwhile[:_MOST_GAINS]]
        if idle := [label for label, gain in gains.items() if gain and not gain.text]:
            lines.append(f"Easing {listed(idle)} by {_EASING:.0%} has no practical effect.")
    # The answer of a single case explains its own conflict.
    conflicts = _flagged(data["in_conflict"], infeasible, "infeasible case")
    if record.cases and conflicts:
        lines.append(f"Where no design is feasible, the obstacle is {listed(conflicts)}.")
    return lines


def _flagged(
    flags: "xr.DataArray", among: "xr.DataArray", noun: str, loads: "xr.DataArray | None" = None
) -> list[str]:
    """The constraints or variables whose flag is set, the most often first."""
    flags = flags & among
    times, total, (dim,) = (
        flags.astype(int).sum(among.dims),
        int(among.sum()),
        {*flags.dims} - {*among.dims},
    )
    named = []
    for i in np.argsort(-times.values, kind="stable"):
        if not (n := int(times.values[i])):
            break
        remarks = [f"in {share(n, total, noun)}"] if total > 1 else []
        if loads is not None:
            cells = loads.isel({dim: i}).values[flags.isel({dim: i}).values]
            if names := [name for name in dict.fromkeys(cells.tolist()) if name]:
                remarks.append(f"load case {' or '.join(names[:3])}")
        label = str(times[dim].values[i])
        named.append(f"{label} ({'; '.join(remarks)})" if remarks else label)
    return named


def _nearest_limits(result: ResultView) -> list[str]:
    """Where all variables move in steps, a limit can decide the design and yet have room."""
    data, record = result.data, result._record
    kinds = map(scalar_of, record.variables.values())
    if data["status"].size > 1 or any(isinstance(k, Real) and not k.step for k in kinds):
        return []
    room = {}
    for constraint, margin in zip(record.conditions, data["margin"].values.ravel(), strict=True):
        size = abs(limit_of(data, record, constraint.comparisons).item())
        if not data["active"].sel(constraint=constraint.label).any() and 0 < margin < _NEAR * size:
            room[constraint.label] = margin / size
    return [
        f"{label} ({percent(room[label])} to spare)" for label in sorted(room, key=room.__getitem__)
    ]


def _holding_back(result: ResultView, data: "xr.Dataset") -> str:
    feasible, parts = data["status"] == OK, []
    noun = "design" if "design" in data.dims else "case"
    noun = f"feasible {noun}" if data["status"].isin([INFEASIBLE, FAILED]).any() else noun
    near = _nearest_limits(result)
    if active := _flagged(data["active"], feasible, noun, data.get(governing_name(data))):
        parts.append(f"The design is held back by {listed(active)}.")
    elif near:
        parts.append("The variables move in steps, so no limit is met exactly.")
    elif data.sizes["constraint"]:
        parts.append("No constraint is at its limit.")
    if near:
        which = "next nearest" if active else "nearest"
        parts.append(f"The {which} {'are' if near[1:] else 'is'} {listed(near, _MOST_NEAR)}.")
    # A variable that is free to trade merely happens to lie on its bound.
    held = data["on_bound"] & ~data.get("free_to_trade", np.False_)
    if bound := _flagged(held, feasible, noun):
        ends = "are at an end of their ranges" if bound[1:] else "is at an end of its range"
        parts.append(f"{listed(bound)} {ends}: a wider range may give a better design.")
    return " ".join(parts) or "There are no constraints, and no variable's range holds it back."


def _gain(result: ResultView, data: "xr.Dataset", index: int) -> _Gain | None:
    """What easing one limit gains. None if it has no price; no text if the gain is negligible."""
    record = result._record
    constraint, (name,) = record.conditions[index], record.objectives
    prices = data["shadow_price"].isel(constraint=index).where(data["feasible"]).values.ravel()
    priced = np.isfinite(prices) & (prices != 0)
    if len({*np.sign(prices[priced])}) != 1:
        return None
    limits = limit_of(result.data, record, constraint.comparisons).broadcast_like(data["status"])
    limits = np.nan_to_num(np.abs(limits.transpose(*data["status"].dims).values.ravel()), posinf=0)
    best = np.abs(data[name].values.ravel())
    # An optimum of 0 has only its round-off for a size, so the search's values stand in.
    seen = float(abs(result.history["objective"]).max()) if "objective" in result.history else 0.0
    is_zero = (best == 0) | ((best <= _ROUND_OFF * seen) & (limits == 0))
    size = np.where(is_zero, seen or 1.0, best)
    # A limit of 0 has no tenth, so its price always counts.
    eased = np.where(limits > 0, _EASING * limits * np.abs(prices) / size, _EASING)
    if not (counted := priced & (eased >= _NEGLIGIBLE_GAIN)).any():
        return _Gain(0.0, "")
    slopes, lowers = np.abs(prices[counted]), bool(record.minimize)
    steps = np.append(_MOST_OF_OPTIMUM * size[counted] / slopes, _MOST_OF_LIMIT * limits[counted])
    step = _power_of_ten(at_most=steps[steps > 0].min())
    gain = f"{_rough(slopes * step)} {shown_unit(data[name].attrs['units'])}".strip()
    if not is_zero[counted].any():
        gain += f" ({_rough(100 * slopes * step / best[counted])}%)"
    raised = bool(prices[counted][0] < 0) == lowers
    where = "" if counted.all() else f", in {count(len(slopes), 'case')}"
    return _Gain(
        float(eased[counted].max()),
        f"{'Raising' if raised else 'Lowering'} the {_limit_name(record, constraint, raised)} by "
        f"{amount(step, constraint.unit)} would {'lower' if lowers else 'raise'} "
        f"{record.spelled(name)} by about {gain}{where}.",
    )


def _limit_name(record: Record, constraint: Constraint, raised: bool) -> str:
    if constraint.operator == "between":
        return f"{'upper' if raised else 'lower'} limit in {constraint.label}"
    is_only = sum(each.name == constraint.name for each in record.conditions) == 1
    is_plain = is_only and not constraint.is_expression
    return f"limit on {constraint.name}" if is_plain else f"limit in {constraint.label}"


def _power_of_ten(*, at_most: float) -> float:
    return 10.0 ** math.floor(math.log10(at_most) + 1e-9)


def _rough(values: NDArray) -> str:
    ends = (number(float(f"{each:.2g}")) for each in (values.min(), values.max()))
    return " to ".join(dict.fromkeys(ends))
