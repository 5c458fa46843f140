"""Times the model, and chooses where a study runs when the user has not said."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from explorer.columns import Columns, widened
from explorer.declare.case import Case
from explorer.declare.declaration import Declaration
from explorer.declare.validity import outside_variable
from explorer.engine.analysis import Analysis
from explorer.engine.case_result import CaseResult
from explorer.engine.evaluate.evaluator import Evaluator
from explorer.engine.options import Options
from explorer.engine.run.run_cases import run_cases
from explorer.engine.store.checkpoint import Checkpoint
from explorer.engine.user_code.pack import UnshippableError
from explorer.errors import RunError

# What one case of a full run usually takes: our own time, and calls of the model.
_CASE_SECONDS = 0.5
_CASE_EVALUATIONS = 10_000
# Starting workers for each analysis costs about two seconds, so a shorter run would not gain.
_WORTH_A_CLUSTER = 6.0
_MOST_LOCAL_WORKERS = 64
# A first call may spend this long on imports. If it takes longer, the model itself is slow.
_IMPORT_SECONDS = 1.5
# A model that is quicker than this is timed on a batch, since a single call is mostly overhead.
_QUICK_SECONDS = 0.02
_BATCH, _VECTORIZED_BATCH = 8, 256


class Plan(NamedTuple):
    options: dict[str, Any]  # for every analysis
    seconds_per_call: float


def plan_run(
    declaration: Declaration, checkpoint: Checkpoint, timeout: float | None, *, once: bool = False
) -> Plan:
    """Time a few designs, or one of a slow model. They are stored like any others.

    A user's model gets a process of its own even without a cluster, in case it crashes.
    With `once`, only one design is run, and its time may include the model's imports.
    """
    options = {} if declaration.model.built_in else {"timeout": timeout or math.inf}
    try:
        cost = seconds_per_call(
            declaration,
            Options(checkpoint=checkpoint, progress=False, timeout=options.get("timeout")),
            once=once,
        )
    except (UnshippableError, RunError):  # it runs only in this process
        return Plan(
            {},
            seconds_per_call(
                declaration, Options(checkpoint=checkpoint, progress=False), once=once
            ),
        )
    calls = _CASE_EVALUATIONS * declaration.load_count
    if declaration.case_count * (_CASE_SECONDS + calls * cost) > _WORTH_A_CLUSTER:
        from dask.system import CPU_COUNT

        if CPU_COUNT > 1:
            return Plan({"workers": min(CPU_COUNT, _MOST_LOCAL_WORKERS)}, cost)
    return Plan(options, cost)


def seconds_per_call(declaration: Declaration, options: Options, *, once: bool = False) -> float:
    one_call = replace(
        declaration,
        objectives=(),
        constraints=(),
        cases={name: values[:1] for name, values in declaration.cases.items()},
        load_cases={name: values[:1] for name, values in declaration.load_cases.items()},
    )
    (case,) = run_cases(one_call, _Timing(once), options).cases
    return case.result.meta.get("seconds", 0.0)


@dataclass(frozen=True)
class _Timing(Analysis):
    kind = "timing"
    iterative = False
    once: bool

    def __call__(self, evaluator: Evaluator) -> CaseResult:
        case, sizer = evaluator.case, evaluator.sizer

        def seconds_for(designs: Columns, count: int) -> float:
            before = sizer.seconds
            evaluator(designs, count)
            return (sizer.seconds - before) / count

        batch = _VECTORIZED_BATCH if sizer.vectorized else _BATCH
        points = np.random.default_rng(0).random((1 + batch, case.space.dimension))
        seconds = seconds_for(_first_design(case), 1)
        if self.once:
            return CaseResult(meta={"seconds": seconds})
        if seconds < _IMPORT_SECONDS:
            seconds = seconds_for(_allowed(case, points[:1]), 1)
        if seconds < _QUICK_SECONDS:
            seconds = seconds_for(_allowed(case, points[1:]), batch)
        return CaseResult(meta={"seconds": seconds})


def _first_design(case: Case) -> Columns:
    """The start, or else the centre: a search is likely to ask for it, and then finds it stored."""
    centre = _allowed(case, np.full((1, case.space.dimension), 0.5))
    if (start := case.declaration.start) is None:
        return centre
    design = {name: start.inputs[name][:1] for name in case.declaration.variables}
    outside = (
        outside_variable(each, design[n])[0] for n, each in case.declaration.variables.items()
    )
    vectors = {n: centre[n].shape[1] for n, column in design.items() if column.ndim == 2}
    if any(outside) or any(design[name].shape[1] > width for name, width in vectors.items()):
        return centre
    design |= {name: widened(design[name], width) for name, width in vectors.items()}
    design = case.declaration.with_catalog_columns(design)
    return centre if case.region and not case.region.allows_designs(design, 1)[0] else design


def _allowed(case: Case, points: np.ndarray) -> Columns:
    return case.space.decode(case.region.repair(points) if case.region else points)
