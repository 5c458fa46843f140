"""What a study minimizes or maximizes: a name, or an expression."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from explorer.columns import free_name
from explorer.declare.expressions.dimensions import with_units
from explorer.declare.expressions.parse import TooLargeError, parse_expression
from explorer.declare.expressions.tree import Tree, names_in
from explorer.declare.names import check_name, is_name
from explorer.errors import ExplorerError, concerning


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
