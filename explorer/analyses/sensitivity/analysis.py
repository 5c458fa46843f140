"""Checks a request for sensitivity, runs the method on one case, and lays out its result."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from explorer.analyses.point import Point
from explorer.analyses.sensitivity.delta import Delta
from explorer.analyses.sensitivity.fast import Fast
from explorer.analyses.sensitivity.input_space import ScatterSpace, VariableSpace
from explorer.analyses.sensitivity.method import Method
from explorer.analyses.sensitivity.morris import Morris
from explorer.analyses.sensitivity.notes import on_outputs
from explorer.analyses.sensitivity.pawn import Pawn
from explorer.analyses.sensitivity.saltelli import RESAMPLES, index_count
from explorer.analyses.sensitivity.sampler import SMALLER_N, Estimate, Sampler
from explorer.analyses.sensitivity.sobol import SecondOrderSobol, Sobol
from explorer.declare.case import Case
from explorer.declare.declaration import Declaration
from explorer.engine.analysis import Analysis
from explorer.engine.case_result import CaseResult, Field
from explorer.engine.evaluate.evaluator import Evaluator
from explorer.engine.memory import require_memory
from explorer.errors import ExplorerError, unknown, whole_number

METHODS: dict[str, type[Method]] = {
    "sobol": Sobol,
    "morris": Morris,
    "fast": Fast,
    "pawn": Pawn,
    "delta": Delta,
}
_MOST_N = 2**30  # the length of the Sobol sequence
_CASES_CHECKED_AHEAD = 1_000
_LAYOUT = {"output", "input", "input_2", "output_unit", "sample_size"}
_OF_AN_OUTPUT = {"output_mean", "output_std", "constant", "missing_share"}


@dataclass(frozen=True)
class Sensitivity(Analysis):
    kind = "sensitivity"
    iterative = False
    method: str
    n: int | None
    outputs: tuple[str, ...] | None
    points: tuple[Point, ...] | None
    second_order: bool
    seed: int

    def __call__(self, evaluator: Evaluator) -> CaseResult:
        case = evaluator.case
        method, notes = self.method_for(case), self._notes_ahead(case)

        def without_indices() -> CaseResult:
            return CaseResult({"evaluations": _evaluations(evaluator)}, notes=notes)

        if method is None:
            return without_indices()
        evaluator.so_far = without_indices
        evaluator.expected = method.designs(self.n or method.default_n)
        sampler = Sampler(evaluator, method.space, self.outputs)
        estimate = method(sampler, self.n, np.random.default_rng(self.seed))
        if evaluator.failure_count == evaluator.count:
            return without_indices()
        notes += [*on_outputs(sampler, method, estimate.sample), *estimate.notes]
        result = _laid_out(evaluator, method, estimate)
        result.notes = notes
        return result

    def settings(self) -> dict[str, Any]:
        return {
            "method": self.method,
            "n": self.n,
            "outputs": self.outputs and list(self.outputs),
            "second_order": self.second_order,
            "spans": "variables" if self.points is None else "uncertain",
        }

    @property
    def method_type(self) -> type[Method]:
        return SecondOrderSobol if self.second_order else METHODS[self.method]

    def method_for(self, case: Case) -> Method | None:
        """The method on this case's inputs, checked; None if the case has no design."""
        declaration = case.declaration
        if self.points is None:
            method = self.method_type(VariableSpace(case))
        elif (design := self.points[case.number].design) is None:
            return None
        else:
            declaration.require_inputs([*design, *declaration.uncertain])
            method = self.method_type(ScatterSpace(case, design))
        if not method.space.dimension:
            raise ExplorerError("sensitivity has nothing to vary: each variable has a single value")
        n = self.n or method.default_n
        if n < method.least_n:
            raise ExplorerError(
                f"n = {n:,} is too small: method {self.method!r} needs at least "
                f"{method.least_n:,} for these inputs"
            )
        outputs = len(self.outputs or declaration.model.outputs or declaration.needed_outputs) or 1
        require_memory(method.designs(n), method.floats_per_design(outputs), SMALLER_N)
        indices = outputs * index_count(len(method.space.groups), self.second_order)
        copies = 4 * (RESAMPLES + declaration.case_count)
        require_memory(indices, copies, "Name fewer outputs, or leave out second_order")
        return method

    def _notes_ahead(self, case: Case) -> list[str]:
        declaration = case.declaration
        if self.points is None:
            varied = {axis.name for axis in case.space.axes}
            return [
                f"The variable {name} has a single value, so it is left out."
                for name in declaration.variables
                if name not in varied
            ]
        design, notes = self.points[case.number]
        if design is None:
            return list(notes)
        set_here = {*declaration.variables, *declaration.cases, *design}
        return [*notes] + [
            f"{name} is drawn from {each!r}, which has a mean of its own, so the "
            f"{'case' if name in declaration.cases else 'design'}'s value of it is not used."
            for name, each in declaration.uncertain.items()
            if name in set_here and each.mean is not None
        ]


