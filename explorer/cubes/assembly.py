"""Makes the parts of a result from the finished cases: the cube, the record, and the runs.

Cases are joined by index, since floats that print alike may differ.
"""

import functools
import json
import math
import platform
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from importlib import metadata
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from explorer.columns import Columns, flattened, repeated, stacked, tabular, with_flags
from explorer.cubes.netcdf import FORMAT_VERSION
from explorer.declare.case import Case
from explorer.declare.declaration import Declaration
from explorer.engine.analysis import Analysis
from explorer.engine.case_result import Field, Finished, quantity
from explorer.engine.evaluate.evaluation import Evaluation, Listed
from explorer.engine.evaluate.evaluator import MOST_FAILURES_KEPT
from explorer.engine.evaluate.run_log import lowest, most_runs, ranks
from explorer.engine.run.run_cases import caveats_on_texts
from explorer.errors import Caveat, ExplorerError, Hint
from explorer.files import storable
from explorer.record import described
from explorer.runs import NO_RUNS, Runs
from explorer.status import FAILED, PENDING, STATUS_WORDS
from explorer.version import __version__

_LIBRARIES = ("numpy", "scipy", "pymoo", "SALib", "xarray", "pandas", "dask", "pint")
_NOTE_KINDS: dict[type, str] = {Caveat: "caveat", Hint: "hint"}
Fields = dict[str, Field]
# A longer fixed vector is a table of data, and would only swamp the columns that vary.
_LONGEST_FIXED = 100


def assemble(
    declaration: Declaration, analysis: Analysis, seed: int, cases: Sequence[Finished]
) -> tuple[xr.Dataset, xr.Dataset, Columns]:
    """The cube, the history and the table of failures."""
    cases = sorted(cases, key=lambda case: case.number)
    data = data_cube(declaration, cases)
    data.attrs = attributes(declaration, analysis, seed, cases)
    return data, history_cube(declaration, cases), failure_columns(declaration, cases)


def attributes(
    declaration: Declaration, analysis: Analysis, seed: int, cases: Sequence[Finished]
) -> dict[str, Any]:
    """The root attributes. They hold no time, path or host, so equal runs give equal files."""
    meta = {
        "analysis": analysis.kind,
        "name": declaration.name,
        "declaration": described(declaration),
        "settings": analysis.settings(),
        "seed": seed,
        "evaluations": sum(case.evaluations for case in cases),
        "failed": sum(case.failure_count for case in cases),
        "complete": sum(case.complete for case in cases) == declaration.case_count,
        "notes": _notes(declaration, cases),
        "versions": _versions(),
        **_facts(declaration, cases),
    }
    return _as_attributes(meta)


def without_analysis(model: Mapping[str, Any]) -> tuple[xr.Dataset, xr.Dataset, Columns]:
    """The parts of an empty result, for a checkpoint that has only the runs of this model."""
    name = model.get("model", "model")
    note = "This checkpoint holds no readable result yet. Its stored runs are in `runs`."
    meta = {
        "analysis": "checkpoint",
        "name": name,
        "declaration": {
            "model": name,
            **{key: model.get(key, {}) for key in ("defaults", "units")},
        },
        "settings": {},
        "seed": 0,
        "evaluations": 0,
        "failed": 0,
        "complete": False,
        "notes": [{"text": note, "cases": None}],
        "versions": _versions(),
    }
    return xr.Dataset(attrs=_as_attributes(meta)), xr.Dataset(), {"message": np.empty(0, dtype=str)}


def _as_attributes(meta: Mapping[str, Any]) -> dict[str, Any]:
    # NetCDF attributes cannot hold dicts, None or booleans, so all of it is one JSON text.
    return {"format_version": FORMAT_VERSION, "explorer": json.dumps(meta, default=_item)}


def failure_columns(declaration: Declaration, cases: Sequence[Finished]) -> Columns:
    """One row for each failed design that is kept; a vector is spread over `name_1`, ..."""
    parts, messages, room = [], [], MOST_FAILURES_KEPT
    for case in cases:
        for batch in case.failures:
            if count := min(len(batch.messages), room):
                values = Case(declaration, case.number).values
                own = {name: column[:count] for name, column in batch.columns.items()}
                parts.append(repeated(values, count) | own)
                messages.append(batch.messages[:count])
                room -= count
    if not parts:
        names = [name for name in (*declaration.cases, *declaration.variables) if name != "message"]
        return {name: np.empty(0) for name in names} | {"message": np.empty(0, dtype=str)}
    columns = flattened(stacked(parts, list(map(len, messages))))
    inputs = {"message_input" if name == "message" else name: c for name, c in columns.items()}
    return inputs | {"message": np.concatenate(messages)}


