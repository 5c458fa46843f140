"""The summary of an optimization."""

from typing import TYPE_CHECKING

from explorer.reports.summary.blocks import Block, Table, number

if TYPE_CHECKING:
    from explorer.results.result import Result


def blocks(result: "Result") -> list[Block]:
    frame = result.to_dataframe()
    return [Table("Design", ["name", "value"], [[n, number(frame[n][0])] for n in frame])]
