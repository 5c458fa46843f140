"""Finds the header among a sheet's rows, and the table below it."""

from collections.abc import Sequence
from itertools import pairwise, zip_longest
from typing import NamedTuple

from explorer.errors import ExplorerError
from explorer.spreadsheets.cells import Cells, Row, is_empty, shown, text_of
from explorer.spreadsheets.headers import Vocabulary, tidy
from explorer.spreadsheets.numerals import is_bare_number
from explorer.units.in_tables import NO_UNIT, is_any_unit, is_unit_of
from explorer.words import quoted

# The header is among this many rows that are not empty.
SEARCHED_ROWS = 100
_SEARCHED_CELLS = 50_000


class Header(NamedTuple):
    # Compared in order; greater is more like a header. See `find_header`.
    likeness: tuple[int, ...]
    position: int
    input_columns: list[int]


def find_header(rows: Sequence[Row], vocabulary: Vocabulary) -> Header | None:
    """The row that names the most inputs.

    On a tie, a row without numbers wins, then one with more units, the longer one, and the first.
    """
    best, searched = None, 0
    for position, (_, cells) in enumerate(rows[:SEARCHED_ROWS]):
        texts = {i: c for i, c in enumerate(cells) if isinstance(c, str) and not is_bare_number(c)}
        found = {
            i: matches[0] for i, text in texts.items() if (matches := vocabulary.matches(text))
        }
        likeness = (
            len({(match.input.name, match.element) for match in found.values()}),
            not any(map(is_bare_number, cells)),
            # "width, mm" is one header and not two.
            sum(match.unit is not None for match in found.values()),
            sum(not is_empty(cell) for cell in cells),
            len(cells),
        )
        if found and (best is None or likeness > best.likeness):
            best = Header(likeness, position, list(found))
        if (searched := searched + len(cells)) > _SEARCHED_CELLS:
            break
    return best


def no_header(source: str, cells: Sequence[object], vocabulary: Vocabulary) -> ExplorerError:
    texts = [text_of(cell) for cell in cells if not is_empty(cell)][:20]
    if not texts:
        return ExplorerError(f"{source} is empty")
    if not vocabulary.by_name:
        return ExplorerError(f"{source} has no row with the names of its columns")
    for text in texts:
        if resembled := vocabulary.resembled(text, ()):
            hint = f"by {shown(text)}, did you mean {resembled[0]!r}?"
            break
    else:
        hint = f"it starts with {shown(texts[0])}, and the inputs are {quoted(vocabulary.by_name)}"
    return ExplorerError(f"{source} has no header that names {vocabulary.sought}; {hint}")


def table_below(
    source: str, kind: str, rows: Sequence[Row], header: Header, vocabulary: Vocabulary
) -> Cells:
    body = rows[header.position + 1 :]
    padded = zip_longest(rows[header.position][1], *(cells for _, cells in body))
    headers, columns = [], []
    for title, *cells in padded:
        headers.append(text_of(title))
        columns.append(cells)
    table = Cells(source, headers, columns, [number for number, _ in body], kind)
    if len(headers) == 1:
        table.notes += _skipped_cells([number for number, _ in rows[header.position :]])
    _take_row_of_units(table, header, vocabulary)
    for number, cells in rows[: header.position]:
        if any(_matters(cell, column, table, vocabulary) for column, cell in enumerate(cells)):
            text = " ".join(text_of(cell) for cell in cells)
            table.notes.append(f"Row {number} is above the header and was not used: {shown(text)}.")
    return table


def _skipped_cells(numbers: list[int]) -> list[str]:
    """In a single column, an empty row may be a forgotten value."""
    gaps = [above + 1 for above, below in pairwise(numbers) if below > above + 1]
    return [f"Empty rows were left out; the first is row {gaps[0]}."] if gaps else []


def _matters(cell: object, column: int, table: Cells, vocabulary: Vocabulary) -> bool:
    """Whether a cell above the header may have been meant as a setting, a design or a unit."""
    text = tidy(text_of(cell))
    if vocabulary.matches(text.replace("=", ":").partition(":")[0]):
        return True
    below = (
        vocabulary.matches(table.headers[column]) if text and column < len(table.headers) else []
    )
    return any(
        is_bare_number(cell) or is_unit_of(text.strip("[]()"), match.input.unit, match.input.name)
        for match in below
    )


def _take_row_of_units(table: Cells, header: Header, vocabulary: Vocabulary) -> None:
    """A second row of the header may hold the units."""
    if not table.row_numbers:
        return
    matches = {i: vocabulary.matches(table.headers[i])[0] for i in header.input_columns}
    known = {i: match for i, match in matches.items() if vocabulary.knows_unit(match.input)}
    if any(is_bare_number(table.columns[i][0]) for i in known or range(len(table.columns))):
        return
    texts = [tidy(text_of(cells[0])).strip("[]() ") for cells in table.columns]
    units = {
        i: text
        for i, (text, cells) in enumerate(zip(texts, table.columns, strict=True))
        if text not in NO_UNIT and (i in known or any(map(is_bare_number, cells[1:2])))
    }
    for i in units.keys() & known.keys():
        wanted, in_header = known[i].input, known[i].unit
        if in_header not in (None, units[i]) or not is_unit_of(units[i], wanted.unit, wanted.name):
            return
    if any(i in known or is_any_unit(unit) for i, unit in units.items()) or {*texts} <= {*NO_UNIT}:
        table.units = units
        table.keep_rows(range(1, len(table.row_numbers)))
