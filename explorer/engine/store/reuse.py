"""A backend that answers from the store where it can, and stores what it has to compute.

It runs one stored design again, to see whether the model still gives the stored answers.
"""

import itertools
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from explorer.columns import Columns
from explorer.declare.case import Case
from explorer.engine.evaluate.backend import Answer, Backend, InProcess, Piece
from explorer.engine.evaluate.outcome import Outcome
from explorer.engine.store import cost
from explorer.engine.store.record_file import RecordFile
from explorer.engine.store.run_records import KeyMaker, Keys, inputs_of, outcome_of
from explorer.engine.store.run_store import RunStore
from explorer.errors import ExplorerError
from explorer.precision import first_disagreement

# A kill loses the piece that is being computed. In this process, short pieces cost almost nothing.
_LOCAL_PIECE_SECONDS = 0.02
# Pieces that are answered from the store wait for the one being computed, but only so many.
_MOST_WAITING_PIECES, _MOST_WAITING_ROWS = 10_000, 1_000_000
_CANDIDATES = 5

Run = tuple[Columns, Outcome]


@dataclass
class _Lookup:
    """A piece, with the answers that the store has for it."""

    piece: Piece
    columns: Columns  # those that the model is given
    keys: Keys | None
    known: Outcome | None = None
    missing: NDArray | None = None  # the other rows, if some are known


def with_stored_runs(
    store: RunStore | None, case: Case, backend: Backend, answers: Sequence[tuple[Piece, Outcome]]
) -> Backend:
    """A backend that runs nothing that is in the store, or among `answers`."""
    store = store or RunStore(case.declaration, RecordFile())
    keep(store, case, answers)
    if answers or store.cases_share_runs:
        store.read_new_records()
    return StoredBackend(store, case, backend)


def keep(store: RunStore, case: Case, answers: Sequence[tuple[Piece, Outcome]]) -> None:
    """Store answers that a worker has found by itself."""
    constants, vectorized = store.constants(case), case.declaration.model.vectorized
    for piece, outcome in answers:
        if cost.is_worth_storing(piece, outcome, store.count, vectorized=vectorized):
            store.add(constants, _given(case, piece), outcome)
    with store.lock:
        store.tally.seconds += sum(outcome.seconds for _, outcome in answers)


class StoredBackend:
    """Stands between one case's evaluator and the backend that calls the model."""

    def __init__(self, store: RunStore, case: Case, inner: Backend) -> None:
        self._store, self._case, self._inner = store, case, inner
        self._constants = store.constants(case)
        self._keys_of = store.key_maker(self._constants)
        self._index = store.index(case)
        self._vectorized = case.declaration.model.vectorized
        self._surplus_seconds = 0.0  # the model's time so far, less that at which storing pays
        # If every design fails, the cause is rarely the designs. So a second failure is stored,
        # and from then on believed, only once something has succeeded.
        self._second_failures: list[tuple[Columns, Outcome, set[int]]] = []
        self._has_succeeded = False
        is_local = isinstance(inner, InProcess)
        self.piece_seconds = _LOCAL_PIECE_SECONDS if is_local else inner.piece_seconds

    @property
    def slots(self) -> int:
        return self._inner.slots

    def rerun(self, case: Case, columns: Columns) -> Outcome:
        return self._inner.rerun(case, columns)

    def run(self, case: Case, pieces: Iterable[Piece]) -> Iterator[Answer]:
        lookups = map(self._look_up, pieces)
        answered: deque[_Lookup] = deque()
        asked: dict[int, _Lookup] = {}

        def unknown_parts(first: _Lookup) -> Iterator[Piece]:
            waiting_rows = 0
            for lookup in itertools.chain([first], lookups):
                if (piece := _unknown_part(lookup)) is not None:
                    asked[piece.start] = lookup
                    yield piece
                else:
                    answered.append(lookup)
                    waiting_rows += lookup.piece.size
                    full = len(answered) > _MOST_WAITING_PIECES or waiting_rows > _MOST_WAITING_ROWS
                    if full or not asked:
                        return

        for first in lookups:
            for start, computed in self._inner.run(case, unknown_parts(first)):
                yield self._answer(asked.pop(start), computed)
            while answered:
                yield self._answer(answered.popleft(), None)

    def _look_up(self, piece: Piece) -> _Lookup:
        columns = _given(self._case, piece)
        too_cheap = self._surplus_seconds < 0 and piece.batch_size > cost.LONG_BATCH
        if self._index.is_empty or too_cheap:
            return _Lookup(piece, columns, None)
        keys = self._keys_of(columns, piece.size)
        rows, entries = self._index.take(keys)
        if len(rows):
            usable = self._agreeing(columns, rows, entries)
            rows, entries = rows[usable], entries[usable]
        if not len(rows):
            return _Lookup(piece, columns, keys)
        readable, stored = self._store.outcomes(entries)
        for name in stored.outputs.keys() & self._case.declaration.limits.keys():
            raise ExplorerError(f"{name!r} is an output, so the study cannot set it")
        known = Outcome(piece.size)
        known.insert(rows, stored)
        missing = np.ones(piece.size, dtype=bool)
        missing[rows[readable]] = False
        calls, own = self._store.calls, self._store.provenance.call
        with self._store.lock:
            self._store.tally.reused += sum(calls[n] != own for n in entries["call"].tolist())
        return _Lookup(piece, columns, keys, known, np.flatnonzero(missing))

    def _agreeing(self, columns: Columns, rows: NDArray, entries: NDArray) -> NDArray:
        """Which of these runs come from calls that agree with this one."""
        store, usable = self._store, np.zeros(len(rows), dtype=bool)
        for number in sorted(set(entries["call"].tolist())):
            call, own = store.calls[number], entries["call"] == number
            if store.provenance.is_unchecked(call):
                with store.checking:  # other cases wait for the verdict
                    if store.provenance.is_unchecked(call):
                        self._check(call, columns, rows[own], entries[own])
            usable[own] = store.provenance.agrees(call)
        return usable

    def _check(self, call: str, columns: Columns, rows: NDArray, entries: NDArray) -> None:
        store, runs = self._store, []
        for at in np.flatnonzero(entries["failures"] == 0)[-1:]:
            design = {name: column[rows[at : at + 1]] for name, column in columns.items()}
            runs.append((design, store.outcomes(entries[at : at + 1])[1]))
        family = np.array([store.provenance.in_one_family(each, call) for each in store.calls])
        others = self._index.entries
        others = others[family[others["call"]] & (others["failures"] == 0)]
        runs += repeatable_runs(store, others, self._keys_of)
        if runs:
            check_call(store, call, runs, lambda design: self.rerun(self._case, design))

    def _answer(self, lookup: _Lookup, computed: Outcome | None) -> Answer:
        outcome = lookup.known or computed
        assert outcome is not None
        if computed is not None:
            self._add(lookup, computed)
            if lookup.missing is not None:
                outcome.insert(lookup.missing, computed)
        break_even = cost.break_even_seconds(lookup.piece, outcome, vectorized=self._vectorized)
        self._surplus_seconds += outcome.seconds - break_even
        with self._store.lock:
            self._store.tally.seconds += outcome.seconds
        self._has_succeeded |= len(outcome.failures) < outcome.count
        while self._has_succeeded and self._second_failures:
            self._store.add(self._constants, *self._second_failures.pop(0))
        return lookup.piece.start, outcome

    def _add(self, lookup: _Lookup, computed: Outcome) -> None:
        stored = self._store.count
        if not cost.is_worth_storing(lookup.piece, computed, stored, vectorized=self._vectorized):
            return
        columns, keys, again = lookup.columns, lookup.keys, set()
        if lookup.missing is not None:
            columns = {name: column[lookup.missing] for name, column in columns.items()}
            keys = None if keys is None else keys[lookup.missing]
        if keys is not None:
            again = {row for row in computed.failures if self._index.has_failed(keys[row])}
        if len(again) == computed.count:
            columns = {name: column.copy() for name, column in columns.items()}
            self._second_failures.append((columns, computed, again))
        else:
            self._store.add(self._constants, columns, computed, again)


