import numpy as np
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import brentq

from explorer.models.peaks import periodic_peak
from explorer.models.spiral_cleaner import beam, spiral_cleaner, vibration
from tests.models.spiral_stepping import SteppedSpiral


def test_modes_have_the_cantilevers_frequencies():
    roots = np.array(
        [brentq(lambda b: np.cos(b) * np.cosh(b) + 1, n * np.pi, (n + 1) * np.pi) for n in range(5)]
    )
    assert beam.tables().frequencies == approx((roots / roots[0]) ** 2, rel=2e-6)


def test_rippled_flexibility_of_two_coils_agrees_with_quadrature():
    ripple = beam.rippled_flexibility(np.array([25.2]), np.array([0.5]))[0]
    for i, j in ((0, 1), (2, 4), (5, 5)):

        def integrand(x, i=i, j=j):
            return -0.5 * beam.moments(np.array([x]))[0, [i, j]].prod() * np.exp(25.2j * x)

        assert ripple[i, j] == approx(quad(integrand, 0, 1, complex_func=True)[0], rel=1e-7, abs=0)


def test_growth_rates_agree_with_time_stepping():
    angle = np.arctan(48 / (2 * np.pi * 62.2))
    swing = 1 - 1 / (1 + 0.8 * np.cos(angle) ** 2)
    for length, ratio, damping in ((500, 1.002, 0.001), (500, 3.63, 0.002), (130, 0.995, 0.005)):
        inputs = dict(spiral_cleaner.defaults, length=length, damping_ratio=damping)
        inputs["speed"] = ratio * SteppedSpiral(inputs).natural
        stepped = np.log(SteppedSpiral(inputs, masses=16, steps=48).growth()) * ratio / np.pi
        ripple = beam.rippled_flexibility(np.array([4 * np.pi * length / 48]), np.array([swing]))
        rate = vibration.growth_rate(ripple, np.array([ratio]), np.array([damping]))
        assert rate[0] == approx(stepped + damping, rel=0.01)


def test_growth_stays_below_its_ceiling_in_the_unstable_bands():
    rng = np.random.default_rng(0)
    coils = np.exp(rng.uniform(np.log(2), np.log(40), 120))
    order = rng.choice([1, 1, 2], 120)
    centre = beam.tables().frequencies[rng.integers(0, 3, (2, 120))].mean(axis=0) / order
    speed = centre * (1 + rng.normal(0, 0.03, 120) / coils / order**3)
    ripple = beam.rippled_flexibility(4 * np.pi * coils, rng.uniform(0.1, 0.5, 120))
    damping = np.full(120, 1e-3)
    rate = vibration.growth_rate(ripple, speed, damping)
    assert (rate > damping).sum() > 30
    assert (rate < vibration.growth_ceiling(ripple, speed, damping)).all()


def test_peak_is_found_between_the_grid_points():
    shift = np.linspace(0, 7, 200)[:, None]
    assert periodic_peak(lambda phase: np.exp(np.cos(phase - shift)), 18) == approx(np.e, rel=1e-6)