def prepare(
    declaration: Declaration,
    *,
    method: str,
    n: Any,
    outputs: Any,
    points: tuple[Point, ...] | None,
    second_order: bool,
    seed: int,
) -> Sensitivity:
    """`points` has each case's design, about which the uncertain inputs vary; with None the
    variables vary."""
    if not isinstance(method, str) or method not in METHODS:
        raise unknown("sensitivity method", method, METHODS)
    if not isinstance(second_order, bool | np.bool_):
        raise ExplorerError(f"second_order must be True or False, not {second_order!r}")
    if second_order and method != "sobol":
        raise ExplorerError(f"second_order needs the method 'sobol', not {method!r}")
    n = None if n is None else whole_number("n", n, least=1)
    if n and n > _MOST_N:
        raise ExplorerError(f"n = {n:,} is too large for memory; the limit is {_MOST_N:,}")
    if points is None:
        declaration.require_inputs(declaration.variables)
    elif not declaration.uncertain:
        raise ExplorerError(
            "sensitivity about a design spans the uncertain inputs, and the study declares none; "
            "add uncertain={...}, or leave out `at` to span the variables"
            if declaration.variables
            else "sensitivity needs variables or uncertain inputs, and the study declares neither"
        )
    names = _checked_outputs(declaration, outputs)
    analysis = Sensitivity(method, n, names, points, bool(second_order), seed)
    taken = {*_LAYOUT, *_OF_AN_OUTPUT, *analysis.method_type.long_names}
    for name in declaration.cases:
        if name in taken:
            raise ExplorerError(f"the case {name!r} has a name that this result uses; rename it")
    for number in range(min(declaration.case_count, _CASES_CHECKED_AHEAD)):
        analysis.method_for(Case(declaration, number))
    return analysis


def _checked_outputs(declaration: Declaration, outputs: Any) -> tuple[str, ...] | None:
    if outputs is None:
        return None
    names = list(outputs) if np.iterable(outputs) and not isinstance(outputs, str) else [outputs]
    if not names or not all(name and isinstance(name, str) for name in names):
        raise ExplorerError(f"outputs must be a name or a list of names, not {outputs!r}")
    for name in names:
        if name in declaration.input_names:
            raise ExplorerError(f"{name!r} is an input, so it cannot be one of the outputs")
        if declaration.model.outputs and name not in declaration.model.outputs:
            raise unknown("output", name, declaration.model.outputs)
    ordered = sorted(names) if isinstance(outputs, set | frozenset) else names
    return tuple(dict.fromkeys(map(str, ordered)))


def _evaluations(evaluator: Evaluator) -> Field:
    return Field((), evaluator.count, "", "evaluations of the model")


def _laid_out(evaluator: Evaluator, method: Method, estimate: Estimate) -> CaseResult:
    sample, dims = estimate.sample, ("output", "input", "input_2")
    data = {}
    for name, long_name in method.long_names.items():
        values = estimate.indices[name]
        unit = None if "output's unit" in long_name else ""
        data[name] = Field(dims[: values.ndim], values, unit, long_name)
    data |= {
        "output_mean": Field(dims[:1], sample.mean, None, "mean, in the output's unit"),
        "output_std": Field(dims[:1], sample.std, None, "standard deviation, in the output's unit"),
        "constant": Field(dims[:1], sample.constant, "", "constant up to round-off"),
        "missing_share": Field(dims[:1], sample.missing, "", "share of designs without a value"),
        "sample_size": Field((), estimate.n, "", "the method's n"),
        "evaluations": _evaluations(evaluator),
    }
    units = [evaluator.case.declaration.unit(name) or "" for name in sample.names]
    inputs = np.array(list(method.space.groups), dtype=object)
    coords = {
        "output": Field(dims[:1], np.array(sample.names, dtype=object), None, "output"),
        "output_unit": Field(dims[:1], np.array(units, dtype=object), None, "unit of the output"),
        "input": Field(("input",), inputs, None, "input"),
    }
    if "S2" in data:
        coords["input_2"] = Field(("input_2",), inputs, None, "second input")
    return CaseResult(data, coords)
