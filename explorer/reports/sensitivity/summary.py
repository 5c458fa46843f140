"""The summary of a sensitivity analysis: what drives the objectives and constrained outputs."""

from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from explorer.reports.common.blocks import Block, Table, amount, count, heading, listed, number
from explorer.reports.common.view import ResultView

if TYPE_CHECKING:
    import xarray as xr


_MOST_DETAILED, _MOST_OTHERS, _MOST_INPUTS, _MOST_NAMED = 6, 15, 10, 3
# Of the leading index: a smaller one is not worth naming or ranking.
_MINOR = 0.05


@dataclass(frozen=True)
class _Method:
    title: str
    columns: tuple[str, ...]  # the first ranks the inputs
    reading: str


_SHARES = (
    "ST is the share of an output's variance in which an input has a part, and S1 the share that "
    "it causes alone."
)
_METHODS = {
    "sobol": _Method("Sobol indices", ("ST", "S1"), f"{_SHARES} ± gives the 95% interval."),
    "fast": _Method("FAST indices", ("ST", "S1"), f"{_SHARES} FAST has no confidence intervals."),
    "morris": _Method(
        "Morris effects",
        ("mu_star", "mu", "sigma"),
        "mu_star is the mean size of the output's change across an input's range, with its 95% "
        "interval; mu keeps the sign; sigma shows curvature or interaction.",
    ),
    "pawn": _Method(
        "PAWN indices",
        ("median", "maximum", "noise_floor"),
        "They tell, from 0 to 1, how far knowing an input shifts the output's distribution. They "
        "have no confidence intervals; a median below noise_floor may be chance.",
    ),
    "delta": _Method(
        "Delta indices",
        ("delta", "S1", "noise_floor"),
        "delta tells, from 0 to 1, how far knowing an input shifts the output's density. ± gives "
        "the 95% interval; a delta below noise_floor may be chance.",
    ),
}


def blocks(result: ResultView) -> list[Block]:
    data, meta = result.data, result.meta
    if "output" not in data.dims:
        return ["There are no indices."]
    method = _METHODS[meta["settings"]["method"]]
    cases = list(meta["declaration"]["cases"])
    if data["evaluations"].size == 1:
        data, cases = data.squeeze(cases), []
    detailed, others = _by_importance(result)
    cells = {name: data.sel(output=name) for name in (*detailed, *others[:_MOST_OTHERS])}
    verdict, table = (_verdict_across, _table_across) if cases else (_verdict, _table)

    found: list[Block] = [f"{name} {verdict(cells[name], method)}" for name in detailed]
    found += _on_convergence(data, meta["settings"]["n"], _foremost(result))
    for name in detailed:
        if cells[name][method.columns[0]].notnull().any():
            found.append(table(cells[name], method))
            found += _pairs(cells[name]) if "S2" in data and not cases else []
    if others:
        rows = [[name, verdict(cells[name], method, brief=True)] for name in others[:_MOST_OTHERS]]
        found.append(Table("Other outputs", ["output", "finding"], rows))
    if len(others) > _MOST_OTHERS:
        found.append(f"{count(len(others) - _MOST_OTHERS, 'more output')} in .data.")
    spans = {"variables": "the variables' ranges", "uncertain": "the uncertain inputs"}
    return [
        *found,
        f"{method.title} over {spans[meta['settings']['spans']]}, from "
        f"{count(meta['evaluations'], 'evaluation')}. {method.reading}",
    ]


def _foremost(result: ResultView) -> list[str]:
    """Objectives, constrained outputs and those asked for; all outputs if there are none."""
    declaration, outputs = result.meta["declaration"], result.data["output"].values.tolist()
    named = [*declaration["minimize"], *declaration["maximize"]]
    named += [each[key] for each in declaration["constraints"] for key in ("name", "limit")]
    named += result.meta["settings"]["outputs"] or []
    return [name for name in dict.fromkeys(named) if name in outputs] or outputs


def _by_importance(result: ResultView) -> tuple[list[str], list[str]]:
    """The outputs to show in full, and the rest."""
    detailed, outputs = _foremost(result)[:_MOST_DETAILED], result.data["output"].values.tolist()
    return detailed, [name for name in outputs if name not in detailed]


