import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import explorer as ex
from explorer.declare.case import Case
from explorer.models import belt_splice, cam_plate

THICKNESS = {"thickness": ex.Real(0.3, 2)}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"variables": {"thicknes": ex.Real(1, 2)}}, "unknown input 'thicknes'; did you mean 'thi"),
        ({"fixed": {"Speed": 1}}, "did you mean 'speed'"),
        ({"fixed": {"mass": 1}}, "'mass' is an output"),
        ({"fixed": {"speed": float("nan")}}, "NaN"),
        ({"fixed": {"speed": [1, 2]}}, "single value"),
        ({"fixed": {"speed": "1 kg"}}, "wrong unit"),
        ({"fixed": {"speed": -1}}, "valid range"),
        ({"fixed": {"impact_law": "dynamik"}}, "did you mean 'dynamic'"),
        ({"variables": {"thickness": (1, 2)}}, "must be a Real"),
        ({"variables": {"thickness": ex.Real(0, 2)}}, "valid range"),
        ({"variables": {"thickness": ex.Real("1 cm", "2 mm")}}, "reversed"),
        ({"variables": {"thickness": ex.Vector(ex.Real(1, 2), 3)}}, "not a Vector"),
        ({"variables": {"impact_law": ex.Real(0, 1)}}, "cannot be a Real"),
        ({"variables": THICKNESS, "fixed": {"thickness": 1}}, "both fixed and a variable"),
        ({"variables": THICKNESS, "cases": {"thickness": [1]}}, "both a case and a variable"),
        ({"fixed": {"speed": 1}, "cases": {"speed": [1]}}, "both fixed and a case"),
        ({"minimize": "mas"}, "did you mean 'mass'"),
        ({"minimize": "mass", "maximize": "mass"}, "twice"),
        ({"minimize": "speed"}, "not a variable"),
        ({"constraints": ["stress = 3"]}, "no comparison"),
        ({"constraints": ["1 <= stress >= 3"]}, "the same way"),
        ({"constraints": ["stress <= 2 * mass"]}, "wrong unit"),
        ({"rules": ["stress <= 3"]}, "belongs in constraints"),
        ({"variables": THICKNESS, "rules": ["thickness**2 == 1"]}, "must be linear"),
        ({"load_cases": {"speed": [1, 2]}, "rules": ["speed <= 1"]}, "is a load case"),
        ({"load_cases": {"speed": [1, 2]}, "cases": {"speed": [1]}}, "a case and a load case"),
        ({"load_cases": {"speed": range(10**9)}}, "the limit is 10,000"),
        ({"variables": THICKNESS, "start": {"thickness": 3}}, "outside the variable's range"),
        ({"variables": THICKNESS, "start": {"thicknes": 1}}, "did you mean 'thickness'"),
        ({"constraints": ["stress <= 1,5"]}, "malformed"),
        ({"constraints": ["stress <= __import__('os')"]}, "malformed"),
        ({"constraints": [lambda: 1]}, "malformed"),
        ({"constraints": ["stress <= inf"]}, "finite"),
        ({"constraints": ["stres <= 3"]}, "did you mean 'stress'"),
        ({"constraints": ["stress <= 3 mm"]}, "wrong unit"),
        ({"constraints": ["stress <= mass"]}, "wrong unit"),
        ({"constraints": ["stress <= stress_limit"]}, "unknown output 'stress_limit'"),
        ({"constraints": ["stress <= 3", "stress <= 3"]}, "repeated"),
        ({"constraints": ["impact_law <= 3"]}, "label"),
        ({"cases": {"speed": []}}, "empty"),
        ({"cases": {"speed": [1, "100 cm/s"]}}, "1.0 is repeated"),
        ({"cases": {"speed": 1.2}}, "list of values"),
        ({"cases": {"speed": [1, np.inf]}}, "finite"),
        ({"cases": {"speed": [1, 99]}}, "valid range"),
        ({"cases": {"force_limit": [1]}}, "unknown input"),
        ({"cases": {"speed": range(10**12)}}, "1,000,000,000,000 cells"),
        ({"uncertain": {"speed": 0.1}}, "must be a Normal"),
    ],
)
def test_mistakes_are_refused_in_the_users_words(arguments, message):
    with pytest.raises(ex.ExplorerError, match=message):
        ex.Study(cam_plate, **arguments)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ex.Real(2, 1), "reversed"),
        (lambda: ex.Real(0, np.inf), "finite"),
        (lambda: ex.Real(np.nan, 1), "finite"),
        (lambda: ex.Real(0, 1, log=True), "above 0"),
        (lambda: ex.Real(0, 1, step=0), "above 0"),
        (lambda: ex.Real(1, 9, log=True, step=1), "either step or log"),
        (lambda: ex.Integer(0.5, 3), "whole"),
        (lambda: ex.Choice([]), "at least one"),
        (lambda: ex.Choice("abc"), "list"),
        (lambda: ex.Choice([1, 1.0]), "repeated"),
        (lambda: ex.Vector(ex.Real(0, 1), length=0), "at least 1"),
        (lambda: ex.model(unit={}), "did you mean 'units'"),
        (lambda: ex.Study(lambda status: {}), "reserved"),
        (lambda: ex.Study(42), "function"),
        (lambda: cam_plate(thickness=[1, -1]), "valid range"),
        (lambda: cam_plate(thickness=[1, 2], width=[1, 2, 3]), "broadcast"),
    ],
)
def test_malformed_parts_are_refused(make, message):
    with pytest.raises(ex.ExplorerError, match=message):
        make()


