import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import explorer as ex
from explorer.declare.expressions.parse import parse_expression
from explorer.declare.expressions.tree import Calculator

VALUES = {"a": 1.7, "b": -0.6, "v": np.array([0.5, -2.0, 3.25]), "w": np.array([4.0, 1.5, -1.0])}


def extreme(reduce, pairwise):
    return lambda first, *more: pairwise(first, *more) if more else reduce(first)


NUMPY = {"abs": np.abs, "sqrt": np.sqrt, "sum": np.sum, "mean": np.mean}
NUMPY |= {"min": extreme(np.min, np.minimum), "max": extreme(np.max, np.maximum)}


def combined(parts):
    return st.one_of(
        st.builds("{} {} {}".format, parts, st.sampled_from(["+", "-", "*", "/", "**"]), parts),
        st.builds("({})".format, parts),
        st.builds("-{}".format, parts),
        st.builds("{}({})".format, st.sampled_from(sorted(NUMPY)), parts),
        st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), parts, parts),
    )


WELL_FORMED = st.recursive(st.sampled_from([*VALUES, "2.0", "0.5", "3e-1"]), combined, max_leaves=8)
PIECES = [*"abvw+-*/(),. <>=[]'\n_0", "**", "max", "abs", "1e999", "2.0", "µ", "lambda", " mm"]


def calculator():
    return Calculator(lambda name: np.atleast_1d(VALUES[name])[None])


def by_numpy(text):
    """Python's own reading, with NumPy's floats for the numbers."""
    for number in ("2.0", "0.5", "3e-1"):
        text = text.replace(number, f"f({number})")
    values = {name: np.asarray(value)[()] for name, value in VALUES.items()}
    with np.errstate(all="ignore"):
        return np.atleast_1d(eval(text, {"f": np.float64, **NUMPY, **values}))


@settings(max_examples=400)
@given(WELL_FORMED)
def test_an_expression_has_numpys_value_and_its_terms_have_that_maximum(text):
    tree, ours, expected = parse_expression(text), calculator(), by_numpy(text)
    found = ours.value(tree)[0]
    if np.isnan(expected).any():
        assert ours.undefined.all()
    elif ours.undefined is None:
        np.testing.assert_allclose(found, expected, rtol=1e-12)
        for sign in (1.0, -1.0) if np.isfinite(expected).all() else ():
            greatest = np.fmax.reduce(calculator().terms(tree, sign), axis=2)[0]
            np.testing.assert_allclose(greatest, sign * expected, rtol=1e-9, atol=1e-9)


@pytest.mark.slow
@settings(max_examples=500)
@given(st.one_of(st.text(max_size=30), st.lists(st.sampled_from(PIECES), max_size=12).map("".join)))
def test_any_text_gives_a_result_or_an_error_of_ours(text):
    model = ex.model(
        lambda a=1.0: {"b": 2.0, "v": [1, 2], "w": [3, 4]}, units={"a": "mm", "b": "g"}
    )
    for arguments in ({"minimize": text}, {"constraints": text}, {"constraints": f"{text} <= 1"}):
        try:
            result = ex.Study(model, {"a": ex.Real(1, 2)}, **arguments).sweep({"a": [1.5]})
        except ex.ExplorerError as error:
            assert len(str(error)) > 20
        else:
            assert result.data.status.item() in (1, 2)


@pytest.mark.parametrize(
    ("text", "place", "problem"),
    [
        ("y <= 2 ^ x", 7, r"write a power as \*\*"),
        ("y <= sin(x)", 5, "unknown function 'sin'"),
        ("y <= x.real", 6, "not allowed"),
        ("y <= (x + 1", 5, "never closed"),
        ("y <= x + 2 mm", 11, "whole side"),
        ("y <= 1,5", 6, "1.5, not 1,5"),
        ("y <= x // 2", 5, "not allowed"),
        ("y <= __import__('os')", 16, "not allowed"),
        ("y => 2", 2, "no comparison"),
    ],
)
def test_an_error_points_at_the_place(text, place, problem):
    with pytest.raises(ex.ExplorerError, match=problem) as caught:
        ex.Study(lambda x: {}, constraints=[text])
    assert str(caught.value).endswith(f"\n    {text}\n    {' ' * place}^")


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("x+" * 10**6 + "x", "too long"),
        ("(" * 99 + "x" + ")" * 99, "deep"),
        ("-" * 900 + "x", "deep"),
    ],
    ids=["long", "brackets", "signs"],
)
def test_a_text_past_the_limits_is_refused(text, problem):
    for arguments in ({"minimize": text}, {"constraints": f"{text} <= 1"}):
        with pytest.raises(ex.ExplorerError, match=problem) as caught:
            ex.Study(lambda x: {}, {"x": ex.Real(0, 1)}, **arguments)
        assert len(str(caught.value)) < 300


UNITS = {"sag": "mm", "span": "m", "force": "kN", "area": "mm2", "limit": "GPa", "mass": "g"}
UNITS |= {"price": "EUR/kg", "hot": "degC", "cold": "degC", "air": "K", "share": "%"}
UNITS |= {"torque": "Nm", "spin": "rad/s", "turns": "rpm"}
NUMBERS = {"sag": 4, "span": 2, "force": 30, "area": 200, "limit": 0.24, "mass": 500, "price": 3}
NUMBERS |= {"hot": 80, "cold": 20, "air": 300, "share": 50, "torque": 100, "spin": 30, "turns": 60}


