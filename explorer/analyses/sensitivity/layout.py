"""Lays out one case's indices as the arrays of a result."""

import numpy as np

from explorer.analyses.sensitivity.method import Estimate, Method
from explorer.analyses.sensitivity.sampler import Sampler
from explorer.columns import free_name
from explorer.engine.case_result import CaseResult, Field
from explorer.engine.evaluate.evaluator import Evaluator

_DIMS = ("output", "input", "input_2")
# Beside the methods' indices.
NAMES = {*_DIMS, "output_unit", "sample_size", "output_mean", "output_std"}
NAMES |= {"constant", "missing_share"}


def evaluations(evaluator: Evaluator) -> Field:
    return Field((), evaluator.count, "", "evaluations of the model")


def laid_out(sampler: Sampler, method: Method, estimate: Estimate) -> CaseResult:
    sample, labels, along = estimate.sample, sampler.labels, _DIMS[:1]
    cases = sampler.evaluator.case.declaration.cases
    data = {}
    for name, long_name in method.long_names.items():
        values = estimate.indices[name]
        unit = None if "output's unit" in long_name else ""
        data[free_name(name, cases)] = Field(_DIMS[: values.ndim], values, unit, long_name)
    data |= {
        "output_mean": Field(along, sample.mean, None, "mean, in the output's unit"),
        "output_std": Field(along, sample.std, None, "standard deviation, in the output's unit"),
        "constant": Field(along, sample.constant, "", "constant up to round-off"),
        "missing_share": Field(along, sample.missing, "", "share of designs without a value"),
        "sample_size": Field((), estimate.n, "", "the method's n"),
        "evaluations": evaluations(sampler.evaluator),
    }

    def texts(dim: str, values: list[str], long_name: str) -> Field:
        return Field((dim,), np.array(values, dtype=object), None, long_name)

    inputs = list(method.space.groups)
    coords = {
        "output": texts("output", sample.names, "output"),
        "output_unit": texts("output", list(map(labels.unit, sample.names)), "unit of the output"),
        "input": texts("input", inputs, "input"),
    }
    if "S2" in data:
        coords["input_2"] = texts("input_2", inputs, "second input")
    if any(arrays := list(map(labels.array, sample.names))):
        positions = np.array(list(map(labels.position, sample.names)), dtype=float)
        coords[free_name("output_array", cases)] = texts("output", arrays, "array of the element")
        coords[free_name("output_position", cases)] = Field(
            along, positions, None, "mean abscissa of the element, or its number"
        )
    return CaseResult(data, coords)
