"""What every analysis returns."""

import json
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from explorer.declare.values import Columns
from explorer.errors import ExplorerError
from explorer.files import as_path
from explorer.results import netcdf
from explorer.results.design import design_of

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure

    from explorer.declare.declaration import Declaration


class Result:
    """An analysis's arrays, with the record of how they were made.

    Attributes:
        data: the cube, an `xarray.Dataset`.
        history: the analysis's convergence, an `xarray.Dataset`.
    """

    def __init__(
        self,
        data: "xr.Dataset",
        history: "xr.Dataset",
        failures: Columns,
        *,
        declared: "Declaration | None" = None,
        picture: bytes | None = None,
    ) -> None:
        self.data = data
        self.history = history
        self._failures = failures
        self._declared = declared
        self._stored_picture = picture

    @cached_property
    def meta(self) -> dict[str, Any]:
        """The record: analysis, declaration, settings, seed, counts, notes and versions."""
        return json.loads(self.data.attrs["explorer"])

    @cached_property
    def failures(self) -> "pd.DataFrame":
        """The inputs of each failed design, and the model's `message`."""
        import pandas as pd

        return pd.DataFrame(
            {name: column.tolist() or column for name, column in self._failures.items()}
        )

    @property
    def best(self) -> dict[str, Any]:
        """The variables and outputs of the optimum. For one objective and no cases."""
        if self.meta["analysis"] != "optimize":
            raise ExplorerError(
                f"best belongs to an optimization, not to a {self.meta['analysis']}"
            )
        if dims := self.data["status"].dims:
            raise ExplorerError(
                f"best is one design, and this result has many, along {', '.join(map(str, dims))}; "
                "pick one from .data, or use .to_dataframe()"
            )
        return design_of(self.data)

    def to_dataframe(self) -> "pd.DataFrame":
        """A flat table, with `status` in words and a vector as `steps_1`, `steps_2`, ..."""
        from explorer.results.frames import to_frame

        with self._reading_here():
            return to_frame(self.data)

    def plot(self) -> "Figure":
        """The matplotlib figure that suits this result."""
        from explorer.reports.figures import plot

        with self._reading_here():
            return plot(self)

    def report(self, path: str | PathLike[str]) -> Path:
        """Write one HTML file that works offline."""
        from explorer.reports.html import write_report

        with self._reading_here():
            return write_report(as_path(path), {self.meta["analysis"]: self})

    def save(self, path: str | PathLike[str]) -> Path:
        """Write a .nc file, which `load` gives back whole, or a .csv or .xlsx table."""
        target = as_path(path)
        if check_suffix(target) == ".nc":
            contents = netcdf.Contents(self.data, self.history, self._failures, self._picture)
            netcdf.write(target, contents)
        else:
            from explorer.spreadsheets.write.table import write_table

            write_table(target, self.to_dataframe(), meta=self.meta, failures=self.failures)
        return target

    @cached_property
    def _picture(self) -> bytes | None:
        """The model's drawing of the chosen design, as PNG."""
        if self._declared is None or self._declared.model.figure is None:
            return self._stored_picture
        if not self.meta["complete"]:
            return None
        from explorer.reports.picture import picture

        return picture(self, self._declared)

    def __str__(self) -> str:
        from explorer.reports.summary import as_text

        with self._reading_here():
            return as_text(self)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        from explorer.reports.html import notebook_view

        with self._reading_here():
            return notebook_view(self)

    def _reading_here(self) -> AbstractContextManager:
        """Keeps a Zarr store from being read by a Client's workers, which may not see its disk."""
        if not any(array.chunks for array in self.data.variables.values()):
            return nullcontext()
        import dask

        return dask.config.set(scheduler="threads")


def check_suffix(path: Path) -> str:
    if path.suffix.lower() not in (".nc", ".csv", ".xlsx"):
        raise ExplorerError(f"cannot save {path.name!r}: the name must end in .nc, .csv or .xlsx")
    return path.suffix.lower()


def load(path: str | PathLike[str]) -> Result:
    """Open a saved result, a sweep's Zarr store, or the work so far in a checkpoint folder."""
    source = as_path(path)
    if (source / ".zgroup").is_file():
        from explorer.results.streaming import open_store

        return open_store(source)
    if source.is_dir():
        from explorer.engine.store.checkpoint import RESULT_FILE, runs_in

        latest = [source, *runs_in(source)][-1]
        if not (latest / RESULT_FILE).is_file():
            raise ExplorerError(f"{source} is a folder, and holds no checkpoint's result yet")
        source = latest / RESULT_FILE
    data, history, failures, picture = netcdf.read(source)
    return Result(data, history, failures, picture=picture)