def _notes(declaration: Declaration, cases: Sequence[Finished]) -> list[dict[str, Any]]:
    """Each distinct note, with the numbers of its cases, or None if it holds for all."""
    found = defaultdict(list)
    general = [*declaration.model.notes, *declaration.notes, *caveats_on_texts(declaration, cases)]
    for case in cases:
        notes = [*general, *case.result.notes]
        if case.complete and case.all_failed:
            notes.append(f"Every design that was tried failed: {case.failures[0].messages[0]}")
        for text in dict.fromkeys(notes):
            found[text].append(case.number)
    return [
        {"text": str(text), "cases": None if len(numbers) == declaration.case_count else numbers}
        | ({"kind": _NOTE_KINDS[type(text)]} if type(text) in _NOTE_KINDS else {})
        for text, numbers in found.items()
    ]


def _facts(declaration: Declaration, cases: Sequence[Finished]) -> dict[str, Any]:
    """What the analysis put in each case's `meta`; with cases, as lists in their order."""
    facts: dict[str, list[Any]] = defaultdict(lambda: [None] * declaration.case_count)
    for case in cases:
        for key, value in case.result.meta.items():
            facts[key][case.number] = value
    return {key: values if declaration.cases else values[0] for key, values in facts.items()}


@functools.cache
def _versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in _LIBRARIES}
    return {"explorer": __version__, "python": platform.python_version(), **libraries}


