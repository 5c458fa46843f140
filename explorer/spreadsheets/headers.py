"""Matches a table's headers to the names that it is expected to hold."""

import difflib
import re
import unicodedata
from collections.abc import Container, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from explorer.columns import element_name
from explorer.declare.declaration import Declaration
from explorer.declare.variables import Choice, Variable, Vector
from explorer.errors import ExplorerError
from explorer.spreadsheets.cells import Cells, numeral
from explorer.units.conversion import is_number
from explorer.units.in_tables import is_any_unit, is_unit_of, table_conversion
from explorer.words import quoted

_LONGEST_HEADER = 300
# difflib's likeness of a header to a name: one wrong letter in five, and a looser resemblance.
_MISSPELT, _SIMILAR = 0.8, 0.7
_INVISIBLE = re.compile("[\u200b-\u200f\u202a-\u202e\u2060\ufeff\xad]")
_BRACKETED = re.compile(r"(.*?)[\s,]*(?:\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\))[\s:*]*")
_WIDE_BRACKETS = str.maketrans("（）［］【】", "()[][]")
_SEPARATORS = re.compile(r", | ?/ ?| in | |_")
_ELEMENT = re.compile(r"(.+?)[_ ]?([0-9]{1,5})")


@dataclass(frozen=True)
class Input:
    """What is known of a column beforehand. None stands for "not known"."""

    name: str
    unit: str | None = None
    kind: Variable | None = None
    numeric: bool | None = None
    vector: bool | None = None
    labels: tuple[Any, ...] = ()


@dataclass(frozen=True)
class Match:
    """A header that names an input, or with `element` one number of a vector."""

    input: Input
    unit: str | None
    element: int | None = None
    # As in width_mm. Less sure than brackets: width_in may be the inner width.
    after_underscore: bool = False

    @property
    def label(self) -> str:
        return element_name(self.input.name, None if self.element is None else self.element - 1)


