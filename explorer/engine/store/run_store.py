"""The stored runs of one model, opened for one analysis and found by their keys."""

import json
import threading
import warnings
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.columns import Columns
from explorer.declare.case import Case
from explorer.declare.declaration import Declaration
from explorer.engine.evaluate.outcome import Cause, Outcome
from explorer.engine.store.provenance import Provenance
from explorer.engine.store.record_file import Record, RecordFile
from explorer.engine.store.run_records import (
    KeyMaker,
    Keys,
    as_column,
    as_records,
    decoded,
    failure_of,
    outcome_of,
)
from explorer.external.solver import Solver

# `place` is that of the run's record in the file, and `call` counts the calls that made runs.
ENTRY = np.dtype(
    [
        ("key", np.uint64, 2),
        ("place", np.int64),
        ("row", np.int32),
        ("call", np.int32),
        ("failures", np.int8),  # 0, 1, or 2 if the design has failed in two calls
        ("crashed", np.bool_),
    ]
)
# Keys are made for this many runs at once, which is far quicker than one by one.
_BULK = 4096
# A longer list of numbers is stored as a hash, since every record repeats the fixed inputs.
_LONGEST_CONSTANT = 100
_VARIES = object()


class RunGroup:
    """The stored runs that have the same fixed inputs, and the same columns for the others."""

    def __init__(self, constants: Mapping[str, Any]) -> None:
        self._keys_of = KeyMaker(constants)
        self._done: list[NDArray] = []
        self._inputs: dict[str, list[Any]] = {}
        self._records: list[tuple[int, int, int]] = []  # place, count, call
        self._failures: list[tuple[int, Mapping[str, Any]]] = []
        self._waiting = 0

    def add(self, place: int, call: int, record: Record) -> None:
        for name, values in record["inputs"].items():
            as_list = values if isinstance(values, list) else decoded(values).tolist()
            self._inputs.setdefault(name, []).extend(as_list)
        self._records.append((place, record["count"], call))
        self._failures += [(self._waiting + f["row"], f) for f in record.get("failures", ())]
        self._waiting += record["count"]
        if self._waiting >= _BULK:
            self._make_entries()

    def entries(self) -> list[NDArray]:
        if self._waiting:
            self._make_entries()
        return self._done

    def _make_entries(self) -> None:
        places, counts, calls = np.array(self._records).T
        entries = np.zeros(self._waiting, ENTRY)
        columns = {name: as_column(values) for name, values in self._inputs.items()}
        entries["key"] = self._keys_of(columns, self._waiting)
        entries["place"], entries["call"] = np.repeat(places, counts), np.repeat(calls, counts)
        entries["row"] = np.arange(self._waiting) - np.repeat(np.cumsum(counts) - counts, counts)
        for row, failure in self._failures:
            entries["failures"][row] = 2 if failure["again"] else 1
            entries["crashed"][row] = failure_of(failure).cause is Cause.CRASH
        self._done.append(entries)
        self._inputs, self._records, self._failures, self._waiting = {}, [], [], 0


def layout_of(record: Record) -> str:
    """What the records of one group have in common."""
    kinds = []
    for name, values in record["inputs"].items():
        if isinstance(values, list):
            kinds.append((name, len(values[0]) if type(values[0]) is list else type(values[0])))
        else:
            kinds.append((name, values["shape"][1:]))
    return repr((record["fixed"], kinds))


class CaseIndex:
    """The runs that one case may use. Each serves once, so a design asked for twice is two runs."""

    def __init__(self, parts: Sequence[NDArray], believed: Callable[[NDArray], NDArray]) -> None:
        """`believed` says which of some entries may stand for a new run."""
        entries = np.concatenate(parts) if parts else np.zeros(0, ENTRY)
        failed = entries["failures"] > 0
        self._failed_keys = set(entries["key"][failed, 0].tolist())
        usable = believed(entries)
        entries, failed = entries[usable], failed[usable]
        order = np.lexsort((entries["row"], entries["place"], failed, entries["key"][:, 0]))
        self.entries = entries[order]
        self._first_halves = np.ascontiguousarray(self.entries["key"][:, 0])
        self._taken = np.zeros(len(entries), dtype=np.int64)  # counted at each key's first entry

    @property
    def is_empty(self) -> bool:
        return not (len(self.entries) or self._failed_keys)

    def take(self, keys: Keys) -> tuple[NDArray, NDArray]:
        """The rows that have a stored run left, and the entries of those runs."""
        if not len(self.entries):
            return np.zeros(0, dtype=int), self.entries
        last = len(self.entries) - 1
        first = np.minimum(np.searchsorted(self._first_halves, keys[:, 0]), last)
        rows = np.flatnonzero(self._first_halves[first] == keys[:, 0])
        first = first[rows]
        wanted = first + self._taken[first] + _earlier_equals(first)
        np.add.at(self._taken, first, 1)
        entries = self.entries[np.minimum(wanted, last)]
        found = (wanted <= last) & (entries["key"] == keys[rows]).all(axis=1)
        return rows[found], entries[found]

    def has_failed(self, key: Keys) -> bool:
        return int(key[0]) in self._failed_keys


