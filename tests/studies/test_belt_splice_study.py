import runpy
from pathlib import Path

import pytest

from tests.studies.splice_optimum import least_load_factor

STUDY = Path(__file__).parents[2] / "studies" / "belt_splice.py"


def safest(min_step):
    """Safety and plies, trying every count. The bond, with 12.5 or more, never governs."""
    limits = {"length": 850, "shear": 0.4, "low": min_step, "high": 400, "tension": 60}
    return max(
        (100 / (60 / plies * least_load_factor(plies, **limits, starts=2)[0]), plies)
        for plies in range(3, 9)
    )


@pytest.fixture(scope="module")
def optimum():
    return runpy.run_path(str(STUDY))["study"].optimize().data


@pytest.mark.parametrize("min_step", [20, 100, 150, 200])
def test_the_study_finds_the_safest_layout_for_each_minimum_step(optimum, min_step):
    safety, plies = safest(min_step)
    found = optimum.sel(min_step=min_step)
    assert found.feasible
    assert found.plies == plies
    assert float(found.safety) == pytest.approx(safety, rel=1e-4)
    assert found.steps.min() >= min_step * (1 - 1e-6)
