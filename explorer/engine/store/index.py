"""Finds stored runs by their keys. It holds their places in the file, and not their numbers."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.engine.evaluate.outcome import Cause
from explorer.engine.store.keys import KeyMaker, Keys, as_column
from explorer.engine.store.record_file import Record
from explorer.engine.store.run_records import decoded, failure_of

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
