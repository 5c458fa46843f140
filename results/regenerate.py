"""Runs every shipped study, and rewrites README.md and figures/ beside this file."""

import io
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from PIL import Image

import explorer as ex
from explorer.cli import study_files
from explorer.reports.common.view import Block
from explorer.reports.html.sections import PageSection, numeric_columns, sections_of

_WIDTH, _COLOURS = 800, 256
# A study that runs a solver is given the budget that its page names.
_OPTIONS = {"bracket": ["--budget", "60"]}
_INTRODUCTION = """\
# The shipped studies

Each study's question, its answer and its pictures, from seed 0. `make results` writes this page.
`explorer run NAME` gives the whole report of one study, in `results/NAME/report.html`.
The bracket needs CalculiX, and is run with `--budget 60`.
"""


def regenerate(folder: Path, names: list[str]) -> None:
    contents, parts, pictures = ["| study | question |", "|---|---|"], [], {}
    for name in names:
        print(name, file=sys.stderr)
        question = study_files.question_of(study_files.locate(name))
        sections = sections_of(_results(name))
        contents.append(f"| [{name}](#{name}) | {question} |")
        parts += [f"## {name}", f"*{question}* ([study](../studies/{name}.py))", *_answer(sections)]
        for number, image in enumerate(sections[0].images[:2], 1):
            file = f"figures/{name}_{number}.png"
            pictures[file] = _small(image.png)
            caption = f"**{image.title}.** {image.caption}".strip()
            parts += [caption, f'<img src="{file}" alt="{image.title}" width="640">']
    # Nothing is touched until every study has run.
    (folder / "figures").mkdir(exist_ok=True)
    for old in folder.glob("figures/*.png"):
        old.unlink()
    for file, png in pictures.items():
        (folder / file).write_bytes(png)
    page = "\n\n".join([_INTRODUCTION.strip(), "\n".join(contents), *parts])
    (folder / "README.md").write_bytes(f"{page}\n".encode())


def _results(name: str) -> dict[str, ex.Result]:
    """What `explorer run` saves."""
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "explorer", "run", name, "--out", out, "--workers", "1"]
        command += _OPTIONS.get(name, [])
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        return {path.stem: ex.load(path) for path in sorted(Path(out).glob("*.nc"))}


def _answer(sections: list[PageSection]) -> Iterator[str]:
    for section in sections:
        yield from (f"> **A caveat to what follows.** {caveat}" for caveat in section.part.caveats)
        for finding in section.findings:
            first, *rest = map(_markdown, finding.blocks)
            yield f"**{finding.title}.** {first}"
            yield from rest
            if finding.small_print:
                yield f"<sub>{finding.small_print}</sub>"


def _markdown(block: Block) -> str:
    if isinstance(block, str):
        return block
    rules = ["--:" if is_numeric else "---" for is_numeric in numeric_columns(block)]
    return _table(list(block.columns), [list(row) for row in block.rows], rules)


def _table(columns: list[str], rows: list[list[str]], rules: list[str] | None = None) -> str:
    lines = [columns, rules or ["---"] * len(columns), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _small(png: bytes) -> bytes:
    image, file = Image.open(io.BytesIO(png)).convert("RGB"), io.BytesIO()
    image.thumbnail((_WIDTH, 2 * _WIDTH), Image.Resampling.LANCZOS)
    image.quantize(_COLOURS, Image.Quantize.MAXCOVERAGE).save(file, "png", optimize=True)
    return file.getvalue()


if __name__ == "__main__":
    regenerate(Path(__file__).parent, list(study_files.shipped()))
