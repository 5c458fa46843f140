"""Units as engineers write them and pint does not: N/mm2, Nm, кН."""

import re

CYRILLIC = {
    **{"нм": "nm", "мкм": "µm", "мм": "mm", "см": "cm", "дм": "dm", "м": "m", "км": "km"},
    **{"мг": "mg", "г": "g", "кг": "kg", "т": "t", "л": "l", "мл": "ml"},
    **{"мкс": "µs", "мс": "ms", "с": "s", "сек": "s", "мин": "min", "хв": "min", "ч": "h"},
    **{"мН": "mN", "сН": "cN", "Н": "N", "даН": "daN", "кН": "kN", "МН": "MN", "кгс": "kgf"},
    **{"Па": "Pa", "мПа": "mPa", "кПа": "kPa", "МПа": "MPa", "ГПа": "GPa", "бар": "bar"},
    **{"Нм": "Nm", "кНм": "kNm", "Дж": "J", "кДж": "kJ", "Вт": "W", "кВт": "kW", "МВт": "MW"},
    **{"Гц": "Hz", "кГц": "kHz", "рад": "rad", "град": "degree", "об": "revolution"},
    **{"К": "K", "°С": "degC", "В": "V", "А": "A", "Ом": "ohm", "шт": "1"},
}
WORD = re.compile(r"°С|[^\W\d²³¹⁴]+")
_BARE_POWER = re.compile(r"(?<=[^\W\d_])(-?[1-6])\b")
# Two units without a sign between them. To pint, Nm is the count of a yarn.
_PRODUCT = re.compile(r"((?:[mckM]|da)?N|kgf?)(mm|cm|m|s)")
_SUPERSCRIPTS = str.maketrans({"²": "**2", "³": "**3", "⁴": "**4"})

# Words that pint knows, but not as many people mean them: pint's meaning, and the other one.
TWO_MEANINGS = {
    "ton": ("short_ton", "t"),
    "kton": ("kiloshort_ton", "kilotonne"),
    "ton_force": ("short_ton_force", "tf"),
    "mt": ("kg", "t"),
    "gr": ("grain", "g"),
    "grad": ("gradian", "degree"),
    "Grad": ("gigaradian", "degree"),
    "Mm": ("megameter", "mm"),
    "mPa": ("millipascal", "MPa"),
}
# A script's author sees a warning of these. A table is often someone else's, so there they stop it.
REFUSED_IN_TABLES = ("grad", "gr", "ton")


def respelt(text: str) -> str:
    """A unit in pint's spelling.

    >>> respelt("N/mm2"), respelt("kNm/rad"), respelt("kgm2"), respelt("W/Nm"), respelt("кН")
    ('N/mm**2', '(kN*m)/rad', '(kg*m**2)', 'W/(N*m)', 'kN')
    """
    text = text.rstrip(".").replace("º", "°").replace("⋅", "·")
    text = WORD.sub(lambda word: CYRILLIC.get(word[0], word[0]), text)
    text = _BARE_POWER.sub(r"**\1", text)
    if "⁻" not in text:
        text = text.translate(_SUPERSCRIPTS)
    # The power belongs to the second unit alone: kgm2 is kg·m².
    return re.sub(
        rf"\b{_PRODUCT.pattern}\b((?:\*\*|\^)-?\d)?",
        lambda match: f"({match[1]}*{match[2]}{match[3] or ''})",
        text,
    )


def two_readings(text: str) -> tuple[str, str] | None:
    """What pint makes of a unit that can be read in two ways, and what else it may mean.

    >>> two_readings("tons/h"), two_readings("mPa*s")
    (('short_ton/h', 't/h'), None)
    """
    text = respelt(text)
    if re.search(r"mPa[ *·.]+s\b", text):  # the usual unit of viscosity
        return None

    def reading(which: int) -> str:
        def meaning(word: re.Match[str]) -> str:
            meanings = TWO_MEANINGS.get(word[0].removesuffix("s"))
            return meanings[which] if meanings else word[0]

        return WORD.sub(meaning, text)

    return (reading(0), reading(1)) if reading(0) != text else None
