"""A worker's side of a run: its model processes, and the search for a design that kills one."""

import pickle
import threading
import time
from contextlib import suppress
from typing import Any

import numpy as np

from explorer.engine.evaluate.outcome import Cause, Failure, Outcome
from explorer.engine.workers.messages import CasesRequest, HandedBack, PieceRequest
from explorer.engine.workers.model_process import LostError, ModelProcess, StartError
from explorer.errors import ExplorerError, RunError

_SPLIT = 8  # fewer rounds than halving, and each round costs a crash or a whole time-out
_FORGET_SECONDS = 3600


class ProcessPool:
    """Serves requests from any number of threads, each in a process of its own."""

    slots = 1  # for a run that uses it directly, without dask

    def __init__(
        self, payload: bytes, timeout: float | None, vectorized: bool, one_thread: bool
    ) -> None:
        self._payload, self._timeout = payload, timeout
        self._vectorized, self._one_thread = vectorized, one_thread
        self._idle: list[ModelProcess] = []
        self._busy: set[ModelProcess] = set()
        self._closed = False
        self._lock = threading.Lock()
        self._last_used = time.monotonic()

    def serve(self, request: PieceRequest | CasesRequest) -> Any:
        if isinstance(request, PieceRequest):
            return self._evaluate(request)
        try:
            return self._ask(request, None)
        except LostError:
            return [HandedBack(number, [], False) for number in request.numbers]

    @property
    def forgotten(self) -> bool:
        return not self._busy and time.monotonic() - self._last_used > _FORGET_SECONDS

    def close(self) -> None:
        with self._lock:
            self._closed = True
            idle, busy = list(self._idle), list(self._busy)
        for sandbox in busy:
            sandbox.kill()
        for sandbox in idle:
            sandbox.dismiss()
        for sandbox in idle:
            sandbox.wait_then_kill()

    def _evaluate(self, request: PieceRequest, *, again: bool = False) -> Outcome:
        singly = self._timeout is not None and not self._vectorized
        if request.count == 1 or not singly:
            began = time.perf_counter()
            try:
                return self._ask(request, self._timeout)
            except LostError as error:
                failure, timed_out = Failure(str(error), Cause.CRASH), error.timed_out
            if request.count == 1:
                # The first death may be no fault of the design: a kill, or memory running out.
                if not (timed_out or again):
                    return self._evaluate(request, again=True)
                return Outcome(1, failures={0: failure}, seconds=time.perf_counter() - began)
        outcome = Outcome(request.count)
        parts = min(_SPLIT, request.count) if self._vectorized else request.count
        for rows in np.array_split(np.arange(request.count), parts):
            outcome.insert(rows, self._evaluate(request.part(rows)))
        return outcome

    def _ask(self, request: Any, timeout: float | None) -> Any:
        try:
            sandbox = self._take()
        except StartError:  # it may have been killed from outside while it started
            sandbox = self._take()
        try:
            return sandbox.ask(request, timeout)
        except BaseException as error:
            if not isinstance(error, ExplorerError):
                sandbox.kill()
            raise
        finally:
            with self._lock:
                self._busy.discard(sandbox)
                self._last_used = time.monotonic()
                if sandbox.alive:
                    self._idle.append(sandbox)

    def _take(self) -> ModelProcess:
        with self._lock:
            if self._closed:
                raise RunError("the run was stopped")
            while self._idle:
                if (sandbox := self._idle.pop()).alive:
                    self._busy.add(sandbox)
                    return sandbox
                sandbox.kill()
            sandbox = ModelProcess(one_thread=self._one_thread)
            self._busy.add(sandbox)
        try:
            sandbox.load(self._payload)
        except ExplorerError:
            with self._lock:
                self._busy.discard(sandbox)
            raise
        return sandbox


# On a dask worker: the station of each run, by its token. dask calls the functions below.
_STATIONS: dict[str, ProcessPool] = {}


def holds(token: str) -> bool:
    return token in _STATIONS


def install(token: str, *settings: Any) -> None:
    for old in [each for each, station in list(_STATIONS.items()) if station.forgotten]:
        release(old)  # its client was killed
    _STATIONS.setdefault(token, ProcessPool(*settings))


def relay(token: str, request: bytes) -> bytes | None:
    """The pickled reply, or None on a worker that joined after the job was sent."""
    if (station := _STATIONS.get(token)) is None:
        return None
    try:
        reply = station.serve(pickle.loads(request))
    except ExplorerError as error:  # as a value, so that the worker logs no traceback
        reply = error
    return pickle.dumps(reply, protocol=5)


def release(token: str) -> None:
    with suppress(KeyError):
        _STATIONS.pop(token).close()
