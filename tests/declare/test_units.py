import math

import pint
import pytest

import explorer as ex
from explorer.declare.units import to_unit
from explorer.models import cam_plate


@pytest.mark.parametrize(
    ("given", "unit", "expected"),
    [
        (3, "mm", 3),
        ("3", "mm", 3),
        ("0.3 cm", "mm", 3),
        ("1 in", "mm", 25.4),
        ("800µm", "mm", 0.8),
        ("2e-4 m", "mm", 0.2),
        ("7.8 g/cm^3", "kg/m³", 7800),
        ("60 rpm", "rad/s", 2 * math.pi),
        ("0.5 rad", "degree", 90 / math.pi),
        ("25 %", "", 0.25),
        ("20 degC", "K", 293.15),
        ("212 degF", "degC", 100),
        ("600 1/min", "1/s", 10),
        ("1 kg/s", "t/h", 3.6),
        ("5 EUR", "EUR", 5),
        (pint.UnitRegistry().Quantity(2, "GPa"), "MPa", 2000),
    ],
)
def test_amounts_convert_to_the_models_unit(given, unit, expected):
    assert to_unit(given, unit, "x") == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("given", "unit", "cause"),
    [
        ("1 kg", "mm", "wrong unit"),
        ("1 Hz", "rad/s", "angle"),
        ("60 rpm", "1/s", "angle"),
        ("5 %", "degree", "angle"),
        ("1,5 mm", "mm", "needs a number"),
        ("1 500 mm", "mm", "needs a number"),
        ("2 * 3", "mm", "needs a number"),
        ("mm", "mm", "needs a number"),
        ("1 blargs", "mm", "unknown unit"),
        ("1 m**9**9**9", "mm", "unknown unit"),
        ("1 mm", None, "declares no unit"),
        (True, "mm", "needs a number"),
    ],
)
def test_what_could_be_misread_is_refused(given, unit, cause):
    with pytest.raises(ex.ExplorerError, match=cause):
        to_unit(given, unit, "x")


def test_a_standard_deviation_ignores_a_temperature_offset():
    assert to_unit("9 degF", "degC", "x", difference=True) == pytest.approx(5)


def test_a_model_takes_units_when_called_directly():
    assert cam_plate(thickness="0.08 cm")["mass"] == pytest.approx(0.8 * 2 * 25 * 7.8e-3)
