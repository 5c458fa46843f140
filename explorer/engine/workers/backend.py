"""The model processes of a run, wherever they are, as a backend for its evaluators."""

import math
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from typing import Any

from explorer.columns import Columns
from explorer.declare.case import Case
from explorer.engine.evaluate.backend import Answer, Piece
from explorer.engine.evaluate.batch_size import PIECE_SECONDS
from explorer.engine.evaluate.call_count import CallCount
from explorer.engine.evaluate.outcome import Outcome
from explorer.engine.options import Options
from explorer.engine.user_code.pack import pack
from explorer.engine.workers.dask_backend import DaskWorkers, local_cluster
from explorer.engine.workers.messages import Job, PieceRequest
from explorer.engine.workers.process_pool import PoolSettings, ProcessPool

MOST_IN_FLIGHT = 1024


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
