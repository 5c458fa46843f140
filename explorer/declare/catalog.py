"""A catalogue's columns as values of the model's inputs, and how near its rows are."""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from explorer.declare.model import Model
from explorer.declare.names import check_name
from explorer.declare.validity import check_range
from explorer.declare.variables import CatalogRows
from explorer.errors import ExplorerError, concerning, warn_two_readings
from explorer.units.conversion import convert
from explorer.units.in_tables import is_unit_of

# A positive column that spans more than this factor is compared by its ratios.
_WIDE_SPAN = 10.0
_LONGEST_SYMBOL = 2
# Each category is a coordinate, and takes runs to learn.
_MOST_CATEGORIES = 16


def in_model_terms(
    model: Model, variable: str, rows: CatalogRows, named: Collection[str]
) -> CatalogRows:
    """The catalogue with its columns under the model's names, and in its units.

    `named` are the names in the study's texts.
    """
    wanted = {*model.inputs, *named} - {*rows.columns, *(model.outputs or ()), variable}
    spelling = {header: _spelling(header, wanted) for header in rows.columns}
    columns = {spelling[header]: column for header, column in rows.columns.items()}
    units = {spelling[header]: unit for header, unit in rows.units.items()}
    for name, column in list(columns.items()):
        check_name(name, f"a column of the catalogue {variable!r}")
        if column.dtype == object and model.takes_numbers(name):
            column = columns[name] = np.array([model.plain(name, v) for v in column], dtype=float)
            if column.ndim == 1:  # amounts with units of their own
                continue
        if column.dtype == object or name not in units:
            _warn_if_meant_as_input(model, variable, name, wanted)
        elif name in model.units:
            converted = convert(column, units[name], model.units[name], name)
            columns[name] = np.reshape([float(f"{v:.15g}") for v in converted.flat], column.shape)
        elif name in model.inputs:
            warn_two_readings(
                f"The catalogue {variable!r} gives {name} in {units[name]}, and the model gets "
                f"those numbers as they stand. If it expects another unit, declare that with "
                f"@ex.model(units={{{name!r}: ...}})."
            )
    units |= {name: model.units[name] for name in columns if name in model.units}
    return rows.with_columns(columns, units)


def _warn_if_meant_as_input(model: Model, variable: str, header: str, wanted: set[str]) -> None:
    """A catalogue is read before its model is known, so `width_mm` is a name like any other."""
    name, _, ending = header.rpartition("_")
    if (name := _spelling(name, wanted)) in wanted and header not in model.inputs:
        unit = model.units.get(name)
        if ending == "1" or (unit and is_unit_of(ending, unit, name)):
            warn_two_readings(
                f"The column {header!r} of the catalogue {variable!r} does not supply {name}. To "
                f"do so it must be called {name}, with any unit in brackets, and hold a vector as "
                "one list."
            )


def checked_for_use(
    model: Model, variable: str, rows: CatalogRows, named: Collection[str]
) -> CatalogRows:
    """The catalogue with the numbers that describe its rows, from the columns in use."""
    used = [name for name in rows.columns if name in named or model.takes_any_input]
    if not used and variable not in model.inputs:
        raise ExplorerError(
            f"the catalogue {variable!r} changes nothing: none of its columns "
            f"({', '.join(rows.columns)}) is an input of {model.name}, or is named in the study"
        )
    for name in used:
        column = rows.columns[name]
        blank = column == "" if column.dtype == object else np.isnan(column)
        if blank.any() and (name in model.inputs or not model.takes_any_input):
            label = rows.options[blank.argmax()]
            raise ExplorerError(f"the catalogue {variable!r} has no {name} for {label!r}")
        if name in model.valid:
            for label, value in zip(rows.options, column.tolist(), strict=True):
                with concerning(f"catalogue {variable!r}, row {label!r}"):
                    check_range(name, model.valid[name], value, model.units.get(name))
    # A model that takes only the label looks the row up for itself, so any column may matter.
    columns = {name: rows.columns[name] for name in used or rows.columns}
    measured = [each.astype(float) for each in columns.values() if _is_measure(each)]
    if not measured:
        return rows
    texts = [each for name, each in columns.items() if each.dtype == object and name in named]
    categories = [codes for codes in map(_codes, texts) if codes.max() < _MOST_CATEGORIES]
    numbers = np.column_stack([*measured, *map(_coordinates, categories)])
    others = [each for each in columns.values() if not _is_measure(each)]
    if variable in named or model.takes_any_input:
        others.append(np.array(rows.options, dtype=object))
    numbers = np.column_stack([numbers, _coordinates(_rank_among_equals(numbers, others))])
    return _sorted(rows, numbers[:, np.ptp(numbers, axis=0) > 0])


def scaled(numbers: NDArray) -> NDArray:
    """Each column from 0 to 1."""
    low, high = numbers.min(axis=0), numbers.max(axis=0)
    numbers = np.log(numbers, out=numbers.copy(), where=(low > 0) & (high > _WIDE_SPAN * low))
    return (numbers - numbers.min(axis=0)) / np.ptp(numbers, axis=0)


def _spelling(header: str, wanted: Collection[str]) -> str:
    """The name that a header such as "Modulus" stands for. In a symbol, D is not d."""
    key = header.replace("_", "").casefold()
    alike = [name for name in wanted if name.replace("_", "").casefold() == key]
    return alike[0] if len(alike) == 1 and len(key) > _LONGEST_SYMBOL else header


def _is_measure(column: NDArray) -> bool:
    return bool(column.dtype != object and np.isfinite(column).all() and np.ptp(column))


def _codes(column: NDArray) -> NDArray:
    return np.unique(column.astype(str), return_inverse=True)[1]


def _coordinates(codes: NDArray) -> NDArray:
    """One-hot, so that no category lies between two others. Two, or very many, get one column."""
    count = codes.max() + 1
    return codes[:, None] == np.arange(count) if 2 < count <= _MOST_CATEGORIES else codes


def _rank_among_equals(numbers: NDArray, others: list[NDArray]) -> NDArray:
    """0, 1, ... for rows whose numbers are equal, and which the model can tell apart by `others`.

    Rows that are equal in those too are one design, and stay one point.
    """
    group = np.unique(numbers, axis=0, return_inverse=True)[1].ravel()
    keys = np.column_stack([group, *map(_codes, others)])
    distinct, place = np.unique(keys, axis=0, return_inverse=True)
    return place.ravel() - np.searchsorted(distinct[:, 0], group)


def _sorted(rows: CatalogRows, numbers: NDArray) -> CatalogRows:
    """Levels along the features' principal direction, so that the file's order plays no part."""
    features = scaled(numbers)
    by_label = np.argsort([str(label) for label in rows.options], kind="stable")
    centred = features[by_label] - features[by_label].mean(axis=0)
    direction = np.linalg.svd(centred, full_matrices=False)[2][0]
    direction *= np.sign(direction[np.abs(direction).round(9).argmax()])
    order = by_label[np.argsort((centred @ direction).round(12), kind="stable")]
    return rows.with_levels(order, numbers[order])
