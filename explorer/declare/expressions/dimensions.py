"""Checks the units in an expression, and writes their conversions into its tree."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product

from explorer.declare.expressions.tree import Calculator, Tree, names_in, operands
from explorer.errors import ExplorerError, warn_two_readings
from explorer.units import algebra
from explorer.units.conversion import convert

_ABSOLUTE_SCALE = {"°C": "K", "°F": "°R"}
_TEMPERATURES = ("°C", "°F", "Δ°C", "Δ°F", "K", "°R")
_SCALING = ("*", "/", "**", "sqrt")
_ZEROS = {"°C": 273.15, "°F": 459.67}
# The factors with which handbooks convert these units, as in P = M n / 9550.
_HANDBOOK_FACTORS = {
    "rpm": (30, 60, 60_000, 9.55, 9550),
    "deg": (180, 57.3),
    "%": (100,),
    "°F": (1.8, 9),
}


@dataclass(frozen=True)
class Term:
    """An expression with its unit.

    Attributes:
        unit: None for a plain number or an undeclared name, which take their neighbour's unit.
        guessed: a factor has no declared unit. It is taken for a pure number if the units then
            agree, and otherwise nothing is converted or checked.
        difference: it is one quantity less another, so a temperature scale's offset is no part.
        unclear: its unit is our choice among several, so a plain number beside it has two readings.
        is_factor: none of its names has a unit, so it scales a percentage as a plain number does.
        on_celsius: it holds a temperature that is counted from 0 °C or 0 °F.
        percentages: the net power of the units such as % that were converted to pure numbers.
    """

    tree: Tree
    unit: str | None = None
    guessed: bool = False
    difference: bool = False
    unclear: bool = False
    is_factor: bool = True
    on_celsius: bool = False
    percentages: float = 0.0

    @property
    def known_unit(self) -> str | None:
        return None if self.guessed else self.unit

    @property
    def title(self) -> str:
        """What an error calls it."""
        return ", ".join(names_in(self.tree))

    @property
    def powers(self) -> algebra.Powers:
        powers = algebra.powers_of(self.unit) if self.unit else {}
        if self.difference:
            return {_ABSOLUTE_SCALE.get(symbol, symbol): power for symbol, power in powers.items()}
        return powers


def with_units(tree: Tree, units: Mapping[str, str]) -> Term:
    """An expression that stands alone, as an objective does."""
    whole, (converted,) = compared([tree], units)
    return replace(whole, tree=converted)


def compared(sides: Sequence[Tree], units: Mapping[str, str]) -> tuple[Term, list[Tree]]:
    """The side whose unit all take, and each side's tree in that unit. An amount is left as is."""
    terms = [_term(side, units) for side in sides]
    _warn_of_handbook_factors(sides, units)
    # T <= 0.4 * Tm says the same as T / Tm <= 0.4.
    is_ratio = sum(map(_is_temperature, terms)) > 1
    if is_ratio and any(_scales_celsius(side, units) for side in sides):
        pairs = zip(sides, terms, strict=True)
        terms = [_from_absolute_zero(side, term, units) for side, term in pairs]
    for term in terms:
        if term.on_celsius and not _celsius_symbol(term.unit):
            warn_two_readings(
                f"In the product of {term.title}, degrees Celsius or Fahrenheit count as they "
                "stand, which is right for a rise. Declare a rise in K; to count a temperature "
                "from absolute zero, write it as in (T + 273.15)."
            )
    return _in_one_unit(terms)


def amount_in(number: float, given: str, like: Term) -> float:
    """A number with a unit, in the unit of the other side."""
    with suppress(ExplorerError):
        if like.unit and not like.difference:
            _warn_of_offset(like, given, algebra.product_conversion(given, like.unit, "")[1])
    try:
        return float(convert(number, given, like.unit, like.title, difference=like.difference))
    except ExplorerError:
        if like.unit is None:
            raise
        return number * algebra.product_conversion(given, like.unit, like.title)[0]


def _term(tree: Tree, units: Mapping[str, str]) -> Term:
    operation = tree[0]
    if operation == "amount":
        return Term(tree)
    if operation == "name":
        unit = units.get(tree[1])
        is_factor, on_celsius = unit in (None, "", "1"), bool(_celsius_symbol(unit))
        return Term(tree, unit, unit is None, is_factor=is_factor, on_celsius=on_celsius)
    if not names_in(tree):
        return Term(("number", _constant(tree)))
    parts = [_term(each, units) for each in tree[1:]]
    if operation in ("**", "sqrt") or (operation == "/" and all(map(_is_temperature, parts))):
        pairs = zip(tree[1:], parts, strict=True)
        parts = [_from_absolute_zero(each, part, units) for each, part in pairs]
    if operation in ("*", "/"):
        term = _product(operation, *parts)
    elif operation == "sqrt":
        term = _power(("sqrt", parts[0].tree), parts[0], 0.5)
    elif operation == "**":
        term = _raised(*parts)
    else:
        term = _of_like_parts(operation, parts)
    on_celsius = any(part.on_celsius for part in parts)
    on_celsius &= not (term.difference or _has_own_zero(tree))
    return replace(term, is_factor=all(part.is_factor for part in parts), on_celsius=on_celsius)


