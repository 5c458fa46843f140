"""A CSV file's cells, whatever its encoding and its delimiter."""

import codecs
import csv
import io
import locale
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice, pairwise

from explorer.errors import Caveat, ExplorerError
from explorer.spreadsheets import cells as limits
from explorer.spreadsheets.cells import (
    Cells,
    Row,
    is_bare_number,
    is_empty,
    letter,
    shown,
    too_large,
    unescape_csv,
)
from explorer.spreadsheets.headers import Vocabulary
from explorer.spreadsheets.layout import (
    SEARCHED_ROWS,
    Header,
    drop_statistics,
    find_header,
    no_header,
    table_below,
    without_remarks,
)
from explorer.units.spellings import CYRILLIC

# On a tie the first wins, so that a single column keeps its decimal commas.
_DELIMITERS = ";\t,|"
_DECLARED = re.compile(r'\s*"?sep=([^\r\n"])"?[,;\t ]*(?=[\r\n])', re.IGNORECASE)
_SEARCHED_CHARACTERS = 2_000_000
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

# Text may hold a few control characters, such as the padding of a fixed-width export.
_STRAY_CONTROLS, _SHARE_OF_CONTROLS = 2, 0.02
# The bytes of the common characters in the code pages of China, Korea, Japan and Taiwan.
_DOUBLE_BYTE = {
    "gbk": rb"[\xa1-\xa9\xb0-\xf7][\xa1-\xfe]",
    "cp949": rb"[\xa1-\xa9\xb0-\xc8][\xa1-\xfe]",
    "cp932": rb"[\x81-\x9f\xe0-\xea][\x40-\x7e\x80-\xfc]",
    "cp950": rb"[\xa1-\xc6][\x40-\x7e\xa1-\xfe]",
}
_PAGE_NAMES = {"gbk": "GBK", "cp949": "EUC-KR", "cp932": "Shift JIS", "cp950": "Big5"}
# Korean uses a part of GBK's bytes. A Chinese text of this many characters would leave that part.
_ENOUGH_TO_TELL_KOREAN = 12


def read_csv(data: bytes, source: str, vocabulary: Vocabulary) -> Cells:
    text, notes = decode(data, source, vocabulary.words)
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if (lines := max(text.count("\n"), text.count("\r"))) > limits.MOST_ROWS:
        raise too_large(source, f"{lines:,} rows")
    candidates = _DELIMITERS
    if declared := _DECLARED.match(text):
        candidates = declared[1]
        text = "\n" * declared[0].count("\n") + text[declared.end() :]
    delimiter = _delimiter(text[:_SEARCHED_CHARACTERS], candidates, source, vocabulary)
    if (count := text.count(delimiter) + lines) > limits.MOST_CELLS:
        raise too_large(source, f"{count:,} cells")
    rows = _all_rows(text, delimiter, source)
    header = find_header(rows, vocabulary)
    if header is None:
        raise no_header(source, rows[0][1] if rows else [], vocabulary)
    rows, remarks = without_remarks(rows, header, vocabulary)
    _check_lengths(rows, header, delimiter, source, vocabulary)
    table = table_below(source, "csv", rows, header, vocabulary)
    table.delimiter = delimiter if declared or len(rows[header.position][1]) > 1 else None
    table.notes[:0] = notes + remarks
    drop_statistics(table, header)
    if '"' in text:
        table.notes += _swallowed_rows(rows[header.position :], delimiter)
    return table


def _rows(text: str, delimiter: str, source: str, *, strict: bool) -> Iterator[Row]:
    """The rows that are not empty, each with the number of the line on which it starts."""
    stream = io.StringIO(text, newline="")
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True, strict=strict)
    escaped = "'" in text or '="' in text
    number = 1
    try:
        for cells in reader:
            if len(cells) > limits.MOST_COLUMNS:
                raise too_large(source, f"{len(cells):,} columns in row {number}")
            if any(map(str.strip, cells)):
                yield number, list(map(unescape_csv, cells)) if escaped else cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise ExplorerError(
            f"{source}, row {number}: a cell is too long, or starts with a quotation mark and does "
            f"not end with one ({error})"
        ) from None


