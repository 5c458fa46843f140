"""The units of a DataFrame's columns, as its `attrs` hold them."""

from typing import Any


class ColumnUnits(dict[str, str]):
    """A dict that is quick to copy.

    pandas deep-copies `attrs` whenever a column is read. With a column for each element of a mesh,
    a plain dict would make one pass over the table take minutes.
    """

    def __deepcopy__(self, memo: Any) -> "ColumnUnits":
        return ColumnUnits(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)  # so that a pickled table opens without explorer