class Vocabulary:
    """The names by which a table's header is found: of inputs, and of outputs beside them."""

    def __init__(self, by_name: dict[str, Input], outputs: Iterable[str] = ()) -> None:
        self.by_name = by_name
        self.outputs = [name for name in dict.fromkeys(outputs) if name not in by_name]
        self._by_key: dict[str, list[str]] = {}
        for name in (*by_name, *self.outputs):
            self._by_key.setdefault(key(name), []).append(name)

    @property
    def sought(self) -> str:
        """What a header must name, for an error's message."""
        return "an input"

    @property
    def words(self) -> list[str]:
        labels = (str(label) for each in self.by_name.values() for label in each.labels)
        return [*self.by_name, *labels]

    def knows_unit(self, wanted: Input) -> bool:
        """Whether a column's unit must fit this input's, and cannot be just any."""
        return wanted.unit is not None

    def named(self, text: str, *, exact: bool = False) -> list[str]:
        """The inputs and outputs that a name may mean."""
        if text in self.by_name or text in self.outputs:
            return [text]
        return [] if exact else self._by_key.get(key(text), [])

    def matches(self, header: str, *, exact: bool = False) -> list[Match]:
        """The inputs that a header may mean: several, if their names differ only in case."""
        header = tidy(header)
        if len(header) > _LONGEST_HEADER:
            return []
        if self.named(header, exact=exact):
            return self._matches(header, None, exact)
        if found := self._matches(*split_unit(header), exact):
            return found
        # Without brackets, only a unit that fits tells "width, mm" from "width, measured".
        for cut in reversed(list(_SEPARATORS.finditer(header))):
            for match in self._matches(header[: cut.start()], None, exact):
                wanted = match.input
                for unit in _spellings(header[cut.end() :]) if wanted.unit else ():
                    if is_unit_of(unit, wanted.unit, wanted.name):
                        return [replace(match, unit=unit, after_underscore=cut[0] == "_")]
        return []

    def columns_in(self, table: Cells, *, exact: bool = False) -> dict[int, Match]:
        """The input that each column holds, in a unit that converts."""
        matches = {}
        for column, header in enumerate(table.headers):
            found = self.matches(header, exact=exact)
            names = self.named(split_unit(tidy(header))[0], exact=exact)
            if len(found) > 1 or (found and len(names) > 1):
                options = quoted(names or [match.input.name for match in found])
                raise table.error(column, None, f"it may mean any of {options}; write one exactly")
            if found:
                matches[column] = self._with_unit(table, column, found[0])
        plain = {m.input.name for m in matches.values() if not m.after_underscore and self._fits(m)}
        matches = {
            column: match
            for column, match in matches.items()
            if not (match.after_underscore and match.input.name in plain)
        }
        whole = {m.input.name for m in matches.values() if m.element is None and self._fits(m)}
        for column, match in list(matches.items()):
            wanted = match.input
            # Beside "width", "width (measured)" and "width_2" are something else.
            is_other = not self._fits(match) or (match.element is not None and not wanted.vector)
            if is_other and wanted.name in whole:
                del matches[column]
            elif match.unit and wanted.numeric is not False and self.knows_unit(wanted):
                try:
                    scale, _ = table_conversion(match.unit, wanted.unit, wanted.name)
                except ExplorerError as error:
                    raise table.error(column, None, error) from None
                if match.after_underscore and scale != 1:
                    table.note(f"In {table.title(column)}, {match.unit!r} was taken for the unit.")
        return matches

    def _fits(self, match: Match) -> bool:
        if match.unit and self.knows_unit(match.input):
            return is_unit_of(match.unit, match.input.unit, match.input.name)
        return not match.unit or is_any_unit(match.unit)

    def _with_unit(self, table: Cells, column: int, match: Match) -> Match:
        beside = table.units.get(column)
        # A pint array is explicit; a DataFrame's attributes may be left over from another table.
        if table.kind == "dict":
            return replace(match, unit=beside or match.unit)
        has_no_unit = match.input.unit is None and self.knows_unit(match.input)
        return replace(match, unit=match.unit or (None if has_no_unit else beside))

    def _matches(self, name: str, unit: str | None, exact: bool) -> list[Match]:
        if names := self.named(name, exact=exact):
            return [Match(self.by_name[n], unit) for n in names if n in self.by_name]
        element = _ELEMENT.fullmatch(name)
        if not element:
            return []
        found = (self.by_name[n] for n in self.named(element[1], exact=exact) if n in self.by_name)
        spelt_out = name == f"{element[1]}_{element[2]}"
        return [
            Match(each, unit, int(element[2]))
            for each in found
            if each.vector or (each.vector is None and spelt_out)
        ]

    def resembled(self, header: str, given: Iterable[str]) -> tuple[str, bool] | None:
        """The input that a header looks like, and whether it is probably a misspelling of it."""
        name = key(split_unit(tidy(header)[:_LONGEST_HEADER])[0])
        words = {key(word) for word in re.split(r"[\W_]+", header[:_LONGEST_HEADER])}
        missing = {key(n): n for n in self.by_name if n not in given}
        every = {key(n): n for n in self.by_name}
        for names in (missing, every):
            if close := difflib.get_close_matches(name, names, n=1, cutoff=_MISSPELT):
                # Beside "width", "width2" may be meant; beside "steps_1", "step_2" is not.
                return names[close[0]], names is missing or bool(
                    self.by_name[names[close[0]]].vector
                )
        for each, original in missing.items():
            extends = len(each) > 2 and name.startswith(each)
            alike = name[:1] == each[:1] and difflib.get_close_matches(
                name, [each], cutoff=_SIMILAR
            )
            if extends or alike or each in words or (len(name) > 2 and name in each):
                return original, False
        return None


