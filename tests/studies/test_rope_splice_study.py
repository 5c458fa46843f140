import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

from explorer.models import rope_splice

STUDY = Path(__file__).parents[2] / "studies" / "rope_splice.py"


def lightest(construction, wire_lay_angle):
    """Steel grows with the strands' lay angle and the diameter, so each just meets its limit."""
    design = {"construction": construction, "wire_lay_angle": wire_lay_angle}

    def over_sheave_limit(angle):
        return rope_splice(**design, strand_lay_angle=angle)["sheave_stress"] - 150

    if over_sheave_limit(22) > 0:
        return {"mass": np.inf}
    design["strand_lay_angle"] = brentq(over_sheave_limit, 14, 22)
    design["diameter"] = brentq(
        lambda diameter: rope_splice(**design, diameter=diameter)["discard_margin"] - 0.1, 24, 50
    )
    return design | rope_splice(**design)


@pytest.fixture(scope="module")
def optimum():
    designs = [lightest(c, angle) for c in ("6x7", "6x19", "6x25") for angle in range(12, 21)]
    return min(designs, key=lambda design: design["mass"])


def test_no_feasible_design_on_a_grid_is_lighter_than_the_optimum_by_root_finding(optimum):
    d, beta, alpha = np.ix_(np.linspace(24, 50, 105), np.linspace(14, 22, 17), range(12, 21, 2))
    grid = rope_splice(d, "6x25", beta, alpha)
    feasible = (grid["discard_margin"] >= 0.1) & (grid["sheave_stress"] <= 150)
    assert optimum["mass"] <= grid["mass"][feasible].min() < 1.02 * optimum["mass"]


def test_study_finds_the_optimum_by_root_finding(optimum):
    best = runpy.run_path(str(STUDY))["study"].optimize().best
    assert best["construction"] == optimum["construction"] == "6x25"
    for name in ("mass", "diameter", "strand_lay_angle", "wire_lay_angle"):
        assert best[name] == pytest.approx(optimum[name], rel=1e-4)
