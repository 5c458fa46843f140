"""The summary of failure probabilities, at a given design or at a reliable optimum."""

import math

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from explorer.record import Record
from explorer.reports import kinds
from explorer.reports.common.quantities import place_in, violating
from explorer.reports.common.view import Block, Finding, ResultView, Table, table
from explorer.words import amount, capital, count, error_percent, number, percent

_MOST_ROWS = 20
_MOST_INPUTS, _MOST_NAMED = 4, 3
# Of the likeliest violation: a rarer one is left to the table.
_MINOR = 0.05
_NEARLY_ALL = 0.995
# Where all limits together fail less often than this many times one of them, that one says it all.
_AS_GOOD_AS_ALL = 1.1
_SIX_NINES = 0.999999
# An interval that reaches this many times the estimate makes "about" too strong a word.
_UNSETTLED = 10
_SYSTEM, _EACH = "system_failure_probability", "failure_probability"
_WITHHELD = "withheld"
_METHODS = {
    "auto": "sampling aimed at the failure regions",
    "monte-carlo": "plain Monte Carlo sampling",
    "form": "the first-order reliability method (FORM)",
    "subset": "subset simulation",
    "surrogate": "sampling on a surrogate of each margin",
}


def blocks(result: ResultView) -> list[Block]:
    data, record = result.data, result._record
    if data[_SYSTEM].isnull().all():
        return [verdict(result)]
    cell, where = _worst_cell(result)
    found: list[Block] = [verdict(result), *_design(record)]
    found.append(_constraint_table(cell, f"Constraints{where}"))
    if "importance" in data and cell["importance"].notnull().any():
        found += _importance_table(cell)
    if "surrogate_error" in data:
        errors = zip(cell["constraint"].values, cell["surrogate_error"].values, strict=True)
        rows = [
            [str(label), error_percent(error)] for label, error in errors if not np.isnan(error)
        ]
        title = "The surrogate's error: cross-validated, as a share of the margin's scatter"
        found += table(title, ["constraint", "error"], rows, _MOST_ROWS)
    if data[_SYSTEM].dims:
        found += _case_table(result)
    settings = record.settings
    method = "surrogate" if "surrogate_error" in data else settings["method"]
    found.append(
        f"Found by {_METHODS.get(method, method)}, in {count(record.evaluations, 'evaluation')} "
        f"(at most {settings['n']:,}{' a case' if where else ''}). The intervals cover the "
        "method's error, not that of the model or of the distributions."
    )
    return found


def _worst_cell(result: ResultView) -> tuple[xr.Dataset, str]:
    """The worst case's arrays, and the words that name it."""
    system = result.data[_SYSTEM]
    worst = worst_case(system.values.ravel(), result.data[f"{_SYSTEM}_high"].values.ravel())
    where = f" in the worst case, {result._record.case_name(worst)}" if system.dims else ""
    return result.data.isel(place_in(system, worst)), where


def worst_case(probability: NDArray, high: NDArray) -> int:
    """By the estimate, and among equal ones, as where no failure was seen, by the upper bound."""
    return int(np.lexsort(-np.nan_to_num([high, probability], nan=-1))[0])


def reliable_design_blocks(result: ResultView) -> list[Block]:
    """What an optimization for a target reliability adds; nothing for any other."""
    data, record = result.data, result._record
    target = record.reliability
    if target is None or _EACH not in data:
        return []
    found: list[Block] = [
        f"Each constraint is to hold with a probability of {target:.12g}, so it may fail with "
        f"{1 - target:.3g}. The outputs are those of the nominal design. A margin is what is left "
        "at that probability, after the scatter has taken its part, and a shadow price is that "
        "of moving the limit while the reliability stays."
    ]
    data = data.isel(constraint=slice(len(record.constraints)))  # not the rules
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
            rows.append(_constraint_row(one.isel(place_in(one[_EACH], worst))))
        title += ", for each constraint at the design where it fails most"
        return [*found, Table(title, _COLUMNS, rows[:_MOST_ROWS])]
    return [*found, _constraint_table(data, title)]


_COLUMNS = ("constraint", "failure probability", "95% interval", "reliability index")


def _ends(cell: xr.Dataset, name: str) -> tuple[float, ...]:
    return tuple(cell[name + end].item() for end in ("", "_low", "_high"))


def _probability(value: float) -> str:
    if 0.99 < value < 1:
        value = min(value, _SIX_NINES)
        return f"{value:.{2 - math.floor(math.log10(1 - value))}g}"
    return number(value, 3)


def _estimate(cell: xr.Dataset, name: str) -> list[str]:
    probability, low, high = _ends(cell, name)
    if math.isnan(probability):
        return ["not assessed", ""]
    if probability == 0:
        return ["no failure seen", _WITHHELD if math.isnan(high) else f"below {_probability(high)}"]
    if math.isnan(low) or math.isnan(high):
        return [_probability(probability), _WITHHELD]
    high = 1.0 if high > _SIX_NINES else high
    return [_probability(probability), f"{_probability(low)} to {_probability(high)}"]


