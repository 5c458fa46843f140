"""Results as one HTML file that works offline, and as a notebook's output."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import jinja2

from explorer.files import replacing
from explorer.reports import summary

if TYPE_CHECKING:
    from explorer.results.result import Result

_TEMPLATES = jinja2.Environment(loader=jinja2.PackageLoader(__name__), autoescape=True)


def write_report(
    path: Path, results: Mapping[str, "Result"], *, question: str = "", command: str = ""
) -> Path:
    texts = [summary.as_text(result) for result in results.values()]
    page = _TEMPLATES.get_template("report.html").render(
        question=question, command=command, texts=texts
    )
    with replacing(path) as temporary:
        temporary.write_text(page, encoding="utf-8")
    return path


def notebook_view(result: "Result") -> str:
    return _TEMPLATES.from_string("<pre>{{ text }}</pre>").render(text=summary.as_text(result))
