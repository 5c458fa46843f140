"""How to reproduce a report, from the record that its results carry."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from explorer.declare.variables import Choice, Integer, Variable, Vector
from explorer.record import Record
from explorer.reports.common.view import ResultView, Table
from explorer.words import number, shown_unit

_MOST_VALUES = 24


@dataclass(frozen=True)
class Reproduction:
    command: str
    studies: list[Table]
    runs: Table
    versions: str


def reproduction(results: Sequence[ResultView], command: str) -> Reproduction:
    records = [each._record for each in results]
    several = len({record.name for record in records}) > 1
    runs = [
        [
            f"{record.name}: {record.analysis}" if several else record.analysis,
            _settings(each),
            str(record.seed),
            f"{record.evaluations:,}",
        ]
        for each, record in zip(results, records, strict=True)
    ]
    studies: list[Table] = []
    for record in records:
        if (
            study := _study(record, f"The study {record.name}" if several else "The study")
        ) not in studies:
            studies.append(study)
    return Reproduction(
        command,
        studies,
        Table("What was run", ["analysis", "settings", "seed", "evaluations"], runs),
        ", ".join(f"{name} {version}" for name, version in records[0].versions.items()),
    )


def _study(record: Record, title: str) -> Table:
    def each(values: Mapping[str, Any], stated: Any, skipped: Any = ()) -> list[str]:
        return [
            f"{name}{stated(value)} {shown_unit(record.units.get(name))}".strip()
            for name, value in values.items()
            if name not in skipped and value is not None
        ]

    given = {*record.variables, *record.fixed, *record.cases, *record.load_cases}
    given |= {*record.catalog_columns}
    given |= set() if record.is_scatter else {*record.settings.get("inputs", ())}
    ranges = {n: _variable(v, record.length_inputs.get(n)) for n, v in record.variables.items()}
    parts = {
        "model": [record.model],
        "minimize": [record.spelled(name) for name in record.minimize],
        "maximize": [record.spelled(name) for name in record.maximize],
        "variables": each(ranges, lambda text: f": {text}"),
        "constraints": [constraint.label for constraint in record.constraints],
        "rules": [rule.label for rule in record.rules],
        "load cases": each(record.load_cases, lambda values: f" = {_values(values)}"),
        "cases": each(record.cases, lambda values: f" = {_values(values)}"),
        "fixed": each(record.fixed, lambda value: f" = {_value(value)}"),
        "uncertain": each(record.uncertain, lambda text: f": {text}"),
        "correlation": [f"{a} and {b}: {r:g}" for a, b, r in record.correlation],
        "defaults": each(record.defaults, lambda value: f" = {_value(value)}", given),
    }
    rows = [
        [part, ("; " if part == "defaults" else "\n").join(v)] for part, v in parts.items() if v
    ]
    return Table(title, ["part", "as declared"], rows)


def _variable(variable: Variable, length_inputs: list[str] | None = None) -> str:
    if isinstance(variable, Vector):
        size = variable.length or f"a length that follows {', '.join(length_inputs or ())}"
        return f"a vector of {size}, each {_variable(variable.element)}"
    if isinstance(variable, Choice):
        return f"one of {_values(variable.options)}"
    span = f"{_value(variable.low)} to {_value(variable.high)}"
    if isinstance(variable, Integer):
        return f"whole numbers, {span}"
    if variable.step:
        return f"{span} in steps of {_value(variable.step)}"
    return f"log scale, {span}" if variable.log else span


def _value(value: Any) -> str:
    return f"[{_values(value)}]" if isinstance(value, list) else number(value, 12)


def _values(values: Any) -> str:
    if len(values) <= _MOST_VALUES:
        return ", ".join(map(_value, list(values)))
    first = ", ".join(map(_value, list(values[:3])))
    return f"{len(values):,} values: {first}, ..., {_value(values[-1])}"


def _settings(result: ResultView) -> str:
    settings, data = dict(result._record.settings), result.data
    lines = []
    if result._record.analysis == "sweep":
        for name in settings.pop("inputs"):
            unit = shown_unit(data[name].attrs.get("units"))
            lines.append(f"{name} = {_values(data[name].values)} {unit}".strip())
    units = result._record.units
    for name, value in settings.items():
        if isinstance(value, dict):
            value = ", ".join(
                f"{n} = {_value(v)} {shown_unit(units.get(n))}".strip() for n, v in value.items()
            )
        if value is not None and value is not False and value not in ("", []):
            lines.append(f"{name}: {_values(value) if isinstance(value, list) else _value(value)}")
    return "\n".join(lines) or "the defaults"
