import runpy
from pathlib import Path

import numpy as np
from pytest import approx

from explorer.models import spiral_cleaner
from tests.models.spiral_stepping import SteppedSpiral

STUDY = Path(__file__).parents[2] / "studies" / "spiral_cleaner.py"
# From SciPy's differential evolution with two seeds, which SLSQP then confirmed.
OPTIMUM = {"pitch": 54.380005, "wire_diameter": 18.312178, "radius": 50.0, "speed": 33.590668}
OPEN_FRACTION = 0.66325532


def test_time_stepping_puts_the_optimum_on_its_limits_of_gap_sag_and_resonance():
    stepped = SteppedSpiral(dict(spiral_cleaner.defaults, **OPTIMUM, load_ripple=0.2))
    out = stepped.running()
    assert out["max_pitch"] - OPTIMUM["wire_diameter"] == approx(40, rel=1e-4)
    assert out["tip_deflection"] == approx(100, rel=1e-4)
    assert OPTIMUM["speed"] / stepped.natural == approx(0.8, rel=1e-6)
    assert out["wire_stress"] < 320


def test_no_design_on_a_grid_beats_the_optimum():
    wire, radius, speed = np.ix_(np.linspace(12, 26, 29), [50, 53, 60, 90], np.linspace(20, 45, 11))
    just_better = wire / (1 - OPEN_FRACTION - 1e-4)
    out = spiral_cleaner(just_better, wire, radius, speed=speed, load_ripple=0.2)
    sound = (out["tip_deflection"] <= 100) & (out["resonance_margin"] >= 0.2)
    assert sound.any()
    assert (out["gap_margin"][sound] < 0).all()


def test_study_finds_the_most_open_sieve():
    best = runpy.run_path(str(STUDY))["study"].optimize().best
    assert best["open_fraction"] == approx(OPEN_FRACTION, rel=1e-4)
    for name in ("pitch", "wire_diameter", "radius"):
        assert best[name] == approx(OPTIMUM[name], rel=1e-3)
    # The speed matters little: 1e-4 of the open fraction is 2% of it.
    assert best["speed"] == approx(OPTIMUM["speed"], rel=0.02)
