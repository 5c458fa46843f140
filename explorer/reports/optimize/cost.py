"""What a target reliability costs: its optimum beside the one that ignores scatter."""

from typing import Any

import numpy as np
import xarray as xr

from explorer.reports.common.quantities import envelope, label_of
from explorer.reports.common.view import Block, ResultView, Table
from explorer.words import about, heading, number

_MOST_ROWS = 30
_COLUMNS = ("without scatter", "for the target", "change")


def blocks(plain: ResultView, reliable: ResultView) -> list[Block]:
    """The answer first."""
    target = reliable._record.settings["reliability"]
    aim = f"Holding each constraint with a probability of {100 * target:.10g}%"
    if any("feasible" not in each.data for each in (plain, reliable)):
        return ["The cost of the reliability is not known, as one of the two has no design."]
    if not plain.data["feasible"].any():
        return ["No feasible design was found, even without scatter."]
    if not reliable.data["feasible"].any():
        return [f"{aim} is out of reach: feasible designs were found only without scatter."]
    if "design" in reliable.data.dims:
        return _fronts(plain, reliable, aim)
    if reliable.data["feasible"].size > 1:
        return _cases(plain, reliable, aim)
    before, after = (
        envelope(each.data, each._record).squeeze(each.data["status"].dims)
        for each in (plain, reliable)
    )
    record = reliable._record
    (name,) = record.objectives
    old, new, unit = before[name].item(), after[name].item(), after[name].attrs["units"]
    names = [name, *record.variables]
    names += record.constrained
    rows = [
        [
            heading(label_of(after[n]), after[n].attrs["units"]),
            *_compared(before[n].values, after[n].values),
        ]
        for n in list(dict.fromkeys(names))[:_MOST_ROWS]
        if n in before.data_vars and n in after.data_vars
    ]
    change, name = _change(old, new), record.spelled(name)
    moves = f"takes {name} from {about(old, unit)} to {about(new, unit)}"
    verdict = f"leaves {name} as it is" if change == "none" else f"{moves} ({change})"
    found: list[Block] = [
        f"{aim} {verdict}.",
        Table("The two designs", ["quantity", *_COLUMNS], rows),
    ]
    if before["free_to_trade"].any():
        found.append(f"Without scatter, other designs have the same {name}; this is one of them.")
    return found


def _change(old: float, new: float) -> str:
    if abs(new - old) <= 1e-6 * abs(old):
        return "none"
    return f"{float(f'{100 * (new - old) / abs(old):.3g}'):+g}%" if old else f"{new:+.3g}"


def _compared(old: Any, new: Any) -> list[str]:
    old, new = np.asarray(old), np.asarray(new)
    is_number = old.ndim == 0 and old.dtype.kind in "iuf" and np.isfinite([old, new]).all()
    return [number(old, 5), number(new, 5), _change(float(old), float(new)) if is_number else ""]


def _feasible_values(result: ResultView, name: str) -> xr.DataArray:
    return envelope(result.data, result._record)[name].where(result.data["feasible"])


def _row(label: str, old: float, new: float) -> list[str]:
    return [label, *(text.replace("NaN", "none feasible") for text in _compared(old, new))]


def _cases(plain: ResultView, reliable: ResultView, aim: str) -> list[Block]:
    record = reliable._record
    (name,) = record.objectives
    old, new = (_feasible_values(each, name).values.ravel() for each in (plain, reliable))
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = np.where(new == old, 0.0, (new - old) / np.abs(old))
    text, lost = aim, int((np.isfinite(old) & np.isnan(new)).sum())
    if not np.isnan(shares).all():
        ends = (np.nanargmin(shares), np.nanargmax(shares))
        span = " to ".join(
            dict.fromkeys(_change(old[i], new[i]).replace("none", "0%") for i in ends)
        )
        text += (
            f" changes {record.spelled(name)} by {span} across the cases{', and' if lost else ''}"
        )
    text += f" is out of reach in {lost:,} of {len(old):,} cases." if lost else "."
    shown = np.sort(
        np.argsort(-np.nan_to_num(np.abs(shares), nan=np.inf), kind="stable")[:_MOST_ROWS]
    )
    title = heading(record.spelled(name), reliable.data[name].attrs["units"])
    title += f" in the {len(shown)} cases that change most" if len(shown) < len(old) else ""
    rows = [_row(record.case_name(case), old[case], new[case]) for case in shown]
    return [text, Table(title, ["case", *_COLUMNS], rows)]


def _fronts(plain: ResultView, reliable: ResultView, aim: str) -> list[Block]:
    rows, moves = [], []
    for name in reliable._record.objectives:
        most = name in reliable._record.maximize
        values = (_feasible_values(each, name) for each in (plain, reliable))
        old, new = (float(each.max() if most else each.min()) for each in values)
        label = f"{'greatest' if most else 'least'} {reliable._record.spelled(name)}"
        rows.append(_row(heading(label, reliable.data[name].attrs["units"]), old, new))
        moves.append(f"the {label} by {_change(old, new).replace('none', '0%')}")
    over = ", over all cases" if reliable._record.cases else ""
    table = Table(f"The ends of the two fronts{over}", ["objective", *_COLUMNS], rows)
    return [f"{aim} moves {', '.join(moves)}{over}.", table]
