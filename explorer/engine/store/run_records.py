"""The model's answers as records of the store, and back. docs/results.md describes the format."""

import base64
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.columns import Columns
from explorer.engine.evaluate.outcome import Cause, Failure, Outcome
from explorer.engine.store.keys import as_column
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
