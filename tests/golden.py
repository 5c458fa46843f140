"""Wording is held in golden files, which `make golden` rewrites. Numbers are held by the tests.

So a golden file has # for each number, and does not change with a search's last digits.
"""

import re
import textwrap
from pathlib import Path

import pytest

_NUMBER = re.compile(r"(?<![\w.])[-+]?\d(?:[\d,]*\d)?(?:\.\d+)?(?:e[-+]?\d+)?")


def numbers_in(text):
    return [float(each.replace(",", "")) for each in _NUMBER.findall(str(text))]


def states(text, *numbers):
    """Whether the text has these numbers one after the other, with no other between them."""
    found = numbers_in(text)
    return any(tuple(found[i : i + len(numbers)]) == numbers for i in range(len(found)))


def _wording(text):
    paragraphs = (" ".join(each.split()) for each in _NUMBER.sub("#", str(text)).split("\n\n"))
    return "\n\n".join(textwrap.fill(each, 100) for each in paragraphs)


@pytest.fixture
def golden(request):
    """Compares the wording of some texts with this test's golden file."""
    name = re.sub(r"\W+", "_", request.node.name.removeprefix("test_")).strip("_")
    path = Path(request.path).parent / "golden" / f"{name}.txt"

    def compare(*texts):
        wording = "\n\n---\n\n".join(map(_wording, texts)) + "\n"
        if request.config.getoption("--rewrite-golden"):
            path.parent.mkdir(exist_ok=True)
            path.write_text(wording, encoding="utf-8", errors="backslashreplace")
        expected = path.read_text(encoding="utf-8")
        assert wording.encode(errors="backslashreplace").decode() == expected

    return compare
