"""Equal forms of an expression agree with each other, and with pint."""

import warnings

import pint
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import explorer as ex

Quantity = pint.UnitRegistry().Quantity
KINDS = {
    "1": ["", "%", "mm/m", "ppm"],
    "m": ["mm", "m", "inch"],
    "N": ["N", "kN", "lbf"],
    "K": ["K", "degC", "degF"],
    "rad": ["rad", "deg"],
    "rad/s": ["rad/s", "rpm", "deg/s"],
}
SIZES = st.floats(2, 500)


def amount(kind):
    return st.builds(Quantity, SIZES, st.sampled_from(KINDS[kind]))


def alike(count, kinds=tuple(KINDS)):
    return st.sampled_from(kinds).flatmap(lambda kind: st.tuples(*[amount(kind)] * count))


def holds(text, **amounts):
    units = {name: format(each.units, "D") for name, each in amounts.items()}
    units = {name: "" if unit == "dimensionless" else unit for name, unit in units.items()}
    model = ex.model(lambda x: {name: a.magnitude for name, a in amounts.items()}, units=units)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return ex.Study(model, constraints=text).evaluate({"x": [0]}).data.feasible.item()


def assert_limit_is(size, forms, **amounts):
    """Each form holds for a limit just above `size`, and for none just below it."""
    for form in forms:
        verdicts = [holds(form.format(repr(size * s)), **amounts) for s in (0.999, 1.001)]
        assert verdicts == [False, True], form


def base(quantity):
    return float(quantity.to_base_units().magnitude)


@pytest.mark.slow
@settings(max_examples=25)
@given(alike(2))
def test_a_ratio_is_the_same_however_it_is_written(pair):
    a, b = pair
    forms = ["a / b <= {}", "a <= {} * b", "a**2 / b**2 <= {}**2", "sqrt(a**2) <= b * {}"]
    assert_limit_is(base(a) / base(b), forms, a=a, b=b)


@settings(max_examples=25)
@given(alike(1, ["1", "m", "N", "rad", "rad/s"]), SIZES)
def test_a_plain_limit_keeps_the_declared_unit_through_factors_and_powers(single, factor):
    forms = ["k * a <= {}", f"a * {factor!r} <= {{}}", "sqrt((k * a)**2) <= {}"]
    forms += ["sqrt(k * a * k * a) <= {}"] if not single[0].dimensionless else []
    assert_limit_is(factor * single[0].magnitude, forms, a=single[0], k=Quantity(factor, ""))


@settings(max_examples=15)
@given(amount("N"), amount("m"), amount("rad/s"), amount("1"))
def test_a_power_from_any_units_is_pints(force, radius, speed, share):
    watts = float((force * radius * speed * share).to("W").magnitude)
    forms = ["f * r * n * s <= {} W", "s * (n * r) * f <= {} W", "f * r * n * s / p <= {}"]
    assert_limit_is(watts, forms, f=force, r=radius, n=speed, s=share, p=Quantity(1e-3, "kW"))


UNITS = {"strain": "%", "gain": "%", "k": "", "sag": "mm", "span": "m", "speed": "rpm"}
UNITS |= {"T": "degC", "cold": "degC", "alpha": "1/K", "torque": "N*m", "tilt": "mm/m"}


def declared(text):
    return ex.Study(ex.model(lambda x: {}, units=UNITS), constraints=text)


@pytest.mark.parametrize(
    ("text", "reading"),
    [
        ("sag + span <= 3", "3 mm"),
        ("k * strain <= 2", "2 %"),
        ("strain * gain >= 0.8", "pure number"),
        ("sag * (1 + gain) <= 3 mm", "1 %"),
        ("sag * speed <= 3 m/s", "2π"),
        ("T / cold <= 2", "absolute zero"),
        ("alpha * T <= 0.002", "a rise"),
    ],
)
def test_a_text_with_two_readings_says_which_is_taken(text, reading):
    with pytest.warns(UserWarning, match=reading):
        declared(text)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text",
    [
        "sag / span <= 0.003",
        "k * strain <= 2 %",
        "sqrt(tilt**2) <= 2",
        "strain / gain <= 1",
        "torque * speed <= 3 kW",
        "alpha * (T - cold) * span <= 1 mm",
        "(T + 273.15) / (cold + 273.15) <= 2",
    ],
)
def test_a_text_with_one_reading_is_taken_quietly(text):
    assert not declared(text)._declaration.notes


GAUGES = {"t": "degC", "f": "degF", "k": "K", "n": "rpm", "e": "%", "phi": "deg", "m": "N*m"}
READINGS = {"t": 80.0, "f": 176.0, "k": 400.0, "n": 1500.0, "e": 0.2, "phi": 10.0, "m": 20.0}
GAUGED = ex.model(lambda x: READINGS, units=GAUGES)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "margin"),
    [
        ("t + 273.15 <= k", 46.85),
        ("t + 273.15 <= 400 K", 46.85),
        ("k - 273.15 <= 130 degC", 3.15),
        ("(f + 459.67) / k <= 1", 1 - 353.15 / 400),
        ("t <= 400 K", 46.85),
    ],
)
def test_a_temperature_with_its_zero_added_is_on_the_absolute_scale(text, margin):
    result = ex.Study(GAUGED, constraints=text).evaluate({"x": [0]})
    assert result.data.margin.item() == pytest.approx(margin)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("k <= 40 degC", "If it is a rise"),
        ("t - 20 <= 70 K", "If it is a rise"),
        ("t - 20 <= 1.1 * k", "If it is a rise"),
        ("m / 9550 * n <= 3 kW", "done twice"),
        ("m * n * (2 * pi / 60) <= 3 kW", "done twice"),
        ("(f - 32) / 1.8 <= t", "done twice"),
        ("m * e / 100 <= 3 N*m", "done twice"),
        ("m * phi * pi / 180 <= 3 J", "done twice"),
        ("m * (1 - phi**2 / 2) >= 3", "read as 1 deg"),
    ],
)
def test_a_rise_or_a_handbook_s_factor_that_may_be_misread_gets_a_warning(text, warning):
    with pytest.warns(UserWarning, match=warning):
        ex.Study(GAUGED, constraints=text)
