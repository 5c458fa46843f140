"""An expression as nested tuples, which a result can keep as JSON.

The leaves are ("number", 2.0) and ("name", "stress"). Every other node is an operation with its
operands, such as ("/", a, b), ("neg", a) or ("max", a, b, c).
"""

from collections.abc import Collection, Sequence
from typing import Any

Tree = Sequence[Any]
LEAVES = ("number", "name", "amount")


def operands(tree: Tree) -> Sequence[Tree]:
    return () if tree[0] in LEAVES else tree[1:]


def names_in(*trees: Tree) -> tuple[str, ...]:
    """The names, each once, from left to right."""
    found: list[str] = []
    for tree in trees:
        found += [tree[1]] if tree[0] == "name" else names_in(*operands(tree))
    return tuple(dict.fromkeys(found))


def is_reduction(tree: Tree) -> bool:
    """Whether it makes one number of an array. With more arguments, min and max do not."""
    return tree[0] in ("min", "max", "sum", "mean") and len(tree) == 2


def reductions_in(*trees: Tree) -> list[Tree]:
    found = []
    for tree in trees:
        found += [tree] * is_reduction(tree) + reductions_in(*operands(tree))
    return found


def has_kink(tree: Tree) -> bool:
    return tree[0] in ("abs", "min", "max") or any(map(has_kink, operands(tree)))


def is_linear(tree: Tree, varying: Collection[str]) -> bool:
    """Whether it is a constant plus constant multiples of the quantities `varying`."""

    def varies(part: Tree) -> bool:
        return any(name in varying for name in names_in(part))

    if tree[0] in LEAVES or not varies(tree):
        return True
    if tree[0] == "*":
        linear = not (varies(tree[1]) and varies(tree[2]))
    elif tree[0] == "/":
        linear = not varies(tree[2])
    else:
        linear = tree[0] in ("+", "-", "neg", "sum", "mean")
    return linear and all(is_linear(part, varying) for part in operands(tree))


def summands(tree: Tree) -> tuple[str, ...]:
    """The names that must have the unit of the whole, as `b` and `c` in `a * x + b - c / 2`."""
    if tree[0] == "name":
        return (tree[1],)
    parts = operands(tree)
    if tree[0] in ("*", "/"):
        scaled = [tree[1]] if not names_in(tree[2]) else []
        parts = [tree[2]] if tree[0] == "*" and not names_in(tree[1]) else scaled
    elif tree[0] in ("**", "sqrt"):
        parts = ()
    return tuple(name for part in parts for name in summands(part))
