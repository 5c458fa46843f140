import runpy
from pathlib import Path

import numpy as np
import pytest

from explorer.errors import RunError
from tests.models.calculix import needs_ccx

pytestmark = pytest.mark.slow

STUDY = Path(__file__).parents[2] / "studies" / "bracket.py"
# By SciPy's SLSQP on the same model, with differences of 0.1%.
LEAST_MASS, PRICES = 0.347314, [-4.907e-4, -0.1214, 1.147e-3]
OPTIMUM = {
    "root_height": 56.315,
    "middle_height": 40.095,
    "tip_height": 11.614,
    "thickness": 5.8137,
}


@pytest.fixture(scope="module")
def study():
    return runpy.run_path(str(STUDY))["study"]


def test_without_calculix_the_study_loads_and_a_run_says_what_to_install(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    study = runpy.run_path(str(STUDY))["study"]
    with pytest.raises(RunError, match="ccx is not on the PATH"):
        study.optimize(budget=3)


@needs_ccx
def test_a_straight_bracket_is_a_timoshenko_beam(study):
    force, length, modulus, height, thickness = 2000, 200, 210_000, 40, 6
    found = study.model(root_height=40, middle_height=40, tip_height=40, thickness=6)
    area, inertia = height * thickness, thickness * height**3 / 12
    shearing = 1.2 * force * length * 2.6 / (modulus * area)
    sideways = 3.516 / (2 * np.pi * length**2) * np.sqrt(modulus * thickness**2 / 12 / 7.85e-9)
    bending = force * length * (1 - found["position"]) * height / 2 / inertia
    assert found["mass"] == pytest.approx(7.85e-6 * area * length)
    sag = force * length**3 / (3 * modulus * inertia) + shearing
    assert found["deflection"] == pytest.approx(sag, rel=5e-3)
    assert found["frequency"] == pytest.approx(sideways, rel=1e-2)
    assert found["stress"] == pytest.approx(bending, abs=0.02 * bending[0])


@needs_ccx
def test_the_lightest_bracket_keeps_its_limits_on_a_finer_mesh(study):
    found = study.model(**OPTIMUM, fineness=3)
    assert found["stress"].max() == pytest.approx(140, rel=1e-2)
    assert found["deflection"] == pytest.approx(0.6, rel=3e-3)
    assert found["frequency"] == pytest.approx(180, rel=3e-3)


@needs_ccx
def test_forty_runs_find_the_lightest_bracket_without_a_start(study):
    result = study.replace(start=None).optimize(budget=40)
    assert result.data.feasible
    assert len(result.runs) <= 40
    assert result.best["mass"] == pytest.approx(LEAST_MASS, rel=1e-3)
    assert result.data.shadow_price.values == pytest.approx(PRICES, rel=0.1)
