"""The result file: NetCDF, with the cube in its root group. Nothing in it is pickled."""

import io
import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from explorer.columns import Columns, free_name, with_flags
from explorer.errors import ExplorerError
from explorer.files import replacing, storable
from explorer.record import Record
from explorer.runs import NO_RUNS, Runs

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1
_CHUNK_NUMBERS = 2**17
_META_KEYS = {"analysis", "name", "declaration", "settings", "seed", "notes", "versions"}
_OPEN: dict[str, Any] = {"engine": "h5netcdf", "decode_times": False, "decode_timedelta": False}


class Contents(NamedTuple):
    data: "xr.Dataset"
    history: "xr.Dataset"
    failures: Columns
    # The model's drawing of the design as PNG, since the file must do without the model's code.
    picture: bytes | None
    runs: Runs
    # How often the model really ran. It stands apart from the cube, which a resume leaves the same.
    calls: int | None


def write(path: Path, contents: Contents) -> None:
    import xarray as xr

    groups = {"": contents.data, "_history": contents.history}
    groups["_failures"] = failures_group(contents.failures, contents.calls)
    if contents.runs.total:
        groups[free_name("_runs", {*map(str, contents.data.variables)})] = runs_group(contents.runs)
    if contents.picture:
        png = np.frombuffer(contents.picture, dtype=np.uint8)
        groups["_picture"] = xr.Dataset({"png": ("png_byte", png)})
    with replacing(path) as temporary, temporary.open("w+b") as file:
        # HDF5 cannot recover from a failed write, so a full disk must not reach it.
        guarded = _DeferredErrors(file)
        for group, dataset in groups.items():
            try:
                _write_group(guarded, group, dataset)
            except ValueError as error:
                raise ExplorerError(
                    f"cannot save {path}: NetCDF refuses one of its names or labels ({error})"
                ) from error
            guarded.raise_error()


def _write_group(file: Any, group: str, dataset: "xr.Dataset") -> None:
    """Not `to_netcdf`, which would hand the file to the workers of any open dask Client."""
    from xarray.backends import H5NetCDFStore

    store = H5NetCDFStore.open(file, "a" if group else "w", group=group or None, lock=False)
    try:
        dataset.dump_to_store(store, writer=_LocalWriter(), encoding=_checksums(dataset))
    finally:
        store.close()


class _LocalWriter:
    """Copies arrays into the file in this thread, and a lazy one chunk by chunk."""

    def add(self, source: Any, target: Any) -> None:
        if hasattr(source, "dask"):
            source.store(target, lock=False, scheduler="synchronous")
        else:
            target[...] = source


def read(path: Path) -> Contents:
    import xarray as xr

    if not path.is_file():
        raise ExplorerError(f"there is no file {path}")
    try:
        with path.open("rb") as file:
            groups = xr.open_groups(file, **_OPEN)
            try:
                check_format(path, groups["/"].attrs)
                loaded = {name.strip("/_"): _plain(group) for name, group in groups.items()}
            finally:
                for group in groups.values():
                    group.close()
        picture = loaded["picture"]["png"].values.tobytes() if "picture" in loaded else None
        failures = columns_of(loaded["failures"])
        runs = run_table(loaded["runs"], loaded[""]) if "runs" in loaded else NO_RUNS
        calls = loaded["failures"].attrs.get("calls")
        return Contents(loaded[""], loaded["history"], failures, picture, runs, calls)
    except ExplorerError:
        raise
    except Exception as error:  # HDF5 reports damage in many ways
        raise ExplorerError(
            f"cannot read {path}: it is damaged, or is not a result of explorer ({error})"
        ) from error


def check_format(path: Path, attrs: Any) -> None:
    if "explorer" not in attrs or "format_version" not in attrs:
        raise ExplorerError(f"{path} is not a result of explorer")
    if int(attrs["format_version"]) > FORMAT_VERSION:
        raise ExplorerError(
            f"{path} has format version {attrs['format_version']}, from a newer explorer; this one "
            f"reads up to version {FORMAT_VERSION}, so upgrade it"
        )
    if missing := _META_KEYS - json.loads(attrs["explorer"]).keys():
        raise ExplorerError(f"{path} is damaged: its record lacks {', '.join(sorted(missing))}")


