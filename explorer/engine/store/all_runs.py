"""Reads a model's whole store as a table. It needs neither the model nor the lock."""

from contextlib import closing
from pathlib import Path

import numpy as np

from explorer.columns import repeated, stacked, tabular
from explorer.engine.store.checkpoint import RUNS_FILE, description_in
from explorer.engine.store.record_file import RecordFile
from explorer.engine.store.run_records import inputs_of, outcome_of
from explorer.errors import ExplorerError
from explorer.runs import Runs


def all_runs(folder: Path) -> Runs:
    """The runs that have not been set aside, in the order of storing."""
    description = description_in(folder) or {"units": {}, "defaults": {}}
    try:
        with closing(RecordFile(folder / RUNS_FILE, writable=False)) as file:
            records = [record for _, record in file.unread()]
    except OSError as error:
        raise ExplorerError(f"cannot read the runs in {folder}: {error.strerror}") from error
    aside = {call for each in records if each["type"] == "set_aside" for call in each["calls"]}
    inputs, outcomes = [], []
    for record in records:
        if record["type"] == "runs" and record["call"] not in aside:
            inputs.append(inputs_of(record) | repeated(tabular(record["fixed"]), record["count"]))
            outcomes.append(outcome_of(record))
    counts = [each.count for each in outcomes]
    failed = [row in each.failures for each in outcomes for row in range(each.count)]
    given = stacked(inputs, counts, description["defaults"])
    found = stacked([each.outputs for each in outcomes], counts)
    return Runs.of(given, found, np.array(failed, dtype=bool), units=description["units"])
