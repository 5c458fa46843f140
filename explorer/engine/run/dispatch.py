"""Shares a run's cases among the model processes, by what the model turns out to cost.

Whole cases go to the workers first. If the model proves slow they come back, and from then on the
analyses run in threads here and only their designs go out, so that one case can use all workers.
"""

import math
import pickle
import time
from collections import deque
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

from explorer.declare.case import Case
from explorer.engine.run.run_state import RunState
from explorer.engine.store.reuse import keep
from explorer.engine.workers.backend import MOST_IN_FLIGHT, WorkerBackend
from explorer.engine.workers.messages import CaseReply, CasesRequest

# From sending to reply, half of which is spent waiting behind the request before it. A request
# costs some 20 ms, and a kill loses the cases in it.
_REQUEST_SECONDS = 2.0
_FASTEST_GROWTH = 4


def dispatch(state: RunState, workers: WorkerBackend, *, timed: bool) -> None:
    with ThreadPoolExecutor(MOST_IN_FLIGHT, "explorer-case") as threads:
        try:
            _Dispatcher(state, workers, threads, timed).finish_all_cases()
        except BaseException:
            workers.stop()
            raise


class _Dispatcher:
    def __init__(
        self, state: RunState, workers: WorkerBackend, threads: ThreadPoolExecutor, timed: bool
    ) -> None:
        self.state, self.workers, self.threads = state, workers, threads
        store, analysis = state.store, state.analysis
        self.waiting: deque[int] = deque()
        self.returned: deque[CaseReply] = deque()
        for number in range(state.declaration.case_count):
            # Only this process reads the store, since workers may not see its disk.
            if store and store.may_hold(Case(state.declaration, number)):
                self.returned.append(CaseReply(number, None, []))
            else:
                self.waiting.append(number)
        # A streamed case holds buffers, and cases with the same designs wait for the first one's
        # runs. Either kind fills the workers by itself.
        same_designs = store is not None and store.cases_share_runs and not analysis.iterative
        self.one_at_a_time = analysis.stays_here or same_designs
        few_batches = not analysis.iterative and len(self.waiting) <= workers.slots
        # A time-out is kept by the process's parent, which must therefore see each call.
        self.send_whole_cases = not (timed or self.one_at_a_time or few_batches)
        self.away: dict[Future, float] = {}  # when each request for whole cases was sent
        self.here: set[Future] = set()
        self.cases_per_request = 1

    def finish_all_cases(self) -> None:
        while self.waiting or self.returned or self.away or self.here:
            self._start_here()
            self._send_away()
            done, _ = wait([*self.away, *self.here], timeout=1, return_when=FIRST_COMPLETED)
            for future in done:
                replies = future.result()
                self.here.discard(future)
                if future in self.away:
                    self._receive(
                        pickle.loads(replies), time.perf_counter() - self.away.pop(future)
                    )

    def _start_here(self) -> None:
        if self.workers.window == 1 and self.away:
            return  # there is one process, which serves one request at a time
        most = 1 if self.one_at_a_time else min(self.workers.slots, MOST_IN_FLIGHT)
        while len(self.here) < most:
            if self.returned:
                number, _, answers, _ = self.returned.popleft()
            elif self.waiting and not self.send_whole_cases:
                number, answers = self.waiting.popleft(), []
            else:
                break
            self.here.add(
                self.threads.submit(self.state.analyse_here, number, self.workers, answers)
            )

    def _send_away(self) -> None:
        window = self.workers.window
        while self.send_whole_cases and self.waiting and len(self.away) + len(self.here) < window:
            # Shorter toward the end, so that the workers finish together.
            count = min(self.cases_per_request, math.ceil(len(self.waiting) / window))
            numbers = tuple(self.waiting.popleft() for _ in range(count))
            request = CasesRequest(numbers, self.state.store is not None)
            self.away[self.workers.submit(request)] = time.perf_counter()

    def _receive(self, replies: list[CaseReply], seconds: float) -> None:
        store = self.state.store
        for reply in replies:
            if store:  # at once, since a case that is handed back may have long to wait
                keep(store, Case(self.state.declaration, reply.number), reply.answers)
                reply = reply._replace(answers=[])
            if reply.finished is None:
                self.returned.append(reply)
            else:
                self.state.finish(reply.finished)
            if reply.slow:
                self.send_whole_cases = False
        if store and any(reply.finished is None for reply in replies):
            store.read_new_records()
        # A request grows, by a bounded factor, until it lasts about _REQUEST_SECONDS.
        growth = _REQUEST_SECONDS / max(seconds, _REQUEST_SECONDS / _FASTEST_GROWTH)
        self.cases_per_request = max(1, int(len(replies) * growth))
