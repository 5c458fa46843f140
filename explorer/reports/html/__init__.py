"""Results as one HTML file that works offline, and as a notebook's output."""

import functools
import re
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import jinja2

from explorer.errors import ExplorerError
from explorer.files import as_path, replacing
from explorer.reports import summary
from explorer.reports.answers import Results
from explorer.reports.common.view import ResultView
from explorer.reports.html.page_data import as_download, file_name
from explorer.reports.html.reproduce import reproduction
from explorer.reports.html.sections import glossary, grouped, numeric_columns, print_scale


def report(results: Results | ResultView, path: str | PathLike[str]) -> Path:
    """Write one HTML page for several results, as `explorer run` does.

    The page opens with their joint answer. It is one file, and works offline.

    Parameters
    ----------
    results : list of Result
        The results, as the analyses return them or as `load` opens them. Optimizations come first
        on the page, and the others keep their order. An optimum for a target reliability is
        compared with the same study's plain optimum, if both are given.
    path : str or path
        The file to write. Its folder is made if it is missing.

    Returns
    -------
    pathlib.Path
        The file that was written.
    """
    if isinstance(results, Mapping):
        results = list(results.values())
    is_many = isinstance(results, Iterable) and not isinstance(results, str | bytes)
    listed: list[Any] = list(results) if is_many else [results]  # type: ignore[arg-type]
    if not listed:
        raise ExplorerError("report needs at least one result, and the list is empty")
    for each in listed:
        if not all(hasattr(each, name) for name in ("data", "history", "to_dataframe")):
            advice = "; open a saved one with ex.load" if isinstance(each, str | PathLike) else ""
            raise ExplorerError(f"report takes results of analyses, not {each!r:.80}{advice}")
    return write_report(as_path(path), listed)


def write_report(
    path: Path,
    results: Results,
    *,
    question: str = "",
    command: str = "",
    slices: ResultView | None = None,
) -> Path:
    """The first paragraph of `question` is the page's heading. See `sections_of` for `slices`."""
    from explorer.reports.html.page_data import plotly_script
    from explorer.reports.html.sections import sections_of

    sections = sections_of(results, slices)
    parts = [section.part for section in sections]
    first, names = parts[0].result, glossary(parts)
    study = ", ".join(dict.fromkeys(part.result._record.name for part in parts))
    heading, *preface = (" ".join(each.split()) for each in re.split(r"\n\s*\n", question.strip()))
    heading = heading or (summary.title(first) if len(parts) == 1 else study)
    page = _render(
        "report.html",
        name=study,
        heading=heading,
        preface=preface,
        sections=sections,
        glossary=names,
        scale=print_scale(heading, preface, parts, len(names)),
        record=reproduction([part.result for part in parts], command),
        plotly=plotly_script() if any(section.panels for section in sections) else None,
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
    environment.filters |= {"as_download": as_download, "file_name": file_name}
    return environment
