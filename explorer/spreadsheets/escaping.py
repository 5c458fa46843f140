"""Keeps text from being run as a formula, in a way that reading undoes."""

import re

# Also after apostrophes, so that a text which itself starts with one comes back whole.
_FORMULA = re.compile(r"'*[=+\-@＝＋－＠\s\0]")
_SIGNED_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?")
_TEXT_FORMULA = re.compile(r'="([^"]*)"')
# XML cannot hold most control characters, and turns a carriage return into a line feed.
_NOT_XML = re.compile(r"[\0-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4})")
_XML_ESCAPE = re.compile(r"_x(00[01][0-9A-F]|005F|FFF[EF])_")


def looks_like_formula(text: str) -> bool:
    return bool(_FORMULA.match(text)) and not _SIGNED_NUMBER.fullmatch(text)


def escape_csv(text: str) -> str:
    return f"'{text}" if looks_like_formula(text) else text


def unescape_csv(text: str) -> str:
    """Undo `escape_csv`, and the ="007" with which other programs keep leading zeros."""
    if text.startswith("'") and looks_like_formula(text[1:]):
        return text[1:]
    match = _TEXT_FORMULA.fullmatch(text)
    return match[1] if match else text


def escape_xlsx(text: str) -> str:
    return _NOT_XML.sub(lambda match: f"_x{ord(match[0]):04X}_", text)


def unescape_xlsx(text: str) -> str:
    return _XML_ESCAPE.sub(lambda match: chr(int(match[1], 16)), text)
