"""Results as one HTML file that works offline, and as a notebook's output."""

import functools
import re
from collections.abc import Mapping
from pathlib import Path

import jinja2

from explorer.files import replacing
from explorer.reports import summary
from explorer.reports.common.view import ResultView
from explorer.reports.html.record import record
from explorer.reports.html.tables import grouped, numeric_columns


def write_report(
    path: Path, results: Mapping[str, ResultView], *, question: str = "", command: str = ""
) -> Path:
    """One page for the results of one study. The first paragraph of `question` is its heading."""
    from explorer.reports.html.panel import plotly_script
    from explorer.reports.html.sections import sections_of

    first, sections = next(iter(results.values())), sections_of(results)
    heading, *preface = (" ".join(each.split()) for each in re.split(r"\n\s*\n", question.strip()))
    page = _render(
        "report.html",
        name=first.meta["name"],
        heading=heading or summary.title(first),
        preface=preface,
        sections=sections,
        record=record(results, command),
        plotly=plotly_script() if any(section.panel for section in sections) else None,
    )
    with replacing(path) as temporary:
        temporary.write_bytes(page.encode())
    return path


def notebook_view(result: ResultView) -> str:
    """The summary alone: it is quick, and needs no script."""
    return _render(
        "notebook.html",
        title=summary.title(result),
        blocks=[*summary.caveats(result), *summary.findings(result)],
        notes=summary.notes(result),
        failures=summary.failures(result),
    )


def _render(template: str, **values: object) -> str:
    page = _templates().get_template(template).render(**values)
    # A model's message may hold stray surrogates, which UTF-8 refuses.
    return page.encode("utf-8", "backslashreplace").decode()


@functools.cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__name__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"grouped": grouped, "numeric_columns": numeric_columns}
    return environment
