"""Sorts a table's columns into the model's inputs and those that are carried through."""

import re
from collections.abc import Container, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.columns import Columns, element_name, lengths
from explorer.declare.case import Case
from explorer.declare.declaration import Declaration
from explorer.declare.names import RESERVED
from explorer.declare.values import as_column
from explorer.declare.variables import Integer, Vector
from explorer.engine.memory import require_memory
from explorer.errors import Caveat, ExplorerError
from explorer.files import storable
from explorer.spreadsheets.cells import (
    Cells,
    DecimalMark,
    ShownWithUnit,
    is_empty,
    letter,
    numeral,
    shown,
    text_of,
)
from explorer.spreadsheets.headers import Input, Inputs, Match, split_unit, tidy
from explorer.spreadsheets.layout import no_header
from explorer.spreadsheets.sources import read_cells
from explorer.spreadsheets.values import TRUTH, read_single, read_vector
from explorer.status import STATUS_WORDS
from explorer.units.in_tables import is_unit_of

# "design" is a natural title for a column, and the result of `evaluate` does not use it.
_TAKEN = RESERVED - {"design"}
# What else a saved result may hold: a verdict, or a quantity for each constraint.
_COMPUTED = re.compile(r"broken_limits_*|objective(_[0-9]+)?_*|\w+: .*(<|>|==).*")
_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,14}")
_LONGEST_NAME = 200


@dataclass(frozen=True)
class Carried:
    """A column that is no input, and is carried into the result."""

    header: str
    unit: str | None
    values: NDArray
    # Says that it looks like a misspelt input.
    notice: str | None = None


def is_verdict(table: Cells, column: int) -> bool:
    """Whether this is the `feasible` or the `status` of an earlier result."""
    name = tidy(table.headers[column]).casefold()
    if name not in ("feasible", "status"):
        return False
    words = {text_of(cell).strip().casefold() for cell in table.columns[column]} - {""}
    allowed = {*TRUTH, "0", "1"} if name == "feasible" else {*STATUS_WORDS, "0", "1", "2", "3"}
    return bool(words) and words <= allowed


def is_stale(table: Cells, column: int, saved: bool) -> bool:
    """Whether the column tells of an earlier run, like `status` or `margin: stress <= 200`."""
    name = split_unit(tidy(table.headers[column]))[0].casefold()
    return (
        is_verdict(table, column)
        or (saved and (name in _TAKEN or bool(_COMPUTED.fullmatch(name))))
        or (": " in name and name.partition(": ")[0] in _TAKEN)
    )


def name_and_unit(table: Cells, column: int, taken: Container[str]) -> tuple[str, str | None]:
    """A name that NetCDF can hold and that the result does not use otherwise."""
    header = tidy("".join(c if c.isprintable() else " " for c in table.headers[column]))
    name, unit = split_unit(header) if header.endswith("]") else (header, None)
    name = name.replace("/", "_")[:_LONGEST_NAME].strip()
    if name in ("", "."):
        name = f"column_{letter(column)}"
    elif name.startswith("_"):  # as the file's own groups do
        name = f"column{name}"
    elif name in _TAKEN:
        name = f"given_{name}"
    while name in taken:
        name = f"{name}_{letter(column)}"
    return name, unit or table.units.get(column) or _unit_shown(table.columns[column])


def _unit_shown(cells: Any) -> str | None:
    """The unit that the number formats of a whole column show."""
    if isinstance(cells, np.ndarray):
        return None
    units = {
        cell.unit if isinstance(cell, ShownWithUnit) and cell.shown == cell else None
        for cell in cells
        if not is_empty(cell)
    }
    return units.pop() if len(units) == 1 else None