def _all_rows(text: str, delimiter: str, source: str) -> list[Row]:
    # Strictly, since a quotation mark that is never closed would swallow the rows after it.
    with suppress(ExplorerError):
        return list(_rows(text, delimiter, source, strict=True))
    unpadded = re.sub(rf'"[ \xa0]+(?=[{re.escape(delimiter)}\r\n]|$)', '"', text)
    return list(_rows(unpadded, delimiter, source, strict=True))


def _delimiter(text: str, candidates: str, source: str, vocabulary: Vocabulary) -> str:
    """The delimiter that splits some row into the best header."""

    def likeness(delimiter: str) -> tuple[int, ...]:
        rows: list[Row] = []
        with suppress(ExplorerError):
            rows.extend(islice(_rows(text, delimiter, source, strict=False), SEARCHED_ROWS))
        header = find_header(rows, vocabulary)
        return header.likeness if header else (0, text.count(delimiter))

    return max(candidates, key=likeness)


def _check_lengths(
    rows: list[Row], header: Header, delimiter: str, source: str, vocabulary: Vocabulary
) -> None:
    """Refuse a row whose cells may stand under the wrong headers."""
    titles, body = rows[header.position][1], rows[header.position + 1 :]
    named = max(i for i, title in enumerate(titles) if not is_empty(title)) + 1
    if len(titles) * len(body) > limits.MOST_CELLS:
        raise too_large(source, f"{len(titles) * len(body):,} cells")

    def may_be_left_off(column: int) -> bool:
        """Whether a row may end before this column: a vector's last element, or a remark.

        If a cell had been forgotten further left, the remark would stand in an input's column,
        and be refused there.
        """
        if column in header.input_columns:
            return vocabulary.matches(titles[column])[0].element is not None
        given = [cells[column] for _, cells in body if column < len(cells)]
        return bool(given) and not any(map(is_bare_number, given))

    shortest = named
    while shortest > min((len(c) for _, c in body), default=named) and may_be_left_off(
        shortest - 1
    ):
        shortest -= 1
    for number, cells in body:
        if shortest <= len(cells) <= named:
            continue
        counts = f"{source}, row {number} has {len(cells)} of the header's {named} cells"
        if len(cells) < named:
            raise ExplorerError(
                f"{counts}, so column {letter(shortest - 1)} ({shown(titles[shortest - 1])}) has "
                f"none; an empty cell needs its {delimiter!r} too"
            )
        extra = [i for i in range(named, len(cells)) if not is_empty(cells[i])]
        surplus = len(cells) > len(titles)
        split = delimiter == "," and (surplus or extra) and _may_be_split(cells, header)
        if split or (extra and extra[-1] >= len(titles)):
            column = extra[-1] if extra else named
            hint = "; with decimal commas, separate the cells by semicolons" if split else ""
            raise ExplorerError(
                f"{source}, row {number} has {len(cells)} cells and the header has {named}, so "
                f"column {letter(column)} has no name{hint}"
            )
        del cells[len(titles) :]


def _may_be_split(cells: list[str], header: Header) -> bool:
    """Whether two neighbours may be the halves of a number such as 0,8 or 210,000."""
    return any(
        left.strip().lstrip("+-").isdigit()
        and (right.isdigit() or re.fullmatch(r"[0-9]{3}\.[0-9]+", right))
        and (len(right.partition(".")[0]) == 3 or not any("." in cell for cell in cells))
        for left, right in pairwise(cells[: max(header.input_columns) + 2])
    )


def _swallowed_rows(rows: list[Row], delimiter: str) -> list[str]:
    """Two stray quotation marks, such as ditto marks, make one cell of the rows between them."""
    least = max(len(rows[0][1]) - 1, 1)
    for number, cells in rows[1:]:
        for cell in cells:
            if "\n" in cell and cell.partition("\n")[2].count(delimiter) >= least:
                return [
                    Caveat(
                        f"In row {number}, quotation marks make one cell of several lines; if "
                        "those are designs, they were not evaluated."
                    )
                ]
    return []


