import numpy as np
import pytest

import explorer as ex
from explorer.reports import figures
from tests.golden import states
from tests.reports.awkward import answer


def linear(*slopes):
    """Each input's share of the variance goes as the square of its slope."""
    model = ex.model(lambda steps: {"length": steps @ np.array(slopes)}, vectorized=True)
    return ex.Study(model, {"steps": ex.Vector(ex.Real(0, 1), len(slopes))}, minimize="length")


def test_equal_effects_are_a_tie(golden):
    found = linear(1, 1, 1, 1, 1).sensitivity()
    golden(answer(found), found)
    assert states(answer(found), 5, 20)


def test_a_tie_for_the_lead_stands_before_the_rest(golden):
    golden(text := answer(linear(2, 1, 2).sensitivity(n=4096)))
    assert states(text, 44, 11)


def test_vague_indices_are_unsettled_and_no_tie():
    text = answer(linear(1, 1, 1).sensitivity(n=16))
    assert "equally" not in text
    assert "not certain" in text or "unsettled" in text


def test_a_tie_in_every_case_is_no_win_for_one_input(golden):
    model = ex.model(lambda a, b, k: {"y": k * (a + b)}, vectorized=True)
    study = ex.Study(model, dict.fromkeys("ab", ex.Real(0, 1)), cases={"k": [1, 2]})
    golden(answer(study.sensitivity()))


def test_indices_along_a_curve_are_told_and_drawn_against_its_axis(golden):
    x = np.array([0, 0.2, 0.4, 0.6, 0.8, 1])

    @ex.model(vectorized=True, units={"x": "m"}, axes={"y": "x"})
    def line(left, right):
        return {"y": np.outer(left, 1 - x) + np.outer(right, x), "x": np.tile(x, (len(left), 1))}

    found = ex.Study(line, dict.fromkeys(["left", "right"], ex.Real(0, 1))).sensitivity(n=1024)
    golden(answer(found))
    assert states(answer(found), 0, 0.4, 0.6, 1)
    (axes,) = figures.stacked(figures.charts(found)).axes
    share = x**2 / (x**2 + (1 - x) ** 2)
    assert axes.lines[1].get_xydata() == pytest.approx(np.c_[x, share], abs=0.01)
    assert axes.get_xlabel() == "x [m]"


def test_groups_and_a_surrogate_s_error_are_stated(golden):
    study = ex.Study(lambda a, b, c: {"y": a + b + 3 * c}, dict.fromkeys("abc", ex.Real(0, 1)))
    found = study.sensitivity(budget=20, groups={"shape": ["a", "b"]})
    golden(answer(found), found)
    assert states(answer(found), 82, 18)


def test_an_output_s_load_cases_are_told_together(golden):
    model = ex.model(lambda a, b, tilt: {"mass": a, "force": a + tilt * b}, vectorized=True)
    study = ex.Study(model, dict.fromkeys("ab", ex.Real(0, 1)), load_cases={"tilt": [0.1, 0.2, 5]})
    golden(found := study.sensitivity(n=256))
    assert states(found, 2, 3, 1, 3)
