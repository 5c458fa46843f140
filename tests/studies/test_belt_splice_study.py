import numpy as np
import pytest
from pytest import approx

from tests.studies.shipped import load
from tests.studies.splice_check import safety_and_shear
from tests.studies.splice_optimum import least_load_factor

pytestmark = pytest.mark.slow

BELT = {"tension": 60, "ply_strength": 100, "bond_strength": 5}


def safest(length):
    """Safety and plies, for steps of any lengths. The bond, with 12.5 or more, never governs."""
    limits = {"length": length, "shear": 0.4, "low": 150, "high": 400, "tension": 60}
    return max(
        (100 / (60 / plies * least_load_factor(plies, **limits, starts=2)[0]), plies)
        for plies in range(3, 9)
    )


@pytest.fixture(scope="module")
def optimum():
    return load("belt_splice")["study"].optimize().data


@pytest.mark.parametrize("length", [800, 1000, 1200])
def test_the_study_finds_the_safest_layout_that_the_maker_allows(optimum, length):
    safety, plies = safest(length)
    found = optimum.sel(press_length=length)
    assert found.feasible
    assert found.plies == plies
    assert float(found.safety) == approx(safety, rel=1e-4)

    steps, margin = found.steps.values[: plies - 1], load("belt_splice")["MARGIN"]
    assert steps.min() >= 150
    assert steps.sum() <= length
    assert not np.any(steps % 10)
    by_elements, shear = safety_and_shear(steps, **BELT)
    assert by_elements == approx(float(found.safety), rel=margin)
    assert shear <= 0.4 * (1 + margin)


def test_in_theory_free_steps_would_give_a_safety_of_10_3():
    factor, steps = least_load_factor(8, length=800, shear=0.4, low=20, high=400, tension=60)
    assert steps == approx([22, 28, 34, 39, 34, 28, 22], abs=0.6)
    assert [safety_and_shear(steps, **BELT)[0], 100 / (7.5 * factor)] == approx(
        [10.296] * 2, abs=1e-3
    )
