import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.stats import norm

from explorer.models import cam_plate

STUDIES = Path(__file__).parents[2] / "studies"
Z = norm.ppf(stats.qmc.Sobol(6, seed=1).random(4096)).T


def failure_probabilities(design):
    """Of fatigue and of force: exact in the input that drives each, and averaged over the rest."""
    thickness, width, length = design[:, None] + [[0.005], [0.02], [0.05]] * Z[:3]
    mass, drag = 0.6 + 0.003 * Z[3], 5 + 0.05 * Z[4]
    plate = cam_plate(
        thickness=thickness, width=width, length=length, needle_mass=mass, drag_force=drag
    )
    variance = np.log1p((25 / 650) ** 2)
    endurance = stats.lognorm(np.sqrt(variance), scale=650 * np.exp(-variance / 2))
    greatest_drag = drag + 0.75 * (14.5 - plate["impact_force"])
    fatigue = endurance.cdf(1.2 * 2 * plate["stress"]).mean()
    return np.array([fatigue, norm.sf(greatest_drag, 5, 0.05).mean()])


@pytest.fixture(scope="module")
def names():
    return runpy.run_path(str(STUDIES / "cam_plate_reliable.py"))


def test_the_reliable_plate_weighs_what_an_independent_solution_says(names):
    def spare(design):
        return norm.isf(np.clip(failure_probabilities(design), 1e-99, 0.999)) - norm.isf(1e-3)

    peer = optimize.minimize(
        lambda design: 7.8e-3 * design.prod(),
        [0.66, 5.5, 44],
        method="SLSQP",
        bounds=[(0.3, 2), (1.5, 6), (15, 45)],
        constraints={"type": "ineq", "fun": spare},
    )
    result = names["study"].optimize(reliability=names["reliability"])
    design = np.array([result.best[name] for name in ("thickness", "width", "length")])
    assert peer.success
    assert result.data.feasible
    assert result.best["mass"] == pytest.approx(peer.fun, rel=2e-3)
    assert failure_probabilities(design) == pytest.approx(1e-3, rel=0.05)


def test_it_is_the_cam_plate_study_whose_plain_optimum_fails_more_often_than_not(names):
    study = names["study"]
    assert repr(study) == repr(runpy.run_path(str(STUDIES / "cam_plate.py"))["study"])
    best = study.optimize()
    assert best.best["mass"] == pytest.approx(0.7372477, rel=1e-6)
    assert study.reliability(at=best).data.system_failure_probability > 0.5
