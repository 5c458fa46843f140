import itertools

import numpy as np
import pytest
from pytest import approx

from explorer.models import belt_splice
from tests.studies.shipped import load
from tests.studies.splice_check import safety_and_shear

pytestmark = pytest.mark.slow

BELT = {"tension": 60, "ply_strength": 100, "bond_strength": 5}


@pytest.fixture(scope="module")
def front():
    return load("belt_splice_front")["study"].optimize().data.sortby("splice_length")


def safest_by_length():
    """The true front, from every layout."""
    found = []
    for count in range(2, 8):
        steps = np.array(list(itertools.product([150, 200, 250, 300], repeat=count)))
        out = belt_splice(steps=steps[steps.sum(axis=1) <= 1100], **BELT)
        sound = out["shear_stress"] <= 0.65
        found += zip(out["splice_length"][sound], -out["safety"][sound], strict=True)
    front = {0: 0}
    for length, less_safe in sorted(found):
        if -less_safe > max(front.values()) * (1 + 1e-9):
            front[length] = -less_safe
    del front[0]
    return front


def test_the_front_is_that_of_every_layout(front):
    assert front.feasible.all()
    found = dict(zip(front.splice_length.values, front.safety.values, strict=True))
    assert found == approx(safest_by_length(), rel=1e-9)


def test_each_design_keeps_the_makers_step_and_its_safety_in_finite_elements(front):
    margin = load("belt_splice_front")["MARGIN"]
    for steps, safety in zip(front.steps.values, front.safety.values, strict=True):
        assert np.nanmin(steps) >= 150
        by_elements, shear = safety_and_shear(steps[~np.isnan(steps)], **BELT)
        assert by_elements == approx(safety, rel=margin)
        assert shear <= 0.65 * (1 + margin)