def test_a_vectors_length_is_checked_in_every_case():
    steps = ex.Vector(ex.Real(30, 400), length=lambda plies: plies - 2)
    with pytest.raises(ex.ExplorerError, match="plies = 2"):
        ex.Study(belt_splice, variables={"steps": steps}, cases={"plies": [4, 2]})


def test_a_study_never_changes():
    speeds, variables = [1.0, 1.1], dict(THICKNESS)
    study = ex.Study(cam_plate, variables=variables, cases={"speed": speeds})
    speeds.append(2.0)
    variables.clear()
    with pytest.raises(ex.ExplorerError, match="replace"):
        study.name = "other"
    with pytest.raises(TypeError):
        study.variables["width"] = ex.Real(1, 2)
    changed = study.replace(fixed={"needle_mass": "500 mg"})
    assert (changed.cases, changed.variables) == ({"speed": (1.0, 1.1)}, THICKNESS)
    assert (study.fixed, changed.fixed) == ({}, {"needle_mass": 0.5})


def test_a_study_of_a_built_in_model_pickles():
    study = pickle.loads(pickle.dumps(ex.Study(cam_plate, variables=THICKNESS)))
    assert study.model is cam_plate


def test_limits_convert_to_the_constrained_quantitys_unit():
    @ex.model(units={"gap": "mm", "reach": "m"})
    def model(reach=0.002):
        return {"gap": 1.5}

    study = ex.Study(
        model, constraints=["gap <= reach", "gap >= least"], cases={"least": ["0.1 cm", "2 mm"]}
    )
    data = study.sweep({"reach": [0.001, 0.002]}).data
    assert data.least.values.tolist() == [1, 2]
    assert data.feasible.values.tolist() == [[False, True], [False, False]]


MIXED = {
    "count": ex.Integer(2, 5),
    "size": ex.Real(0.1, 1000, log=True),
    "held": ex.Real(3, 3),
    "grade": ex.Choice(["a", "a much longer label"]),
    "steps": ex.Vector(ex.Real(-1, 1), length=lambda count: count - 1),
}


@given(st.lists(st.floats(0, 1), min_size=7, max_size=7))
def test_every_point_of_the_cube_is_a_design_within_bounds_and_encodes_back(point):
    space = Case(ex.Study(lambda **inputs: {}, variables=MIXED)._declaration).space
    design = {name: column[0] for name, column in space.decode(np.array([point])).items()}
    assert 0.1 <= design["size"] <= 1000
    assert design["held"] == 3
    assert np.isfinite(design["steps"]).sum() == design["count"] - 1
    again = space.decode(space.encode(design)[None])
    assert (again["count"][0], again["grade"][0]) == (design["count"], design["grade"])
    np.testing.assert_allclose(again["size"][0], design["size"])
    np.testing.assert_allclose(again["steps"][0], design["steps"], atol=1e-15)
