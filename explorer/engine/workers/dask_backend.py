"""Sends a run's requests to dask workers."""

import logging
import pickle
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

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