def _earlier_equals(values: NDArray) -> NDArray:
    """For each value, how many before it are the same."""
    order = np.argsort(values, kind="stable")
    counts = np.empty_like(order)
    counts[order] = np.arange(len(values)) - np.searchsorted(values[order], values[order])
    return counts


@dataclass
class Tally:
    """The runs that were reused, and the seconds that all runs took when they were made."""

    reused: int = 0
    seconds: float = 0.0


class RunStore:
    """Any thread may use it.

    Args:
        digests: a hash for each fixed input, by which one that is no plain value is known.
    """

    def __init__(
        self,
        declaration: Declaration,
        file: RecordFile,
        call: str = "",
        digests: Mapping[str, str] | None = None,
        warn: Callable[[str], None] = warnings.warn,
    ) -> None:
        self.declaration, self.file = declaration, file
        self.provenance = Provenance(file, call)
        self.tally = Tally()
        self.calls: list[str] = []  # those that have made runs; an entry holds the place in this
        self.count = 0
        self.warn = warn
        self.checking = threading.Lock()  # held while a stored design is run again
        self.lock = threading.RLock()
        self._digests = digests or {}
        self._defaults = plain_defaults(declaration)
        self._case_names = [n for n in declaration.cases if n not in declaration.withheld]
        self._groups: dict[str, RunGroup] = {}
        self._groups_of_case: dict[tuple, list[RunGroup]] = defaultdict(list)
        self._patterns: list[tuple] = []  # those keys of the above in which an input varies
        self._call_numbers: dict[str, int] = {}
        self.read_new_records(first_time=True)

    @property
    def cases_share_runs(self) -> bool:
        """Whether some cases differ only in what the model is not given, such as a limit."""
        return len(self._case_names) < len(self.declaration.cases)

    def read_new_records(self, *, first_time: bool = False) -> None:
        with self.lock:
            for place, record in self.file.unread():
                if record["type"] == "runs":
                    self._enter(place, record)
                    self.count += record["count"] if first_time else 0
                elif first_time:
                    self.provenance.take_in(record)

    def constants(self, case: Case) -> dict[str, Any]:
        """The inputs that the study sets in this case, as JSON values."""
        constants = {}
        for name, value in case.constants.items():
            if name not in self.declaration.withheld:
                try:
                    constants[name] = _plain(value)
                except TypeError:
                    digest = self._digests.get(name, "")
                    constants[name] = {"object": type(value).__name__, "hash": digest}
        return constants

    def key_maker(self, constants: Mapping[str, Any]) -> KeyMaker:
        return KeyMaker({**self._defaults, **constants})

    def may_hold(self, case: Case) -> bool:
        return bool(self._groups_for(case))

    def index(self, case: Case) -> CaseIndex:
        with self.lock:
            parts = [part for group in self._groups_for(case) for part in group.entries()]
            aside = self._of_each_call(lambda call: call in self.provenance.set_aside)
            return CaseIndex([part[~aside[part["call"]]] for part in parts], self._believed)

    def add(
        self,
        constants: Mapping[str, Any],
        columns: Columns,
        outcome: Outcome,
        failed_before: Collection[int] = (),
    ) -> None:
        self.file.append(
            as_records(
                self.provenance.call,
                constants,
                columns,
                outcome,
                vectorized=self.declaration.model.vectorized,
                failed_before=failed_before,
            )
        )
        with self.lock:
            self.count += outcome.count
            self.provenance.note_data_files()

    def set_aside(self) -> None:
        """Give up the runs of all calls that are not known to agree with this one."""
        self.provenance.put_aside(self.calls)
        if isinstance(solver := self.declaration.model.function, Solver):
            solver.set_aside()

    def outcomes(self, entries: NDArray) -> tuple[NDArray, Outcome]:
        """Which of these runs can still be read, and their answers."""
        outcome, readable = Outcome(len(entries)), np.ones(len(entries), dtype=bool)
        rows_at: dict[int, list[int]] = defaultdict(list)
        for row, place in enumerate(entries["place"].tolist()):
            rows_at[place].append(row)
        for place, rows in rows_at.items():
            if (record := self.file.read(place)) is None:
                readable[rows] = False
                continue
            stored = outcome_of(record)
            if stored.count > 1 or len(rows) > 1:
                stored = stored.take(entries["row"][rows])
            outcome.insert(np.array(rows), stored)
        outcome.outputs = _without_padding(outcome.outputs, self.declaration.model.vectorized)
        return readable, outcome

    def _believed(self, entries: NDArray) -> NDArray:
        """A failure counts once a second call has met it, and a time-out only if it was as long."""
        own = self._of_each_call(lambda call: call == self.provenance.call)[entries["call"]]
        had_time = self._of_each_call(self.provenance.had_as_much_time)[entries["call"]]
        confirmed = (entries["failures"] == 2) & (had_time | ~entries["crashed"])
        return (entries["failures"] == 0) | own | confirmed

    def _of_each_call(self, test: Callable[[str], bool]) -> NDArray[np.bool_]:
        return np.array([test(call) for call in self.calls], dtype=bool)

    def _enter(self, place: int, record: Record) -> None:
        if record["call"] not in self._call_numbers:
            self._call_numbers[record["call"]] = len(self.calls)
            self.calls.append(record["call"])
        if (layout := layout_of(record)) not in self._groups:
            constants = self._defaults | record["fixed"]
            self._groups[layout] = RunGroup(constants)
            cell = tuple(
                _VARIES if name in record["inputs"] else _hashable(constants.get(name))
                for name in self._case_names
            )
            if _VARIES in cell and cell not in self._groups_of_case:
                self._patterns.append(cell)
            self._groups_of_case[cell].append(self._groups[layout])
        self._groups[layout].add(place, self._call_numbers[record["call"]], record)

    def _groups_for(self, case: Case) -> list[RunGroup]:
        """The groups that may have this case's values, to spare a search of the whole cube."""
        cell = tuple(case.values[name] for name in self._case_names)
        matching = [
            pattern
            for pattern in self._patterns
            if all(
                ours == value or value is _VARIES for ours, value in zip(cell, pattern, strict=True)
            )
        ]
        return [group for key in (cell, *matching) for group in self._groups_of_case.get(key, ())]


