"""A text file's bytes as text."""

import codecs
import re
from collections.abc import Iterable

from explorer.declare.unit_spellings import CYRILLIC
from explorer.errors import ExplorerError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SAMPLE = 200_000
_WORD = re.compile(r"[A-Za-zА-яЁёЄєІіЇїҐґ]+")
_CONTROL = re.compile(r"[\0-\x08\x0e-\x19]")


def decode(data: bytes, source: str, expected: Iterable[str]) -> tuple[str, list[str]]:
    """The text, and a note if its code page was guessed. It may hold the `expected` words."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding = marked or _unmarked_utf16(data)
    notes: list[str] = []
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding or _is_mostly_utf8(data):
            row = data[: error.start].decode(encoding or "utf-8", "replace").count("\n") + 1
            raise ExplorerError(
                f"{source}, row {row}: the file is {error.encoding.upper()}, but a character here "
                "is not; type it again, and save the file as CSV UTF-8"
            ) from None
        text, notes = _code_page(data, source, expected)
    start = text[:1000]
    if len(_CONTROL.findall(start)) > 2 + len(start) / 50:
        raise ExplorerError(f"{source} is neither a CSV nor an xlsx file")
    return text, notes


def _is_mostly_utf8(data: bytes) -> bool:
    text = data.decode("utf-8", "replace")
    broken = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) >= 2 * broken


def _unmarked_utf16(data: bytes) -> str | None:
    """Digits and delimiters have a zero in every second byte."""
    start = data[:_SAMPLE]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) <= len(start) / 20 + 4 * min(even, odd):
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _code_page(data: bytes, source: str, expected: Iterable[str]) -> tuple[str, list[str]]:
    texts = {}
    for page in ("1252", "1251"):
        try:
            texts[page] = data.decode(f"cp{page}")
        except UnicodeDecodeError:
            continue
    if not texts:
        raise ExplorerError(
            f"{source} is not text in UTF-8, UTF-16, Windows-1251 or Windows-1252; save it as "
            "CSV UTF-8 or as xlsx"
        )
    page = next(iter(texts))
    if len(texts) == 2:
        if texts["1251"] == texts["1252"]:  # only signs that the two share, such as µ and °
            return texts[page], []
        words = [word for word in expected if not word.isascii()]
        known = sum((word in texts["1251"]) - (word in texts["1252"]) for word in words)
        page = "1251" if (known or _cyrillic_votes(texts["1251"])) > 0 else "1252"
    note = f"The file was read as Windows-{page}; if its text looks wrong, save it as CSV UTF-8."
    return texts[page], [note]


def _cyrillic_votes(text: str) -> int:
    """Western accents stand among ASCII letters, whereas a Cyrillic word has none."""
    sample = "\n".join(line for line in text.splitlines() if not line.isascii())[:_SAMPLE]
    votes = 0
    for match in _WORD.finditer(sample):
        word = match[0]
        if word.isascii():
            continue
        if any(map(str.isascii, word)):
            votes -= 1
        elif len(word) > 1:
            votes += len(word)
        else:
            before = sample[max(match.start() - 2, 0) : match.start()].strip()[-1:]
            votes += word in CYRILLIC and (before.isdigit() or before in ("[", "(", "/", ","))
    return votes
