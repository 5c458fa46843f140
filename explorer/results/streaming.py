"""A sweep that goes to a Zarr store block by block, and is opened lazily."""

import dataclasses
import json
import math
import shutil
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr

from explorer.analyses.fields import design_fields
from explorer.analyses.sweep import Sweep
from explorer.declare.declaration import Declaration
from explorer.declare.values import Columns
from explorer.engine.case_result import CaseResult, Field
from explorer.engine.evaluate.batches import Grid
from explorer.engine.evaluate.evaluation import Evaluation
from explorer.engine.evaluate.evaluator import Evaluator, store
from explorer.engine.evaluate.outcome import Outcome
from explorer.engine.options import Options
from explorer.engine.run.run_cases import run
from explorer.engine.store.fingerprint import fingerprint
from explorer.errors import ExplorerError, RunError
from explorer.files import as_path, locked
from explorer.result import Result
from explorer.results import netcdf
from explorer.results.assembly import attributes, failure_columns
from explorer.results.cube import as_variable, case_coords

_BLOCK_ROWS = 2**18
_FAILURES = "_failures"
_RENAMED = "renamed_arrays"  # a root attribute: the stored name of each array that needs another
_OPEN: dict[str, Any] = {"consolidated": False, "decode_times": False, "decode_timedelta": False}


def stream_sweep(declaration: Declaration, axes: Columns, where: Any, options: Options) -> Result:
    path = as_path(where).absolute()
    with fingerprint(declaration, axes) as identity:
        _check_target(path, identity)
        _fill_store(declaration, axes, path, identity, options)
    return open_store(path)


def _fill_store(
    declaration: Declaration, axes: Columns, path: Path, identity: str, options: Options
) -> None:
    analysis = _StreamedSweep(axes, str(path))
    _check_space(path, Grid(axes).count * declaration.case_count, declaration)
    try:
        with locked(path, path.with_name(f".{path.name}.lock")):
            group = _open_group(path)
            group.attrs.update(attributes(declaration, analysis, options.seed, []), run=identity)
            coords = case_coords(declaration) | analysis.frame(declaration).coords
            for name, field in coords.items():
                variable = as_variable(name, field)
                _create(group, name, variable, variable.shape, variable.shape)[:] = variable.values
            cases = run(declaration, analysis, options)
            failures = netcdf.failures_group(failure_columns(declaration, cases))
            failures.to_zarr(path, group=_FAILURES, mode="w", zarr_format=2, consolidated=False)
            group = _open_group(path)  # again, since the cases may have added attributes
            group.attrs.update(attributes(declaration, analysis, options.seed, cases))
            zarr.consolidate_metadata(path, zarr_format=2)
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror or error}") from error


def _open_group(path: Path | str) -> Any:
    # Format 2 is what every Zarr reader knows, text coordinates included.
    return zarr.open_group(path, mode="a", zarr_format=2, use_consolidated=False)


def open_store(path: Path) -> Result:
    try:
        data = xr.open_zarr(path, **_OPEN)
        netcdf.check_format(path, data.attrs)
        failures = {"message": np.empty(0, dtype=str)}
        if (path / _FAILURES).exists():
            stored = xr.open_zarr(path, group=_FAILURES, chunks=None, **_OPEN)
            failures = netcdf.failures_columns(stored)
    except (OSError, ValueError, KeyError) as error:
        raise ExplorerError(f"cannot read {path}: it is damaged ({error})") from error
    data.attrs.pop("run", None)
    renamed = data.attrs.pop(_RENAMED, {})
    data = data.rename({stored: name for name, stored in renamed.items() if stored in data})
    # The store lists its arrays in no fixed order.
    data = data[sorted(map(str, data.data_vars)) or list(data.coords)]
    return Result(data.drop_encoding(), xr.Dataset(), failures)


def _check_target(path: Path, identity: str) -> None:
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        return
    try:
        same = json.loads((path / ".zattrs").read_text()).get("run") == identity
    except (OSError, ValueError):
        same = False
    if not same:
        raise ExplorerError(
            f"{path} exists and does not hold this very sweep; remove it, or name another store"
        )


def _check_space(path: Path, designs: int, declaration: Declaration) -> None:
    needed = designs * 8 * len(declaration.model.outputs or [0])
    free = shutil.disk_usage(next(each for each in path.parents if each.exists())).free
    # Compression may well save some, so only the hopeless is refused.
    if needed > 4 * free:
        raise ExplorerError(
            f"{designs:,} designs need about {needed / 1e9:,.0f} GB, and the disk of {path} has "
            f"{free / 1e9:,.0f} GB free"
        )


def _stored_name(group: Any, name: str) -> str:
    """Each array is a folder, and Windows and macOS take `F` and `f` for the same one."""
    renamed = group.attrs.get(_RENAMED, {})
    if name in renamed:
        return renamed[name]
    present = set(group.array_keys())
    if name in present and name not in renamed.values():
        return name
    taken = {_folded(each) for each in (*present, *renamed.values(), _FAILURES)}
    stored = name
    while _folded(stored) in taken:
        stored += "_"
    if stored != name:
        group.attrs[_RENAMED] = renamed | {name: stored}
    return stored


