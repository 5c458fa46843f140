"""A worker's side of a run: its model processes, and the search for a design that kills one."""

import pickle
import threading
import time
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from explorer.engine.evaluate.outcome import Cause, Failure, Outcome
from explorer.engine.workers.messages import CasesRequest, PieceRequest
from explorer.engine.workers.model_process import LostError, ModelProcess, StartError
from explorer.errors import ExplorerError, RunError

_SPLIT = 8  # fewer rounds than halving, and each round costs a crash or a whole time-out
_FORGET_SECONDS = 3600


class PoolSettings(NamedTuple):
    payload: bytes  # the packed job
    timeout: float | None
    vectorized: bool
    retries: int
    one_thread: bool  # for BLAS, where several processes share the processors


class ProcessPool:
    """Serves requests from any number of threads, each in a process of its own."""

    slots = 1  # for a run that uses it directly, without dask

    def __init__(self, settings: PoolSettings) -> None:
        self._settings = settings
        self._idle: list[ModelProcess] = []
        self._busy: set[ModelProcess] = set()
        self._closed = False
        self._unreported_calls = 0
        self._lock = threading.Lock()
        self._last_used = time.monotonic()

    def serve(self, request: PieceRequest | CasesRequest) -> tuple[Any, int]:
        """The reply, and the calls of the model that no earlier reply has reported."""
        reply = (
            self._evaluate(request)
            if isinstance(request, PieceRequest)
            else self._whole_cases(request)
        )
        with self._lock:
            calls, self._unreported_calls = self._unreported_calls, 0
        return reply, calls

    @property
    def forgotten(self) -> bool:
        return not self._busy and time.monotonic() - self._last_used > _FORGET_SECONDS

    def close(self) -> None:
        with self._lock:
            self._closed = True
            idle, busy = list(self._idle), list(self._busy)
        for process in busy:
            process.kill()
        for process in idle:
            process.dismiss()
        for process in idle:
            process.wait_then_kill()

    def _whole_cases(self, request: CasesRequest) -> Any:
        try:
            return self._ask(request, None)
        except LostError:
            return request.handed_back()

    def _evaluate(self, request: PieceRequest) -> Outcome:
        if request.count == 1:
            return self._evaluate_one(request)
        timeout, vectorized = self._settings.timeout, self._settings.vectorized
        # The time-out is for one call, so a model that takes one design is sent one at a time.
        if vectorized or timeout is None:
            with suppress(LostError):
                return self._ask(request, timeout)
        outcome = Outcome(request.count)
        parts = min(_SPLIT, request.count) if vectorized else request.count
        for rows in np.array_split(np.arange(request.count), parts):
            outcome.insert(rows, self._evaluate(request.part(rows)))
        return outcome

    def _evaluate_one(self, request: PieceRequest) -> Outcome:
        """Retries are made here, so that each has the whole time-out and may follow a crash."""
        began, retries_left, has_died = time.perf_counter(), self._settings.retries, False
        while True:
            try:
                outcome = self._ask(replace(request, retry=False), self._settings.timeout)
            except LostError as error:
                outcome = Outcome(1, failures={0: Failure(str(error), Cause.CRASH)})
                outcome.seconds = time.perf_counter() - began
                # The first death may be no fault of the design: a kill, or memory running out.
                if not (error.timed_out or has_died or self._settings.retries):
                    has_died = True
                    continue
            if not (retries_left and outcome.worth_retrying()):
                return outcome
            retries_left -= 1

    def _ask(self, request: Any, timeout: float | None) -> Any:
        try:
            process = self._take()
        except StartError:  # it may have been killed from outside while it started
            process = self._take()
        calls_before = process.count_calls()
        try:
            return process.ask(request, timeout)
        except BaseException as error:
            if not isinstance(error, ExplorerError):
                process.kill()
            raise
        finally:
            with self._lock:
                self._busy.discard(process)
                self._unreported_calls += process.count_calls() - calls_before
                self._last_used = time.monotonic()
                if process.alive:
                    self._idle.append(process)

    def _take(self) -> ModelProcess:
        with self._lock:
            if self._closed:
                raise RunError("the run was stopped")
            while self._idle:
                if (process := self._idle.pop()).alive:
                    self._busy.add(process)
                    return process
                process.kill()
            process = ModelProcess(one_thread=self._settings.one_thread)
            self._busy.add(process)
        try:
            process.load(self._settings.payload)
        except ExplorerError:
            with self._lock:
                self._busy.discard(process)
            raise
        return process


# On a dask worker: the pool of each run, by its token. dask calls the functions below.
_POOLS: dict[str, ProcessPool] = {}


def holds(token: str) -> bool:
    return token in _POOLS


def install(token: str, settings: PoolSettings) -> None:
    for old in [each for each, pool in list(_POOLS.items()) if pool.forgotten]:
        release(old)  # its client was killed
    _POOLS.setdefault(token, ProcessPool(settings))


def relay(token: str, request: bytes) -> bytes | None:
    """The pickled reply, or None on a worker that joined after the job was sent."""
    if (pool := _POOLS.get(token)) is None:
        return None
    try:
        reply: Any = pool.serve(pickle.loads(request))
    except ExplorerError as error:  # as a value, so that the worker logs no traceback
        reply = error
    return pickle.dumps(reply, protocol=5)


def release(token: str) -> None:
    with suppress(KeyError):
        _POOLS.pop(token).close()
