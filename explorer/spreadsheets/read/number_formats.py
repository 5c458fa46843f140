"""What a cell's number format adds to its number: a percent sign, a unit, or leading zeros."""

import functools
import re
from typing import Any

from explorer.spreadsheets.cells import Percentage, ShownWithUnit

# Quoted text, an escaped character, padding, a colour or a currency, or any other character.
_TOKEN = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]|General|[Ee][-+]|.')
_DIGITS = ("0", "#", "?", "General")


def as_formatted(number: float, number_format: str) -> Any:
    """A number as the user sees it.

    >>> as_formatted(7, "000"), as_formatted(0.25, "0%"), as_formatted(2.5, '0.0" cm"').unit
    ('007', Percentage(fraction=0.25), 'cm')
    """
    is_percentage, unit, divisor = _meaning(number_format)
    if is_percentage:
        return Percentage(number)
    if unit:
        cell = ShownWithUnit(number)
        cell.unit, cell.shown = unit, number / divisor
        return cell
    if isinstance(number, int) and number >= 0 and re.fullmatch("00+", number_format):
        return str(number).zfill(len(number_format))
    return number


@functools.lru_cache(maxsize=1024)
def _meaning(number_format: str) -> tuple[bool, str, int]:
    """Whether it is a percentage, the text behind the digits, and what it divides by."""
    tokens = _TOKEN.findall(number_format)
    # Further sections are for negative numbers, zero and text.
    tokens = tokens[: tokens.index(";")] if ";" in tokens else tokens
    last_digit = max((i for i, token in enumerate(tokens) if token in _DIGITS), default=len(tokens))
    behind = tokens[last_digit + 1 :]
    literal = [token for token in behind if token[0] not in "_*[,." and token != "@"]
    unit = "".join(token.strip('"').removeprefix("\\") for token in literal)
    return "%" in tokens, unit.strip("[] \xa0"), 1000 ** behind.count(",")
