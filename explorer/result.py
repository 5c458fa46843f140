"""What every analysis returns."""

import json
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cache, cached_property, partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from explorer.columns import Columns
from explorer.cubes import netcdf
from explorer.cubes.design import design_of
from explorer.errors import ExplorerError
from explorer.files import as_path
from explorer.record import Record
from explorer.runs import NO_RUNS, Runs

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure

    from explorer.declare.declaration import Declaration

# A larger store is read only when its runs are asked for, so that a look at the progress is quick.
_READ_AT_ONCE_BYTES = 10_000_000


class Result:
    """An analysis's arrays, with the record of how they were made.

    Every analysis of a `Study` returns one, and so does `load`. `print` gives its summary.

    Attributes
    ----------
    data : xarray.Dataset
        The cube, with the cases' dimensions first.
    history : xarray.Dataset
        The analysis's convergence.
    """

    def __init__(
        self,
        data: "xr.Dataset",
        history: "xr.Dataset",
        failures: Columns,
        *,
        declared: "Declaration | None" = None,
        picture: bytes | None = None,
        runs: Runs | Callable[[], Runs] = NO_RUNS,
        stored_runs: Callable[[], Runs] | None = None,
        calls: int | None = None,
    ) -> None:
        self.data = data
        self.history = history
        self._failures = failures
        self._declared = declared
        self._stored_picture = picture
        self._runs = runs
        self._stored_runs = stored_runs
        self._calls = calls

    @cached_property
    def meta(self) -> dict[str, Any]:
        """The record: analysis, declaration, settings, seed, counts, notes and versions."""
        counted = {} if self._calls is None else {"calls": self._calls}
        return json.loads(self.data.attrs["explorer"]) | counted

    @cached_property
    def _record(self) -> Record:
        return Record(self.meta)

    @cached_property
    def failures(self) -> "pd.DataFrame":
        """The inputs of each failed design, and the model's `message`."""
        import pandas as pd

        return pd.DataFrame(
            {name: column.tolist() or column for name, column in self._failures.items()}
        )

    @property
    def runs(self) -> "pd.DataFrame":
        """A row for each call of the model: its inputs, its outputs and its `status`.

        Past 20,000 rows the table is thinned, with a warning. `attrs` holds the `units`, and in
        `total` the number of calls. Loaded from a checkpoint folder, it has every stored run.
        """
        if self._stored_runs is not None:
            return self._stored_runs().to_frame()
        if note := self._run_table.thinning_note:
            warnings.warn(note, stacklevel=2)
        return self._runs_frame

    @cached_property
    def _runs_frame(self) -> "pd.DataFrame":
        """This analysis's own runs, as a report shows them."""
        return self._run_table.to_frame()

    @property
    def _run_table(self) -> Runs:
        if callable(self._runs):
            self._runs = self._runs()
        return self._runs

    @property
    def best(self) -> dict[str, Any]:
        """The variables and outputs of the optimum. For one objective and no cases."""
        if not self._record.is_optimum:
            raise ExplorerError(
                f"best belongs to an optimization, not to a {self._record.analysis}"
            )
        if dims := self.data["status"].dims:
            raise ExplorerError(
                f"best is one design, and this result has many, along {', '.join(map(str, dims))}; "
                "pick one from .data, or use .to_dataframe()"
            )
        return design_of(self.data, self._record)

    def to_dataframe(self) -> "pd.DataFrame":
        """A flat table, with `status` in words and a vector as `steps_1`, `steps_2`, ..."""
        from explorer.cubes.frames import to_frame

        with self._reading_here():
            return to_frame(self.data)

    def plot(self) -> "Figure":
        """The matplotlib figure that suits this result."""
        from explorer.reports.figures import plot

        with self._reading_here():
            return plot(self)

    def report(self, path: str | PathLike[str]) -> Path:
        """Write one HTML file that works offline, and return its path.

        Parameters
        ----------
        path
            The file to write. Missing folders are made.
        """
        from explorer.reports.html import write_report

        with self._reading_here():
            return write_report(as_path(path), {self._record.analysis: self})

    def save(self, path: str | PathLike[str]) -> Path:
        """Write the result to a file, and return its path.

        Parameters
        ----------
        path
            A name that ends in `.nc`, for a file that `load` gives back whole, or in `.csv` or
            `.xlsx`, for a table. Missing folders are made.
        """
        target = as_path(path)
        if check_suffix(target) == ".nc":
            parts = (self.data, self.history, self._failures, self._picture, self._run_table)
            netcdf.write(target, netcdf.Contents(*parts, self._calls))
        else:
            from explorer.spreadsheets.write import write_table

            write_table(target, self.to_dataframe(), record=self._record, failures=self.failures)
        return target

    @cached_property
    def _picture(self) -> bytes | None:
        """The model's drawing of the chosen design, as PNG."""
        if self._declared is None or self._declared.model.figure is None:
            return self._stored_picture
        if not self._record.complete:
            return None
        from explorer.reports.figures import picture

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
    """Open a saved result.

    Parameters
    ----------
    path
        A `.nc` file, a sweep's Zarr store, or a checkpoint folder. A checkpoint gives its latest
        analysis, as far as that has come, and in `runs` every stored run of that model.
    """
    source = as_path(path)
    if (source / ".zgroup").is_file():
        from explorer.cubes import zarr_store

        return _result_of(zarr_store.read(source))
    if source.is_dir():
        return _load_checkpoint(source)
    return _result_of(netcdf.read(source))


def _load_checkpoint(root: Path) -> Result:
    from explorer.cubes.assembly import without_analysis
    from explorer.engine.store.all_runs import all_runs
    from explorer.engine.store.checkpoint import RESULT_FILE, RUNS_FILE, description_in, folders_in

    folder = [root, *folders_in(root)][-1].absolute()
    if not (folder / RUNS_FILE).is_file():  # the first release kept no runs
        if not (folder / RESULT_FILE).is_file():
            raise ExplorerError(f"{root} is a folder, and holds no checkpoint's result yet")
        return _result_of(netcdf.read(folder / RESULT_FILE))
    description = description_in(folder) or {}
    stored = cache(partial(all_runs, folder))
    if (folder / RUNS_FILE).stat().st_size < _READ_AT_ONCE_BYTES:
        stored()
    try:
        return _result_of(netcdf.read(folder / RESULT_FILE), stored)
    except ExplorerError:  # it is only a copy, and the runs must not be lost with it
        return Result(*without_analysis(description), runs=stored(), stored_runs=stored)


def _result_of(contents: netcdf.Contents, stored: Callable[[], Runs] | None = None) -> Result:
    data, history, failures, picture, runs, calls = contents
    return Result(
        data, history, failures, picture=picture, runs=runs, stored_runs=stored, calls=calls
    )
