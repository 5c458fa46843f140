"""What is spanned, what is refused, and what becomes of the result."""

import numpy as np
import pytest
from scipy import stats

import explorer as ex
from explorer.analyses.given_designs import NominalDesign
from explorer.analyses.sensitivity import prepare
from explorer.engine.options import Options
from explorer.run_analysis import run_analysis
from tests.analyses.sensitivity.problems import (
    LEADING,
    METHODS,
    SMALL_N,
    ishigami_problem,
    study_of,
    within_intervals,
    words,
)

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("method", ["sobol", "fast", "delta"])
def test_each_level_and_each_element_is_equally_likely(method):
    def model(k, m, v, fixed):
        return {"y": k + {"oak": 0, "steel": 3, "cork": 0}[m] + v @ [1, 2] + fixed}

    variables = {
        "k": ex.Integer(1, 3),
        "m": ex.Choice(["oak", "steel", "cork"]),
        "v": ex.Vector(ex.Real(0, 2), length=2),
        "fixed": ex.Real(4, 4),
    }
    result = study_of(model, variables).sensitivity(method, n=8192)
    variances = np.array([2 / 3, 2, 1 / 3, 4 / 3])
    assert result.data.input.values.tolist() == ["k", "m", "v_1", "v_2"]
    np.testing.assert_allclose(result.data.S1[0], variances / variances.sum(), atol=0.01)
    assert "fixed has a single value" in words(result)


def stack(**arguments):
    steps = ex.Vector(ex.Real(-1, 1), length=lambda plies: plies)
    variables = {"steps": steps} | arguments.pop("variables", {})
    return study_of(lambda plies, steps: {"y": plies + steps.sum(axis=1)}, variables, **arguments)


def test_a_vector_of_varying_length_is_one_input():
    # Var(plies) = 2/3, and the steps add 2/3. Averaged over plies they count 1, 2/3 and 1/3.
    data = stack(variables={"plies": ex.Integer(1, 3)}).sensitivity(n=4096).data
    assert data.input.values.tolist() == ["steps", "plies"]
    assert within_intervals(data, "S1", [7 / 18, 1 / 2]).all()
    assert within_intervals(data, "ST", [1 / 2, 11 / 18]).all()


def test_fast_does_not_charge_such_a_vector_with_what_another_input_causes_alone():
    data = stack(variables={"plies": ex.Integer(1, 9)}).sensitivity("fast").data
    # Var(plies) = 20/3, and five steps on average add 5/3.
    assert data.ST.sel(input="steps").item() == pytest.approx(1 / 5, abs=0.01)


@pytest.mark.parametrize("method", METHODS[1:])
def test_other_methods_give_one_index_for_such_a_vector(method):
    result = stack(variables={"plies": ex.Integer(1, 3)}).sensitivity(method, n=SMALL_N[method])
    assert (result.data[LEADING[method]].sel(input=["steps", "plies"]) > 0.1).all()
    assert ("as a whole" in words(result)) == (method != "morris")


def test_cases_with_different_inputs_join_by_name_and_equal_their_own_runs():
    cube = stack(cases={"plies": [2, 3]}).sensitivity(n=256, second_order=True).data
    alone = stack(fixed={"plies": 2}).sensitivity(n=256, second_order=True).data
    assert cube.ST.dims == ("plies", "output", "input")
    assert cube.ST.sel(plies=2, input="steps_3").isnull()
    cell = cube.sel(plies=2, input=alone.input, input_2=alone.input_2, drop=True)
    np.testing.assert_array_equal(cell.S2, alone.S2)
    assert within_intervals(cube.sel(plies=3), "ST", 1 / 3).all()


def tolerances():
    uncertain = {"a": ex.Normal(std=0.1), "b": stats.expon(scale=0.3), "c": ex.Uniform(0, 0.6)}
    return study_of(
        lambda a, b, c: {"y": a**2 + b + c}, {n: ex.Real(0, 3) for n in "ac"}, uncertain=uncertain
    )


