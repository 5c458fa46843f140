"""Units as they are spelt in tables, where letter case is often lost."""

import functools
import re
from contextlib import suppress

from explorer.errors import ExplorerError
from explorer.units.conversion import is_unit, linear_map
from explorer.units.spellings import CYRILLIC, REFUSED_IN_TABLES, TWO_MEANINGS, WORD

NO_UNIT = ("", "1", "-", "–", "—")
CURRENCY = r"[$€£¥₽₴₹]|\b(?:EUR|USD|GBP|CHF|CNY|JPY)\b"
_COMMON = "mm cm dm m km µm um in inch ft g kg t lb lbf N kN Pa kPa MPa GPa bar psi ksi s min h"
_COMMON += " deg degree degrees rad rpm Hz kHz W kW J kJ Nm kNm Nmm"
# For a unit that makes no sense as it is written.
_BY_LOWER_CASE = {
    name.casefold(): latin for name, latin in CYRILLIC.items() if latin not in ("mN", "MN")
} | {name.casefold(): name for name in _COMMON.split()}
# A word processor capitalises mm, and Grad is German: nobody means megametres or gigaradians.
_MEANT = CYRILLIC | {"Mm": "mm", "Grad": "degree"}


@functools.lru_cache(maxsize=1024)
def table_conversion(written: str, unit: str | None, name: str) -> tuple[float, float]:
    """As `conversion`, for a unit as a table has it `written`."""
    if written == unit or (written in NO_UNIT and unit is None):
        return 1.0, 0.0
    latin = as_meant(written)
    for word in WORD.findall(latin):
        if (singular := word.removesuffix("s")) in REFUSED_IN_TABLES:
            meanings = " or ".join(reversed(TWO_MEANINGS[singular]))
            raise ExplorerError(f"the unit {word} is ambiguous; write {meanings}")
    same_letters = unit is not None and latin.casefold() == unit.casefold()
    try:
        found = linear_map(latin, unit, name)
    except ExplorerError:
        if same_letters:
            return 1.0, 0.0
        with suppress(ExplorerError):
            return linear_map(_recased(written), unit, name)
        raise
    if same_letters and found != (1.0, 0.0):
        raise ExplorerError(
            f"the unit {written} differs from the model's {unit} only in letter case, which makes "
            f"it {found[0]:g} times that; give {name!r} in {unit}"
        )
    return found


def as_meant(written: str) -> str:
    """A table's unit in Latin letters."""
    if written in NO_UNIT:
        return "1"
    return WORD.sub(lambda word: _MEANT.get(word[0], word[0]), written.rstrip("."))


def standard_spelling(written: str) -> str:
    """A table's unit where no model tells which one is expected.

    >>> standard_spelling("KG/M3"), standard_spelling("Mpa"), standard_spelling("T")
    ('kg/m3', 'MPa', 'T')
    """
    latin = as_meant(written)
    in_capitals = latin.isupper() and sum(map(str.isalpha, latin)) > 1
    if (in_capitals or not is_unit(latin)) and is_unit(_recased(written)):
        return _recased(written)
    return latin


def is_any_unit(written: str) -> bool:
    return is_unit(standard_spelling(re.sub(CURRENCY, "kg", written)))


def _recased(written: str) -> str:
    return WORD.sub(lambda word: _BY_LOWER_CASE.get(word[0].casefold(), word[0]), written)


def is_unit_of(written: str, unit: str | None, name: str) -> bool:
    try:
        table_conversion(written, unit, name)
    except ExplorerError:
        return False
    return True
