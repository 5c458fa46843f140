"""Outputs that are noisy, rounded or infinite."""

import numpy as np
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


def noisy(variables=None):
    generator = np.random.default_rng(1)

    def model(x, y, z):
        return {"f": x * x + x * y + (2 * y + 1) * generator.normal(size=len(x)), "exact": x + y}

    return study_of(model, variables)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("variable", [ex.Real(0, 1), ex.Integer(0, 3)])
def test_every_method_reports_noise_in_the_noisy_output_alone(method, variable):
    text = words(noisy(dict.fromkeys("xyz", variable)).sensitivity(method, n=SMALL_N[method]))
    assert "f is noisy: runs of the same design scatter" in text
    assert "exact is noisy" not in text


def test_sobol_takes_the_noise_off_the_total_indices():
    # x² + xy has the variance 4/45 + 7/144 + 1/12, of which y alone causes 1/48 and y has a part
    # in 1/36. The noise adds 13/3.
    signal = 4 / 45 + 7 / 144 + 1 / 12
    total = np.array([signal - 1 / 48, 1 / 36, 0]) / (signal + 13 / 3)
    data = noisy().sensitivity(n=4096).data.sel(output="f")
    assert within_intervals(data, "ST", total).all()
    assert data.ST_conf.max() < 0.1


@pytest.mark.parametrize("method", METHODS)
def test_noise_that_repeats_at_the_same_design_is_reported(method):
    study = study_of(lambda a, b: {"y": a + b + 0.2 * np.sin(1e9 * (a + np.pi * b))})
    assert "y is noisy: it jumps" in words(study.sensitivity(method, n=SMALL_N[method]))


@pytest.mark.parametrize(
    ("method", "designs"), [("sobol", 5), ("morris", 4), ("fast", 3), ("pawn", 1), ("delta", 1)]
)
def test_the_check_for_noise_costs_a_smooth_model_no_run(method, designs):
    result = ishigami_problem()[0].sensitivity(method, n=256)
    assert result.data.evaluations == 256 * designs
    assert "nois" not in str(result.meta["notes"])


def printed(y):
    return np.array([float(f"{value:.6e}") for value in y])


@pytest.mark.parametrize("method", METHODS)
def test_rounding_is_reported_where_it_is_coarse_beside_the_output_s_scatter(method):
    def model(a, b):
        y = a + b / 3
        return {"fine": printed(y), "coarse": printed(200 + 4e-4 * y) / 235, "count": (9 * y) // 1}

    notes = words(study_of(model).sensitivity(method, n=SMALL_N[method]))
    assert "coarse changes in steps of 4.26e-07" in notes
    assert "fine changes" not in notes
    assert "count changes" not in notes


def test_morris_allows_for_the_printed_digits():
    study = study_of(lambda a, b: {"y": printed(200 + 0.01 * a + 2e-6 * b)})
    data = study.sensitivity("morris", n=20).data
    assert within_intervals(data, "mu_star", [0.01, 2e-6]).all()
    assert (data.sigma == 0).all()  # the model is linear


@pytest.mark.parametrize("method", METHODS)
def test_an_infinite_output_gets_a_note_and_spoils_no_other(method):
    def model(a, b):
        return {"mass": 2 * a + b, "life": np.where(a > 0.75, np.inf, np.exp(a))}

    result = study_of(model).sensitivity(method, n=SMALL_N[method])
    alone = study_of(lambda a, b: {"mass": 2 * a + b}).sensitivity(method, n=SMALL_N[method])
    index = result.data[LEADING[method]]
    np.testing.assert_array_equal(index[0], alone.data[LEADING[method]][0])
    assert "life is infinite for 2" in words(result)
    if method in ("pawn", "delta"):
        assert index[1, 0] > 0.5 > 0.05 > index[1, 1]
    else:
        assert index[1].isnull().all()