def carried_values(table: Cells, column: int, mark: DecimalMark, saved: bool) -> NDArray:
    """A carried column as numbers if that changes no cell's spelling, and otherwise as text."""
    cells = table.columns[column]
    if isinstance(cells, np.ndarray) and cells.ndim == 1:
        return cells
    if table.kind == "csv":
        cells = _plain_numbers([text_of(cell).strip() for cell in cells], mark) or cells
    kinds = {
        float if isinstance(cell, float) else type(cell) for cell in cells if not is_empty(cell)
    }
    complete = not any(map(is_empty, cells))
    if complete and kinds == {bool}:
        return np.array(cells, dtype=bool)
    if kinds <= {int, float} and all(abs(cell) < 2**53 for cell in cells if type(cell) is int):
        if float in kinds:
            return np.array([np.nan if is_empty(cell) else cell for cell in cells], dtype=float)
        if complete:
            return np.array(cells, dtype=int)
    texts = [storable(text_of(cell)) for cell in cells]
    if not (saved or table.in_memory):
        texts = [text.strip() for text in texts]
    # A result holds every text at the length of the longest.
    advice = f"Shorten the longest text in {table.title(column)}"
    require_memory(len(texts), max(map(len, texts)) // 2, advice)
    return np.array(texts, dtype=object)


def _plain_numbers(texts: list[str], mark: DecimalMark) -> list[Any] | None:
    """The texts as numbers, or None if one would be written differently, as 007 or 1.10 would."""
    numbers: list[Any] = []
    for text in texts:
        if not text or _WHOLE.fullmatch(text):
            numbers.append(int(text) if text else None)
            continue
        try:
            number = float(text.replace(",", "."))
        except ValueError:
            return None
        if repr(number) != text.replace(",", ".") or not (found := numeral(text)):
            return None
        if None not in found[:2] and mark.usual not in text:
            return None
        numbers.append(number)
    return numbers


@dataclass(frozen=True)
class Designs:
    columns: Columns
    carried: dict[str, Carried]
    notes: list[str]


def read_designs(declaration: Declaration, given: Any) -> Designs:
    """The designs in a dict of columns, a DataFrame, or a CSV or xlsx file."""
    inputs = Inputs(declaration)
    if declaration.model.takes_any_input and isinstance(given, Mapping) and "status" not in given:
        names = [name for name in given if isinstance(name, str) and name.isidentifier()]
        inputs = Inputs(declaration, [name for name in names if _is_further_input(name, inputs)])
    table = read_cells(given, inputs)
    verdicts = {h: i for i, h in enumerate(table.headers) if is_verdict(table, i)}
    saved = {"feasible", "status"} <= verdicts.keys()
    # A saved result may hold an undeclared output D beside an input d, so letter case counts.
    exact = saved and declaration.model.outputs is None
    matches = inputs.columns_in(table, exact=exact)
    if not matches:
        raise no_header(table.source, table.headers, inputs)
    if saved:
        _drop_rows_without_design(table, matches, verdicts["status"])
    if not table.row_numbers:
        raise ExplorerError(f"{table.source} has a header but no designs")

    copied = _copied_from_catalogs(matches, declaration)
    matches = {column: match for column, match in matches.items() if column not in copied}
    mark = DecimalMark(table, [i for i, m in matches.items() if m.input.numeric is not False])
    columns, places = {}, {}
    for name, own in _by_input(table, matches).items():
        first, match = next(iter(own.items()))
        if match.element is None:
            values = read_single(table, first, match, mark, saved)
        else:
            values = read_vector(table, own, mark)
        columns[name], places[name] = (
            _with_input_type(table, first, match.input, values, declaration),
            first,
        )
    for name, column in places.items():
        _check_lengths(table, column, name, columns, declaration)
    _compare_with_catalogs(table, places, columns, declaration)
    others = [i for i in range(len(table.headers)) if i not in matches and i not in copied]
    kept = _carry(table, others, inputs, columns, mark, saved)
    return Designs(columns, kept, table.notes)


def _is_further_input(key: str, inputs: Inputs) -> bool:
    return all(match.after_underscore for match in inputs.matches(key))


def _by_input(table: Cells, matches: dict[int, Match]) -> dict[str, dict[int, Match]]:
    """Each input's columns: one, or a vector's in their order."""
    groups: dict[str, dict[int | None, int]] = {}
    for column, match in matches.items():
        group = groups.setdefault(match.input.name, {})
        if match.element in group or (group and None in (match.element, *group)):
            other = group.get(match.element, next(iter(group.values())))
            problem = f"{match.input.name!r} is given twice, here and in {table.title(other)}"
            raise table.error(column, None, f"{problem}; remove one")
        group[match.element] = column
    ordered = {}
    for name, group in groups.items():
        elements = sorted(group, key=lambda element: element or 0)
        for expected, element in enumerate(elements, 1):
            if element not in (None, expected):
                problem = f"the columns of {name!r} count from 1 without gaps"
                raise table.error(group[element], None, f"{problem}; expected {name}_{expected}")
        ordered[name] = {group[element]: matches[group[element]] for element in elements}
    return ordered


def _drop_rows_without_design(table: Cells, matches: dict[int, Match], status: int) -> None:
    """A case in which every design failed has a row in a saved cube, but no values."""
    needed = [table.columns[i] for i, match in matches.items() if match.element in (None, 1)]
    blank = {
        row
        for row, word in enumerate(table.columns[status])
        if word in ("failed", "pending") and any(is_empty(cells[row]) for cells in needed)
    }
    if blank:
        first = table.row_numbers[min(blank)]
        more = f" and {len(blank) - 1:,} more like it" if len(blank) > 1 else ""
        table.notes.append(f"Left out: row {first}{more}, for which the saved run found no design.")
        table.keep_rows([row for row in range(len(table.row_numbers)) if row not in blank])


def _with_input_type(
    table: Cells, column: int, wanted: Input, values: NDArray, declaration: Declaration
) -> NDArray:
    """The column as integers or as floats, whichever the model gets in any other analysis."""
    if values.dtype == object:
        return values
    model, name = declaration.model, wanted.name
    # One fraction makes floats of the whole column, which would cost a plain function every row.
    if isinstance(wanted.kind, Integer) and not (model.vectorized and name in model.valid):
        broken = ~np.isfinite(values) | (values != np.round(values))
        if broken.any():
            row = int(broken.argmax())
            raise table.error(column, row, f"{name!r} takes whole numbers, not {values[row]}")
    typed = as_column(model, name, values, declaration.variables.get(name))
    examples = {
        **model.defaults,
        **declaration.fixed,
        **declaration.cases,
        **declaration.load_cases,
    }.get(name)
    if name in declaration.catalog_columns:
        examples = declaration.catalogs[declaration.catalog_columns[name]].columns[name]
    counts = wanted.kind is None and not wanted.unit and np.asarray(examples).dtype.kind == "i"
    if counts and typed.ndim == 1 and (np.abs(typed) < 2**53).all() and not (typed % 1).any():
        return typed.astype(int)
    return typed


def _check_lengths(
    table: Cells, column: int, name: str, columns: Columns, declaration: Declaration
) -> None:
    """Refuse a forgotten cell at a vector's end. A model with a valid range checks its own."""
    variable, vectors = declaration.variables.get(name), columns[name]
    if not isinstance(variable, Vector) or name in declaration.model.valid:
        return
    follows, nominal = variable.length_inputs, Case(declaration).nominal
    if any(n in declaration.cases and n not in columns for n in follows):
        return
    found = lengths(vectors)
    for row in np.flatnonzero(found < vectors.shape[1]).tolist():
        known = {n: columns[n].item(row) if n in columns else nominal.get(n) for n in follows}
        try:
            length = variable.length(**known) if callable(variable.length) else variable.length
        except Exception:  # the user's rule need not hold outside the variables' ranges
            continue
        if length is not None and found[row] < length:
            empty = element_name(name, found[row])
            problem = f"{empty} is empty, but {name!r} has {length} elements here"
            raise table.error(column, row, problem)


def _copied_from_catalogs(matches: dict[int, Match], declaration: Declaration) -> set[int]:
    """Columns that repeat a catalogue's, and that the study does not use. They may have gaps."""
    given = {match.input.name for match in matches.values()}
    used = {*declaration.model.inputs, *(n for each in declaration.conditions for n in each.names)}
    used |= {name for each in declaration.objectives for name in each.names}
    return {
        column
        for column, match in matches.items()
        if declaration.catalog_columns.get(match.input.name) in given
        and match.input.name not in used
    }


def _compare_with_catalogs(
    table: Cells, places: dict[str, int], columns: Columns, declaration: Declaration
) -> None:
    """Warn of a label that was changed in a saved table, while the values beside it were not."""
    for name, variable in declaration.catalog_columns.items():
        if name not in columns or variable not in columns:
            continue
        listed = declaration.with_catalog_columns({variable: columns[variable]})[name]
        if columns[name].dtype == object or listed.dtype == object:
            differs = columns[name] != listed
        else:
            differs = ~np.isclose(columns[name], listed, rtol=1e-9, atol=0)
        if differs.any():
            row = int(differs.argmax())
            table.note(
                Caveat(
                    f"In row {table.row_numbers[row]}, {name} is {columns[name][row]}, but the "
                    f"catalogue has {listed[row]} for {columns[variable][row]}. The table's values "
                    f"were used; to use the catalogue's, remove {table.title(places[name])}."
                )
            )


def _carry(
    table: Cells, others: list[int], inputs: Inputs, given: Columns, mark: DecimalMark, saved: bool
) -> dict[str, Carried]:
    taken = {*inputs.by_name, *(f"{name}_index" for name in (*given, *inputs.outputs))}
    kept, computed = {}, []
    for column in others:
        header, cells = table.headers[column], table.columns[column]
        if is_stale(table, column, saved):
            computed += [] if saved else [tidy(header)]
            continue
        if is_empty(header) and all(map(is_empty, cells)):
            continue
        exact = saved and inputs.declaration.model.outputs is None
        names = inputs.named(split_unit(tidy(header))[0], exact=exact)
        if outputs := [name for name in names if name in inputs.outputs]:
            computed += outputs[:1]
            continue
        notice: str | None = None
        if resembled := inputs.resembled(header, given):
            name, is_slip = resembled
            if is_slip and table.kind == "dict" and not saved:
                raise ExplorerError(f"unknown input {header!r}; did you mean {name!r}?")
            notice = Caveat(
                f"The column {shown(header)} is no input, so it is only carried through; did you "
                f"mean {name!r}?"
            )
        elif inputs.declaration.model.takes_any_input:
            notice = (
                f"The column {shown(header)} is only carried through; to pass it to the model, "
                "name it in the study's variables or fixed."
            )
        elif fitting := _missing_variables_in_unit_of(header, inputs, given):
            notice = Caveat(
                f"The column {shown(header)} is no input, so it is only carried through; if it "
                f"is {' or '.join(fitting)}, give it that name."
            )
        name, unit = name_and_unit(table, column, taken)
        taken.add(name)
        values = carried_values(table, column, mark, saved)
        kept[name] = Carried(tidy(header), unit, values, notice)
    if computed:
        table.notes.append(computed_anew(computed))
    return kept


def _missing_variables_in_unit_of(header: str, inputs: Inputs, given: Columns) -> list[str]:
    """The variables without a column that a short header such as "t (mm)" may stand for."""
    unit = split_unit(tidy(header))[1]
    missing = [inputs.by_name[name] for name in inputs.declaration.variables if name not in given]
    return [e.name for e in missing if unit and e.unit and is_unit_of(unit, e.unit, e.name)]


def computed_anew(outputs: list[str]) -> str:
    return f"The table's values of outputs were computed anew: {', '.join(outputs)}."
