import itertools

import numpy as np
import pytest
from pytest import approx

from explorer.models import rope_splice
from tests.models import rope_by_wires
from tests.studies.shipped import cheapest, grid, load

pytestmark = pytest.mark.slow

ROPES = grid(diameter=(24, 50, 1), strand_lay_angle=(14, 22, 0.5), wire_lay_angle=(12, 20, 0.5))


@pytest.fixture(scope="module")
def answer():
    result = load("rope_splice")["study"].optimize()
    assert result.data.feasible
    return {name: result.best[name] for name in [*ROPES, "construction"]}


def test_no_rope_that_meets_the_limits_is_lighter(answer):
    for thick_wires in ("6x7", "6x19"):
        assert rope_splice(**ROPES, construction=thick_wires)["sheave_stress"].min() > 150
    shares = np.array(list(itertools.product([0, 0.5, 1], repeat=2))).T[:, :, None]
    out = rope_splice(**ROPES, construction="6x25", knot_share=shares[0], core_share=shares[1])
    sound = (out["discard_margin"] >= 0.1) & (out["sheave_stress"] <= 150)
    sound = sound.all(axis=0) & (0.330 * ROPES["diameter"] ** 2 * 1.77 >= 5 * 150)
    assert answer == approx(cheapest(ROPES, out["mass"][0], sound) | {"construction": "6x25"})


def test_the_rope_is_sound_wire_by_wire_between_the_stages_too(answer):
    margin = load("rope_splice")["MARGIN"]
    # A whole section has no wave, which the model of every wire cannot take.
    for knot, core in itertools.product([0, 0.25, 0.5, 0.75, 0.999], np.linspace(0, 1, 5)):
        wires = rope_by_wires.solve(
            rope_splice.defaults | answer | {"knot_share": knot, "core_share": core}
        )
        wave = 2 * wires["eccentricity"] / answer["diameter"]
        permissible = wave * (1770 / 3 - wires["mean_stress"]) / wires["added_stress"]
        assert min(permissible, 0.33) - wave >= 0.1 * (1 - margin)
        assert wires["sheave_stress"] <= 150 * (1 + margin)
