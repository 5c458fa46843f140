"""A table of a model's runs: an analysis's own, a checkpoint's, or those that a user brings."""

from collections.abc import Container, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from explorer.columns import Columns, flattened, whole_name, with_flags
from explorer.status import FAILED, OK, STATUS_WORDS

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Runs:
    """A row for each call of the model. An output is NaN where it is not known.

    Attributes:
        status: the codes of `explorer.status`.
        numbers: each row's place among the calls, of which there were `total`. The table of a
            long analysis is thinned.
    """

    inputs: Columns
    outputs: Columns
    status: NDArray
    numbers: NDArray
    total: int
    units: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, inputs: Columns, outputs: Columns, failed: Any = False, **more: Any) -> "Runs":
        count = len(next(iter((inputs | outputs).values()), failed if np.ndim(failed) else ()))
        status = np.where(np.broadcast_to(failed, count), FAILED, OK).astype(np.int8)
        defaults: dict[str, Any] = {"status": status, "numbers": np.arange(count), "total": count}
        return cls(inputs, outputs, **defaults | more)

    @classmethod
    def from_columns(cls, columns: Columns, inputs: Container[str], **more: Any) -> "Runs":
        """The reverse of `columns`. `inputs` are the names that are not the model's outputs."""
        given = {name: column for name, column in columns.items() if name in inputs}
        found = {name: column for name, column in columns.items() if name not in inputs}
        return cls.of(given, found, status=found.pop("status"), **more)

    def __len__(self) -> int:
        return len(self.status)

    def take(self, rows: NDArray) -> "Runs":
        inputs, outputs = (
            {name: column[rows] for name, column in part.items()}
            for part in (self.inputs, self.outputs)
        )
        kept = {"status": self.status[rows], "numbers": self.numbers[rows]}
        return replace(self, inputs=inputs, outputs=outputs, **kept)

    @property
    def columns(self) -> Columns:
        """The inputs, the outputs and, last, `status`."""
        inputs = {name: with_flags(column) for name, column in self.inputs.items()}
        outputs = {name: values for name, values in self.outputs.items() if name not in inputs}
        return inputs | outputs | {"status": self.status}

    @property
    def thinning_note(self) -> str | None:
        if len(self) >= self.total:
            return None
        share = f"{len(self):,} of {self.total:,}"
        return f"The table of runs is thinned: it holds {share}, evenly spread."

    def unit(self, name: str) -> str:
        """Of a column or an element, as in a cube: "1" for a pure number, and "" if not known."""
        is_whole = name in self.inputs or name in self.outputs
        unit = self.units.get(name if is_whole else whole_name(name.rstrip("_")) or name)
        return "" if unit is None else unit or "1"

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        flat = flattened(self.columns | {"status": np.array(STATUS_WORDS, object)[self.status]})
        frame = pd.DataFrame(
            {n: c.tolist() if c.dtype.kind in "OUT" else c for n, c in flat.items()}
        )
        frame.attrs = {"units": ColumnUnits({n: self.unit(n) for n in flat}), "total": self.total}
        if note := self.thinning_note:
            frame.attrs["note"] = note
        return frame


NO_RUNS = Runs.of({}, {})


class ColumnUnits(dict[str, str]):
    """The units in a DataFrame's `attrs`: a dict that is quick to copy.

    pandas deep-copies `attrs` whenever a column is read. With a column for each element of a mesh,
    a plain dict would make one pass over the table take minutes.
    """

    def __deepcopy__(self, memo: Any) -> "ColumnUnits":
        return ColumnUnits(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)  # so that a pickled table opens without explorer
