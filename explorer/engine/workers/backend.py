"""The model processes of a run, here or on dask's workers, as a backend for its evaluators."""

import logging
import math
import pickle
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from explorer.columns import Columns
from explorer.declare.case import Case
from explorer.engine.evaluate.backend import PIECE_SECONDS, Answer, Piece
from explorer.engine.evaluate.call_model import CallCount
from explorer.engine.evaluate.outcome import Outcome
from explorer.engine.options import Options
from explorer.engine.user_code.pack import pack
from explorer.engine.workers.messages import Job, PieceRequest
from explorer.engine.workers.process_pool import PoolSettings, ProcessPool
from explorer.errors import ExplorerError, RunError

_LOOPBACK = "127.0.0.1"
_RECOUNT_SECONDS = 2.0
_MOST_LOSSES = 3
_LOCAL_SETTINGS = {
    "distributed.worker.profile.enabled": False,
    "distributed.worker.http.routes": [],
    "distributed.scheduler.http.routes": [],
    # We bound the tasks ourselves; held back at the scheduler, they would leave threads idle.
    "distributed.scheduler.worker-saturation": "inf",
}
MOST_IN_FLIGHT = 1024


@contextmanager
def local_cluster(slots: int) -> Iterator[Any]:
    """A client of a cluster on loopback.

    Its worker lives in this process, since it only relays: each of its threads has a model process.
    """
    import dask
    from distributed import Client, Scheduler, SpecCluster, Worker

    # Both listen on every interface unless told otherwise, even with no dashboard.
    private = {"host": _LOOPBACK, "dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"}
    worker = private | {"nthreads": slots, "memory_limit": 0}
    with ExitStack() as stack:
        with dask.config.set(_LOCAL_SETTINGS):
            cluster = SpecCluster(
                scheduler={"cls": Scheduler, "options": private | {"port": 0}},
                workers={"explorer": {"cls": Worker, "options": worker}},
                silence_logs=logging.CRITICAL,
            )
        stack.enter_context(cluster)
        client = Client(cluster, set_as_default=False)
        stack.callback(client.close)
        client.wait_for_workers(1)
        yield client


@contextmanager
def cluster_errors() -> Iterator[None]:
    """For any call of a client: dask reports a lost scheduler in many ways."""
    try:
        yield
    except ExplorerError:
        raise
    except (Exception, CancelledError) as error:
        raise RunError(
            f"the cluster failed: {type(error).__name__}: {error}. Once its scheduler runs again, "
            "connect to it and repeat this call; with a checkpoint, the finished runs are reused."
        ) from error


def _pool_caller() -> Callable[..., Any]:
    # A local function travels by value, so a worker without explorer cannot hang on it.
    def explorer(name: str, *arguments: Any) -> Any:
        import importlib

        return getattr(importlib.import_module("explorer.engine.workers.process_pool"), name)(
            *arguments
        )

    return explorer


