import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.stats import norm

from explorer.models import cam_plate
from tests.models.blow_stepping import blow
from tests.models.calculix import needs_ccx
from tests.models.solid_plate import solid_plate
from tests.studies.shipped import cheapest, grid, load

pytestmark = pytest.mark.slow

LOADS = {"impact_law": "transient", "sliding_share": 1, "clamp_factor": 1.15}
PLATES = grid(thickness=(0.5, 1.6, 0.1), width=(2, 6, 0.5), length=(20, 55, 1))
Z = norm.ppf(stats.qmc.Sobol(5, seed=1).random(1024)).T
ENDURANCE = stats.lognorm(np.sqrt(np.log(1.01)), scale=650 / np.sqrt(1.01))
# 5,000 hours at 600 blows a second, on a fatigue curve of slope 15 through two million cycles.
NEEDED_SAFETY = (5000 * 3600 * 600 / 2e6) ** (1 / 15)


@pytest.fixture(scope="module")
def answers():
    plain, reliable = load("cam_plate"), load("cam_plate_reliable")
    results = {
        "cam_plate": plain["study"].optimize(),
        "cam_plate_reliable": reliable["study"].optimize(reliability=reliable["reliability"]),
    }
    assert all(result.data.feasible for result in results.values())
    return {name: {n: result.best[n] for n in PLATES} for name, result in results.items()}


def meets_limits(out):
    return (out["life"] >= 5000) & (out["deflection"] <= 0.2) & (out["impact_reduction"] >= 0.02)


def scattered(plate):
    """The outputs of 1,024 real plates, all of the mean endurance."""
    sizes = np.array(list(plate.values()))[:, None] + [[0.005], [0.02], [0.05]] * Z[:3]
    return cam_plate(*sizes, needle_mass=0.6 + 0.003 * Z[3], drag_force=5 + 0.25 * Z[4], **LOADS)


def failure_probabilities(plate):
    """Of the life, exact in the endurance; of the others, from their means and deviations."""
    out = scattered(plate)
    steady = out["steady_stress"] / 2000
    needed = 650 * (1 / out["fatigue_safety"] - steady) / (1 / NEEDED_SAFETY - steady)
    margins = 0.2 - out["deflection"], out["impact_reduction"] - 0.02
    return [ENDURANCE.cdf(needed).mean(), *(norm.sf(m.mean() / m.std()) for m in margins)]


def test_no_stock_plate_that_meets_the_limits_is_lighter(answers):
    out = cam_plate(**PLATES, **LOADS)
    assert answers["cam_plate"] == approx(cheapest(PLATES, out["mass"], meets_limits(out)))


def test_no_stock_plate_that_is_as_reliable_is_lighter(answers):
    out = cam_plate(**PLATES, **LOADS)
    # A plate that fails with the endurance that 0.2% of plates lack cannot reach 99.9%.
    hopeful = meets_limits(cam_plate(**PLATES, **LOADS, endurance_limit=ENDURANCE.ppf(0.002)))
    for row in sorted(np.flatnonzero(hopeful), key=lambda row: out["mass"][row]):
        plate = {name: values[row] for name, values in PLATES.items()}
        if max(failure_probabilities(plate)) <= 1e-3:
            break
    assert answers["cam_plate_reliable"] == approx(plate)


def test_the_two_studies_differ_only_in_the_reliability():
    assert repr(load("cam_plate")["study"]) == repr(load("cam_plate_reliable")["study"])


@pytest.mark.parametrize("name", ["cam_plate", "cam_plate_reliable"])
def test_the_models_scatters_are_those_of_the_study(answers, name):
    study = load(name)["study"]
    drawn = study.sample(512, at=answers[name]).data
    fixed = study.evaluate({n: [value] for n, value in answers[name].items()}).meta["declaration"][
        "fixed"
    ]
    for scatter, of in (("endurance_scatter", "endurance_limit"), ("stress_scatter", "stress")):
        assert float(drawn[of].std() / drawn[of].mean()) == approx(fixed[scatter], rel=0.1)


@needs_ccx
@pytest.mark.parametrize("name", ["cam_plate", "cam_plate_reliable"])
def test_the_plate_meets_its_limits_as_a_solid_under_a_stepped_blow(answers, name):
    margin, inputs = load(name)["MARGIN"], cam_plate.defaults | answers[name]
    thickness, width, length = answers[name].values()
    impact, *sliding = np.arange(length / 4, length - 0.3, 2 / np.cos(np.radians(47.5)))
    z, (_, steady_sag), (unit_stress, steady_stress) = solid_plate(
        inputs, {impact: 1}, dict.fromkeys(sliding, 5)
    )
    forces, stresses, sags, places = blow(inputs)

    # The solid's stress under one newton, over the beam's, corrects the beam's blow.
    of_beam = np.array([9, 3]) / 64 * length * 6 / (width * thickness**2)
    reversing = stresses.max(axis=0) * unit_stress / of_beam
    safety = 1 / (reversing / 325 + steady_stress / 2000).max()
    deflection = (sags + np.interp(places, z, steady_sag)).max()
    assert 2e6 * safety**15 / (600 * 3600) >= 5000 * (1 - margin)
    assert deflection <= 0.2 * (1 + margin)
    assert 1 - forces.max() / 15.36221 >= 0.02 * (1 - margin)

    out = cam_plate(**answers[name], **LOADS)
    assert [out["fatigue_safety"], out["deflection"]] == approx([safety, deflection], rel=0.05)
