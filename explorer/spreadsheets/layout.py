"""Finds the header among a sheet's rows, and the table below it without remarks and totals."""

import math
import re
import statistics
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from itertools import pairwise, takewhile, zip_longest
from typing import Any, NamedTuple

from explorer.errors import Caveat, ExplorerError
from explorer.spreadsheets.cells import (
    Cells,
    Row,
    is_bare_number,
    is_empty,
    letter,
    numeral,
    shown,
    text_of,
)
from explorer.spreadsheets.headers import Vocabulary, tidy
from explorer.units.in_tables import NO_UNIT, is_any_unit, is_unit_of
from explorer.words import quoted

# The header is among this many rows that are not empty.
SEARCHED_ROWS = 100
_SEARCHED_CELLS = 50_000
_STATISTICS: dict[str, tuple[Callable[[list[float]], float], ...]] = {
    "sums": (math.fsum,),
    "averages": (statistics.fmean,),
    "medians": (statistics.median,),
    "least values": (min,),
    "greatest values": (max,),
    "standard deviations": (statistics.stdev, statistics.pstdev),
    "counts": (len,),
}
_NAMES = {
    "sums": "total totals grandtotal subtotal sum summe gesamt somme итого всего сумма разом 合计",
    "averages": "average averages avg mean mittelwert mittel durchschnitt moyenne promedio "
    "среднее середнє 平均 平均值",
    "medians": "median медиана",
    "least values": "min minimum мин минимум",
    "greatest values": "max maximum макс максимум",
    "standard deviations": "sd std stdev stddev standarddeviation standardabweichung",
    "counts": "count anzahl",
}
_STATISTIC_BY_NAME = {name: kind for kind, names in _NAMES.items() for name in names.split()}
_STATISTIC_FORMULA = re.compile(
    r"(?:SUM|SUBTOTAL|AVERAGE|MEDIAN|MIN|MAX|STDEV|COUNT)[A-Z.]*\((?:\d+,)?"
    r"(?:\$?([A-Z]+)\$?\d+:\$?\1\$?\d+|\w*\[[^@])"
)
_REMARK = re.compile(r"\s*(?:[*#†`]|(?i:notes?|source)\b|\S+\s+\S+\s+\S|\S+:\s+\S)")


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


def without_remarks(
    rows: list[Row], header: Header, vocabulary: Vocabulary
) -> tuple[list[Row], list[str]]:
    """The rows without footnotes, and a note on those.

    A remark holds no value of an input. It is a sentence alone in its row, or stands at the end
    below an empty row. Any other row may be a design whose values were forgotten.
    """
    titles, body = rows[header.position][1], rows[header.position + 1 :]
    wanted = {i: vocabulary.matches(titles[i])[0].input for i in header.input_columns}

    def is_value(column: int, cell: Any) -> bool:
        if is_empty(cell) or not isinstance(cell, str):
            return not is_empty(cell)
        if numeral(cell) or cell.strip() in wanted[column].labels:
            return True
        return not (wanted[column].numeric or _REMARK.match(cell))

    def has_values(row: Row) -> bool:
        return any(is_value(i, row[1][i]) for i in wanted if i < len(row[1]))

    def is_sentence(row: Row) -> bool:
        filled = [cell for cell in row[1] if not is_empty(cell)]
        return len(titles) > 1 and len(filled) == 1 and bool(_REMARK.match(text_of(filled[0])))

    # With only labels for inputs, nothing tells a sentence from a label.
    if not any(each.numeric is not False for each in wanted.values()) or not any(
        map(has_values, body)
    ):
        return rows, []
    ending = len(body) - len(list(takewhile(lambda row: not has_values(row), reversed(body))))
    gaps = [i for i in range(ending, len(body)) if body[i][0] > body[i - 1][0] + 1]
    remarks = {row[0]: row for row in body if is_sentence(row) and not has_values(row)}
    remarks |= {row[0]: row for row in (body[gaps[0] :] if gaps else ())}
    if not remarks:
        return rows, []
    number, cells = remarks[min(remarks)]
    more = f" and {len(remarks) - 1:,} more like it" if len(remarks) > 1 else ""
    text = shown(" ".join(map(text_of, cells)))
    note = f"Left out as a remark: row {number} ({text}){more}."
    return [row for row in rows if row[0] not in remarks], [note]