class DaskWorkers:
    """The workers of one client, serving one run. Its methods may be called from any thread."""

    def __init__(self, client: Any, settings: Any) -> None:
        if client.status != "running" or client.asynchronous:
            raise ExplorerError("client must be a running, synchronous dask.distributed.Client")
        self._client, self._settings = client, settings
        self._token = uuid.uuid4().hex
        self._call = _pool_caller()
        self._lock = threading.Lock()
        self._closed = False
        self._flying: set[Any] = set()
        self._slots, self._counted = 1, 0.0
        if not self._install():
            warnings.warn("the cluster has no worker yet; waiting for one", stacklevel=1)

    @property
    def slots(self) -> int:
        if time.monotonic() - self._counted > _RECOUNT_SECONDS:
            self._counted = time.monotonic()
            with suppress(Exception):  # a lost scheduler is reported by `serve`
                self._slots = max(1, sum(self._client.nthreads().values()))
        return self._slots

    def serve(self, request: Any) -> Any:
        from distributed import KilledWorker

        data, losses = pickle.dumps(request, protocol=5), 0
        with cluster_errors():
            while True:
                try:
                    if (reply := self._submit(data)) is not None:
                        break
                    self._install()
                except KilledWorker as error:
                    # The model runs apart from the worker, so this was bad luck: try again.
                    if (losses := losses + 1) == _MOST_LOSSES:
                        raise RunError(f"the cluster keeps losing workers: {error}") from error
        reply = pickle.loads(reply)
        if isinstance(reply, ExplorerError):
            raise reply
        return reply

    def close(self) -> None:
        self._closed = True
        with suppress(Exception):
            if self._client.status == "running":
                self._client.run(self._call, "release", self._token, on_error="ignore")
                self._client.cancel(list(self._flying))

    def _submit(self, data: bytes) -> bytes | None:
        key = f"explorer-{uuid.uuid4().hex}"
        future = self._client.submit(self._call, "relay", self._token, data, key=key)
        self._flying.add(future)
        try:
            while not self._closed:
                # No time limit on `result`: it would cancel a transfer that other threads share.
                with suppress(TimeoutError):
                    future.exception(timeout=0.5)
                if future.done():
                    return future.result()
            raise RunError("the run was stopped")
        finally:
            self._flying.discard(future)
            future.release()

    def _install(self) -> int:
        """Send the job to the workers that do not have it, and count all workers."""
        with self._lock, cluster_errors():
            held = self._client.run(self._call, "holds", self._token, on_error="return")
            for worker, reply in held.items():
                if isinstance(reply, ImportError):
                    raise RunError(f"the worker at {worker} needs explorer installed: {reply}")
            lacking = [worker for worker, holds in held.items() if holds is False]
            if lacking and not self._closed:
                arguments = (self._token, self._settings)
                self._client.run(
                    self._call, "install", *arguments, workers=lacking, on_error="ignore"
                )
            return len(held)


class WorkerBackend:
    piece_seconds = PIECE_SECONDS

    def __init__(
        self, servers: DaskWorkers | ProcessPool, threads: ThreadPoolExecutor, calls: CallCount
    ) -> None:
        self._servers, self._threads, self._calls = servers, threads, calls
        self._lock = threading.Lock()
        self._batches: set[object] = set()

    @property
    def slots(self) -> int:
        return self._servers.slots

    @property
    def window(self) -> int:
        """Requests in flight: on a cluster, one waits behind each that runs."""
        return 1 if isinstance(self._servers, ProcessPool) else min(2 * self.slots, MOST_IN_FLIGHT)

    def submit(self, request: Any) -> Future:
        return self._threads.submit(self._serve, request)

    def _serve(self, request: Any) -> Any:
        reply, calls = self._servers.serve(request)
        with self._lock:
            self._calls.add(calls)
        return reply

    def stop(self) -> None:
        """Make everything that waits on a request raise."""
        self._servers.close()

    def rerun(self, case: Case, design: Columns) -> Outcome:
        return self.submit(PieceRequest(case.number, design, 1, afresh=True)).result()

    def run(self, case: Case, pieces: Iterable[Piece]) -> Iterator[Answer]:
        pieces = iter(pieces)
        flying: dict[Future, int] = {}
        self._batches.add(mark := object())
        try:
            while True:
                share = math.ceil(self.window / len(self._batches))
                while len(flying) < share and (piece := next(pieces, None)):
                    request = PieceRequest(case.number, piece.columns, piece.size)
                    flying[self.submit(request)] = piece.start
                if not flying:
                    return
                done, _ = wait(flying, timeout=1, return_when=FIRST_COMPLETED)
                for future in sorted(done, key=flying.__getitem__):
                    yield flying.pop(future), future.result()
        finally:
            self._batches.discard(mark)


@contextmanager
def open_workers(job: Job, options: Options, calls: CallCount) -> Iterator[WorkerBackend]:
    model, on_cluster = job.declaration.model, options.workers > 1 or options.client is not None
    settings = PoolSettings(
        pack(job), options.time_limit, model.vectorized, model.retries, on_cluster
    )
    with ExitStack() as stack:
        client = options.client
        if options.workers > 1:
            client = stack.enter_context(local_cluster(options.workers))
        threads = stack.enter_context(ThreadPoolExecutor(MOST_IN_FLIGHT, "explorer-request"))
        servers = ProcessPool(settings) if client is None else DaskWorkers(client, settings)
        stack.callback(servers.close)
        yield WorkerBackend(servers, threads, calls)
