import runpy
from pathlib import Path

import numpy as np
import pytest

from tests.studies.splice_optimum import least_load_factor, shortest_splice

STUDY = Path(__file__).parents[2] / "studies" / "belt_splice_front.py"
LIMITS = {"shear": 0.65, "low": 30, "high": 400}


@pytest.fixture(scope="module")
def front():
    return runpy.run_path(str(STUDY))["study"].optimize().data.sortby("splice_length")


def test_the_front_runs_from_the_shortest_splice_to_the_least_load_factor(front):
    shortest, _ = shortest_splice(6, load_factor=2, **LIMITS)
    assert front.feasible.all()
    assert float(front.splice_length.min()) == pytest.approx(shortest, rel=1e-4)
    assert float(front.load_factor.min()) == pytest.approx(1.51616, rel=1e-4)


@pytest.mark.parametrize("length", [280, 320, 400, 550])
def test_each_design_on_the_front_is_the_best_for_its_length(front, length):
    design = front.isel(design=np.abs(front.splice_length.values - length).argmin())
    best, _ = least_load_factor(6, length=float(design.splice_length), **LIMITS)
    assert float(design.splice_length) == pytest.approx(length, rel=0.1)
    assert float(design.load_factor) == pytest.approx(best, rel=1e-4)
