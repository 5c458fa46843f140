"""A CSV file's cells, whatever its delimiter."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice, pairwise

from explorer.errors import Caveat, ExplorerError
from explorer.spreadsheets import cells as limits
from explorer.spreadsheets.cells import Cells, Row, is_empty, letter, shown, too_large
from explorer.spreadsheets.escaping import unescape_csv
from explorer.spreadsheets.headers import Vocabulary
from explorer.spreadsheets.numerals import is_bare_number
from explorer.spreadsheets.read.encoding import decode
from explorer.spreadsheets.read.extra_rows import drop_statistics, without_remarks
from explorer.spreadsheets.read.layout import (
    SEARCHED_ROWS,
    Header,
    find_header,
    no_header,
    table_below,
)

# On a tie the first wins, so that a single column keeps its decimal commas.
_DELIMITERS = ";\t,|"
_DECLARED = re.compile(r'\s*"?sep=([^\r\n"])"?[,;\t ]*(?=[\r\n])', re.IGNORECASE)
_SEARCHED_CHARACTERS = 2_000_000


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
