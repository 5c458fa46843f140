"""Chooses where a study runs, when the user has not said."""

import math
from typing import Any

import numpy as np

from explorer.declare.case import Case
from explorer.declare.declaration import Declaration
from explorer.engine.analysis import Analysis
from explorer.engine.evaluate.outcome import Cause
from explorer.engine.user_code.pack import UnshippableError, pack
from explorer.engine.workers.messages import Job, PieceRequest
from explorer.engine.workers.process_pool import ProcessPool
from explorer.errors import RunError

# What one case of a full run usually takes: our own time, and calls of the model.
_CASE_SECONDS = 0.5
_CASE_EVALUATIONS = 10_000
# Starting workers for each analysis costs about two seconds, so a shorter run would not gain.
_WORTH_A_CLUSTER = 6.0
_PROBE_TIMEOUT = 3.0


def plan(declaration: Declaration) -> dict[str, Any]:
    """The options for a full run, from timing a few designs.

    A user's model gets a process of its own even without a cluster, in case it crashes.
    """
    job = Job(declaration, Analysis())
    built_in = declaration.model.built_in
    try:
        cost = _seconds_per_design(job, None if built_in else pack(job))
    except (UnshippableError, RunError):
        return {}  # it runs only in this process
    seconds = declaration.case_count * (_CASE_SECONDS + _CASE_EVALUATIONS * cost)
    if seconds > _WORTH_A_CLUSTER:
        from dask.system import CPU_COUNT

        if CPU_COUNT > 1:
            return {"workers": min(CPU_COUNT, 64)}
    return {} if built_in else {"timeout": math.inf}


def _seconds_per_design(job: Job, payload: bytes | None) -> float:
    space, vectorized = Case(job.declaration).space, job.declaration.model.vectorized
    station = ProcessPool(payload, _PROBE_TIMEOUT, vectorized, False) if payload else None
    generator, cost = np.random.default_rng(0), math.inf
    try:
        # The first call is a warm-up, and each later one is made only if the last was quick.
        for count in (1, 1, 256 if vectorized else 8):
            points = generator.random((count, space.dimension))
            request = PieceRequest(0, space.decode(points), count)
            if count > 1 and cost > 0.02:
                break
            outcome = station.serve(request) if station else request(job)
            if any(failure.cause is Cause.CRASH for failure in outcome.failures.values()):
                return math.inf
            cost = outcome.seconds / count
    finally:
        if station:
            station.close()
    return cost
