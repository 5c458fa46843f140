"""Checks the units in an expression, and writes their conversions into its tree."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from explorer.declare.expressions import unit_algebra as algebra
from explorer.declare.expressions.calculate import Calculator
from explorer.declare.expressions.tree import Tree, names_in
from explorer.declare.units import convert
from explorer.errors import ExplorerError

_KELVIN_OR_RANKINE = {"°C": "K", "°F": "°R"}


@dataclass(frozen=True)
class Term:
    """An expression with its unit.

    Attributes:
        unit: None for a plain number or an undeclared name, which take their neighbour's unit.
        guessed: a factor has no declared unit. It is taken for a pure number if the units then
            agree, and otherwise nothing is converted or checked.
        difference: it is one quantity less another, so a temperature scale's offset is no part.
    """

    tree: Tree
    unit: str | None = None
    guessed: bool = False
    difference: bool = False

    @property
    def known_unit(self) -> str | None:
        return None if self.guessed else self.unit

    @property
    def title(self) -> str:
        """What an error calls it."""
        return ", ".join(names_in(self.tree))


def with_units(tree: Tree, units: Mapping[str, str]) -> Term:
    operation = tree[0]
    if operation == "name":
        return Term(tree, units.get(tree[1]), guessed=tree[1] not in units)
    if not names_in(tree):
        return Term(("number", _constant(tree)))
    parts = [with_units(each, units) for each in tree[1:]]
    if operation in ("*", "/"):
        return _product(operation, *parts)
    if operation == "sqrt":
        return _power(("sqrt", parts[0].tree), parts[0], 0.5)
    if operation == "**":
        return _raised(*parts)
    whole, trees = in_one_unit(parts, added=operation in ("+", "-"))
    quantities = [each for each in parts if each.unit is not None]
    difference = all(each.difference for each in quantities)
    if operation == "-" and len(quantities) == 2:
        difference = quantities[0].difference == quantities[1].difference
    return replace(whole, tree=(operation, *trees), difference=difference)


def in_one_unit(parts: Sequence[Term], *, added: bool = False) -> tuple[Term, list[Tree]]:
    """The part whose unit they all take, and each part's tree in that unit."""
    first = min(parts, key=lambda part: (part.unit is None, part.guessed))
    if first.unit is None:
        first = replace(first, guessed=any(part.guessed for part in parts))
    return first, [_converted(part, first, added) for part in parts]


def amount_in(number: float, given: str, like: Term) -> float:
    """A number with a unit, in the unit of the other side."""
    try:
        return float(convert(number, given, like.unit, like.title, difference=like.difference))
    except ExplorerError:
        if like.unit is None:
            raise
        return number * algebra.scale_and_offset(given, like.unit, like.title)[0]


def _converted(part: Term, like: Term, added: bool) -> Tree:
    if part.unit is None or like.unit is None or part.unit == like.unit:
        return part.tree
    try:
        scale, offset = algebra.scale_and_offset(part.unit, like.unit, like.title)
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
    scaled = _scaled(part.tree, scale)
    return ("+", scaled, ("number", offset)) if offset else scaled


def _product(operation: str, first: Term, second: Term) -> Term:
    tree, guessed = (operation, first.tree, second.tree), first.guessed or second.guessed
    if second.unit is None or (first.unit is None and operation == "*"):
        return replace(second if first.unit is None else first, tree=tree, guessed=guessed)
    exponent = 1.0 if operation == "*" else -1.0
    powers, factor = algebra.simplified(algebra.product(_powers(first), _powers(second), exponent))
    return Term(_scaled(tree, factor), algebra.text_of(powers), guessed)


def _raised(base: Term, exponent: Term) -> Term:
    if exponent.tree[0] == "number":
        return _power(("**", base.tree, exponent.tree), base, exponent.tree[1])
    pure = _converted(exponent, replace(exponent, unit=""), added=False)
    # The unit of a length to a varying power is not known.
    return Term(("**", base.tree, pure), guessed=True)


def _power(tree: Tree, base: Term, exponent: float) -> Term:
    if base.unit is None:
        return replace(base, tree=tree)
    try:
        powers, factor = algebra.simplified(algebra.product({}, _powers(base), exponent))
    except OverflowError:
        raise ExplorerError(f"the power {exponent:g} of {base.unit} is too large") from None
    return Term(_scaled(tree, factor), algebra.text_of(powers), base.guessed)


def _powers(term: Term) -> algebra.Powers:
    powers = algebra.powers_of(term.unit) if term.unit else {}
    if term.difference:
        return {_KELVIN_OR_RANKINE.get(symbol, symbol): power for symbol, power in powers.items()}
    return powers


def _scaled(tree: Tree, factor: float) -> Tree:
    return tree if factor == 1 else ("*", tree, ("number", factor))


def _constant(tree: Tree) -> float:
    value = Calculator(lambda name: math.nan).value(tree).item()
    if not math.isfinite(value):
        raise ExplorerError(f"its numbers come to {value}, and must be finite")
    return value
