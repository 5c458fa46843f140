import runpy
from pathlib import Path

import pytest
from scipy.optimize import brentq

from explorer.models import belt_drive
from tests.studies.splice_optimum import shortest_splice

STUDY = Path(__file__).parents[2] / "studies" / "conveyor_line.py"
ROUTE = {"length": 400, "incline": 8, "speed": 2.5, "belt_width": 1000, "wrap_angle": 210}


def best_for(plies):
    """Length, plies and take-up. Less tension only helps the splice, so the drive comes first."""

    def drive(take_up):
        return belt_drive(take_up_force=take_up, belt_mass=8 + 1.8 * plies, capacity=800, **ROUTE)

    def margin(take_up):
        state = drive(take_up)
        return min(
            state["slip_safety"] - 1.2, 0.01 - state["carry_sag"], 0.02 - state["return_sag"]
        )

    take_up = brentq(margin, 10, 120)
    tension = drive(take_up)["unit_tension"]
    length, _ = shortest_splice(
        plies, load_factor=200 / 6 * plies / tension, shear=3 / 6, low=40, high=400, tension=tension
    )
    return length, plies, take_up


def test_the_study_finds_the_shortest_splice_with_its_plies_and_take_up():
    length, plies, take_up = min(best_for(plies) for plies in range(3, 11))
    result = runpy.run_path(str(STUDY))["study"].optimize()
    assert result.data.feasible
    assert result.best["plies"] == plies
    assert result.best["splice_length"] == pytest.approx(length, rel=1e-4)
    assert result.best["take_up_force"] == pytest.approx(take_up, rel=1e-3)