def decode(data: bytes, source: str, expected: Iterable[str]) -> tuple[str, list[str]]:
    """The text, and a note if its code page was guessed. It may hold the `expected` words."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding = marked or _unmarked_utf16(data)
    notes: list[str] = []
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        expected = [word for word in expected if not word.isascii()]
        if not encoding and (page := _east_asian_page(data, expected)):
            text, notes = data.decode(page), [_guess_note(_PAGE_NAMES[page])]
        elif encoding or _is_mostly_utf8(data):
            raise _broken_character(data, source, encoding, error) from None
        else:
            text, notes = _code_page(data, source, expected)
    if _is_binary(text[:1000]):
        raise ExplorerError(f"{source} is neither a CSV nor an xlsx file")
    return text, notes


def _is_binary(start: str) -> bool:
    return len(_CONTROL.findall(start)) > _STRAY_CONTROLS + _SHARE_OF_CONTROLS * len(start)


def _broken_character(
    data: bytes, source: str, encoding: str | None, error: UnicodeDecodeError
) -> ExplorerError:
    row = data[: error.start].decode(encoding or "utf-8", "replace").count("\n") + 1
    lines = data.decode("utf-8", "replace").splitlines()
    if encoding or any(not line.isascii() and "\ufffd" not in line for line in lines):
        cause = f"the file is {error.encoding.upper()}, but a character here is not; type it again"
    else:
        cause = "the text here is not UTF-8, and its encoding cannot be told; check it"
    return ExplorerError(f"{source}, row {row}: {cause}, and save the file as CSV UTF-8")


def _guess_note(page: str) -> str:
    return f"The file was read as {page}; if its text looks wrong, save it as CSV UTF-8."


def _east_asian_page(data: bytes, expected: list[str]) -> str | None:
    """The code page with two bytes to a character, if the text is clearly in one."""
    texts: dict[str, str] = {}
    for page, character in _DOUBLE_BYTE.items():
        # Two in a row, since a single one may be "°C" or "µm".
        is_likely = re.search(character * 2, data) and re.sub(character, b"", data).isascii()
        with suppress(UnicodeDecodeError):
            texts |= {page: data.decode(page)} if is_likely else {}
    if not texts or _is_european(data):
        return None
    own_page = codecs.lookup(locale.getencoding()).name

    def likelihood(page: str) -> tuple[int, bool, bool]:
        characters = {each for each in texts[page] if not each.isascii()}
        has_spaces = bool(re.search("[가-힣] [가-힣]", texts[page]))  # which Chinese does not use
        is_korean = page == "cp949" and (has_spaces or len(characters) >= _ENOUGH_TO_TELL_KOREAN)
        return sum(word in texts[page] for word in expected), page == own_page, is_korean

    return max(texts, key=likelihood)


def _is_european(data: bytes) -> bool:
    """Whether the bytes beyond ASCII all stand in words of Cyrillic or of Western letters."""
    for page, spelling in (("cp1251", "[А-яЁёЄєІіЇїҐґ]+"), ("cp1252", r"(?=.*[a-z]{2})[A-zÀ-ÿ]+")):
        words = re.findall(r"[A-Za-z\x80-\U0010ffff]+", data[:_SAMPLE].decode(page, "replace"))
        if all(
            re.fullmatch(spelling, word) and (word[1:].islower() or word.isupper())
            for word in words
            if not word.isascii()
        ):
            return True
    return False


def _is_mostly_utf8(data: bytes) -> bool:
    text = data.decode("utf-8", "replace")
    broken = text.count("\ufffd")
    sound = len(text) - len(text.encode("ascii", "ignore")) - broken
    return sound >= broken


def _unmarked_utf16(data: bytes) -> str | None:
    """UTF-16 without a byte-order mark shows itself by a zero in every second byte."""
    start = data[:_SAMPLE]
    even, odd = start[::2].count(0), start[1::2].count(0)
    # Most of the zeros are on one side, and they are more than a few stray ones.
    if max(even, odd) - 4 * min(even, odd) <= len(start) / 20:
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
        found = {page: sum(word in text for word in expected) for page, text in texts.items()}
        if found["1251"] != found["1252"]:
            page = max(found, key=found.__getitem__)
        else:
            page = "1251" if _cyrillic_votes(texts["1251"]) > 0 else "1252"
    return texts[page], [_guess_note(f"Windows-{page}")]


def _cyrillic_votes(text: str) -> int:
    """Above 0 if the text, decoded as Windows-1251, looks Cyrillic.

    A Western accent would appear as one Cyrillic letter among ASCII ones, and counts against it.
    """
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
            if word in CYRILLIC and (before.isdigit() or before in ("[", "(", "/", ",")):
                votes += 1  # a unit such as м
    return votes