def _of_like_parts(operation: str, parts: Sequence[Term]) -> Term:
    whole, trees = _in_one_unit(parts, added=operation in ("+", "-"))
    quantities = [each for each in parts if each.unit is not None]
    difference = all(each.difference for each in quantities)
    if operation == "-" and len(quantities) == 2:
        difference = quantities[0].difference == quantities[1].difference
    pairs = zip(parts, trees, strict=True)
    unclear = any(part.unclear or part.tree != converted for part, converted in pairs)
    unit = whole.unit if difference else _scale_changed_to(operation, parts) or whole.unit
    return replace(
        whole, tree=(operation, *trees), unit=unit, difference=difference, unclear=unclear
    )


def _scale_changed_to(operation: str, parts: Sequence[Term]) -> str | None:
    """T + 273.15 is in K if T is in °C, and T - 273.15 in °C if T is in K."""
    numbers = [part.tree[1] for part in parts if part.tree[0] == "number"]
    for scale, absolute in _ABSOLUTE_SCALE.items():
        before, after = {"+": (scale, absolute), "-": (absolute, scale)}.get(operation, ("", ""))
        is_zero = any(abs(number - _ZEROS[scale]) < 0.5 for number in numbers)
        if is_zero and any(part.powers == {before: 1} for part in parts):
            return after
    return None


def _warn_of_offset(term: Term, other_unit: str, offset: float) -> None:
    """A rise of 40 °C is one of 40 K, and both what is in K and T - 20 may be a rise."""
    if offset and not term.on_celsius:
        warn_two_readings(
            f"The side with {term.title} is compared with {other_unit} as a temperature, for "
            "which 0 °C is 273.15 K. If it is a rise, give both sides in one unit."
        )


def _warn_of_handbook_factors(sides: Sequence[Tree], units: Mapping[str, str]) -> None:
    def factors(tree: Tree) -> list[float]:
        own = [_constant(each) for each in tree[1:] if tree[0] in "*/" and not names_in(each)]
        return own + [n for each in operands(tree) if names_in(each) for n in factors(each)]

    named = [side for side in sides if names_in(side)]
    numbers = [abs(number) for side in named for number in factors(side) if number]
    for name in dict.fromkeys(name for side in named for name in names_in(side)):
        symbol = algebra.text_of(algebra.powers_of(units.get(name) or ""))
        for number, usual in product(numbers, _HANDBOOK_FACTORS.get(symbol, ())):
            if math.isclose(max(number, 1 / number), usual, rel_tol=1e-3):
                warn_two_readings(
                    f"{name} is in {units[name]}, and units are converted for you. If "
                    f"{number:g} is there to convert it, that is done twice: leave it out."
                )


def _in_one_unit(parts: Sequence[Term], *, added: bool = False) -> tuple[Term, list[Tree]]:
    first = min(parts, key=lambda part: (part.unit is None, part.guessed))
    if first.unit is None:
        first = replace(first, guessed=any(part.guessed for part in parts))
    # In 1 + tolerance, with the tolerance in %, the 1 is seldom meant as 1%; nor in 1 - angle**2.
    is_small = algebra.is_fraction(first.powers) or first.powers.get("deg", 1) != 1
    if first.unclear or (added and is_small):
        for number in (part.tree[1] for part in parts if part.tree[0] == "number" and part.tree[1]):
            warn_two_readings(
                f"The plain number {number:g} beside {first.title} is read as "
                f"{f'{number:g} {first.unit}' if first.unit else 'a pure number, not as %'}. To "
                "be sure, write the limit with its unit, or declare the quantities in one unit."
            )
    return first, [_converted(part, first, added) for part in parts]


def _converted(part: Term, like: Term, added: bool) -> Tree:
    if part.unit is None or like.unit is None or part.unit == like.unit:
        return part.tree
    try:
        scale, offset = algebra.product_conversion(part.unit, like.unit, like.title)
    except ExplorerError:
        if part.guessed:
            return part.tree
        raise
    if part.difference or like.difference:
        offset = 0.0
    if offset and added:
        raise ExplorerError(
            f"{like.title!r} is in {like.unit} and {part.title!r} in {part.unit}, so it is unclear "
            "which is a temperature and which a rise; declare both in one unit"
        )
    on_scale, other = (part, like) if _celsius_symbol(part.unit) else (like, part)
    _warn_of_offset(on_scale, str(other.unit), offset)
    scaled = _scaled(part.tree, scale)
    return ("+", scaled, ("number", offset)) if offset else scaled


