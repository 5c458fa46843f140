"""Arrays, expressions, load cases, groups, correlation, rules and catalogues, by closed forms."""

import numpy as np
import pandas as pd
import pytest

import explorer as ex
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
ALONG = np.linspace(0, 1, 5)
# Of the left load, in a curve that blends it linearly with the right one.
LEFT_SHARE = (1 - ALONG) ** 2 / ((1 - ALONG) ** 2 + ALONG**2)
SOBOL = [{"n": 2048}, {"budget": 40}]


def beam(along=ALONG):
    @ex.model(vectorized=True, axes={"stress": "position"}, units={"stress": "MPa"})
    def model(left, right):
        stress = np.outer(left, 1 - along) + np.outer(right, along)
        return {"mass": left, "stress": stress, "position": np.tile(200 * along, (len(left), 1))}

    return ex.Study(model, {"left": ex.Real(0, 1), "right": ex.Real(0, 1)})


@pytest.mark.slow
@pytest.mark.parametrize("options", [*SOBOL, {"method": "fast", "n": 2049}])
def test_indices_along_a_curve_have_the_closed_form(options, tmp_path):
    result = beam().sensitivity(**options)
    data = ex.load(result.save(tmp_path / "curve.nc")).data
    assert data.output.values.tolist() == ["mass", *(f"stress_{i}" for i in range(1, 6))]
    np.testing.assert_allclose(data.ST.sel(input="left")[1:], LEFT_SHARE, atol=0.01)
    assert data.output_array.values.tolist() == ["", *["stress"] * 5]
    assert data.output_unit.values.tolist() == ["", *["MPa"] * 5]
    np.testing.assert_allclose(data.output_position, [np.nan, 0, 50, 100, 150, 200])


@pytest.mark.parametrize("method", METHODS)
def test_an_array_or_one_of_its_elements_can_be_asked_for(method):
    whole = beam().sensitivity(method, n=SMALL_N[method], outputs="stress").data
    one = beam().sensitivity(method, n=SMALL_N[method], outputs="stress_2").data
    assert whole.sizes["output"] == 5
    np.testing.assert_allclose(one[LEADING[method]][0], whole[LEADING[method]][1])
    with pytest.raises(ex.ExplorerError, match="stress_6"):
        beam().sensitivity(method, n=SMALL_N[method], outputs="stress_6")


def test_a_long_array_shares_its_surrogates_and_its_notes():
    along = np.linspace(0, 1, 300)
    data = beam(along).sensitivity(budget=30, outputs="stress").data
    assert within_intervals(
        data.sel(input="right"), "ST", along**2 / (1 - 2 * along * (1 - along))
    ).all()
    generator = np.random.default_rng(0)
    noisy = study_of(lambda a: {"y": a[:, None] + generator.normal(size=(len(a), 300))})
    assert len(noisy.sensitivity("morris", n=10).meta["notes"]) <= 4


@pytest.mark.parametrize("options", SOBOL)
def test_an_expression_objective_has_indices_and_leads(options):
    study = study_of(lambda a, b: {"mass": a, "price": b}, minimize="3 * mass + price")
    result = study.sensitivity(**options)
    assert within_intervals(result.data.sel(output="objective"), "ST", [0.9, 0.1]).all()
    assert study.sensitivity(outputs="objective", **options).data.sizes["output"] == 1


@pytest.mark.parametrize("options", SOBOL)
def test_each_load_case_has_its_indices_and_counts_against_the_budget(options):
    def model(a, b, load):
        return {"stress": load * a + b}

    variables = {"a": ex.Real(0, 1), "b": ex.Real(0, 1)}
    data = study_of(model, variables, load_cases={"load": [1, 3]}).sensitivity(**options).data
    assert data.output.values.tolist() == ["stress: 1", "stress: 3"]
    assert within_intervals(data, "ST", [[0.5, 0.5], [0.9, 0.1]]).all()
    assert data.evaluations == options.get("budget", 2048 * 4 * 2)


@pytest.mark.parametrize("options", [{"n": 8192}, {"budget": 80}, {"method": "fast"}])
def test_a_group_holds_the_interactions_of_its_members(options):
    study, first, _ = ishigami_problem()
    result = study.sensitivity(groups={"pair": ["a", "c"]}, **options)
    assert result.data.input.values.tolist() == ["pair", "b"]
    for name in ("S1", "ST"):
        np.testing.assert_allclose(result.data[name][0], [1 - first[1], first[1]], atol=0.01)
    assert result.meta["groups"] == {"pair": ["a", "c"]}


