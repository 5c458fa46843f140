import numpy as np
import pytest
from pytest import approx

from explorer.models import spiral_cleaner
from tests.models.calculix import needs_ccx
from tests.models.solid_helix import SolidHelix
from tests.studies.shipped import cheapest, grid, load

pytestmark = pytest.mark.slow

LOADS = {"load_ripple": 0.2, "stiffness_law": "rod", "unbalance": 1, "curvature_share": 1}
SPIRALS = grid(pitch=(40, 70, 1), wire_diameter=(15, 26, 1), radius=(50, 75, 5))


@pytest.fixture(scope="module")
def answer():
    result = load("spiral_cleaner")["study"].optimize()
    assert result.data.feasible
    return {name: result.best[name] for name in SPIRALS}


def test_no_spiral_that_meets_the_limits_is_more_open(answer):
    out = spiral_cleaner(**SPIRALS, **LOADS, moving_heap=[[0], [0.25]])
    sound = (out["gap_margin"] >= 0.5) & (out["tip_deflection"] <= 100)
    sound &= (out["fatigue_safety"] >= 1.5) & (0.8 * out["natural_frequency"] >= 30)
    sound = sound.all(axis=0) & (SPIRALS["radius"] >= 2 * SPIRALS["wire_diameter"])
    assert answer == approx(cheapest(SPIRALS, -out["open_fraction"][0], sound))


@needs_ccx
def test_the_spiral_meets_its_limits_as_a_solid_however_much_of_the_heap_moves(answer):
    margin = load("spiral_cleaner")["MARGIN"]
    helix = SolidHelix(spiral_cleaner.defaults | LOADS | answer)
    for share in np.linspace(0, 0.25, 3):
        solid = helix.running(moving_heap=share)
        assert 40 - (solid["max_pitch"] - answer["wire_diameter"]) >= 0.5 * (1 - margin)
        assert solid["tip_deflection"] <= 100 * (1 + margin)
        # This mesh gives 3% less stress than a fine one.
        assert 350 / (1.03 * solid["wire_stress"]) >= 1.5 * (1 - margin)
        assert 1 - 30 / solid["natural_frequency"] >= 0.2 * (1 - margin)
        ours = spiral_cleaner(**answer, **LOADS, moving_heap=share)
        assert {name: ours[name] for name in solid} == approx(solid, rel=0.08)
