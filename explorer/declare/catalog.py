"""A catalogue's columns as values of the model's inputs, and how near its rows are."""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from explorer.declare.model import Model
from explorer.declare.names import check_name
from explorer.declare.units import convert
from explorer.declare.validity import check_range
from explorer.declare.variables import CatalogRows
from explorer.errors import ExplorerError, warn_two_readings

# A positive column that spans more than this factor is compared by its ratios.
_WIDE_SPAN = 10.0
_LONGEST_SYMBOL = 2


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
        is_text = column.dtype == object
        if is_text and model.takes_numbers(name):
            columns[name] = np.array([model.plain(name, each) for each in column], dtype=float)
        elif is_text or name not in units:
            continue
        elif name in model.units:
            converted = convert(column, units[name], model.units[name], name)
            columns[name] = np.array([float(f"{each:.15g}") for each in converted])
        elif name in model.inputs:
            warn_two_readings(
                f"The catalogue {variable!r} gives {name} in {units[name]}, and the model gets "
                f"those numbers as they stand. If it expects another unit, declare that with "
                f"@ex.model(units={{{name!r}: ...}})."
            )
    units |= {name: model.units[name] for name in columns if name in model.units}
    return rows.with_columns(columns, units)


def checked_for_use(
    model: Model, variable: str, rows: CatalogRows, used: Collection[str]
) -> CatalogRows:
    """The catalogue with the features of its rows, from the columns that the study uses."""
    used = [name for name in rows.columns if name in used or model.takes_any_input]
    if not used and variable not in model.inputs:
        raise ExplorerError(
            f"the catalogue {variable!r} changes nothing: none of its columns "
            f"({', '.join(rows.columns)}) is an input of {model.name}, or is named in the study"
        )
    features = []
    for name in used:
        column = rows.columns[name]
        blank = column == "" if column.dtype == object else np.isnan(column)
        if blank.any() and (name in model.inputs or not model.takes_any_input):
            label = rows.options[blank.argmax()]
            raise ExplorerError(f"the catalogue {variable!r} has no {name} for {label!r}")
        if name in model.valid:
            for label, value in zip(rows.options, column.tolist(), strict=True):
                try:
                    check_range(name, model.valid[name], value, model.units.get(name))
                except ExplorerError as error:
                    raise ExplorerError(f"catalogue {variable!r}, row {label!r}: {error}") from None
    # A model that takes only the label looks the row up for itself, so any column may matter.
    for name in used or rows.columns:
        column = rows.columns[name]
        if column.dtype != object and np.isfinite(column).all() and np.ptp(column.astype(float)):
            features.append(_scaled(column.astype(float)))
    return _sorted(rows, np.stack(features, axis=1)) if features else rows


def _spelling(header: str, wanted: Collection[str]) -> str:
    """The name that a header such as "Modulus" stands for. In a symbol, D is not d."""
    key = header.replace("_", "").casefold()
    alike = [name for name in wanted if name.replace("_", "").casefold() == key]
    return alike[0] if len(alike) == 1 and len(key) > _LONGEST_SYMBOL else header


def _scaled(column: NDArray) -> NDArray:
    if column.min() > 0 and column.max() > _WIDE_SPAN * column.min():
        column = np.log(column)
    return (column - column.min()) / np.ptp(column)


def _sorted(rows: CatalogRows, features: NDArray) -> CatalogRows:
    """Levels along the features' principal direction, so that the file's order plays no part."""
    by_label = np.argsort([str(label) for label in rows.options], kind="stable")
    centred = features[by_label] - features[by_label].mean(axis=0)
    direction = np.linalg.svd(centred, full_matrices=False)[2][0]
    direction *= np.sign(direction[np.abs(direction).round(9).argmax()])
    order = by_label[np.argsort((centred @ direction).round(12), kind="stable")]
    return rows.with_levels(order, features[order])
