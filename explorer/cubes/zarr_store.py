"""A result as a Zarr store: its arrays as folders, and reading it back lazily."""

import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr

from explorer.columns import Columns
from explorer.cubes import netcdf
from explorer.errors import ExplorerError
from explorer.runs import NO_RUNS, Runs

_FAILURES, _RUNS = "_failures", "_runs"
_RENAMED = "renamed_arrays"  # a root attribute: the stored name of each array that needs another
_COORDS = "coordinate_arrays"  # another: the coordinates that are no dimension
_OPEN: dict[str, Any] = {"consolidated": False, "decode_times": False, "decode_timedelta": False}


def open_group(path: Path | str) -> Any:
    # Format 2 is what every Zarr reader knows, text coordinates included.
    return zarr.open_group(path, mode="a", zarr_format=2, use_consolidated=False)


def read(path: Path) -> netcdf.Contents:
    try:
        data = xr.open_zarr(path, **_OPEN)
        netcdf.check_format(path, data.attrs)
        failures, runs, calls = {"message": np.empty(0, dtype=str)}, NO_RUNS, None
        if (path / _FAILURES).exists():
            group = xr.open_zarr(path, group=_FAILURES, chunks=None, **_OPEN)
            failures, calls = netcdf.columns_of(group), group.attrs.get("calls")
        if (path / _RUNS / ".zgroup").exists():
            runs = netcdf.run_table(xr.open_zarr(path, group=_RUNS, chunks=None, **_OPEN), data)
    except (OSError, ValueError, KeyError) as error:
        raise ExplorerError(f"cannot read {path}: it is damaged ({error})") from error
    data.attrs.pop("run", None)
    renamed, coords = data.attrs.pop(_RENAMED, {}), data.attrs.pop(_COORDS, [])
    data = data.rename(
        {
            stored: name
            for name, stored in renamed.items()
            if stored in data.variables or stored in data.dims
        }
    )
    data = data.set_coords([name for name in coords if name in data.variables])
    # The store lists its arrays in no fixed order.
    data = data[sorted(map(str, data.data_vars)) or list(data.coords)]
    return netcdf.Contents(data.drop_encoding(), xr.Dataset(), failures, None, runs, calls)


def write_coords(group: Any, coords: Mapping[str, xr.Variable]) -> None:
    for name, variable in coords.items():
        create_array(group, name, variable, variable.shape, variable.shape)[:] = variable.values
    if beside := [name for name, variable in coords.items() if name not in variable.dims]:
        group.attrs[_COORDS] = beside


def write_tables(path: Path, failures: Columns, runs: Runs, calls: int) -> None:
    for name, table in (
        (_FAILURES, netcdf.failures_group(failures, calls)),
        (_RUNS, netcdf.runs_group(runs)),
    ):
        table.to_zarr(path, group=name, mode="w", zarr_format=2, consolidated=False)


def write_empty_chunks(path: Path) -> None:
    """Without a fill value a missing chunk is undefined, yet zarr 3 leaves out those of zeros."""
    for _, member in open_group(path).members(max_depth=None):
        if not isinstance(member, zarr.Group) and member.fill_value is None and member.size:
            config: Any = {"write_empty_chunks": True}
            array: Any = zarr.Array(zarr.AsyncArray(member.metadata, member.store_path, config))
            for index in np.ndindex(array.cdata_shape):
                if not (path / array.path / array.metadata.encode_chunk_key(index)).exists():
                    array.blocks[index] = array.blocks[index]


def arrays_in(group: Any) -> dict[str, Any]:
    """The arrays by their names in the result."""
    real = {stored: name for name, stored in group.attrs.get(_RENAMED, {}).items()}
    return {real.get(stored, stored): array for stored, array in group.arrays()}


def _stored_name(group: Any, name: str) -> str:
    """Each array is a folder, and Windows and macOS take `F` and `f` for the same one."""
    renamed = group.attrs.get(_RENAMED, {})
    if name in renamed:
        return renamed[name]
    present = set(group.array_keys())
    if name in present and name not in renamed.values():
        return name
    taken = {_folded(each) for each in (*present, *renamed.values(), _FAILURES, _RUNS)}
    stored = name
    while _folded(stored) in taken:
        stored += "_"
    if stored != name:
        group.attrs[_RENAMED] = renamed | {name: stored}
    return stored


def _folded(name: str) -> str:
    return unicodedata.normalize("NFD", name).casefold()


def create_array(group: Any, name: str, like: xr.Variable, shape: Any, chunks: Any) -> Any:
    return group.create_array(
        _stored_name(group, name),
        shape=shape,
        chunks=chunks,
        dtype=like.dtype,
        # xarray masks the fill value, so only floats have one; see `write_empty_chunks`.
        fill_value=np.nan if like.dtype.kind == "f" else None,
        attributes={
            **{key: np.asarray(value).tolist() for key, value in like.attrs.items()},
            "_ARRAY_DIMENSIONS": [_stored_name(group, str(dim)) for dim in like.dims],
        },
        overwrite=True,
    )
