"""A sweep that goes to a Zarr store in blocks, which are both runs of designs and whole chunks."""

import dataclasses
import json
import math
import shutil
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray

from explorer.analyses.given_designs import output_count
from explorer.analyses.sweep import Sweep
from explorer.columns import Columns, widened
from explorer.cubes.assembly import (
    as_variable,
    attributes,
    case_coords,
    failure_columns,
    load_coords,
    runs_of_cases,
)
from explorer.cubes.zarr_store import (
    arrays_in,
    create_array,
    open_group,
    read,
    write_coords,
    write_empty_chunks,
    write_tables,
)
from explorer.declare.declaration import Declaration
from explorer.engine.case_result import CaseResult, Field, design_fields
from explorer.engine.evaluate.evaluation import (
    DesignCalls,
    Evaluation,
    Grid,
    blank_evaluation,
    skipped_notes,
)
from explorer.engine.evaluate.evaluator import Evaluator
from explorer.engine.evaluate.outcome import Outcome
from explorer.engine.memory import require_memory
from explorer.engine.options import Options
from explorer.engine.run.run_cases import check_answers, run_cases
from explorer.engine.store.fingerprint import fingerprint
from explorer.errors import ExplorerError, NameTakenError, RunError
from explorer.files import as_path, locked
from explorer.status import PENDING

# A block holds at most this many numbers of one output.
_BLOCK_NUMBERS = 2**18

Calls = slice | NDArray  # rising places among the calls of all designs, load case by load case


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


