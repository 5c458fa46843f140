import numpy as np
import pytest

import explorer as ex
from tests.analyses.sensitivity.problems import (
    ishigami_delta_problem,
    normal_sum_problem,
    study_of,
    within_intervals,
    words,
)

pytestmark = pytest.mark.filterwarnings("error")


def uniform_sum_problem():
    # Given a, the triangle's tails outside [a, a + 1] hold a²/2 + (1 - a)²/2, whose mean is 1/3.
    return study_of(lambda a, b: {"y": a + b}), 1 / 3, 1 / 2


def decided_problem():
    return study_of(lambda a, idle: {"y": np.sin(9 * a)}), [1, 0], [1, 0]


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem", [normal_sum_problem, ishigami_delta_problem, uniform_sum_problem, decided_problem]
)
def test_intervals_cover_95_times_in_100_and_are_narrow_by_default(problem):
    study, delta, first = problem()
    samples = [study.sensitivity("delta", n=1024, seed=seed).data for seed in range(25)]
    default = study.sensitivity("delta").data
    for name, truth in (("delta", delta), ("S1", first)):
        covered = np.array([within_intervals(data, name, truth) for data in samples])
        assert covered.mean() >= 0.95 - 2 * np.sqrt(0.95 * 0.05 / covered.size)
        assert within_intervals(default, name, truth).all()
    assert default.delta_conf.max() < 0.1
    assert default.S1_conf.max() < 0.02


def test_delta_of_a_sum_of_normals_matches_quadrature_at_any_tail():
    def model(a, b, c, d):
        return {"y": 3 * a + 2 * b + c, "steep": np.exp(10 * (3 * a + 2 * b + c))}

    _, delta, first = normal_sum_problem()
    study = study_of(model, {}, uncertain={name: ex.Normal(0, 1) for name in "abcd"})
    result = study.sensitivity("delta")
    np.testing.assert_allclose(result.data.delta, [delta, delta], atol=0.01)
    np.testing.assert_allclose(result.data.S1[0], first, atol=0.01)
    assert result.data.S1_conf[1].isnull().all()
    assert "The variance of steep rests on too few designs" in words(result)


def test_delta_of_a_label_that_decides_the_output_is_one_less_its_chance():
    variables = {"m": ex.Choice(list("pqrs")), "a": ex.Real(0, 1)}
    study = study_of(lambda m, a: {"y": 0 * a + "rpsq".index(m)}, variables)
    np.testing.assert_allclose(study.sensitivity("delta").data.delta[0], [0.75, 0], atol=0.01)


def test_an_effect_that_alternates_between_an_integer_s_levels_is_seen():
    variables = {"k": ex.Integer(1, 100), "a": ex.Real(0, 1)}
    data = study_of(lambda k, a: {"y": k % 2 + 0.1 * a}, variables).sensitivity("delta").data
    np.testing.assert_allclose(data.S1[0], [300 / 301, 1 / 301], atol=0.01)
    assert within_intervals(data, "delta", [0.5, 1]).all()


def test_a_small_sample_gives_delta_no_interval_and_says_so():
    result = decided_problem()[0].sensitivity("delta", n=200)
    assert result.data.delta_conf.isnull().all()
    assert "may be far too low" in words(result)