def _given(case: Case, piece: Piece) -> Columns:
    withheld = case.declaration.withheld
    return {name: column for name, column in piece.columns.items() if name not in withheld}


def _unknown_part(lookup: _Lookup) -> Piece | None:
    if lookup.missing is None:
        return lookup.piece
    return lookup.piece.take(lookup.missing) if len(lookup.missing) else None


def check_call(
    store: RunStore, call: str, runs: list[Run], rerun: Callable[[Columns], Outcome]
) -> None:
    """Decide by one of `runs`, which `call` has made, whether its runs may be used."""
    # A zero often hides a factor: at no load, a changed stiffness does not show.
    columns, stored = min(runs, key=_zeros_in)
    fresh = rerun(columns)
    design = ", ".join(f"{name} = {column.tolist()[0]!r}" for name, column in columns.items())
    where = f" at {design[:200]}" if design else ""
    if fresh.failures:
        # The cause may pass, as with a licence, so the runs are not given up for good.
        store.provenance.distrust(store.calls)
        store.warn(
            f"a stored design fails when it is run again{where} ({fresh.failures[0].message}), so "
            "the earlier runs cannot be checked. This call does not use them."
        )
    elif difference := first_disagreement(stored.outputs, fresh.outputs):
        store.set_aside()
        store.warn(
            f"the stored runs are stale: run again{where}, {difference}. Something that the model "
            "reads has changed, such as a data file, or its answers do not repeat. Those runs are "
            "set aside, and this call starts afresh."
        )
    else:
        store.provenance.agree_with(call)
        store.provenance.note_data_files()


def repeatable_runs(store: RunStore, entries: NDArray, keys_of: KeyMaker) -> Iterator[Run]:
    """A few of these runs, spread over them, whose designs the present case can ask for."""
    entries = np.sort(entries[["place", "row", "key"]], order=["place", "row"])
    for entry in entries[:: max(1, len(entries) // _CANDIDATES)][::-1]:
        if (record := store.file.read(entry["place"])) is not None:
            rows = np.array([entry["row"]])
            columns = {name: column[rows] for name, column in inputs_of(record).items()}
            if (keys_of(columns, 1) == entry["key"]).all():
                yield columns, outcome_of(record).take(rows)


def _zeros_in(run: Run) -> int:
    columns, outcome = run
    return sum(int((each == 0).sum()) for each in (*columns.values(), *outcome.outputs.values()))
