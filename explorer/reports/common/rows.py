"""A cube's designs, or a result's runs, as flat columns, thinned to what a picture can show."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from explorer.columns import flattened
from explorer.reports.common.quantities import (
    best_in,
    chosen,
    envelope,
    label_of,
    output_names,
    worst_end,
    worst_of,
)
from explorer.reports.common.view import ResultView
from explorer.status import PENDING


@dataclass(frozen=True)
class Column:
    name: str
    unit: str | None
    values: NDArray
    # Where that says more than the name, as `stress (greatest)` does.
    label: str = ""

    @property
    def title(self) -> str:
        return self.label or self.name

    @property
    def is_numeric(self) -> bool:
        return self.values.dtype.kind in "iuf"

    @property
    def varies(self) -> bool:
        values = self.values[~np.isnan(self.values)] if self.is_numeric else self.values
        return bool((values != values[:1]).any())

    @property
    def infinite(self) -> NDArray:
        """1 or -1 where the value is infinite, and 0 elsewhere."""
        if not self.is_numeric:
            return np.zeros(len(self.values))
        return np.where(np.isinf(self.values), np.sign(self.values), 0)

    def coded(self) -> tuple[NDArray, list[str] | None]:
        """The values as numbers, NaN where missing or infinite, and their labels, if any."""
        if self.is_numeric:
            return np.where(np.isfinite(self.values), self.values, np.nan), None
        labels, codes = np.unique(self.values.astype(str), return_inverse=True)
        return codes.astype(float), labels.tolist()


@dataclass(frozen=True)
class Rows:
    cases: list[Column]
    inputs: list[Column]
    outputs: list[Column]
    carried: list[Column]
    status: NDArray
    # Each row's place along the last dimension, and the number of its case.
    index: NDArray
    case: NDArray
    # The row of the design that stands for the result.
    marked: int | None
    caption: str

    def __getitem__(self, name: str) -> Column:
        return next(each for each in (*self.inputs, *self.outputs) if each.name == name)


def rows_of(
    result: ResultView, most: int, *, most_outputs: int = 40, only: NDArray | None = None
) -> Rows:
    data, record = envelope(result.data, result._record), result._record
    status, best = data["status"], chosen(result)
    states = (status.values if only is None else np.where(only, status.values, PENDING)).ravel()
    marked = [np.ravel_multi_index(tuple(best.place.values()), status.shape)] if best else []
    kept, caption = thinned(states, most, [*marked, *_extremes(result)])
    index = np.unravel_index(kept, status.shape)
    place = {dim: xr.Variable("_row", each) for dim, each in zip(status.dims, index, strict=True)}

    def columns(names: list[str]) -> list[Column]:
        found = []
        for name in (name for name in names if name in data.variables):
            variable = data[name].variable
            values = variable.isel({d: i for d, i in place.items() if d in variable.dims}).values
            unit = variable.attrs.get("units")
            label = label_of(data[name]) if values.ndim == 1 else ""
            found += [Column(n, unit, each, label) for n, each in flattened({name: values}).items()]
        return found

    inputs = record.varied_inputs
    return Rows(
        cases=columns(list(record.cases)),
        inputs=columns(inputs),
        outputs=columns(
            [name for name in output_names(result.data, result._record) if name not in inputs][
                :most_outputs
            ]
        ),
        carried=columns(record.settings.get("carried", [])),
        status=states[kept],
        index=index[-1],
        case=kept // status.shape[-1],
        marked=int(np.searchsorted(kept, marked[0])) if marked else None,
        caption=caption,
    )


def _extremes(result: ResultView) -> list[int]:
    """The best feasible design in each objective."""
    found = (best_in(result.data, result._record, name) for name in result._record.objectives)
    return [flat for flat in found if flat is not None]


def thinned(states: NDArray, most: int, always: list, noun: str = "designs") -> tuple[NDArray, str]:
    """A random choice, since every n-th point of a Sobol sequence covers only part of the space.

    Each status keeps its share, but a rare one gets more, so that it can be seen.
    """
    done = np.flatnonzero(states != PENDING)
    if len(done) <= most:
        return done, ""
    generator, parts, favoured = np.random.default_rng(0), [np.array(always, dtype=int)], False
    for code in np.unique(states[done]):
        rows = done[states[done] == code]
        share = round(most * len(rows) / len(done))
        count = max(share, min(len(rows), most // 10))
        favoured |= count > share
        parts.append(generator.choice(rows, count, replace=False))
    kept = np.unique(np.concatenate(parts))
    return kept, (
        f"Thinned at random to {len(kept):,} of {len(done):,} {noun}"
        f"{', with the best kept' if always else ''}."
        f"{' A rare status has more than its share of the points.' if favoured else ''}"
    )


def varying_columns(frame: pd.DataFrame) -> int:
    """How wide a table of runs is, without its fixed inputs; at least 1."""
    return max(int((frame.nunique() > 1).sum()), 1)


def runs_of(result: ResultView, most: int) -> Rows | None:
    """At most about `most` runs, in the order of their calls. None if the result kept none."""
    runs, record = result._run_table, result._record
    if not len(runs):
        return None
    kept, caption = thinned(runs.status, most, [], "runs")
    if runs.total > len(runs):
        caption = f"Shown: {len(kept):,} of {runs.total:,} runs."
    shown = runs.take(kept)
    groups: dict[str, list[Column]] = {"cases": [], "inputs": [], "outputs": []}
    for name, values in flattened(shown.inputs).items():
        is_case = name in record.cases or name in record.load_cases
        groups["cases" if is_case else "inputs"].append(Column(name, runs.unit(name), values))
    for name, values in sorted(shown.outputs.items(), key=lambda item: item[1].ndim):
        if values.ndim == 1:
            groups["outputs"].append(Column(name, runs.unit(name), values, record.spelled(name)))
        elif name not in record.axes.values():
            end = worst_end(record, name)
            worst = worst_of(values, end, 1)
            groups["outputs"].append(Column(name, runs.unit(name), worst, f"{name} ({end})"))
    order = {
        name: i for i, name in enumerate(dict.fromkeys([*record.objectives, *record.constrained]))
    }
    groups["outputs"].sort(key=lambda each: order.get(each.name, len(order)))
    return Rows(
        **groups,
        carried=[],
        status=shown.status,
        index=kept + 1,
        case=np.zeros_like(kept),
        marked=None,
        caption=caption,
    )
