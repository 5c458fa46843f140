"""`--set NAME=VALUE`: a study with some inputs held at other values."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from explorer.declare.distributions import LogNormal, Normal
from explorer.declare.variables import CatalogRows, Choice
from explorer.errors import ExplorerError
from explorer.study import Study


def with_settings(study: Study, settings: Iterable[str]) -> Study:
    """Fix each input, in place of its fixed value, its range, its cases or its load cases."""
    values = {}
    for setting in settings:
        name, equals, text = (part.strip() for part in setting.partition("="))
        if not (name and equals and text):
            raise ExplorerError(f"--set takes NAME=VALUE, such as speed=1.1, not {setting!r}")
        if name in values:
            raise ExplorerError(f"--set gives {name!r} twice")
        values[name] = text if _takes_labels(study, name) else _value(text)
    if not values:
        return study
    uncertain = dict(study.uncertain)
    for name in uncertain.keys() & values.keys():
        # Otherwise reliability would be taken about the old value.
        if uncertain[name].mean is None:  # it follows the value by itself
            continue
        if not isinstance(uncertain[name], Normal | LogNormal):
            raise ExplorerError(
                f"--set cannot move {name!r}, whose distribution is {uncertain[name]}; change it "
                "in the study file"
            )
        uncertain[name] = type(uncertain[name])(std=uncertain[name].std)
    variables = {name: each for name, each in study.variables.items() if name not in values}
    for name, each in study.variables.items():
        if name in values and isinstance(
            each, CatalogRows
        ):  # its label alone would bring no columns
            variables[name] = _one_row(each, name, values.pop(name))
    grids = {"cases": study.cases, "load_cases": study.load_cases}
    return study.replace(
        fixed={**study.fixed, **values},
        variables=variables,
        uncertain=uncertain,
        **{
            kind: {n: v for n, v in grid.items() if n not in values} for kind, grid in grids.items()
        },
    )


def _one_row(catalog: CatalogRows, name: str, label: Any) -> CatalogRows:
    row = catalog.places(name, np.array([label], dtype=object))
    columns = {column: values[row] for column, values in catalog.columns.items()}
    return CatalogRows([catalog.options[row[0]]], columns, catalog.units)


def _takes_labels(study: Study, name: str) -> bool:
    variable = study.variables.get(name)
    examples = [study.model.defaults.get(name), study.fixed.get(name), *study.cases.get(name, ())]
    examples += study.load_cases.get(name, ())
    examples += variable.options if isinstance(variable, Choice) else ()
    return any(isinstance(example, str) for example in examples)


def _value(text: str) -> Any:
    if text.startswith("[") and text.endswith("]"):
        return [_value(part.strip()) for part in text[1:-1].split(",")]
    for read in (int, float):
        with suppress(ValueError):
            return read(text)
    return {"true": True, "false": False}.get(text.lower(), text)
