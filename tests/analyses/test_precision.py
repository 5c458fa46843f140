import numpy as np
import pytest

from explorer.noise import difference_for, noise_along_line
from explorer.precision import printed_precision

EXACT = np.random.default_rng(0).lognormal(5, 2, 30)


def printed(values, form):
    return np.array([float(form % value) for value in values])


@pytest.mark.parametrize(
    ("values", "at", "spacing"),
    [
        (EXACT, 200, 0),
        (printed(EXACT, "%.6e"), 200, 1e-4),
        (printed(EXACT, "%.6e"), -2e-9, 1e-15),
        (printed(EXACT, "%.6e") * 1e-3, 0.2, 1e-7),
        (printed(EXACT * 1e-30, "%.3g"), 2e-28, 1e-30),
        (printed(EXACT, "%.2f"), 2e6, 0.01),
        (np.round(EXACT), 200, 1),
        (np.round(EXACT, -1), 200, 10),
        (EXACT.astype(np.float32), 200, np.spacing(np.float32(200))),
        ([float(str(x)) for x in EXACT.astype(np.float32)], 1, 2.0**-23),
        ([np.nan, np.inf, 0, 1.25, 1.37], 1, 0.01),
        ([5.0, 5.0, np.nan], 5, 0),
        ([], 5, 0),
    ],
)
def test_the_format_is_read_from_the_values(values, at, spacing):
    precision = printed_precision(values)
    assert precision.spacing(at) == pytest.approx([spacing], rel=1e-9, abs=0)
    assert precision.rounded[0] == (spacing > 0)


def test_each_output_has_its_own_precision():
    rounded = printed(200 + EXACT % 100, "%.5e")
    noise = printed_precision(np.c_[EXACT, rounded]).noise([250, 250])
    assert noise == pytest.approx([0, np.std(rounded - 200 - EXACT % 100)], rel=0.2)


def test_noise_is_told_from_a_smooth_curve():
    x = 1e-5 * np.arange(400)
    noisy = np.exp(x) + np.random.default_rng(0).normal(0, 1e-7, len(x))
    broken = np.where(x > 1e-3, np.inf, x)
    assert noise_along_line(np.c_[np.exp(x), noisy, broken]) == pytest.approx([0, 1e-7, 0], rel=0.2)


@pytest.mark.parametrize(("digits", "error"), [(4, 2e-2), (7, 2e-4), (17, 1e-6)])
def test_the_step_gives_the_slope_of_a_printed_exponential(digits, error):
    def model(x):
        return printed(np.exp(x), f"%.{digits}g")

    x = np.random.default_rng(1).uniform(0.1, 1, 20)
    step, central = difference_for(printed_precision(model(x)).noise(2.0)[0])
    back = x - step if central else x
    assert (model(x + step) - model(back)) / (x + step - back) == pytest.approx(
        np.exp(x), rel=error
    )
