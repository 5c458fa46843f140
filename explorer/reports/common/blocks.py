"""The parts of a summary, which the terminal and the HTML report both show."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np


@dataclass
class Table:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]


# A text is a paragraph.
Block = str | Table
MOST_ROWS = 40
# An answer's digits. No part is made, and few models are right, to more.
SHORT_DIGITS = 4


class Titles(NamedTuple):
    """Of a kind of analysis: its name in a summary's first line, and its heading in a report."""

    analysis: str
    section: str


@dataclass(frozen=True)
class Finding:
    """One part of the short answer that opens a report."""

    title: str
    # The first is the answer itself.
    blocks: list[Block]
    small_print: str = ""


def table(
    title: str, columns: Sequence[str], rows: Sequence[Sequence[str]], most: int = MOST_ROWS
) -> list[Block]:
    """A table of the first `most` rows, without its empty columns; nothing if it has no rows."""
    kept = [i for i in range(len(columns)) if any(row[i] for row in rows)]
    if len(rows) > most:
        title += f" (the first {most} of {len(rows):,})"
    shown = [[row[i] for i in kept] for row in rows[:most]]
    return [Table(title, [columns[i] for i in kept], shown)] if rows else []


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


def case_name(meta: Mapping[str, Any], case: int) -> str:
    """Such as `speed = 1.1 m/s, cam_angle = 40 degree`, for the cell with that number."""
    cases, units = meta["declaration"]["cases"], meta["declaration"]["units"]
    index = np.unravel_index(case, [len(values) for values in cases.values()])
    return ", ".join(
        f"{name} = {amount(values[i], units.get(name))}"
        for (name, values), i in zip(cases.items(), index, strict=True)
    )


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def listed(items: Iterable[Any], most: int = 6, *, cut_to: int | None = None) -> str:
    """Such as `a, b and c`. More than `most` are cut to `cut_to`, by default one fewer."""
    names = [str(item) for item in items]
    if len(names) > most:
        kept = most - 1 if cut_to is None else cut_to
        names = [*names[:kept], f"{len(names) - kept:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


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
