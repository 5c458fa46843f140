"""Products and powers of units. One that pint does not know, such as EUR, is just a symbol."""

import functools
import re
from contextlib import suppress

from explorer.errors import ExplorerError, warn_two_readings
from explorer.units.conversion import conversion, linear_map, parse_unit, root_units

Powers = dict[str, float]
_FACTOR = re.compile(r"([*/]?)([^*/]+)(?:\*\*(-?\d+\.?\d*))?")
_BRACKETED_POWER = re.compile(r"\(([^()]+)\)\^(-?[\d.]+)")


def powers_of(unit: str) -> Powers:
    """Such as {"N": 1, "mm": -2} for N/mm2. A fraction such as mm/m is one symbol."""
    if bracketed := _BRACKETED_POWER.fullmatch(unit):
        return product({}, powers_of(bracketed[1]), float(bracketed[2]))
    if (spelling := _pint_spelling(unit)) is not None:
        parts = _factors(spelling)
        return {text_of(parts): 1.0} if len(parts) > 1 and is_fraction({unit: 1}) else parts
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


def is_fraction(powers: Powers) -> bool:
    """Whether it is a power of one unit such as %, ppm or mm/m."""
    roots, size = _roots(dict.fromkeys(powers, 1.0))
    return len(powers) == 1 and not roots and size != 1


def is_angle(powers: Powers) -> bool:
    return _roots(powers)[0].keys() == {"radian"}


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
    roots, size = _roots(merged)
    if roots.keys() == {"radian"} and len(merged) > 1 and _is_mechanical(powers):
        _warn_of_turns(powers)
        roots = {}  # such as a torque times a speed, over a power
    return (merged, factor) if roots else ({}, factor * size)


def text_of(powers: Powers) -> str:
    def factor(symbol: str, power: float) -> str:
        return symbol if power == 1 else f"{symbol}^{power:.9g}"

    if len(powers) == 1 and "/" in (symbol := next(iter(powers))) and powers[symbol] != 1:
        return factor(f"({symbol})", powers[symbol])
    above = "*".join(factor(s, p) for s, p in powers.items() if p > 0)
    below = "".join(f"/{factor(s, -p)}" for s, p in powers.items() if p < 0)
    return f"{above or '1'}{below}" if below else above


def product_conversion(given: str, unit: str, name: str) -> tuple[float, float]:
    """As `conversion`, and also for products that hold radians or unknown symbols."""
    try:
        return conversion(given, unit, name)
    except ExplorerError:
        source, target = powers_of(given), powers_of(unit)
        rest, factor = _roots(product(source, target, -1))
        # A radius times an angle is a length, and a torque times rpm a power; but 1/s is no
        # rad/s, so the angle must stand beside more than a time.
        with_angle = [each for each in (source, target) if "radian" in _roots(each)[0]]
        if "radian" in rest and any(map(_is_mechanical, with_angle)):
            del rest["radian"]
            _warn_of_turns(with_angle[0])
        if rest:
            raise
        return factor, 0.0


def _roots(powers: Powers) -> tuple[Powers, float]:
    """The unit in grams, metres, seconds, radians and unknown symbols, and its size in those."""
    roots: Powers = {}
    size = 1.0
    for symbol, power in powers.items():
        own, scale = root_units(symbol) or ({symbol: 1.0}, 1.0)
        roots, size = product(roots, own, power), size * scale**power
    return roots, size


def _is_mechanical(powers: Powers) -> bool:
    """Whether a symbol stands for more than an angle and a time."""
    return any(_roots({symbol: 1})[0].keys() - {"radian", "second"} for symbol in powers)


def _warn_of_turns(powers: Powers) -> None:
    """A radius times rpm is a speed with 2π, and a lead or a pump's displacement is one without."""
    has_force = any({"gram", "second"} <= _roots({symbol: 1})[0].keys() for symbol in powers)
    rates = abs(powers.get("rpm", 0) + powers.get("rps", 0))
    if "turn" in powers or (rates == 1 and not has_force):
        warn_two_readings(
            f"In {text_of(powers)}, a turn counts as 2π rad, which is right for a radius or a "
            "torque. Declare what comes with each turn, such as a lead, as in mm/revolution."
        )


def _plain_scale(given: str, unit: str) -> float | None:
    with suppress(ExplorerError):
        scale, offset = linear_map(given, unit, "")
        return None if offset else scale
    return None


@functools.cache
def _pint_spelling(unit: str) -> str | None:
    with suppress(ExplorerError, KeyError):  # pint cannot spell a product with dB
        return format(parse_unit(unit, ""), "~C")
    return None


def _factors(text: str) -> Powers:
    powers: Powers = {}
    for operator, symbol, power in _FACTOR.findall(text):
        if symbol.strip() not in ("", "1"):
            sign = -1 if operator == "/" else 1
            powers = product(powers, {symbol.strip(): float(power or 1)}, sign)
    return powers