def study_of(**arguments):
    return ex.Study(ex.model(lambda x: NUMBERS | {"k": 2}, units=UNITS), **arguments)


@pytest.mark.parametrize(
    ("text", "margin", "unit"),
    [
        ("sag <= span / 250", 4, "mm"),
        ("sag / span <= 0.003", 0.001, ""),
        ("sag + span <= 2.01 m", 6, "mm"),
        ("force / area <= 200 MPa", 0.05, "kN/mm^2"),
        ("limit / 1.5 >= force / area", 0.01, "GPa"),
        ("k * force / area <= limit", -0.06, "GPa"),
        ("mass * price <= 2 EUR", 0.5, "EUR"),
        ("hot - cold <= 70 K", 10, "degC"),
        ("hot - cold <= 70 degC", 10, "degC"),
        ("max(hot, air) <= 373.15 K", 20, "degC"),
        ("share * force <= 20 kN", 5, "kN"),
        ("torque * spin <= 4 kW", 1000, "m*N*rad/s"),
        ("torque * turns / 1000 <= 1 W", 30 / np.pi - 6, "m*N*rpm"),
        ("sqrt(area / 2) <= 1.2 cm", 2, "mm"),
        ("0.3 cm < sag < 1 cm", 1, "mm"),
        ("5 >= abs(-sag)", 1, "mm"),
    ],
)
def test_units_are_converted(text, margin, unit):
    data = study_of(constraints=[text]).evaluate({"x": [0]}).data
    assert data.margin.item() == pytest.approx(margin)
    assert data.constraint_unit.item() == unit


@pytest.mark.parametrize(
    "text",
    [
        "sag + mass <= 3",
        "max(sag, force) <= 1",
        "sag * span <= 2 m",
        "hot + air <= 400",
        "k * turns <= 3 Hz",
        "force / k <= 2 MPa",
        "2**sag <= 3",
    ],
)
def test_units_that_do_not_fit_or_are_unclear_are_refused(text):
    with pytest.raises(ex.ExplorerError, match="unit"):
        study_of(constraints=[text])


def test_a_named_limit_in_an_expression_takes_the_constraints_unit():
    study = study_of(constraints=["sag <= most / 2"], cases={"most": ["1 cm", "6 mm"]})
    assert study.evaluate({"x": [0]}).data.margin.values.ravel().tolist() == [1, -1]


def test_names_that_python_would_not_read_keep_their_meaning():
    def model(x):
        return {"yield": 5, "µ": 0.2, "μ": 0.4, "cost (EUR)": 3 * x, "a-b": 2 * x}

    texts = ["yield >= 004", "µ <= μ"]
    for objective in ("cost (EUR)", "a-b"):
        result = ex.Study(model, minimize=objective, constraints=texts).evaluate({"x": [1.0]})
        assert result.data.margin.values.tolist() == [[1, 0.2]]
        assert result.meta["declaration"]["minimize"] == [objective]


def test_an_objective_that_is_no_output_and_no_expression_says_both():
    with pytest.raises(ex.ExplorerError, match=r"(?s)unknown function 'sin'.*no output either"):
        study_of(minimize="sin(sag)").sweep({"x": [0]})


def test_an_expression_objective_is_named_and_described():
    data = study_of(minimize="mass * price").sweep({"x": [0]}).data
    assert data.objective.item() == pytest.approx(1.5)
    assert data.objective.attrs == {"units": "EUR", "long_name": "mass * price"}
    data = study_of(minimize=["2 * sag", "mass"], maximize="span / 2").sweep({"x": [0]}).data
    assert (data.objective_1.item(), data.objective_2.item()) == (8, 1)


@pytest.mark.parametrize("workers", [1, 2])
def test_a_model_keeps_the_name_objective(workers):
    study = ex.Study(lambda x: {"objective": 7, "y": x}, minimize="2 * y")
    result = study.sweep({"x": [3.0]}, workers=workers)
    assert (result.data.objective.item(), result.data.objective_.item()) == (7, 6)


@pytest.mark.slow
def test_a_search_on_workers_leaves_the_name_objective_to_the_model():
    study = ex.Study(lambda x: {"objective": x, "y": x - 1}, {"x": ex.Real(0, 2)}, minimize="y * y")
    best = study.optimize(workers=2).best
    assert (best["objective"], best["objective_"]) == pytest.approx((1, 0), abs=1e-5)


def test_undefined_arithmetic_never_counts_as_feasible():
    study = ex.Study(lambda x: {"y": [x, 4]}, constraints=["max(sqrt(y)) <= 9"])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert study.sweep({"x": [-1, 1]}).data.status.values.tolist() == [2, 1]
        result = study.replace(minimize="sum(sqrt(y))").sweep({"x": [-1, 1]})
    assert result.failures.message.tolist() == ["the objective 'sum(sqrt(y))' is NaN"]
