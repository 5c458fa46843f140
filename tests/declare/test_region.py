import numpy as np
import pytest
from scipy import stats

import explorer as ex
from explorer.declare.case import Case


def study_of(variables, rules):
    return ex.Study(lambda **inputs: {"y": 1.0}, variables, rules=rules)


def ordered(count):
    variables = {f"x{i}": ex.Real(0, 1) for i in range(count)}
    return study_of(variables, [" <= ".join(variables)])


@pytest.mark.parametrize("count", [6, 12])  # one design in 720 is in order, and one in 479 million
def test_ordered_stations_are_distributed_as_order_statistics(count):
    data = ordered(count).sample(512).data
    assert data.feasible.all()
    for i in (0, count // 2, count - 1):
        assert stats.kstest(data[f"x{i}"], stats.beta(i + 1, count - i).cdf).pvalue > 0.002


@pytest.mark.slow
@pytest.mark.parametrize("length", [3, 12])
def test_shares_that_sum_to_one_are_uniform_on_the_simplex(length):
    study = study_of({"x": ex.Vector(ex.Real(0, 1), length)}, ["sum(x) == 1"])
    x = study.sample(512).data.x.values
    np.testing.assert_allclose(x.sum(axis=1), 1, atol=1e-12)
    for column in x.T[[0, -1]]:
        assert stats.kstest(column, stats.beta(1, length - 1).cdf).pvalue > 0.002


def test_whole_numbers_with_a_fixed_sum_are_equally_likely():
    variables = {name: ex.Integer(0, 4) for name in "abc"}
    frame = study_of(variables, ["a + b + c == 4"]).sample(1500).to_dataframe()
    counts = frame.groupby(["a", "b", "c"]).size()
    assert len(counts) == 15 and all(sum(key) == 4 for key in counts.index)
    assert stats.chisquare(counts).pvalue > 0.01


def test_a_larger_sample_begins_with_the_smaller():
    study = ordered(4)
    assert study.sample(900).data.x1[:20].equals(study.sample(20).data.x1)


def test_rules_that_admit_nothing_are_refused():
    with pytest.raises(ex.ExplorerError, match=r"no design .* meets the rules 'a \+ b"):
        study_of({"a": ex.Real(0, 1), "b": ex.Real(0, 1)}, ["a + b >= 3"]).sample(4)


def test_repair_is_the_orthogonal_projection_onto_a_plane():
    variables = {name: ex.Real(0, 1) for name in "abc"}
    region = Case(study_of(variables, ["a + b + c == 1"])._declaration).region
    u = np.array([[0.5, 0.6, 0.5], [0.2, 0.3, 0.5]])
    np.testing.assert_allclose(region.repair(u), [[0.3, 0.4, 0.3], u[1]], atol=1e-9)


def test_repair_brings_every_point_inside():
    variables = {"a": ex.Real(1, 1e3, log=True), "b": ex.Real(0, 50), "t": ex.Real(1, 5, step=0.5)}
    rules = ["a + 2 * b == 60", "b <= 6 * t", "abs(a - b) >= 5", "t <= 3"]
    case = Case(study_of(variables, rules)._declaration)
    found = case.space.decode(case.region.repair(np.random.default_rng(0).random((200, 3))))
    a, b, t = found["a"], found["b"], found["t"]
    np.testing.assert_allclose(a + 2 * b, 60, rtol=1e-9)
    assert (b <= 6 * t + 1e-10).all() and (abs(a - b) >= 5 - 1e-10).all() and (t <= 3).all()


def test_a_design_that_breaks_a_rule_is_infeasible_and_never_run():
    seen = []
    study = ex.Study(lambda a, b: seen.append(a) or {"y": a}, rules=["a <= 3 * b"])
    result = study.evaluate({"a": [0.3, 0.4, 0.2], "b": [0.1, 0.1, 0.1]})
    assert sorted(seen) == [0.2, 0.3] and result.meta["evaluations"] == 2
    assert result.data.status.values.tolist() == [1, 2, 1]
    assert result.data.broken_limits.values.tolist() == ["", "a <= 3 * b", ""]
    np.testing.assert_array_equal(result.data.y, [0.3, np.nan, 0.2])
    assert not study.sweep({"a": [5, 6], "b": [1]}).data.feasible.any()


def test_a_step_gives_the_sizes_that_a_person_would_write():
    study = study_of({"t": ex.Real(0.1, 0.75, step=0.1)}, [])
    assert set(study.sample(64).data.t.values) == {0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7}
    model = ex.model(lambda t: {"y": t}, units={"t": "mm"})
    study = ex.Study(model, {"t": ex.Real("0.3 cm", 4, step="0.05 cm")})
    assert set(study.sample(16).data.t.values) == {3, 3.5, 4}
