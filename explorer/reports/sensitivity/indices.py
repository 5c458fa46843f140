"""Reads a sensitivity result: its method, its outputs by importance, and their indices."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from explorer.reports.common.blocks import number
from explorer.reports.common.quantities import abscissas, constrained, load_dims, objectives
from explorer.reports.common.view import ResultView

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Method:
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
    "sobol": Method("Sobol indices", ("ST", "S1"), f"{_SHARES} ± gives the 95% interval."),
    "fast": Method("FAST indices", ("ST", "S1"), f"{_SHARES} FAST has no confidence intervals."),
    "morris": Method(
        "Morris effects",
        ("mu_star", "mu", "sigma"),
        "mu_star is the mean size of the output's change across an input's range, with its 95% "
        "interval; mu keeps the sign; sigma shows curvature or interaction.",
    ),
    "pawn": Method(
        "PAWN indices",
        ("median", "maximum", "noise_floor"),
        "They tell, from 0 to 1, how far knowing an input shifts the output's distribution. They "
        "have no confidence intervals; a median below noise_floor may be chance.",
    ),
    "delta": Method(
        "Delta indices",
        ("delta", "S1", "noise_floor"),
        "delta tells, from 0 to 1, how far knowing an input shifts the output's density. ± gives "
        "the 95% interval; a delta below noise_floor may be chance.",
    ),
}


def method_of(result: ResultView) -> Method:
    return _METHODS[result.meta["settings"]["method"]]


def outputs_of(result: ResultView) -> tuple[dict[str, "xr.Dataset"], list[str]]:
    """Each output's indices, and the names of the foremost outputs, which come first.

    The elements of an array output stay together, along `output`. The foremost are the objectives,
    the constrained outputs and those asked for; all outputs if there are none.
    """
    data, meta = result.data, result.meta
    if data["evaluations"].size == 1:
        data = data.squeeze(list(meta["declaration"]["cases"]))
    labels = data["output"].values.tolist()
    arrays = data["output_array"].values.tolist() if "output_array" in data else [""] * len(labels)
    places: dict[str, list[int]] = {}
    for place, (label, array) in enumerate(zip(labels, arrays, strict=True)):
        load_case = label[len(without_load_case(label)) :] if load_dims(meta) else ""
        name = without_load_case(array) + load_case if array else label
        if without_load_case(name) not in abscissas(meta):
            places.setdefault(name, []).append(place)
    places = _with_equal_loads_joined(data, places) if load_dims(meta) else places
    named = [*objectives(meta), *constrained(meta), *(meta["settings"]["outputs"] or ())]
    # An objective's own name stands for its worst load case, so the single ones are not foremost.
    foremost = [
        name
        for each in dict.fromkeys(named)
        for name in places
        if name == each or (each not in places and without_load_case(name) == each)
    ] or list(places)
    cells = {
        name: data.isel(output=places[name] if arrays[places[name][0]] else places[name][0])
        for name in dict.fromkeys([*foremost, *places])
    }
    return cells, foremost


def _with_equal_loads_joined(
    data: "xr.Dataset", places: dict[str, list[int]]
) -> dict[str, list[int]]:
    """An output that is the same in every load case, such as a mass, stands once."""
    moments, joined = data[["output_mean", "output_std"]], dict[str, list[int]]()
    for own in dict.fromkeys(map(without_load_case, places)):
        same = {name: each for name, each in places.items() if without_load_case(name) == own}
        first, *others = (moments.isel(output=each).to_array().values for each in same.values())
        is_equal = all(np.array_equal(first, each, equal_nan=True) for each in others)
        joined |= {own: next(iter(same.values()))} if is_equal else same
    return joined


def without_load_case(label: str) -> str:
    """`stress` for `stress: down`."""
    return label.partition(": ")[0]


def is_array(cell: "xr.Dataset") -> bool:
    return "output" in cell.dims


def unit_of(cell: "xr.Dataset") -> str:
    return str(cell["output_unit"].values.flat[0])


def by_row(cell: "xr.Dataset", name: str) -> NDArray:
    """One row for each case and element, and one column for each input."""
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
