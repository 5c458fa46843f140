"""Which inputs drive each output: checks the request, runs its method and lays out the indices."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from explorer.analyses.given_designs import NominalDesign
from explorer.analyses.sensitivity.delta import Delta
from explorer.analyses.sensitivity.fast import Fast
from explorer.analyses.sensitivity.input_space import (
    Groups,
    InputSpace,
    ScatterSpace,
    VariableSpace,
    check_members,
    checked_groups,
)
from explorer.analyses.sensitivity.method import Estimate, Method
from explorer.analyses.sensitivity.morris import Morris
from explorer.analyses.sensitivity.notes import on_inputs, on_outputs
from explorer.analyses.sensitivity.output_labels import checked_outputs
from explorer.analyses.sensitivity.pawn import Pawn
from explorer.analyses.sensitivity.saltelli import RESAMPLES, index_count
from explorer.analyses.sensitivity.sampler import SMALLER_N, Sampler
from explorer.analyses.sensitivity.sobol import PAIRS, Sobol
from explorer.analyses.sensitivity.surrogate_sobol import SurrogateSobol
from explorer.columns import free_name
from explorer.declare.case import Case
from explorer.declare.declaration import Declaration
from explorer.engine.analysis import Analysis
from explorer.engine.case_result import CaseResult, Field
from explorer.engine.evaluate.evaluator import Evaluator
from explorer.engine.memory import require_memory
from explorer.errors import ExplorerError, unknown, whole_number

__all__ = ["prepare"]
METHODS: dict[str, type[Method]] = {
    "sobol": Sobol,
    "morris": Morris,
    "fast": Fast,
    "pawn": Pawn,
    "delta": Delta,
}
_MOST_N = 2**30  # the length of the Sobol sequence
_CASES_CHECKED_AHEAD = 1_000
_DIMS = ("output", "input", "input_2")
# Beside the methods' indices.
NAMES = {*_DIMS, "output_unit", "sample_size", "output_mean", "output_std"}


@dataclass(frozen=True)
class Sensitivity(Analysis):
    kind = "sensitivity"
    iterative = False
    method: str
    n: int | None
    budget: int | None
    outputs: tuple[str, ...] | None
    groups: Groups
    points: tuple[NominalDesign, ...] | None
    second_order: bool
    seed: int

    def __call__(self, evaluator: Evaluator) -> CaseResult:
        case = evaluator.case
        point = None if self.points is None else self.points[case.number]
        space, notes = self.space_of(case), list(point.notes) if point else []

        def without_indices() -> CaseResult:
            return CaseResult({"evaluations": evaluations(evaluator)}, notes=notes)

        if space is None:
            return without_indices()
        method, n = self.plan(space, case.declaration)
        notes += on_inputs(case, method, point.design if point else None)
        evaluator.so_far = without_indices
        sampler = Sampler(evaluator, space, self.outputs, self.budget)
        sampler.expect(method.designs(n or method.default_n))
        estimate = method(sampler, n, np.random.default_rng(self.seed))
        if sampler.failure_count == sampler.design_count:
            return without_indices()
        about_outputs = on_outputs(sampler, method, estimate.sample)
        result = laid_out(sampler, method, estimate)
        result.notes = [*notes, *about_outputs, *estimate.notes]
        if groups := space.members():
            result.meta["groups"] = groups
        return result

    def settings(self) -> dict[str, Any]:
        return {
            "method": self.method,
            "n": self.n,
            "budget": self.budget,
            "outputs": self.outputs and list(self.outputs),
            "groups": {name: list(members) for name, members in self.groups.items()} or None,
            "second_order": self.second_order,
            "spans": "variables" if self.points is None else "uncertain",
        }

    def space_of(self, case: Case) -> InputSpace | None:
        """What varies in this case; None if it has no design."""
        given_data = METHODS[self.method].given_data
        if self.points is None:
            return VariableSpace(case, self.groups, keep_to_rules=given_data)
        if (design := self.points[case.number].design) is None:
            return None
        case.declaration.require_inputs([*design, *case.declaration.uncertain])
        return ScatterSpace(case, design, self.groups, join_correlated=not given_data)

    def plan(self, space: InputSpace, declaration: Declaration) -> tuple[Method, int | None]:
        """The method and its n, checked against the budget and the memory."""
        if not space.dimension:
            raise ExplorerError("sensitivity has nothing to vary: each variable has a single value")
        is_sobol, n = self.method == "sobol", self.n
        method = METHODS[self.method](space)
        if is_sobol:
            method = Sobol(space, second_order=self.second_order)
        if n and n < method.least_n:
            raise ExplorerError(
                f"n = {n:,} is too small: method {self.method!r} needs at least "
                f"{method.least_n:,} for these inputs"
            )
        if self.budget is not None:
            loads = declaration.load_count
            affordable = self.budget // loads
            if n and method.designs(n) > affordable:
                raise ExplorerError(
                    f"n = {n:,} takes {method.designs(n) * loads:,} calls of the model, which is "
                    f"more than budget = {self.budget:,}; give only one of the two"
                )
            if not n and is_sobol and method.designs(method.default_n) > affordable:
                method = SurrogateSobol(space, second_order=self.second_order)
            n = n or method.n_within(affordable)
            if n is not None and n < method.least_n:
                raise ExplorerError(
                    f"budget = {self.budget:,} is too small: method {self.method!r} needs at least "
                    f"{method.designs(method.least_n) * loads:,} calls for these inputs"
                    + ("" if is_sobol else "; method 'sobol' needs the fewest")
                )
        outputs = len(self.outputs or declaration.model.outputs or declaration.key_outputs) or 1
        designs = method.designs(n or method.default_n)
        require_memory(designs, method.floats_per_design(outputs), SMALLER_N)
        indices = outputs * index_count(len(space.groups), self.second_order)
        copies = 4 * (RESAMPLES + declaration.case_count)
        require_memory(indices, copies, "Name fewer outputs, or leave out second_order")
        return method, n


def prepare(
    declaration: Declaration,
    *,
    method: str,
    n: Any,
    outputs: Any,
    points: tuple[NominalDesign, ...] | None,
    second_order: bool,
    seed: int,
    budget: Any = None,
    groups: Any = None,
) -> Sensitivity:
    """The checked request. `points` has each case's design, about which the uncertain inputs
    vary; with None the variables vary."""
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
    analysis = Sensitivity(
        method=method,
        n=n,
        budget=None if budget is None else whole_number("budget", budget, least=1),
        outputs=checked_outputs(declaration, outputs),
        groups=checked_groups(groups),
        points=points,
        second_order=bool(second_order),
        seed=seed,
    )
    taken = {*NAMES, *METHODS[method].long_names, *(PAIRS if second_order else ())}
    for name in declaration.cases:
        if name in taken:
            raise ExplorerError(f"the case {name!r} has a name that this result uses; rename it")
    numbers = range(min(declaration.case_count, _CASES_CHECKED_AHEAD))
    spaces = [space for i in numbers if (space := analysis.space_of(Case(declaration, i)))]
    inputs = declaration.variables if points is None else declaration.uncertain
    labels = [factor.label for space in spaces for factor in space.factors]
    kind = "variable" if points is None else "uncertain input"
    check_members(analysis.groups, [*inputs, *labels], kind)
    for space in spaces:
        analysis.plan(space, declaration)
    return analysis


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
