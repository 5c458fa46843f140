"""Outputs that are constant, far from zero, tiny or missing."""

import numpy as np
import pytest

import explorer as ex
from tests.analyses.sensitivity.problems import (
    LEADING,
    METHODS,
    SMALL_N,
    product_indices,
    study_of,
    within_intervals,
    words,
)

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("method", METHODS)
def test_offset_and_scale_change_no_index_and_an_idle_input_has_none(method):
    def model(a, b, idle):
        y = 2 * a + b**2
        return {"y": y, "far": 1e11 + y, "tiny": 1e-200 * y, "huge": 1e200 * y}

    data = study_of(model).sensitivity(method, n=SMALL_N[method]).data
    index = data[LEADING[method]] / (data.output_std if method == "morris" else 1)
    np.testing.assert_allclose(index, index[[0] * 4], atol=2e-3)
    assert index[0, 0] > index[0, 1] > 0.05
    assert index[0, 2] <= (data.noise_floor[0, 2] if "noise_floor" in data else 0.001)


@pytest.mark.parametrize("method", METHODS)
def test_an_output_constant_up_to_round_off_is_called_constant(method):
    def model(a, b):
        one = np.sin(a) ** 2 + np.cos(a) ** 2
        return {
            "zero": 0 * a,
            "one": one,
            "residual": (one - 1) / 3,
            "cancelled": 5 + ((a / 3 + 1e5) - 1e5 - a / 3) * b,
            "small_step": 1e-15 * (a > 0.7),
        }

    result = study_of(model).sensitivity(method, n=SMALL_N[method])
    assert result.data.constant.values.tolist() == [True] * 4 + [False]
    assert result.data[LEADING[method]][:4].isnull().all()
    assert "one is constant: 1 " in words(result)


def failing_above(limit):
    return study_of(lambda a, b: {"y": np.where(a > limit, np.nan, np.exp(3 * a) * (1 + 2 * b))})


@pytest.mark.slow
def test_intervals_after_a_few_failures_hold_the_indices_of_the_whole_range():
    mean, mean_square = np.expm1(3) / 3, np.expm1(6) / 6
    first, total = product_indices([mean_square / mean**2 - 1, 1 / 12])
    result = failing_above(0.985).sensitivity(n=2**15)
    assert within_intervals(result.data, "S1", first).all()
    assert within_intervals(result.data, "ST", total).all()
    assert result.data.ST_conf[0, 0] > 2 * failing_above(1).sensitivity(n=2**15).data.ST_conf[0, 0]
    assert f"{len(result.failures):,} of 131,072 designs failed" in words(result)
    assert "They have a from 0.985 to 1." in words(result)


@pytest.mark.parametrize(
    "refused",
    [
        lambda a, b: a > 0.95,
        lambda a, b: a - b > 0.68,
        lambda a, b: (a + np.pi * b) * 1e6 % 1 < 0.05,
    ],
)
def test_default_sobol_still_ranks_the_inputs_if_one_design_in_twenty_fails(refused):
    result = study_of(lambda a, b: {"y": np.where(refused(a, b), np.nan, 3 * a + b)}).sensitivity()
    for name in ("S1", "ST"):
        assert within_intervals(result.data, name, [0.9, 0.1]).all()
    assert "depends most on a" in words(result)
    assert "unsettled" not in words(result)
    assert result.data.sample_size < 2**14  # more designs would not narrow the intervals
    assert not result.data.converged.any()


@pytest.mark.parametrize("method", ["sobol", "morris", "fast"])
def test_many_failures_give_nan_and_say_where(method):
    result = failing_above(0.7).sensitivity(method, n=SMALL_N[method])
    assert result.data[LEADING[method]].isnull().all()
    assert not result.data.constant.any()
    assert "They have a from 0.7" in words(result)


def test_doubling_stops_once_too_many_have_failed():
    assert failing_above(0.7).sensitivity().data.sample_size == 512


@pytest.mark.slow
@pytest.mark.parametrize(("method", "limit"), [("pawn", 0.7), ("delta", 0.7), ("morris", 0.95)])
def test_indices_among_working_designs_are_those_of_the_range_that_works(method, limit):
    narrowed = failing_above(1).replace(variables={"a": ex.Real(0, limit), "b": ex.Real(0, 1)})
    result = failing_above(limit).sensitivity(method, n=8192)
    expected = narrowed.sensitivity(method, n=8192).data[LEADING[method]]
    np.testing.assert_allclose(result.data[LEADING[method]], expected, rtol=0.08)
    assert "left out" in words(result)


def test_failures_are_placed_by_label_and_at_both_ends_of_a_range():
    def model(m, a):
        return {"y": np.where((m == "cork") & (abs(a) > 0.8), np.nan, a)}

    variables = {"m": ex.Choice(["steel", "cork", "oak"]), "a": ex.Real(-1, 1)}
    text = words(study_of(model, variables).sensitivity(n=2048))
    assert "a outside -0.8" in text
    assert "m = cork" in text


def test_scattered_failures_are_not_blamed_on_an_input():
    study = study_of(lambda a, b: {"y": np.where((a + np.pi * b) * 1e6 % 1 < 0.003, np.nan, a)})
    assert "No one input's range sets them apart" in words(study.sensitivity(n=1024))


def test_an_output_that_is_often_left_out_does_not_spoil_the_others():
    def model(a, b):
        return {"y": a + b} | ({"extra": b} if a > 0.5 else {})

    result = ex.Study(model, {"a": ex.Real(0, 1), "b": ex.Real(0, 1)}).sensitivity(n=256)
    assert within_intervals(result.data.sel(output="y"), "ST", 0.5).all()
    assert result.data.ST.sel(output="extra").isnull().all()
    assert "gave no extra for 50%" in words(result)


@pytest.mark.parametrize("method", METHODS)
def test_a_case_in_which_everything_fails_is_nan_beside_the_others(method):
    def model(a, load):
        return {"y": np.where(load > 1, np.nan, a)}

    study = study_of(model, {"a": ex.Real(0, 1)}, cases={"load": [1, 2]})
    result = study.sensitivity(method, n=SMALL_N[method])
    assert result.data[LEADING[method]].isnull().values.ravel().tolist() == [False, True]
    assert "y depends most on a in 1 of 2 cases" in words(result)