def _ranked(values: NDArray) -> list[int]:
    return [int(i) for i in np.argsort(-values, kind="stable") if not np.isnan(values[i])]


def _listed(names: list[str], most: int = _MOST_NAMED) -> str:
    return listed(names, most, cut_to=most)


def _figure(name: str, value: float) -> str:
    if np.isnan(value):
        return "-"
    return number(value, 3) if name.startswith(("mu", "sigma")) else f"{round(value, 3) + 0.0:.3f}"


def _with_interval(cell: "xr.Dataset", name: str, index: int | tuple[int, int]) -> str:
    text = _figure(name, cell[name].values[index])
    if f"{name}_conf" in cell and not np.isnan(conf := cell[f"{name}_conf"].values[index]):
        return f"{text} ± {_figure(name, conf)}"
    return text


def _drivers(cell: "xr.Dataset", key: str) -> list[int]:
    """The inputs that matter, strongest first."""
    values = cell[key].values
    real = values > (cell["noise_floor"].values if "noise_floor" in cell else 0)
    return [i for i in _ranked(values) if real[i] and values[i] >= _MINOR * np.nanmax(values)]


def _verdict(cell: "xr.Dataset", method: _Method, *, brief: bool = False) -> str:
    key, unit = method.columns[0], cell["output_unit"].item()
    if cell["constant"]:
        value = amount(cell["output_mean"].item(), unit)
        return f"is constant: {value} in every design tried, up to round-off."
    if cell[key].isnull().all():
        return "has no indices: see below."
    drivers, inputs = _drivers(cell, key), cell["input"].values.tolist()
    if not drivers:
        return "shows no effect of any one input that stands out from chance."
    suffix = f" {unit}".rstrip() if key == "mu_star" else ""
    figures = [f"{_figure(key, cell[key].values[i])}{suffix}" for i in drivers]
    if brief:
        drivers, figures = drivers[:2], figures[:2]
    figures[0] = f"{key} {figures[0]}"
    named = [f"{inputs[i]} ({figure})" for i, figure in zip(drivers, figures, strict=True)]
    text = f"depends most on {named[0]}"
    text += f", then on {_listed(named[1:], 2)}." if named[1:] else "."
    if f"{key}_conf" not in cell:
        return text
    values, conf = cell[key].values, cell[f"{key}_conf"].values
    if np.isnan(conf[drivers]).any():
        return (
            f"{text.replace('depends', 'may depend', 1)} That is unsettled: there is no interval."
        )
    close = [
        f"{inputs[i]} against {inputs[j]}"
        for i, j in pairwise(_ranked(values)[: len(drivers) + 1][: _MOST_NAMED + 1])
        if values[i] - conf[i] <= values[j] + conf[j]
    ]
    if close and brief:
        return f"{text} Order unsettled."
    if close:
        return f"{text} The ranking is unsettled, as intervals overlap, for {_listed(close)}."
    return text


def _title(cell: "xr.Dataset", method: _Method) -> str:
    unit = cell["output_unit"].item() if method.columns[0] == "mu_star" else None
    return heading(cell["output"].item(), unit)


def _shortened(rows: list[list[str]]) -> list[list[str]]:
    if len(rows) <= _MOST_INPUTS + 1:
        return rows
    return [*rows[:_MOST_INPUTS], [f"{len(rows) - _MOST_INPUTS:,} more", *[""] * len(rows[0][1:])]]


def _table(cell: "xr.Dataset", method: _Method) -> Table:
    values, inputs = cell[method.columns[0]].values, cell["input"].values.tolist()
    rows = [
        [inputs[i], *(_with_interval(cell, name, i) for name in method.columns)]
        for i in (*_ranked(values), *np.flatnonzero(np.isnan(values)).tolist())
    ]
    title = _title(cell, method)
    if method.columns[0] != "mu_star":
        unit = cell["output_unit"].item()
        mean, std = (amount(cell[f"output_{n}"].item(), unit, 4) for n in ("mean", "std"))
        title += f": mean {mean}, standard deviation {std}"
    return Table(title, ["input", *method.columns], _shortened(rows))


