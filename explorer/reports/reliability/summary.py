"""The summary of failure probabilities, at a given design or at a reliable optimum."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from explorer.reports.common.blocks import Block, Table, amount, case_name, count, number
from explorer.reports.common.view import ResultView

if TYPE_CHECKING:
    import xarray as xr


_MOST_ROWS = 20
_MOST_INPUTS = 4
_SYSTEM, _EACH = "system_failure_probability", "failure_probability"
_WITHHELD = "withheld"
_METHODS = {
    "auto": "sampling aimed at the failure regions",
    "monte-carlo": "plain Monte Carlo sampling",
    "form": "the first-order reliability method (FORM)",
    "subset": "subset simulation",
}


def blocks(result: ResultView) -> list[Block]:
    data, meta = result.data, result.meta
    system = data[_SYSTEM].values.ravel()
    if np.isnan(system).all():
        return ["There is no failure probability: no design could be evaluated."]
    worst = worst_case(system, data[f"{_SYSTEM}_high"].values.ravel())
    cell = data.isel(_place(data[_SYSTEM], worst))
    where = f" in the worst case, {case_name(meta, worst)}" if data[_SYSTEM].dims else ""
    found: list[Block] = [_verdict(cell, where), *_design(meta)]
    found.append(_constraint_table(cell, f"Constraints{where}"))
    if "importance" in data and cell["importance"].notnull().any():
        found.append(_importance_table(cell))
    if data[_SYSTEM].dims:
        found += _case_table(result)
    settings = meta["settings"]
    found.append(
        f"Found by {_METHODS[settings['method']]}, in {count(meta['evaluations'], 'evaluation')} "
        f"(at most {settings['n']:,}{' a case' if where else ''}). The intervals cover the "
        "method's error, not that of the model or of the distributions."
    )
    return found


def worst_case(probability: NDArray, high: NDArray) -> int:
    """By the estimate, and among equal ones, as where no failure was seen, by the upper bound."""
    return int(np.lexsort(-np.nan_to_num([high, probability], nan=-1))[0])


def reliable_design_blocks(result: ResultView) -> list[Block]:
    """What an optimization for a target reliability adds; nothing for any other."""
    data, meta = result.data, result.meta
    target = meta["settings"].get("reliability")
    if target is None or _EACH not in data:
        return []
    found: list[Block] = [
        f"Each constraint is to hold with a probability of {target:.12g}, so it may fail with "
        f"{1 - target:.3g}. The outputs are those of the nominal design. A margin is what is left "
        "at that probability, after the scatter has taken its part, and a shadow price is that "
        "of moving the limit while the reliability stays."
    ]
    probability = data[_EACH]
    if probability.isnull().all():
        return [*found, "No design has been checked by sampling."]
    title = "Check by sampling"
    if others := [dim for dim in probability.dims if dim != "constraint"]:
        # Among those that are offered as feasible, if there are any.
        shown = probability.where(data["feasible"] | ~data["feasible"].any())
        flat = shown.fillna(-1).stack(cell=others).transpose("constraint", "cell").values
        rows = []
        for i, worst in enumerate(flat.argmax(axis=1)):
            one = data.isel(constraint=i)
            rows.append(_constraint_row(one.isel(_place(one[_EACH], worst))))
        title += ", for each constraint at the design where it fails most"
        return [*found, Table(title, _COLUMNS, rows[:_MOST_ROWS])]
    return [*found, _constraint_table(data, title)]


_COLUMNS = ("constraint", "failure probability", "95% interval", "reliability index")


def _place(array: "xr.DataArray", flat: int) -> dict[Any, Any]:
    return dict(zip(array.dims, np.unravel_index(flat, array.shape), strict=True))


def _ends(cell: "xr.Dataset", name: str) -> tuple[float, ...]:
    return tuple(cell[name + end].item() for end in ("", "_low", "_high"))


def _probability(value: float) -> str:
    if 0.99 < value < 1:
        return f"{value:.{min(2 - math.floor(math.log10(1 - value)), 16)}g}"
    return number(value, 3)


def _estimate(cell: "xr.Dataset", name: str) -> list[str]:
    probability, low, high = _ends(cell, name)
    if math.isnan(probability):
        return ["not assessed", ""]
    if probability == 0:
        return ["no failure seen", _WITHHELD if math.isnan(high) else f"below {_probability(high)}"]
    if math.isnan(low) or math.isnan(high):
        return [_probability(probability), _WITHHELD]
    return [_probability(probability), f"{_probability(low)} to {_probability(high)}"]


def _verdict(cell: "xr.Dataset", where: str) -> str:
    name = _SYSTEM
    if len(assessed := np.flatnonzero(cell[_EACH].notnull().values)) == 1:
        # The only constraint is the system, so the headline repeats its row of the table.
        cell, name = cell.isel(constraint=assessed), _EACH
    probability, _, high = _ends(cell, name)
    if probability == 0 and math.isnan(high):
        return f"No failure was seen{where}, and no bound on its probability can be given."
    if probability == 0:
        return (
            f"No failure was seen. The probability that any constraint fails is below "
            f"{_probability(high)}{where}."
        )
    value, interval = _estimate(cell, name)
    interval = (
        "no interval: it may be far off" if interval == _WITHHELD else f"95% interval {interval}"
    )
    odds = f", or 1 in {float(f'{1 / probability:.2g}'):,.0f}" if 1e-12 < probability < 0.1 else ""
    text = f"The design fails with a probability of {value}{odds} ({interval}){where}."
    if cell.sizes["constraint"] > 1:
        label = cell["constraint"].values[np.nanargmax(cell[_EACH].values)]
        text += f" The likeliest to fail is {label}."
    return text


def _design(meta: dict[str, Any]) -> list[str]:
    at, units = meta["settings"]["at"], meta["declaration"]["units"]
    if at is None:
        return ["Each case is taken at its own design."]
    values = [f"{name} = {amount(value, units.get(name))}" for name, value in at.items()]
    more = ", ..." if len(values) > _MOST_ROWS else ""
    return [f"The design: {', '.join(values[:_MOST_ROWS])}{more}."] if values else []


def _constraint_row(one: "xr.Dataset") -> list[str]:
    probability, index = float(one[_EACH]), float(one["reliability_index"])
    side = {0.0: "above ", 1.0: "below "}.get(probability, "")
    shown = "" if math.isnan(index) else f"{side}{round(index, 2) + 0.0:.2f}"
    return [str(one["constraint"].item()), *_estimate(one, _EACH), shown]


def _shown_constraints(cell: "xr.Dataset") -> list[int]:
    """The likeliest to fail, in the order of their declaration."""
    return sorted(np.argsort(-cell[_EACH].values, kind="stable")[:_MOST_ROWS].tolist())


def _constraint_table(cell: "xr.Dataset", title: str) -> Table:
    rows = [_constraint_row(cell.isel(constraint=i)) for i in _shown_constraints(cell)]
    if len(rows) < cell.sizes["constraint"]:
        title += f" (the {len(rows)} of {cell.sizes['constraint']} that fail most)"
    return Table(title, _COLUMNS, rows)


def _importance_table(cell: "xr.Dataset") -> Table:
    rows, inputs = [], cell["input"].values
    for i in _shown_constraints(cell):
        shares = cell["importance"].isel(constraint=i).values
        leading = [k for k in np.argsort(-shares)[:_MOST_INPUTS] if shares[k] >= 0.005]
        if leading:
            named = ", ".join(f"{inputs[k]} {shares[k]:.0%}" for k in leading)
            rows.append([str(cell["constraint"].values[i]), named])
    return Table("What drives each failure", ["constraint", "importance"], rows)


def _case_table(result: ResultView) -> list[Block]:
    system = result.data[_SYSTEM]
    shown = sorted(np.argsort(-system.values.ravel(), kind="stable")[:_MOST_ROWS].tolist())
    rows = []
    for case in shown:
        cell = result.data.isel(_place(system, case))
        fails = float(cell[_SYSTEM]) > 0
        label = cell["constraint"].values[np.nanargmax(cell[_EACH].values)] if fails else ""
        rows.append([case_name(result.meta, case), *_estimate(cell, _SYSTEM), str(label)])
    title = (
        "Cases" if len(shown) == system.size else f"The {len(shown)} worst of {system.size:,} cases"
    )
    found: list[Block] = [Table(title, ["case", *_COLUMNS[1:3], "likeliest to fail"], rows)]
    if missing := int(system.isnull().sum()):
        found.append(f"There is no probability for {count(missing, 'case')}.")
    return found
