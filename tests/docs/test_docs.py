import re
import shlex
import sys
import types
from pathlib import Path

import pytest
from typer.testing import CliRunner

from explorer import models
from explorer.cli import app
from tests.docs import model_tables
from tests.models.calculix import needs_ccx

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
NEEDS_CALCULIX = ("README.md", "slow_solvers.md")
# On these pages, what an example is shown to print is compared with what it prints.
OUTPUTS_CHECKED = ("README.md", "tutorial.md", "studies.md", "exploring.md")
NUMBER = r"-?\d[\d,]*\.?\d*(?:e[-+]?\d+)?"


def examples(page):
    text = page.read_text(encoding="utf-8")
    return re.findall(r"(?ms)^```(python|console|text)\n(.*?)^```", text)


def assert_printed(shown, printed):
    """Each part between the dots is there, with its numbers as near as a reader would ask."""
    for part in shown.split("...\n"):
        words = [r"\s+".join(map(re.escape, each.split())) for each in re.split(NUMBER, part)]
        found = re.search(rf"\s*({NUMBER})\s*".join(words), printed)
        assert found, f"{part}\nis not in\n{printed}"
        for ours, theirs in zip(found.groups(), re.findall(NUMBER, part), strict=True):
            expected = pytest.approx(float(theirs.replace(",", "")), rel=0.01, abs=0.002)
            assert float(ours.replace(",", "")) == expected, f"{part}\nis not in\n{printed}"


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.stem, marks=needs_ccx if page.name in NEEDS_CALCULIX else ())
        for page in PAGES
        if any(language != "text" for language, _ in examples(page))
    ],
)
def test_every_example_runs(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    script = types.ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", script)
    printed = ""
    for language, text in examples(page):
        if language == "python":
            exec(compile(text, str(page), "exec"), vars(script))
            printed = capsys.readouterr().out
        elif language == "console":
            for command in re.findall(r"(?m)^\$ explorer (.*)", text):
                run = CliRunner().invoke(app, shlex.split(command))
                assert run.exit_code == 0, f"{command}: {run.output}"
        elif page.name in OUTPUTS_CHECKED:
            assert_printed(text, printed)


def test_every_link_leads_to_a_file_and_a_heading():
    for page in [*PAGES, ROOT / "results" / "README.md"]:
        for path, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name}: {path}"
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", target.read_text().lower())
                slugs = [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]
                assert anchor in slugs, f"{page.name}: {path}#{anchor}"


@pytest.mark.parametrize("name", models.__all__)
def test_a_models_page_has_the_inputs_and_outputs_of_the_code(name):
    page = (model_tables.PAGES / f"{name}.md").read_text(encoding="utf-8")
    assert model_tables.tables(name) in page
