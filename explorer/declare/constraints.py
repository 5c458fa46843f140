"""Constraints, rules and objectives, from the text that the user typed."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from explorer.columns import free_name
from explorer.declare.expressions.dimensions import Term, amount_in, compared, with_units
from explorer.declare.expressions.parse import (
    NAME,
    ParsedSide,
    TooLargeError,
    parse_comparison,
    parse_expression,
)
from explorer.declare.expressions.tree import Calculator, Lookup, Tree, has_kink, names_in, summed
from explorer.declare.names import check_name, is_name
from explorer.errors import ExplorerError, concerning, warn_two_readings
from explorer.units.conversion import conversion

TOLERANCE = 1e-6
# A model may refuse a design that breaks a rule by any amount, so a rule allows only round-off.
RULE_TOLERANCE = 1e-12
_REVERSED = {"<=": ">=", ">=": "<=", "==": "=="}


def tolerance(limit: Any, share: float | NDArray = TOLERANCE) -> NDArray:
    """The violation that still counts as feasible: relative, but absolute at 0 and infinity."""
    size = np.abs(limit)
    return share * np.where((size > 0) & (size < np.inf), size, 1.0)


def is_past(excess: NDArray, allowance: NDArray, is_equality: bool | NDArray) -> NDArray[np.bool_]:
    """Whether a limit is violated. NaN, an element that a design lacks, violates none."""
    if is_equality is not False:
        excess = np.where(is_equality, np.abs(excess), excess)
    return excess > allowance


class Comparison(NamedTuple):
    """`value operator limit`, with both sides in the constraint's unit."""

    value: Tree
    operator: str
    limit: Tree

    @property
    def sign(self) -> float:
        """1 if easing it raises the limit, and -1 if that lowers it."""
        return -1.0 if self.operator == ">=" else 1.0

    def excess(self, calculator: Calculator) -> tuple[NDArray, NDArray]:
        """How far each element is past its limit, and that limit, as (rows, elements).

        For an equality it is the value less the limit. Undefined arithmetic violates infinitely.
        """
        sides = (self.value, self.limit)
        value, limit = calculator.aligned([calculator.value(side) for side in sides], sides)
        if self.limit[0] == "number":
            excess = limit - value if self.operator == ">=" else value - limit
        else:
            with np.errstate(invalid="ignore"):  # an endless life meets an endless demand
                excess = np.where(value == limit, 0.0, self.sign * (value - limit))
        if calculator.undefined is not None:
            excess = np.where(calculator.undefined[:, None], np.inf, excess)
        return excess, limit

    def smooth_excess(self, calculator: Calculator) -> tuple[NDArray, NDArray]:
        """As `excess`, with each element unfolded into its smooth terms."""
        excess, limit = self.excess(calculator)
        if self.operator == "==" or not (has_kink(self.value) or has_kink(self.limit)):
            return excess, limit
        terms = summed(
            calculator.terms(self.value, self.sign), calculator.terms(self.limit, -self.sign)
        )
        lost = np.isnan(terms).all(axis=2) | np.isposinf(excess)
        terms = np.where(lost[..., None], excess[..., None], terms)
        limit = np.broadcast_to(limit[..., None], terms.shape)
        return terms.reshape(len(terms), -1), limit.reshape(len(terms), -1)


class Governing(NamedTuple):
    """For each design, the element and load case with the least margin."""

    margin: NDArray
    limit: NDArray
    cell: NDArray


