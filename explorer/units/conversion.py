"""Conversion of what the user wrote into the plain numbers that a model works with."""

import functools
import numbers
import re
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np

from explorer.errors import ExplorerError, warn_two_readings
from explorer.units.spellings import respelt, two_readings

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


def is_amount(value: object) -> bool:
    """Whether this is a pint quantity, or a text such as "0.6 g"."""
    return is_quantity(value) or (isinstance(value, str) and split_amount(value) is not None)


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
    scale, offset = linear_map(given, unit, name)
    _warn_if_ambiguous(number if is_number(number) else 1, given, unit, name)
    converted = number * scale + (0.0 if difference else offset)
    # 0.3 cm must be 3 mm and not 2.9999999999999996, which a bound of 3 would refuse.
    return float(f"{converted:.15g}") if is_number(converted) else converted


def conversion(given: str, unit: str | None, name: str) -> tuple[float, float]:
    """The scale and the offset that take a number from the unit `given` to `unit`.

    It warns if one of the two can be read in two ways.
    """
    found = linear_map(given, unit, name)
    _warn_if_ambiguous(1, given, unit, name)
    return found


def parse_unit(text: str, name: str) -> Any:
    """A unit as a `pint.Unit`. `name` is the quantity that has it, for the error."""
    with suppress(ExplorerError):
        return _parse(respelt(text), name)
    return _parse(text, name)


@functools.lru_cache(maxsize=1024)
def is_unit(text: str) -> bool:
    try:
        parse_unit(text, "")
    except ExplorerError:
        return False
    return True


@functools.lru_cache(maxsize=1024)
def root_units(text: str) -> tuple[dict[str, float], float] | None:
    """A unit's powers of gram, metre, second, radian..., and its size in those.

    None for one that pint does not know, and for one such as °C that is no multiple of them.
    """
    with suppress(ExplorerError):
        zero, one = (_registry().Quantity(x, parse_unit(text, "")).to_root_units() for x in (0, 1))
        if zero.magnitude == 0:
            return dict(one.unit_items()), float(one.magnitude)
    return None


def ambiguity(number: float, given: str, unit: str | None, name: str) -> str | None:
    """A sentence with both readings of an amount such as 1 ton, or None if it has only one."""
    found = _other_reading(given, unit, name) if unit and given != unit else None
    if found is None:
        return None
    written, taken, other, other_scale = found
    scale = linear_map(given, unit, name)[0]
    return (
        f"{name!r}: {number:g} {given} is read as {number * scale:g} {unit}, taking {written} for "
        f"{taken}. If you mean {other}, it is {number * other_scale:g} {unit}. Write {taken} or "
        f"{other} to say which."
    )


def _warn_if_ambiguous(number: float, given: str, unit: str | None, name: str) -> None:
    if sentence := ambiguity(number, given, unit, name):
        warn_two_readings(sentence)


@functools.cache
def _other_reading(given: str, unit: str, name: str) -> tuple[str, str, str, float] | None:
    """The doubtful unit, what pint takes it for, its other meaning, and the scale with that."""
    scale = linear_map(given, unit, name)[0]
    of_given, of_unit = two_readings(given), two_readings(unit)
    if not of_given and given.casefold() == unit.casefold():  # such as mN for MN
        of_given = (format(parse_unit(given, name), "D"), unit)
    # A model that is declared in mPa does mean it: its own numbers would show a slip.
    if of_unit and "ton" not in unit:
        of_unit = None
    readings = of_given or of_unit
    if readings is None:
        return None
    with suppress(ExplorerError):
        other = linear_map(
            of_given[1] if of_given else given, of_unit[1] if of_unit else unit, name
        )
        if not np.isclose(other[0], scale, atol=0):
            return (given if of_given else unit, *readings, other[0])
    return None


@functools.cache
def linear_map(given: str, unit: str | None, name: str) -> tuple[float, float]:
    """`conversion` without its warning. pint's own reading of each unit is tried first."""
    if given == unit:
        return 1.0, 0.0
    if unit is None:
        if given == "dimensionless":
            return 1.0, 0.0
        raise ExplorerError(
            f"{name!r} is given in {given}, but the model declares no unit for it; give a plain "
            f"number, or declare one with @ex.model(units={{{name!r}: ...}})"
        )
    for source, target in product((given, respelt(given)), (unit, respelt(unit))):
        with suppress(ExplorerError):
            return _linear_map(_parse(source, name), _parse(target, name), given, unit, name)
    return _linear_map(parse_unit(given, name), parse_unit(unit, name), given, unit, name)


@np.errstate(all="ignore")  # dB overflows on the way to being refused
def _linear_map(source: Any, target: Any, given: str, unit: str, name: str) -> tuple[float, float]:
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