def _item(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def data_cube(declaration: Declaration, cases: Sequence[Finished]) -> xr.Dataset:
    """The cube of the cases' data. It empties them as it goes, to need little more memory."""
    given_up = [case.number for case in cases if case.complete and case.all_failed]
    without_status = [case.number for case in cases if "status" not in case.result.data]
    data = _cube(
        declaration,
        {case.number: case.result.data for case in cases},
        {case.number: case.result.coords for case in cases},
    )
    if "status" in data:
        cells = data["status"].values.reshape(declaration.case_count, -1)
        cells[sorted({*given_up} & {*without_status})] = FAILED
    return data


def history_cube(declaration: Declaration, cases: Sequence[Finished]) -> xr.Dataset:
    histories = {case.number: case.result.history for case in cases}
    return _cube(declaration, histories, {}) if any(histories.values()) else xr.Dataset()


def case_coords(declaration: Declaration) -> Fields:
    return {name: quantity(declaration, name, (name,), v) for name, v in declaration.cases.items()}


def load_coords(declaration: Declaration) -> Fields:
    loads = declaration.load_cases
    return {name: quantity(declaration, name, (name,), values) for name, values in loads.items()}


def as_variable(name: str, field: Field) -> xr.Variable:
    units = {None: "", "": "1"}.get(field.units, field.units)
    attrs: dict[str, Any] = {"units": units, "long_name": field.long_name or name}
    if name == "status":
        attrs["flag_values"] = np.arange(len(STATUS_WORDS), dtype=np.int8)
        attrs["flag_meanings"] = " ".join(STATUS_WORDS)
    values = with_flags(np.asarray(field.values))
    if values.dtype == object:
        if any("\0" in str(each) for each in set(values.flat)):
            values = np.frompyfunc(storable, 1, 1)(values)
        values = np.asarray(values, dtype=str)
    return xr.Variable(field.dims, values, attrs)


def _cube(
    declaration: Declaration, data: Mapping[int, Fields], coords: Mapping[int, Fields]
) -> xr.Dataset:
    _match_arrays(data)
    labels = _labels(coords)
    sizes = {dim: len(union) for dim, union in labels.items()}
    for fields in (*data.values(), *coords.values()):
        for field in fields.values():
            for dim, size in zip(field.dims, np.shape(field.values), strict=True):
                sizes[dim] = max(size, sizes.get(dim, 0))
    names = dict.fromkeys(name for fields in data.values() for name in fields)
    for name in declaration.cases.keys() & {*names, *sizes} | declaration.load_cases.keys() & names:
        raise ExplorerError(f"the case {name!r} has a name that this result uses; rename it")
    for name in names.keys() & sizes.keys():
        raise ExplorerError(f"{name!r} is a dimension of this result; rename it")

    def place(number: int, field: Field) -> tuple[Any, ...]:
        """Where a case's array goes among the sizes of all cases."""
        own = coords.get(number, {})
        if not any(dim in labels and dim in own for dim in field.dims):
            return tuple(slice(size) for size in np.shape(field.values))
        return np.ix_(
            *(
                np.array([labels[dim][label] for label in own[dim].values], dtype=int)
                if dim in labels and dim in own
                else np.arange(size)
                for dim, size in zip(field.dims, np.shape(field.values), strict=True)
            )
        )

    def joined(parts: Mapping[int, Field], cells: int) -> NDArray:
        first = next(iter(parts.values()))
        shape = tuple(sizes[dim] for dim in first.dims)
        if cells == declaration.case_count == 1 and np.shape(first.values) == shape:
            return np.asarray(first.values)[None]
        whole = len(parts) >= cells and all(np.shape(p.values) == shape for p in parts.values())
        values = _blank((cells, *shape), parts.values(), padded=not whole)
        for number, part in parts.items():
            values[(number % cells, *place(number, part))] = np.asarray(part.values)[()]
        return values

    variables = {}
    for name in names:
        parts = {number: fields.pop(name) for number, fields in data.items() if name in fields}
        first, values = next(iter(parts.values())), joined(parts, declaration.case_count)
        dims, shape = (*declaration.cases, *first.dims), declaration.shape + values.shape[1:]
        variables[name] = as_variable(
            name, Field(dims, values.reshape(shape), first.units, first.long_name)
        )
    loads = {name: each for name, each in load_coords(declaration).items() if name in sizes}
    all_coords = case_coords(declaration) | loads
    for name in dict.fromkeys(name for fields in coords.values() for name in fields):
        parts = {number: fields[name] for number, fields in coords.items() if name in fields}
        first = next(iter(parts.values()))
        all_coords[name] = Field(first.dims, joined(parts, 1)[0], first.units, first.long_name)
    return xr.Dataset(variables, {n: as_variable(n, field) for n, field in all_coords.items()})


def _match_arrays(data: Mapping[int, Fields]) -> None:
    """Give an array output its dimension in the cases where it had one element only."""
    dims: dict[str, tuple[str, ...]] = {}
    for fields in data.values():
        for name, field in fields.items():
            if len(field.dims) >= len(dims.get(name, ())):
                dims[name] = field.dims
    for fields in data.values():
        for name, field in fields.items():
            if field.dims == dims[name][:-1] != dims[name]:
                fields[name] = replace(
                    field, dims=dims[name], values=np.asarray(field.values)[..., None]
                )


def _labels(coords: Mapping[int, Fields]) -> dict[str, dict[str, int]]:
    """For each dimension of text that differs between cases, the place of every label."""
    found: dict[str, dict[tuple[str, ...], None]] = {}
    for fields in coords.values():
        for name, field in fields.items():
            if field.dims == (name,) and np.asarray(field.values).dtype.kind in "OU":
                found.setdefault(name, {})[tuple(field.values)] = None
    return {
        name: {label: i for i, label in enumerate(dict.fromkeys(sum(by_size, ())))}
        for name, lists in found.items()
        if len(by_size := sorted(lists, key=len, reverse=True)) > 1
    }


def _blank(shape: tuple[int, ...], parts: Any, *, padded: bool) -> NDArray:
    dtypes = {np.asarray(part.values).dtype for part in parts}
    if any(dtype.kind in "OU" for dtype in dtypes):
        return np.full(shape, "", dtype=object)
    dtype = np.result_type(*dtypes)
    if not padded:
        return np.empty(shape, dtype)
    if dtype.kind == "b" or dtype == np.int8:  # flags and codes
        return np.full(shape, PENDING, dtype)
    return np.full(shape, math.nan)


def runs_of_cases(declaration: Declaration, cases: Sequence[Finished]) -> Callable[[], Runs]:
    """Makes the table when it is asked for, since a quick model's runs are seldom looked at."""
    logs = {case.number: case.runs for case in sorted(cases, key=lambda case: case.number)}
    return functools.partial(_joined, declaration, logs, sum(case.evaluations for case in cases))


def _joined(declaration: Declaration, logs: dict[int, Runs], total: int) -> Runs:
    logs = _thinned({number: runs for number, runs in logs.items() if len(runs)})
    if not logs:
        return NO_RUNS
    varied = dict.fromkeys(name for runs in logs.values() for name in runs.inputs)
    inputs = [_with_constants(Case(declaration, n), runs, varied) for n, runs in logs.items()]
    counts = [len(runs) for runs in logs.values()]
    state = np.concatenate([runs.status for runs in logs.values()])
    given, outputs = stacked(inputs, counts), stacked([r.outputs for r in logs.values()], counts)
    # Each row is one call, so its load case is an input like any other.
    one_load = Case(replace(declaration, load_cases={}))
    status = Evaluation(one_load, Listed(given, len(state)), outputs, state).status
    return Runs.of(given, outputs, status=status, total=total, units=declaration.units)


def _thinned(logs: dict[int, Runs]) -> dict[int, Runs]:
    if not logs:
        return logs
    width = max(sum(each[0].size for each in runs.outputs.values()) for runs in logs.values())
    all_ranks = np.concatenate([ranks(runs.numbers, number) for number, runs in logs.items()])
    kept = np.zeros(len(all_ranks), dtype=bool)
    kept[lowest(all_ranks, most_runs(width))] = True
    shares = np.split(kept, np.cumsum([len(runs) for runs in logs.values()])[:-1])
    return {
        number: runs if share.all() else runs.take(np.flatnonzero(share))
        for (number, runs), share in zip(logs.items(), shares, strict=True)
        if share.any()
    }


def _with_constants(case: Case, runs: Runs, varied: dict[str, None]) -> Columns:
    """The case's values, then the inputs that varied, then the others that the study sets."""
    names = [*case.values, *varied, *case.constants]
    limits = case.declaration.withheld - {*case.values, *varied}
    constants = {
        name: value
        for name, value in tabular({name: case.nominal.get(name) for name in names}).items()
        if np.size(value) <= _LONGEST_FIXED and name not in limits
    }
    columns = repeated(constants, len(runs)) | runs.inputs
    return {name: columns[name] for name in names if name in columns}