def _folded(name: str) -> str:
    return unicodedata.normalize("NFD", name).casefold()


def _create(group: Any, name: str, like: xr.Variable, shape: Any, chunks: Any) -> Any:
    return group.create_array(
        _stored_name(group, name),
        shape=shape,
        chunks=chunks,
        dtype=like.dtype,
        # xarray masks the fill value, so only floats have one; other unwritten blocks read as 0.
        fill_value=np.nan if like.dtype.kind == "f" else None,
        attributes={
            **{key: np.asarray(value).tolist() for key, value in like.attrs.items()},
            "_ARRAY_DIMENSIONS": [_stored_name(group, str(dim)) for dim in like.dims],
        },
        overwrite=True,
    )


@dataclasses.dataclass(frozen=True)
class _StreamedSweep(Sweep):
    stays_here = True
    path: str

    def __call__(self, evaluator: Evaluator) -> CaseResult:
        grid, notes = Grid(self.axes), self.frame(evaluator.case.declaration).notes
        writer = _Writer(evaluator, grid, _open_group(self.path))
        evaluator.expected = grid.count
        try:
            for start, outcome in evaluator.stream(grid):
                writer.add(start, outcome)
        finally:
            writer.flush()
        return CaseResult(notes=notes)


class _Writer:
    """Gathers pieces into blocks that are both runs of rows and whole chunks of the store."""

    def __init__(self, evaluator: Evaluator, grid: Grid, group: Any) -> None:
        self.case, self.grid, self.group = evaluator.case, grid, group
        shape = grid.shape
        # Blocks cut one axis, and hold all of the axes after it.
        self.axis = next(i for i in range(len(shape)) if math.prod(shape[i + 1 :]) <= _BLOCK_ROWS)
        self.inner = math.prod(shape[self.axis + 1 :])
        self.step = min(shape[self.axis], _BLOCK_ROWS // self.inner)
        self.open: dict[int, list[tuple[int, Outcome]]] = {}
        self.filled: dict[int, int] = {}
        # A design that fails now must not keep the outputs of an earlier attempt.
        others = {"status", "feasible", *grid.source, *self.case.values}
        real = {stored: name for name, stored in group.attrs.get(_RENAMED, {}).items()}
        self.arrays = {real.get(stored, stored): array for stored, array in group.arrays()}
        self.earlier = [name for name in self.arrays if name not in others]

    def add(self, start: int, outcome: Outcome) -> None:
        stop = start + outcome.count
        for first, last in self._blocks(start, stop):
            low, high = max(first, start), min(last, stop)
            part = outcome.part(low - start, high - start)
            self.open.setdefault(first, []).append((low - first, part))
            self.filled[first] = self.filled.get(first, 0) + part.count
            if self.filled[first] == last - first:
                self._write(first, last)

    def flush(self) -> None:
        """Write the unfinished blocks, whose other rows stay pending."""
        for start in list(self.open):
            self._write(*next(self._blocks(start, start + 1)))

    def _blocks(self, start: int, stop: int) -> Iterator[tuple[int, int]]:
        line, size = self.grid.shape[self.axis] * self.inner, self.step * self.inner
        while start < stop:
            first = start - start % line % size
            start = min(first + size, first - first % line + line)
            yield first, start

    def _write(self, first: int, last: int) -> None:
        parts, count, declaration = self.open.pop(first), last - first, self.case.declaration
        del self.filled[first]
        names = dict.fromkeys(
            [*self.earlier, *(name for _, part in parts for name in part.outputs)]
        )
        outputs = {name: np.full(count, np.nan) for name in names}
        block = Evaluation(self.case, self.grid, outputs, np.zeros(count, np.int8), first)
        for start, part in parts:
            store(block, start, part)
        shape = (count // self.inner, *self.grid.shape[self.axis + 1 :])
        *outer, along = np.unravel_index(first // self.inner, self.grid.shape[: self.axis + 1])
        cell = np.unravel_index(self.case.number, declaration.shape) if declaration.cases else ()
        place = (*map(int, (*cell, *outer)), slice(int(along), int(along) + shape[0]))
        dims = tuple(self.grid.source)[self.axis :]
        # The status comes last, so a row that counts as done has its outputs.
        for name, field in design_fields(declaration, outputs, block.status, dims, shape).items():
            self._array(name, field)[place] = field.values

    def _array(self, name: str, field: Field) -> Any:
        if name in self.arrays:
            return self.arrays[name]
        declaration = self.case.declaration
        dims = (*declaration.cases, *self.grid.source)
        chunks = (self.step, *self.grid.shape[self.axis + 1 :])
        chunks = (1,) * (len(dims) - len(chunks)) + chunks
        sample = np.zeros((0,) * len(dims), dtype=field.values.dtype)
        like = as_variable(name, dataclasses.replace(field, dims=dims, values=sample))
        shape = declaration.shape + self.grid.shape
        self.arrays[name] = _create(self.group, name, like, shape, chunks)
        return self.arrays[name]
