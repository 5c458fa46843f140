"""Units as they are spelt in tables: in Cyrillic, in capitals, or with a bare power."""

import functools
import re
from contextlib import suppress

from explorer.declare.units import conversion
from explorer.errors import ExplorerError

NO_UNIT = ("", "1", "-", "–", "—")
CYRILLIC = {
    **{"нм": "nm", "мкм": "µm", "мм": "mm", "см": "cm", "дм": "dm", "м": "m", "км": "km"},
    **{"мг": "mg", "г": "g", "кг": "kg", "т": "t", "л": "l", "мл": "ml"},
    **{"мкс": "µs", "мс": "ms", "с": "s", "сек": "s", "мин": "min", "хв": "min", "ч": "h"},
    **{"мН": "mN", "сН": "cN", "Н": "N", "даН": "daN", "кН": "kN", "МН": "MN", "кгс": "kgf"},
    **{"Па": "Pa", "мПа": "mPa", "кПа": "kPa", "МПа": "MPa", "ГПа": "GPa", "бар": "bar"},
    **{"Нм": "N*m", "кНм": "kN*m", "Дж": "J", "кДж": "kJ", "Вт": "W", "кВт": "kW", "МВт": "MW"},
    **{"Гц": "Hz", "кГц": "kHz", "рад": "rad", "град": "degree", "об": "revolution"},
    **{"К": "K", "°С": "degC", "В": "V", "А": "A", "Ом": "ohm", "шт": "1"},
}
_COMMON = "mm cm dm m km µm um in inch ft g kg t lb lbf N kN Pa kPa MPa GPa bar psi ksi s min h"
_COMMON += " deg degree degrees rad rpm Hz kHz W kW J kJ"
# For a unit that makes no sense as it is written.
_BY_LOWER_CASE = (
    {name.casefold(): latin for name, latin in CYRILLIC.items() if latin not in ("mN", "MN")}
    | {name.casefold(): name for name in _COMMON.split()}
    | {"nm": "N*m", "knm": "kN*m", "nmm": "N*mm", "нм": "N*m"}
)
# pint knows these, but not as most people mean them.
_TWO_MEANINGS = {"grad": "degree or gradian", "gr": "g or grain", "ton": "t or short_ton"}
# A word processor capitalises mm, and Grad is German: nobody means megametres or gigaradians.
_MEANT = CYRILLIC | {"Mm": "mm", "Grad": "degree"}
_WORD = re.compile(r"°С|[^\W\d_²³¹]+")
_BARE_POWER = re.compile(r"(?<=[^\W\d_])(-?[1-4])\b")


@functools.lru_cache(maxsize=1024)
def scale_and_offset(written: str, unit: str | None, name: str) -> tuple[float, float]:
    """What takes a number from the unit `written` to the model's `unit` for the input `name`."""
    if written == unit or (written in NO_UNIT and unit is None):
        return 1.0, 0.0
    plain = "1" if written in NO_UNIT else written.rstrip(".").replace("º", "°").replace("⋅", "·")
    plain = _BARE_POWER.sub(r"**\1", plain)
    latin = _WORD.sub(lambda word: _MEANT.get(word[0], word[0]), plain)
    for word in _WORD.findall(latin):
        if meanings := _TWO_MEANINGS.get(word.removesuffix("s")):
            raise ExplorerError(f"the unit {word} is ambiguous; write {meanings}")
    same_letters = unit is not None and latin.casefold() == unit.casefold()
    try:
        found = conversion(latin, unit, name)
    except ExplorerError:
        if same_letters:
            return 1.0, 0.0
        with suppress(ExplorerError):
            recased = _WORD.sub(lambda word: _BY_LOWER_CASE.get(word[0].casefold(), word[0]), plain)
            return conversion(recased, unit, name)
        raise
    if same_letters and found != (1.0, 0.0):
        raise ExplorerError(
            f"the unit {written} differs from the model's {unit} only in letter case, which makes "
            f"it {found[0]:g} times that; give {name!r} in {unit}"
        )
    return found


def is_unit_of(written: str, unit: str | None, name: str) -> bool:
    try:
        scale_and_offset(written, unit, name)
    except ExplorerError:
        return False
    return True
