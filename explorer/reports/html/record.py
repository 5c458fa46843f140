"""How to reproduce a report, from the record that its results carry."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from explorer.reports.common.blocks import Table
from explorer.reports.common.designs import is_scatter
from explorer.reports.common.quantities import catalog_columns, load_dims, spelled
from explorer.reports.common.view import Meta, ResultView
from explorer.words import number, shown_unit

_MOST_VALUES = 24


@dataclass(frozen=True)
class Record:
    command: str
    studies: list[Table]
    runs: Table
    versions: str


def record(results: Sequence[ResultView], command: str) -> Record:
    metas = [each.meta for each in results]
    several = len({meta["name"] for meta in metas}) > 1
    runs = [
        [
            f"{meta['name']}: {meta['analysis']}" if several else meta["analysis"],
            _settings(each),
            str(meta["seed"]),
            f"{meta['evaluations']:,}",
        ]
        for each, meta in zip(results, metas, strict=True)
    ]
    studies: list[Table] = []
    for meta in metas:
        if (
            study := _study(meta, f"The study {meta['name']}" if several else "The study")
        ) not in studies:
            studies.append(study)
    return Record(
        command,
        studies,
        Table("What was run", ["analysis", "settings", "seed", "evaluations"], runs),
        ", ".join(f"{name} {version}" for name, version in metas[0]["versions"].items()),
    )


def _study(meta: Meta, title: str) -> Table:
    declaration = meta["declaration"]
    units = declaration["units"]

    def each(key: str, stated: Any, skipped: Any = ()) -> list[str]:
        return [
            f"{name}{stated(value)} {shown_unit(units.get(name))}".strip()
            for name, value in declaration.get(key, {}).items()
            if name not in skipped and value is not None
        ]

    given = {*declaration["variables"], *declaration["fixed"], *declaration["cases"]}
    given |= {*load_dims(meta), *catalog_columns(meta)}
    given |= set() if is_scatter(meta) else {*meta["settings"].get("inputs", ())}
    parts = {
        "model": [declaration["model"]],
        "minimize": [spelled(meta, name) for name in declaration["minimize"]],
        "maximize": [spelled(meta, name) for name in declaration["maximize"]],
        "variables": each("variables", lambda value: f": {_variable(value)}"),
        "constraints": [constraint["label"] for constraint in declaration["constraints"]],
        "rules": [rule["label"] for rule in declaration.get("rules", ())],
        "load cases": each("load_cases", lambda values: f" = {_values(values)}"),
        "cases": each("cases", lambda values: f" = {_values(values)}"),
        "fixed": each("fixed", lambda value: f" = {_value(value)}"),
        "uncertain": each("uncertain", lambda text: f": {text}"),
        "correlation": [f"{a} and {b}: {r:g}" for a, b, r in declaration.get("correlation", ())],
        "defaults": each("defaults", lambda value: f" = {_value(value)}", given),
    }
    rows = [
        [part, ("; " if part == "defaults" else "\n").join(v)] for part, v in parts.items() if v
    ]
    return Table(title, ["part", "as declared"], rows)


def _variable(variable: Meta) -> str:
    if variable["kind"] == "Vector":
        length = variable["length"]
        size = f"a length that follows {', '.join(length)}" if isinstance(length, list) else length
        return f"a vector of {size}, each {_variable(variable['element'])}"
    if "options" in variable:
        return f"one of {_values(variable['options'])}"
    span = f"{_value(variable['low'])} to {_value(variable['high'])}"
    if variable["kind"] == "Integer":
        return f"whole numbers, {span}"
    if variable.get("step"):
        return f"{span} in steps of {_value(variable['step'])}"
    return f"log scale, {span}" if variable.get("log") else span


def _value(value: Any) -> str:
    return f"[{_values(value)}]" if isinstance(value, list) else number(value, 12)


def _values(values: Any) -> str:
    if len(values) <= _MOST_VALUES:
        return ", ".join(map(_value, list(values)))
    first = ", ".join(map(_value, list(values[:3])))
    return f"{len(values):,} values: {first}, ..., {_value(values[-1])}"


def _settings(result: ResultView) -> str:
    settings, data = dict(result.meta["settings"]), result.data
    lines = []
    if result.meta["analysis"] == "sweep":
        for name in settings.pop("inputs"):
            unit = shown_unit(data[name].attrs.get("units"))
            lines.append(f"{name} = {_values(data[name].values)} {unit}".strip())
    units = result.meta["declaration"]["units"]
    for name, value in settings.items():
        if isinstance(value, dict):
            value = ", ".join(
                f"{n} = {_value(v)} {shown_unit(units.get(n))}".strip() for n, v in value.items()
            )
        if value is not None and value is not False and value not in ("", []):
            lines.append(f"{name}: {_values(value) if isinstance(value, list) else _value(value)}")
    return "\n".join(lines) or "the defaults"