def _pairs(cell: "xr.Dataset") -> list[Block]:
    values, conf, inputs = cell["S2"].values, cell["S2_conf"].values, cell["input"].values
    pairs = [(j, k) for j, k in np.argwhere(values > np.maximum(conf, 1e-3)).tolist() if j < k]
    rows = [
        [f"{inputs[j]} and {inputs[k]}", _with_interval(cell, "S2", (j, k))]
        for j, k in sorted(pairs, key=lambda pair: -values[pair])
    ]
    name = cell["output"].item()
    if not rows:
        return [f"No interaction of two inputs in {name} is clearly above 0."]
    return [Table(f"Interactions in {name}", ["inputs", "S2"], _shortened(rows))]


def _by_case(cell: "xr.Dataset", name: str) -> NDArray:
    """Shape (cases, inputs)."""
    return cell[name].values.reshape(-1, cell.sizes["input"])


def _leaders(cell: "xr.Dataset", key: str) -> NDArray:
    """The leading input of each case, or -1."""
    values = _by_case(cell, key)
    real = values > (_by_case(cell, "noise_floor") if "noise_floor" in cell else 0)
    return np.where(real.any(axis=1), np.where(real, values, -1).argmax(axis=1), -1)


def _verdict_across(cell: "xr.Dataset", method: _Method, *, brief: bool = False) -> str:
    key, inputs = method.columns[0], cell["input"].values.tolist()
    leaders, constant = _leaders(cell, key), int(cell["constant"].sum())
    wins = np.bincount(leaders[leaders >= 0], minlength=len(inputs))

    def share(cases: int) -> str:
        return f"in {'all' if cases == len(leaders) else f'{cases:,} of'} {len(leaders):,} cases"

    leading = [f"{inputs[i]} {share(wins[i])}" for i in _ranked(wins) if wins[i]]
    parts = [f"depends most on {_listed(leading)}"] if leading else []
    if constant:
        parts.append(f"is constant {share(constant)}")
    if rest := len(leaders) - constant - int(wins.sum()):
        parts.append(f"has no indices, or none beyond chance, {share(rest)}")
    text = f"{'; it '.join(parts)}."
    if f"{key}_conf" not in cell:
        return text
    values, conf = _by_case(cell, key), _by_case(cell, f"{key}_conf")
    least = np.take_along_axis(values - conf, leaders[:, None], axis=1)
    rivals = (values + conf >= least).sum(axis=1) - 1
    unsettled = int(((leaders >= 0) & (rivals != 0)).sum())
    return f"{text} Which leads is unsettled {share(unsettled)}." if unsettled else text


def _table_across(cell: "xr.Dataset", method: _Method) -> Table:
    key, inputs = method.columns[0], cell["input"].values.tolist()
    values = _by_case(cell, key)
    columns = {"least": np.fmin.reduce(values), "greatest": np.fmax.reduce(values)}
    if f"{key}_conf" in cell:
        columns["widest ±"] = np.fmax.reduce(_by_case(cell, f"{key}_conf"))
    rows = [
        [inputs[i], *(_figure(key, column[i]) for column in columns.values())]
        for i in _ranked(columns["greatest"])
    ]
    title = f"{_title(cell, method)}: {key} across the cases"
    return Table(title, ["input", *columns], _shortened(rows))


def _on_convergence(data: "xr.Dataset", n: int | None, foremost: list[str]) -> list[Block]:
    if "converged" not in data:
        return []
    loose = ~data["converged"] & data["ST"].notnull().any("input")
    names = [name for name in data["output"].values.tolist() if loose.sel(output=name).any()]
    if not names:
        return []
    size = int(data["sample_size"].where(loose).max())
    first = [name for name in foremost if name in names]
    wide = _listed([*first, *(name for name in names if name not in first)], 5)
    finding = f"some intervals of {wide} are wider than ±0.02, or missing."
    if n:
        return [f"With n = {size:,}, {finding}"]
    if first:
        return [f"The sample stopped growing at n = {size:,}, and {finding}"]
    return [
        f"The sample stopped growing at n = {size:,}, which is enough for the objectives and "
        f"constraints, but {finding} To let these decide, name them in `outputs`."
    ]
