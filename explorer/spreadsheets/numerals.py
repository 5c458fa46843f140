"""Numbers as people write them, and what a table says about its decimal mark."""

import re
from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

from explorer.errors import Caveat, ExplorerError
from explorer.spreadsheets.cells import Cells, shown

_SIGNS = str.maketrans(
    "−–\xa0\u202f\u2009’０１２３４５６７８９．－", "--   '0123456789.-", "\u200b\u200e\u200f\ufeff"
)
_AMOUNT = re.compile(
    r"([-+]?)([0-9.,](?:[0-9.,]|[ '](?=[0-9]{3}))*)([eEеЕ][-+]?[0-9]+)?"
    r"(?![0-9])\s*((?:1\s*/|[^\d\s.,+\-*/:']).*)?"
)
_SPELLINGS = {
    mark: re.compile(
        rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?P<group>[ '{other}])[0-9]{{3}}(?:(?P=group)[0-9]{{3}})*)"
        rf"(?:[{mark}][0-9]*)?"
    )
    for mark, other in (".,", ",.")
}
_LONGEST = 200


class Numeral(NamedTuple):
    """A text's value if the decimal mark is a point and if it is a comma; None if it cannot be."""

    point: float | None
    comma: float | None
    unit: str
    # The sign between its groups of three digits, if that is beyond doubt.
    grouped_by: str | None = None


def numeral(text: str) -> Numeral | None:
    """The readings of a text such as "1 234,5 mm", or None if it is not of that form."""
    text = text.translate(_SIGNS).strip().removeprefix("'")
    if text in ("inf", "-inf"):
        return Numeral(float(text), float(text), "")
    match = _AMOUNT.fullmatch(text) if len(text) <= _LONGEST else None
    if not match or not match[2].strip(".,"):
        return None
    sign, digits, exponent, unit = match.groups("")
    values: dict[str, float] = {}
    group = None
    for mark, spelling in _SPELLINGS.items():
        spelt = spelling.fullmatch(digits)
        if spelt and not (spelt["group"] and exponent):
            group = spelt["group"]
            plain = sign + (digits.replace(group, "") if group else digits).replace(mark, ".")
            is_whole = mark not in digits and not exponent and len(plain) < 19
            values[mark] = int(plain) if is_whole else float(f"{plain}e{exponent[1:] or 0}")
    if not values or any(abs(value) == float("inf") for value in values.values()):
        return None
    return Numeral(values.get("."), values.get(","), unit, group if len(values) == 1 else None)


def is_bare_number(cell: Any) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, int | float) and not isinstance(cell, bool)
    found = numeral(cell)
    return found is not None and not found.unit


class DecimalMark:
    """Settles 1,234 and 1.234 from the table's other numbers, or refuses them."""

    def __init__(self, cells: Cells, columns: Iterable[int]) -> None:
        self._cells = cells
        self._columns = list(columns)
        self._noted: set[int] = set()

    @cached_property
    def _evidence(self) -> tuple[set[str], set[str | None]]:
        """The decimal marks and the signs for thousands that the inputs use beyond doubt."""
        marks, groups = set(), set()
        for column in self._columns:
            for text in {cell for cell in self._cells.columns[column] if isinstance(cell, str)}:
                found = numeral(text)
                if found and (found.point is None or found.comma is None):
                    marks.add("," if found.point is None else ".")
                    groups.add(found.grouped_by)
        return marks, groups

    @property
    def usual(self) -> str:
        marks = self._evidence[0]
        return "," if marks == {","} or (not marks and self._cells.delimiter == ";") else "."

    def value(self, found: Numeral, cell: str, column: int) -> float:
        if found.point is None or found.comma is None:
            return next(value for value in (found.point, found.comma) if value is not None)
        if found.point == found.comma:
            return found.point
        cells, (marks, groups) = self._cells, self._evidence
        text = shown(cell)
        fraction, thousands = sorted((found.point, found.comma), key=abs)
        sign = "." if fraction == found.point else ","
        is_standard = cells.delimiter == "," or cells.in_memory
        if marks == {sign} or (not marks and sign == "." and is_standard):
            return fraction
        if not marks and (sign == ",") == (cells.delimiter == ";"):
            value = fraction
        elif len(marks) == 1 and (sign in groups or sign == cells.delimiter):
            value = thousands
        else:
            mark = "." if cells.delimiter == "," else sign
            raise ExplorerError(
                f"{text} is ambiguous: it may mean {fraction:g} or {thousands}; write "
                f"{f'{fraction:.4f}'.replace('.', mark)} or {thousands}"
            )
        if column not in self._noted:
            self._noted.add(column)
            cells.note(
                Caveat(
                    f"In {cells.title(column)}, {text} was read as {value:g}, not as "
                    f"{fraction if value == thousands else thousands:g}, as were others like it."
                )
            )
        return value
