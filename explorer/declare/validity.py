"""Where a model holds: the range of each input, and conditions that join several."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from explorer.declare.variables import Choice, Integer, Variable, Vector
from explorer.errors import ExplorerError, suggestion
from explorer.words import quoted

_ROUND_OFF = 1e-12


class InvalidDesignError(ExplorerError):
    """Some designs lie where the model does not hold.

    `rows` marks them, so that the evaluator can drop them from a batch without searching.
    """

    def __init__(self, message: str, rows: ArrayLike = True) -> None:
        super().__init__(message)
        self.rows = np.asarray(rows, dtype=bool)


def require(holds: ArrayLike, message: str) -> None:
    """Refuse the designs where `holds` is false. The message is shared, so it quotes no value."""
    holds = np.asarray(holds)
    if not holds.all():
        raise InvalidDesignError(message, ~holds)


def describe_range(valid: Variable) -> str:
    if isinstance(valid, Vector):
        return f"{describe_range(valid.element)} each"
    if isinstance(valid, Choice):
        return quoted(valid.options)
    if isinstance(valid, Integer):
        return f"{valid.low:g} to {valid.high:g}, whole"
    return f"{valid.low:g} to {valid.high:g}{f' in steps of {valid.step:g}' if valid.step else ''}"


def outside(valid: Variable, value: Any) -> NDArray[np.bool_]:
    """Which of the values lie outside the range; a vector's last axis holds its elements."""
    if isinstance(valid, Vector):
        return np.asarray(outside(valid.element, np.atleast_1d(value)).any(axis=-1))
    if isinstance(valid, Choice):  # as objects, since NumPy's own strings drop a trailing NUL
        values = np.asarray(value, dtype=object)
        return np.array([v not in valid.options for v in values.flat], bool).reshape(values.shape)
    values = np.asarray(value)
    if values.dtype.kind not in "iuf":
        return np.ones(values.shape, dtype=bool)
    inside = (values >= valid.low) & (values <= valid.high)
    if isinstance(valid, Integer):
        inside &= values == np.round(values)
    return ~inside


def outside_variable(variable: Variable, column: NDArray) -> NDArray[np.bool_]:
    """Which rows of a column the variable cannot take, apart from round-off and padding."""
    if isinstance(variable, Vector):
        return (outside_variable(variable.element, column) & ~np.isnan(column)).any(axis=-1)
    if column.dtype.kind not in "iuf" or (isinstance(variable, Choice) and not variable.numeric):
        return outside(variable, column)
    if isinstance(variable, Choice):
        options = np.sort(variable.options)
        nearest = options[np.searchsorted((options[1:] + options[:-1]) / 2, column)]
    else:
        nearest = np.clip(column, variable.low, variable.high)
        if isinstance(variable, Integer):
            nearest = np.round(nearest)
        elif variable.step:
            level = np.round((nearest - variable.low) / variable.step)
            nearest = variable.size(np.minimum(level, variable.size_count - 1))
    return ~np.isclose(column, nearest, rtol=_ROUND_OFF, atol=0)


def check_range(name: str, valid: Variable, value: Any, unit: str | None) -> None:
    """Refuse values outside an input's valid range."""
    rows = outside(valid, value)
    if not rows.any():
        return
    wrong = set(np.asarray(value, dtype=object)[rows]) if isinstance(valid, Choice) else set()
    if isinstance(valid, Choice) and len(wrong) == 1 and isinstance(label := wrong.pop(), str):
        hint = suggestion(label, map(str, valid.options))
        raise InvalidDesignError(f"unknown {name} {label!r}; {hint}", rows)
    which = f"{name} = {value}" if np.ndim(value) == 0 else name
    unit_text = f" ({unit})" if unit not in (None, "", "1") else ""
    raise InvalidDesignError(
        f"{which} is outside the model's valid range, {describe_range(valid)}{unit_text}", rows
    )