@pytest.mark.parametrize("method", METHODS)
def test_a_group_may_be_scattered_and_hold_elements_of_a_vector(method):
    variables = {"a": ex.Real(0, 1), "b": ex.Real(0, 1), "v": ex.Vector(ex.Real(0, 1), length=2)}
    study = study_of(lambda a, b, v: {"y": b + 0 * a}, variables)
    result = study.sensitivity(method, n=SMALL_N[method], groups={"idle": ["a", "v_2"]})
    index = result.data[LEADING[method]][0]
    assert index.input.values.tolist() == ["idle", "b", "v_1"]
    assert index[1] > 0.6 > 0.06 > max(index[0], index[2])


def test_one_group_of_all_inputs_causes_all_of_the_variance():
    data = ishigami_problem()[0].sensitivity(groups={"all": list("abc")}).data
    assert (data.S1.item(), data.ST.item()) == (1, 1)


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        (["a", "b"], "must be a dict"),
        ({"g": []}, "needs a list"),
        ({"g": ["a", "bb"]}, "in the group 'g': unknown variable 'bb'"),
        ({"g": ["a", "b"], "h": ["b"]}, "'b' is in the groups 'g' and 'h'"),
        ({"c": ["a", "b"]}, "has the name of an input"),
    ],
)
def test_bad_groups_are_refused(groups, message):
    with pytest.raises(ex.ExplorerError, match=message):
        ishigami_problem()[0].sensitivity(groups=groups)


def correlated():
    uncertain = {name: ex.Normal(5, 1) for name in "abc"}
    return study_of(
        lambda a, b, c: {"y": a + b + c}, {}, uncertain=uncertain, correlation={("a", "c"): 0.5}
    )


@pytest.mark.parametrize("options", [*SOBOL, {"method": "fast"}])
def test_correlated_inputs_are_one_group(options):
    result = correlated().sensitivity(**options)
    assert result.data.input.values.tolist() == ["a + c", "b"]
    np.testing.assert_allclose(result.data.ST[0], [3 / 4, 1 / 4], atol=0.015)
    assert "a and c are correlated, so they are varied as one group" in words(result)


def test_a_group_takes_in_what_is_correlated_with_a_member():
    result = correlated().sensitivity("morris", groups={"loads": ["a", "b"]})
    assert result.meta["groups"] == {"loads + c": ["a", "b", "c"]}


def test_delta_keeps_correlated_inputs_apart():
    # The covariance of y with a is 1.5, and its variance is 4.
    data = correlated().sensitivity("delta").data
    assert within_intervals(data, "S1", [1.5**2 / 4, 1 / 4, 1.5**2 / 4]).all()


def ruled(rule):
    seen = []

    def model(a, b, c):
        seen.append(np.column_stack([a, b, c]))
        return {"y": a, "tiny": 1e-9 * a}

    return study_of(model, rules=[rule]), seen


@pytest.mark.parametrize("method", ["pawn", "delta"])
def test_given_data_methods_keep_to_the_rules(method):
    # The lesser and the greater of two uniform numbers: given b, a is uniform below it, so its
    # mean b/2 has the variance 1/72, of 1/18 in all.
    study, seen = ruled("a <= b")
    data = study.sensitivity(method, n=4096).data
    a, b, _ = np.concatenate(seen).T
    assert (a <= b).all()
    if method == "delta":
        assert within_intervals(data, "S1", [1, 1 / 4, 0]).all()
    study, seen = ruled("a + b + c == 1")
    assert not study.sensitivity(method, n=512).data.constant.any()
    np.testing.assert_allclose(np.concatenate(seen).sum(axis=1), 1, atol=1e-9)


@pytest.mark.parametrize("method", ["sobol", "morris", "fast"])
def test_other_methods_span_the_box_and_say_so(method):
    result = ruled("a <= b")[0].sensitivity(method, n=SMALL_N[method])
    assert "spans the whole box" in words(result)
    assert "50% of its designs break" in words(result)
    assert result.data[LEADING[method]].sel(output="y", input="b") < 0.001


@pytest.mark.parametrize("options", [*SOBOL, {"method": "delta"}, {"method": "fast"}])
def test_a_catalogue_is_one_input_and_a_stepped_real_has_equal_levels(options):
    steels = pd.DataFrame({"density": [1.0, 2, 6], "price": [0.0, 2, 0]}, index=["A", "B", "C"])
    variables = {"steel": ex.Catalog(steels), "plate": ex.Real(0, 3, step=1.5)}
    study = study_of(lambda density, price, plate: {"y": density + price + plate}, variables)
    data = study.sensitivity(**options).data
    variances = np.array([np.var([1, 4, 6]), np.var([0, 1.5, 3])])
    assert data.input.values.tolist() == ["steel", "plate"]
    np.testing.assert_allclose(data.S1[0], variances / variances.sum(), atol=0.01)


def test_morris_effect_of_a_stepped_real_is_slope_times_range():
    study = study_of(lambda plate: {"y": 2 * plate}, {"plate": ex.Real(3, 12, step=1.5)})
    assert study.sensitivity("morris").data.mu.item() == pytest.approx(18)
