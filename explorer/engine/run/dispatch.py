"""Shares a run's cases among the model processes, by what the model turns out to cost.

Whole cases go to the workers first. If the model proves slow they come back, and from then on the
analyses run in threads here and only their designs go out, so that one case can use all workers.
"""

import math
import time
from collections import deque
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

from explorer.engine.case_result import Finished
from explorer.engine.evaluate.batch_size import PIECE_SECONDS
from explorer.engine.run.run_state import Ledger
from explorer.engine.workers.backend import MOST_IN_FLIGHT, Pool
from explorer.engine.workers.messages import CasesRequest, HandedBack

_REQUEST_SECONDS = 2 * PIECE_SECONDS


def dispatch(ledger: Ledger, pool: Pool, *, timed: bool) -> None:
    with ThreadPoolExecutor(MOST_IN_FLIGHT, "explorer-case") as threads:
        try:
            _Dispatcher(ledger, pool, threads, timed).run()
        except BaseException:
            pool.stop()
            raise


class _Dispatcher:
    def __init__(
        self, ledger: Ledger, pool: Pool, threads: ThreadPoolExecutor, timed: bool
    ) -> None:
        self.ledger, self.pool, self.threads = ledger, pool, threads
        checkpoint, analysis = ledger.checkpoint, ledger.analysis
        self.waiting: deque[int] = deque()
        self.returned: deque[HandedBack] = deque()
        for number in ledger.waiting:
            if checkpoint and checkpoint.has_begun(number):
                self.returned.append(HandedBack(number, [], False))
            else:
                self.waiting.append(number)
        few_batches = not analysis.iterative and len(self.waiting) <= pool.slots
        # A time-out is kept by the process's parent, which must therefore see each call.
        self.whole = not (timed or analysis.stays_here or few_batches)
        self.away: dict[Future, float] = {}  # when each request for whole cases was sent
        self.here: set[Future] = set()
        self.cases_per_request = 1

    def run(self) -> None:
        while self.waiting or self.returned or self.away or self.here:
            self._start_work()
            done, _ = wait([*self.away, *self.here], timeout=1, return_when=FIRST_COMPLETED)
            for future in done:
                replies = future.result()
                self.here.discard(future)
                if future in self.away:
                    self._receive(replies, time.perf_counter() - self.away.pop(future))

    def _start_work(self) -> None:
        pool = self.pool
        # A streamed case holds buffers, and fills the workers by itself.
        most_here = 1 if self.ledger.analysis.stays_here else min(pool.slots, MOST_IN_FLIGHT)
        alone = pool.window == 1  # one process, which serves one request at a time
        while len(self.here) < most_here and not (alone and self.away):
            if self.returned:
                number, entries, _ = self.returned.popleft()
            elif self.waiting and not self.whole:
                number, entries = self.waiting.popleft(), []
            else:
                break
            self.here.add(self.threads.submit(self.ledger.run_here, number, pool, entries))
        while self.whole and self.waiting and len(self.away) + len(self.here) < pool.window:
            count = min(self.cases_per_request, math.ceil(len(self.waiting) / pool.window))
            numbers = tuple(self.waiting.popleft() for _ in range(count))
            request = CasesRequest(numbers, self.ledger.checkpoint is not None)
            self.away[pool.submit(request)] = time.perf_counter()

    def _receive(self, replies: list[Finished | HandedBack], seconds: float) -> None:
        for reply in replies:
            if isinstance(reply, Finished):
                self.ledger.finish(reply)
            else:
                self.returned.append(reply)
                self.whole = self.whole and not reply.slow
        # A request grows, by at most a factor of two, until it lasts about _REQUEST_SECONDS.
        growth = _REQUEST_SECONDS / max(seconds, _REQUEST_SECONDS / 2)
        self.cases_per_request = max(1, int(len(replies) * growth))
