import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import explorer as ex
from explorer.declare.model import Model

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
EXPORTS = [name for name in ex.__all__ if name != "__version__"]
CALLABLES = {name: getattr(ex, name) for name in EXPORTS if name not in ("Result", "ExplorerError")}
CALLABLES |= {
    f"{kind.__name__}.{name}": method
    for kind in (ex.Study, ex.Result)
    for name, method in inspect.getmembers(kind, inspect.isfunction)
    if not name.startswith("_")
}


@pytest.mark.parametrize("name", CALLABLES)
def test_every_public_argument_is_explained(name):
    arguments = set(inspect.signature(CALLABLES[name]).parameters) - {"self"}
    arguments |= set(inspect.signature(Model).parameters) if name == "model" else set()
    headings = re.findall(r"(?m)^([\w*, ]+)(?: : .*)?\n {4}\S", inspect.getdoc(CALLABLES[name]))
    assert arguments <= set(re.findall(r"\w+", " ".join(headings)))


def test_the_site_builds_without_a_warning_and_its_reference_has_every_export(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    environment = os.environ | {"NO_MKDOCS_2_WARNING": "1"}
    built = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    page = (tmp_path / "reference.html").read_text(encoding="utf-8")
    assert [name for name in EXPORTS if f'id="explorer.{name}"' not in page] == []