def governing(comparisons: Sequence[Comparison], lookup: Lookup, cells: int) -> Governing:
    """`lookup` has `cells` rows for each design. A constant constraint gives one row for all."""
    parts = []
    for each in comparisons:
        excess, limit = each.excess(Calculator(lookup))
        margin = -np.abs(excess) if each.operator == "==" else 0.0 - excess
        parts.append((margin, limit))
    if len(parts) == cells == parts[0][0].shape[1] == 1:
        margin, limit = parts[0]
        return Governing(margin[:, 0], limit[:, 0], np.zeros(1, dtype=int))
    rows = max(cells, *(len(margin) for margin, _ in parts))
    shapes = [(rows, margin.shape[1]) for margin, _ in parts]
    margins, limits = (
        np.hstack(list(map(np.broadcast_to, each, shapes))).reshape(rows // cells, -1)
        for each in zip(*parts, strict=True)
    )
    # Padding comes last, even after an element that holds by an infinite margin.
    ranked = np.where(np.isnan(margins), np.inf, np.minimum(margins, np.finfo(float).max))
    place = np.arange(len(margins)), ranked.argmin(axis=1)
    cell = place[1] // (margins.shape[1] // cells)
    return Governing(margins[place], limits[place], cell)


@dataclass(frozen=True)
class Constraint:
    """One comparison, or several for a range. `label` is the text as it was typed.

    `name`, `operator` and `limit` describe it for a reader, and hold the sides' texts where those
    are expressions. A limit that is a name is in `unit` after `scale` and `offset`.
    """

    label: str
    comparisons: tuple[Comparison, ...]
    unit: str | None
    name: str
    operator: str
    limit: float | str
    scale: float = 1.0
    offset: float = 0.0
    is_rule: bool = False
    is_expression: bool = False

    @cached_property
    def names(self) -> tuple[str, ...]:
        return names_in(*(side for each in self.comparisons for side in (each.value, each.limit)))

    @property
    def is_equality(self) -> bool:
        return self.operator == "=="

    def allowance(self, limit: Any) -> NDArray:
        """The excess over this limit that still counts as feasible."""
        exact = self.is_rule and not self.is_equality
        return tolerance(limit, RULE_TOLERANCE if exact else TOLERANCE)

    def violated(self, lookup: Lookup, rows: int) -> NDArray[np.bool_]:
        """For each row of `lookup`, whether an element is past its limit and the allowance."""
        violated = np.zeros(rows, dtype=bool)
        for comparison in self.comparisons:
            excess, limit = comparison.excess(Calculator(lookup))
            past = is_past(excess, self.allowance(limit), self.is_equality)
            violated |= past[:, 0] if past.shape[1] == 1 else past.any(axis=1)
        return violated


@dataclass(frozen=True)
class Statement:
    """A constraint or a rule that is parsed, but not yet in one unit."""

    label: str
    sides: list[ParsedSide]
    operator: str
    is_rule: bool

    @property
    def names(self) -> tuple[str, ...]:
        return names_in(*(side.tree for side in self.sides))

    @property
    def title(self) -> str:
        return _title(self.label, self.is_rule)

    def unit(self, units: Mapping[str, str]) -> str | None:
        return self._in_one_unit(units)[0].known_unit

    def constraint(
        self, units: Mapping[str, str], limits: Collection[str], known: Collection[str]
    ) -> Constraint:
        """`limits` are the study's own named limits, and `known` all the names that it knows."""
        like, trees = self._in_one_unit(units)
        with concerning(self.title):
            trees = [self._amount(t, like, known) if t[0] == "amount" else t for t in trees]
        texts, operator = [side.text for side in self.sides], self.operator
        if len(trees) == 3:  # a range: the middle is held from both sides
            first = Comparison(trees[1], _REVERSED[operator], trees[0])
            comparisons = [first, Comparison(trees[1], operator, trees[2])]
        else:
            comparisons = [_oriented(a, operator, b, limits) for a, b in pairwise(trees)]
        if len(trees) > 2:
            operator = "==" if operator == "==" else "between"
            words = (texts[1], operator, f"{texts[0]} and {texts[-1]}")
            return self._made(comparisons, like, words, is_expression=True)
        value, operator, limit = comparisons[0]
        name, limit_text = texts if value is trees[0] else texts[::-1]
        words = (name, operator, limit[1] if limit[0] == "number" else limit_text)
        if value != ("name", name) or not (limit[0] == "number" or re.fullmatch(NAME, limit_text)):
            return self._made(comparisons, like, words, is_expression=True)
        if limit[0] in ("number", "name"):
            return self._made(comparisons, like, words)
        scale, offset = conversion(units[limit_text], like.unit, name)
        return self._made(comparisons, like, words, scale=scale, offset=offset)

    def _made(
        self, comparisons: list[Comparison], like: Term, words: tuple[Any, ...], **more: Any
    ) -> Constraint:
        more |= dict(zip(("name", "operator", "limit"), words, strict=True), is_rule=self.is_rule)
        return Constraint(self.label, tuple(comparisons), like.known_unit, **more)

    def _in_one_unit(self, units: Mapping[str, str]) -> tuple[Term, list[Tree]]:
        with concerning(self.title):
            return compared([side.tree for side in self.sides], units)

    def _amount(self, amount: Tree, like: Term, known: Collection[str]) -> Tree:
        _, number, unit = amount
        shared = [word for word in re.findall(NAME, unit) if word in known]
        product = f"{number:g} * {unit}"
        try:
            limit = amount_in(number, unit, like)
        except ExplorerError as error:
            advice = f"; if you mean the quantity {shared[0]}, write '{product}'" if shared else ""
            raise ExplorerError(f"{error}{advice}") from None
        if not math.isfinite(limit):
            raise ExplorerError("the limit must be finite")
        if shared and len(shared) == len(re.findall(NAME, unit)):
            warn_two_readings(
                f"In {self.label!r}, {unit} is read as a unit, so the limit is {limit:g} "
                f"{like.unit}. If you mean the quantity {unit}, write '{product}'."
            )
        return ("number", limit)


def parse_statement(text: object, *, is_rule: bool) -> Statement:
    title = _title(text, is_rule)
    if not isinstance(text, str):
        raise ExplorerError(f"malformed {title}; write a text, such as 'stress <= 200 MPa'")
    with concerning(f"malformed {title}"):
        sides, operators = parse_comparison(text)
    if sides[-1].text.lower().lstrip("+-") in ("nan", "inf", "infinity"):
        raise ExplorerError(f"{title}: the limit must be finite")
    for first, second in pairwise(sides):
        if not names_in(first.tree, second.tree):
            raise ExplorerError(f"malformed {title}: it compares two numbers, and names nothing")
        if first.tree == second.tree:
            raise ExplorerError(f"{title} compares {first.text!r} with itself")
    return Statement(text, sides, operators[0], is_rule)


def _title(text: object, is_rule: bool) -> str:
    shown = f"{text[:100]}..." if isinstance(text, str) and len(text) > 120 else text
    return f"{'rule' if is_rule else 'constraint'} {shown!r}"


def _oriented(left: Tree, operator: str, right: Tree, limits: Collection[str]) -> Comparison:
    """The limit is the right side, unless the left holds only numbers and named limits."""
    if names_in(right) and all(name in limits for name in names_in(left)):
        return Comparison(right, _REVERSED[operator], left)
    return Comparison(left, operator, right)


@dataclass(frozen=True)
class Objective:
    """`name` is what a result calls it, and `text` what the user typed.

    An output may be called "cost (EUR)", so a text that is no expression may still be a name.
    `parse_error` says why it is no expression, in case the model proves to lack that name too.
    """

    name: str
    maximize: bool
    text: str
    tree: Tree
    unit: str | None = None
    parse_error: str | None = None

    @property
    def sign(self) -> float:
        """The factor that turns it into something to minimize."""
        return -1.0 if self.maximize else 1.0

    @property
    def is_expression(self) -> bool:
        return self.tree[0] != "name"

    @property
    def names(self) -> tuple[str, ...]:
        return names_in(self.tree)


def parse_objective(
    text: Any, maximize: bool, known: Collection[str], *, all_known: bool
) -> Objective:
    """`known` are the names of inputs and outputs; `all_known` if the model has no others."""
    if not isinstance(text, str) or not text.strip():
        check_name(text, "an objective")
    plain = Objective(text, maximize, text, ("name", text))
    if text in known:
        return plain
    try:
        tree = parse_expression(text)
    except ExplorerError as error:
        shown = text if len(text) <= 120 else f"{text[:100]}..."
        message = f"malformed objective {shown!r}: {error}"
        if all_known or not is_name(text) or isinstance(error, TooLargeError):
            raise ExplorerError(message) from None
        return replace(plain, parse_error=message)
    if not names_in(tree):
        if all_known or not is_name(text):
            raise ExplorerError(f"the objective {text!r} names no output and no variable")
        return plain
    return replace(plain, name=tree[1] if tree[0] == "name" else text, tree=tree)


def named_with_units(
    objectives: Sequence[Objective], units: Mapping[str, str], taken: Collection[str]
) -> tuple[Objective, ...]:
    """Each expression with its conversions, its unit, and the name that it has in a result."""
    count = sum(each.is_expression for each in objectives)
    numbered = (f"objective_{number}" for number in range(1, count + 1))
    done = []
    for each in objectives:
        if each.is_expression:
            with concerning(f"objective {each.text!r}"):
                term = with_units(each.tree, units)
            name = free_name("objective" if count == 1 else next(numbered), taken)
            each = replace(each, name=name, tree=term.tree, unit=term.known_unit)
        done.append(each)
    return tuple(done)
