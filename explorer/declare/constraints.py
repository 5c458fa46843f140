"""Constraints, parsed from the text that the user typed."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.declare.units import conversion, split_amount, to_unit
from explorer.errors import ExplorerError, warn_two_readings

TOLERANCE = 1e-6
_NAME = r"[^\W\d]\w*"
_FORM = re.compile(rf"\s*({_NAME})\s*(<=|>=|==)\s*([^<>=]+?)\s*")


@dataclass(frozen=True)
class Constraint:
    """`name operator limit`. A limit that is a name is in `unit` after `scale` and `offset`."""

    label: str
    name: str
    operator: str
    limit: float | str
    unit: str | None = None
    scale: float = 1.0
    offset: float = 0.0

    @property
    def names(self) -> tuple[str, ...]:
        return (self.name, self.limit) if isinstance(self.limit, str) else (self.name,)

    def margin(self, value: Any, limit: Any) -> NDArray:
        """How far the value is inside the limit; never above 0 for an equality."""
        with np.errstate(invalid="ignore"):
            above = np.where(value == limit, 0.0, value - limit)  # inf - inf is NaN
        if self.operator == "==":
            return -np.abs(above)
        return -above if self.operator == "<=" else above


def tolerance(limit: Any) -> NDArray:
    """The violation that still counts as feasible: relative, but absolute at 0 and infinity."""
    return TOLERANCE * np.where((limit == 0) | np.isinf(limit), 1.0, np.abs(limit))


def parse_constraint(text: object, units: Mapping[str, str], known: Collection[str]) -> Constraint:
    match = _FORM.fullmatch(text) if isinstance(text, str) and len(text) < 1000 else None
    if not match:
        raise _malformed(text)
    name, operator, right = match.groups()
    unit = units.get(name)
    if right.lower() in ("nan", "inf", "infinity"):
        raise ExplorerError(f"constraint {text!r}: the limit must be finite")
    if right == name:
        raise ExplorerError(f"constraint {text!r} compares {name!r} with itself")
    if not re.fullmatch(_NAME, right) and not split_amount(right):
        raise _malformed(text)
    try:
        if amount := split_amount(right):
            limit = float(to_unit(right, unit, name))
            if amount[1] in known:
                warn_two_readings(
                    f"In {text!r}, {amount[1]} is read as a unit, so the limit is {limit:g} "
                    f"{unit}. If you mean the quantity {amount[1]}, write "
                    f"'{amount[0]:g} * {amount[1]}'."
                )
            if not math.isfinite(limit):
                raise ExplorerError("the limit must be finite")
            return Constraint(match.string, name, operator, limit, unit)
        if unit is None or right not in units:
            return Constraint(match.string, name, operator, right, unit or units.get(right))
        scale, offset = conversion(units[right], unit, name)
        return Constraint(match.string, name, operator, right, unit, scale, offset)
    except ExplorerError as error:
        raise ExplorerError(f"constraint {text!r}: {error}") from None


def _malformed(text: object) -> ExplorerError:
    return ExplorerError(
        f"malformed constraint {text!r}; write a name, then <=, >= or ==, then a number or another "
        "name, as in 'stress <= 200 MPa'. Any arithmetic belongs in the model, as an output"
    )
