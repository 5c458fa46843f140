"""An expression as nested tuples, which a result keeps as JSON, and its value for many designs.

The leaves are ("number", 2.0) and ("name", "stress"). Every other node is an operation with its
operands, such as ("/", a, b), ("neg", a) or ("max", a, b, c).
"""

import functools
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.columns import lengths, widened
from explorer.errors import ExplorerError
from explorer.words import quoted

Tree = Sequence[Any]
LEAVES = ("number", "name", "amount")
# A name's value: a number, or an array of shape (rows,) or (rows, elements), padded with NaN.
Lookup = Callable[[str], Any]

_ELEMENTWISE: dict[str, Callable[..., NDArray]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "neg": np.negative,
    "abs": np.abs,
    "sqrt": np.sqrt,
    "min": lambda *parts: functools.reduce(np.minimum, parts),
    "max": lambda *parts: functools.reduce(np.maximum, parts),
}
# A sum of two maxima has a term for every pair. Past this many, one of them stays a kink.
_MOST_PAIRS = 64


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


class Calculator:
    """Evaluates trees over the rows that `lookup` gives.

    A value has the shape (rows, elements), where either may be 1, and NaN only as padding or in a
    row that was not run. `undefined` marks any rows in which the arithmetic itself made a NaN.
    """

    def __init__(self, lookup: Lookup) -> None:
        self._lookup = lookup
        self.undefined: NDArray[np.bool_] | None = None

    def value(self, tree: Tree) -> NDArray:
        operation = tree[0]
        if operation in ("number", "name"):
            found = np.asarray(self._lookup(tree[1]) if operation == "name" else tree[1], float)
            return found if found.ndim == 2 else found.reshape(-1, 1)
        parts = self.aligned([self.value(each) for each in tree[1:]], tree[1:])
        reduces = is_reduction(tree)
        with np.errstate(all="ignore"):
            result = _reduced(operation, *parts) if reduces else _ELEMENTWISE[operation](*parts)
        if operation not in ("**", "sum") and not np.isnan(result).any():
            return result
        absent: Any = functools.reduce(np.logical_or, map(np.isnan, parts))
        absent = absent.all(axis=1, keepdims=True) if reduces else absent
        if (made := (np.isnan(result) & ~absent).any(axis=1)).any():
            self.undefined = made if self.undefined is None else self.undefined | made
        return np.where(absent, np.nan, result)  # NaN ** 0 is 1, and a sum of nothing 0

    def aligned(self, values: list[NDArray], trees: Sequence[Tree]) -> list[NDArray]:
        """The values padded to one width. Their arrays must have one length in each row."""
        arrays = [each for each in values if each.shape[1] > 1]
        if len(arrays) < 2:
            return values
        sizes = np.stack(np.broadcast_arrays(*map(lengths, arrays)))
        differs = (np.ptp(sizes, axis=0) > 0) & (sizes.min(axis=0) > 0)
        if self.undefined is not None:
            differs = differs & ~self.undefined
        if differs.any():
            raise ExplorerError(
                f"the arrays among {quoted(names_in(*trees))} differ in length "
                f"({' and '.join(map(str, sizes[:, differs.argmax()]))}), so they cannot be "
                "taken element by element"
            )
        return _widened(values)

    def terms(self, tree: Tree, sign: float = 1.0) -> NDArray:
        """Terms of shape (rows, elements, terms), whose greatest is `sign` times the value.

        A maximum becomes its arguments and abs(x) becomes x and -x, so that an optimizer sees
        smooth functions where the expression has a kink.
        """
        with np.errstate(all="ignore"):
            unfolded = self._unfolded(tree, sign) if has_kink(tree) else None
        return sign * self.value(tree)[..., None] if unfolded is None else unfolded

    def _unfolded(self, tree: Tree, sign: float) -> NDArray | None:
        operation, *parts = tree
        if operation == "neg":
            return self.terms(parts[0], -sign)
        if operation == "abs" and sign > 0:
            return _side_by_side([self.terms(parts[0], 1.0), self.terms(parts[0], -1.0)])
        if operation == ("max" if sign > 0 else "min"):
            terms = _side_by_side([self.terms(part, sign) for part in parts])
            return terms if len(parts) > 1 else terms.reshape(len(terms), 1, -1)
        if operation in ("+", "-"):
            second_sign = sign if operation == "+" else -sign
            return summed(self.terms(parts[0], sign), self.terms(parts[1], second_sign))
        if operation == "*" and not has_kink(parts[0]):
            parts.reverse()
        if operation in ("*", "/") and has_kink(parts[0]):
            factor = self.value(parts[1]) if operation == "*" else 1 / self.value(parts[1])
            if not names_in(parts[1]) and factor.item() < 0:
                factor, inner_sign = -factor, -sign
            else:
                inner_sign = sign
            whole = sign * self.value(tree)
            terms, factor, whole = _widened(
                [self.terms(parts[0], inner_sign), factor[..., None], whole[..., None]]
            )
            # Only a positive factor keeps the greatest term the greatest.
            return np.where((factor > 0) & np.isfinite(factor), terms * factor, whole)
        return None


def summed(first: NDArray, second: NDArray) -> NDArray:
    """The terms of a sum, from those of its two parts."""
    few, many = sorted(_widened([first, second]), key=lambda terms: terms.shape[2])
    if few.shape[2] > 1 and few.shape[2] * many.shape[2] > _MOST_PAIRS:
        few = np.fmax.reduce(few, axis=2, keepdims=True)
    with np.errstate(all="ignore"):
        pairs = many[..., :, None] + few[..., None, :]
    return pairs.reshape(*pairs.shape[:2], -1)


def _reduced(operation: str, elements: NDArray) -> NDArray:
    if operation in ("min", "max"):
        return (np.fmin if operation == "min" else np.fmax).reduce(elements, 1, keepdims=True)
    total = np.nansum(elements, axis=1, keepdims=True)
    if operation == "sum":
        return total
    return total / lengths(elements)[:, None]


def _widened(values: list[NDArray]) -> list[NDArray]:
    """Arrays padded to the most elements; a single element is left to broadcast."""
    width = max(each.shape[1] for each in values)
    return [each if each.shape[1] == 1 else widened(each, width) for each in values]


def _side_by_side(parts: list[NDArray]) -> NDArray:
    parts = _widened(parts)
    shape = np.broadcast_shapes(*(each.shape[:2] for each in parts))
    return np.concatenate([np.broadcast_to(p, (*shape, p.shape[2])) for p in parts], axis=2)
