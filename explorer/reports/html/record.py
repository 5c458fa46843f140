"""How to reproduce a report, from the record that its results carry."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from explorer.reports.common.blocks import Table, number, shown_unit
from explorer.reports.common.view import Meta, ResultView

_MOST_VALUES = 24


@dataclass(frozen=True)
class Record:
    command: str
    study: Table
    runs: Table
    versions: str


def record(results: Mapping[str, ResultView], command: str) -> Record:
    meta = next(iter(results.values())).meta
    runs = [
        [
            each.meta["analysis"],
            _settings(each),
            str(each.meta["seed"]),
            f"{each.meta['evaluations']:,}",
        ]
        for each in results.values()
    ]
    return Record(
        command,
        _study(meta),
        Table("What was run", ["analysis", "settings", "seed", "evaluations"], runs),
        ", ".join(f"{name} {version}" for name, version in meta["versions"].items()),
    )


def _study(meta: Meta) -> Table:
    declaration = meta["declaration"]
    units = declaration["units"]

    def each(key: str, stated: Any, skipped: Any = ()) -> list[str]:
        return [
            f"{name}{stated(value)} {shown_unit(units.get(name))}".strip()
            for name, value in declaration[key].items()
            if name not in skipped and value is not None
        ]

    given = {*declaration["variables"], *declaration["fixed"], *declaration["cases"]}
    given |= {*meta["settings"].get("inputs", ())}
    parts = {
        "model": [declaration["model"]],
        "minimize": declaration["minimize"],
        "maximize": declaration["maximize"],
        "variables": each("variables", lambda value: f": {_variable(value)}"),
        "constraints": [constraint["label"] for constraint in declaration["constraints"]],
        "cases": each("cases", lambda values: f" = {_values(values)}"),
        "fixed": each("fixed", lambda value: f" = {_value(value)}"),
        "uncertain": each("uncertain", lambda text: f": {text}"),
        "defaults": each("defaults", lambda value: f" = {_value(value)}", given),
    }
    rows = [
        [part, ("; " if part == "defaults" else "\n").join(v)] for part, v in parts.items() if v
    ]
    return Table("The study", ["part", "as declared"], rows)


def _variable(variable: Meta) -> str:
    if variable["kind"] == "Vector":
        length = variable["length"]
        size = f"a length that follows {', '.join(length)}" if isinstance(length, list) else length
        return f"a vector of {size}, each {_variable(variable['element'])}"
    if variable["kind"] == "Choice":
        return f"one of {_values(next(v for v in variable.values() if isinstance(v, list)))}"
    kind = "whole numbers, " * (variable["kind"] == "Integer") + "log scale, " * variable.get(
        "log", 0
    )
    return f"{kind}{_value(variable['low'])} to {_value(variable['high'])}"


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
