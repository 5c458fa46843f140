import numpy as np
import pytest
from scipy.integrate import solve_ivp

from tests.models.moving_chain import chain_sag
from tests.studies.shipped import load

pytestmark = pytest.mark.slow


def least_tension(friction, law):
    """N/mm: at each speed, the most wrap and the least take-up that every limit allows."""
    speed = np.linspace(1, 5, 400_001)
    load, weight = 500 / (3.6 * speed), 9.80665 * 200
    cos, sin = np.cos(np.radians(5)), np.sin(np.radians(5))
    returning = 0.025 * weight * (15 * cos + 5)
    drive = 1.45 * (returning + 0.025 * weight * ((load + 15) * cos + 14)) + load * weight * sin
    half = friction * np.radians(230) / 2
    ratio = np.tanh(half) if law == "euler" else half
    gain = 15 * weight * sin - returning  # from the tail up to the drive, on the return strand
    against_slip = (1.3 * drive / ratio - drive) / 2 + 15 * speed**2 - gain
    against_sag = np.maximum(
        (load + 15) * (1.2 * 9.80665 / 0.08 + speed**2), 15 * (3 * 9.80665 / 0.16 + speed**2)
    )
    peak = np.maximum(against_slip, against_sag) + gain + drive
    return peak[drive * speed <= 45e3].min() / 800


@pytest.fixture(scope="module")
def optimum():
    return load("belt_drive")["study"].optimize().data


@pytest.mark.parametrize("friction", [0.35, 0.2])
@pytest.mark.parametrize("law", ["euler", "linear"])
def test_the_study_finds_the_least_tension_in_each_case(optimum, friction, law):
    found = optimum.sel(friction=friction, friction_law=law)
    assert found.feasible
    assert float(found.unit_tension) == pytest.approx(least_tension(friction, law), rel=1e-4)


@pytest.mark.parametrize("friction", [0.35, 0.2])
def test_the_belt_neither_sags_as_a_moving_chain_nor_slips_by_summed_friction(optimum, friction):
    margin = load("belt_drive")["MARGIN"]
    found = optimum.sel(friction=friction, friction_law="euler")
    speed, wrap = float(found.speed), np.radians(float(found.wrap_angle))
    leaving, tail, reaching = (1e3 * float(found[f"tension_{i}"]) for i in (1, 3, 4))
    assert chain_sag(1.2, 500 / (3.6 * speed) + 15, speed, tail) <= 0.01 * (1 + margin)
    assert chain_sag(3, 15, speed, min(tail, leaving)) <= 0.02 * (1 + margin)

    # With 1.3 times the drive force and the same take-up, the pulley must still hold the belt.
    extra = 0.3 * (reaching - leaving) / 2
    held = solve_ivp(
        lambda _, tension: friction * (tension - 15 * speed**2),
        (0, wrap),
        [leaving - extra],
        rtol=1e-9,
    )
    assert held.y[0, -1] >= (reaching + extra) * (1 - margin)