def verdict(result: ResultView) -> str:
    """Which limits are violated and how often, each alone and all together."""
    if result.data[_SYSTEM].isnull().all():
        return "There is no failure probability: no design could be evaluated."
    cell, where = _worst_cell(result)
    probabilities = cell[_EACH].values
    ranked = [i for i in np.argsort(-probabilities, kind="stable") if probabilities[i] >= 0]
    # The only constraint is the system, so then the headline repeats its row of the table.
    whole = (cell.isel(constraint=ranked[0]), _EACH) if len(ranked) == 1 else (cell, _SYSTEM)
    probability, _, high = _ends(*whole)
    if probability == 0 and math.isnan(high):
        return f"No failure was seen{where}, and no bound on its probability can be given."
    if probability == 0:
        return (
            f"No failure was seen. The probability that any constraint fails is below "
            f"{_probability(high)}{where}."
        )
    constraints = result._record.constraints
    named = [i for i in ranked if probabilities[i] > _MINOR * probabilities[ranked[0]]]
    parts = [
        f"{_parts(probabilities[i], first=i == named[0])} will {violating(constraints[i])} "
        f"{constraints[i].label}"
        for i in named[:_MOST_NAMED]
    ]
    opening = f"{capital(where.strip())}: " if where else ""
    if len(ranked) == 1:
        return capital(f"{opening}{parts[0]} {_interval(*whole)}")
    if len(named) == 1:
        alone = cell.isel(constraint=named[0]), _EACH
        if not np.nanmax([probability, high]) > _AS_GOOD_AS_ALL * np.nanmax(_ends(*alone)):
            return capital(f"{opening}{parts[0]} {_interval(*alone)}")
    together = f"{_parts(probability, first=not parts)} will violate some limit {_interval(*whole)}"
    return capital(
        f"{opening}{'; '.join(parts)}. In all, {together}" if parts else opening + together
    )


def _parts(probability: float, *, first: bool) -> str:
    """Such as `about half of the parts`, or after that simply `about half`."""
    if probability < 1e-9:
        return "fewer than 1 part in a billion"
    if probability < 0.01:
        return f"about 1{' part' if first else ''} in {float(f'{1 / probability:.2g}'):,.0f}"
    if probability > _NEARLY_ALL:
        words = "nearly all"
    else:
        words = "about half" if abs(probability - 0.5) < 0.025 else f"about {percent(probability)}"
    return f"{words} of the parts" if first else words


def _interval(cell: xr.Dataset, name: str) -> str:
    """The end of a verdict's sentence: the figures as its table has them."""
    (probability, _, high), (value, interval) = _ends(cell, name), _estimate(cell, name)
    figures = [] if probability > _NEARLY_ALL else [f"probability {value}"]
    figures.append(
        "no interval: it may be far off" if interval == _WITHHELD else f"95% interval {interval}"
    )
    text = f"({', '.join(figures)})."
    if high > max(_UNSETTLED * probability, 1e-6):
        text += f" That is unsettled: it may be {_parts(high, first=False)}."
    return text


def _design(record: Record) -> list[str]:
    at, units = record.settings["at"], record.units
    if at is None:
        return ["Each case is taken at its own design."]
    values = [f"{name} = {amount(value, units.get(name))}" for name, value in at.items()]
    more = ", ..." if len(values) > _MOST_ROWS else ""
    return [f"The design: {', '.join(values[:_MOST_ROWS])}{more}."] if values else []


def _constraint_row(one: xr.Dataset) -> list[str]:
    probability, index = float(one[_EACH]), float(one["reliability_index"])
    side = {0.0: "above ", 1.0: "below "}.get(probability, "")
    shown = "" if math.isnan(index) else f"{side}{round(index, 2) + 0.0:.2f}"
    return [str(one["constraint"].item()), *_estimate(one, _EACH), shown]


def _shown_constraints(cell: xr.Dataset) -> list[int]:
    """The likeliest to fail, in the order of their declaration."""
    return sorted(np.argsort(-cell[_EACH].values, kind="stable")[:_MOST_ROWS].tolist())


def _constraint_table(cell: xr.Dataset, title: str) -> Table:
    rows = [_constraint_row(cell.isel(constraint=i)) for i in _shown_constraints(cell)]
    if len(rows) < cell.sizes["constraint"]:
        title += f" (the {len(rows)} of {cell.sizes['constraint']} that fail most)"
    if _SYSTEM in cell and cell[_EACH].count() > 1:
        rows.append(["any of them", *_estimate(cell, _SYSTEM), ""])
    return Table(title, _COLUMNS, rows)


def _importance_table(cell: xr.Dataset) -> list[Block]:
    rows, inputs = [], cell["input"].values
    for i in _shown_constraints(cell):
        shares = cell["importance"].isel(constraint=i).values
        leading = [k for k in np.argsort(-shares)[:_MOST_INPUTS] if shares[k] >= 0.005]
        if leading:
            named = ", ".join(f"{inputs[k]} {shares[k]:.0%}" for k in leading)
            rows.append([str(cell["constraint"].values[i]), named])
    return table("What drives each failure", ["constraint", "importance"], rows)


def _case_table(result: ResultView) -> list[Block]:
    system = result.data[_SYSTEM]
    shown = sorted(np.argsort(-system.values.ravel(), kind="stable")[:_MOST_ROWS].tolist())
    rows = []
    for case in shown:
        cell = result.data.isel(place_in(system, case))
        fails = float(cell[_SYSTEM]) > 0
        label = cell["constraint"].values[np.nanargmax(cell[_EACH].values)] if fails else ""
        rows.append([result._record.case_name(case), *_estimate(cell, _SYSTEM), str(label)])
    title = (
        "Cases" if len(shown) == system.size else f"The {len(shown)} worst of {system.size:,} cases"
    )
    found: list[Block] = [Table(title, ["case", *_COLUMNS[1:3], "likeliest to fail"], rows)]
    if missing := int(system.isnull().sum()):
        found.append(f"There is no probability for {count(missing, 'case')}.")
    return found


def findings(result: ResultView) -> list[Finding]:
    blocks: list[Block] = [verdict(result)]
    if "surrogate_error" in result.data and result.data["surrogate_error"].notnull().any():
        error = error_percent(result.data["surrogate_error"].max().item())
        blocks.append(f"From a surrogate, whose error is {error} of a margin's scatter.")
    return [Finding(kinds.kind_of(result).section, blocks)]
