"""A sweep that goes to a Zarr store block by block, and is opened lazily."""

import dataclasses
import json
import shutil
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from explorer.analyses.sweep import Sweep
from explorer.analyses.tabulate import output_count
from explorer.columns import Columns
from explorer.declare.declaration import Declaration
from explorer.engine.case_result import CaseResult
from explorer.engine.evaluate.batches import Grid
from explorer.engine.evaluate.design_calls import DesignCalls, blank_evaluation, skipped_notes
from explorer.engine.evaluate.evaluation import Evaluation
from explorer.engine.evaluate.evaluator import Evaluator
from explorer.engine.memory import require_memory
from explorer.engine.options import Options
from explorer.engine.run.run_cases import check_answers, run_cases
from explorer.engine.store.fingerprint import fingerprint
from explorer.errors import ExplorerError, NameTakenError, RunError
from explorer.files import as_path, locked
from explorer.results.assembly import attributes, failure_columns
from explorer.results.block_writer import BlockWriter
from explorer.results.cube import as_variable, case_coords, load_coords
from explorer.results.runs import runs_of_cases
from explorer.results.zarr_store import (
    open_group,
    read,
    write_coords,
    write_empty_chunks,
    write_tables,
)
from explorer.status import PENDING


def fill_store(declaration: Declaration, axes: Columns, where: Any, options: Options) -> Path:
    path = as_path(where).absolute()
    sweep = _StreamedSweep(axes, str(path))
    with fingerprint(declaration, axes) as found:
        _check_target(declaration, sweep, found.request)
        _check_space(path, Grid(axes).count * declaration.case_count, declaration)
        try:
            with locked(path, path.with_name(f".{path.name}.lock")):
                _fill(declaration, sweep, found.request, options)
        except OSError as error:
            raise RunError(f"cannot write {path}: {error.strerror or error}") from error
        except NameTakenError:  # the study starts over under other names, as another sweep
            shutil.rmtree(path, ignore_errors=True)
            raise
    return path


def _fill(
    declaration: Declaration, sweep: "_StreamedSweep", identity: str, options: Options
) -> None:
    path = Path(sweep.path)
    group = open_group(path)
    group.attrs.update(attributes(declaration, sweep, options.seed, []), run=identity)
    coords = case_coords(declaration) | load_coords(declaration) | sweep.frame(declaration).coords
    write_coords(group, {name: as_variable(name, field) for name, field in coords.items()})
    try:
        cases, calls, _ = run_cases(declaration, sweep, options)
        check_answers(declaration, cases)
        failures, runs = failure_columns(declaration, cases), runs_of_cases(declaration, cases)()
        write_tables(path, failures, runs, calls)
    finally:
        write_empty_chunks(path)
    group = open_group(path)  # again, since the cases may have added attributes
    group.attrs.update(attributes(declaration, sweep, options.seed, cases))
    zarr.consolidate_metadata(path, zarr_format=2)


def _check_target(declaration: Declaration, sweep: "_StreamedSweep", identity: str) -> None:
    path = Path(sweep.path)
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        return
    try:
        stored = json.loads((path / ".zattrs").read_text()).get("run")
        same = stored == identity or _is_from_earlier_release(declaration, sweep, stored)
    except (OSError, ValueError):
        same = False
    if not same:
        raise ExplorerError(
            f"{path} exists and does not hold this very sweep; remove it, or name another store"
        )


def _is_from_earlier_release(
    declaration: Declaration, sweep: "_StreamedSweep", stored: str
) -> bool:
    """Those hashed only a catalogue's labels, so its columns are compared with the store's."""
    catalogs = {name: rows.known_by_labels() for name, rows in declaration.catalogs.items()}
    earlier = dataclasses.replace(declaration, variables=declaration.variables | catalogs)
    with fingerprint(earlier, sweep.axes) as found:
        if found.request != stored:
            return False
    held, coords = read(Path(sweep.path)).data.variables, sweep.frame(declaration).coords
    return all(n in held and held[n].equals(as_variable(n, each)) for n, each in coords.items())


def _check_space(path: Path, designs: int, declaration: Declaration) -> None:
    needed = designs * 8 * output_count(declaration)
    free = shutil.disk_usage(next(each for each in path.parents if each.exists())).free
    # Compression may well save some, so only the hopeless is refused.
    if needed > 4 * free:
        raise ExplorerError(
            f"{designs:,} designs need about {needed / 1e9:,.0f} GB, and the disk of {path} has "
            f"{free / 1e9:,.0f} GB free"
        )


@dataclasses.dataclass(frozen=True)
class _StreamedSweep(Sweep):
    stays_here = True
    path: str

    def __call__(self, evaluator: Evaluator) -> CaseResult:
        case, grid = evaluator.case, Grid(self.axes)
        frame = self.frame(case.declaration)
        if case.declaration.rules:
            require_memory(grid.count, 1, "Rules need a list of the designs to run, so use fewer")
            blank = blank_evaluation(case, grid, rules=True)
        else:
            blank = Evaluation(case, grid, {}, np.broadcast_to(np.int8(PENDING), grid.count))
        calls = DesignCalls(blank)
        writer = BlockWriter(blank, grid, open_group(self.path), frame.coords)
        evaluator.expected = calls.count
        try:
            for start, outcome in evaluator.stream(calls):
                writer.add(calls.places(slice(start, start + outcome.count)), outcome)
        finally:
            writer.flush()
        skipped = grid.count - calls.count // case.declaration.load_count
        return CaseResult(notes=[*frame.notes, *skipped_notes(skipped)])