def is_statistic(formula: str, column: int) -> bool:
    """Whether a formula sums up cells of its own column, as =AVERAGE(B2:B4) does in column B."""
    found = _STATISTIC_FORMULA.search(formula.upper())
    return found is not None and found[1] in (None, letter(column))


def drop_statistics(
    table: Cells, header: Header, formulas: Collection[tuple[int, int]] = ()
) -> None:
    """Leave out rows of totals or averages.

    They are known by their `formulas`, given as (row number, column), or at the table's end by
    their name and their values.
    """
    numbers = {number for number, _ in formulas}
    computed = {
        row
        for row, number in enumerate(table.row_numbers)
        if number in numbers
        and any((number, i) in formulas for i in header.input_columns)
        and all(
            (number, i) in formulas or not numeral(text_of(table.columns[i][row]))
            for i in header.input_columns
        )
    }
    for row in sorted(computed):
        table.note(f"Row {table.row_numbers[row]} sums up other rows, so it was left out.")
    if computed:
        table.keep_rows([row for row in range(len(table.row_numbers)) if row not in computed])
    _drop_named_statistics(table, header)


def _drop_named_statistics(table: Cells, header: Header) -> None:
    named: dict[int, tuple[str, str]] = {}
    for row in range(len(table.row_numbers) - 1, 0, -1):
        if not (found := _name_of_statistic([cells[row] for cells in table.columns])):
            break
        named[row] = found
    # Designs may be called "min" and "max" too, so the statistics may begin at any of these rows.
    for start in sorted(named):
        if _holds(named[start][1], table, header, start, start):
            break
    else:
        start = len(table.row_numbers)
    left_out = set()
    for row, (word, kind) in sorted(named.items()):
        says = f"Row {table.row_numbers[row]} says {shown(word)}"
        if row >= start and _holds(kind, table, header, row, start):
            table.note(f"{says} and holds {kind}, so it was left out.")
            left_out.add(row)
        else:
            table.note(Caveat(f"{says}, but was taken for a design."))
    if left_out:
        table.keep_rows([row for row in range(len(table.row_numbers)) if row not in left_out])


def _name_of_statistic(cells: Sequence[Any]) -> tuple[str, str] | None:
    for cell in cells:
        if isinstance(cell, str) and (
            kind := _STATISTIC_BY_NAME.get(re.sub(r"\W", "", cell).casefold())
        ):
            return cell, kind
    return None


def _holds(kind: str, table: Cells, header: Header, row: int, designs: int) -> bool:
    """Whether a row holds that statistic of the first `designs` rows."""
    columns = [table.columns[i] for i in header.input_columns]
    agree = [
        _agrees(kind, cells[row], cells[:designs])
        for cells in columns
        if numeral(text_of(cells[row]))
    ]
    # Only a sum tells much by itself: any design may have the least value of one column.
    return any(agree) if kind == "sums" else designs > 1 and all(agree)


def _agrees(kind: str, cell: Any, above: Sequence[Any]) -> bool:
    """To the decimals that the cell has, since a CSV file holds what the sheet showed."""
    decimals = re.search(r"[.,]([0-9]+)\D*$", text_of(cell))
    rounding = 0.5001 * 10.0 ** -len(decimals[1]) if decimals else 0.0
    found = [numeral(text_of(each)) for each in (cell, *above) if not is_empty(each)]
    for reading in ([n and n.point for n in found], [n and n.comma for n in found]):
        stated, *values = [
            each for each in reading if each is not None and math.isfinite(each)
        ] or [0]
        if len(values) + 1 < len(found) or not values or (kind == "sums" and not stated):
            continue
        for function in _STATISTICS[kind]:
            with suppress(ValueError, OverflowError):
                if math.isclose(function(values), stated, abs_tol=rounding):
                    return True
    return False
