"""What a report may ask of a result. `Result` calls the reports, so they cannot import it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Protocol

from explorer.declare.declaration import Declaration

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

Meta = Mapping[str, Any]


class ResultView(Protocol):
    data: "xr.Dataset"
    history: "xr.Dataset"
    # None in a result from a file.
    _declared: Declaration | None

    @property
    def meta(self) -> dict[str, Any]: ...

    @property
    def failures(self) -> "pd.DataFrame": ...

    @property
    def _runs_frame(self) -> "pd.DataFrame": ...

    @property
    def _picture(self) -> bytes | None: ...

    def to_dataframe(self) -> "pd.DataFrame": ...
