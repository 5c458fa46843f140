"""Runs one stored design again, to see whether the model still gives the stored answers."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from explorer.columns import Columns
from explorer.engine.evaluate.outcome import Outcome
from explorer.engine.store.keys import KeyMaker
from explorer.engine.store.run_records import inputs_of, outcome_of
from explorer.engine.store.run_store import RunStore
from explorer.precision import first_disagreement

_CANDIDATES = 5

Run = tuple[Columns, Outcome]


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
