"""Makes the parts of a result from the finished cases."""

import functools
import json
import platform
from collections import defaultdict
from collections.abc import Mapping, Sequence
from importlib import metadata
from typing import Any

import numpy as np
import xarray as xr

from explorer.columns import Columns, flattened, repeated, stacked
from explorer.declare.case import Case
from explorer.declare.declaration import Declaration
from explorer.engine.analysis import Analysis
from explorer.engine.case_result import Finished
from explorer.engine.evaluate.evaluator import MOST_FAILURES_KEPT
from explorer.engine.run.run_cases import caveats_on_texts
from explorer.errors import Caveat, Hint
from explorer.record import described
from explorer.results.cube import data_cube, history_cube
from explorer.results.netcdf import FORMAT_VERSION
from explorer.version import __version__

_LIBRARIES = ("numpy", "scipy", "pymoo", "SALib", "xarray", "pandas", "dask", "pint")
_NOTE_KINDS: dict[type, str] = {Caveat: "caveat", Hint: "hint"}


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
