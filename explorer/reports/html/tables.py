"""How a summary's tables are set on a page."""

import re
from collections.abc import Sequence
from itertools import groupby

from explorer.reports.common.blocks import Block, Table

_NUMBER = re.compile(r"[-+]?[\d,.]+(e[-+]?\d+)?%?( ± \S+)?|NaN|-?inf|-|")


def numeric_columns(table: Table) -> list[bool]:
    """Which columns hold only numbers, and so are set flush right."""
    return [
        any(row[i] for row in table.rows) and all(_NUMBER.fullmatch(row[i]) for row in table.rows)
        for i in range(len(table.columns))
    ]


def grouped(blocks: Sequence[Block]) -> list[list[Block]]:
    """Runs of paragraphs and runs of tables; narrow tables of one run stand side by side."""
    return [list(run) for _, run in groupby(blocks, key=type)]
