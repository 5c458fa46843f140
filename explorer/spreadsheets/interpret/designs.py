"""Sorts a table's columns into the model's inputs and those that are carried through."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.columns import Columns, element_name, lengths
from explorer.declare.case import Case
from explorer.declare.declaration import Declaration
from explorer.declare.values import as_column
from explorer.declare.variables import Integer, Vector
from explorer.errors import Caveat, ExplorerError
from explorer.spreadsheets.cells import Cells, is_empty, shown
from explorer.spreadsheets.headers import Input, Inputs, Match, split_unit, tidy
from explorer.spreadsheets.interpret import carried
from explorer.spreadsheets.interpret.carried import Carried
from explorer.spreadsheets.interpret.values import read_single, read_vector
from explorer.spreadsheets.numerals import DecimalMark
from explorer.spreadsheets.read.layout import no_header
from explorer.spreadsheets.read.sources import read_cells
from explorer.units.in_tables import is_unit_of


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
    verdicts = {h: i for i, h in enumerate(table.headers) if carried.is_verdict(table, i)}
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
        if carried.is_stale(table, column, saved):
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
        name, unit = carried.name_and_unit(table, column, taken)
        taken.add(name)
        values = carried.carried_values(table, column, mark, saved)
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
