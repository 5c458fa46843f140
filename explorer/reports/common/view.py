"""What a report may ask of a result. `Result` calls the reports, so they cannot import it."""

from typing import TYPE_CHECKING, Protocol

from explorer.declare.declaration import Declaration
from explorer.record import Record
from explorer.runs import Runs

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


class ResultView(Protocol):
    data: "xr.Dataset"
    history: "xr.Dataset"
    # None in a result from a file.
    _declared: Declaration | None

    @property
    def _record(self) -> Record: ...

    @property
    def failures(self) -> "pd.DataFrame": ...

    @property
    def _run_table(self) -> Runs: ...

    @property
    def _runs_frame(self) -> "pd.DataFrame": ...

    @property
    def _picture(self) -> bytes | None: ...

    def to_dataframe(self) -> "pd.DataFrame": ...
