"""The model's answers as records of the store, each design under a 128-bit key.

docs/results.md describes the format.

The key is a sum with one term for each input. So it does not matter whether an input came as a
variable, a case, a fixed value or a default, and the terms of the constants are added only once.
Keys are never written to disk.
"""

import base64
import functools
import hashlib
import json
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.columns import Columns
from explorer.engine.evaluate.outcome import Cause, Failure, Outcome
from explorer.engine.store.record_file import Record

# A vectorised model's runs share a record. This bounds what one damaged line can cost.
_MOST_RUNS = 1024
# Longer columns are written as bytes, which is a hundred times faster than printing them.
_MOST_PRINTED = 64
# These words are in users' files, so they stay as they are if a Cause is renamed.
_CAUSES = {
    Cause.NO_ANSWER: "no answer",
    Cause.RAISED: "exception",
    Cause.BUG: "programming error",
    Cause.CRASH: "crash",
    Cause.MISUSE: "wrong form",
}
_CAUSE_OF = {word: cause for cause, word in _CAUSES.items()}
Keys = NDArray[np.uint64]  # shape (designs, 2)

_EXACT_AS_FLOAT = 2**53
# The multipliers of SplitMix64, whose every output bit depends on every input bit.
_MIXERS = (np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB))


def as_records(
    call: str,
    constants: Mapping[str, Any],
    columns: Columns,
    outcome: Outcome,
    *,
    vectorized: bool,
    failed_before: Collection[int] = (),
) -> Iterator[Record]:
    """`failed_before` holds the rows whose design has failed in an earlier call too."""
    fixed = {name: value for name, value in constants.items() if name not in columns}
    size = _MOST_RUNS if vectorized else 1
    for start in range(0, outcome.count, size):
        stop = min(start + size, outcome.count)
        rows = slice(start, stop)
        failed = (
            [r for r in range(start, stop) if r in outcome.failures] if outcome.failures else []
        )
        outputs = {} if len(failed) == stop - start else outcome.outputs
        record = {
            "type": "runs",
            "call": call,
            "count": stop - start,
            "inputs": {name: _encoded(column[rows]) for name, column in columns.items()},
            "fixed": fixed,
            "outputs": {name: _encoded(values[rows]) for name, values in outputs.items()},
            "seconds": round(outcome.seconds * (stop - start) / outcome.count, 9),
        }
        if failed:
            record["failures"] = [
                {
                    "row": row - start,
                    "message": outcome.failures[row].message,
                    "cause": _CAUSES[outcome.failures[row].cause],
                    "again": row in failed_before,
                }
                for row in failed
            ]
        yield record


def inputs_of(record: Record) -> Columns:
    return {name: decoded(values) for name, values in record["inputs"].items()}


def outcome_of(record: Record) -> Outcome:
    outputs = {name: decoded(values) for name, values in record["outputs"].items()}
    failures = {each["row"]: failure_of(each) for each in record.get("failures", ())}
    return Outcome(record["count"], outputs, failures, record["seconds"])


def failure_of(entry: Mapping[str, Any]) -> Failure:
    return Failure(entry["message"], _CAUSE_OF.get(entry["cause"], Cause.RAISED))


def decoded(values: Any) -> NDArray:
    if isinstance(values, list):
        return as_column(values)
    numbers = np.frombuffer(base64.b64decode(values["float64"]), dtype="<f8")
    return numbers.reshape(values["shape"]).astype(float)


def _encoded(column: NDArray) -> Any:
    if column.dtype.kind != "f":
        return column.tolist()
    if column.ndim == 2 and len(column) == 1:
        column = column[:, : max(1, np.count_nonzero(~np.isnan(column)))]
    # JSON has no way to write NaN or infinity.
    if column.size <= _MOST_PRINTED and np.isfinite(column).all():
        return column.tolist()
    data = base64.b64encode(column.astype("<f8", copy=False).tobytes()).decode()
    return {"shape": column.shape, "float64": data}


class KeyMaker:
    """Keys of designs that share some constants, given as plain JSON values."""

    def __init__(self, constants: Mapping[str, Any]) -> None:
        self._constants = constants
        self._shared: dict[tuple[str, ...], Keys] = {}

    def __call__(self, columns: Columns, count: int) -> Keys:
        names = tuple(columns)
        if names not in self._shared:
            rest = {n: as_column([v]) for n, v in self._constants.items() if n not in columns}
            self._shared[names] = _sum_of_terms(rest, 1)
        return _sum_of_terms(columns, count) + self._shared[names]


def as_column(values: list[Any]) -> NDArray:
    """JSON values as a column of numbers, of vectors of one length, or of labels."""
    if not isinstance(values[0], str | bool) and (column := np.array(values)).dtype.kind in "if":
        return column
    column = np.empty(len(values), dtype=object)
    column[:] = values
    return column


def _sum_of_terms(columns: Columns, count: int) -> Keys:
    total = np.zeros((count, 2), dtype=np.uint64)
    single = tuple(name for name, column in columns.items() if column.ndim == 1)
    if single:
        codes = np.array([_codes(columns[name]) for name in single])
        total += _mixed(codes[:, :, None] ^ _salts(single)[:, None]).sum(axis=0)
    for name in columns.keys() - single:
        vectors = columns[name].astype(float)
        elements = tuple(f"{name}/{index}" for index in range(vectors.shape[1]))
        terms = _mixed(_codes(vectors)[:, :, None] ^ _salts(elements))
        terms[np.isnan(vectors)] = 0  # padding
        total += terms.sum(axis=1)
    return total


def _codes(column: NDArray) -> NDArray[np.uint64]:
    """64 bits for each value. 3 and 3.0 are the same input."""
    is_large = column.dtype.kind in "iu" and np.abs(column).max() > _EXACT_AS_FLOAT
    if column.dtype.kind in "OU" or is_large:
        return np.array([_code(value) for value in column.tolist()], dtype=np.uint64)
    return (column + 0.0).astype(float, copy=False).view(np.uint64)  # adding 0.0 turns -0.0 to 0.0


def _code(value: Any) -> Any:
    if isinstance(value, float) or (isinstance(value, int) and abs(value) <= _EXACT_AS_FLOAT):
        return np.float64(value + 0.0).view(np.uint64)
    return _hash(json.dumps(value))[0]


@functools.lru_cache(maxsize=4096)
def _hash(text: str) -> NDArray[np.uint64]:
    return np.frombuffer(hashlib.blake2b(text.encode(), digest_size=16).digest(), np.uint64)


@functools.lru_cache(maxsize=256)
def _salts(names: tuple[str, ...]) -> NDArray[np.uint64]:
    return np.array([_hash(name) for name in names], dtype=np.uint64).reshape(-1, 2)


def _mixed(bits: NDArray) -> NDArray:
    for multiplier, shift in zip(_MIXERS, (30, 27), strict=True):
        bits = (bits ^ (bits >> shift)) * multiplier
    return bits ^ (bits >> 31)