class Inputs(Vocabulary):
    """The inputs and outputs of a study."""

    def __init__(self, declaration: Declaration, keywords: Iterable[str] = ()) -> None:
        """`keywords` are further inputs, of a model that takes any."""
        model = declaration.model
        extra = (*declaration.input_names, *declaration.limits, *keywords)
        names = dict.fromkeys((*model.inputs, *sorted(extra)))
        outputs = (*(model.outputs or ()), *declaration.needed_outputs)
        super().__init__({name: _describe(declaration, name) for name in names}, outputs)
        self.declaration = declaration

    @property
    def sought(self) -> str:
        return f"an input of {self.declaration.model.name}"

    def knows_unit(self, wanted: Input) -> bool:
        return True


class AnyNames(Vocabulary):
    """For a table of which nothing is known: any text but an amount may be a header."""

    def __init__(self) -> None:
        super().__init__({})

    def matches(self, header: str, *, exact: bool = False) -> list[Match]:
        name, unit = split_unit(tidy(header))
        return [Match(Input(name), unit)] if name and not numeral(name) else []


def _spellings(unit: str) -> list[str]:
    """What the end of a header may stand for: in a name, N_mm is N/mm or N*mm."""
    if "_" not in unit:
        return [unit]
    divided = unit.replace("_per_", "/")
    return [unit, divided.replace("_", "/"), divided.replace("_", "*")]


def tidy(header: str) -> str:
    """A text without invisible characters, surplus spaces and East Asian wide brackets."""
    visible = _INVISIBLE.sub("", unicodedata.normalize("NFC", header))
    return " ".join(visible.translate(_WIDE_BRACKETS).split())


def key(name: str) -> str:
    """A name without its letter case, spaces and underscores."""
    return re.sub(r"[\s_\-:*#]+", "", unicodedata.normalize("NFKC", name).casefold())


def split_unit(header: str) -> tuple[str, str | None]:
    """The name and the unit of a header.

    >>> split_unit("width (cm)"), split_unit("width")
    (('width', 'cm'), ('width', None))
    """
    match = _BRACKETED.fullmatch(header) if len(header) <= _LONGEST_HEADER else None
    if not match or not match[1]:
        return header, None
    return match[1], (match[2] or match[3] or "").strip() or None


def output_in(header: str, outputs: Iterable[str], arrays: Container[str]) -> str | None:
    """The output of which a header names a value, an element or a load case.

    >>> [output_in(h, ["mass", "stress"], ["stress"]) for h in ("Stress_2: down [MPa]", "mass_2")]
    ['stress', None]
    """
    by_key = {key(name): name for name in outputs}
    whole = split_unit(header)[0]
    for name in (whole, whole.partition(": ")[0]):
        if key(name) in by_key:
            return by_key[key(name)]
        element = _ELEMENT.fullmatch(name)
        if element and by_key.get(key(element[1]), "") in arrays:
            return by_key[key(element[1])]
    return None


def _describe(declaration: Declaration, name: str) -> Input:
    model, unit = declaration.model, declaration.unit(name)
    kinds = [k for k in (declaration.variables.get(name), model.valid.get(name)) if k is not None]
    examples = [option for kind in kinds if isinstance(kind, Choice) for option in kind.options]
    grids = declaration.cases | declaration.load_cases
    examples += grids[name].tolist() if name in grids else []
    if name in declaration.catalog_columns:
        examples += declaration.catalogs[declaration.catalog_columns[name]].columns[name].tolist()
    examples += [source.get(name) for source in (declaration.fixed, declaration.means)]
    examples = [each for each in (*examples, model.defaults.get(name)) if each is not None]
    if any(isinstance(each, bool) for each in examples):
        examples += [True, False]
    labels = tuple(dict.fromkeys(each for each in examples if isinstance(each, str | bool)))
    numeric: bool | None = True if unit else None
    vector = None
    if kinds:
        vector = isinstance(kinds[0], Vector)
        numeric = not isinstance(kinds[0], Choice) or kinds[0].numeric
    elif examples:
        vector = isinstance(examples[0], list | tuple | np.ndarray)
        numeric = True if vector or is_number(examples[0]) else False if labels else numeric
    return Input(name, unit, kinds[0] if kinds else None, numeric, vector, labels)