def _product(operation: str, first: Term, second: Term) -> Term:
    tree, guessed = (operation, first.tree, second.tree), first.guessed or second.guessed
    if second.unit is None or (first.unit is None and operation == "*"):
        return replace(second if first.unit is None else first, tree=tree, guessed=guessed)
    sign = 1.0 if operation == "*" else -1.0
    powers = algebra.product(first.powers, second.powers, sign)
    # A factor times a strain in % is a strain in %, and so is its square in %^2. A percentage of
    # any other quantity, a percentage too, is a share of that quantity. A ratio is a pure number.
    is_scaled = first.is_factor or second.is_factor or first.title == second.title
    is_ratio = operation == "/" and first.unit is not None and first.title != second.title
    if is_scaled and not is_ratio and algebra.is_fraction(powers):
        unclear = first.title != second.title or [*powers.values()] != [1]
        return Term(tree, algebra.text_of(powers), guessed, unclear=unclear)
    simple, factor = algebra.simplified(powers)
    percentages = first.percentages + sign * second.percentages
    percentages += sum(powers[each] for each in powers if algebra.is_fraction({each: 1}))
    if simple:  # mm times m may be mm^2 or m^2, and an arc over a length an angle or a ratio
        unclear = first.unclear or second.unclear or not simple.items() <= powers.items()
        unclear |= not is_scaled and algebra.is_angle(simple)
    else:
        unclear = bool(percentages)
    unit = algebra.text_of(simple)
    return Term(_scaled(tree, factor), unit, guessed, unclear=unclear, percentages=percentages)


def _raised(base: Term, exponent: Term) -> Term:
    if exponent.tree[0] == "number":
        return _power(("**", base.tree, exponent.tree), base, exponent.tree[1])
    pure = _converted(exponent, replace(exponent, unit=""), added=False)
    if algebra.is_fraction(base.powers):
        share = _converted(base, replace(base, unit=""), added=False)
        return Term(("**", share, pure), "", base.guessed, unclear=True)
    # The unit of a length to a varying power is not known.
    return Term(("**", base.tree, pure), guessed=True)


def _power(tree: Tree, base: Term, exponent: float) -> Term:
    if base.unit is None:
        return replace(base, tree=tree)
    powers = algebra.product({}, base.powers, exponent)
    if algebra.is_fraction(powers):
        return Term(tree, algebra.text_of(powers), base.guessed, unclear=[*powers.values()] != [1])
    try:
        powers, factor = algebra.simplified(powers)
    except OverflowError:
        raise ExplorerError(f"the power {exponent:g} of {base.unit} is too large") from None
    return Term(_scaled(tree, factor), algebra.text_of(powers), base.guessed, unclear=base.unclear)


def _celsius_symbol(unit: str | None) -> str | None:
    powers = algebra.powers_of(unit) if unit else {}
    return next((symbol for symbol in _ABSOLUTE_SCALE if powers == {symbol: 1}), None)


def _has_own_zero(tree: Tree) -> bool:
    """Whoever writes T + 273.15, or T - 20, has chosen where to count from."""
    return tree[0] in ("+", "-") and not all(map(names_in, tree[1:]))


def _is_temperature(term: Term) -> bool:
    return any(term.powers.get(symbol, 0) > 0 for symbol in _TEMPERATURES)


def _scales_celsius(tree: Tree, units: Mapping[str, str]) -> bool:
    if tree[0] in _SCALING:
        return _term(tree, units).on_celsius
    return any(_scales_celsius(each, units) for each in operands(tree))


def _from_absolute_zero(tree: Tree, term: Term, units: Mapping[str, str]) -> Term:
    """The term of this tree, with its temperatures in kelvin: only then has a ratio a meaning."""
    if not term.on_celsius:
        return term
    changed = dict(units)

    def rewritten(part: Tree) -> Tree:
        if operands(part) and not _has_own_zero(part):
            return (part[0], *map(rewritten, part[1:]))
        if part[0] != "name" or not (symbol := _celsius_symbol(units.get(name := part[1]))):
            return part
        changed[name] = _ABSOLUTE_SCALE[symbol]
        zero = algebra.product_conversion(symbol, changed[name], name)[1]
        warn_two_readings(
            f"In a ratio or a power, {name} is counted from absolute zero: 0 {symbol} is "
            f"{zero:g} {changed[name]}. To say so, write ({name} + {zero:g}). If {name} is a rise "
            f"in temperature, declare it in {changed[name]}."
        )
        return ("+", part, ("number", zero))

    return _term(rewritten(tree), changed)


def _scaled(tree: Tree, factor: float) -> Tree:
    return tree if factor == 1 else ("*", tree, ("number", factor))


def _constant(tree: Tree) -> float:
    value = Calculator(lambda name: math.nan).value(tree).item()
    if not math.isfinite(value):
        raise ExplorerError(f"its numbers come to {value}, and must be finite")
    return value
