"""The user's values for an input, as the plain numbers, labels and arrays that a study holds."""

import math
from collections.abc import Iterable, Mapping, Sized
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.columns import is_vector, padded
from explorer.declare.model import Model
from explorer.declare.validity import check_range, describe_range
from explorer.declare.variables import Choice, Integer, Real, Scalar, Variable, Vector, scalar_of
from explorer.errors import ExplorerError, concerning
from explorer.units.conversion import is_number, is_quantity, to_unit


def as_variable(model: Model, name: str, given: object) -> Variable:
    """The variable in the model's unit, checked against the model's valid range."""
    if not isinstance(given, Variable):
        raise ExplorerError(
            f"variable {name!r} must be a Real, an Integer, a Choice or a Vector, such as "
            f"ex.Real(0, 1), not {given!r}"
        )
    valid = model.valid.get(name)
    if valid is not None and isinstance(given, Vector) != isinstance(valid, Vector):
        kind = "a Vector" if isinstance(valid, Vector) else "a single value, not a Vector"
        raise ExplorerError(f"variable {name!r} must be {kind}")
    if not isinstance(given, Vector):
        return _as_scalar(model, name, given, valid)
    if given.length is None:
        raise ExplorerError(f"variable {name!r}: a Vector needs a length")
    element = _as_scalar(model, name, given.element, getattr(valid, "element", None))
    if isinstance(element, Choice) and not element.numeric:
        raise ExplorerError(f"variable {name!r}: a Vector holds numbers, not labels")
    return replace(given, element=element)


def _as_scalar(model: Model, name: str, given: Scalar, valid: Any) -> Scalar:
    unit = model.units.get(name)
    variable: Scalar
    if isinstance(given, Choice):
        variable = Choice([model.plain(name, option) for option in given.options])
        if not variable.numeric and any(map(is_number, variable.options)):
            raise ExplorerError(f"variable {name!r}: {given} mixes numbers and labels")
        extremes = variable.options
    else:
        extremes = (to_unit(given.low, unit, name), to_unit(given.high, unit, name))
        changes = {"low": extremes[0], "high": extremes[1]}
        if isinstance(given, Real) and given.step is not None:
            changes["step"] = to_unit(given.step, unit, name, difference=True)
        with concerning(f"variable {name!r}"):
            variable = replace(given, **changes)
    if valid is None:
        return variable
    if isinstance(variable, Real) and not isinstance(valid, Real):
        raise ExplorerError(
            f"variable {name!r} cannot be a Real: the model takes {describe_range(valid)}"
        )
    for value in extremes:
        check_range(name, valid, value, unit)
    return variable


def as_value(model: Model, name: str, given: Any) -> Any:
    """One value of an input. What is no number, label or list of numbers is passed on as it is."""
    value = model.plain(name, given)
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and value.ndim == 0):
        value = value.item()
    if _is_sequence(value) and len(value) and all(map(is_number, value)):
        whole = np.asarray(value).dtype.kind in "iu" and name not in model.valid
        value = np.array(value, dtype=int if whole else float)
        value.flags.writeable = False
    if (is_number(value) and math.isnan(value)) or (is_vector(value) and np.isnan(value).any()):
        raise ExplorerError(f"{name!r} cannot be NaN")
    valid = model.valid.get(name)
    if valid is not None and value is not None and isinstance(valid, Vector) != is_vector(value):
        kind = "a list of numbers" if isinstance(valid, Vector) else "a single value"
        raise ExplorerError(f"{name!r} takes {kind}, not {given!r}")
    model.check_ranges({name: value})
    return value


def _is_sequence(value: Any) -> bool:
    """False for what is read by name or key: a dict, a named tuple, a Series with labels."""
    if hasattr(value, "keys"):
        return getattr(value, "ndim", 0) == 1 and list(value.keys()) == list(range(len(value)))
    if isinstance(value, list | tuple | range):
        return not hasattr(value, "_fields")
    return getattr(value, "ndim", 0) == 1 and hasattr(value, "__array__")


