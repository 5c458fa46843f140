import pytest
from hypothesis import settings

pytest.register_assert_rewrite("tests.golden")

from tests.golden import golden  # noqa: E402, F401

settings.register_profile("quick", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--rewrite-golden", action="store_true", help="rewrite the golden files")


def pytest_collection_modifyitems(config, items):
    if config.getoption("--rewrite-golden"):
        items[:] = [each for each in items if "golden" in getattr(each, "fixturenames", ())]
