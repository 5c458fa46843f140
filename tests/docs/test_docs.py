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

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def examples(page):
    return re.findall(r"(?ms)^```(python|console)\n(.*?)^```", page.read_text(encoding="utf-8"))


@pytest.mark.parametrize("page", [p for p in PAGES if examples(p)], ids=lambda page: page.stem)
def test_every_example_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    script = types.ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", script)
    for language, text in examples(page):
        if language == "python":
            exec(compile(text, str(page), "exec"), vars(script))
            continue
        for command in re.findall(r"(?m)^\$ explorer (.*)", text):
            run = CliRunner().invoke(app, shlex.split(command))
            assert run.exit_code == 0, f"{command}: {run.output}"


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
