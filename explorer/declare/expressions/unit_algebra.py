"""Products and powers of units. One that pint does not know, such as EUR, is just a symbol."""

import functools
import re
from contextlib import suppress

from explorer.declare.units import conversion, linear_map, parse_unit
from explorer.errors import ExplorerError

Powers = dict[str, float]
_FACTOR = re.compile(r"([*/]?)([^*/]+)(?:\*\*(-?\d+\.?\d*))?")


def powers_of(unit: str) -> Powers:
    """Such as {"N": 1, "mm": -2} for N/mm2."""
    if (spelling := _pint_spelling(unit)) is not None:
        return _factors(spelling)
    if "(" in unit:
        return {unit: 1.0}
    powers: Powers = {}
    for symbol, power in _factors(unit.replace("^", "**").replace("·", "*")).items():
        spelling = _pint_spelling(symbol)
        powers = product(powers, {symbol: 1.0} if spelling is None else _factors(spelling), power)
    return powers


def product(first: Powers, second: Powers, exponent: float = 1.0) -> Powers:
    """The first times the second to a power."""
    powers = {s: first.get(s, 0.0) + exponent * second.get(s, 0.0) for s in first | second}
    return {symbol: round(power, 9) for symbol, power in powers.items() if round(power, 9)}


def simplified(powers: Powers) -> tuple[Powers, float]:
    """The unit with one symbol for each kind of quantity, and the factor that this takes.

    So mm/m is a pure number, and g times EUR/kg is in EUR.
    """
    merged: Powers = {}
    factor = 1.0
    for symbol, power in powers.items():
        target, scale = symbol, 1.0
        for other in ("", *merged):
            if (found := _plain_scale(symbol, other)) is not None:
                target, scale = other, found
                break
        factor *= scale**power
        merged = product(merged, {target: power} if target else {})
    if len(merged) > 1 and (found := _plain_scale(text_of(merged), "")) is not None:
        return {}, factor * found
    return merged, factor


def text_of(powers: Powers) -> str:
    def factor(symbol: str, power: float) -> str:
        return symbol if power == 1 else f"{symbol}^{power:.9g}"

    above = "*".join(factor(s, p) for s, p in powers.items() if p > 0)
    below = "".join(f"/{factor(s, -p)}" for s, p in powers.items() if p < 0)
    return f"{above or '1'}{below}" if below else above


def scale_and_offset(given: str, unit: str, name: str) -> tuple[float, float]:
    """As `conversion`, and also for products that hold radians or unknown symbols."""
    try:
        return conversion(given, unit, name)
    except ExplorerError:
        source, target = powers_of(given), powers_of(unit)
        ratio = product(source, target, -1)
        # A radius times an angle is a length, and a torque times rad/s a power; but 1/s is no
        # rad/s, so the radian must stand beside more than a time.
        if any("rad" in each and each.keys() - {"rad", "s", "min"} for each in (source, target)):
            ratio.pop("rad", None)
        rest, factor = simplified(ratio)
        if rest:
            raise
        return factor, 0.0


def _plain_scale(given: str, unit: str) -> float | None:
    with suppress(ExplorerError):
        scale, offset = linear_map(given, unit, "")
        return None if offset else scale
    return None


@functools.cache
def _pint_spelling(unit: str) -> str | None:
    with suppress(ExplorerError):
        return format(parse_unit(unit, ""), "~C")
    return None


def _factors(text: str) -> Powers:
    powers: Powers = {}
    for operator, symbol, power in _FACTOR.findall(text):
        if symbol.strip() not in ("", "1"):
            sign = -1 if operator == "/" else 1
            powers = product(powers, {symbol.strip(): float(power or 1)}, sign)
    return powers
