"""Conversion of what the user wrote into the plain numbers that a model works with."""

import functools
import numbers
import re
from typing import Any

import numpy as np

from explorer.errors import ExplorerError

NUMBER = r"[-+]?(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# The number is read here and not by pint, which takes "1,5 mm" for 15 mm.
_AMOUNT = re.compile(rf"\s*({NUMBER})(?![\d.,])\s*((?:1\s*/|[^\d\s.,+\-*]).*?)?\s*")
_POWER = re.compile(r"(?:\*\*|\^)\s*(?:-?\d(?:\.\d+)?|\(-?\d(?:[./]\d+)?\))(?!\d|\s*(?:\*\*|\^))")
_LONGEST_UNIT = 80


def is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def is_quantity(value: object) -> bool:
    """Whether this is a pint quantity of any registry, without importing pint."""
    return hasattr(value, "magnitude") and hasattr(value, "units")


def split_amount(text: str) -> tuple[float, str] | None:
    """The number and the unit of a text such as "0.6 g", or None if it is not of that form."""
    match = _AMOUNT.fullmatch(text)
    return (float(match[1]), match[2] or "") if match else None


def to_unit(value: Any, unit: str | None, name: str, *, difference: bool = False) -> Any:
    """`value` as a plain number in `unit`, which is None where the model declares none.

    A `difference`, such as a standard deviation, ignores the offset of a temperature scale.
    """
    if is_number(value):
        return value.item() if isinstance(value, np.generic) else value
    if is_quantity(value):
        number, given = value.magnitude, format(value.units, "D")
    elif isinstance(value, str) and (amount := split_amount(value)):
        number, given = amount
        if not given:
            return number
    else:
        raise ExplorerError(
            f"{name!r} needs a number, with or without a unit (such as '0.6 {unit or 'mm'}'), "
            f"not {value!r}"
        )
    return convert(number, given, unit, name, difference=difference)


def convert(
    number: Any, given: str, unit: str | None, name: str, *, difference: bool = False
) -> Any:
    """A number or an array in the unit `given`, expressed in `unit`."""
    if given == unit:
        return number
    scale, offset = conversion(given, unit, name)
    converted = number * scale + (0.0 if difference else offset)
    # 0.3 cm must be 3 mm and not 2.9999999999999996, which a bound of 3 would refuse.
    return float(f"{converted:.15g}") if is_number(converted) else converted


@functools.cache
def conversion(given: str, unit: str | None, name: str) -> tuple[float, float]:
    """The scale and the offset that take a number from the unit `given` to `unit`."""
    if given == unit:
        return 1.0, 0.0
    if unit is None:
        if given == "dimensionless":
            return 1.0, 0.0
        raise ExplorerError(
            f"{name!r} is given in {given}, but the model declares no unit for it; give a plain "
            f"number, or declare one with @ex.model(units={{{name!r}: ...}})"
        )
    source, target = _parse(given, name), _parse(unit, name)
    wanted = f"is in {unit}" if unit not in ("", "1") else "has no unit"
    if source.dimensionality != target.dimensionality:
        raise ExplorerError(f"wrong unit: {name!r} {wanted}, and {given} does not convert to that")
    if _angle_power(source) != _angle_power(target):
        # pint takes the radian for 1, so it would turn 1 Hz into 1 rad/s.
        raise ExplorerError(
            f"wrong unit: {name!r} {wanted}, and {given} is ambiguous there, since only one of "
            "the two counts an angle (a turn is 2π rad)"
        )
    quantity = _registry().Quantity
    try:
        offset = quantity(0.0, source).to(target).magnitude
        # A wide span, so that a temperature scale's offset costs the slope no digits.
        span = 2.0**30 if offset else 1.0
        scale = (quantity(span, source).to(target).magnitude - offset) / span
        linear = np.isclose(quantity(3.0, source).to(target).magnitude, 3 * scale + offset)
    except (TypeError, ArithmeticError):
        linear = False
    if not linear:
        raise ExplorerError(f"wrong unit: {name!r} {wanted}, and {given} is no multiple of that")
    return float(scale), float(offset)


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _parse(text: str, name: str) -> Any:
    # pint computes powers, and a tower of them would never return.
    plain_powers = not re.search(r"\*\*|\^", _POWER.sub("", text))
    if len(text) <= _LONGEST_UNIT and plain_powers and "," not in text:
        try:
            return _registry().Unit("" if text in ("1", "-") else text)
        except Exception:  # pint's parser raises many kinds
            pass
    raise ExplorerError(f"unknown unit {text!r} for {name!r}")


def _angle_power(unit: Any) -> float:
    return dict(_registry().Quantity(1.0, unit).to_root_units().unit_items()).get("radian", 0)