def test_about_a_design_the_uncertain_inputs_are_spanned():
    with pytest.warns(UserWarning, match="c is 1 in the design"):
        result = tolerances().sensitivity(at={"a": 2, "c": 1}, n=4096)
    variances = np.array([4 * 2**2 * 0.1**2 + 2 * 0.1**4, 0.3**2, 0.6**2 / 12])
    assert within_intervals(result.data, "ST", variances / variances.sum()).all()
    assert "Uniform(0.0, 0.6), has a mean of its own" in words(result)
    assert "a is drawn" not in words(result)


def test_a_case_without_a_design_is_nan_and_keeps_its_note():
    study = study_of(
        lambda a, load: {"y": a * load},
        {"a": ex.Real(0, 1)},
        cases={"load": [1, 2]},
        uncertain={"a": ex.Normal(std=0.1)},
    )
    points = (NominalDesign(None, ("No design here.",)), NominalDesign({"a": 0.5}))
    settings = {"method": "sobol", "n": 64, "outputs": None, "second_order": False, "seed": 0}
    analysis = prepare(study._declaration, points=points, **settings)
    result = run_analysis(study._declaration, analysis, Options(0, 1, None, None, None, False))
    np.testing.assert_array_equal(result.data.ST.values.ravel(), [np.nan, 1])
    assert "At load = 1: No design here." in words(result)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_a_result_repeats_from_its_seed_and_survives_its_file(method, tmp_path):
    study, n = ishigami_problem()[0], SMALL_N[method]
    result = study.sensitivity(method, n=n)
    assert result.data.identical(study.sensitivity(method, n=n).data)
    assert not result.data.equals(study.sensitivity(method, n=n, seed=1).data)
    result.save(tmp_path / "s.nc")
    loaded = ex.load(tmp_path / "s.nc")
    assert loaded.data.identical(result.data)
    assert str(loaded) == str(result)
    assert loaded.to_dataframe()["input"].tolist() == ["a", "b", "c"]


def test_summary_leads_with_the_objective_and_then_the_constraints():
    def model(a, b):
        return {"aside": a, "stress": b, "mass": 3 * a + b}

    text = words(study_of(model, minimize="mass", constraints="stress <= 1").sensitivity(n=256))
    order = ["mass depends most on a", "stress depends most on b", "aside"]
    assert sorted(order, key=text.index) == order


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "sobel"}, "did you mean 'sobol'"),
        ({"n": 8}, "at least 16"),
        ({"n": 100.5}, "whole number"),
        ({"method": "fast", "n": 100}, "at least 193"),
        ({"n": 10**12}, "too large for memory"),
        ({"method": "morris", "n": 10**9}, "too large for memory"),
        ({"method": "pawn", "second_order": True}, "needs the method 'sobol'"),
        ({"outputs": []}, "a name or a list"),
        ({"outputs": "a"}, "is an input"),
        ({"at": {"a": 0, "b": 0, "c": 0}}, "declares none"),
    ],
)
def test_a_bad_request_is_refused_before_any_evaluation(options, message):
    calls = []
    with pytest.raises(ex.ExplorerError, match=message):
        study_of(lambda a, b, c: calls.append(a)).sensitivity(**options)
    assert not calls


def test_nothing_to_vary_and_a_case_named_like_an_index_are_refused():
    with pytest.raises(ex.ExplorerError, match="nothing to vary"):
        study_of(lambda a: {"y": a}, {"a": ex.Real(1, 1)}).sensitivity()
    study = study_of(lambda a, mu: {"y": a}, {"a": ex.Real(0, 1)}, cases={"mu": [0.1, 0.2]})
    with pytest.raises(ex.ExplorerError, match="the case 'mu'"):
        study.sensitivity("morris")


def test_a_misspelt_output_costs_only_a_few_evaluations():
    calls = []

    def model(a):
        calls.append(a)
        return {"stress": a, "mass": a}

    study = ex.Study(model, {"a": ex.Real(0, 1)})
    with pytest.raises(ex.ExplorerError, match="did you mean 'stress'"):
        study.sensitivity(outputs="stres")
    assert len(calls) <= 32
    chosen, whole = study.sensitivity(n=64, outputs="mass").data, study.sensitivity(n=64).data
    assert chosen.equals(whole.sel(output=["mass"]))