class _Blocks:
    """Cuts a grid along one axis. Each block holds all of the axes after that one."""

    def __init__(self, shape: tuple[int, ...], most_designs: int) -> None:
        self.shape = shape
        self.axis = next(i for i in range(len(shape)) if math.prod(shape[i + 1 :]) <= most_designs)
        self.inner = math.prod(shape[self.axis + 1 :])
        self.step = min(shape[self.axis], most_designs // self.inner)
        self.chunks = (*[1] * self.axis, self.step, *shape[self.axis + 1 :])

    def between(self, start: int, stop: int) -> Iterator[tuple[int, int]]:
        """The first design, and the end, of each block that has some of these designs."""
        line, size = self.shape[self.axis] * self.inner, self.step * self.inner
        while start < stop:
            line_start = start - start % line
            first = start - (start - line_start) % size
            start = min(first + size, line_start + line)
            yield first, start

    def place(self, first: int, end: int) -> tuple[tuple[Any, ...], tuple[int, ...]]:
        """A block's index into the grid, and its shape."""
        *outer, along = map(int, np.unravel_index(first // self.inner, self.shape[: self.axis + 1]))
        length = (end - first) // self.inner
        return (*outer, slice(along, along + length)), (length, *self.shape[self.axis + 1 :])


class BlockWriter:
    """Writes one case. `blank` has its designs' states before any is run."""

    def __init__(
        self, blank: Evaluation, grid: Grid, group: Any, coords: Mapping[str, Any]
    ) -> None:
        self._blank, self._grid, self._group = blank, grid, group
        self._declaration = declaration = blank.case.declaration
        self._arrays = arrays_in(group)
        for name in (*coords, *declaration.cases, *declaration.load_cases):
            del self._arrays[name]
        # The size of a block follows that of the outputs, so failures wait for a first success.
        self._blocks: _Blocks | None = None
        self._early: list[tuple[Calls, Outcome]] = []
        self._parts: dict[tuple[int, int], list[tuple[Calls, Outcome]]] = defaultdict(list)
        self._missing: Counter[tuple[int, int]] = Counter()
        self._written: set[tuple[int, int]] = set()

    def add(self, calls: Calls, outcome: Outcome) -> None:
        self._early.append((calls, outcome))
        if self._blocks or len(outcome.failures) < outcome.count:
            self._share_out(max(each[0].size for each in outcome.outputs.values() or [np.ones(1)]))

    def flush(self) -> None:
        """Write the unfinished blocks, whose other rows stay pending, and those with no run."""
        blocks = self._share_out(1)
        everything = blocks.between(0, len(self._blank)) if self._blank.rules else ()
        for block in sorted({*self._parts, *everything} - self._written):
            self._write(blocks, block)

    def _share_out(self, width: int) -> _Blocks:
        cells = self._declaration.load_count
        if self._blocks is None:
            self._blocks = _Blocks(self._grid.shape, max(1, _BLOCK_NUMBERS // (cells * width)))
        while self._early:
            calls, outcome = self._early.pop()
            low, high = (
                (calls.start, calls.stop - 1) if isinstance(calls, slice) else calls[[0, -1]]
            )
            for block in self._blocks.between(int(low) // cells, int(high) // cells + 1):
                own, part = _within(calls, outcome, block[0] * cells, block[1] * cells)
                if block not in self._parts:
                    to_run = np.count_nonzero(self._blank.state[slice(*block)] == PENDING)
                    self._missing[block] = int(to_run) * cells
                self._parts[block].append((own, part))
                self._missing[block] -= part.count
                if self._missing[block] == 0:
                    self._write(self._blocks, block)
        return self._blocks

    def _write(self, blocks: _Blocks, block: tuple[int, int]) -> None:
        declaration, evaluation = self._declaration, self._blank.block(slice(*block))
        for calls, part in self._parts.pop(block, ()):
            evaluation.store(calls, part)
        self._written.add(block)
        index, shape = blocks.place(*block)
        cell = (
            np.unravel_index(evaluation.case.number, declaration.shape) if declaration.cases else ()
        )
        place = (*map(int, cell), *index)
        dims = tuple(self._grid.source)[blocks.axis :]
        fields = design_fields(declaration, evaluation.outputs, evaluation.status, dims, shape)
        # A design that fails now must not keep the outputs of an earlier attempt.
        for name in self._arrays.keys() - fields.keys():
            self._arrays[name][place] = np.nan
        # The status comes last, so a row that counts as done has its outputs.
        for name, field in fields.items():
            array, values = self._array(name, field, blocks), field.values
            if self._is_array_output(array):
                values = widened(values, array.shape[-1], len(shape) + len(declaration.load_cases))
            array[place] = values

    def _array(self, name: str, field: Field, blocks: _Blocks) -> Any:
        """The stored array, made or widened to hold this field."""
        declaration, stored = self._declaration, self._arrays.get(name)
        extra = slice(len(blocks.shape) - blocks.axis, None)  # load cases, and an array's elements
        dims = (*declaration.cases, *self._grid.source, *field.dims[extra])
        shape = (*declaration.shape, *blocks.shape, *field.values.shape[extra])
        if stored is None or stored.ndim < len(dims):
            # So far the output had one element, which reads as a number.
            numbers = None if stored is None else stored[...]
            sample = np.zeros((0,) * len(dims), dtype=field.values.dtype)
            like = as_variable(name, dataclasses.replace(field, dims=dims, values=sample))
            chunks = (*[1] * len(declaration.cases), *blocks.chunks, *field.values.shape[extra])
            stored = self._arrays[name] = create_array(self._group, name, like, shape, chunks)
            if numbers is not None:
                stored[..., 0] = numbers
        if self._is_array_output(stored) and stored.ndim == len(dims):
            self._widen(dims[-1], shape[-1])
        return stored

    def _widen(self, dim: str, width: int) -> None:
        """Give the outputs along one dimension the same length, of at least `width`."""
        along = [
            array
            for name, array in self._arrays.items()
            if self._is_array_output(array) and self._declaration.index_dim(name) == dim
        ]
        width = max(width, *(array.shape[-1] for array in along))
        for array in along:
            if array.shape[-1] < width:
                array.resize((*array.shape[:-1], width))

    def _is_array_output(self, array: Any) -> bool:
        declaration = self._declaration
        return array.ndim > len((*declaration.cases, *self._grid.source, *declaration.load_cases))


def _within(calls: Calls, outcome: Outcome, first: int, end: int) -> tuple[Calls, Outcome]:
    """The part of an outcome from call `first` up to `end`, with places counted from `first`."""
    if isinstance(calls, slice):
        low, high = max(first, calls.start), min(end, calls.stop)
        return slice(low - first, high - first), outcome.part(low - calls.start, high - calls.start)
    low, high = np.searchsorted(calls, (first, end)).tolist()
    return calls[low:high] - first, outcome.part(low, high)