def as_column(model: Model, name: str, given: Any, variable: Variable | None = None) -> NDArray:
    """A column from a list of numbers, amounts with units, labels or vectors."""
    values = model.plain(name, given) if is_quantity(given) else given
    if isinstance(values, str | Mapping | set) or not np.iterable(values):
        raise ExplorerError(f"{name!r} needs a list of values, not {given!r}")
    if hasattr(values, "__array__") and np.asarray(values).dtype.kind in "iuf":
        column = np.array(values, dtype=int if np.asarray(values).dtype.kind in "iu" else float)
        if np.ma.is_masked(values):
            column = np.ma.array(values, dtype=float).filled(np.nan)
    else:
        column = _from_items(model, name, values, variable)
    kind = variable if variable is not None else model.valid.get(name)
    if column.ndim > 2 or (kind is not None and isinstance(kind, Vector) != (column.ndim == 2)):
        each = "a list of numbers" if isinstance(kind, Vector) else "a single value"
        raise ExplorerError(f"{name!r} takes {each} for each design")
    if column.dtype == object:
        return column
    if column.ndim == 2 or isinstance(kind, Real) or isinstance(model.defaults.get(name), float):
        return column if isinstance(kind, Integer) and column.ndim == 1 else column.astype(float)
    wants_whole = takes_whole_numbers(kind) and np.isfinite(column).all()
    return column.astype(int) if wants_whole and (column == np.round(column)).all() else column


def takes_whole_numbers(kind: Variable | None) -> bool:
    element = scalar_of(kind)
    if isinstance(element, Choice):
        return all(type(option) is int for option in element.options)
    return isinstance(element, Integer)


def _from_items(model: Model, name: str, values: Iterable, variable: Variable | None) -> NDArray:
    numeric = variable is not None and (not isinstance(variable, Choice) or variable.numeric)
    items = []
    for value in values:
        if numeric and isinstance(value, str):
            value = to_unit(value, model.units.get(name), name)
        value = value.item() if isinstance(value, np.generic) else value
        items.append(model.plain(name, value))
    if all(map(is_number, items)):
        small = all(type(item) is int and abs(item) < 2**62 for item in items)
        return np.array(items, dtype=int if small and items else float)
    if all(isinstance(item, str) for item in items) or all(type(item) is bool for item in items):
        return np.array(items, dtype=object)
    if all(_is_list_of_numbers(item) for item in items):
        return padded(items)
    first = items[0]
    odd = next((i for i in items if is_number(i) != is_number(first) or i is None), items[-1])
    raise ExplorerError(
        f"the values of {name!r} must be all numbers, all labels or all lists of numbers; "
        f"{odd!r} does not fit"
    )


def _is_list_of_numbers(item: Any) -> bool:
    return isinstance(item, list | tuple | np.ndarray) and all(map(is_number, item))


def as_axis(model: Model, name: str, given: Any, role: str, variable: Any = None) -> NDArray:
    """The values along one dimension of a grid: at least one, distinct, and valid."""
    if isinstance(given, Sized) and np.iterable(given) and len(given) == 0:
        raise ExplorerError(f"{role} {name!r} is empty; give it at least one value")
    # One by one, since a single amount is rounded: 0.07 cm must be the coordinate 0.7 mm.
    given = list(given) if is_quantity(given) and np.ndim(given.magnitude) else given
    axis = as_column(model, name, given, variable)
    if axis.ndim != 1:
        raise ExplorerError(f"{role} {name!r} takes numbers or labels, not vectors")
    if len(axis) == 0:
        raise ExplorerError(f"{role} {name!r} is empty; give it at least one value")
    if axis.dtype != object and not np.isfinite(axis).all():
        raise ExplorerError(f"{role} {name!r} must be finite")
    distinct, counts = np.unique(axis, return_counts=True)
    if len(distinct) < len(axis):
        raise ExplorerError(f"{role} {name!r}: {distinct.tolist()[counts.argmax()]!r} is repeated")
    if name in model.valid:
        for value in distinct if axis.dtype == object else distinct[[0, -1]]:
            check_range(name, model.valid[name], value, model.units.get(name))
        check_range(name, model.valid[name], axis, model.units.get(name))
    axis.flags.writeable = False
    return axis
