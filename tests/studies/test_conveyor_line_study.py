import numpy as np
import pytest
from pytest import approx

from explorer.models import belt_drive, belt_splice
from tests.studies.shipped import load
from tests.studies.splice_check import safety_and_shear
from tests.studies.splice_optimum import shortest_splice

pytestmark = pytest.mark.slow

ROUTE = {"length": 400, "incline": 8, "speed": 2.5, "belt_width": 1000, "wrap_angle": 210}


def least_take_up(plies):
    """In whole kN, and the belt's tension with it. Less tension only helps the splice."""
    take_up = np.arange(10, 121)
    out = belt_drive(take_up_force=take_up, belt_mass=8 + 1.8 * plies, capacity=800, **ROUTE)
    sound = (out["slip_safety"] >= 1.2) & (out["carry_sag"] <= 0.01) & (out["return_sag"] <= 0.02)
    return take_up[sound][0], out["unit_tension"][sound][0]


def shortest(plies):
    _, tension = least_take_up(plies)
    limits = {"load_factor": 200 / 6 * plies / tension, "shear": 3 / 6, "tension": tension}
    return shortest_splice(plies, low=250, high=400, **limits)[0]


@pytest.fixture(scope="module")
def best():
    result = load("conveyor_line")["study"].optimize()
    assert result.data.feasible
    return result.best


def test_the_study_finds_the_shortest_splice_with_its_plies_and_take_up(best):
    length, plies = min((shortest(plies), plies) for plies in range(3, 11))
    assert best["splice_length"] == approx(length)
    assert (best["plies"], best["take_up_force"]) == (plies, least_take_up(plies)[0])


def test_the_splice_keeps_the_makers_step_and_its_safety_in_finite_elements(best):
    assert min(best["steps"]) >= 250
    belt = {"tension": best["unit_tension"], "ply_strength": 200, "bond_strength": 3}
    assert safety_and_shear(best["steps"], **belt)[0] >= 6 * (1 - load("conveyor_line")["MARGIN"])


def test_rubber_twice_as_stiff_takes_a_fifth_of_a_short_splices_safety():
    belt = {"steps": [51.16, *[40] * 5, 51.16], "tension": 114.1, "ply_strength": 200}
    assert belt_splice(**belt, shear_modulus=[1, 2])["safety"] == approx([6, 4.76], abs=0.005)
