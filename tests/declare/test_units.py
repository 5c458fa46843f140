import math

import pint
import pytest

import explorer as ex
from explorer.models import cam_plate
from explorer.units.conversion import to_unit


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


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("given", "unit", "expected"),
    [
        ("200 N/mm2", "MPa", 200),
        ("0.2 GPa", "N/mm2", 200),
        ("5 Nm", "N*mm", 5000),
        ("5000 N*mm", "Nm", 5),
        ("2 kNm", "Nmm", 2e6),
        ("1 Nm/deg", "N*m/rad", 180 / math.pi),
        ("1 kgm2", "kg*mm²", 1e6),
        ("1 cm4", "mm⁴", 1e4),
        ("7.85 g/cm3", "kg/m3", 7850),
        ("2 кН", "N", 2000),
        ("50 Nm", "m/g", 50),  # the count of a yarn
        ("3 mPa*s", "Pa*s", 0.003),
        ("5 mN", "N", 0.005),
        ("1 t", "kg", 1000),
        ("1 short_ton", "lb", 2000),
        ("24 ton/day", "ton/h", 1),
    ],
)
def test_units_as_engineers_write_them_convert_without_a_warning(given, unit, expected):
    assert to_unit(given, unit, "x") == pytest.approx(expected, rel=1e-12)


def test_a_torque_is_no_length_in_nanometres():
    with pytest.raises(ex.ExplorerError, match="wrong unit"):
        to_unit("5 Nm", "nm", "x")


@pytest.mark.parametrize(
    ("given", "unit", "read", "other"),
    [
        ("1 ton", "kg", 907.18474, "1000 kg"),
        ("2 tons/h", "kg/h", 1814.36948, "2000 kg/h"),
        ("1000 kg", "ton", 1 / 0.90718474, "1 ton"),
        ("200 mPa", "MPa", 2e-7, "200 MPa"),
        ("200 mPa", "N/mm2", 2e-7, "200 N/mm2"),
        ("3 mN", "MN", 3e-9, "3 MN"),
        ("100 grad", "degree", 90, "100 degree"),
    ],
)
def test_a_unit_of_two_meanings_keeps_pints_and_warns_with_both(given, unit, read, other):
    for _ in range(2):
        with pytest.warns(UserWarning, match=f"read as {read:g} {unit}.* it is {other}"):
            assert to_unit(given, unit, "x") == pytest.approx(read)


def test_a_constraint_and_a_range_take_the_same_units():
    model = ex.model(lambda torque: {"stress": torque}, units={"torque": "Nm", "stress": "MPa"})
    study = ex.Study(model, {"torque": ex.Real(0, "2 kNm")}, constraints="stress <= 9 N/mm2")
    assert study.variables["torque"].high == 2000
    with pytest.warns(UserWarning, match="200 MPa"):
        study.replace(constraints="stress <= 200 mPa")