def plain_defaults(declaration: Declaration) -> dict[str, Any]:
    """The other defaults are part of the model's fingerprint, and need no place in a key."""
    defaults = {}
    for name, value in declaration.model.defaults.items():
        try:
            if not isinstance(value, list):  # the model may be filling it
                defaults[name] = _plain(value)
        except TypeError:
            continue
    return defaults


def _plain(value: Any) -> Any:
    """A number, a label or a short list of numbers as JSON has it. TypeError for anything else."""
    if isinstance(value, np.generic):
        value = value.item()
    if type(value) in (np.ndarray, tuple) and all(
        isinstance(v, int | float | np.number) for v in value
    ):
        numbers = np.asarray(value)
        is_short = 0 < len(numbers) <= _LONGEST_CONSTANT
        if is_short and numbers.dtype.kind in "iuf" and np.isfinite(numbers).all():
            return numbers.tolist()
    if type(value) is float and not np.isfinite(value):
        return {"number": str(value)}
    if value is None or type(value) in (bool, int, float, str):
        return value
    raise TypeError


def _without_padding(outputs: Columns, vectorized: bool) -> Columns:
    """The outputs as the model gives them for these runs alone, whatever they were stored with."""
    trimmed = {}
    for name, values in outputs.items():
        filled = ~np.isnan(values).all(axis=0)
        if values.ndim == 2:
            values = values[:, : np.count_nonzero(filled)]
        if filled.any():
            is_number = values.shape[1:] == (1,) and not vectorized
            trimmed[name] = values[:, 0] if is_number else values
    return trimmed


def _hashable(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, list | dict) else value
