"""Units as they are spelt in tables, where letter case is often lost."""

import functools
from contextlib import suppress

from explorer.declare.unit_spellings import CYRILLIC, TWO_MEANINGS, WORD
from explorer.declare.units import linear_map
from explorer.errors import ExplorerError

NO_UNIT = ("", "1", "-", "–", "—")
_COMMON = "mm cm dm m km µm um in inch ft g kg t lb lbf N kN Pa kPa MPa GPa bar psi ksi s min h"
_COMMON += " deg degree degrees rad rpm Hz kHz W kW J kJ Nm kNm Nmm"
# For a unit that makes no sense as it is written.
_BY_LOWER_CASE = {
    name.casefold(): latin for name, latin in CYRILLIC.items() if latin not in ("mN", "MN")
} | {name.casefold(): name for name in _COMMON.split()}
# A word processor capitalises mm, and Grad is German: nobody means megametres or gigaradians.
_MEANT = CYRILLIC | {"Mm": "mm", "Grad": "degree"}
_REFUSED = ("grad", "gr", "ton")


@functools.lru_cache(maxsize=1024)
def scale_and_offset(written: str, unit: str | None, name: str) -> tuple[float, float]:
    """What takes a number from the unit `written` to the model's `unit` for the input `name`."""
    if written == unit or (written in NO_UNIT and unit is None):
        return 1.0, 0.0
    latin = as_meant(written)
    for word in WORD.findall(latin):
        if (singular := word.removesuffix("s")) in _REFUSED:
            meanings = " or ".join(reversed(TWO_MEANINGS[singular]))
            raise ExplorerError(f"the unit {word} is ambiguous; write {meanings}")
    same_letters = unit is not None and latin.casefold() == unit.casefold()
    try:
        found = linear_map(latin, unit, name)
    except ExplorerError:
        if same_letters:
            return 1.0, 0.0
        with suppress(ExplorerError):
            recased = WORD.sub(
                lambda word: _BY_LOWER_CASE.get(word[0].casefold(), word[0]), written
            )
            return linear_map(recased, unit, name)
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


def is_unit_of(written: str, unit: str | None, name: str) -> bool:
    try:
        scale_and_offset(written, unit, name)
    except ExplorerError:
        return False
    return True
