"""The `{{name}}` in a solver's arguments and input file: finding them, and filling them in."""

import ast
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from explorer.errors import ExplorerError
from explorer.units.conversion import is_quantity

# CalculiX and many other Fortran programs silently drop what follows a number's 20th character.
LONGEST_NUMBER = 20


def placeholder_pattern(markers: Any) -> str:
    """A regular expression whose groups are an input's name and its format."""
    is_pair = isinstance(markers, tuple | list) and len(markers) == 2
    if not is_pair or not all(isinstance(each, str) and each for each in markers):
        raise ExplorerError(f"markers must be two texts, such as ('<<', '>>'), not {markers!r}")
    opening, closing = map(re.escape, markers)
    return rf"{opening} *([^\W\d]\w*)(?::([\w<>^=+\-#. ]*?))? *{closing}"


def refuse_arithmetic(text: str, markers: tuple[str, str]) -> None:
    """Refuse `{{h/2}}`, which would reach the solver as it is."""
    if len(markers[0]) == 1:  # a single brace or bracket is common in a solver's own language
        return
    opening, closing = map(re.escape, markers)
    rest = re.sub(placeholder_pattern(markers), "\n", text)
    formula = r"([\w .,+\-*/^()\[\]]{1,100}?)(?::[\w<>^=+\-#. ]{0,20})?"
    for match in re.finditer(opening + formula + closing, rest):
        try:
            tree = ast.parse(match[1].strip(), mode="eval").body
        except SyntaxError:
            continue
        names = [node.id for node in ast.walk(tree) if isinstance(node, ast.Name)]
        if names and isinstance(tree, ast.BinOp | ast.UnaryOp | ast.Call | ast.Subscript):
            raise ExplorerError(
                f"{match[0]} is an expression, and only an input's name may stand there, as in "
                f"{names[-1].join(markers)}. Do the arithmetic in the solver's input, or in a "
                "Python function that calls this model. If the text is meant for the solver, "
                "choose other markers=(...)"
            )


def filled(text: str, pattern: str, values: Mapping[str, Any]) -> str:
    # In one pass, so that nothing in a label is taken for a name.
    return re.sub(pattern, lambda match: " ".join(words(match, values)), text)


def words(placeholder: re.Match[str], values: Mapping[str, Any]) -> list[str]:
    """An input as text: one word, or one for each element of a vector."""
    name, style = placeholder[1], placeholder[2] or ""
    value = values[name]
    if value is None:
        raise ExplorerError(f"{name!r} has no value")
    if is_quantity(value):
        raise ExplorerError(f"{name!r} has a unit, and the model declares none for it")
    items = [value] if isinstance(value, str) else np.ravel(value).tolist()
    if not style:
        return [number_text(x) if isinstance(x, float) else str(x) for x in items]
    if style.endswith("d"):
        items = [int(x) if isinstance(x, float) and x.is_integer() else x for x in items]
    try:
        return [format(item, style) for item in items]
    except ValueError as error:
        raise ExplorerError(f"cannot write {value!r} as {placeholder[0]}: {error}") from None


def number_text(number: float) -> str:
    """A number with as many of its digits as fit in `LONGEST_NUMBER` characters.

    >>> number_text(0.1 + 0.2), number_text(7.822984876576811e-09)
    ('0.30000000000000004', '7.822984876576811e-9')
    """
    text, decimals = repr(number), 16
    while len(text) > LONGEST_NUMBER or math.isinf(float(text)) != math.isinf(number):
        text = np.format_float_scientific(number, precision=decimals, exp_digits=1, trim="0")
        decimals -= 1
    return text