def _checksums(dataset: "xr.Dataset") -> dict[Any, dict[str, Any]]:
    """A checksum on each array of numbers, so that a damaged one is refused and not read."""
    return {
        name: {"fletcher32": True, "chunksizes": _slab(variable.shape)}
        for name, variable in dataset.variables.items()
        if variable.ndim and variable.size and variable.dtype.kind in "biuf"
    }


def _slab(shape: tuple[int, ...]) -> tuple[int, ...]:
    """A chunk that is one run of the array's memory, which is the quickest to write."""
    chunk, room = [], _CHUNK_NUMBERS
    for length in reversed(shape):
        parts = math.ceil(length / room)
        chunk.append(math.ceil(length / parts))
        room = max(1, room // length)
    return tuple(reversed(chunk))


def _plain(group: "xr.Dataset") -> "xr.Dataset":
    dataset = group.load().drop_encoding()
    dataset.attrs = {
        k: v.item() if isinstance(v, np.generic) else v for k, v in group.attrs.items()
    }
    return dataset


def failures_group(columns: Columns, calls: int | None) -> "xr.Dataset":
    return _numbered(columns, "failure_row").assign_attrs({} if calls is None else {"calls": calls})


def runs_group(runs: Runs) -> "xr.Dataset":
    group = _numbered(runs.columns, "run_row").assign_attrs(total=runs.total)
    for column in group.data_vars.values():
        column.attrs["units"] = runs.unit(column.attrs["long_name"])
    return group


def run_table(group: "xr.Dataset", data: "xr.Dataset") -> Runs:
    attrs = [each.attrs for each in group.data_vars.values()]
    units = {each["long_name"]: each["units"] for each in attrs if each["units"]}
    inputs = Record.of(data).input_names
    return Runs.from_columns(
        columns_of(group), inputs, units=units, total=int(group.attrs["total"])
    )


def _numbered(columns: Columns, rows: str) -> "xr.Dataset":
    """Columns are numbered, since their names could clash with the root group's dimensions."""
    import xarray as xr

    variables = {}
    for index, (name, column) in enumerate(columns.items()):
        if (column := with_flags(column)).dtype == object:
            column = np.array([storable(str(each)) for each in column], dtype=object)
        dims = (rows, f"column_{index}_element")[: column.ndim]
        variables[f"column_{index}"] = (dims, column, {"long_name": name})
    return xr.Dataset(variables)


def columns_of(group: "xr.Dataset") -> Columns:
    ordered = (group[f"column_{index}"] for index in range(len(group.data_vars)))
    return {column.attrs["long_name"]: column.values for column in ordered}


class _DeferredErrors(io.RawIOBase):
    """A file that goes on in memory after a failed write, and raises the error when asked."""

    def __init__(self, file: Any) -> None:
        self._file = file.raw
        self._error: OSError | None = None

    def raise_error(self) -> None:
        if self._error:
            raise self._error

    def write(self, data: Any) -> int:
        view, position = memoryview(data).cast("B"), self._file.tell()
        try:
            written = 0
            while written < len(view):
                written += self._file.write(view[written:])
        except OSError as error:
            self._give_up(error, position).write(view)
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return self._file.truncate(size)
        except OSError as error:
            return self._give_up(error, self._file.tell()).truncate(size)

    def _give_up(self, error: OSError, position: int) -> io.BytesIO:
        self._file.seek(0)
        self._file, self._error = io.BytesIO(self._file.read()), error
        self._file.seek(position)
        return self._file

    def readinto(self, buffer: Any) -> int:
        return self._file.readinto(buffer)

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._file.seek(offset, whence)

    def readable(self) -> bool:
        return True

    writable = seekable = readable
