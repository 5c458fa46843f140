"""Numbers, amounts and lists as they stand in a sentence: in an error, a note or a report."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

# An answer's digits. No part is made, and few models are right, to more.
SHORT_DIGITS = 4


def number(value: Any, digits: int = 6) -> str:
    """A number, a label or a vector, without its padding."""
    if np.ndim(value):
        return f"[{', '.join(number(each, min(digits, 5)) for each in value if each == each)}]"
    value = value.item() if hasattr(value, "item") else value
    if isinstance(value, float):
        return "NaN" if math.isnan(value) else f"{value + 0.0:.{digits}g}"
    return str(value)


def shown_unit(unit: str | None) -> str:
    return "" if unit in (None, "1") else str(unit)


def amount(value: Any, unit: str | None, digits: int = 6) -> str:
    return f"{number(value, digits)} {shown_unit(unit)}".strip()


def heading(name: str, unit: str | None) -> str:
    """A column's or an axis's title, such as `mass [g]`."""
    return f"{name} [{unit}]" if shown_unit(unit) else name


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def listed(items: Iterable[Any], most: int = 6, *, cut_to: int | None = None) -> str:
    """Such as `a, b and c`. More than `most` are cut to `cut_to`, by default one fewer."""
    names = [str(item) for item in items]
    if len(names) > most:
        kept = most - 1 if cut_to is None else cut_to
        names = [*names[:kept], f"{len(names) - kept:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def a_few(names: Iterable[Any]) -> str:
    """For a note, which must stay short even for an array of a thousand elements."""
    return listed(names, most=4)


def rounded(value: Any, digits: int = SHORT_DIGITS) -> str:
    """For an answer: few digits, and 12350 in place of 1.235e+04."""
    if np.ndim(value):
        return f"[{', '.join(rounded(each, digits) for each in value if each == each)}]"
    text = number(value, digits)
    is_float = isinstance(value.item() if hasattr(value, "item") else value, float)
    return f"{float(text):.0f}" if is_float and "e+" in text and abs(value) < 1e7 else text


def about(value: Any, unit: str | None, digits: int = SHORT_DIGITS) -> str:
    return f"{rounded(value, digits)} {shown_unit(unit)}".strip()


def percent(fraction: float) -> str:
    """In two digits, but never rounded to 100%, which would say something else."""
    digits = 2
    while fraction != 1 and rounded(100.0 * fraction, digits) == "100" and digits < 12:
        digits += 1
    return f"{rounded(100.0 * fraction, digits)}%"


def error_percent(fraction: float) -> str:
    return "under 0.01%" if fraction < 1e-4 else percent(fraction)


def share(part: int, whole: int, noun: str) -> str:
    return f"every {noun}" if part == whole else f"{part:,} of {count(whole, noun)}"


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def quoted(names: Iterable[object]) -> str:
    return ", ".join(repr(name) for name in names)


def first_few(values: Any, most: int = 10) -> str:
    """The start of an array of numbers or labels."""
    shown = (f"{each:g}" if type(each) is float else str(each) for each in values[:most].tolist())
    return ", ".join(shown) + (f" and {len(values) - most:,} more" if len(values) > most else "")
