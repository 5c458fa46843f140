"""Which modules report on each kind of analysis. They are imported only when they are needed."""

import importlib
from types import ModuleType
from typing import Literal, NamedTuple

from explorer.reports.common.view import ResultView


class Kind(NamedTuple):
    """Its name in a summary's first line, its heading in a report, and its modules.

    Attributes:
        summary: has `blocks(result)`, all that `print` shows.
        answer: has `findings(result)`, the short answer that opens a report.
        figures: has `charts(result)`.
    """

    name: str
    section: str
    summary: str = "plain.summary"
    answer: str = "plain.summary"
    figures: str = "plain.figures"


def _in(folder: str, answer: str = "summary") -> tuple[str, str, str]:
    return f"{folder}.summary", f"{folder}.{answer}", f"{folder}.figures"


_KINDS = {
    "optimize": Kind("optimization", "The design", *_in("optimize", "answer")),
    "sensitivity": Kind("sensitivity", "What it is sensitive to", *_in("sensitivity")),
    "reliability": Kind("reliability", "How reliable it is", *_in("reliability")),
    "sweep": Kind("sweep", "The sweep", *_in("table")),
    "sample": Kind("sample", "The sample", *_in("table")),
    "evaluate": Kind("evaluated designs", "The designs", *_in("table")),
}


def kind_of(result: ResultView) -> Kind:
    analysis = result._record.analysis
    return _KINDS.get(analysis, Kind(analysis, f"The {analysis}"))


def part(result: ResultView, name: Literal["summary", "answer", "figures"]) -> ModuleType:
    return importlib.import_module(f"{__package__}.{getattr(kind_of(result), name)}")
