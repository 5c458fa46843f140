"""Reads a sensitivity result: its method, its outputs by importance, and their indices."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from explorer.reports.common.quantities import differs_along
from explorer.reports.common.view import ResultView
from explorer.words import number


@dataclass(frozen=True)
class IndexLayout:
    title: str
    columns: tuple[str, ...]  # the first ranks the inputs
    reading: str

    @property
    def key(self) -> str:
        return self.columns[0]


_SHARES = (
    "ST is the share of an output's variance in which an input has a part, and S1 the share that "
    "it causes alone."
)
_METHODS = {
    "sobol": IndexLayout("Sobol indices", ("ST", "S1"), f"{_SHARES} ± gives the 95% interval."),
    "fast": IndexLayout(
        "FAST indices", ("ST", "S1"), f"{_SHARES} FAST has no confidence intervals."
    ),
    "morris": IndexLayout(
        "Morris effects",
        ("mu_star", "mu", "sigma"),
        "mu_star is the mean size of the output's change across an input's range, with its 95% "
        "interval; mu keeps the sign; sigma shows curvature or interaction.",
    ),
    "pawn": IndexLayout(
        "PAWN indices",
        ("median", "maximum", "noise_floor"),
        "They tell, from 0 to 1, how far knowing an input shifts the output's distribution. They "
        "have no confidence intervals; a median below noise_floor may be chance.",
    ),
    "delta": IndexLayout(
        "Delta indices",
        ("delta", "S1", "noise_floor"),
        "delta tells, from 0 to 1, how far knowing an input shifts the output's density. ± gives "
        "the 95% interval; a delta below noise_floor may be chance.",
    ),
}


def method_of(result: ResultView) -> IndexLayout:
    return _METHODS[result._record.settings["method"]]


def outputs_of(result: ResultView) -> tuple[dict[str, xr.Dataset], list[str]]:
    """Each output's indices, and the names of the foremost outputs, which come first.

    The elements of an array output stay together along `output`, and so do the load cases of any
    other. The foremost are the objectives, the constrained outputs and those asked for; all outputs
    if there are none.
    """
    data, record = result.data, result._record
    if data["evaluations"].size == 1:
        data = data.squeeze(list(record.cases))
    labels = data["output"].values.tolist()
    arrays = data["output_array"].values.tolist() if "output_array" in data else [""] * len(labels)
    places: dict[str, list[int]] = {}
    for place, (label, array) in enumerate(zip(labels, arrays, strict=True)):
        own = without_load_case(label) if record.load_cases else label
        # An objective's own name stands for its worst load case, which outdoes the single ones.
        if without_load_case(array or label) not in record.axes.values() and (
            label == own or own not in labels
        ):
            places.setdefault(array or own, []).append(place)
    named = [*record.objectives, *record.constrained, *(record.settings["outputs"] or ())]
    foremost = [
        name
        for each in dict.fromkeys(named)
        for name in places
        if each in (name, without_load_case(name))
    ] or list(places)
    cells = {}
    for name in dict.fromkeys([*foremost, *places]):
        cell = data.isel(output=places[name])
        cells[name] = cell if arrays[places[name][0]] or _differ(cell) else cell.isel(output=0)
    return cells, foremost


def _differ(cell: xr.Dataset) -> bool:
    """Whether an output changes with the load case, as a mass does not."""
    return any(differs_along(cell[name], ["output"]) for name in ("output_mean", "output_std"))


def without_load_case(label: str) -> str:
    """`stress` for `stress: down`."""
    return label.partition(": ")[0]


def is_array(cell: xr.Dataset) -> bool:
    return "output" in cell.dims and "output_array" in cell and bool(cell["output_array"][0])


def row_noun(cell: xr.Dataset) -> str:
    """What the rows of `by_row` are."""
    if "output" not in cell.dims:
        return "cases"
    noun = "element" if is_array(cell) else "load case"
    return f"pairs of case and {noun}" if cell["evaluations"].dims else f"{noun}s"


def unit_of(cell: xr.Dataset) -> str:
    return str(cell["output_unit"].values.flat[0])


def by_row(cell: xr.Dataset, name: str) -> NDArray:
    """One row for each case and element or load case, and one column for each input."""
    return cell[name].values.reshape(-1, cell.sizes["input"])


def known_mean(values: NDArray) -> NDArray:
    """Over the first axis, of the finite values."""
    known = np.isfinite(values)
    return np.where(known, values, 0).sum(axis=0) / np.where(
        known.any(axis=0), known.sum(axis=0), np.nan
    )


def ranked(values: NDArray) -> list[int]:
    return [int(i) for i in np.argsort(-values, kind="stable") if not np.isnan(values[i])]


def written(name: str, value: float) -> str:
    if np.isnan(value):
        return "-"
    return number(value, 3) if name.startswith(("mu", "sigma")) else f"{round(value, 3) + 0.0:.3f}"
