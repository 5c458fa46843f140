"""Bounded memory for models that build a matrix for each design."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from explorer.declare.validity import InvalidDesignError
from explorer.models.sheet import Array


def in_chunks(
    kernel: Callable[..., Mapping[str, Array]],
    scalars: Mapping[str, Array],
    vectors: Mapping[str, Array] | None = None,
    *,
    rows: int,
) -> dict[str, Array]:
    """Call `kernel` on at most `rows` designs at a time, and join its outputs.

    The inputs broadcast against each other, the vectors but for their last axis. The kernel gets
    float arrays of shape (n,) and (n, k), and returns a dict of arrays of shape (n,).
    """
    columns = {name: np.asarray(value, dtype=float) for name, value in scalars.items()}
    tables = {name: np.asarray(value, dtype=float) for name, value in (vectors or {}).items()}
    shape = np.broadcast_shapes(
        *(column.shape for column in columns.values()),
        *(table.shape[:-1] for table in tables.values()),
    )
    count = math.prod(shape)
    flat: dict[str, Array] = {
        name: np.broadcast_to(value, shape).reshape(count) for name, value in columns.items()
    }
    for name, table in tables.items():
        length = table.shape[-1]
        flat[name] = np.broadcast_to(table, (*shape, length)).reshape(count, length)

    outputs: dict[str, Array] = {}
    for start in range(0, max(count, 1), rows):
        chunk = slice(start, start + rows)
        try:
            part = kernel(**{name: np.ascontiguousarray(v[chunk]) for name, v in flat.items()})
        except InvalidDesignError as error:
            invalid = np.zeros(count, dtype=bool)
            invalid[chunk] = error.rows
            raise InvalidDesignError(str(error), invalid.reshape(shape)) from None
        if not outputs:
            outputs = {name: np.empty(count) for name in part}
        for name, values in part.items():
            outputs[name][chunk] = values
    return {name: values.reshape(shape) for name, values in outputs.items()}
